"""What every solver is, and what it hands back."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from jaxtyping import Float

from expt.clock import Clock
from expt.problems.base import Cost, Problem
from expt.settings import Settings


@dataclass(frozen=True)
class Search:
    """What a solver found, and how it got there."""

    design: Any
    history: pd.DataFrame | None = None  # iteration, total_cost and each part, of the best plan so far; evaluations
    iterations: int = 0
    evaluations: int = 0
    convergence_iteration: int = 0
    fast_cost: float | None = None  # the search's own price of a feasible plan, to check the plain one by
    lower_bound: float | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    within_bounds: bool = False  # whether the search's own model finds the plan feasible, as a `fast_cost` says too
    improvements: pd.DataFrame | None = None  # `Improvements.table`, where each plan is priced by itself
    warnings: list[str] = field(default_factory=list)


def history_table(
    names: Sequence[str], iterations: Sequence[int], parts: Float[np.ndarray, "rows parts"], evaluations: Sequence[int]
) -> pd.DataFrame:
    """A history, from the parts of the best plan after each of these iterations."""
    by_part = dict(zip(names, parts.T, strict=True))
    return pd.DataFrame(
        {
            "iteration": np.array(iterations),
            "total_cost": parts.sum(axis=1),
            **by_part,
            "evaluations": np.array(evaluations),
        }
    )


class Solver(Settings):
    """An option of the `solver` group: its parameters, and the method."""

    takes: ClassVar[type] = Problem
    searches: ClassVar[bool] = True  # if not, an infeasible plan is no failure
    wants_polish: ClassVar[bool] = True
    keeps_budget: ClassVar[bool] = False  # whether it prices whole plans one by one, which can then be counted
    name: str

    @classmethod
    def is_built_in(cls) -> bool:
        return cls.__module__.startswith("expt.")

    @classmethod
    def works_with(cls, cost: type[Cost]) -> bool:
        return issubclass(cost.searched_problem(), cls.takes)

    def files(self) -> list[Path]:
        """Those that it reads."""
        return []

    @abstractmethod
    def search(self, problem: Any, seed: int, clock: Clock) -> Search: ...


class PapersMethod(Solver):
    """A paper's method, in our form or, with `published`, exactly as the paper describes it."""

    citation: ClassVar[str]
    published_keys: ClassVar[Mapping[str, Any]] = {"polish": False}  # the other keys that the published form sets
    published_takes: ClassVar[type] = Problem
    assumed: ClassVar[tuple[str, ...]]  # by the published form, where the paper's text is lost or silent
    published: bool = False

    def published_notes(self) -> list[str]:
        if not self.published:
            return []
        return [f"Run as {self.citation} publish it", *(f"Assumed: {each}" for each in self.assumed)]


def is_published(solver: Solver) -> bool:
    return isinstance(solver, PapersMethod) and solver.published
