"""The price of a population of reinforcement genomes: a gene for each edge that has a choice, with no switching."""

from typing import NamedTuple

from jaxtyping import Float, Int

from expt.compilation import Array, Table, jax, jnp
from expt.powerflow import batch
from expt.problems.interface import Batch, Genes
from expt.problems.reinforcement import choices

MOST_TAP_ROUNDS = 8
COLLAPSE = 100  # pu out of band: what a case with no solution counts as


class Arrays(NamedTuple):
    table: choices.Arrays
    nodes: choices.Nodes
    gene_node: Int[Table, " genes"]
    regulated_nodes: Int[Table, " regulated"]  # those with a choice whose tap is on-load
    parts: Float[Table, "choices 2"]  # the price of lines, and of transformers
    switching_price: Float[Table, ""]  # of making the network radial, if it is not
    unfed: Float[Table, ""]  # loads that nothing can reach
    penalty: Float[Table, ""]
    used_share: Float[Table, " genes"]  # of the plans in the prior that change it


class Decoded(NamedTuple):
    choice: Int[Array, "nodes population"]
    row: Int[Array, "cases nodes population"]
    batch: Batch


def _solve(a: Arrays, case: Array, row: Array) -> batch.Flow:
    table, nodes = a.table, a.nodes
    arc, is_branch = 2 * row + nodes.arc[:, None] % 2, (jnp.arange(len(row)) > 0)[:, None]
    shunt = (
        (table.shunt[nodes.bus][:, None] + table.far_shunt[arc] * is_branch)
        .at[nodes.parent[1:]]
        .add(table.near_shunt[arc[1:]])
    )
    drawn, gain = table.drawn[case, nodes.bus][:, None], table.gain[arc] * table.source2[case, nodes.bus][:, None]
    return batch.solve(
        batch.Feeder(
            nodes.parent[:, None], gain, table.r[arc], table.x[arc], drawn.real, drawn.imag, shunt.real, shunt.imag
        )
    )


def _stepped(a: Arrays, choice: Array, row: Array, flow: batch.Flow) -> Array:
    """The rows after each on-load tap that is out of its deadband has moved towards it."""
    table, own, now = a.table, choice[a.regulated_nodes], row[a.regulated_nodes]
    first, last = table.first_row[own], table.first_row[own + 1] - 1
    voltage2 = jnp.take_along_axis(flow.voltage2, a.nodes.of_bus[table.regulated_bus[own]], axis=0)
    wanted = jnp.nan_to_num(jnp.clip(voltage2, table.deadband2[own, 0], table.deadband2[own, 1]) - voltage2)
    end = a.nodes.arc[a.regulated_nodes, None] % 2
    step2 = (table.gain[2 * last + end] - table.gain[2 * first + end] + 1e-12) / jnp.maximum(last - first, 1)
    steps = jnp.sign(wanted / step2) * jnp.ceil(jnp.minimum(jnp.abs(wanted / step2), 100) * 0.9)
    return row.at[a.regulated_nodes].set(jnp.clip(now + steps.astype(int), first, last))


def _operate(a: Arrays, choice: Array, case: Array) -> tuple[Array, Array]:
    """The rows in one case, and how far its limits are broken."""
    table, nodes = a.table, a.nodes
    row = (table.first_row[choice] + table.first_row[choice + 1] - 1) // 2

    def again(carry: tuple[Array, Array, batch.Flow, Array]) -> tuple[Array, Array, batch.Flow, Array]:
        flow = _solve(a, case, carry[1])
        return carry[1], _stepped(a, choice, carry[1], flow), flow, carry[3] + 1

    blank = batch.Flow(jnp.ones(row.shape), jnp.zeros((len(row), 2, row.shape[1])), jnp.zeros(row.shape[1], bool))
    row, wanted, flow, _ = jax.lax.while_loop(
        lambda carry: (carry[0] != carry[1]).any() & (carry[3] < MOST_TAP_ROUNDS),
        again,
        (row - 1, row, blank, jnp.asarray(0)),
    )
    arc, voltage2, band2 = 2 * row + nodes.arc[:, None] % 2, flow.voltage2, table.band2[nodes.bus]
    arriving = (flow.power[:, 0] - 1j * flow.power[:, 1])[..., None]
    limit = jnp.where(table.case_limit[case] > 0, table.case_limit[case], table.limit[arc])
    loaded = jnp.abs(table.by_voltage[arc] * voltage2[..., None] + table.by_current[arc] * arriving) / limit
    needed2 = (
        loaded.max(axis=-1) ** 2 * table.source2[case, nodes.bus][:, None]
    )  # the least voltage² that keeps the ratings
    beyond = sum(
        jnp.maximum(each, 0) for each in (band2[:, :1] - voltage2, voltage2 - band2[:, 1:], needed2 - voltage2)
    )
    return row, jnp.where(flow.converged, batch.total((beyond + (row != wanted))[1:]), COLLAPSE)


def decode(a: Arrays, genes: Genes) -> Decoded:
    edge = a.nodes.arc // 2
    first, count = a.table.first_choice[edge], jnp.diff(a.table.first_choice)[edge]
    picked = jnp.floor(genes[:, : len(a.gene_node)] * count[a.gene_node]).astype(int).T
    choice = jnp.tile(first[:, None], len(genes)).at[a.gene_node].add(picked)
    row, beyond = jax.lax.map(lambda case: _operate(a, choice, case), jnp.arange(len(a.table.case_limit)))
    parts = jnp.column_stack([a.parts[choice[1:]].sum(axis=0), jnp.full(len(genes), a.switching_price)])
    return Decoded(choice, row, Batch(genes, parts, a.penalty * (beyond.sum(axis=0) + a.unfed)))
