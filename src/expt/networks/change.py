"""A plan as the difference between two grids, which is all that a writer of networks needs."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex

from expt.networks.grid import Grid, OperatingCase

Powers = Complex[np.ndarray, " buses"]
NO_POWER_PU = 1e-12


class Equipment(NamedTuple):
    """What a new branch is made of."""

    type: str
    number: int  # alike and in parallel
    site: str  # the id of the branch that it replaces, or stands beside


def at_neutral(grid: Grid) -> Grid:
    return grid.with_taps([tap.neutral for tap in grid.taps])


def as_built(grids: list[Grid], case: int) -> Grid:
    """The grid in that case. A line that an earlier stage built is still there when it is open."""
    grid = grids[case]
    for earlier in (each.lines for each in grids[:case] if each.lines.ids == grid.lines.ids):
        kept = earlier.closed & ~grid.lines.closed
        names = ("impedance_pu", "conductor", "max_current_a")
        grid = grid.with_lines(**{n: np.where(kept, getattr(earlier, n), getattr(grid.lines, n)) for n in names})
    return grid


def generator_parts(grid: Grid) -> tuple[np.ndarray, Powers]:
    """The scaling of each bus's generators as given, and what is fed in beside them and the steady power: storage."""
    given, installed = grid.generation_pu - grid.steady_pu, grid.installed_pu
    scaling = np.divide(given.real, installed.real, np.ones(len(given)), where=installed.real != 0)
    alike = (scaling >= 0) & (scaling <= 1) & (np.abs(given - scaling * installed) < NO_POWER_PU)
    return np.where(alike, scaling, 1.0), np.where(alike, 0, given - installed)


def with_signs_apart(grid: Grid) -> Grid:
    """Writers give a bus one load and one generator, so a negative one among others becomes the other kind."""
    if grid.reversed_pu is None:
        return grid
    is_alone = (np.abs(grid.planning_load_pu) < NO_POWER_PU) & (grid.installed_pu == 0)
    moved = np.where(is_alone, 0, grid.reversed_pu)
    return replace(
        grid,
        load_pu=grid.load_pu + moved,
        installed_pu=grid.installed_pu + moved,
        generation_pu=grid.generation_pu + moved,
        reversed_pu=grid.reversed_pu - moved,
    )


@dataclass(frozen=True)
class Change:
    before: Grid
    cases: list[OperatingCase]
    after: list[Grid]  # in each case, with its powers and taps
    rewires: bool
    equipment: dict[str, Equipment]  # by the id of a branch after the plan
    feeds_in: str  # the name of what the plan adds at a bus
    original: Any = field(default=None, repr=False)  # `Reading.original`

    @cached_property
    def added_pu(self) -> Complex[np.ndarray, "cases buses"]:
        """What the plan feeds in."""
        pairs = zip(self.cases, self.after, strict=True)
        added = np.array([g.generation_pu - case.generation_pu + (case.load_pu - g.load_pu) for case, g in pairs])
        return added.round(12)

    def fed_in_pu(self, case: int | None) -> Powers:
        """Without a case, the most at each bus."""
        rows = np.abs(self.added_pu).argmax(axis=0) if case is None else case
        return self.added_pu[rows, np.arange(len(self.before.buses))]

    def grid(self, case: int | None) -> Grid:
        """Without a case: what is built by the end, set for the heaviest case, with the file's powers and voltages."""
        if case is not None:
            return as_built(self.after, case)
        before, heaviest = self.before, int(np.argmax([each.load_pu.real.sum() for each in self.cases]))
        grid = as_built(self.after, len(self.cases) - 1 if self.rewires else heaviest)
        voltage_pu = {each.bus: each.voltage_pu for each in before.supplies}
        supplies = [each._replace(voltage_pu=voltage_pu.get(each.bus, each.voltage_pu)) for each in grid.supplies]
        grid = replace(grid, load_pu=before.load_pu, generation_pu=before.generation_pu, supplies=supplies)
        # A tap that the file's own tool ignores stays ignored, unless the plan rests on it.
        sets_taps = self.rewires and not any(each.as_given for each in self.cases)
        given = {} if sets_taps else {(before.lines.ids[tap.line], tap.position): tap.applied for tap in before.taps}
        return grid.with_taps([given.get((grid.lines.ids[tap.line], tap.position), tap.position) for tap in grid.taps])
