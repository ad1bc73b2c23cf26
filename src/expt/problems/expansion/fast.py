"""The price of a population of expansion genomes: each its own tree, conductors and power flows."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from expt.compilation import Table, stored
from expt.powerflow import batch
from expt.problems.expansion.edges import Edges
from expt.problems.expansion.encoding import Trees, Wiring, grow
from expt.problems.interface import Batch, Genes

SIZING_SWEEPS = 3


class Arrays(NamedTuple):
    edges: Edges
    wiring: Wiring
    distance_weights: Float[Table, " 2"]  # of cost, and of the buses that each substation feeds
    standing_cost: Float[Table, ""]


class Form(NamedTuple):
    any_forced: bool
    any_shunt: bool
    sizing_levels: tuple[int, ...]


class Decoded(NamedTuple):
    trees: Trees
    option: Int[Array, "nodes population"]
    supply: Int[Array, "stations population"]
    batch: Batch


def _feeder(e: Edges, form: Form, t: Trees) -> tuple[batch.Feeder, Array]:
    """The trees at a load factor of 1 with no impedance yet, and the conductance that is a loss in lines."""
    zero = jnp.zeros(t.bus.shape)
    feeder = batch.Feeder(t.parent, e.gain[t.arc], zero, zero, e.load[t.bus, 0], e.load[t.bus, 1])
    if not form.any_shunt:
        return feeder, zero
    lanes = jnp.arange(t.bus.shape[1])
    g, b = (e.edge_shunt[t.arc ^ 1, part].at[t.parent, lanes].add(e.edge_shunt[t.arc, part]) for part in (0, 1))
    return feeder._replace(g=g + e.shunt[t.bus, 0], b=b + e.shunt[t.bus, 1]), g + e.stub_g[t.bus]


def _at_level(e: Edges, t: Trees, feeder: batch.Feeder, level: Array | int) -> batch.Feeder:
    p, q = (e.factor[level] * load - e.generation[t.bus, part] for part, load in enumerate([feeder.p, feeder.q]))
    return feeder._replace(p=p, q=q)


def _with(e: Edges, t: Trees, feeder: batch.Feeder, option: Array) -> batch.Feeder:
    return feeder._replace(r=e.r[t.arc // 2, option] * e.referral[t.arc], x=e.x[t.arc // 2, option] * e.referral[t.arc])


def _conductors(e: Edges, form: Form, t: Trees, feeder: batch.Feeder) -> Int[Array, "nodes population"]:
    """For each line, the least building plus loss cost among the conductors that carry its current.

    It is chosen again after each sweep, as losses raise the currents, and never smaller.
    """
    edge, option = t.arc // 2, jnp.zeros(t.arc.shape, int)
    if e.r.shape[1] == 1:
        return option
    build, r, most2 = (stored(table.T[:, edge]) for table in (e.build, e.r, e.most_current2))

    def resize(_: Array, carry: tuple[Array, Array, list[Array]]) -> tuple[Array, Array, list[Array]]:
        option, known, voltages2 = carry
        sized = _with(e, t, feeder, option)
        sized = sized._replace(r=known * sized.r, x=known * sized.x)  # the first sweep is without losses
        swept = [
            batch.sweep(_at_level(e, t, sized, k), v2) for k, v2 in zip(form.sizing_levels, voltages2, strict=True)
        ]
        currents2 = [(s[:, 0] ** 2 + s[:, 1] ** 2) / v2 * e.referral[t.arc] for v2, s in swept]
        peak2 = stored(jnp.stack(currents2).max(axis=0))
        weight = stored(sum(e.sizing_weight[k] * each for k, each in zip(form.sizing_levels, currents2, strict=True)))  # type: ignore[arg-type]
        least, choice = jnp.full(peak2.shape, jnp.inf), e.last_option[edge]
        for k in range(len(build)):
            cost = jnp.where((peak2 <= most2[k]) & (k >= option), build[k] + r[k] * weight, jnp.inf)
            least, choice = jnp.minimum(cost, least), jnp.where(cost < least, k, choice)
        return choice, jnp.ones(()), [v2 for v2, _ in swept]

    flat = [jnp.ones(t.arc.shape)] * len(form.sizing_levels)
    return jax.lax.fori_loop(0, SIZING_SWEEPS, resize, (option, jnp.zeros(()), flat))[0]


def _station_nodes(e: Edges, t: Trees) -> Int[Array, "stations population"]:
    """The node that hangs from each station's edge, or 0 if its bus is fed by a line."""
    stations, (nodes, population) = len(e.capacity), t.arc.shape
    station = t.arc // 2 - (len(e.ends) - stations)
    station = jnp.where(station < 0, stations, station)
    return (
        jnp.zeros((stations + 1, population), int)
        .at[station, jnp.arange(population)]
        .max(jnp.arange(nodes)[:, None])[:-1]
    )


def decode(a: Arrays, form: Form, genes: Genes) -> Decoded:
    e, t = a.edges, grow(a.wiring, genes, form.any_forced)
    feeder, line_g = _feeder(e, form, t)
    option = _conductors(e, form, t, feeder)
    feeder, edge, tops = _with(e, t, feeder, option), t.arc // 2, _station_nodes(e, t)
    lanes, is_bus = jnp.arange(len(genes)), (jnp.arange(len(edge)) > 0)[:, None]
    has_child = jnp.zeros(edge.shape, bool).at[t.parent, lanes].set(True)
    built = (tops > 0) & (has_child[tops, lanes] | ~e.idle_is_free[:, None])
    live = is_bus & (
        has_child
        | (t.parent > 0)
        | ~jnp.append(e.idle_is_free, False)[jnp.where(t.parent > 0, -1, edge - len(e.ends) - 1)]
    )

    def level(peaks: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], tuple[Array, Array, Array]]:
        flow = batch.solve(_at_level(e, t, feeder, k))
        voltage = jnp.sqrt(flow.voltage2)
        outside = batch.total(live * (jnp.maximum(e.band[0] - voltage, 0) + jnp.maximum(voltage - e.band[1], 0)))
        loss = batch.total(feeder.r * flow.current2 + line_g * flow.voltage2)
        delivered = jnp.hypot(flow.power[tops, 0, lanes], flow.power[tops, 1, lanes])
        return (jnp.maximum(peaks[0], flow.current2), jnp.maximum(peaks[1], delivered)), (loss, outside, flow.converged)

    start = jnp.zeros(edge.shape), jnp.zeros(tops.shape)
    (current2, mva), (loss, outside, converged) = jax.lax.scan(level, start, jnp.arange(len(e.factor)))
    sufficient = jnp.where(mva[:, None] <= e.capacity[..., None], e.supply_usd[..., None], jnp.inf)
    supply = jnp.where(
        jnp.isfinite(sufficient).any(axis=1), sufficient.argmin(axis=1), e.capacity.argmax(axis=1)[:, None]
    )
    lines_usd = batch.total(e.build[edge, option])
    stations_usd = batch.total(built * jnp.take_along_axis(e.supply_usd, supply, axis=1))

    over_pu = jnp.sqrt(current2 * e.referral[t.arc]) - jnp.sqrt(e.most_current2[edge, option])
    beyond = [
        batch.total(e.ampere[edge] * jnp.maximum(over_pu, 0)),
        batch.total(built * jnp.maximum(mva - jnp.take_along_axis(e.capacity, supply, axis=1), 0)),
        outside.sum(axis=0),
        jnp.maximum(lines_usd + stations_usd - e.budget[0], 0),
    ]
    solved = converged.all(axis=0)
    penalty = jnp.where(solved, e.penalty[:4] @ jnp.stack(beyond), e.penalty[4])
    parts = jnp.stack([lines_usd, stations_usd, jnp.where(solved, e.cost_per_pu @ loss, 0)], axis=1)
    return Decoded(t, option, jnp.where(built, supply, -1), Batch(genes, parts, penalty))


def traits(a: Arrays, form: Form, priced: Batch) -> Float[Array, "population traits"]:
    """For equation 19 of Pádua et al.: the lines in service, the cost, and how many buses each substation feeds."""
    e, t = a.edges, grow(a.wiring, priced.genes, form.any_forced)
    lanes, ones = jnp.arange(len(priced.genes)), jnp.ones(t.arc.shape)
    # Half for each of two lines, since exchanging one for another is one difference.
    in_service = jnp.zeros((len(e.ends), len(lanes))).at[t.arc // 2, lanes].set(0.5)
    _, below = batch.sweep(batch.Feeder(t.parent, ones, 0 * ones, 0 * ones, ones, ones), ones)
    tops = _station_nodes(e, t)
    fed = (tops > 0) * below[tops, 0, lanes]
    return jnp.concatenate([in_service, a.distance_weights[0] * priced.cost[None], a.distance_weights[1] * fed]).T
