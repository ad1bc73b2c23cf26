"""The rules of taps: the band in which one holds its bus, and the ratio that transformers in parallel share."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from expt.errors import listed
from expt.networks.grid import Grid, Tap
from expt.networks.topology import busbars, leads

SAME_RATIO = 1e-3  # a mismatch that drives about 1% of their rating round two transformers


class Regulation(NamedTuple):
    """How an on-load tap is set, where the file says no more."""

    set_point_pu: float
    deadband_steps: float

    def band_pu(self, tap: Tap) -> tuple[float, float]:
        """The band within which a tap holds its bus. In one of less than a step, it would never come to rest."""
        middle = self.set_point_pu if np.isnan(tap.set_point_pu) else tap.set_point_pu
        reach = tap.deadband_pu if tap.deadband_pu >= abs(tap.step) / 2 else self.deadband_steps * abs(tap.step)
        return middle - reach, middle + reach

    def band_text(self, tap: Tap) -> str:
        low, high = self.band_pu(tap)
        return f"{low:.4g}–{high:.4g}"

    def is_wide(self, tap: Tap) -> bool:
        """Whether the file's own band is wider than the tap needs."""
        return bool(tap.on_load and tap.deadband_pu > self.deadband_steps * abs(tap.step) + 1e-9)

    def narrowed(self, tap: Tap) -> Tap:
        return tap._replace(deadband_pu=self.deadband_steps * abs(tap.step)) if self.is_wide(tap) else tap


def raising(tap: Tap) -> int:
    """The change of position that raises the voltage on the low side."""
    return 1 if (abs(tap.turns(tap.neutral + 1)) > 1) == bool(tap.end) else -1


class Winding(NamedTuple):
    """One of several branches in parallel, as far as its ratio goes."""

    neutral_ratio: float  # from its first end to its second
    tap: Tap | None
    is_reversed: bool = False  # its first end is where the others have their second

    @property
    def positions(self) -> Float[np.ndarray, " positions"]:
        """A branch with no tap has one, which is nan."""
        return np.array([np.nan]) if self.tap is None else np.arange(self.tap.lowest, self.tap.highest + 0.5)

    def log_ratio(self, positions: Float[np.ndarray, "*shape"] | float) -> Float[np.ndarray, "*shape"]:
        """The difference of two of these is the share by which their ratios differ."""
        found = np.full(np.shape(positions), np.log(self.neutral_ratio))
        if self.tap is not None:
            found += np.log(np.abs(self.tap.turns(positions))) * (-1 if self.tap.end else 1)
        return -found if self.is_reversed else found

    @property
    def step(self) -> float:
        """The largest change of its ratio from one position to the next."""
        return float(np.abs(np.diff(self.log_ratio(self.positions))).max(initial=0))


class Settings(NamedTuple):
    """Ways to set the taps of branches in parallel, each as near to one ratio as their steps allow."""

    positions: Float[np.ndarray, "settings branches"]
    mismatch: Float[np.ndarray, " settings"]  # between the highest ratio and the lowest

    def within(self, mismatch: float) -> "Settings":
        kept = self.mismatch <= mismatch + 1e-9
        return Settings(self.positions[kept], self.mismatch[kept])


def matched(windings: Sequence[Winding]) -> Settings:
    """A setting for each position of the coarsest tap, by rising position. A ratio that cannot change is coarsest."""
    offered = [each.positions for each in windings]
    ratios = [each.log_ratio(own) for each, own in zip(windings, offered, strict=True)]
    coarseness = [np.inf if len(each.positions) == 1 else round(each.step, 9) for each in windings]
    lead = int(np.argmax(coarseness))
    nearest = [np.abs(own - ratios[lead][:, None]).argmin(axis=1) for own in ratios]
    positions = np.column_stack([own[k] for own, k in zip(offered, nearest, strict=True)])
    return Settings(positions, np.ptp([own[k] for own, k in zip(ratios, nearest, strict=True)], axis=0))


def regulating(windings: Sequence[Winding]) -> Settings:
    """The settings through which on-load taps in parallel step together: as far as all of them can follow."""
    every = matched(windings)
    finest = min(each.step for each in windings)
    return every.within(max(finest / 2 + SAME_RATIO, every.mismatch.min()))


def least_mismatch(windings: Sequence[Winding], on_load: bool) -> float:
    """What cannot be avoided between these branches: at their best setting, or over the range of on-load taps."""
    found = regulating(windings).mismatch.max() if on_load else matched(windings).mismatch.min()
    return max(float(found), SAME_RATIO)


def windings_of(grid: Grid, lines: Sequence[int], busbar: np.ndarray) -> list[Winding]:
    """The windings of these branches in parallel. `busbar` numbers the buses that couplers join."""
    taps = {line: grid.taps[grid.tap_numbers[line]] for line in lines if line in grid.tap_numbers}
    found = []
    for line in lines:
        applied = Winding(1.0, taps.get(line)).log_ratio(taps[line].applied if line in taps else np.nan)
        is_reversed = busbar[grid.lines.ends[line, 0]] != busbar[grid.lines.ends[lines[0], 0]]
        found.append(Winding(float(grid.lines.ratio[line] / np.exp(applied)), taps.get(line), bool(is_reversed)))
    return found


class Bank(NamedTuple):
    """A transformer with a tap, and the branches in parallel with it."""

    lines: list[int]
    windings: list[Winding]

    @property
    def taps(self) -> list[Tap]:
        return [each.tap for each in self.windings if each.tap]

    @property
    def regulator(self) -> Tap | None:
        """The on-load tap that the others follow. Together they step as coarsely as the coarsest."""
        first = next((tap for tap in self.taps if tap.on_load), None)
        if first is None:
            return None
        coarsest = max(abs(tap.step) for tap in self.taps)
        return first._replace(step=first.step / abs(first.step) * coarsest) if coarsest > abs(first.step) else first

    def mismatch(self, field: str = "applied") -> float:
        """The mismatch between their ratios, with each tap where that field of it says."""
        return float(np.ptp([each.log_ratio(getattr(each.tap, field, np.nan)) for each in self.windings]))


class Regulator(NamedTuple):
    """An on-load tap and those in parallel with it, which step through their settings together."""

    tap: Tap  # the one that the others follow
    lines: list[int]  # the branches that have a tap
    settings: Float[np.ndarray, "settings lines"]  # their positions, from the lowest voltage to the highest

    @classmethod
    def of(cls, bank: Bank) -> Self:
        tap = bank.regulator
        assert tap
        lines = [each.line for each in bank.taps]
        settings = regulating(bank.windings).positions[:, [each.tap is not None for each in bank.windings]]
        return cls(tap, lines, settings[np.argsort(raising(tap) * settings[:, lines.index(tap.line)], kind="stable")])

    @property
    def positions(self) -> Float[np.ndarray, " settings"]:
        """Those of the tap that the others follow."""
        return self.settings[:, self.lines.index(self.tap.line)]

    def start(self, case: str) -> int:
        """The setting from which it starts in that case."""
        return int(np.abs(self.positions - self.tap.position_in(case)).argmin())


def banks(grid: Grid) -> list[Bank]:
    """Each transformer with a tap, grouped with the branches in parallel with it."""
    lead = leads(grid, grid.lines.closed)
    busbar = busbars(grid, grid.lines.closed)[0]
    members: dict[int, list[int]] = {lead[tap.line]: [] for tap in grid.taps if lead[tap.line] >= 0}
    for line in np.flatnonzero(np.isin(lead, list(members))).tolist():
        members[lead[line]].append(line)
    alone = [[tap.line] for tap in grid.taps if lead[tap.line] < 0]
    return [Bank(lines, windings_of(grid, lines, busbar)) for lines in [*members.values(), *alone]]


def tap_warnings(grid: Grid) -> list[str]:
    """What keeps the file's taps from working as they should."""
    found = []
    for bank in banks(grid):
        mismatch = least_mismatch(bank.windings, True) if bank.regulator else bank.mismatch("position")
        if mismatch > SAME_RATIO:
            names = listed(map(grid.line_label, bank.lines))
            found.append(
                f"{names} are in parallel, and their ratios differ by {'up to ' if bank.regulator else ''}"
                f"{mismatch:.1%}, so reactive power circulates; check their rated voltages and taps"
            )
    if locked := [grid.line_label(tap.line) for tap in grid.taps if tap.on_load and tap.lowest == tap.highest]:
        found.append(
            f"the on-load tap of {listed(locked, 6)} has no range, and so never moves; give tap_min and tap_max"
        )
    return found
