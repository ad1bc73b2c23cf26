"""A grid solved in an operating case, with its on-load taps at work."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from expt.networks.grid import Grid, OperatingCase, Tap
from expt.networks.topology import Forest, grow, leads
from expt.powerflow.plain import Solution, solve

MOST_TAP_MOVES = 100


class Regulation(NamedTuple):
    set_point_pu: float  # where the file gives none
    deadband_steps: float

    def band_pu(self, tap: Tap) -> tuple[float, float]:
        """Within which an on-load tap holds its bus."""
        middle = self.set_point_pu if np.isnan(tap.set_point_pu) else tap.set_point_pu
        return middle - self.deadband_steps * abs(tap.step), middle + self.deadband_steps * abs(tap.step)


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


def tap_groups(grid: Grid) -> list[list[int]]:
    """The taps that share a position, as those of transformers in parallel do."""
    lead, groups = leads(grid, grid.lines.closed), dict[int, list[int]]()
    for index, tap in enumerate(grid.taps):
        groups.setdefault(lead[tap.line] if lead[tap.line] >= 0 else tap.line, []).append(index)
    return list(groups.values())


def raising(tap: Tap) -> int:
    """The change of position that raises the voltage on the low side."""
    return 1 if (abs(tap.turns(tap.neutral + 1)) > 1) == bool(tap.end) else -1


def _regulated(grid: Grid, forest: Forest, regulation: Regulation) -> tuple[Grid, Solution]:
    """From the file's positions, step each on-load tap until its bus is in its band, those nearer the source first."""
    positions = np.array([tap.position for tap in grid.taps])
    place = np.argsort(np.append(forest.order, np.flatnonzero(forest.source < 0)))
    working = [
        (grid.taps[next(k for k in group if grid.taps[k].on_load)], group)
        for group in tap_groups(grid)
        if any(grid.taps[k].on_load and grid.lines.closed[grid.taps[k].line] for k in group)
    ]
    for tap, group in working:
        positions[group] = tap.position
    working.sort(key=lambda each: place[each[0].regulated_bus])
    for _ in range(MOST_TAP_MOVES):
        tapped = grid.with_taps(positions)
        flow, moved_kv = solve(tapped, forest=forest), 0.0
        for tap, group in working:
            (low, high), voltage = regulation.band_pu(tap), flow.voltage_pu[tap.regulated_bus]
            steps = np.nan_to_num((np.clip(voltage, low, high) - voltage) / abs(tap.step))
            wanted = positions[group[0]] + raising(tap) * np.sign(steps) * max(int(abs(steps)), 1)
            lowest, highest = max(grid.taps[k].lowest for k in group), min(grid.taps[k].highest for k in group)
            wanted = np.clip(wanted, lowest, highest)
            if wanted != positions[group[0]] and grid.kv[tap.regulated_bus] >= moved_kv:
                positions[group], moved_kv = wanted, grid.kv[tap.regulated_bus]
        if not moved_kv:
            break
    return tapped, flow


def operate(grid: Grid, cases: list[OperatingCase], regulation: Regulation | None = None) -> list[State]:
    """Without `regulation`, and in a case that is as given, the taps stay as they are applied."""
    forest, states = grow(grid, grid.lines.closed, grid.sources), []
    for case in cases:
        loaded = in_case(grid, case)
        if regulation and grid.taps and not case.as_given:
            states.append(State(case, *_regulated(loaded, forest, regulation)))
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
