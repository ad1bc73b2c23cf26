"""The examples and the commands in the manual work as they are written."""

import json
import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import yaml

import expt
from tests.support import ROOT, query, run

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
OWN = ["--config-dir", ROOT / "examples/own_solver", "solver=de"]


def blocks(language):
    return [block for page in PAGES for block in re.findall(rf"(?s)```{language}\n(.*?)```", page.read_text())]


COMMANDS = sorted(
    {line for block in blocks("sh") for line in re.findall(r"(?m)^(?:\./uvw run )?expt (.*?)(?:\s+#.*)?$", block)}
)


@pytest.mark.slow
@pytest.mark.parametrize("line", COMMANDS)
def test_each_command_of_the_manual_runs(command, line):
    Path("examples").symlink_to(ROOT / "examples")
    shorter = ["tune.trials=2", "tune.validation_seeds=2"] * ("tune.trials" in line)
    shorter += ["solver.effort=0.05"] * (bool(re.search("bernal417|miranda54|stages", line)) and "solver" not in line)
    status, printed = command(*shlex.split(line), *shorter)
    assert status == 0, printed


def test_the_manual_s_python_runs():
    names = {}
    for script in blocks("python"):
        exec(script, names)
    assert names["result"].feasible and len(names["costs"]) == 200
    assert len(names["found"].measures["loss_kw"]) == 8760


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert [link for link in re.findall(r"\]\(([^)#]+)", page.read_text()) if not (page.parent / link).exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize("network", ["jalilzade38", "gomez23", "baran69", "vitoria"])
def test_a_solver_of_the_user_s_own_improves_on_every_problem(command, network):
    status, printed = command(*OWN, f"network={network}", "solver.iterations=30", "polish=false", "hydra.run.dir=out")
    result = expt.read_result("out")
    assert (status, result.solver, result.warnings) == (0, "de", []), printed
    assert result.total_cost < result.history["total_cost"][0]


@pytest.mark.slow
def test_it_is_swept_tuned_and_tracked_like_the_built_in_ones(command):
    brief = ["solver.iterations=10", "polish=false", "tracking.enabled=true"]
    assert command(*OWN, "-m", "solver=de,csa", *brief, "hydra.sweep.dir=sweep")[0] == 0
    assert list(pd.read_csv("sweep/summary.csv")["solver"]) == ["de", "csa"]
    assert command(*OWN, *brief, "tune.trials=3", "hydra.run.dir=study")[0] == 0
    assert set(json.loads(Path("study/tuning.json").read_text())["params"]) == {"weight", "crossover"}
    assert query("select count(*) from tags where key = 'solver' and value = 'de'") == [(6,)]


def test_the_new_solver_of_the_manual_is_the_example_s():
    (shown,) = [block for block in blocks("text") if block.startswith("class Climber")]
    assert (ROOT / "examples/new_solver/climber.py").read_text().endswith(shown)


@pytest.mark.slow
def test_that_solver_is_raced_and_compared_as_the_manual_shows(command):
    race = ["benchmark=siting3", "budget=4000", "repeats=6"]
    assert command("-m", "solver=random", *race, "hydra.sweep.dir=rivals")[0] == 0
    own = ["--config-dir", ROOT / "examples/new_solver", "-m", "solver=climber"]
    assert command(*own, *race, "hydra.sweep.dir=mine")[0] == 0
    status, printed = command("--compare", "rivals", "mine", "control=climber", "hydra.run.dir=paper")
    assert status == 0, printed
    (pair,) = pd.read_csv("paper/pairs.csv").itertuples()
    assert (pair.solver, pair.other, pair.verdict) == ("climber", "random", "better")


def test_scipy_drives_load():
    found = runpy.run_path(str(ROOT / "examples/with_scipy.py"))["found"]
    assert run("solver=evaluate", "solver.plan=plan.json").total_cost == pytest.approx(found.fun)
    assert found.fun < 69_175_442  # the published plan


def test_no_server_of_the_manual_listens_beyond_loopback():
    servers = [line for block in blocks("text") for line in block.splitlines() if line.startswith("mlflow server")]
    assert servers and all("--host 127.0.0.1 " in line for line in servers)


def test_the_package_and_its_metadata_have_one_version():
    assert tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"] == expt.__version__
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == expt.__version__
