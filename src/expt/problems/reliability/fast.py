"""The price of a population of genomes, each with a gene for each place that a switch may take."""

from functools import partial
from typing import NamedTuple

from jaxtyping import Bool, Float

from expt.compilation import Array, Table, in_tiles, jnp
from expt.operation.reliability.sections import Sections, load_hours
from expt.problems.base import Batch, Genes

CHOSEN_FROM = 0.5  # the least gene that stands for a switch
TILE_CELLS = 4_000_000  # in the largest array of the plans that are priced together


class Arrays(NamedTuple):
    sections: Sections  # with the average loads
    switch_price: Float[Table, ""]
    price_per_kwh: Float[Table, ""]
    standing_cost: Float[Table, ""]
    used_share: Float[Table, ""]  # of the candidates, in the prior


class Form(NamedTuple):
    candidates: int


def in_population(sections: Sections, is_chosen: Bool[Array, "plans candidates"]) -> Float[Array, " plans"]:
    """The load times hours of each plan."""
    cells = len(sections.parent) * len(sections.levels) + sections.relays.above.size + sections.relays.sides.size
    return in_tiles(partial(load_hours, sections), is_chosen, TILE_CELLS // cells)


def price(arrays: Arrays, form: Form, genes: Genes) -> Batch:
    is_chosen = genes[:, : form.candidates] >= CHOSEN_FROM
    switches = arrays.switch_price * is_chosen.sum(axis=1)
    energy = arrays.price_per_kwh * in_population(arrays.sections, is_chosen)
    return Batch(genes, jnp.column_stack([switches, energy]), jnp.zeros(len(genes)))
