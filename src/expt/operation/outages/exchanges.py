"""Further switchings after an outage: each closes one more open point, and opens a route on the loop that it makes."""

from collections.abc import Iterator, Sequence

import numpy as np

from expt.networks.grid import TRANSFORMER, Grid
from expt.networks.parallel import bundles
from expt.networks.topology import grow, path
from expt.operation.criteria import OVERLOAD
from expt.operation.outages.attempts import Attempt, Restorer
from expt.operation.outages.cuts import OpenPoint, Outage, open_points
from expt.powerflow.contingency import Variant

MAX_FOLLOWED = 4  # of an outage's best attempts, so many get one more switching


def after(grid: Grid, variant: Variant) -> Grid:
    """The grid with the switches of a variant. Its sources are still all there."""
    closed = grid.lines.closed.copy()
    closed[list(variant.closed)] = True
    closed[[*variant.out, *variant.opened]] = False
    stub_pu = grid.lines.stub_pu.copy()
    stub_pu[list(variant.out)] = 0
    return grid.with_lines(closed=closed, stub_pu=stub_pu)


def _strained_buses(grid: Grid, outage: Outage, attempt: Attempt) -> list[int]:
    """The load that is to be moved is fed along the way to these."""
    if attempt.nearest is None:
        return grid.lines.ends[list(attempt.variant.closed or outage.out)].ravel().tolist()
    if attempt.nearest.kind == OVERLOAD:
        return grid.lines.ends[attempt.nearest.element].tolist()
    return [attempt.nearest.element]


def _exchanges(grid: Grid, ties: Sequence[OpenPoint], outage: Outage, attempt: Attempt) -> Iterator[Variant]:
    """Those that move load off the way to the limit that stops this attempt."""
    variant = attempt.variant
    switched = after(grid, variant)
    forest = grow(switched, switched.lines.closed, set(grid.sources) - {variant.lost_source})
    sets = bundles(switched)
    buses = _strained_buses(grid, outage, attempt)
    strained = set().union(*(path(forest, bus) for bus in buses))
    sources = set(forest.source[buses].tolist())
    for tie in ties:
        if tie[0] in variant.closed:
            continue
        ends = grid.lines.ends[tie[0]]
        loop = path(forest, *ends)
        for near, far in (ends, ends[::-1]):
            side = loop & path(forest, near)
            leaves_the_source = forest.source[near] in sources and forest.source[far] not in sources
            if not (side & strained or leaves_the_source):
                continue
            for line in sorted(side - set(variant.closed)):
                if sets.switchable[line] and grid.lines.kind[line] != TRANSFORMER:
                    route = np.flatnonzero(sets.lead == line).tolist()
                    yield variant._replace(closed=(*variant.closed, *tie), opened=(*variant.opened, *route))


def with_one_more(restorer: Restorer, outage: Outage, attempts: Sequence[Attempt]) -> list[Attempt]:
    """The best attempts that have one switching more than these, the best first."""
    grid = restorer.grid
    ties = open_points(grid, restorer.forest)
    variants: dict[object, Variant] = {}
    for attempt in attempts[:MAX_FOLLOWED]:
        for variant in _exchanges(grid, ties, outage, attempt):
            variants.setdefault((frozenset(variant.closed), frozenset(variant.opened)), variant)
    (found,) = restorer.tried([outage], [list(variants.values())])
    return found[:MAX_FOLLOWED]
