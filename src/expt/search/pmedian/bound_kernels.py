"""Each site's part of the Lagrangian bound, compiled."""

import numpy as np
from jaxtyping import Bool, Float, Int

from expt.search.jit import inlined, kernel

Row = Float[np.ndarray, " points"]


@inlined
def _best_load(
    distance: Row, weight: Row, demand: Row, price: Row, room: float, unit: float,
    items: Int[np.ndarray, " points"], table: Float[np.ndarray, "points+1 steps"], served: Row,
) -> float:  # fmt: skip
    """The most that a site can gain by serving points at their prices. Adds 1 to `served` for each that it takes.

    It is a knapsack problem, solved in whole units of demand. Rounding demands down keeps the bound valid.
    """
    count, gain, total = 0, 0.0, 0.0
    for point in range(len(price)):
        if price[point] > weight[point] * distance[point] and demand[point] <= room:
            items[count], count = point, count + 1
            gain, total = gain + price[point] - weight[point] * distance[point], total + demand[point]
    if total <= room or count >= len(table):
        for k in range(count):
            served[items[k]] += 1
        return gain
    steps = int(room / unit)
    for step in range(steps + 1):
        table[0, step] = 0.0
    for k in range(count):
        point = items[k]
        size, value = min(int(demand[point] / unit), steps + 1), price[point] - weight[point] * distance[point]
        above, row = table[k], table[k + 1]
        for step in range(size):
            row[step] = above[step]
        for step in range(steps + 1 - size):
            row[np.uint64(step + size)] = max(above[np.uint64(step + size)], above[step] + value)
    gain = table[count, steps]
    for k in range(count - 1, -1, -1):
        if table[k + 1, steps] != table[k, steps]:
            served[items[k]] += 1
            steps -= int(demand[items[k]] / unit)
    return gain


@kernel
def best_loads(
    distance: Float[np.ndarray, "points points"], weight: Row, demand: Row, price: Row, room: Row, unit: Row,
    items: Int[np.ndarray, " points"], table: Float[np.ndarray, "points+1 steps"], served: Row,
    sites: Bool[np.ndarray, " points"], gains: Row,
) -> None:  # fmt: skip
    for site in range(len(sites)):
        if sites[site]:
            gains[site] = _best_load(
                distance[site], weight, demand, price, room[site], unit[site], items, table, served
            )
