"""The exact power flows of many variants of one network, each with a few branches switched.

The unknowns are those of `plain`, and the current from each source. A branch has one equation: Ohm's law if it is
closed, and no current if it is open. So a variant changes a few rows, and one factorisation serves them all, by the
compensation method. Every variant must feed the buses that the network feeds.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from expt.networks.grid import KVA, Grid
from expt.networks.topology import Forest
from expt.powerflow.plain import COUPLER_PU

TOLERANCE = 1e-9
MAX_ITERATIONS = 200
# BLAS starts threads for larger blocks, and on a busy machine the wait for those takes a hundred times the work.
MAX_COLUMNS = 32
COLLAPSED_PU = 0.3  # an iteration that comes so low is on its way to no solution


class Variant(NamedTuple):
    out: tuple[int, ...] = ()  # branches that are out of service, and so not even charged
    closed: tuple[int, ...] = ()
    opened: tuple[int, ...] = ()
    lost_source: int | None = None  # its bus


class Flows(NamedTuple):
    """Every figure of a variant with no solution is nan, as are those of an unfed bus and of an unrated branch."""

    voltage_pu: Float[np.ndarray, "variants buses"]
    loading_percent: Float[np.ndarray, "variants lines"]
    supplied_kva: Complex[np.ndarray, "variants buses"]

    @classmethod
    def unsolved(cls, grid: Grid, count: int) -> "Flows":
        by_bus = np.full((count, len(grid.buses)), np.nan)
        return cls(by_bus, np.full((count, len(grid.lines.ids)), np.nan), by_bus * 1j)


class _Network:
    """The factorised equations. Its edges are the branches, and then the sources."""

    def __init__(self, grid: Grid, forest: Forest) -> None:
        lines = grid.lines
        self.grid = grid
        self.buses = buses = len(grid.buses)
        self.is_fed = forest.source >= 0
        self.turns = lines.ratio * np.exp(1j * np.radians(lines.shift_degree))
        sources = {each.bus: each for each in grid.supplies if each.existing}
        self.source_bus = np.array(list(sources), int)
        self.held = np.array(
            [each.voltage_pu * np.exp(1j * np.radians(each.angle_degree)) for each in sources.values()]
        )
        self.at_ends = np.where(lines.closed[:, None], lines.end_shunts_pu, lines.stub_pu)
        is_live = lines.closed & self.is_fed[lines.ends[:, 0]]
        impedance = np.nan_to_num(lines.impedance_pu)
        has_loops = is_live.sum() > (forest.parent >= 0).sum()
        impedance = np.where((impedance == 0) & (has_loops | ~is_live), COUPLER_PU, impedance)

        # An edge's row when it is closed: three places, of which the last is its own current's.
        own = buses + np.arange(len(is_live) + len(sources))
        self.places = np.column_stack([np.vstack([lines.ends, np.repeat(self.source_bus[:, None], 2, axis=1)]), own])
        by_ohm = np.column_stack([1 / self.turns, -np.ones(len(impedance)), -impedance])
        when_closed = np.vstack([by_ohm, np.tile([1, 0, 0], (len(sources), 1))])
        when_open = np.array([0, 0, 1])
        self.closing = when_closed - when_open
        is_closed = np.append(is_live, np.ones(len(sources), bool))

        shunt = grid.shunt_pu.astype(complex)
        np.add.at(shunt, lines.ends, self.at_ends)
        first, second = lines.ends.T
        bus = np.arange(buses)
        branch = own[: len(first)]
        entries = [
            (bus, bus, np.where(self.is_fed, shunt, 1)),
            (first, branch, self.is_fed[first] / np.conj(self.turns)),
            (second, branch, -1.0 * self.is_fed[second]),
            (self.source_bus, own[len(first) :], -np.ones(len(sources))),
            (np.repeat(own, 3), self.places.ravel(), np.where(is_closed[:, None], when_closed, when_open).ravel()),
        ]
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        self.size = buses + len(own)
        matrix = csc_array((values, (rows, columns)), shape=(self.size, self.size))
        self.factors = splu(matrix, relax=1, panel_size=1)  # a grid is too sparse for dense blocks to pay

    def solved(self, right: Complex[np.ndarray, "count unknowns"]) -> Complex[np.ndarray, "count unknowns"]:
        found = np.empty_like(right)
        for start in range(0, len(right), MAX_COLUMNS):
            block = slice(start, start + MAX_COLUMNS)
            found[block] = self.factors.solve(right[block].T).T
        return found


class _Changes(NamedTuple):
    """The edges that each variant switches. One with fewer than the others has a sign of 0 for the rest."""

    edge: Int[np.ndarray, "variants changes"]
    sign: Int[np.ndarray, "variants changes"]  # 1 to close it, -1 to open it
    is_out: Bool[np.ndarray, "variants changes"]


def _changes(network: _Network, variants: Sequence[Variant]) -> _Changes:
    edge_of_source = {bus: len(network.turns) + number for number, bus in enumerate(network.source_bus.tolist())}
    width = max(len(each.out) + len(each.closed) + len(each.opened) for each in variants) + 1  # one for a source
    edge = np.zeros((len(variants), width), int)
    sign = np.zeros(edge.shape, int)
    is_out = np.zeros(edge.shape, bool)
    for row, each in enumerate(variants):
        out = each.out if each.lost_source is None else (*each.out, edge_of_source[each.lost_source])
        switched = [*out, *each.closed, *each.opened]
        edge[row, : len(switched)] = switched
        sign[row, : len(switched)] = -1
        sign[row, len(out) : len(out) + len(each.closed)] = 1
        is_out[row, : len(out)] = True
    used = max(int(sign.any(axis=0).sum()), 1)
    return _Changes(edge[:, :used], sign[:, :used], is_out[:, :used])


class _Compensation(NamedTuple):
    """What turns a solution of the network into one of each variant, by Woodbury's identity."""

    response: Complex[np.ndarray, "variants changes unknowns"]  # to a unit in each changed row
    places: Int[np.ndarray, "variants terms"]  # of the unknowns that the changed rows have
    weights: Complex[np.ndarray, "variants changes terms"]  # from those, to the amount of each response

    def applied(self, found: Complex[np.ndarray, "variants unknowns"]) -> Complex[np.ndarray, "variants unknowns"]:
        terms = found[np.arange(len(found))[:, None], self.places]
        amounts = (self.weights * terms[:, None]).sum(axis=2)
        for change in range(amounts.shape[1]):
            found = found - amounts[:, change, None] * self.response[:, change]
        return found


def _compensation(network: _Network, changes: _Changes) -> _Compensation:
    count, width = changes.edge.shape
    edges, place = np.unique(changes.edge, return_inverse=True)
    units = np.zeros((len(edges), network.size), complex)
    units[np.arange(len(edges)), network.buses + edges] = 1
    response = network.solved(units)[place.reshape(count, width)]
    places = network.places[changes.edge].reshape(count, -1)
    differences = changes.sign[..., None] * network.closing[changes.edge]
    rows = (np.eye(width)[:, :, None] * differences[:, :, None]).reshape(count, width, -1)
    coupling = np.eye(width) + rows @ np.take_along_axis(response, places[:, None], axis=2).transpose(0, 2, 1)
    return _Compensation(response, places, np.linalg.solve(coupling, rows))


def _at_ends(network: _Network, changes: _Changes) -> Complex[np.ndarray, "variants lines 2"]:
    """The admittance that each branch puts at its buses."""
    lines = network.grid.lines
    found = np.tile(network.at_ends, (len(changes.edge), 1, 1))
    variant, change = np.nonzero((changes.sign != 0) & (changes.edge < len(lines.ids)))
    line = changes.edge[variant, change]
    when_open = lines.stub_pu[line] * ~changes.is_out[variant, change, None]
    found[variant, line] = np.where(changes.sign[variant, change, None] > 0, lines.end_shunts_pu[line], when_open)
    return found


def _iterated(network: _Network, changes: _Changes, more_shunt: np.ndarray) -> Complex[np.ndarray, "variants unknowns"]:
    """The voltages and the currents. The shunts that a variant adds are iterated with the loads."""
    grid = network.grid
    count = len(changes.edge)
    buses = network.buses
    first_source = network.size - len(network.held)
    right = np.zeros((count, network.size), complex)
    right[:, first_source:] = network.held
    variant, change = np.nonzero(changes.edge >= len(network.turns))
    right[variant, buses + changes.edge[variant, change]] = 0
    drawn = np.conj(grid.load_pu - grid.generation_pu) * network.is_fed
    unfed = ~network.is_fed * 1.0

    final = np.full(right.shape, np.nan, complex)
    left = np.arange(count)
    compensation = _compensation(network, changes)
    voltage = compensation.applied(network.solved(right))[:, :buses]
    for _ in range(MAX_ITERATIONS):
        size2 = voltage.real**2 + voltage.imag**2 + unfed
        right[:, :buses] = -(drawn * (1 / size2) + more_shunt) * voltage
        found = compensation.applied(network.solved(right))
        has_converged = np.abs(found[:, :buses] - voltage).max(axis=1) <= TOLERANCE
        final[left[has_converged]] = found[has_converged]
        voltage = found[:, :buses]
        goes_on = ~has_converged & (size2.min(axis=1) > COLLAPSED_PU**2)
        if not goes_on.any():
            break
        if not goes_on.all():
            left, right, voltage, more_shunt = (each[goes_on] for each in (left, right, voltage, more_shunt))
            compensation = _Compensation._make(each[goes_on] for each in compensation)
    return final


def solve_variants(grid: Grid, forest: Forest, variants: Sequence[Variant]) -> Flows:
    """`forest` is that of the grid's closed branches."""
    lines = grid.lines
    flows = Flows.unsolved(grid, len(variants))
    if not variants:
        return flows
    try:
        network = _Network(grid, forest)
    except RuntimeError:  # singular, as at a resonance
        return flows
    changes = _changes(network, variants)
    at_ends = _at_ends(network, changes)
    variant, line, end = np.nonzero(at_ends != network.at_ends)
    more_shunt = np.zeros(flows.supplied_kva.shape, complex)
    np.add.at(more_shunt, (variant, lines.ends[line, end]), at_ends[variant, line, end] - network.at_ends[line, end])
    with np.errstate(all="ignore"):
        found = _iterated(network, changes, more_shunt * network.is_fed)

    voltage, current, supplied = np.split(found, [network.buses, network.buses + len(lines.ids)], axis=1)
    leaving = np.stack([current / np.conj(network.turns), -current], axis=2) + at_ends * voltage[:, lines.ends]
    shares = np.abs(leaving) / lines.end_rating
    current_a = np.maximum(shares[..., 0], shares[..., 1]) * grid.base_current_a
    flows.voltage_pu[:, network.is_fed] = np.abs(voltage[:, network.is_fed])
    flows.loading_percent[:, lines.is_rated] = (100 * current_a / lines.max_current_a)[:, lines.is_rated]
    flows.supplied_kva[:, network.source_bus] = KVA * voltage[:, network.source_bus] * np.conj(supplied)
    return flows
