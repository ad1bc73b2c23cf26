"""The ant colony of Casagrande et al. (2010). docs/solvers.md says where it departs from the paper."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Key
from pydantic import Field

from expt.compilation import stored
from expt.problems.base import Batch, Problem
from expt.problems.capacitors.problem import Capacitors
from expt.settings import Positive, Share
from expt.solvers import aco_published
from expt.solvers.interface import PapersMethod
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


class AntColony(PopulationSolver, PapersMethod):
    citation: ClassVar[str] = "Casagrande et al. (2010)"
    published_keys: ClassVar[Mapping[str, Any]] = {
        "polish": False,
        "solver.random_ants": True,
        "solver.stop_at_second_convergence": True,
    }
    published_takes: ClassVar[type] = Capacitors
    assumed: ClassVar[tuple[str, ...]] = (
        "an ant spins the roulette of the banks from 0 times to once for each candidate bus, all alike, as the paper "
        "does not say how often; a bus that comes up twice keeps what it got first",
        "the roulette of a level's taps is spun once for each transformer, on its own column",
        "the 100 of equation 7, whose place is lost, multiplies every deposit, and so changes no probability",
        "a cell evaporates by the lower rate if any ant that used it beat the network as it stands",
        "the neighbours of a bus are the candidates that a line joins to it",
        "a colony that has not converged twice stops at solver.iterations, where the paper sets no limit",
    )
    restarts_under_budget: ClassVar[bool] = True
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
        """The option that each ant has taken for each gene."""
        return jnp.floor(genes * self._options(problem)).astype(int)

    def _tally(self, cells: Int[Array, "ants genes"], weights: Float[Array, " ants"], width: int) -> Array:
        """For each gene and option, the sum of the weights of the ants that took it."""
        return jnp.zeros((cells.shape[1], width)).at[jnp.arange(cells.shape[1]), cells].add(weights[:, None])

    def _random_shares(self) -> Float[Array, "ants 1"]:
        """For each ant, the chance that a draw ignores the pheromone."""
        if self.random_ants:
            return (jnp.arange(self.ants) >= self.ants * (1 - self.random_share)).astype(float)[:, None]
        return jnp.full((self.ants, 1), self.random_share)

    def _evaporated(self, colony: Colony, cells: Int[Array, "ants genes"], cost: Array, problem: Problem) -> Array:
        """The pheromone after evaporation, which is slower where an ant that beat doing nothing has been."""
        is_better = (cost < problem.standing_cost()).astype(float)
        used_by_better = self._tally(cells, is_better, colony.pheromone.shape[1]) > 0
        return (1 - jnp.where(used_by_better, self.evaporation_better, self.evaporation_worse)) * colony.pheromone

    def _published_init(self, key: Key[Array, ""], problem: Capacitors) -> tuple[Colony, Batch]:
        empty = jnp.zeros(aco_published.cells(problem).shape)
        choices = aco_published.choose(empty, aco_published.spins(key, jnp.ones((self.ants, 1)), problem), problem)
        batch = problem.price((choices + 0.5) / problem.options())
        colony = Colony(empty, empty, batch.genes[0], jnp.asarray(jnp.inf, float), jnp.int64(0))
        return self.learn_as_published(colony, batch, problem), batch

    def _published_step(self, key: Key[Array, ""], colony: Colony, problem: Capacitors) -> tuple[Colony, Batch]:
        spins = aco_published.spins(key, self._random_shares(), problem)
        genes = (aco_published.choose(colony.pheromone, spins, problem) + 0.5) / problem.options()
        batch = problem.price(stored(genes.at[0].set(colony.queen)))
        return self.learn_as_published(colony, batch, problem), batch

    def learn_as_published(self, colony: Colony, batch: Batch, problem: Capacitors) -> Colony:
        """Equations 7 and 8, the test of convergence, and the search of the neighbourhood after the first."""
        cells = self._cells(batch.genes, problem)
        best = jnp.argmin(batch.cost)
        deposited = self._tally(cells, aco_published.deposits(batch.cost), colony.pheromone.shape[1])
        pheromone = (self._evaporated(colony, cells, batch.cost, problem) + deposited) * aco_published.cells(problem)
        converged = aco_published.has_converged(pheromone, cells[best], self.convergence_share, problem)
        pheromone = jnp.where(converged, aco_published.with_neighbours(pheromone, cells[best], problem), pheromone)
        return Colony(pheromone, colony.prior, batch.genes[best], batch.cost[best], colony.convergences + converged)

    def init(self, key: Key[Array, ""], problem: Problem) -> tuple[Colony, Batch]:
        if self.published:
            assert isinstance(problem, Capacitors)
            return self._published_init(key, problem)
        even = jnp.tile((jnp.arange(PRIOR_DRAWS)[:, None] + 0.5) / PRIOR_DRAWS, problem.n_genes)
        cells = self._cells(problem.from_prior(even), problem)
        prior = _shares(self._tally(cells, jnp.ones(PRIOR_DRAWS), int(self._options(problem).max())))
        batch = problem.price(problem.sample(key, self.ants))
        colony = Colony(prior, prior, batch.genes[0], jnp.asarray(jnp.inf, float), jnp.int64(0))
        return self._learn(colony, batch, problem), batch

    def step(self, key: Key[Array, ""], colony: Colony, problem: Problem) -> tuple[Colony, Batch]:
        """Keep the queen, draw the other ants gene by gene, and learn from them all."""
        if self.published:
            assert isinstance(problem, Capacitors)
            return self._published_step(key, colony, problem)
        share = self._random_shares()
        draws = stored(jax.random.uniform(key, (self.ants, problem.n_genes)))
        learnt = stored(jnp.cumsum(_shares(colony.pheromone), axis=1).T)
        prior = stored(jnp.cumsum(colony.prior, axis=1).T)

        def passed(option: Array, cells: Array) -> Array:
            """The roulette: a gene's option is the number of cumulative chances that its draw has passed."""
            return cells + (draws >= (1 - share) * learnt[option] + share * prior[option])

        options = self._options(problem)
        cells = jax.lax.fori_loop(0, len(prior) - 1, passed, jnp.zeros_like(draws), unroll=32)
        # A continuous gene falls anywhere in its bin: the draw's lower digits are as good as a fresh one.
        within = jnp.where(problem.options() > 0, 0.5, (draws * 2**20) % 1)
        genes = (jnp.minimum(cells, options - 1) + within) / options
        batch = problem.price(stored(genes.at[0].set(colony.queen)))
        return self._learn(colony, batch, problem), batch

    def _learn(self, colony: Colony, batch: Batch, problem: Problem) -> Colony:
        """The colony after these ants' deposits. If it has converged, the queen's neighbours get her pheromone."""
        cost = batch.cost
        cells = self._cells(batch.genes, problem)
        width = colony.prior.shape[1]
        best = jnp.argmin(cost)
        queen = batch.genes[best]
        queen_cost = cost[best]
        unit = self.deposit_scale * jnp.abs(batch.parts[best].sum()) + 1e-12
        deposited = self._tally(cells, 1 / ((cost - queen_cost) / unit + 1), width)
        pheromone = self._evaporated(colony, cells, cost, problem) + deposited

        hers = jnp.take_along_axis(pheromone, cells[best][:, None], axis=1)
        converged = (hers[:, 0] >= self.convergence_share * pheromone.sum(axis=1)).all()
        near = problem.neighbours(cells[best], width) & (np.arange(width) < self._options(problem)[:, None])
        pheromone = jnp.where(converged & near, hers, pheromone)
        return Colony(pheromone, colony.prior, queen, queen_cost, colony.convergences + converged)

    def finished(self, colony: Colony) -> Bool[Array, ""]:
        return (colony.convergences >= 2) & self.stop_at_second_convergence
