"""The polish of a plan in stages: exchanges by the true price, and then one round of other schedules."""

from expt.problems.stages.model import Programme
from expt.problems.stages.problem import Stages
from expt.search.stages.strategy import MOST_WORK, Planner
from expt.watch import Watch

EFFORT = 0.05  # of auto's
EXACT_MOVES = 200


def polish(problem: Stages, design: Programme, watch: Watch) -> Programme:
    planner = Planner(problem, 0, watch, design)
    lane, option = planner.lanes[0], planner.best.option
    if lane.start(planner.schedules.of(option), option):
        planner.keep(lane.anneal_exactly(EXACT_MOVES))
    for _ in planner.rounds(EFFORT * MOST_WORK, patience=1):
        pass
    return planner.design
