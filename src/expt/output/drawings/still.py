"""One view of a map as a picture: the network, then its shade, changes, violations and labels."""

from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

from expt.output.canvas import ALERT, GREY, INK, PALETTE, colours, label_apart, legend_below
from expt.output.drawings.sketch import Sketch
from expt.output.maps.model import BUILT, CLOSED, NEW_STATION, OPEN, PLAIN, REPLACED, SITE, STATION, Map, Shade, Still

MAX_PLACES_LABELLED = 150
MAX_STATIONS_LABELLED = 60
WORST_LABELLED = 5
BAND_COLOURS = ("#F7EE8A", "#F3B6DC", "#B5E3F7", "#C9EBC0")  # pale, so that the substations' colours show on them
SYMBOLS = (("D", PALETTE[1]), ("P", PALETTE[3]), ("p", PALETTE[2]))
RINGS = {"v": ("v", ALERT), "^": ("^", ALERT), "?": ("o", GREY)}  # by the sign of a violation


def _colours(model: Map, still: Still) -> np.ndarray:
    """Each place's colour: that of its substation, which is the same in every view."""
    source = still.view.forest.source
    if still.shade:
        return np.full(len(source), GREY)
    roles = np.array([view.role for sheet in model.sheets for view in sheet.views])
    stations = np.flatnonzero(np.isin(roles, (STATION, SITE)).any(axis=0))
    return np.array(colours(np.where(source < 0, -1, np.searchsorted(stations, source))))


def _draw_links(sketch: Sketch, still: Still, colour: np.ndarray) -> None:
    view = still.view
    line = view.forest.line
    width = (1.0 if still.size_by else 1.5) * sketch.fine
    for each in np.unique(colour):
        sketch.lines(line[(line >= 0) & (colour == each)], each, width)
    is_unfed = view.forest.source[sketch.model.ends[:, 0]] < 0
    stray = np.union1d(np.array(view.forest.spare, int), np.flatnonzero((view.state == CLOSED) & is_unfed))
    if still.shade:
        sketch.lines(stray, GREY, width)
        return
    sketch.lines(stray, INK, sketch.fine, "Closed: in a loop, or unfed")
    changed = [link for mark in still.changes for link in mark.links]
    unused = np.setdiff1d(np.flatnonzero(view.state == OPEN), changed)
    sketch.lines(unused, GREY, 0.4 + 0.6 * sketch.fine, "Open or not built", ":")


def _draw_places(sketch: Sketch, still: Still, colour: np.ndarray) -> None:
    view = still.view
    plain = np.flatnonzero(view.role == PLAIN)
    area = np.full(len(plain), 10.0)
    if still.size_by in view.place_figures and len(plain):
        size = view.place_figures[still.size_by][plain]
        area = 8 + 50 * size / max(size.max(), 1e-12)
        sketch.key(f"Size: {still.size_by[0].lower()}{still.size_by[1:]}; colour: its substation", "o", GREY)
    x, y = sketch.xy[plain].T
    sketch.axes.scatter(x, y, s=area * sketch.fine**2, c=list(colour[plain]), zorder=2)

    new = np.array([place for mark in still.changes if mark.sign == NEW_STATION for place in mark.places], int)
    old = np.setdiff1d(np.flatnonzero(view.role == STATION), new)
    label = "Substation" if still.shade or still.size_by else "Substation (its buses share its colour)"
    sketch.symbols(old, label, "s", list(colour[old]))
    sketch.symbols(new, "New substation", "*", list(colour[new]), scale=3)
    if not still.shade:
        sketch.symbols(np.flatnonzero(view.role == SITE), "Site for a substation", "s", "white")


def _draw_shade(sketch: Sketch, still: Still, shade: Shade) -> None:
    worst_last = np.asarray(still.worst_first, int)[::-1]
    scale = sketch.colour_bar(shade)
    if shade.figure in still.view.link_figures:
        links = worst_last[still.view.state[worst_last] == CLOSED]
        sketch.shade_links(links, still.view.link_figures[shade.figure][links], scale)
        return
    values = still.view.place_figures[shade.figure]
    places = worst_last[values[worst_last] > 0] if shade.logarithmic else worst_last
    if len(places):
        sketch.shade_places(places, values[places], scale)


def _draw_changes(sketch: Sketch, still: Still) -> None:
    band_colours = cycle(BAND_COLOURS)
    symbols = cycle(SYMBOLS)
    is_closed = still.view.state == CLOSED
    for mark in still.changes:
        links = np.asarray(mark.links, int)
        is_work = mark.sign in (BUILT, REPLACED)  # which may stay open
        banded = links if is_work else links[is_closed[links]]
        if 0 < len(banded) < is_closed.sum():  # a band behind every line would tell nothing
            sketch.bands(banded, mark.label, next(band_colours))
        colour, label = (INK, f"{mark.label}, and open") if is_work else (ALERT, mark.label)
        sketch.lines(links[~is_closed[links]], colour, 1 + sketch.fine, label, ":")
        if len(mark.places) and mark.sign != NEW_STATION:
            marker, colour = next(symbols)
            at_station = (still.view.role[np.asarray(mark.places, int)] == STATION).all()
            sketch.symbols(mark.places, mark.label, marker, colour, scale=0.5 if at_station else 1)


def _draw_violations(sketch: Sketch, still: Still) -> None:
    for mark in still.view.violations:
        marker, colour = RINGS.get(mark.sign, ("o", INK if still.shade else ALERT))
        sketch.rings(mark.places, mark.label, marker, colour)
        if len(mark.links):
            sketch.bands(mark.links, mark.label)


def _labelled_places(model: Map, still: Still) -> list[int]:
    """The places to label, in the order in which they get room."""
    stations = np.flatnonzero(still.view.role == STATION).tolist()
    if still.size_by:
        return stations if len(stations) <= MAX_STATIONS_LABELLED else []
    changed = [int(place) for mark in still.changes for place in mark.places]
    every = range(len(model.xy)) if len(model.xy) <= MAX_PLACES_LABELLED else []
    return list(dict.fromkeys([*stations, *changed, *every]))


def _draw_labels(sketch: Sketch, still: Still) -> None:
    model = sketch.model
    worst = np.asarray(still.worst_first[:WORST_LABELLED], int)
    if still.shade and still.shade.figure in still.view.link_figures:
        label_apart(sketch.axes, sketch.middles(worst), [model.links.label(link) for link in worst], 32, zorder=6)
    elif still.shade:
        label_apart(sketch.axes, sketch.xy[worst], [model.places.label(place) for place in worst], 32, zorder=6)
    else:
        places = _labelled_places(model, still)
        style = {"fontweight": "bold", "fontsize": 8.5} if still.size_by else {}
        label_apart(
            sketch.axes, sketch.xy[places], [model.places.label(place) for place in places], 20, zorder=6, **style
        )


def still_map(model: Map, still: Still) -> Figure:
    sketch = Sketch(model, still)
    colour = _colours(model, still)
    _draw_links(sketch, still, colour)
    _draw_places(sketch, still, colour)
    if still.shade:
        _draw_shade(sketch, still, still.shade)
    _draw_changes(sketch, still)
    _draw_violations(sketch, still)
    _draw_labels(sketch, still)
    if still.title:
        sketch.axes.set_title(still.title, loc="left", fontsize=9.5)
    legend_below(sketch.figure, handles=sketch.keys, ncols=3 if still.shade else 2)
    return sketch.figure
