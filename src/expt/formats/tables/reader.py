"""From sheets to a network: by the user's mapping, or else by the guessed one."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from expt.errors import listed
from expt.formats.tables.addresses import Lookup, among
from expt.formats.tables.area import read_area
from expt.formats.tables.book import Book
from expt.formats.tables.equipment_vocabulary import CABLE_TYPES, UNIT_TYPES
from expt.formats.tables.grid import read_grid
from expt.formats.tables.grid_vocabulary import ELECTRICAL, PATHS
from expt.formats.tables.guessing.finder import Finder
from expt.formats.tables.guessing.layouts import guess_area, guess_grid, guess_points
from expt.formats.tables.guessing.unused import unused_warnings
from expt.formats.tables.mapping import Layout
from expt.formats.tables.points import read_points
from expt.formats.tables.sheets import Sheet
from expt.formats.tables.told import told_layout
from expt.formats.tables.vocabulary import LOADS, POINTS, SUBSTATIONS, Schema
from expt.networks.area import Area
from expt.networks.elements import Elements
from expt.networks.points import Points
from expt.networks.reading import Reading


class Kind(NamedTuple):
    """A kind of network, as tables."""

    schemas: Sequence[Schema]
    guess: Callable[[Finder], Layout]
    read: Callable[[Book], Any]


KINDS: dict[type, Kind] = {
    Area: Kind((LOADS, SUBSTATIONS), guess_area, read_area),
    Points: Kind((POINTS, PATHS), guess_points, read_points),
    Elements: Kind(ELECTRICAL, guess_grid, read_grid),
}


def guessed_book(kind: type, sheets: list[Sheet], reading: Reading) -> Book:
    layout = KINDS[kind].guess(Finder(sheets, reading))
    return Book(layout, KINDS[kind].schemas, among(sheets), reading)


def told_book(kind: type, lookup: Lookup, reading: Reading) -> Book:
    """By `network.tables`."""
    tables = reading.options.tables
    if kind is Points and "points" not in tables:  # loads will do for them
        tables = {"points" if name == "loads" else name: table for name, table in tables.items()}
    schemas = KINDS[kind].schemas
    layout = told_layout(tables, schemas)
    read_apart = [CABLE_TYPES.name, UNIT_TYPES.name, *(["profiles"] if kind is Elements else [])]
    if unused := [name for name in tables if name not in (*layout.tables, *read_apart)]:
        reading.notes.append(f"not used by this cost: {listed(f'tables.{name}' for name in unused)}")
    given = [f"network.header.{name}" for name in reading.options.header]
    given += [f"network.columns.{name}" for name in reading.options.columns if not name.startswith(("x_", "y_"))]
    if given:
        reading.warnings.append(f"{listed(given)} is not used, as tables says where the columns are")
    return Book(layout, schemas, lookup, reading)


def read_book(kind: type, book: Book) -> Any:
    network = KINDS[kind].read(book.open())
    if book.layout.unread:
        book.reading.notes.append(f"not used: {listed(sheet.place for sheet in book.layout.unread)}")
    book.reading.warnings += unused_warnings(list(book.tables.values()), book.layout.unread)
    return network


def read_tables(kind: type, sheets: list[Sheet], reading: Reading) -> Any:
    if reading.options.tables:
        return read_book(kind, told_book(kind, among(sheets), reading))
    return read_book(kind, guessed_book(kind, sheets, reading))
