"""The numbers of the siting model, and a plan for it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int
from pydantic import Field, model_validator

from expt.networks.area import Area
from expt.settings import Count, NonNegative, Positive, PowerFactor, Settings, Share


class Transformer(Settings):
    mva: Positive
    usd: NonNegative


class Model(Settings):
    """Explained in conf/cost/siting.yaml."""

    power_factor: PowerFactor
    route_factor: Positive
    min_route_km: NonNegative
    max_route_km: Positive
    hours: NonNegative
    usd_per_kwh: NonNegative
    loss_factor: Share
    site_usd: NonNegative
    transformers: Annotated[list[Transformer], Field(min_length=1)]
    max_transformers: Annotated[Count, Field(le=100)]
    copper_loss_pu: NonNegative
    copper_loss_exponent: float
    iron_loss_pu: NonNegative
    iron_loss_exponent: float
    feeder_usd_per_km: NonNegative
    feeder_rating_mva: Positive
    feeder_loss_pu_per_km: NonNegative
    baseline_feeder_loss_kw: NonNegative | None
    margin_km: NonNegative
    paper_margin_share: NonNegative
    penalty_usd: Positive

    @model_validator(mode="after")
    def _reach(self) -> Self:
        if self.min_route_km >= self.max_route_km:
            raise ValueError(f"min_route_km ({self.min_route_km:g}) must be below max_route_km")
        return self

    @property
    def usd_per_mw(self) -> float:
        """What one MW of loss costs over the horizon."""
        return 1000 * self.hours * self.usd_per_kwh

    @property
    def catalogue(self) -> dict[float, float]:
        return {transformer.mva: transformer.usd for transformer in self.transformers}

    def transformer_usd(self, size_mva: float) -> float:
        """The price of a size, or 0 if it has none: the problem refuses to add such a one."""
        return next((usd for mva, usd in self.catalogue.items() if np.isclose(mva, size_mva)), 0.0)


@dataclass(frozen=True)
class Instance:
    area: Area
    model: Model
    sites: int  # to place

    @cached_property
    def load_mva(self) -> Float[np.ndarray, " loads"]:
        return self.area.demand if self.area.apparent else self.area.demand / self.model.power_factor


class Layout(NamedTuple):
    """A plan by indices. Substations are numbered with the existing ones first, then the new sites."""

    site_xy_km: Float[np.ndarray, "sites 2"]
    transformers: Int[np.ndarray, " sites"]
    transformer_mva: Float[np.ndarray, " sites"]
    assignment: Int[np.ndarray, " loads"]  # -1: not connected
    site_ids: tuple[str, ...] = ()  # empty: number them on from the existing substations


def substation_ids(area: Area, layout: Layout) -> list[str]:
    """The id of every substation. New ones are numbered on from the existing, unless the plan names them."""
    if layout.site_ids:
        return [*area.substations, *layout.site_ids]
    taken = set(area.substations)
    count = len(layout.site_xy_km)
    numbers = range(len(taken) + 1, 2 * len(taken) + count + 1)
    prefix = "" if all(name.isdigit() for name in taken) else "new "
    names = [f"{prefix}{number}" for number in numbers]
    return area.substations + [name for name in names if name not in taken][:count]
