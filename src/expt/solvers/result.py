"""The outcome of a run."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from importlib.util import find_spec
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from expt.errors import InputError, Message, counted
from expt.networks.change import Change
from expt.operation.reliability.indices import Indices
from expt.problems.base import Plan, Reportable
from expt.problems.grid_problem import GridProblem

FORMAT = 1
PROOF_TOLERANCE = 1e-7  # relative: a bound this close to the cost proves it
NEAR_BEST_PERCENT = 0.1
_NOT_IN_JSON = {"tables", "folder", "origin", "recall", "to_html"}


def near_best_iteration(history: pd.DataFrame, percent: float = NEAR_BEST_PERCENT) -> int:
    """The first iteration whose best cost is within `percent` of the search's last."""
    costs = history["total_cost"].to_numpy(float, na_value=np.nan)
    with np.errstate(invalid="ignore"):
        near = np.flatnonzero(np.abs(costs - costs[-1]) <= abs(costs[-1]) * percent / 100)
    return int(history["iteration"].iloc[near[0] if len(near) else -1])  # with none, no plan had a price


class Origin(NamedTuple):
    """What a result was made from."""

    problem: Reportable
    design: Any
    original: Any = None  # `Reading.original`

    def change(self) -> Change | None:
        return self.problem.change(self.design, self.original) if isinstance(self.problem, GridProblem) else None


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
    near_best_iteration: int = 0
    near_best_percent: float = NEAR_BEST_PERCENT
    iterations: int
    evaluations: int
    budget: int | None = None
    runtime_s: float
    compile_s: float
    measures: dict[str, Any]
    plan: Plan
    interrupted: bool = False
    answer: str = ""  # the outcome in a sentence, where the total is not that
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)  # of expt, Python and the numerical libraries
    source_sha256: dict[str, str] = field(default_factory=dict)  # of the user's own solver, cost or network
    tables: dict[str, pd.DataFrame] = field(default_factory=dict, repr=False, compare=False)
    folder: Path | None = field(default=None, compare=False)
    origin: Origin | None = field(default=None, repr=False, compare=False)  # None once stored or pickled
    recall: Change | Callable[[], Origin] | None = field(default=None, repr=False, compare=False)  # stands in for it
    to_html: Callable[["Result"], str] | None = field(default=None, repr=False, compare=False)  # for a notebook

    def __getstate__(self) -> dict[str, Any]:
        """Pickled without its problem, which may be of a class that another process cannot import."""
        return self.__dict__ | ({"origin": None, "recall": self.origin.change()} if self.origin else {})

    def _change(self) -> Change | None:
        """What the plan does to its grid, if it has one."""
        if self.origin:
            return self.origin.change()
        if callable(self.recall):
            return self.recall().change()
        return self.recall

    def to_pandapower(self, case: int | None = None) -> Any:
        """A copy of your pandapower network with the plan in it. For any other input, a new network.

        With `case`, it also has the loads, generation, source voltage and taps of that entry of `measures`, counted
        from 0, so that `pandapower.runpp` gives `measures["loss_kw"][case]`.
        """
        change = self._change()
        if change is None:
            error = Message(f"{self.problem} has no electrical network", "use the result's tables")
            raise InputError("the call", [error])
        count = len(change.cases)
        is_whole = isinstance(case, Integral) and not isinstance(case, bool)
        if case is not None and not (is_whole and -count <= case < count):
            known = ", ".join(f"{number} ({each.name})" for number, each in enumerate(change.cases[:10]))
            error = Message(f"case is {case!r}", f"give a number from 0 to {count - 1}: {known}")
            raise InputError("the call", [error])
        if not find_spec("pandapower"):
            raise ImportError("to_pandapower needs pandapower; install it with: pip install pandapower")
        from expt.formats.writers.pandapower_live import planned_net

        return planned_net(change, None if case is None else int(case) % count)

    def __repr__(self) -> str:
        outcome = f"{self.total_cost:,.2f} {self.unit}".strip() + (", feasible" if self.feasible else ", not feasible")
        counts = {"violation": self.violations, "warning": self.warnings}
        remarks = "".join(f", {counted(len(found), noun)}" for noun, found in counts.items() if found)
        return f"<Result of {self.problem} on {self.network} by {self.solver}, seed {self.seed}: {outcome}{remarks}>"

    def _repr_html_(self) -> str | None:
        return self.to_html(self) if self.to_html else None

    @property
    def history(self) -> pd.DataFrame:
        return self.tables["history"]

    @property
    def indices(self) -> dict[str, float]:
        """Those of reliability, if `measures` has them."""
        return {name: self.measures[name] for name in Indices._fields if name in self.measures}

    @property
    def gap_percent(self) -> float | None:
        """The most that any other plan could save, as a share of this one's cost."""
        if self.lower_bound is None or not self.feasible:
            return None
        gap = (self.total_cost - self.lower_bound) / max(abs(self.total_cost), 1e-12)
        return 100 * gap if gap > PROOF_TOLERANCE else 0.0

    def to_json(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name not in _NOT_IN_JSON}
