"""Which substations to build or enlarge: the choices that the strategy for expansion tries, and how each did."""

from collections.abc import Iterator
from itertools import chain, combinations, islice

import numpy as np

from expt.problems.expansion.model import Case

Choice = tuple[int, ...]  # the option of each station; -1: not built
CHEAPEST = (24, 200)  # choices tried whatever the best plan has: before those that differ at two stations, and in all


class Choices:
    def __init__(self, case: Case, rng: np.random.Generator) -> None:
        self.case, self.rng = case, rng
        self.least_mva = case.least_supply_mva * case.model.enforce_ratings
        self.cheapest = [tuple(choice.tolist()) for _, choice in islice(case.investments(), CHEAPEST[1])]
        self.scores: dict[Choice, float] = {}  # the least met with each

    def _sum(self, choice: Choice, field: str) -> float:
        return sum(getattr(options[k], field) for options, k in zip(self.case.stations, choice, strict=True) if k >= 0)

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
            for option in range(0 if options[0].existing else -1, len(options))
            if option != around[station]
        ]
        steps = [steps[k] for k in self.rng.permutation(len(steps))]

        def changed(*some: tuple[int, int]) -> Choice:
            return tuple(dict(some).get(station, option) for station, option in enumerate(around))

        pairs = (changed(*pair) for pair in combinations(steps, 2))
        for choice in chain([around], map(changed, steps), self.cheapest[: CHEAPEST[0]], pairs, self.cheapest):
            is_open = choice not in self.scores and self.usd(choice) < most_usd
            if is_open and self._sum(choice, "capacity_mva") >= max(self.least_mva, 1e-9):
                self.scores[choice] = np.inf
                yield choice
