"""The profiles that a planned network is written with, whatever its format."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from expt.formats.profiles.following import name_and_unit
from expt.formats.profiles.frames import frame_table
from expt.formats.profiles.named import CONSTANT_WORD, HIGHEST_USUAL, LOWEST_USUAL_PEAK
from expt.formats.profiles.series import read_series
from expt.formats.tables.cells import BLANKS, loose
from expt.networks.change import Change
from expt.networks.grid import Grid
from expt.networks.injections import CONSTANT, STORAGE, Injections
from expt.networks.profiles import ProfileTable, Stamps
from expt.networks.reading import Reading, ReadOptions

TIME = "time"
FIRST_STAMP = np.datetime64("2001-01-01T00:00:00")  # of steps that are given stamps only to tell their length
BLOCK_CELLS = 100_000  # steps × profiles that are turned into text at a time


def tells_its_step(table: ProfileTable) -> bool:
    """Whether a reader finds the length of a step from its stamps or its number of rows, with no key."""
    frame = pd.DataFrame({"ones": np.ones(table.steps)})
    if len(table.stamps):
        frame.insert(0, TIME, list(table.stamps))
    reading = Reading("", ReadOptions())
    series = read_series([frame_table(frame, table.place, ())], reading)
    return not reading.errors and abs(series.step_minutes / 60 - table.step_hours) < 1e-12


def _stamped(table: ProfileTable) -> ProfileTable:
    """The table with new stamps, if it needs them and they can tell its step: they have only whole seconds."""
    if tells_its_step(table):
        return table
    seconds = round(3600 * table.step_hours)
    times = FIRST_STAMP + np.timedelta64(seconds, "s") * np.arange(table.steps)
    texts = times.astype("S19" if seconds % 60 else "datetime64[m]").astype(bytes)
    stamped = replace(table, stamps=Stamps(np.char.replace(texts, b"T", b" ")))
    return stamped if tells_its_step(stamped) else table


def with_stamps(change: Change) -> Change:
    """The change with the stamps that are written. A tap's positions by step go by the steps' new names."""
    old = change.before.profiles
    if old is None or (new := _stamped(old)) is old:
        return change
    names = {case.name: new.step_name(case.step) for case in change.cases if case.step is not None}
    taps_by_case = {
        branch: tuple((names.get(case, case), position) for case, position in positions)
        for branch, positions in change.taps_by_case.items()
    }
    return replace(change, before=replace(change.before, profiles=new), taps_by_case=taps_by_case)


def _may_be_misread(name: str, factors: Float[np.ndarray, " steps"]) -> bool:
    """Whether a reader would doubt that these are factors, unless their header says so."""
    highest = factors.max()
    is_usual = LOWEST_USUAL_PEAK <= highest <= HIGHEST_USUAL and -factors.min() <= highest
    return bool(name_and_unit(name)[1] or (factors.any() and not is_usual))


def names_of(elements: Injections) -> list[str]:
    return [str(name) or own for name, own in zip(elements.names, elements.ids, strict=True)]


def _followed(elements: Injections) -> Int[np.ndarray, " followed"]:
    has_power = elements.power_pu != 0
    return np.append(elements.p_profile[has_power], elements.q_profile[has_power])


@dataclass(frozen=True, eq=False)
class WrittenProfiles:
    """The columns of a table that some element follows."""

    table: ProfileTable
    columns: Int[np.ndarray, " written"]

    @classmethod
    def of(cls, grid: Grid) -> "WrittenProfiles":
        """Where every element is constant, one column is kept for the number of steps."""
        assert grid.profiles
        columns = np.setdiff1d(np.append(_followed(grid.loads), _followed(grid.generators)), [CONSTANT])
        return cls(grid.profiles, columns.astype(int) if len(columns) else np.array([0]))

    @cached_property
    def headers(self) -> dict[int, str]:
        """By column. Each is the profile's name, unless that would be taken for something else."""
        found = {}
        taken = {loose(word) for word in (TIME, CONSTANT_WORD, *BLANKS)}
        for column in self.columns.tolist():
            name = self.table.names[column]
            while loose(name) in taken:
                name += " profile"
            taken.add(loose(name))
            found[column] = f"{name} (pu)" if _may_be_misread(name, self.table.factors[:, column]) else name
        return found

    @property
    def header(self) -> list[str]:
        return [TIME, *self.headers.values()] if len(self.table.stamps) else list(self.headers.values())

    def named_by(self, elements: Injections) -> dict[str, list[str]]:
        """Their columns `profile` and `q_profile`."""
        active, reactive = (
            np.array([self.headers.get(column, CONSTANT_WORD) for column in columns.tolist()], object)
            for columns in (elements.p_profile, elements.q_profile)
        )
        reactive[reactive == active] = ""
        active[elements.kind == STORAGE] = ""  # which is idle
        return {"profile": active.tolist(), "q_profile": reactive.tolist()}

    def blocks(self) -> Iterator[tuple[Sequence[str], list[str]]]:
        """Some steps at a time: their stamps, if any, and each one's factors between commas, to the last digit."""
        size = max(BLOCK_CELLS // len(self.columns), 1)
        for start in range(0, self.table.steps, size):
            factors = self.table.factors[start : start + size, self.columns]
            text = json.dumps(factors.tolist(), separators=(",", ":"))
            yield list(self.table.stamps[start : start + size]), text[2:-2].split("],[")

    def frame(self) -> pd.DataFrame:
        found = pd.DataFrame(self.table.factors[:, self.columns], columns=list(self.headers.values()), copy=False)
        if len(self.table.stamps):
            found.insert(0, TIME, list(self.table.stamps))
        return found
