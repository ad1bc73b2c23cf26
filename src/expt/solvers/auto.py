"""The strongest method that we have for each problem."""

import math
from importlib import import_module
from importlib.util import find_spec
from typing import ClassVar

import pandas as pd
from pydantic import field_validator

from expt.clock import Clock
from expt.interrupts import Abandoned
from expt.problems.base import Evaluation, Reportable
from expt.search import Found
from expt.settings import Positive
from expt.solvers.improvements import COLUMNS
from expt.solvers.interface import Search, Solver


def _fast_cost(found: Found, priced: Evaluation) -> float | None:
    """The strategy's own price of its plan, if it gives one and the plan is feasible by either price."""
    if found.penalised_cost is None:
        return None
    has_no_penalty = math.isclose(found.penalised_cost, priced.total, rel_tol=1e-6)
    return found.penalised_cost if priced.feasible or has_no_penalty else None


class Auto(Solver):
    """Runs the `search` of the module that the cost names as its strategy."""

    wants_polish: ClassVar[bool] = False  # every strategy ends with it
    takes: ClassVar[type] = Reportable
    strategy: str
    effort: Positive

    @field_validator("strategy")
    @classmethod
    def _exists(cls, strategy: str) -> str:
        try:
            if find_spec(strategy):
                return strategy
        except (ImportError, ValueError):
            pass
        raise ValueError("give a module with a search function, as the costs in conf/cost/ do")

    def search(self, problem: Reportable, seed: int, clock: Clock) -> Search:
        with clock.compiling():
            strategy = import_module(self.strategy)
            problem.evaluate(problem.standing())  # loads the libraries of the plain price
        rows: list[dict[str, float]] = []
        counts = []
        design = None
        improved_at = 0
        try:
            for iteration, found in enumerate(strategy.search(problem, seed, self.effort, clock)):
                if found.design is not design or not rows:
                    design = found.design
                    priced = problem.evaluate(found.design)
                    improved_at = iteration
                rows.append({"iteration": iteration, "total_cost": priced.total, **priced.costs})
                counts.append((found.evaluations, priced.total, priced.feasible))
                clock.progress(max(clock.share_used, iteration / (iteration + 10)), priced.total)
        except Abandoned:  # while a later phase was compiled
            if not rows:
                raise
        bound = found.lower_bound
        if bound is not None and priced.feasible and bound <= priced.total * (1 + 1e-9):
            bound = min(bound, priced.total)  # rounding must not lift it above the cost
        return Search(
            design=design,
            history=pd.DataFrame(rows).assign(evaluations=[count for count, _, _ in counts]),
            iterations=len(rows) - 1,
            evaluations=found.evaluations,
            convergence_iteration=improved_at,
            fast_cost=_fast_cost(found, priced),
            lower_bound=bound,
            within_bounds=found.within_bounds,
            improvements=pd.DataFrame(counts, columns=COLUMNS).drop_duplicates(["total_cost", "feasible"]),
        )
