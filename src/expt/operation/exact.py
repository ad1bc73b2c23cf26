"""A grid in one snapshot, solved by the exact flow, with its on-load taps at work."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from expt.networks.grid import Grid, OperatingCase
from expt.networks.topology import Forest, grow
from expt.operation.snapshots import Profiles
from expt.operation.taps import Regulation, Regulator, banks
from expt.powerflow.plain import Solution, solve

MAX_TAP_MOVES = 100


@dataclass(frozen=True)
class State:
    case: OperatingCase
    grid: Grid  # with the powers, the taps and the topology of that case
    flow: Solution

    @property
    def loss_usd(self) -> float:
        """What the loss costs in a year."""
        return self.flow.loss_kw * self.case.hours * self.case.usd_per_kwh

    def repeats(self, other: "State") -> bool:
        """Whether it has the same powers, source voltages and taps, and no limits of its own."""
        one = self.grid
        two = other.grid
        case = self.case
        if (case.max_loading, case.min_voltage_pu, case.max_voltage_pu) != (None, None, None):
            return False
        powers = np.allclose([one.load_pu, one.generation_pu], [two.load_pu, two.generation_pu], rtol=1e-12, atol=0)
        taps = [tap.applied for tap in one.taps] == [tap.applied for tap in two.taps]
        return powers and taps and one.sources == two.sources


class LineRatios(NamedTuple):
    """Ideal transformers at the sending ends of some lines. The far side sees ratio × voltage."""

    lines: Int[np.ndarray, " lines"]
    is_forward: Bool[np.ndarray, " lines"]  # whether the line's first end sends
    ratios: Float[np.ndarray, "snapshots lines"]

    def applied(self, grid: Grid, row: int) -> Grid:
        tap = np.ones(len(grid.lines.ids))
        tap[self.lines] = np.where(self.is_forward, 1 / self.ratios[row], self.ratios[row])
        # A tap at the second end is put at the first, by referring the pi section through it.
        referral = np.ones(len(tap))
        referral[self.lines] = np.where(self.is_forward, 1, self.ratios[row] ** 2)
        lines = grid.lines
        return grid.with_lines(
            ratio=lines.ratio * tap,
            impedance_pu=lines.impedance_pu / referral,
            shunt_pu=lines.shunt_pu * referral[:, None],
        )


class PlanSettings(NamedTuple):
    """What a plan sets in each snapshot, beside what it builds."""

    fed_in: Profiles | None = None
    tap_positions: Float[np.ndarray, "snapshots taps"] | None = None  # nan in a snapshot that is left to the rule
    line_ratios: LineRatios | None = None

    def sets_taps(self, row: int) -> bool:
        return self.tap_positions is not None and bool(np.isfinite(self.tap_positions[row]).any())


NO_SETTINGS = PlanSettings()


def with_topology(grid: Grid, switched: tuple[tuple[str, bool], ...]) -> Grid:
    if not switched:
        return grid
    closed = grid.lines.closed.copy()
    for own, is_closed in switched:
        closed[grid.lines.ids.index(own)] = is_closed
    return grid.with_lines(closed=closed)


def in_case(grid: Grid, case: OperatingCase) -> Grid:
    """The grid with the powers and the source voltage of that case."""
    supplies = [each._replace(voltage_pu=case.source_pu or each.voltage_pu) for each in grid.supplies]
    return replace(grid.with_powers(case.load_pu, case.generation_pu), supplies=supplies)


def solved(case: OperatingCase, grid: Grid, forest: Forest | None = None) -> State:
    """The state of a grid that has the case's powers and taps already."""
    return State(case, grid, solve(grid, forest))


def stepped(
    regulator: Regulator, now: Int[np.ndarray, "*states"] | int, voltage_pu: np.ndarray | float, regulation: Regulation
) -> Int[np.ndarray, "*states"]:
    """The tap rule: the setting to which it moves from `now`, towards its dead band and by one step at least."""
    low, high = regulation.band_pu(regulator.tap)
    steps = np.nan_to_num((np.clip(voltage_pu, low, high) - voltage_pu) / abs(regulator.tap.step))
    moved = now + np.sign(steps) * np.maximum(np.floor(np.abs(steps)), 1)
    return np.clip(moved, 0, len(regulator.settings) - 1).astype(int)


class Topology:
    """A grid with its switches as they are in some snapshots, and what those share: its tree and its regulators."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.forest = grow(grid, grid.lines.closed, grid.sources)
        self.regulators = self._regulators()

    def _regulators(self) -> list[Regulator]:
        """The on-load taps, from the source outwards."""
        grid = self.grid
        forest = self.forest
        if not any(tap.on_load for tap in grid.taps):
            return []
        place = np.argsort(np.append(forest.order, np.flatnonzero(forest.source < 0)))
        working = [Regulator.of(bank) for bank in banks(grid) if bank.regulator and grid.lines.closed[bank.lines[0]]]
        return sorted(working, key=lambda each: place[each.tap.regulated_bus])

    def state(self, case: OperatingCase, regulation: Regulation | None, settings: PlanSettings, row: int) -> State:
        """The state in the snapshot that is at `row` of the settings. Without `regulation`, the taps are held."""
        grid = in_case(self.grid, case)
        if settings.fed_in is not None:
            grid = grid.with_powers(case.load_pu, case.generation_pu + settings.fed_in.at([row])[0])
        if settings.line_ratios is not None:
            grid = settings.line_ratios.applied(grid, row)
        if settings.tap_positions is not None and settings.sets_taps(row):
            return solved(case, grid.with_taps(settings.tap_positions[row].tolist()), self.forest)
        if regulation and grid.taps:
            return self._regulated(case, grid, regulation)
        return solved(case, grid, self.forest)

    def _regulated(self, case: OperatingCase, grid: Grid, regulation: Regulation) -> State:
        """Step each on-load tap until its bus is in its dead band."""
        now = np.array([each.start(case.name) for each in self.regulators], int)
        for _ in range(MAX_TAP_MOVES):
            state = solved(case, grid.with_taps(self.positions(now)), self.forest)
            wanted = self.moved(now, state.flow.voltage_pu, regulation)
            if (wanted == now).all():
                break
            now = wanted
        return state

    def positions(self, settings: Int[np.ndarray, " regulators"]) -> Float[np.ndarray, " taps"]:
        """Those of all taps, with the on-load ones at these settings."""
        positions = np.array([tap.position for tap in self.grid.taps])
        for each, setting in zip(self.regulators, settings, strict=True):
            positions[[self.grid.tap_numbers[line] for line in each.lines]] = each.settings[setting]
        return positions

    def moved(
        self,
        now: Int[np.ndarray, "regulators *states"],
        voltage_pu: Float[np.ndarray, "buses *states"],
        regulation: Regulation,
    ) -> Int[np.ndarray, "regulators *states"]:
        """The settings after one move. A tap waits while any at a higher voltage moves."""
        found = now.copy()
        moved_kv = np.zeros(now.shape[1:])
        for k, each in enumerate(self.regulators):
            bus = each.tap.regulated_bus
            wanted = stepped(each, now[k], voltage_pu[bus], regulation)
            moves = (wanted != now[k]) & (self.grid.kv[bus] >= moved_kv)
            found[k] = np.where(moves, wanted, now[k])
            moved_kv = np.where(moves, self.grid.kv[bus], moved_kv)
        return found
