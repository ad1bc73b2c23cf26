"""What every run records, and how the runs of a sweep or a study are told apart and sorted in MLflow."""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

import expt
from expt.config.benchmark import benchmark_of
from expt.config.building import build
from expt.config.checks import check
from expt.config.composition import Composer
from expt.solvers.result import near_best_iteration
from tests.support import DATA, mlflow_server, opened, query, run

CASE = ["solver=csa", "scenario=3", "solver.iterations=30", "polish=false"]
TRACKED = "tracking.enabled=true"
ONE_SIZE = "tune.space.population=null"
STATISTICS = ["total_cost.best", "total_cost.median", "total_cost.mean", "total_cost.std"]
EVERY_RUN = ["cost.feeders", "convergence_iteration", "near_best_iteration", "runtime_s", "best_cost", *STATISTICS]


def records():
    """Each run's name, status, metrics, parameters and tags, in the order of their start."""
    runs = query("select run_uuid, name, status from runs order by start_time")
    found = {run_id: {"name": name, "status": status} for run_id, name, status in runs}
    for table in ("latest_metrics", "params", "tags"):
        for run_id, key, value in query(f"select run_uuid, key, value from {table}"):
            found[run_id][key] = value
    return pd.DataFrame(found.values())


@pytest.mark.parametrize(("percent", "iteration"), [(0, 4), (0.1, 3), (1, 2), (100, 0)])
def test_the_near_best_iteration_is_the_first_within_the_share_of_the_last(percent, iteration):
    history = pd.DataFrame({"iteration": range(6), "total_cost": [2000, 1011, 1009, 1000.9, 1000, 1000]})
    assert near_best_iteration(history, percent) == iteration


def test_the_near_best_iteration_is_stored_shown_and_averaged(command):
    status, printed = command(*CASE, "solver.iterations=300", "near_best_percent=1", "repeats=3", "hydra.run.dir=out")
    stored, history = json.loads(Path("out/result.json").read_text()), pd.read_csv("out/history.csv")["total_cost"]
    first = next(k for k, cost in enumerate(history) if cost <= 1.01 * history.iloc[-1])
    assert status == 0
    assert stored["near_best_iteration"] == first < stored["convergence_iteration"]
    assert f"within 1% of it from iteration {first}" in printed

    summary = expt.sweep(
        [*CASE, "solver.iterations=300", "near_best_percent=1", "seed=0,1,2", "tracking.enabled=false"]
    )
    assert summary["mean_near_best_iteration"][0] == pytest.approx(
        pd.read_csv("out/repeats.csv")["near_best_iteration"].mean()
    )


def benchmark(*overrides):
    config = check(Composer().compose(overrides))
    return benchmark_of(config, build(config)[0])


def test_the_benchmark_is_the_same_exactly_when_totals_can_be_compared():
    same = [
        [],
        ["scenario=1"],
        ["solver=aco", "network=jalilzade38", "seed=4"],
        ["encoding=paper"],
        ["cost.hours=87600.0"],
    ]
    others = [["scenario=2"], ["cost.baseline_feeder_loss_kw=4866"], ["cost=pmedian"], ["network=padua54"]]
    assert len({benchmark(*keys) for keys in same}) == 1
    assert len({benchmark(*keys) for keys in [[], *others]}) == 1 + len(others)

    for name in ("here", "there", "changed"):
        shutil.copytree(DATA / "jalilzade38", name)
    loads = pd.read_csv("changed/loads.csv")
    loads.assign(p_mw=loads["p_mw"] * 1.01).to_csv("changed/loads.csv", index=False)
    here, there, changed = (benchmark("network=file", f"network.path={name}") for name in ("here", "there", "changed"))
    assert here == there != changed


@pytest.mark.slow
def test_a_run_a_seed_a_job_and_a_trial_have_the_same_figures(command):
    command(*CASE, TRACKED, "repeats=3", "hydra.run.dir=out")
    command("-m", *CASE, TRACKED, "repeats=3")
    command(*CASE, TRACKED, "tune.trials=1", "tune.validation_seeds=1")
    found = records().query("kind in ('run', 'repeat', 'trial')")
    assert found[EVERY_RUN].notna().all(axis=None)
    assert found["benchmark"].nunique() == 1

    seeds = pd.read_csv("out/repeats.csv")
    costs = seeds["total_cost"]
    over_three = found.query("kind != 'repeat'")
    assert list(over_three["kind"]) == ["run", "run", "trial"]
    for _, record in over_three.iterrows():
        assert list(record[STATISTICS]) == pytest.approx([costs.min(), costs.median(), costs.mean(), costs.std()])
        assert record["near_best_iteration"] == pytest.approx(seeds["near_best_iteration"].mean())
    assert list(over_three["total_cost"]) == pytest.approx([costs.min(), costs.min(), costs.mean()])
    trial = over_three.iloc[-1]
    assert trial.filter(regex=r"^cost\.(substations|feeders|\w+_losses)$").sum() == pytest.approx(costs.mean())
    assert trial["best_cost"] == pytest.approx(costs.mean())


@pytest.mark.slow
def test_jobs_are_named_by_their_values_and_one_that_failed_has_its_error(command):
    command("-m", *CASE, TRACKED, "solver.flight_length=1.5,-1", "solver.clip=true,false")
    jobs = records().query("kind == 'run'")
    names = ["1.5, clip=true", "1.5, clip=false", "-1, clip=true", "-1, clip=false"]
    assert [name.partition(":")[0] for name in jobs["name"]] == names
    assert list(jobs["status"]) == ["FINISHED", "FINISHED", "FAILED", "FAILED"]
    assert "solver.flight_length is -1" in jobs["error"].iloc[-1]
    assert jobs["mlflow.parentRunId"].nunique(dropna=False) == 1


@pytest.mark.slow
def test_a_run_of_a_paper_s_experiment_has_the_paper_in_its_name(command):
    command("experiment=rocha2012", TRACKED, "repeats=2")
    names = records()["name"]
    assert len(names) == 7 and names.str.contains("rocha2012").all()


@pytest.mark.slow
def test_a_study_shows_its_winner_and_the_mark_moves_when_it_goes_on(command):
    study = [*CASE, TRACKED, ONE_SIZE, "tune.validation_seeds=1"]
    command(*study, "tune.trials=1")
    command(*study, "tune.trials=12", "hydra.run.dir=out")
    found, trials = records(), pd.read_csv("out/trials.csv").query("state == 'complete'")
    winner = trials.loc[trials["mean_cost"].idxmin()]
    assert winner["trial"] > 0
    assert list(found.query("best == 'true'")["trial"]) == [str(winner["trial"])]
    last = found.query("kind == 'study'").iloc[-1]
    assert (last["best_trial"], float(last["best.flight_length"])) == (str(winner["trial"]), winner["flight_length"])


def test_no_point_is_tried_twice(command):
    space = [
        ONE_SIZE,
        "tune.space.flight_length={choices:[1.5,2.5,3.5]}",
        "tune.space.awareness_probability={choices:[0.1,0.2]}",
    ]
    status, printed = command(*CASE, *space, "tune.trials=20", "tune.validation_seeds=1", "hydra.run.dir=out")
    trials = pd.read_csv("out/trials.csv")
    assert status == 0 and "Every point of tune.space has been tried" in printed
    assert len(trials) == len(trials.drop_duplicates(["flight_length", "awareness_probability"])) == 6


@pytest.fixture
def tuned(command):
    keys = [*CASE, "cost.usd_per_kwh=0.2", ONE_SIZE, "tune.trials=1", "tune.seeds=1", "tune.validation_seeds=1"]
    shutil.copytree(DATA / "jalilzade38", "area")
    assert command(*keys, "network=file", "network.path=area", "hydra.run.dir=study")[0] == 0
    return f"solver={Path('study/tuned.yaml').absolute()}"


def problem_of(*overrides):
    config = check(Composer().compose(overrides))
    return config.network.label, config.cost.name, config.keys.scenario, config.values["cost"].get("usd_per_kwh")


def test_tuned_parameters_bring_their_problem_and_the_command_line_wins(tuned, monkeypatch):
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert problem_of(tuned) == ("area", "siting", 3, 0.2)
    assert problem_of(tuned, "scenario=2") == ("area", "siting", 2, 0.2)
    assert problem_of(tuned, "cost.usd_per_kwh=0.1") == ("area", "siting", 3, 0.1)
    assert problem_of(tuned, "cost=siting") == ("area", "siting", 3, 0.17)
    assert problem_of(tuned, "cost=pmedian")[:3] == ("area", "pmedian", None)
    assert problem_of(tuned, "network=padua54")[:3] == ("padua54", "expansion", None)
    assert run(tuned, "polish=false").network == "area"


def test_tuned_parameters_and_the_defaults_are_rivals_in_a_sweep(tuned):
    problem = ["network=file", "network.path=area", "scenario=3", "cost.usd_per_kwh=0.2"]
    summary = expt.sweep([f"{tuned},csa", *problem, "solver.iterations=30", "polish=false", "tracking.enabled=false"])
    assert "lowest mean" in list(summary["comparison"])


def test_hydra_s_flags_show_what_is_brought(tuned, command):
    assert "usd_per_kwh: 0.2\n" in command(tuned, "--cfg", "job", "--package", "cost")[1]
    assert "clip: false" in command(tuned, "solver.published=true", "--cfg", "job", "--package", "solver")[1]


def test_a_damaged_note_in_tuned_yaml_is_refused(tuned, command):
    file = Path("study/tuned.yaml")
    file.write_text(file.read_text()[:-20])
    status, printed = command(tuned)
    assert status == 2 and "is damaged" in printed


def listed(browser, server, printed):
    """MLflow's list at the address that was printed: its rows from the top, by their columns' ids."""
    page = browser.new_page(viewport={"width": 2600, "height": 1000})
    page.route("**/*", lambda route: route.continue_() if route.request.url.startswith(server) else route.abort())
    page.goto(server + re.search(r"http://127.0.0.1:5000(\S+)", printed)[1])
    page.wait_for_selector(".ag-row [col-id*='total_cost.mean']", timeout=120_000)
    cells = page.eval_on_selector_all(
        ".ag-body-viewport .ag-row .ag-cell",
        "cells => cells.map(c => [+c.parentElement.getAttribute('row-index'), c.getAttribute('col-id'), c.innerText])",
    )
    table = pd.DataFrame(cells, columns=["row", "column", "text"]).pivot_table("text", "row", "column", "first")
    names = table["attributes.`Run Name`"].str.split("\n").str[-1]  # after the run's colour
    return list(names), list(table["metrics.`total_cost.mean`"].astype(float))


def in_report(browser, folder, caption):
    with opened(browser, f"{folder}/report.html") as page:
        rows = page.locator(f"details:has(> summary:text('{caption}')) tbody tr")
        return [row.locator("th, td").all_text_contents() for row in rows.all()]


def test_mlflow_s_list_tells_a_sweep_s_and_a_study_s_runs_apart_in_the_report_s_order(command, browser):
    grid = ["solver.flight_length=1.5,2.5,3.5", "solver.awareness_probability=0.05,0.2,0.4", "repeats=2"]
    _, of_sweep = command("-m", *CASE, *grid, TRACKED, "report=true", "hydra.sweep.dir=sweep")
    _, of_study = command(*CASE, ONE_SIZE, "tune.trials=8", TRACKED, "report=true", "hydra.run.dir=study")
    with mlflow_server("ui") as (server, _):
        jobs, job_costs = listed(browser, server, of_sweep)
        trials, trial_costs = listed(browser, server, of_study)

    rows = in_report(browser, "sweep", "Each combination")
    assert len({name[:12] for name in jobs}) == 9  # however narrow the column is
    assert [name.partition(":")[0] for name in jobs] == [f"{row[0]}, {row[1]}" for row in rows]
    assert job_costs == pytest.approx(sorted(pd.read_csv("sweep/summary.csv")["mean"]))

    rows = [row for row in in_report(browser, "study", "Trials") if row[1] == "complete"]
    assert len(rows) > 3
    assert [name.split()[1] for name in trials] == [row[0] for row in rows]
    assert trial_costs == pytest.approx([float(row[2].replace(",", "")) for row in rows], abs=1)
