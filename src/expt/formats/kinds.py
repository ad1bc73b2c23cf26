"""A file's default cost, by whether it is an electrical network or loads on a map, and whether it has impedances."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from pydantic import ValidationError

from expt.errors import InputError, Misfit
from expt.formats.interface import Input
from expt.formats.registry import format_of, keep_open, read_input
from expt.formats.sources import File
from expt.formats.tables.grid_vocabulary import BUS_LOADS, CONDUCTORS, LINES
from expt.formats.tables.guessing.finder import Finder
from expt.formats.tables.guessing.headerless import offer_headers
from expt.formats.tables.guessing.regions import is_named, is_worded
from expt.formats.tables.headers import match
from expt.formats.tables.reader import read_tables
from expt.formats.tables.reliability_vocabulary import TELLING
from expt.formats.tables.sheets import Sheet
from expt.networks.area import Area
from expt.networks.elements import Elements
from expt.networks.reading import Reading, ReadOptions

CHECK = "check"
RELIABILITY = "reliability"


def _has_lines(sheets: list[Sheet], options: ReadOptions) -> bool:
    """Whether some table is one of lines, by its name, its header or, where it has none, its figures."""
    finder = Finder(sheets, Reading("", options))
    for sheet in finder.regions:
        found = finder.columns(sheet, LINES)
        if is_named(sheet, LINES) or (is_worded(sheet, LINES) and not is_worded(sheet, BUS_LOADS)):
            return True
        if set(LINES.marks) <= found or {"r", "x"} <= found:
            return True
    offer_headers(finder)
    return any(error.key == "network.header.lines" for error in finder.reading.errors)


def _error(read: Callable[[Reading], object], options: ReadOptions) -> InputError | None:
    try:
        read(Reading("", options))
    except InputError as error:
        return error
    return None


def _is_told(options: ReadOptions) -> bool:
    return "lines" in options.header or bool(options.kv or options.source)


def _maps_a_grid(options: ReadOptions) -> bool:
    """Whether the user's mapping has lines, or else says nothing that only siting reads."""
    return "points" not in options.tables and (
        "lines" in options.tables or bool(options.kv or options.source) or "loads" not in options.tables
    )


def tables_are_electrical(sheets: list[Sheet], options: ReadOptions) -> bool:
    if options.tables:
        return _maps_a_grid(options)
    with suppress(InputError):
        if _is_told(options) or _has_lines(sheets, options):
            return _error(lambda reading: read_tables(Area, sheets, reading), options) is not None
    return False


def _columns_of_lines(sheets: list[Sheet], options: ReadOptions) -> set[str]:
    """Our keys for the columns of any table that may be one of lines. A table of conductors counts as "r"."""
    if options.tables:
        blocks = options.tables.get("lines")
        mapped = [
            each.get("columns") for each in (blocks if isinstance(blocks, list) else [blocks]) if isinstance(each, dict)
        ]
        names = [name for columns in mapped if isinstance(columns, dict) for name in columns]
        return set(match(names, LINES, {})) | ({"r"} if "conductors" in options.tables else set())
    if "lines" in options.header:
        return set(match(options.header["lines"], LINES, {}))
    finder = Finder(sheets, Reading("", options))
    found = {"r" for region in finder.regions if is_named(region, CONDUCTORS)}
    for region in finder.regions:
        columns = finder.columns(region, LINES)
        if is_named(region, LINES) or set(LINES.marks) <= columns:
            found |= columns
    return found


def cost_of_tables(sheets: list[Sheet], options: ReadOptions) -> str:
    """The default cost of an electrical network's tables."""
    with suppress(InputError):
        columns = _columns_of_lines(sheets, options)
        if columns & TELLING and not columns & {"r", "x"}:
            return RELIABILITY
    return CHECK


def holds_a_grid(given: Input, options: ReadOptions) -> bool:
    if options.tables:
        return _maps_a_grid(options)
    if found := format_of(given):
        if Elements not in found.readers or Area not in found.readers:
            return Elements in found.readers
        refusal = found.readers[Elements] is found.readers[Area]
        has_lines = not refusal and not isinstance(_error(partial(read_input, given, Elements), options), Misfit)
        if has_lines and (options.kv or options.source):
            return True
    else:
        has_lines = _is_told(options) or _has_lines(given.sheets, options)
    return has_lines and _error(partial(read_input, given, Area), options) is not None


def _cost_of_file(given: Input, options: ReadOptions) -> str:
    with suppress(InputError):
        return cost_of_tables(given.sheets, options)
    return CHECK


def electrical_cost(network: dict[str, Any]) -> str:
    """The default cost of the file of these `network` keys, sound or not, if it is electrical and does not suit siting.

    Errors in the keys and in the file are left for the run to name.
    """
    keys = {key: value for key, value in network.items() if key in File.model_fields}
    try:
        file = File.model_validate(keys)
    except ValidationError as error:
        wrong = {each["loc"][0] for each in error.errors()}
        return "" if "path" in wrong else electrical_cost({key: keys[key] for key in keys.keys() - wrong})
    given = Input(file.location, file.encoding)
    with suppress(InputError, OSError):
        keep_open(given)
        if not holds_a_grid(given, file):
            return ""
        if file.tables:
            return cost_of_tables([], file)
        return CHECK if format_of(given) else _cost_of_file(given, file)
    return ""


def is_electrical(network: dict[str, Any]) -> bool:
    """As `electrical_cost`, for programs that only ask whether there is one."""
    return bool(electrical_cost(network))
