"""The polish of a plan in stages: a short run of `auto` from that plan."""

from expt.clock import Clock
from expt.problems.stages.model import Programme
from expt.problems.stages.problem import Stages
from expt.search.buildout.planner import MAX_WORK
from expt.search.stages.strategy import planner_from

WORK_SHARE = 0.035  # of what `auto` may spend on one stage


def polish(problem: Stages, design: Programme, clock: Clock) -> Programme:
    planner = planner_from(problem, design, 0, clock)
    planner.keep(planner.descended(planner.chains[0]))
    enough = planner.work + WORK_SHARE * MAX_WORK
    for _ in planner.round(0, planner.first_moves, enough):
        if clock.due() or planner.work > enough:
            break
    return problem.programme(planner.best.option)
