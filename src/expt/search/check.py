"""A check has nothing to search, but its hosting capacity takes time."""

from collections.abc import Iterator

from expt.problems.check.problem import Check
from expt.search import Found
from expt.watch import Watch


def search(problem: Check, seed: int, effort: float, watch: Watch) -> Iterator[Found]:
    problem.hosting(watch)
    yield Found(None, 1)
