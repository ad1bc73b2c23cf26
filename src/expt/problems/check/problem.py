"""A network solved in each of its cases, and what it breaks."""

from collections import Counter
from dataclasses import replace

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
from expt.operation.hosting import NO_TOLERANCE, STOPPED, Tolerance, hosting
from expt.operation.planning import Planning
from expt.operation.taps import tap_warnings
from expt.operation.violations import unfed, violations
from expt.problems.base import Cost, Encoding, Evaluation, Headings, Plan
from expt.problems.grid_problem import GridProblem
from expt.problems.plans import Written, shaped
from expt.settings import NonNegative

WORST_SHOWN = 10


def _without_repeats(found: Assessment) -> Assessment:
    """Less the planning cases that only repeat the network as given."""
    given = found.solved[0]
    if not given.case.as_given or found.criteria.shown < len(found.criteria.snapshots):
        return found
    rows = [0, *(row for row, state in found.solved.items() if row and not state.repeats(given))]
    return Assessment(found.criteria.take(rows), dict(enumerate(found.solved[row] for row in rows)))


class Check(GridProblem[None]):
    name = drawing = "check"
    table_names = ("cases", "worst_buses", "worst_branches", "broken", "hosting")
    unit = "kW"
    headings = Headings("The network", "What is broken, worst first")

    def __init__(self, grid: Grid, model: Planning, hosts: bool = False, tolerance: Tolerance = NO_TOLERANCE) -> None:
        found = _without_repeats(assess(grid, criteria_of_check(model, grid)))
        super().__init__(grid, found.criteria)
        self.today = found
        self.typed = model.overrides()
        self.hosts = hosts
        self.tolerance = tolerance
        self._hosting: pd.DataFrame | None = None
        self.failures = unfed(grid, self.before) + found.collapses
        self.nearest = tables.nearest_limits(self.before, self.criteria)

    @property
    def before(self) -> list[State]:
        """Of very many cases, the first and the critical ones."""
        return list(self.today.solved.values())

    def hosting(self, clock: Clock | None = None) -> pd.DataFrame | None:
        """If it is asked for, and every case has a solution. It is found once."""
        if self.hosts and self._hosting is None and not self.today.collapses:
            self._hosting = hosting(self.today, clock or Clock(), self.tolerance)
        return self._hosting

    def assess(self, design: None) -> Assessment:
        return self.today

    def evaluate(self, design: None) -> Evaluation:
        measures = {name: values.tolist() for name, values in self.today.measures.items()}
        return replace(super().evaluate(design), measures=measures)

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
        return {"losses": states[0].flow.loss_kw}

    def own_violations(self, design: None, states: list[State]) -> list[str]:
        return unfed(self.grid, states)

    def works(self, design: None) -> dict[str, pd.DataFrame]:
        buses, lines = (table.head(WORST_SHOWN).reset_index(drop=True) for table in self.nearest)
        found = {"cases": tables.by_case(self.before, self.criteria), "worst_buses": buses, "worst_branches": lines}
        if (capacity := self.hosting()) is not None:
            found["hosting"] = capacity.reset_index(drop=True)
        return found | {"broken": tables.violation_table(self.grid, self.today.violations)}

    def answer(self, design: None) -> str:
        kinds = Counter(each.kind for each in self.today.violations)
        if kinds and not self.failures:
            return f"Not within its limits: {listed(counted(count, kind) for kind, count in kinds.items())}"
        if self.failures:
            return "Not within its limits: " + self.failures[0].partition(":")[0]
        rated = self.grid.lines.is_rated.any()
        count = len(self.criteria.snapshots)
        cases = f"in {self.before[0].case.name}" if count == 1 else f"in all {count:,} cases"
        return f"Within its {'limits' if rated else 'voltage limits'} {cases}"

    def actions(self, design: None) -> list[str]:
        grid, first, (buses, lines) = self.grid, self.before[0], self.nearest
        own_kinds = grid.lines.kind[~grid.is_source_impedance]
        kinds = [counted(count, kind) for kind, count in Counter(own_kinds.tolist()).items()]
        loops = len(first.flow.forest.spare)
        buses_text = counted(int((~grid.is_internal).sum()), "bus")
        found = [
            f"{listed([buses_text, *kinds, counted(len(grid.sources), 'source')])}; "
            + (f"{counted(loops, 'loop')} closed" if loops else "radial")
        ]
        if first.flow.converged:
            found.append(f"The loss is {first.flow.loss_kw:,.3f} kW in {first.case.name}")
        for bus, row in buses.head(1).iterrows():
            found.append(
                f"The least margin in voltage is at {grid.bus_label(bus)}: {row['voltage_pu']:.4f} pu in "
                f"{row['case']}, against {row['min_pu']:g} to {row['max_pu']:g}"
            )
        for line, row in lines.head(1).iterrows():
            found.append(
                f"The least margin in loading is on {grid.line_label(line)}: {row['loading_percent']:.1f}% in "
                f"{row['case']}, against {row['limit_percent']:g}%"
            )
        if (capacity := self.hosting()) is not None:
            if stopped := (capacity[["generation_limited_by", "load_limited_by"]] == STOPPED).any(axis=1).sum():
                found.append(f"The run was stopped with the hosting capacity of {counted(stopped, 'bus')} not found")
            for kind in ("generation", "load"):
                if len(kw := capacity[f"{kind}_kw"].dropna()):
                    none = f"; {counted(int((kw == 0).sum()), 'bus')} can take none" * bool((kw == 0).any())
                    found.append(
                        f"A bus can take {kw.min():,.1f} to {kw.max():,.1f} kW more {kind}, and the median one "
                        f"{kw.median():,.1f}{none}"
                    )
        elif self.hosts:
            found.append("There is no hosting capacity, since a case has no solution")
        carrying = grid.lines.closed & (grid.lines.impedance_pu != 0) & ~grid.is_source_impedance
        if unrated := int((carrying & ~grid.lines.is_rated).sum()):
            found.append(f"Loading is not checked on {counted(unrated, 'branch')} with no rating")
        return found

    def next_steps(self, design: None) -> list[Message]:
        """The costs that could mend what is broken, of those that this network suits, under the same limits."""
        grid, lines, forest = self.grid, self.grid.lines, self.before[0].flow.forest
        if grow(grid, lines.closed & ~lines.switchable, grid.sources, True).spare:
            return []
        found = []
        exists = np.isfinite(lines.impedance_pu)
        kinds = {each.kind for each in self.today.violations}
        if (kinds or self.failures) and ((lines.length_km > 0) | np.isfinite(lines.rated_kv[:, 0])).any():
            found.append(Message("To find the cheapest cure", overrides=("cost=reinforcement", *self.typed)))
        # The others enforce the limits as given and in the stated cases, but not in the default ones.
        enforceable = [state for state in self.before if not state.case.by_default]
        kinds = {each.kind for each in violations(enforceable, self.criteria)}
        if not (kinds or self.failures):
            return found
        feedable = grow(grid, (lines.closed | lines.switchable) & exists, grid.sources).source >= 0
        if feedable.all() and (forest.spare or (lines.switchable & exists & ~lines.closed).any()):
            enforced = ["cost.enforce_voltage=true"] if kinds & VOLTAGES else []
            found.append(
                Message("To try other switch positions", overrides=("cost=reconfiguration", *self.typed, *enforced))
            )
        if grid.conductors:
            found.append(
                Message("To build or replace lines from your conductors", overrides=("cost=expansion", *self.typed))
            )
        if LOW in kinds and not (forest.spare or self.failures):
            found.append(Message("To lift the voltage with capacitors", overrides=("cost=compensation", *self.typed)))
        return found


class CheckCost(Cost, Planning):
    problem = Check
    hosting: bool = False
    hosting_tolerance_pu: NonNegative
    hosting_tolerance_percent: NonNegative

    def build(self, source: Source, reading: Reading, scenario: int | None, encoding: Encoding) -> Check:
        tolerance = Tolerance(self.hosting_tolerance_pu, self.hosting_tolerance_percent)
        grid = source.read(Grid, reading)
        reading.warnings += tap_warnings(grid)
        return Check(grid, self, self.hosting, tolerance)
