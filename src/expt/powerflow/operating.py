"""A batch of trees on a radial model, in JAX: their flow, their on-load taps, and their violations.

`snapshot` is one number, or one for each tree of the batch.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from jaxtyping import Bool, Float, Int

from expt.compilation import Array, Table, jax, jnp
from expt.powerflow import batch
from expt.powerflow.batch import PerNode
from expt.powerflow.model import Nodes, RadialModel, Tree

MAX_TAP_ROUNDS = 30
COLLAPSE = 100  # pu out of band: what a snapshot with no solution counts as
Snapshot = Int[Table, "#batch"] | int


class FedIn(NamedTuple):
    """What a plan adds at each node."""

    p: PerNode | None = None
    q: PerNode | None = None
    tap2: PerNode | None = None  # the squared ratio of a tap at the sending end of its edge


NOTHING = FedIn()


class Fitted(NamedTuple):
    """Trees with their equipment, in no snapshot yet."""

    feeder: batch.Feeder
    loss_r: PerNode
    loss_g: PerNode | None  # the part of the conductance to earth that is a loss in lines


class Operated(NamedTuple):
    arc: Int[Array, "nodes #batch"]  # of the rows at which the taps have come to rest
    flow: batch.Flow
    loss_pu: Float[Array, " batch"]
    at_rest: Bool[Array, " batch"]


class _TapRound(NamedTuple):
    number: Int[Array, ""]
    row: Int[Array, "nodes batch"]  # at which the flow was solved
    flow: batch.Flow
    wanted: Int[Array, "nodes batch"]  # the rows to which the taps would move


class Excess(NamedTuple):
    """How far each node is beyond its bounds. Each figure is below zero within its bound."""

    low_pu: Float[Array, "nodes batch"]
    high_pu: Float[Array, "nodes batch"]
    loading: Float[Array, "nodes batch"]  # of the edge that feeds it, as a share of its limit

    @property
    def outside_pu(self) -> Float[Array, "nodes batch"]:
        return jnp.maximum(jnp.maximum(self.low_pu, self.high_pu), 0)

    @property
    def overload(self) -> Float[Array, "nodes batch"]:
        return jnp.maximum(self.loading, 0)


def with_options(model: RadialModel, tree: Tree, option: Int[Array, "nodes batch"]) -> Nodes:
    """One tree for the whole batch, each with options of its own."""
    arc = (2 * option + tree.arc[:, None] % 2).at[0].set(model.idle_arc)
    return Nodes(tree.bus[:, None], tree.parent[:, None], arc)


def in_service(model: RadialModel, bus: Array, parent: Array, arc: Array, is_live: Array) -> Nodes:
    """Trees in which the nodes that are not live draw nothing and have no limit. `arc` is of each one's option."""
    return Nodes(jnp.where(is_live, bus, model.root), parent, jnp.where(is_live, arc, model.idle_arc))


def _at_parents(nodes: Nodes, values: Array) -> Array:
    """For each node, the sum over its children."""
    if nodes.parent.shape[1] == 1:
        return jnp.zeros_like(values).at[nodes.parent[:, 0]].add(values)
    return jnp.zeros_like(values).at[nodes.parent, jnp.arange(values.shape[1])].add(values)


def fitted(model: RadialModel, nodes: Nodes, tap2: PerNode | None = None) -> Fitted:
    """The impedances, ratios and shunts of these trees."""
    arc = nodes.arc
    turned = 1.0 if tap2 is None else tap2
    nothing = jnp.zeros((len(arc), 1))
    feeder = batch.Feeder(nodes.parent, model.gain[arc] * turned, model.r[arc], model.x[arc], nothing, nothing)
    if not model.has_shunts:
        return Fitted(feeder, model.loss_r[arc], None)
    of_lines = model.far_shunt[arc] + _at_parents(nodes, model.near_shunt[arc] * turned)
    shunt = of_lines + model.shunt[nodes.bus]
    feeder = feeder._replace(g=shunt.real, b=shunt.imag)
    return Fitted(feeder, model.loss_r[arc], of_lines.real + model.stub_g[nodes.bus])


def loaded(
    model: RadialModel, snapshot: Snapshot, nodes: Nodes, feeder: batch.Feeder, fed_in: FedIn = NOTHING
) -> batch.Feeder:
    """The feeder with the powers and the source voltage of a snapshot."""
    p = model.drawn.real[snapshot, nodes.bus]
    q = model.drawn.imag[snapshot, nodes.bus]
    source2 = model.source2[snapshot]
    return feeder._replace(
        gain=jnp.where((nodes.parent == 0) & (source2 > 0), source2, feeder.gain),
        p=p if fed_in.p is None else p - fed_in.p,
        q=q if fed_in.q is None else q - fed_in.q,
    )


def _loss_pu(fit: Fitted, flow: batch.Flow) -> Float[Array, " batch"]:
    loss = fit.loss_r * flow.current2
    if fit.loss_g is not None:
        loss += fit.loss_g * flow.voltage2
    return batch.total(loss)


def _stepped(model: RadialModel, snapshot: Snapshot, option: Array, held: Array, row: Array, voltage2: Array) -> Array:
    """The rows to which the on-load taps would move, by the exact flow's rule. Only the highest voltage's move.

    `held` is the node whose voltage each node's tap holds.
    """
    voltage = jnp.sqrt(jnp.take_along_axis(voltage2, jnp.broadcast_to(held, row.shape), axis=0))
    deadband = jnp.sqrt(model.deadband2)
    steps = (jnp.clip(voltage, deadband[option, 0], deadband[option, 1]) - voltage) / model.tap_step[option]
    steps = jnp.nan_to_num(steps)
    steps = (jnp.sign(steps) * jnp.maximum(jnp.floor(jnp.abs(steps)), 1)).astype(int)
    wanted = jnp.clip(row + steps, model.first_step[option], model.last_step[option])
    moving_kv = jnp.where(model.regulates[snapshot] & (wanted != row), model.regulated_kv[option], 0)
    return jnp.where((moving_kv > 0) & (moving_kv == moving_kv.max(axis=0)), wanted, row)


def _at_rest(
    solve: Callable[[Array, PerNode | None], batch.Flow],
    stepped: Callable[[Array, Array], Array],
    first_row: Array,
    start2: PerNode | None,
) -> _TapRound:
    """Solve at some rows, and step the taps by those voltages, until none moves."""

    def next_round(last: _TapRound) -> _TapRound:
        """It starts from the last voltages, which most of the batch keep."""
        from_voltage2 = jnp.where(last.flow.converged, last.flow.voltage2, 1.0 if start2 is None else start2)
        flow = solve(last.wanted, from_voltage2)
        return _TapRound(last.number + 1, last.wanted, flow, stepped(last.wanted, flow.voltage2))

    def goes_on(last: _TapRound) -> Array:
        return (last.row != last.wanted).any() & (last.number < MAX_TAP_ROUNDS)

    unsolved = jax.tree.map(lambda each: jnp.zeros(each.shape, each.dtype), jax.eval_shape(solve, first_row, start2))
    return jax.lax.while_loop(goes_on, next_round, _TapRound(jnp.asarray(0), first_row - 1, unsolved, first_row))


def operate(
    model: RadialModel,
    snapshot: Snapshot,
    nodes: Nodes,
    fed_in: FedIn = NOTHING,
    start2: PerNode | None = None,
    fit: Fitted | None = None,
    start_row: Int[Array, "nodes #batch"] | None = None,
) -> Operated:
    """The flow once the on-load taps have come to rest, from the snapshot's rows or from `start_row`.

    `fit` saves fitting the same trees for each snapshot.
    """
    if not model.has_steps:
        fit = fit or fitted(model, nodes, fed_in.tap2)
        flow = batch.solve(loaded(model, snapshot, nodes, fit.feeder, fed_in), start2)
        return Operated(nodes.arc, flow, _loss_pu(fit, flow), jnp.ones_like(flow.converged))
    option, end = jnp.divmod(nodes.arc, 2)
    numbers = jnp.arange(len(option))[:, None]
    trees = jnp.arange(nodes.bus.shape[1])
    node_of = jnp.zeros((model.root + 1, len(trees)), int).at[nodes.bus, trees].set(numbers)
    held = node_of[model.regulated_bus[option], trees]

    def at_rows(row: Array) -> Nodes:
        return nodes._replace(arc=2 * row + end)

    def solve(row: Array, from_voltage2: PerNode | None) -> batch.Flow:
        feeder = fitted(model, at_rows(row), fed_in.tap2).feeder
        return batch.solve(loaded(model, snapshot, nodes, feeder, fed_in), from_voltage2)

    shape = jnp.broadcast_shapes(option.shape, *(each.shape for each in fed_in if each is not None))
    first_row = jnp.broadcast_to(model.start_row[snapshot, option] if start_row is None else start_row, shape)
    last = _at_rest(solve, partial(_stepped, model, snapshot, option, held), first_row, start2)
    moved = at_rows(last.row)
    loss_pu = _loss_pu(fitted(model, moved, fed_in.tap2), last.flow)
    return Operated(moved.arc, last.flow, loss_pu, (last.wanted == last.row).all(axis=0))


def operate_alike(
    model: RadialModel,
    nodes: Nodes,
    fed_in: FedIn,
    start2: PerNode,
    tapped: Int[Array, " taps"],
    start_row: Int[Array, "taps batch"],
) -> Operated:
    """As `operate`, in the first snapshot, for a batch with the same equipment. `arc` is only of the `tapped` nodes.

    Those are the nodes whose on-load taps can move. Only their figures are looked up for each member of the batch.
    """
    option, end = jnp.divmod(nodes.arc, 2)
    given = nodes._replace(arc=2 * model.start_row[0, option] + end)
    fit = fitted(model, given)
    fit = fit._replace(feeder=loaded(model, 0, given, fit.feeder, fed_in))
    if not len(tapped):
        flow = batch.solve(fit.feeder, start2)
        return Operated(start_row, flow, _loss_pu(fit, flow), jnp.ones_like(flow.converged))
    shape = (len(option), start_row.shape[1])
    was = given.arc[tapped]

    def at_rows(row: Array) -> Fitted:
        arc = 2 * row + end[tapped]

        def changed(values: PerNode, by_arc: Table) -> Array:
            return jnp.broadcast_to(values, shape).at[tapped].set(by_arc[arc])

        own = fit.feeder
        feeder = own._replace(gain=changed(own.gain, model.gain), r=changed(own.r, model.r), x=changed(own.x, model.x))
        loss_r = changed(fit.loss_r, model.loss_r)
        if own.g is None or own.b is None or fit.loss_g is None:
            return Fitted(feeder, loss_r, None)
        ends = jnp.append(tapped, nodes.parent[tapped, 0])
        more = jnp.vstack([each[arc] - each[was] for each in (model.far_shunt, model.near_shunt)])
        feeder = feeder._replace(
            g=jnp.broadcast_to(own.g, shape).at[ends].add(more.real),
            b=jnp.broadcast_to(own.b, shape).at[ends].add(more.imag),
        )
        return Fitted(feeder, loss_r, jnp.broadcast_to(fit.loss_g, shape).at[ends].add(more.real))

    def solve(row: Array, from_voltage2: PerNode | None) -> batch.Flow:
        return batch.solve(at_rows(row).feeder, from_voltage2)

    node_of = jnp.zeros(model.root + 1, int).at[nodes.bus[:, 0]].set(jnp.arange(len(option)))
    held = node_of[model.regulated_bus[option[tapped]]]
    last = _at_rest(solve, partial(_stepped, model, 0, option[tapped], held), start_row, start2)
    loss_pu = _loss_pu(at_rows(last.row), last.flow)
    return Operated(2 * last.row + end[tapped], last.flow, loss_pu, (last.wanted == last.row).all(axis=0))


def loading2(model: RadialModel, snapshot: Snapshot, arc: Array, flow: batch.Flow) -> Float[Array, "nodes batch"]:
    """The square of the loading of the edge that feeds each node, as a share of its limit."""
    most = jnp.zeros(flow.voltage2.shape)
    for end in range(model.by_current2.shape[1]):
        squared = model.by_current2[arc, end] * flow.current2
        if model.by_power.shape[2]:
            terms = (flow.voltage2, flow.power[:, 0], flow.power[:, 1])
            squared += sum(model.by_power[arc, end, k] * term for k, term in enumerate(terms))
        most = jnp.maximum(most, squared * model.per_limit2[snapshot, arc, end])
    return most


def excess(model: RadialModel, snapshot: Snapshot, nodes: Nodes, found: Operated) -> Excess:
    """The one measure of violation."""
    voltage = jnp.sqrt(found.flow.voltage2)
    return Excess(
        low_pu=model.bounds_pu[snapshot, nodes.bus, 0] - voltage,
        high_pu=voltage - model.bounds_pu[snapshot, nodes.bus, 1],
        loading=jnp.sqrt(loading2(model, snapshot, found.arc, found.flow)) - 1,
    )


def fault_excess(model: RadialModel, nodes: Nodes) -> Float[Array, " batch"]:
    """The sum of the shares by which impedances are too low for the limits on fault levels. All share one tree."""
    if not len(model.least_impedance):
        return jnp.zeros(nodes.arc.shape[1])
    gain = model.fault_gain[nodes.arc]
    own = model.fault_impedance[nodes.arc]

    def seen_at(node: Array, seen: Array) -> Array:
        return seen.at[node].set(gain[node] * seen[nodes.parent[node, 0]] + own[node])

    seen = jax.lax.fori_loop(1, len(own), seen_at, jnp.zeros_like(own))
    least = model.least_impedance[nodes.bus]
    return batch.total(jnp.maximum(least - jnp.abs(seen), 0) / jnp.where(least > 0, least, 1))


def beyond(parent: Int[Table, "nodes #batch"], values: Float[Array, "nodes batch"]) -> Float[Array, "nodes batch"]:
    """The sum over each node and all that it feeds."""
    ones = jnp.ones(values.shape)
    zeros = jnp.zeros(values.shape)
    return batch.sweep(batch.Feeder(parent, ones, zeros, zeros, values, zeros), ones)[1][:, 0]


def swept(
    model: RadialModel, snapshot: Snapshot, nodes: Nodes, voltage2: Array, has_losses: Array
) -> tuple[Array, Array]:
    """One sweep with the taps held, to size conductors by: the voltages, and the currents seen from the second ends."""
    feeder = loaded(model, snapshot, nodes, fitted(model, nodes).feeder)
    voltage2, power = batch.sweep(feeder._replace(r=has_losses * feeder.r, x=has_losses * feeder.x), voltage2)
    return voltage2, (power[:, 0] ** 2 + power[:, 1] ** 2) / voltage2 * referral(model, nodes.arc)


def referral(model: RadialModel, arc: Array) -> Array:
    """What turns the square of the current that arrives by an arc into that at its edge's second end."""
    return jnp.where(arc % 2, model.gain[arc], 1.0)


def violations(model: RadialModel, snapshot: Snapshot, nodes: Nodes, found: Operated) -> Float[Array, " batch"]:
    """Their sum in pu and in shares of a rating, with 1 for taps that do not come to rest."""
    own = excess(model, snapshot, nodes, found)
    return jnp.where(found.flow.converged, batch.total(own.outside_pu + own.overload) + ~found.at_rest, COLLAPSE)
