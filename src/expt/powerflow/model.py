"""The one array form of a radial grid, with its limits turned into bounds. JAX and the kernels both take it.

A root is added, as the bus after the last, with an edge to each bus that has or may get a substation. Every radial
network is then one tree.

    an edge     a branch, a set of branches in parallel, or the link from the root to a substation
    an option   one way to equip an edge. The last option is of no edge: it has no impedance and no limit
    a row       the figures of an option, under its own number; after those, of each position that its taps may take
    an arc      an edge, an option or a row that is fed from one end: 2 × its number + that end

Everything is in per unit. An array that would hold only zeros, or only limits that do not count, is empty.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from expt.compilation import Table
from expt.networks.trees import breadth_first, spanning

NO_BAND_PU = (0.0, 10.0)
UNLIMITED = 1e30


class RadialModel(NamedTuple):
    # By edge.
    ends: Int[Table, "edges 2"]
    first_option: Int[Table, " edges+1"]
    # By option. Where taps move, the rows from `first_step` to `last_step` raise the regulated bus ever more.
    first_step: Int[Table, " options"]
    last_step: Int[Table, " options"]
    regulated_bus: Int[Table, " options"]
    regulated_kv: Float[Table, " options"]
    tap_step: Float[Table, " options"]
    deadband2: Float[Table, "options 2"]  # of the regulated bus's voltage squared; 0 to inf without an on-load tap
    # By arc of a row: an ideal transformer, then an impedance.
    gain: Float[Table, " arcs"]  # the ratio squared; from the root, the source's voltage squared
    r: Float[Table, " arcs"]
    x: Float[Table, " arcs"]
    loss_r: Float[Table, " arcs"]  # the part of `r` that is a loss of this network
    near_shunt: Complex[Table, " arcs"]  # beyond what the edge draws when it is open
    far_shunt: Complex[Table, " arcs"]
    # The square of the current at each rated end, over its rating, is by_current2 × the square of the current that
    # arrives, + by_power · (the far voltage squared, P, Q).
    by_current2: Float[Table, "arcs ends"]
    by_power: Float[Table, "arcs ends 3"]
    # By bus.
    shunt: Complex[Table, " buses"]  # with every edge open
    stub_g: Float[Table, " buses"]  # the part of that which is a loss in lines
    # By snapshot.
    drawn: Complex[Table, "snapshots buses"]  # load less generation
    source2: Float[Table, " snapshots"]  # in place of every source's own, or 0
    regulates: Bool[Table, " snapshots"]
    by_rule: Bool[Table, " snapshots"]  # no plan sets the on-load taps: they rest where the rule takes them
    start_row: Int[Table, "snapshots options"]  # before any tap moves
    bounds_pu: Float[Table, "snapshots buses 2"]  # of the voltage
    per_limit2: Float[Table, "snapshots arcs ends"]  # 1 over the square of the share of the rating that may be used
    # To choose an option by: a current in its impedance, seen from its second end, that keeps all its ratings.
    max_current2: Float[Table, "snapshots options"]
    # In a short circuit, by arc of an option: the impedance seen at its far end is fault_gain × that at its near end,
    # + fault_impedance. By bus, the least that keeps its limit.
    fault_gain: Float[Table, " arcs"]
    fault_impedance: Complex[Table, " arcs"]
    least_impedance: Float[Table, " buses"]

    @property
    def root(self) -> int:
        return self.drawn.shape[1] - 1

    @property
    def idle_arc(self) -> int:
        """That of the option of no edge."""
        return 2 * (len(self.first_step) - 1)

    @property
    def has_steps(self) -> bool:
        return len(self.gain) > 2 * len(self.first_step)

    @property
    def has_shunts(self) -> bool:
        return len(self.shunt) > 0


class Nodes(NamedTuple):
    """Trees, parents first. Node 0 is the root. The last axis is of a batch, and is 1 where all share a tree.

    A node that is not in service has the root for its bus, and the idle arc.
    """

    bus: Int[Table, "nodes #batch"]
    parent: Int[Table, "nodes #batch"]
    arc: Int[Table, "nodes #batch"]  # of the option by which the parent feeds it


class Tree(NamedTuple):
    """One tree of edges, parents first, before any option is chosen. Node 0 is the root."""

    bus: Int[Table, " nodes"]
    parent: Int[Table, " nodes"]
    arc: Int[Table, " nodes"]  # of the edge from the parent; 0 at the root
    node_of: Int[Table, " buses"]  # 0 for a bus that is not fed


def spanning_tree(model: RadialModel, preferred: Int[np.ndarray, " usable"]) -> Bool[np.ndarray, " edges"]:
    """The edges of the tree that has as many as it can of these, the first before the later."""
    return spanning(model.ends, preferred)


def tree_of(model: RadialModel, closed: Bool[np.ndarray, " edges"]) -> Tree:
    """What these edges feed from the root."""
    edges = np.flatnonzero(closed)
    arcs = np.concatenate([2 * edges + end for end in (0, 1)])
    arcs = arcs[np.lexsort((model.ends.ravel()[arcs ^ 1], arcs % 2))]
    order, parent, arc = breadth_first(model.ends, arcs, model.root + 1, [model.root])
    node_of = np.zeros(model.root + 1, int)
    node_of[order] = np.arange(len(order))
    return Tree(order, node_of[parent[order]], np.maximum(arc[order], 0), node_of)


def in_snapshots(model: RadialModel, rows: slice) -> RadialModel:
    by_snapshot = ("drawn", "source2", "regulates", "by_rule", "start_row", "bounds_pu", "per_limit2", "max_current2")
    return model._replace(**{name: getattr(model, name)[rows] for name in by_snapshot})


def _source_arcs(model: RadialModel) -> slice:
    """Those of the last edge, which is a source's."""
    return slice(2 * model.first_option[-2], 2 * model.first_option[-1])


def for_feeders(model: RadialModel, is_busbar: Bool[np.ndarray, " buses"]) -> RadialModel:
    """The model for what lies beyond these buses. They draw nothing, and neither they nor the last edge have limits."""
    by_current2 = model.by_current2.copy()
    by_current2[_source_arcs(model)] = 0
    return model._replace(
        by_current2=by_current2,
        bounds_pu=np.where(is_busbar[:, None], NO_BAND_PU, model.bounds_pu),
        drawn=model.drawn * ~is_busbar,
        shunt=model.shunt * ~is_busbar[: len(model.shunt)],
        least_impedance=model.least_impedance * ~is_busbar[: len(model.least_impedance)],
    )


def held_at(model: RadialModel, voltage2: Float[np.ndarray, " snapshots"], behind: complex) -> RadialModel:
    """The model in which the last edge's source has these voltages, and in a short circuit this impedance."""
    fault_impedance = model.fault_impedance.copy()
    fault_impedance[_source_arcs(model)] = behind
    return model._replace(source2=np.array(voltage2), fault_impedance=fault_impedance)


def resting_lower(model: RadialModel, steps: float) -> RadialModel:
    """The model in which each on-load tap may rest so many steps below its dead band."""
    deadband2 = model.deadband2.copy()
    is_on_load = deadband2[:, 0] > 0
    deadband2[is_on_load, 0] = (np.sqrt(deadband2[is_on_load, 0]) - steps * model.tap_step[is_on_load]) ** 2
    return model._replace(deadband2=deadband2)


def with_dead_bands_of(model: RadialModel, other: RadialModel) -> RadialModel:
    return model._replace(deadband2=other.deadband2)


def overloadable(model: RadialModel, options: Int[np.ndarray, " options"], share: float) -> RadialModel:
    """The model in which these options may be above their ratings by that share."""
    is_eased = np.zeros(len(model.gain) // 2, bool)  # by row
    is_eased[options] = True
    for option in options[model.first_step[options] != options]:
        is_eased[model.first_step[option] : model.last_step[option] + 1] = True
    return model._replace(per_limit2=model.per_limit2 / np.where(np.repeat(is_eased, 2), (1 + share) ** 2, 1)[:, None])


def with_stubs(
    model: RadialModel, options: Int[np.ndarray, " some"], more: Complex[np.ndarray, "some 2"]
) -> RadialModel:
    """The model in which the edges of these options draw this much more at their ends, for as long as they are open."""
    if not (model.has_shunts and more.any()):
        return model
    shunt = model.shunt.copy()
    np.add.at(shunt, model.ends[np.searchsorted(model.first_option, options, "right") - 1], more)
    near_shunt = model.near_shunt.copy()
    far_shunt = model.far_shunt.copy()
    arcs = 2 * options[:, None] + np.arange(2)
    near_shunt[arcs] -= more
    far_shunt[arcs] -= more[:, ::-1]
    return model._replace(shunt=shunt, near_shunt=near_shunt, far_shunt=far_shunt)


def below_dead_band2(
    model: RadialModel, option: int, row: Int[np.ndarray, " snapshots"], voltage2: Float[np.ndarray, " snapshots"]
) -> Float[np.ndarray, " snapshots"]:
    """How far the squared voltage of its bus must rise for a tap to rest at this row. At its last it always does."""
    return np.where(row < model.last_step[option], model.deadband2[option, 0] - voltage2, -np.inf)
