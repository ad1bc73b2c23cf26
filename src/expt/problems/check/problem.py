"""A network solved in each of its cases, and what it breaks."""

from collections import Counter

import numpy as np
import pandas as pd

from expt.errors import Advice, advice, counted, listed
from expt.formats.sources import Source
from expt.networks.grid import Grid
from expt.networks.reading import Reading
from expt.networks.topology import grow
from expt.operation import limits, tables
from expt.operation.hosting import NO_TOLERANCE, STOPPED, Tolerance, hosting
from expt.operation.planning import Planning, as_given
from expt.operation.states import State, operate
from expt.operation.taps import tap_warnings
from expt.problems.electrical import Electrical
from expt.problems.interface import Cost, Encoding, Headings, Plan
from expt.problems.plans import Written, shaped
from expt.settings import NonNegative
from expt.watch import Watch

WORST_SHOWN = 10


def _repeats(state: State, other: State) -> bool:
    one, two = state.grid, other.grid
    powers = np.allclose([one.load_pu, one.generation_pu], [two.load_pu, two.generation_pu], rtol=1e-12, atol=0)
    return powers and one.sources == two.sources and [t.applied for t in one.taps] == [t.applied for t in two.taps]


class Check(Electrical[None]):
    name = drawing = "check"
    table_names = ("cases", "worst_buses", "worst_branches", "broken", "hosting")
    unit = "kW"
    headings = Headings("The network", "What is broken, worst first")

    def __init__(self, grid: Grid, model: Planning, hosts: bool = False, tolerance: Tolerance = NO_TOLERANCE) -> None:
        states = operate(grid, model.planning_cases(grid), model.regulation)
        if not model.cases:
            [given] = operate(grid, [as_given(grid)])
            states = [given, *(state for state in states if not _repeats(state, given))]
        super().__init__(grid, [state.case for state in states], model.limits(grid), regulation=model.regulation)
        self.typed, self.hosts = model.overrides(), hosts
        self.tolerance = tolerance
        self._hosting: pd.DataFrame | None = None
        self.before, self.failures = states, limits.unfed(states) + limits.collapses(states)
        self.breaches, self.nearest = limits.breaches(states, self.limits), tables.nearest_limits(states, self.limits)

    def hosting(self, watch: Watch | None = None) -> pd.DataFrame | None:
        """If it is asked for, and every case has a solution. It is found once."""
        if self.hosts and self._hosting is None and all(state.flow.converged for state in self.before):
            self._hosting = hosting(self.before, self.limits, watch or Watch(), self.tolerance)
        return self._hosting

    def planned(self, design: None, case: int, grid: Grid) -> Grid:
        return grid

    def operate(self, design: None) -> list[State]:
        return self.before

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

    def faults(self, design: None, states: list[State]) -> list[str]:
        return limits.unfed(states)

    def works(self, design: None) -> dict[str, pd.DataFrame]:
        buses, lines = (table.head(WORST_SHOWN).reset_index(drop=True) for table in self.nearest)
        found = {"cases": tables.by_case(self.before, self.limits), "worst_buses": buses, "worst_branches": lines}
        if (capacity := self.hosting()) is not None:
            found["hosting"] = capacity.reset_index(drop=True)
        return found | {"broken": tables.breach_table(self.grid, self.breaches)}

    def answer(self, design: None) -> str:
        kinds = Counter(breach.kind for breach in self.breaches)
        if kinds and not self.failures:
            return f"Not within its limits: {listed(counted(count, kind) for kind, count in kinds.items())}"
        if self.failures:
            return "Not within its limits: " + self.failures[0].partition(":")[0]
        rated = np.isfinite(self.grid.lines.max_current_a).any()
        cases = f"in {self.before[0].case.name}" if len(self.before) == 1 else f"in all {len(self.before)} cases"
        return f"Within its {'voltage ' * (not rated)}limits {cases}"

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
        if unrated := int((carrying & np.isinf(grid.lines.max_current_a)).sum()):
            found.append(f"Loading is not checked on {counted(unrated, 'branch')} with no rating")
        return found

    def cures(self, design: None) -> list[Advice]:
        """The costs that could mend what is broken, of those that this network suits, under the same limits."""
        grid, lines, forest = self.grid, self.grid.lines, self.before[0].flow.forest
        if grow(grid, lines.closed & ~lines.switchable, grid.sources, True).spare:
            return []
        found, exists = [], np.isfinite(lines.impedance_pu)
        if (self.breaches or self.failures) and ((lines.length_km > 0) | np.isfinite(lines.rated_kv[:, 0])).any():
            found.append(advice("To find the cheapest cure", "cost=reinforcement", *self.typed))
        # The others plan for the file's own load, in one band.
        only = "" if self.cases[0].as_given else " (for the file's own load, not for your cases)"
        kinds = {breach.kind: breach.limit for breach in reversed(limits.breaches(self.before[:1], self.limits))}
        keys = {limits.LOW: "cost.min_voltage_pu", limits.HIGH: "cost.max_voltage_pu"}
        band = [f"{key}={kinds[kind]:g}" for kind, key in keys.items() if kind in kinds]
        feedable = grow(grid, (lines.closed | lines.switchable) & exists, grid.sources).source >= 0
        if (
            (kinds or self.failures)
            and feedable.all()
            and (forest.spare or (lines.switchable & exists & ~lines.closed).any())
        ):
            enforced = ["cost.enforce_voltage=true"] * bool(band)
            found.append(advice(f"To try other switch positions{only}", "cost=reconfiguration", *band, *enforced))
        if (kinds or self.failures) and grid.conductors:
            found.append(advice(f"To build or replace lines from your conductors{only}", "cost=expansion", *band))
        if limits.LOW in kinds and not (forest.spare or self.failures):
            typed = [each for each in self.typed if not each.startswith("cost.cases")]
            found.append(advice(f"To lift the voltage with capacitors{only}", "cost=compensation", *typed))
        return found


class CheckCost(Cost, Planning):
    problem = Check
    hosting: bool = False
    hosting_tolerance_pu: NonNegative
    hosting_tolerance_percent: NonNegative

    def pose(self, source: Source, reading: Reading, scenario: int | None, encoding: Encoding) -> Check:
        tolerance = Tolerance(self.hosting_tolerance_pu, self.hosting_tolerance_percent)
        grid = source.read(Grid, reading)
        reading.warnings += tap_warnings(grid)
        return Check(grid, self, self.hosting, tolerance)
