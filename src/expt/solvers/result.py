"""The outcome of a run."""

from dataclasses import dataclass, field, fields
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from expt.errors import counted
from expt.problems.interface import Plan, Reportable

FORMAT = 1
PROOF_TOLERANCE = 1e-7  # relative: a bound this close to the cost proves it
_NOT_IN_JSON = {"tables", "folder", "origin"}


class Origin(NamedTuple):
    """What a result was made from."""

    problem: Reportable
    design: Any
    original: Any = None  # `Reading.original`


@dataclass(frozen=True, kw_only=True)
class Result:
    """The fields of result.json, with the run's CSV tables as DataFrames in `tables`."""

    format: int = FORMAT
    problem: str
    network: str
    solver: str
    seed: int
    unit: str
    feasible: bool
    violations: list[str]
    total_cost: float
    costs: dict[str, float]
    search_cost: float
    lower_bound: float | None
    convergence_iteration: int
    iterations: int
    evaluations: int
    runtime_s: float
    compile_s: float
    measures: dict[str, Any]
    plan: Plan
    interrupted: bool = False
    answer: str = ""  # the outcome in a sentence, where the total is not that
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict, repr=False, compare=False)
    folder: Path | None = field(default=None, compare=False)
    origin: Origin | None = field(default=None, repr=False, compare=False)  # None once stored or pickled

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"origin": None}

    def to_pandapower(self, case: int | None = None) -> Any:
        """A copy of the user's network with the plan in it, and with `case` as in that entry of `measures`."""
        raise NotImplementedError

    def __repr__(self) -> str:
        outcome = f"{self.total_cost:,.2f} {self.unit}".strip() + (", feasible" if self.feasible else ", not feasible")
        counts = {"violation": self.violations, "warning": self.warnings}
        remarks = "".join(f", {counted(len(found), noun)}" for noun, found in counts.items() if found)
        return f"<Result of {self.problem} on {self.network} by {self.solver}, seed {self.seed}: {outcome}{remarks}>"

    def _repr_html_(self) -> str:
        return import_module("expt.output.notebook").summary_html(self)  # by name, as output/ is built on this module

    @property
    def history(self) -> pd.DataFrame:
        return self.tables["history"]

    @property
    def gap_percent(self) -> float | None:
        """The most that any other plan could save, as a share of this one's cost."""
        if self.lower_bound is None or not self.feasible:
            return None
        gap = (self.total_cost - self.lower_bound) / max(abs(self.total_cost), 1e-12)
        return 100 * gap if gap > PROOF_TOLERANCE else 0.0

    def to_json(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name not in _NOT_IN_JSON}
