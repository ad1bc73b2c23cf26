"""The ant colony of Casagrande et al. (2010). docs/solvers.md says where it departs from the paper."""

from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Key
from pydantic import Field

from expt.compilation import stored
from expt.problems.interface import Batch, Problem
from expt.settings import Positive, Share
from expt.solvers.population import PopulationSolver

PRIOR_DRAWS = 4096  # evenly spaced, to tabulate the problem's prior


class Colony(NamedTuple):
    pheromone: Float[Array, "genes options"]
    prior: Float[Array, "genes options"]
    queen: Float[Array, " genes"]  # the best ant so far
    queen_cost: Float[Array, ""]
    convergences: Int[Array, ""]


def _shares(table: Float[Array, "genes options"]) -> Float[Array, "genes options"]:
    return table / table.sum(axis=1, keepdims=True)


class AntColony(PopulationSolver):
    ants: Annotated[int, Field(ge=2, le=100_000)]
    evaporation_worse: Annotated[float, Field(ge=0, lt=1)]
    evaporation_better: Annotated[float, Field(ge=0, lt=1)]
    random_share: Share
    random_ants: bool
    stop_at_second_convergence: bool
    convergence_share: Share
    deposit_scale: Positive
    bins: Annotated[int, Field(ge=2, le=1000)]

    def _options(self, problem: Problem) -> Int[np.ndarray, " genes"]:
        return np.where(problem.options() > 0, problem.options(), self.bins)

    def _cells(self, genes: Array, problem: Problem) -> Int[Array, "ants genes"]:
        return jnp.floor(genes * self._options(problem)).astype(int)

    def _tally(self, cells: Int[Array, "ants genes"], weights: Float[Array, " ants"], width: int) -> Array:
        return jnp.zeros((cells.shape[1], width)).at[jnp.arange(cells.shape[1]), cells].add(weights[:, None])

    def init(self, key: Key[Array, ""], problem: Problem) -> tuple[Colony, Batch]:
        even = jnp.tile((jnp.arange(PRIOR_DRAWS)[:, None] + 0.5) / PRIOR_DRAWS, problem.n_genes)
        cells = self._cells(problem.from_prior(even), problem)
        prior = _shares(self._tally(cells, jnp.ones(PRIOR_DRAWS), int(self._options(problem).max())))
        batch = problem.price(problem.sample(key, self.ants))
        colony = Colony(prior, prior, batch.genes[0], jnp.asarray(jnp.inf, float), jnp.int64(0))
        return self._learn(colony, batch, problem), batch

    def step(self, key: Key[Array, ""], colony: Colony, problem: Problem) -> tuple[Colony, Batch]:
        """Keep the queen, draw the other ants gene by gene, and learn from them all."""
        share = jnp.full(self.ants, self.random_share)
        if self.random_ants:
            share = (jnp.arange(self.ants) >= self.ants * (1 - self.random_share)).astype(float)
        share, draws = share[:, None], stored(jax.random.uniform(key, (self.ants, problem.n_genes)))
        learnt, prior = (stored(jnp.cumsum(table, axis=1).T) for table in (_shares(colony.pheromone), colony.prior))

        def passed(option: Array, cells: Array) -> Array:
            return cells + (draws >= (1 - share) * learnt[option] + share * prior[option])

        options = self._options(problem)
        cells = jax.lax.fori_loop(0, len(prior) - 1, passed, jnp.zeros_like(draws), unroll=32)
        # A continuous gene falls anywhere in its bin: the draw's lower digits are as good as a fresh one.
        within = jnp.where(problem.options() > 0, 0.5, (draws * 2**20) % 1)
        genes = stored(((jnp.minimum(cells, options - 1) + within) / options).at[0].set(colony.queen))
        batch = problem.price(genes)
        return self._learn(colony, batch, problem), batch

    def _learn(self, colony: Colony, batch: Batch, problem: Problem) -> Colony:
        cost, cells, width = batch.cost, self._cells(batch.genes, problem), colony.prior.shape[1]
        best = jnp.argmin(cost)
        queen, queen_cost = batch.genes[best], cost[best]
        used_by_better = self._tally(cells, (cost < problem.standing_cost()).astype(float), width) > 0
        kept = 1 - jnp.where(used_by_better, self.evaporation_better, self.evaporation_worse)
        unit = self.deposit_scale * jnp.abs(batch.parts[best].sum()) + 1e-12
        pheromone = kept * colony.pheromone + self._tally(cells, 1 / ((cost - queen_cost) / unit + 1), width)

        hers = jnp.take_along_axis(pheromone, cells[best][:, None], axis=1)
        converged = (hers[:, 0] >= self.convergence_share * pheromone.sum(axis=1)).all()
        near = problem.neighbours(cells[best], width) & (np.arange(width) < self._options(problem)[:, None])
        pheromone = jnp.where(converged & near, hers, pheromone)
        return Colony(pheromone, colony.prior, queen, queen_cost, colony.convergences + converged)

    def finished(self, colony: Colony) -> Bool[Array, ""]:
        return (colony.convergences >= 2) & self.stop_at_second_convergence
