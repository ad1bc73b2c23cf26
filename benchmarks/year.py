"""A year of SimBench's quarter hours: its check beside power-grid-model's batch, its memory, and its plans."""

import pickle
import subprocess
import sys
import time
import timeit
import warnings
from functools import cache, partial

import numpy as np
import pandapower as pp
import pandas as pd
from cases import ROOT, run_apart
from power_grid_model import CalculationMethod

import expt
from expt import assess, criteria_of

sys.path.append(str(ROOT))
from tests import year_peer

CHECKED = ("MV-rural", "MV-semiurb", "LV-rural1", "LV-rural3")
PLANNED = ("MV-rural", "MV-semiurb", "MV-urban", "MV-comm")
YEARS = (1, 10)
REPEATS = 3
METHODS = {
    "Newton-Raphson": CalculationMethod.newton_raphson,
    "iterative current": CalculationMethod.iterative_current,
}
# The least from which the same figures follow. The loss is what enters the transformers, less what is drawn.
FEWEST_OUTPUTS = {"node": ["u_pu"], "line": ["loading"], "transformer": ["i_from", "i_to", "p_from"]}
TOLERANCE_PU = 1e-8  # ours is the same on the squared voltage, which is stricter


@cache
def _simbench(name):
    import simbench

    return simbench.get_simbench_net(f"1-{name}--2-sw")


def _saved(net):
    pp.to_json(net, "net.json")
    return ["network=file", "network.path=net.json"]


def _read(net):
    """The grid and the keys of a check. Loading checks the year once, which fills the cache of compiled code."""
    with warnings.catch_warnings(action="ignore"):
        problem = expt.load([*_saved(net), "cost=check", "cost.profiles=true"])
    return problem.grid, problem.criteria.keys


def _check(grid, keys):
    found = assess(grid, criteria_of(keys, grid))
    return found.violations, found.year.measures


def _first_call_s(grid, keys):
    """In a process that has solved nothing yet."""
    return float(subprocess.check_output([sys.executable, __file__], input=pickle.dumps((grid, keys))))


def _best_s(work):
    return min(timeit.repeat(work, number=1, repeat=REPEATS))


def _speed(name):
    acting = _simbench(name)
    held = pp.pandapowerNet(acting)
    held.trafo = acting.trafo.assign(autoTap=0)
    grid, keys = _read(held)
    _, measures = _check(grid, keys)
    peer = year_peer.Peer(held)
    batch = partial(peer.batch, peer.p_w, peer.q_var, FEWEST_OUTPUTS, error_tolerance=TOLERANCE_PU, threading=0)
    loss_w = batch()["transformer"]["p_from"].sum() - peer.p_w.sum()
    assert abs(loss_w * year_peer.STEP_HOURS / 1e6 / measures["energy_loss_mwh"] - 1) < year_peer.TOLERANCE_LOSS

    ours_s = _best_s(partial(_check, grid, keys))
    theirs_s = {f"{label}, s": _best_s(partial(batch, method=method)) for label, method in METHODS.items()}
    acting_s = _best_s(partial(_check, *_read(acting))) if acting.trafo["autoTap"].any() else ""
    return {
        "grid": name,
        "buses": len(held.bus),
        **theirs_s,
        "expt, s": ours_s,
        "ratio": min(theirs_s.values()) / ours_s,
        "first call, s": _first_call_s(grid, keys),
        "taps acting, s": acting_s,
    }


def speed():
    return pd.DataFrame(map(_speed, CHECKED))


def _repeated(profiles, years):
    """SimBench's tables as one, so many times over."""
    year = pd.concat([profiles[kind].drop(columns="time") for kind in ("load", "renewables", "powerplants")], axis=1)
    table = pd.concat([year] * years)
    return table.set_index(pd.date_range("2016-01-01", periods=len(table), freq="15min", name="time"))


def memory():
    net = _simbench("MV-rural")
    bare = pp.pandapowerNet(net)
    del bare["profiles"]
    keys = [*_saved(bare), "cost.profiles=profiles.csv"]
    rows = []
    for years in YEARS:
        table = _repeated(net.profiles, years)
        table.to_csv("profiles.csv")
        for cost in ("check", "reinforcement"):
            if years == YEARS[0]:
                run_apart(*keys, f"cost={cost}")  # to fill the cache of compiled code
            rows.append(
                {
                    "cost": cost,
                    "steps": len(table),
                    "the profiles, GB": 8 * table.size / 1e9,
                    "peak GB": run_apart(*keys, f"cost={cost}")[1],
                    "with the report": run_apart(*keys, f"cost={cost}", "report=true")[1],
                }
            )
    return pd.DataFrame(rows).sort_values("cost", kind="stable")


def _plan(net, *keys):
    start = time.perf_counter()
    result, peak_gb = run_apart(*keys, "cost=reinforcement", "cost.profiles=true")
    seconds = time.perf_counter() - start
    year = year_peer.Peer(year_peer.planned(net, result.plan)[0]).year()
    worst_case = result.measures["worst_case_cost"]
    return {
        "worst case": round(worst_case) if np.isfinite(worst_case) else np.inf,
        "price": round(result.total_cost) if result.feasible else np.inf,
        "s": seconds,
        "GB": peak_gb,
        "hours": float(year.hours_beyond(year.limits.widened())),
    }


def plans():
    rows = []
    for name in PLANNED:
        net = _simbench(name)
        network = _saved(net)
        run_apart(*network, "cost=reinforcement", "cost.profiles=true")  # to fill the cache of compiled code
        for word, switching in [("no", "cost.switching=false"), ("yes", "cost.switching=true")]:
            year = _plan(net, *network, switching)
            capped = _plan(net, *network, switching, "cost.curtailment=0.03")
            rows.append(
                {
                    "grid": name,
                    "switching": word,
                    "worst case": year["worst case"],
                    "year": year["price"],
                    "s": year["s"],
                    "with caps": capped["price"],
                    "its s": capped["s"],
                    "GB": max(year["GB"], capped["GB"]),
                    "hours beyond limits": max(year["hours"], capped["hours"]),
                }
            )
    return pd.DataFrame(rows, dtype=object)


if __name__ == "__main__":
    print(timeit.timeit(partial(_check, *pickle.load(sys.stdin.buffer)), number=1))
