"""Choosing the conductors of a given tree, compiled: all together for the voltage band, and then one by one."""

import math

import numpy as np
from jaxtyping import Float, Int

from expt.problems.expansion.edges import Edges
from expt.search.expansion.pricing_kernels import PENALTY, Graph, Scratch, Tree, parent_of, settle, totals
from expt.search.jit import inlined, kernel


@inlined
def _offer(e: Edges, t: Tree, bus: int, option: int, step: float) -> tuple[float, int]:
    """The cost of a conductor for the line to a bus, and by how many steps it lowers the voltages² beyond."""
    edge, p, q = t.arc[bus] >> 1, t.power[bus, 0], t.power[bus, 1]
    current2, now = (p * p + q * q) / t.power[bus, 2], t.option[edge]
    if current2 > e.most_current2[edge, option] and option < e.last_option[edge]:
        return math.inf, 0
    drop = 2 * ((e.r[edge, option] - e.r[edge, now]) * p + (e.x[edge, option] - e.x[edge, now]) * q)
    losses = e.r[edge, option] * t.weights[1] * e.peak_cost_per_pu[0] * current2
    return e.build[edge, option] + losses, math.floor(drop / step + 0.5)


@kernel
def pin_within_band(
    e: Edges,
    t: Tree,
    order: Int[np.ndarray, " buses"],
    table: Float[np.ndarray, "buses+1 shifts"],
    step: float,
    margin: float,
) -> bool:
    """Pin the cheapest conductors that keep each voltage² `margin` steps above the band. False if none do.

    With the powers held as they are, another conductor shifts the voltage² of every bus beyond it alike. So the least
    cost beyond a bus depends only on the shift that reaches it, and `table` is filled by dynamic programming.
    `order` has parents first, the table's middle column is no shift, and its last row is for working in.
    """
    root, width, least_of = len(order), table.shape[1], table[-1]
    for bus in range(root):
        slack = (t.power[bus, 2] - e.band[0] ** 2) / step - margin
        for k in range(width):
            table[bus, k] = 0.0 if k - width // 2 <= slack else math.inf
    for bus in order[::-1]:
        if parent_of(e, t, bus) == root:
            if table[bus, width // 2] == math.inf:
                return False
            continue
        for k in range(width):
            least_of[k] = math.inf
        for option in range(e.last_option[t.arc[bus] >> 1] + 1):
            cost, steps = _offer(e, t, bus, option, step)
            for k in range(min(width, width - steps)):
                least_of[k] = min(least_of[k], cost + table[bus, max(k + steps, 0)])
        row = table[parent_of(e, t, bus)]
        for k in range(width):
            row[k] += least_of[k]
    for bus in order:  # on the way down, each row's first cell takes the shift that was chosen for its bus
        above, edge, least, chosen = parent_of(e, t, bus), t.arc[bus] >> 1, math.inf, width // 2
        for option in range(e.last_option[edge] + 1 if above != root else 0):
            cost, steps = _offer(e, t, bus, option, step)
            k = max(int(table[above, 0]) + steps, 0)
            if k < width and cost + table[bus, k] < least:
                least, chosen, t.pinned[edge] = cost + table[bus, k], k, option
        table[bus, 0] = chosen
    return True


@inlined
def _may_gain(e: Edges, t: Tree, edge: int, option: int) -> bool:
    """Whether another conductor could pay, if what it saves in losses counted for half as much again, or for half."""
    bus = e.ends[edge, int(t.arc[e.ends[edge, 1]] >> 1 == edge)]
    current2, now = (t.power[bus, 0] ** 2 + t.power[bus, 1] ** 2) / t.power[bus, 2], t.option[edge]
    losses = (e.r[edge, option] - e.r[edge, now]) * e.peak_cost_per_pu[0] * current2
    return bool(e.build[edge, option] - e.build[edge, now] + losses - 0.5 * abs(losses) < 0)


@kernel
def reconductor(e: Edges, g: Graph, t: Tree, s: Scratch, first: int, last: int, gain: float) -> int:
    """Pin each of these lines to another conductor where that gains: the rule ignores the losses upstream."""
    taken = 0
    for edge in range(first, last):
        for option in range(e.last_option[edge] + 1 if t.closed[edge] else 0):
            before, station = t.pinned[edge], t.station[e.ends[edge, 1]]
            if option != t.option[edge] and (totals(e, t)[PENALTY] > 0 or _may_gain(e, t, edge, option)):
                t.pinned[edge] = option
                if settle(e, g, t, s, station, station, -gain):
                    taken += 1
                else:
                    t.pinned[edge] = before
    return taken
