"""Which reader a file needs, found from its content."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from expt.networks.area import Area
from expt.networks.reading import Reading
from expt.networks.tables.area import read_area
from expt.networks.tables.book import Book
from expt.networks.tables.sheets import read_sheets

TABLE_READERS: dict[type, Callable[[Book], Any]] = {Area: read_area}


def read_file(path: Path, kind: type, reading: Reading) -> Any:
    return TABLE_READERS[kind](Book(read_sheets(path, reading.options.encoding), reading))
