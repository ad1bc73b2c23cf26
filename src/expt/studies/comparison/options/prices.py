"""The price of each option. Figures in different units never share a row."""

import math

import numpy as np

from expt.errors import listed
from expt.output.columns import Block, Cell, Row
from expt.output.wording import amount, heading, number
from expt.solvers.result import Result
from expt.studies.comparison.options.selection import cost_of
from expt.studies.comparison.stored_runs import StoredRun

LOSS = "kW"  # the unit of a cost that prices nothing


def _committed(result: Result) -> float:
    return float(np.sum(result.measures.get("committed_cost") or 0.0))


def _rivals(options: dict[str, StoredRun]) -> list[dict[str, Result]]:
    """The groups of feasible plans whose totals mean the same: by one cost, in one unit, over as much committed."""
    groups: dict[tuple[str, str, float], dict[str, Result]] = {}
    for name, run in options.items():
        result = run.result
        if result.feasible and result.unit != LOSS and math.isfinite(result.total_cost):
            groups.setdefault((cost_of(run), result.unit, round(_committed(result), 2)), {})[name] = result
    return [group for group in groups.values() if len(group) > 1]


def _cheapest(rivals: dict[str, Result]) -> tuple[list[str], float]:
    least = min(result.total_cost for result in rivals.values())
    return [name for name, result in rivals.items() if math.isclose(result.total_cost, least, rel_tol=1e-9)], least


def findings(options: dict[str, StoredRun]) -> list[str]:
    found = []
    for rivals in _rivals(options):
        names, least = _cheapest(rivals)
        price = amount(least, rivals[names[0]].unit)
        if len(names) == len(rivals):
            found.append(f"{listed(rivals)} cost the same: {price}")
        else:
            found.append(
                f"Of {listed(rivals)}, the cheapest {'is' if len(names) == 1 else 'are'} {listed(names)}: {price}"
            )
    return found


def _above_the_cheapest(options: dict[str, StoredRun], unit: str) -> dict[str, Cell]:
    groups = [rivals for rivals in _rivals(options) if next(iter(rivals.values())).unit == unit]
    cells = {}
    for rivals in groups:
        names, least = _cheapest(rivals)
        for name, result in rivals.items():
            note = f"against {names[0]}" if len(groups) > 1 else ""
            cells[name] = Cell(0.0 if name in names else result.total_cost - least, note)
    return cells


def _rows_in(unit: str, options: dict[str, StoredRun]) -> list[Row]:
    own = {name: run.result for name, run in options.items() if run.result.unit == unit}
    decimals = max(len(number(result.total_cost).partition(".")[2]) for result in own.values())

    def row(label: str, cells: dict[str, Cell], is_strong: bool = False) -> Row:
        return Row(label, [cells.get(name, Cell()) for name in options], unit, decimals, is_strong)

    totals = {name: Cell(result.total_cost, "" if result.feasible else "not feasible") for name, result in own.items()}
    if unit == LOSS:
        return [row("Loss, with no price", {name: Cell(cell.value) for name, cell in totals.items()})]
    rows = [row("Total", totals, is_strong=True)]
    for part in dict.fromkeys(part for result in own.values() for part, value in result.costs.items() if value):
        rows.append(
            row(heading(part), {name: Cell(each.costs[part]) for name, each in own.items() if part in each.costs})
        )
    if committed := {name: Cell(_committed(result)) for name, result in own.items() if _committed(result)}:
        rows.append(row("Committed, not in the total", committed))
    if above := _above_the_cheapest(options, unit):
        rows.append(row("Above the cheapest", above))
    return rows


def price_block(options: dict[str, StoredRun]) -> Block:
    units = sorted(dict.fromkeys(run.result.unit for run in options.values()), key=lambda unit: unit == LOSS)
    return Block("Price", [row for unit in units for row in _rows_in(unit, options)])
