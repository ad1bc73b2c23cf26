"""Sweeps, tuning, interrupts, time limits and --repeat, on each of the planner's costs."""

import json
import re
import signal
from pathlib import Path

import pytest

import expt
from expt.clock import Clock
from expt.config.catalogue import options
from tests.support import ROOT

VILLAGE, FEEDER = f"network=file network.path={ROOT}/examples/village", "network=matpower network.case=case33bw"
RIVERSIDE = f"network=file network.path={ROOT}/examples/riverside"
COSTS = {
    "check": f"{FEEDER} cost=check cost.hosting=true",
    "reinforcement": f"{VILLAGE} cost=reinforcement",
    "connection": f"{RIVERSIDE} cost=connection cost.requests={ROOT}/examples/riverside/requests.csv solver.effort=0.1",
    "investment": f"{RIVERSIDE} cost=investment cost.years=5",
    "generation": f"{FEEDER} cost=generation scenario=2",
    "compensation": f"{FEEDER} cost=compensation",
    "reliability": "network=rbts4 cost.keep_switches=false",
    "stages": "network=miranda54 solver.effort=0.02",
}
each_cost = pytest.mark.parametrize("keys", [line.split() for line in COSTS.values()], ids=COSTS)


@pytest.mark.slow
@each_cost
def test_a_job_of_a_sweep_is_repeated_exactly(command, keys):
    assert command("-m", *keys, "seed=1,2", "hydra.sweep.dir=sweep")[0] == 0
    status, printed = command("--repeat", "sweep/1", "hydra.run.dir=again")
    first, again = expt.read_result("sweep/1"), expt.read_result("again")
    assert status == 0 and "not the same run" not in printed
    assert (again.seed, again.plan, again.total_cost) == (2, first.plan, first.total_cost)


@pytest.mark.slow
@each_cost
def test_a_solver_is_tuned_unless_there_is_nothing_to_choose(command, keys):
    brief = ["solver=csa", "solver.iterations=3", "tune.trials=1", "tune.seeds=1", "tune.validation_seeds=2"]
    status, printed = command(*(each for each in keys if "effort" not in each), *brief, "hydra.run.dir=out")
    if "cost=check" in keys:
        assert status == 2 and "nothing to tune" in printed
    elif "cost=connection" in keys:
        assert status == 2 and "tune on cost=reinforcement" in printed
    else:
        assert status in (0, 3) and json.loads(Path("out/tuning.json").read_text())["trials"] == 1


@each_cost
@pytest.mark.slow
def test_a_time_limit_ends_an_effort_that_would_not_end(command, keys):
    assert command(*keys, "solver.effort=1e9", "time_limit_s=0.3", "hydra.run.dir=out")[0] in (0, 3)
    assert not expt.read_result("out").interrupted


@each_cost
def test_an_interrupt_keeps_the_best_so_far(command, monkeypatch, keys):
    looks, due = iter([False, True]), Clock.due

    def interrupting(clock):
        if next(looks, False):
            signal.raise_signal(signal.SIGINT)
        return due(clock)

    monkeypatch.setattr(Clock, "due", interrupting)
    assert command(*keys, "solver.effort=1e9", "hydra.run.dir=out")[0] == 130
    assert expt.read_result("out").interrupted


def test_the_readme_and_the_help_give_each_cost_the_same_question():
    table = re.findall(r"(?m)^\| \[`(\w+)`\]\(docs/\S+\) \| (.*?) \|$", (ROOT / "README.md").read_text())
    assert dict(table) == options("cost")
