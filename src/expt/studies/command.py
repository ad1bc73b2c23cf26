"""What a command line asks for."""

from dataclasses import dataclass
from pathlib import Path

import yaml

from expt.config.composition import SUBJECT, Composer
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
    composed = Composer(command.config_dir, command.config_name).compose(command.overrides)
    if show_only:
        refuse(SUBJECT, composed.faults)
        print(yaml.safe_dump(composed.values, sort_keys=False, allow_unicode=True), end="")
        return 0
    if tracking.flatten(composed.values).get("tracking.enabled") is True:
        tracking.start_recorder()

    # Only now JAX, so that MLflow loads beside it.
    from expt.config.checks import check
    from expt.config.posing import pose
    from expt.output import terminal
    from expt.output.files import claim
    from expt.studies import run

    try:
        config = check(composed)
        job = run.Job(config, *pose(config))
        result = run.run(job, claim(composed.folder, composed.folder_is_chosen), interrupt, say=print)
        for message in result.warnings:
            terminal.warn(message)
        return run.exit_status(config, result)
    finally:
        for message in tracking.flush()[1]:
            terminal.warn(message)
