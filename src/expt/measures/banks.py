"""Capacitor banks, each of which feeds in constant reactive power. A gene says how many a bus has."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from expt.compilation import Table
from expt.networks.grid import KVA, Grid
from expt.operation.population import AtBuses
from expt.operation.snapshots import Profiles

Counts = Int[Table, "candidates *population"]


class Banks(NamedTuple):
    """The banks on offer. It is a pytree, and its methods take NumPy's arrays as well as JAX's."""

    buses: Int[Table, " candidates"]
    counts: Int[Table, " options"]  # that a bus may have: 0 and up
    kvar: Float[Table, ""]  # of one bank
    price: Float[Table, ""]  # of one bank
    installation_price: Float[Table, ""]  # for each bus with banks

    @classmethod
    def of(cls, buses: np.ndarray, max_count: int, kvar: float, price: float, installation_price: float = 0) -> Self:
        return cls(buses, np.arange(max_count + 1), np.float64(kvar), np.float64(price), np.float64(installation_price))

    def options(self) -> Int[np.ndarray, " candidates"]:
        """How many counts each gene chooses from."""
        return np.full(len(self.buses), len(self.counts))

    def costs(self, installed: Counts) -> tuple[Table, Table]:
        """The cost of the banks, and that of their installation."""
        each_bus = np.ones(len(self.buses))
        return self.price * (each_bus @ installed), self.installation_price * (each_bus @ installed.clip(max=1))

    def at_buses(self, in_service: Counts) -> AtBuses:
        """These banks, as the flow of a population takes them."""
        return AtBuses(self.buses, q_kvar=self.kvar * in_service)

    def fed_in(
        self, grid: Grid, in_service: Int[np.ndarray, "schedules candidates"], schedule: Int[np.ndarray, " snapshots"]
    ) -> Profiles:
        """What one plan's banks feed in: in each snapshot, those of one of its schedules."""
        power_pu = np.zeros((len(in_service), len(grid.buses)), complex)
        power_pu[:, self.buses] = 1j * in_service * self.kvar / KVA
        return Profiles(np.eye(len(in_service))[schedule], power_pu)
