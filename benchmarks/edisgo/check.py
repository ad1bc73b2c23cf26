"""pandapower's view of a planned network, built from the folder's tables and the plan alone."""

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd

from benchmarks.edisgo.terms import CASES, bands_pu, peaks, table

SLACK = 1e-6


def _network(folder, planned):
    net, kv = pp.create_empty_network(), table(folder, "buses")["v_nom"]
    lines, units, (loads, generators) = planned.lines, planned.transformers, peaks(folder)
    kv = kv[kv.index.isin(pd.concat([lines, units])[["bus0", "bus1"]].stack()) | ~kv.index.str.startswith("virtual")]
    bus = pd.Series(pp.create_buses(net, len(kv), kv.to_numpy(), name=kv.index), kv.index)
    ends = [bus[lines[end]].to_numpy() for end in ("bus0", "bus1")]
    r, x, mva = lines[["r", "x", "s_nom"]].to_numpy().T
    pp.create_lines_from_parameters(net, *ends, 1.0, r, x, 0.0, mva / np.sqrt(3) / kv.to_numpy()[ends[0]])
    high, low = np.array([sorted(pair, key=kv.get, reverse=True) for pair in units[["bus0", "bus1"]].to_numpy()]).T
    r, x, mva = units[["r", "x", "s_nom"]].to_numpy().T
    sides = [each[side].to_numpy() for each in (bus, kv) for side in (high, low)]
    pp.create_transformers_from_parameters(net, *sides[:2], mva, *sides[2:], 100 * r, 100 * np.hypot(r, x), 0.0, 0.0)
    pp.create_loads(net, bus[loads["bus"]].to_numpy(), loads["p_mw"].to_numpy(), loads["q_mvar"].to_numpy())
    p_mw, q_mvar = generators[["p_mw", "q_mvar"]].to_numpy().T
    pp.create_sgens(net, bus[generators["bus"]].to_numpy(), p_mw, -q_mvar)
    busbar = bus.index.intersection(planned.transformers_hvmv[["bus0", "bus1"]].iloc[0])[0]
    pp.create_ext_grid(net, bus[busbar], vm_pu=1.0)
    return net


def check(folder, planned):
    """The worst of each figure over the cases, and how many buses and branches break a limit in any."""
    net = _network(folder, planned)
    if not nx.is_tree(pp.topology.create_nxgraph(net, multi=False)):
        raise RuntimeError(f"a plan for {folder.name} has a loop, or a bus that is not fed")
    voltages, lines, units = [], [], []
    for load, generation in CASES.values():
        net.load["scaling"], net.sgen["scaling"] = load, generation
        pp.runpp(net, numba=False, init="flat", tolerance_mva=1e-7)
        source = 100 * np.hypot(*net.res_ext_grid.iloc[0]) / planned.transformers_hvmv["s_nom"].sum()
        voltages.append(net.res_bus["vm_pu"].to_numpy(copy=True))
        lines.append(net.res_line["loading_percent"].to_numpy(copy=True))
        units.append([*net.res_trafo["loading_percent"], source])
    low, high, lines, units = np.min(voltages, 0), np.max(voltages, 0), np.max(lines, 0), np.max(units, 0)
    (lowest, highest), mv = bands_pu(net.bus["vn_kv"]), net.bus["vn_kv"].to_numpy() > 1
    return {
        "MV, pu": f"{low[mv].min():.4f}–{high[mv].max():.4f}",
        "LV, pu": f"{low[~mv].min():.4f}–{high[~mv].max():.4f}",
        "worst line, %": f"{lines.max():.1f}",
        "worst transformer, %": f"{units.max():.1f}",
        "buses out of band": ((low < lowest - SLACK) | (high > highest + SLACK)).sum(),
        "branches overloaded": (np.append(lines, units) > 100 * (1 + SLACK)).sum(),
    }, [low.min(), high.max()]
