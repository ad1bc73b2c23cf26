"""The map of an investment programme: what is spent and built in each stage, and the voltages."""

from dataclasses import replace

from expt.networks.change import as_built
from expt.operation.exact import State, in_case, solved
from expt.output.canvas import colours
from expt.output.maps.grids import grid_map, is_drawn_as_tree
from expt.output.maps.model import Map, Picture, Profile, Spending, Still
from expt.problems.stages import plan
from expt.problems.stages.model import Programme
from expt.problems.stages.problem import Stages

NOTE = "Before is the network that a stage inherits, under that stage's load."


def describe(problem: Stages, design: Programme) -> Map:
    states = problem.states(design)
    grids = [state.grid for state in states]
    inherited = [solved(case, in_case(as_built(grids, stage), case)) for stage, case in enumerate(problem.cases[1:])]
    cases: list[tuple[State, ...]] = list(zip([problem.before[0], *inherited], states, strict=True))
    found = grid_map(problem, cases, {}, min_sheets=len(cases))

    spent = plan.spending(problem.instance, design, states).fillna(0)
    pictures: dict[str, Picture] = {"Spending by stage": Spending(spent, problem.instance.discount, problem.unit)}
    views = {}
    for sheet, state in zip(found.sheets, states, strict=True):
        pictures[f"Stage {sheet.number}"] = Still(sheet.views[-1], sheet.changes, as_tree=is_drawn_as_tree(problem))
        if state.flow.converged:
            views[sheet.name.capitalize()] = sheet.views[-1]
    if views:
        band_pu = problem.criteria.bounds(states[0].case, problem.grid).band_pu
        pictures["Voltage profile"] = Profile(views, colours(range(len(views))), band_pu, "Voltage at peak (pu)")
    return replace(found, pictures=pictures, first_sheet=0, sheet_word="Stage", notes=[NOTE, *found.notes])
