"""The price of a population of programmes: the genes of a reinforcement, and then the year of each one's works."""

from typing import NamedTuple

from jaxtyping import Float, Int

from expt.compilation import Array, Table, jax, jnp
from expt.problems.base import Batch, Genes
from expt.problems.works import fast as works


class Arrays(NamedTuple):
    works: works.Arrays  # with the snapshots of all years
    discount: Float[Table, " years"]
    allowance: Float[Table, ""]  # the most that a year may spend


class Decoded(NamedTuple):
    choice: Int[Array, "years edges population"]
    row: Int[Array, "years cases nodes population"]
    batch: Batch


def decode(arrays: Arrays, genes: Genes) -> Decoded:
    """Until its year, an edge has its first choice. Once it has been built, that stays."""
    own = arrays.works
    years = len(arrays.discount)
    half = genes.shape[1] // 2
    last = works.chosen(own, genes[:, :half])
    first = works.chosen(own, jnp.zeros_like(genes[:, :half]))
    start = jnp.floor(genes[:, half : half + len(own.gene_edge)] * years).astype(int).T
    start = jnp.zeros_like(last).at[own.gene_edge].set(start * ~own.is_feeding[:, None])
    choice = jnp.where(start <= jnp.arange(years)[:, None, None], last, first)
    snapshots = jnp.arange(len(own.model.drawn)).reshape(years, -1)
    row, prices, excess = jax.lax.map(lambda year: works.operated(own, *year), (choice, snapshots, jnp.arange(years)))
    spent = jnp.diff(prices, axis=0, prepend=0)
    overspent = jnp.maximum(spent.sum(axis=2) - arrays.allowance, 0).sum(axis=0)
    penalty = own.penalty * (excess.sum(axis=0) + overspent / jnp.maximum(prices[-1].sum(axis=1), 1))
    return Decoded(choice, row, Batch(genes, jnp.tensordot(arrays.discount, spent, 1), penalty))
