"""The search for open points under which security costs least. It draws nothing.

Each branch exchange is priced by one rough programme, and those that promise a gain are planned in full. Where none
gains, the cheapest that changes the works is forced, and the search descends from there.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from expt.powerflow.feeders import Layout
from expt.search.reinforcement.planner import ANY_PRICE
from expt.search.security.planner import SecurePlanner
from expt.search.security.proposals import Proposal, Terms
from expt.search.security.trials import Positions, Secured

REACH = (2, 6, 10**6)  # how far along its loop an open point is moved, at first and when that gains no more
MAX_PLANNED = 3  # of the exchanges at one tie


class Move(NamedTuple):
    positions: Positions
    proposal: Proposal

    @property
    def rank(self) -> tuple[int, float]:
        return self.proposal.given_up, self.proposal.price


def _rank(plan: Secured) -> tuple[int, float]:
    return len(plan.failing), plan.price - 1e-3


class Descent:
    def __init__(self, secure: SecurePlanner, start: Secured, enough: float, barred: frozenset[bytes]) -> None:
        """It ends at `enough` of the planner's work, and never goes to the `barred` switch positions."""
        self.secure = secure
        self.best = start
        self.enough = enough
        self.barred = barred
        self.seen = {start.intact.closed.tobytes()}
        self.uphill: dict[int, Move] = {}  # by tie, the cheapest move from the best plan that needs other works
        # With the transformers held, a programme falls into parts, most of which an exchange leaves as they were.
        self.terms = Terms(secure.is_free & secure.choices.is_line, is_rough=True)
        self.least_price = 2 * secure.choices.instance.model.switch_price  # of an exchange

    @property
    def is_over(self) -> bool:
        planner = self.secure.planner
        cannot_gain = self.best.is_feasible and self.best.price <= self.least_price
        return planner.clock.due() or planner.work > self.enough or cannot_gain

    def _exchanges(self, tie: int, reach: int) -> Iterator[Bool[np.ndarray, " edges"]]:
        """The switch positions that are new, with this open point moved by up to so many places to either side."""
        choices = self.secure.choices
        closed = choices.spanning(self.best.intact.closed)
        if closed[tie]:
            return
        is_root = np.arange(choices.model.root + 1) == choices.model.root
        layout = Layout(choices.model, closed, choices.switchable, is_root)
        depth = np.array(layout.depth)[choices.model.ends].max(axis=1)
        place = 0
        last_depth = 0
        for exchange in layout.exchanges(tie):
            is_same_side = depth[exchange.opening] < last_depth
            place = place + 1 if is_same_side else 1
            last_depth = depth[exchange.opening]
            after = closed.copy()
            after[[exchange.closing, exchange.opening]] = [True, False]
            if choices.has_spare_buses:
                after = choices.pruned(after)
            if place <= reach and after.tobytes() not in self.seen and after.tobytes() not in self.barred:
                self.seen.add(after.tobytes())
                yield after

    def _moves(self, tie: int, reach: int) -> list[Move]:
        """From the cheapest."""
        secure = self.secure
        moves = []
        for closed in self._exchanges(tie, reach):
            if self.is_over:
                break
            positions = secure.tester.positions(closed)
            now = secure.tester.tested(positions, self.best.intact.choice, secure.built_in(self.best))
            if proposal := secure.proposer.proposal(secure.tester, positions, now, self.terms, []):
                moves.append(Move(positions, proposal))
        return sorted(moves, key=lambda move: move.rank)

    def planned(self, move: Move, worth: float) -> Secured:
        start = self.secure.tester.tested(move.positions, move.proposal.choice, move.proposal.built)
        return self.secure.improved(move.positions, start, worth)

    def _move(self, tie: int, reach: int) -> bool:
        """Move an open point, if that gains."""
        first = self.best
        moves = self._moves(tie, reach)
        for move in moves[:MAX_PLANNED]:
            if move.rank < _rank(self.best):
                plan = self.planned(move, self.best.price if self.best.is_feasible else ANY_PRICE)
                if plan.beats(self.best):
                    self.best = self.secure.trimmed(move.positions, plan)
        if self.best is not first:
            self.seen = {self.best.intact.closed.tobytes()}
            self.uphill = {}
            return True
        for move in moves:
            is_other = move.rank > (len(first.failing), first.price + 1.01 * self.least_price)
            if is_other and (tie not in self.uphill or move.rank < self.uphill[tie].rank):
                self.uphill[tie] = move
        return False

    def plans(self, reaches: tuple[int, ...]) -> Iterator[Secured]:
        """Each better plan."""
        choices = self.secure.choices
        level = 0
        while level < len(reaches) and not self.is_over:
            first = self.best
            for tie in np.flatnonzero(choices.switchable & ~first.intact.closed).tolist():
                if not self.is_over and self._move(tie, reaches[level]):
                    yield self.best
            level = level + 1 if self.best is first else 0


def with_open_points_moved(secure: SecurePlanner, start: Secured, work: float) -> Iterator[Secured]:
    """Each better plan."""
    enough = secure.planner.work + work
    main = Descent(secure, start, enough, frozenset())
    yield from main.plans(REACH)
    while main.uphill and not main.is_over:
        move = main.uphill.pop(min(main.uphill, key=lambda tie: main.uphill[tie].rank))
        barred = frozenset([main.best.intact.closed.tobytes()])
        side = Descent(secure, main.planned(move, ANY_PRICE), enough, barred)
        for _ in side.plans(REACH[:1]):
            pass
        if side.best.beats(main.best):
            main = side
            yield main.best
            yield from main.plans(REACH)
