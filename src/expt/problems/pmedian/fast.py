"""The price of a population of p-median genomes: a gene for each median to choose."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from expt.compilation import Array, Table, jax, jnp
from expt.problems.base import Batch, Genes
from expt.problems.pmedian.model import Instance


class Arrays(NamedTuple):
    distance: Float[Table, "points points"]
    weight: Float[Table, " points"]
    demand: Float[Table, " points"]
    room: Float[Table, " points"]
    existing: Int[Table, " existing"]
    free: Int[Table, " free"]  # in an order that keeps neighbours together
    largest_first: Int[Table, " points"]
    penalty: Float[Table, ""]


class Form(NamedTuple):
    chosen: int
    is_capacitated: bool


def _by_halves(instance: Instance, sites: np.ndarray) -> np.ndarray:
    """Sort between two far-apart sites, and then each half likewise, so that close genes are close sites."""
    if len(sites) < 3:
        return sites
    distance = instance.points.distance
    one = sites[distance[sites[0], sites].argmax()]
    other = sites[distance[one, sites].argmax()]
    ordered = sites[np.argsort(distance[other, sites] - distance[one, sites], kind="stable")]
    return np.concatenate([_by_halves(instance, half) for half in np.array_split(ordered, 2)])


def tabulate(instance: Instance) -> Arrays:
    points = instance.points
    penalty = instance.model.penalty_share * (instance.weight.sum() * points.distance.max() + 1)
    order = np.argsort(-points.demand, kind="stable")
    return Arrays(
        distance=points.distance,
        weight=instance.weight,
        demand=points.demand,
        room=instance.room,
        existing=instance.existing,
        free=_by_halves(instance, instance.free),
        largest_first=order,
        penalty=np.array(penalty),
    )


def decode(
    arrays: Arrays, form: Form, genes: Genes
) -> tuple[Int[Array, "population medians"], Int[Array, "points population"], Array]:
    """The medians, each point's place among them, and the demand beyond their capacities."""
    # Sorted, and pushed apart where two genes pick one site.
    rank = jnp.arange(form.chosen)
    picks = jnp.sort((genes[:, : form.chosen] * len(arrays.free)).astype(int), axis=1)
    picks = jnp.minimum(jax.lax.cummax(picks - rank, axis=1), len(arrays.free) - form.chosen) + rank
    new = arrays.free[picks] if form.chosen else picks
    medians = jnp.concatenate([jnp.tile(arrays.existing, (len(genes), 1)), new], axis=1)
    if not form.is_capacitated:
        return medians, arrays.distance[medians].argmin(axis=1).T, jnp.zeros(len(genes))

    def connect(room: Array, point: Array) -> tuple[Array, Array]:
        """Largest first, each point takes its nearest median with room, or else the one with the most."""
        fits = room >= arrays.demand[point]
        distance = jnp.where(fits, arrays.distance[point][medians], jnp.inf)
        place = jnp.where(fits.any(axis=1, keepdims=True), distance, -room).argmin(axis=1)
        return room - arrays.demand[point] * (jnp.arange(room.shape[1]) == place[:, None]), place

    room, places = jax.lax.scan(connect, arrays.room[medians], arrays.largest_first)
    return medians, places[jnp.argsort(arrays.largest_first)], jnp.maximum(-room, 0).sum(axis=1)


def price(arrays: Arrays, form: Form, genes: Genes) -> Batch:
    medians, places, beyond = decode(arrays, form, genes)
    distance = jnp.take_along_axis(arrays.distance, jnp.take_along_axis(medians.T, places, axis=0), axis=1)
    penalty = arrays.penalty * (beyond > 0) * (1 + beyond / (arrays.demand.sum() + 1e-12))
    return Batch(genes, (arrays.weight @ distance)[:, None], penalty)
