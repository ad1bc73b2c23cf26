"""The figures of a grid in its operating cases."""

import numpy as np
import pandas as pd

from expt.networks.grid import KVA, Grid
from expt.operation.limits import HIGH, LOW, OVERLOAD, Breach, Limits, breaches, supply_loading_percent
from expt.operation.states import State


def _largest(values: np.ndarray) -> float:
    return float(np.nanmax(values)) if np.isfinite(values).any() else np.nan


def measures(states: list[State]) -> dict[str, list[float]]:
    return {
        "loss_kw": [state.flow.loss_kw for state in states],
        "min_voltage_pu": [state.flow.min_voltage_pu for state in states],
        "max_voltage_pu": [_largest(state.flow.own_voltages_pu) for state in states],
        "max_loading_percent": [
            _largest(np.append(state.flow.loading_percent, supply_loading_percent(state))) for state in states
        ],
    }


def by_case(states: list[State], limits: Limits) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "case": [state.case.name for state in states],
            "load_kw": [KVA * state.grid.load_pu.real.sum() for state in states],
            "generation_kw": [KVA * state.grid.generation_pu.real.sum() for state in states],
            **measures(states),
            "limits_broken": [len(breaches([state], limits)) for state in states],
        }
    )


def before_and_after(before: list[State], after: list[State], limits: Limits) -> pd.DataFrame:
    both = pd.concat([by_case(before, limits).assign(when="before"), by_case(after, limits).assign(when="after")])
    return both.sort_index(kind="stable").reset_index(drop=True)[["case", "when", *both.columns[1:-1]]]


def named(table: pd.DataFrame, grid: Grid, ids: str = "") -> pd.DataFrame:
    """With a column of the user's names after that of the ids, which is the first unless `ids` names it."""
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
    grid, flow = state.grid, state.flow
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
    lines, flow, buses = state.grid.lines, state.flow, np.array(state.grid.buses)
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


def breach_table(grid: Grid, found: list[Breach]) -> pd.DataFrame:
    columns = ["broken", "element", "name", "case", "voltage_pu", "limit_pu", "loading_percent", "limit_percent"]
    rows = [
        [each.kind]
        + [
            table[each.element]
            for table in ((grid.lines.ids, grid.lines.names) if each.kind == OVERLOAD else (grid.buses, grid.names))
        ]
        + [each.state.case.name]
        + (
            [each.value, each.limit, np.nan, np.nan]
            if each.kind in (LOW, HIGH)
            else [np.nan, np.nan, each.value, each.limit]
        )
        for each in found
    ]
    table = pd.DataFrame(rows, columns=columns)
    return table.loc[:, (table.notna() & (table != "")).any() | (table.columns == "name")] if rows else table


def nearest_limits(states: list[State], limits: Limits) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each bus and each rated branch in the case that leaves it the least margin, from the least margin."""
    low, high = limits.band_pu.T
    buses = pd.concat(map(bus_table, states)).filter(["bus", "name", "case", "voltage_pu"])
    buses = buses.assign(min_pu=low[buses.index], max_pu=high[buses.index])
    buses["margin_pu"] = np.minimum(buses["voltage_pu"] - buses["min_pu"], buses["max_pu"] - buses["voltage_pu"])
    by_state = []
    for state in states:
        table = flow_table(state)
        loading, limit = state.flow.loading_percent[table.index], limits.loading_in(state)[table.index]
        by_state.append(table.assign(loading_percent=loading, limit_percent=limit))
    columns = ["line", "name", "case", "from_bus", "to_bus", "current_a", "loading_percent", "limit_percent"]
    lines = pd.concat(by_state).filter(columns)
    lines["margin_percent"] = lines["limit_percent"] - lines["loading_percent"]

    def least(table: pd.DataFrame, margin: str) -> pd.DataFrame:
        ranked = table[np.isfinite(table[margin].astype(float))].sort_values(margin, kind="stable")
        return ranked[~ranked.index.duplicated()]

    return least(buses, "margin_pu"), least(lines, "margin_percent")
