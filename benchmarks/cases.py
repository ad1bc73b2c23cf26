"""The benchmark cases, with their best known values, and ways to run them."""

import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import expt

ROOT = Path(__file__).parents[1]
PUBLIC = Path(os.environ.get("EXPT_PUBLIC_FILES", ROOT / "benchmarks/public")).absolute()
QUIET = ["tracking.enabled=false", "report=false", "hydra.run.dir=out"]
# A process starts with its parent's peak memory, so a small one stands between.
GO_BETWEEN = """
import resource, subprocess, sys
print(subprocess.call(sys.argv[1:]), resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
# The optima published with the OR-Library and by Lorena.
PMED = {1: 5819, 5: 1355, 10: 1255, 20: 1789, 40: 5128}
PMEDCAP = [713, 740, 751, 651, 664, 778, 787, 820, 715, 829, 1006, 966, 1026, 982, 1091, 954, 1034, 1043, 1031, 1005]
LORENA = {"SJC1": 17288.99, "SJC2": 33270.94, "SJC3a": 45335.16}
BERNAL417 = 4032856
P3038_600 = 122711.17
FEEDERS_KW = {"033": 139.551, "069": 99.618, "136": 280.193, "417": 581.554}


def pmedian(file, *extra):
    return ["network=file", f"network.path={PUBLIC}/pmedian/{file}", "cost=pmedian", "cost.weighted=false", *extra]


def feeder(name, *extra):
    return ["network=file", f"network.path={PUBLIC}/reconfiguration/{name}", "cost=reconfiguration", *extra]


def small_cases():
    """By the name of a row: its instances, each as its overrides and its best known value."""
    rows = {}
    for problem in ("siting", "expansion", "capacitors"):
        for case in json.loads((ROOT / f"tests/reference/{problem}.json").read_text()):
            if "best known" in case["name"] or "optimal" in case["name"]:
                rows[" ".join(case["overrides"]).replace("network=", "")] = [(case["overrides"], case["total_cost"])]
    rows["bernal417"] = [(["network=bernal417"], BERNAL417)]
    if PUBLIC.is_dir():
        rows |= {
            f"reconfiguration, {int(n)} buses": [(feeder(f"SystemData_{n}.txt"), kw)] for n, kw in FEEDERS_KW.items()
        }
        rows |= {f"pmed{n}": [(pmedian(f"pmed{n}.txt"), best)] for n, best in PMED.items()}
        rows["pmedcap1 1–20"] = [
            (pmedian("pmedcap1.txt", f"network.instance={k}"), best) for k, best in enumerate(PMEDCAP, 1)
        ]
        rows |= {name: [(pmedian(f"{name}.dat"), best)] for name, best in LORENA.items()}
    return rows


def run(*overrides):
    with warnings.catch_warnings(action="ignore"):
        return expt.run([*QUIET, *overrides])


def run_apart(*overrides):
    """In a process of its own. Returns the result and the peak memory in GB."""
    line = [sys.executable, "-c", GO_BETWEEN, sys.executable, "-m", "expt", *QUIET, *overrides]
    done = subprocess.run(line, capture_output=True, text=True, check=False)
    status, peak = map(int, done.stdout.split()[-2:])
    if status not in (0, 3):
        raise RuntimeError(f"expt {' '.join(overrides)} failed: {done.stderr}")
    return expt.read_result("out"), peak / (1e9 if sys.platform == "darwin" else 1e6)


def gap_percent(cost, best):
    return round(100 * (cost / best - 1), 3) + 0.0
