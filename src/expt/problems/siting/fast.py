"""The price of a population of siting genomes. The population is the last axis, which vectorises best."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from expt.compilation import Array, Table, jax, jnp, stored
from expt.networks.coordinates import distances
from expt.problems.base import Batch, Encoding, Genes
from expt.problems.siting.model import Instance
from expt.problems.siting.plain import SLACK, credits_mw

UNROLLED = 24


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
    counts: int
    sizes: int


def _sizes(instance: Instance) -> Sizes:
    area, model = instance.area, instance.model
    total_mva = instance.load_mva.sum()
    rows = []
    for size, count, most in zip(area.transformer_mva, area.transformers, area.max_added_transformers, strict=True):
        # An existing substation adds the fewest that carry its load, so its sets do not overlap.
        added = range(min(most, int(total_mva / size) + 1) + 1)
        price = model.transformer_usd(size)
        rows.append([(count + n, size, (count + n - 1) * size + SLACK if n else -1, n * price) for n in added])
    counts = range(1, model.max_transformers + 1)
    rows += [[(n, t.mva, -1, model.site_usd + n * t.usd) for n in counts for t in model.transformers]] * instance.sites
    width = max(map(len, rows))
    count, size, above, building = np.array([row + row[-1:] * (width - len(row)) for row in rows]).T.swapaxes(1, 2)
    capacity = count * size
    copper = model.loss_factor * model.copper_loss_pu * size**model.copper_loss_exponent / capacity
    iron = model.iron_loss_pu * size**model.iron_loss_exponent * capacity
    # The largest set also takes an overload, which the penalty then prices.
    up_to: Any = np.where(capacity == capacity.max(axis=1, keepdims=True), np.inf, capacity + SLACK)
    return Sizes(count.astype(int), size, above, up_to, building, model.usd_per_mw * iron, model.usd_per_mw * copper)


def tabulate(instance: Instance, form: Form) -> Arrays:
    """The model as NumPy arrays."""
    area, model = instance.area, instance.model
    mva, sizes = instance.load_mva, _sizes(instance)
    box = np.array([area.load_xy_km.min(axis=0), area.load_xy_km.max(axis=0)])
    margin = model.paper_margin_share * np.abs(box) if form.encoding == "paper" else model.margin_km
    loss_mw_per_km = model.loss_factor * model.feeder_loss_pu_per_km * mva**2 / model.feeder_rating_mva
    values = (
        area.load_xy_km,
        mva,
        model.usd_per_mw * loss_mw_per_km,
        np.argsort(-mva, kind="stable"),
        area.fed_by,
        model.route_factor * distances(area.substation_xy_km, area.load_xy_km),
        *[np.zeros(len(mva), kind) for kind in (int, float, float)],
        sizes,
        (sizes.transformers * sizes.size_mva).max(axis=1),
        box + margin * np.array([[-1], [1]]),
        model.route_factor,
        np.array([model.min_route_km, model.max_route_km]),
        model.feeder_usd_per_km,
        model.penalty_usd,
        model.usd_per_mw * np.array(credits_mw(instance)),
    )
    a = jax.tree.map(np.asarray, Arrays(*values))  # type: ignore[arg-type]
    if not area.substations:
        return a._replace(best_old_usd=np.full(len(mva), np.inf))
    usd = old_link_usd(a)
    best = usd.argmin(axis=0)
    return a._replace(
        best_old=best, best_old_km=a.old_route_km[best, np.arange(len(mva))], best_old_usd=usd.min(axis=0)
    )


def penalty(a: Arrays, excess: Array) -> Array:
    """A step for breaking a limit at all, and a slope that leads back. NumPy arrays work too."""
    return a.penalty_usd * (excess > SLACK) * (1 + excess)


def reach_penalty(a: Arrays, route_km: Array) -> Array:
    return penalty(a, abs(route_km - a.reach_km.mean()) - (a.reach_km[1] - a.reach_km[0]) / 2)


class Decoded(NamedTuple):
    site_xy_km: Float[Array, "sites 2 population"]
    assignment: Int[Array, "loads population"]
    route_km: Float[Array, "loads population"]
    carried_mva: Float[Array, "substations population"]
    chosen_set: Int[Array, "substations population"]


def _carried(a: Arrays, assignment: Int[Array, "loads population"]) -> Float[Array, "substations population"]:
    serves = assignment[:, None] == jnp.arange(len(a.max_mva))[:, None]
    return jnp.tensordot(a.mva, serves.astype(float), 1)


def _least(value_of: Callable[[Any], Array], count: int, least: Array, index: Array) -> Array:
    """The k below `count` with the least value, or `index` if none is below `least`.

    An unrolled loop vectorises on a CPU, where XLA's own argmin does not.
    """

    def keep(k: Any, best: tuple[Array, Array]) -> tuple[Array, Array]:
        value = value_of(k)
        return jnp.minimum(value, best[0]), jnp.where(value < best[0], k, best[1])

    return stored(jax.lax.fori_loop(0, count, keep, (least, index), unroll=UNROLLED)[1]) if count else index


def _link_usd(a: Arrays, route_km: Float[Array, "*substations loads n"], built: Any = True) -> Array:
    usd_per_km = a.loss_usd_per_km + built * a.feeder_usd_per_km
    return usd_per_km[..., None] * route_km + reach_penalty(a, route_km)


def old_link_usd(a: Arrays) -> Float[Array, "existing loads"]:
    return _link_usd(a, a.old_route_km[..., None], np.arange(len(a.old_route_km))[:, None] != a.fed_by)[..., 0]


def _every_route(a: Arrays, new_km: Array) -> Float[Array, "substations loads population"]:
    return jnp.concatenate([jnp.repeat(a.old_route_km[..., None], new_km.shape[2], axis=2), new_km])


def _within_capacity(a: Arrays, usd: Float[Array, "substations loads"]) -> Int[Array, " loads"]:
    """Largest first, each load takes its cheapest substation that still has room."""

    def connect(room: Array, load: Array) -> tuple[Array, Array]:
        choice = jnp.argmin(usd[:, load] + penalty(a, a.mva[load] - room))
        return room - a.mva[load] * (jnp.arange(len(room)) == choice), choice

    _, choices = jax.lax.scan(connect, a.max_mva, a.largest_first)
    return choices[jnp.argsort(a.largest_first)]


def _cheapest(a: Arrays, routes: Callable[[], Array]) -> tuple[Array, Array, Array]:
    """Each load's substation and route, and what each substation carries."""
    new_km, old = routes(), len(a.old_route_km)
    blank = jnp.zeros(new_km.shape[1:], int)
    site = _least(lambda k: _link_usd(a, new_km[k]), len(new_km), a.best_old_usd[:, None] + blank, blank - 1)
    nearest = jnp.where(site < 0, a.best_old[:, None], old + site)
    route_km = a.best_old_km[:, None] + blank
    if len(new_km):
        route_km = jax.lax.fori_loop(
            0, len(new_km), lambda k, km: jnp.where(site == k, new_km[k], km), route_km, unroll=UNROLLED
        )
    carried = _carried(a, nearest)
    full = (carried > a.max_mva[:, None] + SLACK).any(axis=0)

    def make_room() -> tuple[Array, Array, Array]:
        every_km = _every_route(a, routes())
        usd = _link_usd(a, every_km, jnp.arange(len(every_km))[:, None] != a.fed_by)
        assignment = jnp.where(full, jax.vmap(_within_capacity, (None, 2), 1)(a, usd), nearest)
        return assignment, jnp.take_along_axis(every_km, assignment[None], 0)[0], _carried(a, assignment)

    return jax.lax.cond(full.any(), make_room, lambda: (nearest, route_km, carried))


def _drawn(a: Arrays, every_km: Array, genes: Float[Array, "loads population"]) -> tuple[Array, Array, Array]:
    """Each gene picks among the substations in reach of its load, or among all if none is."""
    allowed = reach_penalty(a, every_km) == 0
    rank = jnp.cumsum(allowed | ~allowed.any(axis=0), axis=0)
    assignment = (rank <= jnp.floor(genes * rank[-1])).sum(axis=0)
    return assignment, jnp.take_along_axis(every_km, assignment[None], 0)[0], _carried(a, assignment)


def decode(a: Arrays, form: Form, genes: Genes) -> Decoded:
    per_site = 4 if form.encoding == "paper" else 2
    sites = genes.T[: per_site * form.sites].reshape(form.sites, per_site, len(genes))
    xy = stored(a.box_km[0, :, None] + sites[:, :2] * (a.box_km[1] - a.box_km[0])[:, None])

    def routes() -> Float[Array, "sites loads population"]:
        east, north = (xy[:, None, axis] - a.load_xy_km[:, axis, None] for axis in (0, 1))
        return a.route_factor * jnp.sqrt(east**2 + north**2)

    if form.encoding == "paper":
        assignment, route_km, carried = _drawn(a, _every_route(a, routes()), genes.T[per_site * form.sites :])
    else:
        assignment, route_km, carried = _cheapest(a, routes)

    def set_usd(k: Array) -> Array:
        s = jax.tree.map(lambda table: table[:, k, None], a.sizes)
        usd = s.building_usd + s.iron_usd + s.copper_usd_per_mva2 * carried**2
        return jnp.where((carried > s.above_mva) & (carried <= s.up_to_mva), usd, jnp.inf)

    chosen = _least(set_usd, a.sizes.size_mva.shape[1], jnp.full_like(carried, jnp.inf), jnp.zeros_like(carried, int))
    if form.encoding == "paper":
        given = jnp.floor(sites[:, 2] * form.counts) * form.sizes + jnp.floor(sites[:, 3] * form.sizes)
        chosen = jnp.concatenate([chosen[: len(a.old_route_km)], given.astype(int)])
    return Decoded(xy, assignment, route_km, carried, chosen)


def price(a: Arrays, form: Form, genes: Genes) -> Batch:
    d = decode(a, form, genes)
    s = jax.tree.map(lambda table: jnp.take_along_axis(table, d.chosen_set, 1), a.sizes)

    def total(values: Array) -> Array:
        return jnp.ones(len(values)) @ values  # faster than a sum over the first axis

    parts = [
        total(s.building_usd),
        total(s.iron_usd + s.copper_usd_per_mva2 * d.carried_mva**2) - a.credits_usd[0],
        a.feeder_usd_per_km * total(jnp.where(d.assignment == a.fed_by[:, None], 0, d.route_km)),
        a.loss_usd_per_km @ d.route_km - a.credits_usd[1],
    ]
    overload = total(penalty(a, d.carried_mva - s.transformers * s.size_mva))
    return Batch(genes, jnp.stack(parts, axis=1), overload + total(reach_penalty(a, d.route_km)))
