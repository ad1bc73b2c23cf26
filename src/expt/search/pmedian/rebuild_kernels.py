"""Ruin and recreate for the p-median problem, compiled.

A move takes some neighbouring points off their medians, perhaps moves a median, connects the points again one by
one, and moves each touched median to the middle of its points. Annealing decides whether it stays.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from expt.search.jit import ZERO, Stream, below, inlined, kernel, uniform

COST, OVERLOAD, PRICE = range(3)  # of `State.figures`; the price is that of a unit of overload
TAKEN, TOUCHED = range(2)  # of `Log.counts`
FEW_MEDIANS = 16  # so few that looking at each is faster than looking through a point's neighbours
CENTRES_TRIED = 8
NONE = ZERO - 1


class Given(NamedTuple):
    distance: Float[np.ndarray, "points points"]
    near: Int[np.ndarray, "points neighbours"]  # by rising distance
    near_distance: Float[np.ndarray, "points neighbours"]
    weight: Float[np.ndarray, " points"]
    demand: Float[np.ndarray, " points"]
    room: Float[np.ndarray, " points"]
    is_free: Bool[np.ndarray, " points"]  # a median may come here, and leave


class State(NamedTuple):
    """Medians are known by their slots, which stay as the medians move."""

    site: Int[np.ndarray, " slots"]
    slot_at: Int[np.ndarray, " points"]  # -1 where there is no median
    owner: Int[np.ndarray, " points"]  # -1 while taken off
    load: Float[np.ndarray, " slots"]
    after: Int[np.ndarray, " points+slots"]  # each slot's points, as a ring that starts at entry points + slot
    before: Int[np.ndarray, " points+slots"]
    figures: Float[np.ndarray, " 3"]


class Log(NamedTuple):
    """What the move under way has changed."""

    point: Int[np.ndarray, " points"]
    old_owner: Int[np.ndarray, " points"]
    order: Float[np.ndarray, " points"]
    slot: Int[np.ndarray, " slots"]
    old_site: Int[np.ndarray, " slots"]  # -1 if not touched
    counts: Int[np.ndarray, " 2"]


@inlined
def _link(g: Given, s: State, point: int, slot: int) -> None:
    """Connect a point to a slot; to -1, take it off its own."""
    own = s.owner[point] if slot < 0 else slot
    sign, site, head = -1.0 if slot < 0 else 1.0, s.site[own], len(s.owner) + own
    s.figures[OVERLOAD] -= max(s.load[own] - g.room[site], 0.0)
    s.load[own] += sign * g.demand[point]
    s.figures[OVERLOAD] += max(s.load[own] - g.room[site], 0.0)
    s.figures[COST] += sign * g.weight[point] * g.distance[site, point]
    if slot < 0:
        s.after[s.before[point]], s.before[s.after[point]] = s.after[point], s.before[point]
    else:
        s.after[point], s.before[point] = s.after[head], head
        s.before[s.after[head]], s.after[head] = point, point
    s.owner[point] = slot


@inlined
def _touch(s: State, log: Log, slot: int) -> None:
    if log.old_site[slot] < 0:
        log.old_site[slot], log.slot[log.counts[TOUCHED]] = s.site[slot], slot
        log.counts[TOUCHED] += 1


@inlined
def _take(g: Given, s: State, log: Log, point: int) -> None:
    if s.owner[point] >= 0:
        log.point[log.counts[TAKEN]], log.old_owner[point] = point, s.owner[point]
        log.counts[TAKEN] += 1
        _link(g, s, point, NONE)


@inlined
def _cost_at(g: Given, s: State, slot: int, site: int) -> float:
    cost, point = 0.0, s.after[len(s.owner) + slot]
    while point < len(s.owner):
        cost, point = cost + g.weight[point] * g.distance[site, point], s.after[point]
    return cost


@inlined
def _shift(g: Given, s: State, slot: int, site: int) -> None:
    old = s.site[slot]
    s.figures[COST] += _cost_at(g, s, slot, site) - _cost_at(g, s, slot, old)
    s.figures[OVERLOAD] += max(s.load[slot] - g.room[site], 0.0) - max(s.load[slot] - g.room[old], 0.0)
    s.slot_at[old], s.slot_at[site], s.site[slot] = -1, slot, site


@inlined
def _recentre(g: Given, s: State, slot: int) -> None:
    here, best, least = s.site[slot], NONE, math.inf
    for k in range(-1, min(CENTRES_TRIED, g.near.shape[1]) if g.is_free[here] else -1):
        site = here if k < 0 else g.near[here, k]
        if k < 0 or (g.is_free[site] and s.slot_at[site] < 0):
            cost = _cost_at(g, s, slot, site) + s.figures[PRICE] * max(s.load[slot] - g.room[site], 0.0)
            if cost < least:
                best, least = site, cost
    if best >= 0 and best != here:
        _shift(g, s, slot, best)


@inlined
def _cheapest(g: Given, s: State, point: int, random: Stream) -> int:
    """The slot for a point, with overload priced. Now and then the nearest is overlooked."""
    best, least, blink = NONE, math.inf, uniform(random) < 0.02
    for k in range(g.near.shape[1] if len(s.site) > FEW_MEDIANS else 0):
        slot = s.slot_at[g.near[point, k]]
        if slot >= 0 and blink:
            blink = False
        elif slot >= 0:
            cost, beyond = (
                g.weight[point] * g.near_distance[point, k],
                s.load[slot] + g.demand[point] - g.room[s.site[slot]],
            )
            if cost >= least:
                return best
            if beyond <= 0:
                return slot
            if cost + s.figures[PRICE] * min(beyond, g.demand[point]) < least:
                best, least = slot, cost + s.figures[PRICE] * min(beyond, g.demand[point])
    overlooked = below(random, 50 * len(s.site)) if len(s.site) > 1 else NONE
    for slot in range(len(s.site)):
        beyond = min(max(s.load[slot] + g.demand[point] - g.room[s.site[slot]], 0.0), g.demand[point])
        cost = g.weight[point] * g.distance[point, s.site[slot]] + s.figures[PRICE] * beyond
        if cost < least and slot != overlooked:
            best, least = slot, cost
    return best


@inlined
def _ruin(g: Given, s: State, log: Log, random: Stream, far_share: float) -> None:
    points, reach = len(s.owner), g.near.shape[1]
    size = min(points // len(s.site) + 1, reach)
    centre, kind = below(random, points), uniform(random)
    if kind < 0.5:
        slot = below(random, len(s.site))
        old = s.site[slot]
        site = centre if kind < far_share else g.near[old, below(random, min(2 * size, reach))]
        if g.is_free[old] and g.is_free[site] and s.slot_at[site] < 0:
            _touch(s, log, slot)
            while s.after[points + slot] < points:
                _take(g, s, log, s.after[points + slot])
            _shift(g, s, slot, site)
            for k in range(min(3 * size, reach)):
                point = g.near[site, k]
                if s.owner[point] >= 0 and g.near_distance[site, k] < g.distance[s.site[s.owner[point]], point]:
                    _take(g, s, log, point)
            centre = old if uniform(random) < 0.5 else site
    count, kept = below(random, min(min(3 * size, 30) + 8, reach) + 1), 0.5 * uniform(random)
    for k in range(count if kind >= 0.25 or kind < 0.5 * far_share else 0):
        if uniform(random) > kept:
            _take(g, s, log, g.near[centre, k])


@inlined
def _recreate(g: Given, s: State, log: Log, random: Stream) -> None:
    by_demand = uniform(random) < 0.4
    for k in range(log.counts[TAKEN]):  # an insertion sort: largest first, or at random
        point = log.point[k]
        log.order[point] = uniform(random) if not by_demand else g.demand[point] * (1 + uniform(random))
        while k > 0 and log.order[log.point[k - 1]] < log.order[point]:
            log.point[k], k = log.point[k - 1], k - 1
        log.point[k] = point
    for k in range(log.counts[TAKEN]):
        point = log.point[k]
        _link(g, s, point, _cheapest(g, s, point, random))
        if s.owner[point] != log.old_owner[point]:
            _touch(s, log, s.owner[point])
            _touch(s, log, log.old_owner[point])
    for k in range(log.counts[TOUCHED]):
        _recentre(g, s, log.slot[k])


@inlined
def _undo(g: Given, s: State, log: Log) -> None:
    for k in range(log.counts[TAKEN]):
        point = log.point[k]
        if s.owner[point] != log.old_owner[point]:
            _link(g, s, point, NONE)
            _link(g, s, point, log.old_owner[point])
    for k in range(log.counts[TOUCHED]):
        s.slot_at[s.site[log.slot[k]]] = -1
    for k in range(log.counts[TOUCHED]):
        slot = log.slot[k]
        s.site[slot], s.slot_at[log.old_site[slot]] = log.old_site[slot], slot


@kernel
def load(g: Given, s: State, owner: Int[np.ndarray, " points"]) -> None:
    """Start from `s.site` and these owners."""
    s.figures[COST], s.figures[OVERLOAD] = 0.0, 0.0
    for point in range(len(owner)):
        s.slot_at[point] = -1
    for slot in range(len(s.site)):
        head = len(owner) + slot
        s.slot_at[s.site[slot]], s.load[slot], s.after[head], s.before[head] = slot, 0.0, head, head
    for point in range(len(owner)):
        _link(g, s, point, owner[point])


@kernel
def anneal(
    g: Given, s: State, log: Log, best: State, moves: int, temperature: float, far_share: float, random: Stream
) -> int:
    """Moves at one temperature. The least overloaded and then cheapest plan is kept in `best`.

    Returns after how many of the moves nothing was overloaded.
    """
    fitting, least = 0, 1e-9 * g.room[s.site[0]]
    for _ in range(moves):
        cost, overload = s.figures[COST], s.figures[OVERLOAD]
        log.counts[TAKEN], log.counts[TOUCHED] = 0, 0
        _ruin(g, s, log, random, far_share)
        _recreate(g, s, log, random)
        change = s.figures[COST] - cost + s.figures[PRICE] * (s.figures[OVERLOAD] - overload)
        now = s.figures[OVERLOAD] if s.figures[OVERLOAD] > 0.1 * least else 0.0
        if now < best.figures[OVERLOAD] - 0.1 * least or (
            now <= best.figures[OVERLOAD] and s.figures[COST] < best.figures[COST] * (1 - 1e-11)
        ):
            best.figures[COST], best.figures[OVERLOAD] = s.figures[COST], now
            for point in range(len(s.owner)):
                best.owner[point] = s.owner[point]
            for slot in range(len(s.site)):
                best.site[slot] = s.site[slot]
        if change > -temperature * math.log(uniform(random)):
            _undo(g, s, log)
            s.figures[COST], s.figures[OVERLOAD] = cost, overload
        else:
            s.figures[OVERLOAD] = now
        for k in range(log.counts[TOUCHED]):
            log.old_site[log.slot[k]] = -1
        fitting += s.figures[OVERLOAD] == 0
    return fitting
