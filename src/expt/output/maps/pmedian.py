"""The map of a p-median plan."""

import numpy as np

from expt.networks.points import Points
from expt.output.maps import model
from expt.output.maps.layout import by_distances
from expt.output.maps.model import LOADING, NEW_STATION, Elements, Map, Mark, Sheet, Still, View, rounded
from expt.output.maps.service import Spokes
from expt.problems.pmedian.model import Choice
from expt.problems.pmedian.problem import PMedian


def _heading(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _places(points: Points) -> np.ndarray:
    if points.xy is not None:
        return points.xy
    return by_distances(lambda rows: points.distance[rows], len(points.ids))


def _view(problem: PMedian, choice: Choice, sites: np.ndarray, spokes: Spokes) -> View:
    points = problem.instance.points
    fed = choice.assignment >= 0
    every = np.arange(len(points.ids))
    is_site = np.isin(every, choice.medians)
    load = np.where(is_site, problem.instance.loads(choice), np.nan)
    capacity = np.where(is_site & np.isfinite(points.capacity), points.capacity, np.nan)
    distance = np.where(fed, points.distance[every, choice.assignment], np.nan)
    figures = {
        _heading("Demand", points.demand_unit): (points.demand, 3),
        _heading("Distance", points.distance_unit): (distance, 3),
        _heading("Load of the site", points.demand_unit): (load, 3),
        _heading("Capacity", points.demand_unit): (capacity, 3),
        LOADING: (100 * load / np.where(capacity > 0, capacity, np.nan), 1),
    }
    return View(
        role=np.where(is_site, model.STATION, model.PLAIN),
        state=spokes.state(choice.assignment),
        group=np.where(fed, np.searchsorted(sites, choice.assignment), model.UNFED),
        forest=spokes.forest(choice.assignment),
        place_figures=rounded(figures),
        link_figures={},
        violations=[
            Mark("Above its capacity", np.flatnonzero(load > problem.instance.room), sign="!"),
            Mark("Not connected", np.flatnonzero(~fed), sign="?"),
        ],
    )


def describe(problem: PMedian, design: Choice) -> Map:
    points = problem.instance.points
    count = len(points.ids)
    choices = [problem.standing(), design] if points.existing.any() else [design]
    sites = np.unique(np.concatenate([each.medians for each in choices])).astype(int)
    spokes = Spokes([each.assignment for each in choices])
    views = [_view(problem, choice, sites, spokes) for choice in choices]
    changes = [Mark("New substation", [site for site in design.medians if not points.existing[site]], sign=NEW_STATION)]
    sheets = [Sheet("", views, changes)]
    caption = "The sites and their points"
    notes = []
    if points.xy is None:
        caption += " (placed by their distances)"
        notes.append("The points have no coordinates, and are placed by their distances.")
    return Map(
        places=Elements(points.ids, [""] * count, ["point"] * count),
        xy=_places(points),
        links=spokes.links,
        ends=spokes.ends,
        sheets=sheets,
        grouping="Site",
        groups=[points.ids[site] for site in sites],
        shades=model.loading_shades(sheets),
        columns=dict.fromkeys(["point", "site"], range(count)),
        pictures={caption: Still(views[-1], changes, size_by=_heading("Demand", points.demand_unit))},
        frame=None if points.xy is None else points.frame,
        notes=notes,
    )
