"""Branch exchange in a run of stages, with every load taken as a constant current.

An exchange then changes the currents on its own loops alone. An edge costs what its cheapest sequence of options does.
Ratings are kept by a penalty, and the voltage band by tolls, as in `search.expansion.current_kernels`.
"""

import math

import numpy as np

from expt.problems.expansion.model import UNUSED
from expt.problems.stages.horizon import LAST_RESORT, Horizon, Ladders
from expt.search.jit import Stream, below, inlined, kernel, uniform
from expt.search.stages.layout import FREE, Burden, Layout, Move, Sequences, Shortcuts

IN_ALL_STAGES = 0.5  # of the moves. The others are in a run of stages


@inlined
def abs2(value: complex) -> float:
    return value.real**2 + value.imag**2


@inlined
def cheapest_sequence(
    ladders: Ladders,
    burden: Burden,
    room: Sequences,
    edge: int,
    row: int,
    pinned: np.ndarray,
    tolls: float,
    price: float,
) -> float:
    """By dynamic programming from the last stage. `price` is of an overload. The options are left in `room.chosen`."""
    count, first, stages, earliest = ladders.count[edge], ladders.first[edge], len(ladders.discount), 0
    while earliest < stages and not burden.wanted[row, earliest]:
        earliest += 1
    for built in range(len(room.ahead)):
        room.ahead[built] = 0.0
    for stage in range(stages - 1, earliest - 1, -1):
        if not burden.wanted[row, stage]:
            continue
        current, toll = burden.current[row, stage], tolls * burden.toll[row, stage]
        current2 = abs2(current)
        per_r, per_x = ladders.loss_usd[stage] * current2 + toll * current.real, toll * current.imag
        for option in range(count):
            cost = room.ahead[option] + ladders.r[edge, option] * per_r + ladders.x[edge, option] * per_x
            if pinned[stage] != FREE and pinned[stage] != option:
                cost += LAST_RESORT
            if current2 > ladders.most_current2[edge, option]:
                over = math.sqrt(current2) - math.sqrt(ladders.most_current2[edge, option])
                cost += price * over + LAST_RESORT * (option != ladders.largest[edge])
            room.running[option] = cost
        for place in range(1 if stage == earliest else count):
            built, least, best = first if stage == earliest else place, math.inf, ladders.largest[edge]
            for option in range(count):
                cost = ladders.discount[stage] * ladders.change_usd[edge, built, option] + room.running[option]
                best, least = option if cost < least else best, min(cost, least)
            room.ahead[built], room.best[stage, built] = least, best
    built = first
    for stage in range(stages):
        if burden.wanted[row, stage]:
            built = room.chosen[stage] = room.best[stage, built]
    return room.ahead[first]


@inlined
def edge_cost(
    ladders: Ladders, quick: Shortcuts, burden: Burden, room: Sequences, edge: int, row: int, tolls: float, price: float
) -> float:
    """As `cheapest_sequence` with no pin, which most lines are too lightly loaded to need."""
    option, per_r, per_x, peak2, discount, gain = quick.cheapest[edge], 0.0, 0.0, 0.0, 0.0, 0.0
    for stage in range(len(ladders.discount) - 1, -1, -1):
        room.chosen[stage] = option
        if burden.wanted[row, stage]:
            current, toll, discount = (
                burden.current[row, stage],
                tolls * burden.toll[row, stage],
                ladders.discount[stage],
            )
            current2 = abs2(current)
            own_r, own_x = ladders.loss_usd[stage] * current2 + toll * current.real, toll * current.imag
            per_r, per_x, peak2 = per_r + own_r, per_x + own_x, max(peak2, current2)
            gain += abs(own_r) * quick.r_spread[edge] + abs(own_x) * quick.x_spread[edge]
            if gain > discount * quick.extra_usd[edge]:  # a change in this stage might pay
                peak2 = math.inf
    if peak2 > ladders.most_current2[edge, option]:
        return cheapest_sequence(ladders, burden, room, edge, row, room.unpinned, tolls, price)
    building = discount * ladders.change_usd[edge, ladders.first[edge], option] if discount else 0.0
    return building + ladders.r[edge, option] * per_r + ladders.x[edge, option] * per_x


@inlined
def _station_cost(ladders: Ladders, burden: Burden, station: int, edge: int, row: int, price: float) -> float:
    cost = 0.0
    for stage in range(len(ladders.discount)):
        if burden.wanted[row, stage]:
            option, current2 = burden.allowed[stage, station], abs2(burden.current[row, stage])
            if option == UNUSED:
                cost += LAST_RESORT
            elif current2 > ladders.most_current2[edge, option]:
                cost += price * (math.sqrt(current2) - math.sqrt(ladders.most_current2[edge, option]))
    return cost


@inlined
def rough_cost(
    lines: int, ladders: Ladders, quick: Shortcuts, burden: Burden, room: Sequences, edge: int, row: int, price: float
) -> float:
    if edge >= lines:
        return _station_cost(ladders, burden, edge - lines, edge, row, price)
    return edge_cost(ladders, quick, burden, room, edge, row, 1.0, price)


@inlined
def _find_loop(horizon: Horizon, layout: Layout, move: Move, stage: int, closing: int) -> tuple[int, int]:
    """Put in `move.loop` the loop that an edge would close. Returns the sizes of its sides."""
    parent, root, first, second = layout.parent[stage], layout.parent.shape[1] - 1, 0, 0
    move.counter[0] += 1
    bus, mark = horizon.ends[closing, 0], move.counter[0]
    while bus != root:
        move.mark[bus], bus = mark, parent[bus]
    meeting, bus = horizon.ends[closing, 1], horizon.ends[closing, 0]
    while meeting != root and move.mark[meeting] != mark:
        move.loop[1, second], second, meeting = meeting, second + 1, parent[meeting]
    while bus != meeting:
        move.loop[0, first], first, bus = bus, first + 1, parent[bus]
    return first, second


@inlined
def _copy_row(burden: Burden, source: int, target: int) -> None:
    for stage in range(burden.toll.shape[1]):
        burden.current[target, stage] = burden.current[source, stage]
        burden.toll[target, stage] = burden.toll[source, stage]
        burden.wanted[target, stage] = burden.wanted[source, stage]


@inlined
def _is_held(horizon: Horizon, burden: Burden, stage: int, edge: int) -> bool:
    """A station stays at the root of its tree once it is built, and for as long as it is barred."""
    if edge < horizon.lines:
        return horizon.forced[edge]
    return burden.allowed[stage, edge - horizon.lines] != UNUSED or horizon.barred[stage, edge - horizon.lines]


@inlined
def _draw(horizon: Horizon, layout: Layout, burden: Burden, move: Move, random: Stream) -> tuple[int, int, int, int]:
    """An edge to close, one of its loop to open, and the first and last stage in which to do so."""
    stages = len(layout.spare)
    stage = below(random, stages)
    closing = layout.spare[stage, below(random, layout.spare.shape[1])]
    sizes = _find_loop(horizon, layout, move, stage, closing)
    side = int(below(random, sizes[0] + sizes[1]) >= sizes[0])
    cut = int(uniform(random) ** 3 * sizes[side])  # mostly near the open edge, where little load moves
    opening = layout.edge[stage, move.loop[side, cut]]
    # Idle buses move at no cost. Moving them in all stages keeps the trees alike, so that later moves fit them all.
    if not burden.wanted[opening, stage] or uniform(random) < IN_ALL_STAGES:
        return closing, opening, 0, stages - 1
    return closing, opening, below(random, stage + 1), stage + below(random, stages - stage)


@kernel
def propose(
    horizon: Horizon,
    ladders: Ladders,
    quick: Shortcuts,
    layout: Layout,
    burden: Burden,
    room: Sequences,
    move: Move,
    tries: int,
    temperature: float,
    slack: float,
    price: float,
    once: bool,
    random: Stream,
) -> int:
    """Try exchanges, and make those that pass. With `once`, stop at the first that changes what is in service.

    One may cost a random share of `slack` more than the temperature allows. Returns the edges that the last touched.
    """
    edges = len(horizon.ends)
    for _ in range(tries if layout.spare.shape[1] else 0):
        closing, opening, first, last = _draw(horizon, layout, burden, move, random)
        stamp, touched = move.counter[0], 0
        for stage in range(len(move.end)):
            move.end[stage] = -1
            if stage < first or stage > last or _is_held(horizon, burden, stage, opening):
                continue
            ends = horizon.ends[closing]
            if layout.edge[stage, ends[0]] == closing or layout.edge[stage, ends[1]] == closing:
                continue
            sizes, side, cut = _find_loop(horizon, layout, move, stage, closing), -1, -1
            for each in range(2):
                for place in range(sizes[each]):
                    if layout.edge[stage, move.loop[each, place]] == opening:
                        side, cut = each, place
            move.work[0] += 4 + (sizes[0] + sizes[1]) // 2
            if side < 0:
                continue
            move.end[stage] = side
            current, toll, wanted = (
                burden.current[opening, stage],
                burden.toll[opening, stage],
                burden.wanted[opening, stage],
            )
            for each in range(2 if wanted else 0):
                for place in range(-(each != side), sizes[each]):  # the closing edge is place -1 of the other side
                    edge = closing if place < 0 else layout.edge[stage, move.loop[each, place]]
                    row = edges + edge
                    if move.stamp[edge] != stamp:
                        move.stamp[edge], move.touched[touched], touched = stamp, edge, touched + 1
                        _copy_row(burden, edge, row)
                    # Below the cut the flow turns round, and above it the moved load is gone.
                    kept, added = (1, 1) if each != side else (-1, 1) if place < cut else (1, -1)
                    burden.current[row, stage] = kept * burden.current[edge, stage] + added * current
                    burden.toll[row, stage] = kept * burden.toll[edge, stage] + added * toll
                    burden.wanted[row, stage] = kept * burden.wanted[edge, stage] + added * wanted
        change = 0.0
        for edge in move.touched[:touched]:
            burden.cost[edges + edge] = rough_cost(
                horizon.lines, ladders, quick, burden, room, edge, edges + edge, price
            )
            change += burden.cost[edges + edge] - burden.cost[edge]
        move.work[0] += touched * len(move.end)
        if touched and not change < slack * uniform(random) ** 3 - temperature * math.log(uniform(random)):
            continue
        for edge in move.touched[:touched]:
            burden.cost[edge] = burden.cost[edges + edge]
            _copy_row(burden, edges + edge, edge)
        for stage in range(len(move.end)):
            if move.end[stage] >= 0:
                _exchange(horizon, layout, stage, closing, opening, move.end[stage])
        if once and touched:
            return touched
    return 0


@inlined
def _exchange(horizon: Horizon, layout: Layout, stage: int, closing: int, opening: int, side: int) -> None:
    bus, parent, edge = horizon.ends[closing, side], horizon.ends[closing, 1 - side], closing
    while edge != opening:  # up to the cut, each bus is now fed by the one that it fed
        above, upward = layout.parent[stage, bus], layout.edge[stage, bus]
        layout.parent[stage, bus], layout.edge[stage, bus] = parent, edge
        bus, parent, edge = above, bus, upward
    for place in range(layout.spare.shape[1]):
        if layout.spare[stage, place] == closing:
            layout.spare[stage, place] = opening
