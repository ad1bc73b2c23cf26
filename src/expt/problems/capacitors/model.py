"""The numbers of the capacitor model, and a plan for it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int
from pydantic import Field, model_validator

from expt.measures.banks import Banks
from expt.measures.line_taps import LineTaps
from expt.networks.grid import Grid
from expt.networks.topology import Forest
from expt.operation.levels import Levels, annuity
from expt.operation.planning import Planning
from expt.settings import Count, NonNegative, Positive, Text

MAX_TAP_STEPS = 200


class Model(Planning):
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
        if not 0 <= self.max_tap - self.min_tap <= MAX_TAP_STEPS * self.tap_step:
            raise ValueError(f"max_tap must be above min_tap by 0 to {MAX_TAP_STEPS} times tap_step")
        return self

    @property
    def annuity(self) -> float:
        return annuity(self.years, self.interest_rate)

    @property
    def ratios(self) -> Float[np.ndarray, " steps"]:
        steps = int((self.max_tap - self.min_tap) / self.tap_step + 1e-9)
        return np.round(self.min_tap + self.tap_step * np.arange(steps + 1), 10)


@dataclass(frozen=True)
class Instance:
    """The feeder and the model, with the model's ids as indices."""

    grid: Grid
    forest: Forest
    model: Model
    candidates: Int[np.ndarray, " candidates"]
    tap_lines: Int[np.ndarray, " taps"]

    @cached_property
    def banks(self) -> Banks:
        model = self.model
        price = model.bank_kvar * model.usd_per_kvar
        return Banks.of(self.candidates, model.max_banks, model.bank_kvar, price, model.installation_usd)

    @cached_property
    def taps(self) -> LineTaps:
        return LineTaps.of(self.grid, self.forest, self.tap_lines, self.model.ratios)


class Setting(NamedTuple):
    """A plan by indices."""

    banks: Int[np.ndarray, "buses levels"]  # in service; the most at any level are installed
    taps: Float[np.ndarray, "taps levels"]
