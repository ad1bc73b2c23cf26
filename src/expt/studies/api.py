"""The functions that programs call."""

import io
import json
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, cast

import pandas as pd

from expt.config.arguments import CALL, Holder, network_of, overrides_of, settings_of
from expt.config.building import build
from expt.config.checks import check
from expt.config.composition import Composed
from expt.config.hints import Adviser, Amendment
from expt.config.sweeps import Sweep
from expt.errors import InputError, Message, refuse
from expt.forking import refuse_if_forked
from expt.interrupts import Interrupt
from expt.output import tracking
from expt.output.files import claim, claimed, read_csv
from expt.output.folder import RunFolder, stored_result
from expt.problems.base import Problem
from expt.solvers.result import Result
from expt.studies import run as single
from expt.studies.command import Command
from expt.studies.comparison.analysis import Comparison
from expt.studies.keeping import with_input_saved


class Tuning(dict[str, Any]):
    """The fields of tuning.json, as keys and as attributes, and the `folder` that holds it."""

    format: int
    study: str
    trials: int
    params: dict[str, Any]
    overrides: list[str]
    validation: dict[str, Any]
    winner: dict[str, Any]
    kept_given: bool
    benchmarks: list[str]
    held_out: list[str]

    def __init__(self, folder: Path) -> None:
        super().__init__(json.loads((folder / "tuning.json").read_text(encoding="utf-8")))
        self.__dict__.update(self, folder=folder)


def _command(overrides: Sequence[str], multirun: bool = False) -> Command:
    """The command of these words. Of its flags, those that say where the configs are go in a call too."""
    refuse_if_forked()
    if isinstance(overrides, str):
        raise InputError(CALL, [Message("overrides is one string", f"give a list, as in {overrides.split()}")])
    words = []
    for word in map(str, overrides):
        words += word.split(maxsplit=1) if re.match(r"-[-\w]+\s", word) else [word]
    command = Command.of(words)
    taken = {"overrides", "config_dir", "config_path", "config_name", "repeat", "multirun" if multirun else ""}
    unused = [
        f"--{name.replace('_', '-')}" for name, value in vars(command.flags).items() if value and name not in taken
    ]
    hint = "for -m use expt.sweep, for --compare expt.compare, and for the others the command"
    refuse(CALL, [Message(f"{flag} is not taken here", hint) for flag in unused])
    return command


def _adviser(command: Command, multirun: bool = False) -> Adviser:
    return Adviser(
        command.overrides,
        lambda typed: Sweep(command.composer(), typed).jobs if multirun else [command.composer().compose(typed)],
        lambda amendment: f"overrides={amendment.applied(command.words)}",
    )


@contextmanager
def _advised(adviser: Adviser) -> Iterator[None]:
    """Let an error end with the call that mends it."""
    try:
        yield
    except InputError as error:
        error.closing_lines = adviser.closing(error)
        raise


@contextmanager
def _working(kept: str = "") -> Iterator[tuple[Interrupt, list[str]]]:
    """Put off Ctrl-C until the work is saved. The list is then filled with the warnings of tracking."""
    untracked: list[str] = []
    with Interrupt().catching() as interrupt:
        try:
            yield interrupt, untracked
        finally:
            untracked += tracking.flush_in_time(interrupt)
    if interrupt.signal:
        raise KeyboardInterrupt(kept)


def _warn(adviser: Adviser, messages: Sequence[Message | str]) -> None:
    for message in messages:
        warnings.warn(adviser.warning(message), stacklevel=3)


def _one_run(composed: Composed) -> single.Job:
    config = check(composed)
    if config.keys.tune.trials or config.keys.experiment:
        raise InputError(
            CALL, [Message("this makes one run", "for tune.trials use expt.tune, and for experiment= expt.sweep")]
        )
    return single.Job(config, *build(config))


def load(overrides: Sequence[str] = ()) -> Problem:
    """The problem that these overrides build, for an optimiser of your own."""
    command = _command(overrides)
    adviser = _adviser(command)
    with _advised(adviser):
        problem, reading = build(check(command.composer().compose(command.overrides)))
    _warn(adviser, reading.warnings)
    return cast(Problem, problem)  # under cost=check it has no genes, and nothing to price


def _to_html(result: Result) -> str:
    from expt.output.notebook import summary_html  # Matplotlib is slow to load

    return summary_html(result)


def read_result(folder: str | PathLike[str]) -> Result:
    """Open a stored run: its result.json, with its tables."""
    return replace(stored_result(folder), to_html=_to_html)


def run(overrides: Sequence[str] = ()) -> Result:
    """One run, as the command makes it, with its folder and its MLflow record.

    Bad input raises InputError. A plan that is not feasible is returned, with `feasible` false.
    On Ctrl-C the best plan is saved, and KeyboardInterrupt is then raised.
    """
    command = _command(overrides)
    adviser = _adviser(command)
    with _advised(adviser):
        composed = command.composer().compose(command.overrides)
        job = _one_run(composed)
    folder = claim(composed.folder, composed.folder_is_chosen)
    with _working(f"the best plan so far is in {folder}") as (interrupt, untracked):
        result = single.run(job, folder, interrupt)
    _warn(adviser, [*job.reading.warnings, *result.warnings[len(job.reading.warnings) :], *untracked])
    return replace(result, to_html=_to_html)


def _solve_call(keys: dict[str, Any], solver: str) -> str:
    """The text of a call of `solve` with these keys. Those that have an argument of their own are given by it."""
    settings = dict(keys)
    call = [repr(settings.pop("network")) if "network" in settings else "net"]
    arguments = {} if solver == "auto" else {"solver": solver}
    arguments |= {name: settings.pop(name) for name in ("cost", "solver") if name in settings}
    call += [f"{name}={value!r}" for name, value in arguments.items() if value]
    if settings:
        call.append(f"settings={settings!r}")
    return f"expt.solve({', '.join(call)})"


def solve(
    net: Mapping[str, Any] | pd.DataFrame | str | PathLike[str],
    cost: str | None = None,
    solver: str = "auto",
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    folder: str | PathLike[str] | None = None,
    track: bool = False,
) -> Result:
    """Check or plan a network. Nothing is printed and no argument is changed; see the result's `warnings`.

    Args:
        net: a pandapower network, a dict of DataFrames by table name, a path, or a built-in network's name.
        cost: the question, such as "check" or "reinforcement". None: the network's default, as in the command.
        solver: the method.
        seed: the same seed gives the same plan.
        settings: any other keys of the command with Python values, as in {"cost.switching": False}.
        folder: where to write the run's files, and a copy of a network held in memory. None: nothing is written.
        track: whether to record the run in MLflow.

    Bad input raises InputError. A plan that is not feasible is returned, with `feasible` false.
    """
    refuse_if_forked()
    if settings is None:
        settings = {}
    if not isinstance(settings, Mapping):
        raise InputError(
            CALL, [Message(f"settings is a {type(settings).__name__}", 'give a dict, as in {"scenario": 3}')]
        )
    network, content = network_of(net)
    asked = overrides_of(({} if cost is None else {"cost": cost}) | dict(settings))
    place = {} if folder is None else {"hydra.run.dir": folder}
    others = overrides_of({"solver": solver, "seed": seed, "tracking.enabled": track} | place)
    typed = [*network, *others, *asked]

    def show(amendment: Amendment) -> str:
        changed = [each for each in amendment.applied(typed) if each not in network + others]
        return _solve_call(settings_of(changed, settings), solver)

    with _advised(Adviser(typed, lambda overrides: [Holder(content).compose(overrides)], show)):
        composed = Holder(content).compose(typed)
        job = _one_run(composed)
    path = claim(composed.folder, True) if composed.folder_is_chosen else None
    if path and content:
        RunFolder(path, job.config)  # which refuses a clash, before the input is written
        job = replace(job, config=with_input_saved(job.config, content, path))
    with _working(f"the best plan so far is in {path}" if path else "") as (interrupt, untracked):
        result = single.run(job, path, interrupt)
    return replace(result, warnings=result.warnings + untracked, to_html=_to_html)


def sweep(overrides: Sequence[str]) -> pd.DataFrame:
    """A run for each combination of the values listed, as `expt -m` makes them, or an `experiment=`.

    Returns summary.csv, with its folder in `attrs["folder"]`. A job that fails is a row whose `status` says why;
    if every job has bad input, InputError is raised.
    """
    from expt.studies.sweep import sweep as run_jobs

    command = _command(overrides, multirun=True)
    adviser = _adviser(command, multirun=True)
    with _advised(adviser):
        plan = Sweep(command.composer(), command.overrides)
        refused: list[Composed] = []
        with _working("the jobs that finished are saved") as (interrupt, untracked), redirect_stdout(io.StringIO()):
            _, folder = run_jobs(plan, command.overrides, command.config_flags, interrupt, refused.extend)
        if len(refused) == len(plan.jobs):
            build(check(refused[0]))
    _warn(adviser, untracked)
    summary = read_csv(folder / "summary.csv")
    summary.attrs["folder"] = str(folder)
    return summary


def compare(
    paths: Iterable[str | PathLike[str]] | str | PathLike[str],
    control: str | None = None,
    folder: str | PathLike[str] | None = None,
) -> Comparison:
    """Compare the solvers of stored runs, as `expt --compare` does. Nothing is run.

    Args:
        paths: folders of runs or of sweeps, and CSV files of results from elsewhere.
        control: the solver to test against each other one. None: every pair is tested.
        folder: where to write the tables, the figures and the report. None: nothing is written.
    """
    from expt.studies.comparison.command import compared, store  # Matplotlib is slow to load

    given = [Path(paths)] if isinstance(paths, str | PathLike) else list(map(Path, paths))
    comparison = compared(given, control)
    if folder is not None:
        with claimed(Path(folder).expanduser(), True) as place:
            store(comparison, given, place)
    for message in comparison.warnings:
        warnings.warn(message, stacklevel=2)
    return comparison


def tune(overrides: Sequence[str]) -> Tuning:
    """Tune a solver for `tune.trials` trials, as the command does, and return the fields of tuning.json.

    Add its `overrides` to those of a run to use them. After Ctrl-C, the same call goes on with the study.
    """
    from expt.studies.tuning.tune import Tuner

    command = _command(overrides)
    adviser = _adviser(command)
    with _advised(adviser):
        composed = command.composer().compose(command.overrides)
        config = check(composed)
        if not config.keys.tune.trials:
            raise InputError(CALL, [Message("tune.trials is 0", "give their number, as in tune.trials=20")])
        job = single.Job(config, *build(config))
    with _working("the trials that finished are stored") as (interrupt, untracked), redirect_stdout(io.StringIO()):
        tuner = Tuner(job, interrupt, command.config_flags, command.composer)
        folder = claim(composed.folder, composed.folder_is_chosen)
        tuner.run(folder)
    _warn(adviser, job.reading.warnings + untracked)
    return Tuning(folder)
