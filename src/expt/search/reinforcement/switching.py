"""The search among switch positions, each priced by the works that it leaves to do.

Feeders affect each other only through what lies between their busbar and the source: the station. So the open points
are searched with the station held, where a feeder's price holds for every plan that has it. That is done for the best
plan's station and for those next to it, and then with nothing held. What promises a gain is planned in full.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from expt.powerflow.model import resting_lower
from expt.search.reinforcement import relief, station
from expt.search.reinforcement.feeder_prices import FeederPrices, Memory
from expt.search.reinforcement.open_points import OpenPoints
from expt.search.reinforcement.planner import COARSE, MEDIUM, Planner, Solved

WORK = 4e7  # of a search among switch positions, at an effort of 1
PATIENCE = 10  # local optima that are left in vain, likewise
BRIEF = 0.012  # of the effort, for one problem of many
USUAL_WORKS = 1.25  # of a median price: for a dearer plan, that effort grows with the square of the price
MAX_STAKE = 12  # and up to so many times
MAX_STATIONS = 24  # beside the best plan's
MAX_EXPLORED = 3  # of those, the ones that are searched beyond a descent
MAX_PLANNED = 6  # local optima that are planned in full, of one search
PROMISE = 1.03  # a price with the station held is worth planning in full up to this share of the best


class Held(NamedTuple):
    """A plan whose station is to be held."""

    choice: Int[np.ndarray, " edges"]
    reach: float = 0.0  # how far below their dead bands its taps may rest


class Switcher:
    """The search among the switch positions of one set of choices."""

    def __init__(self, planner: Planner, best: Solved, effort: float, is_brief: bool) -> None:
        """A brief search goes on the longer, the more is at stake."""
        self.planner = planner
        self.best = best
        self.is_brief = is_brief
        self.effort = BRIEF * effort if is_brief else effort
        self.patience = math.ceil(self.effort * PATIENCE)
        self.first_work = planner.work
        self.usual_price = max(USUAL_WORKS * float(np.median(planner.choices.price)), 1.0)
        self.planned: set[bytes] = set()
        self.memories: dict[bytes, Memory] = defaultdict(Memory)  # by which buses are busbars, as those draw nothing

    @property
    def work_left(self) -> float:
        stake = min(max((self.best.price / self.usual_price) ** 2, 1), MAX_STAKE) if self.is_brief else 1
        return stake * self.effort * WORK - (self.planner.work - self.first_work)

    @property
    def worth(self) -> float:
        """The price to beat."""
        return math.inf if self.best.excess else self.best.price

    @property
    def is_over(self) -> bool:
        """An exchange changes two switches, so it cannot beat a feasible plan that costs no more than that."""
        least = 2 * self.planner.choices.instance.model.switch_price
        return self.planner.clock.due() or self.work_left < 0 or self.worth <= least

    def _other_stations(self, is_busbar: Bool[np.ndarray, " buses"]) -> list[Held]:
        """The best plan with its taps resting lower, or with another choice for one edge of its station."""
        planner = self.planner
        choices = planner.choices
        best = self.best
        found = []
        if choices.is_on_load.any():
            tree = choices.tree(best.closed)
            for reach in relief.REACH:
                low = relief.optimistic(planner, best, tree, COARSE, resting_lower(planner.model, reach), math.inf)
                if (low.row != best.row)[:, choices.is_on_load[best.choice[best.fed]]].any():
                    found.append(Held(low.choice, reach))
        is_held = is_busbar[choices.model.ends].all(axis=1) & best.closed
        present = best.choice[choices.edge]
        price = planner.space.price
        steps = np.nan_to_num(np.abs(choices.fixed_position - choices.fixed_position[present]))
        station_price = price[best.choice[is_held]].sum() + price - price[present]  # with each choice
        is_other = is_held[choices.edge] & (steps <= 1) & (np.arange(len(price)) != present)
        others = np.flatnonzero(is_other & (station_price < self.worth))
        for choice in others[np.argsort(station_price[others], kind="stable")][:MAX_STATIONS]:
            found.append(Held(np.where(np.arange(len(is_held)) == choices.edge[choice], choice, best.choice)))
        return found

    def _search_with(self, held: Held, is_busbar: Bool[np.ndarray, " buses"]) -> OpenPoints:
        planner = self.planner
        tree = planner.choices.tree(self.best.closed)
        with planner.working_on(resting_lower(planner.model, held.reach)):
            plan = planner.solve(self.best.closed, tree, held.choice)
        return OpenPoints(FeederPrices(planner, plan, tree, is_busbar, self.memories[is_busbar.tobytes()]))

    def _plan_in_full(self, search: OpenPoints) -> None:
        planner = self.planner
        for price, closed, choice in islice(search.cheapest(), MAX_PLANNED):
            worth = self.worth
            if price >= PROMISE * worth or planner.clock.due():
                break
            if closed.tobytes() + choice.tobytes() not in self.planned:
                self.planned.add(closed.tobytes() + choice.tobytes())
                found = planner.cheapest_plan(closed, choice, MEDIUM)
                found = relief.with_relief(planner, found, MEDIUM, worth)
                if not found.excess and found.price < PROMISE * worth:
                    found = relief.with_lift_credited(planner, found, MEDIUM)
                if found.beats(self.best):
                    self.best = found

    def _with_stations_held(self, is_busbar: Bool[np.ndarray, " buses"], patience: int) -> None:
        """Descend with each station, and go on with those that promise most."""
        stations = [Held(self.best.choice), *self._other_stations(is_busbar)]
        searches = [self._search_with(held, is_busbar) for held in stations if not self.is_over]
        searches[1:] = sorted(searches[1:], key=lambda search: search.prices.price)
        for number, search in enumerate(searches):
            search.descend(self.work_left / (8 if number else 2))
        searches.sort(key=lambda search: search.best.price)
        for search in searches[:MAX_EXPLORED]:
            if not self.is_over:
                search.explore(patience, self.work_left / 3)
            self._plan_in_full(search)
        for search in searches[MAX_EXPLORED:]:
            self._plan_in_full(search)

    def _with_nothing_held(self, is_stiff: Bool[np.ndarray, " buses"], patience: int) -> None:
        search = self._search_with(Held(self.best.choice), is_stiff)
        search.descend(self.work_left / 2)
        search.explore(patience, self.work_left / 2)
        self._plan_in_full(search)

    def rounds(self) -> Iterator[Solved]:
        """The best plan after each search. The quickest that has not yet been made from that plan comes next."""
        choices = self.planner.choices
        searches = [(holds, patience) for patience in sorted({0, 1, self.patience}) for holds in (True, False)]
        started_from: dict[tuple[bool, int], Solved] = {}
        while not self.is_over:
            tree = choices.tree(self.best.closed)
            is_busbar = station.busbars(choices, tree, only_stiff=False)
            is_stiff = station.busbars(choices, tree, only_stiff=True)
            has_station = (is_busbar != is_stiff).any()
            left = [each for each in searches if has_station or not each[0]]
            left = [each for each in left if started_from.get(each) is not self.best]
            if not left:
                return
            holds, patience = left[0]
            started_from[left[0]] = self.best
            if holds:
                self._with_stations_held(is_busbar, patience)
            else:
                self._with_nothing_held(is_stiff, patience)
            yield self.best
