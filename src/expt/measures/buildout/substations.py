"""The substations that may be built or enlarged, and what the way from one size to another costs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from expt.measures.buildout.conductors import UNUSED
from expt.networks.grid import Grid, Supply


class Stations(NamedTuple):
    """The buses that have or may get a substation. Tables by option are padded, and UNUSED picks their last column."""

    options: list[list[Supply]]  # of each, from the cheapest; one that exists comes first
    bus: Int[np.ndarray, " stations"]
    exists: Bool[np.ndarray, " stations"]
    size_mva: Float[np.ndarray, "stations options+1"]  # 0 where there is no such option
    cost_usd: Float[np.ndarray, "stations options"]  # inf where there is no such option

    @property
    def as_they_are(self) -> Int[np.ndarray, " stations"]:
        return np.where(self.exists, 0, UNUSED)

    @property
    def largest_mva(self) -> float:
        """The capacity of all substations together, each at its largest."""
        return float(self.size_mva.max(axis=1).sum())

    def built(self, option: Sequence[int] | np.ndarray) -> list[Supply]:
        """The supplies that these options make."""
        pairs = zip(self.options, option, strict=True)
        return [own[chosen]._replace(existing=True) for own, chosen in pairs if chosen != UNUSED]

    def change_usd(self) -> Float[np.ndarray, "stations options+1 options"]:
        """The cost from one option to another, or inf.

        A larger one costs the difference. The last row is from nothing.
        """
        width = self.cost_usd.shape[1]
        usd = np.full((len(self.options), width + 1, width), np.inf)
        usd[:, UNUSED] = self.cost_usd
        for station, options in enumerate(self.options):
            for old, built in enumerate(options):
                usd[station, old, old] = 0
                paid_usd = 0 if built.existing else built.cost_usd
                for new, supply in enumerate(options):
                    if supply.capacity_mva > built.capacity_mva and not supply.existing:
                        usd[station, old, new] = max(supply.cost_usd - paid_usd, 0)
        return usd


def stations_of(grid: Grid, builds: bool) -> Stations:
    """The substations and their options. Unless the plan `builds`, only those that exist."""
    by_bus: dict[int, list[Supply]] = {}
    for supply in grid.supplies:
        if supply.existing or builds:
            by_bus.setdefault(supply.bus, []).append(supply)
    options = [sorted(own, key=lambda s: (not s.existing, s.cost_usd, -s.capacity_mva)) for own in by_bus.values()]
    width = max(map(len, options), default=1)
    size_mva = np.zeros((len(options), width + 1))
    cost_usd = np.full((len(options), width), np.inf)
    for station, own in enumerate(options):
        size_mva[station, : len(own)] = [supply.capacity_mva for supply in own]
        cost_usd[station, : len(own)] = [supply.cost_usd for supply in own]
    exists = np.array([own[0].existing for own in options], bool)
    return Stations(options, np.array(list(by_bus), int), exists, size_mva, cost_usd)
