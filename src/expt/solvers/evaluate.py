"""Price a given plan, or the network as it stands."""

from pathlib import Path
from typing import ClassVar

from pydantic import field_validator

from expt.clock import Clock
from expt.formats.sources import existing
from expt.formats.text import decode, parse_json, read_bytes
from expt.problems.base import Reportable
from expt.settings import Text
from expt.solvers.interface import Search, Solver


class Evaluate(Solver):
    searches: ClassVar[bool] = False
    wants_polish: ClassVar[bool] = False
    takes: ClassVar[type] = Reportable
    plan: Text | None

    @field_validator("plan")
    @classmethod
    def _exists(cls, plan: str | None) -> str | None:
        return plan if plan is None else existing(plan)

    def files(self) -> list[Path]:
        if self.plan is None:
            return []
        path = Path(self.plan)
        return [path / "result.json" if path.is_dir() else path]

    def search(self, problem: Reportable, seed: int, clock: Clock) -> Search:
        if self.plan is None:
            return Search(problem.standing(), evaluations=1)
        [path] = self.files()
        written = parse_json(decode(read_bytes(path), str(path)), str(path))
        plan = written.get("plan", written) if isinstance(written, dict) else written
        return Search(problem.parse(plan, str(path)), evaluations=1)
