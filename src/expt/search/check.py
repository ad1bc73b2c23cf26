"""A check has nothing to search."""

from collections.abc import Iterator

from expt.problems.interface import Reportable
from expt.search import Found
from expt.watch import Watch


def search(problem: Reportable, seed: int, effort: float, watch: Watch) -> Iterator[Found]:
    yield Found(problem.standing(), 1)
