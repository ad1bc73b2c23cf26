"""A proved lower bound for the p-median problem, by relaxing "each point has one median" with prices."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from expt.problems.pmedian.model import Case, Choice
from expt.search import jit
from expt.search.pmedian.bound_kernels import best_loads
from expt.watch import Watch

KNAPSACK_STEPS = 1000
MOST_ITEMS = 2000
ROUNDING = 1e-9  # relative


class Relaxation(NamedTuple):
    bound: float
    price: Float[np.ndarray, " points"]
    regret: Float[np.ndarray, " points"]  # what a median at each site would add to the bound; inf if not allowed
    medians: Int[np.ndarray, " medians"]

    def useful(self, case: Case, ceiling: float) -> Bool[np.ndarray, "points sites"]:
        """The connections that a plan of at most this cost may have: any other would lift the bound above it."""
        spare = ceiling * (1 + ROUNDING) - self.bound - self.regret
        return np.maximum(case.weight[:, None] * case.points.distance - self.price[:, None], 0) <= spare


def has_whole_costs(case: Case) -> bool:
    return not (case.weight % 1).any() and not any((row % 1).any() for row in case.points.distance)


def rounded(case: Case, bound: float) -> float:
    """No cost is negative, and where all are whole numbers so is the optimum."""
    bound = max(bound, 0.0)
    return float(math.ceil(bound * (1 - ROUNDING) - 1e-6)) if has_whole_costs(case) else bound


def relax(case: Case, choice: Choice, iterations: int, watch: Watch) -> Relaxation:
    """Raise the bound by subgradient steps towards the cost of `choice`."""
    points, count = case.points, len(case.weight)
    whole = not (points.demand % 1).any()
    unit = np.where(whole & (case.room < KNAPSACK_STEPS), 1.0, np.maximum(case.room, 1e-12) / KNAPSACK_STEPS)
    weight, demand = (np.ascontiguousarray(each, float) for each in (case.weight, points.demand))
    price = weight * points.distance[np.arange(count), choice.assignment]
    price = 0.5 * (price + weight * price.sum() / max(weight.sum(), 1e-12))
    served, gains, is_open = np.zeros(count), np.zeros(count), np.zeros(count, bool)
    scratch = np.zeros(count, np.int64), np.zeros((min(count, MOST_ITEMS) + 1, KNAPSACK_STEPS + 1))
    arguments = points.distance, weight, demand, price, case.room, unit, *scratch, served
    with watch.compiling():
        jit.prepare(best_loads, *arguments, is_open, gains)

    ceiling, chosen = case.cost(choice) * (1 if case.fits(choice) else 1.5), case.count - len(case.existing)
    best = Relaxation(0.0, np.zeros(count), np.where(points.allowed, 0.0, np.inf), choice.medians)
    proved = ceiling - (1 - 1e-4 if has_whole_costs(case) else ROUNDING * ceiling)
    pace, stalled, direction = 1.0, 0, np.zeros(count)
    for _ in range(iterations):
        if watch.due() or pace < 1e-4 or best.bound >= proved:
            break
        best_loads(*arguments, points.allowed, gains)
        ranked = case.free[np.argsort(-gains[case.free], kind="stable")[:chosen]]
        medians = np.concatenate([case.existing, ranked])
        bound = price.sum() - gains[medians].sum()
        if bound > best.bound:
            regret = np.where(points.allowed, np.maximum(gains[ranked[-1]] - gains, 0) if chosen else np.inf, np.inf)
            regret[medians] = 0
            stalled = 0 if bound > best.bound + 1e-3 * (ceiling - best.bound) else stalled
            best = Relaxation(bound, price.copy(), regret, medians)
        if (stalled := stalled + 1) > max(iterations // 60, 8):
            pace, stalled = pace / 2, 0
        served[:], is_open[:] = 0, False
        is_open[medians] = True
        best_loads(*arguments, is_open, gains)
        direction = 0.3 * (1 - served) + 0.7 * direction  # smoothed, against zigzag
        price += 0.3 * pace * (ceiling - bound) / max(direction @ direction, 1e-3) * direction
    return best
