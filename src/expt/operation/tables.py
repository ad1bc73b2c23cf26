"""The figures of a grid in its operating cases."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from expt.networks.grid import KVA, Grid
from expt.operation.assessment import measures_of
from expt.operation.criteria import FAULT, HIGH, LOW, OVERLOAD, SUPPLY, Criteria
from expt.operation.exact import State
from expt.operation.violations import Violation, violations

# The columns of a violation's value and of its limit.
FIGURES = {
    **dict.fromkeys([LOW, HIGH], ("voltage_pu", "limit_pu")),
    **dict.fromkeys([OVERLOAD, SUPPLY], ("loading_percent", "limit_percent")),
    FAULT: ("ik_ka", "max_fault_ka"),
}


def by_case(states: list[State], criteria: Criteria) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "case": [state.case.name for state in states],
            "load_kw": [KVA * state.grid.load_pu.real.sum() for state in states],
            "generation_kw": [KVA * state.grid.generation_pu.real.sum() for state in states],
            **measures_of(states),
            "limits_broken": [len(violations([state], criteria)) for state in states],
        }
    )


def before_and_after(before: list[State], after: list[State], criteria: Criteria) -> pd.DataFrame:
    both = pd.concat([by_case(before, criteria).assign(when="before"), by_case(after, criteria).assign(when="after")])
    return both.sort_index(kind="stable").reset_index(drop=True)[["case", "when", *both.columns[1:-1]]]


def named(table: pd.DataFrame, grid: Grid, ids: str = "") -> pd.DataFrame:
    """The table with a column of the user's names after that of the ids: the first, unless `ids` names it."""
    first = ids or next(iter(table), None)
    if "name" in table or first not in ("bus", "line", "transformer"):
        return table
    names = dict(
        zip(*((grid.buses, grid.names) if first == "bus" else (grid.lines.ids, grid.lines.names)), strict=True)
    )
    table = table.copy()
    table.insert(list(table).index(first) + 1, "name", np.array([names.get(own, "") for own in table[first]], object))
    return table


def bus_table(state: State) -> pd.DataFrame:
    """The file's own buses that are fed, indexed as in the grid."""
    grid = state.grid
    flow = state.flow
    columns = {
        "bus": grid.buses,
        "name": grid.names,
        **state.case.column,
        "voltage_pu": flow.voltage_pu,
        "load_kw": KVA * grid.load_pu.real,
        "generation_kw": KVA * grid.generation_pu.real,
        "substation": np.array([*grid.buses, ""])[flow.forest.source],
        **(grid.frame.to_user(grid.xy_km) if grid.frame and grid.xy_km is not None else {}),
    }
    return pd.DataFrame(columns)[(flow.forest.source >= 0) & ~grid.is_internal]


def flow_table(state: State) -> pd.DataFrame:
    """The branches that are closed. In a named case, also those that are charged from one end."""
    lines = state.grid.lines
    flow = state.flow
    buses = np.array(state.grid.buses)
    columns = {
        "line": lines.ids,
        "name": lines.names,
        **state.case.column,
        "from_bus": buses[lines.ends[:, 0]],
        "to_bus": buses[lines.ends[:, 1]],
        "current_a": flow.current_a,
        "p_kw": flow.sent_kva.real,
        "q_kvar": flow.sent_kva.imag,
        "loss_kw": flow.line_loss_kw,
        **({"loading_percent": flow.loading_percent} if np.isfinite(lines.max_current_a).any() else {}),
    }
    is_shown = lines.closed | (lines.stub_pu.any(axis=1) & (not state.case.level))
    return pd.DataFrame(columns)[is_shown & ~state.grid.is_source_impedance]


def flow_tables(states: list[State]) -> dict[str, pd.DataFrame]:
    taps = [
        {"transformer": state.grid.lines.ids[tap.line], "case": state.case.name, "on_load": tap.on_load}
        | {"position": tap.applied, "voltage_pu": state.flow.voltage_pu[tap.regulated_bus]}
        for state in states
        for tap in state.grid.taps
        if not state.case.level
    ]
    return ({"taps": pd.DataFrame(taps)} if taps else {}) | {
        "buses": pd.concat(map(bus_table, states), ignore_index=True),
        "flows": pd.concat(map(flow_table, states), ignore_index=True),
    }


def violation_table(grid: Grid, found: list[Violation]) -> pd.DataFrame:
    columns = ["broken", "element", "name", "case", "voltage_pu", "limit_pu", "loading_percent", "limit_percent"]
    if any(each.kind == FAULT for each in found):
        columns += FIGURES[FAULT]
    rows = []
    for each in found:
        ids, names = (grid.lines.ids, grid.lines.names) if each.kind == OVERLOAD else (grid.buses, grid.names)
        row = {"broken": each.kind, "element": ids[each.element], "name": names[each.element]}
        row["case"] = "" if each.kind == FAULT else each.state.case.name
        rows.append(row | dict(zip(FIGURES[each.kind], (each.value, each.limit), strict=True)))
    table = pd.DataFrame(rows, columns=columns)
    return table.loc[:, (table.notna() & (table != "")).any() | (table.columns == "name")] if rows else table


def short_circuit_table(grid: Grid, ik_ka: Float[np.ndarray, " buses"]) -> pd.DataFrame:
    """The fault level of each of the file's own buses that is fed, indexed as in the grid. No limit is left empty."""
    table = pd.DataFrame({"bus": grid.buses, "voltage_kv": grid.kv, "ik_ka": ik_ka})
    if grid.max_fault_ka is not None:
        table["max_fault_ka"] = np.where(np.isinf(grid.max_fault_ka), np.nan, grid.max_fault_ka)
    if np.isinf(ik_ka[~grid.is_internal]).any():
        table["remark"] = np.where(np.isinf(ik_ka), "its source has no fault level, and is taken as infinite", "")
    return table[~np.isnan(ik_ka) & ~grid.is_internal]


def nearest_limits(states: list[State], criteria: Criteria) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each bus and each rated branch in the case that leaves it the least margin, from the least margin."""
    bus_tables = []
    line_tables = []
    for state in states:
        bounds = criteria.bounds(state.case, state.grid)
        table = bus_table(state).filter(["bus", "name", "case", "voltage_pu"])
        low, high = bounds.band_pu[table.index].T
        bus_tables.append(table.assign(min_pu=low, max_pu=high))
        table = flow_table(state)
        loading = state.flow.loading_percent[table.index]
        line_tables.append(table.assign(loading_percent=loading, limit_percent=bounds.loading_percent[table.index]))
    buses = pd.concat(bus_tables)
    buses["margin_pu"] = np.minimum(buses["voltage_pu"] - buses["min_pu"], buses["max_pu"] - buses["voltage_pu"])
    columns = ["line", "name", "case", "from_bus", "to_bus", "current_a", "loading_percent", "limit_percent"]
    lines = pd.concat(line_tables).filter(columns)
    lines["margin_percent"] = lines["limit_percent"] - lines["loading_percent"]

    def least(table: pd.DataFrame, margin: str) -> pd.DataFrame:
        ranked = table[np.isfinite(table[margin].astype(float))].sort_values(margin, kind="stable")
        return ranked[~ranked.index.duplicated()]

    return least(buses, "margin_pu"), least(lines, "margin_percent")
