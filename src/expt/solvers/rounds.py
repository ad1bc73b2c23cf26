"""The one loop that makes any search meet any criteria.

It searches in a few snapshots, and assesses the plan in all. It adds those that fail, or tightens the bounds that the
search's own model has misjudged, and searches again. Outages come last, so the round before them tells what security
adds to the price. The rounds share one time limit. Under a budget there is one round, by all the criteria, so that
every evaluation is of a whole plan and all of them go to one search. Of a year, that has the critical steps.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from expt.clock import Clock
from expt.errors import counted
from expt.operation.assessment import Assessment
from expt.operation.criteria import Criteria
from expt.operation.outages.keys import Security
from expt.operation.year.steps import extreme_steps, table_of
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
    cost_without_outages: float | None = None  # of an earlier round's plan, which keeps every other limit
    cost_without_curtailment: float | None = None  # of a plan with no caps; nan if none was found


def _first_rows(problem: GridProblem) -> list[int]:
    """The priced snapshots, the extremes of load and of feed-in, and those in which the grid fails worst today.

    Of a year, the rows are its steps.
    """
    criteria = problem.criteria
    if criteria.year:
        return sorted({*extreme_steps(problem.grid), *problem.today.failing[:MAX_ADDED]})
    snapshots = criteria.snapshots
    priced = criteria.shown if problem.prices_flows else 0
    if len(snapshots) - priced <= MAX_SEARCHED_AT_ONCE:
        return list(range(len(snapshots)))
    net_pu = (snapshots.load.total_pu() - snapshots.generation.total_pu()).real
    extremes = [int(np.argmax(net_pu)), int(np.argmin(net_pu))]
    return sorted({*range(priced), *extremes, *problem.today.failing[:MAX_ADDED]})


class _Demands:
    """What the next search is asked to meet."""

    def __init__(self, problem: GridProblem) -> None:
        self.problem = problem
        self.whole: Criteria = problem.criteria
        self.count = table_of(problem.grid).steps if self.whole.year else len(self.whole.snapshots)
        self.tightened = self.whole
        self.tightenings = 0
        self.rows = _first_rows(problem)
        self.security: Security | None = None

    @property
    def lacks_outages(self) -> bool:
        return self.security is None and self.whole.security is not None

    @property
    def is_partial(self) -> bool:
        return bool(self.whole.year) or len(self.rows) < self.count or self.lacks_outages

    def criteria(self) -> tuple[Criteria, Criteria]:
        """Those by which its plan is judged, and those from which its model is made."""
        if self.whole.year:
            few = replace(self.problem.in_steps(self.rows), security=self.security, year=None)
            return few, replace(few, easing=self.tightened.easing)
        judged, searched = (replace(each, security=self.security) for each in (self.whole, self.tightened))
        return judged.take(self.rows), searched.take(self.rows)

    def _tighten(self, assessment: Assessment) -> None:
        self.tightened = self.tightened.eased(assessment.overshoot(OVERSHOOT * 2**self.tightenings))
        self.tightenings += 1

    def learn(self, assessment: Assessment, is_misjudged: bool) -> bool:
        """Ask more, after a plan that fails. Returns whether another search could do better."""
        may_tighten = is_misjudged and self.tightenings < MAX_TIGHTENINGS
        if added := [row for row in assessment.failing if row not in self.rows][:MAX_ADDED]:
            self.rows = sorted(self.rows + added)
        elif may_tighten and assessment.enforced:
            self._tighten(assessment if self.security else assessment.without_outages())
        elif self.whole.security and not self.security:
            self.security = self.whole.security._replace(suspected=frozenset(assessment.failing_outages))
        elif not (self.security and is_misjudged and assessment.failing_outages):
            return False
        elif unwatched := set(assessment.failing_outages) - self.security.watched:
            self.security = self.security._replace(watched=self.security.watched | unwatched)
        elif may_tighten:
            self._tighten(assessment)
        else:
            return False
        return True

    def note(self, rounds: int) -> str:
        text = f"The search took {counted(rounds, 'round')}"
        if len(self.rows) < self.count or not self.whole.security:
            text += f", the last in {len(self.rows):,} of {self.count:,} {'steps' if self.whole.year else 'cases'}"
        elif self.security:
            text += ", at first without the outages"
        if self.tightenings:
            text += ", and with some bounds tightened where its own model had misjudged them"
        return text


def _summed(rounds: list[Round], notes: list[str]) -> Round:
    """The last round, with the evaluations of them all."""
    last = rounds[-1].search
    evaluations = sum(each.search.evaluations for each in rounds)
    return rounds[-1]._replace(search=replace(last, evaluations=evaluations, notes=[*last.notes, *notes]))


def _in_critical_steps(problem: GridProblem, search: Callable[[Reportable], Round]) -> Round:
    """The one round of a year under a budget. No plan on the way is called feasible by those steps alone."""
    steps = sorted({*problem.criteria.steps, *problem.today.failing[:MAX_SEARCHED_AT_ONCE]})
    few = replace(problem.in_steps(steps), year=None)
    found = search(problem.for_search(few, few, None))
    return found._replace(
        search=replace(found.search, improvements=None), searched=problem.evaluate(found.search.design)
    )


def meeting_criteria(problem: Reportable, search: Callable[[Reportable], Round], clock: Clock) -> Round:
    """The last round, with its plan as one for all the snapshots and with the evaluations of all rounds."""
    if not (isinstance(problem, GridProblem) and problem.renews_its_arrays()):
        return search(problem)
    if clock.budget:
        return _in_critical_steps(problem, search) if problem.criteria.year else search(problem)
    demands = _Demands(problem)
    rounds: list[Round] = []
    cost_without_outages = None
    while True:
        is_partial = demands.is_partial
        built = problem
        if is_partial or rounds:
            built = problem.for_search(*demands.criteria(), rounds[-1].design if rounds else problem.last_plan)
        with clock.at_most(ROUND_SHARE if is_partial else 1):
            found = search(built)
        design = problem.adopted(found.design, demands.rows)
        assessment = problem.assessment(design)
        if demands.lacks_outages and assessment.passes_intact and built.evaluate(found.design).feasible:
            cost_without_outages = problem.evaluate(design).total
        rounds.append(found._replace(design=design, cost_without_outages=cost_without_outages))
        if assessment.passes or clock.due() or len(rounds) == MAX_ROUNDS:
            break
        if not demands.learn(assessment, found.search.within_bounds or found.search.fast_cost is not None):
            break
    if len(rounds) == 1 and len(demands.rows) == demands.count:
        return rounds[0]
    return _summed(rounds, [demands.note(len(rounds))])
