"""The least losses of a network with few loops, with nothing to compile: branch and bound (Merlin and Back 1975).

With loads as constant currents, a meshed network of resistances loses no more than any tree within it, and what the
opening of a branch adds has a closed form. Loops are opened one at a time, in every way at once. The trees of least
loss are then priced by the exact flow, since constant currents rank them only nearly right.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from expt.clock import Clock
from expt.measures.buildout.conductors import UNUSED
from expt.measures.buildout.horizon import Horizon
from expt.measures.buildout.network import Network
from expt.networks.grid import KVA
from expt.powerflow.model import RadialModel, spanning_tree, tree_of
from expt.problems.expansion.problem import Expansion
from expt.search import Found

MAX_LOOPS = 8
MAX_EDGES = 400
WIDTH = 600  # partly opened networks that are kept: if one that is dropped could have won, nothing is returned
PRICED = 24  # trees that are priced exactly, at most
MARGIN = 1.05  # times the least loss, beyond which none is
IRON_SHARE = 1e-4  # of the loss: to switch a transformer off saves its iron, of which the bound knows nothing


class Meshes(NamedTuple):
    """Networks with some loops opened."""

    loss: Float[np.ndarray, " meshes"]  # above that with every branch closed
    current: Complex[np.ndarray, "meshes edges"]
    conductance: Float[np.ndarray, "meshes loops loops"]  # between the first loops, given the branches opened
    loops: Int[np.ndarray, "meshes edges left"]  # how each edge lies in the loops that are left
    free: Bool[np.ndarray, "meshes edges"]  # may still be opened
    opened: Int[np.ndarray, "meshes opened"]


def _paths(model: RadialModel, closed: Bool[np.ndarray, " edges"]) -> Int[np.ndarray, "edges buses"]:
    """1 where the way from the root to a bus runs along an edge, and -1 where against it."""
    paths = np.zeros((len(closed), model.root + 1), np.int8)
    tree = tree_of(model, closed)
    for bus, parent, arc in zip(tree.bus[1:], tree.bus[tree.parent[1:]], tree.arc[1:], strict=True):
        paths[:, bus] = paths[:, parent]
        paths[arc // 2, bus] = 1 - 2 * (arc % 2)
    return paths


def _by_edge(horizon: Horizon, by_arc: np.ndarray) -> np.ndarray:
    """The figure of each edge's one option, fed from its first end; 0 for an edge that cannot be used."""
    return by_arc[2 * horizon.model.first_option[:-1]] * horizon.usable


def _opened(meshes: Meshes, first_loops: Float[np.ndarray, "edges loops"]) -> tuple[Meshes, float]:
    """The meshes after each way to open the next loop, and the least loss of those for which there is no room."""
    in_loop = (meshes.loops[..., 0] != 0) & meshes.free
    mesh, edge = np.nonzero(in_loop)
    # To bring an edge's current to 0, currents circulate in the loops: these for each unit of voltage across it.
    pushed = np.einsum("mkl,ml->mk", meshes.conductance[mesh], first_loops[edge])
    own = (pushed * first_loops[edge]).sum(axis=1)
    loss = meshes.loss[mesh] + np.abs(meshes.current[mesh, edge]) ** 2 / own
    kept, dropped = np.split(np.argsort(loss, kind="stable"), [WIDTH])
    mesh = mesh[kept]
    edge = edge[kept]
    pushed = pushed[kept]
    own = own[kept]
    loops = meshes.loops[mesh]
    row = meshes.loops[mesh, edge]
    opened = Meshes(
        loss=loss[kept],
        current=meshes.current[mesh] - (meshes.current[mesh, edge] / own)[:, None] * (pushed @ first_loops.T),
        conductance=meshes.conductance[mesh] - pushed[:, :, None] * (pushed / own[:, None])[:, None],
        loops=loops[..., 1:] - loops[..., :1] * (row[:, 1:] * row[:, :1])[:, None],
        # A tree that has several of this loop's edges open is listed under the first of them alone.
        free=meshes.free[mesh] & ~(in_loop[mesh] & (np.arange(len(first_loops)) <= edge[:, None])),
        opened=np.column_stack([meshes.opened[mesh], edge]),
    )
    return opened, float(loss[dropped].min(initial=np.inf))


def _distinct(loss: Float[np.ndarray, " trees"], changes: Int[np.ndarray, " trees"]) -> Int[np.ndarray, " distinct"]:
    """One tree for each distinct loss: that with the fewest changes. The losses come in rising order."""
    group = np.cumsum(np.append(0, np.diff(loss) > 1e-6 * loss[1:]))
    order = np.lexsort((changes, group))
    _, first_of_group = np.unique(group[order], return_index=True)
    return order[first_of_group]


def best_trees(
    horizon: Horizon, tree: Bool[np.ndarray, " edges"], drawn: Complex[np.ndarray, " buses"]
) -> Int[np.ndarray, "trees loops"] | None:
    """The open edges of the trees that lose least, or None if they are too many to be sure of.

    Of those that lose alike, only the one that is most like `tree` is listed.
    """
    model = horizon.model
    paths = _paths(model, tree)
    spare = np.flatnonzero(horizon.usable & ~tree)
    loops = paths[:, model.ends[spare, 0]] - paths[:, model.ends[spare, 1]]  # one for each spare edge
    loops[spare, np.arange(len(spare))] = 1
    first_loops = loops.astype(float)
    r = _by_edge(horizon, model.r) + 1e-7 * model.r.max()  # a coupler has no resistance
    conductance = np.linalg.inv(first_loops.T * r @ first_loops)
    in_tree = paths @ drawn
    current = in_tree - first_loops @ conductance @ (first_loops.T * r @ in_tree)  # with every edge closed
    meshed_loss = r @ np.abs(current) ** 2
    meshes = Meshes(
        loss=np.zeros(1),
        current=current[None],
        conductance=conductance[None],
        loops=loops[None],
        free=~horizon.forced[None],
        opened=np.zeros((1, 0), int),
    )
    least_dropped = np.inf
    for _ in spare:
        meshes, dropped = _opened(meshes, first_loops)
        least_dropped = min(least_dropped, dropped)
    if not len(meshes.loss):
        return None
    loss = meshed_loss + meshes.loss
    listed = _distinct(loss, tree[meshes.opened].sum(axis=1))
    listed = listed[loss[listed] <= MARGIN * loss[0]][:PRICED]
    listed_up_to = loss[listed[-1]] if len(listed) == PRICED else MARGIN * loss[0]
    return meshes.opened[listed] if meshed_loss + least_dropped >= listed_up_to else None


def _currents(problem: Expansion, network: Network) -> Complex[np.ndarray, " buses"]:
    """What each bus draws under this plan, as its power over its voltage."""
    [state] = problem.states(network)
    horizon = problem.horizon
    model = problem.horizon.model
    voltage = np.append(state.flow.voltage_pu, 1)
    if not model.has_shunts:
        return model.drawn[0] / voltage
    shunt = model.shunt.copy()
    closed = np.flatnonzero(network.option != UNUSED)
    np.add.at(shunt, model.ends[closed, 0], _by_edge(horizon, model.near_shunt)[closed])
    np.add.at(shunt, model.ends[closed, 1], _by_edge(horizon, model.far_shunt)[closed])
    return model.drawn[0] / voltage + np.conj(shunt) * voltage


def _iron_kw(horizon: Horizon) -> float:
    """The most that opening edges could save of what flows to earth."""
    model = horizon.model
    if not model.has_shunts:
        return 0.0
    return KVA * np.abs(_by_edge(horizon, model.near_shunt + model.far_shunt).real[~horizon.forced]).sum()


def least_losses(problem: Expansion, clock: Clock) -> Found | None:
    """The plan of least losses. None if this is not such a network, or if a limit stands in the way."""
    instance = problem.instance
    horizon = problem.horizon
    loops = horizon.usable.sum() - horizon.model.root
    if instance.builds or loops > MAX_LOOPS or len(horizon.usable) > MAX_EDGES or not horizon.model.r.any():
        return None
    preferred = np.lexsort((np.append(~instance.grid.lines.closed, ~instance.stations.exists), ~horizon.forced))
    today = spanning_tree(horizon.model, preferred[horizon.usable[preferred]])
    losses_kw: dict[tuple[int, ...], float] = {}

    def network(opened: tuple[int, ...]) -> Network:
        option = np.where(instance.usable, 0, UNUSED)
        option[list(opened)] = UNUSED
        return instance.whole(Network(option, instance.stations.as_they_are))

    best = tuple(np.flatnonzero(horizon.usable & ~today).tolist())
    before = None
    if _iron_kw(horizon) > IRON_SHARE * problem.states(network(best))[0].flow.loss_kw:
        return None
    while best != before and not clock.due():  # again at the best tree's voltages, until it stays the best
        drawn = _currents(problem, network(best))
        trees = best_trees(horizon, today, drawn) if np.isfinite(drawn).all() else None
        if trees is None:
            return None
        for opened in [best, *map(tuple, np.sort(trees, axis=1).tolist())]:
            if opened not in losses_kw:
                losses_kw[opened] = np.nan_to_num(problem.states(network(opened))[0].flow.loss_kw, nan=np.inf)
        before = best
        best = min(losses_kw, key=lambda opened: round(losses_kw[opened], 9))
    if not clock.due() and not problem.evaluate(network(best)).feasible:
        return None
    return Found(network(best), len(losses_kw))
