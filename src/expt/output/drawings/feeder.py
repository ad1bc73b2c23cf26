"""A feeder drawn as a tree where it has no coordinates, and its voltage profile."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from expt.networks.grid import Grid
from expt.networks.topology import Forest
from expt.output.canvas import ALERT, GREY, INK, PALETTE, canvas, colours, label_apart, legend_below
from expt.powerflow.plain import Solution

MOST_BUSES_LABELLED = 150


def depths(forest: Forest) -> np.ndarray:
    depth = np.zeros(len(forest.parent), int)
    for bus in forest.order[forest.parent[forest.order] >= 0]:
        depth[bus] = depth[forest.parent[bus]] + 1
    return depth


def tree_places(forest: Forest) -> Float[np.ndarray, "buses 2"]:
    """Depth across, and a row for each lateral: the longest path runs straight on."""
    height, children = np.zeros(len(forest.parent), int), [[] for _ in forest.parent]  # type: ignore[var-annotated]
    for bus in forest.order[::-1]:
        if (parent := forest.parent[bus]) >= 0:
            height[parent] = max(height[parent], height[bus] + 1)
            children[parent].append(bus)
    row, rows = np.zeros(len(height)), -1
    waiting = [(bus, True) for bus in forest.order[forest.parent[forest.order] < 0][::-1]]
    while waiting:
        bus, starts_row = waiting.pop()
        rows += starts_row
        row[bus] = rows
        ranked = sorted(children[bus], key=lambda child: height[child])
        waiting += [(child, child != ranked[-1]) for child in ranked]
    places = np.column_stack([depths(forest), -row])
    unfed = np.flatnonzero(forest.source < 0)
    places[unfed] = np.column_stack(
        [
            2 * np.arange(len(unfed)) % (places[:, 0].max() + 2),
            -rows - 1 - 2 * np.arange(len(unfed)) // (places[:, 0].max() + 2),
        ]
    )
    return places


class Sketch:
    """A drawing of a network, to which a problem adds its marks."""

    def __init__(
        self,
        grid: Grid,
        forest: Forest,
        places: Float[np.ndarray, "buses 2"] | None = None,
        stations: np.ndarray | None = None,
    ) -> None:
        """`stations` are the buses that have a colour, so that two drawings can share them."""
        self.grid, self.forest = grid, forest
        given = places if places is not None else grid.xy_km
        self.is_tree = given is None
        self.places = tree_places(forest) if given is None else given
        rows = len(np.unique(self.places[:, 1])) if self.is_tree else 20
        self.figure, self.axes = canvas(7.0, float(np.clip(1.3 + 0.25 * rows, 2.6, 6.5)))
        self.fine = min(1.0, max(0.25, 10 / len(grid.buses) ** 0.5))
        self.keys: list[Line2D] = []
        self.axes.set_axis_off()
        self.axes.set_aspect("equal" if grid.xy_km is not None else "auto")
        feeds = sorted(grid.sources)
        shade = np.searchsorted(feeds if stations is None else np.sort(stations), forest.source)
        self.tint = np.array(colours(np.where(forest.source < 0, -1, shade)))
        fed = np.flatnonzero(forest.line >= 0)
        self.lines(forest.line[fed], "", colors=list(self.tint[fed]), linewidths=1.5 * self.fine)
        self.axes.scatter(self.places[:, 0], self.places[:, 1], s=10 * self.fine**2, c=list(self.tint), zorder=2)
        self.buses(feeds, "Substation (its buses share its colour)", "s", list(self.tint[feeds]))

    def lines(self, lines: Sequence[int] | np.ndarray, label: str, **style: Any) -> None:
        paths = []
        for line in lines:
            first, second = self.grid.lines.ends[line]
            if self.is_tree and line not in self.forest.line[[first, second]]:
                continue  # it would cut across the whole drawing
            first, second = (second, first) if self.forest.line[first] == line else (first, second)
            start, end = self.places[first], self.places[second]
            paths.append(
                [start, [start[0], end[1]], end] if self.is_tree and self.forest.line[second] == line else [start, end]
            )
        self.axes.add_collection(LineCollection(paths, **style))
        if label and paths:
            self.keys.append(
                Line2D(
                    [],
                    [],
                    color=style["colors"],
                    lw=style["linewidths"],
                    ls=style.get("linestyles", "-"),
                    label=label,
                )
            )

    def buses(self, buses: Sequence[int] | np.ndarray, label: str, marker: str, colour: list[str] | str) -> None:
        if len(buses):
            x, y = self.places[buses].T
            self.axes.scatter(x, y, s=70 * self.fine + 10, marker=marker, c=colour, edgecolors=INK, lw=0.6, zorder=4)
            shade = colour if isinstance(colour, str) else GREY
            self.keys.append(Line2D([], [], marker=marker, ls="", ms=7, mfc=shade, mec=INK, label=label))

    def finish(self, first_labelled: Sequence[int] | np.ndarray = ()) -> Figure:
        every = range(len(self.grid.buses)) if len(self.grid.buses) <= MOST_BUSES_LABELLED else []
        named = list(dict.fromkeys([*self.grid.sources, *first_labelled, *every]))
        label_apart(self.axes, self.places[named], [self.grid.buses[bus] for bus in named])
        legend_below(self.figure, handles=self.keys, ncols=2)
        return self.figure


def _profile(axes: Axes, flow: Solution, colour: str, label: str) -> None:
    points, fed = np.column_stack([depths(flow.forest), flow.voltage_pu]), np.flatnonzero(flow.forest.parent >= 0)
    paths = np.stack([points[flow.forest.parent[fed]], points[fed]], axis=1)
    axes.add_collection(LineCollection(list(paths), colors=colour, linewidths=1.1, label=label))


def voltage_profile(before: Solution | None, after: Solution, factor: float, band_pu: tuple[float, float]) -> Figure:
    figure, axes = canvas()
    if before and before.converged:
        _profile(axes, before, GREY, "Before")
    _profile(axes, after, PALETTE[0], "After")
    for limit, label in zip(band_pu, ["Voltage band", None], strict=True):
        axes.axhline(limit, color=ALERT, ls="--", lw=0.9, label=label)
    axes.autoscale_view()
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Lines from the substation", ylabel=f"Voltage at {factor:g} × load (pu)")
    legend_below(figure)
    return figure
