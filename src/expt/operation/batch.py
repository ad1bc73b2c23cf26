"""A radial grid in its operating cases, for a population of plans that leave its lines as they are."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Int

from expt.compilation import Table, stored
from expt.networks.grid import KVA
from expt.networks.parallel import as_radial
from expt.networks.topology import Forest
from expt.operation.limits import SLACK, Limits
from expt.operation.states import State
from expt.powerflow import batch
from expt.powerflow.batch import PerNode

Found = TypeVar("Found")


class Outcome(NamedTuple):
    loss_kw: Float[Array, " population"]  # this and the next two are 0 where there is no solution
    outside_pu: Float[Array, " population"]  # of voltage beyond the band, summed over the buses
    overload: Float[Array, " population"]  # as shares of the limits, summed over branches and substations
    collapsed: Bool[Array, " population"]


class Loaded(NamedTuple):
    """The grid in one case, node by node. Stacked, it is the grid in every case."""

    feeder: batch.Feeder
    line_g: PerNode  # the part of each node's conductance that is a loss in lines
    start2: PerNode  # the voltages as they stand, from which to iterate
    lowest2: PerNode
    highest2: PerNode
    most_current2: PerNode

    def fed(self, nodes: Int[Table, " places"], p_kw: Table | None = None, q_kvar: Table | None = None) -> "Loaded":
        """With these powers fed in, by place and plan. No node may come twice."""
        count, feeder = len(self.start2), self.feeder
        place = jnp.full(count, len(nodes)).at[nodes].set(jnp.arange(len(nodes)))

        def less(drawn: Table, fed: Table | None) -> Table:
            return drawn if fed is None else stored(drawn - jnp.pad(fed, ((0, 1), (0, 0)))[place] / KVA)

        return self._replace(feeder=feeder._replace(p=less(feeder.p, p_kw), q=less(feeder.q, q_kvar)))

    def solve(self) -> Outcome:
        """Under jit, a figure that is not used is not computed."""
        flow = batch.solve(self.feeder, self.start2)
        # In squares, which near 1 pu differ by twice as much.
        outside = jnp.maximum(self.lowest2 - flow.voltage2, 0) + jnp.maximum(flow.voltage2 - self.highest2, 0)
        overload = jnp.maximum(flow.current2 / self.most_current2 - 1, 0)
        loss = self.feeder.r * flow.current2 + self.line_g * flow.voltage2
        sums = KVA * batch.total(loss), batch.total(outside) / 2, batch.total(overload) / 2
        return Outcome._make([*(jnp.where(flow.converged, each, 0) for each in sums), ~flow.converged])


def nodes_of(forest: Forest) -> Int[np.ndarray, " buses+1"]:
    """The node of each bus. The last entry is the root, the parent of the sources."""
    node = np.zeros(len(forest.parent) + 1, int)
    node[forest.order] = np.arange(len(forest.order)) + 1
    return node


def _loaded(state: State, limits: Limits, any_shunt: bool) -> Loaded:
    rated_a = state.grid.lines.max_current_a * limits.loading_in(state) / 100
    grid, forest = as_radial(state.grid.with_lines(max_current_a=rated_a)), state.flow.forest
    lines = grid.lines

    def by_node(values: np.ndarray, at_root: float = 0) -> np.ndarray:
        return np.concatenate([[at_root], values[forest.order]])[:, None]

    def above(values: np.ndarray, at_source: float) -> np.ndarray:
        return np.append(values, at_source)[forest.line]

    # Seen from the bus that it feeds, every branch is a gain and then an impedance.
    downstream, ratio = above(lines.ends[:, 0], -1) == forest.parent, above(lines.ratio, 1)
    gain, referral = np.where(downstream, ratio**-2, ratio**2), np.where(downstream, 1, ratio**2)
    impedance = above(lines.impedance_pu, 0) * referral
    most_current2 = above(lines.max_current_a / grid.base_current_a, np.inf) ** 2 / referral
    for supply in (each for each in grid.supplies if each.existing):
        gain[supply.bus] = supply.voltage_pu**2
        most_current2[supply.bus] = (supply.capacity_mva * (state.case.max_loading or 1) / supply.voltage_pu) ** 2
    of_lines = np.zeros(len(gain), complex)
    np.add.at(of_lines, lines.ends, np.where(lines.closed[:, None], lines.end_shunts_pu, lines.stub_pu))
    figures: list[Complex[np.ndarray, " buses"]] = [impedance, grid.load_pu - grid.generation_pu]
    figures += [grid.shunt_pu + of_lines] * any_shunt
    parts = [by_node(part) for values in figures for part in (values.real, values.imag)]
    return Loaded(
        feeder=batch.Feeder(by_node(nodes_of(forest)[forest.parent]), by_node(gain, 1), *parts),
        line_g=by_node(of_lines.real),
        start2=by_node(np.nan_to_num(state.flow.voltage_pu, nan=1.0) ** 2, 1),
        lowest2=by_node(np.maximum(limits.band_pu[:, 0] - SLACK, 0) ** 2),
        highest2=by_node((limits.band_pu[:, 1] + SLACK) ** 2, np.inf),
        most_current2=by_node(most_current2 * (1 + SLACK) ** 2, np.inf),
    )


def tabulate(states: list[State], limits: Limits) -> Loaded:
    """From the network as it stands in each case, which must be radial. Its taps stay where they are then."""
    grid = as_radial(states[0].grid)
    any_shunt = bool(grid.shunt_pu.any() or grid.lines.shunt_pu.any() or grid.lines.stub_pu.any())
    return jax.tree.map(lambda *cases: np.stack(cases), *(_loaded(state, limits, any_shunt) for state in states))


def in_each_case(cases: Loaded, solve: Callable[[Array, Loaded], Found]) -> Found:
    """`solve(case's number, grid in that case)`, stacked. One by one, since light loads need half the sweeps."""
    return jax.lax.map(lambda each: solve(*each), (jnp.arange(len(cases.start2)), cases))
