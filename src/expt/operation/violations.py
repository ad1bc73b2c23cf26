"""The one test of limits on solved states, and the sentences for what it finds."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from expt.errors import counted, listed
from expt.networks.grid import KVA, Grid
from expt.operation.criteria import FAULT, HIGH, LOW, OVERLOAD, SLACK, SUPPLY, VOLTAGES, Criteria
from expt.operation.exact import State
from expt.operation.short_circuit import fault_currents_ka
from expt.operation.taps import Regulation, Regulator, banks

VOLTAGE_WEIGHT = 20  # a hundredth of a pu outside the band weighs as much as a fifth above a rating


class Violation(NamedTuple):
    """One limit of one element that is exceeded, in the case where that is worst."""

    kind: str
    element: int  # a line for an overload, else a bus
    state: State
    value: float  # in pu, percent or kA
    limit: float
    cases: int  # in how many it is exceeded

    @property
    def severity(self) -> float:
        return VOLTAGE_WEIGHT * abs(self.value - self.limit) if self.kind in VOLTAGES else self.value / self.limit - 1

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

    def _of_fault_level(self) -> str:
        case = self.state.case
        when = f", {case.when}" if case.period or case.switched else ""
        if np.isinf(self.value):
            what = f"cannot be shown to keep its fault level within {self.limit:g} kA"
            return f"{self.subject} {what}, as its source has no fault_level_mva and is taken as infinite{when}"
        digits = next((count for count in range(1, 7) if round(self.value, count) > self.limit), 7)
        return f"{self.subject} has a fault level of {self.value:,.{digits}f} kA, above its {self.limit:g} kA{when}"

    def __str__(self) -> str:
        if self.kind == FAULT:
            return self._of_fault_level()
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
        noun = "other case" if self.state.case.step is None else "other step"
        others = f" (and in {counted(self.cases - 1, noun)})" if self.cases > 1 else ""
        return f"{self.subject} {what}, {self.state.case.when}{others}"


def capacities_mva(grid: Grid) -> Float[np.ndarray, " buses"]:
    """That of each source that has one; nan at other buses."""
    found = np.full(len(grid.buses), np.nan)
    for supply in grid.supplies:
        if supply.existing and np.isfinite(supply.capacity_mva):
            found[supply.bus] = supply.capacity_mva
    return found


def supply_loading_percent(state: State) -> Float[np.ndarray, " buses"]:
    return 100 * np.abs(state.flow.supplied_kva) / KVA / capacities_mva(state.grid)


class Tested(NamedTuple):
    """The limits of one kind in one state, by element."""

    values: Float[np.ndarray, " elements"]
    limits: Float[np.ndarray, " elements"]
    excess: Float[np.ndarray, " elements"]  # in pu, or as a share of the limit. Below zero within it; -1 with no value

    @property
    def is_violated(self) -> np.ndarray:
        return self.excess > SLACK


def excess_of(kind: str, values: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """As `Tested.excess`, for the figures of one state or of many."""
    if kind == LOW:
        return np.fmax(limits - values, -1)
    if kind == HIGH:
        return np.fmax(values - limits, -1)
    return np.fmax(values / limits - 1, -1)


def tested(state: State, criteria: Criteria) -> dict[str, Tested]:
    """Every limit on the power flow in that state, by kind."""
    bounds = criteria.bounds(state.case, state.grid)
    pairs = {
        LOW: (state.flow.voltage_pu, bounds.band_pu[:, 0]),
        HIGH: (state.flow.voltage_pu, bounds.band_pu[:, 1]),
        OVERLOAD: (state.flow.loading_percent, bounds.loading_percent),
        SUPPLY: (supply_loading_percent(state), bounds.supply_percent),
    }
    return {kind: Tested(values, limits, excess_of(kind, values, limits)) for kind, (values, limits) in pairs.items()}


def _tested_fault_levels(grid: Grid, criteria: Criteria) -> dict[str, Tested]:
    limits_ka = criteria.fault_limits_ka(grid)
    if limits_ka is None or np.isinf(limits_ka).all():
        return {}
    ik_ka = fault_currents_ka(grid, criteria.voltage_factors).round(9)  # so that noise makes no topology the worst
    values = np.where(np.isinf(limits_ka), np.nan, ik_ka)
    return {FAULT: Tested(values, limits_ka, excess_of(FAULT, values, limits_ka))}


def worst_first(found: Iterable[Violation]) -> list[Violation]:
    return sorted(found, key=lambda violation: -violation.severity)


def violations(states: Iterable[State], criteria: Criteria) -> list[Violation]:
    """Each limit on the power flow that is violated, once, and the worst first."""
    return _each_once((state, tested(state, criteria)) for state in states)


def fault_level_violations(topologies: Iterable[tuple[Grid, State]], criteria: Criteria) -> list[Violation]:
    """Likewise the limits on fault levels. These depend on no case, so each grid comes once, with any of its states."""
    return _each_once((state, _tested_fault_levels(grid, criteria)) for grid, state in topologies)


def _each_once(tests: Iterable[tuple[State, dict[str, Tested]]]) -> list[Violation]:
    worst: dict[str, dict[int, tuple[float, Violation]]] = {LOW: {}, HIGH: {}, OVERLOAD: {}, SUPPLY: {}, FAULT: {}}
    for state, by_kind in tests:
        for kind, limits in by_kind.items():
            for element in np.flatnonzero(limits.is_violated).tolist():
                excess = limits.excess[element]
                violation = Violation(kind, element, state, limits.values[element], limits.limits[element], 1)
                if element in worst[kind]:
                    known_excess, known = worst[kind][element]
                    if known_excess >= excess:
                        excess = known_excess
                        violation = known
                    violation = violation._replace(cases=known.cases + 1)
                worst[kind][element] = (excess, violation)
    return worst_first(own[element][1] for own in worst.values() for element in sorted(own))


def dead_band_errors(states: Sequence[State], regulation: Regulation) -> list[str]:
    """A sentence for each on-load tap that a plan sets outside its dead band, where it could still move."""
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


class Failure(NamedTuple):
    """Why a network does not work at all."""

    what: str
    detail: str
    hint: str = ""

    @property
    def finding(self) -> str:
        return f"{self.what}: {self.detail}"

    def __str__(self) -> str:
        return f"{self.finding}. {self.hint}" if self.hint else self.finding


def collapses(states: Iterable[State], subject: str = "the network") -> list[Failure]:
    """One for each state that has no solution."""
    levels = 'Set the load levels with cost.levels, as in "cost.levels=[{factor:1,hours:8760,usd_per_kwh:0.06}]"'
    units = "Check the voltage, and the units of the loads and the impedances"
    found = []
    for state in states:
        if state.flow.converged:
            continue
        what = f"{subject} has no power-flow solution {state.case.when}"
        if state.case.step is not None and state.grid.profiles:
            detail = f"the voltage collapses under the powers of {state.grid.profiles.row_of(state.case.step)}"
            found.append(Failure(what, detail, "Check that row, and the units of the profiles"))
        else:
            found.append(Failure(what, "the voltage collapses", levels if state.case.level else units))
    return found


def unfed(grid: Grid, states: Iterable[State]) -> list[Failure]:
    """One, if any of these states leaves a bus unfed that has load or generation in `grid`."""
    is_unfed = np.any([state.flow.forest.source < 0 for state in states], axis=0)
    buses = np.flatnonzero(is_unfed & grid.in_use)
    if not len(buses):
        return []
    what = f"nothing feeds {counted(len(buses), 'bus')} with load or generation"
    return [Failure(what, listed(map(grid.bus_name, buses)))]


def violation_at(kind: str, element: int, state: State, value: float, limits: Tested) -> list[Violation]:
    """The violation, if there would be one, were that element's figure this `value`."""
    limit = limits.limits[element]
    is_violated = excess_of(kind, np.array(value), limit) > SLACK
    return [Violation(kind, element, state, value, limit, 1)] if is_violated else []
