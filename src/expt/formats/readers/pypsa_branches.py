"""Lines and transformers in PyPSA's columns, which ding0 uses too."""

import re
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from expt.formats.gathered import high_side_first
from expt.formats.interface import Input
from expt.formats.records import Flags, Records, header_words

DING0_BUSES = {"v_nom", "mv_grid_id", "lv_grid_id"}


def is_ding0(given: Input) -> bool:
    return "bus1" in header_words(given, "transformers_hvmv.csv") or header_words(given, "buses.csv") >= DING0_BUSES


def _typed(branches: Records, catalogue: Records | None) -> tuple[Flags, Records]:
    """Which branches take their figures from a type in the folder, and those types."""
    if catalogue is None:
        none = np.zeros(len(branches), bool)
        return none, branches.where(none)
    typed = np.isin(branches.text("type"), catalogue.ids)
    unknown = (branches.text("type") != "") & ~typed
    stored = branches.number("x", 0) != 0
    branches.warn(unknown & stored, "its type is not in the folder, so the r and x stored beside it are used")
    if (lost := unknown & ~stored).any():
        first = lost & (lost.cumsum() == 1)
        branches.error(first, "its type is not in the folder", "export it again with export_standard_types=True")
        branches.reading.raise_errors()
    return typed, branches.where(typed).types("type", catalogue)


def line_rows(lines: Records, kv: Mapping[str, float], catalogue: Records | None = None) -> pd.DataFrame:
    blank = None if catalogue is None else 0
    rows = lines.rows(
        from_bus=lines.refers("bus0"),
        to_bus=lines.refers("bus1"),
        in_service=lines.flag("active", True),
        length_km=lines.limit("length"),
        r_ohm=lines.number("r", blank, 0),
        x_ohm=lines.number("x", blank),
        g_us=1e6 * lines.number("g", 0),
        b_us=1e6 * lines.number("b", 0),
        max_current_a=1000 * lines.limit("s_nom", np.inf) / np.sqrt(3) / lines.look_up("bus0", kv),
        max_loading_percent=100 * lines.limit("s_max_pu"),
    )
    typed, types = _typed(lines, catalogue)
    km = lines.where(typed).number("length", least=0)
    count = lines.where(typed).positive("num_parallel", 1)
    rows.loc[typed, "r_ohm"] = types.number("r_per_length", least=0) * km / count
    rows.loc[typed, "x_ohm"] = types.number("x_per_length") * km / count
    rows.loc[typed, "b_us"] = 2e-3 * np.pi * types.positive("f_nom", 50) * types.number("c_per_length", 0) * km * count
    own_a = rows["max_current_a"].to_numpy()[typed]
    rows.loc[typed, "max_current_a"] = np.where(np.isinf(own_a), 1000 * types.limit("i_nom", np.inf) * count, own_a)
    if len(lines) and not (rows["r_ohm"].any() or lines.reading.errors):
        lines.reading.warnings.append(f"no line in {lines.kind} has a resistance r, so they lose nothing")
    return rows


def routes_of(lines: Records) -> dict[str, np.ndarray]:
    """The vertices in a column `geometry` of well-known text."""
    found = {}
    for own, text in zip(lines.ids, lines.text("geometry"), strict=True):
        if shape := re.fullmatch(r"LINESTRING\s*\((.*)\)", text):
            with suppress(ValueError, IndexError):
                found[own] = np.array([vertex.split() for vertex in shape[1].split(",")], float)[:, :2]
    return found


def transformer_rows(
    units: Records, kv: Mapping[str, float], catalogue: Records | None = None, prefix: str = ""
) -> pd.DataFrame:
    """The rows of transformers. Their rated voltages are those of their buses, whatever their type says."""
    typed, types = _typed(units, catalogue)
    plain = units.where(~typed)
    chosen = units.where(typed)
    sides = {"0": "hv", "1": "lv", "0.0": "hv", "1.0": "lv"}
    mva = plain.positive("s_nom")
    r = plain.number("r", 0, 0)
    g = plain.number("g", 0, 0)
    b = plain.number("b", 0)
    plain.warn(b > 0, "b is above 0, and is read as a magnetising current all the same")
    rows = [
        plain.rows(
            prefix,
            rating_mva=mva,
            vk_percent=100 * np.hypot(r, plain.number("x", 0, 0)),
            vkr_percent=100 * r,
            iron_kw=1000 * g * mva,
            i0_percent=100 * np.hypot(g, b),
            shift_degree=plain.number("phase_shift", 0),
            tap_side=plain.choice("tap_side", sides, "0"),
            tap_position=1.0,
            tap_step_percent=100 * (plain.limit("tap_ratio", 1) - 1),
        ).set_axis(np.flatnonzero(~typed)),
        chosen.rows(
            prefix,
            rating_mva=types.positive("s_nom"),
            units=chosen.positive("num_parallel", 1),
            vk_percent=types.number("vsc", least=0),
            vkr_percent=types.number("vscr", least=0),
            iron_kw=types.number("pfe", 0),
            i0_percent=types.number("i0", 0),
            shift_degree=types.number("phase_shift", 0),
            tap_side=types.choice("tap_side", sides, "0"),
            tap_position=chosen.number("tap_position", 0),
            tap_step_percent=types.number("tap_step", 0),
            **{name: types.number(name, 0) for name in ("tap_neutral", "tap_min", "tap_max")},
        ).set_axis(np.flatnonzero(typed)),
    ]
    joined = pd.concat([part for part in rows if len(part)] or rows[:1]).sort_index()
    ends = {"hv_bus": units.refers("bus0"), "lv_bus": units.refers("bus1")}
    voltages = {"hv_kv": units.look_up("bus0", kv), "lv_kv": units.look_up("bus1", kv)}
    limits = {"in_service": units.flag("active", True), "max_loading_percent": 100 * units.limit("s_max_pu")}
    return high_side_first(joined.assign(**ends, **voltages, **limits))
