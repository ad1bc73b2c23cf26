"""Crow search, as Matos and Donadel (2024) use it."""

from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Key
from pydantic import Field

from expt.problems.interface import BELOW_ONE, Batch, Problem
from expt.settings import Positive, Share
from expt.solvers.population import PopulationSolver


class Flock(NamedTuple):
    position: Float[Array, "crows genes"]
    penalty: Float[Array, " crows"]
    memory: Float[Array, "crows genes"]  # the best place each crow has been
    memory_cost: Float[Array, " crows"]


class CrowSearch(PopulationSolver):
    population: Annotated[int, Field(ge=2, le=100_000)]
    flight_length: Positive
    awareness_probability: Share
    clip: bool = True

    def init(self, key: Key[Array, ""], problem: Problem) -> tuple[Flock, Batch]:
        batch = problem.price(problem.sample(key, self.population))
        return Flock(batch.genes, batch.penalty, batch.genes, batch.cost), batch

    def step(self, key: Key[Array, ""], flock: Flock, problem: Problem) -> tuple[Flock, Batch]:
        """Each crow follows another to its hiding place, or is noticed and sent anywhere."""
        crows = self.population
        draws = jax.random.uniform(key, (crows, 3 + problem.n_genes))
        whom, noticed, stride, anywhere = draws[:, 0], draws[:, 1:2], draws[:, 2:3], draws[:, 3:]
        other = (jnp.arange(crows) + 1 + (whom * (crows - 1)).astype(int)) % crows
        flight = flock.position + stride * self.flight_length * (flock.memory[other] - flock.position)
        target = jnp.where(noticed < self.awareness_probability, problem.from_prior(anywhere), flight)
        inside = jnp.clip(target, 0, BELOW_ONE)
        if not self.clip:
            inside = jnp.where((inside == target).all(axis=1, keepdims=True), inside, flock.position)

        batch = problem.price(inside)
        # An infeasible move is not taken, unless the crow is worse off where it is.
        moves = batch.penalty <= flock.penalty
        remembers = moves & (batch.cost < flock.memory_cost)
        flock = Flock(
            position=jnp.where(moves[:, None], inside, flock.position),
            penalty=jnp.where(moves, batch.penalty, flock.penalty),
            memory=jnp.where(remembers[:, None], inside, flock.memory),
            memory_cost=jnp.where(remembers, batch.cost, flock.memory_cost),
        )
        return flock, batch
