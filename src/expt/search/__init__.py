"""How to improve a plan: for each problem its polish, its strategy for `solver=auto`, and their kernels.

A cost's YAML names the strategy's module, whose `search` yields ever better plans.

Effort is counted in work and never in seconds, so that a seed gives the same plan on a slow machine as on a fast one.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple, TypeVar

from expt.watch import Watch

LANES = 2  # searches side by side: fixed, since the plan must not depend on the number of cores
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class Found(NamedTuple):
    design: Any  # the best so far
    evaluations: int  # in all, so far
    lower_bound: float | None = None
    within_bounds: bool = False  # whether the search's own model finds it feasible, where that is known


def side_by_side(work: Callable[[int, Item], Outcome], items: Sequence[Item], at_once: int = LANES) -> list[Outcome]:
    """Call `work(lane, item)` for each item, in threads: compiled kernels let go of Python's lock."""
    with ThreadPoolExecutor(at_once) as pool:
        return list(pool.map(work, range(len(items)), items))


def polish(problem: Any, design: Any, watch: Watch) -> Any:
    """By the problem's own `polish` if it has one, else that of the folder here with its name, else that of `choices`.

    It draws nothing that would differ between two calls.
    """
    if hasattr(problem, "polish"):
        return problem.polish(design, watch)
    folder = f"{__name__}.{problem.name}"
    with watch.compiling():  # Numba is slow to load
        module = import_module(f"{folder}.polish" if find_spec(folder) else f"{__name__}.choices")
    return module.polish(problem, design, watch)
