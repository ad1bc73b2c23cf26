"""Differential evolution, DE/rand/1/bin (Storn and Price 1997)."""

from typing import Annotated

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Key
from pydantic import Field

from expt.compilation import stored
from expt.problems.base import Batch, Problem
from expt.settings import Share
from expt.solvers.baselines.operators import cost_of, either
from expt.solvers.population import PopulationSolver


def three_others(draws: Float[Array, "population 3"]) -> Int[Array, "3 population"]:
    """For each member, three others that are all different."""
    size = len(draws)
    first, second, third = (draws * (size - jnp.arange(1, 4))).astype(int).T
    second += second >= first
    third += third >= jnp.minimum(first, second)
    third += third >= jnp.maximum(first, second)
    return (jnp.arange(size) + 1 + jnp.stack([first, second, third])) % size


class DifferentialEvolution(PopulationSolver):
    population: Annotated[int, Field(ge=4, le=100_000)]
    weight: Annotated[float, Field(ge=0, le=2)]
    crossover: Share

    def init(self, key: Key[Array, ""], problem: Problem) -> tuple[Batch, Batch]:
        batch = problem.price(problem.sample(key, self.population))
        return batch, batch

    def step(self, key: Key[Array, ""], parents: Batch, problem: Problem) -> tuple[Batch, Batch]:
        """Cross each parent with a + weight × (b − c), and keep the child if it is no worse."""
        # Drawn in one row, as XLA is four times as slow over short ones.
        draws = stored(jax.random.uniform(key, (self.population * (4 + problem.n_genes),))).reshape(self.population, -1)
        a, b, c = parents.genes[three_others(draws[:, :3])]
        surely_crossed = (draws[:, 3:4] * problem.n_genes).astype(int)
        crossing = draws[:, 4:]

        mutant = a + self.weight * (b - c)
        anywhere = (crossing * 2**20) % 1  # a draw's lower digits are as good as a fresh one
        mutant = jnp.where((mutant < 0) | (mutant >= 1), anywhere, mutant)
        is_crossed = (crossing < self.crossover) | (jnp.arange(problem.n_genes) == surely_crossed)
        children = problem.price(stored(jnp.where(is_crossed, mutant, parents.genes)))
        return either(cost_of(children) <= cost_of(parents), children, parents), children
