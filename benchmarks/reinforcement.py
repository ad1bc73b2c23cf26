"""Reinforcement on SimBench's grids: what optimising and switching each save, and how the general solvers do."""

import json
import time

import generated
import numpy as np
import pandapower as pp
import pandas as pd
from cases import PUBLIC, ROOT, run, run_apart
from quality import GENERAL

BEST_KNOWN = json.loads((ROOT / "tests/reference/reinforcement.json").read_text())
WITH_SWITCHING = json.loads((ROOT / "tests/reference/reinforcement_switching.json").read_text())
RURAL = "1-MV-rural--2-sw"
# The kind, kW and bus of a request, and the price that was known for it, on MV-rural's known plan.
KNOWN_REQUESTS = [
    ("load", 1500, 68, 20200),
    ("pv", 2000, 15, 392800),
    ("pv", 2000, 43, 277600),
    ("pv", 2000, 68, 421600),
]
DISTRICTS = (0, 1, 2, 4, 5, 6, 8, 9, 10)  # those of the first seeds that need works, on medium voltage


def _runs(name, *overrides):
    return run("network=file", f"network.path={PUBLIC}/simbench/{name}.json", "cost=reinforcement", *overrides)


def _cost(result):
    return round(result.total_cost) if result.feasible else np.inf


def auto(options):
    rows = []
    for name, known in BEST_KNOWN.items():
        fixed = _runs(name, "cost.switching=false")
        rows.append(
            {
                "grid": name[2:-6],
                "rules": _cost(_runs(name, "solver=rules")),
                "best known": round(known["total_cost"]),
                "auto, no switching": _cost(fixed),
                "its s": fixed.runtime_s,
            }
        )
    return pd.DataFrame(rows)


def _simbench(name):
    return pp.from_json(f"{PUBLIC}/simbench/{name}.json")


def _saved(net):
    pp.to_json(net, "net.json")
    return ["network=file", "network.path=net.json"]


def switching(options):
    nets = {name: _simbench(name) for name in BEST_KNOWN if "MV" in name}
    loaded = next(name for name in WITH_SWITCHING if name != RURAL)
    nets[loaded] = _simbench(RURAL)
    pp.create_load(nets[loaded], 68, 1.5)
    rows = []
    for name, net in nets.items():
        keys = [*_saved(net), "cost=reinforcement"]
        runs = run(*keys, f"repeats={max(options.seeds, 2)}").tables["repeats"]
        rows.append(
            {
                "grid": name[2:].replace("--2-sw", ""),
                "known before": round(WITH_SWITCHING[name]["total_cost"]) if name in WITH_SWITCHING else "",
                "cheapest seed": round(runs["total_cost"].min()),
                "dearest seed": round(runs["total_cost"].max()) if runs["feasible"].all() else np.inf,
                "longest s": runs["runtime_s"].max(),
                "at an effort of 4": _cost(run(*keys, "solver.effort=4")),
            }
        )
    return pd.DataFrame(rows)


def _shuffled(net, seed):
    """The same network with its lines in another order, which changes the order in which the search meets them."""
    order = np.random.default_rng(seed).permutation(net.line.index)
    pp.toolbox.reindex_elements(net, "line", lookup=dict(zip(net.line.index, order, strict=True)))
    net.line = net.line.sort_index()
    return net


def districts(options):
    rows = []
    for seed in DISTRICTS:
        net = generated.district(seed)
        keys = [*_saved(net), "cost=reinforcement"]
        found = run(*keys)
        row = {"district": seed, "buses": len(net.bus), "no switching": _cost(run(*keys, "cost.switching=false"))}
        row |= {"auto": _cost(found), "s": found.runtime_s, "at an effort of 3": _cost(run(*keys, "solver.effort=3"))}
        rows.append(row | {"lines shuffled": _cost(run(*_saved(_shuffled(net, seed)), "cost=reinforcement"))})
    return pd.DataFrame(rows)


def known_requests(options):
    with open("base.json", "w") as file:
        json.dump(WITH_SWITCHING[RURAL]["plan"], file)
    table = pd.DataFrame(KNOWN_REQUESTS, columns=["kind", "p_kw", "bus", "known before"])
    table.iloc[:, :3].to_csv("requests.csv", index=False)
    keys = [*_saved(_simbench(RURAL)), "cost=connection", "cost.committed=base.json", "cost.requests=requests.csv"]
    for name, more in [("auto", []), ("briefly, as one of many", ["cost.thorough_points=0"])]:
        table[name] = run(*keys, *more).tables["connections"]["total_cost"].round().astype(int)
    return table


def studies(options):
    """Whole commands on MV-rural, beside the time of one of pandapower's power flows on it."""
    net = _simbench(RURAL)
    keys = [*_saved(net), "report=true"]
    pp.runpp(net, numba=False)
    start = time.perf_counter()
    for _ in range(50):
        pp.runpp(net, numba=False)
    flow_s = (time.perf_counter() - start) / 50
    rng = np.random.default_rng(0)
    kinds, sizes_kw = rng.choice(["load", "pv", "wind"], 100), 100 * rng.integers(2, 31, 100)
    pd.DataFrame({"kind": kinds, "p_kw": sizes_kw, "bus": rng.integers(4, 96, 100)}).to_csv("requests.csv", index=False)
    run(*keys, "cost=reinforcement", "solver.effort=0.01")  # compiles
    growing = ["cost=investment", "cost.generation_growth_per_year=0.02"]
    rows = []
    for name, own in {
        "100 requests of 0.2 to 3 MW": ["cost=connection", "cost.requests=requests.csv"],
        "ten years, loads growing by 2%": ["cost=investment"],
        "and generators too": growing,
    }.items():
        start = time.perf_counter()
        result, gb = run_apart(*keys, *own)
        seconds = time.perf_counter() - start
        row = {"study": name, "EUR": _cost(result), "whole command, s": seconds, "GB": gb}
        rows.append(row | {"in pandapower's flows": round(seconds / flow_s)})
    return pd.DataFrame(rows)


def general(options):
    names = [name for name in BEST_KNOWN if "LV" in name or "comm" in name]
    return pd.DataFrame(
        {"grid": name[2:-6]} | {solver: _cost(_runs(name, f"solver={solver}", "polish=false")) for solver in GENERAL}
        for name in names
    )
