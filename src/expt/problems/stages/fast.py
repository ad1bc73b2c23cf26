"""The price of a population of genomes, in all stages at once.

A genome gives each line a length, each site the stage from which it may be used, each substation a head start in each
stage, and each stage a weight on its losses. A stage's network is the shortest paths from its substations to its loads.
Every line and substation then takes the cheapest sequence of options that carries its currents.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse.csgraph import depth_first_order

from expt.compilation import Array, Table, jax, jnp
from expt.measures.buildout.conductors import UNUSED
from expt.measures.buildout.horizon import LAST_RESORT, Horizon
from expt.networks.topology import components, graph
from expt.powerflow import batch, operating
from expt.problems.base import Batch, Genes

SIZING_SWEEPS = 3  # one without losses, and two in which they raise the currents
STRETCH = 30.0  # a gene makes a line up to this many times as long
HEAD_START = 0.3  # at most, in shares of the length of all lines over the square root of their number
MAX_LOSS_WEIGHT = 30.0  # in the choice of conductors: larger ones are what lifts a low voltage


class Arrays(NamedTuple):
    horizon: Horizon
    length: Float[Table, " lines"]  # inf where a line cannot be chosen
    reach: float
    group: Int[Table, " buses"]  # shared by the buses that fixed lines join
    may_feed: Bool[Table, " stations"]  # one of a group at most
    sweep: Int[Table, " arcs"]  # the order in which arcs are tried for a shorter path


class Form(NamedTuple):
    lines: int


class Decoded(NamedTuple):
    option: Int[Array, "stages edges population"]  # UNUSED where not in service
    batch: Batch


def _sweep(horizon: Horizon) -> Int[np.ndarray, " arcs"]:
    """Away from the root in depth-first order, and then back (Yen 1970): one pass follows a feeder of any length."""
    buses = horizon.model.root + 1
    order = depth_first_order(graph(horizon.model.ends, buses), buses - 1, directed=False, return_predecessors=False)
    rank = np.full(buses, buses)
    rank[order] = np.arange(len(order))
    tail = rank[horizon.model.ends.ravel()]
    head = rank[horizon.model.ends[:, ::-1].ravel()]
    return np.argsort(np.where(tail < head, tail, 2 * buses - tail), kind="stable")


def arrange(horizon: Horizon) -> Arrays:
    """The tables by which genomes are decoded."""
    model = horizon.model
    lines = horizon.lines
    group = components(model.root + 1, model.ends[:lines][horizon.forced[:lines]])
    # A station that exists comes first, and then one that no power may pass through.
    ranked = np.argsort(~(horizon.forced[lines:] | horizon.barred[0]), kind="stable")
    _, first_of_group = np.unique(group[model.ends[lines + ranked, 1]], return_index=True)
    may_feed = np.isin(np.arange(len(ranked)), ranked[first_of_group])
    free = (horizon.usable & ~horizon.forced)[:lines]
    length = np.hypot(model.r, model.x)[2 * model.first_option[:lines]]
    length = length / (length[free].sum() / max(free.sum(), 1) or 1) + 1e-3
    reach = HEAD_START * float(np.sqrt(lines))
    return Arrays(horizon, np.where(free, length, np.inf), reach, group, may_feed, _sweep(horizon))


def count_genes(lines: int, stations: int, stages: int) -> int:
    return lines + stations + stages * stations + stages


def _shortest(
    tail: Int[Array, " arcs"],
    head: Int[Array, " arcs"],
    length: Float[Array, "arcs columns"],
    sweep: Int[Array, " arcs"],
    nodes: int,
    root: Array,
) -> tuple[Float[Array, "nodes columns"], Int[Array, "nodes columns"]]:
    """Each node's distance from the root, and the arc by which it is reached, or -1 (Bellman and Ford)."""

    def relax_arc(step: Array, distance: Array) -> Array:
        arc = sweep[step]
        return distance.at[head[arc]].set(jnp.minimum(distance[head[arc]], distance[tail[arc]] + length[arc]))

    def relax(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        nearer = jax.lax.fori_loop(0, len(sweep), relax_arc, carry[0])
        return nearer, (nearer < carry[0]).any()

    start = jnp.full((nodes, length.shape[1]), jnp.inf).at[root].set(0)
    distance, _ = jax.lax.while_loop(lambda carry: carry[1], relax, (start, jnp.asarray(True)))
    through = distance[tail] + length
    is_best = jnp.isfinite(through) & (through <= distance[head] * (1 + 1e-12)) & (distance[tail] < distance[head])
    return distance, jnp.full(distance.shape, -1).at[head].max(jnp.where(is_best, jnp.arange(len(tail))[:, None], -1))


def _trees(arrays: Arrays, form: Form, genes: Genes) -> tuple[Array, Array, Array]:
    """Each node's bus, arc (-1 if unfed) and parent, parents first. A column is a stage of a genome."""
    horizon = arrays.horizon
    group = arrays.group
    lines = form.lines
    stages, stations = horizon.barred.shape
    stretch, timing, starts = jnp.split(genes.T[:-stages], [lines, lines + stations])
    is_due = (timing[:, None] * (stages + 1)).astype(int) <= jnp.arange(stages)[:, None]
    is_held = horizon.forced | jnp.append(jnp.zeros(lines, bool), horizon.barred[0])
    feeds = (is_held[lines:, None, None] | is_due & arrays.may_feed[:, None, None]).reshape(stations, -1)
    barred = jnp.repeat(horizon.barred.T, len(genes), axis=1)
    buses = len(group)
    columns = jnp.arange(feeds.shape[1])
    tail = horizon.model.ends.ravel()
    head = horizon.model.ends[:, ::-1].ravel()
    sites = horizon.model.ends[lines:, 1]
    # No line may feed a substation that is in use, or a site that is barred.
    shut = jnp.zeros((buses, len(columns)), bool).at[group[sites]].max(feeds | barred)[group[head[: 2 * lines]]]
    along = jnp.repeat(jnp.tile(arrays.length[:, None] * STRETCH**stretch, stages), 2, axis=0)
    start = jnp.where(feeds, 1 + arrays.reach * STRETCH * starts.reshape(stations, -1), jnp.inf)
    length = jnp.concatenate([jnp.where(shut, jnp.inf, along), jnp.repeat(start, 2, axis=0)])
    _, entry = _shortest(group[tail], group[head], length, arrays.sweep, buses, group[-1])
    closed = jnp.zeros((len(horizon.model.ends), len(columns)), bool).at[entry // 2, columns].max(entry >= 0)
    steps = jnp.repeat(jnp.where(closed | is_held[:, None], 1.0, jnp.inf), 2, axis=0)
    depth, arc = _shortest(tail, head, steps, arrays.sweep, buses, jnp.asarray(buses - 1))
    bus = jnp.argsort(depth, axis=0)
    arc = arc[bus, columns]
    node = jnp.zeros(bus.shape, int).at[bus, columns].set(jnp.arange(buses)[:, None])
    return bus, arc, jnp.where(arc < 0, 0, node[tail[arc], columns])


def _sequences(
    horizon: Horizon, peak2: Float[Array, "stages edges population"], per_r: Array, used: Array
) -> tuple[Int[Array, "stages edges population"], Float[Array, "edges population"]]:
    """The cheapest options that carry these currents, and their investment: dynamic programming from the last stage.

    `per_r` is what one per unit of resistance loses.
    """
    edge = jnp.arange(len(horizon.first))[:, None]
    numbers = horizon.option_numbers()
    r = horizon.model.r[2 * numbers]
    options = numbers.shape[1]

    def back(ahead: Array, stage: tuple[Array, ...]) -> tuple[Array, Array]:
        peak2, per_r, used, discount, peak = stage
        max_current2 = horizon.model.max_current2[peak, numbers]
        least = jnp.full(ahead.shape, jnp.inf)
        best = jnp.zeros(ahead.shape, int)
        for option in range(options):
            fits = (peak2 <= max_current2[:, option, None]) | (horizon.largest == option)[:, None]
            running = r[:, option, None] * per_r + LAST_RESORT * ~fits + ahead[option]
            cost = discount * horizon.change_usd[:, :, option].T[..., None] + running
            best = jnp.where(cost < least, option, best)
            least = jnp.minimum(cost, least)
        return jnp.where(used, least, ahead), best

    def forth(built: Array, stage: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        best, used, discount = stage
        option = jnp.take_along_axis(best, built[None], axis=0)[0]
        usd = jnp.where(used, discount * horizon.change_usd[edge, built, option], 0)
        return jnp.where(used, option, built), (jnp.where(used, option, UNUSED), usd)

    by_stage = peak2, per_r, used, horizon.discount, horizon.snapshots[:, 0]
    _, best = jax.lax.scan(back, jnp.zeros((options + 1, *used.shape[1:])), by_stage, reverse=True)
    today = jnp.broadcast_to(horizon.first[edge], used.shape[1:])
    _, chosen = jax.lax.scan(forth, today, (best, used, horizon.discount))
    option, usd = chosen
    return option, usd.sum(axis=0)


def decode(arrays: Arrays, form: Form, genes: Genes) -> Decoded:
    """Each genome's options in each stage, with its price. A column of the flows is a snapshot of a genome."""
    horizon = arrays.horizon
    model = horizon.model
    stages = len(horizon.discount)
    edges = len(horizon.first)
    population = len(genes)
    snapshot, genome = jnp.divmod(jnp.arange(len(horizon.stage) * population), population)
    stage = horizon.stage[snapshot]
    bus, arc, parent = _trees(arrays, form, genes)
    if len(horizon.stage) > stages:
        bus, arc, parent = (each[:, stage * population + genome] for each in (bus, arc, parent))
    wanted = horizon.wanted[stage, bus]
    is_live = (operating.beyond(parent, 1.0 * wanted) > 0) & (arc >= 0)
    edge = arc // 2
    nothing = jnp.zeros((stages, edges, population))
    used = nothing.at[stage, edge, genome].add(is_live) > 0
    weight = MAX_LOSS_WEIGHT ** jnp.maximum(2 * genes.T[-stages:] - 1, 0)
    usd_per_pu = horizon.loss_usd[snapshot] * weight[stage, genome]

    def resize(sweep: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        option, _, start2 = carry
        nodes = horizon.nodes(bus, parent, arc, option[stage, edge, genome], is_live)
        voltage2, current2 = operating.swept(model, snapshot, nodes, start2, sweep > 0)
        current2 = is_live * jnp.nan_to_num(current2, nan=0, posinf=0)
        peak2 = nothing.at[stage, edge, genome].max(current2 * horizon.as_at_peak[snapshot, edge])
        per_r = nothing.at[stage, edge, genome].add(current2 * usd_per_pu)
        return *_sequences(horizon, peak2, per_r, used), voltage2

    start = jnp.zeros(used.shape, int), jnp.zeros(used.shape[1:]), jnp.ones(bus.shape)
    option, usd, _ = jax.lax.fori_loop(0, SIZING_SWEEPS, resize, start)
    nodes = horizon.nodes(bus, parent, arc, option[stage, edge, genome], is_live)
    found = operating.operate(model, snapshot, nodes)
    voltage_penalty, overload = horizon.penalties(snapshot, nodes, edge, found)
    beyond_limits = (voltage_penalty + batch.total(overload)).reshape(-1, population).sum(axis=0)
    solved = found.flow.converged.reshape(-1, population).all(axis=0)
    unfed = (wanted & (arc < 0)).any(axis=0).reshape(-1, population).any(axis=0)
    losses_usd = jnp.where(solved, horizon.loss_usd @ found.loss_pu.reshape(-1, population), 0)
    parts = jnp.stack([usd[: form.lines].sum(axis=0), usd[form.lines :].sum(axis=0), losses_usd], axis=1)
    return Decoded(option, Batch(genes, parts, jnp.where(solved & ~unfed, beyond_limits, horizon.collapse_penalty)))
