"""The price of a population of capacitor genomes: a gene for each candidate bus, then for each tap and level."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from expt.compilation import Array, Table, jax, jnp, stored
from expt.measures.banks import Banks
from expt.measures.line_taps import LineTaps
from expt.operation.criteria import Criteria
from expt.operation.exact import State
from expt.operation.population import AtBuses, Outcome, RadialGrid, radial_grid
from expt.problems.base import Batch, Genes
from expt.problems.capacitors.model import Instance
from expt.problems.capacitors.plain import levels_followed


class Arrays(NamedTuple):
    grid: RadialGrid
    banks: Banks
    taps: LineTaps
    schedule: Int[Table, " snapshots"]  # whose banks are in service in each
    tap_level: Int[Table, " snapshots"]  # whose taps are set in each
    usd_per_kw: Float[Table, " levels"]  # which are the first snapshots
    violation_usd: Float[Table, ""]
    penalty_usd: Float[Table, ""]
    penalty_per_pu: Float[Table, ""]
    expected_share: Float[Table, ""]  # of the candidates that have banks, in the prior
    adjacent: Int[Table, "pairs 2"]  # candidates that a line joins
    standing_usd: Float[Table, ""]


class Form(NamedTuple):
    candidates: int
    schedules: int  # bank genes for each candidate: one, or one for each level if banks are switched
    max_banks: int
    tap_genes: int
    tap_steps: int
    priced_band: bool
    enforced: bool


def tabulate(instance: Instance, criteria: Criteria, before: list[State], standing_usd: float) -> Arrays:
    model = instance.model
    lines = instance.grid.lines
    gene = np.full(len(instance.grid.buses), -1)
    gene[instance.candidates] = np.arange(len(instance.candidates))
    pairs = gene[lines.ends[lines.closed]]
    of_banks, of_taps = levels_followed(instance, criteria.snapshots)
    arrays = Arrays(
        grid=radial_grid(instance.grid, criteria, before),
        banks=instance.banks,
        taps=instance.taps,
        schedule=of_banks * model.switched,
        tap_level=of_taps,
        usd_per_kw=model.annuity * np.array([level.hours * level.usd_per_kwh for level in model.levels], float),
        violation_usd=model.voltage_violation_usd,
        penalty_usd=model.penalty_usd,
        penalty_per_pu=model.penalty_per_pu,
        expected_share=min(model.expected_buses / max(len(instance.candidates), 1), 0.5),
        adjacent=pairs[(pairs >= 0).all(axis=1)],
        standing_usd=standing_usd,
    )
    return jax.tree.map(np.asarray, arrays)


def options(form: Form) -> Int[np.ndarray, " genes"]:
    return np.repeat([form.max_banks + 1, form.tap_steps], [form.candidates * form.schedules, form.tap_genes])


def split(arrays: Arrays, form: Form, choices: Int[Table, "genes population"]) -> tuple[Table, Table]:
    """Banks by schedule and candidate, and tap steps by level and tap. NumPy arrays work too."""
    cut = form.candidates * form.schedules
    population = choices.shape[1]
    banks = choices[:cut].reshape(form.schedules, form.candidates, population)
    return banks, choices[cut:].reshape(len(arrays.usd_per_kw), len(arrays.taps.lines), population)


def priced(arrays: Arrays, form: Form, banks: Table, found: Outcome) -> tuple[list[Table], Table]:
    """The cost parts and the penalty, from the outcome in each snapshot. NumPy arrays work too."""
    levels = len(arrays.usd_per_kw)
    band_usd = np.zeros(banks.shape[-1])
    if form.priced_band:
        band_usd = arrays.violation_usd * (found.outside_pu[:levels] > 0).sum(axis=0)
    parts = [arrays.usd_per_kw @ found.loss_kw[:levels], *arrays.banks.costs(banks.max(axis=0)), band_usd]
    beyond = arrays.penalty_per_pu * (found.outside_pu + found.overload) if form.enforced else 0
    return parts, (arrays.penalty_usd * found.collapsed + beyond).sum(axis=0)


def price(arrays: Arrays, form: Form, genes: Genes) -> Batch:
    banks, steps = split(arrays, form, stored(jnp.floor(genes * options(form)).T))

    def changes(snapshot: Array) -> list[AtBuses]:
        own_steps = steps[arrays.tap_level[snapshot]].astype(int)
        return [arrays.banks.at_buses(banks[arrays.schedule[snapshot]]), arrays.taps.at_buses(own_steps)]

    parts, penalty = priced(arrays, form, banks, arrays.grid.outcomes(changes))
    return Batch(genes, jnp.stack(parts, axis=1), penalty)
