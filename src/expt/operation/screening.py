"""Many snapshots of one grid by the batched flow, a block at a time, to find the few that are critical."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool, Float, Int

from expt.clock import show_steps
from expt.networks.grid import TRANSFORMER, Grid
from expt.operation.batched import BatchedFlow, Flows, limits_by_kind, stations_of
from expt.operation.criteria import HIGH, LOW, OVERLOAD, SLACK, SUPPLY, Bounds
from expt.operation.exact import State
from expt.operation.snapshots import Drawn
from expt.operation.violations import Tested, excess_of

Value = TypeVar("Value")
KINDS = (LOW, HIGH, OVERLOAD, SUPPLY)
# Of each snapshot: the loss, and the extremes over the file's own buses, the lines, and the transformers.
FIGURES = ("loss_kw", "min_voltage_pu", "max_voltage_pu", "max_line_percent", "max_transformer_percent")
MAX_THREADS = 4
BLOCKS_AHEAD = 16


class Extremes(NamedTuple):
    """For one kind of limit, each element in the snapshot that is worst for it."""

    value: Float[np.ndarray, " elements"]  # nan where there is none
    row: Int[np.ndarray, " elements"]
    times_violated: Int[np.ndarray, " elements"]

    def joined(self, later: "Extremes", kind: str) -> "Extremes":
        is_worse = later.value < self.value if kind == LOW else later.value > self.value
        is_worse |= np.isnan(self.value)
        return Extremes(
            np.where(is_worse, later.value, self.value),
            np.where(is_worse, later.row, self.row),
            self.times_violated + later.times_violated,
        )


class _Block(NamedTuple):
    places: Int[np.ndarray, " solved"]  # among the rows that are screened
    figures: Float[np.ndarray, "figures solved"]
    is_violated: Bool[np.ndarray, "kinds solved"]
    extremes: dict[str, Extremes]


def in_blocks(work: Callable[[np.ndarray], Value], count: int, size: int) -> Iterator[Value]:
    """The work on the numbers below `count`, in order and so many at a time. The first block compiles for the rest."""
    blocks = (np.arange(start, min(start + size, count)) for start in range(0, count, size))
    yield work(next(blocks))
    with ThreadPoolExecutor(min(os.cpu_count() or 1, MAX_THREADS)) as pool:
        begun = [pool.submit(work, block) for block in islice(blocks, BLOCKS_AHEAD)]
        while begun:
            begun += [pool.submit(work, block) for block in islice(blocks, 1)]
            yield begun.pop(0).result()


def _extreme(reduce: np.ufunc, values: np.ndarray, among: Int[np.ndarray, " some"]) -> Float[np.ndarray, " batch"]:
    return reduce.reduce(values[among], axis=0) if len(among) else np.full(values.shape[1], np.nan)


class Screened:
    """What a grid does in some snapshots that differ only in their powers. Those with no solution are left out."""

    def __init__(self, grid: Grid, like: State, bounds: Bounds, rows: Int[np.ndarray, " rows"]) -> None:
        self.rows = rows
        self.limits = limits_by_kind(bounds, grid)
        self.stations = stations_of(grid)
        self.figures = np.full((len(FIGURES), len(rows)), np.nan)
        self.is_violated = np.zeros((len(KINDS), len(rows)), bool)  # whether any limit of each kind is
        self.extremes = {
            kind: Extremes(np.full(len(own), np.nan), np.zeros(len(own), int), np.zeros(len(own), int))
            for kind, own in self.limits.items()
        }
        self._times_exactly = {kind: np.zeros(len(own), int) for kind, own in self.limits.items()}
        is_unit = grid.lines.kind == TRANSFORMER
        self._buses = np.flatnonzero((like.flow.forest.source >= 0) & ~grid.is_internal)
        self._lines = np.flatnonzero(grid.lines.is_rated & ~is_unit)
        self._units = np.flatnonzero(grid.lines.is_rated & is_unit)

    def _block(self, places: Int[np.ndarray, " batch"], flows: Flows) -> _Block | None:
        is_solved = ~np.isnan(flows.loss_kw)
        if not is_solved.any():
            return None
        if not is_solved.all():
            places = places[is_solved]
            flows = flows.take(is_solved)
        is_violated = np.zeros((len(KINDS), len(places)), bool)
        extremes = {}
        for number, (kind, values) in enumerate(flows.by_kind().items()):
            limits = self.limits[kind]
            worst = values.argmin(axis=1) if kind == LOW else values.argmax(axis=1)
            value = values[np.arange(len(values)), worst]
            times = np.zeros(len(values), int)
            violated = np.flatnonzero(excess_of(kind, value, limits) > SLACK)
            if len(violated):
                is_beyond = excess_of(kind, values[violated], limits[violated, None]) > SLACK
                times[violated] = is_beyond.sum(axis=1)
                is_violated[number] = is_beyond.any(axis=0)
            extremes[kind] = Extremes(value, self.rows[places[worst]], times)
        supply_percent = _extreme(np.maximum, flows.supply_percent, np.arange(len(self.stations)))
        figures = [
            flows.loss_kw,
            _extreme(np.minimum, flows.voltage_pu, self._buses),
            _extreme(np.maximum, flows.voltage_pu, self._buses),
            _extreme(np.maximum, flows.loading_percent, self._lines),
            np.fmax(_extreme(np.maximum, flows.loading_percent, self._units), supply_percent),
        ]
        return _Block(places, np.array(figures), is_violated, extremes)

    def _take(self, block: _Block | None) -> None:
        if block:
            self.figures[:, block.places] = block.figures
            self.is_violated[:, block.places] = block.is_violated
            self.extremes = {kind: own.joined(block.extremes[kind], kind) for kind, own in self.extremes.items()}

    def sweep(self, flow: BatchedFlow, drawn: Drawn) -> None:
        def solved(places: np.ndarray) -> _Block | None:
            return self._block(places, flow.of_tile(drawn.at(self.rows[places])))

        for done, block in enumerate(in_blocks(solved, len(self.rows), flow.tile), 1):
            self._take(block)
            show_steps(min(done * flow.tile / len(self.rows), 1))

    def add(self, row: int, state: State) -> None:
        """Add a snapshot for which only the exact flow finds a solution."""
        self._take(self._block(np.searchsorted(self.rows, [row]), Flows.of(state)))

    def figure(self, name: str) -> Float[np.ndarray, " rows"]:
        return self.figures[FIGURES.index(name)]

    @property
    def measures(self) -> Float[np.ndarray, "rows 4"]:
        """As `assessment.MEASURES`."""
        return np.column_stack([*self.figures[:3], np.fmax(*self.figures[3:])])

    @property
    def collapsed(self) -> Int[np.ndarray, " some"]:
        """The rows for which no solution is known."""
        return self.rows[np.isnan(self.figure("loss_kw"))]

    def excess(self, kind: str) -> Float[np.ndarray, " elements"]:
        """As `Tested.excess`, of each element at its worst."""
        return excess_of(kind, self.extremes[kind].value, self.limits[kind])

    def excess_in(self, flows: Flows) -> Float[np.ndarray, "limits batch"]:
        """That of each limit in other flows of the same grid."""
        return flows.excess(self.limits)

    @property
    def telling(self) -> list[int]:
        """The row of the least margin to each kind of limit, and that of each extreme."""
        if len(self.collapsed) == len(self.rows):
            return []
        found = []
        for kind, own in self.extremes.items():
            if not np.isnan(own.value).all():
                excess = np.where(np.isnan(own.value), -np.inf, self.excess(kind))
                found.append(own.row[excess.argmax()])
        for name in FIGURES[1:]:
            values = -self.figure(name) if name == "min_voltage_pu" else self.figure(name)
            if not np.isnan(values).all():
                found.append(self.rows[np.nanargmax(values)])
        return list(dict.fromkeys(map(int, found)))

    @property
    def critical(self) -> list[int]:
        """Those, and the row in which each limit that is violated is violated most."""
        worst = [row for kind, own in self.extremes.items() for row in own.row[self.excess(kind) > -SLACK].tolist()]
        return sorted({*self.telling, *worst})

    def count_out(self, tests: Iterable[dict[str, Tested]]) -> None:
        """Note the exact tests of some of the rows, so that those are not counted twice."""
        for by_kind in tests:
            for kind, limits in by_kind.items():
                self._times_exactly[kind] += limits.is_violated[self.stations] if kind == SUPPLY else limits.is_violated

    def times_violated(self, kind: str, element: int) -> int:
        """In how many of the other rows that limit is violated."""
        counts = self.extremes[kind].times_violated - self._times_exactly[kind]
        own = self.stations == element if kind == SUPPLY else slice(element, element + 1)
        return max(int(counts[own].sum()), 0)
