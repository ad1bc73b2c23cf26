"""The map of a siting plan, and of the network before it. Its places are the loads, and then the substations."""

import numpy as np

from expt.output.maps import model
from expt.output.maps.model import LOADING, NEW_STATION, Elements, Figures, Map, Mark, Sheet, Still, View, rounded
from expt.output.maps.service import Feeding, Spokes
from expt.problems.siting import plain
from expt.problems.siting.model import Instance, Layout, substation_ids
from expt.problems.siting.problem import Siting

LOAD = "Load (MVA)"


def _feeding(layout: Layout, built: int, stations: int) -> Feeding:
    """The first `built` of the map's `stations` are there."""
    loads = len(layout.assignment)
    of_loads = np.where(layout.assignment < 0, -1, loads + layout.assignment)
    return np.concatenate([of_loads, loads + np.arange(built), np.full(stations - built, -1)])


def _figures(instance: Instance, layout: Layout, state: plain.State, places: int) -> Figures:
    loads = len(layout.assignment)
    capacity_mva = state.transformers * state.transformer_mva

    def placed(of_loads: np.ndarray | float, of_stations: np.ndarray | float) -> np.ndarray:
        column = np.full(places, np.nan)
        column[:loads] = of_loads
        column[loads : loads + len(state.xy_km)] = of_stations
        return column

    return rounded(
        {
            LOAD: (placed(instance.load_mva, state.carried_mva), 3),
            "Capacity (MVA)": (placed(np.nan, capacity_mva), 3),
            LOADING: (placed(np.nan, 100 * state.carried_mva / capacity_mva), 1),
            "Route (km)": (placed(np.where(layout.assignment >= 0, state.route_km, np.nan), np.nan), 2),
        }
    )


def _violations(instance: Instance, layout: Layout, state: plain.State) -> list[Mark]:
    loads = len(layout.assignment)
    return [
        Mark("Substation overload", loads + np.flatnonzero(plain.is_overloaded(state)), sign="!"),
        Mark("Not connected", np.flatnonzero(layout.assignment < 0), sign="?"),
        Mark("Route too short or too long", np.flatnonzero(plain.is_out_of_reach(instance, layout, state)), sign="!"),
        Mark("Above a feeder's rating", np.flatnonzero(plain.is_above_rating(instance, layout)), sign="!"),
    ]


def _view(instance: Instance, layout: Layout, state: plain.State, feeding: Feeding, spokes: Spokes) -> View:
    loads = len(layout.assignment)
    role = np.where(feeding < 0, model.ABSENT, model.STATION)
    role[:loads] = model.PLAIN
    return View(
        role=role,
        state=spokes.state(feeding),
        group=np.append(layout.assignment, np.arange(len(feeding) - loads)),
        forest=spokes.forest(feeding),
        place_figures=_figures(instance, layout, state, len(feeding)),
        link_figures={},
        violations=_violations(instance, layout, state),
    )


def describe(problem: Siting, design: Layout) -> Map:
    instance = problem.instance
    area = problem.area
    standing = problem.standing()
    ids = substation_ids(area, design)
    loads = len(area.loads)
    existing = len(area.substations)
    state = plain.state(instance, design)
    fed_before = _feeding(standing, existing, len(ids))
    fed_after = _feeding(design, len(ids), len(ids))
    spokes = Spokes([fed_before, fed_after])
    before = _view(instance, standing, plain.state(instance, standing, enlarge=False), fed_before, spokes)
    after = _view(instance, design, state, fed_after, spokes)
    feeders = Mark("New feeder", links=np.flatnonzero(after.state > before.state), sign="+")
    stations = [
        Mark("New substation", loads + np.arange(existing, len(ids)), sign=NEW_STATION),
        Mark("Enlarged substation", loads + np.flatnonzero(state.added[:existing]), sign="E"),
    ]
    sheets = [Sheet("", [before, after], [feeders, *stations])]
    return Map(
        places=Elements(area.loads + ids, [""] * (loads + len(ids)), ["load"] * loads + ["substation"] * len(ids)),
        xy=np.vstack([area.load_xy_km, state.xy_km]),
        links=spokes.links,
        ends=spokes.ends,
        sheets=sheets,
        grouping="Substation",
        groups=ids,
        shades=model.loading_shades(sheets),
        columns={"load": range(loads), "substation": range(loads, loads + len(ids))},
        pictures={"Before": Still(before, size_by=LOAD), "After": Still(after, stations, size_by=LOAD)},
        unit="km" if area.frame.unit else "",
        frame=area.frame,
    )
