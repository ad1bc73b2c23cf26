"""A plan in stages by the user's ids: as JSON, and as an investment programme in tables and words."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from expt.errors import InputError, Message, counted, listed, refuse
from expt.measures.buildout.network import Network
from expt.networks.grid import KVA, called
from expt.operation.criteria import LOW, OVERLOAD, SUPPLY
from expt.operation.exact import State
from expt.operation.violations import tested
from expt.problems import buildout_plan as one_stage
from expt.problems.plans import Written, shaped
from expt.problems.stages.model import Instance, Programme

VERBS = {"build": "build", "replace": "replace the conductor of", "close": "close", "open": "open"}

WORKS_COLUMNS = [
    "stage",
    "action",
    "kind",
    "id",
    "name",
    "from_bus",
    "to_bus",
    "conductor",
    "conductor_before",
    "length_km",
    "capacity_mva",
    "cost_usd",
]


class StagedPlan(Written):
    stages: list[dict[str, Any]]


def _conductors(instance: Instance, option: np.ndarray) -> np.ndarray:
    names = np.array([*(each.name for each in instance.grid.conductors), None], object)
    return names[np.where(option >= 0, instance.stages[0].options.conductor[np.arange(len(option)), option], -1)]


def _impossible(instance: Instance, programme: Programme) -> list[Message]:
    """The changes from one stage to the next that are not on offer."""
    grid = instance.grid
    stations = instance.stages[0].stations.options
    errors = []
    steps = zip(instance.built_before(programme), programme, instance.works_usd(programme), strict=True)
    for number, (built, network, (line_usd, station_usd)) in enumerate(steps, 1):
        where = f"stage {number}"
        old = _conductors(instance, built.option)
        new = _conductors(instance, network.option)
        for line in np.flatnonzero(np.isinf(line_usd)):
            change = f'from conductor "{old[line]}" to "{new[line] or "null"}"'
            what = f"line {grid.line_name(line)} goes {change}, which is not offered"
            errors.append(Message(what, "keep its conductor, or give one that reconductoring allows", where))
        for station in np.flatnonzero(np.isinf(station_usd) | ((built.supply >= 0) & (network.supply < 0))):
            supply = stations[station][built.supply[station]]
            what = f"substation {grid.bus_name(supply.bus)} is built, and stays so"
            size = f"{supply.capacity_mva:g} MVA or more" if np.isfinite(supply.capacity_mva) else "null"
            errors.append(Message(what, f"give it {size}", where))
    return errors


def parse(instance: Instance, plan: object, subject: str) -> Programme:
    written = shaped(StagedPlan, plan, subject).stages
    if len(written) != len(instance.stages):
        what = f"it has {counted(len(written), 'stage')}, and the network has {len(instance.stages)}"
        raise InputError(subject, [Message(what, "give a plan for each")])
    networks: list[Network] = []
    errors: list[Message] = []
    for number, (stage, own) in enumerate(zip(instance.stages, written, strict=True), 1):
        if own.get("substations") is None and networks:  # as they stand
            own = own | {"substations": one_stage.describe(stage, networks[-1])["substations"]}
        try:
            networks.append(one_stage.parse(stage, own, subject))
        except InputError as error:
            errors += [replace(each, what=each.finding, where=f"stage {number}") for each in error.errors]
    refuse(subject, errors or _impossible(instance, tuple(networks)))
    return tuple(networks)


def line_actions(instance: Instance, programme: Programme) -> list[np.ndarray]:
    """What is done to each line in each stage: one of VERBS, or nothing."""
    closed = instance.grid.lines.closed
    found = []
    for built, network in zip(instance.built_before(programme), programme, strict=True):
        was = closed
        closed = network.option >= 0
        kinds = [closed & (built.option < 0), closed & (network.option != built.option), closed & ~was, was & ~closed]
        found.append(np.select(kinds, list(VERBS), ""))
    return found


def _station_works(instance: Instance, built: Network, network: Network, usd: np.ndarray) -> list[dict[str, Any]]:
    grid = instance.grid
    rows = []
    for station in np.flatnonzero(network.supply != built.supply):
        supply = instance.stages[0].stations.options[station][network.supply[station]]
        rows.append(
            {
                "action": "enlarge" if built.supply[station] >= 0 else "build",
                "kind": "substation",
                "id": grid.buses[supply.bus],
                "name": grid.names[supply.bus],
                **dict.fromkeys(["from_bus", "to_bus", "conductor", "conductor_before"]),
                "capacity_mva": supply.capacity_mva,
                "cost_usd": usd[station],
            }
        )
    return rows


def _line_works(
    instance: Instance, built: Network, network: Network, usd: np.ndarray, doing: np.ndarray
) -> list[dict[str, Any]]:
    grid = instance.grid
    old = _conductors(instance, built.option)
    new = _conductors(instance, network.option)
    rows = []
    for action in VERBS:
        for line in np.flatnonzero(doing == action):
            rows.append(
                {
                    "action": action,
                    "kind": grid.lines.kind[line],
                    "id": grid.lines.ids[line],
                    "name": grid.lines.names[line],
                    "from_bus": grid.buses[grid.lines.ends[line, 0]],
                    "to_bus": grid.buses[grid.lines.ends[line, 1]],
                    "conductor": new[line],
                    "conductor_before": old[line],
                    "length_km": grid.lines.length_km[line],
                    "cost_usd": usd[line],
                }
            )
    return rows


def works(instance: Instance, programme: Programme) -> pd.DataFrame:
    """A row for everything that is built, replaced or switched."""
    built = instance.built_before(programme)
    doing = line_actions(instance, programme)
    rows = []
    for stage, (line_usd, station_usd) in enumerate(instance.works_usd(programme)):
        own = _station_works(instance, built[stage], programme[stage], station_usd)
        own += _line_works(instance, built[stage], programme[stage], line_usd, doing[stage])
        rows += [row | {"stage": stage + 1} for row in own]
    table = pd.DataFrame(rows, columns=WORKS_COLUMNS).astype({"stage": int, "cost_usd": float})
    return table.assign(present_value_usd=table["cost_usd"] * instance.discount[table["stage"] - 1])


def spending(instance: Instance, programme: Programme, states: list[State]) -> pd.DataFrame:
    """What is spent in each stage, in the money of its start."""
    lines, substations = np.array([[each.sum() for each in usd] for usd in instance.works_usd(programme)]).T
    losses = instance.model.cost_per_kw * np.array([state.flow.loss_kw for state in states])
    return pd.DataFrame({"lines": lines, "substations": substations, "losses": losses})


def _years(instance: Instance, stage: int) -> str:
    years = instance.model.years_per_stage
    first = stage * years + 1
    return f"{first}–{first + years - 1}" if years > 1 else str(first)


def _margins(instance: Instance, stage: int, state: State) -> dict[str, object]:
    grid = state.grid
    flow = state.flow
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
    spent = spending(instance, programme, states)
    stages = range(len(states))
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


def _works_in_words(works: pd.DataFrame) -> str:
    """What one stage's rows of the table of works do."""
    parts = []
    for row in works[works["kind"] == "substation"].to_dict("records"):
        size = f"{'to' if row['action'] == 'enlarge' else 'with'} {row['capacity_mva']:g} MVA"
        parts.append(f"{row['action']} substation {called(row['id'], row['name'])} {size}")
    for action, verb in VERBS.items():
        lines = works[(works["kind"] != "substation") & (works["action"] == action)]
        if lines.empty:
            continue
        if action in ("build", "replace"):
            which = f"{lines['length_km'].sum():,.2f} km"
        else:
            which = listed(map(called, lines["id"], lines["name"]), 6)
        parts.append(f"{verb} {counted(len(lines), 'line')} ({which})")
    return "; ".join(parts) or "nothing to do"


def actions(instance: Instance, programme: Programme) -> list[str]:
    """A sentence for each stage."""
    table = works(instance, programme)
    years = "years" if instance.model.years_per_stage > 1 else "year"
    found = []
    for stage in range(len(programme)):
        own = table[table["stage"] == stage + 1]
        usd = float(own["cost_usd"].sum())
        present_usd = float(own["present_value_usd"].sum())
        text = f"Stage {stage + 1}, {years} {_years(instance, stage)}: {_works_in_words(own)}"
        if usd:
            text += f". That costs {usd:,.0f} {instance.model.currency}"
        if present_usd != usd:
            text += f", or {present_usd:,.0f} in present value"
        found.append(text)
    return found
