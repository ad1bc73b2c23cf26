"""The figures of a comparison: a journal's column wide, and told apart by dashes and markers as well as by colour."""

import math
from collections.abc import Sequence
from textwrap import fill
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullLocator

from expt.output.canvas import GREY, INK, PALETTE, STYLE, canvas, legend_below, separators
from expt.solvers.improvements import best_so_far
from expt.studies.comparison.samples import REACHED, Benchmark, Sample, gap_percent

COLUMN_WIDTH = 3.5  # inches
DASHES = ["-", "--", "-.", ":"]
MARKERS = "os^vDPX*<>hp"
POINTS = 200  # of a curve
MARKS = 4  # on each
LINEAR_BELOW = 0.01  # percent: where an axis of gaps stops being logarithmic
TARGETS = np.geomspace(100, 100 * REACHED, 26)  # gaps in percent, five to a decade


class Series(NamedTuple):
    """A sample as it is drawn."""

    label: str
    sample: Sample
    look: int  # the same for a solver in every figure


def for_a_journal() -> Any:
    return matplotlib.rc_context(STYLE | {"font.size": 8, "lines.linewidth": 1.0, "axes.linewidth": 0.6})


def _look(number: int) -> dict[str, Any]:
    marker = MARKERS[number % len(MARKERS)]
    return {"color": PALETTE[number % len(PALETTE)], "ls": DASHES[number % len(DASHES)], "marker": marker, "ms": 3.5}


def _with_legend(labels: Sequence[str]) -> tuple[Figure, Axes, int]:
    """A figure with room below for these labels, and how many columns they take."""
    columns = int(np.clip(56 // (max(map(len, labels)) + 8), 1, 4))
    lines = sum(len(fill(label, 50).splitlines()) for label in labels)
    return *canvas(COLUMN_WIDTH, 2.4 + 0.16 * math.ceil(lines / columns)), columns


def _shared_benchmark(series: Sequence[Series]) -> Benchmark:
    """That of them all. Of several, which must have one unit, only the unit."""
    benchmarks = {each.sample.benchmark for each in series}
    return benchmarks.pop() if len(benchmarks) == 1 else Benchmark("", benchmarks.pop().unit)


def _drawn(costs: np.ndarray, benchmark: Benchmark) -> np.ndarray:
    """The gaps to a best known value, or else the costs."""
    return costs if benchmark.best_known is None else np.asarray(gap_percent(costs, benchmark.best_known))


def _cost_axis(axes: Axes, side: str, benchmark: Benchmark, values: np.ndarray) -> None:
    """Scale and label the axis "x" or "y" for these values of `_drawn`."""
    axis = getattr(axes, f"{side}axis")
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    margin = max(0.05 * (high - low), 1e-4 * abs(high), 1e-9)  # differences in the last digits must not fill the plot
    limits = (low - margin, high + margin)
    axis.set_major_locator(MaxNLocator(3 if side == "x" else 5))
    if benchmark.best_known is None:
        axis.set_label_text(f"Cost ({benchmark.unit})" if benchmark.unit else "Cost")
    else:
        axis.set_label_text("Above the best known (%)")
        if high > 10 * max(low, LINEAR_BELOW) and low > -LINEAR_BELOW:
            getattr(axes, f"set_{side}scale")("symlog", linthresh=LINEAR_BELOW, linscale=0.6)
            stride = 2 if side == "x" and high > 1e6 * max(low, LINEAR_BELOW) else 1
            axis.set_major_locator(FixedLocator([0, *10.0 ** np.arange(-2, 13, stride)]))
            axis.set_minor_locator(NullLocator())
            limits = (low / 1.5 if low > LINEAR_BELOW else -0.3 * LINEAR_BELOW, 1.5 * high)
        elif high < LINEAR_BELOW:
            limits = (low - LINEAR_BELOW / 10 - margin, LINEAR_BELOW)
    getattr(axes, f"set_{side}lim")(limits)
    separators(axis)


def _evaluations_axis(axes: Axes, counts: np.ndarray) -> None:
    axes.set(xscale="log", xlabel="Evaluations", xlim=(counts[0], counts[-1] * 1.15))
    axes.xaxis.set_major_locator(LogLocator(numticks=6))
    axes.xaxis.set_minor_locator(NullLocator())
    separators(axes.xaxis)


def _last_evaluation(sample: Sample) -> float:
    return max(sample.runs["evaluations"].max(), 1)


def _counts(samples: Sequence[Sample]) -> np.ndarray:
    """The evaluations at which curves are drawn: the last three decades or so, and the end of each sample."""
    ends = [_last_evaluation(sample) for sample in samples]
    first = max(10 ** math.floor(math.log10(min(ends)) - 2), 1)
    return np.unique([*np.rint(np.geomspace(first, max(*ends, 10), POINTS)), *ends])


def _marked(points: int, place: int, curves: int) -> list[int]:
    """Where the curve at this place among the others has its markers, so that they do not hide each other."""
    return sorted({int((points - 1) * (1 - (mark + place / curves) / MARKS)) for mark in range(MARKS)})


def convergence(series: Sequence[Series]) -> Figure:
    """The median seed's best feasible plan so far, with bars from quartile to quartile. Each must have improvements."""
    benchmark = _shared_benchmark(series)
    figure, axes, columns = _with_legend([each.label for each in series])
    counts = _counts([each.sample for each in series])
    shown = []
    for place, (label, sample, look) in enumerate(series):
        assert sample.improvements is not None
        own = counts[counts <= _last_evaluation(sample)]
        so_far = _drawn(best_so_far(sample.improvements, own), benchmark)
        low, high = np.quantile(so_far, [0.25, 0.75], axis=0, method="closest_observation")
        median = np.median(so_far, axis=0)
        marked = _marked(len(own), place, len(series))
        style = _look(look)
        axes.plot(own, median, drawstyle="steps-post", markevery=marked, label=fill(label, 50), **style)
        barred = [point for point in marked if np.isfinite(high[point])]
        axes.vlines(own[barred], low[barred], high[barred], color=style["color"], lw=0.6)
        shown += [median, low[barred], high[barred]]
    _cost_axis(axes, "y", benchmark, np.concatenate(shown))
    _evaluations_axis(axes, counts)
    legend_below(figure, ncols=columns, fontsize=7, handlelength=3, columnspacing=1)
    return figure


def spread(series: Sequence[Series]) -> Figure:
    """A box and the points of each one's feasible runs."""
    benchmark = _shared_benchmark(series)
    values = [_drawn(sample.costs[np.isfinite(sample.costs)], benchmark) for _, sample, _ in series]
    labels = []
    for (label, sample, _), own in zip(series, values, strict=True):
        feasible = f" ({len(own)} of {len(sample.runs)} feasible)" if len(own) < len(sample.runs) else ""
        labels.append(fill(label + feasible, 24))
    row_height = 0.08 + 0.13 * max(len(label.splitlines()) for label in labels)
    figure, axes = canvas(COLUMN_WIDTH, 0.6 + row_height * max(len(series), 2))
    lines = {f"{part}props": {"color": INK, "lw": 0.6} for part in ("box", "whisker", "cap")}
    lines["medianprops"] = {"color": INK, "lw": 1.5}
    axes.boxplot(values, orientation="horizontal", tick_labels=labels, showfliers=False, widths=0.6, **lines)  # type: ignore[arg-type]
    for row, (own, each) in enumerate(zip(values, series, strict=True), 1):
        style = _look(each.look)
        axes.plot(own, [row] * len(own), style["marker"], color=style["color"], ms=2.5, alpha=0.6)
    axes.invert_yaxis()
    _cost_axis(axes, "x", benchmark, np.concatenate(values))
    return figure


def reference_of(rivals: Sequence[Sample]) -> float:
    """The best known value, or else the best that any of these has found."""
    best_known = rivals[0].benchmark.best_known
    return min(sample.costs.min() for sample in rivals) if best_known is None else best_known


def share_reached(sample: Sample, reference: float, counts: np.ndarray) -> np.ndarray:
    """The share of its seeds and targets that is reached within so many evaluations."""
    assert sample.improvements is not None
    gaps = np.asarray(gap_percent(best_so_far(sample.improvements, counts), reference))
    return (gaps[..., None] <= TARGETS).mean(axis=(0, 2))


def targets_reached(by_benchmark: Sequence[Sequence[Series]]) -> Figure:
    """The ECDF of Hansen et al. (2021), with each benchmark counting alike. All must have the same solvers."""
    figure, axes, columns = _with_legend([each.label for each in by_benchmark[0]])
    counts = _counts([each.sample for rivals in by_benchmark for each in rivals])
    references = [reference_of([each.sample for each in rivals]) for rivals in by_benchmark]
    for place, own in enumerate(zip(*by_benchmark, strict=True)):
        lasted = counts[counts <= max(_last_evaluation(each.sample) for each in own)]
        shares = [share_reached(each.sample, best, lasted) for each, best in zip(own, references, strict=True)]
        marked = _marked(len(lasted), place, len(by_benchmark[0]))
        axes.plot(
            lasted, 100 * np.mean(shares, axis=0), markevery=marked, label=fill(own[0].label, 50), **_look(own[0].look)
        )
    axes.set(ylabel="Targets reached (%)", ylim=(0, None))
    _evaluations_axis(axes, counts)
    legend_below(figure, ncols=columns, fontsize=7, handlelength=3, columnspacing=1)
    return figure


def level_groups(ranks: Sequence[float], critical_difference: float) -> list[tuple[int, int]]:
    """The first and last place of each longest run of sorted ranks that lie within the critical difference."""
    groups: list[tuple[int, int]] = []
    for first, rank in enumerate(ranks):
        last = max(place for place, other in enumerate(ranks) if other - rank < critical_difference)
        if last > first and (not groups or last > groups[-1][1]):
            groups.append((first, last))
    return groups


def critical_difference(solvers: Sequence[str], ranks: Sequence[float], difference: float) -> Figure:
    """The diagram of Demšar (2006), from the best. A thick line joins solvers that are not told apart."""
    count = len(solvers)
    groups = level_groups(ranks, difference)
    labels = [fill(f"{solver} ({rank:.2f})", 26) for solver, rank in zip(solvers, ranks, strict=True)]
    first_row = 1 + 0.5 * len(groups)
    rows = first_row + np.cumsum([0, *(len(label.splitlines()) for label in labels[:-1])]) + 0.3
    figure, axes = canvas(COLUMN_WIDTH, 0.75 + 0.15 * (rows[-1] + 2))
    left = 1 - 0.04 * count
    for rank, row in zip(ranks, rows, strict=True):
        axes.plot([rank, rank, left], [0, row, row], color=GREY, lw=0.7)
    for number, (first, last) in enumerate(groups):
        axes.plot([ranks[first] - 0.03, ranks[last] + 0.03], [0.6 + 0.5 * number] * 2, color=INK, lw=2.2)
    ruler = rows[-1] + 1.6
    axes.plot([1, 1 + difference], [ruler, ruler], "|-", color=INK)
    axes.set_yticks([*rows, ruler], [*labels, f"Critical difference: {difference:.2f}"])
    axes.set(xlim=(left, max(count, 1 + difference) + 0.1), ylim=(ruler + 0.6, 0), xlabel="Mean rank (1 is best)")
    axes.set_xticks(range(1, count + 1, -(-count // 12)))
    axes.xaxis.tick_top()
    axes.xaxis.set_label_position("top")
    axes.tick_params(axis="y", length=0)
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.spines["top"].set_visible(True)
    return figure
