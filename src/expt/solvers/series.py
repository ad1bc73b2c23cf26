"""One solver on each problem of a series, under one time limit."""

from collections.abc import Callable, Sequence
from typing import Any

from expt.clock import Clock
from expt.errors import counted
from expt.problems.base import Reportable, Series
from expt.search.parallel import CHAINS, plan_parts
from expt.solvers.interface import Search
from expt.solvers.rounds import Round

CUT = "the time limit cut some searches short, so their prices may be too high; raise time_limit_s"


def in_turn(series: Series, search: Callable[[Reportable, Clock], Round], clock: Clock, in_threads: bool) -> Round:
    """The series's plan, with the evaluations of all its searches.

    A problem stays as it stands if that is feasible, and after a signal.
    """
    evaluations: list[int] = []
    warnings: set[str] = set()

    def plan_one(build: Callable[[], Reportable], own: Clock) -> Any:
        problem = build()
        standing = problem.standing()
        if clock.interrupt.signal or problem.evaluate(standing).feasible:
            return standing
        found = search(problem, own)
        evaluations.append(found.search.evaluations)
        warnings.update(found.warnings)
        if found.was_cut and not clock.interrupt.signal:
            warnings.add(CUT)
        return found.design

    def plan_each(problems: Sequence[Callable[[], Reportable]], share: float) -> list[Any]:
        with clock.at_most(share):
            return plan_parts(plan_one, problems, clock, CHAINS if in_threads else 1)

    design = series.answered(plan_each)
    notes = [f"It searched {counted(len(evaluations), 'network')} in all"]
    whole = Search(design, evaluations=max(sum(evaluations), 1), notes=notes)
    return Round(whole, series.evaluate(design), design, sorted(warnings), CUT in warnings)
