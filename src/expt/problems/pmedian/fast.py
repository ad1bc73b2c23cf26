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
        points.distance,
        instance.weight,
        points.demand,
        instance.room,
        instance.existing,
        _by_halves(instance, instance.free),
        order,
        np.array(penalty),
    )


def decode(
    a: Arrays, form: Form, genes: Genes
) -> tuple[Int[Array, "population medians"], Int[Array, "points population"], Array]:
    """The medians, each point's place among them, and the demand beyond their capacities."""
    # Sorted, and pushed apart where two genes pick one site.
    rank, picks = jnp.arange(form.chosen), jnp.sort((genes[:, : form.chosen] * len(a.free)).astype(int), axis=1)
    picks = jnp.minimum(jax.lax.cummax(picks - rank, axis=1), len(a.free) - form.chosen) + rank
    medians = jnp.concatenate([jnp.tile(a.existing, (len(genes), 1)), a.free[picks] if form.chosen else picks], axis=1)
    if not form.is_capacitated:
        return medians, a.distance[medians].argmin(axis=1).T, jnp.zeros(len(genes))

    def connect(room: Array, point: Array) -> tuple[Array, Array]:
        """Largest first, each point takes its nearest median with room, or else the one with the most."""
        fits = room >= a.demand[point]
        place = jnp.where(
            fits.any(axis=1, keepdims=True), jnp.where(fits, a.distance[point][medians], jnp.inf), -room
        ).argmin(axis=1)
        return room - a.demand[point] * (jnp.arange(room.shape[1]) == place[:, None]), place

    room, places = jax.lax.scan(connect, a.room[medians], a.largest_first)
    return medians, places[jnp.argsort(a.largest_first)], jnp.maximum(-room, 0).sum(axis=1)


def price(a: Arrays, form: Form, genes: Genes) -> Batch:
    medians, places, beyond = decode(a, form, genes)
    distance = jnp.take_along_axis(a.distance, jnp.take_along_axis(medians.T, places, axis=0), axis=1)
    return Batch(
        genes, (a.weight @ distance)[:, None], a.penalty * (beyond > 0) * (1 + beyond / (a.demand.sum() + 1e-12))
    )
