"""The grey wolf optimiser (Mirjalili et al. 2014)."""

from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Key
from pydantic import Field

from expt.compilation import stored
from expt.problems.base import Batch, Problem
from expt.settings import Positive
from expt.solvers.baselines.operators import cheapest, clipped, cost_of, either
from expt.solvers.population import PopulationSolver


class Pack(NamedTuple):
    wolves: Batch
    leaders: Batch  # alpha, beta and delta: the three best places so far


class GreyWolf(PopulationSolver):
    population: Annotated[int, Field(ge=3, le=100_000)]
    reach: Positive
    greedy: bool

    def init(self, key: Key[Array, ""], problem: Problem) -> tuple[Pack, Batch]:
        batch = problem.price(problem.sample(key, self.population))
        return Pack(batch, cheapest(3, batch)), batch

    def step(self, key: Key[Array, ""], pack: Pack, problem: Problem) -> tuple[Pack, Batch]:
        """Each wolf moves to the mean of three places, one around each leader (equations 3.3 to 3.7)."""
        first, second = jax.random.uniform(key, (2, 3, *pack.wolves.genes.shape))
        leaders = pack.leaders.genes[:, None]
        reach = self.reach * (1 - self.share_spent)
        distance = jnp.abs(2 * second * leaders - pack.wolves.genes)
        places = leaders - reach * (2 * first - 1) * distance

        batch = problem.price(stored(clipped(places.mean(axis=0))))
        if self.greedy:
            wolves = either(cost_of(batch) < cost_of(pack.wolves), batch, pack.wolves)
            return Pack(wolves, cheapest(3, wolves)), batch
        return Pack(batch, cheapest(3, pack.leaders, batch)), batch
