"""The map of a check. Its stills show each element in the case that leaves it the least margin."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.colors import Colormap

from expt.output.canvas import PALETTE
from expt.output.maps import model
from expt.output.maps.grids import grid_map, is_drawn_as_tree, lone_view
from expt.output.maps.model import LOADING, RISING, VOLTAGE, Figures, Map, Mark, Picture, Profile, Shade, Still
from expt.output.maps.outages import with_outages
from expt.problems.check.problem import Check

KINDS = ("generation", "load")  # of hosting capacity
FAULT_LEVEL = "Fault level (kA)"


def _filled(values: pd.Series, count: int) -> np.ndarray:
    """A figure for each of `count` elements, from those of some."""
    return values.reindex(range(count)).to_numpy(float)


def _worst_voltage(blank: Still, buses: pd.DataFrame) -> Still:
    voltage_pu = buses["voltage_pu"]
    view = blank.view._replace(
        place_figures={VOLTAGE: _filled(voltage_pu, len(blank.view.role))},
        violations=[Mark("Outside its band", places=buses.index[buses["margin_pu"] < 0].to_numpy())],
    )
    return blank._replace(
        view=view, shade=model.voltage_shade(voltage_pu.to_numpy()), worst_first=buses.index.to_numpy()
    )


def _worst_loading(blank: Still, lines: pd.DataFrame) -> Still:
    percent = lines["loading_percent"]
    view = blank.view._replace(
        link_figures={LOADING: _filled(percent, len(blank.view.state))},
        violations=[Mark("Above its limit", links=lines.index[lines["margin_percent"] < 0].to_numpy())],
    )
    return blank._replace(view=view, shade=model.loading_shade(percent.to_numpy()), worst_first=lines.index.to_numpy())


def _hosting_heading(kind: str) -> str:
    return f"Hosting capacity for {kind} (kW)"


def _hosting_figures(problem: Check) -> Figures:
    capacity = problem.hosting()
    if capacity is None:
        return {}
    capacity = capacity.reindex(range(len(problem.grid.buses)))
    figures = {}
    for kind in KINDS:
        figures[_hosting_heading(kind)] = capacity[f"{kind}_kw"].to_numpy(float)
        figures[f"More {kind} is limited by"] = capacity[f"{kind}_limited_by"].fillna("").to_numpy(str)
    return figures


def _logarithmic_shade(heading: str, values: np.ndarray, scale: Colormap) -> Shade:
    low = float(min(values[values > 0], default=1))
    return Shade(heading, low, max(float(np.nanmax(values)), 2 * low), scale, logarithmic=True)


def _hosting_still(blank: Still, shade: Shade, kw: np.ndarray) -> Still:
    full = Mark("Can take none", places=np.flatnonzero(kw == 0))
    view = blank.view._replace(place_figures={shade.figure: kw}, violations=[full])
    least_first = np.argsort(kw, kind="stable")[: np.isfinite(kw).sum()]
    return blank._replace(view=view, shade=shade, worst_first=least_first)


def _fault_level_figures(problem: Check) -> Figures:
    """The bus of an infinite source has none."""
    if problem.fault_levels is None:
        return {}
    ik_ka = _filled(problem.fault_levels["ik_ka"].replace(np.inf, np.nan), len(problem.grid.buses))
    return {FAULT_LEVEL: ik_ka} if np.isfinite(ik_ka).any() else {}


def _fault_level_still(blank: Still, shade: Shade, ik_ka: np.ndarray, problem: Check) -> Still:
    above = Mark("Above its limit", places=[each.element for each in problem.today.high_fault_levels])
    view = blank.view._replace(place_figures={FAULT_LEVEL: ik_ka}, violations=[above])
    highest_first = np.argsort(-ik_ka, kind="stable")[: np.isfinite(ik_ka).sum()]
    return blank._replace(view=view, shade=shade, worst_first=highest_first)


def _profile(problem: Check) -> Profile | None:
    """The voltage profile in the first case, and in those of the lowest and the highest voltage."""
    solved = [state for state in problem.before if state.flow.converged]
    if not solved:
        return None
    is_fed = solved[0].flow.forest.parent >= 0
    lowest = min(solved, key=lambda state: state.flow.min_voltage_pu)
    highest = max(solved, key=lambda state: np.nanmax(state.flow.voltage_pu[is_fed], initial=0))
    views = {state.case.name: lone_view(problem, state) for state in (solved[0], lowest, highest)}
    return Profile(views, PALETTE, problem.criteria.bounds(lowest.case, problem.grid).band_pu[is_fed], VOLTAGE)


def describe(problem: Check, design: None) -> Map:
    hosting = _hosting_figures(problem)
    levels = _fault_level_figures(problem)
    found = grid_map(problem, [(state,) for state in problem.before], {}, {**hosting, **levels})
    view = found.sheets[0].views[0]._replace(place_figures={}, link_figures={})
    blank = Still(view, as_tree=is_drawn_as_tree(problem))
    pictures: dict[str, Picture] = {}
    buses, lines = problem.nearest
    if len(buses):
        pictures["Voltage in the worst case"] = _worst_voltage(blank, buses)
    if len(lines):
        pictures["Loading in the worst case"] = _worst_loading(blank, lines)
    shades = []
    for kind in KINDS:
        kw = hosting.get(_hosting_heading(kind))
        if kw is not None and np.isfinite(kw).any():
            shades.append(_logarithmic_shade(_hosting_heading(kind), kw, RISING.reversed()))
            pictures[f"Hosting capacity for {kind}"] = _hosting_still(blank, shades[-1], kw)
    if levels:
        shades.append(_logarithmic_shade(FAULT_LEVEL, levels[FAULT_LEVEL], RISING))
        pictures["Fault level"] = _fault_level_still(blank, shades[-1], levels[FAULT_LEVEL], problem)
    if profile := _profile(problem):
        pictures["Voltage profile"] = profile
    first_shade = shades[0].figure if shades else found.first_shade
    found = replace(found, pictures=pictures, shades=found.shades + shades, first_shade=first_shade)
    return with_outages(found, problem, design)
