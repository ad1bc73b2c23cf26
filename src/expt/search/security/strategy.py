"""`auto` for a reinforcement that must survive outages. It starts from the cheapest plan that need not."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool

from expt.clock import Clock
from expt.measures.works.choices import Choices
from expt.measures.works.emergencies import Emergencies
from expt.measures.works.sites import Measures
from expt.problems.works.problem import Reinforcement
from expt.search import Found
from expt.search.reinforcement.planner import MEDIUM, Planner
from expt.search.security.candidates import Shortlist
from expt.search.security.layouts import with_open_points_moved
from expt.search.security.planner import SecurePlanner
from expt.search.security.proposals import Proposer
from expt.search.security.trials import Secured, Tester

WORK = 1.2e8  # of moving open points, at an effort of 1
BRIEF = 0.05  # of the effort, for one problem of many


def _secure_planner(
    problem: Reinforcement, closed: Bool[np.ndarray, " lines"], plan: Measures, clock: Clock
) -> SecurePlanner:
    choices = Choices(problem.instance, problem.searched, closed)
    cases = range(len(problem.searched.snapshots))
    further = problem.further_switchings(choices, plan)
    tester = Tester(Planner(choices, clock), Emergencies(choices, problem.searched), cases, 0, further)
    return SecurePlanner(tester, Proposer(Shortlist(choices), clock))


def _first_plan(secure: SecurePlanner, plan: Measures, is_planned: bool) -> Secured:
    """For the planner's switch positions, from this plan's works. If those are for others, they are chosen anew."""
    choices = secure.choices
    positions = secure.tester.positions(choices.radial())
    choice = choices.of_plan(plan)
    if not is_planned:
        choice = secure.planner.cheapest_plan(positions.closed, choice, MEDIUM).choice
    built = frozenset(tie for tie in positions.ties.tolist() if choices.members[tie][0] in plan.works)
    start = secure.tester.tested(positions, choice, built)
    return secure.finished(positions, start)


def secured(problem: Reinforcement, unsecured: Measures, effort: float, clock: Clock) -> Iterator[Found]:
    """Ever better plans: for the switch positions of that plan, for today's, and then for others."""
    instance = problem.instance
    planners = [_secure_planner(problem, instance.closed(unsecured), unsecured, clock)]

    def found(plan: Secured) -> Found:
        evaluations = sum(each.planner.evaluations for each in planners)
        return Found(problem.finished(plan.measures()), evaluations, within_bounds=plan.is_feasible)

    secure = planners[0]
    best = _first_plan(secure, unsecured, True)
    yield found(best)
    if unsecured.switched and not clock.due():
        planners.append(_secure_planner(problem, problem.grid.lines.closed, problem.standing(), clock))
        todays = _first_plan(planners[1], unsecured, False)
        if todays.beats(best):
            secure = planners[1]
            best = todays
            yield found(best)
    if best.intact.excess or not (secure.choices.switchable & ~best.intact.closed).any():
        return
    first = best
    for best in with_open_points_moved(secure, first, effort * WORK * (BRIEF if problem.is_brief else 1)):
        yield found(best)
    if best is not first:
        best = secure.finished(secure.tester.positions(best.intact.closed), best)
    yield found(best)
