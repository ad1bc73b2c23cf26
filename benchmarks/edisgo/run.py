"""Reinforcement beside eDisGo, on the same terms: python -m benchmarks.edisgo.run [GRID ...]."""

import argparse
import contextlib
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.cases import GO_BETWEEN, PUBLIC, QUIET, ROOT, run
from benchmarks.edisgo import planned
from benchmarks.edisgo.check import check
from benchmarks.edisgo.terms import CASES

GRIDS = ["ding0_test_network_1", "ding0_test_network_2"]
PEERS = {"eDisGo": "current", "eDisGo, loading in MVA": "power"}
OURS = {"expt": [], "expt, no switching": ["cost.switching=false"]}


def environment(folder):
    """eDisGo needs an older pandas than expt does."""
    uv, python = os.environ.get("UV", "uv"), folder.absolute() / "bin/python"
    if not python.exists():
        subprocess.run([uv, "venv", "--python", sys.executable, folder], check=True)
    wanted = ["edisgo==0.3.0", "pandas<2.2"]
    subprocess.run([uv, "pip", "install", "--quiet", "--compile-bytecode", "--python", python, *wanted], check=True)
    return python


def whole(line, **variables):
    """What a process of its own takes."""
    before, wall = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    line = [sys.executable, "-c", GO_BETWEEN, *line]
    done = subprocess.run(line, capture_output=True, text=True, check=True, env=os.environ | variables)
    after, wall = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter() - wall
    status, peak = map(int, done.stdout.split()[-2:])
    if status not in (0, 3):
        raise RuntimeError(done.stderr[-3000:])
    return {
        "whole process, CPU s": f"{after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime:.1f}",
        "whole process, wall s": f"{wall:.1f}",
        "GB": f"{peak / (1e9 if sys.platform == 'darwin' else 1e6):.2f}",
    }


def column(folder, network, figures, process):
    checked, extremes_pu = check(folder, network)
    if not np.allclose(extremes_pu, figures["own_pu"], rtol=0, atol=1e-4):
        raise RuntimeError(f"the planner saw {figures['own_pu']} pu and the check {extremes_pu}: their terms differ")
    return {
        "cost, EUR": f"{planned.price(folder, network, figures['catalogue']):,.0f}",
        "by its own account": f"{figures['own_cost']:,.0f}",
        "trench, km": f"{network.lines.query('new > 0')['length'].sum():.2f}",
        "new transformers": network.transformers["new"].sum() + network.transformers_hvmv["new"].sum(),
        "branches switched": network.switched,
        "planning, CPU s": f"{figures['cpu_s']:.2f}",
        "planning, wall s": f"{figures['wall_s']:.2f}",
        "of which search, wall s": f"{figures['search_s']:.2f}" if "search_s" in figures else "–",
        **process,
        **checked,
    }


def with_edisgo(python, folder, loading):
    out = Path(f"{folder.name}-{loading}")
    line = [python, "-m", "benchmarks.edisgo.peer", folder, out, loading]
    process = whole(line, PYTHONPATH=str(ROOT), HOME=str(Path.cwd()))  # it writes its config in HOME
    figures = json.loads((out / "figures.json").read_text())
    return column(folder, planned.of_edisgo(folder, out), figures, process), figures["catalogue"]


def with_expt(folder, catalogue, extra):
    cases = [{"name": name, "load": load, "generation": share} for name, (load, share) in CASES.items()]
    lists = [f"cost.{key}={json.dumps(rows)}".replace('"', "") for key, rows in (catalogue | {"cases": cases}).items()]
    overrides = ["network=file", f"network.path={folder}", "cost=reinforcement", *lists, *extra]
    run(*overrides)  # loads and compiles
    cpu, wall = time.process_time(), time.perf_counter()
    result = run(*overrides)
    figures = {
        "cpu_s": time.process_time() - cpu,
        "wall_s": time.perf_counter() - wall,
        "search_s": result.runtime_s,
        "own_cost": result.total_cost,
        "own_pu": [min(result.measures["min_voltage_pu"]), max(result.measures["max_voltage_pu"])],
        "catalogue": catalogue,
    }
    process = whole([sys.executable, "-m", "expt", *QUIET, *overrides])
    return column(folder, planned.of_expt(folder, result.plan, catalogue), figures, process)


def compare(python, folder):
    columns = {}
    for name, loading in PEERS.items():
        columns[name], catalogue = with_edisgo(python, folder, loading)
    for name, extra in OURS.items():
        columns[name] = with_expt(folder, catalogue, extra)
    rows = pd.DataFrame(columns).astype(str)
    print(f"\n| {folder.name} | {' | '.join(rows)} |\n|{' --- |' * (len(columns) + 1)}")
    print(*(f"| {' | '.join(row)} |" for row in rows.itertuples()), sep="\n")
    same = {key: key for key in ("cost, EUR", "planning, CPU s", "whole process, CPU s")}
    for key, its in (same | {"of which search, wall s": "planning, wall s"}).items():
        ours, theirs = (float(cell.replace(",", "")) for cell in (rows.loc[key, "expt"], rows.loc[its, "eDisGo"]))
        print(f"expt / eDisGo, {key}: {ours / theirs:.3f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", nargs="*", default=GRIDS, help=f"folders in {PUBLIC / 'ding0'}")
    parser.add_argument("--env", type=Path, default=Path(tempfile.gettempdir(), "edisgo-env"), help="made if absent")
    parser.add_argument("--keep", type=Path, help="a new folder, for the plans")
    options = parser.parse_args()
    folders = [PUBLIC / "ding0" / name for name in options.grids]
    if missing := [str(folder) for folder in folders if not folder.is_dir()]:
        parser.error(f"not found: {', '.join(missing)}; docs/benchmarks.md says where to get the grids")
    python = environment(options.env)
    if options.keep:
        options.keep.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(options.keep or scratch):
        for folder in folders:
            compare(python, folder)


if __name__ == "__main__":
    main()
