"""What the maps of all electrical problems share: a solved grid as a view, and its cases as sheets."""

import numpy as np

from expt.networks.grid import KVA, LINE, Grid
from expt.networks.topology import Forest, feeders
from expt.operation.criteria import HIGH, LOW, OVERLOAD, SUPPLY
from expt.operation.exact import State
from expt.operation.violations import supply_loading_percent, violations
from expt.output.maps import model
from expt.output.maps.changes import changes
from expt.output.maps.layout import MAX_REFINED, distinct_places
from expt.output.maps.model import LOADING, VOLTAGE, Elements, Figures, Map, Mark, Sheet, View, rounded
from expt.problems.grid_problem import GridProblem, Marks

MAX_ELEMENTS = 250_000  # buses and branches in all views together, each some 25 bytes of the page
MIN_SHEETS = 3
SIGNS = {LOW: "v", HIGH: "^", OVERLOAD: "!", SUPPLY: "!"}


def feeder_groups(grid: Grid, forest: Forest, numbers: dict[int, int]) -> np.ndarray:
    """Each bus's feeder. `numbers` has them by their first line, so that each keeps its colour from view to view."""
    group = np.full(len(forest.source), model.UNFED)
    first_line = forest.line[forest.order[feeders(grid, forest)[forest.order]]]
    is_busbar = np.append(grid.lines.kind != LINE, True)[first_line]
    group[forest.order] = model.BUSBAR
    first_lines = first_line[~is_busbar].tolist()
    group[forest.order[~is_busbar]] = [numbers.setdefault(line, len(numbers)) for line in first_lines]
    return group


def _violations(problem: GridProblem, state: State) -> list[Mark]:
    found = violations([state], problem.criteria)
    marks = []
    for kind, sign in SIGNS.items():
        elements = [each.element for each in found if each.kind == kind]
        if elements and kind == OVERLOAD:
            marks.append(Mark(kind.capitalize(), links=elements, sign=sign))
        elif elements:
            marks.append(Mark(kind.capitalize(), places=elements, sign=sign))
    in_use = (state.grid.load_pu != 0) | (state.grid.generation_pu != 0)
    return [*marks, Mark("Not fed", np.flatnonzero((state.flow.forest.source < 0) & in_use), sign="?")]


def _unless_zero(values: np.ndarray) -> np.ndarray:
    return np.where(values == 0, np.nan, values)


def _bus_figures(state: State, role: np.ndarray) -> Figures:
    grid = state.grid
    return rounded(
        {
            VOLTAGE: (state.flow.voltage_pu, 4),
            "Nominal voltage (kV)": (grid.kv, 3),
            "Load (kW)": (_unless_zero(KVA * grid.load_pu.real), 2),
            "Generation (kW)": (_unless_zero(KVA * grid.generation_pu.real), 2),
            "Reactive power fed in (kvar)": (_unless_zero(KVA * grid.generation_pu.imag), 2),
            "Supplied (kVA)": (np.where(role == model.STATION, np.abs(state.flow.supplied_kva), np.nan), 1),
            LOADING: (supply_loading_percent(state), 1),
        }
    )


def _line_figures(state: State, links: int) -> Figures:
    lines = state.grid.lines
    flow = state.flow

    def where_closed(values: np.ndarray) -> np.ndarray:
        return np.append(np.where(lines.closed, values, np.nan), np.full(links - len(values), np.nan))

    return rounded(
        {
            LOADING: (where_closed(flow.loading_percent), 1),
            "Current (A)": (where_closed(flow.current_a), 1),
            "Power (kW)": (where_closed(flow.sent_kva.real), 1),
            "Loss (kW)": (where_closed(flow.line_loss_kw), 3),
            "Length (km)": (where_closed(_unless_zero(lines.length_km)), 3),
        }
    )


def _view(problem: GridProblem, state: State, links: int, feeder_numbers: dict[int, int], extra: Figures) -> View:
    """A state as a view. `links` counts the branches that the plan adds too."""
    lines = state.grid.lines
    flow = state.flow
    role = np.full(len(state.grid.buses), model.PLAIN)
    role[[supply.bus for supply in problem.grid.supplies]] = model.SITE
    role[list(state.grid.sources)] = model.STATION
    summary = "The power flow has no solution"
    if flow.converged:
        summary = f"Loss {flow.loss_kw:,.2f} kW, lowest voltage {flow.min_voltage_pu:.4f} pu"
    return View(
        role=role,
        state=np.pad(np.where(lines.closed, model.CLOSED, model.OPEN), (0, links - len(lines.ids))),
        group=feeder_groups(state.grid, flow.forest, feeder_numbers),
        forest=flow.forest,
        place_figures=_bus_figures(state, role) | extra,
        link_figures=_line_figures(state, links),
        violations=_violations(problem, state),
        summary=summary,
    )


def lone_view(problem: GridProblem, state: State) -> View:
    """The view of a state that need not be on any sheet."""
    return _view(problem, state, len(state.grid.lines.ids), {}, {})


def is_drawn_as_tree(problem: GridProblem) -> bool:
    """Whether stills are trees. Without coordinates, only a small mesh that a plan rewires is laid out."""
    if problem.grid.xy_km is not None:
        return False
    return not problem.rewires or len(problem.grid.buses) > MAX_REFINED


def _urgency(problem: GridProblem, states: tuple[State, ...]) -> tuple[float, ...]:
    """A key that sorts cases by their violations after the plan, then by those before it, then by loss."""
    counts = [len(violations([state], problem.criteria)) for state in reversed(states)]
    return *counts, float(np.nan_to_num(states[-1].flow.loss_kw, nan=np.inf))


def _sheet_word(state: State) -> str:
    if state.case.step is not None:
        return "Critical step"
    return "Level" if state.case.level else "Case"


def grid_map(
    problem: GridProblem,
    cases: list[tuple[State, ...]],
    marks: dict[str, Marks],
    extra: Figures | None = None,
    min_sheets: int = MIN_SHEETS,
) -> Map:
    """A map without pictures yet.

    Each of `cases` is the states before and after, or the only one. `extra` are figures of buses in all of them.
    """
    grid: Grid = max((states[-1].grid for states in cases), key=lambda each: len(each.lines.ids))
    buses = len(grid.buses)
    links = len(grid.lines.ids)
    ranked = sorted(range(len(cases)), key=lambda case: _urgency(problem, cases[case]), reverse=True)
    room = MAX_ELEMENTS // ((buses + links) * len(cases[0]))
    kept = sorted(ranked[: max(min_sheets, room)])
    feeder_numbers: dict[int, int] = {}
    sheets = []
    for case in kept:
        states = cases[case]
        views = [_view(problem, state, links, feeder_numbers, extra or {}) for state in states]
        sheets.append(Sheet(states[0].case.name, views, changes(states[0].grid, states[-1].grid, marks), case + 1))

    xy, notes = distinct_places(problem.grid)
    if len(kept) < len(cases):
        notes.append(
            f"Of {len(cases):,} cases, the map has the {len(kept):,} that break the most limits or lose the most."
        )
    columns = dict.fromkeys(["bus", "substation", "site"], range(buses))
    columns |= dict.fromkeys(["line", "branch", "transformer"], range(buses, buses + links))
    return Map(
        places=Elements(grid.buses, grid.names, ["bus"] * buses),
        xy=xy,
        links=Elements(grid.lines.ids, grid.lines.names, grid.lines.kind.tolist()),
        ends=grid.lines.ends,
        sheets=sheets,
        grouping="Feeder",
        groups=[grid.lines.names[line] or grid.line_label(line) for line in feeder_numbers],
        shades=[model.voltage_shade(model.extent(sheets, VOLTAGE)), *model.loading_shades(sheets)],
        columns=columns,
        first_sheet=kept.index(ranked[0]),
        first_shade="" if problem.rewires else VOLTAGE,
        sheet_word=_sheet_word(cases[0][0]),
        unit="km" if grid.xy_km is not None and grid.frame and grid.frame.unit else "",
        notes=notes,
    )
