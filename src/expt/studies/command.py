"""What a command line asks for: a run, a sweep or a study."""

import math
import shlex
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import chdir, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from expt.config.composition import Composed, Composer
from expt.config.flags import parse, show_config, show_hydra
from expt.config.identity import flatten
from expt.config.mistyped import MULTIRUN
from expt.config.overrides import as_typed, key_of
from expt.config.sweeps import Sweep
from expt.errors import InputError
from expt.interrupts import Abandoned, Interrupt
from expt.output import tracking
from expt.studies.resuming import resumed

if TYPE_CHECKING:
    from expt.config.hints import Adviser

MAX_JOBS_ADVISED = 5


@dataclass(frozen=True)
class Command:
    overrides: list[str]
    multirun: bool
    flags: Namespace
    words: Sequence[str]  # all that was typed, flags included

    def composer(self) -> Composer:
        config_dir = Path(self.flags.config_dir) if self.flags.config_dir else None
        config_path = Path(self.flags.config_path) if self.flags.config_path else None
        composer = Composer(config_dir, self.flags.config_name or "config", config_path)
        if self.flags.repeat:
            composer.start_from(self.flags.repeat)
        return composer

    @classmethod
    def of(cls, words: Sequence[str]) -> "Command":
        flags = parse(list(words))
        return cls(flags.overrides, flags.multirun, flags, words)

    @property
    def config_flags(self) -> list[str]:
        """Those that say where the configs are."""
        given = {f"--config-{name}": getattr(self.flags, f"config_{name}") for name in ("dir", "path", "name")}
        given["--repeat"] = self.flags.repeat
        return [word for flag, value in given.items() if value for word in (flag, str(value))]

    def plan(self, composer: Composer) -> tuple[Sweep | None, list[Composed]]:
        """The sweep, if the command is one, and its jobs or its only run."""
        typed = [each for each in self.overrides if each != MULTIRUN]
        is_asked = self.multirun or {MULTIRUN, "hydra.mode=MULTIRUN"} & set(self.overrides)
        if not (is_asked or "experiment" in map(key_of, typed)):
            composed = composer.compose(typed)
            if not composed.hydra.is_multirun:
                return None, [composed]
        sweep = Sweep(composer, typed)
        return sweep, sweep.jobs

    def alone(self, job: Composed) -> "Command":
        """The command that runs one job of this sweep."""
        flags = [word for word in self.words if word not in [*self.overrides, MULTIRUN, "--multirun"]]
        overrides = [as_typed(each) for each in job.overrides]
        return replace(self, overrides=overrides, multirun=False, words=flags + overrides)

    def adviser(self) -> "Adviser":
        from expt.config.hints import Adviser

        return Adviser(
            self.overrides,
            lambda overrides: replace(self, overrides=overrides).plan(self.composer())[1],
            lambda amendment: shlex.join(["expt", *amendment.applied(self.words or self.overrides)]),
        )


def execute(command: Command, interrupt: Interrupt) -> int:
    """Carry it out, and return the exit status. Bad input is raised, with the command that mends it if there is one."""
    if command.flags.compare:
        with interrupt.abandoning():
            from expt.studies.comparison.command import compare_command

            return compare_command(command.overrides)
    if command.flags.describe is not None:
        with interrupt.abandoning():
            from expt.studies.describing import describe_command

            return describe_command(command.flags.describe, command.overrides)
    if command.flags.resume:
        words, place = resumed(command.flags.resume, [*command.config_flags, *command.overrides])
        with chdir(place):
            return execute(Command.of(words), interrupt)
    try:
        return _execute(command, interrupt)
    except InputError as error:
        with suppress(Abandoned), interrupt.abandoning():
            error.closing_lines = command.adviser().closing(error)
        raise


def _start_tracking(values: dict[str, Any]) -> None:
    if flatten(values).get("tracking.enabled") is True:
        tracking.start_recorder()


def _execute(command: Command, interrupt: Interrupt) -> int:
    with interrupt.abandoning():
        composer = command.composer()
        flags = command.flags
        if flags.hydra_help or flags.shell_completion:
            show_hydra(flags, composer)
            return 0
        composer.before_reading = None if flags.cfg or flags.info else _start_tracking
        plan, jobs = command.plan(composer)
        composed = jobs[0]
        if flags.cfg or flags.info:
            show_config(flags, composer, composed)
            return 0
        _start_tracking(composed.values)

        # Only now is anything slow imported, so that MLflow loads beside it.
        from expt.output.terminal import warn

    for key in composed.hydra.unused:
        warn(f"{key} is not used: expt calls no callback of Hydra's and keeps no log")
    try:
        if plan is None:
            return _single(command, composed, interrupt)
        with interrupt.abandoning():
            from expt.studies.sweep import sweep

        return sweep(plan, command.overrides, command.config_flags, interrupt, partial(_advise_jobs, command, plan))[0]
    finally:
        for message in tracking.flush_in_time(interrupt):
            warn(message)


def _one_of_each_problem(jobs: list[Composed]) -> list[Composed]:
    first: dict[str, Composed] = {}
    for job in jobs:
        first.setdefault(repr([job.values.get("network"), job.values.get("cost")]), job)
    return list(first.values())


def _advise_jobs(command: Command, plan: Sweep, refused: list[Composed]) -> None:
    """Print the sweep's command, amended. Keys for one job could mislead another, which then gets its own."""
    from expt.config.building import build
    from expt.config.checks import check

    networks = {repr(job.values["network"]) for job in refused}
    is_whole_sweep = len(refused) == len(plan.jobs) and len(networks) == 1
    for job in refused[:1] if is_whole_sweep else _one_of_each_problem(refused)[:MAX_JOBS_ADVISED]:
        try:
            build(check(job))
        except InputError as error:
            advised = command if is_whole_sweep else command.alone(job)
            if lines := advised.adviser().closing(error):
                head = "Every job was refused." if is_whole_sweep else f"Job {plan.jobs.index(job) + 1} was refused."
                print(head, *lines, sep="\n", file=sys.stderr)


def _single(command: Command, composed: Composed, interrupt: Interrupt) -> int:
    repeated = command.flags.repeat
    with interrupt.abandoning():
        from expt.clock import showing_steps
        from expt.config.building import build
        from expt.config.checks import check
        from expt.output.files import claimed
        from expt.output.terminal import progress_bar, warn
        from expt.studies import run
        from expt.studies.repeating import differences, disagreement, stored_total

        config = check(composed)
        with progress_bar("solving every step", "") as bar, showing_steps(bar):
            job = run.Job(config, *build(config))
        for message in job.reading.warnings + (differences(repeated, config) if repeated else []):
            warn(command.adviser().warning(message))
        stored = stored_total(repeated) if repeated else math.nan
    if config.keys.tune.trials:
        with interrupt.abandoning():
            from expt.studies.tuning.tune import Tuner

        tuner = Tuner(job, interrupt, command.config_flags, command.composer)
        with claimed(composed.folder, composed.folder_is_chosen) as folder:
            return tuner.run(folder)
    with claimed(composed.folder, composed.folder_is_chosen) as folder:
        result = run.run(job, folder, interrupt, say=print)
    for message in result.warnings[len(job.reading.warnings) :] + disagreement(repeated, stored, result):
        warn(message)
    return run.exit_status(config, result)
