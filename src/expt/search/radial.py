"""A tree on the radial model, for kernels: its power flow, its on-load taps, and its violations.

The flow is by sweeps of the branch-flow equations (Baran and Wu 1989). Nodes come parents first. A feeder is the nodes
from `top` up to `end`, so several may share the arrays and be solved separately. Its top holds `voltage2[top]`, and
delivers `p[top]` and `q[top]`. On a model, the top is the root. Everything is in per unit.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from expt.powerflow.model import RadialModel
from expt.search.jit import YES, inlined, subroutine, zeros

MAX_SWEEPS = 60  # a flow that needs more is at the edge of collapse
MAX_TAP_ROUNDS = 12
COLLAPSED = math.inf  # the change of a sweep in which some branch cannot carry its power at any voltage


class Tree(NamedTuple):
    """Each node, with the branch from its parent: an ideal transformer, then an impedance."""

    parent: Int[np.ndarray, " nodes"]
    gain: Float[np.ndarray, " nodes"]  # the ratio squared
    r: Float[np.ndarray, " nodes"]
    x: Float[np.ndarray, " nodes"]
    g: Float[np.ndarray, " nodes"]  # to earth
    b: Float[np.ndarray, " nodes"]
    # What those figures stand for in the model.
    bus: Int[np.ndarray, " nodes"]
    option: Int[np.ndarray, " nodes"]
    arc: Int[np.ndarray, " nodes"]  # of the option's row that is in use
    tap2: Float[np.ndarray, " nodes"]  # the squared ratio of a plan's own tap at the sending end
    node_of: Int[np.ndarray, " buses"]  # room to find the bus that a tap holds


class Flow(NamedTuple):
    """The power flow of one operating case, or with a row for each: `in_case` takes one out."""

    load_p: Float[np.ndarray, "*cases nodes"]  # drawn at constant power, less generation
    load_q: Float[np.ndarray, "*cases nodes"]
    p: Float[np.ndarray, "*cases nodes"]  # that reaches each node from its parent
    q: Float[np.ndarray, "*cases nodes"]
    voltage2: Float[np.ndarray, "*cases nodes"]  # squared. Sweeps start from it, so it must be positive


def empty_tree(nodes: int, buses: int = 0) -> Tree:
    return Tree(
        parent=zeros(nodes),
        gain=zeros(nodes, dtype=float),
        r=zeros(nodes, dtype=float),
        x=zeros(nodes, dtype=float),
        g=zeros(nodes, dtype=float),
        b=zeros(nodes, dtype=float),
        bus=zeros(nodes),
        option=zeros(nodes),
        arc=zeros(nodes),
        tap2=zeros(nodes, dtype=float),
        node_of=zeros(buses),
    )


def empty_flow(*shape: int) -> Flow:
    load_p, load_q, p, q, voltage2 = zeros(5, *shape, dtype=float)
    return Flow(load_p, load_q, p, q, voltage2)


@inlined
def in_case(flows: Flow, case: int) -> Flow:
    return Flow(flows.load_p[case], flows.load_q[case], flows.p[case], flows.q[case], flows.voltage2[case])


@inlined
def current2(flow: Flow, node: int) -> float:
    """The square of the current that reaches a node from its parent."""
    return (flow.p[node] ** 2 + flow.q[node] ** 2) / flow.voltage2[node]


@inlined
def gather_power(tree: Tree, flow: Flow, top: int, end: int) -> None:
    """Leaves to source: each node hands its parent its own power and the loss on the way."""
    for node in range(top, end):
        flow.p[node] = flow.load_p[node] + tree.g[node] * flow.voltage2[node]
        flow.q[node] = flow.load_q[node] - tree.b[node] * flow.voltage2[node]
    for node in range(end - 1, top, -1):
        parent = tree.parent[node]
        squared = current2(flow, node)
        flow.p[parent] += flow.p[node] + tree.r[node] * squared
        flow.q[parent] += flow.q[node] + tree.x[node] * squared


@inlined
def spread_voltage(tree: Tree, flow: Flow, top: int, end: int) -> float:
    """Source to leaves: each voltage from its parent's. Returns the largest change of a square, or COLLAPSED."""
    change = 0.0
    for node in range(top + 1, end):
        p = flow.p[node]
        q = flow.q[node]
        r = tree.r[node]
        x = tree.x[node]
        half = 0.5 * tree.gain[node] * flow.voltage2[tree.parent[node]] - r * p - x * q
        discriminant = half * half - (r * r + x * x) * (p * p + q * q)
        if not (discriminant >= 0 and half > 0):
            return COLLAPSED
        voltage2 = half + math.sqrt(discriminant)
        change = max(change, abs(voltage2 - flow.voltage2[node]))
        flow.voltage2[node] = voltage2
    return change


@subroutine
def solve(tree: Tree, flow: Flow, top: int, end: int, tolerance: float) -> tuple[bool, int]:
    """Sweep until no squared voltage changes by `tolerance`. Returns whether there is a solution, and the sweeps."""
    for sweeps in range(1, MAX_SWEEPS + 1):
        gather_power(tree, flow, top, end)
        change = spread_voltage(tree, flow, top, end)
        if change < tolerance or change == COLLAPSED:
            return change < tolerance, sweeps
    return False, MAX_SWEEPS


@inlined
def solve_without_losses(tree: Tree, flow: Flow, top: int, end: int) -> None:
    """A first guess, and all that there is to go by where a flow has no solution."""
    for node in range(top, end):
        flow.voltage2[node] = tree.gain[node] * flow.voltage2[tree.parent[node]] if node > top else 1.0
        flow.p[node] = flow.load_p[node] + tree.g[node] * flow.voltage2[node]
        flow.q[node] = flow.load_q[node] - tree.b[node] * flow.voltage2[node]
    for node in range(end - 1, top, -1):
        flow.p[tree.parent[node]] += flow.p[node]
        flow.q[tree.parent[node]] += flow.q[node]


# From the model to a tree.


@inlined
def equip(model: RadialModel, tree: Tree, node: int, arc: int, tap2: float) -> None:
    """Put another row, or another ratio of the plan's own tap, on the edge that feeds a node."""
    if len(model.shunt):
        old = tree.arc[node]
        far = model.far_shunt[arc] - model.far_shunt[old]
        near = model.near_shunt[arc] * tap2 - model.near_shunt[old] * tree.tap2[node]
        tree.g[node] += far.real
        tree.b[node] += far.imag
        tree.g[tree.parent[node]] += near.real
        tree.b[tree.parent[node]] += near.imag
    tree.arc[node] = arc
    tree.tap2[node] = tap2
    tree.gain[node] = model.gain[arc] * tap2
    tree.r[node] = model.r[arc]
    tree.x[node] = model.x[arc]


@inlined
def choose(model: RadialModel, tree: Tree, node: int, option: int) -> None:
    """Give the edge that feeds a node another option."""
    tree.option[node] = option
    equip(model, tree, node, 2 * option + tree.arc[node] % 2, tree.tap2[node])


@inlined
def attach(model: RadialModel, tree: Tree, node: int, parent: int, bus: int, arc: int) -> None:
    """Add a node, fed by this arc of an option. The root is its own parent, and has the idle arc."""
    shunt = model.shunt[bus] if len(model.shunt) else 0j
    tree.parent[node] = parent
    tree.bus[node] = bus
    tree.g[node] = shunt.real
    tree.b[node] = shunt.imag
    tree.option[node] = arc // 2
    tree.arc[node] = idle_arc(model)
    tree.tap2[node] = 1.0
    equip(model, tree, node, arc, 1.0)


@inlined
def idle_arc(model: RadialModel) -> int:
    return 2 * (len(model.first_step) - 1)


@inlined
def has_steps(model: RadialModel) -> bool:
    return len(model.gain) > 2 * len(model.first_step)


@inlined
def gain_in(model: RadialModel, snapshot: int, arc: int, is_source: bool) -> float:
    """An arc's squared ratio in a snapshot. That of a source is its squared voltage, which a snapshot may set."""
    return model.source2[snapshot] if is_source and model.source2[snapshot] > 0 else model.gain[arc]


@inlined
def load(model: RadialModel, snapshot: int, tree: Tree, flow: Flow, top: int, end: int) -> None:
    """Give the flow a snapshot's powers, and the tree its source voltage."""
    for node in range(top, end):
        drawn = model.drawn[snapshot, tree.bus[node]]
        flow.load_p[node] = drawn.real
        flow.load_q[node] = drawn.imag
        if tree.parent[node] == top:
            tree.gain[node] = gain_in(model, snapshot, tree.arc[node], YES)


# The tap rule.


@inlined
def is_on_load(model: RadialModel, option: int) -> bool:
    return model.deadband2[option, 0] > 0


@inlined
def held_range(model: RadialModel, option: int, row: int, narrowing: float) -> tuple[float, float]:
    """The squared voltages at which an on-load tap at this row rests. At its range's end it can do no more."""
    low = -math.inf if row == model.last_step[option] else model.deadband2[option, 0] + narrowing
    high = math.inf if row == model.first_step[option] else model.deadband2[option, 1] - narrowing
    return low, high


@inlined
def reached_range(model: RadialModel, snapshot: int, option: int, row: int, narrowing: float) -> tuple[float, float]:
    """Those at which the rule takes it to this row. It stops at the first row within its dead band."""
    low, high = held_range(model, option, row, narrowing)
    start = model.start_row[snapshot, option]
    if row == start:
        return low, high
    step2 = model.gain[2 * row] / model.gain[2 * (row - 1 if row > start else row + 1)]
    step2 = max(step2, 1 / step2)
    if row > start:
        return low, min(high, model.deadband2[option, 0] * step2 - narrowing)
    return max(low, model.deadband2[option, 1] / step2 + narrowing), high


@inlined
def start_taps(model: RadialModel, snapshot: int, tree: Tree, top: int, end: int) -> None:
    """Put each tap where the snapshot has it before any moves."""
    for node in range(top, end):
        tree.node_of[tree.bus[node]] = node
        arc = 2 * model.start_row[snapshot, tree.option[node]] + tree.arc[node] % 2
        if arc != tree.arc[node]:
            equip(model, tree, node, arc, tree.tap2[node])


@inlined
def step_tap(model: RadialModel, tree: Tree, flow: Flow, node: int, short2: float, over2: float) -> bool:
    """Move an on-load tap to the nearest row that brings its bus into the dead band. Returns whether it moved.

    A plan that sets its taps passes how far the squared voltages beyond the node are below their bounds at most, and
    how far above. Of the rows within the dead band, the one that helps most is then taken. Others pass -inf.
    """
    option = tree.option[node]
    now, end = divmod(tree.arc[node], 2)
    held2 = flow.voltage2[tree.node_of[model.regulated_bus[option]]]
    best = now
    least = math.inf
    for row in range(model.first_step[option], model.last_step[option] + 1):
        lift = (model.gain[2 * row + end] - model.gain[2 * now + end]) * flow.voltage2[tree.parent[node]]
        outside = max(model.deadband2[option, 0] - held2 - lift, held2 + lift - model.deadband2[option, 1], 0.0)
        rank = 1e6 * outside + max(short2 - lift, 0.0) + max(over2 + lift, 0.0) + 1e-13 * abs(row - now)
        if rank < least:
            best = row
            least = rank
    equip(model, tree, node, 2 * best + end, tree.tap2[node])
    return best != now


@subroutine
def operate(
    model: RadialModel, snapshot: int, tree: Tree, flow: Flow, top: int, end: int, tolerance: float
) -> tuple[bool, int]:
    """Solve again until the on-load taps have come to rest. One waits while any at a higher voltage moves."""
    if not has_steps(model):
        return solve(tree, flow, top, end, tolerance)
    start_taps(model, snapshot, tree, top, end)
    solved, sweeps = solve(tree, flow, top, end, tolerance)
    for _ in range(MAX_TAP_ROUNDS):
        if not (solved and model.regulates[snapshot]):
            break
        moved_kv = 0.0
        for node in range(top, end):
            option = tree.option[node]
            may_move = is_on_load(model, option) and model.regulated_kv[option] >= moved_kv
            if may_move and step_tap(model, tree, flow, node, -math.inf, -math.inf):
                moved_kv = model.regulated_kv[option]
        if not moved_kv:
            break
        solved, more = solve(tree, flow, top, end, tolerance)
        sweeps += more
    return solved, sweeps


# The measure of violation.


@inlined
def loading2(model: RadialModel, snapshot: int, arc: int, p: float, q: float, voltage2: float) -> float:
    """The square of an arc's loading when this power arrives, as a share of its limit."""
    arriving2 = (p * p + q * q) / voltage2
    most = 0.0
    for end in range(model.by_current2.shape[1]):
        squared = model.by_current2[arc, end] * arriving2
        if model.by_power.shape[2]:
            squared += model.by_power[arc, end, 0] * voltage2
            squared += model.by_power[arc, end, 1] * p + model.by_power[arc, end, 2] * q
        most = max(most, squared * model.per_limit2[snapshot, arc, end])
    return most


@inlined
def band2(model: RadialModel, snapshot: int, bus: int) -> tuple[float, float]:
    return model.bounds_pu[snapshot, bus, 0] ** 2, model.bounds_pu[snapshot, bus, 1] ** 2


@inlined
def excess2(model: RadialModel, snapshot: int, tree: Tree, flow: Flow, node: int) -> tuple[float, float, float]:
    """How far a node's squared voltage is below its bound, how far above, and its squared loading above 1."""
    voltage2 = flow.voltage2[node]
    lowest2, highest2 = band2(model, snapshot, tree.bus[node])
    squared = loading2(model, snapshot, tree.arc[node], flow.p[node], flow.q[node], voltage2)
    return lowest2 - voltage2, voltage2 - highest2, squared - 1


@inlined
def violation(model: RadialModel, snapshot: int, tree: Tree, flow: Flow, node: int) -> tuple[float, float]:
    """The same as the pu outside its band, and the overload as a share of its limit. Each is 0 within its bound."""
    short2, over2, overload2 = excess2(model, snapshot, tree, flow, node)
    voltage2 = flow.voltage2[node]
    outside_pu = 0.0
    if short2 > 0:
        outside_pu = math.sqrt(voltage2 + short2) - math.sqrt(voltage2)
    elif over2 > 0:
        outside_pu = math.sqrt(voltage2) - math.sqrt(voltage2 - over2)
    overload = math.sqrt(1 + overload2) - 1 if overload2 > 0 else 0.0
    return outside_pu, overload


@inlined
def loss(model: RadialModel, tree: Tree, flow: Flow, node: int) -> float:
    """The loss in the edge that feeds a node, and in the open ones that its bus charges."""
    arc = tree.arc[node]
    found = model.loss_r[arc] * current2(flow, node)
    if len(model.shunt):
        found += (model.far_shunt[arc].real + model.stub_g[tree.bus[node]]) * flow.voltage2[node]
        found += model.near_shunt[arc].real * tree.tap2[node] * flow.voltage2[tree.parent[node]]
    return found
