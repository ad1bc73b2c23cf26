"""Annealing by swaps where capacities do not bind, for a given number of moves.

A move draws a site to enter. From each point's nearest and second-nearest median, one pass over the points prices it
against every median that could leave (Whitaker 1983), and the Metropolis rule judges the best of those swaps.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from expt.clock import Clock
from expt.problems.pmedian.model import Choice, Instance
from expt.search import jit
from expt.search.annealing import Cooling

STAGES = 30  # each at one temperature
COOLING = 5  # the first temperature over the last: little, as choosing the best median to leave is greedy already
POINTS_A_CALL = 20_000_000  # moves × points: bounds the time between looks at the clock


class Swaps(NamedTuple):
    distance: Float[np.ndarray, "points points"]
    weight: Float[np.ndarray, " points"]
    beyond: float  # a distance greater than all
    existing: int  # how many medians stay; they come first
    site: Int[np.ndarray, " slots"]
    best_site: Int[np.ndarray, " slots"]
    owner: Int[np.ndarray, " points"]  # the slot of each point's nearest median
    first: Float[np.ndarray, " points"]  # the distance to that
    second: Float[np.ndarray, " points"]  # to the next nearest; inf until it is known
    loss: Float[np.ndarray, " slots"]  # from taking each median away
    swap_loss: Float[np.ndarray, " slots"]  # the same, with the entering site there
    best: jit.Record  # cost


@jit.inlined
def _refresh(swaps: Swaps, left: int, entered: int) -> None:
    """Find the two nearest medians again wherever these sites could be one of them, and keep the plan if it is best."""
    cost = 0.0
    for slot in range(len(swaps.site)):
        swaps.loss[slot] = 0.0
    for point in range(len(swaps.weight)):
        if min(swaps.distance[left, point], swaps.distance[entered, point]) <= swaps.second[point]:
            nearest, first, second = 0, swaps.beyond, swaps.beyond
            for slot in range(len(swaps.site)):
                away = swaps.distance[point, swaps.site[slot]]
                nearest, second = slot if away < first else nearest, min(second, max(first, away))
                first = min(first, away)
            swaps.owner[point], swaps.first[point], swaps.second[point] = nearest, first, second
        swaps.loss[swaps.owner[point]] += swaps.weight[point] * (swaps.second[point] - swaps.first[point])
        cost += swaps.weight[point] * swaps.first[point]
    if cost < swaps.best.cost:
        swaps.best.cost = cost
        for slot in range(len(swaps.site)):
            swaps.best_site[slot] = swaps.site[slot]


@jit.kernel
def _anneal(swaps: Swaps, candidates: np.ndarray, moves: int, temperature: float, random: jit.Stream) -> None:
    left, entering, is_stale = swaps.site[0], swaps.site[0], True
    for _ in range(moves):
        if is_stale:
            _refresh(swaps, left, entering)
        entering, gain, is_median, is_stale = candidates[jit.below(random, len(candidates))], 0.0, False, False
        for slot in range(len(swaps.site)):
            swaps.swap_loss[slot], is_median = swaps.loss[slot], is_median | (swaps.site[slot] == entering)
        if is_median:
            continue
        for point in range(len(swaps.weight)):
            away = swaps.distance[entering, point]
            if away < swaps.second[point]:
                weight, first = swaps.weight[point], swaps.first[point]
                gain += weight * max(first - away, 0.0)
                swaps.swap_loss[swaps.owner[point]] -= weight * (swaps.second[point] - max(away, first))
        leaving = swaps.existing
        for slot in range(swaps.existing, len(swaps.site)):
            leaving = slot if swaps.swap_loss[slot] < swaps.swap_loss[leaving] else leaving
        if swaps.swap_loss[leaving] - gain < -temperature * math.log(jit.uniform(random)):
            left, swaps.site[leaving], is_stale = swaps.site[leaving], entering, True
    if is_stale:
        swaps.site[leaving] = left  # the last swap is not priced yet, so it is taken back


class Swapper:
    def __init__(self, instance: Instance, clock: Clock) -> None:
        self.instance, self.clock, self.evaluations = instance, clock, 0
        distance, points, slots = instance.points.distance, len(instance.weight), instance.count
        given = (
            distance,
            np.ascontiguousarray(instance.weight, float),
            float(distance.max() + 1),
            len(instance.existing),
        )
        whole = [jit.zeros(size) for size in (slots, slots, points)]
        real = [jit.zeros(size, dtype=float) for size in (points, points, slots, slots)]
        self.swaps = Swaps._make([*given, *whole, *real, jit.record(cost=0.0)])
        with clock.compiling():
            jit.prepare(_anneal, self.swaps, instance.free, 0, 0.0, jit.stream(0))

    def anneal(self, choice: Choice, candidates: np.ndarray, moves: int, heat: float, random: jit.Stream) -> Choice:
        """Cool from `heat` times the mean cost of a point, with `candidates` to enter. Returns the best plan met."""
        instance, swaps = self.instance, self.swaps
        swaps.site[:] = swaps.best_site[:] = np.append(
            instance.existing, np.setdiff1d(choice.medians, instance.existing)
        )
        swaps.second[:] = swaps.best.cost = np.inf
        stages = STAGES if len(candidates) and swaps.existing < instance.count else 0
        cooling = Cooling(heat * (instance.cost(choice) / len(instance.weight)), COOLING)
        for _, temperature in cooling.steps(self.clock, stages):
            for some in self.clock.portions(moves // STAGES, POINTS_A_CALL // len(instance.weight)):
                _anneal(swaps, candidates, some, temperature, random)
                self.evaluations += some
        return instance.nearest(swaps.best_site.copy())
