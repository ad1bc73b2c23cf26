"""The sheets of one file or folder, and which of them is which table."""

from expt.errors import InputError, Misfit, listed
from expt.formats.tables.headers import Header, find_header, own_names, unknown_keys
from expt.formats.tables.sheets import Sheet
from expt.formats.tables.spelling import squeeze, words
from expt.formats.tables.table import Table
from expt.formats.tables.vocabulary import SCHEMAS, Schema
from expt.networks.reading import Reading


def _is_named(sheet: Sheet, schema: Schema) -> bool:
    return squeeze(sheet.name) in schema.names


class Book:
    def __init__(self, sheets: list[Sheet], reading: Reading) -> None:
        self.sheets = [sheet for sheet in sheets if any(cell != "" for row in sheet.rows for cell in row)]
        self.reading = reading
        self.tables: list[Table] = []
        reading.faults += unknown_keys(reading.options.columns)
        if not self.sheets:
            raise InputError(reading.subject, ["it holds no table; give CSV files or an XLSX workbook"])

    def _header(self, sheet: Sheet, schema: Schema) -> Header:
        return find_header(sheet, schema, self.reading.options.columns)

    def _candidates(self, schema: Schema, alone: bool) -> list[Sheet]:
        """By the sheet's name, else by its columns, else by a word of its name."""
        free = [sheet for sheet in self.sheets if all(sheet is not table.sheet for table in self.tables)]
        if alone and len(self.sheets) == 1:
            return free
        unnamed = [sheet for sheet in free if not any(_is_named(sheet, other) for other in SCHEMAS)]
        marked = [sheet for sheet in unnamed if set(schema.marks) & set(self._header(sheet, schema).matches)]
        worded = [sheet for sheet in unnamed if schema.names & set(words(sheet.name))]
        both = [sheet for sheet in marked if any(sheet is other for other in worded)]
        return [sheet for sheet in free if _is_named(sheet, schema)] or both or marked or worded

    def find(self, schema: Schema, alone: bool = False) -> Table | None:
        """The table, if it is there. With `alone`, a file of one sheet is that table whatever its name."""
        found = self._candidates(schema, alone)
        if len(found) > 1:
            places = listed(sheet.place for sheet in found)
            cure = f'name the right one "{schema.name}", and the others something else'
            raise InputError(self.reading.subject, [f"{places} could each be the {schema.name}; {cure}"])
        if not found:
            return None
        table = Table(found[0], self._header(found[0], schema), schema, self.reading, self._marks)
        self.tables.append(table)
        return table

    def require(self, schema: Schema, alone: bool = False) -> Table:
        table = self.find(schema, alone)
        if table is None:
            there = listed(sheet.place for sheet in self.sheets)
            cure = f'name its sheet or file "{schema.name}"'
            raise Misfit(self.reading.subject, [f"there is no table of {schema.name} among {there}; {cure}"])
        if not set(schema.marks) & set(table.header.matches):
            for other in SCHEMAS:
                if len(other.marks) > 1 and set(other.marks) <= set(self._header(table.sheet, other).matches):
                    raise Misfit(
                        self.reading.subject, [f"it is a table of {other.name}, and this cost needs {schema.name}"]
                    )
        if not len(table):
            self.reading.faults.append(f"{table.sheet.place}: it has no row of {schema.name} below a header")
            self.reading.settle()
        return table

    def _marks(self) -> set[str]:
        return set().union(*(table.marks() for table in self.tables))

    def close(self) -> None:
        """Say how the tables were read, and raise their faults."""
        for key, theirs in self.reading.options.columns.items():
            tables = [table for table in self.tables if key in own_names(table.schema)]
            cells = [cell for table in tables for cell in table.header.cells if cell]
            if tables and squeeze(theirs) not in map(squeeze, cells):
                self.reading.faults.append(f'network.columns.{key} is "{theirs}"; give one of {listed(cells)}')
            elif not tables and not unknown_keys({key: theirs}):
                self.reading.faults.append(f"network.columns.{key} is not a column that this cost reads")
        self.reading.settle()
        self.reading.notes[:0] = [table.account() for table in self.tables]
        if unread := [s.place for s in self.sheets if all(s is not table.sheet for table in self.tables)]:
            self.reading.notes.append(f"not used: {listed(unread)}")
