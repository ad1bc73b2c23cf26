"""A check has nothing to search, but its hosting capacity takes time."""

from collections.abc import Iterator

from expt.clock import Clock
from expt.problems.check.problem import Check
from expt.search import Found


def search(problem: Check, seed: int, effort: float, clock: Clock) -> Iterator[Found]:
    problem.hosting(clock)
    yield Found(None, 1)
