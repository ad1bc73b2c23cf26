"""A folder of SimBench's CSV files (Meinecke et al. 2020)."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from expt.formats.fields import Fields
from expt.formats.gathered import (
    Gathered,
    case_factors,
    clash_prefix,
    constructions,
    curtailment_terms,
    generator_kinds,
    profile_names,
    route_terms,
    switch_devices,
)
from expt.formats.interface import Format, Input
from expt.formats.profiles.simbench import folder_profiles
from expt.formats.records import Records, header_words
from expt.networks.elements import Elements
from expt.networks.reading import Reading

FEEDING = {"ExternalNet": "ExtNet", "PowerPlant": "PP", "RES": "RES"}  # with how the names of their powers end
AT_NODES = [*FEEDING, "Load", "Storage", "Shunt"]
TABLES = [
    *AT_NODES,
    *("Node", "Coordinates", "Switch", "Line", "LineType", "DCLineType", "StudyCases"),
    *("Transformer", "TransformerType", "Transformer3W"),
]
ENDS = {"Line": ("nodeA", "nodeB"), "Transformer": ("nodeHV", "nodeLV")}
VOLTAGE_LEVELS = [(1, 7), (60, 5), (145, 3), (np.inf, 1)]  # up to so many kV, and SimBench's number
ROLES = {"pq": "fixed", "vavm": "source", "slack": "source", "Ward": "ward", "pvm": "held", "xWard": "held"}
FIELDS = Fields(
    harmless={
        ".*": "subnet|voltlvl|substation|profile|sr|dspf|[pq]m(in|ax)",
        "Switch|LineType|Storage": "type",
        "Storage": "chargelevel|estore|etastore|sdstore",
        "ExternalNet": "(r|x|vm)xward",  # of an extended ward, which is refused
    },
    unread={},
)


def _behind_switches(tables: Mapping[str, Records]) -> dict[str, str]:
    """The auxiliary nodes that only join one branch to one switch, each with the node across that switch."""
    nodes = tables["Node"]
    switches = tables["Switch"]
    pairs = list(zip(switches.refers("nodeA"), switches.refers("nodeB"), strict=True))
    branches = Counter(node for name, ends in ENDS.items() for end in ends for node in tables[name].text(end))
    switched = Counter(node for pair in pairs for node in pair)
    used = {node for name in AT_NODES for node in tables[name].text("node")}
    joints = {node for node in nodes.ids[nodes.text("type") == "auxiliary"] if branches[node] == switched[node] == 1}
    joints -= used
    return {one: other for pair in pairs for one, other in (pair, pair[::-1]) if one in joints and other not in joints}


def _lines(tables: Mapping[str, Records]) -> pd.DataFrame:
    direct = np.isin(tables["Line"].text("type"), tables["DCLineType"].ids)
    tables["Line"].error(direct, "a DC line is not modelled", "replace it by a load and a generator")
    lines = tables["Line"].where(~direct)
    types = lines.types("type", tables["LineType"])
    km = lines.number("length", least=0)
    return lines.rows(
        from_bus=lines.refers("nodeA"),
        to_bus=lines.refers("nodeB"),
        length_km=km,
        r_ohm=types.number("r", least=0) * km,
        x_ohm=types.number("x") * km,
        b_us=types.number("b", 0) * km,
        max_current_a=types.limit("iMax", np.inf),
        max_loading_percent=lines.limit("loadingMax"),
        construction=constructions(types.text("type")),
        **route_terms(lines),
    )


def _transformers(tables: Mapping[str, Records], prefix: str) -> pd.DataFrame:
    units = tables["Transformer"]
    types = units.types("type", tables["TransformerType"])
    mva = types.positive("sR")
    neutral = types.number("tapNeutr", 0)
    movable = types.flag("tapable", True)
    high = units.flag("autoTap") & (units.choice("autoTapSide", {"": "lv", "LV": "lv", "HV": "hv"}) == "hv")
    units.warn(high, "a tap that holds the high side's voltage is taken as stored")
    return units.rows(
        prefix,
        hv_bus=units.refers("nodeHV"),
        lv_bus=units.refers("nodeLV"),
        rating_mva=mva,
        hv_kv=types.positive("vmHV"),
        lv_kv=types.positive("vmLV"),
        shift_degree=types.number("va0", 0),
        vk_percent=types.number("vmImp", least=0),
        vkr_percent=types.number("pCu", least=0) / mva / 10,
        iron_kw=types.number("pFe", 0),
        i0_percent=types.number("iNoLoad", 0),
        max_loading_percent=units.limit("loadingMax"),
        allowed=units.flag("allowed", True),
        tap_side=types.choice("tapside", {"": "", "HV": "hv", "LV": "lv"}),
        tap_position=units.number("tappos", neutral),
        tap_neutral=neutral,
        tap_min=np.where(movable, types.number("tapMin", np.nan), np.nan),
        tap_max=np.where(movable, types.number("tapMax", np.nan), np.nan),
        tap_step_percent=types.number("dVm", 0),
        tap_step_degree=types.number("dVa", 0),
        on_load=units.flag("autoTap") & movable & ~high,
    )


def _add_branches(found: Gathered, tables: Mapping[str, Records], across: Mapping[str, str]) -> None:
    nodes = tables["Node"]
    switches = tables["Switch"]
    tables["Transformer3W"].error(
        True, "it is not read from CSV", "convert the folder with csv2pp, and give to_json's file"
    )
    lines = _lines(tables)
    units = _transformers(tables, clash_prefix(tables["Transformer"], "trafo ", tables["Line"]))
    branch_at: dict[str, tuple[str, str]] = {}
    for name, rows in (("lines", lines), ("transformers", units)):
        for end in [column for column in rows if str(column).endswith("_bus")]:
            branch_at |= {node: (name, own) for node, own in zip(rows[end], rows["id"], strict=True) if node in across}
            rows[end] = [across.get(node, node) for node in rows[end]]
        found[name].append(rows)
    set_points = dict(zip(nodes.ids, nodes.limit("vmSetp"), strict=True))
    units["set_point_pu"] = [set_points.get(node, np.nan) for node in units["lv_bus"]]
    pairs = zip(switches.refers("nodeA"), switches.refers("nodeB"), strict=True)
    ordered = [pair[::-1] if pair[0] in across else pair for pair in pairs]
    parted = [branch_at.get(far, ("buses", far)) for _, far in ordered]
    found["switches"].append(
        switches.rows(
            clash_prefix(switches, "switch ", tables["Line"], tables["Transformer"]),
            bus=[near for near, _ in ordered],
            on=[name for name, _ in parted],
            element=[own for _, own in parted],
            closed=switches.number("cond") != 0,
            device=switch_devices(switches),
        )
    )


def _powers(each: Records, p_mw: str, q_mvar: str, scale: float | np.ndarray = 1, **more: object) -> pd.DataFrame:
    p_kw = 1000 * scale * each.number(p_mw)
    q_kvar = 1000 * scale * each.number(q_mvar, 0)
    return each.rows("", bus=each.refers("node"), p_kw=p_kw, q_kvar=q_kvar, **more)


def _injections(each: Records, ending: str, sign: int = 1, **more: object) -> pd.DataFrame:
    """Loads or generators, the names of whose powers end so."""
    own = {"start_year": each.number("start_year", 0, 0), **profile_names(each)}
    return _powers(each, f"p{ending}", f"q{ending}", sign, **own, **more)


def _add_at_nodes(found: Gathered, tables: Mapping[str, Records]) -> None:
    nodes = tables["Node"]
    shunts = tables["Shunt"]
    kv = dict(zip(nodes.ids, nodes.positive("vmR"), strict=True))
    pu = dict(zip(nodes.ids, nodes.limit("vmSetp", 1), strict=True))
    degree = dict(zip(nodes.ids, nodes.number("vaSetp", 0), strict=True))
    for name, ending in FEEDING.items():
        role = tables[name].choice("calc_type", ROLES, "vavm" if name == "ExternalNet" else "pq")
        tables[name].error(role == "held", "a voltage-controlled generator is not modelled", "make its calc_type pq")
        sources, fixed, wards = (tables[name].where(role == each) for each in ("source", "fixed", "ward"))
        voltages = {"voltage_pu": sources.look_up("node", pu), "angle_degree": sources.look_up("node", degree)}
        level_mva = sources.limit("fault_level_mva", np.inf)
        found["sources"].append(sources.rows("", bus=sources.refers("node"), **voltages, fault_level_mva=level_mva))
        kinds = generator_kinds(fixed.text("type"))
        found["generators"].append(_injections(fixed, ending, kind=kinds).assign(**curtailment_terms(fixed)))
        found["loads"].append(_injections(wards, ending))
        found["shunts"].append(_powers(wards, "pWardShunt", "qWardShunt"))
    found["loads"].append(_injections(tables["Load"], "Load"))
    found["generators"].append(_injections(tables["Storage"], "Stor", -1, kind="storage"))
    node_kv = shunts.look_up("node", kv)
    scale = shunts.number("step", 1) * (node_kv / shunts.positive("vmR", node_kv)) ** 2
    found["shunts"].append(_powers(shunts, "p0", "q0", scale))


def _cases(cases: Records, nodes: Records) -> Records:
    """The study cases. Where each voltage level has its own, those of the lowest that more than two nodes have."""
    levels = cases.number("voltLvl", 0)
    if len(set(levels)) < 2:
        return cases
    kv, counts = np.unique(nodes.positive("vmR"), return_counts=True)
    lowest_kv = min(kv[counts > 2], default=min(kv, default=1))
    level = next(level for max_kv, level in VOLTAGE_LEVELS if lowest_kv <= max_kv)
    cases.reading.notes.append(f"the study cases are those of voltage level {level}")
    return cases.where(levels == level)


def read_simbench(given: Input, reading: Reading) -> Elements:
    tables = {name: Records.in_folder(given.files, f"{name}.csv", reading, "id") for name in TABLES}
    found = Gathered()
    across = _behind_switches(tables)
    points = tables["Coordinates"]
    nodes = tables["Node"].where(np.array([node not in across for node in tables["Node"].ids], bool))
    band = {"min_voltage_pu": nodes.limit("vmMin"), "max_voltage_pu": nodes.limit("vmMax")}
    band["max_fault_ka"] = nodes.limit("max_fault_ka", np.inf)
    found["buses"].append(nodes.rows("", kv=nodes.positive("vmR"), **band))
    _add_branches(found, tables, across)
    _add_at_nodes(found, tables)
    found["case_factors"].append(case_factors(_cases(tables["StudyCases"], nodes)))
    places = dict(zip(points.ids, np.column_stack([points.number(axis, np.nan) for axis in "xy"]), strict=True))
    reading.notes.append("read as a SimBench folder, with the powers of its tables")
    xy = np.array([places.get(point, [np.nan, np.nan]) for point in nodes.text("coordID")]).reshape(-1, 2)
    FIELDS.warn_of_unread({name: tables[name] for name in TABLES if name != "DCLineType"})
    return found.elements(reading, xy)


FORMAT = Format(
    "a SimBench folder",
    lambda given: "vmr" in header_words(given, "node.csv"),
    {Elements: read_simbench},
    profiles=lambda given, reading: folder_profiles(given.files, reading),
)
