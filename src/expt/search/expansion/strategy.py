"""`auto` for expansion and reconfiguration: the method that suits a network of this size."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from expt.networks.parts import Part, parts
from expt.problems.expansion.model import Case, Network
from expt.problems.expansion.problem import Expansion
from expt.search import Found
from expt.search.apart import apart
from expt.search.expansion.listing import least_losses
from expt.watch import Watch

PART_BUSES = 10_000
WHOLE_SEARCHES = 2  # the parts together may work as long as this many


def _whole(problem: Expansion, seed: int, effort: float, watch: Watch, share: float = 1.0) -> Iterator[Found]:
    if found := least_losses(problem, watch):
        yield found
        return
    with watch.compiling():  # Numba is slow to load
        from expt.search.expansion.planner import anneal
    yield from anneal(problem, seed, effort, watch, share)


def _part(problem: Expansion, seed: int, effort: float, share: float, part: Part, watch: Watch) -> Found:
    *_, found = _whole(Expansion(Case(part.grid(problem.grid), problem.case.model)), seed, effort, watch, share)
    return found


def search(problem: Expansion, seed: int, effort: float, watch: Watch) -> Iterator[Found]:
    grid, case = problem.grid, problem.case
    is_large = not case.model.builds and len(grid.buses) > 2 * PART_BUSES
    pieces = parts(grid, grid.lines.closed | case.usable, PART_BUSES) if is_large else []
    if len(pieces) < 2:
        yield from _whole(problem, seed, effort, watch)
        return
    found = apart(partial(_part, problem, seed, effort, WHOLE_SEARCHES / len(pieces)), pieces, watch)
    option = problem.standing().option
    for part, each in zip(pieces, found, strict=True):
        option[part.lines] = each.design.option
    yield Found(Network(option, np.zeros(len(case.stations), int)), sum(each.evaluations for each in found))
