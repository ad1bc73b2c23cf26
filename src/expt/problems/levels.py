"""Load levels, and the tables of a power flow at each: what the electrical problems share."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from expt.networks.grid import KVA, Grid
from expt.operation.limits import SLACK
from expt.powerflow.plain import Solution
from expt.settings import NonNegative, Settings

MOST_LEVELS = 100


class Level(Settings):
    factor: NonNegative  # of every load
    hours: NonNegative  # a year
    usd_per_kwh: NonNegative


Levels = Annotated[list[Level], Field(min_length=1, max_length=MOST_LEVELS)]


def at_level(grid: Grid, level: Level) -> Grid:
    return replace(grid, load_pu=level.factor * grid.load_pu)


def energy_price(levels: list[Level]) -> str:
    low, high = min(level.usd_per_kwh for level in levels), max(level.usd_per_kwh for level in levels)
    return f"{low:g}{f' to {high:g}' * (high > low)} USD/kWh, with up to {max(each.factor for each in levels):g} × load"


def measures(flows: list[Solution]) -> dict[str, Any]:
    return {"loss_kw": [flow.loss_kw for flow in flows], "min_voltage_pu": [flow.min_voltage_pu for flow in flows]}


def collapses(levels: list[Level], flows: list[Solution], what: str = "the plan") -> list[str]:
    return [
        f"{what} has no power-flow solution at {level.factor:g} × load: the voltage collapses. Set the load levels "
        'with cost.levels, as in "cost.levels=[{factor:1,hours:8760,usd_per_kwh:0.06}]"'
        for level, flow in zip(levels, flows, strict=True)
        if not flow.converged
    ]


def out_of_band(grid: Grid, levels: list[Level], flows: list[Solution], low_pu: float, high_pu: float) -> list[str]:
    """A sentence for each level at which a bus is outside the band."""
    found = []
    for level, flow in zip(levels, flows, strict=True):
        beyond = np.nan_to_num(np.maximum(low_pu - flow.voltage_pu, flow.voltage_pu - high_pu))
        if count := int((beyond > SLACK).sum()):
            worst = beyond.argmax()
            others = f", as are {count - 1:,} more" if count > 1 else ""
            found.append(
                f"at {level.factor:g} × load, bus {grid.buses[worst]} is at {flow.voltage_pu[worst]:.4f} pu, "
                f"outside {low_pu:g} to {high_pu:g} pu{others}"
            )
    return found


def overloads(grid: Grid, flows: list[Solution]) -> list[str]:
    peak_a, rating_a = np.max([flow.current_a for flow in flows], axis=0), grid.lines.max_current_a
    return [
        f"line {grid.line_name(line)} carries {peak_a[line]:,.1f} A, above its {rating_a[line]:,.0f} A"
        for line in np.flatnonzero(peak_a > rating_a * (1 + SLACK))
    ]


def flow_tables(grid: Grid, levels: list[Level], flows: list[Solution]) -> dict[str, pd.DataFrame]:
    """Each bus and each closed line at each level. Levels are numbered from 1."""
    names, closed, buses, lines = np.array([*grid.buses, ""]), grid.lines.closed, [], []
    for number, (level, flow) in enumerate(zip(levels, flows, strict=True), 1):
        at_buses = {
            "bus": grid.buses,
            "level": number,
            "voltage_pu": flow.voltage_pu,
            "load_kw": KVA * level.factor * grid.load_pu.real,
            "substation": names[flow.forest.source],
            **(grid.frame.to_user(grid.xy_km) if grid.frame and grid.xy_km is not None else {}),
        }
        in_lines = {
            "line": grid.lines.ids,
            "level": number,
            "from_bus": names[grid.lines.ends[:, 0]],
            "to_bus": names[grid.lines.ends[:, 1]],
            "current_a": flow.current_a,
            "p_kw": flow.sent_kva.real,
            "q_kvar": flow.sent_kva.imag,
            "loss_kw": flow.line_loss_kw,
        }
        if np.isfinite(rating_a := grid.lines.max_current_a).any():
            in_lines["loading_percent"] = np.where(np.isfinite(rating_a), 100 * flow.current_a / rating_a, np.nan)
        buses.append(pd.DataFrame(at_buses)[flow.forest.source >= 0])
        lines.append(pd.DataFrame(in_lines)[closed])
    return {"buses": pd.concat(buses, ignore_index=True), "flows": pd.concat(lines, ignore_index=True)}
