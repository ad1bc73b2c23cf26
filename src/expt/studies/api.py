"""The two functions that programs call."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import cast

from expt.config.checks import check
from expt.config.composition import Composer
from expt.config.cures import Adviser
from expt.config.posing import pose
from expt.errors import InputError
from expt.output import tracking
from expt.output.files import claim
from expt.problems.interface import Problem
from expt.solvers.result import Result
from expt.studies import run as single
from expt.watch import Interrupt


def _adviser(overrides: Sequence[str]) -> Adviser:
    return Adviser(
        overrides, lambda typed: [Composer().compose(typed)], lambda cure: f"overrides={cure.applied(overrides)}"
    )


@contextmanager
def _advised(overrides: Sequence[str]) -> Iterator[None]:
    """Let an error end with the overrides that cure it."""
    if isinstance(overrides, str):
        raise InputError("the call", [f"overrides is one string; give a list, as in {overrides.split()}"])
    try:
        yield
    except InputError as error:
        error.cure = _adviser(overrides).closing(error)
        raise


def load(overrides: Sequence[str] = ()) -> Problem:
    """The problem that these overrides pose, for an optimiser of your own."""
    with _advised(overrides):
        problem, reading = pose(check(Composer().compose(overrides)))
    for message in reading.warnings:
        warnings.warn(_adviser(overrides).warning(message), stacklevel=2)
    return cast(Problem, problem)  # under cost=check it has no genes, and nothing to price


def run(overrides: Sequence[str] = ()) -> Result:
    """One run, as the command makes it, with its folder and its MLflow record.

    Bad input raises InputError. A plan that is not feasible is returned, with `feasible` false.
    On Ctrl-C the best plan is saved, and KeyboardInterrupt is then raised.
    """
    with _advised(overrides):
        composed = Composer().compose(overrides)
        config = check(composed)
        if config.keys.tune.trials or config.keys.experiment:
            raise InputError("the call", ["expt.run makes one run; for tune.trials or experiment=, use the command"])
        job = single.Job(config, *pose(config))
    with Interrupt().catching() as interrupt:
        try:
            result = single.run(job, claim(composed.folder, composed.folder_is_chosen), interrupt)
        finally:
            _, untracked = tracking.flush()
    for message in result.warnings + untracked:
        warnings.warn(_adviser(overrides).warning(message), stacklevel=2)
    if interrupt.signal:
        raise KeyboardInterrupt(f"the best plan so far is in {result.folder}")
    return result
