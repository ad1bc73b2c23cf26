"""Capacitors: iterated local search from the network as it stands."""

from collections.abc import Iterator

from expt.problems.capacitors.problem import Capacitors
from expt.search import Found
from expt.search.capacitors.polish import BankMoves
from expt.watch import Watch


def search(problem: Capacitors, seed: int, effort: float, watch: Watch) -> Iterator[Found]:
    return BankMoves(problem, watch).iterate(seed, effort)
