"""What every solver is, and what it hands back."""

from abc import abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from expt.problems.interface import Cost, Problem
from expt.settings import Settings
from expt.watch import Watch


@dataclass(frozen=True)
class Search:
    design: Any
    history: pd.DataFrame | None = None  # iteration, total_cost and each part, of the best plan so far
    iterations: int = 0
    evaluations: int = 0
    convergence_iteration: int = 0
    fast_cost: float | None = None  # the search's own price of a feasible plan, to check the plain one by
    lower_bound: float | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class Solver(Settings):
    """An option of the `solver` group: its parameters, and the method."""

    takes: ClassVar[type] = Problem
    searches: ClassVar[bool] = True  # if not, an infeasible plan is no failure
    wants_polish: ClassVar[bool] = True
    name: str

    @classmethod
    def works_with(cls, cost: type[Cost]) -> bool:
        return issubclass(cost.problem, cls.takes)

    def files(self) -> list[Path]:
        """Those that it reads."""
        return []

    @abstractmethod
    def search(self, problem: Any, seed: int, watch: Watch) -> Search: ...
