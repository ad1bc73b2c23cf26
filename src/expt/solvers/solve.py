"""One seed from start to result: search, polish, and the plain price of the final plan."""

import math
from contextlib import suppress
from functools import partial
from typing import Any

import pandas as pd

from expt.clock import Clock
from expt.errors import InputError
from expt.interrupts import Abandoned
from expt.problems.base import Evaluation, Reportable, Searchable
from expt.search.polishing import polish as polished_plan
from expt.solvers.interface import PapersMethod, Solver
from expt.solvers.result import NEAR_BEST_PERCENT, Result, near_best_iteration
from expt.solvers.rounds import Round, meeting_criteria

SEARCH_SHARE = 0.7  # of a time limit, when a polish follows
AGREEMENT = 1e-6  # relative, between the fast price and the plain one


def standing_order(priced: Evaluation | Result) -> tuple[bool, float]:
    """Sorts feasible plans first, then by cost."""
    total = sum(priced.costs.values())
    return not priced.feasible, math.inf if math.isnan(total) else total


def _search(problem: Reportable, solver: Solver, seed: int, polish: bool, clock: Clock) -> Round:
    with clock.at_most(SEARCH_SHARE if polish else 1):
        search = solver.search(problem, seed, clock)
        was_cut = clock.due()
    design = search.design
    searched = problem.evaluate(design)
    warnings = []
    fast = search.fast_cost
    if fast is not None and not (
        searched.feasible and math.isclose(fast, searched.total, rel_tol=AGREEMENT, abs_tol=1e-3)
    ):
        warnings.append(
            f"the search priced its plan at {fast:,.2f} and feasible, the check at {searched.total:,.2f} and "
            f"{'feasible' if searched.feasible else 'infeasible'}. This is a bug in expt; the check's figures are shown"
        )
    if polish and not clock.due():
        with suppress(Abandoned):  # while the polish was compiled
            polished = polished_plan(problem, design, clock)
            priced = problem.evaluate(polished)
            # Of two infeasible plans the polished one is the less bad, whatever it costs.
            if not searched.feasible or standing_order(priced) < standing_order(searched):
                design = polished
    return Round(search, searched, design, warnings, was_cut or clock.due())


def solve(
    problem: Reportable,
    solver: Solver,
    network: str,
    seed: int,
    polish: bool,
    clock: Clock,
    near_best_percent: float = NEAR_BEST_PERCENT,
) -> tuple[Result, Any]:
    """The result, without the plan's tables, and the design from which they can be made."""
    search_once = partial(_search, solver=solver, seed=seed, polish=polish and solver.wants_polish, clock=clock)
    search, searched, design, warnings, was_cut = (
        meeting_criteria(problem, search_once, clock) if solver.searches else search_once(problem)
    )
    runtime_s = clock.elapsed_s

    plan = problem.describe(design)
    final = problem.evaluate(design)
    if math.isinf(final.total) and final.feasible:
        raise InputError("the cost", ["its total is too large to be held as a number; check its prices"])
    if final.feasible:  # priced once more from the plan as it is stored, so that the two cannot differ
        final = problem.evaluate(problem.parse(plan, "the plan found"))
    if (
        was_cut
        and solver.searches
        and isinstance(problem, Searchable)
        and not (final.feasible or clock.interrupt.signal)
    ):
        warnings.append("the time ran out before a feasible plan was found, so there may be one; raise time_limit_s")
    obstacles = problem.obstacles() if solver.searches and not final.feasible else []
    history = search.history
    if history is None:
        history = pd.DataFrame([{"iteration": 0, "total_cost": searched.total, **searched.costs}])
    return Result(
        problem=problem.name,
        network=network,
        solver=solver.name,
        seed=seed,
        unit=problem.unit,
        feasible=final.feasible,
        violations=obstacles + final.enforced + final.reported + problem.remarks(design),
        total_cost=final.total,
        costs=final.costs,
        search_cost=searched.total,
        lower_bound=search.lower_bound,
        convergence_iteration=search.convergence_iteration,
        near_best_iteration=near_best_iteration(history, near_best_percent),
        near_best_percent=near_best_percent,
        iterations=search.iterations,
        evaluations=search.evaluations,
        runtime_s=runtime_s,
        compile_s=clock.compile_s,
        measures=final.measures,
        plan=plan,
        interrupted=bool(clock.interrupt.signal),
        answer=problem.answer(design),
        notes=(solver.published_notes() if isinstance(solver, PapersMethod) else []) + search.notes,
        warnings=warnings,
        tables={"history": history, **search.tables},
    ), design
