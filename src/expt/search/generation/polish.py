"""The polish of a plan of generators is the strategy's search, with that plan among its starts."""

from expt.clock import Clock
from expt.measures.generators import Generators
from expt.problems.generation.problem import Generation
from expt.search.generation.strategy import search


def polish(problem: Generation, design: Generators, clock: Clock) -> Generators:
    *_, last = search(problem, 0, 0.5, clock, design)
    return last.design
