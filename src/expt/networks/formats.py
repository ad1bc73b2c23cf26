"""Which reader a file needs, found from its content."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from expt.errors import Misfit
from expt.networks.area import Area
from expt.networks.benchmarks import is_benchmark, read_benchmark
from expt.networks.grid import Grid
from expt.networks.lapsee import is_lapsee, read_lapsee
from expt.networks.matpower import is_matpower, read_matpower
from expt.networks.points import Points
from expt.networks.reading import Reading
from expt.networks.tables.area import read_area
from expt.networks.tables.book import Book
from expt.networks.tables.grid import read_grid
from expt.networks.tables.points import read_points
from expt.networks.tables.sheets import is_workbook, read_sheets
from expt.networks.text import decode, read_bytes

NEEDS = {Area: "loads on a map", Grid: "an electrical network", Points: "demand points"}
TABLE_READERS: dict[type, Callable[[Book], Any]] = {Area: read_area, Grid: read_grid, Points: read_points}


class Format(NamedTuple):
    name: str
    recognises: Callable[[str], bool]
    readers: dict[type, Callable[[str, Reading], Any]]


FORMATS = [
    Format("a MATPOWER case", is_matpower, {Grid: read_matpower}),
    Format("a LaPSEE feeder", is_lapsee, {Grid: read_lapsee}),
    Format("a p-median benchmark", is_benchmark, {Points: read_benchmark}),
]


def read_file(path: Path, kind: type, reading: Reading) -> Any:
    """The network of that kind in the file. What is in none of the FORMATS is taken for tables."""
    if not path.is_dir() and not is_workbook(data := read_bytes(path)):
        text = decode(data, reading.subject, reading.options.encoding)
        if found := next((each for each in FORMATS if each.recognises(text)), None):
            if kind not in found.readers:
                raise Misfit(reading.subject, [f"it is {found.name}, and this cost needs {NEEDS[kind]}"])
            return found.readers[kind](text, reading)
    return TABLE_READERS[kind](Book(read_sheets(path, reading.options.encoding), reading))
