"""The one loop that makes any search meet any criteria.

It searches in a few snapshots, and assesses the plan in all. It adds those that fail, or tightens the bounds that the
search's own model has misjudged, and searches again. The rounds share one time limit. Under a budget there is one
round, in all the snapshots, so that every evaluation is of a whole plan and all of them go to one search.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from expt.clock import Clock
from expt.errors import counted
from expt.operation.criteria import Criteria
from expt.problems.base import Evaluation, Reportable
from expt.problems.grid_problem import GridProblem
from expt.solvers.interface import Search

MAX_SEARCHED_AT_ONCE = 12  # snapshots that need not be searched: up to so many, they all are from the start
MAX_ADDED = 4  # in a round
MAX_ROUNDS = 20
MAX_TIGHTENINGS = 4
OVERSHOOT = 1.2  # times a violation, by which its bound is tightened: the next plan may be misjudged a little more
ROUND_SHARE = 0.5  # of the time that is left, for a round that leaves snapshots out


class Round(NamedTuple):
    """One search with its polish, in some of the snapshots."""

    search: Search
    searched: Evaluation  # of the search's plan
    design: Any  # after any polish
    warnings: list[str]
    was_cut: bool  # by the time limit or the user


def _first_rows(problem: GridProblem) -> list[int]:
    """The priced snapshots, the extremes of load and of feed-in, and those in which the grid fails worst today."""
    criteria = problem.criteria
    snapshots = criteria.snapshots
    priced = criteria.shown if problem.prices_flows else 0
    if len(snapshots) - priced <= MAX_SEARCHED_AT_ONCE:
        return list(range(len(snapshots)))
    net_pu = (snapshots.load.total_pu() - snapshots.generation.total_pu()).real
    extremes = [int(np.argmax(net_pu)), int(np.argmin(net_pu))]
    return sorted({*range(priced), *extremes, *problem.today.failing[:MAX_ADDED]})


def _summed(rounds: list[Round], note: str) -> Round:
    """The last round, with the evaluations of them all."""
    last = rounds[-1].search
    evaluations = sum(each.search.evaluations for each in rounds)
    return rounds[-1]._replace(search=replace(last, evaluations=evaluations, notes=[*last.notes, note]))


def meeting_criteria(problem: Reportable, search: Callable[[Reportable], Round], clock: Clock) -> Round:
    """The last round, with its plan as one for all the snapshots and with the evaluations of all rounds."""
    if clock.budget or not (isinstance(problem, GridProblem) and problem.renews_its_arrays()):
        return search(problem)
    whole: Criteria = problem.criteria
    tightened = whole
    rows = _first_rows(problem)
    rounds: list[Round] = []
    tightenings = 0
    while True:
        is_partial = len(rows) < len(whole.snapshots)
        built = problem
        if is_partial or rounds:
            last_plan = rounds[-1].design if rounds else None
            built = problem.for_search(whole.take(rows), tightened.take(rows), last_plan)
        with clock.at_most(ROUND_SHARE if is_partial else 1):
            found = search(built)
        rounds.append(found._replace(design=problem.adopted(found.design, rows)))
        assessment = problem.assessment(rounds[-1].design)
        if assessment.passes or clock.due() or len(rounds) == MAX_ROUNDS:
            break
        is_misjudged = found.search.within_bounds or found.search.fast_cost is not None
        added = [row for row in assessment.failing if row not in rows][:MAX_ADDED]
        if added:
            rows = sorted(rows + added)
        elif is_misjudged and assessment.enforced and tightenings < MAX_TIGHTENINGS:
            tightened = tightened.eased(assessment.overshoot(OVERSHOOT * 2**tightenings))
            tightenings += 1
        else:
            break
    if len(rounds) == 1 and not is_partial:
        return rounds[0]
    note = f"The search took {counted(len(rounds), 'round')}"
    note += f", the last in {len(rows):,} of {len(whole.snapshots):,} cases"
    if tightenings:
        note += ", and with some bounds tightened where its own model had misjudged them"
    return _summed(rounds, note)
