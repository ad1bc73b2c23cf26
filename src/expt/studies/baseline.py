"""A plan beside others: one that is made as by hand, and one that need not survive outages."""

import math

import pandas as pd

from expt.clock import Clock
from expt.config.checks import class_of
from expt.config.schema import Config
from expt.errors import counted
from expt.interrupts import Interrupt
from expt.output.wording import amount
from expt.problems.base import Reportable
from expt.solvers.result import Result

MIN_TIME_S = 3.0  # for the baseline, under a time limit


def against_baseline(
    config: Config, problem: Reportable, result: Result, interrupt: Interrupt
) -> tuple[list[str], dict[str, pd.DataFrame]]:
    """A sentence and a table, if the cost has a baseline and this is another plan."""
    name = config.cost.baseline
    if name in ("", config.solver.name) or interrupt.signal:
        return [], {}
    clock = Clock(max(config.keys.time_limit_s or math.inf, MIN_TIME_S), interrupt)
    design = class_of("solver", name)(name=name).search(problem, 0, clock).design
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
