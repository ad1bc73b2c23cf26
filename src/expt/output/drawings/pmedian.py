"""The map of a p-median plan."""

import numpy as np
from matplotlib.figure import Figure

from expt.networks.points import Points
from expt.output.atlas import model
from expt.output.atlas.model import Atlas, Elements, Mark, Sheet, View, rounded
from expt.output.atlas.service import spokes
from expt.output.drawings.layout import by_distances
from expt.output.drawings.maps import service_map
from expt.problems.pmedian.model import Choice
from expt.problems.pmedian.problem import PMedian


def _places(points: Points) -> np.ndarray:
    return points.xy if points.xy is not None else by_distances(lambda rows: points.distance[rows], len(points.ids))


def draw(problem: PMedian, design: Choice) -> dict[str, Figure]:
    points = problem.instance.points
    sites = np.sort(design.medians)
    xy = _places(points)
    place = np.where(design.assignment < 0, -1, np.searchsorted(sites, design.assignment))
    figure = service_map(
        points.frame, xy, points.demand, place, xy[sites], [points.ids[site] for site in sites], ~points.existing[sites]
    )
    if points.xy is None:
        figure.axes[0].set_axis_off()
    return {"The sites and their points" + " (placed by their distances)" * (points.xy is None): figure}


def _view(problem: PMedian, choice: Choice, sites: np.ndarray, links: np.ndarray) -> View:
    points = problem.instance.points
    fed = choice.assignment >= 0
    every = np.arange(len(points.ids))
    is_site = np.isin(every, choice.medians)
    load = np.where(is_site, problem.instance.loads(choice), np.nan)
    capacity = np.where(is_site & np.isfinite(points.capacity), points.capacity, np.nan)
    power, length = (f" ({unit})" * bool(unit) for unit in (points.demand_unit, points.distance_unit))
    figures = {
        f"Demand{power}": (points.demand, 3),
        f"Distance{length}": (np.where(fed, points.distance[every, choice.assignment], np.nan), 3),
        f"Load of the site{power}": (load, 3),
        f"Capacity{power}": (capacity, 3),
        "Loading (%)": (100 * load / np.where(capacity > 0, capacity, np.nan), 1),
    }
    broken = [
        Mark("Above its capacity", np.flatnonzero(load > problem.instance.room), sign="!"),
        Mark("Not connected", np.flatnonzero(~fed), sign="?"),
    ]
    group = np.where(fed, np.searchsorted(sites, choice.assignment), model.UNFED)
    return View(np.where(is_site, model.STATION, model.PLAIN), links, group, rounded(figures), {}, broken)


def atlas(problem: PMedian, design: Choice) -> Atlas:
    points = problem.instance.points
    count = len(problem.instance.points.ids)
    choices = [problem.standing(), design] if points.existing.any() else [design]
    sites = np.unique(np.concatenate([each.medians for each in choices])).astype(int)
    links, ends, states = spokes(*(each.assignment for each in choices))
    views = [_view(problem, choice, sites, state) for choice, state in zip(choices, states, strict=True)]
    sheets = [
        Sheet("", views, [Mark("New substation", [k for k in design.medians if not points.existing[k]], sign="S")])
    ]
    return Atlas(
        Elements(points.ids, [""] * count, ["point"] * count),
        _places(points),
        links,
        ends,
        sheets,
        "Site",
        [points.ids[site] for site in sites],
        model.loading_shade(sheets),
        dict.fromkeys(["point", "site"], range(count)),
        notes=["The points have no coordinates, and are placed by their distances."] * (points.xy is None),
    )
