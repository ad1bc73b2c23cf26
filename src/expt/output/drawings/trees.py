"""A feeder laid out as a tree, and its many lines as few strokes."""

import numpy as np
from jaxtyping import Float

from expt.networks.topology import Forest

PATHS_IN_A_STROKE = 500


def strokes(paths: Float[np.ndarray, "paths points 2"]) -> list[Float[np.ndarray, "points 2"]]:
    """Many paths as few, with gaps: Matplotlib's time goes by the path, and hardly by the point."""
    gapped = np.concatenate([paths, np.full((len(paths), 1, 2), np.nan)], axis=1)
    starts = range(0, len(paths), PATHS_IN_A_STROKE)
    return [gapped[start : start + PATHS_IN_A_STROKE].reshape(-1, 2) for start in starts]


def depths(forest: Forest) -> np.ndarray:
    """How many lines lie between each bus and its source."""
    depth = np.zeros(len(forest.parent), int)
    for bus in forest.order[forest.parent[forest.order] >= 0]:
        depth[bus] = depth[forest.parent[bus]] + 1
    return depth


def _rows(forest: Forest) -> np.ndarray:
    """A row for each lateral. The longest path from a bus stays in the bus's row."""
    height = np.zeros(len(forest.parent), int)
    children: list[list[int]] = [[] for _ in forest.parent]
    for bus in forest.order[::-1]:
        parent = forest.parent[bus]
        if parent >= 0:
            height[parent] = max(height[parent], height[bus] + 1)
            children[parent].append(bus)
    row = np.zeros(len(height))
    last_row = -1
    sources = forest.order[forest.parent[forest.order] < 0]
    waiting = [(bus, True) for bus in sources[::-1]]
    while waiting:
        bus, starts_row = waiting.pop()
        if starts_row:
            last_row += 1
        row[bus] = last_row
        ranked = sorted(children[bus], key=lambda child: height[child])
        waiting += [(child, child != ranked[-1]) for child in ranked]
    return row


def tree_places(forest: Forest) -> Float[np.ndarray, "buses 2"]:
    """Depth across, and laterals down. The unfed buses stand in rows below."""
    depth = depths(forest)
    row = _rows(forest)
    unfed = np.flatnonzero(forest.source < 0)
    rows_down, across = np.divmod(2 * np.arange(len(unfed)), depth.max() + 2)
    depth[unfed] = across
    row[unfed] = row.max() + 1 + rows_down
    return np.column_stack([depth, -row])
