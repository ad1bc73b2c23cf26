"""The price of a population of generator genomes."""

from typing import NamedTuple

from jaxtyping import Float

from expt.compilation import Table
from expt.measures.generators import GeneratorSites, Units
from expt.operation.population import RadialGrid
from expt.problems.base import Batch, Genes

COLLAPSE = 1000  # pu out of band: what a case with no solution counts as


class Arrays(NamedTuple):
    grid: RadialGrid
    sites: GeneratorSites
    weight: Float[Table, " cases"]  # of the loss in each of the cost's own snapshots, which come first
    output: Float[Table, " snapshots"]  # the share of their power that the units give
    penalty_kw: Float[Table, ""]
    standing_kw: Float[Table, ""]


class Form(NamedTuple):
    units: int
    candidates: int
    has_kvar: bool
    enforce_voltage: bool


def units(sites: GeneratorSites, form: Form, genes: Genes) -> Units:
    return sites.decode(genes, form.units)


def price(arrays: Arrays, form: Form, genes: Genes) -> Batch:
    in_full = arrays.sites.at_buses(units(arrays.sites, form, genes))
    found = arrays.grid.outcomes(lambda snapshot: [in_full.times(arrays.output[snapshot])])
    beyond = COLLAPSE * found.collapsed + found.overload
    if form.enforce_voltage:
        beyond += found.outside_pu
    loss_kw = arrays.weight @ found.loss_kw[: len(arrays.weight)]
    return Batch(genes, loss_kw[:, None], arrays.penalty_kw * beyond.sum(axis=0))
