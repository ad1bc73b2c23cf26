"""The losses and the least margins of each option, from the tables in its folder."""

from typing import NamedTuple

import pandas as pd

from expt.errors import InputError, Message, listed
from expt.networks.grid import called
from expt.operation.criteria import HIGH, LOW, OVERLOAD, SLACK, SUPPLY
from expt.output.columns import Block, Cell, Row
from expt.output.folder import stored_table
from expt.output.margins import FIGURES, FILE, NO_SOLUTION, TEXTS, level_name
from expt.output.wording import number
from expt.solvers.result import Result
from expt.studies.comparison.stored_runs import StoredRun


class Limit(NamedTuple):
    label: str
    unit: str  # of its margin
    decimals: int
    element: str  # what has it
    table: str = ""  # in which a folder without margins has the figure
    ids: str = ""
    figure: str = ""


LIMITS = {
    LOW: Limit("To the lower voltage limit", "pu", 4, "bus", "buses", "bus", "voltage_pu"),
    HIGH: Limit("To the upper voltage limit", "pu", 4, "bus", "buses", "bus", "voltage_pu"),
    OVERLOAD: Limit("To a loading limit", "points", 1, "branch", "flows", "line", "loading_percent"),
    SUPPLY: Limit("To a substation's capacity", "points", 1, "substation"),
}


def _cases_of(table: pd.DataFrame) -> pd.Series:
    """The name of the case in each row."""
    return table["level"].map(level_name) if "level" in table else table["case"]


def is_of_a_year(result: Result) -> bool:
    return "hours_beyond_limits" in result.measures


def load_by_case(result: Result) -> dict[str, float]:
    """The kW in each of the cost's own cases, in their order. Empty if the run has no power flow.

    The critical steps of a year are no cases that two runs could share.
    """
    if is_of_a_year(result):
        return {}
    buses = result.tables.get("buses", pd.DataFrame())
    if not {"case", "level"} & set(buses) or "load_kw" not in buses:
        return {}
    return {str(case): kw for case, kw in buses["load_kw"].groupby(_cases_of(buses), sort=False).sum().items()}


def loads_in_print(options: dict[str, StoredRun]) -> dict[str, dict[str, str]]:
    """The kW by case, and by each option that has it."""
    found: dict[str, dict[str, str]] = {}
    for name, run in options.items():
        for case, kw in load_by_case(run.result).items():
            found.setdefault(case, {})[name] = number(kw, 1)
    return found


def _losses(result: Result) -> dict[str, Cell]:
    losses = [] if is_of_a_year(result) else result.measures.get("loss_kw", [])
    names = list(load_by_case(result))
    if len(names) != len(losses):
        names = [f"case {place}" for place in range(1, len(losses) + 1)]
    return {
        name: Cell(NO_SOLUTION, is_alert=True) if pd.isna(kw) else Cell(kw)
        for name, kw in zip(names, losses, strict=True)
    }


def loss_block(options: dict[str, StoredRun]) -> Block:
    """Where cases of one name have different loads, each loss has its load beside it."""
    losses = {name: _losses(run.result) for name, run in options.items()}
    loads = loads_in_print(options)
    rows = []
    for case in dict.fromkeys(case for own in losses.values() for case in own):
        cells = {name: own.get(case, Cell()) for name, own in losses.items()}
        if len(set(loads.get(case, {}).values())) > 1:
            cells |= {name: cells[name]._replace(note=f"at {kw} kW of load") for name, kw in loads[case].items()}
        rows.append(Row(case, list(cells.values()), "kW", 2))
    return Block("Losses", rows)


def stored_margins(run: StoredRun) -> pd.DataFrame | None:
    file = run.folder / FILE
    if FILE not in run.record.get("files", []) or not file.is_file():
        return None
    try:
        return stored_table(file, TEXTS)[TEXTS + FIGURES].astype(dict.fromkeys(FIGURES, float))
    except (OSError, ValueError, KeyError) as error:
        raise InputError(str(file), [Message(f"it cannot be read ({error})", "restore it, or run again")]) from None


def _figure(limit: Limit, value: float) -> str:
    return number(value, limit.decimals) + (" pu" if limit.unit == "pu" else "%")


def _margin(kind: str, margins: pd.DataFrame) -> Cell:
    """With a case that has no solution, the least margin in the others would mislead."""
    if len(collapsed := margins[margins["kind"] == NO_SOLUTION]):
        return Cell(NO_SOLUTION, f"in {listed(collapsed['case'], 3)}", is_alert=True)
    own = margins[margins["kind"] == kind]
    if own.empty:
        return Cell()
    limit = LIMITS[kind]
    least = own.iloc[own["margin"].argmin()]
    lines = [
        f"{limit.element} {called(least['element'], least['name'])}",
        f"in {least['case']}",
        f"{_figure(limit, least['value'])}, limit {least['limit']:g}",
    ]
    slack = SLACK if limit.unit == "pu" else SLACK * least["limit"]
    return Cell(float(least["margin"]), "\n".join(lines), bool(least["margin"] < -slack))


def _extreme(kind: str, result: Result) -> Cell:
    """What a folder without margins can say. Limits differ by element, so the least margin may be elsewhere."""
    limit = LIMITS[kind]
    table = result.tables.get(limit.table, pd.DataFrame())
    if limit.figure not in table or table[limit.figure].isna().all():
        return Cell()
    if any(pd.isna(kw) for kw in result.measures.get("loss_kw", [])):
        return Cell(NO_SOLUTION, is_alert=True)
    figures = table[limit.figure]
    row = figures.idxmin() if kind == LOW else figures.idxmax()
    name = table["name"][row] if "name" in table else ""
    lines = [
        f"{'lowest' if kind == LOW else 'highest'}: {_figure(limit, figures[row])}",
        f"{limit.element} {called(str(table[limit.ids][row]), name)}",
        f"in {_cases_of(table)[row]}",
    ]
    return Cell("not stored", "\n".join(lines))


def margin_block(options: dict[str, StoredRun], warnings: list[str]) -> Block:
    margins = {name: stored_margins(run) for name, run in options.items()}
    if lacking := [name for name, run in options.items() if margins[name] is None and load_by_case(run.result)]:
        warnings.append(
            f"there is no {FILE} in {listed(lacking)}, so the extreme voltages and loading are shown in place of "
            "the margins; expt --repeat FOLDER makes a folder that has it"
        )
    rows = []
    for kind, limit in LIMITS.items():
        cells = [
            _extreme(kind, options[name].result) if own is None else _margin(kind, own) for name, own in margins.items()
        ]
        if any(cell.value not in ("", NO_SOLUTION) for cell in cells) or (
            kind == LOW and any(cell.value for cell in cells)
        ):
            rows.append(Row(limit.label, cells, limit.unit, limit.decimals))
    return Block("Least margins", rows)
