"""Rows of cells from a CSV file, a folder of them or a workbook. Nothing is interpreted here."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path

from expt.errors import InputError
from expt.formats.text import MOST_ROWS, decode, read_bytes

Cell = str | float  # a float only where the file itself says that it is a number
MOST_COLUMNS = 1000
MOST_CELLS = 30_000_000
PROSE_ROWS = 200  # at each end of a sheet, in which to look for titles and notes
TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".xlsx", ".xlsm"}
OTHER_SUFFIXES = {".xls", ".xlsb", ".ods", ".m", ".dat"}
INVISIBLE = " \t\n\u00a0\u200b\u202f"


@dataclass(frozen=True)
class Sheet:
    name: str
    place: str  # as messages name it: `loads.csv`, or `sheet "Loads"`
    rows: list[list[Cell]]
    delimiter: str = ""
    row_word: str = "row"
    first_row: int = 1
    merged: frozenset[tuple[int, int]] = frozenset()  # the cells that were filled from a merged one
    remarks: str = ""  # text about the table, which may name its voltage and its base
    warnings: tuple[str, ...] = ()  # to give if the table is used

    @cached_property
    def indent(self) -> int:
        """How many columns on the left are empty."""
        return min((next(k for k, c in enumerate(row) if c != "") for row in self._head), default=0)

    @cached_property
    def width(self) -> int:
        """How many columns most rows take."""
        ends = Counter(max(k for k, cell in enumerate(row, 1) if cell != "") for row in self._head)
        return max((end for end, rows in ends.items() if rows > len(self._head) / 10), default=0) - self.indent

    @cached_property
    def prose(self) -> str:
        """What it says in words, above its figures, beside them or below: titles, notes and labelled values."""
        ends = self.rows if len(self.rows) <= 2 * PROSE_ROWS else self.rows[:PROSE_ROWS] + self.rows[-PROSE_ROWS:]
        lines = [self.name, self.remarks]
        for row in ends:
            cells = [cell if isinstance(cell, str) else f"{cell:.10g}" for cell in row if cell != ""]
            figures = [bool(re.fullmatch(r"[-+.,\deE ]+", cell)) for cell in cells]
            if sum(figures) <= max(len(cells) // 2, 1):
                lines.append(" ".join(cells))
            else:  # a row of the table, which may have a note beside it
                first = next((k for k, cell in enumerate(cells) if "base" in cell.lower()), len(cells))
                lines.append(" ".join(cells[first:]))
        for above, row in pairwise(self.rows[:4]):  # a column that holds the base
            lines += [f"{name}={cell}" for name, cell in zip(above, row, strict=False) if "base" in str(name).lower()]
        return "\n".join(line[:500] for text in lines for line in text.split("\n") if line)

    @cached_property
    def _head(self) -> list[list[Cell]]:
        return [row for row in self.rows[:1000] if any(cell != "" for cell in row)]


class Unsaved(str):
    """A cell whose value the workbook does not hold. It is a fault only in a column that is read."""

    fault = ""


class Percent(float):
    """A cell that a workbook shows as a percentage. It holds the share of 1: 0.06 for 6%."""


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def folder_files(folder: Path) -> list[Path]:
    """The files of a folder that may hold tables, without editors' hidden and lock files."""
    files = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith((".", "~")))
    # Beside CSV or XLSX tables, scripts and older workbooks are most often what those were made from.
    modern = any(path.suffix.lower() in TABLE_SUFFIXES - {".txt"} for path in files)
    return [path for path in files if path.suffix.lower() in TABLE_SUFFIXES | (set() if modern else OTHER_SUFFIXES)]


def read_sheets(path: Path, encoding: str | None) -> list[Sheet]:
    from expt.formats.tables import script, workbook  # both are built on this module

    if path.is_dir():
        return [sheet for file in folder_files(path) for sheet in read_sheets(file, encoding)]
    data = read_bytes(path)
    if is_workbook(data):
        return workbook.read_workbook(data, path)
    text = decode(data, str(path), encoding)
    if path.suffix.lower() in (".m", ".txt", ".dat") and (matrices := script.read_matrices(text, path)):
        return matrices
    if path.suffix.lower() == ".m":  # figures alone, as MATLAB's load takes them
        return [replace(_delimited(re.sub(r"(?m)%.*|;[ \t]*$", "", text), path), remarks=text[:2000])]
    return [_delimited(text, path)]


def _is_spaced(text: str) -> bool:
    """Whether most rows are figures with spaces between them, or with tabs that only line them up."""
    lines = [line.rstrip() for line in text[:200_000].split("\n")[:200] if line.strip()]
    figures = [line for line in lines if re.fullmatch(r"\s*[-+.\deE]+(\s+[-+.\deE]+)+", line)]
    even = len({len(line.split()) for line in figures}) == 1
    tabs = {tuple(bool(cell.strip()) for cell in line.split("\t")) for line in figures}
    spaced = any(len(line.split()) > len(line.split("\t")) for line in figures)
    if any(line.count("\t") > 1 and re.search(r"[^\W\d] +[^\W\d]", line) and line[0] not in "%#" for line in lines):
        return False  # a header whose names hold spaces is parted by its tabs
    return 2 * len(figures) > len(lines) and (spaced or (even and len(tabs) > 1))


def _spaced(line: str) -> list[Cell]:
    """The cells of a row, where a unit in brackets belongs to the name before it. A comment may be the header."""
    if line.lstrip().startswith(("%", "#")) and re.search(r"\s\d", line):
        return []
    cells = re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?', line.lstrip("%# \t"))
    return [cell.strip('"') for cell in cells]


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


def too_many(path: Path) -> InputError:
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
        raise too_many(path)
    declared = re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() - 1 :]
    elif _is_spaced(text):
        return Sheet(path.stem, path.name, [_spaced(line) for line in text.split("\n")], " ")
    mark = declared[1] if declared else _delimiter(text)
    rows: list[list[Cell]] = []
    try:
        for row in csv.reader(io.StringIO(text), delimiter=mark, skipinitialspace=True):
            if any(cell.count("\n") > 1 and cell.count(mark) > 3 for cell in row):
                raise csv.Error("a quoted cell runs over several rows")
            rows.append([_text(cell) for cell in row])
    except (csv.Error, ValueError) as error:
        raise InputError(str(path), [f"row {len(rows) + 1}: {error}; check its quotation marks"]) from None
    return Sheet(path.stem, path.name, _closed_up(rows) if mark == "\t" else rows, mark)


def _closed_up(rows: list[list[Cell]]) -> list[list[Cell]]:
    """Without the empty cells, if tabs were doubled to line the figures up under a header that has no such gaps."""
    shapes = [tuple(cell != "" for cell in row) for row in rows[:200] if any(row)]
    usual = Counter(shapes).most_common(1)[0][0] if shapes else ()
    headed = any(len(row) == sum(usual) and all(str(cell)[:1].isalpha() for cell in row) for row in rows[:20])
    if headed and any(usual[sum(usual) :]):
        return [[cell for cell in row if cell != ""] for row in rows]
    return rows


def as_cell(value: object) -> Cell:
    if isinstance(value, Percent):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value) if abs(value) < 2**53 else str(value)
    return "" if value is None else str(value).strip(INVISIBLE).replace("\u00a0", " ")
