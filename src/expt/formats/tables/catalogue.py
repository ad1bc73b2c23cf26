"""Tables of the equipment that reinforcement may use."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from expt.formats.tables import lone
from expt.formats.tables.addresses import Lookup, among
from expt.formats.tables.book import Book
from expt.formats.tables.equipment_vocabulary import CABLE_TYPES, UNIT_TYPES
from expt.formats.tables.files import folder_files, is_not_profiles, is_workbook, read_sheets
from expt.formats.tables.grid_vocabulary import ROUTE_TERMS
from expt.formats.tables.guessing.finder import Finder, has_route_terms, is_catalogue, is_route_terms
from expt.formats.tables.guessing.layouts import guess_catalogue
from expt.formats.tables.guessing.unused import unused_warnings
from expt.formats.tables.routes import Route, is_file_of_routes, read_routes, routes_table
from expt.formats.tables.sheets import Sheet
from expt.formats.tables.spelling import squeeze
from expt.formats.tables.table import Table
from expt.formats.tables.told import told_layout
from expt.formats.text import read_bytes
from expt.networks.reading import Reading

TYPES = (CABLE_TYPES, UNIT_TYPES)
OPTIONAL = ("c_nf_per_km", "iron_kw", "i0_percent", "tap_steps", "tap_step_percent")
POSITIVE = ("max_kv", "r_ohm_per_km", "max_current_a", "rating_mva", "vk_percent")
SIGNS = dict.fromkeys(POSITIVE, "positive") | {"tap_steps": "whole"}


class Catalogue(NamedTuple):
    """Each cable and unit as the keys of its entry in the config."""

    cables: list[dict[str, Any]]
    units: list[dict[str, Any]]
    currency: str  # empty unless the tables say
    routes: Sequence[Route] = ()

    def tables(self) -> dict[str, pd.DataFrame]:
        """As `read_catalogue` reads them."""
        found = {}
        for schema, rows in [(CABLE_TYPES, self.cables), (UNIT_TYPES, self.units)]:
            if rows:
                found[schema.name] = pd.DataFrame(rows).assign(currency=self.currency or None).dropna(axis=1, how="all")
        if self.routes:
            found[ROUTE_TERMS.name] = routes_table(self.routes)
        return found


def catalogue_files(beside: Path) -> list[Path]:
    """The files with those tables' names in a folder, or next to a file; and the file itself if it may hold any."""
    files = folder_files(beside if beside.is_dir() else beside.parent)
    named = [file for file in files if squeeze(file.stem) in CABLE_TYPES.names | UNIT_TYPES.names]
    routes = [file for file in files if squeeze(file.stem) in ROUTE_TERMS.names and is_file_of_routes(file)]
    if beside.is_file() and beside not in named + routes and is_workbook(read_bytes(beside)):
        return [*named, *routes, beside]
    if beside.is_file() and beside not in named and is_file_of_routes(beside):
        return [*named, beside]
    return named + routes


def named_as_catalogue(sheets: list[Sheet]) -> list[Sheet]:
    return list(filter(is_catalogue, sheets))


def catalogue_sheets(files: list[Path], encoding: str | None) -> list[Sheet]:
    """A file that is one table of routes may have any name."""
    found = []
    for file in files:
        sheets = read_sheets(file, encoding, is_wanted=is_not_profiles)
        is_unnamed = len(sheets) == 1 and not is_catalogue(sheets[0]) and has_route_terms(sheets[0])
        found += [replace(sheets[0], name=ROUTE_TERMS.name)] if is_unnamed else named_as_catalogue(sheets)
    return found


def mapped_catalogue(lookup: Lookup, reading: Reading) -> list[Sheet]:
    """Those of the tables that `network.tables` places, as plain sheets."""
    tables = {
        schema.name: reading.options.tables[schema.name] for schema in TYPES if schema.name in reading.options.tables
    }
    book = Book(told_layout(tables, TYPES), TYPES, lookup, reading).open()
    for table in book.tables.values():
        for column in table.schema.columns:
            if column.key not in (*OPTIONAL, "currency"):
                table.require(column.key)
    sheets = [table.plain_sheet() for table in book.tables.values()]
    book.close()
    return sheets


def _rows(table: Table) -> list[dict[str, Any]]:
    columns: dict[str, Any] = {"name": table.ids()}
    table.require("name")
    for key in (column.key for column in table.schema.columns if column.key not in ("name", "currency")):
        columns[key] = table.numbers(
            key, SIGNS.get(key, "not negative"), math.nan if key in OPTIONAL else None
        ).tolist()
    rows = []
    for cells in zip(*columns.values(), strict=True):
        row = {key: cell for key, cell in zip(columns, cells, strict=True) if key == "name" or not math.isnan(cell)}
        rows.append(row | ({"tap_steps": int(row["tap_steps"])} if "tap_steps" in row else {}))
    return rows


def read_catalogue(sheets: list[Sheet], outer: Reading) -> Catalogue:
    reading = lone.reading_beside(outer, "the catalogue")
    routes = [route for sheet in sheets if is_route_terms(sheet) for route in read_routes(sheet, reading)]
    sheets = [sheet for sheet in sheets if not is_route_terms(sheet)]
    if not sheets:
        return Catalogue([], [], "", routes)
    book = Book(guess_catalogue(Finder(sheets, reading)), TYPES, among(sheets), reading).open()
    cables, units = (_rows(table) if table else [] for table in map(book.find, TYPES))
    currency = book.currency()
    book.close()
    reading.warnings += unused_warnings(list(book.tables.values()), [])
    return Catalogue(cables, units, currency, routes)
