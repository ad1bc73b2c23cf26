"""Plan electricity distribution networks with optimisation, and experiment on the methods."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from expt import (
    forking,  # noqa: F401 (it has to see every fork from here on)
    released,
)
from expt.shipped import VERSION

__version__ = VERSION
__all__ = [
    "AtBuses",
    "Banks",
    "Batch",
    "BlackBoxSolver",
    "Comparison",
    "Cost",
    "Count",
    "Criteria",
    "GeneratorSites",
    "Generators",
    "Grid",
    "GridProblem",
    "InputError",
    "Marks",
    "Message",
    "NonNegative",
    "PlanSettings",
    "Planning",
    "PopulationSolver",
    "Positive",
    "Problem",
    "Profiles",
    "RadialGrid",
    "Result",
    "Snapshots",
    "Text",
    "Tuning",
    "Whole",
    "Written",
    "assess",
    "candidate_buses",
    "compare",
    "criteria_of",
    "indices",
    "load",
    "mostly_none",
    "radial_forest",
    "radial_grid",
    "read_result",
    "refuse",
    "run",
    "shaped",
    "solve",
    "sweep",
    "tune",
]

if TYPE_CHECKING:
    from expt.errors import InputError, Message, refuse
    from expt.measures.banks import Banks
    from expt.measures.generators import Generators, GeneratorSites
    from expt.measures.ids import indices
    from expt.measures.places import candidate_buses
    from expt.networks.grid import Grid
    from expt.operation.assessment import assess
    from expt.operation.criteria import Criteria, criteria_of
    from expt.operation.exact import PlanSettings
    from expt.operation.planning import Planning
    from expt.operation.population import AtBuses, RadialGrid, radial_grid
    from expt.operation.snapshots import Profiles, Snapshots
    from expt.problems.base import Batch, Cost, Problem, mostly_none
    from expt.problems.grid_problem import GridProblem, Marks, radial_forest
    from expt.problems.plans import Written, shaped
    from expt.settings import Count, NonNegative, Positive, Text, Whole
    from expt.solvers.black_box import BlackBoxSolver
    from expt.solvers.population import PopulationSolver
    from expt.solvers.result import Result
    from expt.studies.api import Tuning, compare, load, read_result, run, solve, sweep, tune
    from expt.studies.comparison.analysis import Comparison

# Loaded on first use, so that `expt --help` starts without JAX.
_HOMES = {
    "AtBuses": "operation.population",
    "Banks": "measures.banks",
    "Batch": "problems.base",
    "BlackBoxSolver": "solvers.black_box",
    "Comparison": "studies.comparison.analysis",
    "Cost": "problems.base",
    "Count": "settings",
    "Criteria": "operation.criteria",
    "GeneratorSites": "measures.generators",
    "Generators": "measures.generators",
    "Grid": "networks.grid",
    "GridProblem": "problems.grid_problem",
    "InputError": "errors",
    "Marks": "problems.grid_problem",
    "Message": "errors",
    "NonNegative": "settings",
    "PlanSettings": "operation.exact",
    "Planning": "operation.planning",
    "PopulationSolver": "solvers.population",
    "Positive": "settings",
    "Problem": "problems.base",
    "Profiles": "operation.snapshots",
    "RadialGrid": "operation.population",
    "Result": "solvers.result",
    "Snapshots": "operation.snapshots",
    "Text": "settings",
    "Tuning": "studies.api",
    "Whole": "settings",
    "Written": "problems.plans",
    "assess": "operation.assessment",
    "candidate_buses": "measures.places",
    "compare": "studies.api",
    "criteria_of": "operation.criteria",
    "indices": "measures.ids",
    "load": "studies.api",
    "mostly_none": "problems.base",
    "radial_forest": "problems.grid_problem",
    "radial_grid": "operation.population",
    "read_result": "studies.api",
    "refuse": "errors",
    "run": "studies.api",
    "shaped": "problems.plans",
    "solve": "studies.api",
    "sweep": "studies.api",
    "tune": "studies.api",
}
released.register()


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'expt' has no attribute {name!r}")
    return getattr(import_module(f"expt.{_HOMES[name]}"), name)
