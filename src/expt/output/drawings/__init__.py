"""The module that a problem names as its `drawing` has `draw(problem, design)`: its figures by their captions."""

from importlib import import_module
from typing import Any

from matplotlib.figure import Figure

from expt.problems.interface import Reportable


def draw(problem: Reportable, design: Any) -> dict[str, Figure]:
    return import_module(f"{__name__}.{problem.drawing}").draw(problem, design)
