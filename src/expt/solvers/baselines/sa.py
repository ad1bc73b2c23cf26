"""Simulated annealing (Kirkpatrick et al. 1983): one chain, the rule of Metropolis, and geometric cooling."""

from typing import Annotated

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Key
from pydantic import Field

from expt.problems.base import Batch, Problem
from expt.settings import Count, Positive
from expt.solvers.baselines.operators import cost_of, either, reflected
from expt.solvers.population import PopulationSolver


class SimulatedAnnealing(PopulationSolver):
    moves: Annotated[int, Field(ge=1, le=100_000)]
    moved_genes: Count
    step_size: Positive
    initial_temperature: Positive
    final_temperature: Positive
    relative: bool

    def init(self, key: Key[Array, ""], problem: Problem) -> tuple[Batch, Batch]:
        batch = problem.price(problem.sample(key, 1))
        return batch, batch

    def _steps(self, key: Key[Array, ""], n_genes: int) -> Float[Array, "moves genes"]:
        """For each move, a normal step in some of the genes."""
        picking, stepping = jax.random.split(key)
        if self.moved_genes >= n_genes:
            return self.step_size * jax.random.normal(stepping, (self.moves, n_genes))
        picked = jax.random.randint(picking, (self.moves, self.moved_genes), 0, n_genes)
        steps = self.step_size * jax.random.normal(stepping, picked.shape)
        return jnp.zeros((self.moves, n_genes)).at[jnp.arange(self.moves)[:, None], picked].add(steps)

    def step(self, key: Key[Array, ""], current: Batch, problem: Problem) -> tuple[Batch, Batch]:
        """Try the moves of one temperature in turn. One that costs more is taken with a chance of exp(−rise / T)."""
        temperature = self.initial_temperature * (self.final_temperature / self.initial_temperature) ** self.share_spent

        def move(current: Batch, draws: tuple[Array, Array]) -> tuple[Batch, Batch]:
            step, allowance = draws
            tried = problem.price(reflected(current.genes + step))
            scale = jnp.nan_to_num(jnp.abs(current.parts.sum())) if self.relative else 1.0
            return either(cost_of(tried) <= cost_of(current) + temperature * scale * allowance, tried, current), tried

        stepping, accepting = jax.random.split(key)
        draws = (self._steps(stepping, problem.n_genes), jax.random.exponential(accepting, (self.moves,)))
        current, tried = jax.lax.scan(move, current, draws)
        return current, jax.tree.map(lambda values: values[:, 0], tried)
