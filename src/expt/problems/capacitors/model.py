"""The numbers of the capacitor model, and a plan for it."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int
from pydantic import Field, model_validator

from expt.networks.grid import Grid
from expt.networks.topology import Forest
from expt.operation.levels import Levels, annuity
from expt.operation.limits import Limits
from expt.settings import Count, NonNegative, Positive, Settings, Text

MOST_TAP_STEPS = 200


class Model(Settings):
    """Explained in conf/cost/capacitors.yaml."""

    levels: Levels
    bank_kvar: Positive
    max_banks: Annotated[Count, Field(le=50)]
    usd_per_kvar: NonNegative
    installation_usd: NonNegative
    candidate_buses: list[Text] | None
    switched: bool
    tap_lines: list[Text]
    min_tap: Positive
    max_tap: Positive
    tap_step: Positive
    min_voltage_pu: NonNegative
    max_voltage_pu: Positive
    voltage_violation_usd: NonNegative
    expected_buses: Positive
    penalty_usd: Positive
    # As the paper's costs have them. conf/cost/compensation.yaml sets them otherwise.
    years: Count = 1
    interest_rate: NonNegative = 0.0
    enforce_limits: bool = False
    penalty_per_pu: Positive = 1e9

    @model_validator(mode="after")
    def _ranges(self) -> Self:
        if (self.min_voltage_pu or 0) >= (self.max_voltage_pu or np.inf):
            raise ValueError("min_voltage_pu must be below max_voltage_pu")
        if not 0 <= self.max_tap - self.min_tap <= MOST_TAP_STEPS * self.tap_step:
            raise ValueError(f"max_tap must be above min_tap by 0 to {MOST_TAP_STEPS} times tap_step")
        return self

    def limits(self, grid: Grid) -> Limits:
        return Limits.uniform(grid, self.min_voltage_pu, self.max_voltage_pu)

    @property
    def annuity(self) -> float:
        return annuity(self.years, self.interest_rate)

    @property
    def ratios(self) -> Float[np.ndarray, " steps"]:
        steps = int((self.max_tap - self.min_tap) / self.tap_step + 1e-9)
        return np.round(self.min_tap + self.tap_step * np.arange(steps + 1), 10)


@dataclass(frozen=True)
class Case:
    """The feeder and the model, with the model's ids as indices."""

    grid: Grid
    forest: Forest
    model: Model
    candidates: Int[np.ndarray, " candidates"]
    tap_lines: Int[np.ndarray, " taps"]


class Setting(NamedTuple):
    banks: Int[np.ndarray, "buses levels"]  # in service; the most at any level are installed
    taps: Float[np.ndarray, "taps levels"]
