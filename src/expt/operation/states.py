"""A grid solved in an operating case, with its on-load taps at work."""

from dataclasses import dataclass, replace

import numpy as np

from expt.networks.grid import Grid, OperatingCase
from expt.networks.topology import Forest, grow
from expt.operation.taps import Bank, Regulation, banks, raising, regulating
from expt.powerflow.plain import Solution, solve

MOST_TAP_MOVES = 100


@dataclass(frozen=True)
class State:
    case: OperatingCase
    grid: Grid  # with the case's powers and taps
    flow: Solution

    @property
    def loss_usd(self) -> float:
        """In a year."""
        return self.flow.loss_kw * self.case.hours * self.case.usd_per_kwh


def in_case(grid: Grid, case: OperatingCase) -> Grid:
    supplies = [each._replace(voltage_pu=case.source_pu or each.voltage_pu) for each in grid.supplies]
    return replace(grid, load_pu=case.load_pu, generation_pu=case.generation_pu, supplies=supplies)


class _Regulator:
    """An on-load tap and those in parallel with it, which step through their settings together."""

    def __init__(self, grid: Grid, bank: Bank) -> None:
        assert bank.regulator
        self.tap = bank.regulator
        has_tap = [each.tap is not None for each in bank.windings]
        self.taps = [grid.tap_numbers[tap.line] for tap in bank.taps]
        settings = regulating(bank.windings).positions[:, has_tap]
        own = settings[:, [tap.line for tap in bank.taps].index(self.tap.line)]
        order = np.argsort(raising(self.tap) * own, kind="stable")
        self.settings = settings[order]  # from the lowest voltage
        self.first = int(np.abs(own[order] - self.tap.position).argmin())

    def wanted(self, now: int, voltage_pu: float, regulation: Regulation) -> int:
        low, high = regulation.band_pu(self.tap)
        steps = np.nan_to_num((np.clip(voltage_pu, low, high) - voltage_pu) / abs(self.tap.step))
        return int(np.clip(now + np.sign(steps) * max(int(abs(steps)), 1), 0, len(self.settings) - 1))


def _regulated(
    grid: Grid, forest: Forest, regulators: list[_Regulator], regulation: Regulation
) -> tuple[Grid, Solution]:
    """From the file's positions, step each on-load tap until its bus is in its band, those nearer the source first."""
    positions = np.array([tap.position for tap in grid.taps])
    now = [each.first for each in regulators]
    for _ in range(MOST_TAP_MOVES):
        for each, setting in zip(regulators, now, strict=True):
            positions[each.taps] = each.settings[setting]
        tapped = grid.with_taps(positions)
        flow, moved_kv = solve(tapped, forest=forest), 0.0
        for k, each in enumerate(regulators):
            bus = each.tap.regulated_bus
            wanted = each.wanted(now[k], flow.voltage_pu[bus], regulation)
            if wanted != now[k] and grid.kv[bus] >= moved_kv:
                now[k] = wanted
                moved_kv = grid.kv[bus]
        if not moved_kv:
            break
    return tapped, flow


def _regulators(grid: Grid, forest: Forest) -> list[_Regulator]:
    """From the source outwards."""
    if not any(tap.on_load for tap in grid.taps):
        return []
    place = np.argsort(np.append(forest.order, np.flatnonzero(forest.source < 0)))
    working = [_Regulator(grid, bank) for bank in banks(grid) if bank.regulator and grid.lines.closed[bank.lines[0]]]
    return sorted(working, key=lambda each: place[each.tap.regulated_bus])


def operate(grid: Grid, cases: list[OperatingCase], regulation: Regulation | None = None) -> list[State]:
    """Without `regulation`, and in a case that is as given, the taps stay as they are applied."""
    forest, states = grow(grid, grid.lines.closed, grid.sources), []
    regulators = _regulators(grid, forest) if regulation else []
    for case in cases:
        loaded = in_case(grid, case)
        if regulation and grid.taps and not case.as_given:
            states.append(State(case, *_regulated(loaded, forest, regulators, regulation)))
        else:
            states.append(State(case, loaded, solve(loaded, forest=forest)))
    return states


def solved(cases: list[OperatingCase], grids: list[Grid]) -> list[State]:
    """Each grid as it is, in its case."""
    states: list[State] = []
    for case, grid in zip(cases, grids, strict=True):
        last = states[-1].grid if states else None
        alike = (
            last and last.sources.keys() == grid.sources.keys() and np.array_equal(last.lines.closed, grid.lines.closed)
        )
        states.append(State(case, grid, solve(grid, states[-1].flow.forest if alike else None)))
    return states
