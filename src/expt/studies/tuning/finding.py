"""What a study found, in the terminal and as a page."""

import math
from dataclasses import dataclass

import pandas as pd

from expt.output import terminal
from expt.output.canvas import styled
from expt.output.page import Page, Section
from expt.output.wording import amount, number
from expt.studies import statistics
from expt.studies.tuning import plots
from expt.studies.tuning.space import Params, Space


def _text(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def shown(params: Params) -> str:
    return " ".join(f"{name}={_text(value)}" for name, value in params.items())


@dataclass(frozen=True)
class Finding:
    """The winner of a study, beside the defaults."""

    space: Space
    params: Params  # the winner's
    costs: pd.DataFrame  # seed, default and tuned, on the fresh seeds

    @property
    def verdict(self) -> str:
        default = self.costs["default"]
        tuned = self.costs["tuned"]
        if self.params == self.space.defaults:
            return "Tuning found nothing better than the defaults: keep them"
        p_value = statistics.rank_test(default.to_numpy(), tuned.to_numpy())
        is_significant = p_value < statistics.ALPHA
        is_mostly_better = statistics.ranks_lower(tuned.to_numpy(), default.to_numpy())
        if not tuned.mean() < default.mean():
            if is_significant and is_mostly_better:
                return (
                    f"The tuned parameters are better on most fresh seeds (rank test: p = {p_value:.2g}), but their "
                    "mean is no lower than the defaults'"
                )
            return "The tuned parameters are no better than the defaults on fresh seeds: keep the defaults"
        gain = "by being feasible"
        if default.mean() < math.inf:
            gain = f"by {100 * (default.mean() - tuned.mean()) / abs(default.mean()):.3g}%"
        if is_significant and not is_mostly_better:
            return (
                "The tuned parameters have the lower mean on fresh seeds, but are worse on most of them (rank test: "
                f"p = {p_value:.2g}): keep the defaults"
            )
        sure = "" if is_significant else ", which may be noise"
        return f"The tuned parameters beat the defaults on fresh seeds {gain}{sure} (rank test: p = {p_value:.2g})"

    @property
    def means(self) -> str:
        default = amount(self.costs["default"].mean(), self.space.problem.unit)
        tuned = self.costs["tuned"].mean()
        return (
            f"Mean of {len(self.costs)} fresh seeds, without polish: {default} with the defaults, {number(tuned)} tuned"
        )

    @property
    def table(self) -> pd.DataFrame:
        rows = [(name, _text(value), _text(self.params[name])) for name, value in self.space.defaults.items()]
        return pd.DataFrame(rows, columns=["parameter", "default", "tuned"])

    def text(self) -> str:
        return "\n".join(["", terminal.table_text(self.table), "", self.means, self.verdict])

    def page(self, title: str, trials: pd.DataFrame, importances: dict[str, float], line: str) -> Page:
        """The study's report. `line` is the command that uses the result."""
        unit = self.space.problem.unit
        fairness = (
            f"Each trial had up to {self.space.budget:,} evaluations on each of the same {trials['seeds'].max()} "
            f"seeds, without polish. Costs are in {unit}."
        )
        with styled():
            figures = plots.figures(trials, self.space.ranges, importances, unit)
        ranked = trials.sort_values(["state", "mean_cost"], kind="stable")  # the complete, then the pruned
        sections = [
            Section("To use the result", code=line),
            Section("The result", tables={"Parameters": self.table, f"Fresh seeds ({unit})": self.costs}),
            Section("The trials", [fairness], tables={"Trials, from the best": ranked}, figures=figures),
        ]
        return Page(title, self.verdict, [f"{self.means}."], sections)
