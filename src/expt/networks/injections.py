"""Loads and generators as elements, each with its own id."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Complex, Float, Int, Shaped

LOAD = "load"
STEADY = "steady"
STORAGE = "storage"
SCALED = ("wind", "pv", "other")  # the kinds of generator that operating cases scale
WEATHER_DRIVEN = ("wind", "pv")  # and those that may be curtailed, unless the file says otherwise
CONSTANT = -1  # in place of the number of a profile
UNSET: Any = None  # the default of a column that is filled in once its length is known


@dataclass(frozen=True)
class Injections:
    """The loads of a grid, or its generators. A load draws its power, and a generator feeds it in."""

    ids: list[str]
    kind: Shaped[np.ndarray, " elements"]  # LOAD; or STEADY, STORAGE or one of SCALED
    bus: Int[np.ndarray, " elements"]
    power_pu: Complex[np.ndarray, " elements"]  # in full
    scaling: Float[np.ndarray, " elements"]  # the share of that which it has as given
    start_year: Int[np.ndarray, " elements"] = UNSET  # counted from 0; only a plan over the years waits for it
    customers: Float[np.ndarray, " elements"] = UNSET  # of a load; nan where the file gives none
    average_kw: Float[np.ndarray, " elements"] = UNSET  # over the year; likewise
    # In the steps of a year.
    p_profile: Int[np.ndarray, " elements"] = UNSET  # its place among the grid's profiles, or CONSTANT
    q_profile: Int[np.ndarray, " elements"] = UNSET  # that of the reactive power
    cap_pu: Float[np.ndarray, " elements"] = UNSET  # the most that a generator feeds in; inf where it has no cap
    curtailable: Bool[np.ndarray, " elements"] = UNSET  # whether a plan may give it one
    names: Shaped[np.ndarray, " elements"] = UNSET  # empty where the user gave none

    def __post_init__(self) -> None:
        if self.start_year is None:
            object.__setattr__(self, "start_year", np.zeros(len(self.ids), int))
        for name in ("customers", "average_kw"):
            if getattr(self, name) is None:
                object.__setattr__(self, name, np.full(len(self.ids), np.nan))
        for name, value in (("p_profile", CONSTANT), ("q_profile", CONSTANT), ("cap_pu", np.inf), ("names", "")):
            if getattr(self, name) is None:
                object.__setattr__(self, name, np.broadcast_to(value, len(self.ids)))
        if self.curtailable is None:
            object.__setattr__(self, "curtailable", np.isin(self.kind, WEATHER_DRIVEN))

    @classmethod
    def at_buses(cls, ids: list[str], power_pu: Complex[np.ndarray, " buses"], kind: str) -> Self:
        """One element at every bus."""
        count = len(ids)
        return cls(ids, np.broadcast_to(kind, count), np.arange(count), power_pu, np.broadcast_to(1.0, count))

    def by_bus(
        self, buses: int, factor: Float[np.ndarray, " elements"] | Bool[np.ndarray, " elements"]
    ) -> Complex[np.ndarray, " buses"]:
        """The sum at each bus of the full powers, each times its factor."""
        power_pu = self.power_pu * factor
        return np.bincount(self.bus, power_pu.real, buses) + 1j * np.bincount(self.bus, power_pu.imag, buses)

    def name_of(self, element: int) -> str:
        """Its id, after the user's name for it if it has one."""
        own = self.ids[element]
        name = self.names[element]
        return f'"{name}" ({own})' if name and name != own else own

    def take(self, rows: Int[np.ndarray, " taken"]) -> "Injections":
        return Injections([self.ids[row] for row in rows], *(column[rows] for column in self._arrays))

    def joined(self, other: "Injections") -> "Injections":
        return Injections(self.ids + other.ids, *map(np.append, self._arrays, other._arrays))

    @property
    def _arrays(self) -> list[np.ndarray]:
        """Every field after the ids."""
        return [getattr(self, each.name) for each in fields(Injections)[1:]]
