"""The price of an expansion plan, by the plain power flow."""

import math
from dataclasses import replace

import numpy as np

from expt.networks.grid import KVA, Grid
from expt.networks.topology import grow, radial_faults
from expt.powerflow.plain import Solution, solve
from expt.problems import levels
from expt.problems.expansion.model import Case, Network
from expt.problems.interface import Appraisal


def standing(case: Case) -> Network:
    return Network(np.where(case.grid.lines.closed, case.options.as_it_is, -1), np.where(case.exists, 0, -1))


def chosen(table: np.ndarray, network: Network, when_open: object) -> np.ndarray:
    """Each line's entry in a table of its options."""
    return np.where(network.option >= 0, table[np.arange(len(table)), network.option], when_open)  # type: ignore[call-overload]


def planned(case: Case, network: Network) -> Grid:
    lines, options = case.grid.lines, case.options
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
    return replace(case.grid, lines=lines, supplies=supplies)


def flows(case: Case, grid: Grid) -> list[Solution]:
    forest = grow(grid, grid.lines.closed, grid.sources)
    return [solve(grid, level.factor, forest) for level in case.model.levels]


def peak_mva(solved: list[Solution], bus: int) -> float:
    return float(np.max([abs(flow.supplied_kva[bus]) for flow in solved])) / KVA


def limits(case: Case, grid: Grid, solved: list[Solution]) -> tuple[list[str], list[str]]:
    """The electrical limits that are broken: those enforced, and those only reported."""
    model = case.model
    ratings = levels.overloads(grid, solved) + [
        (
            f"substation {grid.buses[each.bus]} delivers {peak_mva(solved, each.bus):,.2f} MVA, above its "
            f"{each.capacity_mva:g} MVA"
        )
        for each in grid.supplies
        if peak_mva(solved, each.bus) > each.capacity_mva * (1 + levels.SLACK)
    ]
    band = levels.out_of_band(grid, model.levels, solved, model.min_voltage_pu, model.max_voltage_pu)
    kinds = [(ratings, model.enforce_ratings), (band, model.enforce_voltage)]
    broken = levels.collapses(model.levels, solved) + [text for texts, enforced in kinds if enforced for text in texts]
    return broken, [f"{text} (reported, not enforced)" for texts, enforced in kinds if not enforced for text in texts]


def appraise(case: Case, network: Network) -> Appraisal:
    grid, model = planned(case, network), case.model
    solved = flows(case, grid)
    costs = {
        "lines": float(chosen(case.options.cost_usd, network, 0.0).sum()),
        "substations": float(sum(supply.cost_usd for supply in grid.supplies)),
        "losses": float(model.cost_per_kw @ [flow.loss_kw for flow in solved]),
    }
    shape = radial_faults(grid, solved[0].forest, case.missed)
    if solved[0].forest.spare:  # a radial flow says nothing of a meshed network
        return Appraisal(costs | {"losses": math.nan}, shape)
    broken, tolerated = limits(case, grid, solved)
    investment = costs["lines"] + costs["substations"]
    if model.budget_usd is not None and investment > model.budget_usd * (1 + 1e-12):
        broken.append(
            f"the investment is {investment:,.0f} USD, above the budget of {model.budget_usd:,.0f} (cost.budget_usd)"
        )
    switched = np.flatnonzero(case.fixed & (grid.lines.closed != case.grid.lines.closed))
    broken += [f"line {grid.line_name(line)} is switched, but is not switchable" for line in switched]
    return Appraisal(costs, shape + broken, tolerated, levels.measures(solved))
