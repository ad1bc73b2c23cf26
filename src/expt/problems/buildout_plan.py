"""One period's network of a build-out by the user's ids: as JSON, as tables and in words."""

import numpy as np
import pandas as pd

from expt.errors import counted, listed, refuse
from expt.measures.buildout.network import Buildout, Network
from expt.networks.grid import KVA
from expt.networks.topology import grow, radial_errors
from expt.operation.exact import State
from expt.problems.base import Plan
from expt.problems.plans import Written, indices, shaped
from expt.settings import Text


class ExpansionPlan(Written):
    substations: dict[Text, float | None] | None = None  # None: as they stand
    lines: dict[Text, Text | None]


def _conductor_names(instance: Buildout) -> np.ndarray:
    return np.array([*(each.name for each in instance.grid.conductors), None], object)


def describe(instance: Buildout, network: Network) -> Plan:
    grid = instance.planned(network, instance.grid)
    names = _conductor_names(instance)[grid.lines.conductor]
    return {
        "substations": {
            grid.buses[s.bus]: s.capacity_mva if np.isfinite(s.capacity_mva) else None for s in grid.supplies
        },
        "lines": {grid.lines.ids[line]: names[line] for line in np.flatnonzero(grid.lines.closed)},
    }


def parse(instance: Buildout, plan: object, subject: str) -> Network:
    written, grid, options, errors = shaped(ExpansionPlan, plan, subject), instance.grid, instance.options, list[str]()
    option, names = np.full(len(grid.lines.ids), -1), _conductor_names(instance)
    for line, conductor in zip(
        indices(written.lines, grid.lines.ids, "line", errors), written.lines.values(), strict=True
    ):
        if line < 0:
            continue
        offered = list(names[options.conductor[line][np.isfinite(options.cost_usd[line])]])
        option[line] = (
            options.as_it_is[line] if conductor is None else offered.index(conductor) if conductor in offered else -1
        )
        if option[line] < 0:
            what = "no conductor" if conductor is None else f'conductor "{conductor}"'
            cure = (
                f"give one of {listed(name or 'null' for name in offered)}" if offered else "this cost cannot build it"
            )
            errors.append(f"line {grid.line_name(line)} has {what}, which is unknown or not offered for it; {cure}")
            option[line] = 0
    supply = instance.standing().supply
    if written.substations is not None:
        supply[:] = -1
        stations = indices(
            written.substations, [grid.buses[bus] for bus in instance.stations.bus], "substation", errors
        )
        for station, (name, mva) in zip(stations, written.substations.items(), strict=True):
            if station >= 0:
                sizes = [each.capacity_mva for each in instance.stations.options[station]]
                if mva is not None and not np.isclose(sizes, mva).any():
                    errors.append(
                        f"substation {name} has {mva:g} MVA; give one of "
                        f"{listed(f'{size:g}' if size < np.inf else 'null' for size in sizes)}"
                    )
                supply[station] = 0 if mva is None else np.isclose(sizes, mva).argmax()
    network = Network(option, supply)
    built = instance.planned(network, instance.grid)
    refuse(subject, errors + radial_errors(built, grow(built, built.lines.closed, built.sources), instance.missed))
    return network


def line_actions(instance: Buildout, network: Network) -> np.ndarray:
    now, then, as_it_is = instance.grid.lines.closed, network.option >= 0, instance.options.as_it_is
    cases = [then & (as_it_is < 0), then & (network.option != as_it_is), then & ~now, then, now, as_it_is >= 0]
    return np.select(cases, ["build", "replace", "close", "keep", "open", "leave open"], "leave unbuilt")


def _peak_mva(states: list[State], bus: int) -> float:
    return float(np.max([abs(state.flow.supplied_kva[bus]) for state in states])) / KVA


def tables(instance: Buildout, network: Network, states: list[State]) -> dict[str, pd.DataFrame]:
    grid, names, buses = states[0].grid, _conductor_names(instance), np.array(instance.grid.buses)
    peak_a = np.max([state.flow.current_a for state in states], axis=0)
    lines = pd.DataFrame(
        {
            "line": grid.lines.ids,
            "from_bus": buses[grid.lines.ends[:, 0]],
            "to_bus": buses[grid.lines.ends[:, 1]],
            "action": line_actions(instance, network),
            "conductor": np.where(grid.lines.closed, names[grid.lines.conductor], None),
            "conductor_before": names[instance.grid.lines.conductor],
            "length_km": grid.lines.length_km,
            "cost_usd": instance.line_usd(network),
            "current_a": peak_a,
            "loading_percent": np.max([state.flow.loading_percent for state in states], axis=0),
        }
    )
    lines = lines.dropna(axis=1, how="all") if len(lines) else lines
    stations = []
    for options, choice in zip(instance.stations.options, network.supply, strict=True):
        supply, mva = options[choice], _peak_mva(states, options[0].bus)
        action = (
            "not used" if choice < 0 else "keep" if supply.existing else "enlarge" if options[0].existing else "build"
        )
        capacity = supply.capacity_mva if choice >= 0 and supply.capacity_mva < np.inf else np.nan
        fed = int((states[0].flow.forest.source == supply.bus).sum())
        stations.append(
            [grid.buses[supply.bus], action, capacity, mva, 100 * mva / capacity, fed, supply.cost_usd * (choice >= 0)]
        )
    columns = ["bus", "action", "capacity_mva", "load_mva", "loading_percent", "buses_fed", "cost_usd"]
    return {
        "changes": lines[lines["action"].isin(["build", "replace", "close", "open"])].reset_index(drop=True),
        "substations": pd.DataFrame(stations, columns=columns),
        "lines": lines,
    }


def actions(instance: Buildout, network: Network, before: State, after: State) -> list[str]:
    grid, doing, currency, found = instance.grid, line_actions(instance, network), instance.model.currency, []
    for options, choice in zip(instance.stations.options, network.supply, strict=True):
        if choice >= 0 and not (supply := options[choice]).existing:
            verb = "Enlarge substation {} to" if options[0].existing else "Build substation {} with"
            found.append(
                f"{verb.format(grid.bus_name(supply.bus))} {supply.capacity_mva:g} MVA, "
                f"for {supply.cost_usd:,.0f} {currency}"
            )
    cost_usd = instance.line_usd(network)
    for action, verb in [
        ("build", "Build"),
        ("replace", "Replace the conductor of"),
        ("close", "Close"),
        ("open", "Open"),
    ]:
        if len(lines := np.flatnonzero(doing == action)):
            size = f", {grid.lines.length_km[lines].sum():,.2f} km for {cost_usd[lines].sum():,.0f} {currency}" * bool(
                cost_usd[lines].any()
            )
            found.append(f"{verb} {counted(len(lines), 'line')}{size}: {listed(map(grid.line_name, lines), 6)}")
    old, new = before.flow, after.flow
    if (
        not instance.builds
        and found
        and old.converged
        and new.converged
        and (old.forest.source >= 0)[instance.missed].all()
    ):
        found.insert(
            0,
            f"The loss goes from {old.loss_kw:,.3f} to {new.loss_kw:,.3f} kW, and the lowest voltage from "
            f"{old.min_voltage_pu:.4f} to {new.min_voltage_pu:.4f} pu",
        )
    return found
