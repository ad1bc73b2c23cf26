"""A file that is one table, beside the network's."""

from pathlib import Path

from expt.errors import InputError, Message, listed
from expt.formats.tables.addresses import among
from expt.formats.tables.book import Book
from expt.formats.tables.files import read_sheets
from expt.formats.tables.guessing.finder import Finder
from expt.formats.tables.guessing.regions import is_named
from expt.formats.tables.sheets import Sheet
from expt.formats.tables.table import Table
from expt.formats.tables.vocabulary import Schema
from expt.networks.reading import Reading, ReadOptions


def reading_beside(outer: Reading, subject: str) -> Reading:
    """The reading of another file, with the network's decimal mark, encoding and system of coordinates."""
    given = outer.options
    options = ReadOptions(decimal=given.decimal, encoding=given.encoding, crs=given.crs)
    return Reading(subject, options, notes=outer.notes, warnings=outer.warnings)


def sheet_of(path: Path, schema: Schema, reading: Reading) -> Sheet:
    """The only sheet of a file, or that with the table's name."""
    sheets = read_sheets(path, reading.options.encoding)
    named = [sheet for sheet in sheets if is_named(sheet, schema)] or sheets
    if len(named) != 1:
        what = f"it has {listed(sheet.place for sheet in named)}" if named else "it holds no table"
        raise InputError(reading.subject, [Message(what, f'give one table, or name one sheet "{schema.name}"')])
    return named[0]


def opened(sheet: Sheet, schema: Schema, reading: Reading) -> tuple[Book, Table]:
    """The sheet as that table. Closing the book raises the errors of its cells."""
    finder = Finder([sheet], reading)
    finder.find(schema, alone=True)
    book = Book(finder.layout(), [schema], among([sheet]), reading).open()
    table = book.find(schema)
    if table is None:
        columns = listed(column.key for column in schema.columns)
        raise InputError(reading.subject, [Message(f"it is no table of {schema.name}", f"its columns are {columns}")])
    return book, table
