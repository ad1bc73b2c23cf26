"""What a plan looks like. Each problem is described once, as a `Map`, for the live map and the still pictures alike.

The module that a problem names as its `drawing` has `describe`.
"""

from importlib import import_module
from typing import Any

from expt.output.maps.model import Map
from expt.problems.base import Reportable


def describe(problem: Reportable, design: Any) -> Map:
    return import_module(f"expt.output.maps.{problem.drawing}").describe(problem, design)
