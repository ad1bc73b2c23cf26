"""What a release stored must open in every later one. Add to tests/stored/, and never change what is there."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from support import ROOT, folder, run

import expt

STORED = ROOT / "tests/stored/format_1"


def test_a_stored_run_opens_whole_and_can_be_repeated(command):
    stored = expt.read_result(STORED / "run")
    assert (stored.total_cost, stored.seed) == (pytest.approx(49_326_079, abs=20), 1)
    assert set(stored.tables) == {"substations", "assignment", "history", "repeats"}
    assert command("--repeat", STORED / "run", "hydra.run.dir=again")[0] == 0
    assert expt.read_result("again").search_cost == pytest.approx(stored.search_cost)


def test_a_stored_plan_has_its_price():
    result = run("solver=evaluate", f"solver.plan={STORED / 'plan.json'}", "network=padua54")
    assert result.feasible
    assert result.total_cost == pytest.approx(5_734_517, abs=1)  # its losses are checked by pandapower too


def test_a_stored_study_resumes_and_its_result_can_be_used(command):
    shutil.copytree(STORED / "studies", "outputs/studies")
    study = ["solver=csa", "solver.iterations=20", "tune.space.population=null", "tune.study=stored"]
    status, printed = command(*study, "tune.trials=4", "hydra.run.dir=out")
    assert (status, "has 3 of 4 trials" in printed) == (0, True), printed
    pd.testing.assert_frame_equal(pd.read_csv("out/trials.csv")[:3], pd.read_csv(STORED / "tuning/trials.csv"))
    assert run(f"solver={STORED / 'tuning/tuned.yaml'}").iterations == 20


def test_repeat_works_from_elsewhere_and_warns_of_a_changed_input(command, monkeypatch):
    first = run(*folder(loads="x_km,y_km,p_mw|0,0,2|9,1,3"), "seed=5", "cost.hours=100", "hydra.run.dir=out")
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert "warning" not in command("--repeat", "../out", "hydra.run.dir=again")[1]
    assert expt.read_result("again").plan == first.plan
    Path("../net/loads.csv").write_text("x_km,y_km,p_mw\n0,0,2\n9,1,4\n")
    printed = command("--repeat", "../out")[1]
    assert "the input is not the one" in printed and "this is not the same run" in printed
