"""The map of any electrical plan, and what the plan does to the voltage."""

from dataclasses import replace

import numpy as np

from expt.operation.assessment import assess
from expt.operation.criteria import HIGH, LOW
from expt.operation.exact import State
from expt.operation.violations import tested
from expt.output.canvas import GREY, PALETTE
from expt.output.maps.grids import grid_map, is_drawn_as_tree, lone_view
from expt.output.maps.model import Map, Picture, Profile, Still
from expt.output.maps.outages import with_outages
from expt.problems.grid_problem import GridProblem


def _nearness(problem: GridProblem, state: State) -> float:
    """How near any bus but a source comes to leaving its band, or how far it is outside."""
    limits = tested(state, problem.criteria)
    return np.maximum(limits[LOW].excess, limits[HIGH].excess)[state.flow.forest.parent >= 0].max(initial=-1)


def profile(problem: GridProblem, cases: list[tuple[State, ...]]) -> Profile:
    """The voltage profile before and after, in the case whose voltages come nearest to their limits."""
    before, after = max(cases, key=lambda states: max(_nearness(problem, state) for state in states))
    views = {"After": lone_view(problem, after)}
    colours = [PALETTE[0]]
    if before.flow.converged:
        views = {"Before": lone_view(problem, before), **views}
        colours = [GREY, *colours]
    band_pu = problem.criteria.bounds(after.case, after.grid).band_pu
    when = after.case.when if after.case.step is None else f"in step {after.case.step + 1}"  # its time would not fit
    return Profile(views, colours, band_pu, f"Voltage {when} (pu)")


def _critical_after(problem: GridProblem, design: object) -> list[tuple[State, ...]]:
    """The states before and after, in the steps of a year that only the plan makes critical."""
    year = problem.assessment(design).year
    steps = sorted(set(year.screened.telling) - set(problem.criteria.steps)) if year else []
    if not (year and steps):
        return []
    return list(
        zip(assess(problem.grid, problem.in_steps(steps)).states, map(year.solved.__getitem__, steps), strict=True)
    )


def describe(problem: GridProblem, design: object) -> Map:
    cases: list[tuple[State, ...]] = list(zip(problem.before, problem.states(design), strict=True))
    cases += _critical_after(problem, design)
    found = grid_map(problem, cases, problem.marks(design))
    sheet = found.sheets[found.first_sheet]
    title = f"{found.sheet_word}: {sheet.name}" if len(cases) > 1 else ""
    before = Still(sheet.views[0], title=title, as_tree=is_drawn_as_tree(problem))
    after = before._replace(view=sheet.views[1], changes=sheet.changes)
    pictures: dict[str, Picture] = {"Before": before, "After": after} if problem.rewires else {"The feeder": after}
    if solved := [states for states in cases if states[1].flow.converged]:
        pictures["Voltage profile"] = profile(problem, solved)
    return with_outages(replace(found, pictures=pictures), problem, design)
