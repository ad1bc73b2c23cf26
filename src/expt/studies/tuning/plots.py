"""The plots of a study."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from expt.config.schema import Range
from expt.output.canvas import ALERT, GREY, INK, PALETTE, canvas, legend_below, logarithmic_ticks, separators


def _trials(axes: Axes, trials: pd.DataFrame, along: str, unit: str) -> None:
    styles = {"complete": ("o", PALETTE[0], "Complete"), "pruned": ("x", GREY, "Pruned (fewer seeds)")}
    for state, (marker, colour, label) in styles.items():
        some = trials[trials["state"] == state]
        axes.plot(some[along], some["mean_cost"], marker, color=colour, ms=5, label=label)
    axes.plot(trials[along].iloc[:1], trials["mean_cost"].iloc[:1], "D", color=ALERT, label="Defaults")
    axes.set(xlabel=along, ylabel=f"Mean cost ({unit})")
    separators(axes.yaxis)


def figures(
    trials: pd.DataFrame, ranges: dict[str, Range], importances: dict[str, float], unit: str
) -> dict[str, Figure]:
    trials = trials.replace(np.inf, np.nan)
    history, axes = canvas()
    _trials(axes, trials, "trial", unit)
    complete = trials[trials["state"] == "complete"]
    axes.step(complete["trial"], complete["mean_cost"].cummin(), where="post", color=INK, lw=1, label="Best so far")
    legend_below(history)
    drawn = {"History": history}
    if importances:
        drawn["Parameter importance"], axes = canvas()
        axes.barh(list(importances)[::-1], list(importances.values())[::-1], height=0.5)
        axes.set_xlabel("Share of the effect on the cost (PED-ANOVA)")
    for name, each in ranges.items():
        figure, axes = canvas(height=3.0)
        _trials(axes, trials, name, unit)
        if each.log:
            axes.set_xscale("log")
            logarithmic_ticks(axes.xaxis)
        legend_below(figure)
        drawn[f"Slice: {name}"] = figure
    return drawn
