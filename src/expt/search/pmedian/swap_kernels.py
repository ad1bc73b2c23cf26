"""Annealing by swaps where capacities do not bind, compiled.

From each point's nearest and second-nearest median, one pass over the points prices a newcomer against every median
that it could replace (Whitaker 1983).
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from expt.search.jit import Stream, below, inlined, kernel, uniform

Distances = Float[np.ndarray, "points points"]


class State(NamedTuple):
    site: Int[np.ndarray, " slots"]
    best: Int[np.ndarray, " slots"]
    slot: Int[np.ndarray, " points"]  # of each point's nearest median
    first: Float[np.ndarray, " points"]  # the distance to that
    second: Float[np.ndarray, " points"]
    loss: Float[np.ndarray, "2 slots"]  # from taking each median away; and that with the newcomer there
    figures: Float[np.ndarray, " 3"]  # the cost, the best cost, and a distance beyond all


@inlined
def _refresh(distance: Distances, weight: Float[np.ndarray, " points"], s: State, gone: int, come: int) -> None:
    """Find the two nearest medians again, for the points to which site `gone` or `come` could be one of them."""
    s.figures[0] = 0.0
    for slot in range(len(s.site)):
        s.loss[0, slot] = 0.0
    for point in range(len(weight)):
        if min(distance[gone, point], distance[come, point]) <= s.second[point]:
            nearest, first, second = 0, s.figures[2], s.figures[2]
            for slot in range(len(s.site)):
                away = distance[point, s.site[slot]]
                nearest, second = slot if away < first else nearest, min(second, max(first, away))
                first = min(first, away)
            s.slot[point], s.first[point], s.second[point] = nearest, first, second
        s.loss[0, s.slot[point]] += weight[point] * (s.second[point] - s.first[point])
        s.figures[0] += weight[point] * s.first[point]


@kernel
def anneal(
    distance: Distances,
    weight: Float[np.ndarray, " points"],
    candidates: Int[np.ndarray, " candidates"],
    kept: int,
    s: State,
    moves: int,
    temperature: float,
    random: Stream,
) -> None:
    """Swaps at one temperature. The first `kept` medians stay. To start, set `s.second` to inf."""
    gone = come = s.site[0]
    for _ in range(moves):
        if gone >= 0:
            _refresh(distance, weight, s, gone, come)
            if s.figures[0] < s.figures[1]:
                s.figures[1] = s.figures[0]
                for slot in range(len(s.site)):
                    s.best[slot] = s.site[slot]
        gone, come, gain, is_in = -1, candidates[below(random, len(candidates))], 0.0, False
        for slot in range(len(s.site)):
            s.loss[1, slot], is_in = s.loss[0, slot], is_in | (s.site[slot] == come)
        if is_in:
            continue
        for point in range(len(weight)):
            away = distance[come, point]
            if away < s.second[point]:
                gain += weight[point] * max(s.first[point] - away, 0.0)
                s.loss[1, s.slot[point]] -= weight[point] * (s.second[point] - max(away, s.first[point]))
        leaving = kept
        for slot in range(kept, len(s.site)):
            leaving = slot if s.loss[1, slot] < s.loss[1, leaving] else leaving
        if s.loss[1, leaving] - gain < -temperature * math.log(uniform(random)):
            gone, s.site[leaving] = s.site[leaving], come
    if gone >= 0:
        s.site[leaving] = gone  # the last swap is not priced yet, so it is taken back
