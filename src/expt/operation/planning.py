"""The keys that say in which cases a network must keep which limits."""

from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from expt.networks.grid import Grid, OperatingCase
from expt.operation.limits import Limits
from expt.operation.taps import Regulation
from expt.settings import NonNegative, Positive, Settings, Text

MOST_CASES = 1000
Band = Annotated[list[Positive], Field(min_length=2, max_length=2)]


class CaseKeys(Settings):
    name: Text
    load: NonNegative = 1.0  # factors on the file's figures
    generation: NonNegative = 1.0
    source_pu: Annotated[float, Field(gt=0.5, lt=1.5)] | None = None
    max_loading: Annotated[float, Field(gt=0, le=5)] | None = None  # a share of every rating
    hours: NonNegative | None = None
    usd_per_kwh: NonNegative = 0.0

    def on(self, grid: Grid) -> OperatingCase:
        load = self.load * grid.planning_load_pu
        generation = grid.steady_pu + self.generation * grid.planning_generation_pu
        return OperatingCase(
            self.name, load, generation, self.source_pu, self.max_loading, self.hours or 0.0, self.usd_per_kwh
        )


Cases = Annotated[list[CaseKeys], Field(min_length=1, max_length=MOST_CASES)]


def as_given(grid: Grid) -> OperatingCase:
    return OperatingCase("as_given", grid.load_pu, grid.generation_pu, as_given=True)


class LimitKeys(Settings):
    """Explained in conf/operation/limits.yaml."""

    min_voltage_pu: NonNegative | None
    max_voltage_pu: Positive | None
    max_loading_percent: Positive | None
    default_band_pu: Band
    default_low_voltage_band_pu: Band
    low_voltage_kv: Positive
    default_loading_percent: Positive

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        if (self.min_voltage_pu or 0) >= (self.max_voltage_pu or np.inf):
            raise ValueError("min_voltage_pu must be below max_voltage_pu")
        return self

    def limits(self, grid: Grid) -> Limits:
        """The user's keys, else the file's own, else the defaults."""
        is_low = grid.kv[:, None] <= self.low_voltage_kv
        band = np.where(is_low, self.default_low_voltage_band_pu, self.default_band_pu)
        band = np.where(np.isnan(grid.band_pu), band, grid.band_pu)
        for side, typed in enumerate([self.min_voltage_pu, self.max_voltage_pu]):
            if typed is not None:
                band[~grid.is_internal, side] = typed
        return Limits(band, self.max_loading_percent, self.default_loading_percent)


class Planning(LimitKeys):
    """Explained in conf/operation/planning.yaml."""

    cases: Cases | None
    default_cases: Cases
    set_point_pu: Positive
    deadband_steps: Annotated[float, Field(ge=0.5)]

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if len({case.name for case in self.cases or []}) < len(self.cases or []):
            raise ValueError("two of the cases have one name; give each its own")
        return self

    def planning_cases(self, grid: Grid) -> list[OperatingCase]:
        if self.cases:
            return [case.on(grid) for case in self.cases]
        has_generation = grid.planning_generation_pu.round(12).any()
        defaults = [case for case in self.default_cases if has_generation or not case.generation]
        return grid.cases or [replace(case.on(grid), by_default=True) for case in defaults or self.default_cases]

    def overrides(self) -> list[str]:
        """The cases and limits that the user set, to be typed for another cost."""
        limits = ("min_voltage_pu", "max_voltage_pu", "max_loading_percent")
        found = [f"cost.{key}={value:g}" for key in limits if (value := getattr(self, key)) is not None]
        cases = (
            ",".join(
                f"{key}:{value!r}" for key, value in case.model_dump(exclude_unset=True, exclude_none=True).items()
            )
            for case in self.cases or []
        )
        return found + [f"cost.cases=[{','.join('{' + each + '}' for each in cases)}]"] * bool(self.cases)

    @property
    def regulation(self) -> Regulation:
        return Regulation(self.set_point_pu, self.deadband_steps)
