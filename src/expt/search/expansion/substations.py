"""Which substations to build or enlarge: the choices worth trying, and how each did."""

import heapq
from collections.abc import Iterator
from itertools import chain, combinations, islice

import numpy as np

from expt.networks.grid import KVA
from expt.problems.expansion.model import UNUSED, Case

Choice = tuple[int, ...]  # the option of each station, or UNUSED
CHEAPEST = 200  # choices that are tried whatever the best plan has, since a far one may win
CHEAPEST_FIRST = 24  # of those, before the many that differ from the best plan at two stations
MOST_LISTED = 20_000  # choices looked at for those with capacity enough: their number is exponential in the stations


def investments(case: Case) -> Iterator[tuple[float, Choice]]:
    """The choices that have capacity enough, with their costs, from the cheapest."""
    ladders = [
        [(0.0, 0.0, UNUSED)] * (not options[0].existing)
        + [(supply.cost_usd, supply.capacity_mva, option) for option, supply in enumerate(options)]
        for options in case.stations
    ]
    waiting, least_mva = [(0.0, 0, (0,) * len(ladders))], max(case.least_supply_mva, 1 / KVA)
    for _ in range(MOST_LISTED):
        if not waiting:
            return
        usd, first, steps = heapq.heappop(waiting)
        costs_usd, capacities_mva, choice = zip(*map(list.__getitem__, ladders, steps), strict=True)
        if sum(capacities_mva) >= least_mva:
            yield usd, choice
        for k in range(first, len(ladders)):
            if steps[k] + 1 < len(ladders[k]):
                next_usd, _, _ = ladders[k][steps[k] + 1]
                heapq.heappush(waiting, (usd + next_usd - costs_usd[k], k, (*steps[:k], steps[k] + 1, *steps[k + 1 :])))


def largest(case: Case) -> Choice:
    return tuple(int(np.argmax([supply.capacity_mva for supply in options])) for options in case.stations)


class Choices:
    def __init__(self, case: Case, rng: np.random.Generator) -> None:
        self.case, self.rng = case, rng
        self.least_mva = case.least_supply_mva * case.model.enforce_ratings
        self.cheapest = [choice for _, choice in islice(investments(case), CHEAPEST)]
        self.scores: dict[Choice, float] = {}  # the least met with each

    def _sum(self, choice: Choice, field: str) -> float:
        chosen = zip(self.case.stations, choice, strict=True)
        return sum(getattr(options[option], field) for options, option in chosen if option != UNUSED)

    def usd(self, choice: Choice) -> float:
        return self._sum(choice, "cost_usd")

    def note(self, choice: Choice, score: float) -> None:
        self.scores[choice] = min(score, self.scores.get(choice, np.inf))

    def leading(self, count: int) -> list[Choice]:
        return sorted(self.scores, key=self.scores.__getitem__)[:count]

    def untried(self, around: Choice, most_usd: float) -> Iterator[Choice]:
        """Those with capacity enough that differ at one station, then the cheapest of all, then those at two."""
        steps = [
            (station, option)
            for station, options in enumerate(self.case.stations)
            for option in range(0 if options[0].existing else UNUSED, len(options))
            if option != around[station]
        ]
        steps = [steps[k] for k in self.rng.permutation(len(steps))]

        def changed(*some: tuple[int, int]) -> Choice:
            return tuple(dict(some).get(station, option) for station, option in enumerate(around))

        pairs = (changed(*pair) for pair in combinations(steps, 2))
        for choice in chain([around], map(changed, steps), self.cheapest[:CHEAPEST_FIRST], pairs, self.cheapest):
            is_open = choice not in self.scores and self.usd(choice) < most_usd
            if is_open and self._sum(choice, "capacity_mva") >= max(self.least_mva, 1e-9):
                self.scores[choice] = np.inf
                yield choice
