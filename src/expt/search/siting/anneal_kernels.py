"""The moves of siting's annealing, compiled.

A kick shifts a few loads from or to one substation, or puts a site beside a load. A descent follows, around the
substations that it has disturbed: they trade loads, and new ones slide to their loads' centre. The Metropolis rule
keeps or undoes the whole.

No load may be nearer to its substation than a least distance, so each has a ring around it that sites keep out of.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from expt.search.jit import ZERO, Record, Stream, below, inlined, kernel, uniform
from expt.search.siting.polish import GAIN_USD

SHIFT_SHARE = 0.3  # of the kicks, shift loads: one transformer more or fewer pays only for several at once
FAR_SHARE = 0.35  # put a site beside any load; the rest put it beside one of its own
PUSH_SHARE = 0.6  # of the shifts, push loads off a substation; the rest pull them in
MAX_SHIFTED = 12  # loads in one kick, which is to stay local
MAX_ROUNDS = 8  # of a descent, lest a disturbance spread over the whole area
CENTRE_STEPS = 6  # of Weiszfeld's iteration: few, as the site is near already
CLOSE_LOADS = 6  # whose rings are tried as places for a site; the work grows with their square
SLIDE_GAIN = 1e-5  # relative: a smaller one is not worth pricing every link to the site again
OUTSIDE = 1 + 1e-9  # times a ring's radius, so that rounding leaves no site inside it


class Area(NamedTuple):
    """The loads, and the sets of transformers that each substation may have."""

    x_km: Float[np.ndarray, " loads"]
    y_km: Float[np.ndarray, " loads"]
    mva: Float[np.ndarray, " loads"]
    usd_per_km: Float[np.ndarray, " loads"]  # in a straight line to a new site
    sets: Shaped[np.ndarray, "substations sets"]  # records: above_mva, up_to_mva, fixed_usd, copper_usd_per_mva2
    max_mva: Float[np.ndarray, " substations"]
    box_km: tuple[float, float, float, float]  # west, south, east, north
    existing: int  # how many of the substations; they come first
    ring_km: float  # the least straight distance from a load to its site
    reach_km: float  # the greatest
    penalty_usd: float


class Plan(NamedTuple):
    """Where the substations are, and which feeds each load."""

    x_km: Float[np.ndarray, " substations"]
    y_km: Float[np.ndarray, " substations"]
    link_usd: Float[np.ndarray, "substations loads"]  # of a feeder from each to each
    owner: Int[np.ndarray, " loads"]  # the substation that feeds each
    worth_usd: Float[np.ndarray, " loads"]  # what taking the load off its substation would save
    carried_mva: Float[np.ndarray, " substations"]
    total: Record  # usd: penalised, and inf until the first descent


class Cluster(NamedTuple):
    """The loads of the site that is sliding."""

    x_km: Float[np.ndarray, " loads"]
    y_km: Float[np.ndarray, " loads"]
    usd_per_km: Float[np.ndarray, " loads"]
    away_km: Float[np.ndarray, " loads"]
    close: Int[np.ndarray, " close"]  # the loads nearest to the centre
    spot: Record  # x_km, y_km and usd of the best place so far


class Workspace(NamedTuple):
    disturbed: Bool[np.ndarray, " substations"]  # moved, or with other loads, since it was last looked at
    cluster: Cluster
    work: Record  # loads: how many were looked at, weighted by how long a look takes


@inlined
def _in_box(area: Area, x: float, y: float) -> tuple[float, float]:
    west, south, east, north = area.box_km
    return min(max(x, west), east), min(max(y, south), north)


@inlined
def _link_usd(area: Area, usd_per_km: float, km: float) -> float:
    """The cost of a feeder of this length, with a penalty if it is too short or too long."""
    beyond = max(area.ring_km - km, km - area.reach_km)
    return usd_per_km * km + (area.penalty_usd * (1 + beyond) if beyond > 0 else 0.0)


@inlined
def _station_usd(area: Area, station: int, mva: float) -> float:
    """The cost of the cheapest set of transformers for this load, with a penalty if the largest is overloaded."""
    least = math.inf
    max_mva = area.max_mva[station]
    for size in range(area.sets.shape[1]):
        units = area.sets[station, size]
        usd = units.fixed_usd + units.copper_usd_per_mva2 * mva * mva
        serves = (mva > units.above_mva) & (mva <= units.up_to_mva)
        least = min(least, usd if serves else math.inf)
    return least + (area.penalty_usd * (1 + mva - max_mva) if mva > max_mva else 0.0)


@inlined
def _added_usd(area: Area, plan: Plan, station: int, mva: float) -> float:
    """How much more a substation would cost with so much more load."""
    carried = plan.carried_mva[station]
    return _station_usd(area, station, carried + mva) - _station_usd(area, station, carried)


@inlined
def _connect(area: Area, plan: Plan, space: Workspace, load: int, station: int) -> None:
    space.disturbed[plan.owner[load]] = True
    space.disturbed[station] = True
    plan.carried_mva[plan.owner[load]] -= area.mva[load]
    plan.carried_mva[station] += area.mva[load]
    plan.owner[load] = station


@inlined
def _put_site(area: Area, plan: Plan, space: Workspace, site: int, x: float, y: float) -> None:
    """Move a new substation, and price its links again."""
    x, y = _in_box(area, x, y)
    plan.x_km[site] = x
    plan.y_km[site] = y
    space.disturbed[site] = True
    for load in range(len(area.mva)):
        km = math.sqrt((area.x_km[load] - x) ** 2 + (area.y_km[load] - y) ** 2)
        plan.link_usd[site, load] = _link_usd(area, area.usd_per_km[load], km)


@inlined
def _reconnect(area: Area, plan: Plan, space: Workspace, load: int) -> None:
    """Connect a load to the substation at which it costs least."""
    own = plan.owner[load]
    plan.worth_usd[load] = plan.link_usd[own, load] - _added_usd(area, plan, own, -area.mva[load])
    best = own
    least = plan.worth_usd[load] - GAIN_USD
    for other in range(len(area.max_mva)):
        if plan.link_usd[other, load] < least and other != own:
            usd = plan.link_usd[other, load] + _added_usd(area, plan, other, area.mva[load])
            if usd < least:
                best = other
                least = usd
    if best != own:
        _connect(area, plan, space, load, best)
    space.work.loads += 30 + len(area.max_mva)


@inlined
def _trade_loads(area: Area, plan: Plan, space: Workspace, station: int) -> None:
    """Reconnect each load that could gain by leaving this substation, or by coming to it."""
    link_usd = plan.link_usd[station]
    for load in range(len(area.mva)):
        if plan.owner[load] == station or link_usd[load] < plan.worth_usd[load]:
            _reconnect(area, plan, space, load)
    space.work.loads += 2 * len(area.mva)


@inlined
def _try_spot(area: Area, space: Workspace, count: int, x: float, y: float) -> None:
    """Keep (x, y) as the cluster's best spot, if its `count` loads cost less from there."""
    cluster = space.cluster
    spot = space.cluster.spot
    x, y = _in_box(area, x, y)
    for load in cluster.close:
        too_close = (cluster.x_km[load] - x) ** 2 + (cluster.y_km[load] - y) ** 2 < area.ring_km**2
        if too_close and spot.usd < area.penalty_usd:
            return
    usd = 0.0
    for load in range(count):
        km = math.sqrt((cluster.x_km[load] - x) ** 2 + (cluster.y_km[load] - y) ** 2)
        usd += _link_usd(area, cluster.usd_per_km[load], km)
    space.work.loads += count
    if usd < spot.usd:
        spot.x_km = x
        spot.y_km = y
        spot.usd = usd


@inlined
def _towards_centre(cluster: Cluster, count: int, x: float, y: float) -> tuple[float, float]:
    """One step of Weiszfeld's iteration for the point of least weighted distance."""
    east = 0.0
    north = 0.0
    total = 0.0
    for load in range(count):
        cluster.away_km[load] = math.sqrt((cluster.x_km[load] - x) ** 2 + (cluster.y_km[load] - y) ** 2)
        pull = (cluster.usd_per_km[load] + 1e-9) / (cluster.away_km[load] + 1e-6)
        east += pull * cluster.x_km[load]
        north += pull * cluster.y_km[load]
        total += pull
    return east / total, north / total


@inlined
def _try_rings(area: Area, space: Workspace, count: int, x: float, y: float) -> None:
    """Try (x, y), the nearest point to it on the ring of each close load, and where two such rings cross."""
    cluster = space.cluster
    ring_km = area.ring_km * OUTSIDE
    _try_spot(area, space, count, x, y)
    if cluster.spot.x_km == x and cluster.spot.y_km == y:
        return
    for rank, load in enumerate(cluster.close):
        load_x = cluster.x_km[load]
        load_y = cluster.y_km[load]
        stretch = ring_km / max(math.hypot(x - load_x, y - load_y), 1e-12)
        _try_spot(area, space, count, load_x + stretch * (x - load_x), load_y + stretch * (y - load_y))
        for other in cluster.close[:rank]:
            east = cluster.x_km[other] - load_x
            north = cluster.y_km[other] - load_y
            if 0 < east**2 + north**2 < 4 * ring_km**2:
                aside = math.sqrt(ring_km**2 / (east**2 + north**2) - 0.25)
                for side in (-aside, aside):
                    _try_spot(area, space, count, load_x + east / 2 - side * north, load_y + north / 2 + side * east)


@inlined
def _gather_cluster(area: Area, plan: Plan, space: Workspace, site: int) -> int:
    """List a site's loads in the cluster, with any that are too close to be connected. Returns how many there are."""
    cluster = space.cluster
    count = ZERO
    for load in range(len(area.mva)):
        km2 = (area.x_km[load] - plan.x_km[site]) ** 2 + (area.y_km[load] - plan.y_km[site]) ** 2
        if plan.owner[load] == site or km2 < area.ring_km**2:
            cluster.x_km[count] = area.x_km[load]
            cluster.y_km[count] = area.y_km[load]
            cluster.usd_per_km[count] = area.usd_per_km[load]
            count += 1
    space.work.loads += 2 * len(area.mva) + 10 * count
    return count


@inlined
def _list_close_loads(cluster: Cluster, count: int) -> None:
    """Those with the least `away_km`, which it overwrites."""
    for rank in range(len(cluster.close)):
        nearest = 0
        for load in range(count):
            if cluster.away_km[load] < cluster.away_km[nearest]:
                nearest = load
        cluster.close[rank] = nearest
        cluster.away_km[nearest] = math.inf


@inlined
def _slide_site(area: Area, plan: Plan, space: Workspace, site: int) -> None:
    """Move a new substation to where its loads cost least."""
    cluster = space.cluster
    spot = cluster.spot
    x = plan.x_km[site]
    y = plan.y_km[site]
    count = _gather_cluster(area, plan, space, site)
    if not count:
        return
    first_step = _towards_centre(cluster, count, x, y)
    centre = first_step
    for _ in range(CENTRE_STEPS):
        centre = _towards_centre(cluster, count, *centre)
    _list_close_loads(cluster, count)
    spot.usd = math.inf
    _try_spot(area, space, count, x, y)
    before = spot.usd
    for east, north in (centre, first_step):
        _try_rings(area, space, count, east, north)
    if spot.usd < before * (1 - SLIDE_GAIN):
        _put_site(area, plan, space, site, spot.x_km, spot.y_km)


@inlined
def _descend(area: Area, plan: Plan, space: Workspace) -> None:
    """Trade loads and slide sites around the disturbed substations."""
    for _ in range(MAX_ROUNDS):
        for station in range(len(area.max_mva)):
            if space.disturbed[station]:
                space.disturbed[station] = False
                _trade_loads(area, plan, space, station)
                if station >= area.existing:
                    _slide_site(area, plan, space, station)


@inlined
def _price(area: Area, plan: Plan, space: Workspace) -> None:
    """Set the plan's total. The loads are summed afresh, so that rounding does not build up."""
    usd = 0.0
    for station in range(len(area.max_mva)):
        plan.carried_mva[station] = 0.0
        space.disturbed[station] = False
    for load in range(len(area.mva)):
        plan.carried_mva[plan.owner[load]] += area.mva[load]
        usd += plan.link_usd[plan.owner[load], load]
    for station in range(len(area.max_mva)):
        usd += _station_usd(area, station, plan.carried_mva[station])
    plan.total.usd = usd
    space.work.loads += 5 * len(area.mva)


@inlined
def _shift_load(area: Area, plan: Plan, space: Workspace, station: int, push: bool) -> None:
    """Push off, or pull in, the load that loses least by it for each MVA."""
    chosen = 0
    to = station
    least = math.inf
    targets = range(len(area.max_mva)) if push else range(station, station + 1)
    for load in range(len(area.mva)):
        own = plan.owner[load]
        if (own == station) != push:
            continue
        for other in targets:
            loss = (plan.link_usd[other, load] - plan.link_usd[own, load]) / (area.mva[load] + 1e-9)
            if loss < least and other != own:
                chosen = load
                to = other
                least = loss
    space.work.loads += 3 * len(area.mva)
    if least < math.inf:
        _connect(area, plan, space, chosen, to)


@inlined
def _kick(area: Area, plan: Plan, space: Workspace, random: Stream) -> None:
    """Shift some loads, or put a new substation on the ring of a load."""
    stations = len(area.max_mva)
    loads = len(area.mva)
    kind = uniform(random)
    if kind < SHIFT_SHARE or stations == area.existing:
        station = below(random, stations)
        push = uniform(random) < PUSH_SHARE
        shifts = 1 + int(uniform(random) ** 2 * min(MAX_SHIFTED, loads / stations))
        for _ in range(shifts):
            _shift_load(area, plan, space, station, push)
        return
    site = area.existing + below(random, stations - area.existing)
    load = below(random, loads)
    rival = below(random, loads)
    if kind < SHIFT_SHARE + FAR_SHARE:  # the dearer to feed of two loads
        if plan.link_usd[plan.owner[rival], rival] > plan.link_usd[plan.owner[load], load]:
            load = rival
    else:  # the next that is its own
        for _ in range(loads):
            if plan.owner[load] == site:
                break
            load = (load + 1) % loads
    angle = 2 * math.pi * uniform(random)
    km = area.ring_km * OUTSIDE
    _put_site(area, plan, space, site, area.x_km[load] + km * math.cos(angle), area.y_km[load] + km * math.sin(angle))


@inlined
def _copy(source: Plan, target: Plan) -> None:
    for station in range(len(source.x_km)):
        if target.x_km[station] != source.x_km[station] or target.y_km[station] != source.y_km[station]:
            for load in range(len(source.owner)):
                target.link_usd[station, load] = source.link_usd[station, load]
        target.x_km[station] = source.x_km[station]
        target.y_km[station] = source.y_km[station]
        target.carried_mva[station] = source.carried_mva[station]
    for load in range(len(source.owner)):
        target.owner[load] = source.owner[load]
        target.worth_usd[load] = source.worth_usd[load]
    target.total.usd = source.total.usd


@kernel
def anneal(
    area: Area, trial: Plan, present: Plan, best: Plan, space: Workspace, kicks: int, temperature: float, random: Stream
) -> None:
    """Make so many kicks at one temperature. A plan that has no price yet gets a descent without a kick."""
    for _ in range(kicks):
        if present.total.usd < math.inf:
            _kick(area, trial, space, random)
        _descend(area, trial, space)
        _price(area, trial, space)
        if trial.total.usd < present.total.usd - temperature * math.log(uniform(random)):
            _copy(trial, present)
        else:
            _copy(present, trial)
        if present.total.usd < best.total.usd - GAIN_USD:
            _copy(present, best)
