"""Particle swarm (Kennedy and Eberhart 1995), with the constricted weights of Eberhart and Shi (2000)."""

from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Key
from pydantic import Field

from expt.compilation import stored
from expt.problems.base import Batch, Problem
from expt.settings import NonNegative, Positive
from expt.solvers.baselines.operators import clipped, cost_of, either
from expt.solvers.population import PopulationSolver


class Swarm(NamedTuple):
    position: Float[Array, "particles genes"]
    velocity: Float[Array, "particles genes"]
    memory: Batch  # the best place each particle has been


class ParticleSwarm(PopulationSolver):
    population: Annotated[int, Field(ge=2, le=100_000)]
    inertia: NonNegative
    cognitive: NonNegative
    social: NonNegative
    max_velocity: Positive

    def init(self, key: Key[Array, ""], problem: Problem) -> tuple[Swarm, Batch]:
        batch = problem.price(problem.sample(key, self.population))
        return Swarm(batch.genes, jnp.zeros_like(batch.genes), batch), batch

    def step(self, key: Key[Array, ""], swarm: Swarm, problem: Problem) -> tuple[Swarm, Batch]:
        """Each particle is pulled towards its own best place and the swarm's."""
        own_pull, social_pull, rebound = jax.random.uniform(key, (3, *swarm.position.shape))
        leader = swarm.memory.genes[jnp.argmin(cost_of(swarm.memory))]
        velocity = (
            self.inertia * swarm.velocity
            + self.cognitive * own_pull * (swarm.memory.genes - swarm.position)
            + self.social * social_pull * (leader - swarm.position)
        )
        target = swarm.position + jnp.clip(velocity, -self.max_velocity, self.max_velocity)
        # One that would pass a bound stops somewhere on the way to it. If all stopped at it, none could leave.
        bound = clipped(target)
        position = stored(jnp.where(bound == target, target, swarm.position + rebound * (bound - swarm.position)))

        batch = problem.price(position)
        memory = either(cost_of(batch) < cost_of(swarm.memory), batch, swarm.memory)
        return Swarm(position, position - swarm.position, memory), batch
