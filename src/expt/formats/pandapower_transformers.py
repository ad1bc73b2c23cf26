"""pandapower's transformers, with their taps and the controllers that move them."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from expt.formats.gathered import Gathered
from expt.formats.records import Numbers, Records, as_text

SIDES = {"": "", "hv": "hv", "mv": "mv", "lv": "lv"}
CHANGERS = {"": "", "Ratio": "ratio", "Symmetrical": "ratio", "Ideal": "ideal", "Tabular": ""}


def _plain(value: Any) -> Any:
    """Without the wrapping in which pandapower stores objects and NumPy's values."""
    if isinstance(value, str):
        with suppress(ValueError, RecursionError):
            return _plain(json.loads(value))
    if isinstance(value, dict) and "_object" in value:
        return _plain(value["_object"])
    return value


def _set_points(controllers: Records) -> dict[tuple[str, str], float]:
    """The voltage that each controlled transformer holds, by its table and index."""
    found: dict[tuple[str, str], float] = {}
    unread = np.ones(len(controllers), bool)
    for row, cell in enumerate(controllers.frame.get("object", controllers.frame.get("controller", []))):
        with suppress(KeyError, TypeError, ValueError, AttributeError):
            own = {key: _plain(value) for key, value in getattr(cell, "__dict__", _plain(cell)).items()}
            held = [own["vm_lower_pu"], own["vm_upper_pu"]] if "vm_lower_pu" in own else [own["vm_set_pu"]]
            indices = np.ravel(own["tid"] if "tid" in own else own["element_index"])
            table = own.get("element") or own.get("trafotable") or "trafo"
            if table in ("trafo", "trafo3w") and own["side"] != "hv":
                voltages = np.broadcast_to(np.mean(np.array(held, float), axis=0), len(indices))
                found |= {(table, as_text(index)): pu for index, pu in zip(indices, voltages, strict=True)}
                unread[row] = False
    controllers.warn(unread, "only tap controllers of a low side are followed; what this one sets is taken as stored")
    return found


def _changers(units: Records, tap: str) -> np.ndarray:
    if f"{tap}_changer_type" in units and f"{tap}_phase_shifter" not in units:
        return units.choice(f"{tap}_changer_type", CHANGERS)
    return np.where(units.flag(f"{tap}_phase_shifter"), "ideal", "ratio")


def _steps(units: Records, tap: str) -> Numbers:
    return np.nan_to_num(units.number(f"{tap}_pos", np.nan) - units.number(f"{tap}_neutral", np.nan))


def _ideal_shift_degree(units: Records, tap: str) -> Numbers:
    """Of the taps that turn the angle and leave the ratio."""
    steps, degree = _steps(units, tap), units.number(f"{tap}_step_degree", 0)
    chord = np.clip(steps * units.number(f"{tap}_step_percent", 0) / 200, -1, 1)
    way = units.choice(f"{tap}_side", {"": 0, "hv": 1, "mv": -1, "lv": -1}).astype(float)
    return (_changers(units, tap) == "ideal") * way * np.where(degree, steps * degree, 2 * np.degrees(np.arcsin(chord)))


def _common(units: Records, set_points: Mapping[tuple[str, str], float]) -> dict[str, Any]:
    tabled = units.flag("tap_dependency_table") | units.flag("tap_dependent_impedance")
    units.fault(tabled, "a table of taps is not modelled; give plain values, and set tap_dependency_table to False")
    changer, neutral = _changers(units, "tap"), units.number("tap_neutral", np.nan)
    step_percent = units.number("tap_step_percent", 0)
    tapped = (changer != "ideal") & ~np.isnan(neutral) & (step_percent != 0)
    side = np.where(tapped, units.choice("tap_side", SIDES), "")
    controlled = np.array([set_points.get((units.kind, each), np.nan) for each in units.ids], float)
    return {
        "in_service": units.flag("in_service", True),
        "iron_kw": units.number("pfe_kw", 0),
        "i0_percent": units.number("i0_percent", 0),
        "max_loading_percent": units.limit("max_loading_percent"),
        "tap_side": side,
        "tap_position": units.number("tap_pos", neutral),
        "tap_neutral": neutral,
        "tap_min": units.number("tap_min", np.nan),
        "tap_max": units.number("tap_max", np.nan),
        "tap_step_percent": step_percent,
        "tap_step_degree": units.number("tap_step_degree", 0),
        "tap_ignored": (side != "") & (changer == ""),
        "on_load": (side != "") & (units.flag("autoTap") | units.flag("oltc") | ~np.isnan(controlled)),
        "set_point_pu": np.where(np.isnan(controlled), units.limit("autoTapSetp"), controlled),
    }


def _two_windings(units: Records, angles: bool) -> dict[str, Any]:
    leakage = [units.number(f"leakage_{part}_ratio_hv", 0.5) != 0.5 for part in ("resistance", "reactance")]
    units.warn(
        leakage[0] | leakage[1], "the impedance is split evenly between the windings, whatever its leakage ratios"
    )
    step = units.number("tap2_step_percent", 0) / 100 * np.exp(1j * np.radians(units.number("tap2_step_degree", 0)))
    second, side = 1 + _steps(units, "tap2") * step * (_changers(units, "tap2") == "ratio"), units.text("tap2_side")
    units.warn((second != 1) & (side != ""), "the second tap is fixed, as part of its winding's rated voltage")
    turned = {end: np.where(side == end, second, 1) for end in ("hv", "lv")}
    shift = units.number("shift_degree", 0) * angles + np.angle(turned["hv"], True) - np.angle(turned["lv"], True)
    return {
        **{f"{end}_bus": units.refers(f"{end}_bus") for end in turned},
        **{f"{end}_kv": units.positive(f"vn_{end}_kv") * np.abs(turned[end]) for end in turned},
        "rating_mva": units.positive("sn_mva"),
        "vk_percent": units.number("vk_percent", least=0),
        "vkr_percent": units.number("vkr_percent", least=0),
        "units": units.positive("parallel", 1),
        "derating": units.positive("df", 1),
        "shift_degree": shift + _ideal_shift_degree(units, "tap") + _ideal_shift_degree(units, "tap2"),
    }


def _three_windings(units: Records, angles: bool) -> dict[str, Any]:
    units.warn(_ideal_shift_degree(units, "tap") != 0, "the angle of an ideal tap is left out")
    units.warn(
        units.text("loss_side", "hv") != "hv", "the iron losses are put on the high side, whatever its loss_side"
    )
    found: dict[str, Any] = {"tap_at_star": units.flag("tap_at_star_point")}
    for side, pair in {"hv": "hv_mv", "mv": "mv_lv", "lv": "hv_lv"}.items():
        found |= {
            f"{side}_bus": units.refers(f"{side}_bus"),
            f"{side}_mva": units.positive(f"sn_{side}_mva"),
            f"{side}_kv": units.positive(f"vn_{side}_kv"),
            **{f"{part}_{pair}_percent": units.number(f"{part}_{side}_percent", least=0) for part in ("vk", "vkr")},
        }
    return found | {f"{side}_shift_degree": units.number(f"shift_{side}_degree", 0) * angles for side in ("mv", "lv")}


def add_transformers(found: Gathered, tables: Mapping[str, Records], controllers: Records, angles: bool) -> None:
    set_points = _set_points(controllers)
    for name, kind, own in (("transformers", "trafo", _two_windings), ("three_windings", "trafo3w", _three_windings)):
        units = tables[kind]
        found[name].append(units.rows(f"{kind} ", **own(units, angles), **_common(units, set_points)))
