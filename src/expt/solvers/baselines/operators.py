"""What several baselines do to genomes and batches."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from expt.problems.base import BELOW_ONE, Batch


def cost_of(batch: Batch) -> Float[Array, "*population"]:
    """The penalised costs. A plan with no price is dearer than any other."""
    return jnp.where(jnp.isnan(batch.cost), jnp.inf, batch.cost)


def either(takes_first: Bool[Array, "*population"], first: Batch, second: Batch) -> Batch:
    """Plan by plan, that of the one batch or of the other."""
    return jax.tree.map(lambda one, other: jnp.where(takes_first, one.T, other.T).T, first, second)


def cheapest(count: int, *batches: Batch) -> Batch:
    """The best of all these plans, from the cheapest. Of equals, the earlier comes first."""
    pool = jax.tree.map(lambda *values: jnp.concatenate(values), *batches)
    order = jnp.argsort(cost_of(pool), stable=True)[:count]
    return jax.tree.map(lambda values: values[order], pool)


def clipped(genes: Array) -> Array:
    return jnp.clip(genes, 0, BELOW_ONE)


def reflected(genes: Array) -> Array:
    """The genes, mirrored at 0 and 1 until they lie between the two."""
    return clipped(1 - jnp.abs(genes % 2 - 1))
