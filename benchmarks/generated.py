"""Seeded networks of any size. Those that are written as tables come as the overrides that read them."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree
from scipy.spatial import Delaunay

from expt.formats.sources import DATA


def _written(folder, **tables):
    Path(folder).mkdir(exist_ok=True)
    for name, columns in tables.items():
        pd.DataFrame(columns).to_csv(Path(folder, f"{name}.csv"), index=False)
    return ["network=file", f"network.path={folder}"]


def siting(loads, sites, seed=0):
    """Loads round towns, and six substations."""
    rng, side_km = np.random.default_rng(seed), 25 * sites**0.5
    towns = rng.uniform(0, side_km, (2 * sites, 2))
    x, y = (towns[rng.integers(len(towns), size=loads)] + rng.normal(0, 4, (loads, 2))).T
    old_x, old_y = towns[rng.integers(len(towns), size=6)].T + rng.normal(0, 3, (2, 6))
    tables = {
        "loads": {"x_km": x, "y_km": y, "p_mw": rng.uniform(0.2, 1.8, loads) * min(40 * sites / loads, 5)},
        "substations": {
            "x_km": old_x,
            "y_km": old_y,
            "transformer_mva": 15,
            "transformers": 2,
            "max_added_transformers": 3,
        },
    }
    return [*_written(f"siting{loads}", **tables), f"scenario={sites}"]


def expansion(buses, lines, seed=0, even=False):
    """Routes between neighbours, with padua54's conductors. Each substation may be enlarged, or is still a site.

    Substations lie anywhere, which in a large network leaves some buses too far from all. If `even`, they lie amid
    equal districts, and the routes include the shortest paths from them.
    """
    rng = np.random.default_rng(seed)
    xy = rng.uniform(0, 0.5 * buses**0.5, (buses, 2))
    at = np.arange(max(buses // 70, 2))
    if even:
        xy[at] = kmeans2(xy, xy[at], 30, minit="matrix")[0]
    pairs = np.unique(np.sort(Delaunay(xy).simplices[:, [0, 1, 1, 2, 0, 2]].reshape(-1, 2)), axis=0)
    km = np.hypot(*(xy[pairs[:, 0]] - xy[pairs[:, 1]]).T)
    graph = coo_array((km, pairs.T), (buses, buses))
    tree = set(zip(*minimum_spanning_tree(graph).nonzero(), strict=True))
    if even:
        parents = dijkstra(graph, directed=False, indices=at, min_only=True, return_predecessors=True)[1]
        tree = {(min(pair), max(pair)) for pair in enumerate(parents)}
    chosen = np.argsort(
        [0 if tuple(pair) in tree else length * rng.uniform(1, 4) for pair, length in zip(pairs, km, strict=True)]
    )[:lines]
    kw = rng.uniform(50, 250, buses)
    kw[at] = 0
    old, new = at[: (len(at) + 1) // 2], at[(len(at) + 1) // 2 :]
    options = (
        [(bus, 12, 0) for bus in old] + [(bus, 24, 900_000) for bus in old] + [(bus, 20, 1_500_000) for bus in new]
    )
    overrides = _written(
        f"expansion{buses}",
        buses={"bus": range(buses), "p_kw": kw, "q_kvar": 0.45 * kw},
        lines={"from_bus": pairs[chosen, 0], "to_bus": pairs[chosen, 1], "length_km": km[chosen], "conductor": ""},
        substations=dict(zip(["bus", "capacity_mva", "cost_usd"], zip(*options, strict=True), strict=True)),
    )
    shutil.copy(DATA / "padua54/conductors.csv", f"expansion{buses}")
    return [*overrides, "cost=expansion", "network.kv=20"]


def area(buses, substations=None, load=1.0, seed=0):
    """A utility's 20 kV area: feeders of 100 buses, each with two open ties to the next.

    At a `load` of 1 it has outgrown its lines. A substation has ten feeders, unless their number is given.
    The ties also join one substation to the next.
    """
    rng, feeders = np.random.default_rng(seed), buses // 100
    substations = substations or max(feeders // 10, 1)
    feeder, place = np.divmod(np.arange(100 * feeders), 100)
    bus, source = substations + np.arange(len(place)), feeder * substations // feeders
    parent = np.where(place, bus - np.minimum(rng.geometric(0.45, len(bus)), np.maximum(place, 1)), source)
    near = substations + 100 * np.repeat(np.arange(feeders - 1), 2) + rng.integers(30, 100, 2 * feeders - 2)
    far = near // 100 * 100 + 100 + rng.integers(-20, 20, len(near)) + (near % 100)
    far = np.clip(far, substations + 100 * np.repeat(np.arange(1, feeders), 2) + 30, len(bus) + substations - 1)
    kw = load * rng.uniform(10, 90, len(bus)) * rng.uniform(0.5, 1.5, feeders)[feeder]
    side = int(np.ceil(feeders**0.5))
    x, y = 12 * (feeder % side) + place / 10, 3 * (feeder // side) + rng.uniform(-1, 1, len(bus))
    first = np.searchsorted(source, np.arange(substations))
    return _written(
        f"area{buses}",
        buses={
            "bus": range(substations + len(bus)),
            "voltage_kv": 20,
            "p_kw": np.append(np.zeros(substations), kw),
            "q_kvar": np.append(np.zeros(substations), 0.33 * kw),
            "x_km": np.append(x[first] - 0.5, x),
            "y_km": np.append(y[first], y),
        },
        lines={
            "from_bus": np.append(parent, near),
            "to_bus": np.append(bus, far),
            "length_km": rng.uniform(0.1, 0.5, len(bus) + len(near)),
            "r_ohm_per_km": 0.32,
            "x_ohm_per_km": 0.13,
            "max_current_a": 220,
            "closed": np.repeat(["yes", "no"], [len(bus), len(near)]),
        },
        substations={"bus": range(substations), "voltage_pu": 1.02},
    )


def district(seed):
    """A pandapower network of four to seven feeders with ties, and more load and solar than they can take.

    By the seed, it has one on-load transformer, or two, or one with a fixed tap, or is of low voltage.
    """
    import pandapower as pp

    net, rng, kind = pp.create_empty_network(), np.random.default_rng(seed), seed % 4
    is_low = kind == 3
    high = pp.create_bus(net, 20 if is_low else 110)
    pp.create_ext_grid(net, high, 1.02)
    bars = [pp.create_bus(net, 0.4 if is_low else 20) for _ in range(2 if kind == 1 else 1)]
    for bar in bars:
        unit = ["40 MVA 110/20 kV", "25 MVA 110/20 kV", "40 MVA 110/20 kV", "0.4 MVA 20/0.4 kV"][kind]
        pp.create_transformer(net, high, bar, unit)
    net.trafo["autoTap"], net.trafo["tap_changer_type"] = int(kind < 2), "Ratio"

    def line(first, second, closed=True):
        km = rng.uniform(0.02, 0.07) if is_low else rng.uniform(0.3, 1.8)
        cables = ["NA2XS2Y 1x95 RM/25 12/20 kV", "NA2XS2Y 1x150 RM/25 12/20 kV", "48-AL1/8-ST1A 20.0"]
        index = pp.create_line(net, first, second, km, "NAYY 4x120 SE" if is_low else rng.choice(cables))
        pp.create_switch(net, second, index, "l", closed=closed)

    size, count, feeders = 0.012 if is_low else 1, rng.integers(4, 8), []
    for number in range(count):
        own, load, solar = [], rng.uniform(0.3, 1.5), rng.uniform(0, 1.6)
        for _ in range(rng.integers(8, 22)):
            bus = pp.create_bus(net, 0.4 if is_low else 20)
            line(own[max(len(own) - rng.geometric(0.7), 0)] if own else bars[number % len(bars)], bus)
            own.append(bus)
            p_mw = size * load * rng.uniform(0.1, 0.7)
            pp.create_load(net, bus, p_mw, 0.3 * p_mw)
            if rng.random() < 0.4:
                pp.create_sgen(net, bus, size * solar * rng.uniform(0.2, 2), type="PV")
        feeders.append(own)
    for tie in range(count + rng.integers(0, 3)):
        ends = feeders[tie % count], feeders[(tie + 1 + tie // count) % count]
        line(*(own[rng.integers(len(own) // 2, len(own))] for own in ends), closed=False)
    return net


def random_case(path, buses):
    """A MATPOWER case whose voltage drop is much the same at any size."""
    rng = np.random.default_rng(0)
    rows = [f"{k} {3 if k == 1 else 1} {4 / buses} {2 / buses} 0 0 1 1 0 12 1 1.1 0.9" for k in range(1, buses + 1)]
    branches = [f"{rng.integers(max(1, k // 2), k)} {k} 0.001 0.001 0 0 0 0 0 0 1" for k in range(2, buses + 1)]
    path.write_text(
        f"mpc.baseMVA=1;mpc.gen=[1 0 0 0 0 1 1 1];mpc.bus=[{';'.join(rows)}];mpc.branch=[{';'.join(branches)}];"
    )
    return ["network=file", f"network.path={path}", "cost=capacitors"]
