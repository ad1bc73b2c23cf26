"""The cheapest measures for a given tree, by dynamic programming, compiled.

With the powers held as they are, a measure only shifts the voltage² of the buses beyond it, and a rating is a least
voltage² at which the power can be carried. So all that the network beyond a node asks of the rest is a range for that
node's voltage² in each case. A label is such a range, with the least price that makes do with it. Labels are passed
from the leaves to the root, through each choice of each edge, and one that asks more and costs more is dropped.

A range is two sides for each case: the voltage² is at least `need[case]`, and minus it at least `need[cases + case]`.
So on either side, a larger need asks more. Where fault levels have limits, there is one more side: the least impedance
that a short circuit at the node may see.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from expt.powerflow.model import RadialModel, Tree
from expt.search import radial
from expt.search.jit import inlined, kernel, subroutine, zeros
from expt.search.reinforcement.flow_kernels import FAULT_WEIGHT, Operation, through
from expt.search.reinforcement.labels import NONE, Labels, admit, cheapest_of, empty_labels

ROUNDING = 1e-12  # in a voltage²


class Workspace(NamedTuple):
    price: Float[np.ndarray, " choices"]  # inf for one that is not on offer
    narrowing: float  # taken from each end of every dead band, in a voltage²
    margin: Float[np.ndarray, "buses sides"]  # added to each need, for what holding the powers leaves out
    slack: Float[np.ndarray, " nodes"]  # taken from the needs at a node and beyond, where they cannot be met
    eased: Float[np.ndarray, "nodes cases"]  # likewise from a rating's that no choice can meet
    failed: Bool[np.ndarray, " nodes"]  # where the needs could not be met
    # Label number `node` is that node's own band. Those that are passed up follow.
    labels: Labels
    start: Int[np.ndarray, " nodes"]  # of each node's set of labels
    end: Int[np.ndarray, " nodes"]
    pending: Int[np.ndarray, " stack"]  # labels that are still to be traced back
    # Lower bounds on the price, by which labels are dropped early.
    least_beyond: Float[np.ndarray, " nodes"]  # of what has been joined to each node so far
    least_of_edge: Float[np.ndarray, " nodes"]  # of a choice that keeps its own edge's ratings
    highest_impedance: Float[np.ndarray, " nodes"]  # that any choices could give a short circuit
    # Of the choice in hand, as `_through` gives them.
    gain: Float[np.ndarray, " cases"]
    drop: Float[np.ndarray, " cases"]
    needed2: Float[np.ndarray, " cases"]


def empty_workspace(price: Float[np.ndarray, " choices"], buses: int, cases: int, labels: int, sides: int) -> Workspace:
    return Workspace(
        price=price,
        narrowing=0.0,
        margin=np.zeros((buses, 2 * cases)),
        slack=np.zeros(buses),
        eased=np.zeros((buses, cases)),
        failed=np.zeros(buses, bool),
        labels=empty_labels(labels, sides),
        start=zeros(buses),
        end=zeros(buses),
        pending=zeros(2 * buses + 2),
        least_beyond=np.zeros(buses),
        least_of_edge=np.zeros(buses),
        highest_impedance=np.zeros(buses),
        gain=np.zeros(cases),
        drop=np.zeros(cases),
        needed2=np.zeros(cases),
    )


@inlined
def _through(
    model: RadialModel, nodes: Tree, plan: Operation, node: int, row: int, case: int
) -> tuple[float, float, float]:
    """A row's gain, its drop of voltage², and the voltage² that its ratings need, at the plan's powers."""
    end = nodes.arc[node] % 2
    arc = 2 * row + end
    flows = plan.flows
    present = 2 * plan.row[case, node] + end
    drop, needed2 = through(
        model, case, arc, present, flows.p[case, node], flows.q[case, node], flows.voltage2[case, node]
    )
    return radial.gain_in(model, case, arc, nodes.parent[node] == 0), drop, needed2


@inlined
def _left_between(
    model: RadialModel, nodes: Tree, plan: Operation, narrowing: float, node: int, choice: int, row: int, case: int
) -> tuple[float, float]:
    """The range in which a row may leave the node's voltage², by the tap rule."""
    if not radial.is_on_load(model, choice):
        return -math.inf, math.inf
    if model.by_rule[case]:
        low, high = radial.reached_range(model, case, choice, row, narrowing)
    else:
        low, high = radial.held_range(model, choice, row, narrowing)
    offset = plan.flows.voltage2[case, node] - plan.flows.voltage2[case, nodes.node_of[model.regulated_bus[choice]]]
    return low + offset, high + offset


@inlined
def _bound_in_case(model: RadialModel, nodes: Tree, plan: Operation, space: Workspace, node: int, case: int) -> None:
    """Set the range of a node's own label in one case, from that of its parent."""
    cases = len(model.drawn)
    bus = nodes.bus[node]
    edge = nodes.arc[node] // 2
    slack = space.slack[node]
    margin = space.margin[bus, case]
    floor, ceiling = radial.band2(model, case, bus)
    parent_low = space.labels.need[nodes.parent[node], case]
    parent_high = -space.labels.need[nodes.parent[node], cases + case]

    # What the choices of its edge can bring about, and the least that one costs which keeps its ratings.
    lowest = math.inf
    highest = -math.inf
    least_needed2 = math.inf
    rated_price = math.inf
    for choice in range(model.first_option[edge], model.first_option[edge + 1]):
        if space.price[choice] == math.inf:
            continue
        for row in range(model.first_step[choice], model.last_step[choice] + 1):
            gain, drop, needed2 = _through(model, nodes, plan, node, row, case)
            if needed2 + margin - slack <= ceiling:
                rated_price = min(rated_price, space.price[choice])
            low, high = _left_between(model, nodes, plan, space.narrowing, node, choice, row, case)
            low = max(low, gain * parent_low - drop)
            high = min(high, gain * parent_high - drop)
            if low <= high + ROUNDING:
                lowest = min(lowest, low)
                highest = max(highest, high)
                least_needed2 = min(least_needed2, needed2)
    if rated_price < math.inf:
        space.least_of_edge[node] = max(space.least_of_edge[node], rated_price)

    # A limit that no measures can keep is kept as nearly as they can.
    space.eased[node, case] = max(least_needed2 + margin - highest, 0.0) + slack - margin
    floor = min(floor + margin, highest) - slack
    ceiling = max(ceiling - space.margin[bus, cases + case], lowest) + slack
    space.labels.need[node, case] = max(lowest, floor)
    space.labels.need[node, cases + case] = -min(highest, ceiling)


@inlined
def _in_fault(model: RadialModel, nodes: Tree, plan: Operation, node: int, choice: int) -> tuple[float, float]:
    """A choice's gain in a short circuit, and what it adds to the size of the plan's impedance."""
    arc = 2 * choice + nodes.arc[node] % 2
    above = model.fault_gain[arc] * plan.impedance[nodes.parent[node]]
    return model.fault_gain[arc], abs(above + model.fault_impedance[arc]) - abs(above)


@inlined
def _bound_impedance(model: RadialModel, nodes: Tree, plan: Operation, space: Workspace, node: int) -> None:
    """Set the last side of a node's own label, as `_bound_in_case` does the others."""
    parent = nodes.parent[node]
    edge = nodes.arc[node] // 2
    lowest = math.inf
    highest = 0.0
    for choice in range(model.first_option[edge], model.first_option[edge + 1]):
        if space.price[choice] < math.inf:
            gain, added = _in_fault(model, nodes, plan, node, choice)
            lowest = min(lowest, gain * space.labels.need[parent, -1] + added)
            highest = max(highest, gain * space.highest_impedance[parent] + added)
    least = min(model.least_impedance[nodes.bus[node]], highest) * (1 - space.slack[node] / FAULT_WEIGHT)
    space.highest_impedance[node] = highest
    space.labels.need[node, -1] = max(least, min(lowest, highest))


@kernel
def bound_voltages(model: RadialModel, nodes: Tree, plan: Operation, space: Workspace) -> None:
    """Root to leaves: label number `node` gets the node's band, narrowed to what any measures could bring about.

    No label of that node asks for less, so a limit that cannot bind makes no difference between labels.
    """
    cases = len(model.drawn)
    labels = space.labels
    for node in range(len(nodes.bus)):
        space.slack[node] = max(space.slack[node], space.slack[nodes.parent[node]])
        space.least_beyond[node] = 0.0
        space.least_of_edge[node] = 0.0
        for case in range(cases):
            if node:
                _bound_in_case(model, nodes, plan, space, node, case)
            else:
                labels.need[node, case] = 1.0
                labels.need[node, cases + case] = -1.0
        if len(model.least_impedance):
            labels.need[node, -1] = 0.0
            if node:
                _bound_impedance(model, nodes, plan, space, node)
        labels.price[node] = 0.0
        labels.first[node] = NONE
        labels.second[node] = NONE
        labels.node[node] = NONE
        space.start[node] = node
        space.end[node] = node + 1
        space.failed[node] = False


@inlined
def _regulated(
    model: RadialModel,
    nodes: Tree,
    plan: Operation,
    space: Workspace,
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
        gain, drop, needed2 = _through(model, nodes, plan, node, row, case)
        start, end = _left_between(model, nodes, plan, space.narrowing, node, choice, row, case)
        start = (max(start, low, needed2 - space.eased[node, case]) + drop) / gain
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


@inlined
def _pass_label(
    model: RadialModel, nodes: Tree, plan: Operation, space: Workspace, node: int, choice: int, label: int, new: int
) -> bool:
    """Give label `new` what `label` asks of the parent through this choice. Returns whether that can be met."""
    cases = len(model.drawn)
    need = space.labels.need
    parent = nodes.parent[node]
    for case in range(cases):
        low = need[label, case]
        high = -need[label, cases + case]
        if radial.is_on_load(model, choice):
            low, high = _regulated(model, nodes, plan, space, node, choice, case, low, high)
        else:
            low = max(low, space.needed2[case] - space.eased[node, case])
            low = (low + space.drop[case]) / space.gain[case]
            high = (high + space.drop[case]) / space.gain[case]
        low = max(low, need[parent, case])
        high = min(high, -need[parent, cases + case])
        if not low <= high + ROUNDING:
            return False
        need[new, case] = low
        need[new, cases + case] = -high
    if len(model.least_impedance):
        gain, added = _in_fault(model, nodes, plan, node, choice)
        need[new, -1] = max((need[label, -1] - added) / gain, need[parent, -1])
        return need[new, -1] <= space.highest_impedance[parent] + ROUNDING
    return True


@subroutine
def _pass_up(
    model: RadialModel,
    nodes: Tree,
    plan: Operation,
    space: Workspace,
    node: int,
    start: int,
    max_labels: int,
    ceiling: float,
) -> int:
    """Make a set at `start` of the node's labels, passed through each choice of its edge. Returns its end."""
    labels = space.labels
    edge = nodes.arc[node] // 2
    end = start
    within = ROUNDING
    for choice in range(model.first_option[edge], model.first_option[edge + 1]):
        if not radial.is_on_load(model, choice):
            for case in range(len(model.drawn)):
                gain, drop, needed2 = _through(model, nodes, plan, node, model.first_step[choice], case)
                space.gain[case] = gain
                space.drop[case] = drop
                space.needed2[case] = needed2
        for label in range(space.start[node], space.end[node]):
            price = labels.price[label] + space.price[choice]
            if price < ceiling and _pass_label(model, nodes, plan, space, node, choice, label, end):
                labels.price[end] = price
                labels.first[end] = label
                labels.second[end] = NONE
                labels.node[end] = node
                labels.choice[end] = choice
                end, within = admit(labels, start, end, within, max_labels)
    return end


@inlined
def _intersect(labels: Labels, one: int, other: int, new: int) -> bool:
    """Give label `new` the range that two labels share. Returns whether there is one in every case."""
    need = labels.need
    cases = need.shape[1] // 2
    overlaps = True
    need[new, -1] = max(need[one, -1], need[other, -1])
    for case in range(cases):
        need[new, case] = max(need[one, case], need[other, case])
        need[new, cases + case] = max(need[one, cases + case], need[other, cases + case])
        overlaps &= need[new, cases + case] + need[new, case] <= ROUNDING
    return overlaps


@subroutine
def _join(space: Workspace, node: int, first: int, start: int, max_labels: int, ceiling: float) -> int:
    """Make a set at `start` of the node's labels, each joined with each from `first` up to there. Returns its end."""
    labels = space.labels
    end = start
    within = ROUNDING
    for one in range(space.start[node], space.end[node]):
        for other in range(first, start):
            price = labels.price[one] + labels.price[other]
            if price < ceiling and _intersect(labels, one, other, end):
                labels.price[end] = price
                labels.first[end] = one
                labels.second[end] = other
                labels.node[end] = NONE
                end, within = admit(labels, start, end, within, max_labels)
    return end


@inlined
def _trace_back(plan: Operation, space: Workspace, last: int) -> None:
    """Give the plan the choices through which this label came."""
    labels = space.labels
    space.pending[0] = last
    waiting = 1
    while waiting:
        waiting -= 1
        label = space.pending[waiting]
        if labels.node[label] != NONE:
            plan.choice[labels.node[label]] = labels.choice[label]
        for source in (labels.first[label], labels.second[label]):
            if source != NONE:
                space.pending[waiting] = source
                waiting += 1


@kernel
def cheapest(
    model: RadialModel, nodes: Tree, plan: Operation, space: Workspace, max_labels: int, ceiling: float
) -> tuple[float, int]:
    """Give the plan the cheapest choices, with at most `max_labels` at a node. Returns their price, and the work done.

    Where the needs beyond a node cannot be met for `ceiling`, the node is marked as failed, and the price is inf.
    """
    labels = space.labels
    count = len(nodes.bus)
    free = count  # the first label that is not in use
    work = 0
    complete = True
    elsewhere = 0.0  # the least price of all that the labels in hand do not stand for
    for node in range(count):
        elsewhere += space.least_of_edge[node]
    for node in range(count - 1, 0, -1):
        parent = nodes.parent[node]
        left_in_pool = (len(labels.price) - free - 6) // 2 - 2 * node  # for each of two sets, with some for later nodes
        room = max(min(max_labels, left_in_pool), 1)
        elsewhere -= space.least_beyond[node] + space.least_of_edge[node]
        passed = _pass_up(model, nodes, plan, space, node, free, room, ceiling - elsewhere)
        joined = _join(space, parent, free, passed, room, ceiling - elsewhere + space.least_beyond[parent])
        work += 10 + (space.end[node] - space.start[node] + joined - passed) * (3 + (joined - free) // 8)
        if joined > passed:
            least = labels.price[cheapest_of(labels, passed, joined)]
            elsewhere = elsewhere + least - space.least_beyond[parent]
            space.least_beyond[parent] = least
            space.start[parent] = passed
            space.end[parent] = joined
            free = joined
        elif ceiling < math.inf:
            return math.inf, work
        else:
            space.failed[node if passed == free else parent] = True
            complete = False
    best = cheapest_of(labels, space.start[0], space.end[0])
    _trace_back(plan, space, best)
    return (labels.price[best] if complete else math.inf), work
