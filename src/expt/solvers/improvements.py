"""The plans that beat all before them, by the evaluation at which they came."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

COLUMNS = ["evaluations", "total_cost", "feasible"]
SAME_COST = 1e-13  # relative: adding in another order can move the last digits of one and the same plan's cost


class Improvements:
    """Any feasible plan beats one that is not. Otherwise the lower penalised cost wins."""

    def __init__(self) -> None:
        self.is_feasible = False
        self.cost = np.inf  # of the best so far, with its penalty
        self._rows: list[tuple[int, float, bool]] = []

    def add(
        self,
        evaluations: Int[np.ndarray, " plans"],
        totals: Float[np.ndarray, " plans"],
        penalties: Float[np.ndarray, " plans"],
    ) -> int | None:
        """Note these plans, in the order in which they were priced. Returns the index of the new best, if any."""
        costs = np.nan_to_num(totals + penalties, nan=np.inf, posinf=np.inf)
        feasible = (penalties == 0) & np.isfinite(costs)
        found = []
        if not self.is_feasible:
            found += self._records(costs, ~np.logical_or.accumulate(feasible))
            if feasible.any():
                self.is_feasible = True
                self.cost = np.inf
        if self.is_feasible:
            found += self._records(costs, feasible)
        self._rows += [(int(evaluations[k]), float(totals[k]), bool(feasible[k])) for k in found]
        return found[-1] if found else None

    def _records(self, costs: Float[np.ndarray, " plans"], counts: Bool[np.ndarray, " plans"]) -> list[int]:
        """The indices of those that count and are cheaper than all before them."""
        lowest = np.minimum.accumulate(np.concatenate([[self.cost], np.where(counts, costs, np.inf)]))
        found = []
        for index in np.flatnonzero(lowest[1:] < lowest[:-1]):
            if costs[index] < self.cost - SAME_COST * abs(costs[index]):
                self.cost = costs[index]
                found.append(int(index))
        return found

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self._rows, columns=COLUMNS)


def best_so_far(improvements: pd.DataFrame, evaluations: np.ndarray) -> Float[np.ndarray, "seeds evaluations"]:
    """Each seed's cheapest feasible plan within so many evaluations; infinite where it has none yet."""
    seeds = improvements["seed"].to_numpy()
    came_at = improvements["evaluations"].to_numpy()
    costs = np.where(improvements["feasible"].astype(bool), improvements["total_cost"].astype(float), np.inf)
    rows = []
    for seed in dict.fromkeys(seeds):
        own = seeds == seed
        rows.append(np.append(np.inf, costs[own])[np.searchsorted(came_at[own], evaluations, side="right")])
    return np.array(rows)
