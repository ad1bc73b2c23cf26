"""The figures and the curve by which runs are sorted and compared in MLflow."""

from collections.abc import Sequence

import pandas as pd

from expt.solvers.result import Result

Metrics = dict[str, float]
Curve = list[tuple[int, float]]

MAX_CURVE_POINTS = 100
_EFFORT = ["convergence_iteration", "near_best_iteration", "iterations", "evaluations", "runtime_s", "compile_s"]


def _of_one_seed(result: Result) -> Metrics:
    figures = {name: getattr(result, name) for name in ["search_cost", "feasible", *_EFFORT]}
    return figures | {f"cost.{part}": value for part, value in result.costs.items()}


def _statistics(seeds: pd.DataFrame) -> Metrics:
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
    figures = _of_one_seed(result) | {"total_cost": result.total_cost}
    if result.lower_bound is not None:
        figures["lower_bound"] = result.lower_bound
    return figures | _statistics(result.tables.get("repeats", _table([result])))


def of_trial(results: Sequence[Result]) -> Metrics:
    """Means over the seeds, and their statistics."""
    seeds = _table(results)
    means = {str(name): mean for name, mean in seeds.drop(columns="total_cost").mean().items()}
    return means | _statistics(seeds)


def mean_curve(results: Sequence[Result]) -> Curve:
    """The best cost so far. A search that has stopped stays at its last. Denser at the start, where it falls."""
    curves = [result.history.groupby("iteration")["total_cost"].last() for result in results]
    mean = pd.concat(curves, axis=1).sort_index().ffill().mean(axis=1, skipna=False)
    rows = sorted({round((len(mean) - 1) * (k / MAX_CURVE_POINTS) ** 2) for k in range(MAX_CURVE_POINTS + 1)})
    return list(zip(mean.index[rows], mean.iloc[rows], strict=True))
