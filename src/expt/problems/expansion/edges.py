"""The expansion model as arrays, for the population's price and for the local search alike.

A root is added, with an edge to each bus that has or may get a substation. Every plan is then one spanning tree.
A site that no power may pass through keeps its edge, and is built if anything hangs from it.
Edges are the lines, then those of the stations. An arc is an edge taken from one end: 2 × edge + that end.
So `arc // 2` is its edge, and `arc ^ 1` the arc back. Electrical values are in per unit, on 1 MVA.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from expt.compilation import Table
from expt.networks.grid import KVA
from expt.networks.parallel import as_radial
from expt.operation.limits import SLACK
from expt.problems.expansion.model import Case

UNLIMITED = 1e30


class Penalties(NamedTuple):
    """For each unit beyond a limit, and for a flow with no solution."""

    per_a: float
    per_mva: float
    per_pu: float
    per_usd: float
    collapse: float


class Edges(NamedTuple):
    lines: int  # how many edges are lines
    ends: Int[Table, "edges 2"]  # the root is the bus after the last
    usable: Bool[Table, " edges"]
    forced: Bool[Table, " edges"]
    gain: Float[Table, " arcs"]
    referral: Float[Table, " arcs"]  # what the impedance is multiplied by, seen from the arc's far end
    r: Float[Table, "edges options"]
    x: Float[Table, "edges options"]
    most_current2: Float[Table, "edges options"]
    build_usd: Float[Table, "edges options"]  # inf where there is no such option
    last_option: Int[Table, " edges"]
    ampere: Float[Table, " edges"]  # in one per unit of current
    edge_shunt: Complex[Table, " arcs"]  # the admittance that closing the edge adds at the arc's near end
    has_loss: Bool[Table, " edges"]  # not the impedance of a source
    has_band: Bool[Table, " buses"]  # not one that only the model has
    load: Complex[Table, " buses"]
    generation: Complex[Table, " buses"]
    shunt: Complex[Table, " buses"]  # with every line open
    stub_g: Float[Table, " buses"]  # the part of that which is a loss in lines
    capacity_mva: Float[Table, "stations supplies"]
    supply_usd: Float[Table, "stations supplies"]  # inf where there is no such option
    idle_is_free: Bool[Table, " stations"]  # an empty site is not built if it feeds nothing
    factor: Float[Table, " levels"]
    cost_per_pu: Float[Table, " levels"]  # of loss
    heaviest: int  # of the levels
    peak_cost_per_pu: float  # of loss at that level, if the others' follow the load squared
    sizes: Bool[Table, " levels"]  # whether conductors are chosen for it
    sizing_cost_per_pu: Float[Table, " levels"]  # of loss, in that choice
    min_voltage: float
    max_voltage: float
    budget_usd: float
    penalties: Penalties


def tabulate(case: Case) -> Edges:
    grid, lines, model, options = case.radial, case.radial.lines, case.model, case.options
    merged = [
        as_radial(
            case.grid.with_lines(
                impedance_pu=np.where(own, impedance, case.grid.lines.impedance_pu),
                max_current_a=np.where(own, rating_a, case.grid.lines.max_current_a),
            )
        ).lines
        for own, impedance, rating_a in zip(
            np.isfinite(options.cost_usd.T) & case.usable, options.impedance_pu.T, options.max_current_a.T, strict=True
        )
    ]
    offered = np.isfinite(options.cost_usd)
    options = options._replace(
        impedance_pu=np.where(offered, np.nan_to_num(np.column_stack([each.impedance_pu for each in merged])), 0),
        max_current_a=np.where(offered, np.column_stack([each.max_current_a for each in merged]), 0),
    )
    count, root = len(case.stations), len(grid.buses)

    def with_stations(table: np.ndarray, value: Any) -> np.ndarray:
        return np.concatenate([table, np.broadcast_to(value, (count, *table.shape[1:]))])

    source2 = np.array([station[0].voltage_pu ** 2 for station in case.stations])[:, None]
    stubs = np.zeros(root + 1, complex)
    np.add.at(stubs, lines.ends, lines.stub_pu)
    rating2 = (options.max_current_a / grid.base_current_a[:, None] * (1 + SLACK)) ** 2
    width = max(map(len, case.stations))
    supplies = np.array(
        [
            [(each.capacity_mva, each.cost_usd) for each in station] + [(0, np.inf)] * (width - len(station))
            for station in case.stations
        ]
    )
    capacity_mva, supply_usd = np.moveaxis(supplies, -1, 0).copy()
    factor, cost_per_pu = np.array([level.factor for level in model.levels], float), KVA * model.cost_per_kw
    peak_cost_per_pu = cost_per_pu @ (factor / max(factor.max(), 1e-12)) ** 2
    # Without generation every current peaks with the load, and the peak level can stand for all.
    peak_alone = factor.max() > 0 and not grid.generation_pu.any()
    unrated = 0 if model.enforce_ratings else UNLIMITED
    return Edges(
        lines=len(lines.ids),
        ends=np.vstack([lines.ends, np.column_stack([np.full(count, root), case.station_bus])]),
        usable=with_stations(case.usable, True),
        forced=np.concatenate([case.forced, case.exists | case.barred]),
        gain=with_stations(np.column_stack([lines.ratio**-2, lines.ratio**2]), source2).ravel(),
        referral=with_stations(np.column_stack([np.ones(len(lines.ids)), lines.ratio**2]), 1.0).ravel(),
        r=with_stations(options.impedance_pu.real, 0.0),
        x=with_stations(options.impedance_pu.imag, 0.0),
        most_current2=with_stations(np.clip(rating2, unrated, UNLIMITED), UNLIMITED),
        build_usd=with_stations(options.cost_usd, np.where(np.arange(options.cost_usd.shape[1]), np.inf, 0)),
        last_option=with_stations(np.maximum(np.isfinite(options.cost_usd).sum(axis=1) - 1, 0), 0),
        ampere=with_stations(grid.base_current_a, 1.0),
        edge_shunt=with_stations(lines.end_shunts_pu - lines.stub_pu, 0j).ravel(),
        has_loss=with_stations(~grid.is_source_impedance, True),
        has_band=np.append(~grid.is_internal, True),
        load=np.append(grid.load_pu, 0j),
        generation=np.append(grid.generation_pu, 0j),
        shunt=np.append(grid.shunt_pu, 0j) + stubs,
        stub_g=stubs.real.copy(),
        capacity_mva=np.clip(capacity_mva * (1 + SLACK), unrated, UNLIMITED) * np.isfinite(supply_usd),
        supply_usd=supply_usd,
        idle_is_free=~case.needed[case.station_bus],
        factor=factor,
        cost_per_pu=cost_per_pu,
        heaviest=int(factor.argmax()),
        peak_cost_per_pu=float(peak_cost_per_pu),
        sizes=(np.arange(len(factor)) == factor.argmax()) | (not peak_alone),
        sizing_cost_per_pu=np.full(len(factor), peak_cost_per_pu) if peak_alone else cost_per_pu,
        min_voltage=model.min_voltage_pu - SLACK if model.enforce_voltage else 0.0,
        max_voltage=model.max_voltage_pu + SLACK if model.enforce_voltage else UNLIMITED,
        budget_usd=UNLIMITED if model.budget_usd is None else model.budget_usd * (1 + 1e-12),
        penalties=Penalties(
            per_a=float(model.penalty_per_a),
            per_mva=float(KVA * model.penalty_per_kva),
            per_pu=float(model.penalty_per_pu),
            per_usd=float(model.penalty_per_usd),
            collapse=float(model.collapse_penalty),
        ),
    )
