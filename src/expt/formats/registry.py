"""Which reader a file needs, found from its content."""

import pkgutil
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

from expt.errors import InputError, Message, Misfit
from expt.formats import readers
from expt.formats.interface import Format, Input
from expt.formats.mapped import read_mapped
from expt.formats.profiles.files import profiles_in
from expt.formats.profiles.grid import with_profiles
from expt.formats.profiles.mapped import mapped_tables
from expt.formats.profiles.table import Opener
from expt.formats.tables.reader import read_tables
from expt.formats.text import parse_json
from expt.networks.area import Area
from expt.networks.assembly import assemble
from expt.networks.elements import Elements
from expt.networks.grid import Grid
from expt.networks.points import Points
from expt.networks.reading import Reading

NEEDS = {Area: "loads on a map", Elements: "an electrical network", Points: "demand points"}
_open: dict[tuple[object, ...], Input] = {}


@cache
def known_formats() -> list[Format]:
    modules = [import_module(f"expt.formats.readers.{each.name}") for each in pkgutil.iter_modules(readers.__path__)]
    return sorted((each.FORMAT for each in modules if hasattr(each, "FORMAT")), key=lambda each: each.by_guess)


def format_of(given: Input) -> Format | None:
    return next((each for each in known_formats() if each.recognises(given)), None)


def _state(given: Input) -> tuple[object, ...]:
    """What would differ if the file had been changed."""
    files = [(file, file.stat()) for file in [given.path, *given.files.values()] if file.exists()]
    return given.encoding, *((file, stat.st_mtime_ns, stat.st_size) for file, stat in files)


def keep_open(given: Input) -> None:
    """Hand what has been parsed of a file to its next reading, so that a large one is not parsed twice."""
    _open.clear()
    _open[_state(given)] = given


def read_file(path: Path, kind: type, reading: Reading) -> Any:
    """The network of that kind in the file. What is in no known format is taken for tables."""
    given = Input(path, reading.options.encoding)
    given = _open.pop(_state(given), given) if _open else given
    if reading.profiles and reading.profiles.path and reading.profiles.path.resolve().parent == path.resolve():
        given = Input(path, reading.options.encoding, reading.profiles.path)
    try:
        if kind is not Grid:
            return read_input(given, kind, reading)
        elements = read_input(given, Elements, reading)
        grid = assemble(elements, reading)
    except InputError as error:
        if reading.options.tables or _has_tables(given):
            error.described = str(path)
        raise
    return with_profiles(grid, elements, _own_profiles(given, reading), reading)


def _own_profiles(given: Input, reading: Reading) -> Opener | None:
    if "profiles" in reading.options.tables:
        return partial(mapped_tables, given.path, reading)
    found = None if reading.options.tables else format_of(given)
    own = found.profiles(given, reading) if found and found.profiles else None
    return own or profiles_in(given.path, reading)


def _has_tables(given: Input) -> bool:
    """Whether a mapping could read it."""
    with suppress(InputError):
        found = format_of(given)
        if found:
            return found.takes_mapping
        return bool(given.path.is_dir() or given.sheets) and not _is_json(given)
    return given.path.is_dir()


def _is_json(given: Input) -> bool:
    return given.text.lstrip().startswith("{")


def read_input(given: Input, kind: type, reading: Reading) -> Any:
    if reading.options.tables:
        return read_mapped(given, kind, reading)
    if found := format_of(given):
        if kind not in found.readers:
            raise Misfit(reading.subject, [Message(f"it is {found.name}, and this cost needs {NEEDS[kind]}")])
        return found.readers[kind](given, reading)
    if _is_json(given):
        parse_json(given.text, reading.subject)
        raise InputError(
            reading.subject, [Message("it is JSON, but in none of the formats in docs/formats.md", "give one")]
        )
    return read_tables(kind, given.sheets, reading)
