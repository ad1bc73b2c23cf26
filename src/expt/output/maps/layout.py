"""Places on the page for buses or points that have no coordinates."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse.csgraph import shortest_path

from expt.networks.coordinates import distances
from expt.networks.grid import Grid
from expt.networks.topology import Forest, graph, grow

PIVOTS = 50
MAX_REFINED = 1000
SAME_POINT = 1e-5  # as a share of the map's side


def by_distances(from_rows: Callable[[np.ndarray], np.ndarray], count: int) -> Float[np.ndarray, "count 2"]:
    """Pivot MDS, then stress majorisation. `from_rows` gives the distances from some of the points to all."""
    pivots = np.arange(count) if count <= MAX_REFINED else np.linspace(0, count - 1, PIVOTS).astype(int)
    distance = from_rows(pivots)
    distance = np.where(np.isinf(distance), 0.7 * distance[np.isfinite(distance)].max() + 2, distance)
    squared = distance**2
    scale = distance.max() or 1.0
    centred = squared - squared.mean(axis=0) - squared.mean(axis=1, keepdims=True) + squared.mean()
    places = np.linalg.svd(centred, full_matrices=False)[2][np.arange(2) % len(pivots)].T * scale * count**0.5 / 4
    if count <= MAX_REFINED:
        places += np.random.default_rng(0).normal(0, scale / 200, places.shape)  # parts those that look alike from afar
        weight = np.divide(1, squared, out=np.zeros_like(squared), where=distance > 0)
        inverse = np.linalg.pinv(np.diag(weight.sum(axis=1)) - weight, hermitian=True)
        for _ in range(min(200, 30_000 // count)):
            pull = weight * distance / np.maximum(distances(places, places), 1e-9)
            places = inverse @ (pull.sum(axis=1, keepdims=True) * places - pull @ places)
    return places


def _spread(grid: Grid) -> Float[np.ndarray, "buses 2"]:
    """Buses lie as far apart as there are lines between them."""
    count = len(grid.buses)
    joined = graph(grid.lines.ends, count)
    return by_distances(lambda rows: shortest_path(joined, directed=False, unweighted=True, indices=rows), count)


def _on_map(grid: Grid) -> Float[np.ndarray, "buses 2"] | None:
    """The grid's coordinates, if it has some. A bus that has none lies at the nearest that has."""
    if grid.xy_km is None:
        return None
    known = np.flatnonzero(np.isfinite(grid.xy_km[:, 0]))
    nearest = grow(grid, np.ones(len(grid.lines.ids), bool), known).source
    return grid.xy_km[np.where(nearest < 0, known[0], nearest)]


def _fans(forest: Forest, point: Int[np.ndarray, " buses"]) -> Float[np.ndarray, "buses 2"]:
    """The buses of each point as a tree in a disc of radius 1, with an equal angle for each leaf."""
    count = len(point)
    order = forest.order.tolist()
    # Those that are fed from elsewhere hang on a hub of their point. The hubs are numbered after the buses.
    is_root = (forest.parent < 0) | (point[forest.parent] != point)
    parent = np.where(is_root, count + point, forest.parent)
    roots = np.bincount(point[is_root])
    leaves = np.zeros(count + len(roots))
    depth = np.zeros(len(leaves))
    start = np.zeros(len(leaves))
    for bus in reversed(order):
        leaves[bus] = max(leaves[bus], 1)
        leaves[parent[bus]] += leaves[bus]
    depth[count:] = np.where(roots == 1, -1, np.sqrt(roots) - 1)
    taken = np.zeros(len(leaves))
    for bus in order:
        depth[bus] = depth[parent[bus]] + 1
        start[bus] = start[parent[bus]] + taken[parent[bus]]
        taken[parent[bus]] += leaves[bus]
    deepest = np.ones(len(roots))
    np.maximum.at(deepest, point, depth[:count])
    angle = 2 * np.pi * (start + leaves / 2)[:count] / leaves[count + point] + 1
    return np.sqrt(depth[:count] / deepest[point])[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def distinct_places(grid: Grid) -> tuple[Float[np.ndarray, "buses 2"], list[str]]:
    """Places of which no two are the same, and what a reader should know of them."""
    from scipy.spatial import KDTree

    places = _on_map(grid)
    note = "Buses that share a point, or have none, are spread around it or their neighbour's."
    if places is None:
        note = "The network has no coordinates, and is laid out by its lines."
        small = len(grid.buses) <= MAX_REFINED
        places = _spread(grid) if small else np.zeros((len(grid.buses), 2))
    span = np.ptp(places, axis=0).max() or 1.0
    _, first, point, crowd = np.unique(
        np.rint(places / (SAME_POINT * span)), axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    if crowd.max() == 1:
        return places, [note] if grid.xy_km is None else []
    room = np.clip(KDTree(places[first]).query(places[first], [2])[0][:, 0], span / 1000, span / 20)
    radius = 0.45 * room * np.minimum(np.sqrt(crowd) / 6, 1)
    point = point.ravel()
    fans = _fans(grow(grid, grid.lines.closed, grid.sources, islands=True), point)
    return places + radius[point, None] * fans, [note]
