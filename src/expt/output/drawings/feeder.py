"""A feeder drawn as a tree where it has no coordinates, and its voltage profile."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from expt.networks.grid import TRANSFORMER, Grid
from expt.networks.topology import Forest
from expt.output.canvas import ALERT, GREY, INK, MAP, PALETTE, canvas, colours, label_apart, legend_below
from expt.output.drawings.layout import on_map
from expt.powerflow.plain import Solution

MAX_BUSES_LABELLED = 150
SHADES = 256  # as many as a colour scale has
IN_A_STROKE = 500


def strokes(paths: Float[np.ndarray, "paths points 2"]) -> list[Float[np.ndarray, "points 2"]]:
    """Many paths as few, with gaps: Matplotlib's time goes by the path, and hardly by the point."""
    gapped = np.concatenate([paths, np.full((len(paths), 1, 2), np.nan)], axis=1)
    return [gapped[first : first + IN_A_STROKE].reshape(-1, 2) for first in range(0, len(paths), IN_A_STROKE)]


def depths(forest: Forest) -> np.ndarray:
    depth = np.zeros(len(forest.parent), int)
    for bus in forest.order[forest.parent[forest.order] >= 0]:
        depth[bus] = depth[forest.parent[bus]] + 1
    return depth


def tree_places(forest: Forest) -> Float[np.ndarray, "buses 2"]:
    """Depth across, and a row for each lateral: the longest path runs straight on."""
    height = np.zeros(len(forest.parent), int)
    children: list[list[int]] = [[] for _ in forest.parent]
    for bus in forest.order[::-1]:
        if (parent := forest.parent[bus]) >= 0:
            height[parent] = max(height[parent], height[bus] + 1)
            children[parent].append(bus)
    row = np.zeros(len(height))
    rows = -1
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
        plain: bool = False,
    ) -> None:
        """`stations` are the buses that have a colour, so that two drawings can share them. A `plain` one is grey."""
        self.grid = grid
        self.forest = forest
        given = places if places is not None else on_map(grid)
        self.is_tree = given is None
        self.places = tree_places(forest) if given is None else given
        rows = len(np.unique(self.places[:, 1])) if self.is_tree else 20
        self.figure, self.axes = canvas(7.0, float(np.clip(1.3 + 0.25 * rows, 2.6, 6.5)))
        self.figure.set_gid(MAP)
        self.fine = min(1.0, max(0.25, 10 / len(grid.buses) ** 0.5))
        self.keys: list[Line2D] = []
        self.labels: list[tuple[np.ndarray, str]] = []
        self.axes.set_axis_off()
        self.axes.set_aspect("equal" if grid.xy_km is not None else "auto")
        feeds = sorted(grid.sources)
        shade = np.searchsorted(feeds if stations is None else np.sort(stations), forest.source)
        self.tint = np.array(colours(np.where((forest.source < 0) | plain, -1, shade)))
        fed = np.flatnonzero(forest.line >= 0)
        for tint in np.unique(self.tint):
            self.lines(forest.line[fed[self.tint[fed] == tint]], "", colors=tint, linewidths=1.5 * self.fine)
            x, y = self.places[self.tint == tint].T
            self.axes.scatter(x, y, s=10 * self.fine**2, c=tint, zorder=2)
        if plain:
            self.lines(forest.spare, "", colors=GREY, linewidths=1.5 * self.fine)
        self.buses(feeds, "Substation" + " (its buses share its colour)" * (not plain), "s", list(self.tint[feeds]))

    def _paths(self, lines: np.ndarray) -> Float[np.ndarray, "lines 3 2"]:
        """From the end that feeds, round a corner if the drawing is a tree."""
        ends = self.grid.lines.ends[lines]
        first, second = np.where(self.forest.line[ends[:, 0]] == lines, ends.T[::-1], ends.T)
        start = self.places[first]
        end = self.places[second]
        bends = self.is_tree & (self.forest.parent[second] == first)
        return np.stack([start, np.column_stack([start[:, 0], np.where(bends, end[:, 1], start[:, 1])]), end], axis=1)

    def lines(self, lines: Sequence[int] | np.ndarray, label: str, **style: Any) -> None:
        # In a tree, an open line would cut across the whole drawing.
        lines = np.asarray(lines, int)
        paths = strokes(self._paths(lines[self.grid.lines.closed[lines] | (not self.is_tree)]))
        self.axes.add_collection(LineCollection(paths, **style))
        if label and paths:
            dashes = style.get("linestyles", "-")
            self.keys.append(Line2D([], [], color=style["colors"], lw=style["linewidths"], ls=dashes, label=label))

    def buses(self, buses: Sequence[int] | np.ndarray, label: str, marker: str, colour: list[str] | str) -> None:
        if len(buses):
            x, y = self.places[buses].T
            self.axes.scatter(x, y, s=70 * self.fine + 10, marker=marker, c=colour, edgecolors=INK, lw=0.6, zorder=4)
            shade = colour if isinstance(colour, str) else GREY
            self.keys.append(Line2D([], [], marker=marker, ls="", ms=7, mfc=shade, mec=INK, label=label))

    def shade_buses(self, values: pd.Series, label: str, scale: str, norm: Normalize) -> None:
        """`values` are by bus, and the first are drawn on top."""
        x, y = self.places[values.index[::-1]].T
        size = 45 * self.fine**1.5
        dots = self.axes.scatter(
            x, y, size, values.to_numpy()[::-1], cmap=scale, norm=norm, ec=INK, lw=0.2 * self.fine, zorder=3
        )
        self.figure.colorbar(dots, ax=self.axes, label=label, shrink=0.7)

    def shade_lines(self, values: pd.Series, label: str, scale: str, norm: Normalize) -> None:
        """Likewise by line. One whose ends lie together, as a transformer's often do, is a diamond."""
        values = values[self.grid.lines.closed[values.index]][::-1]
        each = self._paths(values.index.to_numpy(int))
        shade = values.to_numpy()
        step = np.floor(SHADES * np.nan_to_num(np.ma.filled(norm(shade), 0)))
        runs = [(run, stroke) for k in pd.unique(step) for run in [step == k] for stroke in strokes(each[run])]
        shades = [shade[run].max() for run, _ in runs]
        paths = LineCollection([stroke for _, stroke in runs], array=shades, cmap=scale, norm=norm, zorder=3)
        paths.set_linewidth(1 + 2 * self.fine)
        self.figure.colorbar(self.axes.add_collection(paths), ax=self.axes, label=label, shrink=0.7)
        if len(units := values[self.grid.lines.kind[values.index] == TRANSFORMER]):
            x, y = self.places[self.grid.lines.ends[units.index]].mean(axis=1).T
            self.axes.scatter(
                x, y, 40 * self.fine, units, marker="D", cmap=scale, norm=norm, edgecolors=INK, lw=0.4, zorder=5
            )
            self.keys.append(Line2D([], [], marker="D", ls="", ms=6, mfc="white", mec=INK, label="Transformer"))

    def ring(self, buses: Sequence[int] | np.ndarray, label: str) -> None:
        if len(buses):
            x, y = self.places[buses].T
            self.axes.scatter(x, y, 130 * self.fine**1.5, facecolors="none", edgecolors=INK, lw=self.fine, zorder=2.5)
            self.keys.append(Line2D([], [], marker="o", ls="", ms=10, mfc="none", mec=INK, label=label))

    def highlight(self, lines: Sequence[int] | np.ndarray, label: str, colour: str = ALERT) -> None:
        """A band behind each line, and a disc too, as a short line or a transformer may have no length to show."""
        width = 4 + 4 * self.fine
        lines = np.asarray(lines, int)
        self.lines(lines, label, colors=colour, linewidths=width, capstyle="round", zorder=0)
        x, y = self.places[self.grid.lines.ends[lines]].mean(axis=1).T
        if not self.is_tree:
            self.axes.scatter(
                x, y, width**2 * np.where(self.grid.lines.kind[lines] == TRANSFORMER, 4, 1), colour, zorder=0
            )

    def name_lines(self, lines: Sequence[int] | np.ndarray) -> None:
        own = self.grid.lines
        self.labels += [(self.places[own.ends[line]].mean(axis=0), own.names[line] or own.ids[line]) for line in lines]

    def finish(self, first_labelled: Sequence[int] | np.ndarray = (), only: bool = False) -> Figure:
        """With `only`, no bus but these is labelled."""
        grid = self.grid
        every = range(len(grid.buses)) if len(grid.buses) <= MAX_BUSES_LABELLED else []
        named = dict.fromkeys(first_labelled if only else [*grid.sources, *first_labelled, *every])
        labels = self.labels + [(self.places[bus], grid.names[bus] or grid.buses[bus]) for bus in named]
        label_apart(
            self.axes, np.array([at for at, _ in labels]), [text for _, text in labels], 32 if only else 20, zorder=6
        )
        legend_below(self.figure, handles=self.keys, ncols=3 if only else 2)
        return self.figure


def voltage_profiles(
    flows: dict[str, Solution], bands_pu: Float[np.ndarray, "bands 2"], label: str, tints: Sequence[str] = PALETTE
) -> Figure:
    figure, axes = canvas()
    for (name, flow), colour in zip(flows.items(), tints, strict=False):
        points = np.column_stack([depths(flow.forest), flow.voltage_pu])
        fed = np.flatnonzero(flow.forest.parent >= 0)
        paths = np.stack([points[flow.forest.parent[fed]], points[fed]], axis=1)
        axes.add_collection(LineCollection(strokes(paths), colors=colour, linewidths=1.1, label=name))
    for number, limit in enumerate(np.unique(bands_pu[(bands_pu > 0.5) & (bands_pu < 1.5)])[:8]):
        axes.axhline(limit, color=ALERT, ls="--", lw=0.9, label=None if number else "Voltage limits")
    axes.autoscale_view()
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Lines from the substation", ylabel=label)
    legend_below(figure)
    return figure
