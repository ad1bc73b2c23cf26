import json
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import optuna
import pandas as pd
import pytest
import sqlalchemy

from expt.studies.tuning.objective import Objective
from tests.support import QUIET, assert_page_is_sound, query, run, spawn

CASE = ["solver=csa", "scenario=3", "solver.iterations=30"]
STUDY = [*CASE, "tune.space.population={choices:[50,100]}", "tune.study=s"]


def test_a_study_is_fair_and_its_result_reproduces_its_validation(command, browser):
    status, printed = command(*STUDY, "tune.trials=14", "tracking.enabled=true", "report=true", "hydra.run.dir=out")
    trials, tuning = pd.read_csv("out/trials.csv"), json.loads(Path("out/tuning.json").read_text())
    assert status == 0
    assert list(trials.loc[0, ["flight_length", "awareness_probability", "population"]]) == [2.5, 0.2, 100]
    assert set(trials["population"] * (trials["iterations"] + 1)) == {3100}
    assert set(trials["state"]) == {"complete", "pruned"}
    assert printed.splitlines()[-1].endswith(" ".join(tuning["overrides"]))
    assert query("select count(*) from tags where key = 'mlflow.parentRunId'") == [(14,)]
    assert "Slice: population" in assert_page_is_sound(browser, "out/report.html")

    validation = tuning["validation"]
    assert validation["seeds"] == list(range(3, 13))
    for chosen, mean in [([], "default_mean"), (tuning["overrides"], "tuned_mean")]:
        again = run(*CASE, *chosen, "seed=3", "repeats=10", "polish=false")
        assert again.tables["repeats"]["total_cost"].mean() == pytest.approx(validation[mean], rel=1e-12)
    from_file = run("solver=out/tuned.yaml", "scenario=3", "seed=3", "repeats=10", "polish=false")
    assert from_file.plan == again.plan


def test_it_says_so_when_nothing_beats_the_defaults(command):
    assert "nothing better than the defaults" in command(*STUDY, "tune.trials=1")[1]


@pytest.mark.slow
def test_constraints_hold_in_every_trial_and_defaults_may_lie_outside_the_space(command):
    space = [
        "tune.space.flight_length={low:0.1,high:0.5}",
        "tune.constraints=['awareness_probability < flight_length']",
    ]
    assert command(*STUDY, *space, "tune.trials=14", "hydra.run.dir=out")[0] == 0
    trials = pd.read_csv("out/trials.csv")
    assert len(trials) == 14
    assert (trials["awareness_probability"] < trials["flight_length"]).all()
    assert list(trials["flight_length"] > 0.5) == [True] + [False] * 13


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("scenario=2", "scenario was 3 and is 2"),
        ("tune.space.flight={low:1,high:2}", "not a parameter"),
        ("tune.space.awareness_probability.high=2", "give 1 or less"),
        ("tune.constraints=[nonsense]", "b1 < b"),
    ],
)
def test_a_changed_problem_or_a_faulty_space_is_refused(command, change, words):
    command(*STUDY, "tune.trials=1")
    status, printed = command(*STUDY, "tune.trials=2", change)
    assert (status, words in printed) == (2, True), printed


@pytest.mark.slow
def test_a_killed_study_resumes_whole_and_two_workers_try_different_points():
    first = spawn(*STUDY, *QUIET, "tune.trials=1000")
    seen = [next(line for line in first.stdout if line.startswith("trial")) for _ in range(4)]
    first.kill()
    first.wait()
    with Path("outputs/studies/s.journal").open("a") as journal:
        journal.write('{"op_code":5,"work')
    workers = [spawn(*STUDY, *QUIET, "tune.trials=70", f"hydra.run.dir=w{k}") for k in (1, 2)]
    later = [re.findall(r"^trial (\d+)", worker.communicate()[0], re.MULTILINE) for worker in workers]
    trials = pd.read_csv("w1/trials.csv").set_index("trial")
    assert all(later) and not {"0", "1", "2", "3"} & {*later[0], *later[1]}
    assert all(f"{trials['mean_cost'][k]:,.0f}" in line for k, line in enumerate(seen))
    assert len(trials) >= 70 and not trials.duplicated(["flight_length", "awareness_probability"]).any()


SMALL = ["solver=csa", "solver.iterations=5", "tune.trials=2", "tune.seeds=1", "tune.validation_seeds=2"]
IN_A_DATABASE = [*SMALL, "tune.study=s", "tune.storage=sqlite:///studies.db"]


def stored_rows():
    with closing(sqlite3.connect("studies.db")) as database:
        return list(database.iterdump())


@pytest.mark.slow
def test_a_study_with_one_more_parameter_is_refused_before_anything_is_written(command):
    assert command(*IN_A_DATABASE)[0] == 0
    before = stored_rows()
    status, printed = command(*IN_A_DATABASE, "tune.trials=3", "tune.space.clip={choices:[true,false]}")
    assert status == 2 and "tune.space.clip.choices was None" in printed and stored_rows() == before


@pytest.mark.parametrize(("direction", "trials"), [("minimize", 2), ("maximize", 0)])
def test_a_study_that_is_not_ours_is_refused_before_anything_is_written(command, direction, trials):
    theirs = optuna.create_study(storage="sqlite:///studies.db", study_name="s", direction=direction)
    theirs.optimize(lambda trial: trial.suggest_float("x", 0, 1), n_trials=trials)
    before = stored_rows()
    status, printed = command(*IN_A_DATABASE)
    assert status == 2 and "was not made by expt" in printed and stored_rows() == before


def test_a_study_is_validated_once_for_all_workers(command, monkeypatch):
    assert command(*SMALL, "hydra.run.dir=first")[0] == 0
    monkeypatch.setattr(Objective, "score", None)
    assert command(*SMALL, "hydra.run.dir=second")[0] == 0
    assert Path("first/tuning.json").read_text() == Path("second/tuning.json").read_text()


@pytest.mark.slow
def test_a_database_that_has_gone_is_waited_for(command, monkeypatch):
    failures, failed = iter([True, True]), []

    def refuse(*_):
        if next(failures, False):
            failed.append(1)
            raise sqlalchemy.exc.OperationalError("", None, OSError("connection refused"))

    def cost(*arguments, real=Objective.score):
        sqlalchemy.event.listen(sqlalchemy.Engine, "begin", refuse)
        return real(*arguments)

    monkeypatch.setattr(Objective, "score", cost)
    try:
        status, printed = command(*IN_A_DATABASE, "hydra.run.dir=out")
    finally:
        sqlalchemy.event.remove(sqlalchemy.Engine, "begin", refuse)
    assert status == 0 and len(failed) == 2 and "trying again" in printed
    assert len(pd.read_csv("out/trials.csv")) == 2


def test_a_missing_driver_is_named(command):
    status, printed = command(*SMALL, "tune.storage=mysql+pymysql://127.0.0.1:1/studies")
    assert status == 2 and "driver pymysql is not installed" in printed
