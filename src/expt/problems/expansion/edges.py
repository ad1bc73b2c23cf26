"""The expansion model as arrays, for the population's price and for the local search alike.

A root is added, with an edge to each bus that has or may get a substation. Every plan is then one spanning tree.
Edges are the lines, then those of the stations. An arc is an edge taken from one end: 2 × edge + that end.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from expt.compilation import Table
from expt.networks.grid import KVA
from expt.networks.parallel import as_radial
from expt.operation.limits import SLACK
from expt.problems.expansion.model import Case

UNLIMITED = 1e30


class Edges(NamedTuple):
    ends: Int[Table, "edges 2"]  # the root is the bus after the last
    usable: Bool[Table, " edges"]
    forced: Bool[Table, " edges"]
    gain: Float[Table, " arcs"]
    referral: Float[Table, " arcs"]  # what the impedance is multiplied by, seen from the arc's far end
    r: Float[Table, "edges options"]
    x: Float[Table, "edges options"]
    most_current2: Float[Table, "edges options"]
    build: Float[Table, "edges options"]  # inf where there is no such option
    last_option: Int[Table, " edges"]
    ampere: Float[Table, " edges"]  # in one per unit of current
    edge_shunt: Float[Table, "arcs 2"]  # g and b that closing the edge adds at the arc's near end
    load: Float[Table, "buses 2"]
    generation: Float[Table, "buses 2"]
    shunt: Float[Table, "buses 2"]  # with every line open
    stub_g: Float[Table, " buses"]  # the part of that which is a loss in lines
    capacity: Float[Table, "stations supplies"]
    supply_usd: Float[Table, "stations supplies"]  # inf where there is no such option
    idle_is_free: Bool[Table, " stations"]  # an empty site is not built if it feeds nothing
    factor: Float[Table, " levels"]
    cost_per_pu: Float[Table, " levels"]  # of loss
    peak_cost_per_pu: Float[Table, " 1"]  # of loss at the heaviest level, if the others' follow the load squared
    sizing_weight: Float[Table, " levels"]  # the cost of loss by which conductors are chosen; -1: level not used
    band: Float[Table, " 2"]
    budget: Float[Table, " 1"]
    penalty: Float[Table, " 5"]  # for each A, MVA, pu and USD beyond a limit, and for a collapse


def _pairs(values: np.ndarray) -> np.ndarray:
    return np.column_stack([values.real, values.imag]).astype(float)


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
        [[s[2:4] for s in station] + [(0, np.inf)] * (width - len(station)) for station in case.stations]
    )
    band = [model.min_voltage_pu - SLACK, model.max_voltage_pu + SLACK] if model.enforce_voltage else [0, UNLIMITED]
    factor, cost_per_pu = np.array([level.factor for level in model.levels], float), KVA * model.cost_per_kw
    peak_cost_per_pu = cost_per_pu @ (factor / max(factor.max(), 1e-12)) ** 2
    # Without generation every current peaks with the load, and the peak level can stand for all.
    peak_alone = np.where(np.arange(len(factor)) == factor.argmax(), peak_cost_per_pu, -1.0)
    unrated = 0 if model.enforce_ratings else UNLIMITED
    return Edges(
        ends=np.vstack([lines.ends, np.column_stack([np.full(count, root), case.station_bus])]),
        usable=with_stations(case.usable, True),
        forced=np.concatenate([case.forced, case.exists]),
        gain=with_stations(np.column_stack([lines.ratio**-2, lines.ratio**2]), source2).ravel(),
        referral=with_stations(np.column_stack([np.ones(len(lines.ids)), lines.ratio**2]), 1.0).ravel(),
        r=with_stations(options.impedance_pu.real, 0.0),
        x=with_stations(options.impedance_pu.imag, 0.0),
        most_current2=with_stations(np.clip(rating2, unrated, UNLIMITED), UNLIMITED),
        build=with_stations(options.cost_usd, np.where(np.arange(options.cost_usd.shape[1]), np.inf, 0)),
        last_option=with_stations(np.maximum(np.isfinite(options.cost_usd).sum(axis=1) - 1, 0), 0),
        ampere=with_stations(grid.base_current_a, 1.0),
        edge_shunt=_pairs(with_stations(lines.end_shunts_pu - lines.stub_pu, 0).ravel()),
        load=_pairs(np.append(grid.load_pu, 0)),
        generation=_pairs(np.append(grid.generation_pu, 0)),
        shunt=_pairs(np.append(grid.shunt_pu, 0) + stubs),
        stub_g=stubs.real.copy(),
        capacity=np.clip(supplies[..., 0] * (1 + SLACK), unrated, UNLIMITED) * np.isfinite(supplies[..., 1]),
        supply_usd=supplies[..., 1].copy(),
        idle_is_free=~case.needed[case.station_bus],
        factor=factor,
        cost_per_pu=cost_per_pu,
        peak_cost_per_pu=np.array([peak_cost_per_pu]),
        sizing_weight=cost_per_pu if grid.generation_pu.any() or not factor.max() else peak_alone,
        band=np.array(band, float),
        budget=np.array([UNLIMITED if model.budget_usd is None else model.budget_usd * (1 + 1e-12)]),
        penalty=np.array(
            [
                model.penalty_per_a,
                KVA * model.penalty_per_kva,
                model.penalty_per_pu,
                model.penalty_per_usd,
                model.collapse_penalty,
            ],
            float,
        ),
    )
