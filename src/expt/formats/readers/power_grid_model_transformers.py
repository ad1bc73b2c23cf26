"""power-grid-model's transformers, with their taps and regulators."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from expt.formats.gathered import Gathered, high_side_first
from expt.formats.records import Numbers, Records


def _positions(units: Records) -> tuple[Numbers, Numbers, Numbers, Numbers]:
    """Where each tap is, its neutral and its ends. `tap_max` is the end of higher voltage, and may be the less."""
    neutral = units.number("tap_nom", 0)
    first = units.number("tap_min", neutral)
    last = units.number("tap_max", neutral)
    position = np.clip(units.number("tap_pos", neutral), np.minimum(first, last), np.maximum(first, last))
    return position, neutral, first, last


def _at_tap(units: Records, column: str) -> Numbers:
    """A figure that may change evenly from the neutral to each end, at the tap's position."""
    position, neutral, *ends = _positions(units)
    value = units.number(column, least=0)
    found = value.copy()
    for end, name in zip(ends, ("min", "max"), strict=True):
        share = np.divide(position - neutral, end - neutral, out=np.zeros(len(units)), where=end != neutral)
        found += np.maximum(share, 0) * (units.number(f"{column}_{name}", value) - value)
    return found


def _at_ends(units: Records, column: str) -> tuple[Numbers, Numbers]:
    """Such a figure at the lowest position and at the highest."""
    _, _, first, last = _positions(units)
    at_first, at_last = (units.number(f"{column}_{end}", units.number(column, least=0)) for end in ("min", "max"))
    return np.where(first <= last, at_first, at_last), np.where(first <= last, at_last, at_first)


def _regulation(
    units: Records, nodes: list[str], tap_side: np.ndarray, regulators: Records, kv: Mapping[str, float]
) -> dict[str, Any]:
    """The columns of an on-load tap. `nodes` has the column of each winding's node."""
    own = regulators.where(np.isin(regulators.text("regulated_object"), units.ids))
    rows = {unit: row for row, unit in enumerate(units.ids)}
    row = np.array([rows[unit] for unit in own.text("regulated_object")], int)
    held = own.choice("control_side", {str(number): number for number in range(len(nodes))}).astype(int)
    node_kv = np.array([units.look_up(column, kv) for column in nodes])
    if len(nodes) == 3:
        is_followed = (held > 0) & ((tap_side[row] == 0) | (tap_side[row] == held))
        is_followed &= node_kv[0, row] == node_kv[:, row].max(axis=0)
    else:
        is_followed = node_kv[held, row] == node_kv[:, row].min(axis=0)
    own.warn(~is_followed, "it does not hold a low side that its tap can move, so the tap is taken as stored")
    volts = 1000 * node_kv[held, row]
    set_point_pu, deadband_pu = np.full((2, len(units)), np.nan)
    regulated_bus = np.full(len(units), "", object)
    set_point_pu[row[is_followed]] = (own.positive("u_set") / volts)[is_followed]
    deadband_pu[row[is_followed]] = (own.number("u_band", 0, 0) / 2 / volts)[is_followed]
    regulated_bus[row[is_followed]] = np.array([units.text(column) for column in nodes])[held, row][is_followed]
    return {
        "on_load": ~np.isnan(set_point_pu),
        "set_point_pu": set_point_pu,
        "deadband_pu": deadband_pu,
        "regulated_bus": regulated_bus,
    }


def _common(units: Records, sides: Mapping[str, str], regulators: Records, kv: Mapping[str, float]) -> dict[str, Any]:
    """The columns that units of two and three windings share. `sides` has each winding's column of nodes."""
    position, neutral, first, last = _positions(units)
    volts = np.array([units.positive(f"u{number + 1}") for number in range(len(sides))])
    side = units.choice("tap_side", {str(number): number for number in range(len(sides))}, "0").astype(int)
    return {
        **{f"{name}_bus": units.refers(column) for name, column in sides.items()},
        **{f"{name}_kv": each / 1000 for name, each in zip(sides, volts, strict=True)},
        "iron_kw": units.number("p0", 0) / 1000,
        "i0_percent": 100 * units.number("i0", 0),
        "tap_side": np.array(list(sides))[side],
        "tap_position": position,
        "tap_neutral": neutral,
        "tap_min": np.minimum(first, last),
        "tap_max": np.maximum(first, last),
        "tap_step_percent": 100 * np.sign(last - first) * units.number("tap_size", 0) / volts[side, range(len(units))],
        **_regulation(units, list(sides.values()), side, regulators, kv),
    }


def add_transformers(
    found: Gathered, parts: Mapping[str, Records], regulators: Records, kv: Mapping[str, float]
) -> None:
    two = parts["transformer"]
    three = parts["three_winding_transformer"]
    va = two.positive("sn")
    uk_min, uk_max = _at_ends(two, "uk")
    pk_min, pk_max = _at_ends(two, "pk")
    rows = two.rows(
        rating_mva=va / 1e6,
        vk_percent=100 * two.number("uk", least=0),
        vkr_percent=100 * two.number("pk", least=0) / va,
        vk_min_percent=100 * uk_min,
        vk_max_percent=100 * uk_max,
        vkr_min_percent=100 * pk_min / va,
        vkr_max_percent=100 * pk_max / va,
        shift_degree=30 * two.number("clock", 0),
        **_common(two, {"hv": "from_node", "lv": "to_node"}, regulators, kv),
    )
    found["transformers"].append(high_side_first(rows))

    names = {"1": "hv", "2": "mv", "3": "lv"}
    columns = _common(three, {name: f"node_{number}" for number, name in names.items()}, regulators, kv)
    columns |= {f"{name}_mva": three.positive(f"sn_{number}") / 1e6 for number, name in names.items()}
    columns |= {f"{names[number]}_shift_degree": 30 * three.number(f"clock_1{number}", 0) for number in "23"}
    for one, other in ("12", "23", "13"):
        smaller_va = np.minimum(three.positive(f"sn_{one}"), three.positive(f"sn_{other}"))
        columns[f"vk_{names[one]}_{names[other]}_percent"] = 100 * _at_tap(three, f"uk_{one}{other}")
        columns[f"vkr_{names[one]}_{names[other]}_percent"] = 100 * _at_tap(three, f"pk_{one}{other}") / smaller_va
    figures = [f"{part}_{pair}" for part in ("uk", "pk") for pair in ("12", "23", "13")]
    for figure in figures:
        changes = np.not_equal(_at_ends(three, figure), three.number(figure, least=0)).any(axis=0)
        three.warn(changes, f"{figure}_min and {figure}_max count for the stored tap, and not if the tap is moved")
    found["three_windings"].append(three.rows(**columns))
