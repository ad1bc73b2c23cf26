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
    """The vertices of a piece of a path, from its first end to its second."""
    at = along(path)
    end = piece.start + piece.length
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
    from scipy.spatial import KDTree  # slow to load, and every command loads the readers

    spots, spot = np.unique(places, axis=0, return_inverse=True)
    groups = DisjointSet()
    ending = defaultdict(set)
    for end in range(2 * paths):
        ending[spot[end]].add(end // 2)
    pairs = KDTree(spots).query_pairs(snap, output_type="ndarray")
    for pair in pairs[np.hypot(*(spots[pairs[:, 0]] - spots[pairs[:, 1]]).T).argsort(kind="stable")].tolist():
        first, second = (ending[groups[each]] for each in pair)
        if not first & second and groups.merge(*pair):
            ending[groups[pair[0]]] = first | second
    numbers: dict[int, int] = {}
    return np.array([numbers.setdefault(groups[each], len(numbers)) for each in spot.tolist()])


class Touch(NamedTuple):
    """A node that lies on a path, away from its ends."""

    gap: float
    path: int
    along: float
    is_at_vertex: bool


def _touches(paths: list[Vertices], ends: np.ndarray, xy: np.ndarray, snap: float) -> dict[int, list[Touch]]:
    """Where each node touches a path, within `snap`."""
    from scipy.spatial import KDTree

    tree = KDTree(xy)
    found = defaultdict(list)
    for number, path in enumerate(paths):
        middles = (path[1:] + path[:-1]) / 2
        reach = np.diff(along(path)) / 2 + snap
        for node in set().union(*tree.query_ball_point(middles, reach)) - set(ends[number].tolist()):
            gap, at = nearest_on(path, xy[node])
            to_vertices = np.hypot(*(path - xy[node]).T)
            # A node beside the path's end that was not merged with it is the far end of a short line.
            if gap <= snap < min(to_vertices[0], to_vertices[-1]):
                found[node].append(Touch(gap, number, at, to_vertices[1:-1].min(initial=np.inf) <= snap))
    return found


def _joining(touches: list[Touch], degree: int) -> list[Touch]:
    """The touches at which a node joins a path. `degree` is how many paths end at the node."""
    at_vertex = [touch for touch in touches if touch.is_at_vertex]
    if degree and at_vertex:
        return at_vertex
    return [min(touches)] if degree <= 1 else []


def join(paths: list[Vertices], points: Float[np.ndarray, "points 2"], snap: float) -> Joints:
    """The nodes, and the paths cut at them.

    Ends meet ends, and any path with a vertex there. A lone end or a point joins the nearest path anywhere.
    """
    places = np.vstack([*(path[[0, -1]] for path in paths), points])
    node = _nodes(places, len(paths), snap)
    ends = node[: 2 * len(paths)].reshape(-1, 2)
    xy = places[np.unique(node, return_index=True)[1]]
    degree = Counter(ends.ravel().tolist())
    cuts = defaultdict(list)
    for near, touches in _touches(paths, ends, xy, snap).items():
        for touch in _joining(touches, degree[near]):
            cuts[touch.path].append((touch.along, near))
    pieces = []
    for number, path in enumerate(paths):
        stops = [(0, ends[number, 0]), *sorted(cuts[number]), (along(path)[-1], ends[number, 1])]
        for (start, first), (end, second) in pairwise(stops):
            pieces.append(Piece(number, int(first), int(second), float(end - start), float(start)))
    of_point = node[2 * len(paths) :]
    is_on_a_path = np.isin(of_point, [(piece.first, piece.second) for piece in pieces])
    return Joints(xy, pieces, np.where(is_on_a_path, of_point, -1))
