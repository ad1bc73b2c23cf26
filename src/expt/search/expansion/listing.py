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

MAX_LOOPS, MAX_EDGES = 8, 400
WIDTH = 600  # partly opened networks that are kept: if one that is dropped could have won, nothing is returned
PRICED, MARGIN = 24, 1.05  # trees, and times the least loss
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
    """Of each edge's one option, fed from its first end."""
    return by_arc[2 * horizon.model.first_option[:-1]] * horizon.usable


def _opened(meshes: Meshes, first_loops: Float[np.ndarray, "edges loops"]) -> tuple[Meshes, float]:
    """Each way to open the next loop, and the least loss of those for which there is no room."""
    in_loop = (meshes.loops[..., 0] != 0) & meshes.free
    mesh, edge = np.nonzero(in_loop)
    pushed = np.einsum("mkl,ml->mk", meshes.conductance[mesh], first_loops[edge])
    own = (pushed * first_loops[edge]).sum(axis=1)
    loss = meshes.loss[mesh] + np.abs(meshes.current[mesh, edge]) ** 2 / own
    kept, dropped = np.split(np.argsort(loss, kind="stable"), [WIDTH])
    mesh, edge, pushed, own = mesh[kept], edge[kept], pushed[kept], own[kept]
    loops, row = meshes.loops[mesh], meshes.loops[mesh, edge]
    return Meshes(
        loss=loss[kept],
        current=meshes.current[mesh] - (meshes.current[mesh, edge] / own)[:, None] * (pushed @ first_loops.T),
        conductance=meshes.conductance[mesh] - pushed[:, :, None] * (pushed / own[:, None])[:, None],
        loops=loops[..., 1:] - loops[..., :1] * (row[:, 1:] * row[:, :1])[:, None],
        # A tree that has several of this loop's edges open is listed under the first of them alone.
        free=meshes.free[mesh] & ~(in_loop[mesh] & (np.arange(len(first_loops)) <= edge[:, None])),
        opened=np.column_stack([meshes.opened[mesh], edge]),
    ), float(loss[dropped].min(initial=np.inf))


def best_trees(
    horizon: Horizon, tree: Bool[np.ndarray, " edges"], drawn: Complex[np.ndarray, " buses"]
) -> Int[np.ndarray, "trees loops"] | None:
    """The open edges of the trees that lose least. Of those that lose alike, the one that is most like `tree`."""
    model = horizon.model
    paths, spare = _paths(model, tree), np.flatnonzero(horizon.usable & ~tree)
    loops = paths[:, model.ends[spare, 0]] - paths[:, model.ends[spare, 1]]
    loops[spare, np.arange(len(spare))] = 1
    r, first_loops = (
        _by_edge(horizon, model.r) + 1e-7 * model.r.max(),
        loops.astype(float),
    )  # a coupler has no resistance
    conductance, current = np.linalg.inv(first_loops.T * r @ first_loops), paths @ drawn
    current = current - first_loops @ conductance @ (first_loops.T * r @ current)
    meshed, dropped = r @ np.abs(current) ** 2, [np.inf]
    start = np.zeros(()), current, conductance, loops, ~horizon.forced, np.zeros(0, int)
    meshes = Meshes(*(each[None] for each in start))
    for _ in spare:
        meshes, least_dropped = _opened(meshes, first_loops)
        dropped.append(least_dropped)
    if not len(meshes.loss):
        return None
    loss = meshed + meshes.loss
    unlike = np.cumsum(np.append(0, np.diff(loss) > 1e-6 * loss[1:]))
    order = np.lexsort((tree[meshes.opened].sum(axis=1), unlike))
    order = order[np.unique(unlike[order], return_index=True)[1]]
    order = order[loss[order] <= MARGIN * loss[0]][:PRICED]
    enough = loss[order[-1]] if len(order) == PRICED else MARGIN * loss[0]
    return meshes.opened[order] if meshed + min(dropped) >= enough else None


def _currents(problem: Expansion, network: Network) -> Complex[np.ndarray, " buses"]:
    """What each bus draws under this plan, as its power over its voltage."""
    [state] = problem.states(network)
    horizon, model = problem.horizon, problem.horizon.model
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
    """None if this is not such a network, or if a limit stands in the way of its least losses."""
    instance, horizon = problem.instance, problem.horizon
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

    best, before = tuple(np.flatnonzero(horizon.usable & ~today).tolist()), None
    if _iron_kw(horizon) > IRON_SHARE * problem.states(network(best))[0].flow.loss_kw:
        return None
    while best != before and not clock.due():  # again at the best tree's voltages, until it stays the best
        drawn = _currents(problem, network(best))
        if not np.isfinite(drawn).all() or (trees := best_trees(horizon, today, drawn)) is None:
            return None
        for opened in [best, *map(tuple, np.sort(trees, axis=1).tolist())]:
            if opened not in losses_kw:
                losses_kw[opened] = np.nan_to_num(problem.states(network(opened))[0].flow.loss_kw, nan=np.inf)
        before, best = best, min(losses_kw, key=lambda opened: round(losses_kw[opened], 9))
    return Found(network(best), len(losses_kw)) if clock.due() or problem.evaluate(network(best)).feasible else None
