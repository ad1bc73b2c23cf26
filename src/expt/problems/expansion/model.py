"""The numbers of the expansion model."""

from typing import Self

import numpy as np
from jaxtyping import Float
from pydantic import model_validator

from expt.measures.buildout.horizon import Prices
from expt.measures.buildout.network import Buildout, BuildoutKeys
from expt.operation.levels import Levels, annuity
from expt.settings import NonNegative, Positive, Whole


def _from_anything(cost_usd: Float[np.ndarray, "edges options"]) -> Float[np.ndarray, "edges options+1 options"]:
    """The costs of changes for one stage, in which every change is from what is there today."""
    return np.repeat(cost_usd[:, None], cost_usd.shape[1] + 1, axis=1)


class Model(BuildoutKeys):
    """Explained in conf/cost/expansion.yaml."""

    builds: bool
    levels: Levels
    years: Whole
    interest_rate: NonNegative
    budget_usd: NonNegative | None
    penalty_per_usd: Positive
    distance_per_cost: NonNegative
    distance_per_bus: NonNegative
    search_substations: bool = False  # configs of the first release lack it

    @model_validator(mode="after")
    def _has_one_level(self) -> Self:
        if not self.builds and len(self.levels) > 1:
            raise ValueError("this cost is the loss in kW at one load level; give one, or use cost=expansion")
        return self

    @property
    def cost_per_kw(self) -> Float[np.ndarray, " levels"]:
        """What a kW lost at each level adds to the total: its present value, or itself if nothing is built."""
        years = annuity(self.years, self.interest_rate)
        return np.array([years * each.hours * each.usd_per_kwh if self.builds else 1.0 for each in self.levels])

    def prices(self, instance: Buildout) -> Prices:
        return Prices(
            line_change_usd=_from_anything(instance.options.cost_usd),
            station_change_usd=_from_anything(instance.stations.cost_usd),
            discount=np.ones(1),
            usd_per_kw=self.cost_per_kw,
            budget_usd=self.budget_usd,
            penalty_per_usd=self.penalty_per_usd,
        )
