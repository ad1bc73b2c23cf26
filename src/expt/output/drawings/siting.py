"""The map of a siting plan, and of the network before it."""

import numpy as np
from matplotlib.figure import Figure

from expt.output.atlas import model
from expt.output.atlas.model import Atlas, Elements, Mark, Sheet, View, rounded
from expt.output.atlas.service import spokes
from expt.output.drawings.maps import service_map
from expt.problems.siting.model import Layout, substation_ids
from expt.problems.siting.plain import SLACK, state
from expt.problems.siting.problem import Siting


def plan_map(problem: Siting, layout: Layout) -> Figure:
    area = problem.area
    xy_km = np.vstack([area.substation_xy_km, layout.site_xy_km])
    is_new = np.arange(len(xy_km)) >= len(area.substations)
    names = substation_ids(area, layout)
    return service_map(area.frame, area.load_xy_km, area.demand, layout.assignment, xy_km, names, is_new)


def draw(problem: Siting, design: Layout) -> dict[str, Figure]:
    return {"Before": plan_map(problem, problem.standing()), "After": plan_map(problem, design)}


def _view(problem: Siting, layout: Layout, stations: int, links: np.ndarray, enlarge: bool) -> View:
    """The places are the loads, and then the substations."""
    instance = problem.instance
    rules = problem.instance.model
    now = state(instance, layout, enlarge)
    loads = len(layout.assignment)
    fed = layout.assignment >= 0
    there = len(now.xy_km)
    capacity_mva = now.transformers * now.transformer_mva

    def placed(of_loads: np.ndarray | float, of_stations: np.ndarray | float) -> np.ndarray:
        column = np.full(loads + stations, np.nan)
        column[:loads] = of_loads
        column[loads : loads + there] = of_stations
        return column

    figures = {
        "Load (MVA)": (placed(instance.load_mva, now.carried_mva), 3),
        "Capacity (MVA)": (placed(np.nan, capacity_mva), 3),
        "Loading (%)": (placed(np.nan, 100 * now.carried_mva / capacity_mva), 1),
        "Route (km)": (placed(np.where(fed, now.route_km, np.nan), np.nan), 2),
    }
    astray = (now.route_km < rules.min_route_km - SLACK) | (now.route_km > rules.max_route_km + SLACK)
    broken = [
        Mark("Substation overload", loads + np.flatnonzero(now.carried_mva > capacity_mva + SLACK), sign="!"),
        Mark("Not connected", np.flatnonzero(~fed), sign="?"),
        Mark("Route too short or too long", np.flatnonzero(fed & astray), sign="!"),
        Mark(
            "Above a feeder's rating",
            np.flatnonzero(fed & (instance.load_mva > rules.feeder_rating_mva + SLACK)),
            sign="!",
        ),
    ]
    role = np.repeat([model.PLAIN, model.STATION, model.ABSENT], [loads, there, stations - there])
    return View(role, links, np.append(layout.assignment, np.arange(stations)), rounded(figures), {}, broken)


def atlas(problem: Siting, design: Layout) -> Atlas:
    area = problem.area
    after = state(problem.instance, design)
    layouts = [problem.standing(), design]
    ids = substation_ids(area, design)
    loads = len(area.loads)
    old = len(area.substations)
    links, ends, states = spokes(*(np.where(each.assignment < 0, -1, loads + each.assignment) for each in layouts))
    views = [_view(problem, layouts[k], len(ids), states[k], enlarge=bool(k)) for k in range(2)]
    changes = [
        Mark("New feeder", links=np.flatnonzero(states[1] > states[0]), sign="+"),
        Mark("New substation", loads + np.arange(old, len(ids)), sign="S"),
        Mark("Enlarged substation", loads + np.flatnonzero(after.added[:old]), sign="E"),
    ]
    sheets = [Sheet("", views, changes)]
    return Atlas(
        Elements(area.loads + ids, [""] * (loads + len(ids)), ["load"] * loads + ["substation"] * len(ids)),
        np.vstack([area.load_xy_km, after.xy_km]),
        links,
        ends,
        sheets,
        "Substation",
        ids,
        model.loading_shade(sheets),
        {"load": range(loads), "substation": range(loads, loads + len(ids))},
        unit="km" if area.frame.unit else "",
    )
