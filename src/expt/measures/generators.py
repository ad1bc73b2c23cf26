"""New generators. Genes give each unit its bus, then each its kW and, if they have any, each its kvar."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int

from expt.compilation import Array, Table, jnp
from expt.networks.grid import KVA, Grid
from expt.operation.population import AtBuses
from expt.operation.snapshots import Profiles


class Generators(NamedTuple):
    """The generators of one plan."""

    bus: Int[np.ndarray, " units"]
    power_kva: Complex[np.ndarray, " units"]

    def fed_in(self, grid: Grid, output: Float[np.ndarray, " snapshots"]) -> Profiles:
        """What they feed in, when they give this share of their power in each snapshot."""
        power_pu = np.zeros((1, len(grid.buses)), complex)
        power_pu[0, self.bus] = self.power_kva / KVA
        return Profiles(output[:, None], power_pu)


class Units(NamedTuple):
    """The generators of a population."""

    place: Int[Array, "population units"]  # among the candidates
    p_kw: Float[Array, "population units"]
    q_kvar: Float[Array, "population units"] | None


class GeneratorSites(NamedTuple):
    """Where generators may go, and how large they may be. It is a pytree."""

    buses: Int[Table, " candidates"]
    max_kw: Float[Table, ""]  # of a unit
    kvar_per_kw: Float[Table, ""]  # that it may supply or draw

    def options(self, count: int) -> Int[np.ndarray, " genes"]:
        """The choices of the genes of `count` units without kvar: a bus for each, and then 0 for each size."""
        return np.repeat([len(self.buses), 0], count)

    def encode(self, generators: Generators, count: int) -> Float[np.ndarray, " genes"]:
        """The genes of `count` units without kvar. Those that the plan lacks have no power."""
        place = np.zeros(count)
        size = np.zeros(count)
        given = len(generators.bus)
        place[:given] = [np.flatnonzero(self.buses == bus)[0] for bus in generators.bus]
        size[:given] = generators.power_kva.real / self.max_kw
        return np.concatenate([(place + 0.5) / len(self.buses), np.minimum(size, np.nextafter(1, 0))])

    def decode(self, genes: Float[Array, "population genes"], count: int) -> Units:
        """The `count` units of each genome, with kvar if each has three genes.

        One whose bus is taken goes to the next.
        """
        candidates = len(self.buses)
        places, sizes, angles = jnp.split(genes, [count, 2 * count], axis=1)
        place = jnp.floor(places * candidates).astype(int)
        for unit in range(1, count):
            ahead = (place[:, unit, None] + jnp.arange(unit + 1)) % candidates
            is_free = (ahead[:, :, None] != place[:, None, :unit]).all(axis=2)
            place = place.at[:, unit].set(jnp.take_along_axis(ahead, is_free.argmax(axis=1)[:, None], axis=1)[:, 0])
        p_kw = sizes * self.max_kw
        return Units(place, p_kw, p_kw * self.kvar_per_kw * (2 * angles - 1) if angles.shape[1] else None)

    def at_buses(self, units: Units) -> AtBuses:
        """These units at full output, as the flow of a population takes them."""
        plans = jnp.arange(len(units.place))[:, None]
        nothing = jnp.zeros((len(self.buses), len(plans)))
        q_kvar = None if units.q_kvar is None else nothing.at[units.place, plans].set(units.q_kvar)
        return AtBuses(self.buses, nothing.at[units.place, plans].set(units.p_kw), q_kvar)

    def of_plan(self, units: Units, plan: int) -> Generators:
        """The generators of one plan of a population, whose units are in NumPy."""
        q_kvar = 0 if units.q_kvar is None else units.q_kvar[plan]
        return Generators(self.buses[units.place[plan]], np.asarray(units.p_kw[plan] + 1j * q_kvar))
