"""The problem of a stored run, built again."""

from pathlib import Path

from expt.config.building import build
from expt.config.checks import check
from expt.config.composition import Composer
from expt.errors import InputError, Message
from expt.problems.base import Plan
from expt.solvers.result import Origin


def built_again(folder: Path, input_sha256: str | None, plan: Plan) -> Origin:
    composer = Composer()
    hint = "restore it, or run again"
    try:
        composer.start_from(folder)
        config = check(composer.compose([]))
    except InputError as error:
        raise InputError(str(folder), [Message("the input that made it is needed", hint), *error.errors]) from None
    if input_sha256 != config.network.fingerprint():
        raise InputError(str(folder), [Message(f"{config.network.subject} has changed since this run", hint)])
    problem, reading = build(config)
    return Origin(problem, problem.parse(plan, str(folder)), reading.original)
