"""Places on the page for buses or points that have no coordinates."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Bool, Float

from expt.networks.coordinates import distances
from expt.networks.grid import Grid
from expt.networks.topology import grow

PIVOTS = 50
MOST_REFINED = 1000


def by_distances(from_rows: Callable[[np.ndarray], np.ndarray], count: int) -> Float[np.ndarray, "count 2"]:
    """Pivot MDS, then stress majorisation. `from_rows` gives the distances from some of the points to all."""
    pivots = np.arange(count) if count <= MOST_REFINED else np.linspace(0, count - 1, PIVOTS).astype(int)
    apart = from_rows(pivots)
    apart = np.where(np.isinf(apart), 0.7 * apart[np.isfinite(apart)].max() + 2, apart)
    squared, scale = apart**2, apart.max() or 1.0
    centred = squared - squared.mean(axis=0) - squared.mean(axis=1, keepdims=True) + squared.mean()
    places = np.linalg.svd(centred, full_matrices=False)[2][np.arange(2) % len(pivots)].T * scale * count**0.5 / 4
    if count <= MOST_REFINED:
        places += np.random.default_rng(0).normal(0, scale / 200, places.shape)  # parts those that look alike from afar
        weight = np.divide(1, squared, out=np.zeros_like(squared), where=apart > 0)
        inverse = np.linalg.pinv(np.diag(weight.sum(axis=1)) - weight, hermitian=True)
        for _ in range(min(200, 30_000 // count)):
            pull = weight * apart / np.maximum(distances(places, places), 1e-9)
            places = inverse @ (pull.sum(axis=1, keepdims=True) * places - pull @ places)
    return places


def spread(grid: Grid, drawn: Bool[np.ndarray, " lines"]) -> Float[np.ndarray, "buses 2"]:
    """Buses lie as far apart as there are lines between them."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import shortest_path

    count, ends = len(grid.buses), grid.lines.ends[drawn]
    graph = csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(count, count))
    return by_distances(lambda rows: shortest_path(graph, directed=False, unweighted=True, indices=rows), count)


def on_map(grid: Grid) -> Float[np.ndarray, "buses 2"] | None:
    """The grid's coordinates, if it has some. A bus that has none lies at the nearest that has."""
    if grid.xy_km is None:
        return None
    known = np.flatnonzero(np.isfinite(grid.xy_km[:, 0]))
    nearest = grow(grid, np.ones(len(grid.lines.ids), bool), known).source
    return grid.xy_km[np.where(nearest < 0, known[0], nearest)]
