"""The pictures of a plan that are graphs, not maps."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from expt.output.canvas import ALERT, canvas, legend_below, separators
from expt.output.drawings.trees import depths, strokes
from expt.output.maps.model import VOLTAGE, Profile, Spending

MAX_LIMITS_DRAWN = 8
MAX_TICKS = 21


def voltage_profile(profile: Profile) -> Figure:
    figure, axes = canvas()
    for (name, view), colour in zip(profile.views.items(), profile.colours, strict=False):
        points = np.column_stack([depths(view.forest), view.place_figures[VOLTAGE]])
        fed = np.flatnonzero(view.forest.parent >= 0)
        paths = np.stack([points[view.forest.parent[fed]], points[fed]], axis=1)
        axes.add_collection(LineCollection(strokes(paths), colors=colour, linewidths=1.1, label=name))
    bands = profile.bands_pu
    limits = np.unique(bands[(bands > 0.5) & (bands < 1.5)])  # one further out stands for no limit
    for number, limit in enumerate(limits[:MAX_LIMITS_DRAWN]):
        axes.axhline(limit, color=ALERT, ls="--", lw=0.9, label=None if number else "Voltage limits")
    axes.autoscale_view()
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Lines from the substation", ylabel=profile.label)
    legend_below(figure)
    return figure


def spending_bars(spending: Spending) -> Figure:
    figure, axes = canvas()
    spent = spending.parts
    stages = spent.index + spending.first
    below = spent.cumsum(axis=1) - spent
    totals = spent.sum(axis=1)
    for part in spent:
        axes.bar(stages, spent[part], 0.6, bottom=below[part], label=str(part).capitalize())
    axes.plot(stages, totals * spending.discount, "kD", mfc="white", label="Present value")
    if spending.budget is not None:
        axes.axhline(spending.budget, color=ALERT, ls="--", lw=0.9, label="Budget")
    period = spending.period
    axes.set(xlabel=period.capitalize(), ylabel=f"At the {period}'s start ({spending.unit})")
    axes.set_xticks(stages[:: 1 + len(stages) // MAX_TICKS])
    axes.set_ylim(0, 1.05 * max(totals.max(), spending.budget or 0) or 1)
    separators(axes.yaxis)
    legend_below(figure)
    return figure
