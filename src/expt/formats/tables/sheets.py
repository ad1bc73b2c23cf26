"""Rows of cells from a CSV file, a folder of them or a workbook. Nothing is interpreted here."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from expt.errors import InputError
from expt.formats.text import MOST_BYTES, MOST_ROWS, decode, read_bytes

Cell = str | float  # a float only where the file itself says that it is a number
MOST_COLUMNS = 1000
MOST_CELLS = 30_000_000
TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".xlsx", ".xlsm"}
INVISIBLE = " \t\n\u00a0\u200b\u202f"


@dataclass(frozen=True)
class Sheet:
    name: str
    place: str  # as messages name it: `loads.csv`, or `sheet "Loads"`
    rows: list[list[Cell]]
    delimiter: str = ""
    row_word: str = "row"
    first_row: int = 1


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK")


def folder_files(folder: Path) -> list[Path]:
    """The files of a folder that may hold tables, without editors' hidden and lock files."""
    files = sorted(path for path in folder.iterdir() if path.suffix.lower() in TABLE_SUFFIXES)
    return [path for path in files if path.is_file() and not path.name.startswith((".", "~"))]


def read_sheets(path: Path, encoding: str | None) -> list[Sheet]:
    if path.is_dir():
        return [sheet for file in folder_files(path) for sheet in read_sheets(file, encoding)]
    data = read_bytes(path)
    if is_workbook(data):
        return _workbook(data, path)
    return [_delimited(decode(data, str(path), encoding), path)]


def _delimiter(text: str) -> str:
    """The mark that cuts most rows into the same number of cells, the header among them."""
    lines = [line for line in text[:200_000].split("\n")[:200] if line.strip()]

    def merit(mark: str) -> tuple[int, int, bool]:
        try:
            rows = [row for row in csv.reader(lines, delimiter=mark, skipinitialspace=True) if len(row) > 1]
        except csv.Error:
            return 0, 0, False
        if not rows:
            return 0, 0, False
        width, alike = Counter(map(len, rows)).most_common(1)[0]
        named = any(len(row) >= width and sum(c[:1].isalpha() for c in row) > 1 for row in rows)
        # Decimal commas cut rows as evenly as semicolons do, so a tie goes against the comma.
        return len(rows) * named, alike, mark != ","

    return max(",;\t|", key=merit) if any(merit(mark)[1] for mark in ",;\t|") else ","


def _too_many(path: Path) -> InputError:
    limit = f"{MOST_ROWS:,} rows a table or {MOST_CELLS:,} cells"
    return InputError(str(path), [f"it is over the limit of {limit}; give a part of the network"])


def _text(cell: str) -> str:
    cell = cell.strip(INVISIBLE).replace("\u00a0", " ")
    if cell[:1] in ("=", "'"):
        # The two ways in which a spreadsheet is told to keep a cell as text.
        return re.sub(r"""^="(.*)"$|^'(?=[-=+@\d])(.*)$""", r"\1\2", cell)
    return cell


def _delimited(text: str, path: Path) -> Sheet:
    if text.count("\n") > MOST_ROWS + 100:
        raise _too_many(path)
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    mark = declared[1] if declared else _delimiter(text)
    rows: list[list[Cell]] = []
    try:
        for row in csv.reader(io.StringIO(text), delimiter=mark, skipinitialspace=True):
            if any(cell.count("\n") > 1 and cell.count(mark) > 3 for cell in row):
                raise csv.Error("a quoted cell runs over several rows")
            rows.append([_text(cell) for cell in row])
    except (csv.Error, ValueError) as error:
        raise InputError(str(path), [f"row {len(rows) + 1}: {error}; check its quotation marks"]) from None
    return Sheet(path.stem, path.name, rows, mark)


def as_cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if abs(value) < 2**53 else str(value)
    return "" if value is None else str(value).strip(INVISIBLE).replace("\u00a0", " ")


def _workbook(data: bytes, path: Path) -> list[Sheet]:
    import openpyxl

    try:
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if sum(member.file_size for member in members) > MOST_BYTES:
            limit = f"it unpacks to more than the limit of {MOST_BYTES // 10**6} MB"
            raise InputError(str(path), [f"{limit}; remove the sheets that the plan does not need"])
        sheets, cells = [], 0
        with warnings.catch_warnings(action="ignore"):
            for page in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                page.reset_dimensions()  # some writers declare a range smaller than what they wrote
                rows = []
                for row in islice(page.iter_rows(values_only=True), MOST_ROWS + 101):
                    rows.append([as_cell(value) for value in row[:MOST_COLUMNS]])
                    cells += len(row)
                    if len(rows) > MOST_ROWS + 100 or cells > MOST_CELLS:
                        raise _too_many(path)
                sheets.append(Sheet(page.title, f'sheet "{page.title}"', rows))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets every error of zip and XML through
        raise InputError(str(path), [f"it is not a sound XLSX workbook ({error}); save it again"]) from None
    return sheets
