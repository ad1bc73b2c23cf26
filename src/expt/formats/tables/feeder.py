"""A feeder in one table, where each row has a line and the load at its end away from the source."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from expt.errors import listed
from expt.formats.tables.branches import is_closed
from expt.formats.tables.numbers import readings
from expt.formats.tables.table import Table
from expt.networks.disjoint import DisjointSet


def _depths(steps: Iterable[tuple[str, str]], sources: list[str]) -> dict[str, int]:
    onward = defaultdict(list)
    depth = dict.fromkeys(sources, 0)
    queue = list(sources)
    for start, end in steps:
        onward[start].append(end)
    for bus in queue:
        for end in onward[bus]:
            if end not in depth:
                depth[end] = depth[bus] + 1
                queue.append(end)
    return depth


def far_ends(table: Table, starts: list[str], ends: list[str], sources: list[str]) -> list[str]:
    """The bus of each row's load."""
    keys = ("p", "q", "s", "generation", "capacitor", "average")
    cells = zip(*map(table.texts, keys), strict=True)
    loaded = [row for row, own in enumerate(cells) if any(any(readings(cell).values()) for cell in own)]
    typed = _depths(zip(starts, ends, strict=True), sources)
    closed = is_closed(table)
    homes = {ends[row] for row in loaded} - set(sources)
    # Rows that all lead outwards, each to a bus of its own, are right as typed however the switches stand today.
    if not sources or (len(homes) == len(loaded) and all(starts[row] in typed for row in loaded)):
        return ends
    # The feeder is made of closed rows, first those with a load, and the ties are what is left over.
    joined = DisjointSet()
    tree = []
    is_loaded = set(loaded)
    for source in sources:
        joined.merge(sources[0], source)
    for row in sorted(range(len(table)), key=lambda row: (not closed[row], row not in is_loaded)):
        if joined.merge(starts[row], ends[row]):
            tree.append(row)
    depth = _depths([pair for row in tree for pair in ((starts[row], ends[row]), (ends[row], starts[row]))], sources)
    turned = {row for row in tree if depth.get(starts[row], 0) > depth.get(ends[row], 0)}
    numbers = np.array([place.rpartition(" ")[2] for place in table.places()])
    for rows, text in (
        (turned & is_loaded, "run towards the source, so their load is put at from_bus, the far end"),
        (is_loaded - set(tree), "are open or close a loop, so their load is put at to_bus"),
    ):
        if rows:
            table.reading.warnings.append(f"{table.place}: these rows {text}: {listed(numbers[sorted(rows)])}")
    return [starts[row] if row in turned else ends[row] for row in range(len(table))]


def likely_source(starts: list[str], ends: list[str], loaded: set[str]) -> str:
    """The first bus that lines only leave, and for choice one without a load."""
    reached = set(ends)
    return min(dict.fromkeys(filter(None, starts)), key=lambda bus: (bus in reached, bus in loaded), default="1")
