"""A plan beside others: one that is made as by hand, one that need not survive outages, and one for the worst case."""

import math

import pandas as pd

from expt.clock import Clock
from expt.config.checks import class_of
from expt.config.schema import Config
from expt.errors import counted
from expt.interrupts import Interrupt
from expt.output.wording import amount
from expt.problems.base import Reportable
from expt.problems.works.periods import InPeriods
from expt.solvers.result import Result
from expt.solvers.solve import solve

MIN_TIME_S = 3.0  # for the baseline, under a time limit


def against_baseline(
    config: Config, problem: Reportable, result: Result, interrupt: Interrupt
) -> tuple[list[str], dict[str, pd.DataFrame]]:
    """A sentence and a table, if the cost has a baseline and this is another plan."""
    name = config.cost.baseline
    if name in ("", config.solver.name) or interrupt.signal:
        return [], {}
    clock = Clock(max(config.keys.time_limit_s or math.inf, MIN_TIME_S), interrupt)
    solver = class_of("solver", name)(name=name)
    if isinstance(problem, InPeriods) and problem.may_curtail:
        _, design = solve(problem, solver, result.network, 0, False, clock)
    else:
        design = solver.search(problem, 0, clock).design
    if interrupt.signal:
        return [], {}
    rule = f"The rule of thumb (solver={name})"
    if clock.due():
        return [f"{rule} did not finish within the time limit, so there is no saving to state"], {}
    theirs = problem.evaluate(design)
    table = pd.DataFrame(
        [
            {"plan": plan, "feasible": feasible, "total_cost": sum(costs.values()), **costs}
            for plan, feasible, costs in [
                (result.solver, result.feasible, result.costs),
                (name, theirs.feasible, theirs.costs),
            ]
        ]
    )
    total = amount(theirs.total, result.unit)
    if not theirs.feasible:
        limits = counted(len(theirs.enforced), "limit")
        line = f"{rule} finds no feasible plan, so there is no saving to state: for {total} it still breaks {limits}"
    elif not result.feasible:
        line = f"{rule} costs {total}"
    else:
        saving = theirs.total - result.total_cost
        share = f" ({100 * abs(saving) / theirs.total:.0f}%)" if theirs.total else ""
        verb = "saves" if saving >= 0 else "is dearer by"
        line = f"{rule} costs {total}: this plan {verb} {amount(abs(saving), result.unit)}{share}"
    return [line], {"baseline": table}


def price_of_security(result: Result) -> list[str]:
    """A sentence, if the search first found a plan that leaves outages out."""
    added = result.measures.get("security_cost")
    if added is None:
        return []
    if not added:
        return ["Security against outages adds nothing to the total"]
    without = amount(result.total_cost - added, result.unit)
    return [f"Security against outages adds {amount(added, result.unit)}: without it, the total would be {without}"]


def _price_in_planning_cases(config: Config, problem: InPeriods, result: Result, interrupt: Interrupt) -> float:
    """By the run's own solver, in its own time; nan if that finds no feasible plan."""
    keys = config.keys
    clock = Clock(keys.time_limit_s or math.inf, interrupt)
    found, _ = solve(problem.in_planning_cases(), config.solver, result.network, result.seed, keys.polish, clock)
    return found.total_cost if found.feasible else math.nan


def against_worst_case(
    config: Config, problem: Reportable, result: Result, interrupt: Interrupt
) -> tuple[list[str], dict[str, pd.DataFrame], dict[str, float]]:
    """A sentence, a table and a measure, if the plan was searched for in a year. A budget is not overdrawn for them."""
    if not (isinstance(problem, InPeriods) and problem.criteria.year and config.solver.searches):
        return [], {}, {}
    if config.keys.budget or interrupt.signal:
        return [], {}, {}
    worst_case = _price_in_planning_cases(config, problem, result, interrupt)
    if interrupt.signal:
        return [], {}, {}
    own = result.total_cost if result.feasible else math.nan
    prices = {"the planning cases": worst_case, "the year": result.measures.get("year_cost", own)}
    if "year_cost" in result.measures:
        prices[f"the year with {100 * problem.model.curtailment:g}% curtailment"] = own
    table = pd.DataFrame({"planned_for": list(prices), "total_cost": list(prices.values())})
    table.insert(1, "feasible", table["total_cost"].notna())
    each = [
        f"for {name}, {'no plan was found' if math.isnan(price) else amount(price, result.unit)}"
        for name, price in prices.items()
    ]
    return [f"Side by side: {'; '.join(each)}"], {"prices": table}, {"worst_case_cost": worst_case}
