"""The live map of any electrical problem."""

import numpy as np

from expt.networks.grid import KVA, LINE, Grid
from expt.networks.topology import feeders
from expt.operation.criteria import HIGH, LOW, OVERLOAD, SUPPLY
from expt.operation.exact import State
from expt.operation.violations import supply_loading_percent, violations
from expt.output.atlas import model
from expt.output.atlas.changes import changes
from expt.output.atlas.model import Atlas, Elements, Figures, Mark, Shade, Sheet, View, rounded
from expt.output.drawings.layout import every_bus_apart
from expt.problems.grid_problem import GridProblem, Marks

MAX_ELEMENTS = 250_000  # buses and branches in all views together, each some 25 bytes of the page
SIGNS = {LOW: "v", HIGH: "^", OVERLOAD: "!", SUPPLY: "!"}


def _feeders(state: State, known: dict[int, int]) -> np.ndarray:
    """`known` numbers feeders by their first line, so that each keeps its colour from view to view."""
    forest = state.flow.forest
    group = np.full(len(forest.source), model.UNFED)
    first_line = forest.line[forest.order[feeders(state.grid, forest)[forest.order]]]
    is_busbar = np.append(state.grid.lines.kind != LINE, True)[first_line]
    group[forest.order] = model.BUSBAR
    group[forest.order[~is_busbar]] = [known.setdefault(line, len(known)) for line in first_line[~is_busbar].tolist()]
    return group


def _view(problem: GridProblem, state: State, links: int, known: dict[int, int], extra: Figures) -> View:
    grid = state.grid
    lines = state.grid.lines
    flow = state.flow
    role = np.full(len(grid.buses), model.PLAIN)
    role[[supply.bus for supply in problem.grid.supplies]] = model.SITE
    role[list(grid.sources)] = model.STATION
    found = violations([state], problem.criteria)
    broken = [
        Mark(kind.capitalize(), links=own, sign=sign) if kind == OVERLOAD else Mark(kind.capitalize(), own, sign=sign)
        for kind, sign in SIGNS.items()
        if (own := [each.element for each in found if each.kind == kind])
    ]
    in_use = (grid.load_pu != 0) | (grid.generation_pu != 0)
    broken.append(Mark("Not fed", np.flatnonzero((flow.forest.source < 0) & in_use), sign="?"))

    def carried(values: np.ndarray) -> np.ndarray:
        return np.append(np.where(lines.closed, values, np.nan), np.full(links - len(values), np.nan))

    def some(values: np.ndarray) -> np.ndarray:
        return np.where(values == 0, np.nan, values)

    bus_figures = {
        "Voltage (pu)": (flow.voltage_pu, 4),
        "Nominal voltage (kV)": (grid.kv, 3),
        "Load (kW)": (some(KVA * grid.load_pu.real), 2),
        "Generation (kW)": (some(KVA * grid.generation_pu.real), 2),
        "Reactive power fed in (kvar)": (some(KVA * grid.generation_pu.imag), 2),
        "Supplied (kVA)": (np.where(role == model.STATION, np.abs(flow.supplied_kva), np.nan), 1),
        "Loading (%)": (supply_loading_percent(state), 1),
    }
    line_figures = {
        "Loading (%)": (carried(flow.loading_percent), 1),
        "Current (A)": (carried(flow.current_a), 1),
        "Power (kW)": (carried(flow.sent_kva.real), 1),
        "Loss (kW)": (carried(flow.line_loss_kw), 3),
        "Length (km)": (carried(some(lines.length_km)), 3),
    }
    summary = f"Loss {flow.loss_kw:,.2f} kW, lowest voltage {flow.min_voltage_pu:.4f} pu"
    return View(
        role,
        np.pad(np.where(lines.closed, model.CLOSED, model.OPEN), (0, links - len(lines.ids))),
        _feeders(state, known),
        rounded(bus_figures) | extra,
        rounded(line_figures),
        broken,
        summary if flow.converged else "The power flow has no solution",
    )


def _urgency(problem: GridProblem, states: tuple[State, ...]) -> tuple[float, ...]:
    broken = [len(violations([state], problem.criteria)) for state in reversed(states)]
    return *broken, float(np.nan_to_num(states[-1].flow.loss_kw, nan=np.inf))


def _shades(sheets: list[Sheet]) -> list[Shade]:
    voltage = model.extent(sheets, "Voltage (pu)")
    reach = float(np.ceil(100 * np.abs(voltage - 1).max(initial=0.02) - 1e-6)) / 100
    return [Shade("Voltage (pu)", 1 - reach, 1 + reach, model.DIVERGING), *model.loading_shade(sheets)]


def grid_atlas(
    problem: GridProblem, cases: list[tuple[State, ...]], marks: dict[str, Marks], extra: Figures | None = None
) -> Atlas:
    """Each of `cases` is the states before and after, or the only one. `extra` are figures of buses in all of them."""
    grid: Grid = max((states[-1].grid for states in cases), key=lambda each: len(each.lines.ids))
    buses = len(grid.buses)
    links = len(grid.lines.ids)
    known = dict[int, int]()
    ranked = sorted(range(len(cases)), key=lambda k: _urgency(problem, cases[k]), reverse=True)
    kept = sorted(ranked[: max(3, MAX_ELEMENTS // ((buses + links) * len(cases[0])))])
    sheets = [
        Sheet(
            cases[k][0].case.name,
            [_view(problem, state, links, known, extra or {}) for state in cases[k]],
            changes(cases[k][0].grid, cases[k][-1].grid, marks),
            k + 1,
        )
        for k in kept
    ]
    xy, note = every_bus_apart(problem.grid)
    left_out = f"Of {len(cases):,} cases, the map has the {len(kept):,} that break the most limits or lose the most."
    places = range(buses)
    branches = range(buses, buses + links)
    return Atlas(
        Elements(grid.buses, grid.names, ["bus"] * buses),
        xy,
        Elements(grid.lines.ids, grid.lines.names, grid.lines.kind.tolist()),
        grid.lines.ends,
        sheets,
        "Feeder",
        [grid.lines.names[line] or grid.line_label(line) for line in known],
        _shades(sheets),
        dict.fromkeys(["bus", "substation", "site"], places)
        | dict.fromkeys(["line", "branch", "transformer"], branches),
        first_sheet=kept.index(ranked[0]),
        first_shade="" if problem.rewires else "Voltage (pu)",
        sheet_word="Level" if cases[0][0].case.level else "Instance",
        unit="km" if grid.xy_km is not None and grid.frame and grid.frame.unit else "",
        notes=[note] * bool(note) + [left_out] * (len(kept) < len(cases)),
    )
