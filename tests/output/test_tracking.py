import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

import expt
from expt.output.stores import store_at
from tests.support import mlflow_server, query, spawn, statuses, wait_for


@pytest.mark.slow
def test_mlflow_ui_finds_the_run_with_its_repeats_metrics_and_files(command):
    command("solver=csa", "scenario=3", "repeats=2", "tracking.enabled=true", "hydra.run.dir=out")
    with mlflow_server("ui") as (_, api):
        experiment = api("experiments/get-by-name?experiment_name=jalilzade38")["experiment"]["experiment_id"]
        runs = api("runs/search", experiment_ids=[experiment], order_by=["attributes.start_time"])["runs"]
        parent, *children = [
            {kind: {pair["key"]: pair["value"] for pair in pairs} for kind, pairs in run["data"].items()}
            for run in runs
        ]
        run_id = runs[0]["info"]["run_id"]
        files = [file["path"] for file in api(f"artifacts/list?run_id={run_id}")["files"]]
        curve = api(f"metrics/get-history?run_id={run_id}&metric_key=best_cost&max_results=999")["metrics"]
    result = expt.read_result("out")
    assert runs[0]["info"]["run_name"] == "csa scenario=3 repeats=2 on jalilzade38"
    assert parent["metrics"]["total_cost"] == result.total_cost
    assert parent["metrics"]["cost.feeders"] == result.costs["feeders"]
    assert parent["params"]["solver.flight_length"] == "2.5"
    assert parent["tags"]["problem"] == "siting"
    assert [child["tags"]["mlflow.parentRunId"] for child in children] == [run_id] * 2
    assert sorted(files) == sorted(path.name for path in Path("out").glob("[!.]*"))
    assert max(point["step"] for point in curve) == 2000


@pytest.mark.slow
def test_eight_runs_started_together_get_their_own_folders_and_records():
    runs = [spawn("solver=evaluate", "report=false") for _ in range(8)]
    assert [run.wait() for run in runs] == [0] * 8
    assert len(list(Path("outputs").glob("*/*/result.json"))) == 8
    assert statuses() == ["FINISHED"] * 8


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_saves_and_logs_the_best_plan(number):
    run = spawn("solver=csa", "scenario=2", "solver.iterations=1000000000", "hydra.run.dir=out", "report=false")
    wait_for(statuses)
    run.send_signal(number)
    assert run.wait() == 128 + number
    result = expt.read_result("out")
    assert result.interrupted and result.feasible
    assert statuses() == ["KILLED"]
    assert query("select value from metrics where key = 'total_cost'") == [(result.total_cost,)]
    assert "\x1b" not in run.stdout.read()


BRIEF = ["network=matpower", "network.case=case33bw", "cost=check", "tracking.enabled=true"]


@pytest.mark.slow
def test_mlflow_s_variable_names_the_experiment_and_the_key_wins(command, monkeypatch):
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "theirs")
    for extra in ([], ["-m", "seed=1"], ["tracking.experiment=typed"]):
        assert command(*BRIEF, *extra)[0] == 0
    found = query("select experiments.name, count(*) from runs join experiments using (experiment_id) group by 1")
    assert found == [("theirs", 3), ("typed", 1)]


def test_a_folder_or_a_url_with_options_leads_to_the_same_database(command):
    for uri in (Path.cwd(), "sqlite:///mlflow.db?timeout=30"):
        assert "warning" not in command(*BRIEF, f"tracking.uri={uri}")[1]
    assert statuses() == ["FINISHED"] * 2

    with closing(sqlite3.connect("mlflow.db")) as database, database:
        database.execute("update experiments set lifecycle_stage = 'deleted', name = 'old' where experiment_id = 1")
    status, printed = command(*BRIEF, "tracking.experiment=old")
    assert status == 0 and "is deleted" in printed and "experiments restore" in printed and "damaged" not in printed


@pytest.mark.slow
def test_a_database_of_another_mlflow_is_not_called_damaged(command):
    command(*BRIEF)
    shutil.copy("mlflow.db", "other.db")
    with closing(sqlite3.connect("other.db")) as database, database:
        database.execute("update alembic_version set version_num = 'another'")
    before = Path("other.db").read_bytes()
    status, printed = command(*BRIEF, "tracking.uri=sqlite:///other.db")
    assert status == 0 and "mlflow db upgrade" in printed and "upgrade MLflow" in printed and "damaged" not in printed
    assert Path("other.db").read_bytes() == before


@pytest.mark.parametrize("extra", [[], ["-m", "seed=1,2", "hydra/launcher=joblib", "hydra.launcher.n_jobs=1"]], ids=len)
def test_a_missing_driver_is_named_once(command, extra):
    status, printed = command(*BRIEF, "tracking.uri=mysql+pymysql://127.0.0.1:1/runs", *extra)
    assert status == 0 and printed.count("not recorded") == 1 and "driver pymysql is not installed" in printed


ASK_MLFLOW = """
import sys, mlflow
client = mlflow.MlflowClient(sys.argv[1])
[run] = client.search_runs([client.get_experiment_by_name("case33bw").experiment_id])
print(run.info.status, "result.json" in [file.path for file in client.list_artifacts(run.info.run_id)])
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("place", "uri"),
    [
        ("work", "file:records"),
        ("work", "file://{here}/my%20records"),
        ("work", "sqlite:///my%20records.db"),
        ("work", "sqlite:///records.db?timeout=30"),
        ("My%20Grid", None),
        ("what? #1", None),
        ("My%20Grid", "file:records"),
    ],
)
def test_mlflow_finds_the_run_and_its_files_at_the_same_address(monkeypatch, place, uri):
    Path(place).mkdir()
    monkeypatch.chdir(place)
    monkeypatch.setenv("MLFLOW_ALLOW_FILE_STORE", "true")
    uri = uri and uri.format(here=Path.cwd())
    process = spawn(*BRIEF, "report=false", *([f"tracking.uri='{uri}'"] if uri else []))
    assert "warning" not in (printed := process.stdout.read()) and process.wait() == 0, printed
    line = [sys.executable, "-c", ASK_MLFLOW, uri or "sqlite:///mlflow.db"]
    asked = subprocess.run(line, capture_output=True, text=True)
    assert asked.stdout.split()[-2:] == ["FINISHED", "True"], asked.stderr
    assert [each.name for each in Path("..").iterdir()] == [place]
    assert len(list(Path().rglob("artifacts/result.json"))) == 1


@pytest.mark.parametrize("uri", ["databricks", "databricks://profile"])
def test_a_workspace_is_left_to_mlflow_and_is_no_file(uri):
    assert store_at(uri, "here") == (uri, None)
