"""A proved lower bound for the p-median problem, by relaxing "each point has one median" with prices.

Subgradient steps move the prices, at a pace that halves whenever the bound stalls. They stop when the bound proves the
plan, the pace is tiny, or the steps are spent.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from expt.clock import Clock
from expt.problems.pmedian.model import Choice, Instance
from expt.search import jit

KNAPSACK_STEPS, MAX_ITEMS = 1000, 2000  # bound a knapsack's table; with more items the capacity is ignored
ROUNDING = 1e-9  # relative
SMOOTHING = 0.3  # the newest subgradient's share in the direction, against zigzag
MIN_PACE = 1e-4  # below it the bound no longer moves
STALL_GAIN = 1e-3  # of the gap: a step that closes less has stalled
HALVINGS, MIN_PATIENCE = 60, 8  # the pace halves after steps / HALVINGS stalls, so that longer runs slow down later
OVERLOADED_MARKUP = 1.5  # an overloaded plan may cost less than the optimum, and the steps must aim above that


class Knapsacks(NamedTuple):
    distance: Float[np.ndarray, "sites points"]
    weight: Float[np.ndarray, " points"]
    demand: Float[np.ndarray, " points"]
    price: Float[np.ndarray, " points"]
    room: Float[np.ndarray, " sites"]
    unit: Float[np.ndarray, " sites"]  # of demand, in a step of the table
    items: Int[np.ndarray, " points"]  # those that gain by the site in hand
    table: Float[np.ndarray, "items+1 steps"]  # the greatest gain from the first items within so much room
    served: Float[np.ndarray, " points"]  # by how many sites


@jit.inlined
def _pack(sacks: Knapsacks, site: int) -> float:
    """The most that a site can gain by serving points at their prices. Rounding demands down keeps the bound valid."""
    distance, weight, demand, price, items = sacks.distance[site], sacks.weight, sacks.demand, sacks.price, sacks.items
    room, unit, table = sacks.room[site], sacks.unit[site], sacks.table
    count, gain, total = 0, 0.0, 0.0
    for point in range(len(price)):
        if price[point] > weight[point] * distance[point] and demand[point] <= room:
            items[count], count = point, count + 1
            gain, total = gain + price[point] - weight[point] * distance[point], total + demand[point]
    if total <= room or count >= len(table):
        for item in range(count):
            sacks.served[items[item]] += 1
        return gain
    steps = int(room / unit)
    for step in range(steps + 1):
        table[0, step] = 0.0
    for item in range(count):
        point, above, row = items[item], table[item], table[item + 1]
        size, value = min(int(demand[point] / unit), steps + 1), price[point] - weight[point] * distance[point]
        for step in range(size):
            row[step] = above[step]
        for step in range(steps + 1 - size):  # an unsigned index needs no test for wrapping
            row[np.uint64(step + size)] = max(above[np.uint64(step + size)], above[step] + value)
    gain = table[count, steps]
    for item in range(count - 1, -1, -1):
        if table[item + 1, steps] != table[item, steps]:
            sacks.served[items[item]] += 1
            steps -= int(demand[items[item]] / unit)
    return gain


@jit.kernel
def _pack_all(sacks: Knapsacks, is_open: Bool[np.ndarray, " sites"], gains: Float[np.ndarray, " sites"]) -> None:
    for site in range(len(is_open)):
        if is_open[site]:
            gains[site] = _pack(sacks, site)


class Relaxation(NamedTuple):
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
    """No cost is negative, and where all are whole numbers so is the optimum."""
    bound = max(bound, 0.0)
    return float(math.ceil(bound * (1 - ROUNDING) - 1e-6)) if has_whole_costs(instance) else bound


def relax(instance: Instance, choice: Choice, iterations: int, clock: Clock) -> Relaxation:
    """Raise the bound by subgradient steps towards the cost of `choice`."""
    points, count = instance.points, len(instance.weight)
    whole = not (points.demand % 1).any()
    unit = np.where(whole & (instance.room < KNAPSACK_STEPS), 1.0, np.maximum(instance.room, 1e-12) / KNAPSACK_STEPS)
    weight, demand = (np.ascontiguousarray(each, float) for each in (instance.weight, points.demand))
    price = weight * points.distance[np.arange(count), choice.assignment]
    price = 0.5 * (price + weight * price.sum() / max(weight.sum(), 1e-12))
    served, gains, is_open = np.zeros(count), np.zeros(count), np.zeros(count, bool)
    items, table = np.zeros(count, np.int64), np.zeros((min(count, MAX_ITEMS) + 1, KNAPSACK_STEPS + 1))
    sacks = Knapsacks(points.distance, weight, demand, price, instance.room, unit, items, table, served)
    with clock.compiling():
        jit.prepare(_pack_all, sacks, is_open, gains)

    ceiling, chosen = (
        instance.cost(choice) * (1 if instance.fits(choice) else OVERLOADED_MARKUP),
        instance.count - len(instance.existing),
    )
    best = Relaxation(0.0, np.zeros(count), np.where(points.allowed, 0.0, np.inf), choice.medians)
    proved = ceiling - (1 - 1e-4 if has_whole_costs(instance) else ROUNDING * ceiling)
    pace, stalled, direction = 1.0, 0, np.zeros(count)
    for _ in range(iterations):
        if clock.due() or pace < MIN_PACE or best.bound >= proved:
            break
        _pack_all(sacks, points.allowed, gains)
        ranked = instance.free[np.argsort(-gains[instance.free], kind="stable")[:chosen]]
        medians = np.concatenate([instance.existing, ranked])
        bound = price.sum() - gains[medians].sum()
        if bound > best.bound:
            regret = np.where(points.allowed, np.maximum(gains[ranked[-1]] - gains, 0) if chosen else np.inf, np.inf)
            regret[medians] = 0
            stalled = 0 if bound > best.bound + STALL_GAIN * (ceiling - best.bound) else stalled
            best = Relaxation(bound, price.copy(), regret, medians)
        if (stalled := stalled + 1) > max(iterations // HALVINGS, MIN_PATIENCE):
            pace, stalled = pace / 2, 0
        served[:], is_open[:] = 0, False
        is_open[medians] = True
        _pack_all(sacks, is_open, gains)
        direction = SMOOTHING * (1 - served) + (1 - SMOOTHING) * direction
        price += SMOOTHING * pace * (ceiling - bound) / max(direction @ direction, 1e-3) * direction
    return best
