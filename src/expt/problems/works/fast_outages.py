"""The outages of a population of reinforcement genomes, which share their switch positions and their restorations."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from expt.compilation import Array, Table, jax, jnp
from expt.measures.works.emergencies import Emergencies, Further
from expt.networks.trees import NONE
from expt.powerflow import operating
from expt.powerflow.model import RadialModel, Tree

NO_WAY = 1.0  # pu out of band: what an outage counts as that must be restored, and that the plan gives no route


class Ways(NamedTuple):
    tree: Tree  # each array by way
    outage: Int[Table, " ways"]  # the edge
    is_weakened: Bool[Table, " ways"]
    tie: Int[Table, " ways"]  # which must be there; the outage's own edge if none is closed
    stub: Complex[Table, "ways 2"]  # what the model has the outage's edge draw when it is open
    group: Int[Table, " ways"]  # the number of its outage


class Outages(NamedTuple):
    model: RadialModel
    option: Int[Table, " choices+1"]  # in that model. The last is of a tie that is not built
    weakened: Int[Table, " choices+1"]
    first_emergency: Int[Table, ""]
    ways: Ways
    is_required: Bool[Table, "periods outages"]


def outages_of(emergencies: Emergencies, closed: Bool[np.ndarray, " edges"], further: Further) -> Outages | None:
    choices = emergencies.choices
    tree = choices.tree(closed)
    by_period = [emergencies.restorations(closed, tree, k, further) for k in range(len(emergencies.security.cases))]
    edges = sorted({edge for each in by_period for edge in each.is_required if emergencies.is_suspected[edge]})
    if not edges:
        return None
    ways = []
    trees = []
    for way in by_period[-1].ways:
        after = closed.copy()
        after[way.switched] = ~after[way.switched]
        if way.outage in edges and len((own := choices.tree(after)).bus) == len(tree.bus):
            ways.append(way)
            trees.append(own)
    return Outages(
        model=emergencies.model,
        option=np.append(emergencies.option, emergencies.model.idle_arc // 2),
        weakened=np.append(emergencies.weakened, NONE),
        first_emergency=np.array(emergencies.first_emergency),
        ways=Ways(
            tree=jax.tree.map(lambda first, *each: np.stack([first, *each])[1:], tree, *trees),
            outage=np.array([way.outage for way in ways], int),
            is_weakened=np.array([way.is_weakened for way in ways], bool),
            tie=np.array([(*way.closed, way.outage)[0] for way in ways], int),
            stub=emergencies.stub_pu[[way.outage for way in ways]],
            group=np.array([edges.index(way.outage) for way in ways], int),
        ),
        is_required=np.array([[each.is_required.get(edge, False) for edge in edges] for each in by_period]),
    )


def excess(
    outages: Outages,
    tree: Tree,
    choice: Int[Array, "edges population"],
    step: Int[Array, "nodes population"],
    period: Array | int,
) -> Float[Array, " population"]:
    """The sum over the outages, each with its best restoration. Before them, each tap starts from its `step`."""
    model = outages.model
    snapshot = outages.first_emergency + period
    option = outages.option[choice]

    def operated(model: RadialModel, own: Tree, option: Array, step: Array) -> tuple[Array, Array]:
        """The steps at which the taps rest, by edge, and the sum of the violations."""
        edge = own.arc // 2
        nodes = operating.with_options(model, own, option[edge])
        first = model.first_step[nodes.arc // 2]
        start = jnp.minimum(first + step[edge], model.last_step[nodes.arc // 2])
        found = operating.operate(model, snapshot, nodes, start_row=start)
        return step.at[edge[1:]].set((found.arc // 2 - first)[1:]), operating.violations(model, snapshot, nodes, found)

    idle_step = (model.start_row[snapshot] - model.first_step)[option]
    rested, _ = operated(model, tree, option, idle_step.at[tree.arc[1:] // 2].set(step[1:]))

    def restored(way: Ways) -> Array:
        weakened = outages.weakened[choice[way.outage]]
        applies = (way.is_weakened == (weakened != NONE)) & (choice[way.tie] < len(outages.option) - 1)
        after = option.at[way.outage].set(jnp.where(way.is_weakened & applies, weakened, option[way.outage]))
        shunt = model.shunt.at[model.ends[way.outage]].add(-way.stub) if model.has_shunts else model.shunt
        return jnp.where(applies, operated(model._replace(shunt=shunt), way.tree, after, rested)[1], jnp.inf)

    is_required = outages.is_required[period]
    least = jnp.full((len(is_required), choice.shape[1]), jnp.inf)
    least = least.at[outages.ways.group].min(jax.lax.map(restored, outages.ways))
    return jnp.where(jnp.isinf(least), NO_WAY * is_required[:, None], least).sum(axis=0)
