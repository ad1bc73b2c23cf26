"""The outage study beside a loop over pandapower, and what secure plans cost on SimBench's grids."""

import sys
import time

import numpy as np
import pandapower as pp
import pandas as pd
from cases import PUBLIC, ROOT, run, run_apart

import expt

sys.path.append(str(ROOT))
from tests import outage_peer

GRIDS = ("rural", "semiurb", "urban", "comm")
KNOWN_BEFORE = {"semiurb": 1_168_800, "urban": 497_600, "comm": 484_000}  # for the outages alone, with no switching
SECURE = ("cost=reinforcement", "cost.outages=true")
OUTAGES_ALONE = ("cost.cases=[{name:hL,generation:0,source_pu:1.035}]", "cost.max_loading_percent=100")


def _path(grid, scenario=0):
    return f"{PUBLIC}/simbench/1-MV-{grid}--{scenario}-sw.json"


def _keys(grid, scenario=0):
    return ["network=file", f"network.path={_path(grid, scenario)}"]


def _least_s(work, times):
    found = []
    for _ in range(times):
        start = time.perf_counter()
        value = work()
        found.append(time.perf_counter() - start)
    return min(found), value


def against_pandapower():
    """Both start from a network that is in memory. pandapower's own kernels are compiled before it is timed."""
    rules = outage_peer.Rules(numba=True)
    paths = {"mv_oberrhein": f"{PUBLIC}/user_files/mv_oberrhein.json"} | {f"MV-{each}": _path(each) for each in GRIDS}
    rows = []
    for name, path in paths.items():
        net = pp.from_json(path)
        pp.runpp(net, numba=True)
        problem = expt.load(["network=file", f"network.path={path}", "cost=check", "cost.outages=true"])
        ours_s, study = _least_s(lambda own=problem: expt.assess(own.grid, own.criteria).outages, 5)
        theirs_s, theirs = _least_s(lambda own=net: outage_peer.classes(own, rules), 2)
        ours = {outage_peer.named(each.outage.id): each.result for each in study.findings}
        rows.append(
            {
                "grid": name,
                "outages": len(ours),
                "attempts": sum(len(each.attempts) for each in study.findings),
                "results that differ": sum(ours.get(own) != theirs.get(own) for own in {*ours, *theirs}),
                "pandapower s": theirs_s,
                "expt s": ours_s,
                "times as fast": round(theirs_s / ours_s),
            }
        )
    return pd.DataFrame(rows)


def _cost(result):
    return round(result.total_cost) if result.feasible else np.inf


def secure():
    run(*_keys("comm"), *SECURE, "solver.effort=0.01")  # so that no row compiles
    rows = []
    for scenario in (0, 2):
        for grid in GRIDS:
            start = time.perf_counter()
            result, peak_gb = run_apart(*_keys(grid, scenario), *SECURE)
            whole_s = time.perf_counter() - start
            outage_peer.assert_every_outage_is_restored("out/network.json")
            rows.append(
                {
                    "grid": f"MV-{grid}",
                    "scenario": scenario,
                    "without outages": round(result.total_cost - result.measures["security_cost"]),
                    "secure": _cost(result),
                    "rules": _cost(run(*_keys(grid, scenario), *SECURE, "solver=rules")),
                    "whole command s": whole_s,
                    "GB": peak_gb,
                }
            )
    return pd.DataFrame(rows)


def with_less_freedom():
    rows = []
    for grid, known in KNOWN_BEFORE.items():
        fixed = [*_keys(grid), *SECURE, "cost.switching=false"]
        rows.append(
            {
                "grid": f"MV-{grid}",
                "known before": known,
                "outages alone, no switching": _cost(run(*fixed, *OUTAGES_ALONE)),
                "planning cases alone, no switching": _cost(run(*fixed, "cost.outages=false")),
                "both, no switching": _cost(run(*fixed)),
                "both, switching, at an effort of 4": _cost(run(*_keys(grid), *SECURE, "solver.effort=4")),
            }
        )
    return pd.DataFrame(rows)
