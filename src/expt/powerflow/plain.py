"""Power flow for one radial network, in complex currents and voltages.

It shares no code or equations with the batched one, so that each checks the other.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Complex, Float

from expt.networks.grid import KVA, Grid
from expt.networks.topology import Forest, grow

TOLERANCE = 1e-12
MOST_ITERATIONS = 2000


@dataclass(frozen=True)
class Solution:
    """Every figure is nan if there is no solution, as are those of an unfed bus."""

    forest: Forest
    voltage_pu: Float[np.ndarray, " buses"]
    current_a: Float[np.ndarray, " lines"]
    sent_kva: Complex[np.ndarray, " lines"]  # into the line's impedance, from the side of the source
    line_loss_kw: Float[np.ndarray, " lines"]
    supplied_kva: Complex[np.ndarray, " buses"]  # by the source at each bus
    converged: bool

    @property
    def loss_kw(self) -> float:
        return float(self.line_loss_kw.sum())

    @property
    def min_voltage_pu(self) -> float:
        return float(self.voltage_pu[self.forest.order].min(initial=np.inf))


def end_shunts(grid: Grid) -> Complex[np.ndarray, "lines 2"]:
    """The admittance that each line puts at its two buses when it is closed."""
    return grid.lines.shunt_pu / np.column_stack([grid.lines.ratio**2, np.ones(len(grid.lines.ids))])


def solve(grid: Grid, factor: float = 1.0, forest: Forest | None = None) -> Solution:
    """The network as it stands, with its loads scaled by `factor`. Its closed lines must be radial."""
    from scipy.sparse import csc_array, eye_array
    from scipy.sparse.linalg import splu

    lines, sources, count = grid.lines, grid.sources, len(grid.buses)
    forest = forest or grow(grid, lines.closed, sources)
    fed = forest.order
    place = np.zeros(count, int)
    place[fed] = np.arange(len(fed))
    child = fed[forest.parent[fed] >= 0]
    line, parent = forest.line[child], forest.parent[child]
    downstream = lines.ends[line, 0] == parent
    # Seen from the child, every line is a gain and then an impedance.
    gain = np.where(downstream, 1 / lines.ratio[line], lines.ratio[line])
    impedance = np.zeros(len(fed), complex)
    impedance[place[child]] = lines.impedance_pu[line] * np.where(downstream, 1, gain**2)
    at_ends = np.where(lines.closed[:, None], end_shunts(grid), lines.stub_pu)
    shunt = grid.shunt_pu.astype(complex)
    np.add.at(shunt, lines.ends, at_ends)

    links = csc_array((gain, (place[child], place[parent])), shape=(len(fed), len(fed)))
    paths = splu((eye_array(len(fed), format="csc") - links).astype(complex), permc_spec="NATURAL", diag_pivot_thresh=0)
    held = np.array([sources.get(bus, 0.0) for bus in fed], complex)
    drawn = (factor * grid.load_pu - grid.generation_pu)[fed]
    voltage, change = paths.solve(held), np.inf
    with np.errstate(all="ignore"):
        for _ in range(MOST_ITERATIONS):
            current = paths.solve(np.conj(drawn / voltage) + shunt[fed] * voltage, "T")
            before, voltage = voltage, paths.solve(held - impedance * current)
            if not (change := np.abs(voltage - before).max(initial=0)) > TOLERANCE:
                break
    converged = bool(change <= TOLERANCE)
    blank = 0.0 if converged else np.nan

    magnitude, supplied = np.full(count, np.nan), np.zeros(count, complex)
    current_a, sent, loss = np.zeros(len(lines.ids)), np.zeros(len(lines.ids), complex), np.zeros(len(lines.ids))
    if converged:
        magnitude[fed], received = np.abs(voltage), voltage * np.conj(current)
        supplied[list(sources)] = received[place[list(sources)]]
        spent = (impedance * np.abs(current) ** 2)[place[child]]
        current_a[line] = np.abs(current[place[child]]) * np.where(downstream, 1, gain) * grid.base_current_a[line]
        sent[line], loss[line] = received[place[child]] + spent, spent.real
        loss += (at_ends.real * np.nan_to_num(magnitude[lines.ends]) ** 2).sum(axis=1)
    return Solution(
        forest, magnitude, current_a + blank, KVA * sent + blank, KVA * loss + blank, KVA * supplied + blank, converged
    )
