"""From pandapower's tables, of any version, to the element tables."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from expt.errors import InputError, Message
from expt.formats.gathered import (
    Gathered,
    case_factors,
    constructions,
    curtailment_terms,
    failure_terms,
    generator_kinds,
    profile_names,
    route_terms,
    switch_devices,
)
from expt.formats.readers.pandapower_fields import FIELDS
from expt.formats.readers.pandapower_transformers import add_transformers
from expt.formats.records import TRUTHS, Numbers, Records, as_text
from expt.networks.elements import Elements
from expt.networks.grid import SOURCE_R_OVER_X
from expt.networks.reading import Reading

BRANCHES = ["bus", "line", "impedance", "trafo", "trafo3w", "switch"]
AT_BUSES = [
    "ext_grid",
    "gen",
    "load",
    "asymmetric_load",
    "motor",
    "ward",
    "sgen",
    "asymmetric_sgen",
    "storage",
    "shunt",
]
READ = [*BRANCHES, *AT_BUSES, "controller", "bus_geodata", "line_geodata", "loadcases"]
REFUSED = re.compile(r"xward|dcline|svc|ssc|tcsc|.*vsc.*|.*_dc")
SWITCHED = {
    "b": ("buses", ""),
    "l": ("lines", ""),
    "t": ("transformers", "trafo "),
    "t3": ("three_windings", "trafo3w "),
}
OLD_NAMES = {"^tp_mid": "tap_neutral", "^tp_st_": "tap_step_", "^tp_": "tap_", "^vsc": "vk", "^imax_ka": "max_i_ka"}
# The options of runpp that change its answer, each with the value that is followed here.
OPTIONS = {
    "trafo_model": "t",
    "trafo_loading": "current",
    "trafo3w_losses": "hv",
    **dict.fromkeys(["consider_line_temperature", "distributed_slack", "enforce_p_lims", "enforce_q_lims"], "false"),
    **dict.fromkeys(["neglect_open_switch_branches", "run_control", "tdpf"], "false"),
}


def _modern(kind: str, frame: pd.DataFrame, reading: Reading) -> Records:
    """A table in today's terms. Version 1 had other names, powers in kW, and generation below zero."""
    for old, new in OLD_NAMES.items():
        frame = frame.rename(columns={name: re.sub(old, new, str(name)) for name in frame})
    found = Records(kind, frame, reading)
    for old in list(found.frame):
        new = re.sub(r"_k(w|var|va)$", r"_m\1", old)
        if new not in found and re.fullmatch(r"([pq][sz]?|sn|sn_.v)_k(w|var|va)", old):
            sign = -1 if kind in ("sgen", "gen") and old != "sn_kva" else 1
            found.frame = found.frame.assign(**{new: sign * found.number(old, np.nan) / 1000})
    return found


def _point(geo: object) -> list[float]:
    with suppress(KeyError, TypeError, ValueError, RecursionError):
        x, y = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]  # type: ignore[index]
        return [float(x), float(y)]
    return [np.nan, np.nan]


def _coordinates(buses: Records, old: Records) -> np.ndarray:
    known = dict(zip(buses.ids, buses.cells("geo"), strict=True))
    known |= {bus: {"coordinates": xy} for bus, *xy in zip(old.ids, old.text("x"), old.text("y"), strict=True)}
    return np.array([_point(known.get(bus)) for bus in buses.ids])


def _routes(lines: Records, old: Records) -> dict[str, np.ndarray]:
    """The vertices of the lines that have any. Before version 3 they were in a table of their own."""
    found = {}
    for own, geo in [*zip(lines.ids, lines.cells("geo"), strict=True), *zip(old.ids, old.cells("coords"), strict=True)]:
        with suppress(KeyError, TypeError, ValueError, IndexError, RecursionError):
            shape = json.loads(geo) if isinstance(geo, str) else geo
            found[own] = np.array(shape["coordinates"] if isinstance(shape, dict) else shape, float)[:, :2]
    return found


def _lines(lines: Records, hertz: float) -> pd.DataFrame:
    km = lines.number("length_km", least=0)
    parallel = lines.positive("parallel", 1)
    return lines.rows(
        from_bus=lines.refers("from_bus"),
        to_bus=lines.refers("to_bus"),
        in_service=lines.flag("in_service", True),
        length_km=km,
        r_ohm=lines.number("r_ohm_per_km", least=0) * km / parallel,
        x_ohm=lines.number("x_ohm_per_km") * km / parallel,
        g_us=lines.number("g_us_per_km", 0) * km * parallel,
        b_us=2e-3 * np.pi * hertz * lines.number("c_nf_per_km", 0) * km * parallel,
        max_current_a=1000 * lines.limit("max_i_ka", np.inf) * lines.positive("df", 1) * parallel,
        max_loading_percent=lines.limit("max_loading_percent"),
        construction=constructions(lines.text("type")),
        **route_terms(lines),
        **failure_terms(lines),
    )


def _both_ways(links: Records, part: str) -> tuple[Numbers, Numbers]:
    """The resistance or reactance from each end. Old versions have one column for both."""
    if f"{part}_pu" in links:
        return links.number(f"{part}_pu"), links.number(f"{part}_pu")
    return links.number(f"{part}ft_pu"), links.number(f"{part}tf_pu")


def _impedances(links: Records, kv: Mapping[str, float]) -> pd.DataFrame:
    r_pu, r_back_pu = _both_ways(links, "r")
    x_pu, x_back_pu = _both_ways(links, "x")
    g_pu = links.number("gf_pu", 0)
    b_pu = links.number("bf_pu", 0)
    backwards = [r_back_pu, x_back_pu, links.number("gt_pu", 0), links.number("bt_pu", 0)]
    uneven = np.asarray(~np.isclose([r_pu, x_pu, g_pu, b_pu], backwards, atol=0).all(axis=0))
    links.error(uneven, "an impedance that differs by direction is not modelled", "give both ends the same values")
    from_kv = links.look_up("from_bus", kv)
    to_kv = links.look_up("to_bus", kv)
    base_ohm = to_kv**2 / links.positive("sn_mva")
    return links.rows(
        "impedance ",
        from_bus=links.refers("from_bus"),
        to_bus=links.refers("to_bus"),
        r_ohm=r_pu * base_ohm,
        x_ohm=x_pu * base_ohm,
        g_us=2e6 * g_pu / base_ohm,
        b_us=2e6 * b_pu / base_ohm,
        ratio=np.where(from_kv == to_kv, np.nan, 1),
        switchable=False,
    )


def _switches(switches: Records, r_over_x: float) -> pd.DataFrame:
    kinds = switches.choice("et", {name: name for name in SWITCHED})
    x_ohm = switches.number("z_ohm", 0, 0) / np.hypot(r_over_x, 1) * (kinds == "b")
    return switches.rows(
        "switch ",
        bus=switches.refers("bus"),
        on=[SWITCHED[kind][0] for kind in kinds],
        element=[SWITCHED[kind][1] + element for kind, element in zip(kinds, switches.refers("element"), strict=True)],
        closed=switches.flag("closed"),
        device=switch_devices(switches),
        r_ohm=x_ohm * r_over_x,
        x_ohm=x_ohm,
        max_current_a=1000 * switches.limit("in_ka", np.inf),
    )


def power_mva(each: Records) -> tuple[Numbers, Numbers]:
    if each.kind == "motor":
        p_mw = (
            each.number("pn_mech_mw") * each.number("loading_percent", 100) / each.positive("efficiency_percent", 100)
        )
        cos_phi = each.positive("cos_phi")
        each.error(cos_phi > 1, "cos_phi is above 1", "correct it")
        return p_mw, p_mw * np.tan(np.arccos(np.minimum(cos_phi, 1)))
    if each.kind.startswith("asymmetric"):
        each.warn(True, "the three phases are added up and read as balanced")
        p_mw = np.sum([each.number(f"p_{phase}_mw", 0) for phase in "abc"], axis=0)
        q_mvar = np.sum([each.number(f"q_{phase}_mvar", 0) for phase in "abc"], axis=0)
        return p_mw, q_mvar
    if each.kind == "ward":
        return each.number("ps_mw"), each.number("qs_mvar", 0)
    return each.number("p_mw"), each.number("q_mvar", 0)


def _powers(each: Records, sign: int = 1, **more: Any) -> pd.DataFrame:
    p_kw, q_kvar = 1000 * sign * np.array(power_mva(each))
    prefix = "" if each.kind in ("load", "sgen") else f"{each.kind} "
    own = {"scaling": each.number("scaling", 1), "start_year": each.number("start_year", 0, 0)}
    return each.rows(prefix, bus=each.refers("bus"), p_kw=p_kw, q_kvar=q_kvar, **own, **profile_names(each), **more)


def _add_at_buses(found: Gathered, live: Mapping[str, Records], kv: Mapping[str, float]) -> None:
    served = {name: live["load"].number(name, np.nan, 0) for name in ("customers", "average_kw")}
    found["loads"].append(_powers(live["load"]).assign(**served))
    found["loads"] += [_powers(live[kind]) for kind in ("asymmetric_load", "motor", "ward")]
    for each in (live["sgen"], live["asymmetric_sgen"]):
        found["generators"].append(
            _powers(each, kind=generator_kinds(each.text("type"))).assign(**curtailment_terms(each))
        )
    found["generators"].append(_powers(live["storage"], -1, kind="storage"))

    shunts = live["shunt"]
    wards = live["ward"]
    shunts.error(shunts.flag("step_dependency_table"), "a table of steps is not modelled", "give p_mw and q_mvar")
    bus_kv = shunts.look_up("bus", kv)
    scale = 1000 * shunts.number("step", 1) * (bus_kv / shunts.positive("vn_kv", bus_kv)) ** 2
    for each, prefix, p_kw, q_kvar in (
        (shunts, "", scale * shunts.number("p_mw", 0), scale * shunts.number("q_mvar")),
        (wards, "ward ", 1000 * wards.number("pz_mw", 0), 1000 * wards.number("qz_mvar", 0)),
    ):
        found["shunts"].append(each.rows(prefix, bus=each.refers("bus"), p_kw=p_kw, q_kvar=q_kvar))


def _fault_levels(sources: Records) -> dict[str, Numbers]:
    own_mva = sources.limit("fault_level_mva", np.inf)
    mva = sources.limit("s_sc_max_mva", np.inf)
    r_over_x = sources.number("rx_max", SOURCE_R_OVER_X, 0)
    return {"fault_level_mva": np.where(np.isinf(mva), own_mva, mva), "r_over_x": r_over_x}


def _together(one: dict[Any, Any], other: dict[Any, Any]) -> dict[Any, Any]:
    """Two sources at one bus as the second, with the short-circuit power of both."""
    if np.isinf(one["fault_level_mva"] + other["fault_level_mva"]):
        return other | {"fault_level_mva": np.inf}
    mva = sum(each["fault_level_mva"] * np.exp(1j * np.arctan(each["r_over_x"])) for each in (one, other))
    return other | {"fault_level_mva": abs(mva), "r_over_x": mva.imag / mva.real}


def _sources(grids: Records, gens: Records, angles: bool) -> pd.DataFrame:
    slack = gens.flag("slack")
    gens.error(~slack, "a voltage-controlled generator is not modelled", "make it an sgen, with its q_mvar")
    rows: dict[str, dict[Any, Any]] = {}
    for each, prefix in ((grids, ""), (gens.where(slack), "gen ")):
        angle_degree = each.number("va_degree", 0) * angles
        own = each.rows(prefix, bus=each.refers("bus"), voltage_pu=each.positive("vm_pu"), angle_degree=angle_degree)
        for row in own.assign(**_fault_levels(each)).to_dict("records"):
            rows[row["bus"]] = _together(rows[row["bus"]], row) if row["bus"] in rows else row
    if not rows:
        grids.reading.errors.append(Message("it has no source in service", "add an ext_grid"))
    return pd.DataFrame(list(rows.values()))


def _options(net: Mapping[str, Any], reading: Reading) -> dict[str, str]:
    stored = net.get("user_pf_options")
    options = {key: as_text(value).lower() for key, value in stored.items()} if isinstance(stored, Mapping) else {}
    for key, followed in OPTIONS.items():
        if options.get(key, followed) not in (followed, "", "0"):
            said = f"its user_pf_options set {key} to {options[key]:.30}, and it is solved with {followed}"
            reading.warnings.append(f"{said}, so pandapower's figures may differ")
    return options


def _check_other_tables(frames: Mapping[str, pd.DataFrame], reading: Reading) -> None:
    """Refuse the elements in service that are not modelled, and warn of those in tables that are not known."""
    for name, frame in frames.items():
        if "in_service" not in frame or name == "protection":
            continue
        other = Records(name, frame, reading)
        in_service = other.flag("in_service", True)
        if REFUSED.fullmatch(name):
            hint = "take it out of service, or replace it by loads and sgens"
            other.error(in_service, "it controls a voltage or is DC, which is not modelled", hint)
        else:
            other.warn(in_service, "this table is not read")


def _buses(buses: Records) -> pd.DataFrame:
    highest_pu = buses.limit("max_vm_pu")
    return buses.rows(
        kv=buses.positive("vn_kv"),
        in_service=buses.flag("in_service", True),
        min_voltage_pu=buses.limit("min_vm_pu"),
        max_voltage_pu=np.where(highest_pu >= 2, np.nan, highest_pu),  # pandapower's filler
        max_fault_ka=buses.limit("max_fault_ka", np.inf),
        internal=buses.flag("internal_to_model"),
    )


def _off_dead_buses(elements: Records, dead: set[str]) -> Records:
    return elements.where(np.array([bus not in dead for bus in elements.text("bus")], bool))


def _warn_of_voltage_dependence(loads: Records) -> None:
    shares = [loads.number(name, 0) for name in loads.frame if name.startswith("const_")]
    loads.warn(np.any(shares, axis=0), "shares of constant impedance or current are read as constant power")


def elements_of(net: Mapping[str, Any], reading: Reading) -> Elements:
    """The element tables of `net`, which may be a live network.

    It has DataFrames by pandapower's names, beside settings such as `f_hz`.
    """
    if reading.original is None:
        reading.original = deepcopy(net)  # as it is today, whatever the user does to it later
    frames = {name: each for name, each in net.items() if isinstance(each, pd.DataFrame)}
    tables = {name: _modern(name, frames.get(name, pd.DataFrame()), reading) for name in READ}
    buses = tables["bus"]
    if not len(buses):
        raise InputError(reading.subject, [Message("it has no buses", "save a network that has some")])
    _check_other_tables({name: frame for name, frame in frames.items() if name not in READ}, reading)
    live = {name: each.where(each.flag("in_service", True)) for name, each in tables.items()}
    options = _options(net, reading)
    settings = Records("setting", pd.DataFrame([options | {"f_hz": net.get("f_hz")}], ["of the network"]), reading)
    angles = TRUTHS.get(options.get("calculate_voltage_angles", ""), True)
    kv = dict(zip(buses.ids, buses.positive("vn_kv"), strict=True))

    found = Gathered()
    found["buses"].append(_buses(buses))
    found["lines"] += [_lines(tables["line"], settings.positive("f_hz", 50)[0]), _impedances(live["impedance"], kv)]
    add_transformers(found, tables, live["controller"], angles)
    found["switches"].append(_switches(tables["switch"], settings.number("switch_rx_ratio", 2, 0)[0]))
    dead = set(buses.ids) - set(live["bus"].ids)
    fed = {name: _off_dead_buses(live[name], dead) for name in AT_BUSES}
    _add_at_buses(found, fed, kv)
    found["sources"].append(_sources(fed["ext_grid"], fed["gen"], angles))
    found["case_factors"].append(case_factors(tables["loadcases"]))

    if TRUTHS.get(options.get("voltage_depend_loads", ""), True):
        _warn_of_voltage_dependence(fed["load"])
    present = [name for name in sorted(BRANCHES + AT_BUSES) if tables[name]]
    counts = ", ".join(f"{len(live[name])} of {len(tables[name])} {name}" for name in present)
    reading.notes.append(f"read as a pandapower network, by its indices. In service: {counts}")
    FIELDS.warn_of_unread({name: live[name] for name in [*BRANCHES, *AT_BUSES, "controller", "loadcases"]})
    routes = _routes(tables["line"], tables["line_geodata"])
    return found.elements(reading, _coordinates(buses, tables["bus_geodata"]), routes=routes)
