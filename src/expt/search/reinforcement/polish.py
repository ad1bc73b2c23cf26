"""The polish of a reinforcement plan: all its measures are chosen anew, and switches are moved while that gains."""

from expt.clock import Clock
from expt.measures.works.sites import Measures
from expt.problems.works.problem import Reinforcement
from expt.search.reinforcement.strategy import search

EFFORT = 0.1


def polish(problem: Reinforcement, design: Measures, clock: Clock) -> Measures:
    *_, found = search(problem, 0, 1.0 if problem.is_brief else EFFORT, clock)
    return found.design
