"""How long whole commands take from an installed wheel, in units of the time to import JAX and pandas."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from cases import QUIET, ROOT

UNIT = [sys.executable, "-c", "import jax, pandas"]
FEEDER, VILLAGE = "network=matpower network.case=", f"network=file network.path={ROOT}/examples/village"
QUESTIONS = {
    "`check`, `case33bw`": f"{FEEDER}case33bw cost=check",
    "`reconfiguration`, `case33bw`": f"{FEEDER}case33bw cost=reconfiguration",
    "`reconfiguration`, `case136ma`": f"{FEEDER}case136ma cost=reconfiguration",
    "`reinforcement`, the village": f"{VILLAGE} cost=reinforcement",
    "`generation`, `case33bw`": f"{FEEDER}case33bw cost=generation",
    "`capacitors`, `baran69`": "network=baran69",
    "`expansion`, `padua54`": "network=padua54",
    "`stages`, `miranda54`": "network=miranda54",
    "`siting`, `jalilzade38`": "scenario=3",
    "`pmedian`, `vitoria`": "network=vitoria",
}
FIRST_COMMAND = "solver=csa network=jalilzade38 scenario=3"
UNSEEN_FEEDERS = ("case74ds", "case85", "case94pi")


def commands(options):
    """Each command is timed between two timings of the unit, since a shared machine's speed drifts."""
    wheel, install = Path("wheel").absolute(), "pip install -q --no-deps --no-cache --compile-bytecode"
    subprocess.run([ROOT / "uvw", *install.split(), "--python", sys.executable, "--target", wheel, ROOT], check=True)
    environment, units = os.environ | {"PYTHONPATH": str(wheel)}, []

    def seconds(line):
        start = time.perf_counter()
        subprocess.run(line, env=environment, check=True, capture_output=True)
        return time.perf_counter() - start

    def times(*lines):
        """The median, in seconds and in units."""
        units.append(seconds(UNIT))
        own = np.median([seconds([sys.executable, "-m", "expt", *line]) for line in lines])
        units.append(seconds(UNIT))
        return own, own / np.mean(units[-2:])

    rows, lines = [], {name: [*QUIET, *keys.split()] for name, keys in QUESTIONS.items()}
    for name, line in (lines | {"the README's first, with report and MLflow": FIRST_COMMAND.split()}).items():
        with tempfile.TemporaryDirectory() as environment["EXPT_CACHE_DIR"]:
            cold = times(line)
            rows.append([name, *cold, *times(*[line] * (1 if "stages" in name else 3))])
            if "capacitors" in name:
                others = [[*QUIET, *f"{FEEDER}{case}".split()] for case in UNSEEN_FEEDERS]
                rows.append(["the same, on feeders of other sizes", "as above", "as above", *times(*others)])
    rows.append(["the unit", *[np.median(units), 1.0] * 2])
    return pd.DataFrame(rows, columns=["command", "empty cache, s", "in units", "again, s", "again, in units"])
