"""Capacitors: iterated local search from the network as it stands."""

from collections.abc import Iterator

from expt.clock import Clock
from expt.problems.capacitors.problem import Capacitors
from expt.search import Found
from expt.search.capacitors.polish import BankMoves


def search(problem: Capacitors, seed: int, effort: float, clock: Clock) -> Iterator[Found]:
    return BankMoves(problem, clock).iterate(seed, effort)
