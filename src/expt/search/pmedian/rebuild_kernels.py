"""Ruin and recreate for the p-median problem, compiled.

A move perhaps moves a median, takes some neighbouring points off their medians, connects them again one by one, and
moves each touched median to the middle of its points. The Metropolis rule keeps or undoes the whole.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from expt.search.jit import ZERO, Record, Stream, below, inlined, kernel, uniform

# One draw in (0, 1) chooses the ruin. These ranges overlap, so that some ruins do both.
MEDIAN_MOVES_BELOW = 0.5
MEDIAN_JUMPS_BELOW = 0.15  # anywhere, and not just nearby: the way to change how many a district has
POINTS_STAY_BETWEEN = (0.075, 0.25)  # otherwise a patch of points is taken off
MAX_PATCH, EXTRA_PATCH = 30, 8  # points: a patch covers up to three clusters, within the first, plus the second
MAX_SPARED = 0.5  # of a patch, so that its shape varies
BY_DEMAND_SHARE = 0.4  # of the moves connect the largest points first, which packs tight capacities
BLINK_ONE_IN = 50  # points overlooks a median, lest recreating give the same plan back
FEW_MEDIANS = 16  # so few that looking at each is faster than looking through a point's neighbours
CENTRES_TRIED = 8  # a median's nearest points: one move shifts a cluster's middle but little
NONE = ZERO - 1  # no slot, or no site


class Points(NamedTuple):
    distance: Float[np.ndarray, "points points"]
    near: Int[np.ndarray, "points neighbours"]  # by rising distance
    near_distance: Float[np.ndarray, "points neighbours"]
    weight: Float[np.ndarray, " points"]
    demand: Float[np.ndarray, " points"]
    room: Float[np.ndarray, " points"]
    is_free: Bool[np.ndarray, " points"]  # a median may come here, and leave


class Plan(NamedTuple):
    """Medians are known by their slots, which stay as the medians move."""

    site: Int[np.ndarray, " slots"]
    slot_at: Int[np.ndarray, " points"]  # NONE where there is no median
    owner: Int[np.ndarray, " points"]  # NONE while taken off
    load: Float[np.ndarray, " slots"]
    after: Int[np.ndarray, " points+slots"]  # each slot's points, as a ring that starts at entry points + slot
    before: Int[np.ndarray, " points+slots"]
    total: Record  # cost, overload, and the price of a unit of overload


class Move(NamedTuple):
    """What the move under way has changed."""

    taken: Int[np.ndarray, " points"]
    old_owner: Int[np.ndarray, " points"]
    priority: Float[np.ndarray, " points"]
    touched: Int[np.ndarray, " slots"]
    old_site: Int[np.ndarray, " slots"]  # NONE if not touched
    counts: Record  # of taken and touched


@inlined
def _carry(points: Points, plan: Plan, point: int, slot: int, sign: float) -> None:
    site = plan.site[slot]
    plan.total.overload -= max(plan.load[slot] - points.room[site], 0.0)
    plan.load[slot] += sign * points.demand[point]
    plan.total.overload += max(plan.load[slot] - points.room[site], 0.0)
    plan.total.cost += sign * points.weight[point] * points.distance[site, point]


@inlined
def _connect(points: Points, plan: Plan, point: int, slot: int) -> None:
    _carry(points, plan, point, slot, 1.0)
    head = len(plan.owner) + slot
    plan.after[point], plan.before[point], plan.owner[point] = plan.after[head], head, slot
    plan.before[plan.after[head]], plan.after[head] = point, point


@inlined
def _disconnect(points: Points, plan: Plan, point: int) -> None:
    _carry(points, plan, point, plan.owner[point], -1.0)
    plan.after[plan.before[point]], plan.before[plan.after[point]] = plan.after[point], plan.before[point]
    plan.owner[point] = NONE


@inlined
def _touch(plan: Plan, move: Move, slot: int) -> None:
    if move.old_site[slot] == NONE:
        move.old_site[slot], move.touched[move.counts.touched] = plan.site[slot], slot
        move.counts.touched += 1


@inlined
def _take(points: Points, plan: Plan, move: Move, point: int) -> None:
    if plan.owner[point] != NONE:
        move.taken[move.counts.taken], move.old_owner[point] = point, plan.owner[point]
        move.counts.taken += 1
        _disconnect(points, plan, point)


@inlined
def _cost_at(points: Points, plan: Plan, slot: int, site: int) -> float:
    cost, point = 0.0, plan.after[len(plan.owner) + slot]
    while point < len(plan.owner):
        cost, point = cost + points.weight[point] * points.distance[site, point], plan.after[point]
    return cost


@inlined
def _relocate(points: Points, plan: Plan, slot: int, site: int) -> None:
    old, load = plan.site[slot], plan.load[slot]
    plan.total.cost += _cost_at(points, plan, slot, site) - _cost_at(points, plan, slot, old)
    plan.total.overload += max(load - points.room[site], 0.0) - max(load - points.room[old], 0.0)
    plan.slot_at[old], plan.slot_at[site], plan.site[slot] = NONE, slot, site


@inlined
def _penalised_at(points: Points, plan: Plan, slot: int, site: int) -> float:
    return _cost_at(points, plan, slot, site) + plan.total.price * max(plan.load[slot] - points.room[site], 0.0)


@inlined
def _recentre(points: Points, plan: Plan, slot: int) -> None:
    best = here = plan.site[slot]
    if not points.is_free[here]:
        return
    least = _penalised_at(points, plan, slot, here)
    for rank in range(min(CENTRES_TRIED, points.near.shape[1])):
        site = points.near[here, rank]
        if points.is_free[site] and plan.slot_at[site] == NONE:
            cost = _penalised_at(points, plan, slot, site)
            if cost < least:
                best, least = site, cost
    if best != here:
        _relocate(points, plan, slot, best)


@inlined
def _cheapest(points: Points, plan: Plan, point: int, random: Stream) -> int:
    """The slot for a point, with overload priced."""
    slots, demand, price = len(plan.site), points.demand[point], plan.total.price
    best, least, blink = NONE, math.inf, uniform(random) < 1 / BLINK_ONE_IN
    for rank in range(points.near.shape[1] if slots > FEW_MEDIANS else 0):
        slot = plan.slot_at[points.near[point, rank]]
        if slot != NONE and blink:
            blink = False
        elif slot != NONE:
            cost = points.weight[point] * points.near_distance[point, rank]
            beyond = plan.load[slot] + demand - points.room[plan.site[slot]]
            if cost >= least:
                return best
            if beyond <= 0:
                return slot
            if cost + price * min(beyond, demand) < least:
                best, least = slot, cost + price * min(beyond, demand)
    overlooked = below(random, BLINK_ONE_IN * slots) if slots > 1 else NONE
    for slot in range(slots):
        beyond = min(max(plan.load[slot] + demand - points.room[plan.site[slot]], 0.0), demand)
        cost = points.weight[point] * points.distance[point, plan.site[slot]] + price * beyond
        if cost < least and slot != overlooked:
            best, least = slot, cost
    return best


@inlined
def _ruin(points: Points, plan: Plan, move: Move, random: Stream) -> None:
    count, reach = points.near.shape
    cluster = min(count // len(plan.site) + 1, reach)  # points for each median
    centre, kind = below(random, count), uniform(random)
    if kind < MEDIAN_MOVES_BELOW:
        slot = below(random, len(plan.site))
        old = plan.site[slot]
        site = centre if kind < MEDIAN_JUMPS_BELOW else points.near[old, below(random, min(2 * cluster, reach))]
        if points.is_free[old] and points.is_free[site] and plan.slot_at[site] == NONE:
            _touch(plan, move, slot)
            while plan.after[count + slot] < count:
                _take(points, plan, move, plan.after[count + slot])
            _relocate(points, plan, slot, site)
            for rank in range(min(3 * cluster, reach)):
                point = points.near[site, rank]
                own = plan.owner[point]
                if own != NONE and points.near_distance[site, rank] < points.distance[plan.site[own], point]:
                    _take(points, plan, move, point)
            centre = old if uniform(random) < 0.5 else site
    patch = below(random, min(min(3 * cluster, MAX_PATCH) + EXTRA_PATCH, reach) + 1)
    spared, (low, high) = MAX_SPARED * uniform(random), POINTS_STAY_BETWEEN
    for rank in range(0 if low <= kind < high else patch):
        if uniform(random) > spared:
            _take(points, plan, move, points.near[centre, rank])


@inlined
def _recreate(points: Points, plan: Plan, move: Move, random: Stream) -> None:
    by_demand = uniform(random) < BY_DEMAND_SHARE
    for place in range(move.counts.taken):  # an insertion sort, as a kernel cannot allocate
        point = move.taken[place]
        move.priority[point] = points.demand[point] * (1 + uniform(random)) if by_demand else uniform(random)
        while place > 0 and move.priority[move.taken[place - 1]] < move.priority[point]:
            move.taken[place], place = move.taken[place - 1], place - 1
        move.taken[place] = point
    for point in move.taken[: move.counts.taken]:
        _connect(points, plan, point, _cheapest(points, plan, point, random))
        if plan.owner[point] != move.old_owner[point]:
            _touch(plan, move, plan.owner[point])
            _touch(plan, move, move.old_owner[point])
    for slot in move.touched[: move.counts.touched]:
        _recentre(points, plan, slot)


@inlined
def _undo(points: Points, plan: Plan, move: Move) -> None:
    for point in move.taken[: move.counts.taken]:
        if plan.owner[point] != move.old_owner[point]:
            _disconnect(points, plan, point)
            _connect(points, plan, point, move.old_owner[point])
    for slot in move.touched[: move.counts.touched]:
        plan.slot_at[plan.site[slot]] = NONE
    for slot in move.touched[: move.counts.touched]:
        plan.site[slot], plan.slot_at[move.old_site[slot]] = move.old_site[slot], slot


@kernel
def start(points: Points, plan: Plan, owner: Int[np.ndarray, " points"]) -> None:
    """Fill in a plan from its sites and these owners."""
    plan.total.cost, plan.total.overload = 0.0, 0.0
    for point in range(len(owner)):
        plan.slot_at[point] = NONE
    for slot in range(len(plan.site)):
        head = len(owner) + slot
        plan.slot_at[plan.site[slot]], plan.load[slot], plan.after[head], plan.before[head] = slot, 0.0, head, head
    for point in range(len(owner)):
        _connect(points, plan, point, owner[point])


@kernel
def anneal(points: Points, plan: Plan, move: Move, best: Plan, moves: int, temperature: float, random: Stream) -> int:
    """Moves at one temperature. The least overloaded and then cheapest plan is kept in `best`.

    Returns after how many of the moves nothing was overloaded.
    """
    total, fitting, rounding = plan.total, 0, 1e-10 * points.room[plan.site[0]]
    for _ in range(moves):
        old_cost, old_overload = total.cost, total.overload
        move.counts.taken, move.counts.touched = 0, 0
        _ruin(points, plan, move, random)
        _recreate(points, plan, move, random)
        change = total.cost - old_cost + total.price * (total.overload - old_overload)
        total.overload = total.overload if total.overload > rounding else 0.0
        is_cheaper = total.overload <= best.total.overload and total.cost < best.total.cost * (1 - 1e-11)
        if is_cheaper or total.overload < best.total.overload - rounding:
            best.total.cost, best.total.overload = total.cost, total.overload
            for point in range(len(plan.owner)):
                best.owner[point] = plan.owner[point]
            for slot in range(len(plan.site)):
                best.site[slot] = plan.site[slot]
        if change > -temperature * math.log(uniform(random)):
            _undo(points, plan, move)
            total.cost, total.overload = old_cost, old_overload
        for slot in move.touched[: move.counts.touched]:
            move.old_site[slot] = NONE
        fitting += total.overload == 0
    return fitting
