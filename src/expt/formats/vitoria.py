"""Instances made as Breda and Mestria (2020) describe theirs, which they did not publish."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from expt.errors import Message, Misfit
from expt.formats.sources import Source
from expt.networks.coordinates import Plane
from expt.networks.points import MAX_POINTS, Points
from expt.networks.reading import Reading
from expt.settings import Count, NonNegative, Positive, Whole


class Vitoria(Source):
    name: str
    points: Annotated[Count, Field(le=MAX_POINTS)]
    width_km: Positive
    height_km: Positive
    cells: Annotated[Count, Field(le=10**7)]
    max_cell_kva: Positive
    new_loads_kva: list[NonNegative]
    capacity_margin: NonNegative
    seed: Whole

    @property
    def label(self) -> str:
        return self.name

    def read(self, kind: type, reading: Reading) -> Any:
        if kind is not Points:
            raise Misfit(reading.subject, [Message("it has only demand points")])
        places, cells, growth = np.random.default_rng(self.seed).spawn(3)
        today_kva = cells.uniform(0, self.max_cell_kva, self.cells)
        cell_kva = today_kva + growth.choice(self.new_loads_kva or [0], self.cells)
        return Points.of(
            np.bincount(np.arange(self.cells) % self.points, cell_kva, self.points),
            self.capacity or np.inf,
            xy=places.random((self.points, 2)) * [self.width_km, self.height_km],
            frame=Plane("km"),
            demand_unit="kVA",
            distance_unit="km",
            capacity_margin=None if self.capacity else self.capacity_margin,
        )
