"""Where lines meet one another and the points on them, by their geometry alone."""

from collections import Counter, defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from expt.networks.disjoint import DisjointSet

Vertices = Float[np.ndarray, "vertices 2"]


class Piece(NamedTuple):
    path: int
    first: int  # the nodes at its ends
    second: int
    length: float
    start: float = 0.0  # how far along the path it begins


class Joints(NamedTuple):
    xy: Float[np.ndarray, "nodes 2"]
    pieces: list[Piece]  # the paths, cut wherever something joins them
    of_point: Int[np.ndarray, " points"]  # -1 for a point on no path


def along(path: Vertices) -> Float[np.ndarray, " vertices"]:
    return np.r_[0, np.hypot(*np.diff(path, axis=0).T).cumsum()]


def vertices_of(path: Vertices, piece: Piece) -> Vertices:
    """From the piece's first end to its second."""
    at, end = along(path), piece.start + piece.length
    wanted = np.r_[piece.start, at[(at > piece.start + 1e-9) & (at < end - 1e-9)], end]
    return np.column_stack([np.interp(wanted, at, axis) for axis in path.T])


def nearest_on(path: Vertices, xy: Float[np.ndarray, " 2"]) -> tuple[float, float]:
    """How far the place is from the path, and how far along it."""
    steps = np.diff(path, axis=0)
    share = np.clip(((xy - path[:-1]) * steps).sum(axis=1) / np.maximum((steps**2).sum(axis=1), 1e-30), 0, 1)
    gaps = np.hypot(*(path[:-1] + share[:, None] * steps - xy).T)
    k = gaps.argmin()
    return float(gaps[k]), float(along(path)[k] + share[k] * np.hypot(*steps[k]))


def _nodes(places: Vertices, paths: int, snap: float) -> Int[np.ndarray, " places"]:
    """The node of each place, of which the first are the paths' ends in pairs. A path shorter than `snap` keeps two."""
    from scipy.spatial import KDTree

    spots, spot = np.unique(places, axis=0, return_inverse=True)
    groups, ending = DisjointSet(), defaultdict(set)
    for end in range(2 * paths):
        ending[spot[end]].add(end // 2)
    pairs = KDTree(spots).query_pairs(snap, output_type="ndarray")
    for pair in pairs[np.hypot(*(spots[pairs[:, 0]] - spots[pairs[:, 1]]).T).argsort(kind="stable")].tolist():
        first, second = (ending[groups[each]] for each in pair)
        if not first & second and groups.merge(*pair):
            ending[groups[pair[0]]] = first | second
    numbers: dict[int, int] = {}
    return np.array([numbers.setdefault(groups[each], len(numbers)) for each in spot.tolist()])


def join(paths: list[Vertices], points: Float[np.ndarray, "points 2"], snap: float) -> Joints:
    """Ends meet ends, and any path with a vertex there. A lone end or a point joins the nearest path anywhere."""
    from scipy.spatial import KDTree

    places = np.vstack([*(path[[0, -1]] for path in paths), points])
    node = _nodes(places, len(paths), snap)
    ends, xy = node[: 2 * len(paths)].reshape(-1, 2), places[np.unique(node, return_index=True)[1]]
    degree, tree = Counter(ends.ravel().tolist()), KDTree(xy)
    touching = defaultdict(list)
    for k, path in enumerate(paths):
        reach = np.diff(along(path)) / 2 + snap
        for near in set().union(*tree.query_ball_point((path[1:] + path[:-1]) / 2, reach)) - set(ends[k].tolist()):
            gap, at = nearest_on(path, xy[near])
            # A node beside the path's end, and yet apart from it, is the far end of a short line.
            if gap <= snap < np.hypot(*(path[[0, -1]] - xy[near]).T).min():
                touching[near].append((gap, k, at, np.hypot(*(path[1:-1] - xy[near]).T).min(initial=np.inf) <= snap))
    cuts = defaultdict(list)
    for near, found in touching.items():
        at_vertex = [each for each in found if each[3] and degree[near]]
        for _, k, at, _ in at_vertex or sorted(found)[: degree[near] <= 1]:
            cuts[k].append((at, near))
    pieces = [
        Piece(k, int(first), int(second), float(end - start), float(start))
        for k, path in enumerate(paths)
        for (start, first), (end, second) in pairwise(
            [(0, ends[k, 0]), *sorted(cuts[k]), (along(path)[-1], ends[k, 1])]
        )
    ]
    of_point = node[2 * len(paths) :]
    return Joints(xy, pieces, np.where(np.isin(of_point, [piece[1:3] for piece in pieces]), of_point, -1))
