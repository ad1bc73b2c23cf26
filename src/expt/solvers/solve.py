"""One seed from start to result: search, polish, and the exact price of the final plan."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from expt.clock import Clock
from expt.errors import InputError, Message
from expt.interrupts import Abandoned
from expt.problems.base import Evaluation, Plan, Reportable, Searchable, Series
from expt.problems.grid_problem import GridProblem
from expt.search.polishing import polish as polished_plan
from expt.solvers.curtailing import with_curtailment
from expt.solvers.improvements import COLUMNS
from expt.solvers.interface import PapersMethod, Search, Solver
from expt.solvers.result import NEAR_BEST_PERCENT, Result, near_best_iteration
from expt.solvers.rounds import Round, meeting_criteria
from expt.solvers.series import in_turn

SEARCH_SHARE = 0.7  # of a time limit, when a polish follows
OUT_OF_TIME = "the time ran out before a feasible plan was found, so there may be one; raise time_limit_s"
OUT_OF_BUDGET = "the budget was spent before a feasible plan was found, so there may be one; raise budget"
KEPT_FOR_OUTAGES = (
    "the network is left as it stands, as the plan that was found makes outages worse. Only solver=auto and the polish "
    "see outages, and they need the time to look at them"
)
AGREEMENT = 1e-6  # relative, between the fast price and the exact one


def merit_order(priced: Evaluation | Result) -> tuple[bool, float]:
    """A key that sorts feasible plans first, and then by cost."""
    total = sum(priced.costs.values())
    return not priced.feasible, math.inf if math.isnan(total) else total


def _disagreement(problem: Reportable, search: Search, exact: Evaluation) -> list[str]:
    """A warning, if the search's own price of its plan is not the exact one."""
    fast = search.fast_cost
    if fast is None or (exact.feasible and math.isclose(fast, exact.total, rel_tol=AGREEMENT, abs_tol=1e-3)):
        return []
    cause = "This is a bug in expt"
    if not type(problem).__module__.startswith("expt."):
        cause = f"Compare {type(problem).__name__}.price with the costs and the settings that it gives one plan"
    return [
        f"the search priced its plan at {fast:,.2f} and feasible, the check at {exact.total:,.2f} and "
        f"{'feasible' if exact.feasible else 'infeasible'}. {cause}; the check's figures are shown"
    ]


def _polished(problem: Reportable, design: Any, unpolished: Evaluation, clock: Clock) -> Any:
    """The design after the problem's local search, if that is better."""
    with suppress(Abandoned):  # while the polish was compiled
        polished = polished_plan(problem, design, clock)
        # Of two infeasible plans the polished one is the less bad, whatever it costs.
        if not unpolished.feasible or merit_order(problem.evaluate(polished)) < merit_order(unpolished):
            return polished
    return design


def _misses_outages(problem: Reportable) -> bool:
    """Whether outages count, though the price of a genome leaves them out."""
    return isinstance(problem, GridProblem) and not problem.prices_outages and problem.criteria.security is not None


def _with_outages_seen(problem: Reportable, solver: Solver, found: Round) -> Round:
    """The round, with no plan called feasible by that price alone, and with today's network if its plan fails."""
    if solver.keeps_budget:
        search = replace(found.search, improvements=None)
        found = found._replace(search=search, searched=problem.evaluate(search.design))
    standing = problem.standing()
    if problem.evaluate(found.design).feasible or not problem.evaluate(standing).feasible:
        return found
    return found._replace(design=standing, warnings=[*found.warnings, KEPT_FOR_OUTAGES])


def _search(problem: Reportable, solver: Solver, seed: int, polish: bool, clock: Clock) -> Round:
    with clock.at_most(SEARCH_SHARE if polish else 1):
        search = solver.search(problem, seed, clock)
        was_cut = clock.due()
    if _misses_outages(problem):
        search = replace(search, fast_cost=None, within_bounds=False)
    design = search.design
    unpolished = problem.evaluate(design)
    if polish and not clock.due():
        design = _polished(problem, design, unpolished, clock)
    warnings = search.warnings + _disagreement(problem, search, unpolished)
    return Round(search, unpolished, design, warnings, was_cut or clock.due())


def _curves(search: Search, unpolished: Evaluation, seed: int) -> dict[str, pd.DataFrame]:
    """The history and the improvements. A method that does not count as it goes has its count at its end."""
    history = search.history
    if history is None:
        history = pd.DataFrame([{"iteration": 0, "total_cost": unpolished.total, **unpolished.costs}])
    if "evaluations" not in history:
        counts = [None] * (len(history) - 1) + [search.evaluations]
        history = history.assign(evaluations=pd.array(counts, dtype="Int64"))
    improvements = search.improvements
    if improvements is None or improvements.empty:
        improvements = pd.DataFrame([(search.evaluations, unpolished.total, unpolished.feasible)], columns=COLUMNS)
    columns = {name: improvements[name].to_numpy() for name in COLUMNS}
    return {"history": history, "improvements": pd.DataFrame({"seed": [seed] * len(improvements), **columns})}


def _final_evaluation(problem: Reportable, design: Any, plan: Plan) -> Evaluation:
    """A feasible plan is priced as it is stored, so that the result and its file cannot differ."""
    evaluation = problem.evaluate(design)
    if not evaluation.feasible:
        return evaluation
    if math.isinf(evaluation.total):
        raise InputError("the cost", [Message("its total is too large to be held as a number", "check its prices")])
    return problem.evaluate(problem.parse(plan, "the plan found"))


def solve(
    problem: Reportable,
    solver: Solver,
    network: str,
    seed: int,
    polish: bool,
    clock: Clock,
    near_best_percent: float = NEAR_BEST_PERCENT,
) -> tuple[Result, Any]:
    """The result, without the plan's tables and the problem's remarks, and the design from which those are made."""
    search_once = partial(_search, solver=solver, seed=seed, polish=polish and solver.wants_polish)

    def search_in_rounds(one: Reportable, own: Clock) -> Round:
        in_rounds = partial(meeting_criteria, search=partial(search_once, clock=own), clock=own)
        return with_curtailment(one, in_rounds, own)

    if not solver.searches:
        last_round = search_once(problem, clock=clock)
    elif isinstance(problem, Series):
        last_round = in_turn(problem, search_in_rounds, clock, in_threads=solver.is_built_in())
    else:
        last_round = search_in_rounds(problem, clock)
    if solver.searches and _misses_outages(problem):
        last_round = _with_outages_seen(problem, solver, last_round)
    search, unpolished, design, warnings, was_cut, cost_without_outages, cost_without_curtailment = last_round
    runtime_s = clock.elapsed_s

    plan = problem.describe(design)
    final = _final_evaluation(problem, design, plan)
    obstacles = []
    if solver.searches and not final.feasible:
        obstacles = problem.obstacles()
        if was_cut and isinstance(problem, Searchable) and not clock.interrupt.signal:
            warnings.append(OUT_OF_TIME)
        elif search.evaluations == clock.budget and not obstacles:
            warnings.append(OUT_OF_BUDGET)
    measures = final.measures
    if cost_without_outages is not None and final.feasible:
        measures = measures | {"security_cost": max(round(final.total - cost_without_outages, 6), 0.0)}
    if cost_without_curtailment is not None:
        measures = measures | {"year_cost": cost_without_curtailment}
    curves = _curves(search, unpolished, seed)
    result = Result(
        problem=problem.name,
        network=network,
        solver=solver.name,
        seed=seed,
        unit=problem.unit,
        feasible=final.feasible,
        violations=obstacles + final.enforced + final.reported,
        total_cost=final.total,
        costs=final.costs,
        search_cost=unpolished.total,
        lower_bound=search.lower_bound,
        convergence_iteration=search.convergence_iteration,
        near_best_iteration=near_best_iteration(curves["history"], near_best_percent),
        near_best_percent=near_best_percent,
        iterations=search.iterations,
        evaluations=search.evaluations,
        budget=clock.budget,
        runtime_s=runtime_s,
        compile_s=clock.compile_s,
        measures=measures,
        plan=plan,
        interrupted=bool(clock.interrupt.signal),
        answer=problem.answer(design),
        notes=(solver.published_notes() if isinstance(solver, PapersMethod) else [])
        + search.notes
        + problem.caveats(design),
        warnings=warnings,
        tables=curves | search.tables,
    )
    return result, design
