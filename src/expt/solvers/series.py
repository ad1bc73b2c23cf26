"""One solver on each problem of a series, under one time limit."""

from collections.abc import Callable
from typing import Any

from expt.clock import Clock
from expt.errors import counted
from expt.problems.base import Reportable, Series
from expt.solvers.interface import Search
from expt.solvers.rounds import Round

CUT = "the time limit cut some searches short, so their prices may be too high; raise time_limit_s"


def in_turn(series: Series, search: Callable[[Reportable], Round], clock: Clock) -> Round:
    """The series's plan, with the evaluations of all its searches. After a signal, the rest stay as they stand."""
    evaluations: list[int] = []
    warnings: list[str] = []
    progress = clock.progress
    left = 1.0

    def plan(problem: Reportable, share: float) -> Any:
        nonlocal left
        if clock.interrupt.signal:
            return problem.standing()
        with clock.at_most(share):
            found = search(problem)
        evaluations.append(found.search.evaluations)
        warnings.extend([*found.warnings, CUT] if found.was_cut and not clock.interrupt.signal else found.warnings)
        left *= 1 - share
        progress(1 - left, float("nan"))
        return found.design

    clock.progress = lambda share, cost: None
    try:
        design = series.answered(plan)
    finally:
        clock.progress = progress
    notes = [f"It planned {counted(len(evaluations), 'network')}, one after another"]
    whole = Search(design, iterations=len(evaluations), evaluations=sum(evaluations), notes=notes)
    return Round(whole, series.evaluate(design), design, list(dict.fromkeys(warnings)), CUT in warnings)
