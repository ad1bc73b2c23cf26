"""Pure random search (Brooks 1958)."""

from typing import Annotated

import jax
import jax.numpy as jnp
from jaxtyping import Array, Key
from pydantic import Field

from expt.problems.base import Batch, Problem
from expt.settings import Share
from expt.solvers.population import PopulationSolver


class RandomSearch(PopulationSolver):
    population: Annotated[int, Field(ge=1, le=100_000)]
    prior_share: Share

    def init(self, key: Key[Array, ""], problem: Problem) -> tuple[None, Batch]:
        return self.step(key, None, problem)

    def step(self, key: Key[Array, ""], state: None, problem: Problem) -> tuple[None, Batch]:
        """Draw each genome afresh, from the prior or evenly."""
        draws = jax.random.uniform(key, (self.population, 1 + problem.n_genes))
        even = draws[:, 1:]
        return None, problem.price(jnp.where(draws[:, :1] < self.prior_share, problem.from_prior(even), even))
