"""What a release stored must open in every later one. Add to tests/stored/, and never change what is there."""

import json
import shutil
import sqlite3
import subprocess
import sys
import tarfile
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import pytest
import yaml

import expt
from tests.support import ROOT, folder, query, run, spawn

STORED = ROOT / "tests/stored/format_1"
RELEASE = ROOT / "tests/stored/release_0_1_0"
MADE_IN = "/tmp/study"
SECOND = ROOT / "tests/stored/release_0_2_0"
RUNS = [
    pytest.param(place, id=f"{release.name}-{place.name}", marks=[pytest.mark.slow] if release == SECOND else [])
    for release in (RELEASE, SECOND)
    for place in sorted((release / "runs").iterdir())
]
TUNE = ["tune.seeds=1", "tune.validation_seeds=2"]
STUDIES = {
    "csa": ["solver=csa", "solver.iterations=20", "tune.space.population=null", "tune.study=crows"],
    # It has no tune.study, so it is found only if its set-up still gives the same name.
    "scatter": [
        "solver=scatter",
        "solver.iterations=3",
        "solver.psize=50",
        "tune.space.psize=null",
        "tune.space.b=null",
    ],
}
# Every dotted path in the release's conf/: its key, and a stored run that it suits.
PATHS = {
    "expt.networks.sources.BuiltIn": ("network._target_", "siting_auto"),
    "expt.networks.sources.File": ("network._target_", "expansion_auto_file"),
    "expt.networks.sources.Matpower": ("network._target_", "reconfiguration_auto"),
    "expt.networks.sources.OwnCopy": ("network._target_", "expansion_auto_file"),
    "expt.networks.vitoria.Vitoria": ("network._target_", "pmedian_auto"),
    "expt.problems.capacitors.problem.CapacitorCost": ("cost._target_", "capacitors_auto"),
    "expt.problems.expansion.problem.ExpansionCost": ("cost._target_", "expansion_auto_file"),
    "expt.problems.pmedian.problem.PMedianCost": ("cost._target_", "pmedian_auto"),
    "expt.problems.siting.problem.SitingCost": ("cost._target_", "siting_auto"),
    "expt.solvers.aco.AntColony": ("solver._target_", "taps_aco"),
    "expt.solvers.ahce.Ahce": ("solver._target_", "construction_ahce"),
    "expt.solvers.auto.Auto": ("solver._target_", "siting_auto"),
    "expt.solvers.csa.CrowSearch": ("solver._target_", "siting_csa"),
    "expt.solvers.evaluate.Evaluate": ("solver._target_", "siting_auto"),
    "expt.solvers.milp.Milp": ("solver._target_", "pmedian_milp"),
    "expt.solvers.scatter.ScatterSearch": ("solver._target_", "expansion_scatter"),
    "expt.solvers.teitz_bart.TeitzBart": ("solver._target_", "pmedian_teitz_bart"),
    "expt.solvers.strategies.capacitors": ("cost.strategy", "capacitors_auto"),
    "expt.solvers.strategies.expansion": ("cost.strategy", "expansion_auto_file"),
    "expt.solvers.strategies.pmedian": ("cost.strategy", "pmedian_auto"),
    "expt.solvers.strategies.siting": ("cost.strategy", "siting_auto"),
}


def test_a_stored_run_opens_whole_and_can_be_repeated(command):
    stored = expt.read_result(STORED / "run")
    assert (stored.total_cost, stored.seed) == (pytest.approx(49_326_079, abs=20), 1)
    assert set(stored.tables) == {"substations", "assignment", "history", "repeats"}
    assert command("--repeat", STORED / "run", "hydra.run.dir=again")[0] == 0
    assert expt.read_result("again").search_cost == pytest.approx(stored.search_cost)


def test_a_stored_plan_has_its_price():
    result = run("solver=evaluate", f"solver.plan={STORED / 'plan.json'}", "network=padua54")
    assert ["through substation 53" in each for each in result.violations] == [True]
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


def read(path):
    return (json.loads if path.suffix == ".json" else yaml.safe_load)(path.read_text(encoding="utf-8"))


def copy_inputs(release):
    for name in ("grid", "village"):
        if (release / name).exists():
            shutil.copytree(release / name, name)


def restore(place):
    """Copy a stored run to old/, with its input, as if it had been made here. Returns its result and overrides."""
    copy_inputs(place.parents[1])
    config = shutil.copytree(place, Path("old")) / "config.yaml"
    config.write_text(config.read_text(encoding="utf-8").replace(MADE_IN, Path.cwd().as_posix()), encoding="utf-8")
    overrides = [each for each in read(Path("old/run.json"))["overrides"] if not each.startswith("hydra.")]
    return read(Path("old/result.json")), overrides


def repeat(command, place, *more):
    """In a process of its own if it needs an example of that release, as today's has a module of the same name."""
    line = ["--repeat", "old", "hydra.run.dir=again", *more]
    example = place.parents[1] / "examples" / place.name
    if not example.exists():
        return command(*line)
    process = spawn(*line, "--config-dir", example)
    printed = process.stdout.read()
    return process.wait(), printed


def assert_as_good(result, stored):
    """`auto` may get better. Every other method gives the same total for the same seed."""
    assert (result.feasible, result.problem, result.seed) == (stored["feasible"], stored["problem"], stored["seed"])
    if stored["solver"] == "auto":
        assert result.total_cost <= stored["total_cost"] * (1 + 1e-6)
    else:
        assert result.total_cost == pytest.approx(stored["total_cost"])


@pytest.mark.parametrize("place", RUNS)
def test_a_run_of_a_release_opens_whole(place):
    result, stored = expt.read_result(place), read(place / "result.json")
    assert {field: getattr(result, field) for field in stored} == stored
    assert set(result.tables) == {path.stem for path in place.glob("*.csv")}
    for table, entry in read(place / "run.json")["tables"].items():
        texts = dict.fromkeys(entry["text_columns"], str)
        pd.testing.assert_frame_equal(result.tables[table], pd.read_csv(place / entry["file"], converters=texts))


@pytest.mark.parametrize("place", [each for each in RUNS if not each.id.endswith("own_problem")])
def test_a_plan_of_a_release_has_the_same_price(place):
    stored, overrides = restore(place)
    building = [each for each in overrides if each.startswith(("network", "cost", "scenario"))]
    network = [] if any(each.startswith("network=") for each in building) else [f"network={stored['network']}"]
    result = run(*network, *building, "solver=evaluate", "solver.plan=old/result.json")
    assert (result.feasible, result.plan) == (stored["feasible"], stored["plan"])
    assert result.total_cost == pytest.approx(stored["total_cost"])
    assert {part: result.costs[part] for part in stored["costs"]} == pytest.approx(stored["costs"])


@pytest.mark.slow
@pytest.mark.parametrize("place", RUNS)
def test_a_run_of_a_release_can_be_repeated(command, place):
    stored, _ = restore(place)
    status, printed = repeat(command, place)
    assert status == 0 and "the input is not the one" not in printed, printed
    again = expt.read_result("again")
    assert_as_good(again, stored)
    for table, old in expt.read_result("old").tables.items():
        assert set(again.tables[table]) >= set(old), table


@pytest.mark.parametrize("path", PATHS)
def test_a_dotted_path_of_the_release_works_in_an_override_and_in_a_yaml_of_ones_own(path):
    key, name = PATHS[path]
    stored, overrides = restore(RELEASE / "runs" / name)
    group, field = key.split(".")
    own = read(Path("old/config.yaml"))[group]
    if path.endswith("OwnCopy"):
        own |= {"name": "grid", "where": "a colleague"}
        overrides += ["network.name=grid", "network.where=somewhere"]
    elif path.endswith("ScatterSearch"):
        # A stored config has the release's rules. Today's defaults also search the substations, and do better.
        overrides += ["cost.search_substations=false", "cost.through_unbuilt=true"]
    elif path.endswith("Evaluate"):
        own, overrides = {"name": "evaluate"}, ["scenario=2", "solver=evaluate", "solver.plan=old/result.json"]
    assert_as_good(run(*overrides, f"{key}={path}"), stored)

    Path("own.yaml").write_text(yaml.safe_dump(own | {field: path}))
    # A file of one's own does not choose the other groups, as the options in conf/ do.
    chosen = {"network": stored["network"], "cost": read(Path("old/config.yaml"))["cost"]["name"]}
    chosen |= dict(each.split("=") for each in overrides) | {group: "own.yaml"}
    assert_as_good(run(*map("=".join, chosen.items())), stored)


@pytest.mark.slow
@pytest.mark.parametrize("solver", STUDIES)
def test_a_study_of_the_release_keeps_its_trials_and_adds_one(command, solver):
    shutil.copytree(RELEASE / "studies", "outputs/studies")
    status, printed = command(*STUDIES[solver], *TUNE, "tune.trials=3", "hydra.run.dir=out")
    assert (status, "has 2 of 3 trials" in printed) == (0, True), printed
    old, new = pd.read_csv(RELEASE / "tuning" / solver / "trials.csv"), pd.read_csv("out/trials.csv")
    assert len(new) == 3
    pd.testing.assert_frame_equal(new[:2][old.columns], old)
    assert read(Path("out/tuning.json"))["study"] == read(RELEASE / "tuning" / solver / "tuning.json")["study"]
    assert ("cost.through_unbuilt=true cost.search_substations=false" in printed) == (solver == "scatter")


def test_a_study_of_the_release_refuses_another_rule(command):
    shutil.copytree(RELEASE / "studies", "outputs/studies")
    named = "tune.study=scatter-padua54-expansion-c94e8222"
    status, printed = command(*STUDIES["scatter"], *TUNE, "tune.trials=3", named, "cost.through_unbuilt=false")
    assert (status, "cost.through_unbuilt was True and is False" in printed) == (2, True), printed


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "network"), [("csa", "jalilzade38"), ("scatter", "padua54")])
def test_a_tuned_yaml_of_the_release_runs_with_its_values(solver, network):
    tuned = RELEASE / "tuning" / solver / "tuned.yaml"
    result = run(f"solver={tuned}", f"network={network}")
    assert (result.feasible, result.solver) == (True, solver)
    values = {key: value for key, value in read(tuned).items() if key != "_target_"}
    assert read(result.folder / "config.yaml")["solver"].items() >= values.items()


@pytest.mark.skipif(
    [int(part) for part in version("mlflow").split(".")[:2]] < [3, 18],
    reason="MLflow cannot open a database that a newer MLflow wrote",
)
@pytest.mark.slow
@pytest.mark.parametrize(("release", "count", "name"), [(RELEASE, 6, "siting_csa"), (SECOND, 19, "siting")])
def test_mlflow_records_of_a_release_stay_whole_beside_a_new_run(command, release, count, name):
    with tarfile.open(release / "mlflow.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # Python has it from 3.11.4
        archive.extractall()
    with closing(sqlite3.connect("mlflow.db")) as database, database:
        for table, column in [("experiments", "artifact_location"), ("runs", "artifact_uri")]:
            database.execute(f"update {table} set {column} = replace({column}, ?, ?)", (MADE_IN, Path.cwd().as_posix()))
    questions = [
        "select run_uuid, name, status, lifecycle_stage, experiment_id, artifact_uri from runs",
        "select run_uuid, key, value from params",
        "select run_uuid, key, value from tags",
        "select run_uuid, key, value, step from metrics",
        "select run_uuid, key, value from latest_metrics",
    ]
    before = [set(query(each)) for each in questions]
    files = {path: path.read_bytes() for path in Path("mlruns").glob("*/*/artifacts/*")}
    assert all(before) and len(before[0]) == count

    status, printed = command("tracking.enabled=true", "solver=csa", "solver.iterations=20")
    assert status == 0 and "warning" not in printed, printed
    after = [set(query(each)) for each in questions]
    assert all(old < new for old, new in zip(before, after, strict=True))
    ((new_id, _, *state, _),) = after[0] - before[0]
    assert state == ["FINISHED", "active", 1]  # in the stored experiment
    assert (new_id, "total_cost") in {row[:2] for row in after[-1]}
    assert {path: path.read_bytes() for path in files} == files
    plans = [expt.read_result(path.parent).plan for path in files if path.name == "result.json"]
    assert read(release / "runs" / name / "result.json")["plan"] in plans


@pytest.mark.slow
def test_a_program_written_against_the_release_runs():
    done = subprocess.run([sys.executable, RELEASE / "program/program.py"], capture_output=True, text=True)
    assert (done.returncode, done.stdout.splitlines()[-1:]) == (0, ["done"]), done.stderr


SECOND_TUNE = [*TUNE, "solver=csa", "solver.iterations=5", "tune.space.population=null", "hydra.run.dir=out"]
SECOND_STUDIES = {
    "siting": ["tune.study=crows"],
    "expansion": ["network=padua54"],
    "reinforcement": ["network=file", "network.path=village", "cost=reinforcement"],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SECOND_STUDIES)
def test_a_study_of_the_second_release_is_found_by_its_name_and_adds_a_trial(command, name):
    copy_inputs(SECOND)
    shutil.copytree(SECOND / "studies", "outputs/studies")
    status, printed = command(*SECOND_TUNE, *SECOND_STUDIES[name], "tune.trials=3")
    assert (status, "has 2 of 3 trials" in printed) == (0, True), printed
    pd.testing.assert_frame_equal(
        pd.read_csv("out/trials.csv")[:2], pd.read_csv(SECOND / "tuning" / name / "trials.csv")
    )
    assert read(Path("out/tuning.json"))["study"] == read(SECOND / "tuning" / name / "tuning.json")["study"]


def test_trials_whose_costs_have_been_corrected_are_run_again_and_never_mixed(command):
    journal = shutil.copytree(SECOND / "studies", Path("outputs/studies")) / "crows.journal"
    records = [json.loads(line) for line in journal.read_text().splitlines()]
    for record in records:
        if "intermediate_value" in record:
            record["intermediate_value"] /= 2  # as if that release had priced them wrongly
    journal.write_text("".join(json.dumps(record) + "\n" for record in records))
    for trials in (2, 3):
        status, printed = command(*SECOND_TUNE, "tune.study=crows", f"tune.trials={trials}")
        assert (status, 'are run again in "crows-' in printed) == (0, True), printed
        again = pd.read_csv("out/trials.csv")
        assert len(again) == trials
        pd.testing.assert_frame_equal(again[:2], pd.read_csv(SECOND / "tuning/siting/trials.csv"))


def test_a_run_of_a_release_is_replaced_and_the_user_s_file_beside_it_stays(command):
    restore(RELEASE / "runs/siting_auto")
    Path("old/notes.txt").write_text("mine")
    assert Path("old/substations.csv").exists()
    assert command("network=matpower", "network.case=case33bw", "cost=check", "hydra.run.dir=old")[0] == 0
    assert expt.read_result("old").problem == "check"
    assert not Path("old/substations.csv").exists()
    assert Path("old/notes.txt").read_text() == "mine"
