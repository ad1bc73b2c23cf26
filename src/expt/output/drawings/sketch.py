"""A sheet of paper with a map's places on it, and the strokes and symbols that can be drawn there."""

from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from expt.networks.coordinates import Frame
from expt.networks.grid import TRANSFORMER
from expt.output.canvas import ALERT, GREY, INK, MAP, canvas, logarithmic_ticks, separators
from expt.output.drawings.trees import strokes, tree_places
from expt.output.maps.model import CLOSED, STATION, Indices, Map, Shade, Still

COLOUR_STEPS = 256


class Sketch:
    """Whatever is drawn with a label adds its key to `keys`, for the legend."""

    def __init__(self, model: Map, still: Still) -> None:
        self.model = model
        self.view = still.view
        self.is_tree = still.as_tree
        self.keys: list[Line2D] = []
        self.fine = min(1.0, max(0.25, 10 / len(model.xy) ** 0.5))  # the scale of symbols, which shrink in a crowd
        self.is_transformer = np.array(model.links.kinds, str) == TRANSFORMER
        if still.as_tree:
            self.xy = tree_places(still.view.forest)
            height = float(np.clip(1.3 + 0.25 * len(np.unique(self.xy[:, 1])), 2.6, 6.5))
        elif model.frame:
            self.xy = np.column_stack(list(model.frame.to_user(model.xy).values()))
            height = 5.4
        else:
            self.xy = model.xy
            height = 6.3
        self.figure, self.axes = canvas(7.0, height)
        self.figure.set_gid(MAP)
        if model.frame:
            self._label_axes(model.frame)
        else:
            self.axes.set_axis_off()
            self.axes.set_aspect("auto" if still.as_tree else "equal")

    def _label_axes(self, frame: Frame) -> None:
        x_name, y_name = (name.split("_")[0] for name in frame.to_user(self.model.xy[:1]))
        unit = f" ({frame.unit})" if frame.unit else ""
        self.axes.set(xlabel=x_name + unit, ylabel=y_name + unit)
        self.axes.update_datalim(self.xy)
        stretch = 1 / np.cos(np.radians(self.xy[:, 1].mean())) if frame.unit == "degrees" else 1
        self.axes.set_aspect(stretch, adjustable="datalim")
        for axis in (self.axes.xaxis, self.axes.yaxis):
            axis.set_major_locator(MaxNLocator(6))
            separators(axis)

    def middles(self, links: Indices) -> Float[np.ndarray, "links 2"]:
        return self.xy[self.model.ends[np.asarray(links, int)]].mean(axis=1)

    def _paths(self, links: np.ndarray) -> Float[np.ndarray, "links 3 2"]:
        """Three points for each link: from the end that feeds, round a corner if the drawing is a tree."""
        forest = self.view.forest
        ends = self.model.ends[links]
        first, second = np.where(forest.line[ends[:, 0]] == links, ends.T[::-1], ends.T)
        start = self.xy[first]
        end = self.xy[second]
        bends = self.is_tree & (forest.parent[second] == first)
        corner = np.column_stack([start[:, 0], np.where(bends, end[:, 1], start[:, 1])])
        return np.stack([start, corner, end], axis=1)

    def key(self, label: str, marker: str, fill: str, size: float = 7, rim: str = INK) -> None:
        self.keys.append(Line2D([], [], marker=marker, ls="", ms=size, mfc=fill, mec=rim, label=label))

    def lines(
        self, links: Indices, colour: str, width: float, label: str = "", dashes: str = "-", **style: Any
    ) -> None:
        links = np.asarray(links, int)
        if self.is_tree:  # an open line would cut across the whole drawing
            links = links[self.view.state[links] == CLOSED]
        if not len(links):
            return
        paths = strokes(self._paths(links))
        self.axes.add_collection(LineCollection(paths, colors=colour, linewidths=width, linestyles=dashes, **style))
        if label:
            self.keys.append(Line2D([], [], color=colour, lw=width, ls=dashes, label=label))

    def symbols(self, places: Indices, label: str, marker: str, colour: list[str] | str, scale: float = 1) -> None:
        if not len(places):
            return
        x, y = self.xy[np.asarray(places, int)].T
        area = scale * (70 * self.fine + 10)
        self.axes.scatter(x, y, s=area, marker=marker, c=colour, edgecolors=INK, lw=0.6, zorder=4)
        self.key(label, marker, colour if isinstance(colour, str) else GREY, 7 * scale**0.5)

    def rings(self, places: Indices, label: str, marker: str = "o", colour: str = INK) -> None:
        if not len(places):
            return
        places = np.asarray(places, int)
        x, y = self.xy[places].T
        area = np.where(self.view.role[places] == STATION, 250 * self.fine + 50, 130 * self.fine**1.5)
        self.axes.scatter(x, y, area, marker=marker, facecolors="none", edgecolors=colour, lw=self.fine, zorder=2.5)
        self.key(label, marker, "none", 10, colour)

    def bands(self, links: Indices, label: str, colour: str = ALERT) -> None:
        """A band behind each link, and a disc too, as a short line or a transformer may have no length to show."""
        links = np.asarray(links, int)
        width = 4 + 4 * self.fine
        self.lines(links, colour, width, label, capstyle="round", zorder=0)
        if not self.is_tree:
            x, y = self.middles(links).T
            self.axes.scatter(x, y, width**2 * np.where(self.is_transformer[links], 4, 1), colour, zorder=0)

    def colour_bar(self, shade: Shade) -> ScalarMappable:
        norm = LogNorm(shade.low, shade.high) if shade.logarithmic else Normalize(shade.low, shade.high)
        scale = ScalarMappable(norm, shade.scale)
        extend = "max" if shade.capped else "neither"
        bar = self.figure.colorbar(scale, ax=self.axes, label=shade.figure, shrink=0.7, extend=extend)
        if shade.logarithmic:
            logarithmic_ticks(bar.ax.yaxis)
        return scale

    def shade_places(self, places: np.ndarray, values: np.ndarray, scale: ScalarMappable) -> None:
        """The last are drawn on top."""
        x, y = self.xy[places].T
        self.axes.scatter(x, y, 45 * self.fine**1.5, scale.to_rgba(values), ec=INK, lw=0.2 * self.fine, zorder=3)

    def shade_links(self, links: np.ndarray, values: np.ndarray, scale: ScalarMappable) -> None:
        """Higher values are drawn on top. A transformer, whose ends often lie together, is a diamond."""
        step = np.floor(COLOUR_STEPS * np.nan_to_num(np.ma.filled(scale.norm(values), 0)).clip(0, 1))
        paths = []
        shown = []
        for each in np.unique(step):
            alike = strokes(self._paths(links[step == each]))
            paths += alike
            shown += [values[step == each].max()] * len(alike)
        colours = scale.to_rgba(np.array(shown))
        self.axes.add_collection(LineCollection(paths, colors=colours, linewidths=1 + 2 * self.fine, zorder=3))
        is_unit = self.is_transformer[links]
        if is_unit.any():
            x, y = self.middles(links[is_unit]).T
            self.axes.scatter(
                x, y, 40 * self.fine, scale.to_rgba(values[is_unit]), marker="D", ec=INK, lw=0.4, zorder=5
            )
            self.key("Transformer", "D", "white", 6)
