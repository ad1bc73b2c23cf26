"""A CSV file of results from elsewhere, with a row for each run."""

import math
import re
from pathlib import Path
from typing import Any

import pandas as pd

from expt.errors import InputError, Message, listed, nearest, refuse
from expt.formats.tables.delimited import read_delimited
from expt.formats.tables.numbers import marks_shown, readings
from expt.formats.text import decode, read_bytes

REQUIRED = ["solver", "benchmark", "seed", "total_cost"]
OPTIONAL = ["feasible", "evaluations", "unit"]
TRUTHS = {"true": True, "yes": True, "1": True, "1.0": True, "false": False, "no": False, "0": False, "0.0": False}
LAYOUT = f"give a header with {listed(REQUIRED)}, and a row for each run"

Row = dict[str, str]


def _columns(header: list[str], path: Path, warnings: list[str]) -> list[str]:
    names = [re.sub(r"[\s-]+", "_", cell.lower()) for cell in header]
    others = [name for name in names if name and name not in REQUIRED + OPTIONAL]
    errors = []
    for name in REQUIRED + OPTIONAL:
        near = nearest(name, others)
        if names.count(name) > 1:
            errors.append(Message(f'it has the column "{name}" twice', "keep one"))
        elif name in REQUIRED and name not in names:
            hint = f'rename "{near}" if that is it' if near else f"add it to those that it has: {listed(header)}"
            errors.append(Message(f'it has no column "{name}"', hint))
        elif name not in names and near:
            warnings.append(f'{path}: the column "{near}" is not read; rename it "{name}" if that is what it holds')
    refuse(str(path), errors)
    return names


def _rows(path: Path, warnings: list[str]) -> tuple[dict[int, Row], str]:
    """The rows by their numbers in the file, and the mark that parts their cells."""
    sheet = read_delimited(decode(read_bytes(path), str(path)), path)
    lines = {number: list(map(str, cells)) for number, cells in enumerate(sheet.rows, 1) if any(cells)}
    if not lines:
        raise InputError(str(path), [Message("it is empty", LAYOUT)])
    first = next((number for number, cells in lines.items() if len(list(filter(None, cells))) > 1), min(lines))
    header = lines[first]
    names = _columns(header, path, warnings)
    lines = {number: cells for number, cells in lines.items() if number > first and cells != header}
    if not lines:
        raise InputError(str(path), [Message("it has a header and no runs", LAYOUT)])
    hint = "put quotation marks around a name or a number that has a comma in it"
    too_long = [number for number, cells in lines.items() if any(cells[len(names) :])]
    refuse(str(path), [Message("it has more cells than the header", hint, where=f"row {row}") for row in too_long])
    return {number: dict(zip(names, cells, strict=False)) for number, cells in lines.items()}, sheet.delimiter


class _Cells:
    """Reads the cells of a table, and keeps each error."""

    def __init__(self, rows: dict[int, Row], delimiter: str) -> None:
        self.errors: list[Message] = []
        shown = marks_shown(row.get("total_cost", "") for row in rows.values())
        if len(shown) > 1:
            self.errors.append(Message("total_cost has both decimal points and decimal commas", "use one of them"))
        self.mark = "," if shown == {","} else "."
        # The marks that may be either a decimal mark or a thousands separator, as in 1,234.
        self.unsure_marks: set[str] = set()
        if not shown:
            self.unsure_marks = {",", "."} if delimiter == ";" else {","}

    def wrong(self, number: int, row: Row, column: str, hint: str) -> None:
        cell = row.get(column, "")
        what = f'{column} is "{cell}"' if cell else f"{column} is empty"
        self.errors.append(Message(what, hint, where=f"row {number}"))

    def figure(self, number: int, row: Row, column: str, hint: str) -> float:
        cell = row.get(column, "")
        values = readings(cell)
        if self.unsure_marks & set(cell) and len(set(values.values())) > 1:
            self.wrong(number, row, column, "write it without a thousands separator, or with more decimals")
        elif self.mark in values or len(values) == 1:
            return values.get(self.mark, next(iter(values.values())))
        else:
            self.wrong(number, row, column, hint)
        return math.nan

    def run(self, number: int, row: Row) -> dict[str, Any]:
        for column in ("solver", "benchmark", "seed"):
            if not row.get(column):
                self.wrong(number, row, column, "give it in every row")
        feasible = TRUTHS.get(row.get("feasible", "true").lower())
        if feasible is None:
            self.wrong(number, row, "feasible", "give true or false")
        cost = math.nan
        if row.get("total_cost", "").lower() in ("inf", "infinity"):
            feasible = False
        elif feasible or row.get("total_cost", "").lower() not in ("", "nan", "na"):
            hint = "give a plain number. A unit goes in a column unit, and a run that found no plan has feasible false"
            cost = self.figure(number, row, "total_cost", hint)
        evaluations = math.nan
        if row.get("evaluations"):
            evaluations = self.figure(number, row, "evaluations", "give a number, or leave it empty")
        if evaluations < 0:
            self.wrong(number, row, "evaluations", "give 0 or more")
        seed = row.get("seed", "")
        return {
            "solver": row.get("solver"),
            "benchmark": row.get("benchmark"),
            "seed": int(seed.partition(".")[0]) if re.fullmatch(r"\d{1,99}(\.0*)?", seed, re.ASCII) else seed,
            "feasible": bool(feasible),
            "total_cost": cost,
            "evaluations": evaluations,
            "unit": row.get("unit", ""),
            "row": number,
        }


def read_results(path: Path, warnings: list[str]) -> pd.DataFrame:
    """The runs, each with its `file` and `row`. Every error in the file is raised at once."""
    rows, delimiter = _rows(path, warnings)
    cells = _Cells(rows, delimiter)
    runs = [cells.run(number, row) for number, row in rows.items()]
    refuse(str(path), cells.errors)
    return pd.DataFrame(runs).assign(file=str(path))
