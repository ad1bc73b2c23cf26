"""Branch exchange with every load taken as a constant current.

An exchange then changes the currents on its own loop alone, and takes a hundredth of the time of a power flow.
A rating is kept by a penalty. The voltage band is kept by a toll on each bus's voltage drop (a Lagrange multiplier):
a line pays, on its own drop, the tolls of all the buses beyond it, so tolls add up towards the source as currents do.
These kernels change the layout's tree but not its flows or scores, so it must be priced afresh after each call.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from expt.problems.expansion.edges import Edges
from expt.search.expansion.layout import Layout, swap
from expt.search.expansion.rule_kernels import abs2, best_conductor, best_supply, draw_exchange, find_loop
from expt.search.jit import ZERO, Stream, below, inlined, kernel, uniform

TOLL_UPDATES = 4  # in one call: each walks from every bus to its source
LEAST_DROP_PU = 1e-3  # taken as allowed, where a source is itself at or below the band
HOPELESS = 10  # temperatures above the best draw so far: such a cut would win once in e¹⁰ times


class Currents(NamedTuple):
    """Of the edge that feeds each bus."""

    current: Complex[np.ndarray, " buses"]  # its power over its voltage
    toll: Float[np.ndarray, " buses"]  # of all the buses beyond it
    own_toll: Float[np.ndarray, " buses"]  # of the bus alone
    cost: Float[np.ndarray, " buses"]
    drop: Float[np.ndarray, " buses"]
    overload_price: float = 0.0  # of one per unit of current above a rating
    toll_step: float = 0.0  # added to a bus's toll, for each drop allowed, when its drop is twice that


@inlined
def _take_currents(layout: Layout, model: Currents) -> None:
    for bus in range(len(layout.parent) - 1):
        model.current[bus], model.toll[bus] = layout.power[bus] * (1 / math.sqrt(layout.voltage2[bus])), 0.0


@inlined
def _exchange(edges: Edges, layout: Layout, model: Currents, spare: int, side: int, cut: int) -> None:
    """Close a spare edge, and open the one above a bus of its loop."""
    loop, cut_bus = layout.loop, layout.loop.bus[side, cut]
    closing = layout.spare[spare]
    swap(layout, spare, layout.edge[cut_bus])
    current, toll = model.current[cut_bus], model.toll[cut_bus]
    for each in range(2):
        added_current, added_toll = (-current, -toll) if each == side else (current, toll)
        for place in range(loop.size[each]):
            model.current[loop.bus[each, place]] += added_current
            model.toll[loop.bus[each, place]] += added_toll
    for place in range(cut, 0, -1):  # below the cut, each bus is now fed by the one that it fed
        bus, lower = loop.bus[side, place], loop.bus[side, place - 1]
        layout.parent[bus], layout.edge[bus] = lower, layout.edge[lower]
        model.current[bus], model.toll[bus] = -model.current[lower], -model.toll[lower]
    end = loop.bus[side, 0]
    layout.parent[end], layout.edge[end] = edges.ends[closing, 1 - side], closing
    model.current[end], model.toll[end] = current, toll


@kernel
def anneal_losses(
    edges: Edges, layout: Layout, model: Currents, moves: int, temperature: float, random: Stream
) -> None:
    """Each move draws the open point of one loop afresh, from the Boltzmann weights of all its places.

    The change in loss of each is a closed formula (Civanlar et al. 1988). Limits are ignored.
    """
    _take_currents(layout, model)
    loop = layout.loop
    for _ in range(moves):
        spare = below(random, len(layout.spare))
        find_loop(edges, layout, layout.spare[spare])
        layout.work[0] += 3 + (loop.size[0] + loop.size[1]) // 2
        loop_r, drop_p, drop_q = edges.r[layout.spare[spare], 0], 0.0, 0.0  # drops: the second side's less the first's
        for side in range(2):
            for place in range(loop.size[side]):
                bus = loop.bus[side, place]
                r, current, sign = edges.r[layout.edge[bus], 0], model.current[bus], 2 * side - 1
                loop_r, drop_p, drop_q = loop_r + r, drop_p + sign * r * current.real, drop_q + sign * r * current.imag
        # The least change, with Gumbel noise added to each, is such a draw. Staying as it is changes nothing.
        least, moving, best_side, best_cut = math.log(-math.log(uniform(random))), False, ZERO, ZERO
        for side in range(2):
            for cut in range(loop.size[side]):
                bus = loop.bus[side, cut]
                moved, sign = model.current[bus], 2 * side - 1
                change = (loop_r * abs2(moved) - 2 * sign * (moved.real * drop_p + moved.imag * drop_q)) / temperature
                if change < least + HOPELESS and not edges.forced[layout.edge[bus]]:
                    change += math.log(-math.log(uniform(random)))
                    if change < least:
                        least, moving, best_side, best_cut = change, True, side, cut
        if moving:
            _exchange(edges, layout, model, spare, best_side, best_cut)


@inlined
def _edge_cost(
    edges: Edges, layout: Layout, model: Currents, edge: int, current: complex, toll: float
) -> tuple[int, float]:
    """An edge's best conductor for this current and toll, and its cost."""
    current2 = abs2(current)
    if edge >= edges.lines:
        station, mva = edge - edges.lines, math.sqrt(current2 * edges.gain[2 * edge])
        _, usd, beyond_mva = best_supply(edges, layout.allowed[station], station, mva)
        return 0, usd + model.overload_price * beyond_mva
    per_r = layout.loss_weight * edges.peak_cost_per_pu * current2 + toll * current.real
    option, cost = best_conductor(edges, edge, ZERO, current2, per_r, toll * current.imag)
    most2 = edges.most_current2[edge, edges.last_option[edge]]
    if current2 > most2:
        cost += model.overload_price * (math.sqrt(current2) - math.sqrt(most2))
    return option, cost


@inlined
def _reprice(edges: Edges, layout: Layout, model: Currents, bus: int) -> None:
    edge, current = layout.edge[bus], model.current[bus]
    option, model.cost[bus] = _edge_cost(edges, layout, model, edge, current, model.toll[bus])
    model.drop[bus] = edges.r[edge, option] * current.real + edges.x[edge, option] * current.imag


@inlined
def _add_toll(layout: Layout, model: Currents, bus: int, toll: float) -> None:
    while toll and bus != len(layout.parent) - 1:
        model.toll[bus] += toll
        bus = layout.parent[bus]


@inlined
def _adjust_tolls(edges: Edges, layout: Layout, model: Currents) -> None:
    """Raise the toll of each bus whose voltage is too low, and lower the others."""
    root = len(layout.parent) - 1
    for bus in range(root):
        _reprice(edges, layout, model, bus)
    if not edges.min_voltage:
        return
    for bus in range(root):
        top, drop = bus, 0.0
        while layout.parent[top] != root:
            top, drop = layout.parent[top], drop + model.drop[top]
        allowed = max(math.sqrt(edges.gain[2 * layout.edge[top]]) - edges.min_voltage, LEAST_DROP_PU)
        change = max(model.toll_step * min(drop / allowed - 1, 1.0) / allowed, -model.own_toll[bus])
        model.own_toll[bus] += change
        _add_toll(layout, model, bus, change)
    for bus in range(root):
        _reprice(edges, layout, model, bus)


@inlined
def _cost_change(edges: Edges, layout: Layout, model: Currents, closing: int, side: int, cut_bus: int) -> float:
    loop, current, toll = layout.loop, model.current[cut_bus], model.toll[cut_bus]
    layout.work[0] += 10 + 3 * (loop.size[0] + loop.size[1]) // 2
    change = _edge_cost(edges, layout, model, closing, current, toll)[1] - model.cost[cut_bus]
    for each in range(2):
        added_current, added_toll = (-current, -toll) if each == side else (current, toll)
        for place in range(loop.size[each]):
            bus = loop.bus[each, place]
            if bus != cut_bus:
                new_current, new_toll = model.current[bus] + added_current, model.toll[bus] + added_toll
                change += _edge_cost(edges, layout, model, layout.edge[bus], new_current, new_toll)[1] - model.cost[bus]
    return change


@kernel
def anneal_costs(edges: Edges, layout: Layout, model: Currents, moves: int, temperature: float, random: Stream) -> None:
    """Try exchanges at one temperature, on the cost of building, losses, overloads and tolls."""
    _take_currents(layout, model)
    loop = layout.loop
    for bus in range(len(layout.parent) - 1):
        _add_toll(layout, model, bus, model.own_toll[bus])
    for move in range(moves if len(layout.spare) else 0):
        if move % (moves // TOLL_UPDATES + 1) == 0:
            _adjust_tolls(edges, layout, model)
        allowance = -temperature * math.log(uniform(random))
        spare, side, cut = draw_exchange(edges, layout, random)
        cut_bus = loop.bus[side, cut]
        if edges.forced[layout.edge[cut_bus]]:
            continue
        if _cost_change(edges, layout, model, layout.spare[spare], side, cut_bus) < allowance:
            _exchange(edges, layout, model, spare, side, cut)
            for each in range(2):
                for place in range(loop.size[each]):
                    _reprice(edges, layout, model, loop.bus[each, place])
