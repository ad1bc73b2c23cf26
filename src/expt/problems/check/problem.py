"""A network solved in each of its cases, and its violations."""

from collections import Counter
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from expt.clock import Clock
from expt.errors import Message, counted, listed
from expt.formats.sources import Source
from expt.networks.grid import Grid
from expt.networks.reading import Reading
from expt.networks.topology import grow
from expt.operation import tables
from expt.operation.assessment import Assessment, assess
from expt.operation.criteria import LOW, VOLTAGES, criteria_of_check
from expt.operation.exact import State
from expt.operation.hosting import NO_TOLERANCE, Tolerance, hosting
from expt.operation.outages import wording as outages
from expt.operation.outages.keys import OutageKeys
from expt.operation.outages.study import BEYOND_LIMITS
from expt.operation.planning import Planning
from expt.operation.short_circuit import fault_currents_ka, source_notes
from expt.operation.taps import tap_warnings
from expt.operation.violations import unfed, violations
from expt.operation.year import hosting as year_hosting
from expt.operation.year import tables as year_tables
from expt.operation.year import wording as years
from expt.operation.year.keys import YearKeys
from expt.problems.base import Cost, Encoding, Evaluation, Headings, Plan
from expt.problems.check import summary
from expt.problems.grid_problem import GridProblem
from expt.problems.plans import Written, shaped
from expt.settings import NonNegative

WORST_SHOWN = 10


def _without_repeats(found: Assessment) -> Assessment:
    """The assessment without the planning cases that only repeat the network as given."""
    given = found.solved[0]
    if not given.case.as_given or found.criteria.shown < len(found.criteria.snapshots):
        return found
    rows = [0, *(row for row, state in found.solved.items() if row and not state.repeats(given))]
    return replace(found, criteria=found.criteria.take(rows), solved=dict(enumerate(found.solved[row] for row in rows)))


class Check(GridProblem[None]):
    name = drawing = "check"
    table_names = (
        *("cases", "worst_buses", "worst_branches", "broken", "hosting", "short_circuit", "outages"),
        *year_tables.NAMES,
    )
    unit = "kW"
    headings = Headings("The network", "Violations, worst first")

    def __init__(
        self,
        grid: Grid,
        model: Planning,
        hosts: bool = False,
        tolerance: Tolerance = NO_TOLERANCE,
        lists_fault_levels: bool = False,
    ) -> None:
        found = _without_repeats(assess(grid, criteria_of_check(model, grid))).in_critical_steps()
        super().__init__(grid, found.criteria)
        self.today = found
        self.typed = model.overrides()
        self.outage_keys: list[str] = []
        if isinstance(model, OutageKeys) and model.outages:
            self.outage_keys = model.outage_overrides()
        self.hosts = hosts
        self.tolerance = tolerance
        self.lists_fault_levels = lists_fault_levels
        self._hosting: pd.DataFrame | None = None
        self.failures = unfed(grid, self.before) + found.collapses
        if found.year:
            self.nearest = year_tables.nearest_limits(found.year)
        else:
            self.nearest = tables.nearest_limits(self.before, self.criteria)

    @property
    def before(self) -> list[State]:
        """The solved cases: of very many, the first and the critical ones."""
        return list(self.today.solved.values())

    def hosting(self, clock: Clock | None = None) -> pd.DataFrame | None:
        """The hosting capacity, if it is asked for and every case has a solution. It is found once."""
        if not self.hosts or self._hosting is not None or self.today.collapses:
            return self._hosting
        if self.today.year:
            self._hosting = year_hosting.hosting(self.today.year, clock or Clock(), self.tolerance)
        else:
            self._hosting = hosting(self.today, clock or Clock(), self.tolerance)
        return self._hosting

    @cached_property
    def fault_levels(self) -> pd.DataFrame | None:
        """The fault level of each bus, if it is asked for or some bus has a limit on it."""
        if not self.lists_fault_levels and self.grid.max_fault_ka is None:
            return None
        ik_ka = fault_currents_ka(self.grid, self.criteria.voltage_factors)
        return tables.short_circuit_table(self.grid, ik_ka)

    def assess(self, design: None) -> Assessment:
        return self.today

    def evaluate(self, design: None) -> Evaluation:
        measures = {name: values.tolist() for name, values in self.today.measures.items()}
        found = super().evaluate(design)
        return replace(found, measures=found.measures | measures)

    def remarks(self, design: None) -> list[str]:
        return []

    def grids(self, design: None) -> list[Grid]:
        return []

    def standing(self) -> None:
        return None

    def describe(self, design: None) -> Plan:
        return {}

    def parse(self, plan: object, subject: str) -> None:
        shaped(Written, plan, subject)

    def costs(self, design: None, states: list[State]) -> dict[str, float]:
        if year := self.today.year:
            return {"losses": year.mean_loss_kw}
        return {"losses": states[0].flow.loss_kw}

    def own_violations(self, design: None, states: list[State]) -> list[str]:
        return list(map(str, unfed(self.grid, states)))

    def works(self, design: None) -> dict[str, pd.DataFrame]:
        buses, lines = self.nearest
        found = {
            "cases": tables.by_case(self.before, self.criteria),
            "worst_buses": buses.head(WORST_SHOWN).reset_index(drop=True),
            "worst_branches": lines.head(WORST_SHOWN).reset_index(drop=True),
        }
        if self.today.year:
            found |= year_tables.of_year(self.today.year)
        if (capacity := self.hosting()) is not None:
            found["hosting"] = capacity.reset_index(drop=True)
        if self.fault_levels is not None:
            found["short_circuit"] = self.fault_levels.reset_index(drop=True)
        return found | {"broken": tables.violation_table(self.grid, self.today.violations)}

    def answer(self, design: None) -> str:
        if self.failures:
            return f"Not within its limits: {self.failures[0].what}"
        kinds = Counter(each.kind for each in self.today.violations)
        broken = [counted(count, kind) for kind, count in kinds.items()]
        if failing := self.today.failing_outages:
            broken.append(f"{counted(len(failing), 'outage')} that cannot be restored")
        year = self.today.year
        if broken and year and year.hours_beyond_limits:
            return f"Not within its limits for {years.hours(year.hours_beyond_limits)}: {listed(broken)}"
        if broken:
            return f"Not within its limits: {listed(broken)}"
        rated = self.grid.lines.is_rated.any()
        count = len(self.criteria.snapshots)
        cases = f"in {self.before[0].case.name}" if count == 1 else f"in all {count:,} cases"
        if year:
            cases = f"in all {years.span(year.profiles)}"
        study = self.today.outages
        if study and any(each.outage.has_a_route for each in study.findings):
            cases += ", and after every outage that has a route"
        return f"Within its {'limits' if rated else 'voltage limits'} {cases}"

    def actions(self, design: None) -> list[str]:
        first = self.before[0]
        found = [summary.contents(self.grid, first.flow.forest)]
        if self.today.year:
            found += years.summary(self.today.year)
        elif first.flow.converged:
            found.append(f"The loss is {first.flow.loss_kw:,.3f} kW in {first.case.name}")
        found += summary.least_margins(self.grid, *self.nearest)
        found += self.outage_sentences(design)
        if self.fault_levels is not None:
            found += summary.highest_fault_levels(self.grid, self.fault_levels)
        if (capacity := self.hosting()) is not None:
            found += summary.hosting_capacity(capacity)
        elif self.hosts:
            found.append("There is no hosting capacity, since a case has no solution")
        return found + summary.unrated(self.grid)

    def assumptions(self) -> list[str]:
        return self.year_assumptions()

    def _step(self, purpose: str, cost: str, *more: str) -> Message:
        return Message(purpose, overrides=(f"cost={cost}", *self.typed, *more))

    def _could_be_switched(self) -> bool:
        """Whether other switch positions could feed every bus."""
        lines = self.grid.lines
        exists = np.isfinite(lines.impedance_pu)
        reach = grow(self.grid, (lines.closed | lines.switchable) & exists, self.grid.sources)
        has_a_choice = self.before[0].flow.forest.spare or (lines.switchable & exists & ~lines.closed).any()
        return bool((reach.source >= 0).all() and has_a_choice)

    def next_steps(self, design: None) -> list[Message]:
        """The costs that could remove the violations, of those that this network suits, under the same limits."""
        grid = self.grid
        lines = grid.lines
        if grow(grid, lines.closed & ~lines.switchable, grid.sources, True).spare:  # no plan can make it radial
            return []
        found = []
        can_be_priced = ((lines.length_km > 0) | np.isfinite(lines.rated_kv[:, 0])).any()
        # An infinite source needs a figure, and no works.
        can_be_mended = any(np.isfinite(each.value) for each in self.today.violations)
        study = self.today.outages
        if study and study.with_result(BEYOND_LIMITS):
            can_be_mended = True
        if (can_be_mended or self.failures) and can_be_priced:
            found.append(self._step("To find the cheapest reinforcement", "reinforcement", *self.outage_keys))
        if self.today.year:  # no other cost takes it
            return found
        # The others enforce the limits as given and in the stated cases, but not in the default ones.
        enforceable = [state for state in self.before if not state.case.by_default]
        kinds = {each.kind for each in violations(enforceable, self.criteria)}
        if not (kinds or self.failures):
            return found
        if self._could_be_switched():
            enforced = ["cost.enforce_voltage=true"] if kinds & VOLTAGES else []
            kept = [key for key in self.outage_keys if not key.startswith("cost.max_dark_kw")]  # it needs new lines
            found.append(self._step("To try other switch positions", "reconfiguration", *enforced, *kept))
        if grid.conductors:
            found.append(self._step("To build or replace lines from your conductors", "expansion"))
        if LOW in kinds and not (self.before[0].flow.forest.spare or self.failures):
            found.append(self._step("To lift the voltage with capacitors", "compensation"))
        return found


class CheckCost(Cost, YearKeys, OutageKeys):
    problem = Check
    fault_levels: bool = False
    hosting: bool = False
    hosting_tolerance_pu: NonNegative
    hosting_tolerance_percent: NonNegative

    def files(self, source: Source) -> list[Path]:
        return [file for file in self.profile_files if file not in source.files()]

    def build(self, source: Source, reading: Reading, scenario: int | None, encoding: Encoding) -> Check:
        tolerance = Tolerance(self.hosting_tolerance_pu, self.hosting_tolerance_percent)
        reading.profiles = self.profile_options
        grid = source.read(Grid, reading)
        reading.warnings += tap_warnings(grid) + years.warnings(self)
        problem = Check(grid, self, self.hosting, tolerance, self.fault_levels)
        reading.warnings += outages.warnings(grid, problem.criteria)
        if problem.fault_levels is not None:
            reading.notes += source_notes(grid)
        return problem
