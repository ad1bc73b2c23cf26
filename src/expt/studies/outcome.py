"""A job of a sweep once it is over, as its folder tells it."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from expt.config.building import build
from expt.config.composition import Composed
from expt.config.identity import RUN, differences, identity_of
from expt.config.provenance import own_files_sha256
from expt.config.schema import Config
from expt.config.upgrade import upgraded
from expt.errors import InputError, Message
from expt.output.files import write
from expt.output.folder import stored_result
from expt.output.ownership import read_record
from expt.problems.base import Reportable
from expt.shipped import VERSION
from expt.solvers.interface import is_published
from expt.solvers.result import Result
from expt.studies.comparison.stored_runs import StoredRun
from expt.studies.run import REPEAT_COLUMNS, exit_status

ERROR_FILE = "error.txt"
NOT_RUN = "not run"
INTERRUPTED = "interrupted"
_BAD_INPUT = "bad input: "  # how the file starts when the job was refused. Any other holds a traceback


def note_failure(folder: Path, error: Exception, trace: str = "") -> None:
    cause = _BAD_INPUT + "; ".join(error.faults) if isinstance(error, InputError) else repr(error)
    folder.mkdir(parents=True, exist_ok=True)
    write(folder / ERROR_FILE, f"{' '.join(cause.split())}\n{trace}")


def forget_failure(folder: Path) -> None:
    """Remove the note of an earlier failure. A file of that name that is no such note is refused."""
    file = folder / ERROR_FILE
    if file.exists():
        text = file.read_text(encoding="utf-8", errors="replace")
        if not text.startswith(_BAD_INPUT) and "\nTraceback (most recent call last)" not in text:
            raise InputError(
                "the command", [Message(f"{file} could be replaced, and expt did not write it", "move it away")]
            )
        file.unlink()


@dataclass(frozen=True)
class Outcome:
    """A job without a result. `error` is why, as the summary shows it."""

    composed: Composed
    error: str = NOT_RUN
    is_bad_input: bool = False

    @property
    def has_failed(self) -> bool:
        return self.error not in ("", NOT_RUN, INTERRUPTED)

    @property
    def runs(self) -> pd.DataFrame:
        return pd.DataFrame(columns=REPEAT_COLUMNS)

    @property
    def status(self) -> int:
        return 2 if self.is_bad_input else 1


@dataclass(frozen=True, kw_only=True)
class Finished(Outcome):
    """A job with a result."""

    config: Config
    result: Result

    @cached_property
    def stored(self) -> StoredRun:
        folder = self.result.folder
        assert folder
        return StoredRun(folder, self.result, self.config.values, read_record(folder))

    @property
    def runs(self) -> pd.DataFrame:
        alone = pd.DataFrame([{column: getattr(self.result, column) for column in REPEAT_COLUMNS}])
        return self.result.tables.get("repeats", alone).reindex(columns=REPEAT_COLUMNS)  # an older table has fewer

    @property
    def status(self) -> int:
        if self.config.keys.experiment and is_published(self.config.solver):
            return 0  # that a published method finds no plan is one of the experiment's results
        return exit_status(self.config, self.result)

    @cached_property
    def problem(self) -> Reportable:
        return build(self.config)[0]

    @property
    def design(self) -> Any:
        return self.problem.parse(self.result.plan, "result.json")


def _is_of(config: Config, folder: Path, result: Result) -> bool:
    """Whether the result in the folder is what this config, its input and the user's own code make."""
    record = read_record(folder)
    try:
        values = upgraded(yaml.safe_load((folder / "config.yaml").read_text(encoding="utf-8")))
        if differences(identity_of(values, record.get("input_sha256"), RUN), config.identity(RUN)):
            return False
        if record.get("own_files_sha256") != own_files_sha256(config):
            return False
        if record["versions"]["expt"] == VERSION:
            return True
        # Another version may have priced it wrongly.
        problem = build(config)[0]
        today = problem.evaluate(problem.parse(result.plan, "result.json"))
    except (OSError, ValueError, KeyError, AttributeError, yaml.YAMLError):
        return False
    return today.feasible == result.feasible and math.isclose(today.total, result.total_cost, rel_tol=1e-6)


def read_outcome(composed: Composed, config: Config | None, folder: Path) -> Outcome:
    if (folder / ERROR_FILE).exists():
        cause = (folder / ERROR_FILE).read_text(encoding="utf-8").splitlines()[0]
        return Outcome(composed, cause, is_bad_input=cause.startswith(_BAD_INPUT))
    try:
        result = stored_result(folder)
    except InputError:
        return Outcome(composed)
    if config is None or not _is_of(config, folder, result):
        return Outcome(composed)
    if result.interrupted and "repeats" not in result.tables:  # no seed ran to its end
        return Outcome(composed, INTERRUPTED)
    return Finished(composed, INTERRUPTED if result.interrupted else "", config=config, result=result)


def is_whole(outcome: Outcome, folder: Path) -> bool:
    """Whether running the job again would add nothing."""
    if not isinstance(outcome, Finished) or outcome.error:
        return False
    record = read_record(folder)
    wanted = ["report.html"] if outcome.config.keys.report and outcome.config.is_explained_alone else []
    return record.get("complete", True) and all((folder / name).exists() for name in [*record["files"], *wanted])
