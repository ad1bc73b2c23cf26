"""The price of a population of reinforcement genomes: a gene for each edge that has a choice, with no switching."""

from typing import NamedTuple

from jaxtyping import Bool, Float, Int

from expt.compilation import Array, Table, jax, jnp
from expt.powerflow import operating
from expt.powerflow.model import RadialModel, Tree
from expt.problems.base import Batch, Genes
from expt.problems.works import fast_outages
from expt.problems.works.fast_outages import Outages


class Arrays(NamedTuple):
    model: RadialModel
    tree: Tree
    paid: Int[Table, " paid"]  # the edges of the tree and then, under outages, the ties
    gene_edge: Int[Table, " genes"]
    is_optional: Bool[Table, " genes"]  # a route for a tie: its gene has one more value, the first, for not building it
    is_feeding: Bool[Table, " genes"]  # a route in the tree, which must be built from the start
    parts: Float[Table, "choices+1 2"]  # the price of lines, and of transformers. The last choice is not to build
    switching_price: Float[Table, ""]  # of making the network radial, if it is not
    unfed: Float[Table, ""]  # loads that nothing can reach
    penalty: Float[Table, ""]
    used_share: Float[Table, " genes"]  # of the plans in the prior that change it
    outages: Outages | None


class Operated(NamedTuple):
    row: Int[Array, "cases nodes population"]
    parts: Float[Array, "population parts"]
    excess: Float[Array, " population"]  # the sum of the violations


class Decoded(NamedTuple):
    choice: Int[Array, "edges population"]
    row: Int[Array, "cases nodes population"]
    batch: Batch


def chosen(arrays: Arrays, genes: Genes) -> Int[Array, "edges population"]:
    first = arrays.model.first_option
    edge = arrays.gene_edge
    count = jnp.diff(first)[edge] + arrays.is_optional
    picked = (jnp.floor(genes[:, : len(edge)] * count).astype(int) - arrays.is_optional).T
    choice = jnp.where(picked < 0, first[-1], first[edge, None] + picked)
    return jnp.tile(first[:-1, None], len(genes)).at[edge].set(choice)


def operated(
    arrays: Arrays, choice: Int[Array, "edges population"], snapshots: Int[Array, " cases"], period: Array | int = 0
) -> Operated:
    model = arrays.model
    nodes = operating.with_options(model, arrays.tree, choice[arrays.tree.arc // 2])

    def in_case(snapshot: Array) -> tuple[Array, Array]:
        """The rows at which the taps rest, and the sum of the violations."""
        found = operating.operate(model, snapshot, nodes)
        return found.arc // 2, operating.violations(model, snapshot, nodes, found)

    row, beyond = jax.lax.map(in_case, snapshots)
    switching = jnp.full(choice.shape[1], arrays.switching_price)
    parts = jnp.column_stack([arrays.parts[choice[arrays.paid]].sum(axis=0), switching])
    excess = beyond.sum(axis=0) + operating.fault_excess(model, nodes) + arrays.unfed
    if arrays.outages:
        step = row[0] - model.first_step[nodes.arc // 2]
        excess += fast_outages.excess(arrays.outages, arrays.tree, choice, step, period)
    return Operated(row, parts, excess)


def decode(arrays: Arrays, genes: Genes) -> Decoded:
    choice = chosen(arrays, genes)
    row, parts, excess = operated(arrays, choice, jnp.arange(len(arrays.model.drawn)))
    return Decoded(choice, row, Batch(genes, parts, arrays.penalty * excess))
