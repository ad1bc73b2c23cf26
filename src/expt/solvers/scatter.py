"""Scatter search, with the five stages of Pádua et al. (2015)."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Key
from pydantic import Field, model_validator

from expt.compilation import stored
from expt.problems.base import BELOW_ONE, Batch, Genes, Problem
from expt.settings import Count
from expt.solvers.interface import PapersMethod
from expt.solvers.population import PopulationSolver

QUARTERS = 4
BOTH_ZERO = 0.99  # the blend of two genes that are 0, by equation 21
SAME_COST = 1e-9  # relative: two genomes this close are taken for one plan


class Reference(NamedTuple):
    """The reference set, and the memory of the diversification."""

    members: Batch
    is_new: Bool[Array, " members"]
    picked: Float[Array, "genes quarters"]  # how often each quarter of each gene has been drawn
    priced: Int[Array, ""] | None = None  # on the way here, without the padding, in the published form


def _take(batch: Batch, index: Array) -> Batch:
    return jax.tree.map(lambda values: values[index], batch)


def _join(first: Batch, second: Batch) -> Batch:
    return jax.tree.map(lambda *values: jnp.concatenate(values), first, second)


def _diversify(key: Key[Array, ""], picked: Array, count: int, problem: Problem) -> tuple[Genes, Array]:
    """Stage 1: each gene's quarter is picked with a chance inverse to how often it was picked before."""

    def draw(picked: Array, draws: Array) -> tuple[Array, Array]:
        up_to = jnp.cumsum(1 / picked, axis=1)
        quarter = (draws[0][:, None] * up_to[:, -1:] >= up_to[:, :-1]).sum(axis=1)
        return picked + (quarter[:, None] == jnp.arange(QUARTERS)), (quarter + draws[1]) / QUARTERS

    picked, genes = jax.lax.scan(draw, picked, jax.random.uniform(key, (count, 2, len(picked))))
    return problem.from_prior(genes), picked


def _improve(key: Key[Array, ""], genes: Genes, problem: Problem, published: bool) -> tuple[Batch, Batch]:
    return improve(jax.random.uniform(key, (5, len(genes), 1)), genes, problem, published)


def improve(draws: Float[Array, "5 count 1"], genes: Genes, problem: Problem, published: bool) -> tuple[Batch, Batch]:
    """Stage 2: the best of each genome and three neighbours. Also returns all that were priced."""
    count, width = genes.shape
    place = jnp.arange(width)
    first, second, third = (stored(draws[:3]) * width).astype(int)
    quarter = width / 4 if published else width // 4
    length = jnp.minimum((draws[3] * quarter).astype(int) + 4, width)  # equation 18
    reversing = jnp.where(place < length, length - 1 - place, place)
    swapping = jnp.where(place == first, second, jnp.where(place == second, first, place))
    redrawn = jnp.where(place == third, problem.from_prior(jnp.tile(draws[4], width)), genes)
    moved = [jnp.take_along_axis(genes, order, axis=1) for order in (reversing, swapping)]
    priced = problem.price(stored(jnp.concatenate([genes, *moved, redrawn])))
    best_of_four = priced.cost.reshape(4, count).argmin(axis=0)
    return _take(priced, best_of_four * count + jnp.arange(count)), priced


def _by_quality(pool: Batch) -> Array:
    """Indices from the cheapest, with repeats of a plan last. Of equals, the earlier stays."""
    cost = pool.cost
    alike = jnp.abs(cost[:, None] - cost) <= SAME_COST * jnp.abs(cost)
    return jnp.lexsort((cost, jnp.tril(alike, -1).any(axis=1)))


def _pairs(reference: Reference) -> tuple[Batch, Batch, Int[Array, ""]]:
    """The members of each pair with a new one, and how many such pairs there are.

    Every step has as many pairs, so when few are new they are repeated.
    """
    first, second = jnp.array(np.triu_indices(len(reference.is_new), 1))
    fresh = reference.is_new[first] | reference.is_new[second]
    pair = jnp.argsort(~fresh)[jnp.arange(len(fresh)) % jnp.maximum(fresh.sum(), 1)]
    return _take(reference.members, first[pair]), _take(reference.members, second[pair]), fresh.sum()


def combine(draws: Float[Array, "2 pairs 1"], one: Batch, other: Batch, published: bool) -> Genes:
    """Stage 4: three children for each pair (equations 21 to 23)."""
    share = ((jnp.abs(one.cost) + 1e-12) / (jnp.abs(one.cost) + jnp.abs(other.cost) + 2e-12))[:, None]
    place = jnp.arange(one.genes.shape[1])
    cuts = 1 + draws * (len(place) - 1)
    blend = jnp.minimum(share * one.genes + (1 - share) * other.genes, BELOW_ONE)
    if published:
        cuts = 2 + jnp.floor(draws * max(len(place) - 2, 0))  # above 1 and below the number of genes
        blend = jnp.where((one.genes == 0) & (other.genes == 0), BOTH_ZERO, blend)
    crossed = jnp.where(place < cuts[0], one.genes, other.genes), jnp.where(place < cuts[1], other.genes, one.genes)
    return jnp.concatenate([blend, *crossed])


def _children(key: Key[Array, ""], reference: Reference, published: bool) -> Genes:
    one, other, _ = _pairs(reference)
    return combine(jax.random.uniform(key, (2, len(one.genes), 1)), one, other, published)


def _without_padding(batch: Batch, is_real: Bool[Array, " pairs"], member: Batch) -> Batch:
    """The batch with a member's plan in place of all that came of a repeated pair, so that it gains nothing."""
    is_real = jnp.tile(is_real, len(batch.genes) // len(is_real))
    return jax.tree.map(lambda own, known: jnp.where(is_real, own.T, known[..., None]).T, batch, member)


class ScatterSearch(PopulationSolver, PapersMethod):
    citation: ClassVar[str] = "Pádua et al. (2015)"
    published_keys: ClassVar[Mapping[str, Any]] = {"polish": False, "encoding": "paper"}
    assumed: ClassVar[tuple[str, ...]] = (
        "of the three neighbours, those of the lost equations 16 and 17 swap two genes and redraw one",
        "two genomes of the same cost are one solution, and the exchange of a line counts as one in equation 19",
        "the search ends once no member of the reference set is new, as nothing is then left to combine",
        "the result is the cheapest feasible plan that was priced, where the fittest may break a limit",
    )
    restarts_under_budget: ClassVar[bool] = True
    psize: Annotated[int, Field(ge=2, le=5000)]
    b: Annotated[int, Field(ge=2, le=50)]
    b1: Count

    @model_validator(mode="after")
    def _sizes(self) -> Self:
        if not self.b1 < self.b <= self.psize:
            raise ValueError(f"b1, b and psize are {self.b1}, {self.b} and {self.psize}; give b1 < b <= psize")
        return self

    def _fill(self, pool: Batch, best: Array, problem: Problem) -> Array:
        """Stage 3: after the best, those farthest from the ones already chosen."""
        traits = problem.traits(pool)

        def add(carry: tuple[Array, Array], slot: Array) -> tuple[tuple[Array, Array], None]:
            chosen, nearest = carry
            member = jnp.where(slot < self.b1, chosen[slot], jnp.argmax(nearest))
            distance = jnp.abs(traits - traits[member]).sum(axis=1).at[member].set(-1)
            return (chosen.at[slot].set(member), jnp.minimum(nearest, distance)), None

        start = best[: self.b], jnp.full(len(traits), jnp.inf)
        (chosen, _), _ = jax.lax.scan(add, start, jnp.arange(self.b))
        return chosen

    def init(self, key: Key[Array, ""], problem: Problem) -> tuple[Reference, Batch]:
        drawing, improving = jax.random.split(key)
        genes, picked = _diversify(drawing, jnp.ones((problem.n_genes, QUARTERS)), self.psize, problem)
        pool, priced = _improve(improving, genes, problem, self.published)
        members = _take(pool, self._fill(pool, _by_quality(pool), problem))
        count = jnp.int64(len(priced.genes)) if self.published else None
        return Reference(members, jnp.ones(self.b, bool), picked, count), priced

    def counts_for_itself(self) -> bool:
        return self.published or type(self).evaluations_in is not ScatterSearch.evaluations_in

    def evaluations_in(self, reference: Reference, batch: Batch) -> Int[Array, ""]:
        if not self.published or reference.priced is None:  # a subclass may have a state of its own
            return super().evaluations_in(reference, batch)
        return reference.priced

    def finished(self, reference: Reference) -> Bool[Array, ""]:
        return ~reference.is_new.any() if self.published else super().finished(reference)

    def _published_step(self, key: Key[Array, ""], reference: Reference, problem: Problem) -> tuple[Reference, Batch]:
        """Combine each pair with a new member once, improve the children, and update by quality."""
        drawing, improving = jax.random.split(key)
        _, _, pairs = _pairs(reference)
        is_real = jnp.arange(self.b * (self.b - 1) // 2) < pairs
        best = _take(reference.members, reference.members.cost.argmin())
        improved, priced = _improve(improving, _children(drawing, reference, True), problem, True)
        pool = _join(reference.members, _without_padding(improved, is_real, best))
        chosen = _by_quality(pool)[: self.b]
        is_new = jnp.concatenate([jnp.zeros(self.b, bool), jnp.tile(is_real, 3)])[chosen]
        count = pairs * len(priced.genes) // len(is_real)
        after = Reference(_take(pool, chosen), is_new, reference.picked, count)
        return after, _without_padding(priced, is_real, best)

    def step(self, key: Key[Array, ""], reference: Reference, problem: Problem) -> tuple[Reference, Batch]:
        """Combine, improve and update by quality. Stage 5: once nothing is new, keep the b1 best and refill."""
        if self.published:
            return self._published_step(key, reference, problem)
        drawing, improving = jax.random.split(key)
        stalled = ~reference.is_new.any()
        children = 3 * self.b * (self.b - 1) // 2
        genes, picked = jax.lax.cond(
            stalled,
            lambda: _diversify(drawing, reference.picked, children, problem),
            lambda: (_children(drawing, reference, False), reference.picked),
        )
        improved, priced = _improve(improving, genes, problem, False)
        pool = _join(reference.members, improved)
        best = _by_quality(pool)
        chosen = jax.lax.cond(stalled, lambda: self._fill(pool, best, problem), lambda: best[: self.b])
        return Reference(_take(pool, chosen), chosen >= self.b, picked), priced
