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

STEPS = 30  # each at one temperature
COOLING = 5  # the first temperature over the last: little, as choosing the best median to leave is greedy already
POINTS_A_CALL = 20_000_000  # moves × points: bounds the time between looks at the clock


class Swaps(NamedTuple):
    """The workspace of one chain. A median is known by its slot, which stays as the medians are swapped."""

    distance: Float[np.ndarray, "points points"]
    weight: Float[np.ndarray, " points"]
    farthest: float  # a distance greater than all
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
            nearest = 0
            first = swaps.farthest
            second = swaps.farthest
            for slot in range(len(swaps.site)):
                away = swaps.distance[point, swaps.site[slot]]
                if away < first:
                    nearest = slot
                second = min(second, max(first, away))
                first = min(first, away)
            swaps.owner[point] = nearest
            swaps.first[point] = first
            swaps.second[point] = second
        swaps.loss[swaps.owner[point]] += swaps.weight[point] * (swaps.second[point] - swaps.first[point])
        cost += swaps.weight[point] * swaps.first[point]
    if cost < swaps.best.cost:
        swaps.best.cost = cost
        for slot in range(len(swaps.site)):
            swaps.best_site[slot] = swaps.site[slot]


@jit.inlined
def _is_median(swaps: Swaps, site: int) -> bool:
    found = False
    for slot in range(len(swaps.site)):
        found |= swaps.site[slot] == site
    return found


@jit.inlined
def _best_swap(swaps: Swaps, entering: int) -> tuple[int, float]:
    """The slot whose median had best leave for this site, and the change in cost."""
    for slot in range(len(swaps.site)):
        swaps.swap_loss[slot] = swaps.loss[slot]
    gain = 0.0
    for point in range(len(swaps.weight)):
        away = swaps.distance[entering, point]
        if away < swaps.second[point]:
            weight = swaps.weight[point]
            first = swaps.first[point]
            gain += weight * max(first - away, 0.0)
            swaps.swap_loss[swaps.owner[point]] -= weight * (swaps.second[point] - max(away, first))
    leaving = swaps.existing
    for slot in range(swaps.existing, len(swaps.site)):
        if swaps.swap_loss[slot] < swaps.swap_loss[leaving]:
            leaving = slot
    return leaving, swaps.swap_loss[leaving] - gain


@jit.kernel
def _anneal(swaps: Swaps, candidates: np.ndarray, moves: int, temperature: float, random: jit.Stream) -> None:
    """Make so many moves at one temperature. Each begins by pricing the plan that the one before it left."""
    slot = jit.ZERO
    left = swaps.site[slot]
    entering = swaps.site[slot]
    is_stale = True
    for _ in range(moves):
        if is_stale:
            _refresh(swaps, left, entering)
        is_stale = False
        entering = candidates[jit.below(random, len(candidates))]
        if _is_median(swaps, entering):
            continue
        slot, change = _best_swap(swaps, entering)
        if change < -temperature * math.log(jit.uniform(random)):
            left = swaps.site[slot]
            swaps.site[slot] = entering
            is_stale = True
    if is_stale:
        swaps.site[slot] = left  # the last swap is not priced yet, so it is taken back


class Swapper:
    """One chain of the annealing, with its own workspace."""

    def __init__(self, instance: Instance, clock: Clock) -> None:
        self.instance = instance
        self.clock = clock
        self.evaluations = 0
        distance = instance.points.distance
        points = len(instance.weight)
        slots = instance.count
        self.swaps = Swaps(
            distance=distance,
            weight=np.ascontiguousarray(instance.weight, float),
            farthest=float(distance.max() + 1),
            existing=len(instance.existing),
            site=jit.zeros(slots),
            best_site=jit.zeros(slots),
            owner=jit.zeros(points),
            first=jit.zeros(points, dtype=float),
            second=jit.zeros(points, dtype=float),
            loss=jit.zeros(slots, dtype=float),
            swap_loss=jit.zeros(slots, dtype=float),
            best=jit.record(cost=0.0),
        )
        with clock.compiling():
            jit.prepare(_anneal, self.swaps, instance.free, 0, 0.0, jit.stream(0))

    def anneal(self, choice: Choice, candidates: np.ndarray, moves: int, heat: float, random: jit.Stream) -> Choice:
        """The best plan met in cooling from `heat` times the mean cost of a point. Only `candidates` may enter."""
        instance = self.instance
        swaps = self.swaps
        swaps.site[:] = np.append(instance.existing, np.setdiff1d(choice.medians, instance.existing))
        swaps.best_site[:] = swaps.site
        swaps.second[:] = np.inf
        swaps.best.cost = np.inf
        if not len(candidates) or swaps.existing == instance.count:
            return instance.nearest(swaps.site.copy())
        cooling = Cooling(heat * (instance.cost(choice) / len(instance.weight)), COOLING)
        for _, temperature in cooling.steps(self.clock, STEPS):
            for portion in self.clock.portions(moves // STEPS, POINTS_A_CALL // len(instance.weight)):
                _anneal(swaps, candidates, portion, temperature, random)
                self.evaluations += portion
        return instance.nearest(swaps.best_site.copy())
