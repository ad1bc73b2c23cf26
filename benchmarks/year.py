"""A year of quarter-hours on a real feeder: the time and the memory that its assessment takes."""

import json
import resource
import subprocess
import sys
import time

import numpy as np
import pandas as pd

import expt

STEPS = 35_040
SAMPLED = 50  # steps that are solved exactly too


def _assess(profiles):
    check = expt.load(["network=matpower", "network.case=case533mt_hi", "cost=check"])
    grid, keys = check.grid, check.criteria.keys
    rng = np.random.default_rng(0)
    day = 1 + 0.5 * np.sin(2 * np.pi * np.arange(STEPS) / 96)
    factors = rng.uniform(0.6, 1.0, (STEPS, profiles))
    factors *= day[:, None]
    of_loads = np.arange(len(grid.loads.ids)) % profiles
    year = expt.Snapshots.of_profiles(grid, factors, of_loads, np.zeros(len(grid.generators.ids), int), hours=0.25)

    start = time.perf_counter()
    found = expt.assess(grid, expt.criteria_of(keys, grid, year))
    broken = len(found.violations)
    seconds = time.perf_counter() - start

    rows = np.sort(rng.choice(STEPS, SAMPLED, replace=False))
    start = time.perf_counter()
    exact = expt.assess(grid, expt.criteria_of(keys, grid, year.take(rows))).measures["loss_kw"]
    exact_s = (time.perf_counter() - start) * STEPS / SAMPLED
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    return {
        "profiles": profiles,
        "limits broken": broken,
        "solved exactly": len(found.solved),
        "s": seconds,
        "all exactly, s": exact_s,
        "ratio": exact_s / seconds,
        "GB": peak_gb,
        "largest difference in loss": f"{np.abs(found.measures['loss_kw'][rows] / exact - 1).max():.0e}",
    }


def assessed():
    """Each in a process of its own, for its peak memory."""
    lines = [[sys.executable, __file__, str(profiles)] for profiles in (10, 533)]
    return pd.DataFrame(json.loads(subprocess.check_output(line)) for line in lines)


if __name__ == "__main__":
    print(json.dumps(_assess(int(sys.argv[1]))))
