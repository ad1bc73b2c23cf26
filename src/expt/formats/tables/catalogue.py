"""Tables of the equipment that reinforcement may use."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from expt.formats.tables.book import Book
from expt.formats.tables.equipment_vocabulary import CABLE_TYPES, UNIT_TYPES
from expt.formats.tables.files import folder_files, is_workbook, read_sheets
from expt.formats.tables.layout import is_named
from expt.formats.tables.sheets import Sheet
from expt.formats.tables.spelling import squeeze
from expt.formats.tables.table import Table
from expt.formats.text import read_bytes
from expt.networks.reading import Reading, ReadOptions

OPTIONAL = ("c_nf_per_km", "iron_kw", "i0_percent", "tap_steps", "tap_step_percent")
POSITIVE = ("max_kv", "r_ohm_per_km", "max_current_a", "rating_mva", "vk_percent")


class Catalogue(NamedTuple):
    """Each cable and unit as the keys of its entry in the config."""

    cables: list[dict[str, Any]]
    units: list[dict[str, Any]]
    currency: str  # empty unless the tables say

    def tables(self) -> dict[str, pd.DataFrame]:
        """As `read_catalogue` reads them."""
        found = {}
        for schema, rows in [(CABLE_TYPES, self.cables), (UNIT_TYPES, self.units)]:
            if rows:
                found[schema.name] = pd.DataFrame(rows).assign(currency=self.currency or None).dropna(axis=1, how="all")
        return found


def catalogue_files(beside: Path) -> list[Path]:
    """The files with those tables' names in a folder, or next to a file; and the file itself if it is a workbook."""
    files = folder_files(beside if beside.is_dir() else beside.parent)
    named = [file for file in files if squeeze(file.stem) in CABLE_TYPES.names | UNIT_TYPES.names]
    return named + [beside] * (beside.is_file() and beside not in named and is_workbook(read_bytes(beside)))


def named_as_catalogue(sheets: list[Sheet]) -> list[Sheet]:
    return [each for each in sheets if is_named(each, CABLE_TYPES) or is_named(each, UNIT_TYPES)]


def catalogue_sheets(files: list[Path], encoding: str | None) -> list[Sheet]:
    return named_as_catalogue([each for file in files for each in read_sheets(file, encoding)])


def _rows(table: Table) -> list[dict[str, Any]]:
    columns: dict[str, Any] = {"name": table.ids()}
    table.require("name")
    for key in (column.key for column in table.schema.columns if column.key not in ("name", "currency")):
        sign = "positive" if key in POSITIVE else "whole" if key == "tap_steps" else "not negative"
        columns[key] = table.numbers(key, sign, math.nan if key in OPTIONAL else None).tolist()
    rows = []
    for cells in zip(*columns.values(), strict=True):
        row = {key: cell for key, cell in zip(columns, cells, strict=True) if key == "name" or not math.isnan(cell)}
        rows.append(row | ({"tap_steps": int(row["tap_steps"])} if "tap_steps" in row else {}))
    return rows


def read_catalogue(sheets: list[Sheet], outer: Reading) -> Catalogue:
    if not sheets:
        return Catalogue([], [], "")
    options = ReadOptions(decimal=outer.options.decimal, encoding=outer.options.encoding)
    book = Book(sheets, Reading("the catalogue", options, notes=outer.notes, warnings=outer.warnings))
    tables = [book.find(schema, by_name=True) for schema in (CABLE_TYPES, UNIT_TYPES)]
    cables, units = (_rows(table) if table else [] for table in tables)
    currency = book.currency()
    book.close()
    return Catalogue(cables, units, currency)
