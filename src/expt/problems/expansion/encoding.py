"""The sequential additive encoding (Pádua et al. 2015): every genome is a radial network that feeds every bus.

Each gene attaches one bus: of the edges from a fed bus to an unfed one, in file order, it picks number
floor(gene × count). That frontier is a set of bits, and attaching a bus flips the bits of its edges. Its words are
in groups, each with a count, so that a pick looks at few of them.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt64

from expt.compilation import Array, Table, jax, jnp, stored
from expt.measures.buildout.horizon import Horizon

WORD = 64
UNFED = -1  # in place of the node of a bus: below every node
Growing = tuple[Array, Array, Array]  # the frontier, the count of each of its groups, and the node of each bus


class Wiring(NamedTuple):
    """The edges that cannot be opened have the first bits, in groups of their own."""

    ends: Int[Table, " arcs"]
    edge: Int[Table, " bits"]
    words_at: Int[Table, "buses most"]  # in which its edges lie
    bits_at: UInt64[Table, "buses most"]
    frontier: UInt64[Table, "groups words"]  # before the first gene
    is_forced: Bool[Table, " groups"]
    given_arc: Int[Table, " given"]  # the stations that no gene decides


class Trees(NamedTuple):
    """Nodes in order of attachment, so parents first. Node 0 is the root."""

    bus: Int[Array, "nodes population"]
    arc: Int[Array, "nodes population"]
    parent: Int[Array, "nodes population"]


def in_every_tree(horizon: Horizon) -> Bool[np.ndarray, " edges"]:
    """The edges that cannot be opened, and those of the sites that no power may pass through."""
    return horizon.forced | np.append(np.zeros(horizon.lines, bool), horizon.barred[0])


def is_empty_site(horizon: Horizon) -> Bool[Table, " stations"]:
    """Such a one is not built if it feeds nothing."""
    return ~horizon.wanted[0, horizon.model.ends[horizon.station_edges, 1]]


def wire(horizon: Horizon) -> Wiring:
    ends, lines = horizon.model.ends, horizon.lines
    buses = horizon.model.root + 1
    is_held = in_every_tree(horizon)
    forced, free = np.flatnonzero(is_held), np.flatnonzero(horizon.usable & ~is_held)
    in_group = WORD * math.ceil(math.sqrt(len(ends) / WORD))
    first_free = -(-len(forced) // in_group) * in_group
    edge, place = np.append(forced, free), np.append(np.arange(len(forced)), first_free + np.arange(len(free)))
    words = (place[-1] // in_group + 1) * in_group // WORD
    pairs, pair = np.unique(ends[edge].ravel() * words + np.repeat(place // WORD, 2), return_inverse=True)
    (bus, word), bits, frontier = np.divmod(pairs, words), np.zeros(len(pairs), np.uint64), np.zeros(words, np.uint64)
    np.bitwise_xor.at(bits, pair, np.repeat(np.uint64(1) << (place % WORD).astype(np.uint64), 2))
    given = lines + np.flatnonzero(is_held[lines:] | is_empty_site(horizon))
    is_given = np.isin(bus, [buses - 1, *ends[given, 1]])
    np.bitwise_xor.at(frontier, word[is_given], bits[is_given])
    bus, word, bits = bus[~is_given], word[~is_given], bits[~is_given]
    slot = np.arange(len(bus)) - np.searchsorted(bus, bus)
    words_at, bits_at = (np.zeros((buses, slot.max(initial=0) + 1), kind) for kind in (np.int32, np.uint64))
    edge_of = np.zeros(words * WORD, int)
    words_at[bus, slot], bits_at[bus, slot], edge_of[place] = word, bits, edge
    groups = frontier.reshape(-1, in_group // WORD)
    is_forced = np.arange(len(groups)) < first_free // in_group
    return Wiring(ends.ravel(), edge_of, words_at, bits_at, groups, is_forced, 2 * given)


def _count(bits: UInt64[Array, "*any"]) -> Int[Array, "*any"]:
    return jax.lax.population_count(bits).astype(jnp.int32)


def _holder(counts: Int[Array, "population places"], rank: Int[Array, " population"]) -> tuple[Array, Array]:
    """The place that has the bit of this rank, and its rank there."""
    up_to = jnp.cumsum(counts, axis=1)
    passed = up_to <= rank[:, None]
    return passed.sum(axis=1), rank - (counts * passed).sum(axis=1)


def _pick(bits: UInt64[Array, "population groups words"], counts: Array, gene: Float[Array, " population"]) -> Array:
    lanes = jnp.arange(len(bits))
    group, rank = _holder(counts, (gene * counts.sum(axis=1)).astype(jnp.int32))
    words = bits.at[lanes, group].get(mode="promise_in_bounds")
    index, rank = _holder(_count(words), rank)
    word, bit = words.at[lanes, index].get(mode="promise_in_bounds"), jnp.zeros(len(bits), jnp.uint64)
    for half in (32, 16, 8, 4, 2, 1):
        bit = jnp.where(_count(word & ((jnp.uint64(1) << (bit + half)) - 1)) <= rank, bit + half, bit)
    return WORD * (group * bits.shape[2] + index) + bit.astype(int)


def grow(wiring: Wiring, genes: Float[Array, "population genes"], any_forced: bool) -> Trees:
    population, buses, given = len(genes), len(wiring.words_at), len(wiring.given_arc)
    lanes, first_buses = jnp.arange(population), jnp.append(buses - 1, wiring.ends[wiring.given_arc + 1])
    node_of = jnp.full(buses, UNFED, jnp.int32).at[first_buses].set(jnp.arange(given + 1, dtype=jnp.int32))

    def attach(carry: Growing, step: tuple[Array, Array]) -> tuple[Growing, Trees]:
        (frontier, counts, node_of), (gene, node) = carry, step
        # A line that cannot be opened is taken as soon as it is reached, so that it is in every tree.
        due = counts * wiring.is_forced
        offered = jnp.where(due.any(axis=1, keepdims=True), due, counts) if any_forced else counts
        edge = wiring.edge[_pick(frontier, offered, gene)]
        # What is read from an array is stored before that is changed, or XLA would copy the array at each step.
        ends = wiring.ends[2 * edge + np.arange(2)[:, None]]
        first, second, edge = stored(jnp.vstack([node_of.at[ends, lanes].get(mode="promise_in_bounds"), edge]))
        arc = 2 * edge + (first == UNFED)
        bus = wiring.ends[arc ^ 1]
        node_of = node_of.at[bus, lanes].set(node, unique_indices=True, mode="promise_in_bounds")
        group, word = jnp.divmod(wiring.words_at[bus], frontier.shape[2])
        old = stored(frontier.at[lanes[:, None], group, word].get(mode="promise_in_bounds"))
        new = old ^ wiring.bits_at[bus]  # added as a difference, since the table's padding names a word twice
        frontier = frontier.at[lanes[:, None], group, word].add(new - old, mode="promise_in_bounds")
        counts = counts.at[lanes[:, None], group].add(_count(new) - _count(old), mode="promise_in_bounds")
        return (frontier, counts, node_of), Trees(bus, arc, jnp.maximum(first, second).astype(jnp.int32))

    frontier = jnp.tile(wiring.frontier, (population, 1, 1))
    start = frontier, _count(frontier).sum(axis=2, dtype=jnp.int32), jnp.tile(node_of[:, None], population)
    nodes = jnp.arange(given + 1, buses, dtype=jnp.int32)
    _, grown = jax.lax.scan(attach, start, (genes.T[: len(nodes)], nodes))
    # The root's own arc is never used; that of any station has no impedance and no cost.
    head = Trees(first_buses, jnp.append(len(wiring.ends) - 2, wiring.given_arc), jnp.zeros(given + 1, jnp.int32))
    return jax.tree.map(lambda top, rest: jnp.concatenate([jnp.tile(top[:, None], population), rest]), head, grown)
