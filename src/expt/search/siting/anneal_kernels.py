"""The moves of siting's annealing, compiled.

A kick shifts a few loads from or to one substation, or puts a site beside a load. Only the substations that it
disturbs then settle: they trade loads and slide to their loads' centre. The Metropolis rule keeps or undoes the whole.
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
MAX_ROUNDS = 8  # of settling, lest a disturbance spread over the whole area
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
    x_km: Float[np.ndarray, " substations"]
    y_km: Float[np.ndarray, " substations"]
    link_usd: Float[np.ndarray, "substations loads"]
    owner: Int[np.ndarray, " loads"]
    worth_usd: Float[np.ndarray, " loads"]  # what taking the load off its substation would save
    carried_mva: Float[np.ndarray, " substations"]
    total: Record  # usd: penalised, and inf until the plan is settled


class Cluster(NamedTuple):
    """The loads of the site that is sliding."""

    x_km: Float[np.ndarray, " loads"]
    y_km: Float[np.ndarray, " loads"]
    usd_per_km: Float[np.ndarray, " loads"]
    away_km: Float[np.ndarray, " loads"]
    close: Int[np.ndarray, " close"]
    spot: Record  # x_km, y_km and usd of the best place so far


class Scratch(NamedTuple):
    disturbed: Bool[np.ndarray, " substations"]
    cluster: Cluster
    work: Record  # loads: how many were looked at, weighted by how long a look takes


@inlined
def _in_box(area: Area, x: float, y: float) -> tuple[float, float]:
    west, south, east, north = area.box_km
    return min(max(x, west), east), min(max(y, south), north)


@inlined
def _link_usd(area: Area, usd_per_km: float, km: float) -> float:
    beyond = max(area.ring_km - km, km - area.reach_km)
    return usd_per_km * km + (area.penalty_usd * (1 + beyond) if beyond > 0 else 0.0)


@inlined
def _station_usd(area: Area, station: int, mva: float) -> float:
    least, max_mva = math.inf, area.max_mva[station]
    for size in range(area.sets.shape[1]):
        units = area.sets[station, size]
        usd = units.fixed_usd + units.copper_usd_per_mva2 * mva * mva
        least = min(least, usd if (mva > units.above_mva) & (mva <= units.up_to_mva) else math.inf)
    return least + (area.penalty_usd * (1 + mva - max_mva) if mva > max_mva else 0.0)


@inlined
def _added_usd(area: Area, plan: Plan, station: int, mva: float) -> float:
    carried = plan.carried_mva[station]
    return _station_usd(area, station, carried + mva) - _station_usd(area, station, carried)


@inlined
def _connect(area: Area, plan: Plan, scratch: Scratch, load: int, station: int) -> None:
    scratch.disturbed[plan.owner[load]], scratch.disturbed[station] = True, True
    plan.carried_mva[plan.owner[load]] -= area.mva[load]
    plan.carried_mva[station] += area.mva[load]
    plan.owner[load] = station


@inlined
def _put(area: Area, plan: Plan, scratch: Scratch, site: int, x: float, y: float) -> None:
    x, y = _in_box(area, x, y)
    plan.x_km[site], plan.y_km[site], scratch.disturbed[site] = x, y, True
    for load in range(len(area.mva)):
        km = math.sqrt((area.x_km[load] - x) ** 2 + (area.y_km[load] - y) ** 2)
        plan.link_usd[site, load] = _link_usd(area, area.usd_per_km[load], km)


@inlined
def _trade(area: Area, plan: Plan, scratch: Scratch, station: int) -> None:
    """Each load that could gain by leaving this substation, or by coming to it, goes where it costs least."""
    link_usd = plan.link_usd[station]
    for load in range(len(area.mva)):
        own = plan.owner[load]
        if own == station or link_usd[load] < plan.worth_usd[load]:
            plan.worth_usd[load] = plan.link_usd[own, load] - _added_usd(area, plan, own, -area.mva[load])
            best, least = own, plan.worth_usd[load] - GAIN_USD
            for other in range(len(area.max_mva)):
                if plan.link_usd[other, load] < least and other != own:
                    usd = plan.link_usd[other, load] + _added_usd(area, plan, other, area.mva[load])
                    if usd < least:
                        best, least = other, usd
            if best != own:
                _connect(area, plan, scratch, load, best)
            scratch.work.loads += 30 + len(area.max_mva)
    scratch.work.loads += 2 * len(area.mva)


@inlined
def _try_spot(area: Area, scratch: Scratch, count: int, x: float, y: float) -> None:
    cluster, spot = scratch.cluster, scratch.cluster.spot
    x, y = _in_box(area, x, y)
    for load in cluster.close:
        too_close = (cluster.x_km[load] - x) ** 2 + (cluster.y_km[load] - y) ** 2 < area.ring_km**2
        if too_close and spot.usd < area.penalty_usd:
            return
    usd = 0.0
    for load in range(count):
        km = math.sqrt((cluster.x_km[load] - x) ** 2 + (cluster.y_km[load] - y) ** 2)
        usd += _link_usd(area, cluster.usd_per_km[load], km)
    scratch.work.loads += count
    if usd < spot.usd:
        spot.x_km, spot.y_km, spot.usd = x, y, usd


@inlined
def _towards_centre(cluster: Cluster, count: int, x: float, y: float) -> tuple[float, float]:
    """One step of Weiszfeld's iteration for the point of least weighted distance."""
    east, north, total = 0.0, 0.0, 0.0
    for load in range(count):
        cluster.away_km[load] = math.sqrt((cluster.x_km[load] - x) ** 2 + (cluster.y_km[load] - y) ** 2)
        pull = (cluster.usd_per_km[load] + 1e-9) / (cluster.away_km[load] + 1e-6)
        east, north, total = east + pull * cluster.x_km[load], north + pull * cluster.y_km[load], total + pull
    return east / total, north / total


@inlined
def _try_rings(area: Area, scratch: Scratch, count: int, x: float, y: float) -> None:
    """Try (x, y), the nearest point to it on the ring of each close load, and where two such rings cross."""
    cluster, ring_km = scratch.cluster, area.ring_km * OUTSIDE
    _try_spot(area, scratch, count, x, y)
    if cluster.spot.x_km == x and cluster.spot.y_km == y:
        return
    for rank, load in enumerate(cluster.close):
        load_x, load_y = cluster.x_km[load], cluster.y_km[load]
        out = ring_km / max(math.hypot(x - load_x, y - load_y), 1e-12)
        _try_spot(area, scratch, count, load_x + out * (x - load_x), load_y + out * (y - load_y))
        for other in cluster.close[:rank]:
            east, north = cluster.x_km[other] - load_x, cluster.y_km[other] - load_y
            if 0 < east**2 + north**2 < 4 * ring_km**2:
                aside = math.sqrt(ring_km**2 / (east**2 + north**2) - 0.25)
                for side in (-aside, aside):
                    _try_spot(area, scratch, count, load_x + east / 2 - side * north, load_y + north / 2 + side * east)


@inlined
def _slide(area: Area, plan: Plan, scratch: Scratch, site: int) -> None:
    """Move a site to where its loads cost least. Those that are too close to be connected count as its own."""
    cluster, spot, count, x, y = scratch.cluster, scratch.cluster.spot, ZERO, plan.x_km[site], plan.y_km[site]
    for load in range(len(area.mva)):
        if plan.owner[load] == site or (area.x_km[load] - x) ** 2 + (area.y_km[load] - y) ** 2 < area.ring_km**2:
            cluster.x_km[count], cluster.y_km[count] = area.x_km[load], area.y_km[load]
            cluster.usd_per_km[count], count = area.usd_per_km[load], count + 1
    scratch.work.loads += 2 * len(area.mva) + 10 * count
    if not count:
        return
    ahead = centre = _towards_centre(cluster, count, x, y)
    for _ in range(CENTRE_STEPS):
        centre = _towards_centre(cluster, count, *centre)
    for rank in range(len(cluster.close)):
        nearest = 0
        for load in range(count):
            nearest = load if cluster.away_km[load] < cluster.away_km[nearest] else nearest
        cluster.close[rank], cluster.away_km[nearest] = nearest, math.inf
    spot.usd = math.inf
    _try_spot(area, scratch, count, x, y)
    before = spot.usd
    for east, north in (centre, ahead):
        _try_rings(area, scratch, count, east, north)
    if spot.usd < before * (1 - SLIDE_GAIN):
        _put(area, plan, scratch, site, spot.x_km, spot.y_km)


@inlined
def _settle(area: Area, plan: Plan, scratch: Scratch) -> None:
    """Trade loads and slide sites around the disturbed substations, and price the plan."""
    for _ in range(MAX_ROUNDS):
        for station in range(len(area.max_mva)):
            if scratch.disturbed[station]:
                scratch.disturbed[station] = False
                _trade(area, plan, scratch, station)
                if station >= area.existing:
                    _slide(area, plan, scratch, station)
    usd = 0.0
    for station in range(len(area.max_mva)):
        plan.carried_mva[station], scratch.disturbed[station] = 0.0, False
    for load in range(len(area.mva)):
        plan.carried_mva[plan.owner[load]] += area.mva[load]
        usd += plan.link_usd[plan.owner[load], load]
    for station in range(len(area.max_mva)):
        usd += _station_usd(area, station, plan.carried_mva[station])
    plan.total.usd = usd
    scratch.work.loads += 5 * len(area.mva)


@inlined
def _shift(area: Area, plan: Plan, scratch: Scratch, station: int, push: bool) -> None:
    """Push off, or pull in, the load that loses least by it for each MVA."""
    chosen, to, least = 0, station, math.inf
    for load in range(len(area.mva)):
        if (plan.owner[load] == station) == push:
            for other in range(0 if push else station, len(area.max_mva) if push else station + 1):
                loss = (plan.link_usd[other, load] - plan.link_usd[plan.owner[load], load]) / (area.mva[load] + 1e-9)
                if loss < least and other != plan.owner[load]:
                    chosen, to, least = load, other, loss
    scratch.work.loads += 3 * len(area.mva)
    if least < math.inf:
        _connect(area, plan, scratch, chosen, to)


@inlined
def _kick(area: Area, plan: Plan, scratch: Scratch, random: Stream) -> None:
    stations, loads, kind = len(area.max_mva), len(area.mva), uniform(random)
    if kind < SHIFT_SHARE or stations == area.existing:
        station, push = below(random, stations), uniform(random) < PUSH_SHARE
        for _ in range(1 + int(uniform(random) ** 2 * min(MAX_SHIFTED, loads / stations))):
            _shift(area, plan, scratch, station, push)
        return
    site = area.existing + below(random, stations - area.existing)
    load, rival = below(random, loads), below(random, loads)
    if kind < SHIFT_SHARE + FAR_SHARE:
        load = rival if plan.link_usd[plan.owner[rival], rival] > plan.link_usd[plan.owner[load], load] else load
    else:
        for _ in range(loads):
            load = load if plan.owner[load] == site else (load + 1) % loads
    angle, km = 2 * math.pi * uniform(random), area.ring_km * OUTSIDE
    _put(area, plan, scratch, site, area.x_km[load] + km * math.cos(angle), area.y_km[load] + km * math.sin(angle))


@inlined
def _copy(source: Plan, target: Plan) -> None:
    for station in range(len(source.x_km)):
        if target.x_km[station] != source.x_km[station] or target.y_km[station] != source.y_km[station]:
            for load in range(len(source.owner)):
                target.link_usd[station, load] = source.link_usd[station, load]
        target.x_km[station], target.y_km[station] = source.x_km[station], source.y_km[station]
        target.carried_mva[station] = source.carried_mva[station]
    for load in range(len(source.owner)):
        target.owner[load], target.worth_usd[load] = source.owner[load], source.worth_usd[load]
    target.total.usd = source.total.usd


@kernel
def anneal(
    area: Area, trial: Plan, present: Plan, best: Plan, scratch: Scratch, kicks: int, temperature: float, random: Stream
) -> None:
    """Kicks at one temperature. A plan that has no price yet is settled without a kick."""
    for _ in range(kicks):
        if present.total.usd < math.inf:
            _kick(area, trial, scratch, random)
        _settle(area, trial, scratch)
        if trial.total.usd < present.total.usd - temperature * math.log(uniform(random)):
            _copy(trial, present)
        else:
            _copy(present, trial)
        if present.total.usd < best.total.usd - GAIN_USD:
            _copy(present, best)
