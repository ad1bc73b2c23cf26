import errno
import os
import signal
from pathlib import Path

import pandas as pd
import pytest

import expt
from tests.support import QUIET, run, spawn, statuses, wait_for

ENDLESS = "1000000000"
QUICK_TO_COMPILE = {"NUMBA_OPT": "0"}


def status_after(number):
    return -number if number == signal.SIGKILL else 128 + number


@pytest.mark.slow
def test_a_killed_run_leaves_no_result_and_is_not_left_running():
    process = spawn("solver=csa", f"solver.iterations={ENDLESS}", "hydra.run.dir=out")
    wait_for(statuses)
    process.kill()
    wait_for(lambda: statuses() == ["KILLED"])
    with pytest.raises(expt.InputError, match="not a finished run"):
        expt.read_result("out")


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda n: n.name)
def test_a_signal_in_a_sweep_keeps_the_finished_jobs(number):
    process = spawn("-m", "solver=csa", f"solver.iterations=5,{ENDLESS},6", *QUIET, "hydra.sweep.dir=out")
    next(line for line in process.stdout if line.startswith("[1/3]"))
    process.send_signal(number)
    assert process.wait() == status_after(number)
    assert expt.read_result("out/0").feasible
    if number == signal.SIGKILL:
        assert not Path("out/summary.csv").exists()
    else:
        assert list(pd.read_csv("out/summary.csv")["status"][::2]) == ["ok", "not run"]


@pytest.mark.slow
def test_a_signal_to_a_sweep_reaches_its_workers():
    launcher = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]
    process = spawn("-m", "solver=csa", f"solver.iterations={ENDLESS},5", *QUIET, *launcher, "hydra.sweep.dir=out")
    wait_for(Path("out/1/result.json").exists)
    process.terminate()
    assert process.wait() == 143
    assert pd.read_csv("out/summary.csv")["status"][1] == "ok"


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=lambda n: n.name)
def test_a_signal_in_a_study_keeps_its_trials_and_says_how_to_go_on(command, number):
    study = ["solver=csa", "solver.iterations=20", "tune.space.population=null", "hydra.run.dir=out"]
    process = spawn(*study, *QUIET, "tune.trials=100000")
    next(line for line in process.stdout if line.startswith("trial 2"))
    process.send_signal(number)
    assert "Type the same command to go on" in process.stdout.read()
    assert process.wait() == status_after(number)
    assert not Path("out/tuning.json").exists()
    assert f"has {len(pd.read_csv('out/trials.csv'))} of 3 trials" in command(*study, "tune.trials=3")[1]


def test_a_folder_that_cannot_be_written_is_refused_before_the_search(command):
    Path("file").touch()
    status, printed = command("hydra.run.dir=file/out")
    assert (status, "choose another with hydra.run.dir" in printed) == (2, True)


def test_a_full_disk_leaves_no_half_written_file_and_the_plan_is_still_shown(command, monkeypatch):
    write = Path.write_bytes

    def fills_up(path, data):
        write(path, data[:1500])
        if len(data) > 1500:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_bytes", fills_up)
    status, printed = command("hydra.run.dir=out")
    assert status == 1
    assert "Build substation 7" in printed and "free some space" in printed
    files = [path for path in Path("out").rglob("*") if path.is_file()]
    assert all(path.stat().st_size < 1500 and path.name != "result.json" for path in files)


@pytest.mark.slow
def test_a_home_that_cannot_be_written_only_costs_time():
    Path("home").touch()  # unlike a folder without write permission, this stops root too
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("XDG_", "EXPT_", "NUMBA_"))}
    environment |= QUICK_TO_COMPILE | {"HOME": str(Path("home").absolute())}
    process = spawn("solver=teitz_bart", "network.points=30", "tracking.enabled=false", env=environment)
    assert process.wait() == 0, process.stdout.read()


@pytest.mark.slow
def test_damaged_caches_and_a_damaged_database_do_not_change_the_result():
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= QUICK_TO_COMPILE | {"EXPT_CACHE_DIR": "cache"}
    line = ["solver=csa", "network=vitoria", "network.points=30", "solver.iterations=3", "report=false"]
    assert spawn(*line, "tracking.enabled=false", "hydra.run.dir=first", env=environment).wait() == 0
    cached = [path for path in Path("cache").rglob("*") if path.is_file()]
    assert {path.parts[1] for path in cached} == {"jax", "numba"}
    for path in [*cached, Path("mlflow.db")]:
        path.write_bytes(b"damaged" * 99)
    second = spawn(*line, "hydra.run.dir=second", env=environment)
    assert (second.wait(), "if the file is damaged, move it away" in second.stdout.read()) == (0, True)
    assert expt.read_result("second").plan == expt.read_result("first").plan
    assert Path("mlflow.db").read_bytes() == b"damaged" * 99


def test_a_password_is_not_written_to_the_run_folder():
    result = run("solver=evaluate", "tracking.uri=postgresql://me:secret@127.0.0.1/runs")
    assert not [path for path in result.folder.rglob("*") if path.is_file() and b"secret" in path.read_bytes()]
