"""The two functions that programs call."""

import warnings
from collections.abc import Sequence

from expt.config.checks import check
from expt.config.composition import Composed, Composer
from expt.config.posing import pose
from expt.errors import InputError
from expt.output import tracking
from expt.output.files import claim
from expt.problems.interface import Problem
from expt.solvers.result import Result
from expt.studies import run as single
from expt.watch import Interrupt


def _compose(overrides: Sequence[str]) -> Composed:
    if isinstance(overrides, str):
        raise InputError("the call", [f"overrides is one string; give a list, as in {overrides.split()}"])
    return Composer().compose(overrides)


def load(overrides: Sequence[str] = ()) -> Problem:
    """The problem that these overrides pose, for an optimiser of your own."""
    problem, reading = pose(check(_compose(overrides)))
    for message in reading.warnings:
        warnings.warn(message, stacklevel=2)
    return problem


def run(overrides: Sequence[str] = ()) -> Result:
    """One run, as the command makes it, with its folder and its MLflow record.

    Bad input raises InputError. A plan that is not feasible is returned, with `feasible` false.
    On Ctrl-C the best plan is saved, and KeyboardInterrupt is then raised.
    """
    composed = _compose(overrides)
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
        warnings.warn(message, stacklevel=2)
    if interrupt.signal:
        raise KeyboardInterrupt(f"the best plan so far is in {result.folder}")
    return result
