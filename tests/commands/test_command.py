import json
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import expt
from tests.support import DATA, ROOT, assert_page_is_sound, folder, run


@pytest.mark.parametrize(
    ("typed", "cure"),
    [
        ("scenario=-1", "scenario is -1; give 0 or more"),
        ("scenario=two", 'scenario is "two"; give a whole number'),
        ("solver=csa solver.awareness_probability=2", "give 1 or less"),
        ("solver=csa solver.flight_lenght=2", "did you mean solver.flight_length?"),
        ("solver=csa +solver.flight_lenght=2", "did you mean solver.flight_length?"),
        ("tracking.enable=false", "did you mean tracking.enabled?"),
        ("solver=crow", "csa"),
        ("network=file network.path=nowhere.csv", "no such file"),
        ("network=file", "network.path=loads.xlsx"),
        ("solver=evaluate solver.plan=none.json", "no such file"),
        ("scenario=1,2", "add -m"),
        ("loads.xlsx", "network=file network.path=loads.xlsx"),
        ("--scenario 3", "scenario=3"),
        ("cost.min_route_km=50", "must be below max_route_km"),
        ("cost.hours=nan", "finite"),
    ],
)
def test_bad_input_exits_2_with_the_cure_and_writes_nothing(command, typed, cure):
    status, printed = command(*typed.split())
    assert (status, cure in printed) == (2, True), printed
    assert not list(Path().iterdir())


def test_every_fault_is_named_at_once(command):
    assert "has 4 errors" in command("solver=crow", "seed=-1", "polsh=false", "cost.hours=x")[1]


def test_help_lists_every_option_without_loading_jax_or_mlflow():
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "expt", "--help"], capture_output=True, text=True)
    options = [path for path in ROOT.glob("conf/*/*.yaml") if path.parent.name != "operation"]  # parts of costs
    assert all(f"  {path.stem} " in done.stdout for path in options)
    assert len(done.stdout.splitlines()) < 100  # two screens
    assert "jax" not in done.stderr and "mlflow" not in done.stderr


def test_a_run_leaves_a_folder_that_opens_again_and_a_report_that_stands_alone(command, browser):
    status, printed = command("solver=csa", "scenario=3", "report=true", "hydra.run.dir=out")
    assert status == 0
    assert "78,733,166" in printed
    stored, result = json.loads(Path("out/result.json").read_text()), expt.read_result("out")
    assert stored["total_cost"] == pytest.approx(sum(stored["costs"].values()))
    assert result.history["total_cost"].is_monotonic_decreasing
    assert result.history["total_cost"].iloc[-1] == pytest.approx(result.search_cost)
    assert dict(result.tables["assignment"][["load", "substation"]].values) == result.plan["assignment"]
    assert run("solver=evaluate", "solver.plan=out/result.json").total_cost == result.total_cost
    assert f"{result.total_cost:,.0f} USD" in assert_page_is_sound(browser, "out/report.html")


def test_a_reused_folder_keeps_nothing_of_the_earlier_run():
    run("solver=csa", "solver.iterations=5", "repeats=2", "hydra.run.dir=out")
    Path("out/mine.txt").write_text("mine")
    run("solver=evaluate", "hydra.run.dir=out")
    assert not Path("out/repeats.csv").exists()
    assert Path("out/mine.txt").exists()


def test_a_run_never_writes_over_its_input():
    tables = {path.stem: path.read_text().strip() for path in (DATA / "jalilzade38").iterdir()}
    with pytest.raises(expt.InputError, match="net is the folder of the input"):
        run(*folder(**tables), "solver=evaluate", "hydra.run.dir=net")
    assert {path.stem for path in Path("net").iterdir()} == set(tables)
    assert Path("net/substations.csv").read_text().strip() == tables["substations"]


def test_load_prices_numpy_genes_as_evaluate_prices_their_plan():
    problem = expt.load(["scenario=5"])
    genes = np.asarray(problem.sample(jax.random.key(0), 200))
    costs = pd.Series(problem.cost(genes))
    Path("plan.json").write_text(json.dumps(problem.plan(genes[costs.idxmin()])))
    assert run("solver=evaluate", "solver.plan=plan.json").total_cost == pytest.approx(costs.min())
    with pytest.raises(ValueError, match="10 entries"):
        problem.cost(genes[:, :4])
