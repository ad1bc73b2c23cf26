"""The keys that say which outages a network must survive, and within which limits."""

from collections.abc import Mapping
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from expt.networks.grid import Grid, OperatingCase
from expt.operation.planning import Band, Planning
from expt.settings import Count, NonNegative, Positive, Settings

MAX_SWITCHINGS = 5
MAX_SHARE = 5  # a limit on loading up to this is a share, typed for a percentage


class OutageLimits(Settings):
    """Explained in conf/operation/outage_limits.yaml."""

    outage_kv: Annotated[list[NonNegative], Field(min_length=2, max_length=2)] = Field([1.0, 52.0])
    outage_band_pu: Band = Field([0.9, 1.1])
    outage_loading_percent: Positive = 100.0
    outage_tolerance_pu: NonNegative = 0.005
    outage_tolerance_percent: NonNegative = 2.0
    outage_switchings: Annotated[Count, Field(le=MAX_SWITCHINGS)] = 1

    @model_validator(mode="after")
    def _rises(self) -> Self:
        for key in ("outage_kv", "outage_band_pu"):
            low, high = getattr(self, key)
            if low >= high:
                raise ValueError(f"{key} is [{low:g}, {high:g}]; give the lower figure first")
        if not self.outage_band_pu[0] < 1 < self.outage_band_pu[1]:
            raise ValueError("outage_band_pu leaves out 1; give it in per unit, as in [0.9,1.1]")
        if self.outage_loading_percent <= MAX_SHARE:
            raise ValueError(
                f"outage_loading_percent is {self.outage_loading_percent:g}; give it in percent, as in 120"
            )
        return self

    def emergency(self, planning: Planning, grid: Grid) -> OperatingCase:
        """The planning case of greatest load, with no generation, and with the limits for emergencies."""
        cases = planning.planning_cases(grid)
        heaviest = cases[int(np.argmax([case.load_pu.real.sum().round(9) for case in cases]))]
        return OperatingCase(
            name=f"{heaviest.name} with no generation",
            load_pu=heaviest.load_pu,
            generation_pu=grid.steady_pu,
            source_pu=heaviest.source_pu,
            max_loading=self.outage_loading_percent / 100,
            min_voltage_pu=self.outage_band_pu[0],
            max_voltage_pu=self.outage_band_pu[1],
        )


class OutageKeys(OutageLimits):
    """Explained in conf/operation/outages.yaml."""

    outages: bool = False
    max_dark_kw: NonNegative | None = None

    def security(self, planning: Planning, grid: Grid) -> "Security | None":
        return Security(self, (self.emergency(planning, grid),), self.max_dark_kw) if self.outages else None

    def outage_overrides(self) -> list[str]:
        """Those of these keys that the user set, to be typed for another cost."""
        given = self.model_dump(include=set(OutageKeys.model_fields), exclude_defaults=True)
        return [f"cost.{key}={value}".lower().replace(" ", "") for key, value in given.items()]


class Security(NamedTuple):
    """What a grid must survive."""

    keys: OutageLimits
    cases: tuple[OperatingCase, ...]  # the state in which the outages happen, one for each period
    max_dark_kw: float | None = None  # of an outage with no route
    excused: frozenset[str] = frozenset()  # the ids of the outages that need not be restored
    watched: frozenset[str] = frozenset()  # and of those that a search must look at, beside the ones that it picks
    suspected: frozenset[str] | None = None  # a search that is slow may pick among these alone
    routed: frozenset[str] = frozenset()  # and of those that must have a route, even if they are excused
    # Where a plan may not excuse itself by breaking a limit before the fault: today's eased limits, by kind and id.
    eased_limits: Mapping[tuple[str, str], float] | None = None

    def in_periods(self, periods: set[int]) -> "Security":
        return self._replace(cases=tuple(case for case in self.cases if case.period in periods))
