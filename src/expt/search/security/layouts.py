"""The search for open points under which security costs least. It draws nothing.

Each branch exchange is priced by one rough programme, and those that promise a gain are planned in full.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from expt.powerflow.feeders import Layout
from expt.search.security.planner import SecurePlanner
from expt.search.security.proposals import Proposal, Terms
from expt.search.security.trials import Positions, Secured

REACH = (2, 6, 10**6)  # how far along its loop an open point is moved, at first and when that gains no more
MAX_PLANNED = 3  # of the exchanges at one tie


class Priced(NamedTuple):
    given_up: int
    price: float


class Mover:
    def __init__(self, secure: SecurePlanner, best: Secured) -> None:
        self.secure = secure
        self.best = best
        self.enough = 0.0
        # With the transformers held, a programme falls into parts, most of which an exchange leaves as they were.
        self.terms = Terms(secure.is_free & secure.choices.is_line, is_rough=True)
        self.seen = {best.intact.closed.tobytes()}

    @property
    def is_over(self) -> bool:
        planner = self.secure.planner
        least = 2 * planner.choices.instance.model.switch_price
        is_best = self.best.is_feasible and self.best.price <= least
        return planner.clock.due() or planner.work > self.enough or is_best

    def _moves(self, tie: int, reach: int) -> Iterator[Bool[np.ndarray, " edges"]]:
        """The switch positions that are new, with this open point moved by up to so many places to either side."""
        choices = self.secure.choices
        closed = choices.spanning(self.best.intact.closed)
        if closed[tie]:
            return
        is_root = np.arange(choices.model.root + 1) == choices.model.root
        layout = Layout(choices.model, closed, choices.switchable, is_root)
        depth = np.array(layout.depth)[choices.model.ends].max(axis=1)
        place = 0
        last = None
        for exchange in layout.exchanges(tie):
            place = place + 1 if last is not None and depth[exchange.opening] < depth[last] else 1
            last = exchange.opening
            after = closed.copy()
            after[[exchange.closing, exchange.opening]] = [True, False]
            after = choices.pruned(after) if choices.has_spare_buses else after
            if place <= reach and after.tobytes() not in self.seen:
                self.seen.add(after.tobytes())
                yield after

    def _move(self, tie: int, reach: int) -> bool:
        """Move an open point, if that gains."""
        secure = self.secure
        tester = secure.tester
        first = self.best
        to_beat = Priced(len(first.failing), first.price - 1e-3)
        promising: list[tuple[Priced, int, Positions, Proposal]] = []
        for closed in self._moves(tie, reach):
            if self.is_over:
                break
            positions = tester.positions(closed)
            now = tester.tested(positions, first.intact.choice, secure.built_in(first))
            found = secure.proposer.proposal(tester, positions, now, self.terms, [])
            if found and (priced := Priced(found.given_up, found.price)) < to_beat:
                promising.append((priced, len(promising), positions, found))
        for priced, _, positions, found in sorted(promising)[:MAX_PLANNED]:
            if priced < Priced(len(self.best.failing), self.best.price):
                start = tester.tested(positions, found.choice, found.built)
                plan = secure.improved(positions, start, self.best.price if self.best.is_feasible else 1e300)
                if plan.beats(self.best):
                    self.best = secure.trimmed(positions, plan)
        return self.best is not first

    def rounds(self, work: float) -> Iterator[Secured]:
        """Each better plan."""
        choices = self.secure.choices
        self.enough = self.secure.planner.work + work
        level = 0
        while level < len(REACH) and not self.is_over:
            first = self.best
            for tie in np.flatnonzero(choices.switchable & ~first.intact.closed).tolist():
                if not self.is_over and self._move(tie, REACH[level]):
                    self.seen = {self.best.intact.closed.tobytes()}
                    yield self.best
            level = level + 1 if self.best is first else 0
