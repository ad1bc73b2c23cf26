"""Points on a map, each joined to the substation that feeds it."""

import numpy as np
from jaxtyping import Float, Int
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from expt.networks.coordinates import Frame
from expt.output.canvas import GREY, INK, MAP, canvas, colours, label_apart, legend_below, separators


def _frame_axes(axes: Axes, frame: Frame, extent: Float[np.ndarray, "points 2"]) -> None:
    names = list(frame.to_user(extent[:1]))
    unit = f" ({frame.unit})" if frame.unit else ""
    axes.set(xlabel=names[0].split("_")[0] + unit, ylabel=names[1].split("_")[0] + unit)
    axes.update_datalim(extent)
    stretch = 1 / np.cos(np.radians(extent[:, 1].mean())) if frame.unit == "degrees" else 1
    axes.set_aspect(stretch, adjustable="datalim")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6))
        separators(axis)


def service_map(
    frame: Frame,
    loads_xy: Float[np.ndarray, "loads 2"],
    demand: Float[np.ndarray, " loads"],
    assignment: Int[np.ndarray, " loads"],
    stations_xy: Float[np.ndarray, "substations 2"],
    names: list[str],
    is_new: np.ndarray,
) -> Figure:
    loads, stations = (np.column_stack(list(frame.to_user(xy).values())) for xy in (loads_xy, stations_xy))
    figure, axes = canvas(7.0, 5.2)
    figure.set_gid(MAP)
    fed = assignment >= 0
    tint = np.array(colours(assignment))
    fine = min(1.0, 12 / len(loads) ** 0.5)
    links = np.stack([loads[fed], stations[assignment[fed]]], axis=1)
    axes.add_collection(LineCollection(list(links), colors=list(tint[fed]), linewidths=max(fine, 0.3)))
    size = (8 + 50 * demand / max(demand.max(), 1e-12)) * fine**2
    axes.scatter(
        loads[:, 0], loads[:, 1], s=size, facecolors=np.where(fed, tint, "none"), edgecolors=list(tint), zorder=2
    )
    crowd = min(1.0, 30 / max(len(stations), 1))
    for chosen, marker, area in [(~is_new, "s", 60), (is_new, "*", 200)]:
        # Among hundreds of loads of its own colour, a substation would be lost.
        shade, rim = (colours(np.flatnonzero(chosen)), INK) if fine > 0.6 else (INK, "white")
        x, y = stations[chosen].T
        axes.scatter(x, y, s=area * crowd + 14, marker=marker, c=shade, edgecolors=rim, lw=0.6 * crowd, zorder=3)
    _frame_axes(axes, frame, np.vstack([loads, stations]))
    if len(stations) <= 60:
        label_apart(axes, stations, names, fontsize=9 if len(stations) <= 20 else 7.5, fontweight="bold")
    keys = [
        ("s", GREY, "Existing substation", (~is_new).any()),
        ("*", GREY, "New substation", is_new.any()),
        ("o", GREY, "Load (size: demand; colour: its substation)", True),
        ("o", "none", "Not connected", not fed.all()),
    ]
    handles = [
        Line2D([], [], marker=m, ls="", ms=8, mfc=fill, mec=INK, label=text) for m, fill, text, there in keys if there
    ]
    legend_below(figure, handles=handles, ncols=2)
    return figure
