"""Crow search, as Matos and Donadel (2024) use it."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Key
from pydantic import Field

from expt.problems.base import BELOW_ONE, Batch, Problem
from expt.settings import Positive, Share
from expt.solvers.interface import PapersMethod
from expt.solvers.population import PopulationSolver

MAX_DRAWS = 1000  # of a whole flock, in search of feasible starts


class Flock(NamedTuple):
    position: Float[Array, "crows genes"]
    penalty: Float[Array, " crows"]
    memory: Float[Array, "crows genes"]  # the best place each crow has been
    memory_cost: Float[Array, " crows"]
    priced: Int[Array, ""] | None = None  # on the way here, where that may be more than the crows


def feasible_start(
    key: Key[Array, ""], crows: int, problem: Problem, max_draws: Int[Array, ""] | int = MAX_DRAWS
) -> tuple[Batch, Int[Array, ""]]:
    """Draw until every crow is feasible. Returns the flock, and how many genomes were priced."""

    def is_short(carry: tuple[Batch, Array]) -> Array:
        flock, draws = carry
        return (flock.penalty != 0).any() & (draws < max_draws)

    def draw(carry: tuple[Batch, Array]) -> tuple[Batch, Array]:
        flock, draws = carry
        fresh = problem.price(problem.sample(jax.random.fold_in(key, draws), crows))
        both = jax.tree.map(lambda *values: jnp.concatenate(values), flock, fresh)
        kept = jnp.argsort(both.penalty != 0, stable=True)[:crows]
        return jax.tree.map(lambda values: values[kept], both), draws + 1

    flock, draws = jax.lax.while_loop(is_short, draw, (problem.price(problem.sample(key, crows)), jnp.int64(1)))
    return flock, crows * draws


class CrowSearch(PopulationSolver, PapersMethod):
    citation: ClassVar[str] = "Matos and Donadel (2024)"
    published_keys: ClassVar[Mapping[str, Any]] = {"polish": False, "encoding": "paper", "solver.clip": False}
    assumed: ClassVar[tuple[str, ...]] = (
        "a crow flies by the equations of Askarzadeh (2016), which the paper cites and does not print",
        "each load's gene picks among the substations in its reach, as a draw among all is hardly ever feasible",
        f"a crow with no feasible start after {MAX_DRAWS:,} draws waits where it is for a feasible move",
    )
    population: Annotated[int, Field(ge=2, le=100_000)]
    flight_length: Positive
    awareness_probability: Share
    clip: bool = True

    def init(self, key: Key[Array, ""], problem: Problem) -> tuple[Flock, Batch]:
        if self.published:
            max_draws = jnp.minimum(self.evaluations_left // self.population, MAX_DRAWS)
            batch, priced = feasible_start(key, self.population, problem, max_draws)
            return Flock(batch.genes, batch.penalty, batch.genes, batch.cost, priced), batch
        batch = problem.price(problem.sample(key, self.population))
        return Flock(batch.genes, batch.penalty, batch.genes, batch.cost), batch

    def counts_for_itself(self) -> bool:
        return self.published or type(self).evaluations_in is not CrowSearch.evaluations_in

    def evaluations_in(self, flock: Flock, batch: Batch) -> Int[Array, ""]:
        if not self.published or flock.priced is None:  # a subclass may have a state of its own
            return super().evaluations_in(flock, batch)
        return flock.priced

    def step(self, key: Key[Array, ""], flock: Flock, problem: Problem) -> tuple[Flock, Batch]:
        return self.fly(jax.random.uniform(key, (self.population, 3 + problem.n_genes)), flock, problem)

    def fly(self, draws: Float[Array, "crows draws"], flock: Flock, problem: Problem) -> tuple[Flock, Batch]:
        """Each crow follows another to its hiding place, or is noticed and sent anywhere."""
        crows = self.population
        whom = draws[:, 0]
        noticed = draws[:, 1:2]
        stride = draws[:, 2:3]
        anywhere = draws[:, 3:]
        other = (jnp.arange(crows) + 1 + (whom * (crows - 1)).astype(int)) % crows
        flight = flock.position + stride * self.flight_length * (flock.memory[other] - flock.position)
        target = jnp.where(noticed < self.awareness_probability, problem.from_prior(anywhere), flight)
        inside = jnp.clip(target, 0, BELOW_ONE)
        if not self.clip:
            inside = jnp.where((inside == target).all(axis=1, keepdims=True), inside, flock.position)

        batch = problem.price(inside)
        # An infeasible move is not taken. In our form it is, if the crow is worse off where it is.
        moves = batch.penalty <= (0 if self.published else flock.penalty)
        remembers = moves & (batch.cost < flock.memory_cost)
        flock = Flock(
            position=jnp.where(moves[:, None], inside, flock.position),
            penalty=jnp.where(moves, batch.penalty, flock.penalty),
            memory=jnp.where(remembers[:, None], inside, flock.memory),
            memory_cost=jnp.where(remembers, batch.cost, flock.memory_cost),
            priced=jnp.int64(crows) if self.published else None,
        )
        return flock, batch
