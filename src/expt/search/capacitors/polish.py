"""Moves for capacitors: add, remove and move banks, and step taps. `search.choices` descends by them.

A kick clears some buses, puts banks at others, and half the time sets one level's taps at random.
"""

from collections.abc import Callable, Iterator
from itertools import combinations, islice, product, repeat
from typing import Any

import numpy as np

from expt.problems.capacitors import fast
from expt.problems.capacitors.problem import Capacitors
from expt.search.capacitors.pricing import NearPrices
from expt.search.choices import Choices, Descent, Kind, Move
from expt.watch import Watch

# These keep the moves from growing with the square of the network.
MOST_TARGETS = 80  # buses to which banks are moved from afar: those where one more bank gains most
MOST_TRADING = 12  # buses with banks, up to which each may pass banks to any other
MOST_TAP_PAIRS = 30


class BankMoves(Descent):
    def __init__(self, problem: Capacitors, watch: Watch) -> None:
        with watch.compiling():
            self.prices = NearPrices(problem)
        super().__init__(problem, watch)
        self.form, genes = problem.form, np.arange(problem.n_genes)[:, None]
        self.bank_genes, self.tap_genes = (each[..., 0] for each in fast.split(problem.numpy_arrays, self.form, genes))
        self.genes_at = self.bank_genes.T.tolist()
        self.next_to: list[list[int]] = [[] for _ in range(self.form.candidates)]
        for first, second in problem.numpy_arrays.adjacent.tolist():
            self.next_to[first].append(second)
            self.next_to[second].append(first)

    def costs(self, choices: Choices, near: np.ndarray) -> np.ndarray:
        return self.prices.costs(choices, near)

    def _change(self, choices: Choices, bus: int, by: int | list[int]) -> Move:
        """Add banks at a bus, or take them away, at every level."""
        steps = zip(self.genes_at[bus], by if isinstance(by, list) else repeat(by), strict=False)
        return {gene: min(max(choices.item(gene) + step, 0), self.form.max_banks) for gene, step in steps}

    def _shifts(self, choices: Choices, targets: Callable[[int], Any]) -> Iterator[Move]:
        banks = choices[self.bank_genes]
        for bus in np.flatnonzero(banks.any(axis=0)).tolist():
            amounts = [np.minimum(banks[:, bus], count) for count in range(1, banks[:, bus].max() + 1)]
            halves = [(self._change(choices, bus, (-moved).tolist()), moved.tolist()) for moved in amounts]
            for other, (taken, moved) in product(targets(bus), halves):
                if other != bus:
                    yield taken | self._change(choices, other, moved)

    def _near(self, choices: Choices) -> list[Move]:
        """Change what is there: a size, a tap, or a bank to the next bus or to another that has banks."""
        used = np.flatnonzero(choices[self.bank_genes].any(axis=0)).tolist()
        genes = [*self.bank_genes[:, used].ravel().tolist(), *self.tap_genes.ravel().tolist()]
        moves = self.changes(choices, genes)
        if self.form.schedules > 1:
            moves += [self._change(choices, bus, by) for bus in used for by in (-self.form.max_banks, -1, 1)]
        return moves + list(
            self._shifts(choices, lambda bus: self.next_to[bus] + (used if len(used) <= MOST_TRADING else []))
        )

    def _additions(self, choices: Choices) -> list[Move]:
        sizes = sorted({1, self.form.max_banks})
        moves = [self._change(choices, bus, count) for count in sizes for bus in range(self.form.candidates)]
        singly = self.bank_genes.ravel().tolist() if self.form.schedules > 1 else []
        return moves + [{gene: 1} for gene in singly if not choices[gene]]

    def _far(self, choices: Choices) -> list[Move]:
        buses = range(self.form.candidates)
        gains = self.price(choices, [self._change(choices, bus, 1) for bus in buses])
        targets = np.argsort(gains, kind="stable")[:MOST_TARGETS].tolist()
        return list(self._shifts(choices, lambda _: targets))

    def _tap_pairs(self, choices: Choices) -> list[Move]:
        """Taps together: one tap alone may not bring a level into the band, or may push it out."""
        moves = []
        for genes in self.tap_genes.tolist():
            top = self.options[genes[0]] - 1 if genes else 0
            moves += [dict.fromkeys(genes, step) for step in range(top + 1)]
            for (first, second), up, down in product(
                islice(combinations(genes, 2), MOST_TAP_PAIRS), *[(-2, -1, 1, 2)] * 2
            ):
                moves.append(
                    {first: min(max(choices[first] + up, 0), top), second: min(max(choices[second] + down, 0), top)}
                )
        return moves

    def kinds(self, thorough: bool) -> list[Kind]:
        return [self._near, self._additions, *([self._tap_pairs, self._far] if thorough else [])]

    def kick(self, choices: Choices, rng: np.random.Generator) -> Choices:
        choices, banks, taps = choices.copy(), self.bank_genes, self.tap_genes
        used = np.flatnonzero(choices[banks].any(axis=0))
        choices[banks[:, rng.permutation(used)[: rng.integers(1, 4)]]] = 0
        choices[banks[:, rng.permutation(banks.shape[1])[: rng.integers(1, 3)]]] = rng.integers(self.form.max_banks) + 1
        level = taps[rng.integers(len(taps))] if rng.random() < 0.5 else taps[0, :0]
        choices[level] = rng.integers(self.options[level])
        return choices


def polish(problem: Capacitors, design: object, watch: Watch) -> object:
    return BankMoves(problem, watch).polish(design)
