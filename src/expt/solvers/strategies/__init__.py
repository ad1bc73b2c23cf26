"""What `solver=auto` does for each problem. A cost's YAML names the module, whose `search` yields ever better plans.

Effort is counted in work and never in seconds, so that a seed gives the same plan on a slow machine as on a fast one.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

LANES = 2  # searches side by side: fixed, since the plan must not depend on the number of cores
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class Found(NamedTuple):
    design: Any  # the best so far
    evaluations: int  # in all, so far
    lower_bound: float | None = None


def side_by_side(work: Callable[[int, Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """Call `work(lane, item)` for each item, in threads: compiled kernels let go of Python's lock."""
    with ThreadPoolExecutor(LANES) as pool:
        return list(pool.map(work, range(len(items)), items))
