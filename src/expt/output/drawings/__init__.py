"""The module that a problem names as its `drawing` has `draw`, for its figures by their captions, and `atlas`."""

from importlib import import_module
from typing import Any

from matplotlib.figure import Figure

from expt.output.atlas.model import Atlas
from expt.problems.base import Reportable


def draw(problem: Reportable, design: Any) -> dict[str, Figure]:
    return import_module(f"expt.output.drawings.{problem.drawing}").draw(problem, design)


def atlas(problem: Reportable, design: Any) -> Atlas:
    return import_module(f"expt.output.drawings.{problem.drawing}").atlas(problem, design)
