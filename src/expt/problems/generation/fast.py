"""The price of a population of generator genomes: for each unit its bus, its kW and, if it has any, its kvar."""

from typing import NamedTuple

from jaxtyping import Float, Int

from expt.compilation import Array, Table, jnp
from expt.operation import batch
from expt.problems.interface import Batch, Genes

COLLAPSE = 1000  # pu out of band: what a case with no solution counts as


class Arrays(NamedTuple):
    cases: batch.Loaded
    nodes: Int[Table, " candidates"]
    weight: Float[Table, " cases"]  # of each case's loss
    output: Float[Table, " cases"]  # the share of their power that the units give
    max_kw: Float[Table, ""]
    kvar_per_kw: Float[Table, ""]
    penalty_kw: Float[Table, ""]
    standing_kw: Float[Table, ""]


class Form(NamedTuple):
    units: int
    candidates: int
    has_kvar: bool
    enforce_voltage: bool
    enforce_ratings: bool


def units(a: Arrays, form: Form, genes: Genes) -> tuple[Int[Array, "population units"], Array, Array]:
    """Each unit's candidate, kW and kvar. A unit whose bus is taken goes to the next that is free."""
    places, sizes, angles = jnp.split(genes, [form.units, 2 * form.units], axis=1)
    place = jnp.floor(places * form.candidates).astype(int)
    for unit in range(1, form.units):
        ahead = (place[:, unit, None] + jnp.arange(unit + 1)) % form.candidates
        is_free = (ahead[:, :, None] != place[:, None, :unit]).all(axis=2)
        place = place.at[:, unit].set(jnp.take_along_axis(ahead, is_free.argmax(axis=1)[:, None], axis=1)[:, 0])
    p_kw = sizes * a.max_kw
    return place, p_kw, p_kw * a.kvar_per_kw * (2 * angles - 1) if form.has_kvar else 0 * p_kw


def price(a: Arrays, form: Form, genes: Genes) -> Batch:
    place, *powers = units(a, form, genes)
    lanes = jnp.arange(len(genes))[:, None]
    p_kw, q_kvar = (jnp.zeros((form.candidates, len(genes))).at[place, lanes].set(each) for each in powers)

    def solve(k: Array, case: batch.Loaded) -> batch.Outcome:
        return case.fed(a.nodes, a.output[k] * p_kw, a.output[k] * q_kvar if form.has_kvar else None).solve()

    found = batch.in_each_case(a.cases, solve)
    enforced = [found.outside_pu] * form.enforce_voltage + [found.overload] * form.enforce_ratings
    beyond = sum(enforced, COLLAPSE * found.collapsed).sum(axis=0)
    return Batch(genes, (a.weight @ found.loss_kw)[:, None], a.penalty_kw * beyond)
