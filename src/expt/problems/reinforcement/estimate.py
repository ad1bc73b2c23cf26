"""What would break without one work, to first order: from the plan's own flows, and with no power flow for each."""

from collections import defaultdict

import numpy as np

from expt.networks.grid import KVA
from expt.networks.topology import leads
from expt.operation.limits import HIGH, LOW, OVERLOAD, SLACK, Breach, Limits
from expt.operation.states import State
from expt.operation.taps import raising
from expt.problems.reinforcement.model import Case, Measures
from expt.problems.reinforcement.plain import sites_of


def _tightest_buses(state: State, margin_pu: np.ndarray) -> list[int]:
    """For each bus, the one of least margin among it and those that it feeds. An on-load tap shields what it feeds."""
    forest = state.flow.forest
    regulated = {tap.line for tap in state.grid.taps if tap.on_load}
    margin, parent, line = np.nan_to_num(margin_pu, nan=np.inf).tolist(), forest.parent.tolist(), forest.line.tolist()
    tightest = list(range(len(margin)))
    for bus in forest.order[::-1].tolist():
        above = parent[bus]
        if above >= 0 and line[bus] not in regulated and margin[tightest[bus]] < margin[tightest[above]]:
            tightest[above] = tightest[bus]
    return tightest


class Estimate:
    def __init__(self, case: Case, plan: Measures, states: list[State], limits: Limits) -> None:
        self.case = case
        self.states = states
        self.limits = limits
        grid, forest = states[0].grid, states[0].flow.forest
        self.site_of = sites_of(case, plan)
        self.lead = leads(grid, grid.lines.closed)
        self.fed_bus = {line: bus for bus, line in enumerate(forest.line.tolist()) if line >= 0}
        self.in_parallel = defaultdict[int, list[int]](list)
        for line, lead in enumerate(self.lead.tolist()):
            self.in_parallel[lead].append(line)
        low, high = limits.band_pu.T
        self.lowest = [_tightest_buses(state, state.flow.voltage_pu - low) for state in states]
        self.highest = [_tightest_buses(state, high - state.flow.voltage_pu) for state in states]
        self.limit_percent = list(map(limits.loading_in, states))

    def _out_of_band(self, k: int, bus: int, change_pu: float) -> list[Breach]:
        """In case `k`, if the voltage at this bus and beyond it changed by so much."""
        kind, side, tightest = (LOW, 0, self.lowest[k][bus]) if change_pu < 0 else (HIGH, 1, self.highest[k][bus])
        voltage = self.states[k].flow.voltage_pu[tightest] + change_pu
        limit = self.limits.band_pu[tightest, side]
        is_out = voltage < limit - SLACK if kind == LOW else voltage > limit + SLACK
        return [Breach(kind, tightest, self.states[k], voltage, limit, 1)] if is_out else []

    def without_work(self, site: int) -> str:
        """The old branch carries its share of the same power."""
        bus = self.fed_bus.get(self.lead[site])
        if bus is None:
            return ""
        lines, old, found = self.in_parallel[self.lead[site]], self.case.grid, []
        others = [line for line in lines if self.site_of[line] != site]
        for k, state in enumerate(self.states):
            impedance = state.grid.lines.impedance_pu
            voltage = state.flow.voltage_pu[bus]
            power = state.flow.sent_kva[lines].sum() / KVA
            with np.errstate(all="ignore"):
                planned = 1 / (1 / impedance[lines]).sum()
                without = 1 / (1 / old.lines.impedance_pu[site] + (1 / impedance[others]).sum())
                current_a = abs(power * without / old.lines.impedance_pu[site]) / voltage * old.base_current_a[site]
            loading, limit = 100 * current_a / old.lines.max_current_a[site], self.limit_percent[k][site]
            if loading > limit:
                found.append(Breach(OVERLOAD, site, state, loading, limit, 1))
            if not (site in self.case.taps and self.case.taps[site].on_load):
                found += self._out_of_band(k, bus, -((without - planned) * power.conjugate()).real / voltage)
        return _worst(found)

    def without_tap(self, site: int) -> str:
        """The tap stays where it is today."""
        bus, tap = self.fed_bus.get(self.lead[site]), self.case.taps[site]
        if bus is None:
            return ""
        found = []
        for k, state in enumerate(self.states):
            planned = state.grid.taps[state.grid.tap_numbers[site]]
            ratio = abs(tap.turns(tap.position) / planned.turns(planned.applied))
            change = abs(ratio - 1) * raising(tap) * np.sign(tap.position - planned.applied)
            found += self._out_of_band(k, bus, change * state.flow.voltage_pu[bus])
        return _worst(found)


def _worst(found: list[Breach]) -> str:
    worst = max(found, key=lambda breach: breach.severity, default=None)
    if worst is None:
        return ""
    if worst.kind == OVERLOAD:  # its own sentence has the current in the plan
        return f"{worst.subject} is loaded to {worst.value:,.1f}%, above {worst.limit:g}%, {worst.state.case.when}"
    return str(worst)
