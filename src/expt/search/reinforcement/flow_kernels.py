"""A reinforcement plan in each operating case, compiled: its power flow, its on-load taps and the limits it breaks."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from expt.problems.reinforcement.choices import Arrays, Nodes
from expt.search import radial
from expt.search.jit import ZERO, inlined, kernel

TOLERANCE = 1e-11  # far below the slack at a limit, so that the exact flow agrees on what is feasible
MOST_TAP_ROUNDS = 12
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
def needed2(table: Arrays, arc: int, case: int, bus: int, p: float, q: float, voltage2: float) -> float:
    """The least voltage² at which the arc carries this power within its ratings."""
    most = 0.0
    for end in range(table.limit.shape[1]):
        share = table.by_voltage[arc, end] * voltage2 + table.by_current[arc, end] * complex(p, -q)
        most = max(most, (share.real**2 + share.imag**2) / (table.case_limit[case] or table.limit[arc, end]) ** 2)
    return most * table.source2[case, bus]


@inlined
def _fit(table: Arrays, nodes: Nodes, plan: Operation, case: int) -> None:
    tree = plan.tree
    tree.g[0], tree.b[0] = 0.0, 0.0
    for node in range(1, len(nodes.bus)):
        bus, parent, arc = nodes.bus[node], nodes.parent[node], 2 * plan.row[case, node] + nodes.arc[node] % 2
        shunt = table.shunt[bus] + table.far_shunt[arc]
        tree.parent[node], tree.gain[node] = parent, table.gain[arc] * table.source2[case, bus]
        tree.r[node], tree.x[node], tree.g[node], tree.b[node] = table.r[arc], table.x[arc], shunt.real, shunt.imag
        tree.g[parent] += table.near_shunt[arc].real
        tree.b[parent] += table.near_shunt[arc].imag


@inlined
def _measure(table: Arrays, nodes: Nodes, plan: Operation, case: int) -> float:
    """Fill in how far each limit is broken, and return the sum."""
    flow, excess = radial.in_case(plan.flows, case), 0.0
    for node in range(1, len(nodes.bus)):
        bus, arc, voltage2 = nodes.bus[node], 2 * plan.row[case, node] + nodes.arc[node] % 2, flow.voltage2[node]
        rated2 = needed2(table, arc, case, bus, flow.p[node], flow.q[node], voltage2)
        short, over = max(table.band2[bus, 0], rated2) - voltage2, voltage2 - table.band2[bus, 1]
        plan.short[case, node], plan.over[case, node], plan.worst[0, node], plan.worst[1, node] = (
            short,
            over,
            short,
            over,
        )
        excess += max(short, 0.0) + max(over, 0.0)
    for node in range(len(nodes.bus) - 1, 0, -1):
        for side in range(2):
            plan.worst[side, nodes.parent[node]] = max(plan.worst[side, nodes.parent[node]], plan.worst[side, node])
    return excess


@inlined
def _regulate(table: Arrays, nodes: Nodes, plan: Operation, case: int, node: int, free: bool) -> bool:
    """Move an on-load tap into its deadband and, if `free`, to where it helps most. Returns whether it moved."""
    choice, now, end = plan.choice[node], plan.row[case, node], nodes.arc[node] % 2
    held2, (low, high) = plan.flows.voltage2[case, nodes.of_bus[table.regulated_bus[choice]]], table.deadband2[choice]
    best, least = now, math.inf
    for row in range(table.first_row[choice], table.first_row[choice + 1]):
        lift = (table.gain[2 * row + end] - table.gain[2 * now + end]) * plan.flows.voltage2[case, nodes.parent[node]]
        outside, broken = max(low - held2 - lift, held2 + lift - high, 0.0), 0.0
        if free:
            broken = max(plan.worst[0, node] - lift, 0.0) + max(plan.worst[1, node] + lift, 0.0)
        rank = 1e6 * outside + broken + 1e-13 * abs(row - now)
        best, least = (row, rank) if rank < least else (best, least)
    plan.row[case, node] = best
    return best != now


@kernel
def operate(table: Arrays, nodes: Nodes, plan: Operation) -> float:
    """Solve the plan's choices in every case. Returns how far the limits are broken, in all."""
    count, total = len(nodes.bus), 0.0
    for case in range(len(table.case_limit)):
        flow, excess = radial.in_case(plan.flows, case), COLLAPSE
        for node in range(count):
            choice, drawn = plan.choice[node], table.drawn[case, nodes.bus[node]]
            plan.row[case, node] = (table.first_row[choice] + table.first_row[choice + 1] - 1) // 2
            flow.load_p[node], flow.load_q[node], flow.voltage2[node] = drawn.real, drawn.imag, 1.0
        for turn in range(MOST_TAP_ROUNDS):
            _fit(table, nodes, plan, case)
            if not radial.solve(plan.tree, flow, ZERO, count, TOLERANCE)[0]:
                for node in range(count):  # the flows without losses are still good for choosing measures by
                    plan.tree.r[node], plan.tree.x[node], flow.voltage2[node] = 0.0, 0.0, 1.0
                radial.gather_power(plan.tree, flow, ZERO, count)
                excess = COLLAPSE + _measure(table, nodes, plan, case)
                break
            excess, moved = _measure(table, nodes, plan, case), False
            for node in range(1, count):
                if table.deadband2[plan.choice[node], 0] > 0:
                    moved |= _regulate(table, nodes, plan, case, node, turn < FREE_TAP_ROUNDS)
            if not moved:
                break
            excess += 1.0  # if this was the last round, the taps have not settled
        total += excess
    return total
