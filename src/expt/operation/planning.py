"""The keys that say in which cases a network must keep which limits."""

from dataclasses import replace
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float
from pydantic import Field, model_validator

from expt.networks.grid import Branches, Grid, OperatingCase
from expt.operation.short_circuit import USUAL_FACTORS, VoltageFactors
from expt.operation.taps import Regulation
from expt.settings import NonNegative, Positive, Settings, Text

MAX_CASES = 1000
BAND_KEYS = ("min_voltage_pu", "max_voltage_pu")
Band = Annotated[list[Positive], Field(min_length=2, max_length=2)]
VoltageFactor = Annotated[float, Field(ge=1, le=1.2)]


class Limits(NamedTuple):
    """Those of every snapshot that has none of its own."""

    band_pu: Float[np.ndarray, "buses 2"]
    loading_percent: float | None = 100.0  # of every branch; None: each its own
    default_percent: float = 100.0  # where it has none
    voltage_factors: VoltageFactors = USUAL_FACTORS  # of fault levels

    def loading_of(self, lines: Branches) -> Float[np.ndarray, " lines"]:
        if self.loading_percent is not None:
            return np.full(len(lines.ids), self.loading_percent)
        return np.nan_to_num(lines.max_loading_percent, nan=self.default_percent)


def _check_band(low_pu: float | None, high_pu: float | None) -> None:
    if (low_pu or 0) >= (high_pu or np.inf):
        raise ValueError("min_voltage_pu must be below max_voltage_pu")


class CaseKeys(Settings):
    name: Text
    load: NonNegative = 1.0  # factors on the file's figures
    generation: NonNegative = 1.0
    source_pu: Annotated[float, Field(gt=0.5, lt=1.5)] | None = None
    max_loading: Annotated[float, Field(gt=0, le=5)] | None = None  # a share of every rating
    min_voltage_pu: NonNegative | None = None  # of every bus, in this case
    max_voltage_pu: Positive | None = None
    hours: NonNegative | None = None
    usd_per_kwh: NonNegative = 0.0

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        _check_band(self.min_voltage_pu, self.max_voltage_pu)
        return self

    def as_typed(self) -> str:
        given = self.model_dump(exclude_unset=True, exclude_none=True)
        return "{" + ",".join(f"{key}:{value!r}" for key, value in given.items()) + "}"

    def on(self, grid: Grid) -> OperatingCase:
        return OperatingCase(
            name=self.name,
            load_pu=self.load * grid.planning_load_pu,
            generation_pu=grid.steady_pu + self.generation * grid.planning_generation_pu,
            source_pu=self.source_pu,
            max_loading=self.max_loading,
            min_voltage_pu=self.min_voltage_pu,
            max_voltage_pu=self.max_voltage_pu,
            hours=self.hours or 0.0,
            usd_per_kwh=self.usd_per_kwh,
        )


Cases = Annotated[list[CaseKeys], Field(min_length=1, max_length=MAX_CASES)]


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
    voltage_factor: VoltageFactor = USUAL_FACTORS.higher
    low_voltage_factor: VoltageFactor = USUAL_FACTORS.low

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        _check_band(self.min_voltage_pu, self.max_voltage_pu)
        return self

    def limits(self, grid: Grid) -> Limits:
        """The user's keys, else the file's own, else the defaults."""
        is_low = grid.kv[:, None] <= self.low_voltage_kv
        band = np.where(is_low, self.default_low_voltage_band_pu, self.default_band_pu)
        band = np.where(np.isnan(grid.band_pu), band, grid.band_pu)
        for side, typed in enumerate([self.min_voltage_pu, self.max_voltage_pu]):
            if typed is not None:
                band[~grid.is_internal, side] = typed
        factors = VoltageFactors(self.voltage_factor, self.low_voltage_factor, self.low_voltage_kv)
        return Limits(band, self.max_loading_percent, self.default_loading_percent, factors)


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

    def stated_cases(self, grid: Grid) -> list[OperatingCase]:
        """The user's cases, else the file's own. A band that the user has typed wins over the file's."""
        if self.cases:
            return [case.on(grid) for case in self.cases]
        typed: dict[str, Any] = {key: None for key in BAND_KEYS if getattr(self, key) is not None}
        return [replace(case, **typed) for case in grid.cases]

    def planning_cases(self, grid: Grid) -> list[OperatingCase]:
        """Those that are stated, else the defaults."""
        if stated := self.stated_cases(grid):
            return stated
        return [replace(case.on(grid), by_default=True) for case in self._defaults_for(grid)]

    def _defaults_for(self, grid: Grid) -> list[CaseKeys]:
        has_generation = grid.planning_generation_pu.round(12).any()
        return [case for case in self.default_cases if has_generation or not case.generation] or self.default_cases

    def with_cases_of(self, grid: Grid) -> Self:
        """The keys that give this grid's planning cases to another state of it too, which may have no generation."""
        return self if self.cases or grid.cases else self.model_copy(update={"cases": self._defaults_for(grid)})

    def of_check(self) -> Self:
        """The keys with which the planned network would be checked. The cases are written into it."""
        return self.model_copy(update={"cases": None})

    def overrides(self) -> list[str]:
        """The cases and limits that the user set, to be typed for another cost."""
        found = []
        for key in (*BAND_KEYS, "max_loading_percent"):
            if (value := getattr(self, key)) is not None:
                found.append(f"cost.{key}={value:g}")
        for key, usual in [("voltage_factor", USUAL_FACTORS.higher), ("low_voltage_factor", USUAL_FACTORS.low)]:
            if (value := getattr(self, key)) != usual:
                found.append(f"cost.{key}={value:g}")
        if self.cases:
            found.append(f"cost.cases=[{','.join(case.as_typed() for case in self.cases)}]")
        return found

    @property
    def regulation(self) -> Regulation:
        return Regulation(self.set_point_pu, self.deadband_steps)
