"""Which reader a file needs, found from its content."""

import pkgutil
from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from expt.errors import InputError, Message, Misfit
from expt.formats import readers
from expt.formats.interface import Format, Input
from expt.formats.tables.area import read_area
from expt.formats.tables.book import Book
from expt.formats.tables.grid import read_grid
from expt.formats.tables.points import read_points
from expt.formats.text import parse_json
from expt.networks.area import Area
from expt.networks.assembly import assemble
from expt.networks.elements import Elements
from expt.networks.grid import Grid
from expt.networks.points import Points
from expt.networks.reading import Reading

NEEDS = {Area: "loads on a map", Elements: "an electrical network", Points: "demand points"}
TABLE_READERS: dict[type, Callable[[Book], Any]] = {Area: read_area, Elements: read_grid, Points: read_points}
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
    if kind is Grid:
        return assemble(read_file(path, Elements, reading), reading)
    given = Input(path, reading.options.encoding)
    return read_input(_open.pop(_state(given), given) if _open else given, kind, reading)


def read_input(given: Input, kind: type, reading: Reading) -> Any:
    if found := format_of(given):
        if kind not in found.readers:
            raise Misfit(reading.subject, [Message(f"it is {found.name}, and this cost needs {NEEDS[kind]}")])
        return found.readers[kind](given, reading)
    if given.text.lstrip().startswith("{"):
        parse_json(given.text, reading.subject)
        raise InputError(
            reading.subject, [Message("it is JSON, but in none of the formats in docs/formats.md", "give one")]
        )
    return TABLE_READERS[kind](Book(given.sheets, reading))
