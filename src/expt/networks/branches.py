"""Lines, transformers and couplers from their element tables, in per unit and with their switches."""

from dataclasses import fields, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from expt.errors import listed
from expt.networks.devices import PROTECTIVE, UNSTATED
from expt.networks.elements import Elements
from expt.networks.grid import COUPLER, LINE, TRANSFORMER, Branches, Tap
from expt.networks.reading import Reading
from expt.networks.stubs import stubs_pu
from expt.networks.transformers import SIDES, positions_by_case, section


def _branches(rows: pd.DataFrame, kind: str, ends: np.ndarray, impedance_pu: np.ndarray, **known: Any) -> Branches:
    """Plain branches, but for what is `known`."""
    count = len(rows)
    columns: dict[str, Any] = {
        "closed": rows["in_service"],
        "switchable": np.zeros(count, bool),
        "ratio": np.ones(count),
        "shift_degree": np.zeros(count),
        "shunt_pu": np.zeros((count, 2), complex),
        "stub_pu": np.zeros((count, 2), complex),
        "length_km": np.full(count, np.nan),
        "conductor": np.full(count, -1),
        "end_rating": np.ones((count, 2)),
        "rated_kv": np.full((count, 2), np.nan),
        "max_loading_percent": np.full(count, np.nan),
        "fixed_turns": np.ones((count, 2)),
    }
    if "from_device" in rows:
        columns["devices"] = rows[["from_device", "to_device"]].fillna(UNSTATED).to_numpy(object)
    columns |= {each.name: rows[each.name] for each in fields(Branches) if each.name in rows} | known
    arrays = {name: np.asarray(values) for name, values in columns.items()}
    return Branches(list(rows["id"]), list(rows["name"]), np.full(count, kind), ends, impedance_pu, **arrays)


def _complex(rows: pd.DataFrame, real: str, imaginary: str) -> np.ndarray:
    return rows[real].to_numpy() + 1j * rows[imaginary].to_numpy()


def _ends(rows: pd.DataFrame, buses: pd.DataFrame, first: str, second: str) -> np.ndarray:
    ids = pd.Index(buses["id"])
    return np.column_stack([ids.get_indexer(rows[first]), ids.get_indexer(rows[second])])


def _lines(elements: Elements, buses: pd.DataFrame) -> Branches:
    """The rows of "lines". One with a ratio, or between two voltages, is a transformer."""
    rows = elements["lines"]
    kv = buses["kv"].to_numpy()
    ends = _ends(rows, buses, "from_bus", "to_bus")
    catalogue = {conductor.name: number for number, conductor in enumerate(elements.conductors)}
    has_switches = (elements["switches"]["on"] == "lines").any()  # which then say what can be switched
    base_ohm = kv[ends[:, 1]] ** 2
    is_route = rows["r_ohm"].isna() & elements.has_impedances
    lines = _branches(
        rows,
        LINE,
        ends,
        _complex(rows, "r_ohm", "x_ohm") / base_ohm,
        closed=rows["in_service"] & ~is_route,
        switchable=rows["switchable"] & (is_route | (not has_switches)),
        ratio=rows["ratio"].fillna(1.0),
        shunt_pu=np.outer(0.5e-6 * _complex(rows, "g_us", "b_us") * base_ohm, [1, 1]),
        conductor=np.array([catalogue.get(name, -1) for name in rows["conductor"]], int),
    )
    is_line = (lines.ratio == 1) & np.isclose(*kv[ends].T)
    if not elements.has_impedances:
        is_line = lines.construction != TRANSFORMER
    rated_kv = np.where(is_line[:, None], np.nan, kv[ends] * np.column_stack([lines.ratio, np.ones(len(ends))]))
    return replace(lines, kind=np.where(is_line, LINE, TRANSFORMER), rated_kv=rated_kv)


def _transformers(units: pd.DataFrame, buses: pd.DataFrame) -> Branches:
    ends = _ends(units, buses, "hv_bus", "lv_bus")
    pi = section(units, *buses["kv"].to_numpy()[ends].T)
    end_rating = np.column_stack([pi.high_rating, np.ones(len(units))])
    at_star = buses["internal"].to_numpy()[ends]
    end_rating[at_star] = np.inf
    return _branches(
        units,
        TRANSFORMER,
        ends,
        pi.impedance_pu,
        ratio=pi.ratio,
        shunt_pu=np.outer(pi.shunt_pu, [1, 1]),
        max_current_a=pi.max_current_a,
        end_rating=end_rating,
        rated_kv=np.where(at_star.any(axis=1)[:, None], np.nan, units[["hv_kv", "lv_kv"]]),
        fixed_turns=units[["hv_turns", "lv_turns"]],
    )


def _couplers(switches: pd.DataFrame, buses: pd.DataFrame) -> Branches:
    rows = switches[switches["on"] == "buses"]
    ends = _ends(rows, buses, "bus", "element")
    impedance_pu = _complex(rows, "r_ohm", "x_ohm") / buses["kv"].to_numpy()[ends[:, 1]] ** 2
    closed = rows["closed"] & rows["in_service"]
    devices = np.full(ends.shape, UNSTATED, object)
    devices[:, 0] = rows["device"].where(rows["device"].isin(PROTECTIVE), UNSTATED)
    return _branches(rows, COUPLER, ends, impedance_pu, closed=closed, switchable=rows["in_service"], devices=devices)


def all_branches(elements: Elements, units: pd.DataFrame, buses: pd.DataFrame) -> Branches:
    """The lines, then the transformers in `units`, then the couplers, before any switch on them is opened."""
    kinds = [_lines(elements, buses), _transformers(units, buses), _couplers(elements["switches"], buses)]
    joined: dict[str, Any] = {}
    for field in fields(Branches):
        columns = [getattr(each, field.name) for each in kinds]
        joined[field.name] = list(chain(*columns)) if isinstance(columns[0], list) else np.concatenate(columns)
    return Branches(**joined)


def switched(
    lines: Branches, elements: Elements, buses: pd.Index, bus_in_service: np.ndarray, reading: Reading
) -> Branches:
    """The branches with their switches as they stand. To open one that is closed, all its switches are opened."""
    switches = elements["switches"]
    switches = switches[(switches["on"] != "buses") & switches["in_service"]]
    winding = {
        (own, bus): f"{own} {side}"
        for side in SIDES
        for own, bus in zip(elements["three_windings"]["id"], elements["three_windings"][f"{side}_bus"], strict=True)
    }
    line = pd.Index(lines.ids).get_indexer(
        [winding.get(pair, pair[0]) for pair in zip(switches["element"], switches["bus"], strict=True)]
    )
    end = (lines.ends[line, 1] == buses.get_indexer(switches["bus"])).astype(int)
    is_open = ~switches["closed"].to_numpy()
    has_switch = np.zeros(lines.ends.shape, bool)
    opened = ~bus_in_service[lines.ends]
    opened[opened.any(axis=1) & (lines.kind != LINE)] = True
    has_switch[line, end] = True
    opened[line[is_open], end[is_open]] = True
    rating_a = switches["max_current_a"].to_numpy()
    weaker = (rating_a < lines.max_current_a[line]) | (np.isfinite(rating_a) & (lines.kind[line] != LINE))
    if weaker.any():
        reading.warnings.append(
            f"the rating of {listed(switches['place'][weaker], 6)} is not checked, and may be below its branch's; "
            "to have it kept, give the branch that rating"
        )
    # Open at one end only, a branch is still charged from the other.
    cut = np.where(opened.any(axis=1, keepdims=True), opened, has_switch)
    stub_pu = stubs_pu(lines, (lines.closed & cut.any(axis=1))[:, None] & ~cut)
    switchable = lines.switchable | (has_switch.any(axis=1) & lines.closed)
    return replace(lines, closed=lines.closed & ~opened.any(axis=1), switchable=switchable, stub_pu=stub_pu)


def _impedance_by_tap(unit: dict[Any, Any]) -> dict[str, Any]:
    """The fields of a Tap for an impedance that follows it. An end that is not given is as the neutral."""
    found = {}
    for part in ("vk", "vkr"):
        neutral = unit[f"{part}_percent"]
        lowest, highest = (
            unit[f"{part}_{end}_percent"] if abs(unit[f"tap_{end}"] - unit["tap_neutral"]) > 0 else neutral
            for end in ("min", "max")
        )
        found[f"{part}_percent"] = tuple(np.nan_to_num([lowest, neutral, highest], nan=neutral).tolist())
    return found if any(len(set(values)) > 1 for values in found.values()) else {}


def taps(units: pd.DataFrame, lines: Branches, buses: pd.Index) -> list[Tap]:
    """The taps of the transformers among `lines`, none applied yet."""
    found = []
    index = {own: line for line, own in enumerate(lines.ids)}
    tapped = units["tap_side"].isin(["hv", "lv"]) & (units["tap_step_percent"] != 0) & units["id"].isin(lines.ids)
    for unit in units[tapped].to_dict("records"):
        line = index[unit["id"]]
        span = [unit["tap_min"], unit["tap_max"], unit["tap_position"]]
        found.append(
            Tap(
                line=line,
                end=int(unit["tap_side"] == "lv"),
                regulated_bus=int(
                    buses.get_loc(unit["regulated_bus"]) if unit["regulated_bus"] in buses else lines.ends[line, 1]
                ),
                position=unit["tap_position"],
                applied=unit["tap_neutral"],
                neutral=unit["tap_neutral"],
                lowest=float(np.nanmin(span)),
                highest=float(np.nanmax(span)),
                step=complex(unit["tap_step_percent"] / 100 * np.exp(1j * np.radians(unit["tap_step_degree"]))),
                on_load=unit["on_load"],
                set_point_pu=unit["set_point_pu"],
                inverse=unit["tap_inverse"],
                deadband_pu=unit["deadband_pu"],
                positions_by_case=positions_by_case(unit["tap_by_case"]) or (),
                **_impedance_by_tap(unit),
            )
        )
    return found
