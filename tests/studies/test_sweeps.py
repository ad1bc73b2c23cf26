import json
import statistics
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

import expt
from expt.studies.statistics import holm, too_few
from expt.studies.tuning.finding import Finding
from tests.support import QUIET, assert_page_is_sound, free_port, mlflow_server, query, spawn

GRID = [
    "-m",
    "solver=csa",
    "scenario=1,2",
    "solver.flight_length=1.5,2.5",
    "repeats=3",
    "polish=false",
    "solver.iterations=40",
]


def test_the_summary_holds_the_statistics_of_the_runs(command):
    status, printed = command(*GRID, "seed=0,3", "hydra.sweep.dir=out")
    summary = pd.read_csv("out/summary.csv")
    assert (status, len(summary)) == (0, 4)
    assert "The cheapest is scenario=2" in printed
    for index, row in summary.iterrows():
        runs = pd.concat(pd.read_csv(f"out/{2 * index + job}/repeats.csv") for job in (0, 1))
        costs = list(runs["total_cost"])
        mean, std = statistics.mean(costs), statistics.stdev(costs)
        expected = [6, 6, min(costs), mean, std, 100 * std / mean, statistics.mean(runs["convergence_iteration"])]
        columns = ["runs", "feasible", "best", "mean", "std", "cv_percent", "mean_convergence_iteration"]
        assert list(row[columns]) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    "launcher",
    [["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"], ["hydra/launcher=submitit_local"]],
    ids=["joblib", "submitit"],
)
def test_workers_give_the_same_costs_and_log_under_the_sweep(command, launcher):
    grid = [*GRID, "solver.flight_length=2.5", "report=false"]
    command(*grid, "hydra.sweep.dir=here")
    sweep = spawn(*grid, *launcher, "hydra.sweep.dir=the workers")
    assert sweep.wait() == 0, sweep.stdout.read()
    assert list(pd.read_csv("the workers/summary.csv")["mean"]) == list(pd.read_csv("here/summary.csv")["mean"])
    [(parent,)] = query("select run_uuid from tags where key = 'kind' and value = 'sweep'")
    assert query(f"select count(*) from tags where key = 'mlflow.parentRunId' and value = '{parent}'") == [(2,)]


def test_a_failed_job_is_a_marked_row_and_the_others_run(command):
    status, _ = command("-m", "solver=csa", "scenario=-1,1", "solver.iterations=5", "hydra.sweep.dir=out")
    summary = pd.read_csv("out/summary.csv")
    assert status == 2
    assert list(summary["runs"]) == [0, 1]
    assert "scenario is -1" in summary["status"][0]


@pytest.mark.slow
def test_a_warning_of_some_jobs_names_them(command):
    keys = ["-m", "solver=random", "budget=100", "hydra.sweep.dir=out"]
    _, printed = command(*keys, "benchmark=siting1,reinforcement33")
    assert "raise budget (in job 1)" in printed


def test_many_comparisons_need_more_runs():
    # The least p of n against n runs is 2 / C(2n, n): 0.1 for 3, 0.029 for 4, 0.0022 for 6 and 0.00058 for 7.
    assert [too_few(runs, runs, 1) for runs in (3, 4)] == [True, False]
    assert [too_few(runs, runs, 24) for runs in (6, 7)] == [True, False]


def test_the_rank_test_tells_a_real_difference(command, browser):
    command(
        "-m",
        "solver=csa",
        "scenario=3",
        "solver.iterations=0,400",
        "repeats=5",
        "polish=false",
        "report=true",
        "hydra.sweep.dir=out",
    )
    summary = pd.read_csv("out/summary.csv")
    assert list(summary["comparison"]) == ["differs", "lowest mean"]
    assert summary["p_value"][0] == pytest.approx(2 / 252)  # two of the C(10, 5) orders are this extreme
    text = assert_page_is_sound(browser, "out/report.html")
    assert f"The lowest mean is {summary['mean'][1]:,.0f} USD, with iterations=400" in text
    assert "which is beyond noise (p = 0.0079; unequal evaluations: 100 against 40,100)" in text
    assert "Mann–Whitney" in text


def test_holm_corrects_by_rank():
    assert holm([0.04, 0.01, 0.03]) == pytest.approx([0.06, 0.03, 0.06])


@pytest.mark.slow
def test_a_paper_s_tables_stand_beside_ours(command):
    status, _ = command("experiment=matos2024", "scenario=2", "repeats=2", "hydra.sweep.dir=out")
    totals = pd.read_csv("out/table_24.csv").query("scenario == 2").set_index("source")["total_million_usd"]
    assert status == 0
    assert totals["printed"] == 58.64
    assert totals["ours, compact encoding"] == pytest.approx(49.326 - 10.53, rel=0.02)


@pytest.mark.slow
def test_a_server_gets_the_run_and_its_files(command, monkeypatch):
    with mlflow_server("server", "--backend-store-uri", "sqlite:///server.db") as (url, api):
        monkeypatch.setenv("MLFLOW_TRACKING_URI", url)
        assert spawn("solver=evaluate", "report=false").wait() == 0
        [run] = api("runs/search", experiment_ids=["1"])["runs"]
    assert run["info"]["status"] == "FINISHED"
    assert json.loads(next(Path("mlartifacts").rglob("result.json")).read_text())["solver"] == "evaluate"


@pytest.mark.slow
def test_a_server_that_is_down_costs_one_warning():
    sweep = spawn(
        *GRID, *QUIET, "tracking.enabled=true", f"tracking.uri=http://127.0.0.1:{free_port()}", "hydra.sweep.dir=out"
    )
    assert sweep.wait() == 0
    assert sweep.stdout.read().count("warning:") == 1
    assert len(pd.read_csv("out/summary.csv")) == 4


def test_two_files_of_one_name_are_two_jobs(command):
    for place, iterations in [("a", 1), ("b", 2)]:
        Path(place).mkdir()
        Path(place, "tuned.yaml").write_text(f"defaults: [csa]\niterations: {iterations}\n")
    status, printed = command("-m", "solver=a/tuned.yaml,b/tuned.yaml", "polish=false", "hydra.sweep.dir=out")
    assert status == 0, printed
    assert [expt.read_result(f"out/{job}").iterations for job in (0, 1)] == [1, 2]
    assert len(set(pd.read_csv("out/summary.csv")["solver"])) == 2


# It always loses, but the other has one run so bad that its mean is the higher.
STEADY, ERRATIC = [10.0 + 0.1 * k for k in range(8)], [9.0 + 0.1 * k for k in range(7)] + [50.0]
SCRIPTED = f"""
from expt.solvers.evaluate import Evaluate
from expt.solvers.interface import Search

class Scripted(Evaluate):
    is_steady: bool

    def search(self, problem, seed, clock):
        kw = ({STEADY} if self.is_steady else {ERRATIC})[seed]
        return Search(problem.parse({{"generators": {{"18": {{"p_kw": 1000 + 10 * kw}}}}}}, "the plan"))
"""


def test_the_verdict_goes_the_way_of_the_ranks_that_its_p_comes_from(command):
    Path("own/solver").mkdir(parents=True)
    Path("own/scripted.py").write_text(SCRIPTED)
    Path("own/solver/scripted.yaml").write_text(
        "_target_: scripted.Scripted\nname: scripted\nplan: null\nis_steady: no"
    )
    problem = ["network=matpower", "cost=generation", "scenario=1", "repeats=8", "hydra.sweep.dir=out"]
    _, printed = command("--config-dir", "own", "-m", "solver=scripted", "solver.is_steady=true,false", *problem)
    assert list(pd.read_csv("out/summary.csv")["comparison"]) == ["lowest mean", "better by rank"], printed
    assert "is_steady=False is better than is_steady=True" in printed


def test_so_does_that_of_a_study():
    space = SimpleNamespace(defaults={"flight_length": 2})
    worse = Finding(space, {"flight_length": 3}, pd.DataFrame({"default": ERRATIC, "tuned": STEADY}))
    better = Finding(space, {"flight_length": 3}, pd.DataFrame({"default": STEADY, "tuned": ERRATIC}))
    assert "keep the defaults" in worse.verdict and "better on most fresh seeds" in better.verdict
