"""A plan in many trials, compiled: each is a snapshot with some edges switched, and gives what each choice would do."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from expt.networks.trees import NONE
from expt.powerflow.model import RadialModel
from expt.search import radial
from expt.search.jit import ZERO, inlined, kernel
from expt.search.reinforcement.flow_kernels import COLLAPSE, through

TOLERANCE = 1e-10
LOWEST_VOLTAGE2 = 0.4  # of the guess for a trial with no solution


class Network(NamedTuple):
    """What no plan changes."""

    first_arc: Int[np.ndarray, " buses+1"]
    leaving: Int[np.ndarray, " arcs"]  # the arcs of the edges, by the bus that they leave
    first_choice: Int[np.ndarray, " edges+1"]
    option: Int[np.ndarray, " choices"]  # in the model
    weakened: Int[np.ndarray, " choices"]  # that, less its largest transformer; or NONE
    stub: Complex[np.ndarray, "edges 2"]  # what an open edge draws in the model


class Plan(NamedTuple):
    closed: Bool[np.ndarray, " edges"]
    choice: Int[np.ndarray, " edges"]
    step: Int[np.ndarray, "states edges"]  # of each tap, from its first. A trial with no outage leaves it at rest


class Trials(NamedTuple):
    snapshot: Int[np.ndarray, " trials"]
    state: Int[np.ndarray, " trials"]  # from which its taps start
    outage: Int[np.ndarray, " trials"]  # the edge, or NONE
    is_weakened: Bool[np.ndarray, " trials"]
    switched: Int[np.ndarray, "trials switchings"]  # the edges that change, and then NONE

    def take(self, rows: np.ndarray | slice) -> "Trials":
        return Trials._make(np.ascontiguousarray(each[rows]) for each in self)


class Effects(NamedTuple):
    """All in squared voltages, at the far bus of each edge, with the powers held. They may have no rows."""

    above: Int[np.ndarray, "trials edges"]  # the next edge towards the source whose choice moves that bus, or NONE
    short: Float[np.ndarray, "trials edges"]  # how far it is below its band; -inf if the edge is open
    over: Float[np.ndarray, "trials edges"]
    lift: Float[np.ndarray, "trials choices"]  # by taking that choice
    lacking: Float[np.ndarray, "trials choices"]  # how far it must rise for that choice to keep its ratings


class Workspace(NamedTuple):
    tree: radial.Tree
    flow: radial.Flow
    edge: Int[np.ndarray, " nodes"]
    upstream: Complex[np.ndarray, " nodes"]  # the impedance to each, from the last bus whose voltage is held
    is_violated: Bool[np.ndarray, " nodes"]  # at the node, or beyond it
    is_strained: Bool[np.ndarray, " edges"]  # set on the way to each violation, and never cleared


@inlined
def _option(network: Network, trials: Trials, trial: int, edge: int, choice: int) -> int:
    if trials.is_weakened[trial] and edge == trials.outage[trial]:
        return network.weakened[choice]
    return network.option[choice]


@inlined
def _switch(plan: Plan, trials: Trials, trial: int) -> None:
    for edge in trials.switched[trial]:
        if edge != NONE:
            plan.closed[edge] = not plan.closed[edge]


@inlined
def _grow(model: RadialModel, network: Network, plan: Plan, trials: Trials, trial: int, space: Workspace) -> int:
    """Make the trial's tree. Returns its size, which is 0 if the edges make a loop."""
    tree = space.tree
    radial.attach(model, tree, ZERO, ZERO, len(network.first_arc) - 2, radial.idle_arc(model))
    space.edge[0] = NONE
    count = 1
    node = 0
    while node < count:
        bus = tree.bus[node]
        for place in range(network.first_arc[bus], network.first_arc[bus + 1]):
            edge, end = divmod(network.leaving[place], 2)
            if not plan.closed[edge] or edge == space.edge[node]:
                continue
            if count == len(space.edge):
                return 0
            option = _option(network, trials, trial, edge, plan.choice[edge])
            if option == NONE:
                option = network.option[plan.choice[edge]]
            row = min(model.first_step[option] + plan.step[trials.state[trial], edge], model.last_step[option])
            model.start_row[trials.snapshot[trial], option] = row
            radial.attach(model, tree, count, node, model.ends[edge, 1 - end], 2 * option + end)
            space.edge[count] = edge
            space.flow.voltage2[count] = 1.0
            count += 1
        node += 1
    space.flow.voltage2[0] = 1.0
    return count


@inlined
def _disconnect(model: RadialModel, network: Network, edge: int, tree: radial.Tree, count: int) -> None:
    """An edge that has failed is not even charged."""
    for node in range(1, count):
        for end in range(2):
            if tree.bus[node] == model.ends[edge, end]:
                tree.g[node] -= network.stub[edge, end].real
                tree.b[node] -= network.stub[edge, end].imag


@inlined
def _guess(tree: radial.Tree, flow: radial.Flow, count: int) -> None:
    radial.solve_without_losses(tree, flow, ZERO, count)
    for node in range(1, count):
        drop = 2 * (tree.r[node] * flow.p[node] + tree.x[node] * flow.q[node])
        flow.voltage2[node] = max(tree.gain[node] * flow.voltage2[tree.parent[node]] - drop, LOWEST_VOLTAGE2)


@inlined
def _excess(model: RadialModel, snapshot: int, space: Workspace, count: int) -> float:
    excess = 0.0
    space.is_violated[:count] = False
    for node in range(count - 1, 0, -1):
        short2, over2, overload2 = radial.excess2(model, snapshot, space.tree, space.flow, node)
        own = max(short2, overload2, 0.0) + max(over2, 0.0)
        excess += own
        if own or space.is_violated[node]:
            space.is_violated[space.tree.parent[node]] = True
            space.is_strained[space.edge[node]] = True
    return excess


@inlined
def _drawn(model: RadialModel, flow: radial.Flow, node: int, arc: int) -> complex:
    """The power that an arc itself would take, if it fed the node."""
    power = complex(model.r[arc], model.x[arc]) * radial.current2(flow, node)
    if len(model.shunt):
        power += (model.near_shunt[arc] + model.far_shunt[arc]).conjugate() * flow.voltage2[node]
    return power


@inlined
def _with_option(model: RadialModel, snapshot: int, space: Workspace, node: int, option: int) -> tuple[float, float]:
    """The node's squared voltage if this option fed it, and the one that its ratings need. A tap comes to rest."""
    tree = space.tree
    flow = space.flow
    now, end = divmod(tree.arc[node], 2)
    step = now - model.first_step[tree.option[node]]
    least = math.inf
    found = (0.0, 0.0)
    for row in range(model.first_step[option], model.last_step[option] + 1):
        arc = 2 * row + end
        drop, needed2 = through(model, snapshot, arc, tree.arc[node], flow.p[node], flow.q[node], flow.voltage2[node])
        gain = radial.gain_in(model, snapshot, arc, tree.parent[node] == 0)
        voltage2 = gain * flow.voltage2[tree.parent[node]] - drop
        if not radial.is_on_load(model, option):  # what it loses less, and charges more, lifts all the way to it
            more = _drawn(model, flow, node, arc) - _drawn(model, flow, node, tree.arc[node])
            voltage2 -= 2 * (space.upstream[tree.parent[node]].conjugate() * more).real
        rank = 1e-9 * abs(row - model.first_step[option] - step)
        if radial.is_on_load(model, option):
            low, high = radial.held_range(model, option, row, 0.0)
            held2 = voltage2 + flow.voltage2[tree.node_of[model.regulated_bus[option]]] - flow.voltage2[node]
            rank += max(low - held2, held2 - high, 0.0)
        if rank < least:
            least = rank
            found = (voltage2, needed2)
    return found


@inlined
def _note_effects(
    model: RadialModel, network: Network, trials: Trials, trial: int, space: Workspace, count: int, effects: Effects
) -> None:
    tree = space.tree
    snapshot = trials.snapshot[trial]
    for node in range(1, count):
        edge = space.edge[node]
        option = tree.option[node]
        is_held = model.first_step[option] < tree.arc[node] // 2 < model.last_step[option]
        effects.above[trial, edge] = NONE if is_held else space.edge[tree.parent[node]]
        space.upstream[node] = 0 if is_held else space.upstream[tree.parent[node]] + complex(tree.r[node], tree.x[node])
        short2, over2, _ = radial.excess2(model, snapshot, tree, space.flow, node)
        effects.short[trial, edge] = short2
        effects.over[trial, edge] = over2
        present2, _ = _with_option(model, snapshot, space, node, option)
        for choice in range(network.first_choice[edge], network.first_choice[edge + 1]):
            other = _option(network, trials, trial, edge, choice)
            effects.lacking[trial, choice] = math.inf
            if other != NONE:
                voltage2, needed2 = _with_option(model, snapshot, space, node, other)
                effects.lift[trial, choice] = voltage2 - present2
                effects.lacking[trial, choice] = needed2 - space.flow.voltage2[node]


@kernel
def try_each(
    model: RadialModel,
    network: Network,
    plan: Plan,
    trials: Trials,
    nodes: int,
    space: Workspace,
    excess: Float[np.ndarray, " trials"],
    effects: Effects,
) -> None:
    """Give each trial the sum of its violations: inf if it makes no tree of so many nodes. It sets `start_row`."""
    for trial in range(len(excess)):
        snapshot = trials.snapshot[trial]
        _switch(plan, trials, trial)
        count = _grow(model, network, plan, trials, trial, space)
        _switch(plan, trials, trial)
        if count != nodes:
            excess[trial] = math.inf
            continue
        if trials.outage[trial] != NONE:
            _disconnect(model, network, trials.outage[trial], space.tree, count)
        radial.load(model, snapshot, space.tree, space.flow, ZERO, count)
        solved, _ = radial.operate(model, snapshot, space.tree, space.flow, ZERO, count, TOLERANCE)
        if not solved:
            _guess(space.tree, space.flow, count)
        excess[trial] = _excess(model, snapshot, space, count) + (0.0 if solved else COLLAPSE)
        if trials.outage[trial] == NONE:
            for node in range(1, count):
                step = space.tree.arc[node] // 2 - model.first_step[space.tree.option[node]]
                plan.step[trials.state[trial], space.edge[node]] = step
        if len(effects.lift):
            _note_effects(model, network, trials, trial, space, count, effects)
