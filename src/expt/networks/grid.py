"""An electrical network, in per unit on 1 MVA and each bus's nominal voltage."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from expt.networks.coordinates import Frame

KVA = 1000.0  # in one per unit


class Supply(NamedTuple):
    """A substation as it is, or an option to build or enlarge one."""

    bus: int
    voltage_pu: float = 1.0
    capacity_mva: float = np.inf
    cost_usd: float = 0.0
    existing: bool = True


class Conductor(NamedTuple):
    name: str
    max_current_a: float
    ohm_per_km: complex
    usd_per_km: float


@dataclass(frozen=True)
class Lines:
    """Lines and transformers. Each is an ideal ratio at its first end, then a pi section."""

    ids: list[str]
    ends: Int[np.ndarray, "lines 2"]
    impedance_pu: Complex[np.ndarray, " lines"]  # nan for a route with no line on it yet
    closed: Bool[np.ndarray, " lines"]
    switchable: Bool[np.ndarray, " lines"]
    ratio: Float[np.ndarray, " lines"]  # the pi section sees the first bus's voltage / ratio
    shunt_pu: Complex[np.ndarray, "lines 2"]
    stub_pu: Complex[np.ndarray, "lines 2"]  # what each bus still sees of the line when it is open
    length_km: Float[np.ndarray, " lines"]
    conductor: Int[np.ndarray, " lines"]  # index in the catalogue, or -1
    max_current_a: Float[np.ndarray, " lines"]

    @classmethod
    def of(
        cls, ids: list[str], ends: np.ndarray, impedance_pu: np.ndarray, closed: np.ndarray, **known: np.ndarray
    ) -> "Lines":
        """Plain lines, but for what is `known`."""
        count = len(ids)
        plain = {
            "switchable": np.ones(count, bool),
            "ratio": np.ones(count),
            "shunt_pu": np.zeros((count, 2), complex),
            "stub_pu": np.zeros((count, 2), complex),
            "length_km": np.full(count, np.nan),
            "conductor": np.full(count, -1),
            "max_current_a": np.full(count, np.inf),
        }
        return cls(ids, np.asarray(ends, int).reshape(count, 2), impedance_pu, closed, **(plain | known))


@dataclass(frozen=True)
class Grid:
    buses: list[str]
    kv: Float[np.ndarray, " buses"]
    load_pu: Complex[np.ndarray, " buses"]  # scaled by the load level
    generation_pu: Complex[np.ndarray, " buses"]  # the same at every level
    shunt_pu: Complex[np.ndarray, " buses"]
    lines: Lines
    supplies: list[Supply]
    conductors: list[Conductor] = field(default_factory=list)
    reconductoring_usd_per_km: dict[tuple[int, int], float] | None = None  # None: as a new line
    xy_km: Float[np.ndarray, "buses 2"] | None = None
    frame: Frame | None = None

    @cached_property
    def sources(self) -> dict[int, float]:
        """The voltage at each bus that has a substation today."""
        return {supply.bus: supply.voltage_pu for supply in self.supplies if supply.existing}

    @cached_property
    def base_current_a(self) -> Float[np.ndarray, " lines"]:
        """One per unit of current in each line's pi section."""
        return KVA / (np.sqrt(3) * self.kv[self.lines.ends[:, 1]])

    def line_name(self, line: int | np.integer) -> str:
        first, second = self.lines.ends[line]
        return f"{self.lines.ids[line]} ({self.buses[first]}–{self.buses[second]})"
