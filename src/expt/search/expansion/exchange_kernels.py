"""Branch exchange, compiled: annealing and descent by the true price."""

import math

import numpy as np
from jaxtyping import Bool

from expt.problems.expansion.edges import UNLIMITED, Edges
from expt.search.expansion.pricing_kernels import PENALTY, Graph, Scratch, Tree, parent_of, settle, supply_for, totals
from expt.search.jit import Stream, below, inlined, kernel, uniform


@inlined
def _loop(e: Edges, t: Tree, s: Scratch, edge: int) -> tuple[int, int]:
    """The buses from each end of an open edge up to where their paths meet. Returns how many on each side."""
    one, other, ones, others = e.ends[edge, 0], e.ends[edge, 1], 0, 0
    while one != other:
        if t.depth[one] >= t.depth[other]:
            s.loop[0, ones], ones, one = one, ones + 1, parent_of(e, t, one)
        else:
            s.loop[1, others], others, other = other, others + 1, parent_of(e, t, other)
    return ones, others


@inlined
def _edge_cost(e: Edges, t: Tree, edge: int, current2: float, weight: float) -> float:
    station = edge - (len(e.ends) - len(e.capacity))
    if station >= 0:
        mva = math.sqrt(current2 * e.gain[2 * edge])
        _, usd, beyond = supply_for(e, t, station, 0.97 * mva)
        return (usd + t.weights[0] * e.penalty[1] * beyond) * (mva > 0.03 * e.capacity[station, 0] or e.forced[edge])
    least = e.build[edge, e.last_option[edge]] + e.r[edge, e.last_option[edge]] * weight * current2
    for option in range(e.last_option[edge]):
        if 0.95 * current2 <= e.most_current2[edge, option]:
            least = min(least, e.build[edge, option] + e.r[edge, option] * weight * current2)
    return least


@inlined
def _estimate(e: Edges, t: Tree, s: Scratch, edge: int, side: int, cut: int, sizes: tuple[int, int]) -> float:
    """The change in cost if the power beyond the cut were just moved, at today's voltages, rounded in its favour."""
    weight, cut_bus = e.peak_cost_per_pu[0], s.loop[side, cut]
    p, q = t.power[cut_bus, 0], t.power[cut_bus, 1]
    s.work[0] += 3 * (sizes[0] + sizes[1])
    rise = _edge_cost(e, t, edge, (p * p + q * q) / t.power[cut_bus, 2], weight)
    fall = 0.0
    for each in range(2):
        sign = -1.0 if each == side else 1.0
        for k in range(sizes[each]):
            bus = s.loop[each, k]
            own, (now_p, now_q, voltage2) = t.arc[bus] >> 1, t.power[bus]
            change = -e.build[own, t.option[own]] - e.r[own, t.option[own]] * weight * (now_p**2 + now_q**2) / voltage2
            if own >= len(e.ends) - len(e.capacity):
                change = (
                    -e.supply_usd[t.station[bus], t.supply[t.station[bus]]]
                    if t.allowed[t.station[bus]] == -2 and t.supply[t.station[bus]] >= 0
                    else 0.0
                )
            if bus != cut_bus:
                change += _edge_cost(e, t, own, ((now_p + sign * p) ** 2 + (now_q + sign * q) ** 2) / voltage2, weight)
            rise, fall = rise + max(change, 0.0), fall + min(change, 0.0)
    return rise + 1.15 * fall


@inlined
def _exchange(
    e: Edges, g: Graph, t: Tree, s: Scratch, index: int, side: int, cut: int, sizes: tuple[int, int], allowance: float
) -> bool:
    """Close spare edge `index` and open the one above a bus of its loop. Returns whether that was kept."""
    edge, opened = t.spare[index], t.arc[s.loop[side, cut]] >> 1
    second = t.station[e.ends[edge, 1]]
    first = edge - (len(e.ends) - len(e.capacity))
    first = t.station[e.ends[edge, 0]] if first < 0 else first
    if e.forced[opened]:
        return False
    within_limits = t.score[first, PENALTY] + t.score[second, PENALTY] == 0 and e.budget[0] == UNLIMITED
    if within_limits and _estimate(e, t, s, edge, side, cut, sizes) > allowance:
        return False
    t.closed[edge], t.closed[opened] = True, False
    if settle(e, g, t, s, first, second, allowance):
        t.spare[index] = opened
        return True
    t.closed[edge], t.closed[opened] = False, True
    return False


@kernel
def anneal(
    e: Edges,
    g: Graph,
    t: Tree,
    s: Scratch,
    best: Bool[np.ndarray, " edges"],
    record: float,
    moves: int,
    temperature: float,
    random: Stream,
) -> float:
    """Try exchanges at one temperature. A feasible plan below `record` is copied to `best`, and its cost returned."""
    for _ in range(moves if len(t.spare) else 0):
        index = below(random, len(t.spare))
        sizes = _loop(e, t, s, t.spare[index])
        side = int(below(random, sizes[0] + sizes[1]) >= sizes[0])
        cut = int(uniform(random) ** 3 * sizes[side])  # mostly near the open edge, where little load moves
        if _exchange(e, g, t, s, index, side, cut, sizes, -temperature * math.log(uniform(random))):
            investment, losses, penalty = totals(e, t)
            if penalty == 0 and investment + losses < record:
                record = investment + losses
                for edge in range(len(best)):
                    best[edge] = t.closed[edge]
    return record


@kernel
def descend(e: Edges, g: Graph, t: Tree, s: Scratch, first: int, last: int, gain: float) -> int:
    """Take every exchange of these spare edges that gains. Returns how many."""
    taken = 0
    for index in range(first, last):
        sizes, step = _loop(e, t, s, t.spare[index]), 0
        while step < 2 * max(sizes):
            if step // 2 < sizes[step % 2] and _exchange(e, g, t, s, index, step % 2, step // 2, sizes, -gain):
                sizes, step, taken = _loop(e, t, s, t.spare[index]), -1, taken + 1
            step += 1
    return taken
