"""The plan as one XLSX workbook."""

import io
import math
from typing import Any

import pandas as pd

from expt.output.wording import heading, shown_tables, verdict
from expt.solvers.result import Result

MOST_ROWS = 50_000  # of a sheet; a longer table is in its CSV file alone


def workbook(title: str, result: Result, actions: list[str]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)

    def cell(sheet: Any, value: Any, bold: bool) -> Any:
        if not isinstance(value, str):
            return None if pd.isna(value) or math.isinf(value) else value
        written = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
        written.data_type = "s"  # or text that starts with = would be a formula
        if bold:
            written.font = Font(bold=True)
        return written

    def add(name: str, rows: list[list[Any]], widths: list[int]) -> None:
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for column, width in enumerate(widths, 1):
            sheet.column_dimensions[get_column_letter(column)].width = width
        for number, row in enumerate(rows):
            sheet.append([cell(sheet, value, number == 0) for value in row])

    tables = shown_tables(result)
    long = [
        f"The table {name} is too long for this workbook: see {name}.csv"
        for name in tables
        if len(tables[name]) > MOST_ROWS
    ]
    costs = [
        [f"{heading(part)} ({result.unit})", value]
        for part, value in (result.costs | {"total": result.total_cost}).items()
        if value or part == "total"
    ]
    add(
        "summary",
        [[title], [verdict(result)], [], *costs, [], *([line] for line in actions + result.violations + long)],
        [40, 18],
    )
    for name, table in tables.items():
        if len(table) <= MOST_ROWS:
            add(
                name,
                [list(table), *table.astype(object).to_numpy().tolist()],
                [max(len(str(column)) + 3, 12) for column in table],
            )
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
