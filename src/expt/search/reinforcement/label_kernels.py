"""The cheapest measures for a given tree, by dynamic programming, compiled.

With the powers held as they are, a measure only shifts the voltage² of the buses beyond it, and a rating is a least
voltage² at which the power can be carried. So all that the network beyond a node asks of the rest is a range for that
node's voltage² in each case. A label is such a range, with the least price that makes do with it. Labels are passed
from the leaves to the root, through each choice of each edge, and one that asks more and costs more is dropped.

A range is two sides for each case: the voltage² is at least `need[case]`, and minus it at least `need[cases + case]`.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from expt.problems.reinforcement.choices import Arrays, Nodes
from expt.search.jit import inlined, kernel
from expt.search.reinforcement.flow_kernels import Operation, needed2

NONE = -1
ROUNDING = 1e-12  # in a voltage²
# When labels are too many, those that differ by less than FINEST count as alike; then by COARSER times that, and so on.
FINEST, COARSER = 2e-6, 1.6


class Labels(NamedTuple):
    price: Float[np.ndarray, " labels"]
    need: Float[np.ndarray, "labels sides"]
    # Where each came from: two labels that were joined, or one that was passed up from a node through a choice.
    first: Int[np.ndarray, " labels"]
    second: Int[np.ndarray, " labels"]
    node: Int[np.ndarray, " labels"]
    choice: Int[np.ndarray, " labels"]


class Programme(NamedTuple):
    labels: Labels
    own: Int[np.ndarray, "nodes 2"]  # where each node's labels start and end
    margin: Float[np.ndarray, "buses sides"]  # added to each need, for what holding the powers leaves out
    slack: Float[np.ndarray, " nodes"]  # taken from the needs at a node and beyond, where they cannot be met
    eased: Float[np.ndarray, "nodes cases"]  # likewise from a rating's that no choice can meet
    least: Float[np.ndarray, "nodes 2"]  # price of what is beyond each node so far, and of its own edge
    failed: Bool[np.ndarray, " nodes"]
    drop: Float[np.ndarray, "2 cases"]  # of the choice in hand, and the voltage² that its ratings need
    pending: Int[np.ndarray, " stack"]


@inlined
def _covers(labels: Labels, one: int, other: int, within: float) -> bool:
    if labels.price[one] > labels.price[other]:
        return False
    for side in range(labels.need.shape[1]):  # noqa: SIM110 (Numba has no generator expressions)
        if labels.need[one, side] > labels.need[other, side] + within:
            return False
    return True


@inlined
def _copy(labels: Labels, source: int, target: int) -> None:
    labels.price[target], labels.first[target] = labels.price[source], labels.first[source]
    labels.second[target], labels.node[target] = labels.second[source], labels.node[source]
    labels.choice[target] = labels.choice[source]
    for side in range(labels.need.shape[1]):
        labels.need[target, side] = labels.need[source, side]


@inlined
def _cheapest_of(labels: Labels, start: int, end: int) -> int:
    best = start
    for label in range(start, end):
        best = label if labels.price[label] < labels.price[best] else best
    return best


@kernel
def _admit(labels: Labels, start: int, end: int, within: float, most: int) -> tuple[int, float]:
    """Add the label at `end` to those from `start`, unless one covers it. Returns the new end and `within`."""
    for other in range(end - 1, start - 1, -1):
        if _covers(labels, other, end, within):
            return end, within
    kept = start
    for other in range(start, end + 1):
        if other == end or not _covers(labels, end, other, 0.0):
            if kept != other:
                _copy(labels, other, kept)
            kept += 1
    while kept - start > most:
        within, label = max(COARSER * within, FINEST), start
        while label < kept:  # from the cheapest, so that a label is dropped only for one that stays
            best = _cheapest_of(labels, label, kept)
            for source, target in ((label, kept), (best, label), (kept, best)):
                _copy(labels, source, target)
            for other in range(kept - 1, label, -1):
                if _covers(labels, label, other, within):
                    kept -= 1
                    _copy(labels, kept, other)
            label += 1
    return kept, within


@inlined
def _through(
    table: Arrays, nodes: Nodes, plan: Operation, node: int, row: int, case: int
) -> tuple[float, float, float]:
    """A row's gain, its drop of voltage², and the voltage² that its ratings need, at the plan's powers."""
    arc, now, bus = 2 * row + nodes.arc[node] % 2, 2 * plan.row[case, node] + nodes.arc[node] % 2, nodes.bus[node]
    voltage2 = plan.flows.voltage2[case, node]
    more = (table.far_shunt[arc] - table.far_shunt[now]) * voltage2
    p, q, r, x = plan.flows.p[case, node] + more.real, plan.flows.q[case, node] - more.imag, table.r[arc], table.x[arc]
    drop = 2 * (r * p + x * q) + (r * r + x * x) * (p * p + q * q) / voltage2
    return table.gain[arc] * table.source2[case, bus], drop, needed2(table, arc, case, bus, p, q, voltage2)


@inlined
def _deadband(
    table: Arrays, nodes: Nodes, plan: Operation, node: int, choice: int, row: int, case: int
) -> tuple[float, float]:
    """Where a row may leave the node's voltage². At the end of its range, a tap can do no more."""
    low, high = table.deadband2[choice]
    if low == 0:
        return -math.inf, math.inf
    offset = plan.flows.voltage2[case, node] - plan.flows.voltage2[case, nodes.of_bus[table.regulated_bus[choice]]]
    bottom, top = table.first_row[choice], table.first_row[choice + 1] - 1
    bottom, top = (top, bottom) if nodes.arc[node] % 2 else (bottom, top)
    return -math.inf if row == top else low + offset, math.inf if row == bottom else high + offset


@kernel
def bound_voltages(table: Arrays, nodes: Nodes, plan: Operation, work: Programme) -> None:
    """Root to leaves: label number `node` gets the node's band, narrowed to what any measures could bring about.

    No label of that node asks for less, so a limit that cannot bind makes no difference between labels.
    """
    cases, labels = len(table.case_limit), work.labels
    for node in range(len(nodes.bus)):
        bus, parent, edge = nodes.bus[node], nodes.parent[node], nodes.arc[node] // 2
        slack = work.slack[node] = max(work.slack[node], work.slack[parent])
        work.least[node, 0], work.least[node, 1] = 0.0, 0.0
        for case in range(cases):
            lowest, highest, rated2 = (math.inf, -math.inf, math.inf) if node else (1.0, 1.0, 0.0)
            rated_price = math.inf
            for choice in range(table.first_choice[edge], table.first_choice[edge + 1] if node else 0):
                offered = table.price[choice] < math.inf
                for row in range(table.first_row[choice], table.first_row[choice + 1] if offered else 0):
                    gain, drop, need = _through(table, nodes, plan, node, row, case)
                    if need + work.margin[bus, case] - slack <= table.band2[bus, 1]:
                        rated_price = min(rated_price, table.price[choice])
                    low, high = _deadband(table, nodes, plan, node, choice, row, case)
                    low, high = (
                        max(low, gain * labels.need[parent, case] - drop),
                        min(high, -gain * labels.need[parent, cases + case] - drop),
                    )
                    if low <= high + ROUNDING:
                        lowest, highest, rated2 = min(lowest, low), max(highest, high), min(rated2, need)
            work.least[node, 1] = max(work.least[node, 1], rated_price if rated_price < math.inf else 0.0)
            # A limit that no measures can keep is kept as nearly as they can.
            work.eased[node, case] = (
                max(rated2 + work.margin[bus, case] - highest, 0.0) + slack - work.margin[bus, case]
            )
            floor = min(table.band2[bus, 0] + work.margin[bus, case], highest) - slack
            ceiling = max(table.band2[bus, 1] - work.margin[bus, cases + case], lowest) + slack
            labels.need[node, case], labels.need[node, cases + case] = max(lowest, floor), -min(highest, ceiling)
        labels.price[node], labels.first[node], labels.second[node], labels.node[node] = 0.0, NONE, NONE, NONE
        work.own[node, 0], work.own[node, 1], work.failed[node] = node, node + 1, False


@inlined
def _regulated(
    table: Arrays,
    nodes: Nodes,
    plan: Operation,
    work: Programme,
    node: int,
    choice: int,
    case: int,
    low: float,
    high: float,
) -> tuple[float, float]:
    """The range of the parent's voltage² from which an on-load tap can bring the node's between low and high."""
    near, lowest, highest, reached = plan.flows.voltage2[case, nodes.parent[node]], math.inf, -math.inf, False
    nearest, distance = (math.inf, -math.inf), math.inf
    for row in range(table.first_row[choice], table.first_row[choice + 1]):
        gain, drop, need = _through(table, nodes, plan, node, row, case)
        start, end = _deadband(table, nodes, plan, node, choice, row, case)
        start, end = (max(start, low, need - work.eased[node, case]) + drop) / gain, (min(end, high) + drop) / gain
        if start <= end:
            # Where the positions' ranges overlap, the parent may be anywhere in them all.
            reached |= lowest <= end and start <= highest
            lowest, highest = min(lowest, start), max(highest, end)
            if max(start - near, near - end) < distance:
                nearest, distance = (start, end), max(start - near, near - end)
    return (lowest, highest) if reached else nearest


@kernel
def _pass_up(
    table: Arrays, nodes: Nodes, plan: Operation, work: Programme, node: int, start: int, most: int, ceiling: float
) -> int:
    """Put the node's labels, through each choice of its edge, at `start`. Returns their end."""
    cases, labels, parent, edge = len(table.case_limit), work.labels, nodes.parent[node], nodes.arc[node] // 2
    end, within = start, ROUNDING
    for choice in range(table.first_choice[edge], table.first_choice[edge + 1]):
        on_load, gain = table.deadband2[choice, 0] > 0, 1.0
        for case in range(0 if on_load else cases):
            _, work.drop[0, case], work.drop[1, case] = _through(
                table, nodes, plan, node, table.first_row[choice], case
            )
        for label in range(work.own[node, 0], work.own[node, 1]):
            possible = labels.price[label] + table.price[choice] < ceiling
            for case in range(cases if possible else 0):
                low, high = labels.need[label, case], -labels.need[label, cases + case]
                if on_load:
                    low, high = _regulated(table, nodes, plan, work, node, choice, case, low, high)
                else:
                    gain = (
                        table.gain[2 * table.first_row[choice] + nodes.arc[node] % 2]
                        * table.source2[case, nodes.bus[node]]
                    )
                    low = (max(low, work.drop[1, case] - work.eased[node, case]) + work.drop[0, case]) / gain
                    high = (high + work.drop[0, case]) / gain
                low, high = max(low, labels.need[parent, case]), min(high, -labels.need[parent, cases + case])
                labels.need[end, case], labels.need[end, cases + case] = low, -high
                if not low <= high + ROUNDING:
                    possible = False
                    break
            if possible:
                labels.price[end], labels.first[end], labels.second[end] = (
                    labels.price[label] + table.price[choice],
                    label,
                    NONE,
                )
                labels.node[end], labels.choice[end] = node, choice
                end, within = _admit(labels, start, end, within, most)
    return end


@kernel
def _join(work: Programme, node: int, first: int, start: int, most: int, ceiling: float) -> int:
    """Join the node's labels with those from `first` up to `start`, and put them at `start`. Returns their end."""
    labels, cases, end, within = work.labels, work.eased.shape[1], start, ROUNDING
    for one in range(work.own[node, 0], work.own[node, 1]):
        for other in range(first, start):
            labels.price[end] = labels.price[one] + labels.price[other]
            possible = labels.price[end] < ceiling
            for side in range(2 * cases if possible else 0):
                labels.need[end, side] = max(labels.need[one, side], labels.need[other, side])
                possible &= side < cases or labels.need[end, side] + labels.need[end, side - cases] <= ROUNDING
            if possible:
                labels.first[end], labels.second[end], labels.node[end] = one, other, NONE
                end, within = _admit(labels, start, end, within, most)
    return end


@kernel
def cheapest(
    table: Arrays, nodes: Nodes, plan: Operation, work: Programme, most: int, ceiling: float
) -> tuple[float, int]:
    """Give the plan the cheapest choices, with at most `most` labels at a node. Returns their price, and the effort.

    Where the needs beyond a node cannot be met for `ceiling`, the node is marked as failed, and the price is inf.
    """
    labels, count = work.labels, len(nodes.bus)
    free, effort, complete, elsewhere = count, 0, True, 0.0  # the least price of all that a label does not stand for
    for node in range(count):
        elsewhere += work.least[node, 1]
    for node in range(count - 1, 0, -1):
        parent, room = nodes.parent[node], max(min(most, (len(labels.price) - free - 6) // 2 - 2 * node), 1)
        elsewhere -= work.least[node, 0] + work.least[node, 1]
        middle = _pass_up(table, nodes, plan, work, node, free, room, ceiling - elsewhere)
        end = _join(work, parent, free, middle, room, ceiling - elsewhere + work.least[parent, 0])
        effort += 10 + (work.own[node, 1] - work.own[node, 0] + end - middle) * (3 + (end - free) // 8)
        if end > middle:
            least = labels.price[_cheapest_of(labels, middle, end)]
            elsewhere, work.least[parent, 0] = elsewhere + least - work.least[parent, 0], least
            work.own[parent, 0], work.own[parent, 1], free = middle, end, end
        elif ceiling < math.inf:
            return math.inf, effort
        else:
            work.failed[node if middle == free else parent], complete = True, False
    best = _cheapest_of(labels, work.own[0, 0], work.own[0, 1])
    work.pending[0], waiting = best, 1
    while waiting:
        label, waiting = work.pending[waiting - 1], waiting - 1
        if labels.node[label] != NONE:
            plan.choice[labels.node[label]] = labels.choice[label]
        for source in (labels.first[label], labels.second[label]):
            if source != NONE:
                work.pending[waiting], waiting = source, waiting + 1
    return labels.price[best] if complete else math.inf, effort
