"""Limits, and the sentences for those that a solved grid breaks."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from expt.errors import counted, listed
from expt.networks.grid import KVA, OperatingCase
from expt.operation.states import State

SLACK = 1e-7  # relative: two power flows may differ by this much at a limit
LOW, HIGH, OVERLOAD, SUPPLY = "low voltage", "high voltage", "overload", "substation overload"


class Limits(NamedTuple):
    band_pu: Float[np.ndarray, "buses 2"]
    loading_percent: Float[np.ndarray, " lines"]

    def loading_in(self, case: OperatingCase) -> Float[np.ndarray, " lines"]:
        return np.full_like(self.loading_percent, 100 * case.max_loading) if case.max_loading else self.loading_percent


class Breach(NamedTuple):
    """One limit of one element, in the case that breaks it most."""

    kind: str
    element: int  # a line for an overload, else a bus
    state: State
    value: float  # in pu or percent
    limit: float
    cases: int  # how many break it

    @property
    def severity(self) -> float:
        """A hundredth of a pu outside the band weighs as much as a fifth above a rating."""
        return 20 * abs(self.value - self.limit) if self.kind in (LOW, HIGH) else self.value / self.limit - 1

    @property
    def subject(self) -> str:
        grid = self.state.grid
        if self.kind == SUPPLY:
            return "substation" + grid.bus_label(self.element).removeprefix("bus")
        return grid.line_label(self.element) if self.kind == OVERLOAD else grid.bus_label(self.element)

    def __str__(self) -> str:
        if self.kind in (LOW, HIGH):
            what = f"is at {self.value:.4f} pu, {'below' if self.kind == LOW else 'above'} {self.limit:g} pu"
        else:
            what = f"is loaded to {self.value:,.1f}%, above {self.limit:g}%"
        others = f" (and in {counted(self.cases - 1, 'other case')})" * (self.cases > 1)
        return f"{self.subject} {what}, in {self.state.case.name}{others}"


def supply_loading_percent(state: State) -> Float[np.ndarray, " buses"]:
    """Nan but at a source that has a capacity."""
    capacity_mva = np.full(len(state.grid.buses), np.nan)
    for supply in state.grid.supplies:
        if supply.existing and np.isfinite(supply.capacity_mva):
            capacity_mva[supply.bus] = supply.capacity_mva
    return 100 * np.abs(state.flow.supplied_kva) / KVA / capacity_mva


def breaches(states: list[State], limits: Limits) -> list[Breach]:
    """Worst first."""
    voltage = np.array([state.flow.voltage_pu for state in states])
    kinds = [
        (LOW, -1, voltage, limits.band_pu[:, 0]),
        (HIGH, 1, voltage, limits.band_pu[:, 1]),
        (OVERLOAD, 1, [each.flow.loading_percent for each in states], [limits.loading_in(s.case) for s in states]),
        (SUPPLY, 1, list(map(supply_loading_percent, states)), [[100 * (s.case.max_loading or 1)] for s in states]),
    ]
    found = []
    for kind, sign, figures, bounds in kinds:
        values, limit = np.broadcast_arrays(np.array(figures), np.array(bounds))
        with np.errstate(all="ignore"):
            beyond = np.nan_to_num(sign * (values - limit) / (1 if kind in (LOW, HIGH) else limit), nan=-1)
        for element in np.flatnonzero((beyond > SLACK).any(axis=0)).tolist():
            worst, count = beyond[:, element].argmax(), int((beyond[:, element] > SLACK).sum())
            found.append(Breach(kind, element, states[worst], values[worst, element], limit[worst, element], count))
    return sorted(found, key=lambda breach: -breach.severity)


def failures(states: list[State]) -> list[str]:
    """What is worse than a broken limit: a case with no solution, and loads that nothing feeds."""
    found = [
        f"there is no power-flow solution in {state.case.name}: the voltage collapses. Check the units of the loads "
        "and the impedances, and the voltage"
        for state in states
        if not state.flow.converged
    ]
    unfed = np.any([(state.flow.forest.source < 0) & state.grid.in_use for state in states], axis=0)
    if unfed.any():
        names = listed(states[0].grid.bus_label(bus).removeprefix("bus ") for bus in np.flatnonzero(unfed))
        found.append(f"nothing feeds {counted(int(unfed.sum()), 'bus')} with load or generation: {names}")
    return found
