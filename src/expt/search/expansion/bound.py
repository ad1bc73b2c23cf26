"""Proved lower bounds for expansion."""

import numpy as np
from jaxtyping import Bool

from expt.networks.disjoint import DisjointSet
from expt.problems.expansion.edges import Edges
from expt.problems.expansion.model import Case
from expt.search.expansion.substations import investments


def spanning_tree(edges: Edges, weight: np.ndarray) -> Bool[np.ndarray, " edges"]:
    """Kruskal's tree of least weight that has every forced edge."""
    joined, closed = DisjointSet(), np.zeros(len(edges.ends), bool)
    for edge in np.lexsort((weight, ~edges.forced)):
        closed[edge] = edges.usable[edge] and joined.merge(*edges.ends[edge].tolist())
    return closed


def least_lines_usd(edges: Edges) -> float:
    """Every plan has a spanning tree of lines, which costs at least this with every substation given for nothing."""
    cheapest = edges.build_usd.min(axis=1)
    return float(cheapest[spanning_tree(edges, cheapest)].sum())


def lower_bound(case: Case, edges: Edges) -> float | None:
    """The cheapest tree, and the cheapest substations that have capacity enough. Losses count as nothing."""
    stations_usd = next(investments(case), [0.0])[0] if case.model.enforce_ratings else 0.0
    return least_lines_usd(edges) + stations_usd or None
