"""The price of a population of siting genomes. The population is the last axis, which vectorises best."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from expt.compilation import Array, Table, jax, jnp, stored
from expt.networks.coordinates import distances
from expt.powerflow.batch import total
from expt.problems.base import Batch, Encoding, Genes
from expt.problems.siting.model import Instance
from expt.problems.siting.plain import SLACK, credits_mw

UNROLLED = 24  # iterations of a loop
ANY_LOAD = -1  # as the load above which a set serves


class Sizes(NamedTuple):
    """The sets of transformers that each substation can have. A set serves loads in (above, up_to]."""

    transformers: Int[Table, "substations sets"]
    size_mva: Float[Table, "substations sets"]
    above_mva: Float[Table, "substations sets"]
    up_to_mva: Float[Table, "substations sets"]
    building_usd: Float[Table, "substations sets"]
    iron_usd: Float[Table, "substations sets"]
    copper_usd_per_mva2: Float[Table, "substations sets"]


class Arrays(NamedTuple):
    load_xy_km: Float[Table, "loads 2"]
    mva: Float[Table, " loads"]
    loss_usd_per_km: Float[Table, " loads"]
    largest_first: Int[Table, " loads"]
    fed_by: Int[Table, " loads"]
    old_route_km: Float[Table, "existing loads"]
    best_old: Int[Table, " loads"]  # each load's cheapest existing substation
    best_old_km: Float[Table, " loads"]
    best_old_usd: Float[Table, " loads"]
    sizes: Sizes
    max_mva: Float[Table, " substations"]
    box_km: Float[Table, "2 2"]  # the lowest corner, and the highest
    route_factor: Float[Table, ""]
    reach_km: Float[Table, " 2"]
    feeder_usd_per_km: Float[Table, ""]
    penalty_usd: Float[Table, ""]
    credits_usd: Float[Table, " 2"]


class Form(NamedTuple):
    sites: int
    encoding: Encoding
    counts: int  # how many numbers of transformers a site may have
    sizes: int  # and how many sizes


class _Set(NamedTuple):
    transformers: int
    size_mva: float
    above_mva: float
    building_usd: float


def _existing_sets(instance: Instance, station: int) -> list[_Set]:
    """An existing substation adds the fewest transformers that carry its load, so its sets do not overlap."""
    area = instance.area
    size = area.transformer_mva[station]
    count = area.transformers[station]
    max_added = min(area.max_added_transformers[station], int(instance.load_mva.sum() / size) + 1)
    price = instance.model.transformer_usd(size)
    sets = [_Set(count, size, ANY_LOAD, 0.0)]
    for added in range(1, max_added + 1):
        sets.append(_Set(count + added, size, (count + added - 1) * size + SLACK, added * price))
    return sets


def _sizes(instance: Instance) -> Sizes:
    model = instance.model
    rows = [_existing_sets(instance, station) for station in range(len(instance.area.substations))]
    of_a_site = [
        _Set(count, transformer.mva, ANY_LOAD, model.site_usd + count * transformer.usd)
        for count in range(1, model.max_transformers + 1)
        for transformer in model.transformers
    ]
    rows += [of_a_site] * instance.sites
    width = max(map(len, rows))
    padded = np.array([row + row[-1:] * (width - len(row)) for row in rows])  # with its last set
    count, size, above, building = np.moveaxis(padded, -1, 0)
    capacity = count * size
    copper = model.loss_factor * model.copper_loss_pu * size**model.copper_loss_exponent / capacity
    iron = model.iron_loss_pu * size**model.iron_loss_exponent * capacity
    is_largest = capacity == capacity.max(axis=1, keepdims=True)  # it also takes an overload, which the penalty prices
    return Sizes(
        transformers=count.astype(int),
        size_mva=size,
        above_mva=above,
        up_to_mva=np.where(is_largest, np.inf, capacity + SLACK),
        building_usd=building,
        iron_usd=model.usd_per_mw * iron,
        copper_usd_per_mva2=model.usd_per_mw * copper,
    )


def tabulate(instance: Instance, form: Form) -> Arrays:
    """The model as NumPy arrays."""
    area = instance.area
    model = instance.model
    mva = instance.load_mva
    sizes = _sizes(instance)
    box = np.array([area.load_xy_km.min(axis=0), area.load_xy_km.max(axis=0)])
    margin = model.paper_margin_share * np.abs(box) if form.encoding == "paper" else model.margin_km
    loss_mw_per_km = model.loss_factor * model.feeder_loss_pu_per_km * mva**2 / model.feeder_rating_mva
    arrays = Arrays(
        load_xy_km=area.load_xy_km,
        mva=mva,
        loss_usd_per_km=model.usd_per_mw * loss_mw_per_km,
        largest_first=np.argsort(-mva, kind="stable"),
        fed_by=area.fed_by,
        old_route_km=model.route_factor * distances(area.substation_xy_km, area.load_xy_km),
        best_old=np.zeros(len(mva), int),
        best_old_km=np.zeros(len(mva)),
        best_old_usd=np.full(len(mva), np.inf),
        sizes=sizes,
        max_mva=(sizes.transformers * sizes.size_mva).max(axis=1),
        box_km=box + margin * np.array([[-1], [1]]),
        route_factor=np.asarray(model.route_factor),
        reach_km=np.array([model.min_route_km, model.max_route_km]),
        feeder_usd_per_km=np.asarray(model.feeder_usd_per_km),
        penalty_usd=np.asarray(model.penalty_usd),
        credits_usd=model.usd_per_mw * np.array(credits_mw(instance)),
    )
    if not area.substations:
        return arrays
    usd = old_link_usd(arrays)
    best = usd.argmin(axis=0)
    best_km = arrays.old_route_km[best, np.arange(len(mva))]
    return arrays._replace(best_old=best, best_old_km=best_km, best_old_usd=usd.min(axis=0))


def penalty(arrays: Arrays, excess: Array) -> Array:
    """The penalty for being so far beyond a limit: a step, and a slope that leads back. It takes NumPy's too."""
    return arrays.penalty_usd * (excess > SLACK) * (1 + excess)


def reach_penalty(arrays: Arrays, route_km: Array) -> Array:
    """The penalty for a route that is too short or too long."""
    return penalty(arrays, abs(route_km - arrays.reach_km.mean()) - (arrays.reach_km[1] - arrays.reach_km[0]) / 2)


class Decoded(NamedTuple):
    site_xy_km: Float[Array, "sites 2 population"]
    assignment: Int[Array, "loads population"]
    route_km: Float[Array, "loads population"]
    carried_mva: Float[Array, "substations population"]
    chosen_set: Int[Array, "substations population"]


def _carried(arrays: Arrays, assignment: Int[Array, "loads population"]) -> Float[Array, "substations population"]:
    serves = assignment[:, None] == jnp.arange(len(arrays.max_mva))[:, None]
    return jnp.tensordot(arrays.mva, serves.astype(float), 1)


def _least(value_of: Callable[[Any], Array], count: int, least: Array, index: Array) -> Array:
    """The k below `count` with the least value, or `index` if none is below `least`.

    An unrolled loop vectorises on a CPU, where XLA's own argmin does not.
    """

    def keep(k: Any, best: tuple[Array, Array]) -> tuple[Array, Array]:
        least, index = best
        value = value_of(k)
        return jnp.minimum(value, least), jnp.where(value < least, k, index)

    if not count:
        return index
    _, index = jax.lax.fori_loop(0, count, keep, (least, index), unroll=UNROLLED)
    return stored(index)


def _link_usd(arrays: Arrays, route_km: Float[Array, "*substations loads n"], built: Any = True) -> Array:
    """The cost of feeding each load over these routes, with the feeder itself where it must be `built`."""
    usd_per_km = arrays.loss_usd_per_km + built * arrays.feeder_usd_per_km
    return usd_per_km[..., None] * route_km + reach_penalty(arrays, route_km)


def old_link_usd(arrays: Arrays) -> Float[Array, "existing loads"]:
    return _link_usd(
        arrays, arrays.old_route_km[..., None], np.arange(len(arrays.old_route_km))[:, None] != arrays.fed_by
    )[..., 0]


def _every_route(arrays: Arrays, new_km: Array) -> Float[Array, "substations loads population"]:
    return jnp.concatenate([jnp.repeat(arrays.old_route_km[..., None], new_km.shape[2], axis=2), new_km])


def _within_capacity(arrays: Arrays, usd: Float[Array, "substations loads"]) -> Int[Array, " loads"]:
    """Each load's substation: the largest load first, each takes the cheapest that still has room."""

    def connect(room: Array, load: Array) -> tuple[Array, Array]:
        choice = jnp.argmin(usd[:, load] + penalty(arrays, arrays.mva[load] - room))
        return room - arrays.mva[load] * (jnp.arange(len(room)) == choice), choice

    _, choices = jax.lax.scan(connect, arrays.max_mva, arrays.largest_first)
    return choices[jnp.argsort(arrays.largest_first)]


def _cheapest(arrays: Arrays, routes: Callable[[], Array]) -> tuple[Array, Array, Array]:
    """Each load's cheapest substation and its route, and what each substation carries.

    `routes` gives those to the new sites. It is a function, so that the rare overload does not keep them in memory.
    """
    new_km = routes()
    old = len(arrays.old_route_km)
    blank = jnp.zeros(new_km.shape[1:], int)
    site = _least(lambda k: _link_usd(arrays, new_km[k]), len(new_km), arrays.best_old_usd[:, None] + blank, blank - 1)
    nearest = jnp.where(site < 0, arrays.best_old[:, None], old + site)
    route_km = arrays.best_old_km[:, None] + blank
    if len(new_km):
        route_km = jax.lax.fori_loop(
            0, len(new_km), lambda k, km: jnp.where(site == k, new_km[k], km), route_km, unroll=UNROLLED
        )
    carried = _carried(arrays, nearest)
    full = (carried > arrays.max_mva[:, None] + SLACK).any(axis=0)

    def make_room() -> tuple[Array, Array, Array]:
        every_km = _every_route(arrays, routes())
        usd = _link_usd(arrays, every_km, jnp.arange(len(every_km))[:, None] != arrays.fed_by)
        assignment = jnp.where(full, jax.vmap(_within_capacity, (None, 2), 1)(arrays, usd), nearest)
        return assignment, jnp.take_along_axis(every_km, assignment[None], 0)[0], _carried(arrays, assignment)

    return jax.lax.cond(full.any(), make_room, lambda: (nearest, route_km, carried))


def _drawn(arrays: Arrays, every_km: Array, genes: Float[Array, "loads population"]) -> tuple[Array, Array, Array]:
    """As `_cheapest`, but each gene picks among the substations in reach of its load, or among all if none is."""
    allowed = reach_penalty(arrays, every_km) == 0
    rank = jnp.cumsum(allowed | ~allowed.any(axis=0), axis=0)
    assignment = (rank <= jnp.floor(genes * rank[-1])).sum(axis=0)
    return assignment, jnp.take_along_axis(every_km, assignment[None], 0)[0], _carried(arrays, assignment)


def decode(arrays: Arrays, form: Form, genes: Genes) -> Decoded:
    per_site = 4 if form.encoding == "paper" else 2
    sites = genes.T[: per_site * form.sites].reshape(form.sites, per_site, len(genes))
    xy = stored(arrays.box_km[0, :, None] + sites[:, :2] * (arrays.box_km[1] - arrays.box_km[0])[:, None])

    def routes() -> Float[Array, "sites loads population"]:
        east = xy[:, None, 0] - arrays.load_xy_km[:, 0, None]
        north = xy[:, None, 1] - arrays.load_xy_km[:, 1, None]
        return arrays.route_factor * jnp.sqrt(east**2 + north**2)

    if form.encoding == "paper":
        assignment, route_km, carried = _drawn(arrays, _every_route(arrays, routes()), genes.T[per_site * form.sites :])
    else:
        assignment, route_km, carried = _cheapest(arrays, routes)

    def set_usd(k: Array) -> Array:
        sets = jax.tree.map(lambda table: table[:, k, None], arrays.sizes)
        usd = sets.building_usd + sets.iron_usd + sets.copper_usd_per_mva2 * carried**2
        return jnp.where((carried > sets.above_mva) & (carried <= sets.up_to_mva), usd, jnp.inf)

    chosen = _least(
        set_usd, arrays.sizes.size_mva.shape[1], jnp.full_like(carried, jnp.inf), jnp.zeros_like(carried, int)
    )
    if form.encoding == "paper":
        given = jnp.floor(sites[:, 2] * form.counts) * form.sizes + jnp.floor(sites[:, 3] * form.sizes)
        chosen = jnp.concatenate([chosen[: len(arrays.old_route_km)], given.astype(int)])
    return Decoded(xy, assignment, route_km, carried, chosen)


def price(arrays: Arrays, form: Form, genes: Genes) -> Batch:
    plans = decode(arrays, form, genes)
    sets = jax.tree.map(lambda table: jnp.take_along_axis(table, plans.chosen_set, 1), arrays.sizes)

    parts = [
        total(sets.building_usd),
        total(sets.iron_usd + sets.copper_usd_per_mva2 * plans.carried_mva**2) - arrays.credits_usd[0],
        arrays.feeder_usd_per_km * total(jnp.where(plans.assignment == arrays.fed_by[:, None], 0, plans.route_km)),
        arrays.loss_usd_per_km @ plans.route_km - arrays.credits_usd[1],
    ]
    overload = total(penalty(arrays, plans.carried_mva - sets.transformers * sets.size_mva))
    return Batch(genes, jnp.stack(parts, axis=1), overload + total(reach_penalty(arrays, plans.route_km)))
