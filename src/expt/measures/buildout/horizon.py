"""A build-out over one or more stages as arrays, for the population's price and for the kernels alike.

The edges are those of the radial model: every line under its own number, and then the stations. An edge's options are
numbered from 0 here. A site that no power may pass through keeps its edge, and is built if anything hangs from it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from expt.compilation import Array, Table, jnp
from expt.measures.buildout.network import Buildout
from expt.networks.grid import KVA
from expt.operation.criteria import SUPPLY, Criteria
from expt.operation.radial import radial_model
from expt.powerflow import batch, operating
from expt.powerflow.model import UNLIMITED, Nodes, RadialModel

LAST_RESORT = 1e13  # the price of what a search must avoid: finite, so that differences of prices can be taken


class Prices(NamedTuple):
    """What the cost makes of a build-out."""

    line_change_usd: Float[np.ndarray, "lines options+1 options"]  # from, to. The last row is from nothing
    station_change_usd: Float[np.ndarray, "stations options+1 options"]
    discount: Float[np.ndarray, " stages"]
    usd_per_kw: Float[np.ndarray, " own"]  # the present value of the loss in each of the cost's own snapshots
    budget_usd: float | None = None
    penalty_per_usd: float = 0.0


class Horizon(NamedTuple):
    model: RadialModel
    lines: int  # how many edges are lines
    # By edge.
    usable: Bool[Table, " edges"]
    forced: Bool[Table, " edges"]  # in every tree
    change_usd: Float[Table, "edges options+1 options"]
    first: Int[Table, " edges"]  # the row in `change_usd` of what is there today
    largest: Int[Table, " edges"]  # the one option that may be overloaded, at a penalty
    overload_penalty: Float[Table, " edges"]  # for one per unit of current
    # By stage.
    discount: Float[Table, " stages"]
    wanted: Bool[Table, "stages buses"]  # an edge that leads to none of these is not in service
    barred: Bool[Table, "stages stations"]
    least_supply_mva: Float[Table, " stages"]  # that the substations must have together
    snapshots: Int[Table, "stages most"]  # the peak, then the others that size conductors, then the rest, then -1
    sizing_count: Int[Table, " stages"]  # how many size conductors
    peak_usd: Float[Table, " stages"]  # of one per unit lost at the peak, if the other losses follow the load squared
    # By snapshot.
    stage: Int[Table, " snapshots"]
    loss_usd: Float[Table, " snapshots"]  # of one per unit lost
    sizing_usd: Float[Table, " snapshots"]  # likewise, in the choice of conductors
    as_at_peak: Float[Table, "snapshots edges"]  # turns a squared current into one that loads the edge alike then
    voltage_penalty: float
    collapse_penalty: float
    budget_usd: float
    penalty_per_usd: float

    @property
    def station_edges(self) -> slice:
        """The edges that are substations. It is found from the shapes, since JAX cannot slice by `lines`."""
        return slice(len(self.first) - self.barred.shape[1], None)

    @property
    def counts(self) -> Int[Table, " edges"]:
        """How many options each edge has."""
        return self.model.first_option[1:] - self.model.first_option[:-1]

    @property
    def first_usd(self) -> Float[Table, "edges options"]:
        """The cost of each option, from what is there today."""
        return self.change_usd[np.arange(len(self.first)), self.first]

    def option_numbers(self) -> Int[Table, "edges options"]:
        """The model's number of each option of each edge. Where an edge has no such option, that of its last."""
        own = np.arange(self.change_usd.shape[2])
        last = self.counts[:, None] - 1
        return self.model.first_option[:-1, None] + (own * (own <= last) + last * (own > last)).clip(0)

    def nodes(self, bus: Array, parent: Array, arc: Array, option: Array, is_live: Array) -> Nodes:
        """Trees of edges, with these options."""
        arc = 2 * (self.model.first_option[arc // 2] + option) + arc % 2
        return operating.in_service(self.model, bus, parent, arc, is_live)

    def penalties(
        self, snapshot: Array, nodes: Nodes, edge: Array, found: operating.Operated
    ) -> tuple[Float[Array, " batch"], Float[Array, "nodes batch"]]:
        """The penalties for the voltages, and for the overload of the edge above each node."""
        excess = operating.excess(self.model, snapshot, nodes, found)
        limit_pu = jnp.sqrt(self.model.max_current2)[snapshot, nodes.arc // 2]
        overload = self.overload_penalty[edge] * limit_pu * excess.overload
        return self.voltage_penalty * batch.total(excess.outside_pu), overload


def _padded(change_usd: np.ndarray, width: int) -> np.ndarray:
    """The costs of changes widened to `width` options, with the row from nothing still last."""
    own = change_usd.shape[2]
    found = np.full((len(change_usd), width + 1, width), np.inf)
    found[:, :own, :own] = change_usd[:, :own]
    found[:, -1, :own] = change_usd[:, -1]
    return found


class _Loading(NamedTuple):
    """A few figures that sum up each snapshot."""

    stage: Int[np.ndarray, " snapshots"]
    load_pu: Float[np.ndarray, " snapshots"]  # of all buses together
    weight: Float[np.ndarray, " snapshots"]  # that over the share of the ratings that may be used
    least_supply_mva: Float[np.ndarray, " snapshots"]  # since lines only add losses
    only_scales_load: Bool[np.ndarray, " snapshots"]  # a load level with no generation


def _loading(first: Buildout, criteria: Criteria) -> _Loading:
    grid = first.grid
    cases = list(criteria.snapshots)
    share = np.array([criteria.bounds(case, grid).supply_percent.max() / 100 for case in cases])
    net_pu = np.array([case.load_pu.sum() - case.generation_pu.sum() for case in cases])
    load_pu = np.array([np.abs(case.load_pu).sum() for case in cases])
    gives_kvar = grid.shunt_pu.any() or grid.lines.shunt_pu.any() or (first.options.impedance_pu.imag < 0).any()
    least_mva = np.hypot(np.maximum(net_pu.real, 0), 0 if gives_kvar else np.maximum(net_pu.imag, 0))
    return _Loading(
        stage=np.array([case.period for case in cases]),
        load_pu=load_pu,
        weight=load_pu / share,
        least_supply_mva=least_mva / share * (SUPPLY in criteria.enforced),
        only_scales_load=np.array([bool(case.level) and not case.generation_pu.any() for case in cases]),
    )


def _snapshot_tables(loading: _Loading, loss_usd: np.ndarray, stages: int) -> dict[str, np.ndarray]:
    """The fields of a Horizon that say which snapshots each stage has, and what they count for."""
    snapshots = np.full((stages, np.bincount(loading.stage).max()), -1)
    sizing_count = np.zeros(stages, int)
    peak_usd = np.zeros(stages)
    least_supply_mva = np.zeros(stages)
    sizing_usd = loss_usd.copy()

    def as_if_at(snapshot: int, others: np.ndarray) -> float:
        return loss_usd[others] @ (loading.load_pu[others] / max(loading.load_pu[snapshot], 1e-12)) ** 2

    for stage in range(stages):
        own = np.flatnonzero(loading.stage == stage)
        own = own[np.argsort(-loading.weight[own], kind="stable")]
        # Without generation every current peaks with the load, and the heaviest level can stand for all.
        levels = own[loading.only_scales_load[own] & (loading.load_pu[own].max() > 0)]
        if len(levels):
            sizing_usd[levels[0]] = as_if_at(levels[0], levels)
        sizing = own[~np.isin(own, levels[1:])]
        snapshots[stage, : len(own)] = [*sizing, *levels[1:]]
        sizing_count[stage] = len(sizing)
        peak_usd[stage] = as_if_at(own[0], own)
        least_supply_mva[stage] = loading.least_supply_mva[own].max()
    return {
        "snapshots": snapshots,
        "sizing_count": sizing_count,
        "peak_usd": peak_usd,
        "least_supply_mva": least_supply_mva,
        "sizing_usd": sizing_usd,
    }


def horizon_of(stages: Sequence[Buildout], criteria: Criteria, prices: Prices) -> Horizon:
    """The stages differ only in their powers, so that an option has the same number in all."""
    first = stages[0]
    keys = stages[0].model
    grid = first.grid
    stations = first.stations
    model = radial_model(grid, criteria, first.offers())
    width = max(prices.line_change_usd.shape[2], prices.station_change_usd.shape[2])
    change_usd = np.concatenate([_padded(prices.line_change_usd, width), _padded(prices.station_change_usd, width)])
    today = np.append(first.options.as_it_is, stations.as_they_are) % (width + 1)

    # A line's options go by rising rating, and a station's by rising price.
    size = np.tile(np.arange(1.0, width + 1), (len(today), 1))
    size[len(first.usable) :, : stations.cost_usd.shape[1]] = stations.size_mva[:, :-1]
    at_once = np.isfinite(change_usd[np.arange(len(today)), today])

    loading = _loading(first, criteria)
    loss_usd = np.pad(KVA * prices.usd_per_kw, (0, len(criteria.snapshots) - len(prices.usd_per_kw)))
    tables = _snapshot_tables(loading, loss_usd, len(stages))
    own_bound2 = model.max_current2[:, model.first_option[:-1]]
    source_pu = np.array([options[0].voltage_pu for options in stations.options])
    return Horizon(
        model=model,
        lines=len(first.usable),
        usable=np.append(first.usable, np.ones(len(stations.bus), bool)),
        forced=np.append(first.forced, stations.exists),
        change_usd=change_usd,
        first=today,
        largest=np.where(at_once, size, -1).argmax(axis=1),
        overload_penalty=np.append(keys.penalty_per_a * grid.base_current_a, KVA * keys.penalty_per_kva * source_pu),
        discount=np.asarray(prices.discount, float),
        wanted=np.array([np.append(stage.wanted, False) for stage in stages]),
        barred=np.array([stage.barred for stage in stages]),
        stage=loading.stage,
        loss_usd=loss_usd,
        as_at_peak=np.ascontiguousarray(own_bound2[tables["snapshots"][loading.stage, 0]] / own_bound2),
        voltage_penalty=float(keys.penalty_per_pu),
        collapse_penalty=float(keys.collapse_penalty),
        budget_usd=UNLIMITED if prices.budget_usd is None else prices.budget_usd * (1 + 1e-12),
        penalty_per_usd=float(prices.penalty_per_usd),
        **tables,
    )
