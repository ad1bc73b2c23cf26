"""The live map of loads that are each joined straight to a substation."""

import numpy as np
from jaxtyping import Int

from expt.output.atlas.model import ABSENT, CLOSED, Elements


def spokes(
    *feeding: Int[np.ndarray, " loads"],
) -> tuple[Elements, Int[np.ndarray, "links 2"], list[Int[np.ndarray, " links"]]]:
    """From the place that feeds each load in each view, or -1: the links of all views, and their states in each."""
    pairs = np.vstack([np.column_stack([station, np.arange(len(station))]) for station in feeding])
    ends = np.unique(pairs[(pairs[:, 0] >= 0) & (pairs[:, 0] != pairs[:, 1])], axis=0)
    blank = [""] * len(ends)
    states = [np.where(station[ends[:, 1]] == ends[:, 0], CLOSED, ABSENT) for station in feeding]
    return Elements(blank, blank, ["feeder"] * len(ends)), ends, states
