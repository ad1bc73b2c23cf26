"""How a plan for a year is assessed with one of its measures left out."""

from collections.abc import Callable
from dataclasses import replace

from expt.measures.works.sites import Measures
from expt.measures.works.taps import with_taps_of_a_year
from expt.operation.assessment import Assessment, assess
from expt.problems.works.periods import InPeriods

MAX_CELLS = 100_000_000  # steps × buses × measures: up to that, each is left out in the whole year


def assessor(
    problem: InPeriods[Measures], design: Measures, planned: Assessment, is_brief: bool
) -> Callable[[Measures], Assessment]:
    """Of many measures, each is left out in the critical steps, and in the whole year only if those pass."""
    year = planned.year
    assert year
    cells = year.profiles.steps * len(problem.grid.buses) * (len(design.works) + len(design.switched))
    starts_with_few = (is_brief or cells > MAX_CELLS) and planned.passes_intact
    steps = sorted({*problem.criteria.steps, *year.screened.telling})
    few = replace(problem.criteria.in_steps(year.grid, steps), year=None)

    def assessed(plan: Measures) -> Assessment:
        plan = with_taps_of_a_year(problem.sites, plan)
        if starts_with_few and not (found := assess(problem.planned(plan), few)).passes_intact:
            return found
        return problem.assess(plan)

    return assessed
