"""`expt.operation.limits` of version 0.2."""

from typing import Self

import numpy as np

from expt.networks.grid import Grid, OperatingCase
from expt.operation import planning, violations
from expt.operation.criteria import EVERY_KIND, HIGH, LOW, OVERLOAD, RATINGS, SLACK, SUPPLY, VOLTAGES, Criteria, kinds
from expt.operation.exact import State
from expt.operation.snapshots import Snapshots
from expt.operation.violations import Violation as Breach
from expt.operation.violations import supply_loading_percent

__all__ = [
    "EVERY_KIND",
    "HIGH",
    "LOW",
    "OVERLOAD",
    "RATINGS",
    "SLACK",
    "SUPPLY",
    "VOLTAGES",
    "Breach",
    "Limits",
    "breaches",
    "collapses",
    "kinds",
    "out_of_band",
    "supply_loading_percent",
    "unfed",
]


class Limits(planning.Limits):
    @classmethod
    def uniform(cls, grid: Grid, low_pu: float, high_pu: float) -> Self:
        return cls(np.where(grid.is_internal[:, None], grid.band_pu, [low_pu, high_pu]))


def criteria_for(cases: list[OperatingCase], limits: planning.Limits) -> Criteria:
    """With the taps held."""
    return Criteria(Snapshots.of(cases), len(cases), limits, None)


def breaches(states: list[State], limits: planning.Limits) -> list[Breach]:
    return violations.violations(states, criteria_for([state.case for state in states], limits))


def out_of_band(state: State, limits: planning.Limits) -> bool:
    return any(each.kind in VOLTAGES for each in breaches([state], limits))


def collapses(states: list[State], what: str = "the network") -> list[str]:
    return list(map(str, violations.collapses(states, what)))


def unfed(states: list[State]) -> list[str]:
    for state in states:
        if found := violations.unfed(state.grid, states):
            return list(map(str, found))
    return []
