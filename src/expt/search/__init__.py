"""How to improve a plan: for each problem its polish, its strategy for `solver=auto`, and their kernels.

A cost's YAML names the strategy's module, whose `search` yields ever better plans.

Effort is counted in work and never in seconds, so that a seed gives the same plan on a slow machine as on a fast one.
"""

from typing import Any, NamedTuple


class Found(NamedTuple):
    """What a strategy yields after each of its iterations."""

    design: Any  # the best so far
    evaluations: int  # in all, so far
    lower_bound: float | None = None
    within_bounds: bool = False  # whether the search's own model finds it feasible, where that is known
    penalised_cost: float | None = None  # by the problem's `price`, where the exact price is to be checked against it
