"""What is compared: the runs of one solver on one benchmark."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from expt.studies import statistics

RUN_COLUMNS = ["seed", "feasible", "total_cost", "evaluations"]
REACHED = 1e-5  # relative: a run this close to the best known value has reached it


@dataclass(frozen=True)
class Benchmark:
    """A problem on which totals can be compared."""

    name: str
    unit: str = ""  # none for results from elsewhere that do not say
    best_known: float | None = None
    source: str = ""  # of the best known value


@dataclass(frozen=True, eq=False)
class Sample:
    benchmark: Benchmark
    solver: str  # its label
    runs: pd.DataFrame  # RUN_COLUMNS, with a row for each seed
    improvements: pd.DataFrame | None = None  # of every seed; None if some were not kept
    folders: list[Path] = field(default_factory=list)
    had_polish: bool = False  # as its key was set
    gains_by_polish: bool = False  # on some seed

    @cached_property
    def costs(self) -> np.ndarray:
        """As they rank: an infeasible run's is infinite."""
        return statistics.ranked_costs(self.runs)

    @cached_property
    def median(self) -> float:
        """Of all runs, so it is infinite unless most are feasible."""
        return float(f"{np.median(self.costs):.{statistics.DIGITS}g}")

    @property
    def order_by_mean(self) -> tuple[float, float]:
        """A key that puts the most often feasible first, and of those the lowest mean."""
        feasible = self.costs[np.isfinite(self.costs)]
        return -len(feasible) / len(self.costs), float(f"{feasible.mean():.9g}") if len(feasible) else np.inf

    @cached_property
    def evaluations(self) -> float:
        """The mean of a seed; nan if it is not known."""
        return self.runs["evaluations"].astype(float).mean()


def gap_percent(cost: float | np.ndarray, reference: float) -> float | np.ndarray:
    """How far a cost is above the reference, as a share of that. Above a reference of 0, as a share of 1."""
    return 100 * (cost - reference) / (abs(reference) or 1)


def figures_of(runs: pd.DataFrame, benchmark: Benchmark | None) -> dict[str, float]:
    """The statistics of the feasible runs' costs, and how near they come to any best known value."""
    costs = runs["total_cost"][runs["feasible"].astype(bool)].astype(float)
    best_known = benchmark.best_known if benchmark else None
    figures = {
        "runs": len(runs),
        "feasible": len(costs),
        "best": costs.min(),
        "median": costs.median(),
        "mean": costs.mean(),
        "std": costs.std(ddof=1),
        "worst": costs.max(),
        "evaluations": runs["evaluations"].astype(float).mean(),
        "best_known": np.nan,
        "gap_percent": np.nan,
        "reached": np.nan,
    }
    if best_known is not None:
        figures["best_known"] = best_known
        figures["gap_percent"] = float(gap_percent(costs.median(), best_known))
        figures["reached"] = int(np.sum(gap_percent(costs.to_numpy(), best_known) <= 100 * REACHED))
    return figures
