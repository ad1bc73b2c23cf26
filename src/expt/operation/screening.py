"""Many snapshots of one radial grid by the batched flow, a block at a time, to find the few that are critical."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from expt.compilation import Array, jax, jitted, jnp
from expt.networks.grid import KVA, Grid
from expt.networks.topology import leads
from expt.operation.criteria import EVERY_KIND, HIGH, LOW, OVERLOAD, SLACK, SUPPLY, Criteria
from expt.operation.exact import State
from expt.operation.population import RadialGrid, radial_grid
from expt.operation.snapshots import Conditions, Profiles
from expt.operation.violations import tested
from expt.powerflow import operating

KINDS = (LOW, HIGH, OVERLOAD)  # of the limits at a node. That of a source is its substation's capacity


class Screened(NamedTuple):
    rows: Int[np.ndarray, " rows"]
    measures: Float[np.ndarray, "rows 4"]  # as `assessment.MEASURES`
    critical: list[int]  # the rows in which a limit is violated most, or a kind of limit is nearest to being violated
    collapsed: list[int]  # those for which the batched flow found no solution
    counts: Mapping[str, Int[np.ndarray, " elements"]]  # by kind: in how many rows each limit is violated
    criteria: Criteria

    def times_violated(self, kind: str, element: int) -> int:
        counts = self.counts[kind]
        return max(int(counts[element]), 0) if element < len(counts) else 0

    def without(self, solved: Mapping[int, State]) -> "Screened":
        """The screening with the rows that were solved exactly taken out of the counts."""
        counts = dict(self.counts)
        for row in set(solved) & set(self.rows.tolist()):
            for kind, limits in tested(solved[row], self.criteria).items():
                counts[kind] = counts[kind] - limits.is_violated
        return self._replace(counts=counts)


class _Block(NamedTuple):
    measures: Float[Array, "rows 4"]
    worst: Float[Array, "kinds nodes"]  # the largest excess of each limit
    worst_row: Int[Array, "kinds nodes"]
    counts: Int[Array, "kinds nodes"]


@jitted
def _block(grid: RadialGrid, at_rating: Array, is_own: Array, fed_pu: Array, count: Array) -> _Block:
    """Screen a block of snapshots. `fed_pu` is by node and row, and only the first `count` rows are meant.

    `at_rating` is the model's `per_limit2` for limits of 100%, and `is_own` marks the nodes of the file's own buses.
    """
    model = grid.model
    nodes = grid.nodes_in(0)
    found = operating.operate(model, 0, nodes, operating.FedIn(fed_pu.real, fed_pu.imag), start2=grid.start2[0])
    voltage = jnp.sqrt(found.flow.voltage2)
    rated = model._replace(per_limit2=at_rating)
    loading = 100 * jnp.sqrt(operating.loading2(rated, 0, found.arc, found.flow).max(axis=0))
    figures = [
        KVA * found.loss_pu,
        jnp.where(is_own, voltage, jnp.inf).min(axis=0),
        jnp.where(is_own, voltage, -jnp.inf).max(axis=0),
        loading if at_rating.shape[-1] else jnp.nan * loading,
    ]
    measures = jnp.where(found.flow.converged, jnp.stack(figures), jnp.nan).T
    is_meant = found.flow.converged & (jnp.arange(fed_pu.shape[1]) < count)
    excess = jnp.where(is_meant, jnp.stack(operating.excess(model, 0, nodes, found)), -jnp.inf)
    return _Block(measures, excess.max(axis=2), excess.argmax(axis=2), (excess > SLACK / 2).sum(axis=2))


def _by_element(grid: Grid, radial: RadialGrid, counts: Int[np.ndarray, "kinds nodes"]) -> dict[str, np.ndarray]:
    """Figures by node as figures by bus or by branch. Branches in parallel all get that of their node."""
    by_bus = np.zeros((len(KINDS), len(grid.buses) + 1), int)
    by_bus[:, radial.nodes.bus[0, :, 0]] = counts
    low, high, loading = by_bus[:, :-1]
    lead = leads(grid, grid.lines.closed)
    feeding = radial.feeding_line(0)
    by_line = np.zeros(len(lead) + 1, int)
    by_line[feeding[feeding >= 0]] = loading[feeding >= 0]
    return {LOW: low, HIGH: high, OVERLOAD: by_line[lead], SUPPLY: np.where(feeding < 0, loading, 0)}


def screen(grid: Grid, criteria: Criteria, rows: np.ndarray, fed_in: Profiles | None, first: State) -> Screened:
    """These snapshots differ only in their powers. `first` is the state in the first of them."""
    one = replace(criteria.take(rows[:1]), enforced=EVERY_KIND)
    radial = radial_grid(grid, one, [first])
    conditions: list[Conditions] = [one.snapshots.conditions[0]._replace(max_loading=1.0)]
    at_rating = radial_grid(
        grid, replace(one, snapshots=replace(one.snapshots, conditions=conditions))
    ).model.per_limit2
    bus = radial.nodes.bus[0, :, 0]
    is_own = np.append(~grid.is_internal, False)[bus, None]
    tables = jax.device_put((radial, at_rating, is_own))

    measures = np.zeros((len(rows), 4))
    worst = np.full((len(KINDS), len(bus)), -np.inf)
    worst_row = np.zeros(worst.shape, int)
    counts = np.zeros(worst.shape, int)
    for start in range(0, len(rows), radial.tile):
        some = rows[start : start + radial.tile]
        drawn_pu = np.zeros((radial.tile, len(grid.buses) + 1), complex)
        drawn_pu[: len(some), :-1] = criteria.snapshots.drawn_pu(some)
        if fed_in is not None:
            drawn_pu[: len(some), :-1] -= fed_in.at(some)
        block = jax.device_get(_block(*tables, (radial.model.drawn - drawn_pu).T[bus], np.int64(len(some))))
        measures[start : start + len(some)] = block.measures[: len(some)]
        worst_row = np.where(block.worst > worst, start + block.worst_row, worst_row)
        worst = np.maximum(worst, block.worst)
        counts += block.counts

    is_critical = (worst > -SLACK) | (worst == worst.max(axis=1, keepdims=True))
    critical = rows[np.unique(worst_row[is_critical])].tolist()
    collapsed = rows[np.isnan(measures[:, 0])].tolist()
    return Screened(rows, measures, critical, collapsed, _by_element(grid, radial, counts), criteria)
