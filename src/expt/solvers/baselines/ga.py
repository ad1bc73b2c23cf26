"""A real-coded genetic algorithm, with the operators and the elitism of Deb et al. (2002)."""

from typing import Annotated

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Key
from pydantic import Field

from expt.compilation import stored
from expt.problems.base import Batch, Genes, Problem
from expt.settings import NonNegative, Share
from expt.solvers.baselines.operators import cheapest, clipped
from expt.solvers.population import PopulationSolver


class GeneticAlgorithm(PopulationSolver):
    population: Annotated[int, Field(ge=2, le=100_000)]
    crossover: Share
    crossover_index: NonNegative
    mutated_genes: NonNegative
    mutation_index: NonNegative

    def init(self, key: Key[Array, ""], problem: Problem) -> tuple[Batch, Batch]:
        batch = problem.price(problem.sample(key, self.population))
        return cheapest(self.population, batch), batch

    def _crossed(self, key: Key[Array, ""], mothers: Genes, fathers: Genes) -> Genes:
        """Simulated binary crossover (Deb and Agrawal 1995), on half of the genes. Two children for each pair."""
        pairing, crossing = jax.random.split(key)
        spread_draw, choice = jax.random.uniform(crossing, (2, *mothers.shape))
        spread = jnp.where(spread_draw < 0.5, 2 * spread_draw, 1 / (2 - 2 * spread_draw))
        spread **= 1 / (self.crossover_index + 1)
        is_crossed = (jax.random.uniform(pairing, (len(mothers), 1)) < self.crossover) & (choice < 0.5)
        middle = (mothers + fathers) / 2
        offset = jnp.where(choice < 0.25, spread, -spread) * (mothers - fathers) / 2  # either child gets either side
        daughters = jnp.where(is_crossed, middle + offset, mothers)
        sons = jnp.where(is_crossed, middle - offset, fathers)
        return clipped(jnp.concatenate([daughters, sons]))

    def _mutated(self, draws: Float[Array, "2 population genes"], genes: Genes) -> Genes:
        """Polynomial mutation (Deb and Goyal 1996), in its form that keeps within the bounds."""
        chance, draw = draws
        power = self.mutation_index + 1
        is_down = draw < 0.5
        share = jnp.where(is_down, 2 * draw, 2 - 2 * draw)
        room = jnp.where(is_down, genes, 1 - genes)
        step = 1 - (share + (1 - share) * (1 - room) ** power) ** (1 / power)
        is_mutated = chance < self.mutated_genes / genes.shape[1]
        return clipped(genes + is_mutated * jnp.where(is_down, -step, step))

    def step(self, key: Key[Array, ""], members: Batch, problem: Problem) -> tuple[Batch, Batch]:
        """Pick parents by tournaments of two, cross and mutate them, and keep the best of parents and children."""
        picking, crossing, mutating = jax.random.split(key, 3)
        pairs = (self.population + 1) // 2
        twice = jnp.tile(jnp.arange(2 * pairs) % self.population, (2, 1))  # each member is in two tournaments
        entrants = jax.random.permutation(picking, twice, axis=1, independent=True).reshape(2, pairs, 2)
        winners = entrants.min(axis=2)  # as the members are in order of cost
        mothers, fathers = members.genes[winners]
        genes = stored(self._crossed(crossing, mothers, fathers)[: self.population])
        children = problem.price(stored(self._mutated(jax.random.uniform(mutating, (2, *genes.shape)), genes)))
        return cheapest(self.population, members, children), children
