"""The plots of a run that every problem has: its cost parts and its convergence."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from expt.output.canvas import INK, PALETTE, canvas, legend_below, separators
from expt.output.wording import heading, parts_text
from expt.solvers.result import Result


def cost_parts(result: Result) -> Figure:
    parts = parts_text(result)
    tints = [PALETTE[k] for k, value in enumerate(result.costs.values()) if value]
    figure, axes = canvas(height=0.9 + 0.4 * len(parts))
    bars = axes.barh(list(parts), [value for value in result.costs.values() if value], color=tints)
    axes.bar_label(bars, list(parts.values()), padding=4)
    axes.invert_yaxis()
    axes.margins(x=0.25)
    axes.set_xlabel(f"Cost ({result.unit})")
    axes.xaxis.set_major_locator(MaxNLocator(3))
    separators(axes.xaxis)
    return figure


def investment(steps: pd.DataFrame) -> Figure:
    """A plot of a constructive method: what each step costs, and the demand that is still unserved."""
    figure, axes = canvas()
    axes.bar(steps["step"], steps["cost"], color=PALETTE[1], label="Cost of the step")
    axes.plot(steps["step"], steps["investment"], color=PALETTE[0], label="Investment in lines so far")
    axes.set(xlabel="Step", ylabel="USD")
    right = axes.twinx()
    right.plot(steps["step"], steps["unserved_kva"], "--", color=INK, label="Demand still unserved")
    right.set(ylabel="kVA", ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    separators(axes.yaxis)
    separators(right.yaxis)
    legend_below(figure, ncols=2)
    return figure


def convergence(result: Result) -> Figure:
    history: pd.DataFrame = result.history
    parts = [part for part in result.costs if part in history and history[part].any()]
    figure, axes = canvas()
    axes.step(history["iteration"], history["total_cost"], where="post", color=INK, lw=2, label="Total")
    if len(parts) == 1:  # it is the total
        parts = []
    for index, part in enumerate(parts):
        dashes = ["--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))][index % 4]
        colour = PALETTE[list(result.costs).index(part)]
        axes.step(history["iteration"], history[part], where="post", ls=dashes, color=colour, label=heading(part))
    if result.total_cost < result.search_cost - 1e-6:
        axes.plot(history["iteration"].iloc[-1], result.total_cost, "*", color=INK, ms=10, label="After the polish")
    if result.near_best_iteration:
        label = f"Within {result.near_best_percent:g}% of the last"
        axes.axvline(result.near_best_iteration, color=INK, lw=0.8, alpha=0.5, label=label)
    axes.set(xlabel="Iteration", ylabel=f"Best plan so far ({result.unit})")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    separators(axes.xaxis)
    separators(axes.yaxis)
    legend_below(figure, ncols=3)
    return figure


def convergence_by_part(result: Result) -> Figure:
    """The total, and each part on a scale of its own."""
    history = result.history
    parts = [part for part in result.costs if part in history]
    figure, axes = canvas(height=1.0 + 1.3 * (1 + len(parts)))
    axes.remove()
    panels = figure.subplots(1 + len(parts), sharex=True, squeeze=False)[:, 0]
    for panel, column, colour in zip(panels, ["total_cost", *parts], [INK, *PALETTE], strict=False):
        panel.step(history["iteration"], history[column], where="post", color=colour)
        panel.set_title(f"{heading(column)} ({result.unit})", loc="left", fontsize="medium")
        panel.yaxis.set_major_locator(MaxNLocator(3))
        separators(panel.yaxis)
    panels[-1].set_xlabel("Iteration")
    separators(panels[-1].xaxis)
    return figure
