"""What the open points can feed again.

A tie closes a ring. It is of use against a fault only if the faulted zone starts below the fork, where the two sides of
that ring part: otherwise its far end is cut off too. So each component has a level, the number of forks above it, and
each tie serves the zones from some level on.
"""

from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from expt.networks.grid import Grid
from expt.networks.topology import components as joined
from expt.operation.reliability.components import NONE, Components

# For a closed branch, the open points that can each feed all that lies below it. A branch that is not listed, such as
# a coupler, takes the verdict on the nearest above it, which has more below it.
Usable = Mapping[int, frozenset[int]]


class Ring(NamedTuple):
    tie: int  # its branch; NONE for a way through several open points and buses that are not fed
    fork: int  # NONE if its sides lead to different sources
    sides: tuple[list[int], list[int]]  # the components from below the fork to each end of the tie


class Backfeed(NamedTuple):
    level: Int[np.ndarray, " components"]
    # The least level of a faulted zone above it for which a tie feeds all from here down; `levels` if none does.
    fed_from: Int[np.ndarray, " components"]
    relays: list[Ring]  # the ties that may hand on what another tie feeds
    fed_from_at_best: Int[np.ndarray, " components"]  # if those always could

    @property
    def levels(self) -> int:
        return int(self.level.max()) + 1


def open_points(grid: Grid) -> Bool[np.ndarray, " lines"]:
    """The branches that are built and open, and can be closed."""
    lines = grid.lines
    return ~lines.closed & lines.switchable & (np.isfinite(lines.impedance_pu) | (not grid.has_impedances))


def _ring(parent: list[int], tie: int, first: int, second: int) -> Ring:
    sides: tuple[list[int], list[int]] = ([], [])
    at = [first, second]
    while at[0] != at[1]:
        later = int(at[1] > at[0])  # which cannot be above the other
        sides[later].append(at[later])
        at[later] = parent[at[later]]
    return Ring(tie, at[0], (sides[0][::-1], sides[1][::-1]))


def rings_of(grid: Grid, tree: Components) -> list[Ring]:
    parent = tree.parent.tolist()
    ends = grid.lines.ends
    at = tree.of_bus[ends]
    is_open = open_points(grid)
    found = [_ring(parent, int(tie), *at[tie].tolist()) for tie in np.flatnonzero(is_open & (at != NONE).all(axis=1))]
    island = joined(len(grid.buses), ends[(is_open | grid.lines.closed) & (at == NONE).all(axis=1)])
    around: dict[int, list[int]] = {}
    for tie in np.flatnonzero(is_open & ((at == NONE).sum(axis=1) == 1)):
        around.setdefault(island[ends[tie, at[tie].argmin()]], []).append(int(at[tie].max()))
    return found + [_ring(parent, NONE, *pair) for fed in around.values() for pair in combinations(fed, 2)]


def _relayed(rings: list[Ring], level: np.ndarray, fed_from: np.ndarray) -> tuple[list[Ring], np.ndarray]:
    """The rings that some tie from further out reaches on one side, and `fed_from` if they then fed the other."""
    inner = [ring for ring in rings if ring.fork != NONE and all(ring.sides)]
    at_best = fed_from.copy()
    while True:
        before = at_best.copy()
        relays = []
        for ring in inner:
            reached = [at_best[side[0]] for side in ring.sides]
            if min(reached) <= level[ring.fork]:
                relays.append(ring)
            for side, from_other in zip(ring.sides, reversed(reached), strict=True):
                if from_other <= level[ring.fork]:
                    at_best[side] = np.minimum(at_best[side], from_other)
        if np.array_equal(before, at_best):
            return relays, at_best


def _within_limits(tree: Components, tie: int, side: list[int], usable: Usable | None) -> list[int]:
    """The components on one side of a ring from which down its tie can feed all."""
    if usable is None:
        return side
    found = []
    can_feed = False
    for own in side:
        if (ties := usable.get(int(tree.line[own]))) is not None:
            can_feed = tie in ties
        if can_feed:
            found.append(own)
    return found


def backfeed_of(tree: Components, rings: list[Ring], usable: Usable | None) -> Backfeed:
    """Without `usable`, ties have no limit, and supply may pass through several."""
    is_fork = np.isin(np.arange(len(tree)), [ring.fork for ring in rings])
    level = (tree.down(is_fork) - is_fork).astype(int)
    fed_from = np.full(len(tree), level.max() + 1)
    for ring in rings:
        served = [own for side in ring.sides for own in _within_limits(tree, ring.tie, side, usable)]
        least = 0 if ring.fork == NONE else level[ring.fork] + 1
        fed_from[served] = np.minimum(fed_from[served], least)
    if usable is not None:
        return Backfeed(level, fed_from, [], fed_from)
    return Backfeed(level, fed_from, *_relayed(rings, level, fed_from))
