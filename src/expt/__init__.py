"""Plan electricity distribution networks with optimisation, and experiment on the methods."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from expt import forking  # noqa: F401 (it has to see every fork from here on)

__version__ = "0.3.0.dev0"
__all__ = [
    "Batch",
    "InputError",
    "PopulationSolver",
    "Problem",
    "Result",
    "Tuning",
    "load",
    "read_result",
    "run",
    "solve",
    "sweep",
    "tune",
]

if TYPE_CHECKING:
    from expt.errors import InputError
    from expt.output.folder import read_result
    from expt.problems.interface import Batch, Problem
    from expt.solvers.population import PopulationSolver
    from expt.solvers.result import Result
    from expt.studies.api import Tuning, load, run, solve, sweep, tune

# Loaded on first use, so that `expt --help` starts without JAX.
_HOMES = {
    "Batch": "problems.interface",
    "InputError": "errors",
    "PopulationSolver": "solvers.population",
    "Problem": "problems.interface",
    "Result": "solvers.result",
    "Tuning": "studies.api",
    "load": "studies.api",
    "read_result": "output.folder",
    "run": "studies.api",
    "solve": "studies.api",
    "sweep": "studies.api",
    "tune": "studies.api",
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'expt' has no attribute {name!r}")
    return getattr(import_module(f"expt.{_HOMES[name]}"), name)
