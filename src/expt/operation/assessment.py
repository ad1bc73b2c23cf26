"""The only judge of a grid: its flows in the snapshots of some criteria, and their violations."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from jaxtyping import Int

from expt.networks.grid import Grid
from expt.operation.batched import batched_flow
from expt.operation.criteria import EVERY_SNAPSHOT, FAULT, OVERLOAD, VOLTAGES, Criteria, Easing
from expt.operation.exact import NO_SETTINGS, PlanSettings, State, Topology, with_topology
from expt.operation.outages.study import OutageStudy, study
from expt.operation.screening import Screened
from expt.operation.snapshots import Drawn, Rows
from expt.operation.violations import (
    Failure,
    Violation,
    collapses,
    dead_band_errors,
    fault_level_violations,
    supply_loading_percent,
    tested,
    violations,
    worst_first,
)
from expt.operation.year.steps import every_step
from expt.operation.year.study import YearStudy

MAX_UNSCREENED = 200  # snapshots that are alike but for their powers: beyond that, they are solved in batches
MAX_COLLAPSES = 5  # that are confirmed by the exact flow, which is slow to give up
MAX_SHOWN_STEPS = 8  # of a year, unless more are needed for its extremes
MEASURES = ("loss_kw", "min_voltage_pu", "max_voltage_pu", "max_loading_percent")


def _largest(values: np.ndarray) -> float:
    return float(np.nanmax(values)) if np.isfinite(values).any() else np.nan


def measures_of(states: Sequence[State]) -> dict[str, list[float]]:
    """Each of MEASURES, as a list with a figure for each state."""
    return {
        "loss_kw": [state.flow.loss_kw for state in states],
        "min_voltage_pu": [state.flow.min_voltage_pu for state in states],
        "max_voltage_pu": [_largest(state.flow.own_voltages_pu) for state in states],
        "max_loading_percent": [
            _largest(np.append(state.flow.loading_percent, supply_loading_percent(state))) for state in states
        ],
    }


@dataclass(frozen=True)
class Assessment:
    criteria: Criteria
    solved: dict[int, State]  # by row: the snapshots that were solved exactly, in order
    screened: list[Screened] = field(default_factory=list)
    tap_errors: list[str] = field(default_factory=list)
    high_fault_levels: list[Violation] = field(default_factory=list)
    study_outages: Callable[[], list[OutageStudy]] = list  # called only when they are asked for
    study_years: Callable[[], list[YearStudy]] = list  # likewise

    @cached_property
    def year_studies(self) -> list[YearStudy]:
        """One for each period, if the criteria have a year."""
        return self.study_years()

    @property
    def year(self) -> YearStudy | None:
        """The study of the last period."""
        return self.year_studies[-1] if self.year_studies else None

    @property
    def _judged_by_row(self) -> list[tuple[int, State]]:
        if self.year_studies:
            return [pair for year in self.year_studies for pair in year.solved.items()]
        return list(self.solved.items())

    @property
    def judged(self) -> list[State]:
        """The states on which the verdict rests: of a year, its critical steps."""
        return [state for _, state in self._judged_by_row]

    def in_critical_steps(self) -> "Assessment":
        """That of a year, with the few steps for its snapshots that tell most."""
        year = self.year
        if year is None:
            return self
        telling = year.screened.telling
        steps = sorted(list(dict.fromkeys([*telling, *self.failing]))[: max(MAX_SHOWN_STEPS, len(telling) + 1)])
        return replace(
            self,
            criteria=self.criteria.in_steps(year.grid, steps),
            solved=dict(enumerate(year.solved[step] for step in steps)),
            study_years=partial(list, [year]),
        )

    @cached_property
    def outage_studies(self) -> list[OutageStudy]:
        """One for each period, if the criteria have outages."""
        return self.study_outages()

    @property
    def outages(self) -> OutageStudy | None:
        """The study of the last period."""
        return self.outage_studies[-1] if self.outage_studies else None

    def without_outages(self) -> "Assessment":
        return replace(self, study_outages=list, study_years=partial(list, self.year_studies))

    @property
    def states(self) -> list[State]:
        """The solved network in each of the cost's own snapshots."""
        return [self.solved[row] for row in range(self.criteria.shown)]

    @cached_property
    def violations(self) -> list[Violation]:
        """The violations of every kind, the worst first."""
        found = violations(self.judged, self.criteria)
        if self.screened or self.year_studies:
            found = [each._replace(cases=each.cases + self._also_in(each)) for each in found]
        return worst_first(found + self.high_fault_levels)

    def _also_in(self, violation: Violation) -> int:
        """How many snapshots that were only screened violate that limit too."""
        screened = [*self.screened, *(year.screened for year in self.year_studies)]
        return sum(each.times_violated(violation.kind, violation.element) for each in screened)

    @property
    def enforced(self) -> list[Violation]:
        return [each for each in self.violations if each.kind in self.criteria.enforced]

    @property
    def collapses(self) -> list[Failure]:
        return collapses(self.judged)

    @property
    def passes_intact(self) -> bool:
        """Whether every snapshot has a solution, within the limits that are enforced."""
        return not (self.enforced or self.collapses or self.tap_errors)

    @property
    def failing_outages(self) -> list[str]:
        """The ids of those that break the criteria in some period."""
        return list(dict.fromkeys(each.outage.id for own in self.outage_studies for each in own.failing))

    @property
    def passes(self) -> bool:
        return self.passes_intact and not self.failing_outages

    @property
    def failing(self) -> list[int]:
        """The rows of the snapshots that have no solution, and then of those that violate an enforced limit most.

        In a year, they are its steps.
        """
        solved = self._judged_by_row
        row_of = {id(state): row for row, state in solved}
        collapsed = [row for row, state in solved if not state.flow.converged]
        violating = [row_of[id(each.state)] for each in self.enforced if id(each.state) in row_of]
        return list(dict.fromkeys(collapsed + violating))

    @cached_property
    def measures(self) -> dict[str, np.ndarray]:
        """Each of MEASURES, in every snapshot."""
        table = np.full((len(self.criteria.snapshots), len(MEASURES)), np.nan)
        for each in self.screened:
            table[each.rows] = each.measures
        table[list(self.solved)] = np.transpose(list(measures_of(list(self.solved.values())).values()))
        return dict(zip(MEASURES, table.T, strict=True))

    def no_worse(self, voltage_pu: float, loading_points: float) -> Criteria:
        """Criteria by which a limit that is violated here may be violated as far, and by these tolerances more."""
        easing: dict[str, Easing] = {}
        for state in self.solved.values():
            easing[state.case.name] = {
                each.limit_key: abs(each.value - each.limit) + (voltage_pu if each.kind in VOLTAGES else loading_points)
                for each in violations([state], self.criteria)
            }
        if self.high_fault_levels:
            easing[EVERY_SNAPSHOT] = {
                each.limit_key: each.value - each.limit + each.limit * loading_points / 100
                for each in self.high_fault_levels
            }
        return self.criteria.eased(easing)

    def overshoot(self, times: float) -> dict[str, Easing]:
        """The easing that tightens each enforced limit that is violated, by so many times its excess."""
        by_name = {state.case.name: violations([state], self.criteria) for state in self.judged}
        if self.high_fault_levels and FAULT in self.criteria.enforced:
            by_name[EVERY_SNAPSHOT] = self.high_fault_levels
        found: dict[str, Easing] = {}
        for name, violated in by_name.items():
            found[name] = {
                each.limit_key: -min(times * abs(each.value - each.limit), each.limit / 2)
                for each in violated
                if each.kind in self.criteria.enforced
            }
        return found | {own.before.case.name: own.overshoot(times) for own in self.outage_studies}

    def overloaded(self) -> list[int]:
        """The branches above a limit that is enforced, in order."""
        return sorted(each.element for each in self.enforced if each.kind == OVERLOAD)


class _Assessor:
    def __init__(self, grids: Sequence[Grid], criteria: Criteria, settings: PlanSettings) -> None:
        self.grids = grids
        self.criteria = criteria
        self.settings = settings
        self.solved: dict[int, State] = {}
        self._topologies: dict[object, Topology] = {}

    def topology(self, row: int) -> Topology:
        conditions = self.criteria.snapshots.conditions[row]
        period = min(conditions.period, len(self.grids) - 1)
        key = (period, conditions.switched)
        if key not in self._topologies:
            self._topologies[key] = Topology(with_topology(self.grids[period], conditions.switched))
        return self._topologies[key]

    def solve(self, rows: Rows) -> None:
        criteria = self.criteria
        for row in rows:
            case = criteria.cases[row] if row < criteria.shown else criteria.snapshots[row]
            regulation = criteria.regulation if criteria.regulates(case) else None
            self.solved[row] = self.topology(row).state(case, regulation, self.settings, row)

    def high_fault_levels(self) -> list[Violation]:
        if all(grid.max_fault_ka is None for grid in self.grids):
            return []
        first_states: dict[Topology, State] = {}
        for row in sorted(self.solved):
            first_states.setdefault(self.topology(row), self.solved[row])
        return fault_level_violations([(each.grid, state) for each, state in first_states.items()], self.criteria)

    def alike(self) -> list[list[int]]:
        """The snapshots that only constrain, in groups that differ in nothing but their powers."""
        criteria = self.criteria
        ratios = self.settings.line_ratios
        named = {name for grid in self.grids for tap in grid.taps for name, _ in tap.positions_by_case}
        named |= set(criteria.easing)
        groups: dict[object, list[int]] = defaultdict(list)
        for row in range(criteria.shown, len(criteria.snapshots)):
            if criteria.snapshots.names[row] in named or self.settings.sets_taps(row):
                groups[row].append(row)
            else:
                own_ratios = None if ratios is None else ratios.ratios[row].tobytes()
                groups[criteria.snapshots.conditions[row], own_ratios].append(row)
        return list(groups.values())

    def screen(self, rows: Int[np.ndarray, " rows"]) -> Screened:
        """Screen these snapshots, and solve the critical ones exactly."""
        criteria = self.criteria
        first = int(rows[0])
        self.solve([first])
        like = self.solved[first]
        topology = self.topology(first)
        if self.settings.line_ratios is not None:
            topology = Topology(self.settings.line_ratios.applied(topology.grid, first))
        found = Screened(topology.grid, like, criteria.bounds(like.case, topology.grid), rows)
        found.sweep(batched_flow(topology, criteria, like, len(rows)), Drawn(criteria.snapshots, self.settings.fed_in))
        confirmed = 0
        for row in found.collapsed.tolist():
            self.solve([row])
            found.add(row, self.solved[row])
            confirmed += not self.solved[row].flow.converged
            if confirmed == MAX_COLLAPSES:
                break
        self.solve([row for row in found.critical if row not in self.solved])
        solved = np.array(list(self.solved))
        found.count_out(tested(self.solved[row], criteria) for row in solved[np.isin(solved, rows)].tolist())
        return found


def _year_studies(grid: Grid, criteria: Criteria) -> list[YearStudy]:
    if criteria.year is None:
        return []
    every = replace(criteria, snapshots=every_step(grid, criteria.year), shown=0, security=None, year=None)
    assessor = _Assessor([grid], every, NO_SETTINGS)
    screened = assessor.screen(np.arange(len(every.snapshots)))
    return [YearStudy(grid, every, screened, dict(sorted(assessor.solved.items())))]


def _outage_studies(grids: Sequence[Grid], criteria: Criteria) -> list[OutageStudy]:
    security = criteria.security
    if security is None:
        return []
    return [study(grids[min(case.period, len(grids) - 1)], criteria, security, case) for case in security.cases]


def assess(grid: Grid | Sequence[Grid], criteria: Criteria, settings: PlanSettings = NO_SETTINGS) -> Assessment:
    """Solve a grid, or one for each period, in the snapshots of the criteria, and test every limit.

    The final word is the exact flow's. Many snapshots, as the steps of a year, are screened by the batched flow first,
    and those are solved exactly in which some limit is violated most, or is nearest to being violated. An outage
    passes if any of its restorations does.
    """
    assessor = _Assessor([grid] if isinstance(grid, Grid) else grid, criteria, settings)
    assessor.solve(range(criteria.shown))
    screened = []
    for rows in assessor.alike():
        if len(rows) > MAX_UNSCREENED:
            screened.append(assessor.screen(np.array(rows)))
        else:
            assessor.solve(rows)
    solved = dict(sorted(assessor.solved.items()))
    set_by_plan = [state for row, state in solved.items() if settings.sets_taps(row)]
    tap_errors = dead_band_errors(set_by_plan, criteria.regulation) if set_by_plan and criteria.regulation else []
    outages = partial(_outage_studies, assessor.grids, criteria)
    years = partial(_year_studies, assessor.grids[-1], criteria)
    return Assessment(criteria, solved, screened, tap_errors, assessor.high_fault_levels(), outages, years)
