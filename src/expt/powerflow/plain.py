"""The exact power flow of one network, loops included, in complex currents and voltages.

The unknowns are the voltage at each bus and the current in each branch, so a branch may have no impedance. The linear
network is factorised once, and the currents that the loads draw are iterated. It shares no code or equations with the
radial sweeps, so that it checks them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float
from scipy.sparse import csc_array
from scipy.sparse.linalg import SuperLU, splu

from expt.networks.grid import KVA, Grid
from expt.networks.topology import Forest, grow

TOLERANCE = 1e-12
MAX_ITERATIONS = 2000
BATCH_TOLERANCE = 1e-10
MAX_BATCH_ITERATIONS = 100
STATES_AT_ONCE = 16  # for more, BLAS starts threads for each small block, which is several times slower
COUPLER_PU = 1e-11j  # in a ring of couplers, where no impedance at all would leave the currents open


@dataclass(frozen=True)
class Solution:
    """A network's power flow. Every figure is nan if there is no solution, as are those of an unfed bus."""

    forest: Forest
    voltage_pu: Float[np.ndarray, " buses"]
    current_a: Float[np.ndarray, " lines"]  # at the more loaded end, on the scale of the second
    loading_percent: Float[np.ndarray, " lines"]  # nan where there is no rating
    sent_kva: Complex[np.ndarray, " lines"]  # into the line's impedance, from the side of the source
    line_loss_kw: Float[np.ndarray, " lines"]
    supplied_kva: Complex[np.ndarray, " buses"]  # by the source at each bus
    converged: bool
    is_internal: Bool[np.ndarray, " buses"]  # as in the grid

    @property
    def loss_kw(self) -> float:
        return float(self.line_loss_kw.sum()) if self.converged else np.nan

    @property
    def min_voltage_pu(self) -> float:
        return float(self.own_voltages_pu.min(initial=np.inf))

    @property
    def own_voltages_pu(self) -> Float[np.ndarray, " own"]:
        """The voltages of the file's own buses that are fed."""
        return self.voltage_pu[(self.forest.source >= 0) & ~self.is_internal]


class InBranches(NamedTuple):
    series_pu: Complex[np.ndarray, "*states lines 2"]  # the power that leaves each end's bus for the impedance
    leaving_pu: Complex[np.ndarray, "*states lines 2"]  # and for the whole branch
    current_a: Float[np.ndarray, "*states lines"]
    loading_percent: Float[np.ndarray, "*states lines"]
    loss_pu: Float[np.ndarray, "*states lines"]


class Circuit:
    """A grid's linear network, factorised. Voltages and currents may have leading axes, for several states."""

    def __init__(self, grid: Grid, forest: Forest) -> None:
        lines = grid.lines
        self.grid = grid
        self.forest = forest
        self.fed = forest.source >= 0
        self.live = np.flatnonzero(lines.closed & self.fed[lines.ends[:, 0]])
        self.turns = (lines.ratio * np.exp(1j * np.radians(lines.shift_degree)))[self.live]
        self.at_ends = np.where(lines.closed[:, None], lines.end_shunts_pu, lines.stub_pu)
        # The right-hand side: a source's voltage, or the current fed in.
        self.held = np.zeros(len(grid.buses) + len(self.live), complex)
        for supply in grid.supplies:
            if supply.existing:
                self.held[supply.bus] += supply.voltage_pu * np.exp(1j * np.radians(supply.angle_degree))
        self.free = self.fed & (self.held[: len(grid.buses)] == 0)
        self.network = self._factorised()

    def _factorised(self) -> SuperLU | None:
        grid = self.grid
        live = self.live
        free = self.free
        shunt = grid.shunt_pu.astype(complex)
        np.add.at(shunt, grid.lines.ends, self.at_ends)
        first, second = grid.lines.ends[live].T
        impedance = grid.lines.impedance_pu[live]
        bus = np.arange(len(grid.buses))
        branch = len(bus) + np.arange(len(live))
        if len(live) > (self.forest.parent >= 0).sum():
            impedance = np.where(impedance == 0, COUPLER_PU, impedance)
        entries = [
            # A free bus's row sums the currents that leave it; any other's gives its voltage.
            (bus, bus, np.where(free, shunt, 1)),
            (first, branch, free[first] / np.conj(self.turns)),
            (second, branch, -1.0 * free[second]),
            # A branch's row is Ohm's law.
            (branch, first, 1 / self.turns),
            (branch, second, -np.ones(len(live))),
            (branch, branch, -impedance),
        ]
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        try:
            return splu(csc_array((values, (rows, columns)), shape=(len(self.held),) * 2))
        except RuntimeError:  # singular, as at a resonance
            return None

    def solved(self, drawn: Complex[np.ndarray, " buses"]) -> Complex[np.ndarray, " unknowns"] | None:
        """The voltage at each bus and then the current in each live branch, or None if there is no solution."""
        if self.network is None:
            return None
        held = self.held.copy()
        found = self.network.solve(held)
        loaded = np.flatnonzero(self.free & (drawn != 0))
        for _ in range(MAX_ITERATIONS):
            held[loaded] = -np.conj(drawn[loaded] / found[loaded])
            before = found
            found = self.network.solve(held)
            change = np.abs(found - before)[: len(drawn)].max()
            if change <= TOLERANCE:
                return found
            if np.isnan(change):
                break
        return None

    def each_solved(self, drawn: Complex[np.ndarray, "states buses"]) -> Complex[np.ndarray, "states unknowns"]:
        """The same for many states. It gives up sooner, and a row is then nan."""
        found = np.full((len(drawn), len(self.held)), np.nan, complex)
        if self.network is None:
            return found
        loaded = np.flatnonzero(self.free & drawn.any(axis=0))
        rows = np.arange(len(drawn))
        voltage = np.tile(self.network.solve(self.held)[loaded], (len(rows), 1))
        for _ in range(MAX_BATCH_ITERATIONS):
            held = np.tile(self.held, (len(rows), 1))
            held[:, loaded] = -np.conj(drawn[rows][:, loaded] / voltage)
            some = range(0, len(rows), STATES_AT_ONCE)
            now = np.vstack([self.network.solve(held[first : first + STATES_AT_ONCE].T).T for first in some])
            change = np.abs(now[:, loaded] - voltage).max(axis=1, initial=0)
            found[rows[change <= BATCH_TOLERANCE]] = now[change <= BATCH_TOLERANCE]
            rows = rows[change > BATCH_TOLERANCE]
            voltage = now[change > BATCH_TOLERANCE][:, loaded]
            if not len(rows):
                break
        return found

    def in_branches(self, found: Complex[np.ndarray, "*states unknowns"]) -> InBranches:
        grid = self.grid
        lines = grid.lines
        current = found[..., len(grid.buses) :]
        end_voltage = found[..., lines.ends]
        series = np.zeros(end_voltage.shape, complex)
        series[..., self.live, :] = np.stack([current / np.conj(self.turns), -current], axis=-1)
        leaving = series + self.at_ends * end_voltage
        current_a = (np.abs(leaving) / lines.end_rating).max(axis=-1) * grid.base_current_a
        loss = (self.at_ends.real * np.abs(end_voltage) ** 2).sum(axis=-1)
        loss[..., self.live] += lines.impedance_pu[self.live].real * np.abs(current) ** 2
        loss[..., grid.is_source_impedance] = 0
        loading_percent = np.where(np.isfinite(lines.max_current_a), 100 * current_a / lines.max_current_a, np.nan)
        return InBranches(
            end_voltage * np.conj(series), end_voltage * np.conj(leaving), current_a, loading_percent, loss
        )

    def supplied_pu(
        self, found: Complex[np.ndarray, "*states unknowns"], drawn: np.ndarray, branches: InBranches
    ) -> Complex[np.ndarray, "*states buses"]:
        """By the source at each bus."""
        grid = self.grid
        supplied = drawn + np.conj(grid.shunt_pu) * np.abs(found[..., : len(grid.buses)]) ** 2
        is_source = self.fed & (self.forest.parent < 0)
        at_source = is_source[grid.lines.ends]
        np.add.at(supplied.T, grid.lines.ends[at_source], branches.leaving_pu[..., at_source].T)
        return supplied * is_source


def _no_solution(grid: Grid, forest: Forest) -> Solution:
    of_buses = np.full(len(grid.buses), np.nan)
    of_lines = np.full(len(grid.lines.ids), np.nan)
    return Solution(
        forest=forest,
        voltage_pu=of_buses,
        current_a=of_lines,
        loading_percent=of_lines,
        sent_kva=of_lines * 1j,
        line_loss_kw=of_lines,
        supplied_kva=of_buses * 1j,
        converged=False,
        is_internal=grid.is_internal,
    )


def solve(grid: Grid, forest: Forest | None = None) -> Solution:
    """The grid's power flow. `forest` is that of its closed branches, if it is known already."""
    count = len(grid.buses)
    forest = forest or grow(grid, grid.lines.closed, grid.sources)
    drawn = grid.load_pu - grid.generation_pu
    with np.errstate(all="ignore"):
        circuit = Circuit(grid, forest)
        found = circuit.solved(drawn)
    if found is None:
        return _no_solution(grid, forest)
    branches = circuit.in_branches(found)
    place = np.zeros(count, int)
    place[forest.order] = np.arange(len(forest.order))
    upstream = place[grid.lines.ends].argmin(axis=1)[:, None]
    return Solution(
        forest=forest,
        voltage_pu=np.where(circuit.fed, np.abs(found[:count]), np.nan),
        current_a=branches.current_a,
        loading_percent=branches.loading_percent,
        sent_kva=KVA * np.take_along_axis(branches.series_pu, upstream, axis=1)[:, 0],
        line_loss_kw=KVA * branches.loss_pu,
        supplied_kva=KVA * circuit.supplied_pu(found, drawn, branches),
        converged=True,
        is_internal=grid.is_internal,
    )
