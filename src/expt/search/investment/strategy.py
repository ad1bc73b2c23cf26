"""`auto` for investment: switch positions from a search of single years, and then a search among programmes."""

import copy
from collections.abc import Iterator
from itertools import chain

import numpy as np
from jaxtyping import Bool

from expt.clock import Clock
from expt.powerflow.feeders import Layout
from expt.problems.investment.problem import Investment
from expt.problems.works.problem import Reinforcement
from expt.search import Found
from expt.search.investment.programmes import Programmes
from expt.search.investment.years import YearPlanner, items_of
from expt.search.reinforcement import strategy as one_year

WORK = 7e7  # of the search among programmes, at an effort of 1
MAX_TREES = 24  # a network with no more has them all tried
MAX_YEARS_SEARCHED = 6  # beside the last
LAST_SHARE = 0.3  # of a time limit, for the search of the last year; and likewise for the others together


def _every_tree(year: Reinforcement) -> list[Bool[np.ndarray, " lines"]]:
    """The closed branches of each radial network, or none if they are too many."""
    choices = year.choices
    is_root = np.arange(choices.model.root + 1) == choices.model.root
    trees = [choices.spanning(year.tree)]
    seen = {trees[0].tobytes()}
    for closed in trees:  # which grows
        layout = Layout(choices.model, closed, choices.switchable, is_root)
        for exchange in chain.from_iterable(
            map(layout.exchanges, np.flatnonzero(choices.switchable & ~closed).tolist())
        ):
            after = closed.copy()
            after[[exchange.closing, exchange.opening]] = [True, False]
            if after.tobytes() not in seen:
                seen.add(after.tobytes())
                trees.append(after)
        if len(trees) > MAX_TREES:
            return []
    return [choices.in_service(choices.pruned(closed)) for closed in trees]


def _add_searched(planner: YearPlanner, number: int, effort: float, is_brief: bool) -> int:
    """Add the switch positions of that year's own cheapest plan. Returns the evaluations."""
    year = copy.copy(planner.problem.years[number])
    year.is_brief = is_brief
    *_, found = one_year.search(year, 0, effort, planner.clock)
    planner.add(year.instance.closed(found.design), number, items_of(found.design))
    return found.evaluations


def _add_layouts(planner: YearPlanner, effort: float) -> int:
    """Give the planner the switch positions that are worth trying. Returns the evaluations."""
    years = planner.problem.years
    clock = planner.clock
    # More buses have a load in these than in the year before, or the same routes would do for both.
    changes = {year.grid.in_use.tobytes(): number for number, year in enumerate(years)}.values()
    for number in changes:
        for closed in [years[number].choices.in_service(years[number].tree), *_every_tree(years[number])]:
            planner.add(closed, number)
    with clock.at_most(LAST_SHARE):
        evaluations = _add_searched(planner, len(years) - 1, effort, False)
    spread = np.linspace(0, len(years) - 1, MAX_YEARS_SEARCHED, endpoint=False).astype(int).tolist()
    with clock.at_most(LAST_SHARE):
        for number in sorted({*spread, *changes} - {len(years) - 1}, reverse=True):
            if not clock.due():
                evaluations += _add_searched(planner, number, effort, True)
    return evaluations


def search(problem: Investment, seed: int, effort: float, clock: Clock) -> Iterator[Found]:
    """It draws nothing, so the seed makes no difference."""
    standing = problem.standing()
    if problem.evaluate(standing).feasible:
        yield Found(standing, 1)
        return
    planner = YearPlanner(problem, clock)
    evaluations = _add_layouts(planner, effort)
    programmes = Programmes(planner, effort * WORK)
    programmes.complete({})
    if not programmes.best:
        programmes.least_bad()
    last = None
    steps = chain([None], programmes.from_each_year(), programmes.without_each_work(), programmes.branch_and_bound())
    for _ in steps:
        if programmes.best is not last:
            last = programmes.best
            design = problem.finished([plan.measures for plan in last]) if last else standing
            yield Found(design, evaluations + planner.evaluations, within_bounds=not programmes.score.excess)
    yield Found(design, evaluations + planner.evaluations, within_bounds=not programmes.score.excess)
