"""Curtailment: a cap on the power of a wind or solar plant, and the energy that it loses by that."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from pydantic import Field

from expt.networks.grid import KVA, Grid
from expt.networks.injections import CONSTANT
from expt.operation.year.steps import generator_shares, table_of
from expt.settings import Count, NonNegative, Settings

MAX_YEARS = 50
DIGITS = 5  # of a cap
ROUNDING = 1e-9  # of a share of energy
NOUNS = {"wind": "wind plant", "pv": "solar plant"}
Caps = Mapping[int, float]  # in kW, by a generator's place in the grid


class CurtailmentKeys(Settings):
    """Explained in conf/operation/works.yaml."""

    curtailment: Annotated[float, Field(ge=0, lt=1)] = 0.0
    curtailment_per_kwh: NonNegative = 0.0
    years: Annotated[Count, Field(le=MAX_YEARS)] = 10
    interest_rate: Annotated[float, Field(ge=0, le=1)] = 0.05

    @property
    def discount(self) -> Float[np.ndarray, " years"]:
        """The present value of 1 that is paid in each year, from year 0."""
        return (1 + self.interest_rate) ** -np.arange(self.years, dtype=float)


def capped(grid: Grid, caps: Caps) -> Grid:
    """The grid with these caps too."""
    if not caps:
        return grid
    cap_pu = grid.generators.cap_pu.copy()
    np.minimum.at(cap_pu, list(caps), np.array(list(caps.values())) / KVA)
    return replace(grid, generators=replace(grid.generators, cap_pu=cap_pu))


def rounded(kw: Float[np.ndarray, " plants"], is_upwards: bool) -> Float[np.ndarray, " plants"]:
    unit = 10 ** (np.floor(np.log10(np.maximum(kw, 1e-9))) - DIGITS + 1)
    units = np.ceil(kw / unit) if is_upwards else np.floor(kw / unit + 1e-9)
    return np.array([float(f"{each:.{DIGITS}g}") for each in units * unit])


class _Duration(NamedTuple):
    """A profile from its highest step to its lowest, with no feed-in counted below zero."""

    factor: Float[np.ndarray, " steps+1"]  # the last is 0
    above: Float[np.ndarray, " steps+1"]  # the sum over all steps of what is above each of those

    @classmethod
    def of(cls, profile: Float[np.ndarray, " steps"]) -> "_Duration":
        factor = np.append(np.sort(np.maximum(profile, 0))[::-1], 0)
        return cls(factor, np.append(0, np.cumsum(-np.diff(factor) * np.arange(1, len(factor)))))

    def lost(self, ceiling: np.ndarray) -> np.ndarray:
        return np.interp(-ceiling, -self.factor, self.above)

    def ceiling(self, share: np.ndarray) -> np.ndarray:
        """That which loses this share."""
        return np.interp(share * self.above[-1], self.above, self.factor)

    def steps_above(self, ceiling: np.ndarray) -> np.ndarray:
        return np.searchsorted(-self.factor, -ceiling)


class Yields(NamedTuple):
    """Of each plant under a cap, in all the steps of the profiles."""

    energy_kwh: Float[np.ndarray, " plants"]  # with no cap
    lost_kwh: Float[np.ndarray, " plants"]
    hours_capped: Float[np.ndarray, " plants"]


@dataclass(frozen=True)
class Plants:
    """The generators that a plan may cap: those that may be curtailed, and that follow a profile."""

    grid: Grid
    share: float  # of its energy, that each may lose

    @cached_property
    def generators(self) -> Int[np.ndarray, " plants"]:
        own = self.grid.generators
        feeds_in = own.power_pu.real * generator_shares(own) > 0
        return np.flatnonzero(own.curtailable & feeds_in & (own.p_profile != CONSTANT))

    @cached_property
    def full_kw(self) -> Float[np.ndarray, " plants"]:
        """That to which the factors of its profile apply."""
        own = self.grid.generators
        return KVA * (own.power_pu.real * generator_shares(own))[self.generators]

    @cached_property
    def given_cap_kw(self) -> Float[np.ndarray, " plants"]:
        """That which it has without the plan, or inf."""
        return KVA * self.grid.generators.cap_pu[self.generators]

    def _by_profile(self) -> Iterator[tuple[np.ndarray, _Duration]]:
        followed = self.grid.generators.p_profile[self.generators]
        for profile in np.unique(followed):
            yield np.flatnonzero(followed == profile), _Duration.of(table_of(self.grid).factors[:, profile])

    def caps_at(self, share: Float[np.ndarray, "*levels #plants"]) -> Float[np.ndarray, "*levels plants"]:
        """The power in kW at which each loses this share of its energy, or its own cap if that is lower."""
        shares = np.broadcast_to(share, (*np.shape(share)[:-1], len(self.generators)))
        found = np.zeros(shares.shape)
        for plants, duration in self._by_profile():
            found[..., plants] = duration.ceiling(shares[..., plants]) * self.full_kw[plants]
        return np.minimum(found, self.given_cap_kw)

    @cached_property
    def peak_kw(self) -> Float[np.ndarray, " plants"]:
        """The most that each feeds in without the plan."""
        return self.caps_at(np.zeros(1))

    def as_caps(self, cap_kw: Float[np.ndarray, " plants"]) -> dict[int, float]:
        """Those that hold anything back."""
        binds = cap_kw < self.peak_kw * (1 - ROUNDING)
        return dict(zip(self.generators[binds].tolist(), cap_kw[binds].tolist(), strict=True))

    def lowest_caps(self, levels: Float[np.ndarray, " generators"]) -> dict[int, float]:
        """Those by which each generator loses this part of what it may."""
        return self.as_caps(rounded(self.caps_at(self.share * levels[self.generators]), is_upwards=True))

    def cap_kw(self, caps: Caps) -> Float[np.ndarray, " plants"]:
        """That of each under a plan, or inf."""
        return np.minimum([caps.get(each, math.inf) for each in self.generators.tolist()], self.given_cap_kw)

    def yields(self, cap_kw: Float[np.ndarray, "*levels plants"]) -> Yields:
        found = Yields(np.zeros(len(self.generators)), np.zeros(cap_kw.shape), np.zeros(cap_kw.shape))
        for plants, duration in self._by_profile():
            step_hours = table_of(self.grid).step_hours
            ceiling = cap_kw[..., plants] / self.full_kw[plants]
            found.energy_kwh[plants] = duration.above[-1] * self.full_kw[plants] * step_hours
            found.lost_kwh[..., plants] = duration.lost(ceiling) * self.full_kw[plants] * step_hours
            found.hours_capped[..., plants] = duration.steps_above(ceiling) * step_hours
        return found

    def yearly_loss_kwh(self, caps: Caps) -> Float[np.ndarray, " plants"]:
        """What each loses in a year by a plan's caps, beyond what it does by its own."""
        if not caps:
            return np.zeros(len(self.generators))
        before, after = self.yields(np.array([self.given_cap_kw, self.cap_kw(caps)])).lost_kwh
        return (after - before) / table_of(self.grid).years

    def label(self, generator: int) -> str:
        own = self.grid.generators
        noun = NOUNS.get(own.kind[generator], "generator")
        return f"{noun} {own.name_of(generator)} at {self.grid.bus_label(own.bus[generator])}"

    def violations(self, caps: Caps) -> list[str]:
        """A sentence for each cap of a plan that costs its plant more than it may."""
        if not caps:
            return []
        cap_kw = self.cap_kw(caps)
        energy_kwh, lost_kwh, _ = self.yields(cap_kw)
        is_too_low = (cap_kw < self.given_cap_kw) & (lost_kwh > (self.share + ROUNDING) * energy_kwh)
        return [
            f"{self.label(self.generators[plant])} loses {lost_kwh[plant] / energy_kwh[plant]:.3%} of its energy at "
            f"{cap_kw[plant]:,g} kW, above {100 * self.share:g}% (cost.curtailment)"
            for plant in np.flatnonzero(is_too_low)
        ]
