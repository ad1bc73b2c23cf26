"""Teitz and Bart's vertex substitution, until no swap gains, and Gillett and Johnson's assignment."""

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import csr_array

from expt.clock import Clock
from expt.problems.pmedian.model import Choice, Instance

CELLS = 2_000_000  # points × candidates priced at a time


def _two_nearest(distance: Float[np.ndarray, "medians points"], farthest: float) -> tuple[np.ndarray, ...]:
    """For each point, the place of its nearest median, and the distances to that and to the second."""
    first, second = np.partition(np.vstack([distance, np.full(distance.shape[1], farthest)]), 1, axis=0)[:2]
    return distance.argmin(axis=0), first, second


def substitute(
    instance: Instance, seed: int, clock: Clock, in_turn: bool = False
) -> tuple[Int[np.ndarray, " medians"], list[float], int]:
    """The medians, the cost after each swap, and the number of swaps priced. Capacities are ignored.

    From random medians it swaps until no swap gains. Each pass tries the points that would gain most first, or with
    `in_turn` every point in the order of the input.
    """
    distance = instance.points.distance
    weight = instance.weight
    fixed = len(instance.existing)
    chosen = np.random.default_rng(seed).choice(instance.free, instance.count - fixed, replace=False)
    medians = np.concatenate([instance.existing, chosen])
    farthest = distance.max()
    place, first, second = _two_nearest(distance[medians], farthest)
    costs = [float(weight @ first)]
    priced = 0

    def swaps(candidates: np.ndarray) -> Float[np.ndarray, "medians candidates"]:
        """The change in cost of each swap: what the newcomer gains, and what the points of the one that leaves lose."""
        to_new = distance[candidates].T
        kept = np.minimum(to_new, first[:, None])
        served = csr_array((weight, (place, np.arange(len(place)))), shape=(instance.count, len(place)))
        return (served @ (np.minimum(to_new, second[:, None]) - kept) + weight @ kept - costs[-1])[fixed:]

    def gainers(candidates: np.ndarray) -> np.ndarray:
        """Those for which some swap gains, the best first."""
        change = swaps(candidates).min(axis=0)
        ranked = np.argsort(change, kind="stable")
        return candidates[ranked[change[ranked] < 0]]

    swapped = instance.count > fixed
    while swapped and not clock.due():
        swapped = False
        outside = np.setdiff1d(instance.free, medians)
        for block in np.array_split(outside, len(outside) * len(place) // CELLS + 1):
            if not len(block) or clock.due():
                continue
            priced += len(block) * instance.count
            for candidate in block if in_turn else gainers(block):
                change = swaps(candidate[None])[:, 0]  # only now, since the swaps before it have changed its worth
                if change.min() < -1e-12 * costs[-1] and not clock.due():
                    leaving = fixed + change.argmin()
                    affected = np.flatnonzero(np.minimum(distance[medians[leaving]], distance[candidate]) <= second)
                    medians[leaving] = candidate
                    swapped = True
                    to_affected = distance[np.ix_(medians, affected)]
                    place[affected], first[affected], second[affected] = _two_nearest(to_affected, farthest)
                    costs.append(float(weight @ first))
    return medians, costs, priced


def gillett_johnson(instance: Instance, medians: np.ndarray, fills_gaps: bool = True) -> Choice:
    """An assignment to these medians: the points whose second choice is relatively farthest are connected first.

    When a median fills, it is dropped and the rest are ranked again.
    With `fills_gaps`, the points that are then left go to any dropped median that fits them. A point for which no
    median has room is left at -1.
    """
    distance = instance.points.distance[medians]
    demand = instance.points.demand
    spare = instance.room[medians].copy()
    assignment = np.full(len(demand), -1)
    left = np.arange(len(demand))
    is_open = np.ones(len(medians), bool)
    farthest = 2 * distance.max() + 1
    place, first, second = _two_nearest(distance, farthest)
    while len(left) and is_open.any():
        left = left[np.argsort(first[left] / np.maximum(second[left], 1e-300), kind="stable")]
        for point in left:
            median = place[point]
            if demand[point] > spare[median]:
                break
            assignment[point] = medians[median]
            spare[median] -= demand[point]
        left = left[assignment[left] < 0]
        is_open[median] = False
        affected = left[distance[median, left] <= second[left]]
        to_open = np.where(is_open[:, None], distance[:, affected], farthest)
        place[affected], first[affected], second[affected] = _two_nearest(to_open, farthest)
    if not fills_gaps:
        return Choice(medians, assignment)
    for point in left[np.argsort(-demand[left], kind="stable")]:
        fits = spare >= demand[point]
        if fits.any():
            chosen = np.where(fits, distance[:, point], np.inf).argmin()
            assignment[point] = medians[chosen]
            spare[chosen] -= demand[point]
    return Choice(medians, assignment)


def connected(instance: Instance, choice: Choice) -> Choice:
    """The plan with each stranded point on its nearest median, however full."""
    nearest = instance.nearest(choice.medians).assignment
    return Choice(choice.medians, np.where(choice.assignment < 0, nearest, choice.assignment))
