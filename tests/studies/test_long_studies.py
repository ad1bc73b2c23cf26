"""Sweeps that are killed and go on, and studies over several benchmarks or of code that changes."""

import json
import os
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import yaml

import expt
from expt.studies.tuning.finding import Finding
from tests.support import QUIET, ROOT, run, spawn, wait_for

RACE = ["solver=random,de", "benchmark=siting1,siting3", "budget=3000", "repeats=5"]
TUNING = [*QUIET, "solver=de", "tune.space.population=null", "tune.seeds=2", "tune.validation_seeds=3"]


def tables(folder):
    summary = pd.read_csv(f"{folder}/summary.csv").drop(columns="mean_runtime_s").to_csv()
    return [summary, *(Path(folder, name).read_text() for name in ("pairs.csv", "ranks.csv", "runs.csv", "tables.tex"))]


def own_solver(name):
    """The example, under a name that no other test has imported."""
    Path("mine/solver").mkdir(parents=True)
    example = ROOT / "examples/own_solver"
    Path("mine/solver/mine.yaml").write_text((example / "solver/de.yaml").read_text().replace("evolution.", f"{name}."))
    code = Path(f"mine/{name}.py")
    code.write_text((example / "evolution.py").read_text())
    return code


def edit(code):
    code.write_text(code.read_text().replace("(b - c)", "(b - a)"))


@pytest.mark.slow
def test_a_sweep_that_is_killed_again_and_again_ends_with_the_same_tables(command):
    assert command("-m", *RACE, "hydra.sweep.dir=whole")[0] == 0
    random = np.random.default_rng(0)
    words = ["-m", *QUIET, *RACE, "hydra.sweep.dir=out"]
    for mark in ["sweep.json", "0/result.json", "2", "3/result.json"]:
        sweep = spawn(*words)
        wait_for(Path("out", mark).exists)
        time.sleep(random.uniform(0, 0.1))
        sweep.kill()
        sweep.communicate()
        words = ["--resume", "out"]
    first = Path("out/0/result.json").stat().st_mtime_ns
    assert spawn(*words).wait() == 0
    assert tables("out") == tables("whole")
    assert Path("out/0/result.json").stat().st_mtime_ns == first


@pytest.mark.slow
def test_it_goes_on_from_anywhere_and_runs_again_what_changed_code_made():
    code = own_solver("resumed_evolution")
    sweep = ["--config-dir", "mine", "-m", *QUIET, "solver=mine,random", "budget=500", "hydra.sweep.dir=out"]
    assert spawn(*sweep).wait() == 0
    before = [expt.read_result(f"out/{job}") for job in (0, 1)]
    edit(code)
    Path("elsewhere").mkdir()
    printed, _ = spawn("--resume", "../out", cwd="elsewhere").communicate()
    after = [expt.read_result(f"out/{job}") for job in (0, 1)]
    assert "1 of the 2 jobs finished" in printed
    assert after[0].source_sha256 != before[0].source_sha256 and after[1] == before[1]
    assert os.listdir("elsewhere") == []


def test_only_a_sweep_s_folder_is_resumed(command):
    status, printed = command("--resume", ".")
    assert status == 2 and "has no sweep.json" in printed
    Path("out").mkdir()
    Path("out/sweep.json").write_text("my notes")
    assert command("-m", "solver=evaluate", "seed=0,1", "hydra.sweep.dir=out")[0] == 2
    assert Path("out/sweep.json").read_text() == "my notes"


def test_a_comparison_leaves_out_the_jobs_of_an_earlier_sweep_in_the_folder(command):
    for seeds in ("0,1,2", "0,1"):
        command("-m", "solver=evaluate", f"seed={seeds}", "hydra.sweep.dir=out")
    with pytest.warns(UserWarning, match=r"not of its last sweep \(2\)"):
        assert list(expt.compare("out").runs["seed"]) == [0, 1]


@pytest.mark.slow
def test_a_study_refuses_to_go_on_with_other_code():
    code = own_solver("tuned_evolution")
    study = ["--config-dir", "mine", *QUIET, "solver=mine", "budget=300", "tune.validation_seeds=2"]
    assert spawn(*study, "tune.trials=2").wait() == 0
    edit(code)
    refused = spawn(*study, "tune.trials=3")
    printed, _ = refused.communicate()
    assert refused.returncode == 2 and "the code of your solver has changed" in printed
    assert spawn(*study, "tune.trials=1", printed.split()[-1]).wait() == 0


@pytest.mark.slow
def test_each_benchmark_counts_by_its_cost_relative_to_the_given_parameters():
    def costs(benchmark, *keys):
        return run("solver=de", "budget=600", f"benchmark={benchmark}", *keys).tables["repeats"]["total_cost"]

    names = ["siting3", "generation33"]
    keys = ["budget=600", "tune.trials=4", f"tune.benchmarks=[{','.join(names)}]", "tune.held_out=[siting1]"]
    found = expt.tune([*TUNING, *keys, "report=true"])
    trials = pd.read_csv(found.folder / "trials.csv").query("state == 'complete'")
    last = [f"solver.{name}={trials[name].iloc[-1]}" for name in ("weight", "crossover")]
    ratios = [costs(name, "repeats=2", *last).mean() / costs(name, "repeats=2").mean() for name in names]
    assert list(trials["mean_cost"].iloc[[0, -1]]) == pytest.approx([1, np.mean(ratios)])
    assert len(trials) > 1

    winner = [f"solver.{name}={value}" for name, value in found.winner.items()]
    held_out = costs("siting1", "seed=2", "repeats=3", *winner).mean() / costs("siting1", "seed=2", "repeats=3").mean()
    assert (found.validation["default_mean"], found.validation["winner_mean"]) == pytest.approx((1, held_out))
    assert run(f"solver={found.folder}/tuned.yaml", "benchmark=generation33", "budget=100").unit == "kW"


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ("tune.benchmarks=[siting9]", 'has "siting9"; give some of'),
        ("tune.benchmarks=[siting1] tune.held_out=[siting1]", "both tuned on and held out"),
        ("tune.benchmarks=[siting1] scenario=2", "tune.benchmarks chooses the problems"),
    ],
)
def test_benchmarks_that_make_no_sense_are_refused(command, keys, said):
    status, printed = command(*TUNING, "tune.trials=2", *keys.split())
    assert status == 2 and said in printed, printed


@pytest.mark.slow
def test_a_winner_that_does_worse_in_validation_is_not_written(command):
    overruled = 0
    for seed in range(0, 60, 10):
        _, printed = command(
            *TUNING, "budget=300", "tune.trials=4", "tune.seeds=1", f"seed={seed}", f"hydra.run.dir={seed}"
        )
        found = json.loads(Path(f"{seed}/tuning.json").read_text())
        text = Path(f"{seed}/tuned.yaml").read_text()
        again = run(f"solver={seed}/tuned.yaml", "budget=300", f"seed={seed + 1}", "repeats=3").tables["repeats"]
        assert again["total_cost"].mean() == pytest.approx(found["validation"]["tuned_mean"])
        assert found["validation"]["tuned_mean"] <= found["validation"]["default_mean"]
        if found["validation"]["winner_mean"] > found["validation"]["default_mean"]:
            overruled += 1
            assert (yaml.safe_load(text)["weight"], found["kept_given"]) == (0.5, True)
            assert "the given parameters" in text and "holds the given parameters" in printed
    assert overruled


def test_a_winner_that_is_feasible_more_often_is_kept():
    costs = pd.DataFrame({"default": [1, np.inf, np.inf], "tuned": [2, 2, np.inf]})
    assert Finding(SimpleNamespace(defaults={"weight": 1}), {"weight": 2}, costs).kept_params == {"weight": 2}
