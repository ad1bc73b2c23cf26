"""The statistics of a set of runs, and whether two sets differ by more than noise."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

ALPHA = 0.05
DIGITS = 10  # of a total, as CSV files hold it. Beyond them one plan's cost differs by the order of its sum


def describe(runs: pd.DataFrame) -> dict[str, float]:
    """Costs are over the feasible runs; times over all."""
    costs = runs["total_cost"][runs["feasible"].astype(bool)].astype(float)
    return {
        "runs": len(runs),
        "feasible": len(costs),
        "best": costs.min(),
        "mean": costs.mean(),
        "std": costs.std(ddof=1),
        "cv_percent": 100 * costs.std(ddof=1) / abs(costs.mean()) if costs.mean() else math.nan,
        "mean_runtime_s": runs["runtime_s"].astype(float).mean(),
        "mean_convergence_iteration": runs["convergence_iteration"].astype(float).mean(),
        "mean_near_best_iteration": runs["near_best_iteration"].astype(float).mean(),
    }


def ranked_costs(runs: pd.DataFrame) -> np.ndarray:
    """Costs for a rank test: an infeasible run ranks last, and rounding noise is no difference."""
    costs = [float(f"{cost:.{DIGITS}g}") for cost in runs["total_cost"]]
    return np.where(runs["feasible"].astype(bool), costs, np.inf)


def rank_tests(pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> list[float]:
    """The two-sided p-value of the Mann–Whitney U test, for each pair of samples.

    SciPy tests many pairs at once far sooner. It chooses one method for them all, by their sizes and by any ties.
    """
    alike: dict[tuple[int, int, bool], list[int]] = {}
    for place, (first, second) in enumerate(pairs):
        distinct = len({*first.tolist(), *second.tolist()})
        if distinct > 1 and len(first) + len(second) > 2:
            alike.setdefault((len(first), len(second), distinct < len(first) + len(second)), []).append(place)
    p_values = np.ones(len(pairs))
    for places in alike.values():
        from scipy.stats import mannwhitneyu

        firsts, seconds = (np.array(side) for side in zip(*(pairs[place] for place in places), strict=True))
        p_values[places] = mannwhitneyu(firsts, seconds, axis=1).pvalue
    return p_values.tolist()


def rank_test(first: np.ndarray, second: np.ndarray) -> float:
    return rank_tests([(first, second)])[0]


def a12(first: np.ndarray, second: np.ndarray) -> float:
    """The chance that a run of the first costs less than one of the second, ties counting half (Vargha and Delaney)."""
    ordered = np.sort(second)
    not_dearer = np.searchsorted(ordered, first, "left") + np.searchsorted(ordered, first, "right")
    return float(1 - not_dearer.sum() / (2 * len(first) * len(second)))


def ranks_lower(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether a run of the first more often costs less than one of the second: the direction of the rank test."""
    return a12(first, second) > 0.5


def too_few(first: int, second: int, comparisons: int) -> bool:
    """Whether sets of so many runs could not be told apart even if they did not overlap at all."""
    return 2 * comparisons >= ALPHA * min(math.comb(first + second, first), 10**100)


def holm(p_values: list[float]) -> list[float]:
    """Holm's correction for making several comparisons."""
    order = np.argsort(np.array(p_values, float))
    corrected = np.maximum.accumulate(np.array(p_values)[order] * np.arange(len(order), 0, -1))
    return list(np.minimum(corrected, 1.0)[np.argsort(order)])


def friedman_p(medians: Float[np.ndarray, "benchmarks solvers"]) -> float | None:
    """The p-value of Friedman's test; None for fewer than two benchmarks or three solvers."""
    if len(medians) < 2 or medians.shape[1] < 3:
        return None
    if (medians == medians[:, :1]).all():
        return 1.0
    from scipy.stats import friedmanchisquare

    return float(friedmanchisquare(*medians.T).pvalue)


def critical_difference(benchmarks: int, solvers: int) -> float | None:
    """By how much two mean ranks must differ, by Nemenyi's test (Demšar 2006); None where there is nothing to rank."""
    if benchmarks < 1 or solvers < 2:
        return None
    from scipy.stats import studentized_range

    quantile = studentized_range.ppf(1 - ALPHA, solvers, np.inf) / math.sqrt(2)
    return float(quantile * math.sqrt(solvers * (solvers + 1) / (6 * benchmarks)))
