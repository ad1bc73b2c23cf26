"""The grid after an expansion plan, and the plan's price."""

from dataclasses import replace

import numpy as np

from expt.networks.grid import KVA, Grid
from expt.networks.topology import radial_faults
from expt.operation.states import State
from expt.problems.expansion.model import Case, Network


def standing(case: Case) -> Network:
    return Network(np.where(case.grid.lines.closed, case.options.as_it_is, -1), np.where(case.exists, 0, -1))


def chosen(table: np.ndarray, network: Network, when_open: object) -> np.ndarray:
    """Each line's entry in a table of its options."""
    return np.where(network.option >= 0, table[np.arange(len(table)), network.option], when_open)  # type: ignore[call-overload]


def planned(case: Case, network: Network, grid: Grid) -> Grid:
    lines, options = grid.lines, case.options
    lines = replace(
        lines,
        closed=network.option >= 0,
        conductor=chosen(options.conductor, network, lines.conductor),
        impedance_pu=chosen(options.impedance_pu, network, lines.impedance_pu),
        max_current_a=chosen(options.max_current_a, network, lines.max_current_a),
    )
    supplies = [
        station[k]._replace(existing=True) for station, k in zip(case.stations, network.supply, strict=True) if k >= 0
    ]
    return replace(grid, lines=lines, supplies=supplies)


def peak_mva(states: list[State], bus: int) -> float:
    return float(np.max([abs(state.flow.supplied_kva[bus]) for state in states])) / KVA


def costs(case: Case, network: Network, states: list[State]) -> dict[str, float]:
    return {
        "lines": float(chosen(case.options.cost_usd, network, 0.0).sum()),
        "substations": float(sum(supply.cost_usd for supply in states[0].grid.supplies)),
        "losses": float(case.model.cost_per_kw @ [state.flow.loss_kw for state in states]),
    }


def unbuilt_junctions(case: Case, network: Network) -> list[str]:
    """What breaks `cost.through_unbuilt=false`: a sentence for each empty site that joins lines and is not built."""
    grid, in_service = case.grid, (network.option >= 0) & (case.lead == np.arange(len(case.lead)))
    lines_at = np.bincount(grid.lines.ends[in_service].ravel(), minlength=len(grid.buses))
    return [
        f"power passes through substation {grid.bus_name(bus)}, which is not built (cost.through_unbuilt is false)"
        for bus in case.station_bus[case.barred & (network.supply < 0)]
        if lines_at[bus] > 1
    ]


def faults(case: Case, network: Network, states: list[State]) -> list[str]:
    grid, budget_usd, parts = states[0].grid, case.model.budget_usd, costs(case, network, states)
    found, investment = radial_faults(grid, states[0].flow.forest, case.missed), parts["lines"] + parts["substations"]
    if budget_usd is not None and investment > budget_usd * (1 + 1e-12):
        found.append(
            f"the investment is {investment:,.0f} {case.model.currency}, above the budget of {budget_usd:,.0f} "
            "(cost.budget_usd)"
        )
    found += unbuilt_junctions(case, network)
    switched = np.flatnonzero(case.fixed & (grid.lines.closed != case.grid.lines.closed))
    return found + [f"line {grid.line_name(line)} is switched, but is not switchable" for line in switched]
