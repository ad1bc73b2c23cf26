"""The sheets of one file or folder, and which of them is which table."""

from functools import cached_property

from expt.errors import InputError, Message, Misfit, listed, nearest
from expt.formats.tables.equipment_vocabulary import CABLE_TYPES, UNIT_TYPES
from expt.formats.tables.grid_vocabulary import BUS_LOADS, BUSES, LINES, SCHEMAS, TIES
from expt.formats.tables.headers import Header, find_header, own_names, told_header, unknown_keys
from expt.formats.tables.hints import guess_buses, guess_lines
from expt.formats.tables.layout import is_named, is_worded, tables_on
from expt.formats.tables.periods import repeat_errors
from expt.formats.tables.sheets import Sheet
from expt.formats.tables.spelling import squeeze
from expt.formats.tables.table import Table
from expt.formats.tables.unused import unused_warnings
from expt.formats.tables.vocabulary import Schema
from expt.networks.reading import Reading


def _header_errors(header: dict[str, list[str]]) -> list[Message]:
    errors = []
    for name, keys in header.items():
        known = {key for schema in SCHEMAS if schema.name == name for key in own_names(schema)}
        if not known:
            tables = listed(dict.fromkeys(schema.name for schema in SCHEMAS), 20)
            errors.append(Message(f"network.header.{name} is not one of our tables", f"give one of {tables}"))
        for key in keys if known else []:
            if key != "_" and (key not in known or keys.count(key) > 1):
                near = nearest(key, known)
                hint = "give it once" if key in known else f"did you mean {near}?" if near else "give _ to skip it"
                errors.append(Message(f'network.header.{name} has the column "{key}"', hint))
    return errors


def _is_catalogue(sheet: Sheet) -> bool:
    """It is read apart from the network."""
    return is_named(sheet, CABLE_TYPES) or is_named(sheet, UNIT_TYPES)


class Book:
    def __init__(self, sheets: list[Sheet], reading: Reading) -> None:
        filled = [sheet for sheet in sheets if any(cell != "" for row in sheet.rows for cell in row)]
        self.sheets = [table for sheet in filled for table in tables_on(sheet)]
        self.reading = reading
        self.tables: list[Table] = []
        self._told: dict[str, tuple[Sheet, list[str]]] = {}  # the headers that are given by a key, by table
        reading.errors += unknown_keys(reading.options.columns)
        if not self.sheets:
            raise InputError(reading.subject, [Message("it holds no table", "give CSV files or a workbook")])
        if errors := _header_errors(reading.options.header):
            raise InputError(reading.subject, errors)
        for name, keys in sorted(reading.options.header.items(), key=lambda item: item[0] != "lines"):
            self._told[name] = self._fitting(name, keys), keys

    @cached_property
    def text(self) -> str:
        """The titles and notes of every sheet."""
        return "\n".join(sheet.prose for sheet in self.sheets if not _is_catalogue(sheet))

    @property
    def free(self) -> list[Sheet]:
        taken = [table.sheet for table in self.tables] + [sheet for sheet, _ in self._told.values()]
        return [sheet for sheet in self.sheets if all(sheet is not other for other in taken)]

    def _fitting(self, name: str, keys: list[str]) -> Sheet:
        """The sheet that a header is for: by its name and width, and then by the look of its figures."""
        schemas = [schema for schema in SCHEMAS if schema.name == name]
        found = [sheet for sheet in self.free if sheet.width == len(keys)]
        for fits in (
            lambda sheet: any(is_named(sheet, schema) for schema in schemas),
            lambda sheet: any(is_worded(sheet, schema) for schema in schemas),
            lambda sheet: name == "buses" and is_worded(sheet, BUS_LOADS),
            lambda sheet: bool(guess_lines(sheet, False, self.reading.options)) == (name in ("lines", "ties")),
            lambda sheet: bool(guess_buses(sheet)),
        ):
            found = list(filter(fits, found)) or found
        if len(found) == 1:
            return found[0]
        if found:
            cause = f'{listed(sheet.place for sheet in found)} all fit it; name the right one "{name}"'
        else:
            widths = listed(f"{sheet.place} has {sheet.width}" for sheet in self.free)
            cause = f"{widths}; give a name for every column, with _ for one to skip"
        raise InputError(self.reading.subject, [Message(f"network.header.{name} has {len(keys)} columns, and {cause}")])

    def _header(self, sheet: Sheet, schema: Schema) -> Header:
        return find_header(sheet, schema, self.reading.options.columns)

    def offer_headers(self) -> None:
        """Advise a header for lines and loads that have none, and read on with it, to find what else is needed."""
        options = self.reading.options

        def is_bare(sheet: Sheet) -> bool:
            return not any(set(schema.marks) & set(self._header(sheet, schema).matches) for schema in (LINES, BUSES))

        def likeliest(sheets: list[Sheet], *schemas: Schema) -> Sheet | None:
            return max(sheets, key=lambda s: (any(is_worded(s, each) for each in schemas), len(s.rows)), default=None)

        others = [each for each in SCHEMAS if each.name not in ("lines", "buses", "loads", "points")]
        bare = [s for s in self.free if is_bare(s) and not any(is_worded(s, schema) for schema in others)]
        headed = [sheet for sheet in self.free if not is_bare(sheet)]
        lines = buses = None
        if "lines" not in self._told and not any({*LINES.marks} <= {*self._header(s, LINES).matches} for s in headed):
            fit = [s for s in bare if guess_lines(s, False, options) and not is_worded(s, BUS_LOADS)]
            lines = likeliest(fit, LINES)
        has_loads = any({"p", "s"} & set(self._header(sheet, BUSES).matches) for sheet in headed)
        if not has_loads and not {"buses", "loads"} & set(self._told):
            unheaded = [s for s in bare if s is not lines and "bus" not in self._header(s, BUSES).matches]
            fit = [s for s in unheaded if guess_buses(s) and not guess_lines(s, False, options)]
            named = [s for s in unheaded if guess_buses(s) and (is_worded(s, BUSES) or is_worded(s, BUS_LOADS))]
            told_loads = any(key[:2] in ("p_", "s_") for _, keys in self._told.values() for key in keys)
            buses = None if told_loads else likeliest(named or fit, BUSES, BUS_LOADS)
        guesses = {"lines": (lines, guess_lines(lines, not (buses or has_loads), options, self.text))} if lines else {}
        for sheet in self.free if "ties" not in self._told else []:
            if is_worded(sheet, TIES) and is_bare(sheet) and sheet.width == 4:
                per_unit = any("r_pu" in keys for _, keys in [*guesses.values(), *self._told.values()])
                guesses["ties"] = sheet, ["from_bus", "to_bus", *(["r_pu", "x_pu"] if per_unit else ["r_ohm", "x_ohm"])]
        for name, (sheet, keys) in (
            guesses | ({"buses": (buses, guess_buses(buses, self.text))} if buses else {})
        ).items():
            self._told[name], key = (sheet, keys), f"network.header.{name}=[{','.join(keys)}]"
            text = f"it has no header that names its columns; give them in order. From its figures, {key} is a guess"
            text += ": check each column and its unit"
            if name == "lines" and "_" in keys:
                text += ". One marked _ is skipped, though it may hold a length, a rating or which lines are open"
            self.reading.errors.append(Message(text, where=sheet.place, key=f"network.header.{name}", overrides=(key,)))

    def _candidates(self, schema: Schema, alone: bool) -> list[Sheet]:
        """By the sheet's name, else by its columns, else by a word of its name."""
        free = self.free
        if alone and len(self.sheets) == 1:
            return free
        unnamed = [sheet for sheet in free if not any(is_named(sheet, other) for other in SCHEMAS)]
        marks = [len(set(schema.marks) & set(self._header(sheet, schema).matches)) for sheet in unnamed]
        least = 2 if schema.name == "lines" and 2 in marks else 1
        marked = [sheet for sheet, count in zip(unnamed, marks, strict=True) if count >= least]
        worded = [sheet for sheet in unnamed if is_worded(sheet, schema)]
        both = [sheet for sheet in marked if any(sheet is other for other in worded)]
        if schema is BUSES:  # which leaves the table of loads to be found as such
            marked = [sheet for sheet in marked if not is_worded(sheet, BUS_LOADS)]
        return [sheet for sheet in free if is_named(sheet, schema)] or both or marked or worded

    def find(self, schema: Schema, alone: bool = False, needs: str = "", by_name: bool = False) -> Table | None:
        """The table, if it is there. With `alone`, a file of one sheet is that table whatever its name.

        A sheet that lacks the column `needs` is something else, such as a catalogue. With `by_name`, its columns alone
        do not make a sheet that table.
        """
        if schema.name in self._told:
            sheet, keys = self._told[schema.name]
            header = told_header(sheet, schema, keys)
        else:
            found = [
                s for s in self._candidates(schema, alone) if not needs or needs in self._header(s, schema).matches
            ]
            found = [s for s in found if not by_name or is_named(s, schema) or is_worded(s, schema)]
            if len(found) > 1:
                places = listed(sheet.place for sheet in found)
                hint = f'name the right one "{schema.name}", and the others something else'
                raise InputError(self.reading.subject, [Message(f"{places} could each be the {schema.name}", hint)])
            if not found:
                return None
            sheet, header = found[0], self._header(found[0], schema)
        self.reading.warnings += sheet.warnings
        self.tables.append(Table(sheet, header, schema, self.reading, self._marks, lambda: self.text))
        return self.tables[-1]

    def require(self, schema: Schema, alone: bool = False) -> Table:
        table = self.find(schema, alone)
        if table is None:
            there = listed(sheet.place for sheet in self.sheets)
            hint = f'name its sheet or file "{schema.name}"'
            raise Misfit(self.reading.subject, [Message(f"there is no table of {schema.name} among {there}", hint)])
        if not set(schema.marks) & set(table.header.matches):
            for other in SCHEMAS:
                found = set(self._header(table.sheet, other).matches)
                if len(other.marks) > 1 and set(other.marks) <= found:
                    raise Misfit(
                        self.reading.subject,
                        [Message(f"it is a table of {other.name}, and this cost needs {schema.name}")],
                    )
        if not len(table):
            self.reading.errors.append(
                Message(f"it has no row of {schema.name} below a header", where=table.sheet.place)
            )
            self.reading.raise_errors()
        return table

    def _marks(self) -> set[str]:
        return set().union(*(table.marks() for table in self.tables))

    def currency(self) -> str:
        """That of the prices, if a table has a column for it."""
        named = list(dict.fromkeys(text for table in self.tables for text in table.texts("currency") if text))
        if len(named) > 1:
            self.reading.errors.append(
                Message(f"its prices are in {listed(named)}, and are not converted", "give all in one")
            )
        return named[0] if named else ""

    def close(self) -> None:
        """Say how the tables were read, and raise their errors."""
        for key, theirs in self.reading.options.columns.items():
            tables = [table for table in self.tables if key in own_names(table.schema)]
            cells = [cell for table in tables for cell in table.header.cells if cell]
            if tables and squeeze(theirs) not in map(squeeze, cells):
                self.reading.errors.append(
                    Message(
                        f'network.columns.{key} is "{theirs}"',
                        f"give one of {listed(cells)}",
                        key=f"network.columns.{key}",
                    )
                )
            elif not tables and not unknown_keys({key: theirs}):
                self.reading.errors.append(
                    Message(f"network.columns.{key} is not a column that this cost reads", key=f"network.columns.{key}")
                )
        for name in self._told.keys() - {table.schema.name for table in self.tables}:
            self.reading.errors.append(Message(f"network.header.{name} is not a table that this cost reads"))
        for table in self.tables:
            self.reading.errors += repeat_errors(table)
        self.reading.errors[:] = dict.fromkeys(self.reading.errors)
        self.reading.raise_errors()
        self.reading.notes[:0] = [table.account() for table in self.tables]
        unread = [sheet for sheet in self.free if not _is_catalogue(sheet)]
        if unread:
            self.reading.notes.append(f"not used: {listed(sheet.place for sheet in unread)}")
        self.reading.warnings += unused_warnings(self.tables, unread)
