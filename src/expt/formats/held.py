"""A network that a program holds in memory: a pandapower network, or DataFrames by table name."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from expt.errors import InputError, Message, Misfit, refuse
from expt.formats.kinds import CHECK, cost_of_tables, tables_are_electrical
from expt.formats.profiles.frames import frame_table
from expt.formats.profiles.grid import with_profiles
from expt.formats.profiles.mapped import is_only_profiles, mapped_frames
from expt.formats.profiles.simbench import net_profiles
from expt.formats.profiles.table import Opener
from expt.formats.readers.pandapower import FORMAT, TABLES
from expt.formats.readers.pandapower_tables import elements_of
from expt.formats.registry import NEEDS
from expt.formats.sources import Network, Source
from expt.formats.tables.addresses import among
from expt.formats.tables.catalogue import mapped_catalogue, named_as_catalogue
from expt.formats.tables.files import names_profiles
from expt.formats.tables.reader import read_tables
from expt.formats.tables.sheets import Cell, Sheet, as_cell
from expt.networks.assembly import assemble
from expt.networks.elements import Elements
from expt.networks.grid import Grid
from expt.networks.reading import Reading, ReadOptions

LABEL = "net"


def _cell(value: Any) -> Cell:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    return as_cell(value.item() if isinstance(value, np.generic) else value)


def _sheet(name: str, frame: pd.DataFrame) -> Sheet:
    """The frame as a sheet. An index that has a name is a column. Rows are counted from 0, as `iloc` does."""
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    if named := [level for level in frame.index.names if level is not None and level not in frame.columns]:
        frame = frame.reset_index(named)
    header = [] if isinstance(frame.columns, pd.RangeIndex) else [list(frame.columns)]
    rows = [[_cell(value) for value in row] for row in [*header, *frame.itertuples(index=False, name=None)]]
    return Sheet(name, f'table "{name}"', rows, first_row=-len(header))


@dataclass(frozen=True, eq=False)
class Content:
    net: Mapping[str, Any]

    def __post_init__(self) -> None:
        if self.is_pandapower:
            return
        if not self.net:
            raise InputError(LABEL, [Message("it holds no table", 'give DataFrames, as in {"lines": lines}')])
        others = {name: type(each).__name__ for name, each in self.net.items() if not isinstance(each, pd.DataFrame)}
        refuse(LABEL, [Message(f'table "{name}" is a {kind}', "give a DataFrame") for name, kind in others.items()])

    def __repr__(self) -> str:
        return "in memory"

    @property
    def is_pandapower(self) -> bool:
        return set(self.net) >= TABLES

    @cached_property
    def sheets(self) -> list[Sheet]:
        """Every table, as it would be saved."""
        return list(map(self._sheet, self.net))

    @cached_property
    def _made(self) -> dict[str, Sheet]:
        return {}

    def _sheet(self, name: str) -> Sheet:
        if name not in self._made:
            self._made[name] = _sheet(str(name), self.net[name])
        return self._made[name]

    def network_sheets(self, options: ReadOptions) -> list[Sheet]:
        """All but the profiles."""
        return [self._sheet(name) for name in self.net if not is_only_profiles(str(name), options.tables)]

    def profiles(self, reading: Reading) -> Opener | None:
        if self.is_pandapower:
            return net_profiles(self.net)
        if "profiles" in reading.options.tables:
            return partial(mapped_frames, self.net, reading)
        frames = {name: frame for name, frame in self.net.items() if names_profiles(name)}
        if not frames:
            return None
        return lambda wanted: [frame_table(frame, f'table "{name}"', wanted) for name, frame in frames.items()]

    def electrical_cost(self, options: ReadOptions) -> str:
        """Its default cost, or nothing if it is not electrical."""
        if self.is_pandapower:
            return CHECK
        sheets = self.network_sheets(options)
        return cost_of_tables(sheets, options) if tables_are_electrical(sheets, options) else ""

    def is_electrical(self, options: ReadOptions) -> bool:
        return bool(self.electrical_cost(options))


class Held(Source):
    content: Any = Field(exclude=True)

    @property
    def label(self) -> str:
        return LABEL

    @property
    def subject(self) -> str:
        return LABEL

    def catalogue(self) -> list[Sheet]:
        if self.tables:
            return mapped_catalogue(among(self.content.network_sheets(self)), Reading(self.subject, self))
        return [] if self.content.is_pandapower else named_as_catalogue(self.content.network_sheets(self))

    def read(self, kind: type[Network], reading: Reading) -> Any:
        if kind is Grid:
            elements = self.read(Elements, reading)
            return with_profiles(assemble(elements, reading), elements, self.content.profiles(reading), reading)
        if not self.content.is_pandapower:
            return read_tables(kind, self.content.network_sheets(reading.options), reading)
        if kind is not Elements:
            raise Misfit(reading.subject, [Message(f"it is {FORMAT.name}, and this cost needs {NEEDS[kind]}")])
        return elements_of(self.content.net, reading)
