"""This checkout beside another, on the same machine and in turn: what each search finds, and how long it takes.

git worktree add ../before 71716a7
python benchmarks/releases.py ../before
"""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import generated
import pandas as pd
from cases import PUBLIC, QUIET, ROOT, feeder, pmedian
from markdown_table import markdown

SAME_COST = 1e-7  # relative
HIGH_BAND = ["cost.enforce_voltage=true", "cost.min_voltage_pu=0.98"]


def _simbench(name, *extra):
    return ["network=file", f"network.path={PUBLIC}/simbench/1-{name}--2-sw.json", "cost=reinforcement", *extra]


def searches():
    """The overrides of each row."""
    case33 = ["network=matpower", "network.case=case33bw"]
    rows = {
        "siting": ["scenario=5"],
        "padua54": ["network=padua54"],
        "padua54, through unbuilt": ["network=padua54", "cost.through_unbuilt=true"],
        "padua54, budget": ["network=padua54", "cost.budget_usd=5340000"],
        "gomez23": ["network=gomez23"],
        "bernal417": ["network=bernal417"],
        "expansion, 420 buses": generated.expansion(420, 470),
        "stages, miranda54": ["network=miranda54"],
        "stages, bernal417": ["network=bernal417", "cost=stages"],
        "capacitors": ["network=baran69"],
        "capacitors_taps": ["network=baran69", "cost=capacitors_taps"],
        "compensation": [*case33, "cost=compensation", "cost.min_voltage_pu=0.94"],
        "switched compensation": [*case33, "cost=compensation", "cost.min_voltage_pu=0.94", "cost.switched=true"],
        "capacitors, 700 buses": generated.random_case(Path("case.m"), 690),
        "generation, with the band": [*case33, "cost=generation", "scenario=2", *HIGH_BAND],
        "generation, 533 buses": ["network=matpower", "network.case=case533mt_hi", "cost=generation", "scenario=3"],
        "generation": ["network=baran69", "cost=generation", "scenario=3", "cost.min_power_factor=0.7"],
        "csa, padua54": ["solver=csa", "network=padua54", "solver.iterations=500"],
        "scatter, padua54": ["solver=scatter"],
        "scatter as published, padua54": ["solver=scatter", "encoding=paper", "polish=false"],
        "ahce, padua54": ["solver=ahce", "network=padua54"],
        "aco, capacitors_taps": ["solver=aco", "network=baran69", "cost=capacitors_taps", "polish=false"],
        "scatter, stages": ["solver=scatter", "network=miranda54", "solver.iterations=10"],
    }
    if PUBLIC.is_dir():
        for buses in ("033", "136", "417"):
            rows[f"reconfiguration, {int(buses)} buses"] = feeder(f"SystemData_{buses}.txt")
        for name in ("reds873", "reds10476"):
            rows[f"reconfiguration, {name}"] = feeder(name, "network.kv=130.8")
        for name in ("MV-rural", "MV-semiurb", "MV-urban", "MV-comm", "LV-semiurb5"):
            rows[f"reinforcement, {name}"] = _simbench(name)
        rows["aco, MV-comm"] = _simbench("MV-comm", "solver=aco", "polish=false")
        rows["pmedian, SJC1"] = pmedian("SJC1.dat")
    return rows


def runs_of(checkout, overrides, seeds):
    """A row for each seed, from a process of its own."""
    line = [sys.executable, "-m", "expt", *QUIET, *overrides, f"repeats={seeds}"]
    environment = os.environ | {"PYTHONPATH": str(checkout / "src")}
    done = subprocess.run(line, env=environment, capture_output=True, text=True, check=False)
    if done.returncode not in (0, 3):
        raise RuntimeError(f"expt {' '.join(overrides)} failed in {checkout}: {done.stderr}")
    runs = pd.read_csv("out/repeats.csv")
    runs["cost"] = runs["total_cost"].where(runs["feasible"], float("inf"))
    return runs


def compared(before, now):
    return {
        "mean cost before": before["cost"].mean(),
        "now": now["cost"].mean(),
        "worst before": before["cost"].max(),
        "worst now": now["cost"].max(),
        "seeds dearer": int((now["cost"] > before["cost"] * (1 + SAME_COST)).sum()),
        "seeds cheaper": int((before["cost"] > now["cost"] * (1 + SAME_COST)).sum()),
        "mean s before": before["runtime_s"].mean(),
        "s now": now["runtime_s"].mean(),
        "ratio": now["runtime_s"].mean() / before["runtime_s"].mean(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("other", type=lambda path: Path(path).absolute(), help="the other checkout")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--case", default="", help="measure only the rows with this in their name")
    options = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, overrides in searches().items():
            if options.case in name:
                before = runs_of(options.other, overrides, options.seeds)
                now = runs_of(ROOT, overrides, options.seeds)
                rows.append({"search": name} | compared(before, now))
                print(markdown(pd.DataFrame(rows[-1:])).splitlines()[-1], file=sys.stderr, flush=True)
    print(markdown(pd.DataFrame(rows)))
