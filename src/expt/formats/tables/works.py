"""A bill of works, as a run writes it in works.csv and a planner may have edited it."""

import math
from pathlib import Path
from typing import NamedTuple

from expt.formats.tables import lone
from expt.formats.tables.vocabulary import Column, Schema, figures, names
from expt.formats.text import unescaped
from expt.networks.reading import Reading

WORKS = Schema(
    "works",
    names("works theworks committed"),
    (
        Column("branch", names("branch line transformer id")),
        Column("measure", names("measure action")),
        Column("from_bus", names("frombus")),
        Column("to_bus", names("tobus")),
        Column("type", names("type cable unit")),
        figures("count", names("count number")),
        figures("price", names("price")),
    ),
    marks=("measure",),
)


class Listed(NamedTuple):
    """A row. What it leaves empty is "" or nan."""

    measure: str
    branch: str
    ends: frozenset[str]
    type: str
    number: int
    price: float
    where: str


def read_works(path: Path, outer: Reading) -> list[Listed]:
    reading = lone.reading_beside(outer, str(path))
    book, table = lone.opened(lone.sheet_of(path, WORKS, reading), WORKS, reading)
    if not (table.require("measure") and table.require("branch")):
        book.stop()
    texts = [list(map(unescaped, table.texts(key))) for key in ("measure", "branch", "from_bus", "to_bus", "type")]
    counts = table.numbers("count", "whole", 1).tolist()
    prices = table.numbers("price", blank=math.nan).tolist()
    book.stop()
    rows = zip(*texts, counts, prices, table.places(), strict=True)
    return [
        Listed(
            " ".join(measure.lower().split()), branch, frozenset({first, second} - {""}), kind, int(count), price, place
        )
        for measure, branch, first, second, kind, count, price, place in rows
    ]
