"""The price of a population of expansion genomes: each its own tree, conductors and power flows."""

from typing import NamedTuple

from jaxtyping import Float, Int

from expt.compilation import Array, Table, jax, jnp, stored
from expt.measures.buildout.conductors import UNUSED
from expt.measures.buildout.horizon import Horizon
from expt.powerflow import batch, operating
from expt.problems.base import Batch, Genes
from expt.problems.expansion import routing
from expt.problems.expansion.encoding import Trees, Wiring, grow, is_empty_site

SIZING_SWEEPS = 3  # one without losses, and two in which they raise the currents


class Arrays(NamedTuple):
    horizon: Horizon
    wiring: Wiring | routing.Routing
    distance_per_cost: float
    distance_per_bus: float  # that a substation feeds
    standing_cost: Float[Table, ""]


class Form(NamedTuple):
    any_forced: bool
    conductors: int  # the most that a line may choose from
    sizing_snapshots: tuple[int, ...]  # the peak first
    options: tuple[int, ...] = ()  # of each gene, in the compact encoding


class Decoded(NamedTuple):
    trees: Trees
    option: Int[Array, "nodes population"]
    supply: Int[Array, "stations population"]
    batch: Batch


def _trees(arrays: Arrays, form: Form, genes: Genes) -> Trees:
    if isinstance(arrays.wiring, Wiring):
        return grow(arrays.wiring, genes, form.any_forced)
    return routing.grow(arrays.wiring, arrays.horizon, genes)


def _conductors(horizon: Horizon, form: Form, trees: Trees, is_live: Array) -> Int[Array, "nodes population"]:
    """For each line, the least building plus loss cost among the conductors that carry its current.

    It is chosen again after each sweep, as losses raise the currents, and never smaller. Stations are left at 0.
    """
    model = horizon.model
    edge = trees.arc // 2
    smallest = jnp.zeros(edge.shape, int)
    if form.conductors == 1:
        return smallest
    peak = form.sizing_snapshots[0]
    numbers = horizon.option_numbers()[:, : form.conductors].T
    build = stored(horizon.first_usd.T[: form.conductors, edge])
    r = stored(stored(model.r[2 * numbers])[:, edge])
    max_current2 = stored(stored(model.max_current2[peak, numbers])[:, edge])
    largest = jnp.where(edge < horizon.lines, horizon.largest[edge], 0)

    def resize(sweep: Array, carry: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
        option, voltages2 = carry
        nodes = horizon.nodes(trees.bus, trees.parent, trees.arc, option, is_live)
        peak2 = jnp.zeros(edge.shape)
        per_r = jnp.zeros(edge.shape)
        swept2 = []
        for snapshot, start2 in zip(form.sizing_snapshots, voltages2, strict=True):
            voltage2, current2 = operating.swept(model, snapshot, nodes, start2, sweep > 0)
            swept2.append(voltage2)
            per_r += horizon.sizing_usd[snapshot] * current2
            peak2 = jnp.maximum(peak2, current2 if snapshot == peak else current2 * horizon.as_at_peak[snapshot, edge])
        peak2 = stored(peak2)
        per_r = stored(per_r)
        least = jnp.full(edge.shape, jnp.inf)
        choice = largest
        for conductor in range(form.conductors):
            is_possible = (peak2 <= max_current2[conductor]) & (conductor >= option) & (conductor <= largest)
            cost = jnp.where(is_possible, build[conductor] + r[conductor] * per_r, jnp.inf)
            choice = jnp.where(cost < least, conductor, choice)
            least = jnp.minimum(cost, least)
        return stored(choice), swept2

    flat = [jnp.ones(edge.shape)] * len(form.sizing_snapshots)
    return jax.lax.fori_loop(0, SIZING_SWEEPS, resize, (smallest, flat))[0]


def _station_nodes(horizon: Horizon, trees: Trees) -> Int[Array, "stations population"]:
    """The node that hangs from each station's edge, or 0 if its bus is fed by a line."""
    stations = horizon.barred.shape[1]
    nodes, population = trees.arc.shape
    station = trees.arc // 2 - horizon.lines
    station = jnp.where(station < 0, stations, station)
    found = jnp.zeros((stations + 1, population), int)
    return found.at[station, jnp.arange(population)].max(jnp.arange(nodes)[:, None])[:-1]


def _supplies(
    horizon: Horizon, peak: int, current2: Float[Array, "stations population"]
) -> tuple[Int[Array, "stations population"], Float[Array, "stations population"]]:
    """Each station's first option that carries this current, else its largest, and its penalty for an overload."""
    stations = horizon.station_edges
    max_current2 = horizon.model.max_current2[peak, horizon.option_numbers()[stations]]
    carries = current2[:, None] <= max_current2[..., None]
    option = jnp.where(carries.any(axis=1), carries.argmax(axis=1), horizon.largest[stations, None])
    over_pu = jnp.sqrt(current2) - jnp.sqrt(jnp.take_along_axis(max_current2, option, axis=1))
    return option, horizon.overload_penalty[stations, None] * jnp.maximum(over_pu, 0)


def decode(arrays: Arrays, form: Form, genes: Genes) -> Decoded:
    """Each genome's tree, conductors and substations, with its price."""
    horizon = arrays.horizon
    model = horizon.model
    trees = _trees(arrays, form, genes)
    edge = trees.arc // 2
    plans = jnp.arange(len(genes))
    tops = _station_nodes(horizon, trees)
    has_child = jnp.zeros(edge.shape, bool).at[trees.parent, plans].set(True)
    is_built = (tops > 0) & (has_child[tops, plans] | ~is_empty_site(horizon)[:, None])
    is_live = stored(jnp.ones(edge.shape, bool).at[tops, plans].set(is_built).at[0].set(False))
    option = _conductors(horizon, form, trees, is_live)
    nodes = jax.tree.map(stored, horizon.nodes(trees.bus, trees.parent, trees.arc, option, is_live))
    fit = jax.tree.map(stored, operating.fitted(model, nodes))

    def in_snapshot(peaks: tuple[Array, Array], snapshot: Array) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        """Price one snapshot, and carry along each line's largest penalty and each station's largest current."""
        found = operating.operate(model, snapshot, nodes, fit=fit)
        voltage_penalty, overload = horizon.penalties(snapshot, nodes, edge, found)
        power = found.flow.power
        voltage2 = found.flow.voltage2
        supplied2 = (power[tops, 0, plans] ** 2 + power[tops, 1, plans] ** 2) / voltage2[tops, plans]
        supplied2 *= horizon.as_at_peak[snapshot, horizon.station_edges, None]
        peaks = jnp.maximum(peaks[0], overload), jnp.maximum(peaks[1], supplied2)
        return peaks, (found.loss_pu, voltage_penalty, found.flow.converged)

    start = jnp.zeros(edge.shape), jnp.zeros(tops.shape)
    (overload, supplied2), (loss_pu, voltage_penalty, converged) = jax.lax.scan(
        in_snapshot, start, jnp.arange(len(model.drawn))
    )
    supply, supply_penalty = _supplies(horizon, form.sizing_snapshots[0], supplied2)
    is_line = edge < horizon.lines
    lines_usd = batch.total(jnp.where(is_line, horizon.first_usd[edge, option], 0))
    stations_usd = batch.total(is_built * jnp.take_along_axis(horizon.first_usd[horizon.station_edges], supply, axis=1))
    penalty = (
        batch.total(is_line * overload)
        + batch.total(is_built * supply_penalty)
        + voltage_penalty.sum(axis=0)
        + horizon.penalty_per_usd * jnp.maximum(lines_usd + stations_usd - horizon.budget_usd, 0)
    )
    solved = converged.all(axis=0)
    penalty = jnp.where(solved, penalty, horizon.collapse_penalty)
    parts = jnp.stack([lines_usd, stations_usd, jnp.where(solved, horizon.loss_usd @ loss_pu, 0)], axis=1)
    return Decoded(trees, option, jnp.where(is_built, supply, UNUSED), Batch(genes, parts, penalty))


def traits(arrays: Arrays, form: Form, priced: Batch) -> Float[Array, "population traits"]:
    """The lines in service, the cost, and the buses that each substation feeds: equation 19 of Pádua et al."""
    horizon = arrays.horizon
    trees = _trees(arrays, form, priced.genes)
    plans = jnp.arange(len(priced.genes))
    # Half for each of two lines, since exchanging one for another is one difference.
    in_service = jnp.zeros((len(horizon.first), len(plans))).at[trees.arc // 2, plans].set(0.5)
    tops = _station_nodes(horizon, trees)
    fed = (tops > 0) * operating.beyond(trees.parent, jnp.ones(trees.arc.shape))[tops, plans]
    cost = arrays.distance_per_cost * priced.cost[None]
    return jnp.concatenate([in_service, cost, arrays.distance_per_bus * fed]).T
