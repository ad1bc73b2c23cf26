"""Choosing all the conductors of a feeder together, for the voltage band.

With the powers held as they are, another conductor shifts the squared voltage of every bus beyond it alike. So the
least cost beyond a node depends only on the shift that reaches it, and is found by dynamic programming.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from expt.measures.buildout.horizon import LAST_RESORT, Horizon
from expt.search.buildout.flow_kernels import shortfall2
from expt.search.buildout.option_kernels import cheapest_sequence
from expt.search.buildout.sizing_kernels import duty_in_trial, voltage2_lift
from expt.search.buildout.workspace import FREE, Catalogue, Duty, Trial
from expt.search.jit import ZERO, inlined, kernel

NEAR_BAND2 = 0.006  # with every squared voltage further above its bound, that has not decided any conductor
MAX_SLACK2 = 0.5  # that counts for the size of a step: a bus with no band has more


class Table(NamedTuple):
    """By node of one feeder, counted from its top."""

    least_cost: Float[np.ndarray, "nodes shifts"]  # of all beyond the node. The top's row is room to work in
    cost: Float[np.ndarray, "nodes options"]  # of each option of the edge that feeds it
    steps: Int[np.ndarray, "nodes options"]  # by how many that lowers the squared voltages beyond
    shift: Int[np.ndarray, " nodes"]  # that is chosen


def empty_table(nodes: int, options: int, shifts: int) -> Table:
    return Table(
        least_cost=np.empty((nodes, shifts)),
        cost=np.empty((nodes, options)),
        steps=np.zeros((nodes, options), int),
        shift=np.empty(nodes, int),
    )


@inlined
def _slack(horizon: Horizon, trial: Trial, table: Table, number: int, margin: float) -> tuple[float, int]:
    """Fill in the shifts that each node can bear by itself.

    Returns the size of a step, or 0 if the band does not bind, and the place of the snapshot in which it binds most.
    """
    feeder = trial.feeders[number]
    width = table.least_cost.shape[1]
    place = ZERO
    least = math.inf
    most = -math.inf
    for node in range(feeder.top + 1, feeder.end):
        short2, own_place = shortfall2(horizon, trial, feeder.stage, node)
        most = max(most, -short2)
        if -short2 < least:
            least = -short2
            place = own_place
    if least > NEAR_BAND2:
        return 0.0, place
    step = max(min(most, MAX_SLACK2) - min(least, 0.0), 1e-9) / (width // 2)
    for node in range(feeder.top + 1, feeder.end):
        steps = -shortfall2(horizon, trial, feeder.stage, node)[0] / step - margin
        for shift in range(width):
            table.least_cost[node - feeder.top, shift] = 0.0 if shift - width // 2 <= steps else math.inf
    return step, place


@kernel
def pin_within_band(
    horizon: Horizon,
    catalogue: Catalogue,
    trial: Trial,
    duty: Duty,
    table: Table,
    pinned: Int[np.ndarray, "edges stages"],
    number: int,
    loss_weight: float,
    margin: float,
) -> bool:
    """Pin the cheapest conductors that keep each squared voltage `margin` steps above its bound, if there are any."""
    feeder = trial.feeders[number]
    count = feeder.end - feeder.top
    least_cost = table.least_cost
    width = least_cost.shape[1]
    with_edge = least_cost[0]
    step, place = _slack(horizon, trial, table, number, margin)
    if not step:
        return False

    for node in range(2, count):
        edge = trial.edge[feeder.top + node]
        start = catalogue.first_option[edge]
        duty_in_trial(horizon, trial, duty, edge, loss_weight)
        for option in range(table.cost.shape[1]):
            table.cost[node, option] = math.inf
            if option < catalogue.first_option[edge + 1] - start:
                duty.pinned[feeder.stage] = option
                cost = cheapest_sequence(catalogue, duty, edge, 0.0)
                if cost < LAST_RESORT and duty.chosen[feeder.stage] == option:
                    table.cost[node, option] = cost
                lift = voltage2_lift(catalogue, trial, place, feeder.top + node, start + option)
                table.steps[node, option] = math.floor(0.5 - lift / step)

    for node in range(count - 1, 1, -1):
        for shift in range(width):
            with_edge[shift] = math.inf
        for option in range(table.cost.shape[1]):
            cost = table.cost[node, option]
            steps = table.steps[node, option]
            if cost == math.inf:
                continue
            for shift in range(min(width, width - steps)):
                with_edge[shift] = min(with_edge[shift], cost + least_cost[node, max(shift + steps, 0)])
        parent = trial.tree.parent[feeder.top + node] - feeder.top
        for shift in range(width):
            least_cost[parent, shift] += with_edge[shift]
    table.shift[1] = width // 2
    if least_cost[1, width // 2] == math.inf:
        return False

    for node in range(2, count):
        parent = trial.tree.parent[feeder.top + node] - feeder.top
        least = math.inf
        best = 0
        cheapest = 0
        for option in range(table.cost.shape[1]):
            cost = table.cost[node, option]
            shift = max(table.shift[parent] + table.steps[node, option], 0)
            if cost < math.inf and shift < width and cost + least_cost[node, shift] < least:
                least = cost + least_cost[node, shift]
                best = option
                table.shift[node] = shift
            if cost < table.cost[node, cheapest]:
                cheapest = option
        pinned[trial.edge[feeder.top + node], feeder.stage] = FREE if best == cheapest else best
    return True
