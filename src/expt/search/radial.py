"""The power flow of a radial network, for kernels: sweeps of the branch-flow equations (Baran and Wu 1989).

Nodes come parents first. A feeder is the nodes from `top` up to `end`, so several may share the arrays and be solved
apart. Its source holds `voltage2[top]`, and delivers `p[top]` and `q[top]`. Everything is in per unit.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from expt.search.jit import inlined, zeros

MOST_SWEEPS = 60  # a flow that needs more is at the edge of collapse
COLLAPSED = math.inf  # the change of a sweep in which some branch cannot carry its power at any voltage


class Tree(NamedTuple):
    """Each node, with the branch from its parent: an ideal transformer, then an impedance."""

    parent: Int[np.ndarray, " nodes"]
    gain: Float[np.ndarray, " nodes"]  # the ratio squared
    r: Float[np.ndarray, " nodes"]
    x: Float[np.ndarray, " nodes"]
    g: Float[np.ndarray, " nodes"]  # to earth
    b: Float[np.ndarray, " nodes"]


class Flow(NamedTuple):
    """Of one operating case, or with a row for each: `in_case` takes one out."""

    load_p: Float[np.ndarray, "*cases nodes"]  # drawn at constant power, less generation
    load_q: Float[np.ndarray, "*cases nodes"]
    p: Float[np.ndarray, "*cases nodes"]  # that reaches each node from its parent
    q: Float[np.ndarray, "*cases nodes"]
    voltage2: Float[np.ndarray, "*cases nodes"]  # squared. Sweeps start from it, so it must be positive


def empty_tree(nodes: int) -> Tree:
    return Tree(zeros(nodes), *zeros(5, nodes, dtype=float))


def empty_flow(*shape: int) -> Flow:
    return Flow(*zeros(5, *shape, dtype=float))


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
        parent, squared = tree.parent[node], current2(flow, node)
        flow.p[parent] += flow.p[node] + tree.r[node] * squared
        flow.q[parent] += flow.q[node] + tree.x[node] * squared


@inlined
def spread_voltage(tree: Tree, flow: Flow, top: int, end: int) -> float:
    """Source to leaves: each voltage from its parent's. Returns the largest change of a square, or COLLAPSED."""
    change = 0.0
    for node in range(top + 1, end):
        p, q, r, x = flow.p[node], flow.q[node], tree.r[node], tree.x[node]
        half = 0.5 * tree.gain[node] * flow.voltage2[tree.parent[node]] - r * p - x * q
        discriminant = half * half - (r * r + x * x) * (p * p + q * q)
        if not (discriminant >= 0 and half > 0):
            return COLLAPSED
        voltage2 = half + math.sqrt(discriminant)
        change, flow.voltage2[node] = max(change, abs(voltage2 - flow.voltage2[node])), voltage2
    return change


@inlined
def solve(tree: Tree, flow: Flow, top: int, end: int, tolerance: float) -> tuple[bool, int]:
    """Sweep until no squared voltage changes by `tolerance`. Returns whether there is a solution, and the sweeps."""
    for sweeps in range(1, MOST_SWEEPS + 1):
        gather_power(tree, flow, top, end)
        change = spread_voltage(tree, flow, top, end)
        if change < tolerance or change == COLLAPSED:
            return change < tolerance, sweeps
    return False, MOST_SWEEPS
