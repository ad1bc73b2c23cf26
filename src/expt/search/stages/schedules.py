"""Which substations to build, how large and when: the schedules worth trying, and how each did."""

import heapq
from collections.abc import Iterator
from itertools import chain, combinations, islice, product

import numpy as np
from jaxtyping import Int

from expt.problems.expansion.model import UNUSED
from expt.problems.stages.model import Case

Timeline = tuple[int, ...]  # a station's option in each stage, or UNUSED
Schedule = tuple[Timeline, ...]
CHEAPEST = 400  # schedules that are tried whatever the best plan has, since a far one may win
CHEAPEST_FIRST = 24  # of those, before the many that differ from the best plan at two stations
MOST_LISTED = 20_000  # looked at for those with capacity enough: their number is exponential in the stations
MOST_TIMELINES = 200  # of a station, beyond which it is not changed once more


def _timelines(case: Case, station: int) -> dict[Timeline, float]:
    """With their present values, from the cheapest."""
    stages, change_usd = len(case.discount), case.station_change_usd[station]
    found = latest = {(0 if case.stages[0].exists[station] else UNUSED,) * stages: 0.0}
    while latest and len(found) < MOST_TIMELINES:
        latest = {
            old[:stage] + (new,) * (stages - stage): usd + case.discount[stage] * change_usd[old[-1], new]
            for old, usd in latest.items()
            for stage in range(old.index(old[-1]) + (usd > 0), stages)
            for new in np.flatnonzero(np.isfinite(change_usd[old[-1]])).tolist()
            if new != old[-1]
        }
        found = latest | found
    return dict(sorted(found.items(), key=lambda item: item[1]))


class Schedules:
    def __init__(self, case: Case, rng: np.random.Generator) -> None:
        self.case, self.rng, stations = case, rng, case.stages[0].stations
        self.timelines = [_timelines(case, station) for station in range(len(stations))]
        self.capacity_mva = [np.array([*(each.capacity_mva for each in options), 0]) for options in stations]
        self.least_mva = np.maximum([each.least_supply_mva * case.model.enforce_ratings for each in case.stages], 1e-9)
        self.cheapest = list(islice(filter(self._suffices, islice(self._by_cost(), MOST_LISTED)), CHEAPEST))
        self.scores: dict[Schedule, float] = {}  # the least met with each

    def _by_cost(self) -> Iterator[Schedule]:
        ladders = [list(each.items()) for each in self.timelines]
        waiting = [(0.0, 0, (0,) * len(ladders))]
        while waiting:
            usd, first, steps = heapq.heappop(waiting)
            yield tuple(ladder[step][0] for ladder, step in zip(ladders, steps, strict=True))
            for k in range(first, len(ladders)):
                if steps[k] + 1 < len(ladders[k]):
                    more = ladders[k][steps[k] + 1][1] - ladders[k][steps[k]][1]
                    heapq.heappush(waiting, (usd + more, k, (*steps[:k], steps[k] + 1, *steps[k + 1 :])))

    def _suffices(self, schedule: Schedule) -> bool:
        capacity_mva = sum(mva[list(timeline)] for mva, timeline in zip(self.capacity_mva, schedule, strict=True))
        return bool(np.all(capacity_mva >= self.least_mva))

    def largest(self) -> Schedule:
        return tuple((int(mva.argmax()),) * len(self.least_mva) for mva in self.capacity_mva)

    def of(self, option: Int[np.ndarray, "stages edges"]) -> Schedule:
        """That of a plan, in which a substation stays built while it is idle."""
        supply = option[:, -len(self.timelines) :].copy()
        for stage in range(1, len(supply)):
            supply[stage] = np.where(supply[stage] == UNUSED, supply[stage - 1], supply[stage])
        return tuple(map(tuple, supply.T.tolist()))

    def usd(self, schedule: Schedule) -> float:
        options, stations = np.array(schedule), np.arange(len(schedule))[:, None]
        before = np.column_stack([np.where(self.case.stages[0].exists, 0, UNUSED), options[:, :-1]])
        spent = np.where(options == UNUSED, 0, self.case.station_change_usd[stations, before, options])
        return float(spent.sum(axis=0) @ self.case.discount)

    def note(self, schedule: Schedule, score: float) -> None:
        self.scores[schedule] = min(score, self.scores.get(schedule, np.inf))

    def leading(self, count: int, most: float) -> list[Schedule]:
        return [each for each in sorted(self.scores, key=self.scores.__getitem__)[:count] if self.scores[each] <= most]

    def untried(self, around: Schedule, most_usd: float) -> Iterator[Schedule]:
        """Those with capacity enough that differ at one station, then the cheapest of all, then those at two."""
        order = self.rng.permutation(len(around)).tolist()

        def changed(count: int) -> Iterator[Schedule]:
            for stations in combinations(order, count):
                for timelines in product(*(self.timelines[station] for station in stations)):
                    new = dict(zip(stations, timelines, strict=True))
                    yield tuple(new.get(station, old) for station, old in enumerate(around))

        pairs = islice(changed(2), MOST_LISTED)
        for schedule in chain([around], self.cheapest[:CHEAPEST_FIRST], changed(1), pairs, self.cheapest):
            if schedule not in self.scores and self.usd(schedule) < most_usd and self._suffices(schedule):
                self.scores[schedule] = np.inf
                yield schedule
