"""The polish of a reinforcement plan: all its measures are chosen anew, and switches are moved while that gains."""

from expt.clock import Clock
from expt.measures.works.sites import Measures
from expt.problems.reinforcement.problem import Reinforcement
from expt.search.reinforcement.strategy import search


def polish(problem: Reinforcement, design: Measures, clock: Clock) -> Measures:
    *_, found = search(problem, 0, 1.0, clock, rounds=0)
    return found.design
