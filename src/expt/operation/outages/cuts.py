"""The outages of a grid: what each takes out, what goes dark, and the open points that could feed that again."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from expt.networks.grid import LINE, TRANSFORMER, Grid
from expt.networks.topology import SHORTED, Forest, Subtrees, components, leads, subtrees
from expt.operation.outages.keys import OutageLimits
from expt.powerflow.contingency import Variant

OpenPoint = tuple[int, ...]  # the open branches between two buses, which are closed together
NO_BUSES = np.zeros(0, int)


class Outage(NamedTuple):
    id: str  # of its first branch, or of a unit above a source
    out: tuple[int, ...]  # the branches that fail
    dark: Int[np.ndarray, " dark"]  # the buses that lose their supply
    ties: tuple[OpenPoint, ...]  # each of which alone feeds them all again
    source: int | None = None  # the bus, if it is a unit above a source that fails
    lost_mva: float = 0.0  # and that unit's rating
    lost_source: int | None = None  # the same bus, if it has no other unit
    closings: int = 1  # more if the dark buses fall into parts. Each of `ties` then has an open point for each

    @property
    def has_a_route(self) -> bool:
        return bool(self.ties) or not len(self.dark)

    def variants(self) -> list[Variant]:
        """The ways to restore it by closing alone."""
        if not len(self.dark):
            return [Variant(self.out, lost_source=self.lost_source)]
        return [Variant(self.out, tie, lost_source=self.lost_source) for tie in self.ties]

    def label(self, grid: Grid) -> str:
        return grid.line_label(self.out[0]) if self.out else f"transformer {self.id}"


def open_points(grid: Grid, forest: Forest) -> list[OpenPoint]:
    """Those between buses that are fed. Transformers are closed one by one."""
    lines = grid.lines
    is_open = ~lines.closed & lines.switchable & np.isfinite(lines.impedance_pu)
    found: dict[object, list[int]] = defaultdict(list)
    for line in np.flatnonzero(is_open & (forest.source[lines.ends] >= 0).all(axis=1)).tolist():
        place = frozenset(lines.ends[line].tolist()) if lines.kind[line] == LINE else line
        found[place].append(line)
    return list(map(tuple, found.values()))


def is_studied(grid: Grid, keys: OutageLimits) -> Bool[np.ndarray, " lines"]:
    """The lines and the transformers whose voltage, or whose lower one, is among those that are studied."""
    lines = grid.lines
    low, high = keys.outage_kv
    kv = grid.kv[lines.ends].min(axis=1)
    return np.isin(lines.kind, [LINE, TRANSFORMER]) & (kv > low) & (kv <= high) & ~grid.is_source_impedance


class _Cutter:
    def __init__(self, grid: Grid, forest: Forest, keys: OutageLimits, only: Collection[str] | None) -> None:
        self.grid = grid
        self.forest = forest
        self.keys = keys
        self.only = only
        self.is_live = grid.lines.closed & (forest.source[grid.lines.ends[:, 0]] >= 0)
        self.ties = open_points(grid, forest)
        self.tie_ends = grid.lines.ends[[tie[0] for tie in self.ties]]

    def _is_asked_for(self, own: str) -> bool:
        return self.only is None or own in self.only

    def routes(self) -> Iterator[Outage]:
        """Lines in parallel fail together."""
        grid = self.grid
        lines = grid.lines
        lead = leads(grid, lines.closed).tolist()
        is_line = lines.kind == LINE
        members: dict[int, list[int]] = defaultdict(list)
        for line in np.flatnonzero(self.is_live & is_line & is_studied(grid, self.keys)).tolist():
            members[line if lead[line] == SHORTED else lead[line]].append(line)
        bus_below = {line: bus for bus, line in enumerate(self.forest.line.tolist())}
        has_a_bypass = {lead[line] for line in np.flatnonzero(self.is_live & ~is_line).tolist()}
        below = subtrees(self.forest)
        loop_ends = lines.ends[self.forest.spare]
        for first, out in members.items():
            if not self._is_asked_for(lines.ids[out[0]]):
                continue
            bus = bus_below.get(first)
            if bus is None or first in has_a_bypass or (len(loop_ends) and below.are_cut(bus, loop_ends).any()):
                yield self._by_search(lines.ids[out[0]], tuple(out))
            else:
                yield self._below(below, bus, tuple(out))

    def _below(self, below: Subtrees, bus: int, out: tuple[int, ...]) -> Outage:
        """An outage that cuts off all that a bus feeds."""
        if self.grid.lines.impedance_pu[out[0]] == 0:  # which others may bypass, that the forest leaves out
            return self._by_search(self.grid.lines.ids[out[0]], out)
        ties = tuple(self.ties[tie] for tie in np.flatnonzero(below.are_cut(bus, self.tie_ends)).tolist())
        return Outage(self.grid.lines.ids[out[0]], out, below.of(bus), ties)

    def _by_search(self, own: str, out: tuple[int, ...], lost_source: int | None = None) -> Outage:
        """Any outage, from the parts into which the rest of the grid falls."""
        grid = self.grid
        is_left = self.is_live.copy()
        is_left[list(out)] = False
        part = components(len(grid.buses), grid.lines.ends[is_left])
        sources = [bus for bus in grid.sources if bus != lost_source]
        is_dark = (self.forest.source >= 0) & ~np.isin(part, part[sources])
        crosses = is_dark[self.tie_ends].sum(axis=1) == 1
        by_part = [
            [self.ties[tie] for tie in np.flatnonzero(crosses & (part[self.tie_ends] == dark).any(axis=1)).tolist()]
            for dark in np.unique(part[is_dark])
        ]
        ties: tuple[OpenPoint, ...] = ()
        if 0 < len(by_part) <= self.keys.outage_switchings:
            ties = tuple(sum(together, ()) for together in product(*by_part))
        return Outage(own, out, np.flatnonzero(is_dark), ties, lost_source=lost_source, closings=max(len(by_part), 1))

    def _windings(self, line: int) -> tuple[int, ...]:
        """Those that go out with this one, of a transformer of three.

        The star point stays joined to one side, with any winding that feeds nothing: those then carry no power.
        """
        grid = self.grid
        ends = grid.lines.ends
        star = ends[line, 1]
        others = np.flatnonzero(self.is_live & (ends[:, 0] == star)).tolist()
        has_more = np.bincount(ends[self.is_live].ravel(), minlength=len(grid.buses)) > 1
        used = [other for other in others if has_more[ends[other, 1]] or grid.in_use[ends[other, 1]]]
        return (line, *used[1:])

    def transformers(self) -> Iterator[Outage]:
        grid = self.grid
        lines = grid.lines
        is_transformer = self.is_live & (lines.kind == TRANSFORMER) & ~grid.is_source_impedance
        studied = is_studied(grid, self.keys)
        at_star = grid.is_internal[lines.ends]
        stars = set(lines.ends[is_transformer & studied & at_star[:, 0], 0].tolist())
        for line in np.flatnonzero(is_transformer).tolist():
            if not self._is_asked_for(lines.ids[line]):
                continue
            if lines.ends[line, 1] in stars:
                yield self._by_search(lines.ids[line], self._windings(line))
            elif studied[line] and not at_star[line].any():
                yield self._by_search(lines.ids[line], (line,))

    def source_units(self) -> Iterator[Outage]:
        """The transformers above a source, of which only the ratings are known."""
        low, high = self.keys.outage_kv
        for supply in self.grid.supplies:
            if supply.existing and low < self.grid.kv[supply.bus] <= high:
                for own, mva in supply.units_in_service:
                    if not self._is_asked_for(own):
                        continue
                    is_the_last = len(supply.units_in_service) == 1
                    outage = self._by_search(own, (), supply.bus) if is_the_last else Outage(own, (), NO_BUSES, ())
                    yield outage._replace(source=supply.bus, lost_mva=mva)


def outages_of(grid: Grid, forest: Forest, keys: OutageLimits, only: Collection[str] | None = None) -> list[Outage]:
    """All of them, or `only` those of some ids. `forest` is that of the grid's closed branches."""
    cutter = _Cutter(grid, forest, keys, only)
    return [*cutter.routes(), *cutter.transformers(), *cutter.source_units()]
