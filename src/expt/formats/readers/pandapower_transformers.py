"""pandapower's transformers, with their taps and the controllers that move them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from expt.formats.gathered import Gathered, failure_terms
from expt.formats.readers.pandapower_controllers import Control, Unit, controls
from expt.formats.records import Flags, Numbers, Records

SIDES = {"": "", "hv": "hv", "mv": "mv", "lv": "lv"}
CHANGERS = {"": "", "Ratio": "ratio", "Symmetrical": "ratio", "Ideal": "ideal", "Tabular": ""}
NO_CONTROL = Control("", np.nan, np.nan)


def _changers(units: Records, tap: str) -> np.ndarray:
    """The kind of each tap changer: "ratio", "ideal", or none that pandapower applies."""
    units.text(f"{tap}_changer_type")  # the older flag wins where a file has both
    if f"{tap}_changer_type" in units and f"{tap}_phase_shifter" not in units:
        return units.choice(f"{tap}_changer_type", CHANGERS)
    return np.where(units.flag(f"{tap}_phase_shifter"), "ideal", "ratio")


def _steps(units: Records, tap: str) -> Numbers:
    return np.nan_to_num(units.number(f"{tap}_pos", np.nan) - units.number(f"{tap}_neutral", np.nan))


def _ideal_shift_degree(units: Records, tap: str) -> Numbers:
    """The shift of the taps that turn the angle and leave the ratio."""
    steps = _steps(units, tap)
    degree = units.number(f"{tap}_step_degree", 0)
    chord = np.clip(steps * units.number(f"{tap}_step_percent", 0) / 200, -1, 1)
    way = units.choice(f"{tap}_side", {"": 0, "hv": 1, "mv": -1, "lv": -1}).astype(float)
    return (_changers(units, tap) == "ideal") * way * np.where(degree, steps * degree, 2 * np.degrees(np.arcsin(chord)))


def _warn_of_blanks(units: Records, tap: str) -> None:
    """Warn of a tap that lacks its neutral, its side or its step: pandapower ignores it, and says nothing."""
    has_step = (units.number(f"{tap}_step_percent", 0) != 0) | (units.number(f"{tap}_step_degree", 0) != 0)
    neutral = units.number(f"{tap}_neutral", np.nan)
    is_used = units.number(f"{tap}_pos", np.nan_to_num(neutral)) != np.nan_to_num(neutral)
    is_meant = has_step | is_used | (units.number(f"{tap}_min", np.nan) < units.number(f"{tap}_max", np.nan))
    blanks = {"neutral": np.isnan(neutral), "side": units.text(f"{tap}_side") == "", "step_percent": ~has_step}
    for field, is_blank in blanks.items():
        ignored = f"{tap}_{field} is empty, so its tap is ignored, as in pandapower, and no plan can use it; fill it in"
        units.warn(is_meant & is_blank & units.flag("in_service", True), ignored)


def _regulation(units: Records, side: np.ndarray, controllers: Mapping[Unit, Control]) -> dict[str, Any]:
    """The columns of an on-load tap. `side` is that of each tap."""
    own = [controllers.get((units.kind, each), NO_CONTROL) for each in units.ids]
    set_point_pu = np.array([each.set_point_pu for each in own], float)
    has_controller = ~np.isnan(set_point_pu)
    stated = np.where(units.flag("autoTap"), [text.lower() for text in units.text("autoTapSide")], "")
    held = np.where(has_controller, [each.side for each in own], stated)
    is_asked: Flags = units.flag("autoTap") | units.flag("oltc") | has_controller
    is_asked &= units.flag("in_service", True)
    units.warn(is_asked & (held == "hv"), "a tap that holds the high side's voltage is taken as stored")
    # Of three windings, the tap of a lower one can hold only its own bus.
    is_elsewhere = (
        (units.kind == "trafo3w") & np.isin(side, ["mv", "lv"]) & np.isin(held, ["mv", "lv"]) & (held != side)
    )
    units.warn(is_asked & is_elsewhere, "a tap that holds the bus of another low winding is taken as stored")
    units.warn(has_controller & (side == ""), "it has a controller, and no tap that changes its ratio")
    return {
        "on_load": (side != "") & is_asked & (held != "hv") & ~is_elsewhere,
        "set_point_pu": np.where(has_controller, set_point_pu, units.limit("autoTapSetp")),
        "deadband_pu": np.array([each.deadband_pu for each in own], float),
        "tap_by_case": units.text("tap_by_case"),
        "regulated_bus": np.where(held == "lv", units.text("lv_bus"), ""),
    }


def _common(units: Records, controllers: Mapping[Unit, Control]) -> dict[str, Any]:
    """The columns that transformers of two and of three windings share."""
    tabled = units.flag("tap_dependency_table") | units.flag("tap_dependent_impedance")
    units.error(tabled, "a table of taps is not modelled", "give plain values, and set tap_dependency_table to False")
    _warn_of_blanks(units, "tap")
    changer = _changers(units, "tap")
    neutral = units.number("tap_neutral", np.nan)
    step_percent = units.number("tap_step_percent", 0)
    tapped = (changer != "ideal") & ~np.isnan(neutral) & (step_percent != 0)
    side = np.where(tapped, units.choice("tap_side", SIDES), "")
    return {
        "in_service": units.flag("in_service", True),
        "iron_kw": units.number("pfe_kw", 0),
        "i0_percent": units.number("i0_percent", 0),
        "max_loading_percent": units.limit("max_loading_percent"),
        "allowed": units.flag("allowed", True),
        "tap_side": side,
        "tap_position": units.number("tap_pos", neutral),
        "tap_neutral": neutral,
        "tap_min": units.number("tap_min", np.nan),
        "tap_max": units.number("tap_max", np.nan),
        "tap_step_percent": step_percent,
        "tap_step_degree": units.number("tap_step_degree", 0),
        "tap_ignored": (side != "") & (changer == ""),
        **_regulation(units, side, controllers),
    }


def _two_windings(units: Records, angles: bool) -> dict[str, Any]:
    _warn_of_blanks(units, "tap2")
    step = units.number("tap2_step_percent", 0) / 100 * np.exp(1j * np.radians(units.number("tap2_step_degree", 0)))
    second = 1 + _steps(units, "tap2") * step * (_changers(units, "tap2") == "ratio")
    side = units.text("tap2_side")
    units.warn((second != 1) & (side != ""), "the second tap stays where it is")
    turned = {end: np.where(side == end, second, 1) for end in ("hv", "lv")}
    shift = units.number("shift_degree", 0) * angles + np.angle(turned["hv"], True) - np.angle(turned["lv"], True)
    return {
        **{f"{end}_bus": units.refers(f"{end}_bus") for end in turned},
        **{f"{end}_kv": units.positive(f"vn_{end}_kv") for end in turned},
        **{f"{end}_turns": np.abs(turned[end]) for end in turned},
        "rating_mva": units.positive("sn_mva"),
        "vk_percent": units.number("vk_percent", least=0),
        "vkr_percent": units.number("vkr_percent", least=0),
        "units": units.positive("parallel", 1),
        "derating": units.positive("df", 1),
        "shift_degree": shift + _ideal_shift_degree(units, "tap") + _ideal_shift_degree(units, "tap2"),
        **failure_terms(units),
    }


def _three_windings(units: Records, angles: bool) -> dict[str, Any]:
    units.warn(_ideal_shift_degree(units, "tap") != 0, "the angle of an ideal tap is left out")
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
    by_unit = controls(controllers)
    for name, kind, own in (("transformers", "trafo", _two_windings), ("three_windings", "trafo3w", _three_windings)):
        units = tables[kind]
        found[name].append(units.rows(f"{kind} ", **own(units, angles), **_common(units, by_unit)))
