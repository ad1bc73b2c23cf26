"""How near each solver comes to the best known plans."""

import numpy as np
import pandas as pd
from cases import gap_percent, run, small_cases

GENERAL = ["csa", "aco", "scatter"]
DRAWS_NOTHING = ["ahce", "milp"]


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
                _gaps(
                    cases[name], 2 if solver in DRAWS_NOTHING else options.seeds, f"solver={solver}", f"polish={polish}"
                )[0]
                for polish in ("false", "true")
            )
            del bare["longest s"]
            rows.append({"case": name, "solver": solver, **bare, "polished: median, %": polished["median, %"]})
    return pd.DataFrame(rows)
