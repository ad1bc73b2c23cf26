"""Plan electricity distribution networks with optimisation, and experiment on the methods."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"
__all__ = ["Batch", "InputError", "PopulationSolver", "Problem", "Result", "load", "read_result", "run"]

if TYPE_CHECKING:
    from expt.errors import InputError
    from expt.output.folder import read_result
    from expt.problems.interface import Batch, Problem
    from expt.solvers.population import PopulationSolver
    from expt.solvers.result import Result
    from expt.studies.api import load, run

# Loaded on first use, so that `expt --help` starts without JAX.
_HOMES = {
    "Batch": "problems.interface",
    "InputError": "errors",
    "PopulationSolver": "solvers.population",
    "Problem": "problems.interface",
    "Result": "solvers.result",
    "load": "studies.api",
    "read_result": "output.folder",
    "run": "studies.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'expt' has no attribute {name!r}")
    return getattr(import_module(f"expt.{_HOMES[name]}"), name)
