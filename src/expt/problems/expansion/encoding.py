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
    """Which bit stands for which edge. Those that cannot be opened have the first bits, in groups of their own."""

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
    """Whether each station's bus has no load. Such a one is not built if it feeds nothing."""
    return ~horizon.wanted[0, horizon.model.ends[horizon.station_edges, 1]]


def _bit_of_each_edge(forced: int, free: int, in_group: int) -> tuple[Int[np.ndarray, " usable"], int]:
    """The forced edges have the first bits, and the free ones begin a new group. Also returns that group's number."""
    first_free_group = math.ceil(forced / in_group)
    return np.append(np.arange(forced), first_free_group * in_group + np.arange(free)), first_free_group


def _bits_at_buses(ends: Int[np.ndarray, "usable 2"], place: np.ndarray, words: int) -> tuple[np.ndarray, ...]:
    """Each pair of a bus and a word in which it has edges, sorted by bus, with the bits of those edges."""
    pairs, pair = np.unique(ends.ravel() * words + np.repeat(place // WORD, 2), return_inverse=True)
    bus, word = np.divmod(pairs, words)
    bits = np.zeros(len(pairs), np.uint64)
    np.bitwise_xor.at(bits, pair, np.repeat(np.uint64(1) << (place % WORD).astype(np.uint64), 2))
    return bus, word, bits


def _by_bus(bus: np.ndarray, values: np.ndarray, buses: int) -> np.ndarray:
    """A row of the values for each bus, padded with 0. They come sorted by bus."""
    column = np.arange(len(bus)) - np.searchsorted(bus, bus)
    table = np.zeros((buses, column.max(initial=0) + 1), values.dtype)
    table[bus, column] = values
    return table


def wire(horizon: Horizon) -> Wiring:
    """The tables by which `grow` decodes a genome."""
    ends = horizon.model.ends
    root = horizon.model.root
    is_held = in_every_tree(horizon)
    forced = np.flatnonzero(is_held)
    free = np.flatnonzero(horizon.usable & ~is_held)
    edge = np.append(forced, free)
    in_group = WORD * math.ceil(math.sqrt(len(ends) / WORD))  # bits
    place, first_free_group = _bit_of_each_edge(len(forced), len(free), in_group)
    groups = place[-1] // in_group + 1
    words = groups * in_group // WORD
    edge_of_bit = np.zeros(words * WORD, int)
    edge_of_bit[place] = edge

    # The root and the stations that no gene decides are attached from the start.
    bus, word, bits = _bits_at_buses(ends[edge], place, words)
    given = horizon.lines + np.flatnonzero(is_held[horizon.lines :] | is_empty_site(horizon))
    is_given = np.isin(bus, [root, *ends[given, 1]])
    frontier = np.zeros(words, np.uint64)
    np.bitwise_xor.at(frontier, word[is_given], bits[is_given])
    return Wiring(
        ends=ends.ravel(),
        edge=edge_of_bit,
        words_at=_by_bus(bus[~is_given], word[~is_given].astype(np.int32), root + 1),
        bits_at=_by_bus(bus[~is_given], bits[~is_given], root + 1),
        frontier=frontier.reshape(groups, -1),
        is_forced=np.arange(groups) < first_free_group,
        given_arc=2 * given,
    )


def _count(bits: UInt64[Array, "*any"]) -> Int[Array, "*any"]:
    return jax.lax.population_count(bits).astype(jnp.int32)


def _holder(counts: Int[Array, "population places"], rank: Int[Array, " population"]) -> tuple[Array, Array]:
    """The place that has the bit of this rank, and its rank there."""
    up_to = jnp.cumsum(counts, axis=1)
    passed = up_to <= rank[:, None]
    return passed.sum(axis=1), rank - (counts * passed).sum(axis=1)


def _pick(bits: UInt64[Array, "population groups words"], counts: Array, gene: Float[Array, " population"]) -> Array:
    """The number of the bit that each gene picks among those that are set: first its group, then its word."""
    plans = jnp.arange(len(bits))
    group, rank = _holder(counts, (gene * counts.sum(axis=1)).astype(jnp.int32))
    words = bits.at[plans, group].get(mode="promise_in_bounds")
    index, rank = _holder(_count(words), rank)
    word = words.at[plans, index].get(mode="promise_in_bounds")
    bit = jnp.zeros(len(bits), jnp.uint64)
    for half in (32, 16, 8, 4, 2, 1):  # bisection within the word
        bit = jnp.where(_count(word & ((jnp.uint64(1) << (bit + half)) - 1)) <= rank, bit + half, bit)
    return WORD * (group * bits.shape[2] + index) + bit.astype(int)


def grow(wiring: Wiring, genes: Float[Array, "population genes"], any_forced: bool) -> Trees:
    """The tree that each genome stands for."""
    population = len(genes)
    buses = len(wiring.words_at)
    given = len(wiring.given_arc)
    plans = jnp.arange(population)
    first_buses = jnp.append(buses - 1, wiring.ends[wiring.given_arc + 1])
    node_of = jnp.full(buses, UNFED, jnp.int32).at[first_buses].set(jnp.arange(given + 1, dtype=jnp.int32))

    def attach(carry: Growing, step: tuple[Array, Array]) -> tuple[Growing, Trees]:
        frontier, counts, node_of = carry
        gene, node = step
        # A line that cannot be opened is taken as soon as it is reached, so that it is in every tree.
        due = counts * wiring.is_forced
        offered = jnp.where(due.any(axis=1, keepdims=True), due, counts) if any_forced else counts
        edge = wiring.edge[_pick(frontier, offered, gene)]
        # What is read from an array is stored before that is changed, or XLA would copy the array at each step.
        ends = wiring.ends[2 * edge + np.arange(2)[:, None]]
        first, second, edge = stored(jnp.vstack([node_of.at[ends, plans].get(mode="promise_in_bounds"), edge]))
        arc = 2 * edge + (first == UNFED)
        bus = wiring.ends[arc ^ 1]
        node_of = node_of.at[bus, plans].set(node, unique_indices=True, mode="promise_in_bounds")
        group, word = jnp.divmod(wiring.words_at[bus], frontier.shape[2])
        old = stored(frontier.at[plans[:, None], group, word].get(mode="promise_in_bounds"))
        new = old ^ wiring.bits_at[bus]  # added as a difference, since the table's padding names a word twice
        frontier = frontier.at[plans[:, None], group, word].add(new - old, mode="promise_in_bounds")
        counts = counts.at[plans[:, None], group].add(_count(new) - _count(old), mode="promise_in_bounds")
        return (frontier, counts, node_of), Trees(bus, arc, jnp.maximum(first, second).astype(jnp.int32))

    frontier = jnp.tile(wiring.frontier, (population, 1, 1))
    start = frontier, _count(frontier).sum(axis=2, dtype=jnp.int32), jnp.tile(node_of[:, None], population)
    nodes = jnp.arange(given + 1, buses, dtype=jnp.int32)
    _, grown = jax.lax.scan(attach, start, (genes.T[: len(nodes)], nodes))
    # The root's own arc is never used; that of any station has no impedance and no cost.
    head = Trees(first_buses, jnp.append(len(wiring.ends) - 2, wiring.given_arc), jnp.zeros(given + 1, jnp.int32))
    return jax.tree.map(lambda top, rest: jnp.concatenate([jnp.tile(top[:, None], population), rest]), head, grown)
