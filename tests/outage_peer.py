"""The outage study as a plain loop over `pandapower.runpp`, by the rules in reference/outages.json.

It shares no code with expt. Elements are named as in that file: "line 3", "trafo 0", "trafo3w 0" and "switch 7".
"""

import copy
import warnings
from collections import defaultdict
from contextlib import contextmanager
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd

RESTORED = "restored"
BEYOND_LIMITS = "beyond_limits"
NO_ROUTE = "no_route"
SWITCH_KINDS = {"line": "l", "trafo": "t", "trafo3w": "t3", "impedance": None}
RATED = ("line", "trafo", "trafo3w")
BUS_COLUMNS = {
    "line": ["from_bus", "to_bus"],
    "trafo": ["hv_bus", "lv_bus"],
    "trafo3w": ["hv_bus", "mv_bus", "lv_bus"],
    "impedance": ["from_bus", "to_bus"],
}
NOISE_PU = 1e-6
NOISE_POINTS = 1e-3
SOURCES = "sources"  # a node that is joined to each of them


class Rules(NamedTuple):
    kv: tuple[float, float] = (1, 52)
    band_pu: tuple[float, float] = (0.9, 1.1)
    loading_percent: float = 100
    tolerance_pu: float = 0.005
    tolerance_percent: float = 2
    set_point_pu: float = 1.025  # of an on-load tap that has none
    deadband_steps: float = 0.6
    numba: bool = False  # pandapower's, which takes some seconds to compile


USUAL = Rules()


class Outcome(NamedTuple):
    dark_kw: float
    excess: dict[str, tuple[float, float]]  # in pu and in points, by the open point that is closed; "" if none is

    def result_with(self, looser_pu, looser_points):
        if not self.excess:
            return NO_ROUTE
        is_within = any(pu <= looser_pu and points <= looser_points for pu, points in self.excess.values())
        return RESTORED if is_within else BEYOND_LIMITS

    @property
    def result(self):
        return self.result_with(NOISE_PU, NOISE_POINTS)


class Branch(NamedTuple):
    table: str
    index: int
    buses: tuple[int, ...]

    @property
    def name(self):
        return f"{self.table} {self.index}"


def _column(table, name, default):
    return pd.to_numeric(table.get(name, pd.Series(np.nan, table.index)), errors="coerce").fillna(default)


def in_emergency(net):
    """A copy in the case of greatest load, with no generation, and with every tap applied."""
    net = copy.deepcopy(net)
    if len(net.get("loadcases", ())):
        case = net.loadcases.iloc[net.loadcases["pload"].to_numpy().argmax()]
        net.load[["p_mw", "q_mvar"]] *= [case["pload"], case["qload"]]
        if pd.notna(case.get("Slack_vm")):
            net.ext_grid["vm_pu"] = case["Slack_vm"]
    net.sgen["in_service"] = False
    net.storage["in_service"] = False
    net.gen["in_service"] &= net.gen["slack"]
    for table in (net.trafo, net.trafo3w):
        kinds = table.get("tap_changer_type", pd.Series(None, table.index, object))
        table["tap_changer_type"] = kinds.where(kinds.isin(["Symmetrical", "Ideal"]), "Ratio")
    return net


def _open_switches(net, branch):
    switch = net.switch
    if branch.table == "switch":
        return [] if switch.at[branch.index, "closed"] else [branch.index]
    is_on_it = (switch["et"] == SWITCH_KINDS[branch.table]) & (switch["element"] == branch.index)
    return switch.index[is_on_it & ~switch["closed"]].tolist()


def _branches(net):
    """Those that are closed, and those that are open. If no line has a switch, one that is out of service is open."""
    opened = set(net.switch.loc[~net.switch["closed"], ["et", "element"]].itertuples(index=False, name=None))
    lines_have_switches = (net.switch["et"] == "l").any()
    closed, open_ = [], []
    for table, columns in BUS_COLUMNS.items():
        for index, in_service, *buses in net[table][["in_service", *columns]].itertuples():
            branch = Branch(table, index, tuple(buses))
            if in_service:
                (open_ if (SWITCH_KINDS[table], index) in opened else closed).append(branch)
            elif table == "line" and not lines_have_switches:
                open_.append(branch)
    for each in net.switch[net.switch["et"] == "b"].itertuples():
        (closed if each.closed else open_).append(Branch("switch", each.Index, (each.bus, each.element)))
    live = set(net.bus.index[net.bus["in_service"]])
    return ([each for each in own if live.issuperset(each.buses)] for own in (closed, open_))


def _grouped(branches, place_of):
    """The lines that share a place, together. Any other branch is alone."""
    groups = defaultdict(list)
    for each in branches:
        groups[place_of(each) if each.table in ("line", "impedance") else each].append(each)
    return list(groups.values())


def _outages(net, closed, rules):
    """Buses that closed couplers join are one, so cables from two sections of a busbar to one bus fail together."""
    busbars = nx.utils.UnionFind()
    for each in closed:
        if each.table == "switch":
            busbars.union(*each.buses)
    kv = net.bus["vn_kv"].to_dict()
    low, high = rules.kv
    studied = []
    for each in closed:
        fed_kv = [kv[bus] for bus in each.buses[1:]]
        if each.table != "switch" and any(low < own <= high for own in fed_kv):
            studied.append(each)
    return _grouped(studied, lambda line: frozenset(busbars[bus] for bus in line.buses))


def _graph(net, closed):
    """Each branch is a node too, between its buses."""
    graph = nx.Graph()
    sources = [*net.ext_grid["bus"][net.ext_grid["in_service"]], *net.gen["bus"][net.gen["in_service"]]]
    graph.add_edges_from((SOURCES, bus) for bus in sources)
    graph.add_edges_from((each.name, bus) for each in closed for bus in each.buses)
    return graph.subgraph(nx.node_connected_component(graph, SOURCES)).copy()


@contextmanager
def _switched(net, out, tie):
    cells = [(each.table, each.index, "in_service", False) for each in out]
    cells += [(each.table, each.index, "in_service", True) for each in tie if each.table == "line"]
    cells += [("switch", index, "closed", True) for each in tie for index in _open_switches(net, each)]
    old = [net[table].at[index, column] for table, index, column, _ in cells]
    positions = net.trafo["tap_pos"].copy()
    for table, index, column, value in cells:
        net[table].at[index, column] = value
    yield
    for (table, index, column, _), value in zip(cells, old, strict=True):
        net[table].at[index, column] = value
    net.trafo["tap_pos"] = positions


def _on_load_taps(net):
    units = net.trafo
    is_on_load = (_column(units, "autoTap", 0) == 1) | (_column(units, "oltc", 0) == 1)
    return units.index[is_on_load & units["tap_pos"].notna()].tolist()


def _tap_moves(net, on_load, rules):
    """The next position of each tap that moves. One waits while any at a higher voltage moves."""
    moves = defaultdict(dict)
    for index in on_load:
        unit = net.trafo.loc[index]
        if not unit["in_service"] or _open_switches(net, Branch("trafo", index, ())):
            continue
        set_point_pu = _column(net.trafo, "autoTapSetp", 0)[index] or rules.set_point_pu
        too_low_pu = set_point_pu - net.res_bus.at[unit["lv_bus"], "vm_pu"]
        if abs(too_low_pu) > rules.deadband_steps * abs(unit["tap_step_percent"]) / 100:
            raising = np.sign(unit["tap_step_percent"]) * (1 if unit["tap_side"] == "lv" else -1)
            position = unit["tap_pos"] + raising * np.sign(too_low_pu)
            if unit["tap_min"] <= position <= unit["tap_max"]:
                moves[net.bus.at[unit["lv_bus"], "vn_kv"]][index] = position
    return moves[max(moves)] if moves else {}


def _flow(net, on_load, rules):
    """The voltages and the loadings once the taps are at rest, or None if there is no solution."""
    seen = set()
    while True:
        try:
            pp.runpp(net, numba=rules.numba)
        except pp.LoadflowNotConverged:
            return None
        positions = net.trafo["tap_pos"][on_load].to_dict()
        seen.add(tuple(positions.values()))
        positions |= _tap_moves(net, on_load, rules)
        if tuple(positions.values()) in seen:
            loadings = [net[f"res_{table}"]["loading_percent"].to_numpy(float) for table in RATED]
            return net.res_bus["vm_pu"].to_numpy(copy=True), np.concatenate(loadings)
        net.trafo.loc[on_load, "tap_pos"] = list(positions.values())


def _excess(before, after, rules):
    """How far the worst voltage and the worst loading are beyond their limits. Below zero, they are within."""
    if before is None or after is None:
        return np.inf, np.inf
    old_pu, old_percent = before
    new_pu, new_percent = after
    low, high = rules.band_pu
    low = np.where(old_pu < low, old_pu - rules.tolerance_pu, low)
    high = np.where(old_pu > high, old_pu + rules.tolerance_pu, high)
    most = np.where(old_percent > rules.loading_percent, old_percent + rules.tolerance_percent, rules.loading_percent)
    return float(np.nanmax([low - new_pu, new_pu - high])), float(np.fmax.reduce(new_percent - most, initial=-100))


def _cut_off(graph, out):
    """The parts that lose their supply."""
    names = [each.name for each in out]
    edges = list(graph.edges(names))
    graph.remove_nodes_from(names)
    parts = [part for part in nx.connected_components(graph) if SOURCES not in part]
    graph.add_edges_from(edges)
    return parts


def outcomes(net_or_path, rules=USUAL):
    """The outcome of each outage, by the name of its first branch."""
    with warnings.catch_warnings(action="ignore"):
        given = net_or_path if isinstance(net_or_path, pp.pandapowerNet) else pp.from_json(str(net_or_path))
        return _outcomes(in_emergency(given), rules)


def _outcomes(net, rules):
    closed, open_ = _branches(net)
    graph = _graph(net, closed)
    ties = _grouped(
        [each for each in open_ if all(map(graph.has_node, each.buses))], lambda line: frozenset(line.buses)
    )
    on_load = _on_load_taps(net)
    before = _flow(net, on_load, rules)
    load_kw = (1000 * net.load["p_mw"] * net.load["scaling"] * net.load["in_service"]).groupby(net.load["bus"]).sum()
    found = {}
    for out in _outages(net, [each for each in closed if each.name in graph], rules):
        parts = _cut_off(graph, out)
        dark = set().union(*parts)
        feeding = [
            tie
            for tie in ties
            if not dark.issuperset(tie[0].buses) and all(part.intersection(tie[0].buses) for part in parts)
        ]
        excess = {}
        for tie in feeding if dark else [[]]:
            with _switched(net, out, tie):
                excess[tie[0].name if tie else ""] = _excess(before, _flow(net, on_load, rules), rules)
        found[out[0].name] = Outcome(float(load_kw[load_kw.index.isin(dark)].sum()), excess)
    return found


def classes(net_or_path, rules=USUAL):
    """RESTORED, BEYOND_LIMITS or NO_ROUTE, for each outage."""
    return {name: each.result for name, each in outcomes(net_or_path, rules).items()}


def named(own):
    """The name here of the branch that expt calls so."""
    return f"line {own}" if own.isdigit() else " ".join(own.split()[:2])


def assert_every_outage_is_restored(net_or_path, excused=(), max_dark_kw=None, rules=USUAL):
    """All but the `excused` and those with no route, which may leave `max_dark_kw` dark. Returns the outcomes."""
    found = outcomes(net_or_path, rules)
    assert found, "no outage was studied"
    failing = {}
    for name, each in found.items():
        is_large_stub = each.result == NO_ROUTE and max_dark_kw is not None and each.dark_kw > max_dark_kw + 1e-6
        if name not in excused and (each.result == BEYOND_LIMITS or is_large_stub):
            failing[name] = each
    assert not failing, failing
    return found
