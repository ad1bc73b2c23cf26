"""The exact power flow of one network, loops included, in complex currents and voltages.

The unknowns are the voltage at each bus and the current in each branch, so a branch may have no impedance. The linear
network is factorised once, and the currents that the loads draw are iterated. It shares no code or equations with the
radial sweeps, so that it checks them.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Complex, Float
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from expt.networks.grid import KVA, Grid
from expt.networks.topology import Forest, grow

TOLERANCE = 1e-12
MAX_ITERATIONS = 2000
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


def _voltages_and_currents(
    grid: Grid, forest: Forest, live: np.ndarray, turns: np.ndarray, shunt: np.ndarray, drawn: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The voltage at each bus and the current in each `live` branch, or None if there is no solution."""
    buses = len(grid.buses)
    first, second = grid.lines.ends[live].T
    held = np.zeros(buses + len(live), complex)  # the right-hand side: a source's voltage, or the current fed in
    for supply in grid.supplies:
        if supply.existing:
            held[supply.bus] += supply.voltage_pu * np.exp(1j * np.radians(supply.angle_degree))
    free = (forest.source >= 0) & (held[:buses] == 0)
    impedance = grid.lines.impedance_pu[live]
    bus = np.arange(buses)
    branch = buses + np.arange(len(live))
    if len(live) > (forest.parent >= 0).sum():
        impedance = np.where(impedance == 0, COUPLER_PU, impedance)
    entries = [
        # A free bus's row sums the currents that leave it; any other's gives its voltage.
        (bus, bus, np.where(free, shunt, 1)),
        (first, branch, free[first] / np.conj(turns)),
        (second, branch, -1.0 * free[second]),
        # A branch's row is Ohm's law.
        (branch, first, 1 / turns),
        (branch, second, -np.ones(len(live))),
        (branch, branch, -impedance),
    ]
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    try:
        network = splu(csc_array((values, (rows, columns)), shape=(len(held),) * 2))
    except RuntimeError:  # singular, as at a resonance
        return None
    found = network.solve(held)
    loaded = np.flatnonzero(free & (drawn != 0))
    for _ in range(MAX_ITERATIONS):
        held[loaded] = -np.conj(drawn[loaded] / found[loaded])
        before = found
        found = network.solve(held)
        change = np.abs(found - before)[:buses].max()
        if change <= TOLERANCE:
            return found[:buses], found[buses:]
        if np.isnan(change):
            break
    return None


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
    lines = grid.lines
    count = len(grid.buses)
    forest = forest or grow(grid, lines.closed, grid.sources)
    fed = forest.source >= 0
    live = np.flatnonzero(lines.closed & fed[lines.ends[:, 0]])
    turns = (lines.ratio * np.exp(1j * np.radians(lines.shift_degree)))[live]
    at_ends = np.where(lines.closed[:, None], lines.end_shunts_pu, lines.stub_pu)
    shunt = grid.shunt_pu.astype(complex)
    drawn = grid.load_pu - grid.generation_pu
    np.add.at(shunt, lines.ends, at_ends)
    with np.errstate(all="ignore"):
        found = _voltages_and_currents(grid, forest, live, turns, shunt, drawn)
    if found is None:
        return _no_solution(grid, forest)
    voltage, current = found
    series = np.zeros(lines.ends.shape, complex)  # the current that leaves each end's bus for the impedance
    series[live] = np.column_stack([current / np.conj(turns), -current])
    end_voltage = voltage[lines.ends]
    leaving = series + at_ends * end_voltage
    current_a = (np.abs(leaving) / lines.end_rating).max(axis=1) * grid.base_current_a
    loss = (at_ends.real * np.abs(end_voltage) ** 2).sum(axis=1)
    loss[live] += lines.impedance_pu[live].real * np.abs(current) ** 2
    loss[grid.is_source_impedance] = 0

    place = np.zeros(count, int)
    place[forest.order] = np.arange(len(forest.order))
    upstream = place[lines.ends].argmin(axis=1)[:, None]
    sent = np.take_along_axis(end_voltage * np.conj(series), upstream, axis=1)[:, 0]
    supplied = drawn + np.conj(grid.shunt_pu) * np.abs(voltage) ** 2
    np.add.at(supplied, lines.ends, end_voltage * np.conj(leaving))
    return Solution(
        forest=forest,
        voltage_pu=np.where(fed, np.abs(voltage), np.nan),
        current_a=current_a,
        loading_percent=np.where(np.isfinite(lines.max_current_a), 100 * current_a / lines.max_current_a, np.nan),
        sent_kva=KVA * sent,
        line_loss_kw=KVA * loss,
        supplied_kva=KVA * supplied * (fed & (forest.parent < 0)),
        converged=True,
        is_internal=grid.is_internal,
    )
