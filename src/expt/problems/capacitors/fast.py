"""The price of a population of capacitor genomes: a gene for each candidate bus, then for each tap and level."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from expt.compilation import Array, Table, each_array, jnp, stored
from expt.operation import batch
from expt.operation.limits import Limits
from expt.operation.states import State
from expt.problems.capacitors.model import Case
from expt.problems.interface import Batch, Genes


class Arrays(NamedTuple):
    levels: batch.Loaded
    bank_node: Int[Table, " candidates"]
    tap_node: Int[Table, " taps"]
    tap_shunt: Float[Table, "2 taps 1"]  # g and b at the sending end, which the tap scales
    ratios: Float[Table, " steps"]
    usd_per_kw: Float[Table, " levels"]
    bank_kvar: Float[Table, ""]
    bank_usd: Float[Table, ""]
    installation_usd: Float[Table, ""]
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


def tabulate(case: Case, before: list[State], limits: Limits, standing_usd: float) -> Arrays:
    model, lines, node = case.model, case.grid.lines, batch.nodes_of(case.forest)
    gene = np.full(len(case.grid.buses), -1)
    gene[case.candidates] = np.arange(len(case.candidates))
    far_end = (case.forest.line[lines.ends[case.tap_lines, 1]] == case.tap_lines).astype(int)
    sending, pairs = lines.end_shunts_pu[case.tap_lines, 1 - far_end][:, None], gene[lines.ends[lines.closed]]
    arrays = Arrays(
        levels=batch.tabulate(before, limits),
        bank_node=node[case.candidates],
        tap_node=node[lines.ends[case.tap_lines, far_end]],
        tap_shunt=np.stack([sending.real, sending.imag]),
        ratios=model.ratios,
        usd_per_kw=model.annuity * np.array([level.hours * level.usd_per_kwh for level in model.levels], float),
        bank_kvar=model.bank_kvar,
        bank_usd=model.bank_kvar * model.usd_per_kvar,
        installation_usd=model.installation_usd,
        violation_usd=model.voltage_violation_usd,
        penalty_usd=model.penalty_usd,
        penalty_per_pu=model.penalty_per_pu,
        expected_share=min(model.expected_buses / max(len(case.candidates), 1), 0.5),
        adjacent=pairs[(pairs >= 0).all(axis=1)],
        standing_usd=standing_usd,
    )
    return each_array(np.asarray, arrays)


def options(form: Form) -> Int[np.ndarray, " genes"]:
    return np.repeat([form.max_banks + 1, form.tap_steps], [form.candidates * form.schedules, form.tap_genes])


def split(a: Arrays, form: Form, choices: Int[Table, "genes population"]) -> tuple[Table, Table]:
    """Banks by schedule and candidate, and tap steps by level and tap. NumPy arrays work too."""
    cut, population = form.candidates * form.schedules, choices.shape[1]
    banks = choices[:cut].reshape(form.schedules, form.candidates, population)
    return banks, choices[cut:].reshape(len(a.usd_per_kw), len(a.tap_node), population)


def _tapped(a: Arrays, level: batch.Loaded, steps: Int[Array, "taps population"]) -> batch.Loaded:
    """A tap comes before the line's own ratio and impedance, so only the gain and the near shunt change."""
    if not len(a.tap_node):
        return level
    feeder, tap2, wide = level.feeder, a.ratios[steps] ** 2, jnp.zeros((len(level.start2), steps.shape[1]))
    feeder = feeder._replace(gain=(wide + feeder.gain).at[a.tap_node].multiply(tap2))
    if feeder.g is None or feeder.b is None:
        return level._replace(feeder=feeder)
    g, b = (wide.at[feeder.parent[a.tap_node, 0]].add(part * (tap2 - 1)) for part in a.tap_shunt)
    return level._replace(feeder=feeder._replace(g=feeder.g + g, b=feeder.b + b), line_g=level.line_g + g)


def priced(a: Arrays, form: Form, banks: Table, found: batch.Outcome) -> tuple[list[Table], Table]:
    """The cost parts and the penalty, from the outcome at each level. NumPy arrays work too."""
    installed, each_candidate = banks.max(axis=0), np.ones(form.candidates)
    parts = [
        a.usd_per_kw @ found.loss_kw,
        a.bank_usd * (each_candidate @ installed),
        a.installation_usd * (each_candidate @ installed.clip(max=1)),
        a.violation_usd * (found.outside_pu > 0).sum(axis=0) if form.priced_band else np.zeros(banks.shape[-1]),
    ]
    beyond = a.penalty_per_pu * (found.outside_pu + found.overload) if form.enforced else 0
    return parts, (a.penalty_usd * found.collapsed + beyond).sum(axis=0)


def price(a: Arrays, form: Form, genes: Genes) -> Batch:
    banks, steps = split(a, form, stored(jnp.floor(genes * options(form)).T))

    def solve(k: Array, level: batch.Loaded) -> batch.Outcome:
        level = level.fed(a.bank_node, q_kvar=a.bank_kvar * banks[k % form.schedules])
        return _tapped(a, level, steps[k].astype(int)).solve()

    parts, penalty = priced(a, form, banks, batch.in_each_case(a.levels, solve))
    return Batch(genes, jnp.stack(parts, axis=1), penalty)
