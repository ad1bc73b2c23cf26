"""power-grid-model's transformers, with their taps and regulators."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from expt.formats.gathered import Gathered, high_side_first
from expt.formats.records import Numbers, Records


def _positions(units: Records) -> tuple[Numbers, Numbers, Numbers, Numbers]:
    """Where each tap is, its neutral and its ends. `tap_max` is the end of higher voltage, and may be the less."""
    neutral = units.number("tap_nom", 0)
    first, last = units.number("tap_min", neutral), units.number("tap_max", neutral)
    position = np.clip(units.number("tap_pos", neutral), np.minimum(first, last), np.maximum(first, last))
    return position, neutral, first, last


def _at_tap(units: Records, column: str) -> Numbers:
    """A figure that may change evenly from the neutral to each end, at the tap's position."""
    (position, neutral, *ends), value = _positions(units), units.number(column, least=0)
    found = value.copy()
    for end, name in zip(ends, ("min", "max"), strict=True):
        share = np.divide(position - neutral, end - neutral, out=np.zeros(len(units)), where=end != neutral)
        found += np.maximum(share, 0) * (units.number(f"{column}_{name}", value) - value)
    return found


def _common(units: Records, sides: Mapping[str, str], regulators: Records, kv: Mapping[str, float]) -> dict[str, Any]:
    """`sides` has the column of each winding's node, by the winding's name here."""
    position, neutral, first, last = _positions(units)
    volts = np.array([units.positive(f"u{number + 1}") for number in range(len(sides))])
    side = units.choice("tap_side", {str(number): number for number in range(len(sides))}, "0").astype(int)
    node_kv = np.array([units.look_up(column, kv) for column in sides.values()])
    set_point_pu, rows = np.full(len(units), np.nan), {own: row for row, own in enumerate(units.ids)}
    own = regulators.where(np.isin(regulators.text("regulated_object"), units.ids))
    held = own.choice("control_side", {str(number): number for number in range(len(sides))}).astype(int)
    row = np.array([rows[unit] for unit in own.text("regulated_object")], int)
    followed = node_kv[held, row] == (node_kv[1, row] if len(sides) == 3 else node_kv[:, row].min(axis=0))
    set_point_pu[row[followed]] = (own.positive("u_set") / 1000 / node_kv[held, row])[followed]
    own.warn(~followed, "it does not hold the winding next below the highest, so its tap is taken as stored")
    compensated = np.hypot(*(own.number(f"line_drop_compensation_{part}", 0) for part in "rx")) > 0
    own.warn(compensated, "its line drop compensation is left out")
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
        "on_load": ~np.isnan(set_point_pu),
        "set_point_pu": set_point_pu,
    }


def add_transformers(
    found: Gathered, parts: Mapping[str, Records], regulators: Records, kv: Mapping[str, float]
) -> None:
    two, three = parts["transformer"], parts["three_winding_transformer"]
    va = two.positive("sn")
    rows = two.rows(
        rating_mva=va / 1e6,
        vk_percent=100 * _at_tap(two, "uk"),
        vkr_percent=100 * _at_tap(two, "pk") / va,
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
    found["three_windings"].append(three.rows(**columns))
