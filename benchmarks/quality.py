"""How near each solver comes to the best known plans, and how time and memory grow."""

from pathlib import Path

import generated
import numpy as np
import pandas as pd
from cases import P3038_600, PUBLIC, feeder, gap_percent, pmedian, run, run_apart, small_cases
from power_flow import random_case

GENERAL = ["csa", "aco", "scatter"]


def _gaps(instances, seeds, *overrides):
    gaps, seconds = [], []
    for own, best in instances:
        result = run(*own, *overrides, f"repeats={max(seeds, 2)}")
        runs = result.tables["repeats"]
        gaps += [
            gap_percent(cost, best) if feasible else np.inf
            for cost, feasible in zip(runs["total_cost"], runs["feasible"], strict=True)
        ]
        seconds += list(runs["runtime_s"])
    return {
        "runs": len(gaps),
        "best, %": min(gaps),
        "median, %": np.median(gaps),
        "worst, %": max(gaps),
        "mean s": np.mean(seconds),
        "longest s": max(seconds),
    }, gaps


def auto(options):
    rows = []
    for name, instances in small_cases().items():
        figures, gaps = _gaps(instances, options.seeds)
        rows.append(
            {
                "case": name,
                **figures,
                "mean, %": np.mean(gaps),
                "at or below the best known": sum(gap <= 0 for gap in gaps),
            }
        )
    return pd.DataFrame(rows)


def solvers(options):
    cases, rows = small_cases(), []
    chosen = {
        "jalilzade38 scenario=5": [],
        "baran69 cost=capacitors_taps": [],
        "padua54": ["ahce"],
        "SJC1": ["teitz_bart", "milp"],
    }
    for name, own in chosen.items():
        for solver in GENERAL + own if name in cases else []:
            bare, polished = (
                _gaps(cases[name], 2, f"solver={solver}", f"polish={polish}")[0] for polish in ("false", "true")
            )
            del bare["longest s"]
            rows.append({"case": name, "solver": solver, **bare, "polished: median, %": polished["median, %"]})
    return pd.DataFrame(rows)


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
        whole, memory_gb = run_apart(*overrides)
        row = {
            "case": name,
            "auto": whole.total_cost if whole.feasible else np.inf,
            "s": whole.runtime_s,
            "GB": memory_gb,
        }
        limited = {
            solver: run(*overrides, f"solver={solver}", f"time_limit_s={options.seconds}")
            for solver in ["auto", *GENERAL, *own]
        }
        costs = {solver: result.total_cost if result.feasible else np.inf for solver, result in limited.items()}
        row[f"auto in {options.seconds:g} s"] = costs.pop("auto")
        rival = min(costs, key=costs.get)
        rows.append(row | {"the best other, in that time": costs[rival], "which": rival})
    return pd.DataFrame(rows)


def scaling(options):
    sizes = {
        "siting": lambda times: generated.siting(38 * times, round(3 * times**0.5)),
        "expansion": lambda times: generated.expansion(54 * times, 61 * times),
        "capacitors": lambda times: random_case(Path("case.m"), 69 * times),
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
            result, memory_gb = run_apart(
                *overrides(times), "solver=csa", "solver.iterations=5", "polish=false", "time_limit_s=2"
            )
            seconds = 1e6 * result.runtime_s / result.evaluations
            rows.append({"problem": problem, "× the paper's size": times, "µs a plan": seconds, "GB": memory_gb})
    return pd.DataFrame(rows)
