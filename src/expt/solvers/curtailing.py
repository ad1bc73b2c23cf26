"""Works and caps together, by any search for works.

The works are searched with every plant capped at some level: a part of the energy that it may lose. The caps are then
raised as far as those works allow. If lost energy has a price, levels between none and all are tried where they could
pay, and at last each feeder gets the level that was cheapest for it.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from expt.clock import Clock
from expt.errors import counted
from expt.networks.topology import feeders
from expt.problems.base import Evaluation, Reportable
from expt.problems.works.periods import InPeriods
from expt.search.curtailment import with_highest_caps
from expt.solvers.rounds import Round

MAX_LEVELS = 8  # in all
LEAST_GAP = 0.05  # between the square roots of two levels, in which a cap is about linear
WORTH_TRYING = 1e-3  # the share of the total that another level must be able to save
SPARING = 0.25  # the level at which works of the same price are looked for, where lost energy is free
SEARCH_SHARE = 0.8  # of a level's time; the rest is for raising the caps


class _Tried(NamedTuple):
    found: Round  # with the caps in its plan
    priced: Evaluation
    works: Float[np.ndarray, " feeders+1"]  # the last is the whole network
    curtailment: Float[np.ndarray, " feeders+1"]

    @property
    def order(self) -> tuple[bool, float, float]:
        lost_mwh = self.priced.measures.get("curtailed_mwh", 0.0)
        return not self.priced.feasible, round(self.priced.total, 6), lost_mwh

    @property
    def totals(self) -> Float[np.ndarray, " feeders+1"]:
        return self.works + self.curtailment + (0 if self.priced.feasible else np.inf)


class _Levels:
    def __init__(self, problem: InPeriods, search: Callable[[Reportable], Round], clock: Clock) -> None:
        self.problem = problem
        self.search = search
        self.clock = clock
        grid = problem.grid
        _, feeder = np.unique(feeders(grid, problem.before[0].flow.forest), return_inverse=True)
        self.feeders = feeder.max() + 1
        self.of_generator = feeder[grid.generators.bus]
        above_sources = [unit.bus for unit in problem.sites.source_units.values()]
        self.of_site = np.append(feeder[grid.lines.ends].max(axis=1), feeder[above_sources])
        self.tried: list[_Tried] = []

    def _raised(self, design: Any) -> Any:
        problem = self.problem
        periods = zip(problem.periods, problem.plants, problem.plans(design), strict=True)
        return problem.of_plans([with_highest_caps(*period, self.clock) for period in periods])

    def at(self, levels: Float[np.ndarray, " feeders"] | float, share: float, near: _Tried | None = None) -> _Tried:
        """Search at these levels, in this share of the time that is left: briefly, if `near` another plan."""
        problem = self.problem
        by_generator = np.broadcast_to(levels, self.feeders)[self.of_generator]
        capped = problem.under_caps(by_generator) if by_generator.any() else problem
        if near:
            capped = capped.near(near.found.design)
        with self.clock.at_most(share):
            with self.clock.at_most(SEARCH_SHARE if by_generator.any() else 1):
                found = self.search(capped)
            design = self._raised(problem.with_caps(found.design, by_generator))
        priced = problem.evaluate(design)
        curtailment = priced.costs["curtailment"]
        by_feeder = np.bincount(self.of_generator, problem.curtailment_by_generator(design), self.feeders)
        works = np.bincount(self.of_site, problem.works_by_site(design), self.feeders)
        searched = replace(found.searched, costs=found.searched.costs | {"curtailment": curtailment})
        found = found._replace(design=design, searched=searched)
        if found.cost_without_outages is not None:
            found = found._replace(cost_without_outages=found.cost_without_outages + curtailment)
        self.tried.append(
            _Tried(found, priced, np.append(works, priced.total - curtailment), np.append(by_feeder, curtailment))
        )
        return self.tried[-1]


def _next_level(by_level: dict[float, _Tried]) -> float | None:
    """The level between two others that could save most: with the works of the higher and the caps of the lower."""
    least = np.min([each.totals for each in by_level.values()], axis=0)
    savings = {}
    for low, high in pairwise(sorted(by_level)):
        lower = by_level[low]
        higher = by_level[high]
        if high**0.5 - low**0.5 > LEAST_GAP and higher.priced.feasible:
            hoped = higher.works + (lower.curtailment if lower.priced.feasible else 0)
            saved = np.maximum(least - hoped, 0) * ((lower.works > higher.works) | (not lower.priced.feasible))
            savings[((low**0.5 + high**0.5) / 2) ** 2] = max(saved[:-1].sum(), saved[-1]) * (high**0.5 - low**0.5)
    best = max(savings, key=savings.__getitem__, default=None)
    return best if best is not None and savings[best] > WORTH_TRYING * LEAST_GAP * least[-1] else None


def _between(levels: _Levels, by_level: dict[float, _Tried]) -> None:
    while len(by_level) < MAX_LEVELS and not levels.clock.due():
        level = _next_level(by_level)
        if level is None:
            break
        by_level[level] = levels.at(level, 1 / 3)
    totals = np.array([each.totals[:-1] for each in by_level.values()])
    if totals.min(axis=0).sum() < totals.sum(axis=1).min() - 1e-6 and not levels.clock.due():
        levels.at(np.array(list(by_level))[totals.argmin(axis=0)], 1)


def with_curtailment(problem: Reportable, search: Callable[[Reportable], Round], clock: Clock) -> Round:
    """The best round, with the evaluations of all. Under a budget there is one search, at the lowest caps."""
    if not (isinstance(problem, InPeriods) and problem.may_curtail):
        return search(problem)
    levels = _Levels(problem, search, clock)
    if clock.budget:
        return levels.at(1.0, 1).found
    is_priced = problem.model.curtailment_per_kwh > 0
    uncapped = levels.at(0.0, 1 / 4 if is_priced else 1 / 2)
    if (uncapped.priced.total or not uncapped.priced.feasible) and not clock.interrupt.signal:
        lowest = levels.at(1.0, 1 / 3 if is_priced else 2 / 3)
        if is_priced:
            _between(levels, {0.0: uncapped, 1.0: lowest})
        elif lowest.priced.total and lowest.order < uncapped.order and not clock.due():
            levels.at(SPARING, 1, near=lowest)
    best = min(levels.tried, key=lambda each: each.order).found
    evaluations = sum(each.found.search.evaluations for each in levels.tried)
    note = f"The works were searched for under {counted(len(levels.tried), 'set')} of caps"
    return best._replace(
        search=replace(best.search, evaluations=evaluations, notes=[*best.search.notes, note]),
        was_cut=any(each.found.was_cut for each in levels.tried),
        cost_without_curtailment=uncapped.priced.total if uncapped.priced.feasible else np.nan,
    )
