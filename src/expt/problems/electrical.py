"""What every problem on an electrical network stands on: a plan is a change to the grid."""

import pickle
from abc import abstractmethod
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from expt.errors import Misfit, listed
from expt.networks.change import Change, Equipment
from expt.networks.coordinates import Frame, Plane
from expt.networks.grid import Grid, OperatingCase
from expt.networks.reading import Reading
from expt.networks.topology import Forest, grow, radial_faults
from expt.operation import limits, tables
from expt.operation.limits import Limits
from expt.operation.states import State, operate, solved
from expt.operation.taps import Regulation
from expt.problems.interface import Appraisal, Design, Reportable
from expt.problems.plans import indices

MOST_REWIRED = 120_000  # buses, for a cost that may switch or build lines: it then keeps within 4 GB
PLANS_REMEMBERED = 3  # a report asks again and again for the flows before and after


class Marks(NamedTuple):
    """What a map shows of a plan, under one label."""

    buses: np.ndarray | tuple[()] = ()
    lines: np.ndarray | tuple[()] = ()


def radial_forest(grid: Grid, reading: Reading) -> Forest:
    """For a cost that leaves the lines as they are, and needs them radial."""
    forest = grow(grid, grid.lines.closed, grid.sources)
    if faults := radial_faults(grid, forest, grid.in_use):
        raise Misfit(reading.subject, faults)
    return forest


def spare_warnings(grid: Grid) -> list[str]:
    """For a cost that may switch: the branches that are there and out of service, and that it may not close."""
    lines = grid.lines
    spare = np.flatnonzero(~lines.closed & ~lines.switchable & np.isfinite(lines.impedance_pu))
    if not len(spare):
        return []
    return [
        f"no plan may use what is out of service and has no switch: {listed(map(grid.line_label, spare), 6)}. To make "
        "a spare a choice, put it in service behind an open switch (in a table: switch_end, or switchable on a line)"
    ]


def candidate_buses(grid: Grid, forest: Forest, typed: list[str] | None, faults: list[str]) -> np.ndarray:
    """Those of cost.candidate_buses, or else every bus of the file's own that a line feeds."""
    if typed is None:
        is_head = np.append(grid.is_source_impedance, False)[forest.line]
        return np.flatnonzero((forest.parent >= 0) & ~grid.is_internal & ~is_head)
    buses = indices(dict.fromkeys(typed), grid.buses, "cost.candidate_buses: bus", faults)
    if unfed := [grid.buses[bus] for bus in buses if bus >= 0 and forest.source[bus] < 0]:
        faults.append(f"cost.candidate_buses has bus {listed(unfed)}, which is not fed; give another")
    return np.array(buses, int)


class Electrical(Reportable[Design]):
    """A subclass says what the grid is after a plan and what that costs. Flows, limits, tables and maps follow."""

    drawing: ClassVar[str] = "electrical"
    rewires: ClassVar[bool] = False  # whether a plan may open, close or build lines
    feeds_in: ClassVar[str] = "generator"  # the name of what a plan adds at a bus, in the networks that are written
    priced: frozenset[str] = frozenset()  # the kinds of limit that a plan pays for breaking

    def __init__(
        self,
        grid: Grid,
        cases: list[OperatingCase],
        bounds: Limits,
        enforced: frozenset[str] = limits.EVERY_KIND,
        regulation: Regulation | None = None,
    ) -> None:
        """The kinds of limit that are not `enforced` are only reported."""
        self.grid, self.cases, self.limits, self.enforced, self.regulation = grid, cases, bounds, enforced, regulation
        self._solved: dict[bytes, list[State]] = {}

    def coordinate_frame(self) -> Frame | None:
        return None if self.grid.xy_km is None else self.grid.frame or Plane("")

    @abstractmethod
    def planned(self, design: Design, case: int, grid: Grid) -> Grid:
        """The grid after the plan in case number `case`, from the `grid` as it stands in that case."""

    @abstractmethod
    def costs(self, design: Design, states: list[State]) -> dict[str, float]: ...

    def faults(self, design: Design, states: list[State]) -> list[str]:
        """What makes the plan infeasible, beside the electrical limits."""
        return []

    def works(self, design: Design) -> dict[str, pd.DataFrame]:
        """The plan's own tables."""
        return {}

    def marks(self, design: Design) -> dict[str, Marks]:
        return {}

    def equipment(self, design: Design) -> dict[str, Equipment]:
        """What the new branches are made of, by their ids, where the grid's conductors do not say."""
        return {}

    def catalogue_tables(self) -> dict[str, pd.DataFrame] | None:
        """The cables and units to write beside the planned network. None: those beside the input, as they are."""
        return None

    def change(self, design: Design, original: object = None) -> Change:
        after = [state.grid for state in self.states(design)]
        return Change(self.grid, self.cases, after, self.rewires, self.equipment(design), self.feeds_in, original)

    @cached_property
    def before(self) -> list[State]:
        """The network as it stands, in each case."""
        return operate(self.grid, self.cases, self.regulation)

    def operate(self, design: Design) -> list[State]:
        return solved(self.cases, [self.planned(design, k, state.grid) for k, state in enumerate(self.before)])

    def states(self, design: Design) -> list[State]:
        """The network after the plan, in each case."""
        if (key := pickle.dumps(design)) not in self._solved:
            self._solved = dict([*self._solved.items(), (key, self.operate(design))][-PLANS_REMEMBERED:])
        return self._solved[key]

    def appraise(self, design: Design) -> Appraisal:
        states = self.states(design)
        found = limits.breaches(states, self.limits)
        broken = [str(each) for each in found if each.kind in self.enforced]
        tolerated = [
            f"{each} ({'priced' if each.kind in self.priced else 'reported'}, not enforced)"
            for each in found
            if each.kind not in self.enforced
        ]
        faults = self.faults(design, states) + limits.collapses(states)
        return Appraisal(self.costs(design, states), faults + broken, tolerated, tables.measures(states))

    def tables(self, design: Design) -> dict[str, pd.DataFrame]:
        states = self.states(design)
        found = self.works(design) | tables.flow_tables(states)
        return {name: tables.named(table, states[0].grid) for name, table in found.items()}

    def grids(self, design: Design) -> list[Grid]:
        return [state.grid for state in self.states(design)]
