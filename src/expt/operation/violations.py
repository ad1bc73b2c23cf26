"""The one test of limits on solved states, and the sentences for what it finds."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from expt.errors import counted, listed
from expt.networks.grid import KVA, Grid
from expt.operation.criteria import HIGH, LOW, OVERLOAD, SLACK, SUPPLY, VOLTAGES, Criteria
from expt.operation.exact import State
from expt.operation.taps import Regulation, Regulator, banks


class Violation(NamedTuple):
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
    def limit_key(self) -> tuple[str, str]:
        """Its kind, and the id of its element."""
        grid = self.state.grid
        return self.kind, grid.lines.ids[self.element] if self.kind == OVERLOAD else grid.buses[self.element]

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
        others = f" (and in {counted(self.cases - 1, 'other case')})" if self.cases > 1 else ""
        return f"{self.subject} {what}, {self.state.case.when}{others}"


def supply_loading_percent(state: State) -> Float[np.ndarray, " buses"]:
    """Nan but at a source that has a capacity."""
    capacity_mva = np.full(len(state.grid.buses), np.nan)
    for supply in state.grid.supplies:
        if supply.existing and np.isfinite(supply.capacity_mva):
            capacity_mva[supply.bus] = supply.capacity_mva
    return 100 * np.abs(state.flow.supplied_kva) / KVA / capacity_mva


class Tested(NamedTuple):
    """The limits of one kind in one state, by element."""

    values: Float[np.ndarray, " elements"]
    limits: Float[np.ndarray, " elements"]
    excess: Float[np.ndarray, " elements"]  # in pu, or as a share of the limit. Below zero within it; -1 with no value

    @property
    def is_broken(self) -> np.ndarray:
        return self.excess > SLACK


def _excess(kind: str, values: np.ndarray, limits: np.ndarray) -> np.ndarray:
    if kind == LOW:
        return np.fmax(limits - values, -1)
    if kind == HIGH:
        return np.fmax(values - limits, -1)
    return np.fmax(values / limits - 1, -1)


def tested(state: State, criteria: Criteria) -> dict[str, Tested]:
    """Every limit in that state, by kind."""
    bounds = criteria.bounds(state.case, state.grid)
    pairs = {
        LOW: (state.flow.voltage_pu, bounds.band_pu[:, 0]),
        HIGH: (state.flow.voltage_pu, bounds.band_pu[:, 1]),
        OVERLOAD: (state.flow.loading_percent, bounds.loading_percent),
        SUPPLY: (supply_loading_percent(state), bounds.supply_percent),
    }
    return {kind: Tested(values, limits, _excess(kind, values, limits)) for kind, (values, limits) in pairs.items()}


def violations(states: Iterable[State], criteria: Criteria) -> list[Violation]:
    """Each limit that is broken, once, and the worst first."""
    worst: dict[str, dict[int, tuple[float, Violation]]] = {LOW: {}, HIGH: {}, OVERLOAD: {}, SUPPLY: {}}
    for state in states:
        for kind, limits in tested(state, criteria).items():
            for element in np.flatnonzero(limits.is_broken).tolist():
                excess = limits.excess[element]
                violation = Violation(kind, element, state, limits.values[element], limits.limits[element], 1)
                if element in worst[kind]:
                    known_excess, known = worst[kind][element]
                    if known_excess >= excess:
                        excess, violation = known_excess, known
                    violation = violation._replace(cases=known.cases + 1)
                worst[kind][element] = (excess, violation)
    found = [own[element][1] for own in worst.values() for element in sorted(own)]
    return sorted(found, key=lambda violation: -violation.severity)


def dead_band_errors(states: Sequence[State], regulation: Regulation) -> list[str]:
    """Where a plan has set an on-load tap so that its bus is outside its dead band, and it could still move."""
    grid = states[0].grid
    found = []
    for bank in banks(grid):
        if bank.regulator is None or not grid.lines.closed[bank.regulator.line]:
            continue
        regulator = Regulator.of(bank)
        tap = regulator.tap
        low, high = regulation.band_pu(tap)
        for state in states:
            position = state.grid.taps[grid.tap_numbers[tap.line]].applied
            voltage = state.flow.voltage_pu[tap.regulated_bus]
            would_rise = voltage < low - SLACK and position != regulator.positions[-1]
            would_fall = voltage > high + SLACK and position != regulator.positions[0]
            if would_rise or would_fall:
                found.append(
                    f"the on-load tap of {grid.line_label(tap.line)} leaves its bus at {voltage:.4f} pu "
                    f"{state.case.when}, outside {low:.4f} to {high:.4f} pu"
                )
    return found


def collapses(states: Iterable[State], what: str = "the network") -> list[str]:
    levels = 'Set the load levels with cost.levels, as in "cost.levels=[{factor:1,hours:8760,usd_per_kwh:0.06}]"'
    units = "Check the voltage, and the units of the loads and the impedances"
    return [
        f"{what} has no power-flow solution {each.case.when}: the voltage collapses. "
        + (levels if each.case.level else units)
        for each in states
        if not each.flow.converged
    ]


def unfed(grid: Grid, states: Iterable[State]) -> list[str]:
    """A sentence, if any of these states leaves a bus unfed that has load or generation in `grid`."""
    is_unfed = np.any([state.flow.forest.source < 0 for state in states], axis=0)
    buses = np.flatnonzero(is_unfed & grid.in_use)
    if not len(buses):
        return []
    return [f"nothing feeds {counted(len(buses), 'bus')} with load or generation: {listed(map(grid.bus_name, buses))}"]


def would_break(kind: str, element: int, state: State, value: float, limits: Tested) -> list[Violation]:
    """The violation, if there would be one, were that element's figure this `value`."""
    limit = limits.limits[element]
    is_broken = _excess(kind, np.array(value), limit) > SLACK
    return [Violation(kind, element, state, value, limit, 1)] if is_broken else []
