"""Proved lower bounds for expansion."""

import numpy as np
from jaxtyping import Bool

from expt.problems.expansion.edges import Edges
from expt.problems.expansion.model import Case


def spanning_tree(e: Edges, weight: np.ndarray) -> Bool[np.ndarray, " edges"]:
    """Kruskal's tree of least weight that has every forced edge."""
    from scipy.cluster.hierarchy import DisjointSet

    joined, closed = DisjointSet(range(len(e.load))), np.zeros(len(e.ends), bool)
    for edge in np.lexsort((weight, ~e.forced)):
        closed[edge] = e.usable[edge] and joined.merge(*e.ends[edge].tolist())
    return closed


def least_lines_usd(e: Edges) -> float:
    """Every plan has a spanning tree of lines, which costs at least this with every substation given for nothing."""
    cheapest = e.build.min(axis=1)
    return float(cheapest[spanning_tree(e, cheapest)].sum())


def lower_bound(case: Case, e: Edges) -> float | None:
    """The cheapest tree, and the cheapest substations that have capacity enough. Losses count as nothing."""
    stations_usd = next(case.investments(), [0.0])[0] if case.model.enforce_ratings else 0.0
    return least_lines_usd(e) + stations_usd or None
