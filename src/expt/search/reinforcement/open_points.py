"""The search for open points. It draws nothing, so every seed ends at the same plan.

A descent makes the best branch exchange until none gains. From such a local optimum, every exchange is then forced in
turn, and the ties round it descend, first without taking it back and then freely. That gives other local optima, of
which the cheapest is left in the same way next. The search ends when several in a row lead to no better one.
"""

import heapq
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from expt.powerflow.feeders import NONE, Exchange, Head
from expt.search.reinforcement.feeder_prices import FeederPrices

MAX_RISE = 0.5  # of a forced exchange, as a share of the best price
MIN_RISE = 2.0  # but at least so many mean prices of a choice
LEAST_GAIN = 1e-3


class Optimum(NamedTuple):
    price: float
    number: int  # in the order in which they were met
    way: tuple[Exchange, ...]  # from the first


class OpenPoints:
    def __init__(self, prices: FeederPrices) -> None:
        self.prices = prices
        self.layout = prices.layout
        self.planner = prices.planner
        self.made: list[Exchange] = []
        self.undoing: list[Exchange] = []
        self.enough = math.inf  # work
        self.no_gain: set[tuple] = set()  # ties, each with its feeders, at which no exchange gains
        self.forced: set[tuple] = set()  # and those whose exchanges have all been forced
        self.optima: dict[int, Optimum] = {}
        self.waiting: list[Optimum] = []
        self.best = Optimum(math.inf, 0, ())

    @property
    def is_over(self) -> bool:
        return self.planner.work > self.enough or self.planner.clock.due()

    def _make(self, exchange: Exchange) -> None:
        self.made.append(exchange)
        self.undoing.append(self.prices.apply(exchange))

    def _take_back(self, keep: int) -> None:
        while len(self.made) > keep:
            self.made.pop()
            self.prices.apply(self.undoing.pop())

    def _go_to(self, optimum: Optimum) -> None:
        shared = 0
        while shared < min(len(self.made), len(optimum.way)) and self.made[shared] == optimum.way[shared]:
            shared += 1
        self._take_back(shared)
        for exchange in optimum.way[shared:]:
            self._make(exchange)

    def _ties(self, heads: Iterable[Head]) -> list[int]:
        return sorted({tie for head in heads for tie in self.layout.ties.get(head, ())})

    def _best_at(self, ties: list[int]) -> Exchange | None:
        """The exchange that gains most, if any does."""
        best = None
        ceiling = -LEAST_GAIN
        for tie in ties:
            place = (tie, *self.layout.heads_at(tie))
            if place in self.no_gain and not self.prices.penalty:
                continue
            for exchange in self.layout.exchanges(tie):
                rise = self.prices.rise(exchange, ceiling)
                if rise < ceiling:
                    best = exchange
                    ceiling = rise
            if best is None:
                self.no_gain.add(place)
        return best

    def _descend(self, heads: Iterable[Head], kept_open: int = NONE) -> set[Head]:
        """Descend at the ties of these feeders, and of those that change. Returns them all."""
        reached = set(heads)
        while not self.is_over:
            best = self._best_at([tie for tie in self._ties(reached) if tie != kept_open])
            if best is None:
                break
            self._make(best)
            reached.update(best.new)
        return reached

    def _note(self) -> bool:
        """Remember these switch positions. Returns whether they are the best so far."""
        if self.layout.key in self.optima:
            return False
        optimum = Optimum(self.prices.price, len(self.optima), tuple(self.made))
        self.optima[self.layout.key] = optimum
        heapq.heappush(self.waiting, optimum)
        if optimum.price < self.best.price - LEAST_GAIN:
            self.best = optimum
        return self.best is optimum

    def descend(self, work: float) -> None:
        """The first descent: feeder by feeder, from the dearest, so that a large network is covered early."""
        self.enough = self.planner.work + work
        before = None
        while before != self.layout.key:
            before = self.layout.key
            for head in sorted(self.layout.ties, key=lambda head: -self.prices.of(head).price):
                self._descend([head])
        self._note()

    def _force(self, tie: int) -> bool:
        """Force each exchange at a tie. If one leads to the best plan so far, stay there and say so."""
        start = len(self.made)
        ceiling = max(MAX_RISE * self.best.price, MIN_RISE * float(self.planner.choices.price.mean()))
        for exchange in list(self.layout.exchanges(tie)):
            if not self.is_over and self.prices.rise(exchange, ceiling) < ceiling:
                self._make(exchange)
                self._descend(self._descend(exchange.new, exchange.opening))
                if self._note():
                    return True
                self._take_back(start)
        return False

    def _leave(self) -> bool:
        """Force the exchanges that are new here. Returns whether that has led to a better plan."""
        has_gained = False
        while True:
            dearest_first = sorted(self.layout.ties, key=lambda head: -self.prices.of(head).price)
            places = [(tie, *self.layout.heads_at(tie)) for head in dearest_first for tie in self.layout.ties[head]]
            self.planner.work += len(places)
            for place in places:
                if place not in self.forced and not self.is_over:
                    self.forced.add(place)
                    if self._force(place[0]):
                        has_gained = True
                        break
            else:
                return has_gained

    def explore(self, patience: int, work: float) -> None:
        self.enough = self.planner.work + work
        idle = 0
        while self.waiting and idle < patience and not self.is_over:
            self._go_to(heapq.heappop(self.waiting))
            idle = 0 if self._leave() else idle + 1

    def cheapest(self) -> Iterator[tuple[float, Bool[np.ndarray, " edges"], Int[np.ndarray, " edges"]]]:
        """The price, the closed edges and the choices of each local optimum, from the cheapest."""
        for optimum in sorted(self.optima.values()):
            self._go_to(optimum)
            yield optimum.price, *self.prices.choices()
