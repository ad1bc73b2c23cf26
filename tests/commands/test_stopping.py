"""Signals and time limits: what is finished is kept, and a sweep goes on where it stopped."""

import os
import shutil
import signal
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import expt
from expt.clock import Clock
from expt.measures.works import equipment
from expt.problems.works.problem import Reinforcement
from expt.search.generation import strategy
from tests.support import QUIET, ROOT, SMALL_GRID, assert_prices_agree, folder, grid_folder, run, spawn, wait_for

SWEEP = ["-m", "network=matpower", "network.case=case33bw", "cost=check", "hydra.sweep.dir=out"]
BANDS = "cost.min_voltage_pu=0.9,0.91,0.92"
# A solver of the user's own, which sends itself Ctrl-C in the seed that the file `stop_at` names.
STOPPER = """
import os, signal
from pathlib import Path
from expt.solvers.evaluate import Evaluate

class Stopper(Evaluate):
    def search(self, problem, seed, clock):
        if Path("stop_at").exists() and seed == int(Path("stop_at").read_text()):
            os.kill(os.getpid(), signal.SIGINT)
        return super().search(problem, seed, clock)
"""


def written_at(jobs):
    return [Path(f"out/{job}/result.json").stat().st_mtime_ns for job in jobs]


def stopping_at(seed):
    Path("own/solver").mkdir(parents=True, exist_ok=True)
    Path("own/stopper.py").write_text(STOPPER)
    Path("own/solver/stopper.yaml").write_text("_target_: stopper.Stopper\nname: stopper\nplan: null\n")
    Path("stop_at").write_text(str(seed))
    return ["--config-dir", "own", "-m", "solver=stopper", "hydra.sweep.dir=out"]


def test_an_interrupted_sweep_keeps_its_jobs_and_runs_the_rest(command):
    typed = [*stopping_at(2), "seed=0,1,2,3,4"]
    status, printed = command(*typed)
    [row] = pd.read_csv("out/summary.csv").to_dict("records")
    assert status == 130 and "of which 1 interrupted, 2 not run" in printed and "failed" not in printed
    assert (row["runs"], row["status"]) == (2, "interrupted; not run")
    before = written_at([0, 1])
    Path("stop_at").unlink()
    status, printed = command(*typed)
    [row] = pd.read_csv("out/summary.csv").to_dict("records")
    assert status == 0 and "2 of the 5 jobs finished" in printed
    assert (row["runs"], written_at([0, 1])) == (5, before)


def test_a_seed_that_was_cut_short_is_not_counted(command):
    command(*stopping_at(2), "repeats=4")
    assert list(pd.read_csv("out/0/repeats.csv")["seed"]) == [0, 1]
    assert list(pd.read_csv("out/summary.csv")["runs"]) == [2]


def test_only_the_job_that_has_changed_or_lost_a_file_is_run_again(command):
    command(*SWEEP, BANDS)
    before = written_at(range(3))
    Path("out/0/buses.csv").unlink()
    status, printed = command(*SWEEP, BANDS.replace("0.92", "0.95"))
    assert status == 0 and printed.count("replaced the earlier result") == 2
    assert [old == new for old, new in zip(before, written_at(range(3)), strict=True)] == [False, True, False]
    assert list(pd.read_csv("out/summary.csv")["cost.min_voltage_pu"]) == [0.9, 0.91, 0.95]


def test_a_changed_input_makes_every_job_run_again(command):
    lines = "from_bus,to_bus,r_ohm,x_ohm,p_kw,q_kvar|a,b,1,0,{},0"
    typed = ["-m", "network.kv=11", "network.source=a", "cost=check", "seed=0,1", "hydra.sweep.dir=out"]
    command(*typed, *folder(lines=lines.format(500)))
    command(*typed, *folder(lines=lines.format(1000)))
    # By hand: at 11 kV, V² - 11 V + 1 = 0 gives V = 10.90833 kV, and the loss is 1 Ω × (1 MW / V)².
    assert expt.read_result("out/1").measures["loss_kw"][0] == pytest.approx(8.40396, abs=1e-5)


def test_a_sweep_of_the_second_release_is_taken_up(command):
    stored = shutil.copytree(ROOT / "tests/stored/release_0_2_0/sweep", Path("out"))
    means = list(pd.read_csv(stored / "summary.csv")["mean"])
    shutil.rmtree(stored / "3")
    before = written_at(range(3))
    typed = "-m solver=csa,aco network=jalilzade38 scenario=1,2 solver.iterations=5 repeats=2 polish=false"
    status, printed = command(*typed.split(), "hydra.sweep.dir=out")
    assert status == 0 and written_at(range(3)) == before, printed
    assert list(pd.read_csv(stored / "summary.csv")["mean"]) == pytest.approx(means)


def chain(buses, ties=20):
    """One long feeder, with open ties across it."""
    km, rows = 20 / buses, ["line,from_bus,to_bus,length_km,r_ohm,x_ohm,max_current_a,closed,p_kw,q_kvar"]
    rows += [
        f"L{k},{k},{k + 1},{km},{0.3 * km},{0.2 * km},400,yes,{3000 / buses},{1000 / buses}" for k in range(1, buses)
    ]
    rows += [f"T{k},{2 + 7 * k},{buses - 11 * k},5,1.5,1,400,no,0,0" for k in range(ties)]
    return [*folder(f"chain_{buses}", lines="|".join(rows)), "network.kv=20", "network.source=1"]


@pytest.mark.slow
def test_a_thousand_works_are_explained_without_a_power_flow_for_each(monkeypatch):
    keys = [*chain(4000), "cost=reinforcement", "cost.min_voltage_pu=0.985"]
    problem = expt.load(keys)
    design = problem.parse(run(*keys, "solver=rules").plan, "the plan")
    reinforced, grids = equipment.reinforced, []
    monkeypatch.setattr(equipment, "reinforced", lambda *arguments: grids.append(1) or reinforced(*arguments))
    assert len(problem.tables(design)["works"]) > 1000
    assert 0 < len(grids) < 150


@pytest.mark.slow
def test_the_search_for_generators_makes_no_table_of_every_pair_of_buses():
    """On this feeder that alone would take many times the limit."""
    problem = expt.load([*chain(5000), "cost=generation", "scenario=3"])
    tracemalloc.start()
    assert list(strategy.search(problem, 0, 1.0, Clock(limit_s=1)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5000**2 * 8


@pytest.mark.slow
def test_the_shortest_paths_of_a_staged_genome_follow_a_long_feeder():
    problem = expt.load([*chain(600), "cost=stages"])
    assert_prices_agree(problem, np.random.default_rng(0).random((3, problem.n_genes)))


def interrupted(process, number=signal.SIGINT):
    """What it printed."""
    process.send_signal(number)
    printed = process.communicate(timeout=60)[0]
    assert process.returncode == 128 + number and "Traceback" not in printed, printed
    return printed


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_does_not_wait_for_a_file_to_be_read(number):
    os.mkfifo("net.json")  # which never ends
    process = spawn(*QUIET, "network=file", "network.path=net.json", "cost=check")
    writer = wait_for(lambda: os.open("net.json", os.O_WRONLY | os.O_NONBLOCK), 60)
    assert "Interrupted" in interrupted(process, number)
    os.close(writer)


@pytest.mark.slow
def test_a_signal_does_not_wait_for_the_compiler():
    process = spawn(*QUIET, "network=miranda54", "cost=stages", env=os.environ | {"EXPT_CACHE_DIR": "cache"})
    while "Compiling" not in (line := process.stdout.readline()):
        assert line
    assert "before there was anything to save" in interrupted(process)


@pytest.mark.slow
def test_the_plan_is_saved_before_it_is_explained_and_a_signal_then_loses_only_the_explanation(command, monkeypatch):
    def endless(problem, design):
        assert expt.read_result("out").total_cost == 10_200
        signal.raise_signal(signal.SIGINT)
        time.sleep(60)

    keys = ["network=file", f"network.path={ROOT}/examples/village", "cost=reinforcement"]
    with monkeypatch.context() as patch:
        patch.setattr(Reinforcement, "tables", endless)
        status, printed = command(*keys, "hydra.run.dir=out")
    assert status == 130 and "the plan is saved, but not all its files" in printed
    assert run(*keys, "solver=evaluate", "solver.plan=out").total_cost == 10_200


@pytest.mark.parametrize(
    "keys",
    [
        ["network=matpower", "cost=capacitors", "cost.usd_per_kvar=1e308"],
        ["scenario=1", "cost.feeder_usd_per_km=1e308"],
        ["network=file", f"network.path={ROOT}/examples/village", "cost=reinforcement", "cost.switch_price=1e308"],
    ],
    ids=lambda keys: keys[-1],
)
def test_a_price_so_large_that_a_total_would_overflow_is_refused(command, keys):
    status, printed = command(*keys)
    assert status == 2 and keys[-1].partition("=")[0] in printed and "overflow" in printed, printed


@pytest.mark.parametrize("cost", ["expansion", "stages", "reinforcement"])
def test_so_is_one_in_a_table(command, cost):
    conductors = SMALL_GRID["conductors"].replace("10000", "1e308").replace("25000", "1.5e308")
    cables = "name,max_kv,r_ohm_per_km,x_ohm_per_km,max_current_a,price_per_km,currency|dear,20,0.1,0.1,400,1e308,CHF"
    status, printed = command(*grid_folder(cost, conductors=conductors, cable_types=cables))
    assert status == 2 and "too large" in printed, printed
