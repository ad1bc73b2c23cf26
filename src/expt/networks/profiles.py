"""The profiles that a grid's loads and generators follow, step by step."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

MAX_CELLS = 100_000_000  # steps × profiles: 0.8 GB
YEAR_HOURS = (8760, 8784)  # of a common year, and of a leap year
ACTIVE_ENDING = "_pload"  # of the names of SimBench's pair of profiles for a load
REACTIVE_ENDING = "_qload"


class ProfileOptions(NamedTuple):
    """How a cost asks a reader for the profiles."""

    path: Path | None = None  # a table of their own; None: the network's
    step_minutes: float | None = None  # None: as the table shows


class Stamps(Sequence[str]):
    """Time stamps that are kept as an array of bytes."""

    def __init__(self, encoded: Shaped[np.ndarray, " steps"]) -> None:
        self.encoded = encoded

    def __len__(self) -> int:
        return len(self.encoded)

    def __getitem__(self, steps: Any) -> Any:
        found = self.encoded[steps]
        return found.decode() if isinstance(found, bytes) else Stamps(found)


@dataclass(frozen=True, eq=False)
class ProfileTable:
    """Steps are told by their rows. Time stamps only name them, since they skip and repeat with summer time."""

    names: list[str]
    factors: Float[np.ndarray, "steps profiles"]  # on an element's full power
    step_hours: float
    stamps: Sequence[str] | np.ndarray = ()  # as the file has them; none if it has none
    place: str = "the profiles"  # as a message names the table
    first_row: int = 1  # the number by which a message names the row of the first step

    @property
    def steps(self) -> int:
        return len(self.factors)

    @property
    def hours(self) -> float:
        return self.steps * self.step_hours

    @property
    def years(self) -> float:
        """How many years the steps cover. A leap year is one."""
        common, leap = YEAR_HOURS
        return 1.0 if common <= round(self.hours, 6) <= leap else self.hours / common

    def step_name(self, step: int) -> str:
        """Steps are counted from 1 in names, and from 0 in code."""
        return f"step {step + 1} ({self.stamps[step]})" if len(self.stamps) else f"step {step + 1}"

    def row_of(self, step: int) -> str:
        return f"{self.place}, row {self.first_row + step}"

    def with_profiles(self, more: dict[str, Float[np.ndarray, " steps"]]) -> "ProfileTable":
        return replace(self, names=[*self.names, *more], factors=np.column_stack([self.factors, *more.values()]))
