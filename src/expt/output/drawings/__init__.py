"""A module for each problem, named after it, with `draw(problem, design)`: its figures by their captions."""

from importlib import import_module
from typing import Any

from matplotlib.figure import Figure

from expt.problems.interface import Problem


def draw(problem: Problem, design: Any) -> dict[str, Figure]:
    return import_module(f"{__name__}.{problem.name}").draw(problem, design)
