"""The price of a population of expansion genomes: each its own tree, conductors and power flows."""

from typing import NamedTuple

from jaxtyping import Float, Int

from expt.compilation import Array, Table, jax, jnp, stored
from expt.powerflow import batch
from expt.problems.expansion import routing
from expt.problems.expansion.edges import Edges
from expt.problems.expansion.encoding import Trees, Wiring, grow
from expt.problems.expansion.model import UNUSED
from expt.problems.interface import Batch, Genes

SIZING_SWEEPS = 3  # one without losses, and two in which they raise the currents


class Arrays(NamedTuple):
    edges: Edges
    wiring: Wiring | routing.Routing
    distance_per_cost: float
    distance_per_bus: float  # that a substation feeds
    standing_cost: Float[Table, ""]


class Form(NamedTuple):
    any_forced: bool
    any_shunt: bool
    sizing_levels: tuple[int, ...]
    options: tuple[int, ...] = ()  # of each gene, in the compact encoding


class Decoded(NamedTuple):
    trees: Trees
    option: Int[Array, "nodes population"]
    supply: Int[Array, "stations population"]
    batch: Batch


def _trees(arrays: Arrays, form: Form, genes: Genes) -> Trees:
    if isinstance(arrays.wiring, Wiring):
        return grow(arrays.wiring, genes, form.any_forced)
    return routing.grow(arrays.wiring, arrays.edges, genes)


def _feeder(edges: Edges, form: Form, trees: Trees) -> tuple[batch.Feeder, Array]:
    """The trees at a load factor of 1 with no impedance yet, and the conductance that is a loss in lines."""
    zero = jnp.zeros(trees.bus.shape)
    feeder = batch.Feeder(
        trees.parent, edges.gain[trees.arc], zero, zero, edges.load.real[trees.bus], edges.load.imag[trees.bus]
    )
    if not form.any_shunt:
        return feeder, zero
    lanes = jnp.arange(trees.bus.shape[1])
    parts = edges.edge_shunt.real, edges.edge_shunt.imag
    g, b = (part[trees.arc ^ 1].at[trees.parent, lanes].add(part[trees.arc]) for part in parts)
    return feeder._replace(g=g + edges.shunt.real[trees.bus], b=b + edges.shunt.imag[trees.bus]), g + edges.stub_g[
        trees.bus
    ]


def _at_level(edges: Edges, trees: Trees, feeder: batch.Feeder, level: Array | int) -> batch.Feeder:
    return feeder._replace(
        p=edges.factor[level] * feeder.p - edges.generation.real[trees.bus],
        q=edges.factor[level] * feeder.q - edges.generation.imag[trees.bus],
    )


def _with_conductors(edges: Edges, trees: Trees, feeder: batch.Feeder, option: Array) -> batch.Feeder:
    edge, referral = trees.arc // 2, edges.referral[trees.arc]
    return feeder._replace(r=edges.r[edge, option] * referral, x=edges.x[edge, option] * referral)


def _conductors(edges: Edges, form: Form, trees: Trees, feeder: batch.Feeder) -> Int[Array, "nodes population"]:
    """For each line, the least building plus loss cost among the conductors that carry its current.

    It is chosen again after each sweep, as losses raise the currents, and never smaller.
    """
    edge, option = trees.arc // 2, jnp.zeros(trees.arc.shape, int)
    if edges.r.shape[1] == 1:
        return option
    build, r, most2 = (stored(table.T[:, edge]) for table in (edges.build_usd, edges.r, edges.most_current2))

    def resize(_: Array, carry: tuple[Array, Array, list[Array]]) -> tuple[Array, Array, list[Array]]:
        option, known, voltages2 = carry
        sized = _with_conductors(edges, trees, feeder, option)
        sized = sized._replace(r=known * sized.r, x=known * sized.x)  # the first sweep is without losses
        swept = [
            batch.sweep(_at_level(edges, trees, sized, k), voltage2)
            for k, voltage2 in zip(form.sizing_levels, voltages2, strict=True)
        ]
        currents2 = [
            (power[:, 0] ** 2 + power[:, 1] ** 2) / voltage2 * edges.referral[trees.arc] for voltage2, power in swept
        ]
        peak2 = stored(jnp.stack(currents2).max(axis=0))
        by_level = zip(form.sizing_levels, currents2, strict=True)
        per_r = stored(jnp.asarray(sum(edges.sizing_cost_per_pu[level] * each for level, each in by_level)))
        least, choice = jnp.full(peak2.shape, jnp.inf), edges.last_option[edge]
        for k in range(len(build)):
            cost = jnp.where((peak2 <= most2[k]) & (k >= option), build[k] + r[k] * per_r, jnp.inf)
            least, choice = jnp.minimum(cost, least), jnp.where(cost < least, k, choice)
        return choice, jnp.ones(()), [voltage2 for voltage2, _ in swept]

    flat = [jnp.ones(trees.arc.shape)] * len(form.sizing_levels)
    return jax.lax.fori_loop(0, SIZING_SWEEPS, resize, (option, jnp.zeros(()), flat))[0]


def _station_nodes(edges: Edges, trees: Trees) -> Int[Array, "stations population"]:
    """The node that hangs from each station's edge, or 0 if its bus is fed by a line."""
    stations, (nodes, population) = len(edges.capacity_mva), trees.arc.shape
    station = trees.arc // 2 - edges.lines
    station = jnp.where(station < 0, stations, station)
    return (
        jnp.zeros((stations + 1, population), int)
        .at[station, jnp.arange(population)]
        .max(jnp.arange(nodes)[:, None])[:-1]
    )


def decode(arrays: Arrays, form: Form, genes: Genes) -> Decoded:
    edges, trees = arrays.edges, _trees(arrays, form, genes)
    feeder, line_g = _feeder(edges, form, trees)
    option = _conductors(edges, form, trees, feeder)
    feeder, edge, tops = _with_conductors(edges, trees, feeder, option), trees.arc // 2, _station_nodes(edges, trees)
    lanes, is_bus = jnp.arange(len(genes)), (jnp.arange(len(edge)) > 0)[:, None]
    has_child = jnp.zeros(edge.shape, bool).at[trees.parent, lanes].set(True)
    built = (tops > 0) & (has_child[tops, lanes] | ~edges.idle_is_free[:, None])
    is_idle_site = (trees.parent == 0) & ~has_child & edges.idle_is_free[jnp.maximum(edge - edges.lines, 0)]
    live = is_bus & ~is_idle_site & edges.has_band[trees.bus]
    line_r = feeder.r * edges.has_loss[edge]

    def level(peaks: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], tuple[Array, Array, Array]]:
        flow = batch.solve(_at_level(edges, trees, feeder, k))
        voltage = jnp.sqrt(flow.voltage2)
        outside = batch.total(
            live * jnp.maximum(jnp.maximum(edges.min_voltage - voltage, voltage - edges.max_voltage), 0)
        )
        loss = batch.total(line_r * flow.current2 + line_g * flow.voltage2)
        delivered = jnp.hypot(flow.power[tops, 0, lanes], flow.power[tops, 1, lanes])
        return (jnp.maximum(peaks[0], flow.current2), jnp.maximum(peaks[1], delivered)), (loss, outside, flow.converged)

    start = jnp.zeros(edge.shape), jnp.zeros(tops.shape)
    (current2, mva), (loss, outside, converged) = jax.lax.scan(level, start, jnp.arange(len(edges.factor)))
    sufficient = jnp.where(mva[:, None] <= edges.capacity_mva[..., None], edges.supply_usd[..., None], jnp.inf)
    supply = jnp.where(
        jnp.isfinite(sufficient).any(axis=1), sufficient.argmin(axis=1), edges.capacity_mva.argmax(axis=1)[:, None]
    )
    lines_usd = batch.total(edges.build_usd[edge, option])
    stations_usd = batch.total(built * jnp.take_along_axis(edges.supply_usd, supply, axis=1))

    over_pu = jnp.sqrt(current2 * edges.referral[trees.arc]) - jnp.sqrt(edges.most_current2[edge, option])
    over_mva = mva - jnp.take_along_axis(edges.capacity_mva, supply, axis=1)
    penalty = (
        edges.penalties.per_a * batch.total(edges.ampere[edge] * jnp.maximum(over_pu, 0))
        + edges.penalties.per_mva * batch.total(built * jnp.maximum(over_mva, 0))
        + edges.penalties.per_pu * outside.sum(axis=0)
        + edges.penalties.per_usd * jnp.maximum(lines_usd + stations_usd - edges.budget_usd, 0)
    )
    solved = converged.all(axis=0)
    penalty = jnp.where(solved, penalty, edges.penalties.collapse)
    parts = jnp.stack([lines_usd, stations_usd, jnp.where(solved, edges.cost_per_pu @ loss, 0)], axis=1)
    return Decoded(trees, option, jnp.where(built, supply, UNUSED), Batch(genes, parts, penalty))


def traits(arrays: Arrays, form: Form, priced: Batch) -> Float[Array, "population traits"]:
    """For equation 19 of Pádua et al.: the lines in service, the cost, and how many buses each substation feeds."""
    edges, trees = arrays.edges, _trees(arrays, form, priced.genes)
    lanes, ones = jnp.arange(len(priced.genes)), jnp.ones(trees.arc.shape)
    # Half for each of two lines, since exchanging one for another is one difference.
    in_service = jnp.zeros((len(edges.ends), len(lanes))).at[trees.arc // 2, lanes].set(0.5)
    _, below = batch.sweep(batch.Feeder(trees.parent, ones, 0 * ones, 0 * ones, ones, ones), ones)
    tops = _station_nodes(edges, trees)
    fed = (tops > 0) * below[tops, 0, lanes]
    cost = arrays.distance_per_cost * priced.cost[None]
    return jnp.concatenate([in_service, cost, arrays.distance_per_bus * fed]).T
