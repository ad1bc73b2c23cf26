"""No file of the user's is replaced, and a result is never left half written."""

import errno
import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import expt
from tests.support import QUIET, ROOT, SMALL_GRID, folder, grid_folder, spawn

CHECK = ["network=matpower", "network.case=case33bw", "cost=check"]
SWEEP = ["-m", *CHECK, "cost.min_voltage_pu=0.9,0.92"]
STUDY = ["solver=csa", "solver.iterations=2", "polish=false", "tune.trials=2", "tune.seeds=1"]
STUDY += ["tune.validation_seeds=2", "tune.space.population=null"]


def contents(path="out"):
    return {file.relative_to(path).as_posix(): file.read_bytes() for file in Path(path).rglob("*") if file.is_file()}


def put(name, text="mine"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


@pytest.mark.parametrize("name", ["buses.csv", "config.yaml", "plan.xlsx", "run.json", "network/lines.csv"])
def test_a_file_of_the_user_s_is_named_before_the_search_and_nothing_is_written(command, name):
    put(f"out/{name}")
    status, printed = command(*CHECK, "hydra.run.dir=out")
    assert status == 2 and f"{Path('out', name)} could be replaced" in printed
    assert contents() == {name: b"mine"}


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ([*SWEEP, "hydra.sweep.dir=out"], "summary.csv"),
        ([*SWEEP, "hydra.sweep.dir=out"], "1/buses.csv"),
        ([*SWEEP, "hydra.sweep.dir=out"], "0/error.txt"),
        ([*STUDY, "hydra.run.dir=out"], "tuned.yaml"),
        ([*STUDY, "hydra.run.dir=out"], "trials.csv"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_so_it_is_in_a_sweep_and_in_a_study(command, typed, name):
    put(f"out/{name}")
    status, printed = command(*typed)
    assert status == 2 and Path(name).name in printed
    assert contents() == {name: b"mine"}


def test_other_files_stay_and_a_replaced_result_is_mentioned(command):
    put("out/minutes.txt")
    assert "Replaced" not in command(*CHECK, "hydra.run.dir=out")[1]
    status, printed = command(*CHECK, "cost=reconfiguration", "hydra.run.dir=out")
    assert status == 0 and "Replaced the earlier result in out" in printed
    assert expt.read_result("out").total_cost == pytest.approx(139.55, abs=0.01)
    assert contents()["minutes.txt"] == b"mine"


def test_a_file_of_ours_that_the_user_has_edited_is_theirs(command):
    command(*CHECK, "hydra.run.dir=out")
    put("out/buses.csv", "with my remarks")
    before = contents()
    status, printed = command(*CHECK, "hydra.run.dir=out")
    assert status == 2 and "buses.csv" in printed and contents() == before


def test_the_folder_of_the_input_is_refused_and_stays_readable(command):
    keys, before = grid_folder(), contents("net")
    status, printed = command(*keys, "hydra.run.dir=net")
    assert status == 2 and "is the folder of the input" in printed and contents("net") == before


def test_a_run_can_go_on_from_the_network_in_its_own_folder(command):
    command(*CHECK, "cost=reconfiguration", "hydra.run.dir=out")
    before = contents("out/network")
    status, printed = command("network=file", "network.path=out/network", "cost=check", "hydra.run.dir=out")
    assert status == 0, printed
    assert contents("out/network") == before and expt.read_result("out").problem == "check"


@pytest.mark.slow
@pytest.mark.parametrize(
    "typed",
    [
        ["scenario=2", "repeats=2"],
        ["network=vitoria", "network.points=20", "scenario=3"],
        ["network=miranda54", "cost=stages"],
        ["network=file", "network.path=net", "network.kv=11", "cost=expansion"],
        ["network=matpower", "cost=capacitors"],
        ["network=matpower", "cost=generation", "scenario=1"],
        ["network=matpower", "cost=reconfiguration"],
        ["network=file", f"network.path={ROOT}/examples/village", "cost=check", "cost.hosting=true"],
        ["network=file", f"network.path={ROOT}/examples/village", "cost=reinforcement"],
    ],
    ids=lambda typed: typed[-1],
)
def test_every_file_that_a_cost_writes_is_one_that_it_would_refuse_to_replace(command, typed):
    folder(**SMALL_GRID)
    typed = [*typed, "report=true", "time_limit_s=1"]
    assert command(*typed, "hydra.run.dir=first")[0] in (0, 3)
    for name in (names := list(contents("first"))):
        put(f"out/{name}")
    status, printed = command(*typed, "hydra.run.dir=out")
    assert status == 2
    with pytest.raises(expt.InputError) as refused:
        expt.run([*QUIET, *typed, "hydra.run.dir=out"])
    assert len(refused.value.faults) == len(names), printed


def full_after(monkeypatch, files):
    """The disk takes that many more files."""
    write, left = Path.write_bytes, iter(range(files))

    def write_or_fail(path, data):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(path, data)

    monkeypatch.setattr(Path, "write_bytes", write_or_fail)


@pytest.mark.parametrize("files", [0, 2, 6, 9, 14])
def test_on_a_full_disk_the_earlier_result_stays_whole_and_the_cause_is_named(command, monkeypatch, files):
    command(*CHECK, "hydra.run.dir=out")
    before = contents()
    full_after(monkeypatch, files)
    status, printed = command(*CHECK, "cost=reconfiguration", "hydra.run.dir=out")
    assert status == 1 and "The disk is full" in printed and str(Path("out").absolute()) in printed
    assert contents() == before


def small_files():
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000))


@pytest.mark.slow
def test_when_the_report_does_not_fit_the_plan_is_kept_and_shown():
    process = spawn(
        *CHECK, "cost=reconfiguration", "tracking.enabled=false", "hydra.run.dir=out", preexec_fn=small_files
    )
    printed = process.stdout.read()
    assert process.wait() == 1 and "The disk is full" in printed and "Traceback" not in printed
    assert "139.55" in printed and expt.read_result("out").total_cost == pytest.approx(139.55, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("typed", "last"), [([*SWEEP, "hydra.sweep.dir=out"], "summary.csv"), ([*STUDY, "hydra.run.dir=out"], "tuned.yaml")]
)
def test_a_closed_output_stops_no_sweep_or_study(typed, last):
    line = [sys.executable, "-u", "-m", "expt", *typed, *QUIET]
    process = subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    process.stdout.close()
    complaints = process.stderr.read()
    assert process.wait() == 0 and "Error" not in complaints and Path("out", last).exists()
