"""Places for the buses of a meshed network that has no coordinates."""

import numpy as np
from jaxtyping import Bool, Float

from expt.networks.coordinates import distances
from expt.networks.grid import Grid

PIVOTS = 50
MOST_BUSES_REFINED = 1000


def spread(grid: Grid, drawn: Bool[np.ndarray, " lines"]) -> Float[np.ndarray, "buses 2"]:
    """Distances on the page follow the number of lines between buses: pivot MDS, then stress majorisation."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import shortest_path

    count, ends = len(grid.buses), grid.lines.ends[drawn]
    graph = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(count, count)).tocsr()
    pivots = np.arange(count) if count <= MOST_BUSES_REFINED else np.linspace(0, count - 1, PIVOTS).astype(int)
    hops = shortest_path(graph, directed=False, unweighted=True, indices=pivots)
    hops[np.isinf(hops)] = 0.7 * hops[np.isfinite(hops)].max() + 2
    squared = hops**2
    centred = squared - squared.mean(axis=0) - squared.mean(axis=1, keepdims=True) + squared.mean()
    places = np.linalg.svd(centred, full_matrices=False)[2][np.arange(2) % len(pivots)].T * hops.max() * count**0.5 / 4
    if count <= MOST_BUSES_REFINED:
        places += np.random.default_rng(0).normal(0, 0.1, places.shape)  # parts buses that look alike from afar
        weight = np.where(hops > 0, 1 / np.maximum(squared, 1), 0)
        inverse = np.linalg.pinv(np.diag(weight.sum(axis=1)) - weight, hermitian=True)
        for _ in range(min(200, 30_000 // count)):
            pull = weight * hops / np.maximum(distances(places, places), 1e-9)
            places = inverse @ (pull.sum(axis=1, keepdims=True) * places - pull @ places)
    return places
