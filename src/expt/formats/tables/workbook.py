"""The sheets of an XLSX, XLS or ODS workbook, with merged cells filled and formulas without a value marked."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import iterparse

from expt.errors import InputError, Message
from expt.formats.tables.sheets import MAX_CELLS, MAX_COLUMNS, Cell, Percent, Sheet, Unsaved, as_cell, too_many
from expt.formats.text import MAX_BYTES, MAX_ROWS

Range = tuple[tuple[int, int], tuple[int, int]]  # its first and its last cell, as row and column from 0
Choice = Callable[[str], bool]  # of sheets, by their names
ERROR = re.compile(r"#(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|SPILL!|CALC!)")


class Marks(NamedTuple):
    """What a sheet has beside its values."""

    merges: list[Range]
    gaps: list[tuple[int, int, str]]  # cells with no value: their row, their column and any error
    percentages: list[tuple[int, int, int, int]]  # the first row and column of each block, and how many of each


@cache
def _shows_percent(number_format: str) -> bool:
    """Whether it multiplies by 100. A sign that is quoted, escaped or only spaced for does not."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^\]]*\]', "", number_format)


def _shown(value: object, number_format: str | None) -> object:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return Percent(value) if is_number and _shows_percent(number_format or "") else value  # type: ignore[arg-type]


def _unsaved(row: int, column: int, error: str = "") -> Unsaved:
    from openpyxl.utils import get_column_letter

    cell = Unsaved(error or "=?")
    name = f"{get_column_letter(column + 1)}{row + 1}"
    if error:
        cell.error = f"cell {name} holds the error {error}; mend its formula, or type the value"
    else:
        cell.error = f"cell {name} is a formula with no saved value; open the workbook, recalculate it and save it"
    return cell


def _put(rows: list[list[Cell]], row: int, column: int, cell: Cell) -> None:
    if row < len(rows) and column < MAX_COLUMNS:
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = cell


def _sheet(name: str, rows: list[list[Cell]], merges: Iterable[Range], gaps: Iterable[tuple[int, int, str]]) -> Sheet:
    for row, column, error in gaps:
        rows += [[] for _ in range(min(row + 1, MAX_ROWS) - len(rows))]
        _put(rows, row, column, _unsaved(row, column, error))
    merged = set()
    for (top, left), (bottom, right) in merges:
        cell = rows[top][left] if top < len(rows) and left < len(rows[top]) else ""
        # Text across columns is a title or a note, and stays one cell.
        if cell != "" and (left == right or isinstance(cell, float)):
            for row in range(top, min(bottom + 1, len(rows))):
                for column in range(left, min(right + 1, MAX_COLUMNS)):
                    _put(rows, row, column, cell)
                    merged.add((row, column))
    return Sheet(name, f'sheet "{name}"', rows, merged=frozenset(merged))


def _rows(values: Iterable[Sequence[object]], path: Path, room: int) -> list[list[Cell]]:
    rows = []
    for row in islice(values, MAX_ROWS + 101):
        rows.append([as_cell(value) for value in row[:MAX_COLUMNS]])
        room -= len(row)
        if len(rows) > MAX_ROWS + 100 or room < 0:
            raise too_many(path)
    return rows


def _errors(rows: list[list[Cell]]) -> list[tuple[int, int, str]]:
    cells = ((i, k, cell) for i, row in enumerate(rows) for k, cell in enumerate(row) if isinstance(cell, str))
    return [(i, k, cell) for i, k, cell in cells if cell[:1] == "#" and ERROR.fullmatch(cell)]


def _marks(xml: bytes, never_opened: bool) -> tuple[list[Range], list[tuple[int, int, str]]]:
    """The merged ranges of an XLSX sheet, and its formulas that have no value."""
    from openpyxl.utils import range_boundaries

    merges = []
    values = {}
    for _, node in iterparse(io.BytesIO(xml)) if re.search(rb"[<:](f|mergeCell)[ >/]", xml) else ():
        tag = node.tag.rpartition("}")[2]
        if tag == "mergeCell":
            left, top, right, bottom = (at - 1 for at in range_boundaries(node.attrib["ref"]))
            merges.append(((top, left), (bottom, right)))
        elif tag == "c" and node.find("{*}f") is not None and "r" in node.attrib:
            left, top, _, _ = range_boundaries(node.attrib["r"])
            is_text = node.get("t") in ("str", "inlineStr")  # which may well be empty
            values[top - 1, left - 1] = node.findtext("{*}v") or ("text" if is_text else "")
        elif tag == "row":
            node.clear()
    # XlsxWriter saves 0 for every formula, and asks for them to be computed on opening.
    stand_ins = never_opened and set(values.values()) == {"0"}
    return merges, [(*at, "") for at, value in values.items() if not value or stand_ins]


def _xlsx(data: bytes, archive: zipfile.ZipFile, path: Path, is_wanted: Choice) -> Iterator[Sheet]:
    import openpyxl

    room = MAX_CELLS
    never_opened = "xl/workbook.xml" in archive.namelist() and b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    for page in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
        if not is_wanted(page.title):
            continue
        page.reset_dimensions()  # some writers declare a range smaller than what they wrote
        rows = _rows(([_shown(each.value, each.number_format) for each in row] for row in page.iter_rows()), path, room)
        room -= sum(map(len, rows))
        merges, gaps = _marks(archive.read(page._worksheet_path), never_opened)
        yield _sheet(page.title, rows, merges, gaps + _errors(rows))


def _ods_marks(xml: bytes) -> dict[str, Marks]:
    """By the name of each sheet of an ODS workbook."""
    found = {}
    marks = Marks([], [], [])
    row = column = 0
    in_row: list[tuple[int, int]] = []  # the percentages: their column, and how many
    for _, node in iterparse(io.BytesIO(xml)):
        tag = node.tag.rpartition("}")[2]
        own = {key.rpartition("}")[2]: value for key, value in node.items()}
        if tag in ("table-cell", "covered-table-cell"):
            down, across = (int(own.get(f"number-{way}-spanned", 1)) - 1 for way in ("rows", "columns"))
            if down or across:
                marks.merges.append(((row, column), (row + down, column + across)))
            if "formula" in own and own.get("value-type", "error") == "error":
                marks.gaps.append((row, column, "".join(node.itertext()).strip() if "value-type" in own else ""))
            repeats = int(own.get("number-columns-repeated", 1))
            if own.get("value-type") == "percentage":
                in_row.append((column, repeats))
            column += repeats
        elif tag == "table-row":
            repeats = int(own.get("number-rows-repeated", 1))
            marks.percentages.extend((row, first, repeats, count) for first, count in in_row)
            in_row.clear()
            row += repeats
            column = 0
        elif tag == "table":
            found[own.get("name", "")] = marks
            marks = Marks([], [], [])
            row = 0
    return found


def _xls(data: bytes, path: Path, is_wanted: Choice) -> Iterator[Sheet]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, logfile=io.StringIO(), ignore_workbook_corruption=True
    )
    formats = [getattr(book.format_map.get(each.format_key), "format_str", "") for each in book.xf_list]

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype == xlrd.XL_CELL_DATE and cell.value >= 0:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return _shown(cell.value, formats[cell.xf_index] if 0 <= cell.xf_index < len(formats) else "")

    room = MAX_CELLS
    for page in (each for each in book.sheets() if is_wanted(each.name)):
        rows = _rows((list(map(value, row)) for row in page.get_rows()), path, room)
        room -= sum(map(len, rows))
        merges = [((top, left), (bottom - 1, right - 1)) for top, bottom, left, right in page.merged_cells]
        yield _sheet(page.name, rows, merges, _errors(rows))


def _other(data: bytes, ods: bytes, path: Path, is_wanted: Choice) -> Iterator[Sheet]:
    """ODS, whose content is `ods`, or XLSB."""
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    room = MAX_CELLS
    by_sheet = _ods_marks(ods) if ods else {}
    for name in filter(is_wanted, book.sheet_names):
        page = book.get_sheet_by_name(name)
        rows = _rows(page.to_python(skip_empty_area=False), path, room)
        room -= sum(map(len, rows))
        marks = by_sheet.get(name) or Marks(list(page.merged_cell_ranges or []), [], [])
        for top, left, down, across in marks.percentages:
            for row in rows[top : top + down]:
                row[left : left + across] = [as_cell(_shown(cell, "%")) for cell in row[left : left + across]]
        yield _sheet(name, rows, marks.merges, marks.gaps + _errors(rows))


def sheet_names(path: Path) -> list[str]:
    """Of a workbook, without reading its cells. One that is not sound has none."""
    from python_calamine import CalamineWorkbook

    with suppress(Exception):  # whoever reads it will name the damage
        return CalamineWorkbook.from_path(str(path)).sheet_names
    return []


def read_workbook(data: bytes, path: Path, is_wanted: Choice = lambda _: True) -> list[Sheet]:
    kind = "XLSX" if data.startswith(b"PK") else "XLS"
    try:
        if kind == "XLS":
            return list(_xls(data, path, is_wanted))
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            limit = f"it unpacks to more than the limit of {MAX_BYTES // 10**6} MB"
            raise InputError(str(path), [Message(limit, "remove the sheets that the plan does not need")])
        if "content.xml" in archive.namelist():
            kind = "ODS"
            return list(_other(data, archive.read("content.xml"), path, is_wanted))
        if "xl/workbook.bin" in archive.namelist():
            return list(_other(data, b"", path, is_wanted))
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(
                str(path), [Message("it is a ZIP archive and not a workbook", "unpack it, and give what it holds")]
            )
        with warnings.catch_warnings(action="ignore"):
            return list(_xlsx(data, archive, path, is_wanted))
    except InputError:
        raise
    except Exception as error:  # the libraries let every error of zip and XML through
        hint = "save it again, without a password"
        raise InputError(str(path), [Message(f"it is not a sound {kind} workbook ({error})", hint)]) from None
