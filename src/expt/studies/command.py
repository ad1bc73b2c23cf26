"""What a command line asks for: a run, a sweep or a study."""

import shlex
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from expt.config.composition import MULTIRUN, SUBJECT, Composed, Composer
from expt.config.overrides import as_typed, key_of
from expt.config.sweeps import Sweep
from expt.errors import InputError, refuse
from expt.output import tracking
from expt.watch import Interrupt

if TYPE_CHECKING:
    from expt.config.cures import Adviser

MOST_JOBS_ADVISED = 5


@dataclass(frozen=True)
class Command:
    overrides: list[str]
    multirun: bool = False
    config_dir: Path | None = None
    config_name: str = "config"
    repeat: Path | None = None
    words: Sequence[str] = ()  # all that was typed, flags included

    def composer(self) -> Composer:
        composer = Composer(self.config_dir, self.config_name)
        if self.repeat:
            composer.start_from(self.repeat)
        return composer

    def plan(self, composer: Composer) -> tuple[Sweep | None, list[Composed]]:
        typed = [each for each in self.overrides if each != MULTIRUN]
        if (
            self.multirun
            or {MULTIRUN, "hydra.mode=MULTIRUN"} & set(self.overrides)
            or "experiment" in map(key_of, typed)
        ):
            sweep = Sweep(composer, typed)
            return sweep, sweep.jobs
        return None, [composer.compose(typed)]

    def alone(self, job: Composed) -> "Command":
        """The command that runs one job of this sweep."""
        flags = [word for word in self.words if word not in [*self.overrides, MULTIRUN, "--multirun"]]
        overrides = [as_typed(each) for each in job.overrides]
        return replace(self, overrides=overrides, multirun=False, words=flags + overrides)

    def adviser(self) -> "Adviser":
        from expt.config.cures import Adviser

        return Adviser(
            self.overrides,
            lambda overrides: replace(self, overrides=overrides).plan(self.composer())[1],
            lambda cure: shlex.join(["expt", *cure.applied(self.words or self.overrides)]),
        )


def execute(command: Command, interrupt: Interrupt, show_only: bool = False) -> int:
    """Carry it out, and return the exit status. Bad input is raised, with the command that cures it if there is one."""
    try:
        return _execute(command, interrupt, show_only)
    except InputError as error:
        error.cure = command.adviser().closing(error)
        raise


def _start_tracking(values: dict[str, Any]) -> None:
    if tracking.flatten(values).get("tracking.enabled") is True:
        tracking.start_recorder()


def _execute(command: Command, interrupt: Interrupt, show_only: bool) -> int:
    composer = command.composer()
    composer.before_reading = None if show_only else _start_tracking
    plan, [composed, *_] = command.plan(composer)
    if show_only:
        refuse(SUBJECT, composed.faults)
        print(yaml.safe_dump(composed.values, sort_keys=False, allow_unicode=True), end="")
        return 0
    _start_tracking(composed.values)

    # Only now is anything slow imported, so that MLflow loads beside it.
    from expt.compilation import keeping_executables
    from expt.output.terminal import warn

    try:
        with keeping_executables():
            if plan is None:
                return _single(command, composed, interrupt)
            from expt.studies.sweep import sweep

            return sweep(plan, command.overrides, interrupt, partial(_advise_jobs, command, plan))[0]
    finally:
        for message in tracking.flush()[1]:
            warn(message)


def _advise_jobs(command: Command, plan: Sweep, refused: list[Composed]) -> None:
    """Print the sweep's command with the cure. Keys for one job could mislead another, which then gets its own."""
    from expt.config.checks import check
    from expt.config.posing import pose

    problems = {repr([job.values.get(key) for key in ("network", "cost")]): job for job in reversed(refused)}
    whole = len(refused) == len(plan.jobs) and len({repr(job.values["network"]) for job in refused}) == 1
    for job in refused[:1] if whole else list(problems.values())[::-1][:MOST_JOBS_ADVISED]:
        try:
            pose(check(job))
        except InputError as error:
            if lines := (command if whole else command.alone(job)).adviser().closing(error):
                head = "Every job was refused." if whole else f"Job {plan.jobs.index(job) + 1} was refused."
                print(head, *lines, sep="\n", file=sys.stderr)


def _single(command: Command, composed: Composed, interrupt: Interrupt) -> int:
    from expt.config.checks import check
    from expt.config.posing import pose
    from expt.output.files import claim
    from expt.output.terminal import warn
    from expt.studies import run
    from expt.studies.repeating import differences, disagreement

    config = check(composed)
    job = run.Job(config, *pose(config))
    for message in job.reading.warnings + (differences(command.repeat, config) if command.repeat else []):
        warn(command.adviser().warning(message))
    if config.keys.tune.trials:
        from expt.studies.tuning.tune import Tuner

        tuner = Tuner(job, interrupt, ["--config-dir", str(command.config_dir)] if command.config_dir else [])
        return tuner.run(claim(composed.folder, composed.folder_is_chosen))
    result = run.run(job, claim(composed.folder, composed.folder_is_chosen), interrupt, say=print)
    unlike = disagreement(command.repeat, result) if command.repeat else []
    for message in result.warnings[len(job.reading.warnings) :] + unlike:
        warn(message)
    return run.exit_status(config, result)
