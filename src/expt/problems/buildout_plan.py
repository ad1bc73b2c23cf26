"""One period's network of a build-out by the user's ids: as JSON, as tables and in words."""

import numpy as np
import pandas as pd

from expt.errors import Message, counted, listed, refuse
from expt.measures.buildout.conductors import UNUSED
from expt.measures.buildout.network import Buildout, Network
from expt.networks.grid import KVA, Supply
from expt.networks.topology import grow, radial_errors
from expt.operation.exact import State
from expt.problems.base import Plan
from expt.problems.plans import Written, indices, shaped
from expt.settings import Text

VERBS = {"build": "Build", "replace": "Replace the conductor of", "close": "Close", "open": "Open"}


class ExpansionPlan(Written):
    substations: dict[Text, float | None] | None = None  # None: as they stand
    lines: dict[Text, Text | None]


def _conductor_names(instance: Buildout) -> np.ndarray:
    """The conductors' names by their index in the catalogue, so that -1 gives None."""
    return np.array([*(each.name for each in instance.grid.conductors), None], object)


def describe(instance: Buildout, network: Network) -> Plan:
    grid = instance.planned(network, instance.grid)
    names = _conductor_names(instance)[grid.lines.conductor]
    return {
        "substations": {
            grid.buses[supply.bus]: supply.capacity_mva if np.isfinite(supply.capacity_mva) else None
            for supply in grid.supplies
        },
        "lines": {grid.lines.ids[line]: names[line] for line in np.flatnonzero(grid.lines.closed)},
    }


def _line_options(instance: Buildout, written: dict[str, str | None], errors: list[Message]) -> np.ndarray:
    """The option of each line, from the conductor that the plan names for it."""
    grid = instance.grid
    options = instance.options
    names = _conductor_names(instance)
    option = np.full(len(grid.lines.ids), UNUSED)
    lines = indices(written, grid.lines.ids, "line", errors)
    for line, conductor in zip(lines, written.values(), strict=True):
        if line < 0:
            continue
        offered = list(names[options.conductor[line][np.isfinite(options.cost_usd[line])]])
        if conductor is None:
            option[line] = options.as_it_is[line]
        elif conductor in offered:
            option[line] = offered.index(conductor)
        if option[line] == UNUSED:
            errors.append(_not_offered(grid.line_name(line), conductor, offered))
            option[line] = 0  # so that the buses beyond it are not called unfed as well
    return option


def _not_offered(line: str, conductor: str | None, offered: list[str | None]) -> Message:
    named = "no conductor" if conductor is None else f'conductor "{conductor}"'
    hint = f"give one of {listed(name or 'null' for name in offered)}" if offered else "this cost cannot build it"
    return Message(f"line {line} has {named}, which is unknown or not offered for it", hint)


def _station_options(instance: Buildout, written: dict[str, float | None], errors: list[Message]) -> np.ndarray:
    """The option of each station, from the capacity that the plan gives it."""
    supply = np.full(len(instance.stations.bus), UNUSED)
    stations = indices(written, [instance.grid.buses[bus] for bus in instance.stations.bus], "substation", errors)
    for station, (name, mva) in zip(stations, written.items(), strict=True):
        if station < 0:
            continue
        sizes = [each.capacity_mva for each in instance.stations.options[station]]
        supply[station] = 0 if mva is None else np.isclose(sizes, mva).argmax()
        if mva is not None and not np.isclose(sizes, mva).any():
            offered = listed(f"{size:g}" if size < np.inf else "null" for size in sizes)
            errors.append(Message(f"substation {name} has {mva:g} MVA", f"give one of {offered}"))
    return supply


def parse(instance: Buildout, plan: object, subject: str) -> Network:
    written = shaped(ExpansionPlan, plan, subject)
    errors: list[Message] = []
    option = _line_options(instance, written.lines, errors)
    supply = instance.standing().supply
    if written.substations is not None:
        supply = _station_options(instance, written.substations, errors)
    network = Network(option, supply)
    built = instance.planned(network, instance.grid)
    errors += radial_errors(built, grow(built, built.lines.closed, built.sources), instance.missed)
    refuse(subject, errors)
    return network


def line_actions(instance: Buildout, network: Network) -> np.ndarray:
    """A word for what the plan does with each line."""
    is_closed = instance.grid.lines.closed
    is_used = network.option != UNUSED
    as_it_is = instance.options.as_it_is
    where = {  # the first that holds
        "build": is_used & (as_it_is == UNUSED),
        "replace": is_used & (network.option != as_it_is),
        "close": is_used & ~is_closed,
        "keep": is_used,
        "open": is_closed,
        "leave open": as_it_is != UNUSED,
    }
    return np.select(list(where.values()), list(where), "leave unbuilt")


def _peak_mva(states: list[State], bus: int) -> float:
    return float(np.max([abs(state.flow.supplied_kva[bus]) for state in states])) / KVA


def _station_action(options: list[Supply], choice: int) -> str:
    if choice == UNUSED:
        return "not used"
    if options[choice].existing:
        return "keep"
    return "enlarge" if options[0].existing else "build"


def _station_table(instance: Buildout, network: Network, states: list[State]) -> pd.DataFrame:
    rows = []
    for options, choice in zip(instance.stations.options, network.supply, strict=True):
        supply = options[choice]
        is_used = choice != UNUSED
        load_mva = _peak_mva(states, supply.bus)
        capacity_mva = supply.capacity_mva if is_used and supply.capacity_mva < np.inf else np.nan
        rows.append(
            {
                "bus": instance.grid.buses[supply.bus],
                "action": _station_action(options, choice),
                "capacity_mva": capacity_mva,
                "load_mva": load_mva,
                "loading_percent": 100 * load_mva / capacity_mva,
                "buses_fed": int((states[0].flow.forest.source == supply.bus).sum()),
                "cost_usd": supply.cost_usd if is_used else 0.0,
            }
        )
    return pd.DataFrame(rows)


def tables(instance: Buildout, network: Network, states: list[State]) -> dict[str, pd.DataFrame]:
    grid = states[0].grid
    names = _conductor_names(instance)
    buses = np.array(instance.grid.buses)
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
    if len(lines):
        lines = lines.dropna(axis=1, how="all")
    return {
        "changes": lines[lines["action"].isin(["build", "replace", "close", "open"])].reset_index(drop=True),
        "substations": _station_table(instance, network, states),
        "lines": lines,
    }


def _station_sentences(instance: Buildout, network: Network) -> list[str]:
    found = []
    for options, choice in zip(instance.stations.options, network.supply, strict=True):
        supply = options[choice]
        name = instance.grid.bus_name(supply.bus)
        size = f"{supply.capacity_mva:g} MVA, for {supply.cost_usd:,.0f} {instance.model.currency}"
        action = _station_action(options, choice)
        if action == "enlarge":
            found.append(f"Enlarge substation {name} to {size}")
        elif action == "build":
            found.append(f"Build substation {name} with {size}")
    return found


def _line_sentences(instance: Buildout, network: Network) -> list[str]:
    grid = instance.grid
    doing = line_actions(instance, network)
    cost_usd = instance.line_usd(network)
    found = []
    for action, verb in VERBS.items():
        lines = np.flatnonzero(doing == action)
        if not len(lines):
            continue
        text = f"{verb} {counted(len(lines), 'line')}"
        if cost_usd[lines].any():
            km = grid.lines.length_km[lines].sum()
            text += f", {km:,.2f} km for {cost_usd[lines].sum():,.0f} {instance.model.currency}"
        found.append(f"{text}: {listed(map(grid.line_name, lines), 6)}")
    return found


def actions(instance: Buildout, network: Network, before: State, after: State) -> list[str]:
    found = _station_sentences(instance, network) + _line_sentences(instance, network)
    old = before.flow
    new = after.flow
    is_comparable = old.converged and new.converged and (old.forest.source >= 0)[instance.missed].all()
    if found and is_comparable and not instance.builds:
        found.insert(
            0,
            f"The loss goes from {old.loss_kw:,.3f} to {new.loss_kw:,.3f} kW, and the lowest voltage from "
            f"{old.min_voltage_pu:.4f} to {new.min_voltage_pu:.4f} pu",
        )
    return found
