"""The figures and the curves by which runs are sorted and compared in MLflow."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from expt.solvers.improvements import best_so_far
from expt.solvers.result import Result

Metrics = dict[str, float]
Curve = list[tuple[int, float]]

MAX_CURVE_POINTS = 100
_EFFORT = ["convergence_iteration", "near_best_iteration", "iterations", "evaluations", "runtime_s", "compile_s"]


def _of_one_seed(result: Result) -> Metrics:
    figures = {name: getattr(result, name) for name in ["search_cost", "feasible", *_EFFORT]}
    return figures | {f"cost.{part}": value for part, value in result.costs.items()}


def of_seeds(seeds: pd.DataFrame) -> Metrics:
    """The statistics of some seeds. As in a sweep's summary, the costs are those of the feasible ones."""
    is_feasible = seeds["feasible"].astype(bool)
    costs = seeds["total_cost"][is_feasible].astype(float)
    return {
        "total_cost.best": costs.min(),
        "total_cost.median": costs.median(),
        "total_cost.mean": costs.mean(),
        "total_cost.std": 0.0 if len(costs) == 1 else costs.std(ddof=1),
        "feasible_share": is_feasible.mean(),
        "near_best_iteration": seeds["near_best_iteration"].mean(),
        "seeds": len(seeds),
    }


def _table(results: Sequence[Result]) -> pd.DataFrame:
    return pd.DataFrame([_of_one_seed(result) | {"total_cost": result.total_cost} for result in results])


def of_run(result: Result) -> Metrics:
    """The best seed's figures, and the statistics of all its seeds."""
    figures = _of_one_seed(result) | {"total_cost": result.total_cost} | result.indices
    if result.lower_bound is not None:
        figures["lower_bound"] = result.lower_bound
    return figures | of_seeds(result.tables.get("repeats", _table([result])))


def of_trial(results: Sequence[Result]) -> Metrics:
    """Means over the seeds, and their statistics."""
    seeds = _table(results)
    means = {str(name): mean for name, mean in seeds.drop(columns="total_cost").mean().items()}
    return means | of_seeds(seeds)


def curves_of(results: Sequence[Result]) -> dict[str, Curve]:
    """By the name of its metric, each curve of these runs."""
    return {"best_cost": _by_iteration(results), "best_cost_by_evaluations": _by_evaluations(results)}


def _by_evaluations(results: Sequence[Result]) -> Curve:
    """The mean over all their seeds of the best feasible cost so far, from when each seed has one."""
    improvements = pd.concat([result.tables["improvements"] for result in results])
    last = max(result.tables.get("repeats", _table([result]))["evaluations"].max() for result in results)
    counts = np.unique([*improvements["evaluations"], last])
    if len(counts) > MAX_CURVE_POINTS:
        counts = np.unique(np.ceil(last * np.linspace(0, 1, MAX_CURVE_POINTS) ** 2).astype(int))
    mean = best_so_far(improvements, counts).mean(axis=0)
    return [(count, cost) for count, cost in zip(counts, mean, strict=True) if np.isfinite(cost)]


def _by_iteration(results: Sequence[Result]) -> Curve:
    """The best cost so far. A search that has stopped stays at its last. Denser at the start, where it falls."""
    curves = [result.history.groupby("iteration")["total_cost"].last() for result in results]
    mean = pd.concat(curves, axis=1).sort_index().ffill().mean(axis=1, skipna=False)
    rows = sorted({round((len(mean) - 1) * (k / MAX_CURVE_POINTS) ** 2) for k in range(MAX_CURVE_POINTS + 1)})
    return list(zip(mean.index[rows], mean.iloc[rows], strict=True))
