"""The polish of a reinforcement plan: all its measures are chosen anew, and switches are moved while that gains."""

from expt.measures.works.sites import Measures
from expt.problems.reinforcement.problem import Reinforcement
from expt.search.reinforcement.strategy import search
from expt.watch import Watch


def polish(problem: Reinforcement, design: Measures, watch: Watch) -> Measures:
    *_, found = search(problem, 0, 1.0, watch, rounds=0)
    return found.design
