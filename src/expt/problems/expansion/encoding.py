"""The sequential additive encoding (Pádua et al. 2015): every genome is a radial network that feeds every bus.

Each gene attaches one bus: of the edges from a fed bus to an unfed one, in file order, it picks number
floor(gene × count). That frontier is a set of bits, and attaching a bus flips the bits of its edges.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, UInt64

from expt.compilation import Array, Table, jax, jnp
from expt.problems.expansion.edges import Edges

WORD = 64
UNFED = -1  # in place of the node of a bus: below every node


class Wiring(NamedTuple):
    ends: Int[Table, " arcs"]
    edges_at: UInt64[Table, "buses words"]
    frontier: UInt64[Table, " words"]  # before the first gene
    forced: UInt64[Table, " words"]
    given_arc: Int[Table, " given"]  # the stations that no gene decides


class Trees(NamedTuple):
    """Nodes in order of attachment, so parents first. Node 0 is the root."""

    bus: Int[Array, "nodes population"]
    arc: Int[Array, "nodes population"]
    parent: Int[Array, "nodes population"]


def _bits(places: np.ndarray, rows: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    table = np.zeros(shape, np.uint64)
    np.bitwise_xor.at(table, (rows, places // WORD), np.uint64(1) << (places % WORD).astype(np.uint64))
    return table


def wire(edges: Edges) -> Wiring:
    buses, words, lines = len(edges.load), len(edges.ends) // WORD + 1, edges.lines
    usable, forced = np.flatnonzero(edges.usable), np.flatnonzero(edges.forced)
    edges_at = _bits(np.repeat(usable, 2), edges.ends[usable].ravel(), (buses, words))
    given = lines + np.flatnonzero(edges.forced[lines:] | edges.idle_is_free)
    frontier = np.bitwise_xor.reduce(edges_at[[buses - 1, *edges.ends[given, 1]]], axis=0)
    return Wiring(edges.ends.ravel(), edges_at, frontier, _bits(forced, 0 * forced, (1, words))[0], 2 * given)


def _pick(bits: UInt64[Array, "population words"], gene: Float[Array, " population"]) -> Int[Array, " population"]:
    counts = jax.lax.population_count(bits).astype(jnp.int32)
    up_to = jnp.cumsum(counts, axis=1)
    rank = (gene * up_to[:, -1]).astype(jnp.int32)
    passed = up_to <= rank[:, None]
    index, rank = passed.sum(axis=1), rank - (counts * passed).sum(axis=1)
    word = jnp.take_along_axis(bits, index[:, None], axis=1, mode="promise_in_bounds")[:, 0]
    bit = jnp.zeros(len(bits), jnp.uint64)
    for half in (32, 16, 8, 4, 2, 1):
        lower = jax.lax.population_count(word & ((jnp.uint64(1) << (bit + half)) - 1))
        bit = jnp.where(lower.astype(int) <= rank, bit + half, bit)
    return WORD * index + bit.astype(int)


def grow(wiring: Wiring, genes: Float[Array, "population genes"], any_forced: bool) -> Trees:
    population, buses, given = len(genes), len(wiring.edges_at), len(wiring.given_arc)
    lanes, first_buses = jnp.arange(population), jnp.append(buses - 1, wiring.ends[wiring.given_arc + 1])
    node_of = jnp.full(buses, UNFED, jnp.int32).at[first_buses].set(jnp.arange(given + 1, dtype=jnp.int32))

    def attach(carry: tuple[Array, Array], step: tuple[Array, Array]) -> tuple[tuple[Array, Array], Trees]:
        (frontier, node_of), (gene, node) = carry, step
        # A line that cannot be opened is taken as soon as it is reached, so that it is in every tree.
        due = frontier & wiring.forced
        edge = _pick(jnp.where((due != 0).any(axis=1, keepdims=True), due, frontier) if any_forced else frontier, gene)
        first, second = (node_of.at[wiring.ends[2 * edge + end], lanes].get(mode="promise_in_bounds") for end in (0, 1))
        arc = 2 * edge + (first == UNFED)
        bus = wiring.ends[arc ^ 1]
        node_of = node_of.at[bus, lanes].set(node, unique_indices=True, mode="promise_in_bounds")
        return (frontier ^ wiring.edges_at[bus], node_of), Trees(bus, arc, jnp.maximum(first, second))

    start = jnp.tile(wiring.frontier, (population, 1)), jnp.tile(node_of[:, None], population)
    nodes = jnp.arange(given + 1, buses, dtype=jnp.int32)
    _, grown = jax.lax.scan(attach, start, (genes.T[: len(nodes)], nodes))
    # The root's own arc is never used; that of any station has no impedance and no cost.
    head = Trees(first_buses, jnp.append(len(wiring.ends) - 2, wiring.given_arc), jnp.zeros(given + 1, jnp.int32))
    return jax.tree.map(lambda top, rest: jnp.concatenate([jnp.tile(top[:, None], population), rest]), head, grown)
