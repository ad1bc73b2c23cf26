"""The network before and after, coloured by substation."""

import numpy as np
from matplotlib.figure import Figure

from expt.networks.topology import grow
from expt.output.canvas import ALERT, GREY, INK
from expt.output.drawings.feeder import Sketch, voltage_profile
from expt.output.drawings.layout import MOST_REFINED, on_map, spread
from expt.problems.expansion import plain
from expt.problems.expansion.model import Network
from expt.problems.expansion.plan import line_actions
from expt.problems.expansion.problem import Expansion

CHANGED = "#F7EE8A"  # pale, so that the substations' colours show on it


def draw(problem: Expansion, design: Network) -> dict[str, Figure]:
    case, model = problem.case, problem.case.model
    old, new = case.grid, plain.planned(case, design)
    places = on_map(old)
    if places is None and len(old.buses) <= MOST_REFINED:  # a larger mesh would be a tangle, so it is drawn as trees
        places = spread(old, np.isfinite(case.options.cost_usd[:, 0]))
    figures, doing = {}, line_actions(case, design)
    for caption, grid in [("Before", old), ("After", new)]:
        forest = grow(grid, grid.lines.closed, grid.sources)
        sketch = Sketch(grid, forest, places, case.station_bus)
        idle = ~grid.lines.closed & ((doing != "open") | (grid is old))
        sketch.lines(
            np.flatnonzero(idle), "Open or not built", colors=GREY, linewidths=0.4 + 0.6 * sketch.fine, linestyles=":"
        )
        stray = grid.lines.closed & (
            np.isin(np.arange(len(idle)), forest.spare) | (forest.source[grid.lines.ends[:, 0]] < 0)
        )
        sketch.lines(np.flatnonzero(stray), "Closed: in a loop, or unfed", colors=INK, linewidths=sketch.fine)
        sketch.buses(
            [bus for bus in case.station_bus if bus not in grid.sources], "Site for a substation", "s", "white"
        )
        if grid is new:
            changed = np.flatnonzero(np.isin(doing, ["build", "replace", "close"]))
            if len(changed) < grid.lines.closed.sum():
                sketch.lines(changed, "Built, replaced or closed", colors=CHANGED, linewidths=7 * sketch.fine, zorder=0)
            sketch.lines(
                np.flatnonzero(doing == "open"), "Opened", colors=ALERT, linewidths=1 + sketch.fine, linestyles=":"
            )
        figures[caption] = sketch.finish()
    peak = int(np.argmax([level.factor for level in model.levels]))
    before, after = plain.flows(case, old)[peak], plain.flows(case, new)[peak]
    if after.converged and not after.forest.spare:
        band = model.min_voltage_pu, model.max_voltage_pu
        figures["Voltage profile"] = voltage_profile(
            None if before.forest.spare else before, after, model.levels[peak].factor, band
        )
    return figures
