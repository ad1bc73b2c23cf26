"""Lines, transformers and conductors from their tables."""

from math import tau

import numpy as np
import pandas as pd

from expt.errors import Message, listed
from expt.formats.tables.grid_vocabulary import AT_TAP_ENDS, ROUTES, TIES, TRANSFORMERS
from expt.formats.tables.powers import base_mva
from expt.formats.tables.reliability import bare_branches, failure_columns
from expt.formats.tables.table import Table
from expt.networks.grid import Conductor

HERTZ = 50  # at which a capacitance is read; a table at 60 Hz gives b_us
NO_LINE = complex(np.nan, np.nan)


def conductors(table: Table | None) -> list[Conductor]:
    if not table:
        return []
    ohm_per_km = table.numbers("r", "not negative") + 1j * table.numbers("x", "not negative")
    priced = table.resembles("cost")
    rated = table.resembles("max_current")
    if not priced:
        table.reading.warnings.append(f"{table.place} has no cost_usd_per_km, so its conductors cost nothing")
    usd = table.numbers("cost", "not negative", None if priced else 0.0)
    amperes = table.numbers("max_current", "positive", None if rated else np.inf)
    return [Conductor(*row) for row in zip(table.ids(), amperes, ohm_per_km, usd, strict=True)]


def reconductoring(table: Table, catalogue: list[Conductor]) -> dict[tuple[int, int], float]:
    names = [each.name for each in catalogue]
    old, new = (
        table.references(key, names, 'the table of "conductors"').tolist() for key in ("from_conductor", "to_conductor")
    )
    prices: dict[tuple[int, int], float] = {}
    for row, usd in enumerate(table.numbers("cost", "not negative")):
        if (pair := (old[row], new[row])) in prices and min(pair) >= 0:
            table.error(row, "this change of conductor has a price already", "keep one row")
        prices[pair] = usd
    return prices


def _by_length(table: Table, key: str) -> bool:
    return table.has(key) and "_per_" in table.unit(key)


def _whole(table: Table, key: str, values: np.ndarray, length_km: np.ndarray, kv: np.ndarray) -> np.ndarray:
    """Ohms, µS or nF of the whole line."""
    if table.has(key) and table.unit(key) == "pu":
        base_ohm = kv**2 / base_mva(table, key)
        return values * (base_ohm if key in "rx" else 1e6 / base_ohm)
    return values * length_km if _by_length(table, key) else values


def _from_conductor(table: Table, own: np.ndarray, expected: np.ndarray, conductor: np.ndarray) -> np.ndarray:
    """A line's own ohms, else its conductor's; nan for a route with neither. `own` has a column each for R and X."""
    given = np.isfinite(own)
    ohm = own[:, 0] + 1j * own[:, 1]
    for row in np.flatnonzero(given[:, 0] != given[:, 1]):
        table.error(row, "it has one of resistance and reactance", "give both, or neither")
    for row in np.flatnonzero(given.all(axis=1) & (np.abs(ohm - expected) > 0.02 * np.abs(expected))):
        table.error(row, "its resistance and reactance are not those of its conductor", "give the one or the other")
    return np.where(given.all(axis=1) & (conductor < 0), ohm, expected)


def _is_built(table: Table) -> np.ndarray:
    if table.schema is TRANSFORMERS:
        return np.ones(len(table), bool)
    return table.flags("existing", table.schema is not ROUTES)


def is_closed(table: Table) -> np.ndarray:
    return table.flags("closed", table.schema is not TIES) & ~table.flags("open", False) & _is_built(table)


def _rows_named(table: Table, rows: np.ndarray) -> str:
    return f"{table.place}, {listed(table.row_name(row) for row in np.flatnonzero(rows))}"


def _check_blank_ohms(table: Table, is_built: np.ndarray) -> None:
    """A row with a length and no impedance is a new route, unless it says that a line is there."""
    is_there = table.flags("closed", False) | table.flags("existing", False) | ~table.is_blank("conductor")
    is_route = table.is_blank("r", "x") & ~table.is_blank("length") & ~is_there & is_built
    for key, wanted in (("r", "a number of 0 or more"), ("x", "a number")):
        for row in np.flatnonzero(table.is_blank(key) & is_built & ~is_route):
            table.refuse_cell(key, row, f"give {wanted}")
    if is_route.any():
        what = "a length and no impedance, so it is a route that a plan may build, and has no line today"
        table.reading.warnings.append(f"{_rows_named(table, is_route)}: {what}")


def _report_candidates(table: Table, is_built: np.ndarray) -> None:
    has_length = ~table.is_blank("length")
    if (rows := ~is_built & has_length).any():
        table.reading.notes.append(f"{_rows_named(table, rows)}: not built, so a route that a plan may build")
    if (rows := ~is_built & ~has_length).any():
        what = "not built, and left out; with a length, it would be a route that a plan may build"
        table.reading.warnings.append(f"{_rows_named(table, rows)}: {what}")


def _impedances(
    table: Table, length_km: np.ndarray, kv: np.ndarray, catalogue: list[Conductor]
) -> tuple[np.ndarray, np.ndarray]:
    """Each line's ohms, with nan where no line is built, and the place of its conductor in the catalogue."""
    is_built = _is_built(table)
    r = _whole(table, "r", table.numbers("r", "not negative", np.nan), length_km, kv)
    x = _whole(table, "x", table.numbers("x", "any", np.nan), length_km, kv)
    ohm = r + 1j * x
    conductor = np.full(len(table), -1)
    if catalogue:
        names = [each.name for each in catalogue]
        conductor = table.references("conductor", names, 'the table of "conductors"', optional=True)
        per_km = np.array([each.ohm_per_km for each in catalogue] + [NO_LINE])
        ohm = _from_conductor(table, np.column_stack([r, x]), per_km[conductor] * length_km, conductor)
        if table.resembles("r") and not any(_by_length(table, key) for key in "rxbgc"):
            for row in np.flatnonzero(np.isnan(ohm) & np.isnan(length_km) & is_built):
                table.error(row, "it has no length and no impedance", "give one of them")
        if is_built.any() and not (table.has("conductor") or table.resembles("r")):
            hint = f"if some exist, name their column with {table.naming('conductor')}"
            table.reading.warnings.append(f"every line is read as a route still to be built; {hint}")
    elif table.has("r") and table.has("x"):
        _check_blank_ohms(table, is_built)
    _report_candidates(table, is_built)
    return np.where(is_built, ohm, NO_LINE), np.where(is_built, conductor, -1)


def _amperes(table: Table, kv: np.ndarray, of_conductor: np.ndarray) -> np.ndarray:
    """The least of the ratings. One of 0 is none, as in MATPOWER."""
    mva = table.numbers("rating", "not negative", 0.0)
    own = np.array([table.numbers("max_current", "not negative", 0.0), mva * 1000 / (np.sqrt(3) * kv)])
    return np.minimum(of_conductor, np.where(own > 0, own, np.inf).min(axis=0))


def lines(table: Table, ends: list[list[str]], kv: np.ndarray, catalogue: list[Conductor]) -> pd.DataFrame:
    has_ohms = table.resembles("r")
    needs_ohms = table.schema is not ROUTES and (has_ohms or not catalogue)
    if needs_ohms and not has_ohms and table.has("conductor"):
        hint = 'add a table "conductors" with r_ohm_per_km and x_ohm_per_km, or give each line r_ohm and x_ohm'
        table.reading.errors.append(Message("its lines have a conductor and no impedance", hint, table.place))
        return pd.DataFrame()
    if needs_ohms:
        table.require("r")
        table.require("x")
    by_length = any(_by_length(table, key) for key in "rxbgc") or not needs_ohms
    length_km = table.numbers("length", "not negative", None if by_length else np.nan)
    ohm, conductor = _impedances(table, length_km, kv, catalogue)
    g_us, b_us, c_nf = (_whole(table, key, table.numbers(key, "any", 0.0), length_km, kv) for key in "gbc")
    if table.has("c") and not table.has("b"):
        b_us = c_nf * tau * HERTZ / 1000
        table.reading.notes.append(f"{table.place}: capacitance is read at {HERTZ} Hz; at another, give b_us")
    names = [each.name for each in catalogue]
    of_conductor = np.array([each.max_current_a for each in catalogue] + [np.inf])[conductor]
    return pd.DataFrame(
        _named(table)
        | {"from_bus": ends[0], "to_bus": ends[1], "r_ohm": ohm.real, "x_ohm": ohm.imag, "g_us": g_us, "b_us": b_us}
        | {
            "in_service": is_closed(table) & np.isfinite(ohm),
            "switchable": table.flags("switchable", True),
            "length_km": length_km,
            "trench_per_km": table.numbers("trench_per_km", "not negative", np.nan),
            "ratio": table.numbers("turns_ratio", "positive", np.nan),
            "shift_degree": table.numbers("turns_shift", "any", 0.0),
            "conductor": [[*names, ""][each] for each in conductor],
            "max_current_a": _amperes(table, kv, of_conductor),
        }
        | failure_columns(table, length_km)
    )


def without_impedances(table: Table, ends: list[list[str]]) -> pd.DataFrame:
    """The lines, or the transformers as lines, that are built."""
    is_built = _is_built(table)
    if not is_built.all():
        table.reading.notes.append(f"{_rows_named(table, ~is_built)}: not built, and left out")
    return bare_branches(table, ends, is_closed(table))[is_built]


def _named(table: Table) -> dict[str, object]:
    most = table.numbers("max_loading", "positive", np.nan)
    own = {"id": table.ids(), "name": table.own_names(), "place": table.places()}
    return own | {"max_loading_percent": most, "allowed": table.flags("allowed", True)}


def transformers(table: Table, ends: list[list[str]], kv: list[np.ndarray]) -> pd.DataFrame:
    """`kv` are those of the buses, which stand in for a winding that has none."""
    rating_mva = table.numbers("rating", "positive")
    copper_percent = table.numbers("copper", "not negative", 0.0) / rating_mva / 10
    vkr = table.numbers("vkr", "not negative", np.nan)
    if not table.has("vkr") and not table.has("copper"):
        table.reading.warnings.append(f"{table.place} has no vkr_percent or copper_kw, so no loss in the windings")
    rows = _named(table) | {"hv_bus": ends[0], "lv_bus": ends[1], "rating_mva": rating_mva}
    for side, of_bus in zip(("hv", "lv"), kv, strict=True):
        own = table.numbers(side, "positive", np.nan)
        rows[f"{side}_kv"] = np.where(np.isnan(own), of_bus, own)
    rows |= {"vk_percent": table.numbers("vk", "positive"), "vkr_percent": np.where(np.isnan(vkr), copper_percent, vkr)}
    for name in ("iron_kw", "i0_percent", "shift_degree", "tap_step_percent", "set_point_pu", "deadband_pu"):
        rows[name] = table.numbers(name.rpartition("_")[0], "any", np.nan)
    for name in ("units", "derating", "tap_position", "tap_neutral", "tap_step_degree"):
        rows[name] = table.numbers(name, "any", np.nan)
    for name in ("hv_turns", "lv_turns"):
        rows[name] = table.numbers(name, "positive", np.nan)
    for key in AT_TAP_ENDS:
        rows[f"{key}_percent"] = table.numbers(key, "not negative", np.nan)
    rows["regulated_bus"] = table.texts("regulated_bus")
    rows["tap_by_case"] = table.texts("tap_by_case")
    steps = table.numbers("tap_steps", "whole", np.nan)
    neutral = table.numbers("tap_neutral", "any", 0.0)
    for name, end in [("tap_min", neutral - steps), ("tap_max", neutral + steps)]:
        given = table.numbers(name, "any", np.nan)
        rows[name] = np.where(np.isnan(given), end, given)
    stepped = np.nan_to_num(table.numbers("tap_step", "any", np.nan)) != 0
    sides = [
        text.lower() or ("hv" if step else "") for text, step in zip(table.texts("tap_side"), stepped, strict=True)
    ]
    off_neutral = table.numbers("tap_position", "any", 0.0) != table.numbers("tap_neutral", "any", 0.0)
    for row, side in enumerate(sides):
        if side not in ("", "hv", "lv"):
            table.error(row, f'tap_side is "{side}"', "give hv or lv")
        elif off_neutral[row] and not table.has("tap_step"):
            table.error(row, "it has a tap position and no step", "add the column tap_step_percent")
    flags = {name: table.flags(name, False) for name in ("on_load", "tap_ignored")}
    return pd.DataFrame(rows | flags | failure_columns(table) | {"tap_side": sides, "in_service": is_closed(table)})
