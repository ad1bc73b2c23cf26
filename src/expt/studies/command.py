"""What a command line asks for: a run, a sweep or a study."""

from dataclasses import dataclass
from pathlib import Path

import yaml

from expt.config.composition import SUBJECT, Composed, Composer
from expt.config.overrides import key_of
from expt.config.sweeps import Sweep
from expt.errors import refuse
from expt.output import tracking
from expt.watch import Interrupt


@dataclass(frozen=True)
class Command:
    overrides: list[str]
    multirun: bool = False
    config_dir: Path | None = None
    config_name: str = "config"
    repeat: Path | None = None


def execute(command: Command, interrupt: Interrupt, show_only: bool = False) -> int:
    """Carry it out, and return the exit status."""
    composer = Composer(command.config_dir, command.config_name)
    if command.repeat:
        composer.start_from(command.repeat)
    many = (
        command.multirun or "experiment" in map(key_of, command.overrides) or "hydra.mode=MULTIRUN" in command.overrides
    )
    plan = Sweep(composer, command.overrides) if many else None
    composed = plan.jobs[0] if plan else composer.compose(command.overrides)
    if show_only:
        refuse(SUBJECT, composed.faults)
        print(yaml.safe_dump(composed.values, sort_keys=False, allow_unicode=True), end="")
        return 0
    if tracking.flatten(composed.values).get("tracking.enabled") is True:
        tracking.start_recorder()

    # Only now is anything slow imported, so that MLflow loads beside it.
    from expt.output.terminal import warn

    try:
        if plan is None:
            return _single(command, composed, interrupt)
        from expt.studies.sweep import sweep

        return sweep(plan, command.overrides, interrupt)
    finally:
        for message in tracking.flush()[1]:
            warn(message)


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
        warn(message)
    if config.keys.tune.trials:
        from expt.studies.tuning.tune import Tuner

        tuner = Tuner(job, interrupt, ["--config-dir", str(command.config_dir)] if command.config_dir else [])
        return tuner.run(claim(composed.folder, composed.folder_is_chosen))
    result = run.run(job, claim(composed.folder, composed.folder_is_chosen), interrupt, say=print)
    unlike = disagreement(command.repeat, result) if command.repeat else []
    for message in result.warnings[len(job.reading.warnings) :] + unlike:
        warn(message)
    return run.exit_status(config, result)
