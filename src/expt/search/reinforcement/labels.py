"""Sets of labels for a dynamic programme, compiled: each is a price, and what must be met for that price."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from expt.search.jit import inlined, subroutine

NONE = -1
# When labels are too many, those that differ by less than FINEST count as alike; then by COARSER times that, and so on.
FINEST = 2e-6
COARSER = 1.6


class Labels(NamedTuple):
    """A pool. A set is a run of it, from a start up to an end."""

    price: Float[np.ndarray, " labels"]
    need: Float[np.ndarray, "labels sides"]
    # Where each came from: two labels that were joined, or one that was passed up from a node through a choice.
    first: Int[np.ndarray, " labels"]
    second: Int[np.ndarray, " labels"]
    node: Int[np.ndarray, " labels"]
    choice: Int[np.ndarray, " labels"]


def empty_labels(count: int, sides: int) -> Labels:
    return Labels(
        price=np.empty(count),
        need=np.empty((count, sides)),
        first=np.empty(count, int),
        second=np.empty(count, int),
        node=np.empty(count, int),
        choice=np.empty(count, int),
    )


@inlined
def _dominates(labels: Labels, one: int, other: int, within: float) -> bool:
    """Whether one costs no more than the other, and asks no more than `within` beyond it."""
    if labels.price[one] > labels.price[other]:
        return False
    for side in range(labels.need.shape[1]):  # noqa: SIM110 (Numba has no generator expressions)
        if labels.need[one, side] > labels.need[other, side] + within:
            return False
    return True


@inlined
def _copy(labels: Labels, source: int, target: int) -> None:
    labels.price[target] = labels.price[source]
    labels.first[target] = labels.first[source]
    labels.second[target] = labels.second[source]
    labels.node[target] = labels.node[source]
    labels.choice[target] = labels.choice[source]
    for side in range(labels.need.shape[1]):
        labels.need[target, side] = labels.need[source, side]


@inlined
def cheapest_of(labels: Labels, start: int, end: int) -> int:
    best = start
    for label in range(start, end):
        if labels.price[label] < labels.price[best]:
            best = label
    return best


@inlined
def _thin(labels: Labels, start: int, end: int, within: float) -> int:
    """Drop the labels that a cheaper one nearly dominates. Returns the set's new end."""
    label = start
    while label < end:  # from the cheapest, so that a label is dropped only for one that stays
        cheapest = cheapest_of(labels, label, end)
        _copy(labels, label, end)  # a swap, by way of the free place at the end
        _copy(labels, cheapest, label)
        _copy(labels, end, cheapest)
        for other in range(end - 1, label, -1):
            if _dominates(labels, label, other, within):
                end -= 1
                _copy(labels, end, other)
        label += 1
    return end


@subroutine
def admit(labels: Labels, start: int, end: int, within: float, max_labels: int) -> tuple[int, float]:
    """Add the label at `end` to the set before it, unless one there dominates it. Those that it dominates go.

    Returns the set's new end, and the `within` that keeps it to `max_labels`.
    """
    for other in range(end - 1, start - 1, -1):
        if _dominates(labels, other, end, within):
            return end, within
    kept = start
    for other in range(start, end + 1):
        if other == end or not _dominates(labels, end, other, 0.0):
            if kept != other:
                _copy(labels, other, kept)
            kept += 1
    while kept - start > max_labels:
        within = max(COARSER * within, FINEST)
        kept = _thin(labels, start, kept, within)
    return kept, within
