"""What someone who knows Hydra expects, beside a plain `@hydra.main` program on the same configs."""

import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
import yaml

import expt
from tests.support import ROOT, spawn

BRIEF = ["network=matpower", "network.case=case33bw", "cost=check"]
PLAIN = f"""
import hydra

@hydra.main(config_path="{ROOT / "conf"}", config_name="config", version_base="1.3")
def main(config):
    pass

main()
"""
WHERE = """
import os
from pathlib import Path

from hydra.core.hydra_config import HydraConfig

from expt.solvers.interface import Search, Solver


class Where(Solver):
    def search(self, problem, seed, clock):
        Path("here.txt").write_text(f"{os.environ['MARK']} {HydraConfig.get().runtime.output_dir}")
        return Search(problem.standing())
"""


def plain(*words):
    Path("plain.py").write_text(PLAIN)
    return subprocess.run([sys.executable, "plain.py", *words], capture_output=True, text=True, check=True).stdout


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


@pytest.mark.parametrize(
    "line",
    [
        "--info defaults-tree solver=csa",
        "--cfg job --package solver solver=csa solver.population=7",
        "--cfg hydra --package hydra.sweep",
        "-c all -p hydra.launcher hydra/launcher=joblib",
    ],
)
def test_it_shows_what_a_plain_program_shows(line):
    assert spawn(*line.split()).communicate()[0] == plain(*line.split())


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--info", ["Installed Hydra Plugins", "Defaults List"]),
        ("--cfg hydra", ["hydra:", "sweeper:"]),
        ("--cfg all seed=3", ["hydra:", "seed: 3"]),
        ("--hydra-help", ["hydra/launcher: basic, joblib", "--repeat"]),
        ("-sc install=bash", ["complete -o nospace"]),
    ],
)
def test_hydra_s_flags_show_and_run_nothing(line, words):
    process = spawn(*line.split())
    printed = process.communicate()[0]
    assert process.returncode == 0 and all(word in printed for word in words) and not list(Path().iterdir())


def test_the_shell_completes_options_and_keys(monkeypatch):
    for line, offered in [
        ("expt cost=rei", "cost=reinforcement"),
        ("expt solver=csa solver.fl", "solver.flight_length="),
    ]:
        monkeypatch.setenv("COMP_LINE", line)
        assert spawn("-sc", "query=bash").communicate()[0].split() == [offered]


def test_a_group_of_the_user_s_own_is_composed_swept_and_repeated(command):
    for name, seed in [("a", 5), ("b", 6)]:
        write(f"mine/extra/{name}.yaml", f"start: {seed}")
    write("mine/site/north.yaml", "# @package _global_\nrepeats: 2")
    own = ["--config-dir", "mine", *BRIEF, "seed=${extra.start}"]
    assert command(*own, "+extra=a", "+site=north", "hydra.run.dir=out")[0] == 0
    assert list(expt.read_result("out").tables["repeats"]["seed"]) == [5, 6]
    assert command("--repeat", "out")[0] == 0
    assert command(*own, "-m", "+extra=a,b", "hydra.sweep.dir=sweep")[0] == 0
    assert [expt.read_result(f"sweep/{job}").seed for job in (0, 1)] == [5, 6]


def test_the_environment_and_the_time_are_interpolated(command, monkeypatch):
    monkeypatch.setenv("S", "7")
    monkeypatch.setenv("NET", str(ROOT / "examples"))
    monkeypatch.setenv("NAME", "007")
    keys = ["network=file", "network.path=${oc.env:NET}/village", "seed=${oc.env:S}", "tune.study=${oc.env:NAME}"]
    assert command(*keys, "tracking.experiment=of ${now:%Y}", "hydra.run.dir=out")[0] == 0
    stored = yaml.safe_load(Path("out/config.yaml").read_text())
    assert (stored["seed"], stored["network"]["path"]) == (7, str(ROOT / "examples/village"))
    assert (stored["tracking"]["experiment"], stored["tune"]["study"]) == (time.strftime("of %Y"), "007")


@pytest.mark.parametrize("flag", ["--config-dir", "--config-path"])
def test_a_yaml_file_can_ask_for_a_sweep(command, flag):
    text = "defaults: [config, _self_]\nhydra:\n  mode: MULTIRUN\n  sweeper:\n    params:\n      seed: 1,2,3\n"
    write("mine/many.yaml", text)
    assert command(flag, "mine", "--config-name", "many", *BRIEF, "hydra.sweep.dir=sweep")[0] == 0
    assert [expt.read_result(f"sweep/{job}").seed for job in range(3)] == [1, 2, 3]


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["basic", "joblib"])
def test_a_sweep_has_the_folders_of_a_plain_program(command, launcher):
    keys = ["-m", *BRIEF, "seed=1,2", "hydra.sweep.subdir=${hydra.job.override_dirname}", f"hydra/launcher={launcher}"]
    keys += ["hydra.job.config.override_dirname.exclude_keys=[network.case,tracking.enabled,report]"]
    plain(*keys, "hydra.sweep.dir=theirs")
    assert command(*keys, "hydra.sweep.dir=ours")[0] == 0
    ours, theirs = (
        sorted(str(path.relative_to(top)) for path in Path(top).glob("*/.hydra/*")) for top in ("ours", "theirs")
    )
    assert ours == theirs and len(ours) == 6 and sum(path.is_dir() for path in Path("ours").iterdir()) == 2
    assert len(pd.read_csv("ours/summary.csv"))


def test_a_job_enters_its_folder_and_keeps_its_configs_where_it_is_told(command):
    write("mine/solver/where.yaml", "_target_: where_it_runs.Where")
    write("mine/where_it_runs.py", WHERE)
    keys = ["--config-dir", "mine", "solver=where", "polish=false", "+hydra.job.env_set.MARK=set", "hydra.run.dir=out"]
    assert command(*keys, "hydra.job.chdir=true", "hydra.output_subdir=kept")[0] in (0, 3)
    assert Path("out/here.txt").read_text() == f"set {Path.cwd() / 'out'}" and not Path("here.txt").exists()
    assert "solver=where" in yaml.safe_load(Path("out/kept/overrides.yaml").read_text())
    assert command(*keys, "hydra.output_subdir=null")[0] in (0, 3)
    assert Path("here.txt").exists() and not Path("out/.hydra").exists()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("-m hydra/sweeper=optuna seed=1,2", "tune.trials=40"),
        ("-m hydra.sweeper.n_trials=5", "tune.trials=40"),
        ("-m solver=csa solver.flight_length=interval(1,3)", "tune.space"),
        ("-m seed=1,2 hydra.sweep.dir=${nothing}", "hydra.sweep.dir cannot be resolved"),
        ("seed=${oc.env:NO_SUCH_VARIABLE}", "NO_SUCH_VARIABLE"),
        ("--package solver", "add --cfg job"),
    ],
)
def test_what_is_not_offered_is_refused_with_the_way_to_do_it(command, line, words):
    status, printed = command(*line.split())
    assert status == 2 and words in printed and not list(Path().iterdir())
