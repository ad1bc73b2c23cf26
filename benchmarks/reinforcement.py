"""Reinforcement on SimBench's grids: what optimising and switching each save, and how the general solvers do."""

import json

import numpy as np
import pandas as pd
from cases import PUBLIC, ROOT, run
from quality import GENERAL

BEST_KNOWN = json.loads((ROOT / "tests/reference/reinforcement.json").read_text())


def _runs(name, *overrides):
    return run("network=file", f"network.path={PUBLIC}/simbench/{name}.json", "cost=reinforcement", *overrides)


def _cost(result):
    return round(result.total_cost) if result.feasible else np.inf


def auto(options):
    rows = []
    for name, known in BEST_KNOWN.items():
        # Without switching nothing is drawn, so every seed gives the same plan.
        fixed, free = _runs(name, "cost.switching=false"), _runs(name, f"repeats={max(options.seeds, 2)}")
        runs = free.tables["repeats"]
        rows.append(
            {
                "grid": name[2:-6],
                "rules": _cost(_runs(name, "solver=rules")),
                "best known": round(known["total_cost"]),
                "auto, no switching": _cost(fixed),
                "its s": fixed.runtime_s,
                "with switching, best": _cost(free),
                "worst": round(runs["total_cost"].max()) if runs["feasible"].all() else np.inf,
                "longest s": runs["runtime_s"].max(),
            }
        )
    return pd.DataFrame(rows)


def general(options):
    names = [name for name in BEST_KNOWN if "LV" in name or "comm" in name]
    return pd.DataFrame(
        {"grid": name[2:-6]} | {solver: _cost(_runs(name, f"solver={solver}", "polish=false")) for solver in GENERAL}
        for name in names
    )
