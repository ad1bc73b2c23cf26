"""The polish of a plan of generators is the strategy's search, with that plan among its starts."""

from expt.measures.generators import Generators
from expt.problems.generation.problem import Generation
from expt.search.generation.strategy import search
from expt.watch import Watch


def polish(problem: Generation, design: Generators, watch: Watch) -> Generators:
    *_, last = search(problem, 0, 0.5, watch, design)
    return last.design
