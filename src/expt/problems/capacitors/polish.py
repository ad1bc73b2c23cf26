"""Local search for capacitors: add, remove and move banks, and step taps. Moves are priced in batches."""

from collections.abc import Callable, Iterator
from itertools import combinations, islice, product
from typing import Any

import numpy as np
from jaxtyping import Int

from expt.problems.capacitors import fast
from expt.watch import Watch

BATCH = 200
GAIN_USD = 1e-3
MOST_TARGETS = 80  # buses to which banks are moved: those where one more bank gains most
MOST_TAP_PAIRS = 30
Choices = Int[np.ndarray, " genes"]
Move = dict[int, int]  # the new option of some genes


class Neighbourhood:
    def __init__(self, arrays: fast.Arrays, form: fast.Form, cost: Callable[[np.ndarray], Any], watch: Watch) -> None:
        self.form, self.cost, self.watch = form, cost, watch
        self.options = fast.options(arrays, form)
        self.bank_genes, self.tap_genes = (
            np.asarray(each[..., 0]) for each in fast.split(arrays, form, np.arange(len(self.options))[:, None])
        )
        self.next_to: list[list[int]] = [[] for _ in range(form.candidates)]
        for first, second in arrays.adjacent.tolist():
            self.next_to[first].append(second)
            self.next_to[second].append(first)
        self.evaluations = 0
        with watch.compiling():
            self.price(np.zeros_like(self.options), [{}])

    def price(self, choices: Choices, moves: list[Move]) -> np.ndarray:
        """The cost after each move; inf for those that there was no time for."""
        costs = np.full(len(moves), np.inf)
        for start in range(0, len(moves), BATCH):
            some = moves[start : start + BATCH]
            rows = np.tile(choices, (BATCH, 1))
            for row, move in zip(rows, some, strict=False):
                row[list(move)] = list(move.values())
            costs[start : start + BATCH] = np.asarray(self.cost((rows + 0.5) / self.options))[: len(some)]
            self.evaluations += len(some)
            if self.watch.due():
                break
        return costs

    def _change(self, choices: Choices, bus: int, by: Any) -> Move:
        """Add banks at a bus, or take them away, at every level."""
        genes = self.bank_genes[:, bus]
        return dict(zip(genes.tolist(), np.clip(choices[genes] + by, 0, self.form.max_banks).tolist(), strict=True))

    def _shifts(self, choices: Choices, targets: Callable[[int], Any]) -> Iterator[Move]:
        banks = choices[self.bank_genes]
        for bus in np.flatnonzero(banks.any(axis=0)).tolist():
            for other, count in product(targets(bus), range(1, banks[:, bus].max() + 1)):
                if other != bus:
                    moved = np.minimum(banks[:, bus], count)
                    yield self._change(choices, bus, -moved) | self._change(choices, other, moved)

    def _near(self, choices: Choices) -> list[Move]:
        """Change what is there: a size, a tap, or a bank to the next bus or to another that has banks."""
        used = np.flatnonzero(choices[self.bank_genes].any(axis=0)).tolist()
        genes = [*self.bank_genes[:, used].ravel().tolist(), *self.tap_genes.ravel().tolist()]
        moves = [{gene: option} for gene in genes for option in range(self.options[gene]) if option != choices[gene]]
        if self.form.schedules > 1:
            moves += [self._change(choices, bus, by) for bus in used for by in (-self.form.max_banks, -1, 1)]
        return moves + list(self._shifts(choices, lambda bus: self.next_to[bus] + (used if len(used) <= 12 else [])))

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

    def descend(self, choices: Choices, thorough: bool = True) -> tuple[Choices, float]:
        """Take the best moves of the cheapest kind that gains, until none does."""
        choices, cost = choices.copy(), self.price(choices, [{}])[0]
        kinds = [self._near, self._additions, *([self._tap_pairs, self._far] if thorough else [])]
        kind = 0
        while kind < len(kinds) and not self.watch.due():
            moves = kinds[kind](choices)
            costs = self.price(choices, moves)
            gaining = [moves[k] for k in np.argsort(costs, kind="stable") if costs[k] < cost - GAIN_USD]
            if not gaining:
                kind += 1
                continue
            # Moves on different genes often add up, so try the best one, the best two, and so on.
            combined = [gaining[0]]
            for move in gaining[1:]:
                if len(combined) < BATCH and combined[-1].keys().isdisjoint(move):
                    combined.append(combined[-1] | move)
            costs = self.price(choices, combined) if len(combined) > 1 else costs.min(keepdims=True)
            best = combined[costs.argmin()]
            choices[list(best)], cost, kind = list(best.values()), costs.min(), 0
        return choices, float(cost)
