"""Lists of unequal length, in arrays."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Int


def spread(start: Int[np.ndarray, " runs"], count: Int[np.ndarray, " runs"]) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of each run of `count` from `start`, one run after another, and for each the place of its run."""
    place = np.repeat(np.arange(len(count)), count)
    within = np.arange(len(place)) - (np.cumsum(count) - count)[place]
    return start[place] + within, place


def padded(lists: Sequence[Sequence[int]], filler: int) -> Int[np.ndarray, "lists longest"]:
    """A row for each list, filled up to the longest. There is one column at least."""
    found = np.full((len(lists), max(1, *map(len, lists))), filler)
    for row, own in enumerate(lists):
        found[row, : len(own)] = own
    return found
