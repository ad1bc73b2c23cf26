"""The plan as one XLSX workbook."""

from typing import Any

from expt.output.files import rounded
from expt.output.wording import heading, shown_tables, verdict
from expt.output.xlsx import xlsx
from expt.solvers.result import Result

MAX_ROWS = 50_000  # of a sheet; a longer table is in its CSV file alone


def workbook(title: str, result: Result, actions: list[str]) -> bytes:
    tables = shown_tables(result)
    long = [
        f"The table {name} is too long for this workbook: see {name}.csv"
        for name in tables
        if len(tables[name]) > MAX_ROWS
    ]
    costs = [
        [f"{heading(part)} ({result.unit})", value]
        for part, value in (result.costs | {"total": result.total_cost}).items()
        if value or part == "total"
    ]
    summary: list[list[Any]] = [
        [title],
        [verdict(result)],
        [],
        *costs,
        [],
        *([line] for line in actions + result.violations + long),
    ]
    sheets = {
        name: [list(table), *rounded(table).astype(object).to_numpy().tolist()]
        for name, table in tables.items()
        if len(table) <= MAX_ROWS
    }
    return xlsx({"summary": summary} | sheets, {"summary": [40, 18]})
