"""Which local search finishes a problem's plan."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from expt.clock import Clock
from expt.search import choices


def polish(problem: Any, design: Any, clock: Clock) -> Any:
    """The design after the problem's own `polish`, or else that of the folder with its name, or else the general one.

    It draws nothing that would differ between two calls.
    """
    if hasattr(problem, "polish"):
        return problem.polish(design, clock)
    if not find_spec(f"expt.search.{problem.name}"):
        return choices.polish(problem, design, clock)
    with clock.compiling():  # Numba is slow to load
        module = import_module(f"expt.search.{problem.name}.polish")
    return module.polish(problem, design, clock)
