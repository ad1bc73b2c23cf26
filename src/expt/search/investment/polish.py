"""The polish of a programme: its works and their years are chosen anew, with little effort."""

from expt.clock import Clock
from expt.problems.investment.model import Programme
from expt.problems.investment.problem import Investment
from expt.search.investment.strategy import search
from expt.search.reinforcement.polish import EFFORT


def polish(problem: Investment, design: Programme, clock: Clock) -> Programme:
    *_, found = search(problem, 0, EFFORT, clock)
    return found.design
