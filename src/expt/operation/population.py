"""A radial grid in its snapshots, for a population of plans that leave its branches as they are."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from expt.compilation import Array, Table, jax, jnp, stored
from expt.networks.grid import KVA, Grid
from expt.networks.parallel import bundles
from expt.operation.criteria import Criteria
from expt.operation.exact import State, with_topology
from expt.operation.radial import as_it_stands, radial_model
from expt.powerflow import batch, operating
from expt.powerflow.model import Nodes, RadialModel, tree_of

MIN_TILE = 8


class Outcome(NamedTuple):
    loss_kw: Float[Array, "*snapshots population"]  # this and the next two are 0 where there is no solution
    outside_pu: Float[Array, "*snapshots population"]  # of voltage beyond the band, summed over the buses
    overload: Float[Array, "*snapshots population"]  # as shares of the limits, summed over branches and substations
    collapsed: Bool[Array, "*snapshots population"]


class AtBuses(NamedTuple):
    """What each plan of a population sets at some buses, none of which may come twice."""

    buses: Int[Table, " places"]
    p_kw: Float[Table, "places population"] | None = None  # fed in
    q_kvar: Float[Table, "places population"] | None = None
    tap_ratio: Float[Table, "places population"] | None = None  # at the sending end of the line that feeds the bus

    def times(self, share: Array) -> "AtBuses":
        """The same with this share of the powers."""
        p_kw = None if self.p_kw is None else share * self.p_kw
        return self._replace(p_kw=p_kw, q_kvar=None if self.q_kvar is None else share * self.q_kvar)


class RadialGrid(NamedTuple):
    """The model, with the tree of each snapshot."""

    model: RadialModel
    nodes: Nodes  # each by snapshot, node and 1
    start2: Float[Table, "snapshots nodes 1"]  # the voltages as they stand, from which to iterate
    lines: Int[Table, " edges"]  # the first branch of each edge that is no substation's

    @property
    def tile(self) -> int:
        """How many plans to solve at a time."""
        return max(batch.CACHED_CELLS // self.start2.shape[1], MIN_TILE)

    def nodes_in(self, snapshot: Array | int) -> Nodes:
        return Nodes._make(each[snapshot] for each in self.nodes)

    def node_of(self, snapshot: int) -> Int[np.ndarray, " buses"]:
        """0 for a bus that is not fed."""
        found = np.zeros(self.model.root + 1, int)
        found[self.nodes.bus[snapshot, :, 0]] = np.arange(self.start2.shape[1])
        return found[:-1]

    def feeding_line(self, snapshot: int) -> Int[np.ndarray, " buses"]:
        """The first branch of the edge that feeds each bus; -1 at a source, and where it is not fed."""
        nodes = self.nodes_in(snapshot)
        found = np.full(self.model.root + 1, -1)
        found[nodes.bus] = np.append(self.lines, -1)[np.minimum(nodes.arc // 2, len(self.lines))]
        return found[:-1]

    def _fed_in(self, nodes: Nodes, changes: Sequence[AtBuses]) -> operating.FedIn:
        found = operating.NOTHING
        for buses, p_kw, q_kvar, ratio in changes:
            place = jnp.full(self.model.root + 1, len(buses)).at[buses].set(jnp.arange(len(buses)))[nodes.bus[:, 0]]
            if p_kw is not None:
                found = found._replace(p=_added(found.p, _by_node(p_kw, place, 0) / KVA))
            if q_kvar is not None:
                found = found._replace(q=_added(found.q, _by_node(q_kvar, place, 0) / KVA))
            if ratio is not None and len(buses):
                found = found._replace(tap2=stored(_by_node(ratio**2, place, 1)))
        return found

    def operate(self, snapshot: Array | int, *changes: AtBuses) -> tuple[operating.Operated, operating.Excess]:
        nodes = self.nodes_in(snapshot)
        found = operating.operate(self.model, snapshot, nodes, self._fed_in(nodes, changes), self.start2[snapshot])
        return found, operating.excess(self.model, snapshot, nodes, found)

    def outcome(self, snapshot: Array | int, *changes: AtBuses) -> Outcome:
        """The loss and the violations of each plan in one snapshot. Under jit, a figure that is not used is free."""
        found, excess = self.operate(snapshot, *changes)
        solved = found.flow.converged
        return Outcome(
            loss_kw=jnp.where(solved, KVA * found.loss_pu, 0),
            outside_pu=jnp.where(solved, batch.total(excess.outside_pu), 0),
            overload=jnp.where(solved, batch.total(excess.overload), 0),
            collapsed=~solved,
        )

    def outcomes(self, changes: Callable[[Array], Sequence[AtBuses]]) -> Outcome:
        """The outcome in each snapshot, with `changes(snapshot)`. One by one, as light loads need half the sweeps."""
        return jax.lax.map(lambda snapshot: self.outcome(snapshot, *changes(snapshot)), jnp.arange(len(self.start2)))


def _by_node(values: Table, place: Int[Array, " nodes"], elsewhere: float) -> Array:
    return jnp.pad(jnp.asarray(values, float), ((0, 1), (0, 0)), constant_values=elsewhere)[place]


def _added(before: Array | None, more: Array) -> Array:
    return stored(more if before is None else before + more)


def _nodes(model: RadialModel, closed: Bool[np.ndarray, " edges"]) -> Nodes:
    """The tree of these edges, with an idle node for each bus that it does not feed."""
    tree = tree_of(model, closed)
    idle = (0, model.root + 1 - len(tree.bus))
    arc = np.append(model.idle_arc, tree.arc[1:])  # every edge has one option, of its own number
    return Nodes(
        bus=np.pad(tree.bus, idle, constant_values=model.root)[:, None],
        parent=np.pad(tree.parent, idle)[:, None],
        arc=np.pad(arc, idle, constant_values=model.idle_arc)[:, None],
    )


def radial_grid(grid: Grid, criteria: Criteria, states: Sequence[State] = ()) -> RadialGrid:
    """The grid must be radial in each snapshot. Given its `states` in the first of them, flows start from those."""
    topologies = [each.switched for each in criteria.snapshots.conditions]
    closed = {switched: bundles(with_topology(grid, switched)).closed for switched in set(topologies)}
    lines = np.flatnonzero(
        np.any(list(closed.values()), axis=0) & (bundles(grid).lead == np.arange(len(grid.lines.ids)))
    )
    model = radial_model(grid, criteria, as_it_stands(grid, lines))
    sources = np.ones(len(grid.sources), bool)
    trees = {switched: _nodes(model, np.append(own[lines], sources)) for switched, own in closed.items()}
    nodes = jax.tree.map(lambda *each: np.stack(each), *(trees[switched] for switched in topologies))
    start2 = np.ones(nodes.bus.shape)
    for snapshot, state in enumerate(states):
        start2[snapshot] = np.nan_to_num(np.append(state.flow.voltage_pu, 1), nan=1)[nodes.bus[snapshot]] ** 2
    return RadialGrid(model, nodes, start2, lines)
