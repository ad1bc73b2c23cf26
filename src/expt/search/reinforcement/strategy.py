"""`auto` for reinforcement. A large network is planned in parts, and then in others across the ties between those."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from expt.clock import Clock
from expt.measures.works import equipment
from expt.measures.works.sites import Measures
from expt.measures.works.taps import is_on_load
from expt.networks.parts import Part, parts, parts_across
from expt.problems.works.problem import Reinforcement
from expt.search import Found
from expt.search.parallel import joined, plan_parts
from expt.search.reinforcement.phases import improve, on_positions
from expt.search.reinforcement.planner import Solved
from expt.search.security.strategy import secured

PART_BUSES = 4000
LEAST_SHARE = 0.2  # of the effort, for each of many parts
FIRST_SHARE = 0.8  # of a time limit, for the first parts
NEARLY = 1.02  # times the last round's price: a plan on its switch positions that costs no more is kept
UNSECURED_SHARE = 0.5  # likewise, for a first plan that need not survive outages


class Better(NamedTuple):
    """A better plan for some sites. There are none if none was found."""

    sites: set[int]
    plan: Measures
    evaluations: int


def _whole(problem: Reinforcement, effort: float, clock: Clock) -> Iterator[Found]:
    """Ever better plans for a network that is searched as one: with wide dead bands narrowed, and then as they are."""
    if problem.instance.wide_taps and problem.evaluate(problem.standing()).feasible:
        # The search narrows such taps' dead bands, and might then find works to do where none are needed.
        yield Found(problem.standing(), 1)
        return
    plans: Iterable[tuple[Solved, int]] = improve(problem, effort, clock)
    if problem.is_brief:  # nobody looks at its history
        plans = deque(plans, 1)
    last = None
    for best, evaluations in plans:
        if best is not last:
            last = best
            design = problem.finished(best.measures())
        yield Found(design, evaluations, within_bounds=not best.excess)
    if problem.instance.wide_taps and not clock.due():
        *_, (kept, more) = improve(problem.keeping_dead_bands(), effort, clock)
        other = _with_taps_left_free(problem, kept.measures())
        is_better = bool(best.excess) or _price(problem, other) < _price(problem, design) - 1e-6
        if is_better and problem.evaluate(other).feasible:
            yield Found(other, evaluations + more, within_bounds=True)
        else:
            yield Found(design, evaluations + more, within_bounds=not best.excess)


def _with_taps_left_free(problem: Reinforcement, plan: Measures) -> Measures:
    fixed = {site: at for site, at in plan.taps.items() if not is_on_load(problem.instance, plan, site)}
    return problem.with_all_taps(replace(plan, taps=fixed))


def _sites(whole: Reinforcement, problem: Reinforcement) -> list[int]:
    return [whole.instance.site_of[own] for own in problem.instance.ids]


def _part(whole: Reinforcement, effort: float, part: Part, clock: Clock) -> Found:
    """The best plan for one part, by the sites of the whole."""
    problem = whole.part(part)
    if clock.due() or problem.evaluate(problem.standing()).feasible:
        return Found(Measures(), 1, within_bounds=True)
    *_, (best, evaluations) = improve(problem, effort, clock)
    return Found(best.measures().at(_sites(whole, problem)), evaluations, within_bounds=not best.excess)


def _price(whole: Reinforcement, plan: Measures) -> float:
    return sum(equipment.costs(whole.instance, plan).values())


def _part_again(whole: Reinforcement, effort: float, plan: Found, part: Part, clock: Clock) -> Better:
    """The search of a part, from the switch positions of this plan."""
    problem = whole.part(part)
    sites = set(_sites(whole, problem))
    rest = plan.design.less(sites)
    present = _price(whole, plan.design) - _price(whole, rest)
    if clock.due() or (plan.within_bounds and present == 0):
        return Better(set(), Measures(), 0)
    *_, (best, evaluations) = improve(problem, effort, clock, whole.instance.closed(plan.design)[part.lines])
    found = best.measures().at(_sites(whole, problem))
    is_better = not best.excess and _price(whole, found) < present - 1e-6
    if not (best.excess or is_better or plan.within_bounds):
        is_better = not _keeps_its_limits(whole, plan.design, part)
    return Better(sites, found, evaluations) if is_better else Better(set(), Measures(), evaluations)


def _keeps_its_limits(whole: Reinforcement, plan: Measures, part: Part) -> bool:
    problem = whole.part(part)
    sites = _sites(whole, problem)
    own = plan.less(set(range(len(whole.instance.ids))) - set(sites))
    place = dict(zip(sites, range(len(sites)), strict=True))
    return problem.evaluate(problem.with_all_taps(own.at(place))).feasible


def _joins(problem: Reinforcement, closed: Bool[np.ndarray, " lines"]) -> Bool[np.ndarray, " lines"]:
    """The branches whose ends must be in one part."""
    is_unfed = problem.before[0].flow.forest.source < 0
    return closed | is_unfed[problem.grid.lines.ends].any(axis=1)


def _in_parts(problem: Reinforcement, pieces: list[Part], effort: float, clock: Clock) -> Iterator[Found]:
    instance = problem.instance
    effort *= max(1 / len(pieces), LEAST_SHARE)
    with clock.at_most(FIRST_SHARE if instance.model.switching else 1):
        found = plan_parts(partial(_part, problem, effort), pieces, clock)
    plan = joined(Measures.together([each.design for each in found]), found)
    yield plan._replace(design=problem.finished(plan.design))

    count = len(problem.grid.lines.ids)
    can_be_built = np.array([bool(items) for items in instance.offered[:count]])
    is_left = np.where(instance.switching.exists, ~instance.switching.fixed, can_be_built)
    first = plan.design
    while instance.model.switching and pieces and not clock.due():
        for part in pieces:
            is_left[part.lines] = False
        closed = instance.closed(plan.design)
        ties = np.flatnonzero(is_left & ~closed)
        across = parts_across(problem.grid, _joins(problem, closed), ties, PART_BUSES)
        pieces = [part for part in across if is_left[part.lines].any()]
        share = sum(len(part.buses) for part in pieces) / max(len(pieces), 1) / PART_BUSES
        search_again = partial(_part_again, problem, share * effort, plan)
        for sites, better, evaluations in plan_parts(search_again, pieces, clock):
            design = Measures.together([plan.design.less(sites), better]) if sites else plan.design
            plan = plan._replace(design=design, evaluations=plan.evaluations + evaluations)
    if plan.design is not first:
        yield plan._replace(design=problem.finished(plan.design))


def _unsecured(problem: Reinforcement, effort: float, clock: Clock) -> Iterator[Found]:
    grid = problem.grid
    pieces = []
    if len(grid.buses) > 2 * PART_BUSES:
        pieces = parts(grid, _joins(problem, grid.lines.closed), PART_BUSES)
    if len(pieces) < 2:
        return _whole(problem, effort, clock)
    return _in_parts(problem, pieces, effort, clock)


def _secure(problem: Reinforcement, effort: float, clock: Clock, start: Measures | None) -> Iterator[Found]:
    evaluations = 0
    if start is None:
        with clock.at_most(UNSECURED_SHARE):
            *_, first = _unsecured(problem.without_outages(), effort, clock)
        start = first.design
        evaluations = first.evaluations
    for found in secured(problem, start, effort, clock):
        yield found._replace(evaluations=evaluations + found.evaluations)


def _from_the_last(problem: Reinforcement, last: Measures, effort: float, clock: Clock) -> Iterator[Found]:
    """A few more steps of a year mostly need other works, and no other switch positions."""
    best, evaluations = on_positions(problem, problem.instance.closed(last), clock)
    kept = Found(problem.finished(best.measures()), evaluations, within_bounds=not best.excess)
    if not best.excess:
        yield kept
        if problem.is_brief or _price(problem, kept.design) <= NEARLY * _price(problem, last):
            return
    for found in _whole(problem, effort, clock):
        is_better = found.within_bounds and _price(problem, found.design) < _price(problem, kept.design)
        yield (found if is_better or best.excess else kept)._replace(evaluations=evaluations + found.evaluations)


def improved(problem: Reinforcement, effort: float, clock: Clock, start: Measures | None = None) -> Iterator[Found]:
    """`start` is a plan for the planning cases, from which a search under outages may set out, or for other steps."""
    if problem.searched.security:
        return _secure(problem, effort, clock, start)
    if start and problem.model.profiles and problem.model.switching and len(problem.grid.buses) <= 2 * PART_BUSES:
        return _from_the_last(problem, start, effort, clock)
    return _unsecured(problem, effort, clock)


def search(problem: Reinforcement, seed: int, effort: float, clock: Clock) -> Iterator[Found]:
    """It draws nothing, so the seed makes no difference."""
    return improved(problem, effort, clock, problem.last_plan)
