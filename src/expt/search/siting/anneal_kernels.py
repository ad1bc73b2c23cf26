"""Annealing for siting, compiled: kick one substation, and settle only those that the kick disturbs."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from expt.search.jit import ZERO, Stream, below, inlined, kernel, uniform

CLOSE_LOADS = 6  # whose rings are tried as places for a site
MOST_SHIFTED = 12  # loads that a kick pushes off a substation, or pulls to it
MOST_ROUNDS = 8  # of settling
GAIN_USD = 1e-3


class Given(NamedTuple):
    xy_km: Float[np.ndarray, "2 loads"]
    mva: Float[np.ndarray, " loads"]
    usd_per_km: Float[np.ndarray, " loads"]  # in a straight line to a new site
    sets: Float[np.ndarray, "substations sets 4"]  # the MVA above which and up to which it serves, USD, USD per MVA²
    most_mva: Float[np.ndarray, " substations"]
    box_km: Float[np.ndarray, "2 2"]
    old: int  # how many substations exist; they come first
    ring_km: float  # the least and the greatest straight distance
    reach_km: float
    penalty_usd: float


class State(NamedTuple):
    xy_km: Float[np.ndarray, "substations 2"]
    link_usd: Float[np.ndarray, "substations loads"]
    owner: Int[np.ndarray, " loads"]
    worth_usd: Float[np.ndarray, " loads"]  # what taking the load off its substation would save
    carried_mva: Float[np.ndarray, " substations"]


class Scratch(NamedTuple):
    disturbed: Bool[np.ndarray, " substations"]
    members: Float[np.ndarray, "4 loads"]  # x, y, USD a km and distance, of the loads of the site being placed
    close: Int[np.ndarray, " close"]
    spot: Float[np.ndarray, " 3"]  # the best place so far, and its cost
    work: Int[np.ndarray, " 1"]  # in loads looked at


@inlined
def _link_usd(g: Given, usd_per_km: float, km: float) -> float:
    beyond = max(g.ring_km - km, km - g.reach_km)
    return usd_per_km * km + (g.penalty_usd * (1 + beyond) if beyond > 0 else 0.0)


@inlined
def _station_usd(g: Given, station: int, mva: float) -> float:
    least = math.inf
    for k in range(g.sets.shape[1]):
        usd = g.sets[station, k, 2] + g.sets[station, k, 3] * mva * mva
        least = min(least, usd if (mva > g.sets[station, k, 0]) & (mva <= g.sets[station, k, 1]) else math.inf)
    return least + (g.penalty_usd * (1 + mva - g.most_mva[station]) if mva > g.most_mva[station] else 0.0)


@inlined
def _added_usd(g: Given, s: State, station: int, mva: float) -> float:
    return _station_usd(g, station, s.carried_mva[station] + mva) - _station_usd(g, station, s.carried_mva[station])


@inlined
def _connect(g: Given, s: State, w: Scratch, load: int, station: int) -> None:
    w.disturbed[s.owner[load]], w.disturbed[station] = True, True
    s.carried_mva[s.owner[load]] -= g.mva[load]
    s.carried_mva[station] += g.mva[load]
    s.owner[load] = station


@inlined
def _put(g: Given, s: State, w: Scratch, site: int, x: float, y: float) -> None:
    x, y = min(max(x, g.box_km[0, 0]), g.box_km[1, 0]), min(max(y, g.box_km[0, 1]), g.box_km[1, 1])
    s.xy_km[site, 0], s.xy_km[site, 1], w.disturbed[site] = x, y, True
    for load in range(len(g.mva)):
        km = math.sqrt((g.xy_km[0, load] - x) ** 2 + (g.xy_km[1, load] - y) ** 2)
        s.link_usd[site, load] = _link_usd(g, g.usd_per_km[load], km)


@inlined
def _send(g: Given, s: State, w: Scratch, load: int, worth_usd: float) -> None:
    """Move a load to the other substation that takes it cheapest, if that is for less than `worth_usd`."""
    best, least = -1, worth_usd - GAIN_USD
    for station in range(len(g.most_mva)):
        if s.link_usd[station, load] < least and station != s.owner[load]:
            usd = s.link_usd[station, load] + _added_usd(g, s, station, g.mva[load])
            if usd < least:
                best, least = station, usd
    if best >= 0:
        _connect(g, s, w, load, best)


@inlined
def _trade(g: Given, s: State, w: Scratch, station: int) -> None:
    """Move the loads that gain by leaving this substation, or by coming to it."""
    for load in range(len(g.mva)):
        own = s.owner[load]
        if own == station or s.link_usd[station, load] < s.worth_usd[load]:
            s.worth_usd[load] = s.link_usd[own, load] - _added_usd(g, s, own, -g.mva[load])
            _send(g, s, w, load, s.worth_usd[load])
            w.work[0] += 30 + len(g.most_mva)
    w.work[0] += 2 * len(g.mva)


@inlined
def _try_spot(g: Given, w: Scratch, count: int, x: float, y: float) -> None:
    x, y = min(max(x, g.box_km[0, 0]), g.box_km[1, 0]), min(max(y, g.box_km[0, 1]), g.box_km[1, 1])
    for k in w.close:
        if (w.members[0, k] - x) ** 2 + (w.members[1, k] - y) ** 2 < g.ring_km**2 and w.spot[2] < g.penalty_usd:
            return
    usd = 0.0
    for k in range(count):
        usd += _link_usd(g, w.members[2, k], math.sqrt((w.members[0, k] - x) ** 2 + (w.members[1, k] - y) ** 2))
    w.work[0] += count
    if usd < w.spot[2]:
        w.spot[0], w.spot[1], w.spot[2] = x, y, usd


@inlined
def _towards_centre(w: Scratch, count: int, x: float, y: float) -> tuple[float, float]:
    """One step of Weiszfeld's iteration for the point of least weighted distance."""
    east, north, total = 0.0, 0.0, 0.0
    for k in range(count):
        w.members[3, k] = math.sqrt((w.members[0, k] - x) ** 2 + (w.members[1, k] - y) ** 2)
        pull = (w.members[2, k] + 1e-9) / (w.members[3, k] + 1e-6)
        east, north, total = east + pull * w.members[0, k], north + pull * w.members[1, k], total + pull
    return east / total, north / total


@inlined
def _try_rings(g: Given, w: Scratch, count: int, x: float, y: float) -> None:
    """Try (x, y), the nearest point to it on the ring of each close load, and where two such rings cross."""
    ring_km = g.ring_km * (1 + 1e-9)
    _try_spot(g, w, count, x, y)
    for first in range(len(w.close) if w.spot[0] != x or w.spot[1] != y else 0):
        a, b = w.members[0, w.close[first]], w.members[1, w.close[first]]
        out = ring_km / max(math.hypot(x - a, y - b), 1e-12)
        _try_spot(g, w, count, a + out * (x - a), b + out * (y - b))
        for second in w.close[:first]:
            east, north = w.members[0, second] - a, w.members[1, second] - b
            if 0 < east**2 + north**2 < 4 * ring_km**2:
                aside = math.sqrt(ring_km**2 / (east**2 + north**2) - 0.25)
                for sign in (-aside, aside):
                    _try_spot(g, w, count, a + east / 2 - sign * north, b + north / 2 + sign * east)


@inlined
def _place(g: Given, s: State, w: Scratch, site: int) -> None:
    """Slide a site to where its loads cost least. Those that are too close to be connected count as its own."""
    count, x, y = ZERO, s.xy_km[site, 0], s.xy_km[site, 1]
    for load in range(len(g.mva)):
        if s.owner[load] == site or (g.xy_km[0, load] - x) ** 2 + (g.xy_km[1, load] - y) ** 2 < g.ring_km**2:
            w.members[0, count], w.members[1, count] = g.xy_km[0, load], g.xy_km[1, load]
            w.members[2, count], count = g.usd_per_km[load], count + 1
    w.work[0] += 2 * len(g.mva) + 10 * count
    if not count:
        return
    ahead = centre = _towards_centre(w, count, x, y)
    for _ in range(6):
        centre = _towards_centre(w, count, centre[0], centre[1])
    for slot in range(len(w.close)):
        nearest = 0
        for k in range(count):
            nearest = k if w.members[3, k] < w.members[3, nearest] else nearest
        w.close[slot], w.members[3, nearest] = nearest, math.inf
    w.spot[2] = math.inf
    _try_spot(g, w, count, x, y)
    before = w.spot[2]
    for east, north in (centre, ahead):
        _try_rings(g, w, count, east, north)
    if w.spot[2] < before * (1 - 1e-5):
        _put(g, s, w, site, w.spot[0], w.spot[1])


@inlined
def _settle(g: Given, s: State, w: Scratch) -> float:
    """Trade loads and slide sites around the disturbed substations. Returns the penalised cost."""
    for _ in range(MOST_ROUNDS):
        for station in range(len(g.most_mva)):
            if w.disturbed[station]:
                w.disturbed[station] = False
                _trade(g, s, w, station)
                if station >= g.old:
                    _place(g, s, w, station)
    usd = 0.0
    for station in range(len(g.most_mva)):
        s.carried_mva[station], w.disturbed[station] = 0.0, False
    for load in range(len(g.mva)):
        s.carried_mva[s.owner[load]] += g.mva[load]
        usd += s.link_usd[s.owner[load], load]
    for station in range(len(g.most_mva)):
        usd += _station_usd(g, station, s.carried_mva[station])
    return usd


@inlined
def _shift(g: Given, s: State, w: Scratch, station: int, push: bool) -> None:
    """Push off, or pull in, the load that loses least by it for each MVA."""
    chosen, to, least = -1, station, math.inf
    for load in range(len(g.mva)):
        if (s.owner[load] == station) == push:
            for other in range(0 if push else station, len(g.most_mva) if push else station + 1):
                loss = (s.link_usd[other, load] - s.link_usd[s.owner[load], load]) / (g.mva[load] + 1e-9)
                if loss < least and other != s.owner[load]:
                    chosen, to, least = load, other, loss
    w.work[0] += 3 * len(g.mva)
    if chosen >= 0:
        _connect(g, s, w, chosen, to)


@inlined
def _kick(g: Given, s: State, w: Scratch, random: Stream) -> None:
    """Move a site far or near, or shift a few loads: one transformer more or fewer pays only for several at once."""
    stations, kind = len(g.most_mva), uniform(random)
    if kind < 0.3 or stations == g.old:
        station, push = below(random, stations), uniform(random) < 0.6
        for _ in range(1 + int(uniform(random) ** 2 * min(MOST_SHIFTED, len(g.mva) / stations))):
            _shift(g, s, w, station, push)
        return
    site, load, rival = g.old + below(random, stations - g.old), below(random, len(g.mva)), below(random, len(g.mva))
    if kind < 0.65:
        load = rival if s.link_usd[s.owner[rival], rival] > s.link_usd[s.owner[load], load] else load
    else:
        for _ in range(len(g.mva)):
            load = load if s.owner[load] == site else (load + 1) % len(g.mva)
    angle = 2 * math.pi * uniform(random)
    km = g.ring_km * (1 + 1e-9)
    _put(g, s, w, site, g.xy_km[0, load] + km * math.cos(angle), g.xy_km[1, load] + km * math.sin(angle))


@inlined
def _copy(source: State, target: State) -> None:
    for station in range(len(source.xy_km)):
        if target.xy_km[station, 0] != source.xy_km[station, 0] or target.xy_km[station, 1] != source.xy_km[station, 1]:
            for load in range(len(source.owner)):
                target.link_usd[station, load] = source.link_usd[station, load]
        target.xy_km[station, 0], target.xy_km[station, 1] = source.xy_km[station, 0], source.xy_km[station, 1]
        target.carried_mva[station] = source.carried_mva[station]
    for load in range(len(source.owner)):
        target.owner[load], target.worth_usd[load] = source.owner[load], source.worth_usd[load]


@kernel
def anneal(
    g: Given,
    states: tuple[State, State, State],
    w: Scratch,
    usd: Float[np.ndarray, " 2"],
    moves: int,
    temperature: float,
    random: Stream,
) -> None:
    """Kicks at one temperature. The states are the trial, the present and the best; `usd` has the last two's costs.

    While those are inf, the trial is only settled.
    """
    trial = states[0]
    for _ in range(moves):
        if usd[0] < math.inf:
            _kick(g, trial, w, random)
        cost = _settle(g, trial, w)
        w.work[0] += 5 * len(g.mva)
        kept = cost < usd[0] - temperature * math.log(uniform(random))
        _copy(states[1 - kept], states[int(kept)])
        usd[0] = cost if kept else usd[0]
        if usd[0] < usd[1] - GAIN_USD:
            _copy(states[1], states[2])
            usd[1] = usd[0]
