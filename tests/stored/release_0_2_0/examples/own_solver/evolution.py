"""Differential evolution (Storn and Price 1997), as a solver from outside the package."""

from typing import Annotated

import jax
import jax.numpy as jnp
from pydantic import Field

from expt import Batch, PopulationSolver, Problem


class DifferentialEvolution(PopulationSolver):
    population: Annotated[int, Field(ge=4)]
    weight: float
    crossover: float

    def init(self, key: jax.Array, problem: Problem) -> tuple[Batch, Batch]:
        batch = problem.price(problem.sample(key, self.population))
        return batch, batch

    def step(self, key: jax.Array, parents: Batch, problem: Problem) -> tuple[Batch, Batch]:
        """Cross each parent with a + weight × (b − c), and keep the child if it is no worse."""
        picking, crossing = jax.random.split(key)
        a, b, c = parents.genes[jax.random.randint(picking, (3, self.population), 0, self.population)]
        crossed = jax.random.uniform(crossing, parents.genes.shape) < self.crossover
        genes = jnp.where(crossed, a + self.weight * (b - c), parents.genes)
        children = problem.price(jnp.clip(genes, 0, 1 - 1e-9))
        wins = children.cost <= parents.cost
        return jax.tree.map(lambda child, parent: jnp.where(wins, child.T, parent.T).T, children, parents), children
