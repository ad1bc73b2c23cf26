"""Demand points, any of which may become a substation: what the p-median problem is given."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse.csgraph import dijkstra

from expt.errors import Message
from expt.networks.coordinates import Frame, Plane
from expt.networks.topology import graph

MAX_POINTS = 15_000  # their distances take 1.8 GB


@dataclass(frozen=True)
class Points:
    ids: list[str]
    demand: Float[np.ndarray, " points"]
    capacity: Float[np.ndarray, " points"]  # in the unit of demand; inf: no limit
    existing: Bool[np.ndarray, " points"]
    allowed: Bool[np.ndarray, " points"]
    xy: Float[np.ndarray, "points 2"] | None = None
    frame: Frame = Plane("")  # noqa: RUF009 (it is frozen)
    edges: Int[np.ndarray, "edges 2"] | None = None  # with these, distances are shortest paths
    edge_length: Float[np.ndarray, " edges"] | None = None
    rounded_down: bool = False
    demand_unit: str = ""
    distance_unit: str = ""
    medians: int | None = None  # as the file says
    capacity_margin: float | None = None  # each site's capacity is total demand / medians × (1 + this)
    lacks_demand: Message | None = None  # the error to raise if the cost needs demands

    @classmethod
    def of(cls, demand: np.ndarray, capacity: np.ndarray | float, **known: object) -> "Points":
        """Points numbered from 1, each free to be a site."""
        count = len(demand)
        ids = [str(number + 1) for number in range(count)]
        return cls(ids, demand, np.full(count, capacity, float), np.zeros(count, bool), np.ones(count, bool), **known)  # type: ignore[arg-type]

    @cached_property
    def distance(self) -> Float[np.ndarray, "points points"]:
        """Inf between points that no path joins."""
        if self.edges is None or self.edge_length is None:
            from scipy.spatial.distance import cdist  # slow to load, and only this problem needs it

            straight = cdist(self.xy, self.xy)
            return np.floor(straight, out=straight) if self.rounded_down else straight
        # A sparse matrix would add up parallel edges, where the shortest counts.
        order = np.argsort(self.edge_length, kind="stable")
        pairs, first = np.unique(np.sort(self.edges[order], axis=1), axis=0, return_index=True)
        return dijkstra(graph(pairs, len(self.ids), self.edge_length[order][first]), directed=False)
