"""A check has nothing to search."""

from collections.abc import Iterator

from expt.problems.interface import Problem
from expt.solvers.strategies import Found
from expt.watch import Watch


def search(problem: Problem, seed: int, effort: float, watch: Watch) -> Iterator[Found]:
    yield Found(problem.standing(), 1)
