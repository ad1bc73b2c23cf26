"""The network coloured by voltage and by loading, each element in the case that leaves it the least margin."""

from dataclasses import replace

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from expt.output.atlas.electrical import grid_atlas
from expt.output.atlas.model import RISING, Atlas, Shade
from expt.output.drawings.feeder import Sketch, voltage_profiles
from expt.problems.check.problem import Check

WORST_LABELLED = 5


def draw(problem: Check, design: None) -> dict[str, Figure]:
    grid = problem.grid
    forest = problem.before[0].flow.forest
    buses, lines = problem.nearest
    figures = {}
    if len(buses):
        sketch = Sketch(grid, forest, plain=True)
        reach = max(np.abs(buses["voltage_pu"] - 1).max(), 0.05)
        sketch.shade_buses(buses["voltage_pu"], "Voltage (pu)", "RdBu_r", Normalize(1 - reach, 1 + reach))
        sketch.ring(buses.index[buses["margin_pu"] < 0], "Outside its band")
        figures["Voltage in the worst case"] = sketch.finish(buses.index[:WORST_LABELLED], only=True)
    if len(lines):
        sketch = Sketch(grid, forest, plain=True)
        top = max(lines["loading_percent"].max(), 100)
        sketch.shade_lines(lines["loading_percent"], "Loading (%)", "viridis_r", Normalize(0, top))
        sketch.highlight(lines.index[lines["margin_percent"] < 0], "Above its limit")
        sketch.name_lines(lines.index[:WORST_LABELLED])
        figures["Loading in the worst case"] = sketch.finish(only=True)
    capacity = problem.hosting()
    for kind in ("generation", "load") if capacity is not None else ():
        kw = capacity[f"{kind}_kw"].dropna().sort_values()  # type: ignore[index]
        if len(kw):
            sketch = Sketch(grid, forest, plain=True)
            some = kw[kw > 0]
            if len(some):
                sketch.shade_buses(some, f"More {kind} (kW)", "viridis", LogNorm(some.min(), 1.001 * some.max()))
            sketch.ring(kw.index[kw == 0], "Can take none")
            figures[f"Hosting capacity for {kind}"] = sketch.finish(kw.index[:WORST_LABELLED], only=True)
    if solved := [state for state in problem.before if state.flow.converged]:
        lowest = min(solved, key=lambda state: state.flow.min_voltage_pu)
        highest = max(solved, key=lambda state: np.nanmax(state.flow.voltage_pu[forest.parent >= 0], initial=0))
        flows = {state.case.name: state.flow for state in (solved[0], lowest, highest)}
        band_pu = problem.criteria.bounds(lowest.case, grid).band_pu
        figures["Voltage profile"] = voltage_profiles(flows, band_pu[forest.parent >= 0], "Voltage (pu)")
    return figures


def atlas(problem: Check, design: None) -> Atlas:
    figures = {}
    shades = []
    if (capacity := problem.hosting()) is not None:
        capacity = capacity.reindex(range(len(problem.grid.buses)))
        for kind in ("generation", "load"):
            label = f"Hosting capacity for {kind} (kW)"
            kw = capacity[f"{kind}_kw"].to_numpy(float)
            figures[label] = kw
            figures[f"More {kind} is limited by"] = capacity[f"{kind}_limited_by"].fillna("").to_numpy(str)
            if np.isfinite(kw).any():
                low = float(min(kw[kw > 0], default=1))
                shades.append(Shade(label, low, max(float(np.nanmax(kw)), 2 * low), RISING.reversed(), True))
    found = grid_atlas(problem, [(state,) for state in problem.before], {}, figures)
    return replace(found, shades=found.shades + shades, first_shade=shades[0].figure if shades else found.first_shade)
