"""A proved lower bound for the p-median problem, by Lagrangian relaxation of "each point has one median".

Each point has a multiplier: the price that it pays to any site that serves it. Each site then solves a knapsack.
Subgradient steps move the prices, with a step size that halves whenever the bound stalls. They stop when the bound
proves the plan, the step size is tiny, or the steps are spent.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from expt.clock import Clock
from expt.problems.pmedian.model import Choice, Instance
from expt.search import jit

KNAPSACK_STEPS = 1000  # into which a capacity is cut
MAX_ITEMS = 2000  # of a knapsack; with more, its capacity is ignored
ROUNDING = 1e-9  # relative
SMOOTHING = 0.3  # the newest subgradient's share in the direction, against zigzag
MIN_STEP_SIZE = 1e-4  # below it the bound no longer moves
STALL_GAIN = 1e-3  # of the gap: a step that closes less has stalled
HALVINGS = 60  # the step size halves after steps / HALVINGS stalls, so that longer runs slow down later
MIN_PATIENCE = 8
OVERLOADED_MARKUP = 1.5  # an overloaded plan may cost less than the optimum, and the steps must aim above that


class Knapsacks(NamedTuple):
    """One knapsack for each site, and the workspace in which they are solved in turn."""

    distance: Float[np.ndarray, "sites points"]
    weight: Float[np.ndarray, " points"]
    demand: Float[np.ndarray, " points"]
    price: Float[np.ndarray, " points"]
    capacity: Float[np.ndarray, " sites"]
    unit: Float[np.ndarray, " sites"]  # of demand, in a step of the table
    items: Int[np.ndarray, " points"]  # those that gain by the site in hand
    table: Float[np.ndarray, "items+1 steps"]  # the greatest gain from the first items within so much capacity
    served: Float[np.ndarray, " points"]  # by how many sites


@jit.inlined
def _pack_by_table(sacks: Knapsacks, site: int, count: int) -> float:
    """The greatest gain from those of the first `count` items that fit, by dynamic programming.

    Demands are rounded down to whole steps, which keeps the bound valid.
    """
    unit = sacks.unit[site]
    table = sacks.table
    steps = int(sacks.capacity[site] / unit)
    for step in range(steps + 1):
        table[0, step] = 0.0
    for item in range(count):
        point = sacks.items[item]
        above = table[item]
        row = table[item + 1]
        size = min(int(sacks.demand[point] / unit), steps + 1)
        value = sacks.price[point] - sacks.weight[point] * sacks.distance[site, point]
        for step in range(size):
            row[step] = above[step]
        for step in range(steps + 1 - size):  # an unsigned index needs no test for wrapping
            row[np.uint64(step + size)] = max(above[np.uint64(step + size)], above[step] + value)
    gain = table[count, steps]
    for item in range(count - 1, -1, -1):  # back through the table, to find which were packed
        if table[item + 1, steps] != table[item, steps]:
            point = sacks.items[item]
            sacks.served[point] += 1
            steps -= int(sacks.demand[point] / unit)
    return gain


@jit.inlined
def _pack(sacks: Knapsacks, site: int) -> float:
    """The most that a site can gain by serving points at their prices. Those points are counted in `served`."""
    distance = sacks.distance[site]
    capacity = sacks.capacity[site]
    count = 0
    gain = 0.0
    demand = 0.0
    for point in range(len(distance)):
        cost = sacks.weight[point] * distance[point]
        if sacks.price[point] > cost and sacks.demand[point] <= capacity:
            sacks.items[count] = point
            count += 1
            gain = gain + sacks.price[point] - cost
            demand += sacks.demand[point]
    if demand > capacity and count < len(sacks.table):
        return _pack_by_table(sacks, site, count)
    for item in range(count):
        sacks.served[sacks.items[item]] += 1
    return gain


@jit.kernel
def _pack_all(sacks: Knapsacks, is_open: Bool[np.ndarray, " sites"], gains: Float[np.ndarray, " sites"]) -> None:
    for site in range(len(is_open)):
        if is_open[site]:
            gains[site] = _pack(sacks, site)


class Relaxation(NamedTuple):
    """The best bound, with the prices that gave it and the medians that the relaxed problem chose."""

    bound: float
    price: Float[np.ndarray, " points"]
    regret: Float[np.ndarray, " points"]  # what a median at each site would add to the bound; inf if not allowed
    medians: Int[np.ndarray, " medians"]

    def useful(self, instance: Instance, ceiling: float) -> Bool[np.ndarray, "points sites"]:
        """The connections that a plan of at most this cost may have: any other would lift the bound above it."""
        spare = ceiling * (1 + ROUNDING) - self.bound - self.regret
        return np.maximum(instance.weight[:, None] * instance.points.distance - self.price[:, None], 0) <= spare


def has_whole_costs(instance: Instance) -> bool:
    return not (instance.weight % 1).any() and not any((row % 1).any() for row in instance.points.distance)


def rounded(instance: Instance, bound: float) -> float:
    """The bound, raised as far as it may be: no cost is negative, and where all are whole numbers so is the optimum."""
    bound = max(bound, 0.0)
    return float(math.ceil(bound * (1 - ROUNDING) - 1e-6)) if has_whole_costs(instance) else bound


def _knapsacks(instance: Instance, choice: Choice) -> Knapsacks:
    """The relaxation's start. A point's price is halfway between its cost in this plan and at the mean distance."""
    points = instance.points
    count = len(instance.weight)
    weight = np.ascontiguousarray(instance.weight, float)
    cost = weight * points.distance[np.arange(count), choice.assignment]
    is_exact = (instance.room < KNAPSACK_STEPS) & (not (points.demand % 1).any())
    return Knapsacks(
        distance=points.distance,
        weight=weight,
        demand=np.ascontiguousarray(points.demand, float),
        price=0.5 * (cost + weight * cost.sum() / max(weight.sum(), 1e-12)),
        capacity=instance.room,
        unit=np.where(is_exact, 1.0, np.maximum(instance.room, 1e-12) / KNAPSACK_STEPS),
        items=np.zeros(count, np.int64),
        table=np.zeros((min(count, MAX_ITEMS) + 1, KNAPSACK_STEPS + 1)),
        served=np.zeros(count),
    )


def _relaxation(instance: Instance, sacks: Knapsacks, gains: Float[np.ndarray, " sites"]) -> Relaxation:
    """The relaxed problem's solution at today's prices: the existing medians, and the sites that gain most."""
    _pack_all(sacks, instance.points.allowed, gains)
    ranked = instance.free[np.argsort(-gains[instance.free], kind="stable")]
    new = ranked[: instance.count - len(instance.existing)]
    medians = np.concatenate([instance.existing, new])
    regret = np.full(len(gains), np.inf)
    if len(new):
        regret = np.where(instance.points.allowed, np.maximum(gains[new[-1]] - gains, 0), np.inf)
    regret[medians] = 0
    return Relaxation(sacks.price.sum() - gains[medians].sum(), sacks.price.copy(), regret, medians)


def _subgradient(sacks: Knapsacks, medians: np.ndarray, gains: Float[np.ndarray, " sites"]) -> np.ndarray:
    """For each point, 1 less the number of these medians that serve it."""
    is_open = np.zeros(len(gains), bool)
    is_open[medians] = True
    sacks.served[:] = 0
    _pack_all(sacks, is_open, gains)
    return 1 - sacks.served


def relax(instance: Instance, choice: Choice, iterations: int, clock: Clock) -> Relaxation:
    """The best relaxation met in subgradient steps that aim at the cost of `choice`."""
    allowed = instance.points.allowed
    count = len(allowed)
    sacks = _knapsacks(instance, choice)
    gains = np.zeros(count)
    with clock.compiling():
        jit.prepare(_pack_all, sacks, allowed, gains)

    ceiling = instance.cost(choice) * (1 if instance.fits(choice) else OVERLOADED_MARKUP)
    enough = ceiling - (1 - 1e-4 if has_whole_costs(instance) else ROUNDING * ceiling)  # to prove the plan
    patience = max(iterations // HALVINGS, MIN_PATIENCE)
    best = Relaxation(0.0, np.zeros(count), np.where(allowed, 0.0, np.inf), choice.medians)
    step_size = 1.0
    stalled = 0
    direction = np.zeros(count)
    for _ in range(iterations):
        if clock.due() or step_size < MIN_STEP_SIZE or best.bound >= enough:
            break
        now = _relaxation(instance, sacks, gains)
        if now.bound > best.bound:
            if now.bound > best.bound + STALL_GAIN * (ceiling - best.bound):
                stalled = 0
            best = now
        stalled += 1
        if stalled > patience:
            step_size /= 2
            stalled = 0
        direction = SMOOTHING * _subgradient(sacks, now.medians, gains) + (1 - SMOOTHING) * direction
        sacks.price[:] += SMOOTHING * step_size * (ceiling - now.bound) / max(direction @ direction, 1e-3) * direction
    return best
