"""A radial grid in its operating cases, for a population of plans that leave its lines as they are."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from expt.compilation import Array, Table, each_array, jax, jnp, stored
from expt.networks.grid import KVA
from expt.networks.parallel import RATED_ENDS, as_radial, combined, most_loaded
from expt.networks.topology import Forest, busbars, leads
from expt.operation.limits import SLACK, Limits
from expt.operation.states import State
from expt.powerflow import batch
from expt.powerflow.batch import PerNode

LEAST_TILE = 8
MARGIN = SLACK / 2  # a search goes right up to its limit, where the exact flow must still agree with it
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
    # A rated end's current, over its limit, is by_voltage × the node's voltage + by_current × the current that arrives.
    by_voltage: Float[Table, "ends 2 nodes 1"]  # real and imaginary parts
    by_current: Float[Table, "ends 2 nodes 1"]
    line_r: PerNode  # the part of each node's resistance that is a loss in lines: not that of a source

    @property
    def tile(self) -> int:
        """How many plans to solve at a time."""
        return max(batch.CACHED_CELLS // self.start2.shape[-2], LEAST_TILE)

    def loading2(self, flow: batch.Flow) -> Float[Array, "nodes population"]:
        """The square of each branch's loading, or substation's, as a share of its limit."""
        voltage2, p, q = flow.voltage2, flow.power[:, 0], flow.power[:, 1]
        ends = [
            (a * voltage2 + c * p + d * q) ** 2 + (b * voltage2 + d * p - c * q) ** 2
            for (a, b), (c, d) in zip(self.by_voltage, self.by_current, strict=True)
        ]
        return reduce(jnp.maximum, ends) / voltage2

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
        overload = jnp.maximum(self.loading2(flow) - 1, 0)
        loss = self.line_r * flow.current2 + self.line_g * flow.voltage2
        sums = KVA * batch.total(loss), batch.total(outside) / 2, batch.total(overload) / 2
        return Outcome._make([*(jnp.where(flow.converged, each, 0) for each in sums), ~flow.converged])


def nodes_of(forest: Forest) -> Int[np.ndarray, " buses+1"]:
    """The node of each bus. The last entry is the root, the parent of the sources."""
    node = np.zeros(len(forest.parent) + 1, int)
    node[forest.order] = np.arange(len(forest.order)) + 1
    return node


def _ratings(state: State, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
    """by_voltage and by_current, by bus and end, for the branches that feed each bus or the substation at it."""
    grid, forest, closed = state.grid, state.flow.forest, state.grid.lines.closed
    lead, busbar, fed = leads(grid, closed), busbars(grid, closed)[0], np.flatnonzero(forest.line >= 0)
    members, bus_of = np.flatnonzero(np.isin(lead, forest.line[fed])), np.zeros(len(lead), int)
    bus_of[forest.line[fed]] = fed
    bus, lines = bus_of[lead[members]], grid.lines.take(members)
    is_coupler = busbar[lines.ends[:, 0]] == busbar[lines.ends[:, 1]]
    against = np.where(is_coupler, lines.ends[:, 0] == bus, busbar[lines.ends[:, 0]] == busbar[bus])
    # What a coupler between parallel branches carries in a tree is not what it truly does.
    lines.max_current_a[np.isinf(as_radial(grid).lines.max_current_a[members]) & is_coupler] = np.inf
    bundle, limit = np.searchsorted(fed, bus), limits.loading_in(state)[members] / 100 * (1 + MARGIN)
    ends = most_loaded(
        combined(replace(grid, lines=lines), bundle, against), bundle, limit, RATED_ENDS if len(bus) > len(fed) else 2
    )
    by_voltage, by_current = np.zeros((2, len(grid.buses), ends["limit"].shape[1]), complex)
    by_voltage[fed], by_current[fed] = ends["by_voltage"] / ends["limit"], ends["by_current"] / ends["limit"]
    for supply in (each for each in grid.supplies if each.existing):
        most_mva = supply.capacity_mva * (state.case.max_loading or 1) * (1 + MARGIN)
        by_current[supply.bus] = supply.voltage_pu / most_mva
    return by_voltage, by_current


def _loaded(state: State, limits: Limits, any_shunt: bool) -> Loaded:
    grid, forest = as_radial(state.grid), state.flow.forest
    lines = grid.lines

    def by_node(values: np.ndarray, at_root: float = 0) -> np.ndarray:
        return np.concatenate([[at_root], values[forest.order]])[:, None]

    def above(values: np.ndarray, at_source: float) -> np.ndarray:
        return np.append(values, at_source)[forest.line]

    # Seen from the bus that it feeds, every branch is a gain and then an impedance.
    downstream, ratio = above(lines.ends[:, 0], -1) == forest.parent, above(lines.ratio, 1)
    gain, referral = np.where(downstream, ratio**-2, ratio**2), np.where(downstream, 1, ratio**2)
    impedance = above(lines.impedance_pu, 0) * referral
    gain[list(grid.sources)] = np.array(list(grid.sources.values())) ** 2
    of_lines = np.zeros(len(gain), complex)
    np.add.at(of_lines, lines.ends, np.where(lines.closed[:, None], lines.end_shunts_pu, lines.stub_pu))
    figures: list[Complex[np.ndarray, " buses"]] = [impedance, grid.load_pu - grid.generation_pu]
    figures += [grid.shunt_pu + of_lines] * any_shunt
    parts = [by_node(part) for values in figures for part in (values.real, values.imag)]
    by_voltage, by_current = (
        np.array([[by_node(end.real), by_node(end.imag)] for end in each.T]) for each in _ratings(state, limits)
    )
    return Loaded(
        feeder=batch.Feeder(by_node(nodes_of(forest)[forest.parent]), by_node(gain, 1), *parts),
        line_g=by_node(of_lines.real),
        start2=by_node(np.nan_to_num(state.flow.voltage_pu, nan=1.0) ** 2, 1),
        lowest2=by_node(np.maximum(limits.band_pu[:, 0] - MARGIN, 0) ** 2),
        highest2=by_node((limits.band_pu[:, 1] + MARGIN) ** 2, np.inf),
        by_voltage=by_voltage,
        by_current=by_current,
        line_r=by_node(impedance.real * ~above(grid.is_source_impedance, False)),
    )


def tabulate(states: list[State], limits: Limits) -> Loaded:
    """From the network as it stands in each case, which must be radial. Its taps stay where they are then."""
    grid = as_radial(states[0].grid)
    any_shunt = bool(grid.shunt_pu.any() or grid.lines.shunt_pu.any() or grid.lines.stub_pu.any())
    return each_array(lambda *cases: np.stack(cases), *(_loaded(state, limits, any_shunt) for state in states))


def in_each_case(cases: Loaded, solve: Callable[[Array, Loaded], Found]) -> Found:
    """`solve(case's number, grid in that case)`, stacked. One by one, since light loads need half the sweeps."""
    return jax.lax.map(lambda each: solve(*each), (jnp.arange(len(cases.start2)), cases))
