"""Choosing the conductors of a given tree: all together for the voltage band, and then one by one."""

import math

import numpy as np
from jaxtyping import Float, Int

from expt.problems.expansion.edges import Edges
from expt.search.expansion.layout import Layout, Trial
from expt.search.expansion.pricing_kernels import settle, totals
from expt.search.expansion.rule_kernels import abs2, carries, line_cost, voltage2_lift
from expt.search.jit import ZERO, inlined, kernel

LOSS_DOUBT = 0.5  # the share by which a conductor may change the losses more or less than on its own line


@inlined
def _offer(edges: Edges, layout: Layout, bus: int, option: int, step: float) -> tuple[float, int]:
    """The cost of a conductor for the line to a bus, and by how many steps it lowers the squared voltages beyond."""
    edge, current2 = layout.edge[bus], abs2(layout.power[bus]) / layout.voltage2[bus]
    if not carries(edges, edge, option, current2):
        return math.inf, 0
    lift = voltage2_lift(edges, edge, layout.option[edge], option, layout.power[bus])
    per_r = layout.loss_weight * edges.peak_cost_per_pu * current2
    return line_cost(edges, edge, option, per_r), math.floor(0.5 - lift / step)


@kernel
def pin_within_band(
    edges: Edges,
    layout: Layout,
    order: Int[np.ndarray, " buses"],
    least_cost: Float[np.ndarray, "buses+1 shifts"],
    shift_at: Int[np.ndarray, " buses"],
    step: float,
    margin: float,
) -> bool:
    """Pin the cheapest conductors that keep each squared voltage `margin` steps above the band. False if none do.

    With the powers held as they are, another conductor shifts the squared voltage of every bus beyond it alike. So the
    least cost beyond a bus depends only on the shift that reaches it, and is found by dynamic programming. `order` has
    parents first. The root's row of `least_cost` is for working in.
    """
    root, width = len(order), least_cost.shape[1]
    no_shift, with_line = width // 2, least_cost[root]
    for bus in range(root):
        slack = (layout.voltage2[bus] - edges.min_voltage**2) / step - margin
        for shift in range(width):
            least_cost[bus, shift] = 0.0 if shift - no_shift <= slack else math.inf
    for bus in order[::-1]:
        parent = layout.parent[bus]
        if parent == root:
            if least_cost[bus, no_shift] == math.inf:
                return False
            continue
        for shift in range(width):
            with_line[shift] = math.inf
        for option in range(edges.last_option[layout.edge[bus]] + 1):
            cost, steps = _offer(edges, layout, bus, option, step)
            for shift in range(min(width, width - steps)):
                with_line[shift] = min(with_line[shift], cost + least_cost[bus, max(shift + steps, 0)])
        for shift in range(width):
            least_cost[parent, shift] += with_line[shift]
    for bus in order:
        parent, edge, least, shift_at[bus] = layout.parent[bus], layout.edge[bus], math.inf, no_shift
        for option in range(edges.last_option[edge] + 1 if parent != root else 0):
            cost, steps = _offer(edges, layout, bus, option, step)
            shift = max(shift_at[parent] + steps, 0)
            if shift < width and cost + least_cost[bus, shift] < least:
                least, shift_at[bus], layout.pinned[edge] = cost + least_cost[bus, shift], shift, option
    return True


@inlined
def _may_gain(edges: Edges, layout: Layout, bus: int, option: int) -> bool:
    edge = layout.edge[bus]
    now, per_r = layout.option[edge], edges.peak_cost_per_pu * abs2(layout.power[bus]) / layout.voltage2[bus]
    doubt = LOSS_DOUBT * abs(edges.r[edge, option] - edges.r[edge, now]) * per_r
    return bool(line_cost(edges, edge, option, per_r) - doubt < line_cost(edges, edge, now, per_r))


@kernel
def reconductor(edges: Edges, layout: Layout, trial: Trial, first: int, last: int, least_gain: float) -> int:
    """Pin each of these lines to another conductor where that gains: the rule ignores the losses upstream."""
    taken = 0
    for edge in range(first, last):
        bus = edges.ends[edge, int(layout.edge[edges.ends[edge, 1]] == edge)]
        for option in range(edges.last_option[edge] + 1 if layout.closed[edge] else 0):
            _, penalty = totals(layout.scores, edges.budget_usd, edges.penalties.per_usd)
            if option != layout.option[edge] and (penalty > 0 or _may_gain(edges, layout, bus, option)):
                before, layout.pinned[edge], trial.stations[0] = layout.pinned[edge], option, layout.station[bus]
                if settle(edges, layout, trial, ZERO + 1, -least_gain):
                    taken += 1
                else:
                    layout.pinned[edge] = before
    return taken
