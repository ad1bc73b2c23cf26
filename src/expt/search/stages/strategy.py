"""`auto` for stages."""

from collections.abc import Iterator

import numpy as np

from expt.clock import Clock
from expt.problems.stages.model import Programme
from expt.problems.stages.problem import Stages
from expt.search import Found
from expt.search.buildout.planner import Planner


def planner_from(problem: Stages, start: Programme, seed: int, clock: Clock) -> Planner:
    option = np.array([np.concatenate(network) for network in start])
    return Planner(problem.horizon, problem.instance.stages[0].stations, option, seed, clock)


def search(problem: Stages, seed: int, effort: float, clock: Clock) -> Iterator[Found]:
    planner = planner_from(problem, problem.last_plan or problem.standing(), seed, clock)
    last = None
    for _ in planner.search(effort):
        if planner.best is not last:
            last = planner.best
            programme = problem.programme(last.option)
        yield Found(programme, planner.moves, within_bounds=not last.penalty)
