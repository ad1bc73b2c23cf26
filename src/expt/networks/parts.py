"""A network cut into parts to be planned separately. They meet only at sources that no load can move or overload."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from scipy.sparse.csgraph import reverse_cuthill_mckee

from expt.networks.grid import Grid, OperatingCase
from expt.networks.injections import Injections
from expt.networks.topology import components, graph

_BY_BUS = ("kv", "band_pu", "shunt_pu", "xy_km", "max_fault_ka")


class Part(NamedTuple):
    """A part's buses and lines, by their places in the whole."""

    buses: Int[np.ndarray, " buses"]
    lines: Int[np.ndarray, " lines"]

    def case(self, case: OperatingCase) -> OperatingCase:
        return replace(case, load_pu=case.load_pu[self.buses], generation_pu=case.generation_pu[self.buses])

    def injections(self, whole: Injections) -> Injections:
        own = whole.take(np.flatnonzero(np.isin(whole.bus, self.buses)))
        return replace(own, bus=np.searchsorted(self.buses, own.bus))

    def grid(self, whole: Grid) -> Grid:
        bus = {old: new for new, old in enumerate(self.buses.tolist())}
        line = {old: new for new, old in enumerate(self.lines.tolist())}
        lines = whole.lines.take(self.lines)
        return replace(
            whole,
            **{name: values[self.buses] for name in _BY_BUS if (values := getattr(whole, name)) is not None},
            buses=[whole.buses[old] for old in bus],
            names=[whole.names[old] for old in bus],
            loads=self.injections(whole.loads),
            generators=self.injections(whole.generators),
            lines=replace(lines, ends=np.searchsorted(self.buses, lines.ends)),
            supplies=[each._replace(bus=bus[each.bus]) for each in whole.supplies if each.bus in bus],
            taps=[
                tap._replace(line=line[tap.line], regulated_bus=bus[tap.regulated_bus])
                for tap in whole.taps
                if tap.line in line
            ],
            cases=list(map(self.case, whole.cases)),
            stages=list(map(self.case, whole.stages)),
        )


def _by_neighbours(count: int, ties: Int[np.ndarray, "ties 2"]) -> Int[np.ndarray, " count"]:
    """An order in which those that are tied lie close together."""
    return reverse_cuthill_mckee(graph(ties, count))


def zones(grid: Grid, joins: Bool[np.ndarray, " lines"]) -> Int[np.ndarray, " buses"]:
    """A number for each bus, shared by those that can affect each other along these lines.

    It is -1 at a source that nothing affects, and at a bus that these lines lead to no source.
    """
    ends = grid.lines.ends
    is_stiff = np.zeros(len(grid.buses), bool)  # a source that no load can move or overload
    has_source = np.zeros(len(grid.buses), bool)
    for supply in grid.supplies:
        if supply.existing:
            is_stiff[supply.bus] = np.isinf(supply.capacity_mva) and not supply.units
            has_source[supply.bus] = True
    is_stiff[ends[joins & is_stiff[ends].all(axis=1)]] = False
    pairs = np.vstack([ends[joins], *([ends[tap.line, tap.end], tap.regulated_bus] for tap in grid.taps)])
    at_stiff = is_stiff[pairs].any(axis=1)
    zone = components(len(is_stiff), pairs[~at_stiff])
    has_source[pairs[at_stiff]] = True
    return np.where(is_stiff | (np.bincount(zone, has_source) == 0)[zone], -1, zone)


def parts(grid: Grid, joins: Bool[np.ndarray, " lines"], size: int) -> list[Part]:
    """Neighbouring zones together, of about `size` buses in all. A line between two parts is in neither."""
    ends = grid.lines.ends
    zone = zones(grid, joins)
    sizes = np.bincount(zone[zone >= 0], minlength=1)
    order = _by_neighbours(len(sizes), zone[ends[(zone[ends] >= 0).all(axis=1)]])
    number = np.zeros(len(sizes), int)
    number[order] = (np.cumsum(sizes[order]) - sizes[order]) // size
    return _parts_of(grid, zone, number)


def parts_across(
    grid: Grid, joins: Bool[np.ndarray, " lines"], ties: Int[np.ndarray, " ties"], size: int
) -> list[Part]:
    """Parts that each have one of these ties, or more within `size` buses. Those left out need another turn."""
    zone = zones(grid, joins)
    sizes = np.bincount(zone[zone >= 0], minlength=1)
    number = np.full(len(sizes), -1)
    filled: list[int] = []
    for pair in zone[grid.lines.ends[ties]].tolist():
        free = sorted({own for own in pair if own >= 0 and number[own] < 0})
        taken = {number[own] for own in pair if own >= 0} - {-1}
        if free and not taken:
            filled.append(0)
        part = taken.pop() if taken else len(filled) - 1
        if free and (not filled[part] or filled[part] + sizes[free].sum() <= size):
            number[free] = part
            filled[part] += sizes[free].sum()
    return _parts_of(grid, zone, number)


def _parts_of(grid: Grid, zone: Int[np.ndarray, " buses"], number: Int[np.ndarray, " zones"]) -> list[Part]:
    """The parts in which each zone has this number, or none if that is -1."""
    ends = grid.lines.ends
    is_source = np.isin(np.arange(len(zone)), list(grid.sources))
    of_bus = np.where(zone >= 0, number[zone], -1)
    of_ends = np.where((is_source & (zone < 0))[ends], of_bus[ends[:, ::-1]], of_bus[ends])
    found = []
    for own in np.unique(of_bus[of_bus >= 0]):
        lines = np.flatnonzero((of_ends == own).all(axis=1))
        found.append(Part(np.union1d(np.flatnonzero(of_bus == own), ends[lines]), lines))
    return found
