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

from expt.powerflow.model import RadialModel, Tree
from expt.search import radial
from expt.search.jit import inlined, kernel, subroutine
from expt.search.reinforcement.flow_kernels import Operation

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
    price: Float[np.ndarray, " choices"]  # inf for one that is not on offer
    narrowing: float  # taken from each end of every dead band, in a voltage²
    labels: Labels
    own: Int[np.ndarray, "nodes 2"]  # where each node's labels start and end
    margin: Float[np.ndarray, "buses sides"]  # added to each need, for what holding the powers leaves out
    slack: Float[np.ndarray, " nodes"]  # taken from the needs at a node and beyond, where they cannot be met
    eased: Float[np.ndarray, "nodes cases"]  # likewise from a rating's that no choice can meet
    least: Float[np.ndarray, "nodes 2"]  # price of what is beyond each node so far, and of its own edge
    failed: Bool[np.ndarray, " nodes"]
    through: Float[np.ndarray, "3 cases"]  # of the choice in hand: its gain, its drop, and the voltage² that it needs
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


@subroutine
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
    model: RadialModel, nodes: Tree, plan: Operation, node: int, row: int, case: int
) -> tuple[float, float, float]:
    """A row's gain, its drop of voltage², and the voltage² that its ratings need, at the plan's powers."""
    end = nodes.arc[node] % 2
    arc = 2 * row + end
    voltage2 = plan.flows.voltage2[case, node]
    p = plan.flows.p[case, node]
    q = plan.flows.q[case, node]
    if len(model.shunt):
        more = (model.far_shunt[arc] - model.far_shunt[2 * plan.row[case, node] + end]) * voltage2
        p += more.real
        q -= more.imag
    r = model.r[arc]
    x = model.x[arc]
    drop = 2 * (r * p + x * q) + (r * r + x * x) * (p * p + q * q) / voltage2
    needed2 = radial.loading2(model, case, arc, p, q, voltage2) * voltage2
    return radial.gain_in(model, case, arc, nodes.parent[node] == 0), drop, needed2


@inlined
def _left_between(
    model: RadialModel, nodes: Tree, plan: Operation, narrowing: float, node: int, choice: int, row: int, case: int
) -> tuple[float, float]:
    """Where a row may leave the node's voltage², by the tap rule."""
    if not radial.is_on_load(model, choice):
        return -math.inf, math.inf
    low, high = radial.held_range(model, choice, row, narrowing)
    offset = plan.flows.voltage2[case, node] - plan.flows.voltage2[case, nodes.node_of[model.regulated_bus[choice]]]
    return low + offset, high + offset


@inlined
def _bound_in_case(model: RadialModel, nodes: Tree, plan: Operation, work: Programme, node: int, case: int) -> None:
    cases = len(model.drawn)
    bus = nodes.bus[node]
    edge = nodes.arc[node] // 2
    slack = work.slack[node]
    margin = work.margin[bus, case]
    floor, ceiling = radial.band2(model, case, bus)
    parent_low = work.labels.need[nodes.parent[node], case]
    parent_high = -work.labels.need[nodes.parent[node], cases + case]

    # What the choices of its edge can bring about, and the least that one costs which keeps its ratings.
    lowest = math.inf
    highest = -math.inf
    rated2 = math.inf
    rated_price = math.inf
    for choice in range(model.first_option[edge], model.first_option[edge + 1]):
        if work.price[choice] == math.inf:
            continue
        for row in range(model.first_step[choice], model.last_step[choice] + 1):
            gain, drop, need = _through(model, nodes, plan, node, row, case)
            if need + margin - slack <= ceiling:
                rated_price = min(rated_price, work.price[choice])
            low, high = _left_between(model, nodes, plan, work.narrowing, node, choice, row, case)
            low = max(low, gain * parent_low - drop)
            high = min(high, gain * parent_high - drop)
            if low <= high + ROUNDING:
                lowest = min(lowest, low)
                highest = max(highest, high)
                rated2 = min(rated2, need)
    if rated_price < math.inf:
        work.least[node, 1] = max(work.least[node, 1], rated_price)

    # A limit that no measures can keep is kept as nearly as they can.
    work.eased[node, case] = max(rated2 + margin - highest, 0.0) + slack - margin
    floor = min(floor + margin, highest) - slack
    ceiling = max(ceiling - work.margin[bus, cases + case], lowest) + slack
    work.labels.need[node, case] = max(lowest, floor)
    work.labels.need[node, cases + case] = -min(highest, ceiling)


@kernel
def bound_voltages(model: RadialModel, nodes: Tree, plan: Operation, work: Programme) -> None:
    """Root to leaves: label number `node` gets the node's band, narrowed to what any measures could bring about.

    No label of that node asks for less, so a limit that cannot bind makes no difference between labels.
    """
    cases = len(model.drawn)
    labels = work.labels
    for node in range(len(nodes.bus)):
        work.slack[node] = max(work.slack[node], work.slack[nodes.parent[node]])
        work.least[node, 0] = work.least[node, 1] = 0.0
        for case in range(cases):
            if node:
                _bound_in_case(model, nodes, plan, work, node, case)
            else:
                labels.need[node, case] = 1.0
                labels.need[node, cases + case] = -1.0
        labels.price[node] = 0.0
        labels.first[node] = labels.second[node] = labels.node[node] = NONE
        work.own[node, 0] = node
        work.own[node, 1] = node + 1
        work.failed[node] = False


@inlined
def _regulated(
    model: RadialModel,
    nodes: Tree,
    plan: Operation,
    work: Programme,
    node: int,
    choice: int,
    case: int,
    low: float,
    high: float,
) -> tuple[float, float]:
    """The range of the parent's voltage² from which an on-load tap can bring the node's between low and high."""
    near = plan.flows.voltage2[case, nodes.parent[node]]
    lowest = math.inf
    highest = -math.inf
    overlaps = False
    nearest = (math.inf, -math.inf)
    distance = math.inf
    for row in range(model.first_step[choice], model.last_step[choice] + 1):
        gain, drop, need = _through(model, nodes, plan, node, row, case)
        start, end = _left_between(model, nodes, plan, work.narrowing, node, choice, row, case)
        start = (max(start, low, need - work.eased[node, case]) + drop) / gain
        end = (min(end, high) + drop) / gain
        if start <= end:
            # Where the positions' ranges overlap, the parent may be anywhere in them all.
            overlaps |= lowest <= end and start <= highest
            lowest = min(lowest, start)
            highest = max(highest, end)
            if max(start - near, near - end) < distance:
                nearest = (start, end)
                distance = max(start - near, near - end)
    return (lowest, highest) if overlaps else nearest


@subroutine
def _pass_up(
    model: RadialModel, nodes: Tree, plan: Operation, work: Programme, node: int, start: int, most: int, ceiling: float
) -> int:
    """Put the node's labels, through each choice of its edge, at `start`. Returns their end."""
    cases = len(model.drawn)
    labels = work.labels
    parent = nodes.parent[node]
    edge = nodes.arc[node] // 2
    end = start
    within = ROUNDING
    for choice in range(model.first_option[edge], model.first_option[edge + 1]):
        on_load = radial.is_on_load(model, choice)
        for case in range(0 if on_load else cases):
            gain, drop, needed2 = _through(model, nodes, plan, node, model.first_step[choice], case)
            work.through[0, case] = gain
            work.through[1, case] = drop
            work.through[2, case] = needed2
        for label in range(work.own[node, 0], work.own[node, 1]):
            price = labels.price[label] + work.price[choice]
            possible = price < ceiling
            for case in range(cases if possible else 0):
                low = labels.need[label, case]
                high = -labels.need[label, cases + case]
                if on_load:
                    low, high = _regulated(model, nodes, plan, work, node, choice, case, low, high)
                else:
                    gain = work.through[0, case]
                    drop = work.through[1, case]
                    low = (max(low, work.through[2, case] - work.eased[node, case]) + drop) / gain
                    high = (high + drop) / gain
                low = max(low, labels.need[parent, case])
                high = min(high, -labels.need[parent, cases + case])
                labels.need[end, case] = low
                labels.need[end, cases + case] = -high
                if not low <= high + ROUNDING:
                    possible = False
                    break
            if possible:
                labels.price[end] = price
                labels.first[end] = label
                labels.second[end] = NONE
                labels.node[end] = node
                labels.choice[end] = choice
                end, within = _admit(labels, start, end, within, most)
    return end


@subroutine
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
    model: RadialModel, nodes: Tree, plan: Operation, work: Programme, most: int, ceiling: float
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
        middle = _pass_up(model, nodes, plan, work, node, free, room, ceiling - elsewhere)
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
