"""The price of a population of reinforcement genomes: a gene for each edge that has a choice, with no switching."""

from typing import NamedTuple

from jaxtyping import Float, Int

from expt.compilation import Array, Table, jax, jnp
from expt.powerflow import batch, operating
from expt.powerflow.model import RadialModel, Tree
from expt.problems.base import Batch, Genes

COLLAPSE = 100  # pu out of band: what a case with no solution counts as


class Arrays(NamedTuple):
    model: RadialModel
    tree: Tree
    gene_node: Int[Table, " genes"]
    parts: Float[Table, "choices 2"]  # the price of lines, and of transformers
    switching_price: Float[Table, ""]  # of making the network radial, if it is not
    unfed: Float[Table, ""]  # loads that nothing can reach
    penalty: Float[Table, ""]
    used_share: Float[Table, " genes"]  # of the plans in the prior that change it


class Decoded(NamedTuple):
    choice: Int[Array, "nodes population"]
    row: Int[Array, "cases nodes population"]
    batch: Batch


def decode(arrays: Arrays, genes: Genes) -> Decoded:
    model = arrays.model
    tree = arrays.tree
    edge = tree.arc // 2
    count = jnp.diff(model.first_option)[edge]
    picked = jnp.floor(genes[:, : len(arrays.gene_node)] * count[arrays.gene_node]).astype(int).T
    choice = jnp.tile(model.first_option[edge][:, None], len(genes)).at[arrays.gene_node].add(picked)
    nodes = operating.with_options(model, tree, choice)

    def in_case(snapshot: Array) -> tuple[Array, Array]:
        """The rows at which the taps rest, and the sum of the violations."""
        found = operating.operate(model, snapshot, nodes)
        excess = operating.excess(model, snapshot, nodes, found)
        beyond = batch.total(excess.outside_pu + excess.overload) + ~found.at_rest
        return found.arc // 2, jnp.where(found.flow.converged, beyond, COLLAPSE)

    row, beyond = jax.lax.map(in_case, jnp.arange(len(model.drawn)))
    parts = jnp.column_stack([arrays.parts[choice[1:]].sum(axis=0), jnp.full(len(genes), arrays.switching_price)])
    return Decoded(choice, row, Batch(genes, parts, arrays.penalty * (beyond.sum(axis=0) + arrays.unfed)))
