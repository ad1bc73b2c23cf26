"""`auto` for expansion and reconfiguration: the method that suits a network of this size."""

from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np

from expt.clock import Clock
from expt.measures.buildout.network import Network
from expt.networks.parts import Part, parts
from expt.problems.expansion.problem import Expansion
from expt.search import Found
from expt.search.expansion import secure
from expt.search.expansion.bound import lower_bound
from expt.search.expansion.listing import least_losses
from expt.search.parallel import joined, plan_parts

PART_BUSES = 10_000
WHOLE_SEARCHES = 2  # the parts together may work as long as this many


def _whole(problem: Expansion, seed: int, effort: float, clock: Clock, share: float = 1.0) -> Iterator[Found]:
    """Ever better plans for a network that is searched as one, with this `share` of the work."""
    if found := least_losses(problem, clock):
        yield found
        return
    with clock.compiling():  # Numba is slow to load
        from expt.search.buildout.planner import Planner
        from expt.search.expansion.polish import network_of

    horizon = problem.horizon
    stations = problem.instance.stations
    bound = lower_bound(horizon, stations)
    start = problem.last_plan or problem.standing()._replace(supply=np.zeros(len(stations.bus), int))
    planner = Planner(horizon, stations, np.concatenate(start)[None], seed, clock)
    last = None
    for _ in chain([None], planner.search(effort, share)):
        if planner.best is not last:
            last = planner.best
            network = network_of(problem, last)
        yield Found(network, planner.moves, bound, within_bounds=not last.penalty)
        is_proved = bound is not None and not last.penalty and last.cost <= bound * (1 + 1e-9)
        if is_proved or clock.due():
            return


def _part(problem: Expansion, seed: int, effort: float, share: float, part: Part, clock: Clock) -> Found:
    *_, found = _whole(problem.part(part), seed, effort, clock, share)
    return found


def search(problem: Expansion, seed: int, effort: float, clock: Clock) -> Iterator[Found]:
    if problem.criteria.security:
        least = problem.last_plan
        if least is None:
            *_, found_first = search(problem.without_outages(), seed, effort, clock)
            least = found_first.design
        yield from secure.search(problem, least, effort, clock)
        return
    grid = problem.grid
    instance = problem.instance
    is_large = not instance.builds and len(grid.buses) > 2 * PART_BUSES
    pieces = parts(grid, grid.lines.closed | instance.usable, PART_BUSES) if is_large else []
    if len(pieces) < 2:
        yield from _whole(problem, seed, effort, clock)
        return
    found = plan_parts(partial(_part, problem, seed, effort, WHOLE_SEARCHES / len(pieces)), pieces, clock)
    option = problem.standing().option
    for part, each in zip(pieces, found, strict=True):
        option[part.lines] = each.design.option
    yield joined(Network(option, instance.stations.as_they_are), found)
