"""The classes of all outages as a picture."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from expt.output.canvas import GREY, INK, label_apart, legend_below
from expt.output.drawings.sketch import Sketch
from expt.output.maps.model import CLOSED, OPEN, STATION, Classes, Map, Outage, OutageClass, Still

NOT_STUDIED = "#cfd2d6"
WORST_LABELLED = 5


def _middle(sketch: Sketch, outage: Outage) -> np.ndarray:
    return sketch.middles(outage.out[:1])[0] if outage.out else sketch.xy[outage.source]


def _draw_class(sketch: Sketch, kind: OutageClass, outages: list[Outage]) -> None:
    """A transformer, whose ends often lie together, is a diamond."""
    width = kind.width * (0.8 + 1.4 * sketch.fine)
    sketch.lines([link for each in outages for link in each.out], kind.colour, width, zorder=3)
    units = [_middle(sketch, each) for each in outages if not each.out or sketch.is_transformer[each.out[0]]]
    if units:
        x, y = np.transpose(units)
        sketch.axes.scatter(x, y, 15 + 25 * sketch.fine, kind.colour, marker="D", ec=INK, lw=0.4, zorder=5)
    label = f"{kind.label}: {len(outages):,}"
    sketch.keys.insert(0, Line2D([], [], color=kind.colour, lw=2.2 * kind.width, label=label))


def outage_map(model: Map, picture: Classes) -> Figure:
    view = picture.view
    sketch = Sketch(model, Still(view, as_tree=picture.as_tree))
    studied = [link for each in picture.outages for link in each.out]
    others = np.setdiff1d(np.flatnonzero(view.state == CLOSED), studied)
    sketch.lines(others, NOT_STUDIED, 1.5 * sketch.fine, "Not studied")
    sketch.lines(np.flatnonzero(view.state == OPEN), GREY, 0.8 + 0.6 * sketch.fine, "Open or not built", ":")
    for result, kind in reversed(list(enumerate(picture.classes))):  # so that the worst lie on top
        _draw_class(sketch, kind, [each for each in picture.outages if each.result == result])
    sketch.symbols(np.flatnonzero(view.role == STATION), "Substation", "s", "white", scale=1.3)
    if len(studied) < len(picture.outages) or sketch.is_transformer[studied].any():
        sketch.key("Transformer", "D", "white", 6)

    worst = [each for each in picture.outages if each.result == 0][:WORST_LABELLED]
    names = [model.links.label(each.out[0]) if each.out else each.id for each in worst]
    label_apart(sketch.axes, np.array([_middle(sketch, each) for each in worst]), names, 32, zorder=6)
    sketch.axes.set_title(picture.title, loc="left", fontsize=9.5)
    legend_below(sketch.figure, handles=sketch.keys, ncols=3)
    return sketch.figure
