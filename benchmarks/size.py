"""Large cases: `auto` against the other solvers, and how time and memory grow."""

import time
from pathlib import Path

import generated
import jax
import numpy as np
import pandas as pd
from cases import P3038_600, PUBLIC, feeder, pmedian, run, run_apart
from power_flow import fastest
from quality import GENERAL

import expt

SHORT_S = 3
SCALING_S = 30
CROWS_S = 15
POPULATION = 100


def _cost(result):
    return result.total_cost if result.feasible else np.inf


def _best_other(overrides, solvers, seconds):
    costs = {solver: _cost(run(*overrides, f"solver={solver}", f"time_limit_s={seconds}")) for solver in solvers}
    rival = min(costs, key=costs.get)
    return costs[rival], rival


def large(options):
    cases = {
        "siting: 2,000 loads, 30 sites": (generated.siting(2000, 30), []),
        "expansion: 420 buses, 470 routes": (generated.expansion(420, 470), ["ahce"]),
        "capacitors: case533mt_hi": (["network=matpower", "network.case=case533mt_hi"], []),
    }
    if PUBLIC.is_dir():
        cases |= {name: (feeder(name, "network.kv=130.8"), ["ahce"]) for name in ("reds873", "reds10476")}
        cases[f"p3038_600 (best known {P3038_600:,})"] = pmedian("p3038_600.dat"), ["teitz_bart"]
    rows = []
    for name, (overrides, own) in cases.items():
        if options.case not in name:
            continue
        best, memory_gb = run_apart(*overrides, f"repeats={max(options.seeds, 2)}")
        runs = best.tables["repeats"]
        seconds = runs["runtime_s"].max()
        rows.append(
            {
                "case": name,
                "runs": len(runs),
                "auto, best": _cost(best),
                "auto, worst": runs["total_cost"].max() if runs["feasible"].all() else np.inf,
                "longest s": seconds,
                "GB": memory_gb,
            }
        )
        rows[-1]["best other, in that time"], rows[-1]["which"] = _best_other(overrides, GENERAL + own, seconds)
        rows[-1][f"auto in {SHORT_S} s"] = _best_other(overrides, ["auto"], SHORT_S)[0]
        rows[-1][f"best other in {SHORT_S} s"] = _best_other(overrides, GENERAL + own, SHORT_S)[0]
        print(rows[-1], flush=True)
    return pd.DataFrame(rows)


def _price_us(overrides):
    problem = expt.load(overrides)
    genes = problem.sample(jax.random.key(0), POPULATION)

    def call():
        problem.cost(genes).block_until_ready()

    return 1e6 * fastest(call, int(np.clip(3 / fastest(call, 1), 1, 200))) / POPULATION


def scaling(options):
    sizes = {
        "siting": lambda times: generated.siting(38 * times, round(3 * times**0.5)),
        "expansion": lambda times: generated.expansion(54 * times, 61 * times, even=True),
        "capacitors": lambda times: generated.random_case(Path("case.m"), 69 * times),
        "pmedian": lambda times: [
            "network=vitoria",
            f"network.points={100 * times}",
            f"network.cells={2000 * times}",
            f"scenario={10 * times}",
        ],
    }
    rows = []
    for problem, overrides in sizes.items():
        for times in (1, 10, 100):
            price_us = _price_us(overrides(times))
            crows, crows_gb = run_apart(*overrides(times), "solver=csa", "polish=false", f"time_limit_s={CROWS_S}")
            auto, auto_gb = run_apart(*overrides(times), f"time_limit_s={SCALING_S}")
            rows.append(
                {
                    "problem": problem,
                    "× the paper's size": times,
                    "a price, µs": price_us,
                    "csa, µs a plan": 1e6 * crows.runtime_s / crows.evaluations,
                    "csa, GB": crows_gb,
                    "auto, s": auto.runtime_s,
                    "auto, GB": auto_gb,
                    "auto's plan": "feasible" if auto.feasible else "infeasible",
                }
            )
            print(rows[-1], flush=True)
    return pd.DataFrame(rows)


def area(options):
    """Whole commands with their reports, once compiled."""
    rows = []
    for cost in ("reconfiguration", "reinforcement"):
        run(*generated.area(1000), f"cost={cost}", "solver.effort=0.1")
    for cost, load in [("check", 1), ("reconfiguration", 0.7), ("reinforcement", 1)]:
        overrides, start = generated.area(100_000, load=load), time.perf_counter()
        result, memory_gb = run_apart(*overrides, f"cost={cost}", "report=true")
        figures = {"whole command, s": time.perf_counter() - start, "search, s": result.runtime_s, "GB": memory_gb}
        outcome = f"{result.total_cost:,.0f} {result.unit}, {'within' if result.feasible else 'beyond'} its limits"
        rows.append({"cost": cost, "load": f"{load:.0%}", **figures, "outcome": outcome})
    return pd.DataFrame(rows)
