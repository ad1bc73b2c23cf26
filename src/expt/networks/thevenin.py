"""The impedance that each node of a passive network sees: the diagonal of the inverse of its admittance matrix.

The nodes are eliminated one by one, those with the fewest neighbours first, and the inverse is then found backwards
only where the factors have entries (Takahashi's equations). A tree takes linear time, and each loop little more.
"""

from heapq import heapify, heappop, heappush
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Int

MIN_ADMITTANCE_PU = 1e-7  # stands in where reactances cancel exactly


class _Eliminated(NamedTuple):
    node: int
    impedance: complex  # that it sees with the nodes that were left earthed
    shares: dict[int, complex]  # of each of those neighbours' voltages, in its own


def _eliminate(diagonal: list[complex], links: list[dict[int, complex]]) -> list[_Eliminated]:
    """Kron's reduction, to the last node. It uses up both arguments."""
    count = len(diagonal)
    queue = [len(own) * count + node for node, own in enumerate(links)]  # by the number of neighbours
    heapify(queue)
    is_left = [True] * count
    found = []
    while queue:
        degree, node = divmod(heappop(queue), count)
        own = links[node]
        if not is_left[node] or degree != len(own):
            continue
        is_left[node] = False
        impedance = 1 / (diagonal[node] or MIN_ADMITTANCE_PU)
        shares = {}
        for near, admittance in own.items():
            share = admittance * impedance
            shares[near] = share
            diagonal[near] -= share * admittance
            theirs = links[near]
            del theirs[node]
            for far, onward in own.items():
                if far != near:
                    theirs[far] = theirs.get(far, 0) + share * onward
            heappush(queue, len(theirs) * count + near)
        found.append(_Eliminated(node, impedance, shares))
    return found


def driving_point_impedances(
    diagonal: Complex[np.ndarray, " nodes"], ends: Int[np.ndarray, "links 2"], admittance: Complex[np.ndarray, " links"]
) -> Complex[np.ndarray, " nodes"]:
    """The matrix is symmetric, with this diagonal, and with minus each link's admittance between its two ends."""
    links: list[dict[int, complex]] = [{} for _ in range(len(diagonal))]
    for first, second, own in zip(ends[:, 0].tolist(), ends[:, 1].tolist(), admittance.tolist(), strict=True):
        total = links[first].get(second, 0) + own
        links[first][second] = total
        links[second][first] = total
    inverse: list[dict[int, complex]] = [{} for _ in range(len(diagonal))]
    for node, impedance, shares in reversed(_eliminate(diagonal.tolist(), links)):
        for near, near_share in shares.items():
            theirs = inverse[near]
            transfer = 0j
            for far, share in shares.items():
                transfer += share * theirs[far]
            theirs[node] = transfer
            inverse[node][near] = transfer
            impedance += near_share * transfer
        inverse[node][node] = impedance
    return np.array([own[node] for node, own in enumerate(inverse)], complex)
