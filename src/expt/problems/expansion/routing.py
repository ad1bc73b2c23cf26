"""The compact encoding where substations are to be chosen: each bus is fed by its shortest path from an open one.

A gene for each line stretches or shrinks its length. One for each station holds it back, which sets how much it feeds,
and one for each site says whether it is used. A small change to a gene moves few buses, and most genomes give short
feeders, which is what tight ratings and voltages need.

A bus's distance is a whole number, whose low bits tell the arc that it was reached by. So no two paths tie. A line that
cannot be opened adds 1 and keeps those bits: all that such lines join is entered at one place, and has them all.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse.csgraph import dijkstra

from expt.compilation import Array, Table, jax, jnp, row, set_row, stored
from expt.measures.buildout.horizon import Horizon
from expt.measures.buildout.substations import Stations
from expt.networks.topology import components, graph
from expt.problems.base import Genes, mostly_none
from expt.problems.expansion.encoding import Trees, in_every_tree, is_empty_site

UNREACHED = 2**62
SHUT, OPEN, PASSED = range(3)  # a site feeds nothing unless no other can; is a source; is fed by a line
SPREAD = 0.5  # a length is multiplied by the odds of its gene to this power
MIN_SHARE = 0.25  # of the prior, for a site being used and for its not being used


class Routing(NamedTuple):
    """The arcs that a tree may have. Genes are those of the lines, then of the stations, then of the sites."""

    arc: Int[Table, " arcs"]
    near: Int[Table, " arcs"]
    far: Int[Table, " arcs"]
    gene: Int[Table, " arcs"]
    length: Float[Table, " arcs"]
    kept: Int[Table, " arcs"]  # the bits of the distance at the near end that are passed on
    tag: Int[Table, " arcs"]  # the low bits that are added
    leaving: Int[Table, " arcs"]  # the site at the near end, or the number of sites
    feeding: Int[Table, " arcs"]  # likewise, the site whose own edge this is
    states: Int[Table, "sites 3"]
    state_count: Int[Table, " sites"]
    used_share: float
    unit: int  # the lowest bit of a length
    longest: int  # of an arc


def _lengths(horizon: Horizon) -> tuple[Float[np.ndarray, " edges"], Float[np.ndarray, " buses"]]:
    """A line's least impedance over the mean, and a bus's distance by them. A station has the mean distance."""
    model = horizon.model
    usable = horizon.usable
    length = np.hypot(model.r, model.x)[2 * horizon.option_numbers()[:, -1]] * usable
    length = 1e-3 + length / max(length.sum() / usable.sum(), 1e-30)
    distance = dijkstra(graph(model.ends[usable], model.root + 1, length[usable]), directed=False, indices=model.root)
    return np.where(np.arange(len(length)) < horizon.lines, length, distance.mean()), distance


def _used_share(stations: Stations, least_supply_mva: float) -> float:
    """The share of the sites' capacity that the loads need, beyond the substations as they stand."""
    standing_mva = stations.size_mva[stations.exists, 0].sum()
    sites_mva = stations.size_mva[~stations.exists, 0].sum()
    share = max(least_supply_mva - standing_mva, 0) / max(sites_mva, 1e-9)
    return float(np.clip(share, MIN_SHARE, 1 - MIN_SHARE))


def route(stations: Stations, horizon: Horizon) -> Routing:
    """The tables by which `grow` decodes a genome."""
    ends = horizon.model.ends
    usable = horizon.usable
    buses = horizon.model.root + 1
    length, distance = _lengths(horizon)
    sites = np.flatnonzero(~stations.exists)
    is_line = np.arange(len(ends)) < horizon.lines
    is_held = in_every_tree(horizon)
    is_tied = is_held & is_line
    part = components(buses, ends[is_held])
    arc = np.flatnonzero(np.column_stack([usable, usable & is_line]))
    # What is joined to the root in every plan is entered by no other way.
    arc = arc[is_held[arc // 2] | (part[ends.ravel()[arc ^ 1]] != part[-1])]
    # Towards the stations from afar, and then away from them: one pass then follows a path far.
    start = distance[ends.ravel()[arc]]
    end = distance[ends.ravel()[arc ^ 1]]
    number = np.lexsort((np.where(start > end, -start, start), start <= end))
    arc = arc[number]
    edge = arc // 2
    near = ends.ravel()[arc]
    far = ends.ravel()[arc ^ 1]
    site_at = np.full(buses, len(sites))
    site_at[stations.bus[sites]] = np.arange(len(sites))
    first_tag = int(is_tied.sum()) + 1
    unit = 1 << (first_tag * len(arc)).bit_length()
    longest = max(UNREACHED // (unit * buses * (len(sites) + 2)), 4)
    is_empty = is_empty_site(horizon)[sites]
    return Routing(
        arc=arc,
        near=near,
        far=far,
        gene=np.maximum(np.cumsum(usable & ~is_tied) - 1, 0)[edge],
        length=length[edge] * np.sqrt(longest / length.max()),
        kept=np.where(is_tied[edge], -1, -unit),
        tag=np.where(is_tied[edge], 1, first_tag * number),
        leaving=site_at[near],
        feeding=np.where(is_line[edge], len(sites), site_at[far]),
        states=np.where(is_empty[:, None], [SHUT, OPEN, PASSED], [PASSED, OPEN, OPEN]),
        state_count=2 + (is_empty & ~horizon.barred[0, sites]),
        used_share=_used_share(stations, horizon.least_supply_mva[0]),
        unit=unit,
        longest=longest,
    )


def options(horizon: Horizon, routing: Routing) -> Int[np.ndarray, " genes"]:
    lengths = horizon.usable.sum() - horizon.forced[: horizon.lines].sum()
    return np.concatenate([np.zeros(lengths, int), routing.state_count])


def from_prior(routing: Routing, uniform: Genes) -> Genes:
    first = uniform.shape[-1] - len(routing.states)
    sites = mostly_none(uniform[..., first:], routing.used_share, routing.state_count)  # type: ignore[arg-type]
    return jnp.concatenate([uniform[..., :first], sites], axis=-1)


def _steps(routing: Routing, buses: int, genes: Float[Array, "genes population"]) -> Int[Array, "arcs population"]:
    """What each arc adds to a distance."""
    first = len(genes) - len(routing.states)
    state = jnp.take_along_axis(routing.states, (genes[first:] * routing.state_count[:, None]).astype(int), axis=1)
    state = jnp.concatenate([state, jnp.full((1, genes.shape[1]), OPEN)])
    stretch = stored((genes / (1 - genes)) ** SPREAD)
    length = jnp.clip(routing.length[:, None] * stretch[routing.gene], 2, routing.longest).astype(int)
    length = jnp.where(state[routing.feeding] == SHUT, 1, length)
    last_resort = (state[routing.leaving] == SHUT) | (state[routing.feeding] == PASSED)
    length += last_resort * buses * routing.longest
    return (length * routing.unit * (routing.kept != -1)[:, None]) + routing.tag[:, None]


def grow(routing: Routing, horizon: Horizon, genes: Genes) -> Trees:
    """The tree that each genome stands for, by Bellman and Ford's method. Each arc sees what those before it found."""
    ends = horizon.model.ends
    buses = horizon.model.root + 1
    plans = jnp.arange(len(genes))
    steps = stored(_steps(routing, buses, genes.T))

    def relax(k: Array, distance: Array) -> Array:
        near, far, kept, step = (row(each, k) for each in (routing.near, routing.far, routing.kept, steps))
        return set_row(distance, far, jnp.minimum(row(distance, far), (row(distance, near) & kept) + step))

    def each_arc(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        distance = jax.lax.fori_loop(0, len(steps), relax, carry[0])
        return distance, (distance != carry[0]).any()

    start = jnp.full((buses, len(genes)), UNREACHED).at[-1].set(0)
    distance, _ = jax.lax.while_loop(lambda carry: carry[1], each_arc, (start, jnp.array(True)))
    offers = (distance[routing.near] & routing.kept[:, None]) + steps
    reaching = jnp.where(offers == distance[routing.far], routing.arc[:, None], 0)
    # The root's own arc is never used; that of any station has no impedance and no cost.
    arc_to = jnp.zeros_like(start).at[-1].set(ends.size - 2).at[routing.far].max(reaching)
    bus = stored(jnp.argsort(distance.T, stable=False).T)
    node_of = jnp.zeros(bus.shape, jnp.int32).at[bus, plans].set(jnp.arange(buses, dtype=jnp.int32)[:, None])
    arc = stored(arc_to[bus, plans])
    return Trees(bus, arc, stored(node_of[ends.ravel()[arc], plans]))
