"""A plan in stages by the user's ids: as JSON, and as an investment programme in tables and words."""

from typing import Any

import numpy as np
import pandas as pd

from expt.errors import InputError, counted, listed, refuse
from expt.measures.buildout.network import Network
from expt.networks.grid import KVA, called
from expt.operation.criteria import LOW, OVERLOAD, SUPPLY
from expt.operation.exact import State
from expt.operation.violations import tested
from expt.problems import buildout_plan as one_stage
from expt.problems.plans import Written, shaped
from expt.problems.stages.model import Instance, Programme

VERBS = {"build": "build", "replace": "replace the conductor of", "close": "close", "open": "open"}


class StagedPlan(Written):
    stages: list[dict[str, Any]]


def _conductors(instance: Instance, option: np.ndarray) -> np.ndarray:
    names = np.array([*(each.name for each in instance.grid.conductors), None], object)
    return names[np.where(option >= 0, instance.stages[0].options.conductor[np.arange(len(option)), option], -1)]


def _impossible(instance: Instance, programme: Programme) -> list[str]:
    grid, stations, errors = instance.grid, instance.stages[0].stations.options, []
    steps = zip(instance.built_before(programme), programme, instance.works_usd(programme), strict=True)
    for number, (built, network, (line_usd, station_usd)) in enumerate(steps, 1):
        old, new = _conductors(instance, built.option), _conductors(instance, network.option)
        errors += [
            f'stage {number}: line {grid.line_name(line)} goes from conductor "{old[line]}" to '
            f'"{new[line] or "null"}", '
            "which is not offered; keep its conductor, or give one that reconductoring allows"
            for line in np.flatnonzero(np.isinf(line_usd))
        ]
        for station in np.flatnonzero(np.isinf(station_usd) | ((built.supply >= 0) & (network.supply < 0))):
            supply = stations[station][built.supply[station]]
            name = grid.bus_name(supply.bus)
            size = f"{supply.capacity_mva:g} MVA or more" if np.isfinite(supply.capacity_mva) else "null"
            errors.append(f"stage {number}: substation {name} is built, and stays so; give it {size}")
    return errors


def parse(instance: Instance, plan: object, subject: str) -> Programme:
    written, networks, errors = shaped(StagedPlan, plan, subject).stages, list[Network](), list[str]()
    if len(written) != len(instance.stages):
        have, need = counted(len(written), "stage"), len(instance.stages)
        raise InputError(subject, [f"it has {have}, and the network has {need}; give a plan for each"])
    for number, (stage, own) in enumerate(zip(instance.stages, written, strict=True), 1):
        if own.get("substations") is None and networks:  # as they stand
            own = own | {"substations": one_stage.describe(stage, networks[-1])["substations"]}
        try:
            networks.append(one_stage.parse(stage, own, subject))
        except InputError as error:
            errors += [f"stage {number}: {message}" for message in error.faults]
    refuse(subject, errors or _impossible(instance, tuple(networks)))
    return tuple(networks)


def line_actions(instance: Instance, programme: Programme) -> list[np.ndarray]:
    """What is done to each line in each stage: one of VERBS, or nothing."""
    closed, found = instance.grid.lines.closed, []
    for built, network in zip(instance.built_before(programme), programme, strict=True):
        was, closed = closed, network.option >= 0
        kinds = [closed & (built.option < 0), closed & (network.option != built.option), closed & ~was, was & ~closed]
        found.append(np.select(kinds, list(VERBS), ""))
    return found


def works(instance: Instance, programme: Programme) -> pd.DataFrame:
    """A row for everything that is built, replaced or switched."""
    grid, stations, rows = instance.grid, instance.stages[0].stations.options, list[list[object]]()
    steps = zip(instance.built_before(programme), programme, instance.works_usd(programme), strict=True)
    for stage, ((built, network, (line_usd, station_usd)), doing) in enumerate(
        zip(steps, line_actions(instance, programme), strict=True)
    ):
        for station in np.flatnonzero(network.supply != built.supply):
            supply, action = (
                stations[station][network.supply[station]],
                "enlarge" if built.supply[station] >= 0 else "build",
            )
            who = ["substation", grid.buses[supply.bus], grid.names[supply.bus]]
            what = [*who, None, None, None, None, np.nan, supply.capacity_mva]
            rows.append([stage + 1, action, *what, station_usd[station]])
        old, new = _conductors(instance, built.option), _conductors(instance, network.option)
        for action in VERBS:
            for line in np.flatnonzero(doing == action):
                ends = [grid.buses[bus] for bus in grid.lines.ends[line]]
                what = [
                    grid.lines.kind[line],
                    grid.lines.ids[line],
                    grid.lines.names[line],
                    *ends,
                    new[line],
                    old[line],
                    grid.lines.length_km[line],
                ]
                rows.append([stage + 1, action, *what, np.nan, line_usd[line]])
    columns = ["stage", "action", "kind", "id", "name", "from_bus", "to_bus", "conductor", "conductor_before"]
    table = pd.DataFrame(rows, columns=[*columns, "length_km", "capacity_mva", "cost_usd"])
    table = table.astype({"stage": int, "cost_usd": float})
    return table.assign(present_value_usd=table["cost_usd"] * instance.discount[table["stage"] - 1])


def spending(instance: Instance, programme: Programme, states: list[State]) -> pd.DataFrame:
    """By stage, in the money of its start."""
    lines, substations = np.array([[each.sum() for each in usd] for usd in instance.works_usd(programme)]).T
    losses = instance.model.cost_per_kw * np.array([state.flow.loss_kw for state in states])
    return pd.DataFrame({"lines": lines, "substations": substations, "losses": losses})


def _years(instance: Instance, stage: int) -> str:
    years = instance.model.years_per_stage
    return f"{stage * years + 1}" + f"–{(stage + 1) * years}" * (years > 1)


def _margins(instance: Instance, stage: int, state: State) -> dict[str, object]:
    grid, flow = state.grid, state.flow
    limits = tested(state, instance.criteria)
    voltage = pd.Series(flow.voltage_pu, grid.buses)[~grid.is_internal].dropna()
    loading = pd.Series(flow.loading_percent, grid.lines.ids).dropna()

    def least_margin(kind: str) -> float:
        margins = pd.Series(limits[kind].limits - limits[kind].values)
        return -margins[~grid.is_internal].max() if kind == LOW else margins.min()

    capacity_mva = sum(each.capacity_mva for each in grid.supplies)
    return {
        "stage": stage + 1,
        "load_kw": KVA * grid.load_pu.real.sum(),
        "loss_kw": flow.loss_kw,
        "min_voltage_pu": voltage.min(),
        "lowest_bus": voltage.idxmin() if len(voltage) else None,
        "voltage_margin_pu": least_margin(LOW),
        "most_loaded_line": loading.idxmax() if len(loading) else None,
        "line_margin_percent": least_margin(OVERLOAD),
        "substation_margin_percent": least_margin(SUPPLY),
        "spare_mva": capacity_mva - np.abs(flow.supplied_kva).sum() / KVA if np.isfinite(capacity_mva) else np.nan,
    }


def tables(instance: Instance, programme: Programme, states: list[State]) -> dict[str, pd.DataFrame]:
    spent, stages = spending(instance, programme, states), range(len(states))
    summary = pd.DataFrame({"stage": [k + 1 for k in stages], "years": [_years(instance, k) for k in stages]})
    summary = summary.join(spent.add_suffix("_usd")).assign(
        discount_factor=instance.discount, present_value_usd=spent.sum(axis=1, skipna=False) * instance.discount
    )
    substations = pd.concat(
        one_stage.tables(stage, network, [state])["substations"].assign(stage=number)[network.supply >= 0]
        for number, (stage, network, state) in enumerate(zip(instance.stages, programme, states, strict=True), 1)
    )
    return {
        "programme": summary,
        "margins": pd.DataFrame([_margins(instance, stage, state) for stage, state in enumerate(states)]),
        "substations": substations[
            ["bus", "stage", "capacity_mva", "load_mva", "loading_percent", "buses_fed"]
        ].reset_index(drop=True),
        "changes": works(instance, programme),
    }


def actions(instance: Instance, programme: Programme) -> list[str]:
    """A sentence for each stage."""
    table, currency, found = works(instance, programme), instance.model.currency, []
    table["called"] = [called(*each) for each in zip(table["id"], table["name"], strict=True)]
    for stage in range(len(programme)):
        own = table[table["stage"] == stage + 1]
        parts = [
            f"{row['action']} substation {row['called']} {'to' if row['action'] == 'enlarge' else 'with'} "
            f"{row['capacity_mva']:g} MVA"
            for row in own[own["kind"] == "substation"].to_dict("records")
        ]
        for action, verb in VERBS.items():
            if len(lines := own[(own["kind"] != "substation") & (own["action"] == action)]):
                size = (
                    f"{lines['length_km'].sum():,.2f} km"
                    if action in ("build", "replace")
                    else listed(lines["called"], 6)
                )
                parts.append(f"{verb} {counted(len(lines), 'line')} ({size})")
        usd, present_usd = float(own["cost_usd"].sum()), float(own["present_value_usd"].sum())
        price = f". That costs {usd:,.0f} {currency}" + f", or {present_usd:,.0f} in present value" * (
            present_usd != usd
        )
        when = f"year{'s' * (instance.model.years_per_stage > 1)} {_years(instance, stage)}"
        found.append(f"Stage {stage + 1}, {when}: {'; '.join(parts) or 'nothing to do'}{price if usd else ''}")
    return found
