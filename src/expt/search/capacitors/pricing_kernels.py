"""The power flows of plans that lie near one another. The compiled code serves a feeder of any size."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from expt.powerflow.batch import TOLERANCE
from expt.powerflow.model import Nodes, RadialModel
from expt.search import radial
from expt.search.jit import ZERO, inlined, kernel

Plan = Int[np.ndarray, " genes"]


class Acting(NamedTuple):
    """The genes that act in one snapshot: those of the banks, and then those of the taps."""

    gene: Int[np.ndarray, " acting"]
    node: Int[np.ndarray, " acting"]
    banks: int  # how many are of banks
    bank_pu: float
    ratios2: Float[np.ndarray, " steps"]


class Workspace(NamedTuple):
    """What the kernel changes."""

    tree: radial.Tree
    flow: radial.Flow
    start2: Float[np.ndarray, " nodes"]


@inlined
def _set_gene(model: RadialModel, acting: Acting, feeder: Workspace, place: int, before: int, after: int) -> None:
    node = acting.node[place]
    if place < acting.banks:
        feeder.flow.load_q[node] -= acting.bank_pu * (after - before)
    else:
        radial.equip(model, feeder.tree, node, feeder.tree.arc[node], acting.ratios2[after])


@inlined
def _change(model: RadialModel, acting: Acting, feeder: Workspace, old: Plan, new: Plan) -> bool:
    """Go from one plan to another. Returns whether they differ in this snapshot."""
    differs = False
    for place in range(len(acting.gene)):
        gene = acting.gene[place]
        if old[gene] != new[gene]:
            _set_gene(model, acting, feeder, place, old[gene], new[gene])
            differs = True
    return differs


@inlined
def _solve(model: RadialModel, snapshot: int, feeder: Workspace, found: Float[np.ndarray, " 4"]) -> bool:
    """Put in `found` the fields of an `Outcome`, with the loss in per unit. Returns whether there is a solution."""
    tree, flow, start2 = feeder
    for node in range(len(start2)):
        flow.voltage2[node] = start2[node]
    solved, _ = radial.operate(model, snapshot, tree, flow, ZERO, len(start2), TOLERANCE)
    loss = 0.0
    outside_pu = 0.0
    overload = 0.0
    if solved:
        for node in range(1, len(start2)):
            own_outside_pu, own_overload = radial.violation(model, snapshot, tree, flow, node)
            loss += radial.loss(model, tree, flow, node)
            outside_pu += own_outside_pu
            overload += own_overload
    found[0] = loss
    found[1] = outside_pu
    found[2] = overload
    found[3] = 0.0 if solved else 1.0
    return solved


@kernel
def solve_near(
    model: RadialModel,
    snapshot: int,
    nodes: Nodes,
    acting: Acting,
    feeder: Workspace,
    plans: Int[np.ndarray, "plans genes"],
    found: Float[np.ndarray, "plans 4"],
) -> None:
    """Put each plan's outcome in one snapshot in `found`. The others start from the voltages of the first."""
    count = len(feeder.start2)
    centre = plans[0]
    for node in range(count):
        radial.attach(model, feeder.tree, node, nodes.parent[node, 0], nodes.bus[node, 0], nodes.arc[node, 0])
    radial.load(model, snapshot, feeder.tree, feeder.flow, ZERO, count)
    for place in range(len(acting.gene)):
        _set_gene(model, acting, feeder, place, ZERO, centre[acting.gene[place]])
    if _solve(model, snapshot, feeder, found[0]):
        for node in range(count):
            feeder.start2[node] = feeder.flow.voltage2[node]

    for plan in range(1, len(plans)):
        if _change(model, acting, feeder, centre, plans[plan]):
            _solve(model, snapshot, feeder, found[plan])
            _change(model, acting, feeder, plans[plan], centre)
        else:
            for field in range(found.shape[1]):
                found[plan, field] = found[0, field]
