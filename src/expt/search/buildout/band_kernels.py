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

NEAR_BAND2 = 0.006  # the band binds only if some squared voltage is within this of its lower bound
MAX_SLACK2 = 0.5  # margins above this, as of a bus with no band, do not widen the grid of shifts
STATION = 1  # the node of the substation's bus. Node 0 is the root, and each later one is fed by a line


class Table(NamedTuple):
    """The dynamic programme of one feeder. Its nodes count from the feeder's top.

    A shift is a fall in squared voltage, on a grid whose middle column is no fall at all.
    """

    least_cost: Float[np.ndarray, "nodes shifts"]  # of all beyond the node. The root's row is room to work in
    cost: Float[np.ndarray, "nodes options"]  # of each option of the edge that feeds it
    added_shift: Int[np.ndarray, "nodes options"]  # that the option brings to all beyond
    shift: Int[np.ndarray, " nodes"]  # that is chosen


def empty_table(nodes: int, options: int, shifts: int) -> Table:
    return Table(
        least_cost=np.empty((nodes, shifts)),
        cost=np.empty((nodes, options)),
        added_shift=np.zeros((nodes, options), int),
        shift=np.empty(nodes, int),
    )


@inlined
def _forbid_shifts(horizon: Horizon, trial: Trial, table: Table, number: int, margin: float) -> tuple[float, int]:
    """Start `least_cost` at 0 for the shifts that each node can bear itself, and at inf for the rest.

    Returns the squared voltage between two shifts, or 0 if the band does not bind, and the place of the snapshot in
    which it binds most.
    """
    feeder = trial.feeders[number]
    width = table.least_cost.shape[1]
    place = ZERO
    min_slack2 = math.inf
    max_slack2 = -math.inf
    for node in range(STATION, feeder.end - feeder.top):
        short2, own_place = shortfall2(horizon, trial, feeder.stage, feeder.top + node)
        max_slack2 = max(max_slack2, -short2)
        if -short2 < min_slack2:
            min_slack2 = -short2
            place = own_place
    if min_slack2 > NEAR_BAND2:
        return 0.0, place
    spacing2 = max(min(max_slack2, MAX_SLACK2) - min(min_slack2, 0.0), 1e-9) / (width // 2)
    for node in range(STATION, feeder.end - feeder.top):
        bearable = -shortfall2(horizon, trial, feeder.stage, feeder.top + node)[0] / spacing2 - margin
        for shift in range(width):
            table.least_cost[node, shift] = 0.0 if shift - width // 2 <= bearable else math.inf
    return spacing2, place


@inlined
def _gather_costs(trial: Trial, table: Table, top: int, count: int) -> None:
    """Leaves to station: each node adds to its parent's row the least cost of its edge and all beyond, by shift."""
    least_cost = table.least_cost
    width = least_cost.shape[1]
    with_edge = least_cost[0]
    for node in range(count - 1, STATION, -1):
        for shift in range(width):
            with_edge[shift] = math.inf
        for option in range(table.cost.shape[1]):
            cost = table.cost[node, option]
            added = table.added_shift[node, option]
            if cost == math.inf:
                continue
            for shift in range(min(width, width - added)):
                with_edge[shift] = min(with_edge[shift], cost + least_cost[node, max(shift + added, 0)])
        parent = trial.tree.parent[top + node] - top
        for shift in range(width):
            least_cost[parent, shift] += with_edge[shift]


@inlined
def _choose(table: Table, node: int, parent: int) -> int:
    """The best option of a node's edge at its parent's shift, or FREE if it is the cheapest. Sets its shift."""
    least = math.inf
    best = 0
    cheapest = 0
    for option in range(table.cost.shape[1]):
        cost = table.cost[node, option]
        shift = max(table.shift[parent] + table.added_shift[node, option], 0)
        if cost < math.inf and shift < table.least_cost.shape[1] and cost + table.least_cost[node, shift] < least:
            least = cost + table.least_cost[node, shift]
            best = option
            table.shift[node] = shift
        if cost < table.cost[node, cheapest]:
            cheapest = option
    return FREE if best == cheapest else best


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
    """Put in `pinned` the cheapest conductors that keep feeder `number` at least `margin` shifts above its band.

    Returns whether it did. It pins nothing if the band does not bind, or if no conductors keep it.
    """
    feeder = trial.feeders[number]
    count = feeder.end - feeder.top
    spacing2, place = _forbid_shifts(horizon, trial, table, number, margin)
    if spacing2 == 0:
        return False

    for node in range(STATION + 1, count):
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
                table.added_shift[node, option] = math.floor(0.5 - lift / spacing2)

    _gather_costs(trial, table, feeder.top, count)
    no_shift = table.least_cost.shape[1] // 2
    if table.least_cost[STATION, no_shift] == math.inf:
        return False

    table.shift[STATION] = no_shift
    for node in range(STATION + 1, count):
        parent = trial.tree.parent[feeder.top + node] - feeder.top
        pinned[trial.edge[feeder.top + node], feeder.stage] = _choose(table, node, parent)
    return True
