"""The pictures of a year: its duration curves, and the prices of plans for it."""

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from expt.networks.grid import TRANSFORMER
from expt.operation.criteria import HIGH, LOW, OVERLOAD, SUPPLY
from expt.operation.year.study import YearStudy
from expt.output.canvas import ALERT, GREY, PALETTE, canvas, legend_below, logarithmic_ticks, separators
from expt.output.wording import number

POINTS = 400  # of a curve
NOTE = (
    "Each curve has the worst bus or branch of every step, sorted from the worst step to the best. It shows for how "
    "many hours it is beyond a figure."
)
PANELS = {
    "max_voltage_pu": "Highest voltage (pu)",
    "min_voltage_pu": "Lowest voltage (pu)",
    "max_line_percent": "Highest loading of a line (%)",
    "max_transformer_percent": "Highest loading of a transformer (%)",
}


def _curve(axes: Axes, year: YearStudy, figure: str, label: str, colour: str) -> None:
    values = year.screened.figure(figure)
    values = np.sort(values[~np.isnan(values)])
    if figure != "min_voltage_pu":
        values = values[::-1]
    ranks = np.unique(np.geomspace(1, len(values), POINTS).round().astype(int))
    axes.plot(ranks * year.profiles.step_hours, values[ranks - 1], color=colour, label=label)


def _limit(year: YearStudy, figure: str) -> float:
    """That of the element which comes nearest to its own, or is furthest beyond it."""
    screened = year.screened
    if figure.endswith("_pu"):
        among = {LOW if figure == "min_voltage_pu" else HIGH: ~year.grid.is_internal}
    elif figure == "max_line_percent":
        among = {OVERLOAD: year.grid.lines.kind != TRANSFORMER}
    else:
        among = {OVERLOAD: year.grid.lines.kind == TRANSFORMER, SUPPLY: np.ones(len(screened.stations), bool)}
    excess: Float[np.ndarray, " elements"] = np.concatenate([screened.excess(kind)[own] for kind, own in among.items()])
    return float(np.concatenate([screened.limits[kind][own] for kind, own in among.items()])[excess.argmax()])


def duration_curves(after: YearStudy, before: YearStudy | None) -> dict[str, Figure]:
    """One figure, or none if no step has a solution."""
    shown = [name for name in PANELS if not np.isnan(after.screened.figure(name)).all()]
    if not shown:
        return {}
    rows = -(-len(shown) // 2)
    figure, blank = canvas(height=0.6 + 2.5 * rows)
    blank.remove()
    for place, name in enumerate(shown):
        axes = figure.add_subplot(rows, 2, place + 1)
        prefix = "_" if place else ""  # the legend has the first panel's
        if before and not np.isnan(before.screened.figure(name)).all():
            _curve(axes, before, name, f"{prefix}Before", GREY)
        _curve(axes, after, name, prefix + ("After" if before else "As it stands"), PALETTE[0])
        axes.axhline(_limit(after, name), color=ALERT, ls="--", lw=1, label=f"{prefix}Limit")
        axes.set_title(PANELS[name], loc="left", fontsize="medium")
        axes.set(xlabel="Hours, on a logarithmic scale", xscale="log")
        logarithmic_ticks(axes.xaxis)
        separators(axes.yaxis)
    legend_below(figure)
    return {"Duration curves": figure}


def prices(table: pd.DataFrame, unit: str) -> Figure:
    """The last row is this plan's."""
    figure, axes = canvas(height=0.9 + 0.45 * len(table))
    totals = table["total_cost"].where(table["feasible"])
    bars = axes.barh(table["planned_for"], totals.fillna(0), color=GREY)
    bars[-1].set_facecolor(PALETTE[0])
    axes.bar_label(bars, ["no plan found" if np.isnan(total) else number(total, 0) for total in totals], padding=4)
    axes.invert_yaxis()
    axes.margins(x=0.25)
    axes.set(xlabel=f"Total ({unit})", xlim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(3))
    separators(axes.xaxis)
    return figure
