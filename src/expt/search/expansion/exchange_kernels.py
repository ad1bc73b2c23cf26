"""Branch exchange by the true price: close an open edge, and open another on the loop that it makes.

An estimate on the loop alone spares most exchanges their power flow. It errs in favour of the exchange.
"""

import math

import numpy as np
from jaxtyping import Bool

from expt.problems.expansion.edges import UNLIMITED, Edges
from expt.problems.expansion.model import UNUSED
from expt.search.expansion.layout import AS_NEEDED, Layout, Trial, swap
from expt.search.expansion.pricing_kernels import settle, totals
from expt.search.expansion.rule_kernels import abs2, best_conductor, best_supply, draw_exchange, find_loop, line_cost
from expt.search.jit import ZERO, Stream, inlined, kernel, uniform

# The estimate holds voltages and losses as they are, so it allows for what they may gain:
CURRENT2_DOUBT = 0.05  # the share by which a line's squared current may turn out lower
SUPPLY_DOUBT = 0.03  # likewise a station's load; below this share of its capacity it may turn out idle
SAVING_DOUBT = 0.15  # the share by which savings may turn out higher
MOST_WORK_AN_EDGE = 3e6  # then a descent looks at the clock, and comes back to this edge: a loop may be very long


@inlined
def _cost_after(edges: Edges, layout: Layout, edge: int, current2: float) -> float:
    if edge < edges.lines:
        per_r = edges.peak_cost_per_pu * current2
        return best_conductor(edges, edge, ZERO, (1 - CURRENT2_DOUBT) * current2, per_r, 0.0)[1]
    station, mva = edge - edges.lines, math.sqrt(current2 * edges.gain[2 * edge])
    _, usd, beyond_mva = best_supply(edges, layout.allowed[station], station, (1 - SUPPLY_DOUBT) * mva)
    in_use = mva > SUPPLY_DOUBT * edges.capacity_mva[station, 0] or (
        edges.forced[edge] and not edges.idle_is_free[station]
    )
    return usd + layout.penalty_weight * edges.penalties.per_mva * beyond_mva if in_use else 0.0


@inlined
def _cost_now(edges: Edges, layout: Layout, bus: int) -> float:
    edge, station = layout.edge[bus], layout.station[bus]
    if edge < edges.lines:
        per_r = edges.peak_cost_per_pu * abs2(layout.power[bus]) / layout.voltage2[bus]
        return line_cost(edges, edge, layout.option[edge], per_r)
    supply = layout.scores.supply[station]
    return edges.supply_usd[station, supply] if layout.allowed[station] == AS_NEEDED and supply != UNUSED else 0.0


@inlined
def _estimate(edges: Edges, layout: Layout, closing: int, side: int, cut_bus: int) -> float:
    """The change in cost if the power beyond the cut were just moved to the other side of the loop."""
    loop, moved = layout.loop, layout.power[cut_bus]
    layout.work[0] += 3 * (loop.size[0] + loop.size[1])
    rise, fall = _cost_after(edges, layout, closing, abs2(moved) / layout.voltage2[cut_bus]), 0.0
    for each in range(2):
        added = -moved if each == side else moved
        for place in range(loop.size[each]):
            bus = loop.bus[each, place]
            change = -_cost_now(edges, layout, bus)
            if bus != cut_bus:
                current2 = abs2(layout.power[bus] + added) / layout.voltage2[bus]
                change += _cost_after(edges, layout, layout.edge[bus], current2)
            rise, fall = rise + max(change, 0.0), fall + min(change, 0.0)
    return rise + (1 + SAVING_DOUBT) * fall


@inlined
def _propose(edges: Edges, layout: Layout, trial: Trial, spare: int, side: int, cut: int, allowance: float) -> int:
    """Close a spare edge and open the one above a bus of its loop, if that may add less than `allowance`.

    Returns how many of `trial.stations` are then to be priced.
    """
    cut_bus = layout.loop.bus[side, cut]
    closing, opening = layout.spare[spare], layout.edge[cut_bus]
    if edges.forced[opening]:
        return 0
    first = layout.station[edges.ends[closing, 0]] if closing < edges.lines else closing - edges.lines
    second = layout.station[edges.ends[closing, 1]]
    within_limits = layout.scores.penalty[first] + layout.scores.penalty[second] == 0 and edges.budget_usd == UNLIMITED
    if within_limits and _estimate(edges, layout, closing, side, cut_bus) > allowance:
        return 0
    swap(layout, spare, opening)
    trial.stations[0], trial.stations[1] = first, second
    return 1 + (first != second)


@kernel
def anneal(
    edges: Edges,
    layout: Layout,
    trial: Trial,
    best: Bool[np.ndarray, " edges"],
    record: float,
    moves: int,
    temperature: float,
    random: Stream,
) -> float:
    """Try exchanges at one temperature. A feasible plan below `record` is copied to `best`, and its cost returned."""
    for _ in range(moves if len(layout.spare) else 0):
        spare, side, cut = draw_exchange(edges, layout, random)
        closing, allowance = layout.spare[spare], -temperature * math.log(uniform(random))
        stations = _propose(edges, layout, trial, spare, side, cut, allowance)
        if stations and not settle(edges, layout, trial, stations, allowance):
            swap(layout, spare, closing)
        elif stations:
            cost, penalty = totals(layout.scores, edges.budget_usd, edges.penalties.per_usd)
            if penalty == 0 and cost < record:
                record = cost
                for edge in range(len(best)):
                    best[edge] = layout.closed[edge]
    return record


@kernel
def descend(edges: Edges, layout: Layout, trial: Trial, first: int, last: int, least_gain: float) -> int:
    """Take every exchange of these spare edges that gains, trying the nearest cuts first. Returns how many."""
    taken, size = 0, layout.loop.size
    for spare in range(first, last):
        step, enough = ZERO, layout.work[0] + MOST_WORK_AN_EDGE
        find_loop(edges, layout, layout.spare[spare])
        while step < 2 * max(size[0], size[1]):
            closing, side, cut, step = layout.spare[spare], step % 2, step // 2, step + 1
            stations = _propose(edges, layout, trial, spare, side, cut, -least_gain) if cut < size[side] else 0
            if stations and not settle(edges, layout, trial, stations, -least_gain):
                swap(layout, spare, closing)
            elif stations:
                taken, step = taken + 1, ZERO
                if layout.work[0] > enough:
                    break
                find_loop(edges, layout, layout.spare[spare])
    return taken
