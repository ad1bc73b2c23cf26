"""A job of a sweep once it is over, as its folder tells it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from expt.config.composition import Composed
from expt.config.posing import pose
from expt.config.schema import Config
from expt.errors import InputError
from expt.output.files import write
from expt.output.folder import read_result
from expt.problems.interface import Reportable
from expt.solvers.result import Result
from expt.studies.run import REPEAT_COLUMNS, exit_status

ERROR_FILE = "error.txt"
_BAD_INPUT = "bad input: "


def note_failure(folder: Path, error: Exception, trace: str = "") -> None:
    cause = _BAD_INPUT + "; ".join(error.faults) if isinstance(error, InputError) else repr(error)
    folder.mkdir(parents=True, exist_ok=True)
    write(folder / ERROR_FILE, f"{' '.join(cause.split())}\n{trace}")


@dataclass(frozen=True)
class Outcome:
    composed: Composed
    error: str = "not run"

    @property
    def runs(self) -> pd.DataFrame:
        return pd.DataFrame(columns=REPEAT_COLUMNS)

    @property
    def status(self) -> int:
        return 2 if self.error.startswith(_BAD_INPUT) else 1


@dataclass(frozen=True, kw_only=True)
class Finished(Outcome):
    config: Config
    result: Result

    @property
    def runs(self) -> pd.DataFrame:
        alone = pd.DataFrame([{column: getattr(self.result, column) for column in REPEAT_COLUMNS}])
        return self.result.tables.get("repeats", alone)

    @property
    def status(self) -> int:
        return exit_status(self.config, self.result)

    @cached_property
    def problem(self) -> Reportable:
        return pose(self.config)[0]

    @property
    def design(self) -> Any:
        return self.problem.parse(self.result.plan, "result.json")


def read_outcome(composed: Composed, config: Config | None, folder: Path) -> Outcome:
    if (folder / ERROR_FILE).exists():
        return Outcome(composed, (folder / ERROR_FILE).read_text(encoding="utf-8").splitlines()[0])
    if config is None or not (folder / "result.json").exists():
        return Outcome(composed)
    result = read_result(folder)
    return Finished(composed, "interrupted" if result.interrupted else "", config=config, result=result)
