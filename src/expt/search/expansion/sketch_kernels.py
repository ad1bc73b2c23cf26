"""Annealing of building and loss costs, with every load taken as a constant current, compiled.

An exchange then changes the currents on its own loop alone, and a move takes a hundredth of the time of a power flow.
A rating is kept by a penalty. The voltage band is kept by a toll on each bus's voltage drop (a Lagrange multiplier):
a line pays, on its own drop, the tolls of all the buses beyond it, so tolls add up towards the source as currents do.
They take the third column of `Tree.power`.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from expt.problems.expansion.edges import Edges
from expt.search.expansion.current_kernels import exchange, find_loop, to_currents
from expt.search.expansion.pricing_kernels import Scratch, Tree, parent_of, supply_for
from expt.search.jit import Stream, below, inlined, kernel, uniform

TOLL_UPDATES = 4  # in one call


class Prices(NamedTuple):
    overload: float  # of one per unit of current above a rating
    toll_step: float  # added to a bus's toll when its drop is twice what is allowed


class Sketch(NamedTuple):
    toll: Float[np.ndarray, " buses"]
    cost: Float[np.ndarray, " buses"]  # of the edge that feeds each bus
    drop: Float[np.ndarray, " buses"]  # likewise


@inlined
def _edge(e: Edges, t: Tree, prices: Prices, edge: int, p: float, q: float, toll: float) -> tuple[float, float]:
    """The cost of an edge with its best conductor for this current, and its voltage drop."""
    current2, station = p * p + q * q, edge - (len(e.ends) - len(e.capacity))
    if station >= 0:
        _, usd, beyond = supply_for(e, t, station, math.sqrt(current2 * e.gain[2 * edge]))
        return usd + prices.overload * beyond, 0.0
    least, its_drop, last = math.inf, 0.0, e.last_option[edge]
    loss_price = t.weights[1] * e.peak_cost_per_pu[0] * current2
    for option in range(last + 1):
        drop = e.r[edge, option] * p + e.x[edge, option] * q
        cost = e.build[edge, option] + e.r[edge, option] * loss_price + toll * drop
        better = (cost < least) & ((current2 <= e.most_current2[edge, option]) | (option == last))
        least, its_drop = cost if better else least, drop if better else its_drop
    if current2 > e.most_current2[edge, last]:
        least += prices.overload * (math.sqrt(current2) - math.sqrt(e.most_current2[edge, last]))
    return least, its_drop


@inlined
def _reprice(e: Edges, t: Tree, k: Sketch, prices: Prices, bus: int) -> None:
    p, q, toll = t.power[bus, 0], t.power[bus, 1], t.power[bus, 2]
    k.cost[bus], k.drop[bus] = _edge(e, t, prices, t.arc[bus] >> 1, p, q, toll)


@inlined
def _levy(e: Edges, t: Tree, k: Sketch, bus: int, toll: float) -> None:
    while toll and bus != len(k.toll) - 1:
        t.power[bus, 2] += toll
        bus = parent_of(e, t, bus)


@inlined
def _adjust_tolls(e: Edges, t: Tree, k: Sketch, prices: Prices) -> None:
    """Raise the toll of each bus whose voltage is too low, and lower the others."""
    root = len(k.toll) - 1
    for bus in range(root):
        _reprice(e, t, k, prices, bus)
    for bus in range(root if e.band[0] else 0):
        top, drop = bus, 0.0
        while parent_of(e, t, top) != root:
            top, drop = parent_of(e, t, top), drop + k.drop[top]
        allowed = max(math.sqrt(e.gain[t.arc[top]]) - e.band[0], 1e-3)
        change = max(prices.toll_step * min(drop / allowed - 1, 1.0) / allowed, -k.toll[bus])
        k.toll[bus] += change
        _levy(e, t, k, bus, change)
    for bus in range(root if e.band[0] else 0):
        _reprice(e, t, k, prices, bus)


@inlined
def _move(
    e: Edges, t: Tree, s: Scratch, k: Sketch, prices: Prices, mark: int, allowance: float, random: Stream
) -> None:
    """Try one exchange, and keep it if it costs less than `allowance` more."""
    index = below(random, len(t.spare))
    sizes = find_loop(e, t, s, t.spare[index], mark)
    side = int(below(random, sizes[0] + sizes[1]) >= sizes[0])
    cut = int(uniform(random) ** 3 * sizes[side])  # mostly near the open edge, where little load moves
    cut_bus = s.loop[side, cut]
    if e.forced[t.arc[cut_bus] >> 1]:
        return
    s.work[0] += 10 + 3 * (sizes[0] + sizes[1]) // 2
    p, q, toll = t.power[cut_bus, 0], t.power[cut_bus, 1], t.power[cut_bus, 2]
    change = _edge(e, t, prices, t.spare[index], p, q, toll)[0] - k.cost[cut_bus]
    for each in range(2):
        sign = -1.0 if each == side else 1.0
        for place in range(sizes[each]):
            bus = s.loop[each, place]
            if bus != cut_bus:
                after = t.power[bus, 0] + sign * p, t.power[bus, 1] + sign * q, t.power[bus, 2] + sign * toll
                change += _edge(e, t, prices, t.arc[bus] >> 1, *after)[0] - k.cost[bus]
    if change < allowance:
        exchange(e, t, s, index, side, cut, sizes)
        for each in range(2):
            for place in range(sizes[each]):
                _reprice(e, t, k, prices, s.loop[each, place])


@kernel
def sketch(
    e: Edges, t: Tree, s: Scratch, k: Sketch, prices: Prices, moves: int, temperature: float, random: Stream
) -> None:
    """Try exchanges at one temperature."""
    to_currents(t)
    for bus in range(len(k.toll) - 1):
        _levy(e, t, k, bus, k.toll[bus])
    for move in range(moves if len(t.spare) else 0):
        if move % (moves // TOLL_UPDATES + 1) == 0:
            _adjust_tolls(e, t, k, prices)
        _move(e, t, s, k, prices, move, -temperature * math.log(uniform(random)), random)
