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
MAX_PATCH = 30  # points, of the up to three clusters that a patch covers
EXTRA_PATCH = 8  # points overload those
MAX_SPARED = 0.5  # of a patch, so that its shape varies
BY_DEMAND_SHARE = 0.4  # of the moves connect the largest points first, which packs tight capacities
BLINK_ONE_IN = 50  # so often a point overlooks a median, or recreating would give the same plan back
FEW_MEDIANS = 16  # so few that looking at each is faster than looking through a point's neighbours
CENTRES_TRIED = 8  # a median's nearest points: one move shifts a cluster's middle but little
NONE = ZERO - 1  # no slot, or no site


class Points(NamedTuple):
    """What is given. Every point is also a site at which a median could be."""

    distance: Float[np.ndarray, "points points"]
    near: Int[np.ndarray, "points neighbours"]  # by rising distance
    near_distance: Float[np.ndarray, "points neighbours"]
    weight: Float[np.ndarray, " points"]
    demand: Float[np.ndarray, " points"]
    capacity: Float[np.ndarray, " points"]  # of a median here
    is_free: Bool[np.ndarray, " points"]  # a median may come here, and leave


class Plan(NamedTuple):
    """Where the medians are and whom they serve. A median is known by its slot, which stays as the median moves."""

    site: Int[np.ndarray, " slots"]
    slot_at: Int[np.ndarray, " points"]  # NONE where there is no median
    owner: Int[np.ndarray, " points"]  # the slot that serves each; NONE while it is taken off
    load: Float[np.ndarray, " slots"]
    after: Int[np.ndarray, " points+slots"]  # each slot's points, as a ring that starts at entry points + slot
    before: Int[np.ndarray, " points+slots"]
    total: Record  # cost, overload, and the price of a unit of overload


class Move(NamedTuple):
    """What the move under way has changed, so that it can be undone."""

    taken: Int[np.ndarray, " points"]  # the points that were taken off
    old_owner: Int[np.ndarray, " points"]
    priority: Float[np.ndarray, " points"]  # the highest is connected first
    touched: Int[np.ndarray, " slots"]  # the slots that moved, gained a point or lost one
    old_site: Int[np.ndarray, " slots"]  # NONE if not touched
    counts: Record  # of taken and touched


@inlined
def _add_to_totals(points: Points, plan: Plan, point: int, slot: int, sign: float) -> None:
    """Count a point in its slot's load and in the plan's cost and overload, or with a sign of -1 take it out."""
    site = plan.site[slot]
    plan.total.overload -= max(plan.load[slot] - points.capacity[site], 0.0)
    plan.load[slot] += sign * points.demand[point]
    plan.total.overload += max(plan.load[slot] - points.capacity[site], 0.0)
    plan.total.cost += sign * points.weight[point] * points.distance[site, point]


@inlined
def _connect(points: Points, plan: Plan, point: int, slot: int) -> None:
    _add_to_totals(points, plan, point, slot, 1.0)
    head = len(plan.owner) + slot
    plan.after[point] = plan.after[head]
    plan.before[point] = head
    plan.owner[point] = slot
    plan.before[plan.after[head]] = point
    plan.after[head] = point


@inlined
def _disconnect(points: Points, plan: Plan, point: int) -> None:
    _add_to_totals(points, plan, point, plan.owner[point], -1.0)
    plan.after[plan.before[point]] = plan.after[point]
    plan.before[plan.after[point]] = plan.before[point]
    plan.owner[point] = NONE


@inlined
def _touch(plan: Plan, move: Move, slot: int) -> None:
    """Note that the move changes this slot."""
    if move.old_site[slot] == NONE:
        move.old_site[slot] = plan.site[slot]
        move.touched[move.counts.touched] = slot
        move.counts.touched += 1


@inlined
def _take_off(points: Points, plan: Plan, move: Move, point: int) -> None:
    if plan.owner[point] != NONE:
        move.taken[move.counts.taken] = point
        move.old_owner[point] = plan.owner[point]
        move.counts.taken += 1
        _disconnect(points, plan, point)


@inlined
def _cost_at(points: Points, plan: Plan, slot: int, site: int) -> float:
    """The cost of serving a slot's points from this site."""
    cost = 0.0
    point = plan.after[len(plan.owner) + slot]
    while point < len(plan.owner):
        cost += points.weight[point] * points.distance[site, point]
        point = plan.after[point]
    return cost


@inlined
def _relocate(points: Points, plan: Plan, slot: int, site: int) -> None:
    """Move a median to another site, with its points."""
    old = plan.site[slot]
    load = plan.load[slot]
    plan.total.cost += _cost_at(points, plan, slot, site) - _cost_at(points, plan, slot, old)
    plan.total.overload += max(load - points.capacity[site], 0.0) - max(load - points.capacity[old], 0.0)
    plan.slot_at[old] = NONE
    plan.slot_at[site] = slot
    plan.site[slot] = site


@inlined
def _penalised_at(points: Points, plan: Plan, slot: int, site: int) -> float:
    return _cost_at(points, plan, slot, site) + plan.total.price * max(plan.load[slot] - points.capacity[site], 0.0)


@inlined
def _recentre(points: Points, plan: Plan, slot: int) -> None:
    """Move a median to the nearby site that serves its points most cheaply."""
    here = plan.site[slot]
    if not points.is_free[here]:
        return
    best = here
    least = _penalised_at(points, plan, slot, here)
    for rank in range(min(CENTRES_TRIED, points.near.shape[1])):
        site = points.near[here, rank]
        if points.is_free[site] and plan.slot_at[site] == NONE:
            cost = _penalised_at(points, plan, slot, site)
            if cost < least:
                best = site
                least = cost
    if best != here:
        _relocate(points, plan, slot, best)


@inlined
def _cheapest_slot(points: Points, plan: Plan, point: int, random: Stream) -> int:
    """The slot that would serve a point most cheaply, with overload priced. Now and then one is overlooked."""
    slots = len(plan.site)
    demand = points.demand[point]
    price = plan.total.price
    best = NONE
    least = math.inf
    blink = uniform(random) < 1 / BLINK_ONE_IN
    if slots > FEW_MEDIANS:
        for rank in range(points.near.shape[1]):
            slot = plan.slot_at[points.near[point, rank]]
            if slot == NONE:
                continue
            if blink:
                blink = False
                continue
            cost = points.weight[point] * points.near_distance[point, rank]
            overload = plan.load[slot] + demand - points.capacity[plan.site[slot]]
            if cost >= least:  # and the rest are farther still
                return best
            if overload <= 0:
                return slot
            cost += price * min(overload, demand)
            if cost < least:
                best = slot
                least = cost
    overlooked = below(random, BLINK_ONE_IN * slots) if slots > 1 else NONE
    for slot in range(slots):
        overload = min(max(plan.load[slot] + demand - points.capacity[plan.site[slot]], 0.0), demand)
        cost = points.weight[point] * points.distance[point, plan.site[slot]] + price * overload
        if cost < least and slot != overlooked:
            best = slot
            least = cost
    return best


@inlined
def _move_median(points: Points, plan: Plan, move: Move, slot: int, site: int, neighbours: int) -> None:
    """Move a median, and take off its points and those of its new neighbours that are now nearer to it."""
    head = len(plan.owner) + slot
    _touch(plan, move, slot)
    while plan.after[head] != head:
        _take_off(points, plan, move, plan.after[head])
    _relocate(points, plan, slot, site)
    for rank in range(neighbours):
        point = points.near[site, rank]
        owner = plan.owner[point]
        if owner != NONE and points.near_distance[site, rank] < points.distance[plan.site[owner], point]:
            _take_off(points, plan, move, point)


@inlined
def _ruin(points: Points, plan: Plan, move: Move, random: Stream) -> None:
    """Move a median, or take a patch of points off their medians, or both."""
    count, neighbours = points.near.shape
    cluster = min(count // len(plan.site) + 1, neighbours)  # points for each median
    centre = below(random, count)  # of the patch
    kind = uniform(random)
    if kind < MEDIAN_MOVES_BELOW:
        slot = below(random, len(plan.site))
        old_site = plan.site[slot]
        site = centre
        if kind >= MEDIAN_JUMPS_BELOW:
            site = points.near[old_site, below(random, min(2 * cluster, neighbours))]
        if points.is_free[old_site] and points.is_free[site] and plan.slot_at[site] == NONE:
            _move_median(points, plan, move, slot, site, min(3 * cluster, neighbours))
            centre = old_site if uniform(random) < 0.5 else site
    largest_patch = min(min(3 * cluster, MAX_PATCH) + EXTRA_PATCH, neighbours)
    patch = below(random, largest_patch + 1)
    spared = MAX_SPARED * uniform(random)
    if POINTS_STAY_BETWEEN[0] <= kind < POINTS_STAY_BETWEEN[1]:
        return
    for rank in range(patch):
        if uniform(random) > spared:
            _take_off(points, plan, move, points.near[centre, rank])


@inlined
def _recreate(points: Points, plan: Plan, move: Move, random: Stream) -> None:
    """Connect the points that were taken off, one by one, and recentre each median whose points have changed."""
    by_demand = uniform(random) < BY_DEMAND_SHARE
    for place in range(move.counts.taken):  # an insertion sort, as a kernel cannot allocate
        point = move.taken[place]
        move.priority[point] = points.demand[point] * (1 + uniform(random)) if by_demand else uniform(random)
        while place > 0 and move.priority[move.taken[place - 1]] < move.priority[point]:
            move.taken[place] = move.taken[place - 1]
            place -= 1
        move.taken[place] = point
    for point in move.taken[: move.counts.taken]:
        _connect(points, plan, point, _cheapest_slot(points, plan, point, random))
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
        plan.site[slot] = move.old_site[slot]
        plan.slot_at[move.old_site[slot]] = slot


@inlined
def _keep_if_best(plan: Plan, best: Plan, rounding: float) -> None:
    """The best is the least overloaded, and then the cheapest."""
    is_cheaper = plan.total.overload <= best.total.overload and plan.total.cost < best.total.cost * (1 - 1e-11)
    if is_cheaper or plan.total.overload < best.total.overload - rounding:
        best.total.cost = plan.total.cost
        best.total.overload = plan.total.overload
        for point in range(len(plan.owner)):
            best.owner[point] = plan.owner[point]
        for slot in range(len(plan.site)):
            best.site[slot] = plan.site[slot]


@kernel
def start(points: Points, plan: Plan, owner: Int[np.ndarray, " points"]) -> None:
    """Fill in a plan from its sites and these owners."""
    plan.total.cost = 0.0
    plan.total.overload = 0.0
    for point in range(len(owner)):
        plan.slot_at[point] = NONE
    for slot in range(len(plan.site)):
        head = len(owner) + slot
        plan.slot_at[plan.site[slot]] = slot
        plan.load[slot] = 0.0
        plan.after[head] = head
        plan.before[head] = head
    for point in range(len(owner)):
        _connect(points, plan, point, owner[point])


@kernel
def anneal(points: Points, plan: Plan, move: Move, best: Plan, moves: int, temperature: float, random: Stream) -> int:
    """Make so many moves at one temperature, and keep the best plan met in `best`.

    Returns after how many of the moves nothing was overloaded.
    """
    total = plan.total
    fitting = 0
    rounding = 1e-10 * points.capacity[plan.site[0]]
    for _ in range(moves):
        old_cost = total.cost
        old_overload = total.overload
        move.counts.taken = 0
        move.counts.touched = 0
        _ruin(points, plan, move, random)
        _recreate(points, plan, move, random)
        change = total.cost - old_cost + total.price * (total.overload - old_overload)
        if total.overload <= rounding:
            total.overload = 0.0
        _keep_if_best(plan, best, rounding)
        if change > -temperature * math.log(uniform(random)):
            _undo(points, plan, move)
            total.cost = old_cost
            total.overload = old_overload
        for slot in move.touched[: move.counts.touched]:
            move.old_site[slot] = NONE
        if total.overload == 0:
            fitting += 1
    return fitting
