"""One grid under a batch of powers: the voltage of every bus and the loading of every branch, with its taps at work."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from expt.compilation import Array, Table, jax, jitted, jnp
from expt.networks.grid import KVA, Grid, OperatingCase
from expt.networks.parallel import bundles
from expt.operation.criteria import HIGH, LOW, OVERLOAD, SUPPLY, Bounds, Criteria
from expt.operation.exact import MAX_TAP_MOVES, State, Topology, in_case
from expt.operation.population import RadialGrid, radial_grid
from expt.operation.radial import as_it_stands, branch_currents
from expt.operation.snapshots import Snapshots
from expt.operation.violations import capacities_mva, excess_of, supply_loading_percent
from expt.powerflow import batch, operating
from expt.powerflow.plain import Circuit

MIN_COMPILED_CELLS = 40_000  # buses × states: fewer are solved before the radial flow would be compiled
MIN_TILE = 64
ROOM_FOR_LINES = 32  # the compiled flow has a multiple of so many, so that plans for one grid mostly share it
Powers = Float[np.ndarray, "2 buses batch"]  # P and Q drawn, in per unit
TapSettings = Int[np.ndarray, "taps batch"]  # of the on-load taps, in a form that only the same flow reads


class Flows(NamedTuple):
    """A state with no solution has nan for its loss, and its other figures mean nothing."""

    voltage_pu: Float[np.ndarray, "buses batch"]  # nan at a bus that is not fed
    loading_percent: Float[np.ndarray, "lines batch"]  # nan where there is no rating
    supply_percent: Float[np.ndarray, "stations batch"]  # of the substations that have a capacity
    loss_kw: Float[np.ndarray, " batch"]
    settings: TapSettings

    @classmethod
    def of(cls, state: State) -> "Flows":
        flow = state.flow
        supply_percent = supply_loading_percent(state)[stations_of(state.grid)]
        figures = [flow.voltage_pu, flow.loading_percent, supply_percent]
        return cls._make([*(each[:, None] for each in figures), np.array([flow.loss_kw]), np.zeros((0, 1), int)])

    def take(self, states: slice | np.ndarray) -> "Flows":
        return Flows._make(each[..., states] for each in self)

    def by_kind(self) -> dict[str, np.ndarray]:
        """The figures that each kind of limit bounds."""
        return {
            LOW: self.voltage_pu,
            HIGH: self.voltage_pu,
            OVERLOAD: self.loading_percent,
            SUPPLY: self.supply_percent,
        }

    def excess(self, limits: dict[str, np.ndarray]) -> Float[np.ndarray, "limits batch"]:
        """As `Tested.excess`, for one kind after the other; inf in a state with no solution."""
        found = np.vstack([excess_of(kind, values, limits[kind][:, None]) for kind, values in self.by_kind().items()])
        found[:, np.isnan(self.loss_kw)] = np.inf
        return found


def stations_of(grid: Grid) -> Int[np.ndarray, " stations"]:
    """The buses of the substations that have a capacity."""
    return np.flatnonzero(np.isfinite(capacities_mva(grid)))


def limits_by_kind(bounds: Bounds, grid: Grid) -> dict[str, np.ndarray]:
    """The limits on the figures of `Flows`."""
    return {
        LOW: bounds.band_pu[:, 0],
        HIGH: bounds.band_pu[:, 1],
        OVERLOAD: bounds.loading_percent,
        SUPPLY: bounds.supply_percent[stations_of(grid)],
    }


class BatchedFlow(ABC):
    """The flow of states that are like one case in all but their powers. It may be used from several threads."""

    def __init__(self, grid: Grid) -> None:
        self.tile = max(batch.CACHED_CELLS // (len(grid.buses) + 1), MIN_TILE)  # states that are best solved at a time

    @abstractmethod
    def of_tile(self, drawn: Powers, held: TapSettings | None = None) -> Flows:
        """The flows of at most `tile` states. With `held`, the on-load taps stay there."""

    def solve(self, drawn: Powers, held: TapSettings | None = None) -> Flows:
        """The flows of any number."""
        tiles = [slice(start, start + self.tile) for start in range(0, drawn.shape[2], self.tile)]
        found = [self.of_tile(drawn[..., some], None if held is None else held[:, some]) for some in tiles]
        return Flows._make(np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True))


class _Factorised(BatchedFlow):
    """By the exact flow's equations, which take loops too, with a factorisation for each setting of the taps."""

    def __init__(self, topology: Topology, criteria: Criteria, case: OperatingCase) -> None:
        super().__init__(topology.grid)
        self.topology = topology
        self.grid = in_case(topology.grid, case)
        self.regulation = criteria.regulation if criteria.regulates(case) else None
        regulators = topology.regulators if self.regulation else []
        self.start = np.array([each.start(case.name) for each in regulators], int)
        self.stations = stations_of(self.grid)

    def _at(self, setting: Int[np.ndarray, " taps"], drawn: np.ndarray) -> tuple[np.ndarray, ...]:
        grid = self.grid.with_taps(self.topology.positions(setting)) if self.regulation else self.grid
        with np.errstate(all="ignore"):
            circuit = Circuit(grid, self.topology.forest)
            found = circuit.each_solved(drawn)
            branches = circuit.in_branches(found)
            supplied_pu = circuit.supplied_pu(found, drawn, branches)[:, self.stations]
        return (
            np.where(circuit.fed, np.abs(found[:, : len(grid.buses)]), np.nan).T,
            branches.loading_percent.T,
            (100 * np.abs(supplied_pu) / capacities_mva(grid)[self.stations]).T,
            KVA * branches.loss_pu.sum(axis=1) + 0 * found[:, 0].real,
        )

    def of_tile(self, drawn: Powers, held: TapSettings | None = None) -> Flows:
        count = drawn.shape[2]
        drawn_pu = (drawn[0] + 1j * drawn[1]).T
        found = Flows(
            voltage_pu=np.empty((len(self.grid.buses), count)),
            loading_percent=np.empty((len(self.grid.lines.ids), count)),
            supply_percent=np.empty((len(self.stations), count)),
            loss_kw=np.empty(count),
            settings=np.tile(self.start[:, None], count) if held is None else held,
        )
        states = np.arange(count)
        for _ in range(MAX_TAP_MOVES):
            settings, group = np.unique(found.settings[:, states], axis=1, return_inverse=True)
            for number, setting in enumerate(settings.T):
                own = states[group.ravel() == number]
                for whole, part in zip(found, self._at(setting, drawn_pu[own]), strict=False):
                    whole[..., own] = part
            if held is not None or not self.regulation:
                break
            wanted = self.topology.moved(found.settings, found.voltage_pu, self.regulation)
            states = np.flatnonzero((wanted != found.settings).any(axis=0))
            if not len(states):
                break
            found.settings[:] = wanted
        return found


class _Readings(NamedTuple):
    """Where the figures of buses and branches are read from those of nodes."""

    node_of: Int[Table, " buses"]  # 0 for a bus that is not fed
    line_node: Int[Table, " lines"]  # the node that each branch feeds, or that charges it
    factors: Float[Table, "ends 4 lines"]  # as those of `BranchCurrents`, with the taps at their start. nan: no rating
    station_node: Int[Table, " stations"]
    capacity_mva: Float[Table, " stations"]
    # Where on-load taps move.
    tapped: Int[Table, " taps"]  # the nodes
    tapped_lines: Int[Table, " tapped_lines"]
    tap_of_line: Int[Table, " tapped_lines"]
    first_row: Int[Table, " tapped_lines"]
    tapped_factors: Float[Table, "ends 4 tapped_lines rows"]  # from that row on


def _loading_percent(factors: Array, flow: batch.Flow, node: Array) -> Array:
    p = flow.power[node, 0]
    q = flow.power[node, 1]
    voltage2 = flow.voltage2[node]
    terms = ((p**2 + q**2) / voltage2, voltage2, p, q)
    squared = [sum(factor * term for factor, term in zip(end, terms, strict=True)) for end in factors]
    return 100 * jnp.sqrt(jnp.maximum(jnp.maximum(*squared), 0))


@jitted
def _swept(grid: RadialGrid, readings: _Readings, drawn: Array, start_row: Array) -> tuple[Array, ...]:
    nodes = grid.nodes_in(0)
    bus = nodes.bus[:, 0]
    fed_in = jnp.where(nodes.bus == grid.model.root, 0, -drawn.at[:, bus].get(mode="clip"))
    found = operating.operate_alike(
        grid.model, nodes, operating.FedIn(fed_in[0], fed_in[1]), grid.start2[0], readings.tapped, start_row
    )
    flow = found.flow
    row = found.arc // 2
    loading = _loading_percent(readings.factors[..., None], flow, readings.line_node)
    if len(readings.tapped):
        lines = readings.tapped_lines
        step = row[readings.tap_of_line] - readings.first_row[:, None]
        factors = readings.tapped_factors[:, :, jnp.arange(len(lines))[:, None], step]
        loading = loading.at[lines].set(_loading_percent(factors, flow, readings.line_node[lines]))
    supplied = flow.power[readings.station_node]
    return (
        jnp.where(readings.node_of[:, None] > 0, jnp.sqrt(flow.voltage2[readings.node_of]), jnp.nan),
        loading,
        100 * jnp.hypot(supplied[:, 0], supplied[:, 1]) / readings.capacity_mva[:, None],
        jnp.where(flow.converged, KVA * found.loss_pu, jnp.nan),
        row,
    )


def _when_open(grid: Grid, node_of: np.ndarray) -> tuple[Int[np.ndarray, " lines"], Float[np.ndarray, "lines 2 4"]]:
    """The node and the factors of each branch, if it carries nothing but its own charging."""
    lines = grid.lines
    at_ends = np.where(lines.closed[:, None], lines.end_shunts_pu, lines.stub_pu)
    share = np.abs(at_ends) / lines.end_rating * (grid.base_current_a / lines.max_current_a)[:, None]
    share = np.where(node_of[lines.ends] > 0, share, 0)
    factors = np.zeros((len(lines.ids), 2, 4))
    factors[:, 0, 1] = share.max(axis=1) ** 2
    return node_of[lines.ends[np.arange(len(share)), share.argmax(axis=1)]], factors


def _readings(grid: Grid, criteria: Criteria, radial: RadialGrid) -> _Readings:
    model = radial.model
    currents = branch_currents(grid, criteria, as_it_stands(grid, radial.lines))
    option, end = np.divmod(radial.nodes.arc[0, :, 0], 2)
    node_of = radial.node_of(0)
    line_node, factors = _when_open(grid, node_of)

    fed = np.flatnonzero(option < len(radial.lines))  # the nodes that branches feed
    members, place = bundles(grid).members(radial.lines[option[fed]])
    node = fed[place]
    rank = np.arange(len(place)) - np.searchsorted(place, place)
    line_node[members] = node
    factors[members] = currents.factors[end[node], currents.first[model.start_row[0, option[node]]] + rank]
    factors[~grid.lines.is_rated] = np.nan

    steps = (model.last_step - model.first_step)[option]
    tapped = np.flatnonzero(steps)
    moving = np.flatnonzero((steps[node] > 0) & grid.lines.is_rated[members])
    own = option[node[moving], None]
    rows = np.minimum(model.first_step[own] + np.arange(steps.max() + 1), model.last_step[own])
    tapped_factors = currents.factors[end[node[moving], None], currents.first[rows] + rank[moving, None]]

    spare = -len(line_node) % ROOM_FOR_LINES
    stations = stations_of(grid)
    return _Readings(
        node_of=node_of,
        line_node=np.pad(line_node, (0, spare)),
        factors=np.pad(factors, ((0, spare), (0, 0), (0, 0))).transpose(1, 2, 0).copy(),
        station_node=node_of[stations],
        capacity_mva=capacities_mva(grid)[stations],
        tapped=tapped,
        tapped_lines=members[moving],
        tap_of_line=np.searchsorted(tapped, node[moving]),
        first_row=model.first_step[own[:, 0]],
        tapped_factors=tapped_factors.transpose(2, 3, 0, 1).copy(),
    )


class _Swept(BatchedFlow):
    """By sweeps of the radial model, compiled."""

    def __init__(self, grid: Grid, criteria: Criteria, like: State) -> None:
        super().__init__(grid)
        idle = replace(like.case, load_pu=0 * like.case.load_pu, generation_pu=0 * like.case.load_pu)
        unlimited = replace(criteria, snapshots=Snapshots.of([idle]), enforced=frozenset(), priced=frozenset())
        radial = radial_grid(grid, unlimited, [like])
        readings = _readings(grid, unlimited, radial)
        option = radial.nodes.arc[0, readings.tapped] // 2
        self.start_row = np.tile(radial.model.start_row[0, option], self.tile)
        self.lines = len(grid.lines.ids)
        self.readings = jax.device_put(readings)
        self.regulating = jax.device_put(radial)
        self.holding = self.regulating._replace(model=self.regulating.model._replace(regulates=jnp.zeros(1, bool)))

    def of_tile(self, drawn: Powers, held: TapSettings | None = None) -> Flows:
        count = drawn.shape[2]
        if count < self.tile:
            repeated = np.minimum(np.arange(self.tile), count - 1)
            drawn = drawn[..., repeated]
            held = None if held is None else held[:, repeated]
        if held is None:
            figures = _swept(self.regulating, self.readings, drawn, self.start_row)
        else:
            figures = _swept(self.holding, self.readings, drawn, held.astype(int))
        found = Flows._make(map(np.asarray, figures)).take(slice(count))
        return found._replace(loading_percent=found.loading_percent[: self.lines])


def batched_flow(topology: Topology, criteria: Criteria, like: State, states: int) -> BatchedFlow:
    """The quicker flow for so many states in all. `like` is one of them."""
    grid = topology.grid
    is_tree = not topology.forest.spare and not (bundles(grid).is_tie & grid.lines.is_rated).any()
    if is_tree and states * len(grid.buses) >= MIN_COMPILED_CELLS:
        return _Swept(grid, criteria, like)
    return _Factorised(topology, criteria, like.case)
