"""Which substations to build, how large and when: the schedules worth trying, and how each did."""

import heapq
from collections.abc import Iterator
from functools import cached_property
from itertools import combinations, islice, product

import numpy as np
from jaxtyping import Int

from expt.measures.buildout.conductors import UNUSED
from expt.measures.buildout.horizon import Horizon
from expt.measures.buildout.substations import Stations

Timeline = tuple[int, ...]  # a station's option in each stage, or UNUSED
Schedule = tuple[Timeline, ...]
CHEAPEST = 400  # schedules that are tried whatever the best plan has, since a far one may win
CHEAPEST_FIRST = 24  # of those, before the many that differ from the best plan at two stations
MAX_LISTED = 20_000  # looked at for those with capacity enough: their number is exponential in the stations
MAX_TIMELINES = 200  # of a station, beyond which it is not changed once more


def _timelines(horizon: Horizon, station: int, exists: bool) -> dict[Timeline, float]:
    """A substation's possible sizes over the stages, with their present values, from the cheapest."""
    stages = len(horizon.discount)
    change_usd = horizon.change_usd[horizon.lines + station]
    unchanged = (0 if exists else UNUSED,) * stages
    found = {unchanged: 0.0}
    latest = {unchanged: (0.0, 0)}  # with the first stage in which each may change again
    while latest and len(found) < MAX_TIMELINES:
        changed = {}
        for old, (usd, first) in latest.items():
            for new in np.flatnonzero(np.isfinite(change_usd[old[-1]])).tolist():
                if new == old[-1]:
                    continue
                for stage in range(first, stages):
                    added_usd = horizon.discount[stage] * change_usd[old[-1], new]
                    changed[old[:stage] + (new,) * (stages - stage)] = (usd + added_usd, stage + 1)
        found = {timeline: usd for timeline, (usd, _) in changed.items() if timeline not in found} | found
        latest = changed
    return dict(sorted(found.items(), key=lambda item: (item[1], item[0])))


class Schedules:
    def __init__(self, horizon: Horizon, stations: Stations) -> None:
        self.horizon = horizon
        self.stations = stations
        self.timelines = [_timelines(horizon, station, exists) for station, exists in enumerate(stations.exists)]
        self.least_mva = np.maximum(horizon.least_supply_mva, 1e-9)
        self.scores: dict[Schedule, float] = {}  # the least met with each
        self._waiting: dict[Schedule, Iterator[Schedule]] = {}  # what is left of the candidates around the best

    def _by_cost(self) -> Iterator[Schedule]:
        ranked = [list(each.items()) for each in self.timelines]
        waiting = [(0.0, 0, (0,) * len(ranked))]
        while waiting:
            usd, first, steps = heapq.heappop(waiting)
            yield tuple(own[step][0] for own, step in zip(ranked, steps, strict=True))
            for k in range(first, len(ranked)):
                if steps[k] + 1 < len(ranked[k]):
                    more = ranked[k][steps[k] + 1][1] - ranked[k][steps[k]][1]
                    heapq.heappush(waiting, (usd + more, k, (*steps[:k], steps[k] + 1, *steps[k + 1 :])))

    def _suffices(self, schedule: Schedule) -> bool:
        sizes_mva = np.take_along_axis(self.stations.size_mva, np.array(schedule), axis=1)
        return bool(np.all(sizes_mva.sum(axis=0) >= self.least_mva))

    def sufficient(self) -> Iterator[Schedule]:
        """Those with capacity enough, from the cheapest."""
        return filter(self._suffices, islice(self._by_cost(), MAX_LISTED))

    @cached_property
    def cheapest(self) -> list[Schedule]:
        return list(islice(self.sufficient(), CHEAPEST))

    def largest(self) -> Schedule:
        return tuple((int(sizes.argmax()),) * len(self.least_mva) for sizes in self.stations.size_mva)

    def of(self, option: Int[np.ndarray, "stages edges"]) -> Schedule:
        """That of a plan, in which a substation stays built while it is idle."""
        supply = option[:, self.horizon.lines :].copy()
        for stage in range(1, len(supply)):
            supply[stage] = np.where(supply[stage] == UNUSED, supply[stage - 1], supply[stage])
        return tuple(map(tuple, supply.T.tolist()))

    def usd(self, schedule: Schedule) -> float:
        options = np.array(schedule)
        edges = self.horizon.lines + np.arange(len(schedule))[:, None]
        before = np.column_stack([self.stations.as_they_are, options[:, :-1]])
        spent = np.where(options == UNUSED, 0, self.horizon.change_usd[edges, before, options])
        return float(spent.sum(axis=0) @ self.horizon.discount)

    def note(self, schedule: Schedule, score: float) -> None:
        self.scores[schedule] = min(score, self.scores.get(schedule, np.inf))

    def leading(self, count: int, most: float) -> list[Schedule]:
        return [each for each in sorted(self.scores, key=self.scores.__getitem__)[:count] if self.scores[each] <= most]

    def _changed(self, around: Schedule, count: int, order: list[int]) -> Iterator[Schedule]:
        """Those that differ from it at so many stations, or fewer."""
        for stations in combinations(order, count):
            for timelines in product(*(self.timelines[station] for station in stations)):
                new = dict(zip(stations, timelines, strict=True))
                yield tuple(new.get(station, old) for station, old in enumerate(around))

    def _listed_usd(self, schedule: Schedule) -> float:
        return sum(prices.get(timeline, 0.0) for prices, timeline in zip(self.timelines, schedule, strict=True))

    def _candidates(self, around: Schedule, rng: np.random.Generator) -> Iterator[Schedule]:
        """Those that differ at one station, the very cheapest, those that differ at two, and the rest."""
        order = rng.permutation(len(around)).tolist()
        yield around
        yield from self._changed(around, 1, order)
        yield from self.cheapest[:CHEAPEST_FIRST]
        # The nearest in price come first: in those, one station takes over from another.
        usd = self._listed_usd(around)
        pairs = islice(self._changed(around, 2, order), MAX_LISTED)
        yield from sorted(pairs, key=lambda pair: abs(self._listed_usd(pair) - usd))
        yield from self.cheapest

    def untried(self, around: Schedule, max_usd: float, rng: np.random.Generator) -> Iterator[Schedule]:
        """The untried schedules around this one that cost less than `max_usd` and have capacity enough."""
        if around not in self._waiting:
            self._waiting = {around: self._candidates(around, rng)}
        for schedule in self._waiting[around]:
            if schedule not in self.scores and self.usd(schedule) < max_usd and self._suffices(schedule):
                self.scores[schedule] = np.inf
                yield schedule
