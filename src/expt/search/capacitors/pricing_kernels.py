"""The power flows of plans that lie near one another. The compiled code serves a feeder of any size."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from expt.powerflow.batch import TOLERANCE
from expt.search import radial
from expt.search.jit import ZERO, inlined, kernel


class Level(NamedTuple):
    """The feeder at one load level, which the kernel changes. `operation.batch.Loaded` explains the fields."""

    tree: radial.Tree
    flow: radial.Flow
    line_r: Float[np.ndarray, " nodes"]
    line_g: Float[np.ndarray, " nodes"]
    start2: Float[np.ndarray, " nodes"]
    lowest2: Float[np.ndarray, " nodes"]
    highest2: Float[np.ndarray, " nodes"]
    by_voltage: Float[np.ndarray, "ends 2 nodes"]
    by_current: Float[np.ndarray, "ends 2 nodes"]
    node: Int[np.ndarray, " genes"]  # of the genes that act at this level: the banks', and then the taps'
    gene: Int[np.ndarray, " genes"]
    tap_shunt: Float[np.ndarray, "2 taps"]
    ratios2: Float[np.ndarray, " steps"]  # the last is 1
    bank_pu: float


@inlined
def _change(level: Level, old: Int[np.ndarray, " genes"], new: Int[np.ndarray, " genes"]) -> bool:
    """Go from one plan to another. Returns whether they differ at this level."""
    tree, banks, differs = level.tree, len(level.gene) - level.tap_shunt.shape[1], False
    for place in range(len(level.gene)):
        before, after, node = old[level.gene[place]], new[level.gene[place]], level.node[place]
        differs |= before != after
        if before != after and place < banks:
            level.flow.load_q[node] -= level.bank_pu * (after - before)
        elif before != after:
            rise, parent = level.ratios2[after] - level.ratios2[before], tree.parent[node]
            tree.gain[node] *= level.ratios2[after] / level.ratios2[before]
            tree.g[parent] += rise * level.tap_shunt[0, place - banks]
            tree.b[parent] += rise * level.tap_shunt[1, place - banks]
            level.line_g[parent] += rise * level.tap_shunt[0, place - banks]
    return differs


@inlined
def _solve(level: Level, found: Float[np.ndarray, " 4"]) -> None:
    """Put in `found` the fields of an `operation.batch.Outcome`, with the loss in per unit."""
    flow, nodes = level.flow, len(level.start2)
    for node in range(nodes):
        flow.voltage2[node] = level.start2[node]
    solved, _ = radial.solve(level.tree, flow, ZERO, nodes, TOLERANCE)
    loss, outside, overload = 0.0, 0.0, 0.0
    for node in range(nodes if solved else 0):
        voltage2, p, q, loading2 = flow.voltage2[node], flow.p[node], flow.q[node], 0.0
        loss += level.line_r[node] * radial.current2(flow, node) + level.line_g[node] * voltage2
        outside += max(level.lowest2[node] - voltage2, 0.0) + max(voltage2 - level.highest2[node], 0.0)
        for end in range(len(level.by_voltage)):
            a, b = level.by_voltage[end, 0, node], level.by_voltage[end, 1, node]
            c, d = level.by_current[end, 0, node], level.by_current[end, 1, node]
            loading2 = max(loading2, (a * voltage2 + c * p + d * q) ** 2 + (b * voltage2 + d * p - c * q) ** 2)
        overload += max(loading2 / voltage2 - 1, 0.0) if loading2 > voltage2 else 0.0
    found[0], found[1], found[2], found[3] = loss, outside / 2, overload / 2, 0.0 if solved else 1.0


@kernel
def solve_near(level: Level, plans: Int[np.ndarray, "plans genes"], found: Float[np.ndarray, "plans 4"]) -> None:
    """The first plan is the one that the level holds. The second is solved, and the rest start from its voltages."""
    for plan in range(1, len(plans)):
        differs = _change(level, plans[min(plan - 1, 1)], plans[plan])
        if differs or plan == 1:
            _solve(level, found[plan])
        for field in range(0 if differs or plan == 1 else 4):
            found[plan, field] = found[1, field]
        for node in range(len(level.start2) if plan == 1 and not found[1, 3] else 0):
            level.start2[node] = level.flow.voltage2[node]
        if differs and plan > 1:
            _change(level, plans[plan], plans[1])
