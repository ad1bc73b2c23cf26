"""The polish of a plan of switches is the strategy's search, with that plan among its starts."""

from expt.clock import Clock
from expt.measures.sectionalising import Chosen
from expt.problems.reliability.problem import Reliability
from expt.search.reliability.strategy import search


def polish(problem: Reliability, design: Chosen, clock: Clock) -> Chosen:
    *_, last = search(problem, 0, 0.5, clock, design)
    return last.design
