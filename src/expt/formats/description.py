"""`expt --describe`: the YAML of a network, from what is recognised in its file and what is not."""

import textwrap
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import yaml

from expt.errors import InputError, Message, counted, overrides_in
from expt.formats.interface import Input
from expt.formats.kinds import holds_a_grid
from expt.formats.mapped import Files, read_mapped
from expt.formats.readers.gis.files import is_gis
from expt.formats.registry import format_of, read_input
from expt.formats.remarks import stated
from expt.formats.sources import File
from expt.formats.tables.addresses import among
from expt.formats.tables.book import Book
from expt.formats.tables.catalogue import TYPES, named_as_catalogue
from expt.formats.tables.guessing.finder import Finder
from expt.formats.tables.guessing.layouts import guess_catalogue
from expt.formats.tables.mapping import BlockMap
from expt.formats.tables.previews import on_one_line, preview
from expt.formats.tables.reader import KINDS, guessed_book
from expt.formats.tables.sheets import Sheet
from expt.formats.tables.table import Table
from expt.formats.tables.written import block_lines, commented, in_brackets, scalar, table_lines
from expt.networks.area import Area
from expt.networks.assembly import assemble
from expt.networks.elements import Elements
from expt.networks.points import Points
from expt.networks.reading import Reading, ReadOptions

MAX_SHEETS_SHOWN = 40
MAX_ERRORS_SHOWN = 8
WIDTH = 118
OPEN_KEYS = {
    "kv": "the voltage between phases, in kV",
    "source": "the bus that feeds the network",
    "base_mva": "the base of figures in per unit",
    "power_factor": "of loads that have no kvar",
    "crs": "the coordinate system, such as EPSG:25832",
}
TEMPLATES: dict[type, dict[str, str]] = {
    Elements: {
        "lines": "{sheet: Branches, rows: [2, 33], columns: {from_bus: A, to_bus: B, r_ohm: C, x_ohm: D}}",
        "loads": "{sheet: Buses, rows: [2, 34], columns: {bus: A, p_kw: B, q_kvar: C}}",
    },
    Area: {"loads": "{sheet: Loads, rows: [2, 40], columns: {load: A, x_km: B, y_km: C, p_mw: D}}"},
    Points: {"points": "{sheet: Places, rows: [2, 40], columns: {point: A, latitude: B, longitude: C, p_kw: D}}"},
}
KIND_OF_COST = {"siting": Area, "pmedian": Points}
FORMS = """\
A column's name gives its unit: r_ohm, r_pu, r_ohm_per_km with length_km, p_kw, p_mw, s_kva, max_current_a, closed.
Its place is a letter or a number, or: B2:H2 (cells)   "Q!B2:H2" (of another sheet)   {sheet: Q, column: B}
  [C, D, E] (added up)   {column: A, part: 2} (the 2 of "1-2")   {value: 0.9} (in every row)   {count_from: 1}
  {sheet: Types, lookup: C, in: A, column: B} (from the row of Types whose A holds this row's C)
A table may also have: skip: [12]   where: {C: 18}   values: {closed: {tie: false}}   scale: {p_kw: 1000}
Other tables are ties, routes, buses, generators, capacitors, transformers and conductors: see docs/mapping.md."""


@dataclass
class Findings:
    """What was made of a file."""

    kind: type = Elements
    tables: list[str] = field(default_factory=list)  # as lines of YAML
    names: list[str] = field(default_factory=list)  # of those tables
    unclear: list[Sheet] = field(default_factory=list)  # that are not read, or not wholly or surely
    errors: list[Message] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    text: str = ""  # the file's titles and notes
    takes_mapping: bool = True


def _comment(text: str, indent: str = "") -> list[str]:
    lines = textwrap.wrap(on_one_line(text), WIDTH - len(indent), subsequent_indent="  " if indent else "")
    return [f"# {indent}{line}" for line in lines]


def _errors_of(read: Any, *arguments: Any) -> list[Message]:
    try:
        read(*arguments)
    except InputError as error:
        return error.errors
    return []


def _lacks_a_key(error: Message) -> bool:
    """Whether it is mended by a key such as kv, and so says nothing against the tables."""
    keys = [error.key, *(each.partition("=")[0] for each in error.overrides)]
    return any(key.removeprefix("network.") in OPEN_KEYS for key in keys)


def _as_advised(table: Table) -> tuple[list[BlockMap], dict[str, str]]:
    """The table's mapping with the columns that advice has taken for ours, and a remark on each that is unsure."""
    ours = {column.key for column in table.schema.columns}
    for key in ("p", "q", "r", "x") if "r" in ours else ("p", "q"):  # x is otherwise a coordinate
        if key in ours and table.resembles(key):
            table.require(key)
    first, *rest = table.block.maps
    assert first.guess
    remarks = dict.fromkeys(table.advised, "check the unit, which is a guess")
    for name, (origin,) in first.columns.items():
        if origin.doubt:
            remarks[name] = f"check: {origin.doubt.what.partition(';')[0]}"
    others = [each for each in first.guess.others if each not in table.advised.values()]
    columns = first.columns | {name: (origin,) for name, origin in table.advised.items()}
    return [replace(first, columns=columns, guess=replace(first.guess, others=others)), *rest], remarks


def _add_tables(found: Findings, book: Book) -> list[Sheet]:
    """Returns the sheets that are surely read."""
    has_errors = not all(map(_lacks_a_key, found.errors))
    sure = []
    for name, table in book.tables.items():
        blocks, remarks = _as_advised(table)
        is_by_chance = name == "lines" and sum(map(table.resembles, ("from_bus", "to_bus", "r", "x", "length"))) < 2
        if is_by_chance or not (blocks[0].columns and len(table)):
            continue
        comment = ""
        if any(error.key == f"network.header.{name}" for error in found.errors):
            comment = "no header is recognised, so check each column and its unit: they are a guess from its figures"
        elif any(error.what.endswith(f"could each be the {name}") for error in found.errors):
            comment = "check: it is the first of several that could be these"
        lines = [block_lines(block, sheet, remarks) for block, sheet in zip(blocks, table.block.sheets, strict=True)]
        found.tables += table_lines(name, lines, comment)
        found.names.append(name)
        if not has_errors:
            sure += [term.sheets[0] for each in table.block.fields.values() for term in each.terms]
    return sure


def _kind_of_tables(given: Input, options: ReadOptions) -> type:
    """A grid, unless the tables are of places."""
    if holds_a_grid(given, options):
        return Elements
    for kind in (Area, Points):
        if not _errors_of(read_input, given, kind, Reading("", options)):
            return kind
    with suppress(InputError):
        loads = guessed_book(Area, given.sheets, Reading("", options)).tables.get("loads")
        if loads and (loads.has("latitude") or (loads.resembles("x") and loads.resembles("y"))):
            return Area
    return Elements


def _of_tables(given: Input, options: ReadOptions, sheets: list[Sheet], kind: type | None) -> Findings:
    found = Findings(kind or Elements, unclear=sheets, text="\n".join(sheet.prose for sheet in sheets))
    reading = Reading("", options)
    try:
        found.kind = kind or _kind_of_tables(given, options)
        book = guessed_book(found.kind, given.sheets, reading)
    except InputError as error:
        found.errors = error.errors
        return found
    found.remarks = [str(each) for each in reading.notes + reading.warnings]
    found.errors = list(dict.fromkeys(book.errors + _errors_of(KINDS[found.kind].read, book) + reading.errors))
    sure = _add_tables(found, book)
    if catalogue := named_as_catalogue(given.sheets):
        own = Reading("", ReadOptions())
        sure += _add_tables(found, Book(guess_catalogue(Finder(catalogue, own)), TYPES, among(catalogue), own))
    read = {(sheet.file, sheet.label) for sheet in sure} - {(each.file, each.label) for each in book.layout.unread}
    found.unclear = [sheet for sheet in sheets if (sheet.file, sheet.label) not in read]
    return found


def _of_map(given: Input, options: ReadOptions, wanted: type | None) -> Findings:
    kind: type = wanted or (Elements if holds_a_grid(given, options) else Area)
    if not wanted and kind is Area and _errors_of(read_input, given, Area, Reading("", options)):
        is_of_points = not _errors_of(read_input, given, Points, Reading("", options))
        kind = Points if is_of_points else Area
    found = Findings(kind, errors=_errors_of(read_input, given, kind, Reading("", options)))
    # The attributes are the same in any coordinate system.
    reading = Reading("", options.model_copy(update={"columns": options.columns | {"x_m": "x"}}))
    with suppress(InputError):
        attributes = Files(given, reading).attributes
        if (
            not wanted
            and kind is not Elements
            and found.errors
            and any(each.shape == "LineString" for each in attributes.map.features)
        ):
            found = Findings(errors=_errors_of(read_input, given, Elements, Reading("", options)))
        by_name = {sheet.name: sheet for sheet in attributes.sheets}
        for name, blocks in attributes.guessed(found.kind, Reading("", options)).items():
            found.tables += table_lines(name, [block_lines(each, by_name[each.sheet], {}) for each in blocks], "")
            found.names.append(name)
        found.unclear = [] if all(map(_lacks_a_key, found.errors)) else attributes.sheets
    return found


def _findings(given: Input, options: ReadOptions, wanted: type | None) -> Findings:
    if is_gis(given):
        return _of_map(given, options, wanted)
    sheets = []
    with suppress(InputError):
        sheets = [each for each in Files(given, Reading("", options)).lookup("", "") if each.last_row is not None]
    known = format_of(given)
    if known is None:
        return _of_tables(given, options, sheets, wanted)
    kind = Elements if Elements in known.readers else next(iter(known.readers))
    errors = _errors_of(read_input, given, kind, Reading("", options))
    if all(error.overrides for error in errors):
        return Findings(
            kind, errors=errors, remarks=[f"It is {known.name}, and needs no mapping."], takes_mapping=False
        )
    text = "\n".join(sheet.prose for sheet in sheets)
    return Findings(kind, unclear=sheets, errors=errors, text=text, takes_mapping=bool(sheets))


def _key_lines(found: Findings, typed: dict[str, Any]) -> list[str]:
    """The keys that were typed, and those that the file leaves open. A value is filled in only from the file."""
    lines = [f"{key}: {in_brackets(value)}" for key, value in typed.items()]
    offered = dict(each.removeprefix("network.").split("=", 1) for each in overrides_in(found.errors))
    lacking = {*offered, *(error.key.removeprefix("network.") for error in found.errors)}
    is_open = found.kind is Elements and found.takes_mapping and not _has_loads_and_lines(found)
    for key, meaning in OPEN_KEYS.items():
        mentioned = stated(found.text, key) if key in ("kv", "base_mva", "power_factor") else []
        may_be_needed = is_open and (key in ("kv", "source") or (key == "base_mva" and mentioned))
        if key in typed or not (key in lacking or may_be_needed):
            continue
        if len(mentioned) == 1:
            lines.append(commented(f"{key}: {mentioned[0]:g}", f"check: {meaning}, as the file mentions it"))
        elif key in ("source", "crs") and key in offered:
            lines.append(commented(f"{key}: {scalar(offered[key])}", f"check: a guess at {meaning}"))
        else:
            values = f"; the file mentions {', '.join(f'{each:g}' for each in mentioned[:6])}" if mentioned else ""
            lines.append(commented(f"{key}: null", f"fill in: {meaning}{values}"))
    return lines


def _has_loads_and_lines(found: Findings) -> bool:
    """Whether reading came far enough to find which keys it lacks."""
    return "lines" in found.names and (not found.errors or any(error.overrides for error in found.errors))


def _has_table(found: Findings, name: str) -> bool:
    if found.kind is Elements and name == "loads":  # which may stand with the buses or the lines
        return any(" p_" in line or " s_" in line for line in found.tables)
    return name in found.names


def _tried(text: str, file: File, found: Findings) -> list[str]:
    """What a run would say to the YAML as it is printed."""
    keys = {key: value for key, value in yaml.safe_load(text).items() if key != "path" and value is not None}
    reading = Reading("", ReadOptions.model_validate(keys))
    try:
        network = read_mapped(Input(file.location, file.encoding), found.kind, reading)
        if found.kind is not Elements:
            return []
        reading.is_for_reliability = not network.has_impedances
        assemble(network, reading)
    except InputError as error:
        return _listing("As it stands, a run would say:", error.errors)
    loads = network["loads"]
    counts = f"{counted(len(network['buses']), 'bus')}, {counted(len(network['lines']), 'line')}"
    load = f"{(loads['p_kw'] * loads['scaling']).sum():,.1f} kW of load"
    if not loads["p_kw"].any() and loads["average_kw"].any():
        load = f"{loads['average_kw'].sum():,.1f} kW of average load"
    doubts = [error for error in found.errors if not (error.key or error.overrides)]
    return [
        *_comment(f"As it stands, it gives {counts} and {load}."),
        *_listing("Without this mapping the file is refused, so check that none of this matters:", doubts),
    ]


def _listing(lead: str, errors: list[Message]) -> list[str]:
    if not errors:
        return []
    lines = [line for error in errors[:MAX_ERRORS_SHOWN] for line in _comment(str(error), "  ")]
    if len(errors) > MAX_ERRORS_SHOWN:
        lines += _comment(f"and {len(errors) - MAX_ERRORS_SHOWN:,} more", "  ")
    return _comment(lead) + lines


def _previews(sheets: list[Sheet]) -> list[str]:
    if not sheets:
        return []
    lines = ["", "# Not recognised, or not wholly:"]
    largest = sorted(sheets, key=lambda sheet: sheet.last_column == 1)[:MAX_SHEETS_SHOWN]
    for sheet in sheets:
        shown = preview(sheet)
        if any(sheet is each for each in largest) and len(shown) > 1:
            lines += ["#", *(f"# {line}" for line in shown)]
        else:
            lines.append(f"# {shown[0]}")
    return lines


def describe(file: File, path: str, cost: str = "") -> str:
    """`path` is the file's, as it is to be printed. Without a cost, the kind of network is found from the file."""
    given = Input(file.location, file.encoding)
    try:
        found = _findings(given, file, KIND_OF_COST.get(cost, Elements) if cost else None)
    except InputError as error:
        found = Findings(errors=error.errors, takes_mapping=False)
    typed = {key: value for key, value in file.model_dump(exclude_defaults=True).items() if key != "path"}
    if found.tables:  # which say the same
        typed.pop("header", None)
        typed["columns"] = {
            key: name for key, name in file.columns.items() if is_gis(given) and key[:2] in ("x_", "y_")
        }
    lines = [
        "# Save this as feeder.yaml, check it and mend it, and then run: expt network=feeder.yaml"
        + (f" cost={cost}" if cost else ""),
        f"path: {scalar(path)}",
        *_key_lines(found, {key: value for key, value in typed.items() if value != {}}),
        "tables:",
        *found.tables,
    ]
    verdict = _tried("\n".join(lines), file, found) if found.tables else []
    if found.takes_mapping:
        templates = TEMPLATES[found.kind].items()
        lines += [f"  # {name}: {template}" for name, template in templates if not _has_table(found, name)]
    if not found.tables:
        verdict = _listing("Without a mapping, a run would say:", found.errors)
    lines += ["", *(line for remark in found.remarks for line in _comment(remark)), *verdict]
    lines += _previews(found.unclear)
    if found.unclear:
        lines += ["", *(f"# {line}" for line in FORMS.splitlines())]
    return "\n".join(lines).rstrip() + "\n"
