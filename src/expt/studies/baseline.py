"""What a plan saves against the way that it is done by hand."""

import pandas as pd

from expt.config.checks import class_of
from expt.config.schema import Config
from expt.output.wording import amount
from expt.problems.interface import Reportable
from expt.solvers.result import Result
from expt.watch import Interrupt, Watch


def against_baseline(
    config: Config, problem: Reportable, result: Result, interrupt: Interrupt
) -> tuple[list[str], dict[str, pd.DataFrame]]:
    """A sentence and a table, if the cost has a baseline and this is another plan."""
    name = config.cost.baseline
    if name in ("", config.solver.name) or interrupt.signal:
        return [], {}
    theirs = problem.appraise(class_of("solver", name)(name=name).search(problem, 0, Watch(interrupt=interrupt)).design)
    if interrupt.signal:
        return [], {}
    table = pd.DataFrame(
        [
            {"plan": plan, "feasible": feasible, "total_cost": sum(costs.values()), **costs}
            for plan, feasible, costs in [
                (result.solver, result.feasible, result.costs),
                (name, theirs.feasible, theirs.costs),
            ]
        ]
    )
    line, saving = (
        f"The rule of thumb (solver={name}) costs {amount(theirs.total, result.unit)}",
        theirs.total - result.total_cost,
    )
    if not theirs.feasible:
        line += ", and still breaks a limit"
    if result.feasible and (theirs.feasible or saving > 0):
        share = f" ({100 * abs(saving) / theirs.total:.0f}%)" if theirs.total else ""
        line += (
            f": this plan saves {amount(saving, result.unit)}{share}"
            if saving >= 0
            else f": this plan is dearer by {amount(-saving, result.unit)}{share}"
        )
    return [line], {"baseline": table}
