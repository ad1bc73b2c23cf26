"""What a study found, in the terminal and as a page."""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from expt.errors import listed
from expt.output import terminal
from expt.output.canvas import styled
from expt.output.page import Page, Section
from expt.output.wording import amount, number
from expt.studies import statistics
from expt.studies.tuning import plots
from expt.studies.tuning.objective import RELATIVE
from expt.studies.tuning.space import Params, Space

OVERRULED = "So tuned.yaml holds the given parameters, and not the winner's"


def _text(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def shown(params: Params) -> str:
    return " ".join(f"{name}={_text(value)}" for name, value in params.items())


@dataclass(frozen=True)
class Finding:
    """The winner of a study, beside the defaults."""

    space: Space
    params: Params  # the winner's
    costs: pd.DataFrame  # seed, default and tuned, on the fresh seeds; then both on each benchmark
    units: dict[str, str] = field(default_factory=dict)  # by benchmark, where the costs are relative
    is_held_out: bool = False  # whether no trial has seen those benchmarks

    @property
    def _p_value(self) -> float:
        return statistics.rank_test(self.costs["default"].to_numpy(), self.costs["tuned"].to_numpy())

    @property
    def _is_mostly_better(self) -> bool:
        return statistics.ranks_lower(self.costs["tuned"].to_numpy(), self.costs["default"].to_numpy())

    @property
    def _has_lower_mean(self) -> bool:
        """Of two that are infeasible on some seeds, the one that is so less often counts as the lower."""
        tuned, default = (
            (np.isinf(costs).sum(), costs[np.isfinite(costs)].sum())
            for costs in (self.costs["tuned"], self.costs["default"])
        )
        return tuned < default

    @property
    def is_overruled(self) -> bool:
        """Whether the winner is not the given parameters, and did no better than they did in validation."""
        ranks_worse = self._p_value < statistics.ALPHA and not self._is_mostly_better
        return self.params != self.space.defaults and (ranks_worse or not self._has_lower_mean)

    @property
    def kept_params(self) -> Params:
        """Those to use."""
        return self.space.defaults if self.is_overruled else self.params

    @property
    def mean_costs(self) -> dict[str, float]:
        """Of the given parameters, of those to use, and of the winner."""
        default = self.costs["default"].mean()
        winner = self.costs["tuned"].mean()
        return {"default_mean": default, "tuned_mean": default if self.is_overruled else winner, "winner_mean": winner}

    @property
    def verdict(self) -> str:
        if self.params == self.space.defaults:
            return "Tuning found nothing better than the defaults: keep them"
        test = f"rank test: p = {self._p_value:.2g}"
        is_significant = self._p_value < statistics.ALPHA
        if not self._has_lower_mean:
            if is_significant and self._is_mostly_better:
                return (
                    f"The tuned parameters are better on most fresh seeds ({test}), but their mean is no lower than "
                    "the defaults'"
                )
            return "The tuned parameters are no better than the defaults on fresh seeds: keep the defaults"
        if self.is_overruled:
            return (
                f"The tuned parameters have the lower mean on fresh seeds, but are worse on most of them ({test}): "
                "keep the defaults"
            )
        default = self.costs["default"].mean()
        gain = "by being feasible more often"
        if default < math.inf:
            gain = f"by {100 * (default - self.costs['tuned'].mean()) / (abs(default) or 1):.3g}%"
        sure = "" if is_significant else ", which may be noise"
        return f"The tuned parameters beat the defaults on fresh seeds {gain}{sure} ({test})"

    @property
    def means(self) -> str:
        default = self.costs["default"].mean()
        tuned = self.costs["tuned"].mean()
        lead = f"Mean of {len(self.costs)} fresh seeds, without polish"
        if not self.units:
            return f"{lead}: {amount(default, self.space.problem.unit)} with the defaults, {number(tuned)} tuned"
        where = ("the held-out " if self.is_held_out else "") + listed(self.units)
        return f"{lead}, on {where}: a relative cost of {default:.5f} with the defaults, {tuned:.5f} tuned"

    @property
    def _remarks(self) -> list[str]:
        return [OVERRULED] if self.is_overruled else []

    @property
    def _by_benchmark(self) -> pd.DataFrame:
        rows = [
            (name, unit, self.costs[f"{name}.default"].mean(), self.costs[f"{name}.tuned"].mean())
            for name, unit in self.units.items()
        ]
        return pd.DataFrame(rows, columns=["benchmark", "unit", "default", "tuned"], dtype=object)

    @property
    def table(self) -> pd.DataFrame:
        rows = [(name, _text(value), _text(self.params[name])) for name, value in self.space.defaults.items()]
        return pd.DataFrame(rows, columns=["parameter", "default", "tuned"])

    def text(self) -> str:
        lines = ["", terminal.table_text(self.table), ""]
        if self.units:
            lines += [terminal.table_text(self._by_benchmark), ""]
        return "\n".join([*lines, self.means, self.verdict, *self._remarks])

    def page(self, title: str, trials: pd.DataFrame, unit: str, importances: dict[str, float], line: str) -> Page:
        """The study's report. `unit` is that of the trials' costs, and `line` the command that uses the result."""
        fairness = (
            f"Each trial had up to {self.space.budget:,} evaluations on each of the same {trials['seeds'].max()} "
            f"seeds, without polish. Costs are in {unit}."
        )
        with styled():
            figures = plots.figures(trials, self.space.ranges, importances, unit)
        ranked = trials.sort_values(["state", "mean_cost"], kind="stable")  # the complete, then the pruned
        tables = {"Parameters": self.table}
        if self.units:
            tables["Mean cost of the fresh seeds"] = self._by_benchmark
        tables[f"Fresh seeds ({RELATIVE if self.units else unit})"] = self.costs[["seed", "default", "tuned"]]
        sections = [
            Section("To use the result", code=line),
            Section("The result", tables=tables),
            Section("The trials", [fairness], tables={"Trials, from the best": ranked}, figures=figures),
        ]
        return Page(title, self.verdict, [f"{line}." for line in [*self._remarks, self.means]], sections)
