"""A reinforcement plan in each operating case, compiled: its power flow, its on-load taps and the limits it breaks."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from expt.powerflow.model import RadialModel, Tree
from expt.search import radial
from expt.search.jit import ZERO, inlined, kernel

TOLERANCE = 1e-11  # far below the slack at a limit, so that the exact flow agrees on what is feasible
FREE_TAP_ROUNDS = 4  # later, a tap moves only to enter its deadband, so that it cannot hunt
COLLAPSE = 1000.0  # pu out of band: what a case with no solution counts as


class Operation(NamedTuple):
    choice: Int[np.ndarray, " nodes"]
    row: Int[np.ndarray, "cases nodes"]
    flows: radial.Flow
    short: Float[np.ndarray, "cases nodes"]  # how far the voltage² is below its band, or below what the ratings need
    over: Float[np.ndarray, "cases nodes"]  # and above its band
    tree: radial.Tree
    worst: Float[np.ndarray, "2 nodes"]  # the most that is short, and over, at each node or beyond it


@inlined
def _fit(model: RadialModel, nodes: Tree, plan: Operation, case: int) -> None:
    """The plan sets its on-load taps, so they start from the middle of their range, wherever they are today."""
    flow = radial.in_case(plan.flows, case)
    radial.attach(model, plan.tree, ZERO, ZERO, nodes.bus[0], radial.idle_arc(model))
    for node in range(1, len(nodes.bus)):
        choice = plan.choice[node]
        end = nodes.arc[node] % 2
        radial.attach(model, plan.tree, node, nodes.parent[node], nodes.bus[node], 2 * choice + end)
        middle = (model.first_step[choice] + model.last_step[choice]) // 2
        if middle != choice:
            radial.equip(model, plan.tree, node, 2 * middle + end, 1.0)
    radial.load(model, case, plan.tree, flow, ZERO, len(nodes.bus))
    for node in range(len(nodes.bus)):
        flow.voltage2[node] = 1.0
        plan.tree.node_of[nodes.bus[node]] = node


@inlined
def _measure(model: RadialModel, plan: Operation, case: int, count: int) -> float:
    """Fill in how far each limit is broken, and return the sum. A rating is a least voltage² for its power."""
    flow = radial.in_case(plan.flows, case)
    excess = 0.0
    for node in range(1, count):
        short, over, overload2 = radial.excess2(model, case, plan.tree, flow, node)
        short = max(short, overload2 * flow.voltage2[node])
        plan.short[case, node] = plan.worst[0, node] = short
        plan.over[case, node] = plan.worst[1, node] = over
        excess += max(short, 0.0) + max(over, 0.0)
    for node in range(count - 1, 0, -1):
        parent = plan.tree.parent[node]
        for side in range(2):
            plan.worst[side, parent] = max(plan.worst[side, parent], plan.worst[side, node])
    return excess


@inlined
def _step_taps(model: RadialModel, plan: Operation, case: int, count: int, is_free: bool) -> bool:
    """Returns whether any moved."""
    flow = radial.in_case(plan.flows, case)
    moved = False
    for node in range(1, count):
        if radial.is_on_load(model, plan.choice[node]):
            short = plan.worst[0, node] if is_free else -math.inf
            over = plan.worst[1, node] if is_free else -math.inf
            moved |= radial.step_tap(model, plan.tree, flow, node, short, over)
    return moved


@kernel
def operate(model: RadialModel, nodes: Tree, plan: Operation) -> float:
    """Solve the plan's choices in every case. Returns how far the limits are broken, in all."""
    count = len(nodes.bus)
    total = 0.0
    for case in range(len(model.drawn)):
        flow = radial.in_case(plan.flows, case)
        excess = COLLAPSE
        _fit(model, nodes, plan, case)
        for turn in range(radial.MAX_TAP_ROUNDS):
            if not radial.solve(plan.tree, flow, ZERO, count, TOLERANCE)[0]:
                radial.solve_without_losses(plan.tree, flow, ZERO, count)  # still good for choosing measures by
                excess = COLLAPSE + _measure(model, plan, case, count)
                break
            excess = _measure(model, plan, case, count)
            if not _step_taps(model, plan, case, count, turn < FREE_TAP_ROUNDS):
                break
            excess += 1.0  # if this was the last round, the taps have not come to rest
        for node in range(count):
            plan.row[case, node] = plan.tree.arc[node] // 2
        total += excess
    return total
