"""Trees in a graph of numbered buses: choosing one that spans it, and listing one with parents first."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from expt.networks.disjoint import DisjointSet

NONE = -1


class Reached(NamedTuple):
    order: Int[np.ndarray, " reached"]  # the buses, each after its parent
    parent: Int[np.ndarray, " buses"]  # NONE at a root, and at a bus that is not reached
    arc: Int[np.ndarray, " buses"]  # from the parent: 2 × the edge + the parent's end of it


def spanning(ends: Int[np.ndarray, "edges 2"], preferred: Int[np.ndarray, " usable"]) -> Bool[np.ndarray, " edges"]:
    """Kruskal's tree: each of the `preferred` edges in turn is taken, unless it would close a loop."""
    joined = DisjointSet()
    taken = np.zeros(len(ends), bool)
    for edge, (first, second) in zip(preferred.tolist(), ends[preferred].tolist(), strict=True):
        taken[edge] = joined.merge(first, second)
    return taken


def breadth_first(
    ends: Int[np.ndarray, "edges 2"], arcs: Int[np.ndarray, " arcs"], buses: int, roots: Sequence[int]
) -> Reached:
    """The buses reached from all the roots at once along these arcs. Those that leave a bus are taken in order."""
    arcs = arcs[np.argsort(ends.ravel()[arcs], kind="stable")]
    near = ends.ravel()[arcs]
    far = ends.ravel()[arcs ^ 1]
    # One more bus, after the last, leads to the roots.
    heads = np.concatenate([far, roots]).astype(np.int32)
    starts = np.append(np.searchsorted(near, np.arange(buses + 1)), len(heads)).astype(np.int32)
    order, above = breadth_first_order(csr_array((np.ones(len(heads)), heads, starts), (buses + 1, buses + 1)), buses)
    parent = np.where((above >= 0) & (above < buses), above, NONE)[:buses].astype(int)
    arc = np.full(buses, NONE)
    feeding = np.flatnonzero(parent[far] == near)[::-1]  # of several from the parent, the first is written last
    arc[far[feeding]] = arcs[feeding]
    return Reached(order[1:].astype(int), parent, arc)
