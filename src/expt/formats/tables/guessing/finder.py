"""Which region of a file is which of our tables: by a key, by its name, or by its header."""

from functools import cached_property

from expt.errors import InputError, Message, Misfit, listed, nearest
from expt.formats.tables.equipment_vocabulary import CABLE_TYPES, UNIT_TYPES
from expt.formats.tables.grid_vocabulary import BUS_LOADS, BUSES, LINES, ROUTE_TERMS, SCHEMAS, TRANSFORMERS
from expt.formats.tables.guessing.drafts import Draft
from expt.formats.tables.guessing.figures import guess_buses, guess_lines
from expt.formats.tables.guessing.regions import Region, is_named, is_worded, regions_of
from expt.formats.tables.headers import Header, find_header, own_names, told_header, unknown_keys
from expt.formats.tables.mapping import Layout
from expt.formats.tables.sheets import Sheet
from expt.formats.tables.spelling import squeeze
from expt.formats.tables.vocabulary import Schema
from expt.networks.reading import Reading


def _header_errors(header: dict[str, list[str]]) -> list[Message]:
    errors = []
    for name, keys in header.items():
        known = {key for schema in SCHEMAS if schema.name == name for key in own_names(schema)}
        if not known:
            tables = listed(dict.fromkeys(schema.name for schema in SCHEMAS), 20)
            errors.append(Message(f"network.header.{name} is not one of our tables", f"give one of {tables}"))
            continue
        for key in keys:
            what = f'network.header.{name} has the column "{key}"'
            if key in known and keys.count(key) > 1:
                errors.append(Message(what, "give it once"))
            elif key not in known and key != "_":
                near = nearest(key, known)
                errors.append(Message(what, f"did you mean {near}?" if near else "give _ to skip it"))
    return errors


def has_route_terms(sheet: Sheet) -> bool:
    """Whether it says what may be built on some branches, and does not describe them as a network's table does."""
    if not {"allowed", "trench_per_km"} & set(find_header(sheet, ROUTE_TERMS, {}).matches):
        return False
    columns = {key for schema in (LINES, TRANSFORMERS) for key in find_header(sheet, schema, {}).matches}
    return not columns & {"from_bus", "to_bus", "hv_bus", "lv_bus", "length", "r", "x", "vk"}


def is_route_terms(sheet: Sheet) -> bool:
    return is_named(sheet, ROUTE_TERMS) and has_route_terms(sheet)


def is_catalogue(sheet: Sheet) -> bool:
    """It is read apart from the network."""
    return is_named(sheet, CABLE_TYPES) or is_named(sheet, UNIT_TYPES) or is_route_terms(sheet)


def _are_requests(sheet: Sheet) -> bool:
    """They are read only by cost.requests, and must never be taken for loads."""
    return squeeze(sheet.name) == "requests"


class Finder:
    def __init__(self, sheets: list[Sheet], reading: Reading) -> None:
        self.sheets = sheets
        self.regions = regions_of(sheets)
        self.reading = reading
        self.drafts: list[Draft] = []
        self.told: dict[str, tuple[Region, list[str]]] = {}  # the headers that a key gives, by table
        self.taken: list[Region] = []  # by a table that has no header
        self.choices: list[Message] = []  # that only the user can make
        reading.errors += unknown_keys(reading.options.columns)
        if not self.regions:
            raise InputError(reading.subject, [Message("it holds no table", "give CSV files or a workbook")])
        if errors := _header_errors(reading.options.header):
            raise InputError(reading.subject, errors)
        for name, keys in sorted(reading.options.header.items(), key=lambda item: item[0] != "lines"):
            self.told[name] = (self._fitting(name, keys), keys)

    @cached_property
    def text(self) -> str:
        """The titles and notes of every sheet."""
        return "\n".join(region.prose for region in self.regions if not is_catalogue(region))

    @property
    def free(self) -> list[Region]:
        taken = [draft.region for draft in self.drafts] + [region for region, _ in self.told.values()] + self.taken
        return [region for region in self.regions if all(region is not other for other in taken)]

    def _fitting(self, name: str, keys: list[str]) -> Region:
        """The region that a header is for: by its name and width, and then by the look of its figures."""
        schemas = [schema for schema in SCHEMAS if schema.name == name]
        found = [region for region in self.free if region.width == len(keys)]
        for fits in (
            lambda region: any(is_named(region, schema) for schema in schemas),
            lambda region: any(is_worded(region, schema) for schema in schemas),
            lambda region: name == "buses" and is_worded(region, BUS_LOADS),
            lambda region: bool(guess_lines(region, False, self.reading.options)) == (name in ("lines", "ties")),
            lambda region: bool(guess_buses(region)),
        ):
            found = list(filter(fits, found)) or found
        if len(found) == 1:
            return found[0]
        if found:
            cause = f'{listed(region.place for region in found)} all fit it; name the right one "{name}"'
        else:
            widths = listed(f"{region.place} has {region.width}" for region in self.free)
            cause = f"{widths}; give a name for every column, with _ for one to skip"
        raise InputError(self.reading.subject, [Message(f"network.header.{name} has {len(keys)} columns, and {cause}")])

    def header(self, region: Region, schema: Schema) -> Header:
        return find_header(region, schema, self.reading.options.columns)

    def columns(self, region: Region, schema: Schema) -> set[str]:
        """Those of that table which the region's header names."""
        return set(self.header(region, schema).matches)

    def _candidates(self, schema: Schema, alone: bool) -> list[Region]:
        """By the name, else by the columns, else by a word of the name."""
        free = self.free
        if alone and len(self.regions) == 1:
            return free
        free = [region for region in free if not _are_requests(region)]
        if schema is not ROUTE_TERMS and schema.names & ROUTE_TERMS.names:
            free = [region for region in free if not is_route_terms(region)]
        unnamed = [region for region in free if not any(is_named(region, other) for other in SCHEMAS)]
        marks = [len(set(schema.marks) & self.columns(region, schema)) for region in unnamed]
        least = 2 if schema.name == "lines" and 2 in marks else 1
        marked = [region for region, count in zip(unnamed, marks, strict=True) if count >= least]
        worded = [region for region in unnamed if is_worded(region, schema)]
        both = [region for region in marked if any(region is other for other in worded)]
        if schema is BUSES:  # which leaves the table of loads to be found as such
            marked = [region for region in marked if not is_worded(region, BUS_LOADS)]
        return [region for region in free if is_named(region, schema)] or both or marked or worded

    def take(self, region: Region, schema: Schema) -> Draft:
        self.drafts.append(Draft(region, self.header(region, schema), schema))
        return self.drafts[-1]

    def find(self, schema: Schema, alone: bool = False, needs: str = "", by_name: bool = False) -> Draft | None:
        """The table, if it is there. With `alone`, a file of one sheet is that table whatever its name.

        A sheet that lacks the column `needs` is something else, such as a catalogue. With `by_name`, its columns alone
        do not make a sheet that table.
        """
        if schema.name in self.told:
            region, keys = self.told[schema.name]
            self.drafts.append(Draft(region, told_header(region, schema, keys), schema))
            return self.drafts[-1]
        found = [each for each in self._candidates(schema, alone) if not needs or needs in self.columns(each, schema)]
        if by_name:
            found = [each for each in found if is_named(each, schema) or is_worded(each, schema)]
        if len(found) > 1:
            hint = f'name the right one "{schema.name}", and the others something else'
            self.choices.append(
                Message(f"{listed(each.place for each in found)} could each be the {schema.name}", hint)
            )
        return self.take(found[0], schema) if found else None

    def find_main(self, schema: Schema) -> Draft | None:
        """The table without which the cost can do nothing. A file that is one of another kind is a misfit."""
        draft = self.find(schema, alone=True)
        if draft is None or any(map(draft.has, schema.marks)):
            return draft
        for other in SCHEMAS:
            if len(other.marks) > 1 and set(other.marks) <= self.columns(draft.region, other):
                what = f"it is a table of {other.name}, and this cost needs {schema.name}"
                raise Misfit(self.reading.subject, [Message(what)])
        return draft

    def _unused_keys(self) -> list[Message]:
        errors = []
        for ours, theirs in self.reading.options.columns.items():
            key = f"network.columns.{ours}"
            drafts = [draft for draft in self.drafts if ours in own_names(draft.schema)]
            cells = [cell for draft in drafts for cell in draft.header.cells if cell]
            if drafts and squeeze(theirs) not in map(squeeze, cells):
                errors.append(Message(f'{key} is "{theirs}"', f"give one of {listed(cells)}", key=key))
            elif not drafts and not unknown_keys({ours: theirs}):
                errors.append(Message(f"{key} is not a column that this cost reads", key=key))
        for name in self.told.keys() - {draft.schema.name for draft in self.drafts}:
            errors.append(Message(f"network.header.{name} is not a table that this cost reads"))
        return errors

    def layout(self) -> Layout:
        """The mapping of the tables that have been found."""
        self.reading.errors += self._unused_keys()
        return Layout(
            tables={draft.schema.name: [draft.mapping(self.reading)] for draft in self.drafts},
            errors=self.choices[:1],
            is_guessed=True,
            text=self.text,
            unread=[region for region in self.free if not (is_catalogue(region) or _are_requests(region))],
        )
