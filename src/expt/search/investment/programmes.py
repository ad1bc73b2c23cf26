"""The search among programmes.

The present value is a sum of each year's price with a positive weight, so each year's own cheapest plan gives a bound.
Those plans do not fit together where a later one lacks a work of an earlier one, or adds more than the budget. Branch
and bound then splits the years in which that work may be done. On a small network it ends, with the cheapest programme.
On a large one it is cut short, and what counts is the programme that is made at each node: from the last year's plan,
each earlier year takes the least that it needs.
"""

import heapq
import math
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from expt.search.investment.budget import build_years
from expt.search.investment.years import REGULATOR, Item, Items, Terms, YearPlan, YearPlanner, price_of

NODE_WORK = 200  # for each year, in the units of `Planner.work`
SCHEDULE_WORK = 100_000
LEVELLINGS = 3  # the switching of a year changes with its works, and counts in its budget
Plans = tuple[YearPlan, ...]


class Window(NamedTuple):
    """The years in which a work may be done. A `latest` beyond the last year lets it be left undone."""

    earliest: int
    latest: int


Windows = dict[Item, Window]


class Score(NamedTuple):
    excess: float
    overspent: float
    present_value: float


class Programmes:
    def __init__(self, planner: YearPlanner, work: float) -> None:
        problem = planner.problem
        self.planner = planner
        self.instance = problem.at_once.instance
        self.years = len(problem.years)
        self.discount = problem.discount
        self.weight = -np.diff(problem.discount, append=0)
        self.allowance = problem.allowance
        self.enough = planner.work + work
        self.any_year = Window(0, self.years)
        self.levelled: set[tuple[Items, ...]] = set()
        self.best: Plans = ()
        self.score = Score(math.inf, math.inf, math.inf)

    @property
    def is_over(self) -> bool:
        return self.planner.work > self.enough or self.planner.clock.due()

    def _terms(self, windows: Windows, year: int) -> Terms:
        """Where one work is required in any year, no other can be done at its site."""
        required = frozenset(item for item, window in windows.items() if window.latest <= year)
        banned = {item for item, window in windows.items() if window.earliest > year}
        for (site, work), window in windows.items():
            if year < window.latest < self.years and work != REGULATOR:
                banned |= {(site, other) for other in self.planner.works_at(site) if other != work}
        return Terms(required, frozenset(banned))

    def _spent(self, plans: Plans) -> np.ndarray:
        return np.diff([plan.price for plan in plans], prepend=0)

    def _offer(self, plans: Plans) -> None:
        """Keep these plans, which fit together, if they are the best."""
        spent = self._spent(plans)
        if not np.isfinite(spent).all():
            return
        overspent = np.maximum(spent - self.allowance, 0) @ (self.years - np.arange(self.years))
        score = Score(sum(plan.excess for plan in plans), float(overspent), round(float(self.discount @ spent), 4))
        if score < self.score:
            self.best = plans
            self.score = score

    def _nested(self, windows: Windows) -> Plans | None:
        """From the last year back. A year that needs more than the next one has makes that a requirement."""
        planner = self.planner
        for _ in range(self.years):
            plans = [planner.cheapest(self.years - 1, self._terms(windows, self.years - 1))]
            for year in range(self.years - 2, -1, -1):
                if not plans[0].excess:
                    plans.insert(0, planner.cheapest(year, self._terms(windows, year)._replace(only=plans[0].items)))
            if not plans[0].excess:
                return tuple(plans)
            year = self.years - len(plans)
            needed = planner.cheapest(year, self._terms(windows, year))
            if needed.excess or planner.clock.due():
                break
            windows = self._requiring(windows, needed.items, year)
        return None

    def _requiring(self, windows: Windows, items: Items, year: int) -> Windows:
        own = {item: windows.get(item, self.any_year) for item in items}
        return windows | {item: window._replace(latest=min(window.latest, year)) for item, window in own.items()}

    def _level(self, plans: Plans) -> None:
        """Offer the programme with works brought forward, where a year is above its budget."""
        deadline = first_years(plans)
        items = sorted(deadline)
        key = tuple(plan.items for plan in plans)
        if key in self.levelled or not items:
            return
        self.levelled.add(key)
        price = np.array([price_of(self.instance, item) for item in items])
        for_switching = np.full(self.years, -np.inf)
        for _ in range(LEVELLINGS):
            if self._spent(plans).max() <= self.allowance or self.planner.clock.due():
                break
            switching = [plan.price - sum(price_of(self.instance, item) for item in plan.items) for plan in plans]
            for_switching = np.maximum(for_switching, np.diff(switching, prepend=0))
            self.planner.other_work += SCHEDULE_WORK
            chosen = build_years(
                price, np.array([deadline[item] for item in items]), self.allowance - for_switching, self.discount
            )
            built = [
                frozenset(item for item, own in zip(items, chosen, strict=True) if own <= year)
                for year in range(self.years)
            ]
            plans = tuple(self.planner.cheapest(year, Terms(own, only=own)) for year, own in enumerate(built))
            if any(plan.excess for plan in plans):
                break
            self._offer(plans)

    def complete(self, windows: Windows) -> None:
        """Offer a programme that has its works within these windows, but for those that the budget brings forward."""
        self.planner.other_work += NODE_WORK * self.years
        if plans := self._nested(windows):
            self._offer(plans)
            if self.score.overspent or self.weight @ [plan.price for plan in plans] < self.score.present_value:
                self._level(plans)

    def least_bad(self) -> None:
        """Where some year cannot keep its limits: each takes what helps most, of the works of the next."""
        plans = [self.planner.least_bad(self.years - 1, Terms())]
        for year in range(self.years - 2, -1, -1):
            found = self.planner.least_bad(year, Terms(only=plans[0].items))
            plans.insert(0, found if math.isfinite(found.price) else plans[0])
        self._offer(tuple(plans))

    def from_each_year(self) -> Iterator[None]:
        """Let each year have its own cheapest plan, and the later ones build on that. Far years come in turn."""
        for year in sorted(range(self.years - 1), key=lambda year: f"{year:08b}"[::-1]):
            if self.is_over:
                return
            own = self.planner.cheapest(year, Terms())
            if own.items and not own.excess:
                self.complete(self._requiring({}, own.items, year))
                yield

    def without_each_work(self) -> Iterator[None]:
        """Put off or leave out one work of the best programme after another, from the dearest."""
        tried = set()
        while not self.is_over:
            years = first_years(self.best)
            left = [item for item in years if (item, years[item]) not in tried]
            if not left:
                return
            item = max(left, key=lambda item: (price_of(self.instance, item) * self.discount[years[item]], item))
            tried.add((item, years[item]))
            earlier = frozenset(other for other in years if years[other] < years[item])
            self.complete(self._requiring({item: Window(self.years, self.years)}, earlier, years[item]))
            yield

    def _bound(self, plans: Plans) -> float:
        """No programme costs less. A year must have built all that the next cannot pay for."""
        least = [plan.price for plan in plans]
        for year in range(self.years - 2, -1, -1):
            least[year] = max(least[year], least[year + 1] - self.allowance)
        return math.inf if least[0] > self.allowance else float(self.weight @ least)

    def _split(self, windows: Windows, plans: Plans) -> list[Windows] | None:
        """Two narrower sets of windows, neither of which has these plans. None if the plans fit together."""

        def at(item: Item, year: int) -> list[Windows]:
            window = windows.get(item, self.any_year)
            return [windows | {item: own} for own in (window._replace(latest=year), window._replace(earliest=year + 1))]

        def dearest(items: Items) -> list[Item]:
            return sorted(items, key=lambda item: (-price_of(self.instance, item), item))

        for year in range(self.years - 2, -1, -1):
            if dropped := plans[year].items - plans[year + 1].items:
                return at(dearest(dropped)[0], year)
        overspending = np.flatnonzero(self._spent(plans) > self.allowance).tolist()
        if not overspending:
            return None
        year = overspending[-1]
        for item in dearest(plans[year].items - (plans[year - 1].items if year else frozenset())):
            window = windows.get(item, self.any_year)
            if window != Window(year, year):
                return at(item, year - 1 if window.earliest < year else year)
        return []

    def branch_and_bound(self) -> Iterator[None]:
        never = Window(self.years, self.years)
        first = {item: never for item in self.planner.every_item() if price_of(self.instance, item) > self.allowance}
        number = count(1)
        waiting: list[tuple[float, int, Windows]] = [(0.0, 0, first)]
        while waiting and not self.is_over:
            bound, _, windows = heapq.heappop(waiting)
            ceiling = math.inf if self.score.excess or self.score.overspent else self.score.present_value - 1e-3
            if bound >= ceiling:
                return
            self.planner.other_work += NODE_WORK * self.years
            plans = tuple(self.planner.cheapest(year, self._terms(windows, year)) for year in range(self.years))
            if any(plan.excess for plan in plans) or (bound := self._bound(plans)) >= ceiling:
                continue
            narrower = self._split(windows, plans)
            if narrower is None:
                self._offer(plans)
            else:
                self.complete(windows)
                for each in narrower:
                    heapq.heappush(waiting, (bound, -next(number), each))
            yield


def first_years(plans: Plans) -> dict[Item, int]:
    return {item: year for year, plan in reversed(list(enumerate(plans))) for item in sorted(plan.items)}
