"""The price of a population of capacitor genomes: a gene for each candidate bus, then for each tap and level."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from expt.compilation import Table, stored
from expt.networks.grid import KVA
from expt.networks.parallel import as_radial
from expt.operation.limits import SLACK
from expt.powerflow import batch
from expt.problems.capacitors.model import Case
from expt.problems.interface import Batch, Genes


class Arrays(NamedTuple):
    feeder: batch.Feeder  # at a load factor of 1, with no generation
    generation: Float[Table, "2 nodes 1"]
    line_g: Float[Table, " nodes"]  # the part of each node's conductance that is a loss in lines
    start2: Float[Table, "levels nodes 1"]  # the voltages as they stand, from which to iterate
    bank_gene: Int[Table, " nodes"]  # for each node its candidate, or the number of candidates
    tap_node: Int[Table, " taps"]
    tap_shunt: Float[Table, "2 taps 1"]  # g and b at the sending end, which the tap scales
    ratios: Float[Table, " steps"]
    factor: Float[Table, " levels"]
    usd_per_pu: Float[Table, " levels"]
    bank_pu: Float[Table, ""]
    bank_usd: Float[Table, ""]
    installation_usd: Float[Table, ""]
    band2: Float[Table, " 2"]
    violation_usd: Float[Table, ""]
    penalty_usd: Float[Table, ""]
    expected_share: Float[Table, ""]  # of the candidates that have banks, in the prior
    adjacent: Int[Table, "pairs 2"]  # candidates that a line joins
    standing_usd: Float[Table, ""]


class Form(NamedTuple):
    candidates: int
    schedules: int  # bank genes for each candidate: one, or one for each level if banks are switched
    max_banks: int
    priced_band: bool


def tabulate(case: Case, voltages_pu: Float[np.ndarray, "levels buses"], standing_usd: float) -> Arrays:
    grid, forest, model = as_radial(case.grid), case.forest, case.model
    lines = grid.lines
    node = np.zeros(len(grid.buses) + 1, int)  # the last entry is the root, the parent of the sources
    node[forest.order] = np.arange(len(forest.order)) + 1

    def by_node(values: np.ndarray, at_root: float = 0) -> np.ndarray:
        return np.concatenate([[at_root], values[forest.order]])[:, None]

    ratio, is_source = np.append(lines.ratio, 1)[forest.line], (forest.line < 0) & (forest.source >= 0)
    downstream = np.append(lines.ends[:, 0], -1)[forest.line] == forest.parent
    gain = np.where(downstream, ratio**-2, ratio**2)
    impedance = np.append(lines.impedance_pu, 0)[forest.line] * np.where(downstream, 1, gain)
    gain[is_source] = [grid.sources[bus] ** 2 for bus in np.flatnonzero(is_source).tolist()]
    at_ends, of_lines = (
        np.where(lines.closed[:, None], lines.end_shunts_pu, lines.stub_pu),
        np.zeros(len(gain), complex),
    )
    np.add.at(of_lines, lines.ends, at_ends)
    shunt = by_node(grid.shunt_pu + of_lines)
    feeder = batch.Feeder(
        by_node(node[forest.parent]),
        by_node(gain, 1),
        *[by_node(part) for values in (impedance, grid.load_pu) for part in (values.real, values.imag)],
        *((shunt.real, shunt.imag) if shunt.any() or at_ends.any() else ()),
    )
    gene = np.full(len(grid.buses), len(case.candidates))
    gene[case.candidates] = np.arange(len(case.candidates))
    far_end = (forest.line[lines.ends[case.tap_lines, 1]] == case.tap_lines).astype(int)
    sending = at_ends[case.tap_lines, 1 - far_end][:, None]
    pairs = gene[lines.ends[lines.closed]]
    values = (
        feeder,
        np.stack([by_node(grid.generation_pu.real), by_node(grid.generation_pu.imag)]),
        by_node(of_lines.real)[:, 0],
        np.stack([by_node(np.nan_to_num(each, nan=1.0) ** 2, 1) for each in voltages_pu]),
        by_node(gene, len(case.candidates))[:, 0],
        node[lines.ends[case.tap_lines, far_end]],
        np.stack([sending.real, sending.imag]),
        model.ratios,
        np.array([level.factor for level in model.levels]),
        np.array([KVA * level.hours * level.usd_per_kwh for level in model.levels]),
        model.bank_kvar / KVA,
        model.bank_kvar * model.usd_per_kvar,
        model.installation_usd,
        np.array([max(model.min_voltage_pu - SLACK, 0), model.max_voltage_pu + SLACK]) ** 2,
        model.voltage_violation_usd,
        model.penalty_usd,
        min(model.expected_buses / max(len(case.candidates), 1), 0.5),
        pairs[(pairs < len(case.candidates)).all(axis=1)],
        standing_usd,
    )
    return jax.tree.map(np.asarray, Arrays(*values))


def options(a: Arrays, form: Form) -> Int[np.ndarray, " genes"]:
    counts = [form.candidates * form.schedules, len(a.tap_node) * len(a.factor)]
    return np.repeat([form.max_banks + 1, len(a.ratios)], counts)


def split(a: Arrays, form: Form, choices: Int[Table, "genes population"]) -> tuple[Table, Table]:
    """Banks by schedule and candidate, and tap steps by level and tap. NumPy arrays work too."""
    cut, population = form.candidates * form.schedules, choices.shape[1]
    banks = choices[:cut].reshape(form.schedules, form.candidates, population)
    return banks, choices[cut:].reshape(len(a.factor), len(a.tap_node), population)


def _level(a: Arrays, form: Form, level: Array, banks: Array, steps: Array) -> tuple[Array, Array, Array]:
    """The loss, whether a bus is out of band, and whether the flow converged."""
    feeder, line_g = a.feeder, a.line_g[:, None]
    at_nodes = jnp.concatenate([banks, jnp.zeros((1, banks.shape[1]))])[a.bank_gene]
    p, q = a.factor[level] * jnp.stack([feeder.p, feeder.q]) - a.generation
    feeder = feeder._replace(p=p, q=stored(q - a.bank_pu * at_nodes))
    if len(a.tap_node):
        tap2, wide = a.ratios[steps] ** 2, jnp.zeros_like(at_nodes)
        # A tap comes before the line's own ratio and impedance, so only the gain changes.
        feeder = feeder._replace(gain=(wide + feeder.gain).at[a.tap_node].multiply(tap2))
        if feeder.g is not None and feeder.b is not None:
            g, b = (wide.at[feeder.parent[a.tap_node, 0]].add(part * (tap2 - 1)) for part in a.tap_shunt)
            feeder, line_g = feeder._replace(g=feeder.g + g, b=feeder.b + b), line_g + g
    flow = batch.solve(feeder, a.start2[level])
    loss = batch.total(feeder.r * flow.current2 + line_g * flow.voltage2)
    outside = (flow.voltage2[1:] < a.band2[0]) | (flow.voltage2[1:] > a.band2[1])
    return loss, batch.total(outside.astype(float)) > 0 if form.priced_band else loss < -jnp.inf, flow.converged


def price(a: Arrays, form: Form, genes: Genes) -> Batch:
    banks, steps = split(a, form, stored(jnp.floor(genes * options(a, form)).T))
    # Level by level, since light loads need half the sweeps of heavy ones.
    loss, outside, converged = jax.lax.map(
        lambda k: _level(a, form, k, banks[k % form.schedules], steps[k].astype(int)), jnp.arange(len(a.factor))
    )
    installed = banks.max(axis=0)
    parts = [
        a.usd_per_pu @ jnp.where(converged, loss, 0),
        a.bank_usd * batch.total(installed),
        a.installation_usd * batch.total(jnp.minimum(installed, 1)),
        a.violation_usd * (outside & converged).sum(axis=0),
    ]
    return Batch(genes, jnp.stack(parts, axis=1), a.penalty_usd * (~converged).sum(axis=0))
