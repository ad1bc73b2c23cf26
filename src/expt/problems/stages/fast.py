"""The price of a population of genomes, in all stages at once.

A genome gives each line a length, each site the stage from which it may be used, each substation a head start in each
stage, and each stage a weight on its losses. A stage's network is the shortest paths from its substations to its loads.
Every line and substation then takes the cheapest sequence of options that carries its currents.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from expt.compilation import Array, Table, jax, jnp
from expt.networks.topology import components, graph
from expt.powerflow import batch
from expt.problems.expansion.model import UNUSED
from expt.problems.interface import Batch, Genes
from expt.problems.stages.horizon import LAST_RESORT, Horizon, Ladders

SIZING_SWEEPS = 3  # one without losses, and two in which they raise the currents
STRETCH = 30.0  # a gene makes a line up to this many times as long
HEAD_START = 0.3  # at most, in shares of the length of all lines over the square root of their number
MOST_LOSS_WEIGHT = 30.0  # in the choice of conductors: larger ones are what lifts a low voltage


class Arrays(NamedTuple):
    horizon: Horizon
    ladders: Ladders
    length: Float[Table, " lines"]  # inf where a line cannot be chosen
    reach: float
    group: Int[Table, " buses"]  # shared by the buses that fixed lines join
    may_feed: Bool[Table, " stations"]  # one of a group at most
    sweep: Int[Table, " arcs"]  # the order in which arcs are tried for a shorter path


class Form(NamedTuple):
    lines: int
    any_shunt: bool


class Decoded(NamedTuple):
    option: Int[Array, "stages edges population"]  # UNUSED where not in service
    batch: Batch


def _sweep(horizon: Horizon) -> Int[np.ndarray, " arcs"]:
    """Away from the root in depth-first order, and then back (Yen 1970): one pass follows a feeder of any length."""
    from scipy.sparse.csgraph import depth_first_order

    buses = len(horizon.shunt)
    order = depth_first_order(graph(horizon.ends, buses), buses - 1, directed=False, return_predecessors=False)
    rank = np.full(buses, buses)
    rank[order] = np.arange(len(order))
    tail, head = rank[horizon.ends.ravel()], rank[horizon.ends[:, ::-1].ravel()]
    return np.argsort(np.where(tail < head, tail, 2 * buses - tail), kind="stable")


def arrange(horizon: Horizon, ladders: Ladders) -> tuple[Arrays, Form]:
    lines = horizon.lines
    group = components(len(horizon.shunt), horizon.ends[:lines][horizon.forced[:lines]])
    ranked = np.argsort(~horizon.forced[lines:], kind="stable")
    may_feed = np.isin(np.arange(len(ranked)), ranked[np.unique(group[horizon.ends[lines + ranked, 1]], True)[1]])
    free = (horizon.usable & ~horizon.forced)[:lines]
    length = np.abs(ladders.r + 1j * ladders.x)[:lines, 0]
    length = length / (length[free].sum() / max(free.sum(), 1) or 1) + 1e-3
    reach = HEAD_START * float(np.sqrt(lines))
    arrays = Arrays(horizon, ladders, np.where(free, length, np.inf), reach, group, may_feed, _sweep(horizon))
    return arrays, Form(lines, bool(horizon.shunt.any() or horizon.edge_shunt.any()))


def count_genes(horizon: Horizon) -> int:
    stages, stations = horizon.barred.shape
    return horizon.lines + stations + stages * stations + stages


def _shortest(
    tail: Int[Array, " arcs"],
    head: Int[Array, " arcs"],
    length: Float[Array, "arcs lanes"],
    sweep: Int[Array, " arcs"],
    nodes: int,
    root: Array,
) -> tuple[Float[Array, "nodes lanes"], Int[Array, "nodes lanes"]]:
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
    """Each node's bus, arc (-1 if unfed) and parent, parents first. A lane is a stage of a genome."""
    horizon, group, lines, (stages, stations) = arrays.horizon, arrays.group, form.lines, arrays.horizon.barred.shape
    stretch, timing, starts = jnp.split(genes.T[:-stages], [lines, lines + stations])
    is_due = (timing[:, None] * (stages + 1)).astype(int) <= jnp.arange(stages)[:, None]
    feeds = (horizon.forced[lines:, None, None] | is_due & arrays.may_feed[:, None, None]).reshape(stations, -1)
    barred = jnp.repeat(horizon.barred.T, len(genes), axis=1)
    buses, lanes = len(group), jnp.arange(feeds.shape[1])
    tail, head, sites = horizon.ends.ravel(), horizon.ends[:, ::-1].ravel(), horizon.ends[lines:, 1]
    # No line may feed a substation that is in use, or a site that is barred.
    shut = jnp.zeros((buses, len(lanes)), bool).at[group[sites]].max(feeds | barred)[group[head[: 2 * lines]]]
    along = jnp.repeat(jnp.tile(arrays.length[:, None] * STRETCH**stretch, stages), 2, axis=0)
    start = jnp.where(feeds, 1 + arrays.reach * STRETCH * starts.reshape(stations, -1), jnp.inf)
    length = jnp.concatenate([jnp.where(shut, jnp.inf, along), jnp.repeat(start, 2, axis=0)])
    _, entry = _shortest(group[tail], group[head], length, arrays.sweep, buses, group[-1])
    closed = jnp.zeros((len(horizon.ends), len(lanes)), bool).at[entry // 2, lanes].max(entry >= 0)
    steps = jnp.repeat(jnp.where(closed | horizon.forced[:, None], 1.0, jnp.inf), 2, axis=0)
    depth, arc = _shortest(tail, head, steps, arrays.sweep, buses, jnp.asarray(buses - 1))
    bus = jnp.argsort(depth, axis=0)
    arc, node = arc[bus, lanes], jnp.zeros(bus.shape, int).at[bus, lanes].set(jnp.arange(buses)[:, None])
    return bus, arc, jnp.where(arc < 0, 0, node[tail[arc], lanes])


def _sequences(
    ladders: Ladders, current2: Float[Array, "stages edges population"], used: Array, weight: Array
) -> tuple[Int[Array, "stages edges population"], Float[Array, "edges population"]]:
    """The cheapest options for these currents, by dynamic programming from the last stage, and their investment."""
    edge, options = jnp.arange(len(ladders.first))[:, None], ladders.r.shape[1]

    def back(ahead: Array, stage: tuple[Array, ...]) -> tuple[Array, Array]:
        current2, used, per_r, discount = stage
        least, best = jnp.full(ahead.shape, jnp.inf), jnp.zeros(ahead.shape, int)
        for option in range(options):
            fits = (current2 <= ladders.most_current2[:, option, None]) | (ladders.largest == option)[:, None]
            running = ladders.r[:, option, None] * current2 * per_r + LAST_RESORT * ~fits + ahead[option]
            cost = discount * ladders.change_usd[:, :, option].T[..., None] + running
            least, best = jnp.minimum(cost, least), jnp.where(cost < least, option, best)
        return jnp.where(used, least, ahead), best

    def forth(built: Array, stage: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
        best, used, discount = stage
        option = jnp.take_along_axis(best, built[None], axis=0)[0]
        usd = jnp.where(used, discount * ladders.change_usd[edge, built, option], 0)
        return jnp.where(used, option, built), (jnp.where(used, option, UNUSED), usd)

    by_stage = current2, used, ladders.loss_usd[:, None] * weight, ladders.discount
    _, best = jax.lax.scan(back, jnp.zeros((options + 1, *used.shape[1:])), by_stage, reverse=True)
    walked = jax.lax.scan(forth, ladders.first[edge] + 0 * used[0], (best, used, ladders.discount))
    option, usd = walked[1]
    return option, usd.sum(axis=0)


def decode(arrays: Arrays, form: Form, genes: Genes) -> Decoded:
    horizon, ladders, stages, edges = (
        arrays.horizon,
        arrays.ladders,
        len(arrays.ladders.discount),
        len(arrays.horizon.ends),
    )
    bus, arc, parent = _trees(arrays, form, genes)
    lanes, ones = jnp.arange(bus.shape[1]), jnp.ones(bus.shape)
    stage, genome = jnp.divmod(lanes, len(genes))
    wanted = horizon.wanted[stage, bus]
    _, beyond = batch.sweep(batch.Feeder(parent, ones, 0 * ones, 0 * ones, 1.0 * wanted, 0 * ones), ones)
    live, edge = (beyond[:, 0] > 0) & (arc >= 0), arc // 2
    drawn, referral = live * horizon.drawn[stage, bus], live * horizon.referral[arc]
    feeder = batch.Feeder(parent, jnp.where(live, horizon.gain[arc], 1), 0 * ones, 0 * ones, drawn.real, drawn.imag)
    line_g = 0 * ones
    if form.any_shunt:
        on_lines = (live * horizon.edge_shunt[arc ^ 1]).at[parent, lanes].add(live * horizon.edge_shunt[arc])
        shunt, line_g = on_lines + live * horizon.shunt[bus], on_lines.real + live * horizon.stub_g[bus]
        feeder = feeder._replace(g=shunt.real, b=shunt.imag)

    def by_edge(values: Array) -> Array:
        return jnp.zeros((stages, edges, len(genes))).at[stage, edge, genome].add(values)

    def sized(option: Array) -> batch.Feeder:
        own = option[stage, edge, genome]
        return feeder._replace(r=ladders.r[edge, own] * referral, x=ladders.x[edge, own] * referral)

    used, weight = by_edge(live) > 0, MOST_LOSS_WEIGHT ** jnp.maximum(2 * genes.T[-stages:] - 1, 0)

    def resize(sweep: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        own = sized(carry[0])
        voltage2, power = batch.sweep(own._replace(r=own.r * (sweep > 0), x=own.x * (sweep > 0)), carry[2])
        current2 = jnp.nan_to_num((power**2).sum(axis=1) / voltage2 * referral, nan=0, posinf=0)
        return *_sequences(ladders, by_edge(current2), used, weight), voltage2

    start = jnp.zeros(used.shape, int), jnp.zeros(used.shape[1:]), ones
    option, usd, _ = jax.lax.fori_loop(0, SIZING_SWEEPS, resize, start)
    final = sized(option)
    flow = batch.solve(final)
    voltage, most2 = jnp.sqrt(flow.voltage2), ladders.most_current2[edge, option[stage, edge, genome]]
    outside = jnp.maximum(jnp.maximum(horizon.min_voltage - voltage, voltage - horizon.max_voltage), 0)
    outside *= horizon.has_band[bus]
    over = jnp.maximum(jnp.sqrt(flow.current2 * referral) - jnp.sqrt(most2), 0)
    beyond_limits = batch.total(live * (horizon.voltage_penalty * outside + horizon.overload_penalty[edge] * over))
    loss = batch.total(final.r * horizon.has_loss[edge] * flow.current2 + line_g * flow.voltage2).reshape(stages, -1)
    solved = flow.converged.reshape(stages, -1).all(axis=0)
    unfed = (wanted & (arc < 0)).any(axis=0).reshape(stages, -1).any(axis=0)
    penalty = jnp.where(solved & ~unfed, beyond_limits.reshape(stages, -1).sum(axis=0), horizon.collapse_penalty)
    parts = [
        usd[: form.lines].sum(axis=0),
        usd[form.lines :].sum(axis=0),
        jnp.where(solved, ladders.loss_usd @ loss, 0),
    ]
    return Decoded(option, Batch(genes, jnp.stack(parts, axis=1), penalty))
