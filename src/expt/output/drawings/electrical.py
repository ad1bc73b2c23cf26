"""The map of any electrical plan, and what the plan does to the voltage."""

from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

from expt.networks.grid import Grid
from expt.operation.criteria import HIGH, LOW
from expt.operation.exact import State
from expt.operation.violations import tested
from expt.output.atlas.electrical import grid_atlas
from expt.output.atlas.model import Atlas
from expt.output.canvas import ALERT, GREY, INK, PALETTE
from expt.output.drawings.feeder import Sketch, voltage_profiles
from expt.output.drawings.layout import MAX_REFINED, on_map, spread
from expt.problems.grid_problem import GridProblem, Marks

LINE_TINTS = ("#F7EE8A", "#F3B6DC", "#B5E3F7")  # pale, so that the substations' colours show on them
BUS_MARKERS = (("^", PALETTE[1]), ("D", PALETTE[3]), ("P", PALETTE[2]))


def _mark(sketch: Sketch, marks: dict[str, Marks]) -> list[int]:
    """Returns the buses that were marked."""
    tints = cycle(LINE_TINTS)
    markers = cycle(BUS_MARKERS)
    for label, (buses, lines) in marks.items():
        if len(buses):
            sketch.buses(buses, label, *next(markers))
        if 0 < len(lines) < sketch.grid.lines.closed.sum():
            sketch.highlight(lines, label, next(tints))
    return [bus for each in marks.values() for bus in each.buses]


def _maps(problem: GridProblem, design: object) -> dict[str, Figure]:
    old = problem.before[-1]
    new = problem.states(design)[-1]
    if not problem.rewires:
        sketch = Sketch(new.grid, new.flow.forest)
        return {"The feeder": sketch.finish(_mark(sketch, problem.marks(design)))}
    return rewirings(problem.grid, {"Before": (old, old, {}), "After": (old, new, problem.marks(design))})


def rewirings(grid: Grid, steps: dict[str, tuple[State, State, dict[str, Marks]]]) -> dict[str, Figure]:
    """For each caption, the map of a state that follows another."""
    places = on_map(grid)
    figures = {}
    sites = np.unique([supply.bus for supply in grid.supplies])
    if places is None and len(grid.buses) <= MAX_REFINED:  # a larger mesh would be a tangle, so it is drawn as trees
        places = spread(grid, np.ones(len(grid.lines.ids), bool))
    for caption, (old, state, marks) in steps.items():
        lines = state.grid.lines
        forest = state.flow.forest
        was_closed = np.pad(old.grid.lines.closed, (0, len(lines.ids)))  # a plan may add branches
        sketch = Sketch(state.grid, forest, places, sites)
        opened = was_closed[: len(lines.ids)] & ~lines.closed
        idle = np.flatnonzero(~lines.closed & ~opened)
        sketch.lines(idle, "Open or not built", colors=GREY, linewidths=0.4 + 0.6 * sketch.fine, linestyles=":")
        stray = [*forest.spare, *np.flatnonzero(lines.closed & (forest.source[lines.ends[:, 0]] < 0))]
        sketch.lines(stray, "Closed: in a loop, or unfed", colors=INK, linewidths=sketch.fine)
        sketch.buses([bus for bus in sites if bus not in state.grid.sources], "Site for a substation", "s", "white")
        sketch.lines(np.flatnonzero(opened), "Opened", colors=ALERT, linewidths=1 + sketch.fine, linestyles=":")
        figures[caption] = sketch.finish(_mark(sketch, marks))
    return figures


def _nearness(problem: GridProblem, state: State) -> float:
    """How near any bus but a source comes to leaving its band, or how far it is outside."""
    limits = tested(state, problem.criteria)
    return np.maximum(limits[LOW].excess, limits[HIGH].excess)[state.flow.forest.parent >= 0].max(initial=-1)


def draw(problem: GridProblem, design: object) -> dict[str, Figure]:
    figures = _maps(problem, design)
    pairs = [pair for pair in zip(problem.before, problem.states(design), strict=True) if pair[1].flow.converged]
    if pairs:
        old, new = max(pairs, key=lambda pair: max(_nearness(problem, state) for state in pair))
        flows = ({"Before": old.flow} if old.flow.converged else {}) | {"After": new.flow}
        tints = [GREY, PALETTE[0]][-len(flows) :]
        band_pu = problem.criteria.bounds(new.case, new.grid).band_pu
        figures["Voltage profile"] = voltage_profiles(flows, band_pu, f"Voltage {new.case.when} (pu)", tints)
    return figures


def atlas(problem: GridProblem, design: object) -> Atlas:
    return grid_atlas(problem, list(zip(problem.before, problem.states(design), strict=True)), problem.marks(design))
