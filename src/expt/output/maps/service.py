"""The links of a map on which each load is joined straight to a substation."""

import numpy as np
from jaxtyping import Int

from expt.networks.topology import Forest
from expt.output.maps.model import ABSENT, CLOSED, Elements

Feeding = Int[np.ndarray, " places"]  # the place that feeds each: itself if it is a substation, and -1 if none does


class Spokes:
    """Every link from a substation to a load that any of some views has."""

    def __init__(self, feedings: list[Feeding]) -> None:
        pairs = np.vstack([np.column_stack([feeding, np.arange(len(feeding))]) for feeding in feedings])
        self.ends = np.unique(pairs[(pairs[:, 0] >= 0) & (pairs[:, 0] != pairs[:, 1])], axis=0)
        blank = [""] * len(self.ends)
        self.links = Elements(blank, blank, ["feeder"] * len(self.ends))

    def state(self, feeding: Feeding) -> Int[np.ndarray, " links"]:
        return np.where(feeding[self.ends[:, 1]] == self.ends[:, 0], CLOSED, ABSENT)

    def forest(self, feeding: Feeding) -> Forest:
        closed = np.flatnonzero(self.state(feeding) == CLOSED)
        loads = self.ends[closed, 1]
        line = np.full(len(feeding), -1)
        line[loads] = closed
        stations = np.flatnonzero(feeding == np.arange(len(feeding)))
        return Forest(np.append(stations, loads), np.where(line >= 0, feeding, -1), line, feeding, [])
