"""Which reader a file needs, found from its content."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from expt.errors import InputError, Misfit
from expt.networks.area import Area
from expt.networks.benchmarks import is_benchmark, read_benchmark
from expt.networks.geojson import geojson_sheets, is_geojson
from expt.networks.grid import Grid
from expt.networks.lapsee import is_lapsee, read_lapsee
from expt.networks.matpower import is_matpower, read_matpower
from expt.networks.pandapower import is_pandapower, read_pandapower
from expt.networks.points import Points
from expt.networks.reading import Reading
from expt.networks.tables.area import read_area
from expt.networks.tables.book import Book
from expt.networks.tables.grid import read_grid
from expt.networks.tables.points import read_points
from expt.networks.tables.sheets import is_workbook, read_sheets
from expt.networks.text import decode, parse_json, read_bytes

Reader = Callable[[str, Reading], Any]
NEEDS = {Area: "loads on a map", Grid: "an electrical network", Points: "demand points"}
TABLE_READERS: dict[type, Callable[[Book], Any]] = {Area: read_area, Grid: read_grid, Points: read_points}


class Format(NamedTuple):
    name: str
    recognises: Callable[[str], bool]
    readers: dict[type, Reader]


def _from_geojson(kind: type) -> Reader:
    return lambda text, reading: TABLE_READERS[kind](Book(geojson_sheets(text, reading), reading))


FORMATS = [
    Format("a pandapower network", is_pandapower, {Grid: read_pandapower}),
    Format(
        "GeoJSON, of which only points are read", is_geojson, {kind: _from_geojson(kind) for kind in (Area, Points)}
    ),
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
        if text.lstrip().startswith("{"):
            parse_json(text, reading.subject)
            raise InputError(
                reading.subject,
                ["it is JSON, but no pandapower network or GeoJSON FeatureCollection; give one of those"],
            )
    return TABLE_READERS[kind](Book(read_sheets(path, reading.options.encoding), reading))
