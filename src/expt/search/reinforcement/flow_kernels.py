"""A reinforcement plan in each operating case, compiled: its power flow, its on-load taps and its violations."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int

from expt.powerflow.model import RadialModel, Tree
from expt.search import radial
from expt.search.jit import ZERO, inlined, kernel

TOLERANCE = 1e-11  # far below the slack at a limit, so that the exact flow agrees on what is feasible
FREE_TAP_ROUNDS = 4  # later, a tap moves only to enter its deadband, so that it cannot hunt
FAULT_WEIGHT = 0.1  # pu²: what an impedance of 0 counts as, at a bus with a limit on its fault level
COLLAPSE = 1000.0  # pu out of band: what a case with no solution counts as


class Operation(NamedTuple):
    """A plan on a tree, and its flow in each case. Each node stands for its bus and for the edge that feeds it."""

    choice: Int[np.ndarray, " nodes"]  # the model's option for the edge
    row: Int[np.ndarray, "cases nodes"]  # of that option, which is its tap position
    flows: radial.Flow
    short: Float[np.ndarray, "cases nodes"]  # how far the voltage² is below its band, or below what the ratings need
    over: Float[np.ndarray, "cases nodes"]  # and above its band
    tree: radial.Tree
    worst_short: Float[np.ndarray, " nodes"]  # at each node or beyond it, in the case in hand
    worst_over: Float[np.ndarray, " nodes"]
    impedance: Complex[np.ndarray, " nodes"]  # in a short circuit, where there are limits on that


@inlined
def through(
    model: RadialModel, case: int, arc: int, present: int, p: float, q: float, voltage2: float
) -> tuple[float, float]:
    """An arc's drop of voltage², and the voltage² that its ratings need, if it took the place of the present one."""
    if len(model.shunt):
        more = (model.far_shunt[arc] - model.far_shunt[present]) * voltage2
        p += more.real
        q -= more.imag
    r = model.r[arc]
    x = model.x[arc]
    drop = 2 * (r * p + x * q) + (r * r + x * x) * (p * p + q * q) / voltage2
    return drop, radial.loading2(model, case, arc, p, q, voltage2) * voltage2


@inlined
def _load_case(model: RadialModel, nodes: Tree, plan: Operation, case: int) -> None:
    """Give the tree the plan's choices, and the flow a case's powers.

    Where the plan sets its on-load taps, they start from the middle of their range, wherever they are today.
    """
    flow = radial.in_case(plan.flows, case)
    radial.attach(model, plan.tree, ZERO, ZERO, nodes.bus[0], radial.idle_arc(model))
    for node in range(1, len(nodes.bus)):
        choice = plan.choice[node]
        end = nodes.arc[node] % 2
        radial.attach(model, plan.tree, node, nodes.parent[node], nodes.bus[node], 2 * choice + end)
        start = (model.first_step[choice] + model.last_step[choice]) // 2
        if model.by_rule[case]:
            start = model.start_row[case, choice]
        if start != choice:
            radial.equip(model, plan.tree, node, 2 * start + end, 1.0)
    radial.load(model, case, plan.tree, flow, ZERO, len(nodes.bus))
    for node in range(len(nodes.bus)):
        flow.voltage2[node] = 1.0
        plan.tree.node_of[nodes.bus[node]] = node


@inlined
def _excess(model: RadialModel, plan: Operation, case: int, count: int) -> float:
    """The sum of the violations in a case; each is noted in the plan. A rating is a least voltage² for its power."""
    flow = radial.in_case(plan.flows, case)
    excess = 0.0
    for node in range(1, count):
        short, over, overload2 = radial.excess2(model, case, plan.tree, flow, node)
        short = max(short, overload2 * flow.voltage2[node])
        plan.short[case, node] = short
        plan.over[case, node] = over
        plan.worst_short[node] = short
        plan.worst_over[node] = over
        excess += max(short, 0.0) + max(over, 0.0)
    for node in range(count - 1, 0, -1):
        parent = plan.tree.parent[node]
        plan.worst_short[parent] = max(plan.worst_short[parent], plan.worst_short[node])
        plan.worst_over[parent] = max(plan.worst_over[parent], plan.worst_over[node])
    return excess


@inlined
def _step_taps(model: RadialModel, plan: Operation, case: int, count: int, is_free: bool) -> bool:
    """Whether any on-load tap moves. One that `is_free` takes the position in its dead band that helps most."""
    flow = radial.in_case(plan.flows, case)
    moved = False
    for node in range(1, count):
        if radial.is_on_load(model, plan.choice[node]):
            short = plan.worst_short[node] if is_free else -math.inf
            over = plan.worst_over[node] if is_free else -math.inf
            moved |= radial.step_tap(model, plan.tree, flow, node, short, over)
    return moved


@inlined
def _fault_excess(model: RadialModel, nodes: Tree, plan: Operation) -> float:
    excess = 0.0
    for node in range(1, len(nodes.bus)):
        arc = 2 * plan.choice[node] + nodes.arc[node] % 2
        seen = model.fault_gain[arc] * plan.impedance[nodes.parent[node]] + model.fault_impedance[arc]
        plan.impedance[node] = seen
        least = model.least_impedance[nodes.bus[node]]
        if abs(seen) < least:
            excess += FAULT_WEIGHT * (1 - abs(seen) / least)
    return excess


@kernel
def operate(model: RadialModel, nodes: Tree, plan: Operation) -> float:
    """The sum of the plan's violations in every case. Its flows and tap positions are left in `plan`."""
    count = len(nodes.bus)
    total = _fault_excess(model, nodes, plan) if len(model.least_impedance) else 0.0
    for case in range(len(model.drawn)):
        flow = radial.in_case(plan.flows, case)
        excess = COLLAPSE
        _load_case(model, nodes, plan, case)
        for turn in range(radial.MAX_TAP_ROUNDS):
            solved, _ = radial.solve(plan.tree, flow, ZERO, count, TOLERANCE)
            if not solved:
                radial.solve_without_losses(plan.tree, flow, ZERO, count)  # still good for choosing measures by
                excess = COLLAPSE + _excess(model, plan, case, count)
                break
            excess = _excess(model, plan, case, count)
            if not _step_taps(model, plan, case, count, turn < FREE_TAP_ROUNDS and not model.by_rule[case]):
                break
            excess += 1.0  # if this was the last round, the taps have not come to rest
        for node in range(count):
            plan.row[case, node] = plan.tree.arc[node] // 2
        total += excess
    return total
