"""Which bus feeds which, and what keeps a set of lines from being radial."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from expt.errors import listed
from expt.networks.grid import Grid

MOST_LOOPS_NAMED = 50


class Forest(NamedTuple):
    order: Int[np.ndarray, " fed"]  # the fed buses, each after its parent
    parent: Int[np.ndarray, " buses"]  # -1 at a source and at an unfed bus
    line: Int[np.ndarray, " buses"]  # the line from the parent
    source: Int[np.ndarray, " buses"]  # the source's bus; -1 if unfed
    spare: list[int]  # closed lines between fed buses that the forest does not need: each closes a loop


def grow(grid: Grid, closed: Bool[np.ndarray, " lines"], sources: Iterable[int], islands: bool = False) -> Forest:
    """Breadth first from all the sources at once. With `islands`, then from a bus of each part left unfed."""
    around: list[list[tuple[int, int]]] = [[] for _ in grid.buses]
    for index, (first, second) in zip(np.flatnonzero(closed).tolist(), grid.lines.ends[closed].tolist(), strict=True):
        around[first].append((second, index))
        around[second].append((first, index))
    parent, line, source = ([-1] * len(around) for _ in range(3))
    order, spare = list[int](), set()
    for roots in [sources, *([bus] for bus in range(len(around) * islands))]:
        reached = [int(bus) for bus in roots if source[bus] < 0]
        for bus in reached:
            source[bus] = bus
        for bus in reached:
            for other, index in around[bus]:
                if source[other] < 0:
                    parent[other], line[other], source[other] = bus, index, source[bus]
                    reached.append(other)
                elif index != line[bus]:
                    spare.add(index)
        order += reached
    return Forest(np.array(order, int), np.array(parent), np.array(line), np.array(source), sorted(spare))


def _loop(grid: Grid, forest: Forest, closing: int) -> str:
    lines = {closing}
    for bus in grid.lines.ends[closing]:
        while forest.parent[bus] >= 0:
            lines ^= {int(forest.line[bus])}
            bus = forest.parent[bus]
    first, second = forest.source[grid.lines.ends[closing]]
    what = (
        "closes a loop"
        if first == second
        else f"closes a loop between the sources at buses {grid.buses[first]} and {grid.buses[second]}"
    )
    return (
        f"line {grid.line_name(closing)} {what}; open one of lines {listed(grid.lines.ids[k] for k in sorted(lines))}"
    )


def radial_faults(grid: Grid, forest: Forest, needed: Bool[np.ndarray, " buses"] | bool = True) -> list[str]:
    """Each loop, and the `needed` buses that no source feeds."""
    faults = [_loop(grid, forest, line) for line in forest.spare[:MOST_LOOPS_NAMED]]
    if len(unfed := np.flatnonzero((forest.source < 0) & needed)):
        names = listed(grid.buses[bus] for bus in unfed)
        subject = f"bus {names} is" if len(unfed) == 1 else f"buses {names} are"
        faults.append(f"{subject} not fed from any source; close or add a line to join them to one")
    return faults


def unit_warnings(grid: Grid) -> list[str]:
    """Figures that no distribution network has, and that a wrong unit would explain."""
    found = []
    if grid.kv.max() > 800:
        found.append(f"the voltage is {grid.kv.max():,g} kV; check that it is not in volts")
    if (peak_mw := np.abs(grid.load_pu).max()) > 500:
        found.append(f"the largest load is {peak_mw:,.0f} MVA; check the unit of the loads")
    if (longest_km := np.nan_to_num(grid.lines.length_km).max(initial=0)) > 200:
        found.append(f"the longest line is {longest_km:,.0f} km; check that lengths are not in metres")
    return found
