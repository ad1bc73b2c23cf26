"""The polish of a reinforcement plan: all its measures are chosen anew, and switches are moved while that gains."""

from expt.problems.reinforcement.model import Measures
from expt.problems.reinforcement.problem import Reinforcement
from expt.search.reinforcement.strategy import improve
from expt.watch import Watch


def polish(problem: Reinforcement, design: Measures, watch: Watch) -> Measures:
    *_, (best, _) = improve(problem, 0, 1.0, 0, watch)
    return problem.settled(best.measures())
