"""Which bus feeds which, and what keeps a set of lines from being radial."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from expt.errors import Message, listed
from expt.networks.grid import LINE, Grid
from expt.networks.trees import breadth_first, spanning

MAX_LOOPS_NAMED = 50
SHORTED = -1  # the lead of a branch whose ends are joined by couplers anyway


class Forest(NamedTuple):
    """The trees by which the sources feed the buses."""

    order: Int[np.ndarray, " fed"]  # the fed buses, each after its parent
    parent: Int[np.ndarray, " buses"]  # -1 at a source and at an unfed bus
    line: Int[np.ndarray, " buses"]  # the line from the parent
    source: Int[np.ndarray, " buses"]  # the source's bus; -1 if unfed
    spare: list[int]  # closed lines between fed buses that the forest does not need: each closes a loop


def graph(ends: Int[np.ndarray, "edges 2"], count: int, weights: np.ndarray | None = None) -> Any:
    """The edges as SciPy's graph routines take them, some only with 32-bit indices. Parallel edges add up."""
    weights = np.ones(len(ends)) if weights is None else weights
    return csr_array((weights, tuple(ends.T.astype(np.int32))), (count, count))


def components(count: int, ends: Int[np.ndarray, "pairs 2"]) -> Int[np.ndarray, " count"]:
    """A number for each bus, shared by those that these pairs join."""
    if not len(ends):
        return np.arange(count)
    return connected_components(graph(ends, count), directed=False)[1]


def busbars(
    grid: Grid, closed: Bool[np.ndarray, " lines"]
) -> tuple[Int[np.ndarray, " buses"], Bool[np.ndarray, " lines"]]:
    """The buses merged by closed couplers, and those couplers: the branches with no impedance."""
    lines = grid.lines
    couplers = closed & (lines.impedance_pu == 0) & (lines.ratio == 1)
    return components(len(grid.buses), lines.ends[couplers]), couplers


def leads(grid: Grid, closed: Bool[np.ndarray, " lines"]) -> Int[np.ndarray, " lines"]:
    """For each closed branch, the first of those in parallel with it, or SHORTED. Any other is its own."""
    ends = grid.lines.ends
    lead = np.arange(len(closed))
    busbar, couplers = busbars(grid, closed)
    others = np.flatnonzero(closed & ~couplers)
    low, high = np.sort(busbar[ends[others]], axis=1).astype(np.int64).T
    _, first, pair = np.unique(low * len(busbar) + high, return_index=True, return_inverse=True)
    lead[others] = np.where(low == high, SHORTED, others[first][pair])
    if couplers.sum() > len(busbar) - busbar.max() - 1:
        lead[couplers & ~spanning(ends, np.flatnonzero(couplers))] = SHORTED
    return lead


def grow(grid: Grid, closed: Bool[np.ndarray, " lines"], sources: Iterable[int], islands: bool = False) -> Forest:
    """The forest of these lines, from all sources at once. With `islands`, a part with no source gets a root too.

    Of branches in parallel only the first is taken, and they make no loop; nor does a ring of couplers.
    """
    closed = closed & (leads(grid, closed) == np.arange(len(closed)))
    ends = grid.lines.ends
    count = len(grid.buses)
    roots = list(dict.fromkeys(map(int, sources)))
    if islands:
        part = components(count, ends[closed])
        first_buses = np.unique(part, return_index=True)[1]
        roots += sorted(first_buses[~np.isin(part[first_buses], part[roots])].tolist())
    order, parent, arc = breadth_first(ends, np.flatnonzero(np.repeat(closed, 2)), count, roots)
    source = np.full(count, -1)
    source[order] = np.where(parent[order] < 0, order, parent[order])
    while True:  # each bus points twice as far up in each round, until all point at their source
        further = np.where(source < 0, -1, source[source])
        if np.array_equal(further, source):
            break
        source = further
    line = arc // 2
    is_spare = closed & (source[ends[:, 0]] >= 0)
    is_spare[line[line >= 0]] = False
    return Forest(order, parent, line, source, np.flatnonzero(is_spare).tolist())


def feeders(grid: Grid, forest: Forest) -> Int[np.ndarray, " buses"]:
    """For each bus, the place in the forest's order of the first bus of its feeder. A busbar is a feeder by itself."""
    lines = grid.lines
    feeder = np.zeros(len(grid.buses), int)
    is_busbar = forest.parent < 0
    for place, bus in enumerate(forest.order.tolist()):
        parent = forest.parent[bus]
        line = forest.line[bus]
        if parent >= 0 and lines.kind[line] != LINE:
            is_busbar[bus] = is_busbar[parent] or lines.impedance_pu[line] != 0
        feeder[bus] = place if is_busbar[bus] or is_busbar[parent] else feeder[parent]
    return feeder


def path(forest: Forest, *buses: int) -> set[int]:
    """The lines between two buses, by way of their sources if these differ."""
    lines: set[int] = set()
    for bus in buses:
        while forest.parent[bus] >= 0:
            lines ^= {int(forest.line[bus])}
            bus = forest.parent[bus]
    return lines


def on_the_way(forest: Forest, buses: Iterable[int]) -> list[int]:
    """The lines that lie between any of these buses and its source."""
    passed: set[int] = set()
    for bus in buses:
        while forest.parent[bus] >= 0 and bus not in passed:
            passed.add(bus)
            bus = forest.parent[bus]
    return forest.line[list(passed)].tolist()


class Subtrees(NamedTuple):
    """The fed buses in an order in which each is followed by all that it feeds."""

    order: Int[np.ndarray, " fed"]
    start: Int[np.ndarray, " buses"]  # each bus's place in it; -1 if unfed
    end: Int[np.ndarray, " buses"]  # the place after the last that it feeds

    def of(self, bus: int) -> Int[np.ndarray, " below"]:
        """The bus, and all that it feeds."""
        return self.order[self.start[bus] : self.end[bus]]

    def are_cut(self, bus: int, ends: Int[np.ndarray, "pairs 2"]) -> Bool[np.ndarray, " pairs"]:
        """Whether exactly one of each pair is among those."""
        place = self.start[ends]
        is_below = (self.start[bus] <= place) & (place < self.end[bus])
        return is_below[:, 0] != is_below[:, 1]


def subtrees(forest: Forest) -> Subtrees:
    buses = forest.order.tolist()
    parents = forest.parent.tolist()
    size = [1] * (len(parents) + 1)  # the last is of a root above the sources
    for bus in reversed(buses):
        size[parents[bus]] += size[bus]
    start = [-1] * len(parents)
    free = [0] * len(size)  # the place for each bus's next child
    for bus in buses:
        start[bus] = free[parents[bus]]
        free[parents[bus]] += size[bus]
        free[bus] = start[bus] + 1
    first = np.array(start)
    return Subtrees(forest.order[np.argsort(first[forest.order])], first, first + size[:-1])


def nearest_above(forest: Forest, is_marked: Bool[np.ndarray, " lines"]) -> Int[np.ndarray, " buses"]:
    """For each bus, the first bus on its way to the source whose line is marked; it may be itself. Or -1."""
    found = np.full(len(forest.parent), -1)
    for bus in forest.order[forest.parent[forest.order] >= 0].tolist():
        found[bus] = bus if is_marked[forest.line[bus]] else found[forest.parent[bus]]
    return found


def _loop(grid: Grid, forest: Forest, closing: int) -> Message:
    lines = {closing} | path(forest, *grid.lines.ends[closing])
    first, second = forest.source[grid.lines.ends[closing]]
    what = f"line {grid.line_name(closing)} closes a loop"
    if first != second:
        what += f" between the sources at buses {grid.bus_name(first)} and {grid.bus_name(second)}"
    return Message(what, f"open one of lines {listed(grid.lines.ids[line] for line in sorted(lines))}")


def radial_errors(grid: Grid, forest: Forest, needed: Bool[np.ndarray, " buses"] | bool = True) -> list[Message]:
    """An error for each loop, and one for the `needed` buses that no source feeds."""
    errors = [_loop(grid, forest, line) for line in forest.spare[:MAX_LOOPS_NAMED]]
    unfed = np.flatnonzero((forest.source < 0) & needed)
    if len(unfed):
        names = listed(map(grid.bus_name, unfed))
        subject = f"bus {names} is" if len(unfed) == 1 else f"buses {names} are"
        errors.append(Message(f"{subject} not fed from any source", "close or add a line to join them to one"))
    return errors
