"""`expt.operation.states` of version 0.2."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from expt.networks.grid import Grid, OperatingCase
from expt.operation import exact
from expt.operation.exact import NO_SETTINGS, State, Topology
from expt.operation.taps import Regulation

__all__ = ["State", "in_case", "operate", "solved"]
_UNSET: Any = None


@dataclass(frozen=True)
class GridByBus(Grid):
    """A grid whose powers are fields, as they were, so that `replace(grid, generation_pu=...)` works."""

    load_pu: np.ndarray = _UNSET
    generation_pu: np.ndarray = _UNSET


def _fields_of(grid: Grid) -> dict[str, Any]:
    return {each.name: getattr(grid, each.name) for each in fields(Grid)}


def by_bus(grid: Grid) -> GridByBus:
    return GridByBus(**_fields_of(grid), load_pu=grid.load_pu, generation_pu=grid.generation_pu)


def as_elements(grid: Grid) -> Grid:
    """The reverse of `by_bus`."""
    return Grid(**_fields_of(grid)).with_powers(grid.load_pu, grid.generation_pu)


def in_case(grid: Grid, case: OperatingCase) -> Grid:
    return by_bus(exact.in_case(Grid(**_fields_of(grid)), case))


def operate(grid: Grid, cases: list[OperatingCase], regulation: Regulation | None = None) -> list[State]:
    topology = Topology(Grid(**_fields_of(grid)))
    return [topology.state(case, None if case.as_given else regulation, NO_SETTINGS, 0) for case in cases]


def solved(cases: list[OperatingCase], grids: list[Grid]) -> list[State]:
    return [exact.solved(case, as_elements(grid)) for case, grid in zip(cases, grids, strict=True)]
