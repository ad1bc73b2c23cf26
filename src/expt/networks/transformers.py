"""Transformers as pi sections: two windings as a T, and three as a star of those."""

import json
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Complex, Float

from expt.networks.elements import COLUMNS, table
from expt.networks.grid import Branches, Grid, Tap

SIDES = ("hv", "mv", "lv")
PAIRS = (("hv", "mv"), ("mv", "lv"), ("hv", "lv"))
UNRATED_MVA = 9999.0  # a nameplate needs a rating


class Section(NamedTuple):
    impedance_pu: Complex[np.ndarray, " units"]
    shunt_pu: Complex[np.ndarray, " units"]  # at each end
    ratio: Float[np.ndarray, " units"]
    max_current_a: Float[np.ndarray, " units"]  # on the low side
    high_rating: Float[np.ndarray, " units"]  # that of the high side in per unit, over that of the low


def section(units: pd.DataFrame, hv_bus_kv: np.ndarray, lv_bus_kv: np.ndarray) -> Section:
    """The pi that equals each transformer's T, with its tap neutral. A negative vk is a negative reactance."""
    mva = units["rating_mva"].to_numpy()
    count = units["units"].to_numpy()
    whole = units["vk_percent"].to_numpy()
    resistive = units["vkr_percent"].to_numpy()
    hv_kv = (units["hv_kv"] * units["hv_turns"]).to_numpy()
    lv_kv = (units["lv_kv"] * units["lv_turns"]).to_numpy()
    iron_mw = units["iron_kw"].to_numpy() / 1000
    idle_mva = units["i0_percent"].to_numpy() / 100 * mva
    turns2 = (lv_kv / lv_bus_kv) ** 2
    z = (resistive + 1j * np.sign(whole) * np.sqrt(np.maximum(whole**2 - resistive**2, 0))) / 100 / mva * turns2 / count
    y = (iron_mw - 1j * np.sqrt(np.maximum(idle_mva**2 - iron_mw**2, 0))) / turns2 * count
    rating_a = 1000 * mva * count * (units["derating"] / (np.sqrt(3) * units["lv_kv"])).to_numpy()
    ratio = (hv_kv / hv_bus_kv) / (lv_kv / lv_bus_kv)
    high_rating = (units["hv_turns"] / units["lv_turns"]).to_numpy() / ratio
    return Section(z + z * z * y / 4, y / (2 + z * y / 2), ratio, rating_a, high_rating)


def star_bus(own: str) -> str:
    return f"{own} star"


def windings(three: pd.DataFrame) -> pd.DataFrame:
    """A two-winding transformer for each winding, meeting at a star bus. The core is with the high winding.

    Beside the columns of "transformers", they have `tap_inverse`.
    """
    rows = []
    for unit in three.to_dict("records"):
        between = {}  # in percent on 1 MVA
        for one, other in PAIRS:
            whole = unit[f"vk_{one}_{other}_percent"]
            resistive = unit[f"vkr_{one}_{other}_percent"]
            smaller_mva = min(unit[f"{one}_mva"], unit[f"{other}_mva"])
            between[one, other] = complex(resistive, max(whole**2 - resistive**2, 0) ** 0.5) / smaller_mva
        for side in SIDES:
            percent = unit[f"{side}_mva"] / 2 * sum(z if side in pair else -z for pair, z in between.items())
            is_high = side == "hv"
            star = star_bus(unit["id"])
            tap_side = "hv" if is_high != unit["tap_at_star"] else "lv"
            rows.append(
                {key: value for key, value in unit.items() if key in COLUMNS["transformers"]}
                | {
                    "id": f"{unit['id']} {side}",
                    "hv_bus": unit["hv_bus"] if is_high else star,
                    "lv_bus": star if is_high else unit[f"{side}_bus"],
                    "rating_mva": unit[f"{side}_mva"],
                    "lv_kv": unit[f"{side}_kv"],
                    "vk_percent": np.copysign(abs(percent), percent.imag),
                    "vkr_percent": percent.real,
                    "iron_kw": unit["iron_kw"] * is_high,
                    "i0_percent": unit["i0_percent"] * is_high,
                    "shift_degree": 0.0 if is_high else unit[f"{side}_shift_degree"],
                    "regulated_bus": unit["regulated_bus"] or unit["mv_bus" if is_high else f"{side}_bus"],
                    "tap_side": tap_side if unit["tap_side"] == side else "",
                }
            )
    return table("transformers", rows).assign(tap_inverse=np.repeat(three["tap_at_star"].to_numpy(), 3))


def t_over_pi(lines: Branches) -> Complex[np.ndarray, " lines"]:
    """The series impedance of each transformer's T, over that of its pi."""
    return 1 / (1 + np.nan_to_num(lines.impedance_pu) * lines.shunt_pu[:, 0] / 2)


def nameplates(grid: Grid, number: np.ndarray | int = 1) -> pd.DataFrame:
    """The reverse of `section`: each branch of a grid with its taps neutral, as `number` transformers in parallel."""
    lines = grid.lines
    hv_bus_kv, lv_bus_kv = grid.kv[grid.lines.ends].T
    lv_kv = np.where(np.isnan(lines.rated_kv[:, 1]), lv_bus_kv, lines.rated_kv[:, 1])
    mva = np.nan_to_num(np.sqrt(3) * lv_kv * lines.max_current_a / 1000, posinf=UNRATED_MVA)
    hv_turns, lv_turns = lines.fixed_turns.T
    turns2 = (lv_kv * lv_turns / lv_bus_kv) ** 2
    z = lines.impedance_pu * t_over_pi(lines) / turns2
    y = 2 * lines.shunt_pu[:, 0] / t_over_pi(lines) * turns2
    return pd.DataFrame(
        {
            "rating_mva": mva / number,
            "hv_kv": lines.ratio * hv_bus_kv * lv_kv * lv_turns / lv_bus_kv / hv_turns,
            "lv_kv": lv_kv,
            "vk_percent": 100 * mva * np.where(z.imag < 0, -np.abs(z), np.abs(z)),
            "vkr_percent": 100 * mva * z.real.round(15),
            "iron_kw": 1000 * y.real.round(15) / number,
            "i0_percent": 100 * np.abs(y) / mva,
            "shift_degree": lines.shift_degree,
        }
    )


def before_derating(plates: pd.DataFrame, derating: Float[np.ndarray, " lines"]) -> pd.DataFrame:
    """The same transformers on their makers' ratings, on which the correction of fault levels rests."""
    on_rating = {name: plates[name] / derating for name in ("rating_mva", "vk_percent", "vkr_percent")}
    return plates.assign(**on_rating, i0_percent=plates["i0_percent"] * derating)


def tap_columns(tap: Tap) -> dict[str, Any]:
    """A tap as the table of transformers has it. One at a star point is given as the plain one with its ratio."""
    step = tap.step
    if tap.inverse:
        step = (tap.turns(tap.applied) - 1) / (tap.applied - tap.neutral) if tap.applied != tap.neutral else -step
    sign = -1 if step.real < 0 else 1
    return {
        "tap_side": "lv" if tap.end else "hv",
        "tap_neutral": tap.neutral,
        "tap_min": tap.lowest,
        "tap_max": tap.highest,
        "tap_step_percent": 100 * sign * abs(step),
        "tap_step_degree": float(np.angle(sign * step, deg=True)) + 0.0,
    }


def positions_by_case(text: str) -> tuple[tuple[str, float], ...] | None:
    """What a cell of `tap_by_case` says, or None if it is not a JSON object of numbers."""
    try:
        pairs = tuple((name, float(position)) for name, position in json.loads(text or "{}").items())
    except (ValueError, TypeError, AttributeError):
        return None
    return pairs if all(np.isfinite(position) for _, position in pairs) else None


def tap_by_case(tap: Tap) -> str:
    """The reverse of `positions_by_case`."""
    return json.dumps(dict(tap.positions_by_case), ensure_ascii=False) if tap.positions_by_case else ""
