"""The map of works over the years: what is spent in each, and the network in each year's tightest case."""

from dataclasses import replace

from expt.operation.exact import State
from expt.operation.violations import tested
from expt.output.maps.changes import changes
from expt.output.maps.electrical import profile
from expt.output.maps.grids import grid_map, is_drawn_as_tree
from expt.output.maps.model import Map, Picture, Spending, Still
from expt.output.maps.outages import with_outages
from expt.problems.investment.problem import Investment, Programme

NOTE = "Before is today's network under that year's powers. After has all the works up to that year."


def _tightest(problem: Investment, cases: list[tuple[State, State]]) -> tuple[State, ...]:
    """The case in which today's network comes nearest to a limit, or is furthest beyond one."""

    def excess(states: tuple[State, State]) -> float:
        if not states[0].flow.converged:
            return float("inf")
        return max(each.excess.max(initial=-1) for each in tested(states[0], problem.criteria).values())

    return max(cases, key=excess)


def describe(problem: Investment, design: Programme) -> Map:
    cases = [
        _tightest(problem, list(zip(year.before, year.states(plan), strict=True)))
        for year, plan in zip(problem.years, design, strict=True)
    ]
    found = grid_map(problem, cases, {}, min_sheets=len(cases))
    sheets = []
    for sheet, (today, planned), year, plan in zip(found.sheets, cases, problem.years, design, strict=True):
        # Of a line that stays open, the grids do not tell that it is replaced.
        cables = {label: marks for label, marks in year.marks(plan).items() if label == "New cables"}
        sheets.append(sheet._replace(changes=changes(today.grid, planned.grid, cables)))
    spending = Spending(
        problem.spending(design), problem.discount, problem.unit, "year", 0, problem.model.budget_per_year
    )
    last = sheets[-1]
    before = Still(last.views[0], title=f"Case: {last.name}", as_tree=is_drawn_as_tree(problem))
    pictures: dict[str, Picture] = {
        "Spending by year": spending,
        "Before": before,
        "After": before._replace(view=last.views[1], changes=last.changes),
    }
    if cases[-1][1].flow.converged:
        pictures["Voltage profile"] = profile(problem, cases[-1:])
    found = replace(found, sheets=sheets, pictures=pictures, first_sheet=len(cases) - 1, notes=[NOTE, *found.notes])
    return with_outages(found, problem, design)
