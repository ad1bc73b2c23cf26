"""Teitz and Bart's vertex substitution, until no swap gains, and Gillett and Johnson's assignment."""

import numpy as np
from jaxtyping import Float, Int

from expt.clock import Clock
from expt.problems.pmedian.model import Choice, Instance

CELLS = 2_000_000  # points × candidates priced at a time


def _two_nearest(distance: Float[np.ndarray, "medians points"], far: float) -> tuple[np.ndarray, ...]:
    """For each point, the place of its nearest median, and the distances to that and to the second."""
    first, second = np.partition(np.vstack([distance, np.full(distance.shape[1], far)]), 1, axis=0)[:2]
    return distance.argmin(axis=0), first, second


def substitute(
    instance: Instance, seed: int, clock: Clock, in_turn: bool = False
) -> tuple[Int[np.ndarray, " medians"], list[float], int]:
    """From random medians, swap until no swap gains, ignoring capacities.

    Each pass tries the points that would gain most first, or with `in_turn` every point in the order of the input.
    Returns the medians, the cost after each swap, and the number of swaps priced.
    """
    from scipy.sparse import csr_array

    distance, weight, fixed = instance.points.distance, instance.weight, len(instance.existing)
    chosen = np.random.default_rng(seed).choice(instance.free, instance.count - fixed, replace=False)
    medians, far = np.concatenate([instance.existing, chosen]), distance.max()
    place, first, second = _two_nearest(distance[medians], far)
    costs, priced = [float(weight @ first)], 0

    def swaps(candidates: np.ndarray) -> Float[np.ndarray, "medians candidates"]:
        """The change in cost of each swap: what the newcomer gains, and what the points of the one that leaves lose."""
        to_new = distance[candidates].T
        kept = np.minimum(to_new, first[:, None])
        served = csr_array((weight, (place, np.arange(len(place)))), shape=(instance.count, len(place)))
        return (served @ (np.minimum(to_new, second[:, None]) - kept) + weight @ kept - costs[-1])[fixed:]

    def gainers(candidates: np.ndarray) -> np.ndarray:
        gains = swaps(candidates).min(axis=0)
        return candidates[np.argsort(gains, kind="stable")[: (gains < 0).sum()]]

    swapped = instance.count > fixed
    while swapped and not clock.due():
        swapped, outside = False, np.setdiff1d(instance.free, medians)
        for block in np.array_split(outside, len(outside) * len(place) // CELLS + 1):
            if not len(block) or clock.due():
                continue
            priced += len(block) * instance.count
            for candidate in block if in_turn else gainers(block):
                change = swaps(candidate[None])[:, 0]  # only now, since the swaps before it have changed its worth
                if change.min() < -1e-12 * costs[-1] and not clock.due():
                    leaving = fixed + change.argmin()
                    stale = np.flatnonzero(np.minimum(distance[medians[leaving]], distance[candidate]) <= second)
                    medians[leaving], swapped = candidate, True
                    place[stale], first[stale], second[stale] = _two_nearest(distance[np.ix_(medians, stale)], far)
                    costs.append(float(weight @ first))
    return medians, costs, priced


def gillett_johnson(instance: Instance, medians: np.ndarray, fills_gaps: bool = True) -> Choice:
    """Connect the most urgent points first; when a median fills, drop it and rank the rest again.

    With `fills_gaps`, the points that are then left go to any dropped median that fits them. A point for which no
    median has room is left at -1.
    """
    distance, demand = instance.points.distance[medians], instance.points.demand
    room, assignment, left = instance.room[medians].copy(), np.full(len(demand), -1), np.arange(len(demand))
    is_open, far = np.ones(len(medians), bool), 2 * distance.max() + 1
    place, first, second = _two_nearest(distance, far)
    while len(left) and is_open.any():
        left = left[np.argsort(first[left] / np.maximum(second[left], 1e-300), kind="stable")]
        for point in left:
            full = place[point]
            if demand[point] > room[full]:
                break
            assignment[point], room[full] = medians[full], room[full] - demand[point]
        left, is_open[full] = left[assignment[left] < 0], False
        stale = left[distance[full, left] <= second[left]]
        place[stale], first[stale], second[stale] = _two_nearest(
            np.where(is_open[:, None], distance[:, stale], far), far
        )
    if not fills_gaps:
        return Choice(medians, assignment)
    for point in left[np.argsort(-demand[left], kind="stable")]:
        if (fits := room >= demand[point]).any():
            chosen = np.where(fits, distance[:, point], np.inf).argmin()
            assignment[point], room[chosen] = medians[chosen], room[chosen] - demand[point]
    return Choice(medians, assignment)


def connected(instance: Instance, choice: Choice) -> Choice:
    """With each stranded point on its nearest median, however full."""
    return Choice(
        choice.medians, np.where(choice.assignment < 0, instance.nearest(choice.medians).assignment, choice.assignment)
    )
