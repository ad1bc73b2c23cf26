"""A plan as the difference between two grids, which is all that a writer of networks needs."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex

from expt.networks.grid import Grid, OperatingCase
from expt.networks.injections import LOAD, STEADY, Injections

Powers = Complex[np.ndarray, " buses"]
NO_POWER_PU = 1e-12


class Equipment(NamedTuple):
    """What a new branch is made of."""

    type: str
    number: int  # alike and in parallel
    site: str  # the id of the branch that it replaces, or stands beside


def at_neutral(grid: Grid) -> Grid:
    return grid.with_taps([tap.neutral for tap in grid.taps])


def as_built(grids: list[Grid], case: int, equipped: Collection[str] = ()) -> Grid:
    """The grid in that case. A line that an earlier stage built is still there when it is open.

    The branches that are `equipped` have their figures whether they are open or closed.
    """
    grid = grids[case]
    has_figures = np.isin(grid.lines.ids, list(equipped))
    for earlier in (each.lines for each in grids[:case] if each.lines.ids == grid.lines.ids):
        kept = earlier.closed & ~grid.lines.closed & ~has_figures
        names = ("impedance_pu", "conductor", "max_current_a")
        grid = grid.with_lines(
            **{name: np.where(kept, getattr(earlier, name), getattr(grid.lines, name)) for name in names}
        )
    return grid


def generator_parts(grid: Grid) -> tuple[np.ndarray, Powers]:
    """The scaling of each bus's generators as given, and what is fed in beside them and the steady power: storage."""
    given = grid.generation_pu - grid.steady_pu
    installed = grid.installed_pu
    scaling = np.divide(given.real, installed.real, np.ones(len(given)), where=installed.real != 0)
    alike = (scaling >= 0) & (scaling <= 1) & (np.abs(given - scaling * installed) < NO_POWER_PU)
    return np.where(alike, scaling, 1.0), np.where(alike, 0, given - installed)


def _with_signs_separated(grid: Grid) -> Grid:
    """The grid for a writer, which gives a bus one load and one generator: a negative one becomes the other kind."""
    is_alone = (np.abs(grid.planning_load_pu) < NO_POWER_PU) & (grid.installed_pu == 0)
    moved = np.where(is_alone, 0, grid.reversed_pu)
    loads = grid.loads.joined(Injections.at_buses(grid.buses, moved, LOAD))
    return replace(
        grid, loads=loads, generators=grid.generators.joined(Injections.at_buses(grid.buses, moved, "other"))
    )


def by_start_year(grid: Grid) -> dict[int, Grid]:
    """For a writer: the grid with only the loads and generators that start in each year, from 0."""
    found = {}
    for year in np.unique([0, *grid.loads.start_year, *grid.generators.start_year]).tolist():
        loads, generators = (
            each.take(np.flatnonzero(each.start_year == year)) for each in (grid.loads, grid.generators)
        )
        found[year] = _with_signs_separated(replace(grid, loads=loads, generators=generators))
    return found


@dataclass(frozen=True)
class Change:
    """The grid before a plan and after it."""

    before: Grid
    cases: list[OperatingCase]
    after: list[Grid]  # in each case, with its powers and taps
    rewires: bool
    equipment: dict[str, Equipment]  # by the id of a branch after the plan
    feeds_in: str  # the name of what the plan adds at a bus
    original: Any = field(default=None, repr=False)  # `Reading.original`
    # The cases that the planned network is written with, and what the plan feeds in included in them.
    own_cases: list[OperatingCase] = field(default_factory=list)
    # Where the plan rests on the positions of an on-load tap: those by case, by the id of its branch.
    taps_by_case: dict[str, tuple[tuple[str, float], ...]] = field(default_factory=dict)
    first_case: dict[str, int] = field(default_factory=dict)  # in which some of `equipment` is there, if not in all

    def equipment_in(self, case: int | None) -> dict[str, Equipment]:
        """In that case or, without one, at the end."""
        return {own: new for own, new in self.equipment.items() if case is None or self.first_case.get(own, 0) <= case}

    @cached_property
    def added_pu(self) -> Complex[np.ndarray, "cases buses"]:
        """What the plan feeds in."""
        pairs = zip(self.cases, self.after, strict=True)
        added = np.array(
            [grid.generation_pu - case.generation_pu + (case.load_pu - grid.load_pu) for case, grid in pairs]
        )
        return added.round(12)

    def fed_in_pu(self, case: int | None) -> Powers:
        """What the plan feeds in at each bus in a case or, without one, at most."""
        rows = np.abs(self.added_pu).argmax(axis=0) if case is None else case
        return self.added_pu[rows, np.arange(len(self.before.buses))]

    def grid(self, case: int | None) -> Grid:
        """The grid after the plan in a case.

        Without one, it is what is built by the end, set for the heaviest case, with the file's powers and voltages.
        """
        if case is not None:
            return as_built(self.after, case, self.equipment)
        before = self.before
        heaviest = int(np.argmax([each.load_pu.real.sum() for each in self.cases]))
        grid = as_built(self.after, len(self.cases) - 1 if self.rewires else heaviest, self.equipment)
        voltage_pu = {each.bus: each.voltage_pu for each in before.supplies}
        supplies = [each._replace(voltage_pu=voltage_pu.get(each.bus, each.voltage_pu)) for each in grid.supplies]
        taps = [
            tap._replace(positions_by_case=self.taps_by_case.get(grid.lines.ids[tap.line], tap.positions_by_case))
            for tap in grid.taps
        ]
        grid = replace(grid, loads=before.loads, generators=before.generators, profiles=before.profiles)
        grid = replace(grid, supplies=supplies, taps=taps)
        # A tap that the file's own tool ignores stays ignored, unless the plan rests on it.
        sets_taps = self.rewires and not any(each.as_given for each in self.cases)
        given = {} if sets_taps else {(before.lines.ids[tap.line], tap.position): tap.applied for tap in before.taps}
        return grid.with_taps([given.get((grid.lines.ids[tap.line], tap.position), tap.position) for tap in grid.taps])

    @cached_property
    def added_generators(self) -> Injections:
        """What the plan feeds in at each bus at most. A bank is there in every case, and a generator follows it."""
        added = self.fed_in_pu(None)
        bus = np.flatnonzero(added)
        ids = [f"new {self.feeds_in} at {self.before.names[each] or self.before.buses[each]}" for each in bus]
        return Injections(ids, np.where(added[bus].real == 0, STEADY, "other"), bus, added[bus], np.ones(len(bus)))

    @cached_property
    def written(self) -> Grid:
        """The planned network as its tables are written, and so as a later run reads it."""
        grid = self.grid(None)
        return replace(grid, generators=grid.generators.joined(self.added_generators), cases=self.own_cases)
