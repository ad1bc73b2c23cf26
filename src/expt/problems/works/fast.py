"""The price of a population of reinforcement genomes: a gene for each edge that has a choice, with no switching."""

from typing import NamedTuple

from jaxtyping import Bool, Float, Int

from expt.compilation import Array, Table, jax, jnp
from expt.powerflow import batch, operating
from expt.powerflow.model import RadialModel, Tree
from expt.problems.base import Batch, Genes

COLLAPSE = 100  # pu out of band: what a case with no solution counts as


class Arrays(NamedTuple):
    model: RadialModel
    tree: Tree
    gene_node: Int[Table, " genes"]
    is_route: Bool[Table, " nodes"]  # whether the edge that feeds it has no line yet
    parts: Float[Table, "choices 2"]  # the price of lines, and of transformers
    switching_price: Float[Table, ""]  # of making the network radial, if it is not
    unfed: Float[Table, ""]  # loads that nothing can reach
    penalty: Float[Table, ""]
    used_share: Float[Table, " genes"]  # of the plans in the prior that change it


class Operated(NamedTuple):
    row: Int[Array, "cases nodes population"]
    parts: Float[Array, "population parts"]
    excess: Float[Array, " population"]  # the sum of the violations


class Decoded(NamedTuple):
    choice: Int[Array, "nodes population"]
    row: Int[Array, "cases nodes population"]
    batch: Batch


def chosen(arrays: Arrays, genes: Genes) -> Int[Array, "nodes population"]:
    """The choice for the edge that feeds each node."""
    model = arrays.model
    edge = arrays.tree.arc // 2
    count = jnp.diff(model.first_option)[edge]
    picked = jnp.floor(genes[:, : len(arrays.gene_node)] * count[arrays.gene_node]).astype(int).T
    return jnp.tile(model.first_option[edge][:, None], len(genes)).at[arrays.gene_node].add(picked)


def operated(arrays: Arrays, choice: Int[Array, "nodes population"], snapshots: Int[Array, " cases"]) -> Operated:
    model = arrays.model
    nodes = operating.with_options(model, arrays.tree, choice)

    def in_case(snapshot: Array) -> tuple[Array, Array]:
        """The rows at which the taps rest, and the sum of the violations."""
        found = operating.operate(model, snapshot, nodes)
        excess = operating.excess(model, snapshot, nodes, found)
        beyond = batch.total(excess.outside_pu + excess.overload) + ~found.at_rest
        return found.arc // 2, jnp.where(found.flow.converged, beyond, COLLAPSE)

    row, beyond = jax.lax.map(in_case, snapshots)
    switching = jnp.full(choice.shape[1], arrays.switching_price)
    parts = jnp.column_stack([arrays.parts[choice[1:]].sum(axis=0), switching])
    return Operated(row, parts, beyond.sum(axis=0) + operating.fault_excess(model, nodes) + arrays.unfed)


def decode(arrays: Arrays, genes: Genes) -> Decoded:
    choice = chosen(arrays, genes)
    row, parts, excess = operated(arrays, choice, jnp.arange(len(arrays.model.drawn)))
    return Decoded(choice, row, Batch(genes, parts, arrays.penalty * excess))
