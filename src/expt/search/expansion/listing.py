"""The least losses of a network with few loops, with nothing to compile: branch and bound (Merlin and Back 1975).

With loads as constant currents, a meshed network of resistances loses no more than any tree within it, and what the
opening of a branch adds has a closed form. Loops are opened one at a time, in every way at once. The trees of least
loss are then priced by the exact flow, since constant currents rank them only nearly right.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from expt.networks.grid import KVA
from expt.problems.expansion.edges import Edges
from expt.problems.expansion.model import UNUSED, Network
from expt.problems.expansion.problem import Expansion
from expt.search import Found
from expt.search.expansion.bound import spanning_tree
from expt.watch import Watch

MOST_LOOPS, MOST_EDGES = 8, 400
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


def _paths(edges: Edges, tree: Bool[np.ndarray, " edges"]) -> Int[np.ndarray, "edges buses"]:
    """1 where the way from the root to a bus runs along an edge, and -1 where against it."""
    paths, reached = np.zeros((len(tree), len(edges.load)), np.int8), [len(edges.load) - 1]
    for bus in reached:
        for edge, end in zip(*np.nonzero((edges.ends == bus) & tree[:, None] & (paths[:, [bus]] == 0)), strict=True):
            reached.append(far := edges.ends[edge, 1 - end])
            paths[:, far] = paths[:, bus]
            paths[edge, far] = 1 - 2 * end
    return paths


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
    edges: Edges, tree: Bool[np.ndarray, " edges"], drawn: Complex[np.ndarray, " buses"]
) -> Int[np.ndarray, "trees loops"] | None:
    """The open edges of the trees that lose least. Of those that lose alike, the one that is most like `tree`."""
    paths, spare = _paths(edges, tree), np.flatnonzero(edges.usable & ~tree)
    loops = paths[:, edges.ends[spare, 0]] - paths[:, edges.ends[spare, 1]]
    loops[spare, np.arange(len(spare))] = 1
    r, first_loops = edges.r[:, 0] + 1e-7 * edges.r.max(), loops.astype(float)  # a coupler has no resistance
    conductance, current = np.linalg.inv(first_loops.T * r @ first_loops), paths @ drawn
    current = current - first_loops @ conductance @ (first_loops.T * r @ current)
    meshed, dropped = r @ np.abs(current) ** 2, [np.inf]
    start = np.zeros(()), current, conductance, loops, ~edges.forced, np.zeros(0, int)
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
    [state], edges = problem.states(network), problem.edges
    voltage, shunt = np.append(state.flow.voltage_pu, 1), edges.shunt.copy()
    np.add.at(
        shunt,
        edges.ends[: edges.lines],
        edges.edge_shunt.reshape(-1, 2)[: edges.lines] * (network.option >= 0)[:, None],
    )
    return (edges.factor[0] * edges.load - edges.generation) / voltage + np.conj(shunt) * voltage


def least_losses(problem: Expansion, watch: Watch) -> Found | None:
    """None if this is not such a network, or if a limit stands in the way of its least losses."""
    case, edges = problem.case, problem.edges
    loops = edges.usable.sum() - len(edges.load) + 1
    if case.model.builds or loops > MOST_LOOPS or len(edges.ends) > MOST_EDGES or not edges.r.any():
        return None
    today = spanning_tree(edges, np.append(~case.grid.lines.closed, np.zeros(len(case.stations))))
    losses_kw: dict[tuple[int, ...], float] = {}

    def network(opened: tuple[int, ...]) -> Network:
        option = np.where(edges.usable[: edges.lines], 0, UNUSED)
        option[list(opened)] = UNUSED
        return case.whole(Network(option, np.zeros(len(case.stations), int)))

    best, before = tuple(np.flatnonzero(edges.usable & ~today).tolist()), None
    in_iron_kw = KVA * np.abs(edges.edge_shunt.real.reshape(-1, 2)[~edges.forced].sum(axis=1)).sum()
    if in_iron_kw > IRON_SHARE * problem.states(network(best))[0].flow.loss_kw:
        return None
    while best != before and not watch.due():  # again at the best tree's voltages, until it stays the best
        drawn = _currents(problem, network(best))
        if not np.isfinite(drawn).all() or (trees := best_trees(edges, today, drawn)) is None:
            return None
        for opened in [best, *map(tuple, np.sort(trees, axis=1).tolist())]:
            if opened not in losses_kw:
                losses_kw[opened] = np.nan_to_num(problem.states(network(opened))[0].flow.loss_kw, nan=np.inf)
        before, best = best, min(losses_kw, key=lambda opened: round(losses_kw[opened], 9))
    return Found(network(best), len(losses_kw)) if watch.due() or problem.appraise(network(best)).feasible else None
