"""The worst violation without one work, to first order: from the plan's own flows, with no power flow for each."""

from collections import defaultdict

import numpy as np

from expt.measures.works.equipment import sites_of
from expt.measures.works.sites import Measures, Sites
from expt.networks.grid import KVA
from expt.networks.topology import leads
from expt.operation.assessment import Assessment
from expt.operation.criteria import HIGH, LOW, OVERLOAD
from expt.operation.exact import State
from expt.operation.taps import raising
from expt.operation.violations import Violation, tested, violation_at


def _tightest_buses(state: State, margin_pu: np.ndarray) -> list[int]:
    """For each bus, the one of least margin among it and those that it feeds. An on-load tap shields what it feeds."""
    forest = state.flow.forest
    regulated = {tap.line for tap in state.grid.taps if tap.on_load}
    margin = np.nan_to_num(margin_pu, nan=np.inf).tolist()
    parent = forest.parent.tolist()
    line = forest.line.tolist()
    tightest = list(range(len(margin)))
    for bus in forest.order[::-1].tolist():
        above = parent[bus]
        if above >= 0 and line[bus] not in regulated and margin[tightest[bus]] < margin[tightest[above]]:
            tightest[above] = tightest[bus]
    return tightest


class Estimate:
    def __init__(self, instance: Sites, plan: Measures, planned: Assessment) -> None:
        self.instance = instance
        states = planned.states
        self.states = states
        self.tested = [tested(state, planned.criteria) for state in states]
        grid = states[0].grid
        forest = states[0].flow.forest
        self.site_of = sites_of(instance, plan)
        self.lead = leads(grid, grid.lines.closed)
        self.fed_bus = {line: bus for bus, line in enumerate(forest.line.tolist()) if line >= 0}
        self.in_parallel: dict[int, list[int]] = defaultdict(list)
        for line, lead in enumerate(self.lead.tolist()):
            self.in_parallel[lead].append(line)
        self.tightest = [
            {kind: _tightest_buses(state, -own[kind].excess) for kind in (LOW, HIGH)}
            for state, own in zip(states, self.tested, strict=True)
        ]

    def _out_of_band(self, case: int, bus: int, change_pu: float) -> list[Violation]:
        """The violation in this case, if the voltage at this bus and beyond it changed by so much."""
        kind = LOW if change_pu < 0 else HIGH
        tightest = self.tightest[case][kind][bus]
        voltage = self.states[case].flow.voltage_pu[tightest] + change_pu
        return violation_at(kind, tightest, self.states[case], voltage, self.tested[case][kind])

    def without_work(self, site: int) -> str:
        """The worst violation if the old branch carried its share of the same power."""
        bus = self.fed_bus.get(self.lead[site])
        if bus is None:
            return ""
        lines = self.in_parallel[self.lead[site]]
        old = self.instance.grid
        found = []
        others = [line for line in lines if self.site_of[line] != site]
        for case, state in enumerate(self.states):
            impedance = state.grid.lines.impedance_pu
            voltage = state.flow.voltage_pu[bus]
            power = state.flow.sent_kva[lines].sum() / KVA
            with np.errstate(all="ignore"):
                planned = 1 / (1 / impedance[lines]).sum()
                without = 1 / (1 / old.lines.impedance_pu[site] + (1 / impedance[others]).sum())
                current_a = abs(power * without / old.lines.impedance_pu[site]) / voltage * old.base_current_a[site]
            loading = 100 * current_a / old.lines.max_current_a[site]
            found += violation_at(OVERLOAD, site, state, loading, self.tested[case][OVERLOAD])
            if not (site in self.instance.taps and self.instance.taps[site].on_load):
                found += self._out_of_band(case, bus, -((without - planned) * power.conjugate()).real / voltage)
        return _worst(found)

    def without_tap(self, site: int) -> str:
        """The worst violation if the tap stayed where it is today."""
        bus = self.fed_bus.get(self.lead[site])
        tap = self.instance.taps[site]
        if bus is None:
            return ""
        found = []
        for case, state in enumerate(self.states):
            planned = state.grid.taps[state.grid.tap_numbers[site]]
            ratio = abs(tap.turns(tap.position) / planned.turns(planned.applied))
            change = abs(ratio - 1) * raising(tap) * np.sign(tap.position - planned.applied)
            found += self._out_of_band(case, bus, change * state.flow.voltage_pu[bus])
        return _worst(found)


def _worst(found: list[Violation]) -> str:
    worst = max(found, key=lambda violation: violation.severity, default=None)
    if worst is None:
        return ""
    if worst.kind == OVERLOAD:  # its own sentence has the current in the plan
        return f"{worst.subject} is loaded to {worst.value:,.1f}%, above {worst.limit:g}%, {worst.state.case.when}"
    return str(worst)
