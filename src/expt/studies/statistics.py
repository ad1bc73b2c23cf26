"""The statistics of a set of runs, and whether two sets differ by more than noise."""

import math

import numpy as np
import pandas as pd

ALPHA = 0.05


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
    costs = [float(f"{cost:.9g}") for cost in runs["total_cost"]]
    return np.where(runs["feasible"].astype(bool), costs, np.inf)


def rank_test(first: np.ndarray, second: np.ndarray) -> float:
    """The two-sided p-value of the Mann–Whitney U test."""
    from scipy.stats import mannwhitneyu

    return 1.0 if len({*first, *second}) == 1 else float(mannwhitneyu(first, second).pvalue)


def ranks_lower(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether a run of the first more often costs less than one of the second: the direction of the rank test."""
    return bool((first[:, None] < second).sum() > (first[:, None] > second).sum())


def too_few(first: int, second: int, comparisons: int) -> bool:
    """Whether sets of so many runs could not be told apart even if they did not overlap at all."""
    return 2 * comparisons >= ALPHA * min(math.comb(first + second, first), 10**100)


def holm(p_values: list[float]) -> list[float]:
    """Holm's correction for making several comparisons."""
    order = np.argsort(p_values)
    corrected = np.maximum.accumulate(np.array(p_values)[order] * np.arange(len(order), 0, -1))
    return list(np.minimum(corrected, 1.0)[np.argsort(order)])
