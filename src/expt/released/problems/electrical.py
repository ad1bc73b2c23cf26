"""`expt.problems.electrical` of version 0.2."""

from abc import abstractmethod
from dataclasses import replace

from expt.measures.places import candidate_buses
from expt.measures.switching import Switching
from expt.networks.grid import Grid, OperatingCase
from expt.operation.assessment import Assessment
from expt.operation.criteria import EVERY_KIND
from expt.operation.exact import State
from expt.operation.planning import Limits
from expt.operation.taps import Regulation
from expt.problems.base import Design
from expt.problems.grid_problem import MAX_REWIRED, GridProblem, Marks, radial_forest
from expt.released.operation.limits import criteria_for
from expt.released.operation.states import by_bus, solved

MOST_REWIRED = MAX_REWIRED
__all__ = ["MOST_REWIRED", "Electrical", "Marks", "candidate_buses", "radial_forest", "spare_warnings"]


def spare_warnings(grid: Grid) -> list[str]:
    return Switching(grid).spare_warnings()


class Electrical(GridProblem[Design]):
    """A problem that gives a whole grid for each case."""

    def __init__(
        self,
        grid: Grid,
        cases: list[OperatingCase],
        bounds: Limits,
        enforced: frozenset[str] = EVERY_KIND,
        regulation: Regulation | None = None,
    ) -> None:
        super().__init__(grid, replace(criteria_for(cases, bounds), enforced=enforced, regulation=regulation))
        self.limits = bounds
        self.enforced = enforced
        self.regulation = regulation

    priced: frozenset[str] = frozenset()

    @classmethod
    def renews_its_arrays(cls) -> bool:
        return False

    @abstractmethod
    def planned(self, design: Design, case: int, grid: Grid) -> Grid: ...  # type: ignore[override]

    def operate(self, design: Design) -> list[State]:
        return solved(self.cases, [self.planned(design, k, by_bus(state.grid)) for k, state in enumerate(self.before)])

    def assess(self, design: Design) -> Assessment:
        return Assessment(replace(self.criteria, priced=self.priced), dict(enumerate(self.operate(design))))

    def stated_cases(self, design: Design) -> list[OperatingCase]:
        states = [state for state in self.states(design) if not (state.case.as_given or state.case.by_default)]
        if not states:
            added = self.states(design)[0].grid.generation_pu - self.cases[0].generation_pu
            return [replace(case, generation_pu=case.generation_pu + added) for case in self.grid.cases]
        return [replace(each.case, load_pu=each.grid.load_pu, generation_pu=each.grid.generation_pu) for each in states]
