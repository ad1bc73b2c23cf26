"""What every problem on an electrical network stands on: a plan is a change to the grid."""

import copy
import pickle
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from expt.errors import Misfit
from expt.networks.change import Change, Equipment
from expt.networks.coordinates import Frame, Plane
from expt.networks.grid import Grid, OperatingCase
from expt.networks.reading import Reading
from expt.networks.topology import Forest, grow, radial_errors
from expt.operation import tables
from expt.operation.assessment import Assessment, assess, measures_of
from expt.operation.criteria import Criteria, criteria_of_check
from expt.operation.exact import NO_SETTINGS, PlanSettings, State
from expt.operation.outages import wording as outages
from expt.operation.outages.keys import OutageKeys
from expt.operation.snapshots import Rows, Snapshots
from expt.operation.violations import unfed
from expt.operation.year import wording as years
from expt.operation.year.study import worst_measures
from expt.problems.base import Design, Evaluation, Reportable

MAX_REWIRED = 120_000  # buses, for a cost that may switch or build lines: it then keeps within 4 GB
PLANS_REMEMBERED = 3  # a report asks again and again for the flows before and after
REPORTED = "reported, not enforced"
PRICED = "priced, not enforced"


class Marks(NamedTuple):
    """What a map shows of a plan, under one label."""

    buses: np.ndarray | tuple[()] = ()
    lines: np.ndarray | tuple[()] = ()


def radial_forest(grid: Grid, reading: Reading) -> Forest:
    """The grid's trees, for a cost that leaves the branches as they are. A loop or an unfed load is refused."""
    forest = grow(grid, grid.lines.closed, grid.sources)
    if errors := radial_errors(grid, forest, grid.in_use):
        raise Misfit(reading.subject, errors)
    return forest


class GridProblem(Reportable[Design]):
    """A subclass says what the grid is after a plan and what that costs. Flows, limits, tables and maps follow.

    What it derives from `criteria` or `searched` belongs in a `cached_property`, so that `for_search` can renew it.
    """

    drawing: ClassVar[str] = "electrical"
    rewires: ClassVar[bool] = False  # whether a plan may open, close or build lines
    feeds_in: ClassVar[str] = "generator"  # the name of what a plan adds at a bus, in the networks that are written
    prices_flows: ClassVar[bool] = True  # whether `costs` reads the states, so that a search needs all of those
    prices_outages: ClassVar[bool] = True  # whether `price` sees them. If not, only `auto` and the polish do

    def __init__(self, grid: Grid, criteria: Criteria) -> None:
        self.grid = grid
        self.criteria = criteria  # by which a plan is judged
        self.searched = criteria  # from which the search's model is made: the same, but some bounds may be tighter
        self.last_plan: Design | None = None  # of an earlier search, from which the next may start

    # What a subclass says.

    def planned(self, design: Design) -> Grid | Sequence[Grid]:
        """The equipment after the plan, or that of each period."""
        return self.grid

    def settings(self, design: Design, snapshots: Snapshots) -> PlanSettings:
        """What the plan sets in each of these snapshots, which need not be those of the criteria."""
        return NO_SETTINGS

    @abstractmethod
    def costs(self, design: Design, states: list[State]) -> dict[str, float]:
        """The plan's cost by part. `states` are the network after it, in each of the cost's own snapshots."""

    def own_violations(self, design: Design, states: list[State]) -> list[str]:
        """What makes the plan infeasible, beside the electrical limits."""
        return []

    def works(self, design: Design) -> dict[str, pd.DataFrame]:
        """The plan's own tables."""
        return {}

    def marks(self, design: Design) -> dict[str, Marks]:
        """What the map shows of the plan, by label."""
        return {}

    def equipment(self, design: Design) -> dict[str, Equipment]:
        """What the new branches are made of, by their ids, where the grid's conductors do not say."""
        return {}

    def catalogue_tables(self) -> dict[str, pd.DataFrame] | None:
        """The cables and units to write beside the planned network. None: those beside the input, as they are."""
        return None

    def adopted(self, design: Design, rows: Rows) -> Design:
        """A plan that was searched for in only these snapshots, as one for all."""
        return design

    # What follows from that.

    @property
    def cases(self) -> list[OperatingCase]:
        """The cost's own snapshots."""
        return self.criteria.cases

    def coordinate_frame(self) -> Frame | None:
        return None if self.grid.xy_km is None else self.grid.frame or Plane("")

    @cached_property
    def today(self) -> Assessment:
        """The assessment of the network as it stands."""
        return assess(self.grid, self.criteria)

    @property
    def before(self) -> list[State]:
        return self.today.states

    def assess(self, design: Design) -> Assessment:
        return assess(self.planned(design), self.criteria, self.settings(design, self.criteria.snapshots))

    @cached_property
    def _assessed(self) -> dict[bytes, Assessment]:
        return {}

    def assessment(self, design: Design) -> Assessment:
        """The plan's assessment, remembered for the last few plans."""
        key = pickle.dumps(design)
        found = self._assessed.get(key)
        if found is None:
            found = self.assess(design)
            self._assessed[key] = found
            for old in list(self._assessed)[:-PLANS_REMEMBERED]:
                self._assessed.pop(old, None)  # a seed beside this one may have been first
        return found

    def states(self, design: Design) -> list[State]:
        """The network after the plan, in each of the cost's own snapshots."""
        return self.assessment(design).states

    def evaluate(self, design: Design) -> Evaluation:
        found = self.assessment(design)
        states = found.states
        enforced = [*self.own_violations(design, states), *found.tap_errors, *found.collapses, *found.enforced]
        enforced += [sentence for study in found.outage_studies for sentence in outages.violations(study)]
        reported = [
            f"{each} ({PRICED if each.kind in self.criteria.priced else REPORTED})"
            for each in found.violations
            if each.kind not in self.criteria.enforced
        ]
        measures: dict[str, Any] = measures_of(states) | (outages.counts(found.outages) if found.outages else {})
        if found.year:
            measures |= worst_measures(found.year_studies)
        return Evaluation(self.costs(design, states), list(map(str, enforced)), reported, measures)

    def outage_sentences(self, design: Design) -> list[str]:
        """What the outage study finds of the plan, if there is one."""
        study = self.assessment(design).outages
        return outages.summary(study, self.today.outages) if study else []

    def changes_open_points(self, design: Design) -> bool:
        """Whether the plan opens or closes a branch that is there today."""
        lines = self.grid.lines
        count = len(lines.ids)
        exists = np.isfinite(lines.impedance_pu)
        return any((grid.lines.closed[:count] != lines.closed)[exists].any() for grid in self.grids(design))

    def caveats(self, design: Design) -> list[str]:
        keys = self.criteria.keys
        found = [years.conditions(self.grid.profiles)] if self.criteria.year and self.grid.profiles else []
        if self.criteria.security:
            found.append(outages.assumption(self.criteria.security))
        elif isinstance(keys, OutageKeys) and self.changes_open_points(design):
            found.append(outages.NOT_STUDIED)
        return found

    def year_assumptions(self) -> list[str]:
        return [years.sample(self.grid.profiles)] if self.criteria.year and self.grid.profiles else []

    def remarks(self, design: Design) -> list[str]:
        """What else a check of the planned network would find, in the cases and by the limits of a check."""
        own = self.assessment(design)
        if self.criteria.keys is None or own.collapses:
            return []
        grid = self.change(design).written
        checked = assess(grid, criteria_of_check(self.criteria.keys.of_check(), grid))
        known = {each.limit_key for each in own.violations}
        found = [str(each) for each in checked.violations if each.limit_key not in known]
        failures = [each.finding for each in unfed(grid, checked.states) + checked.collapses]
        told = self.own_violations(design, own.states)
        return [f"{text} ({REPORTED})" for text in failures + found if text not in told]

    def taps_by_case(self, design: Design) -> dict[str, tuple[tuple[str, float], ...]]:
        """The positions on which the plan rests, by branch: of on-load taps that would not come to them unaided."""
        settings = self.settings(design, self.criteria.snapshots)
        if settings.tap_positions is None or not any(tap.on_load for tap in self.states(design)[0].grid.taps):
            return {}
        unaided = assess(self.planned(design), self.criteria, settings._replace(tap_positions=None))
        known = {each.limit_key for each in self.assessment(design).violations}
        if all(each.limit_key in known for each in unaided.violations):
            return {}
        found: dict[str, tuple[tuple[str, float], ...]] = {}
        for planned, free in zip(self.states(design), unaided.states, strict=True):
            for tap, free_tap in zip(planned.grid.taps, free.grid.taps, strict=True):
                if tap.on_load and tap.applied != free_tap.applied:
                    own = planned.grid.lines.ids[tap.line]
                    found[own] = (*found.get(own, ()), (planned.case.name, float(tap.applied)))
        return found

    def stated_cases(self, design: Design) -> list[OperatingCase]:
        """The user's cases or the file's, with what the plan feeds in."""
        cases = self.criteria.keys.stated_cases(self.grid) if self.criteria.keys else self.grid.cases
        fed_in = self.settings(design, Snapshots.of(cases)).fed_in if cases else None
        if fed_in is None:
            return cases
        added = fed_in.at(range(len(cases)))
        return [replace(case, generation_pu=case.generation_pu + own) for case, own in zip(cases, added, strict=True)]

    def change(self, design: Design, original: object = None) -> Change:
        """What the writers of other tools' files need to know of a plan."""
        return Change(
            before=self.grid,
            cases=[state.case for state in self.states(design)] if self.criteria.year else self.cases,
            after=[state.grid for state in self.states(design)],
            rewires=self.rewires,
            equipment=self.equipment(design),
            feeds_in=self.feeds_in,
            original=original,
            own_cases=self.stated_cases(design),
            taps_by_case=self.taps_by_case(design),
        )

    def tables(self, design: Design) -> dict[str, pd.DataFrame]:
        states = self.states(design)
        found = self.works(design)
        if study := self.assessment(design).outages:
            found["outages"] = outages.table(study)
        found |= tables.flow_tables(states)
        return {name: tables.named(table, states[0].grid) for name, table in found.items()}

    def grids(self, design: Design) -> list[Grid]:
        """The grid after the plan, in each of the cost's own snapshots."""
        return [state.grid for state in self.states(design)]

    @classmethod
    def renews_its_arrays(cls) -> bool:
        """Whether `for_search` can give the search other snapshots and bounds."""
        return isinstance(getattr(cls, "numpy_arrays", None), cached_property)

    def in_steps(self, steps: Sequence[int]) -> Criteria:
        """The criteria of its year, with these steps for their snapshots."""
        return self.criteria.in_steps(self.grid, steps)

    def without_outages(self) -> Self:
        return self.for_search(replace(self.criteria, security=None), replace(self.searched, security=None), None)

    def for_search(self, criteria: Criteria, searched: Criteria, last_plan: Design | None) -> Self:
        """The same problem under other criteria, with nothing kept that was derived from the old ones."""
        problem = copy.copy(self)
        for name in list(vars(problem)):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(problem, name)
        problem.criteria = criteria
        problem.searched = searched
        problem.last_plan = last_plan
        return problem
