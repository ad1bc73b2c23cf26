"""Teitz and Bart's vertex substitution and then an assignment, as Breda and Mestria (2020) use them."""

from typing import ClassVar, Literal

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from expt.errors import InputError
from expt.problems.pmedian.model import Case, Choice
from expt.problems.pmedian.problem import PMedian
from expt.search.pmedian import exact
from expt.settings import Count, Positive
from expt.solvers.interface import Search, Solver
from expt.watch import Watch

CELLS = 2_000_000  # points × candidates priced at a time


def _two_nearest(distance: Float[np.ndarray, "medians points"], far: float) -> tuple[np.ndarray, ...]:
    """For each point, the place of its nearest median, and the distances to that and to the second."""
    first, second = np.partition(np.vstack([distance, np.full(distance.shape[1], far)]), 1, axis=0)[:2]
    return distance.argmin(axis=0), first, second


def substitute(case: Case, seed: int, watch: Watch) -> tuple[Int[np.ndarray, " medians"], list[float], int]:
    """From random medians, swap until no swap gains, ignoring capacities.

    Returns the medians, the cost after each swap, and the number of swaps priced.
    """
    from scipy.sparse import csr_array

    distance, weight, fixed = case.points.distance, case.weight, len(case.existing)
    chosen = np.random.default_rng(seed).choice(case.free, case.count - fixed, replace=False)
    medians, far = np.concatenate([case.existing, chosen]), distance.max()
    place, first, second = _two_nearest(distance[medians], far)
    costs, priced = [float(weight @ first)], 0

    def swaps(candidates: np.ndarray) -> Float[np.ndarray, "medians candidates"]:
        """The change in cost of each swap: what the newcomer gains, and what the points of the one that leaves lose."""
        to_new = distance[candidates].T
        kept = np.minimum(to_new, first[:, None])
        served = csr_array((weight, (place, np.arange(len(place)))), shape=(case.count, len(place)))
        return (served @ (np.minimum(to_new, second[:, None]) - kept) + weight @ kept - costs[-1])[fixed:]

    swapped = case.count > fixed
    while swapped and not watch.due():
        swapped, outside = False, np.setdiff1d(case.free, medians)
        for block in np.array_split(outside, len(outside) * len(place) // CELLS + 1):
            gains = swaps(block).min(axis=0) if len(block) and not watch.due() else np.zeros(0)
            priced += len(gains) * case.count
            for candidate in block[np.argsort(gains, kind="stable")[: (gains < 0).sum()]]:
                change = swaps(candidate[None])[:, 0]  # again, since the swaps before it have changed its worth
                if change.min() < -1e-12 * costs[-1] and not watch.due():
                    leaving = fixed + change.argmin()
                    stale = np.flatnonzero(np.minimum(distance[medians[leaving]], distance[candidate]) <= second)
                    medians[leaving], swapped = candidate, True
                    place[stale], first[stale], second[stale] = _two_nearest(distance[np.ix_(medians, stale)], far)
                    costs.append(float(weight @ first))
    return medians, costs, priced


def gillett_johnson(case: Case, medians: np.ndarray) -> Choice:
    """Connect the most urgent points first; when a median fills, drop it and rank the rest again.

    A point for which no median has room is left at -1.
    """
    distance, demand = case.points.distance[medians], case.points.demand
    room, assignment, left = case.room[medians].copy(), np.full(len(demand), -1), np.arange(len(demand))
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
    for point in left[np.argsort(-demand[left], kind="stable")]:  # a dropped median may still fit a smaller point
        if (fits := room >= demand[point]).any():
            chosen = np.where(fits, distance[:, point], np.inf).argmin()
            assignment[point], room[chosen] = medians[chosen], room[chosen] - demand[point]
    return Choice(medians, assignment)


def connected(case: Case, choice: Choice) -> Choice:
    """With each stranded point on its nearest median, however full."""
    return Choice(
        choice.medians, np.where(choice.assignment < 0, case.nearest(choice.medians).assignment, choice.assignment)
    )


class TeitzBart(Solver):
    takes: ClassVar[type] = PMedian
    assignment: Literal["gillett_johnson", "exact"]
    exact_limit_s: Positive
    max_variables: Count

    def _assign(self, case: Case, medians: np.ndarray, watch: Watch) -> tuple[Choice, list[str]]:
        if not case.is_capacitated:
            return case.nearest(medians), []
        greedy = gillett_johnson(case, medians)
        stranded, small = not case.fits(greedy), len(case.weight) * case.count <= self.max_variables
        if self.assignment == "exact" and not small:
            size = f"{len(case.weight) * case.count:,} variables, above solver.max_variables"
            raise InputError(
                "the command", [f"the exact assignment would have {size}; use solver.assignment=gillett_johnson"]
            )
        notes = ["Gillett and Johnson's order left a point with no room"] * (stranded and self.assignment != "exact")
        if not small or (self.assignment != "exact" and not stranded):
            return connected(case, greedy), notes
        links = np.zeros((len(case.weight),) * 2, bool)
        links[:, medians] = True
        answer = exact.solve(case, links, None if stranded else greedy, watch, self.exact_limit_s)
        if answer.choice is None:
            return connected(case, greedy), [*notes, "no assignment to the medians of Teitz and Bart was found"]
        return answer.choice, [
            *notes,
            f"branch and bound {'proved' if answer.proved else 'found, but did not prove,'} the assignment to "
            "those medians",
        ]

    def search(self, problem: PMedian, seed: int, watch: Watch) -> Search:
        with watch.compiling():
            import scipy.sparse  # noqa: F401 (loading it is no part of the search)
        medians, costs, priced = substitute(problem.case, seed, watch)
        choice, notes = self._assign(problem.case, medians, watch)
        # Until the last row, the history is of costs with capacities ignored.
        totals = [*costs, problem.case.cost(choice)]
        history = pd.DataFrame({"iteration": range(len(totals)), "total_cost": totals, "distance": totals})
        return Search(choice, history, len(costs), priced, len(costs) - 1, notes=notes)
