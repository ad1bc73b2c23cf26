"""Limits, and the sentences for those that a solved grid breaks."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from expt.errors import counted, listed
from expt.networks.grid import KVA, Grid, Lines
from expt.operation.states import State

SLACK = 1e-7  # relative: two power flows may differ by this much at a limit
LOW, HIGH, OVERLOAD, SUPPLY = "low voltage", "high voltage", "overload", "substation overload"
VOLTAGES, RATINGS = frozenset([LOW, HIGH]), frozenset([OVERLOAD, SUPPLY])
EVERY_KIND = VOLTAGES | RATINGS


def kinds(voltages: bool, ratings: bool) -> frozenset[str]:
    return frozenset([*(VOLTAGES if voltages else ()), *(RATINGS if ratings else ())])


class Limits(NamedTuple):
    band_pu: Float[np.ndarray, "buses 2"]
    loading_percent: float | None = 100.0  # of every branch; None: each its own
    default_percent: float = 100.0  # where it has none

    @classmethod
    def uniform(cls, grid: Grid, low_pu: float, high_pu: float) -> "Limits":
        """One band at every bus that has any, and every branch up to its rating."""
        return cls(np.where(grid.is_internal[:, None], grid.band_pu, [low_pu, high_pu]))

    def loading_of(self, lines: Lines) -> Float[np.ndarray, " lines"]:
        own = np.nan_to_num(lines.max_loading_percent, nan=self.default_percent)
        return own if self.loading_percent is None else np.full(len(own), self.loading_percent)

    def loading_in(self, state: State) -> Float[np.ndarray, " lines"]:
        own = self.loading_of(state.grid.lines)
        return np.full(len(own), 100 * state.case.max_loading) if state.case.max_loading else own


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
        return 20 * abs(self.value - self.limit) if self.kind in VOLTAGES else self.value / self.limit - 1

    @property
    def subject(self) -> str:
        grid = self.state.grid
        if self.kind == SUPPLY:
            return f"substation {grid.bus_name(self.element)}"
        return grid.line_label(self.element) if self.kind == OVERLOAD else grid.bus_label(self.element)

    def __str__(self) -> str:
        if self.kind in VOLTAGES:
            what = f"is at {self.value:.4f} pu, {'below' if self.kind == LOW else 'above'} {self.limit:g} pu"
        else:
            flow = self.state.flow
            size = (
                f"{flow.current_a[self.element]:,.1f} A"
                if self.kind == OVERLOAD
                else f"{abs(flow.supplied_kva[self.element]) / KVA:,.2f} MVA"
            )
            what = f"is loaded to {self.value:,.1f}% ({size}), above {self.limit:g}%"
        others = f" (and in {counted(self.cases - 1, 'other case')})" * (self.cases > 1)
        return f"{self.subject} {what}, {self.state.case.when}{others}"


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
        (OVERLOAD, 1, [each.flow.loading_percent for each in states], list(map(limits.loading_in, states))),
        (SUPPLY, 1, list(map(supply_loading_percent, states)), [[100 * (s.case.max_loading or 1)] for s in states]),
    ]
    found = []
    for kind, sign, figures, bounds in kinds:
        values, limit = np.broadcast_arrays(np.array(figures), np.array(bounds))
        with np.errstate(all="ignore"):
            beyond = np.nan_to_num(sign * (values - limit) / (1 if kind in VOLTAGES else limit), nan=-1)
        for element in np.flatnonzero((beyond > SLACK).any(axis=0)).tolist():
            worst, count = beyond[:, element].argmax(), int((beyond[:, element] > SLACK).sum())
            found.append(Breach(kind, element, states[worst], values[worst, element], limit[worst, element], count))
    return sorted(found, key=lambda breach: -breach.severity)


def out_of_band(state: State, limits: Limits) -> bool:
    voltage, (low, high) = state.flow.voltage_pu, limits.band_pu.T
    return bool(((low - voltage > SLACK) | (voltage - high > SLACK)).any())


def collapses(states: list[State], what: str = "the network") -> list[str]:
    levels = 'Set the load levels with cost.levels, as in "cost.levels=[{factor:1,hours:8760,usd_per_kwh:0.06}]"'
    units = "Check the voltage, and the units of the loads and the impedances"
    return [
        f"{what} has no power-flow solution {each.case.when}: the voltage collapses. "
        + (levels if each.case.level else units)
        for each in states
        if not each.flow.converged
    ]


def unfed(states: list[State]) -> list[str]:
    buses = np.flatnonzero(np.any([(state.flow.forest.source < 0) & state.grid.in_use for state in states], axis=0))
    names = listed(map(states[0].grid.bus_name, buses))
    return [f"nothing feeds {counted(len(buses), 'bus')} with load or generation: {names}"] * bool(len(buses))
