"""Moves for capacitors: add, remove and move banks, and step taps. `search.choices` descends by them.

A kick clears some buses, puts banks at others, and half the time sets one level's taps at random.
"""

from collections.abc import Callable, Iterator
from itertools import combinations, islice, product

import numpy as np

from expt.clock import Clock
from expt.problems.capacitors.problem import Capacitors
from expt.search.capacitors.pricing import NearPrices, gene_numbers
from expt.search.choices import Choices, Descent, Kind, Move

# These keep the moves from growing with the square of the network.
MAX_TARGETS = 80  # buses to which banks are moved from afar: those where one more bank gains most
MAX_TRADING = 12  # buses with banks, up to which each may pass banks to any other
MAX_TAP_PAIRS = 30
TAP_STEPS = (-2, -1, 1, 2)  # of each tap of a pair


class BankMoves(Descent):
    def __init__(self, problem: Capacitors, clock: Clock) -> None:
        with clock.compiling():
            self.prices = NearPrices(problem)
        super().__init__(problem, clock)
        self.form = problem.form
        self.bank_genes, self.tap_genes = gene_numbers(problem)
        self.genes_at = self.bank_genes.T.tolist()
        self.next_to: list[list[int]] = [[] for _ in range(self.form.candidates)]
        for first, second in problem.numpy_arrays.adjacent.tolist():
            self.next_to[first].append(second)
            self.next_to[second].append(first)

    def costs(self, choices: Choices, near: np.ndarray) -> np.ndarray:
        return self.prices.costs(choices, near)

    def _banks(self, choices: Choices) -> list[list[int]]:
        """The number of banks at each candidate bus, at each level."""
        return choices[self.bank_genes.T].tolist()

    def _change(self, banks: list[list[int]], bus: int, by: int) -> Move:
        """Add banks at a bus, or take them away, at every level."""
        changed = [min(max(count + by, 0), self.form.max_banks) for count in banks[bus]]
        return dict(zip(self.genes_at[bus], changed, strict=True))

    def _shifts(self, banks: list[list[int]], targets: Callable[[int], list[int]]) -> Iterator[Move]:
        """Move some of the banks at a bus to one of its targets."""
        most = self.form.max_banks
        for bus, here in enumerate(banks):
            if not any(here):
                continue
            amounts = [[min(count, amount) for count in here] for amount in range(1, max(here) + 1)]
            for other in targets(bus):
                if other == bus:
                    continue
                for moved in amounts:
                    move = {}
                    for level, count in enumerate(moved):
                        move[self.genes_at[bus][level]] = here[level] - count
                        move[self.genes_at[other][level]] = min(banks[other][level] + count, most)
                    yield move

    def _near(self, choices: Choices) -> list[Move]:
        """Change what is there: a size, a tap, or a bank to the next bus or to another that has banks."""
        banks = self._banks(choices)
        used = [bus for bus, here in enumerate(banks) if any(here)]
        genes = [*self.bank_genes[:, used].ravel().tolist(), *self.tap_genes.ravel().tolist()]
        moves = self.changes(choices, genes)
        if self.form.schedules > 1:
            moves += [self._change(banks, bus, by) for bus in used for by in (-self.form.max_banks, -1, 1)]
        trading = used if len(used) <= MAX_TRADING else []
        return moves + list(self._shifts(banks, lambda bus: self.next_to[bus] + trading))

    def _additions(self, choices: Choices) -> list[Move]:
        """One bank more at a bus, or as many as it may have; and where banks are switched, one at one level."""
        banks = self._banks(choices)
        sizes = sorted({1, self.form.max_banks})
        moves = [self._change(banks, bus, count) for count in sizes for bus in range(self.form.candidates)]
        if self.form.schedules > 1:
            moves += [{gene: 1} for gene in self.bank_genes[choices[self.bank_genes] == 0].tolist()]
        return moves

    def _far(self, choices: Choices) -> list[Move]:
        """Banks to any of the buses at which one more would gain most."""
        banks = self._banks(choices)
        gains = self.price(choices, [self._change(banks, bus, 1) for bus in range(self.form.candidates)])
        targets = np.argsort(gains, kind="stable")[:MAX_TARGETS].tolist()
        return list(self._shifts(banks, lambda _: targets))

    def _tap_pairs(self, choices: Choices) -> list[Move]:
        """Taps together: one tap alone may not bring a level into the band, or may push it out."""
        moves = []
        for genes in self.tap_genes.tolist():
            top = self.options[genes[0]] - 1 if genes else 0
            moves += [dict.fromkeys(genes, step) for step in range(top + 1)]
            for pair in islice(combinations(genes, 2), MAX_TAP_PAIRS):
                for steps in product(TAP_STEPS, repeat=2):
                    moved = [min(max(choices[gene] + step, 0), top) for gene, step in zip(pair, steps, strict=True)]
                    moves.append(dict(zip(pair, moved, strict=True)))
        return moves

    def kinds(self, thorough: bool) -> list[Kind]:
        if thorough:
            return [self._near, self._additions, self._tap_pairs, self._far]
        return [self._near, self._additions]

    def kick(self, choices: Choices, rng: np.random.Generator) -> Choices:
        choices = choices.copy()
        banks = self.bank_genes
        used = np.flatnonzero(choices[banks].any(axis=0))
        cleared = rng.permutation(used)[: rng.integers(1, 4)]
        choices[banks[:, cleared]] = 0
        count = rng.integers(self.form.max_banks) + 1
        filled = rng.permutation(banks.shape[1])[: rng.integers(1, 3)]
        choices[banks[:, filled]] = count
        if rng.random() < 0.5:
            taps = self.tap_genes[rng.integers(len(self.tap_genes))]
            choices[taps] = rng.integers(self.options[taps])
        return choices


def polish(problem: Capacitors, design: object, clock: Clock) -> object:
    return BankMoves(problem, clock).polish(design)
