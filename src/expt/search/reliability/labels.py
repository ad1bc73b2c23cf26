"""Ways to place switches below a joint, and which of them could still be part of the best plan.

A zone costs the hours for which its faults keep customers waiting, times the load that waits. The rest of the plan only
adds hours and load to the zone that is still open, and faults in the zones above. So the whole cost is linear in a few
figures of a label, with weights that are not negative, and only the corners of their lower convex hull can be best.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import ConvexHull, QhullError

FEW_LABELS = 12  # which are cheaper to keep than to sift
MAX_DIMENSIONS = 5  # of a hull
MAX_COMPARED = 3000  # labels, each with each other


class Labels(NamedTuple):
    cost: Float[np.ndarray, " labels"]  # of the switches, and of the zones that they close
    rate: Float[np.ndarray, " labels"]  # what each kW that waits costs, by the faults in the open zone
    waiting_kw: Float[np.ndarray, "labels levels"]  # for a fault in a zone of each level, here or above

    def take(self, rows: Int[np.ndarray, " taken"]) -> "Labels":
        return Labels(self.cost[rows], self.rate[rows], self.waiting_kw[rows])


def _varying(figures: Float[np.ndarray, "labels figures"]) -> Float[np.ndarray, "labels varying"]:
    """The columns that differ between labels and from each other, scaled to [0, 1]."""
    span = np.ptp(figures, axis=0)
    varies = span > 1e-12 * np.abs(figures).max(axis=0)
    scaled = (figures - figures.min(axis=0))[:, varies] / span[varies]
    distinct = {column.round(12).tobytes(): column for column in scaled.T}
    return np.array(list(distinct.values())).reshape(len(distinct), len(figures)).T


def _undominated(points: Float[np.ndarray, "labels figures"]) -> Int[np.ndarray, " kept"]:
    if len(points) > MAX_COMPARED:
        return np.arange(len(points))
    order = np.lexsort(points.T)
    no_worse = np.tri(len(points), k=-1, dtype=bool)
    for column in points[order].T:
        no_worse &= column <= column[:, None]
    return order[~no_worse.any(axis=1)]


def _corners(figures: Float[np.ndarray, "labels figures"]) -> Int[np.ndarray, " kept"]:
    """The rows of which one is least under any weights that are not negative."""
    points = _varying(figures)
    dimensions = points.shape[1]
    if dimensions < 2:
        return points.sum(axis=1).argmin(keepdims=True)
    if dimensions > MAX_DIMENSIONS:
        return _undominated(points)
    # This projection keeps hulls, and takes the far end of each axis to a unit vector.
    projected = points / (1 + points.sum(axis=1, keepdims=True))
    try:
        corners = ConvexHull(np.vstack([projected, np.eye(dimensions)])).vertices
    except QhullError:
        return _undominated(points)
    return corners[corners < len(points)]


def promising(labels: Labels) -> Int[np.ndarray, " kept"]:
    """The labels of which one is best, whatever the rest of the plan is."""
    if len(labels.cost) <= FEW_LABELS:
        return np.arange(len(labels.cost))
    by_level = {column.tobytes(): column for column in labels.waiting_kw.T}.values()
    kept = [
        _corners(np.column_stack([labels.cost + labels.rate * waiting_kw, labels.rate, *by_level]))
        for waiting_kw in by_level
    ]
    return np.unique(np.concatenate(kept))


def spread(labels: Labels, count: int) -> Int[np.ndarray, " kept"]:
    """Some of too many labels, from the cheapest to the dearest."""
    order = np.argsort(labels.cost + labels.rate * labels.waiting_kw[:, -1], kind="stable")
    return order[np.unique((np.linspace(0, 1, count) ** 2 * (len(order) - 1)).astype(int))]
