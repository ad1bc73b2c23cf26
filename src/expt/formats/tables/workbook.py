"""The sheets of an XLSX, XLS or ODS workbook, with merged cells filled and formulas without a value marked."""

import io
import re
import struct
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, zip_longest
from pathlib import Path
from xml.etree.ElementTree import iterparse

from expt.errors import InputError
from expt.formats.tables.sheets import MOST_CELLS, MOST_COLUMNS, Cell, Sheet, Unsaved, as_cell, too_many
from expt.formats.text import MOST_BYTES, MOST_ROWS

Range = tuple[tuple[int, int], tuple[int, int]]  # its first and its last cell, as row and column from 0
ERROR = re.compile(r"#(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|SPILL!|CALC!)")
XLS_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}


def _unsaved(row: int, column: int, error: str = "") -> Unsaved:
    from openpyxl.utils import get_column_letter

    cell, name = Unsaved(error or "=?"), f"{get_column_letter(column + 1)}{row + 1}"
    if error:
        cell.fault = f"cell {name} holds the error {error}; mend its formula, or type the value"
    else:
        cell.fault = f"cell {name} is a formula with no saved value; open the workbook, recalculate it and save it"
    return cell


def _put(rows: list[list[Cell]], row: int, column: int, cell: Cell) -> None:
    if row < len(rows) and column < MOST_COLUMNS:
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = cell


def _sheet(name: str, rows: list[list[Cell]], merges: Iterable[Range], gaps: Iterable[tuple[int, int, str]]) -> Sheet:
    for row, column, error in gaps:
        rows += [[] for _ in range(min(row + 1, MOST_ROWS) - len(rows))]
        _put(rows, row, column, _unsaved(row, column, error))
    merged = set()
    for (top, left), (bottom, right) in merges:
        cell = rows[top][left] if top < len(rows) and left < len(rows[top]) else ""
        # Text across columns is a title or a note, and stays one cell.
        if cell != "" and (left == right or isinstance(cell, float)):
            for row in range(top, min(bottom + 1, len(rows))):
                for column in range(left, min(right + 1, MOST_COLUMNS)):
                    _put(rows, row, column, cell)
                    merged.add((row, column))
    return Sheet(name, f'sheet "{name}"', rows, merged=frozenset(merged))


def _rows(values: Iterable[Sequence[object]], path: Path, room: int) -> list[list[Cell]]:
    rows = []
    for row in islice(values, MOST_ROWS + 101):
        rows.append([as_cell(value) for value in row[:MOST_COLUMNS]])
        room -= len(row)
        if len(rows) > MOST_ROWS + 100 or room < 0:
            raise too_many(path)
    return rows


def _errors(rows: list[list[Cell]]) -> list[tuple[int, int, str]]:
    cells = ((i, k, cell) for i, row in enumerate(rows) for k, cell in enumerate(row) if isinstance(cell, str))
    return [(i, k, cell) for i, k, cell in cells if cell[:1] == "#" and ERROR.fullmatch(cell)]


def _marks(xml: bytes, never_opened: bool) -> tuple[list[Range], list[tuple[int, int, str]]]:
    """The merged ranges of an XLSX sheet, and its formulas that have no value."""
    from openpyxl.utils import range_boundaries

    merges, values = [], {}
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


def _xlsx(data: bytes, archive: zipfile.ZipFile, path: Path) -> Iterator[Sheet]:
    import openpyxl

    room = MOST_CELLS
    never_opened = "xl/workbook.xml" in archive.namelist() and b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    for page in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
        page.reset_dimensions()  # some writers declare a range smaller than what they wrote
        rows = _rows(page.iter_rows(values_only=True), path, room)
        room -= sum(map(len, rows))
        merges, gaps = _marks(archive.read(page._worksheet_path), never_opened)
        yield _sheet(page.title, rows, merges, gaps + _errors(rows))


def _ods_marks(xml: bytes) -> dict[str, tuple[list[Range], list[tuple[int, int, str]]]]:
    """For each sheet of an ODS workbook, what `_marks` gives."""
    found, merges, gaps, row, column = {}, [], [], 0, 0
    for _, node in iterparse(io.BytesIO(xml)):
        tag, own = node.tag.rpartition("}")[2], {key.rpartition("}")[2]: value for key, value in node.items()}
        if tag in ("table-cell", "covered-table-cell"):
            down, across = (int(own.get(f"number-{way}-spanned", 1)) - 1 for way in ("rows", "columns"))
            merges += [((row, column), (row + down, column + across))] * bool(down or across)
            if "formula" in own and own.get("value-type", "error") == "error":
                gaps.append((row, column, "".join(node.itertext()).strip() if "value-type" in own else ""))
            column += int(own.get("number-columns-repeated", 1))
        elif tag == "table-row":
            row, column = row + int(own.get("number-rows-repeated", 1)), 0
        elif tag == "table":
            found[own.get("name", "")], merges, gaps, row = (merges, gaps), [], [], 0
    return found


def _xls_errors(data: bytes) -> list[list[tuple[int, int, str]]]:
    """The error cells of each XLS sheet, which calamine gives as empty: BIFF8's BOOLERR and FORMULA records."""
    code = b"[%s]" % re.escape(bytes(XLS_ERRORS))
    record = rb"\x05\x02\x08\x00(.{4})..(%s)\x01|\x06\x00..(.{4})..\x02\x00(%s)\x00{3}\xff\xff" % (code, code)

    def cell(at: bytes, error: bytes) -> tuple[int, int, str]:
        row, column = struct.unpack("<HH", at)
        return row, column, XLS_ERRORS[error[0]]

    sheets = data.split(b"\x09\x08\x10\x00\x00\x06\x10\x00")[1:]  # each begins with this record
    return [[cell(a or c, b or d) for a, b, c, d in re.findall(record, part, re.DOTALL)] for part in sheets]


def _other(data: bytes, ods: bytes, path: Path) -> Iterator[Sheet]:
    from python_calamine import CalamineWorkbook

    book, room, marks = CalamineWorkbook.from_filelike(io.BytesIO(data)), MOST_CELLS, _ods_marks(ods) if ods else {}
    errors = [] if ods else _xls_errors(data)
    for name, own in zip_longest(book.sheet_names, errors if len(errors) == len(book.sheet_names) else []):
        page = book.get_sheet_by_name(name)
        rows = _rows(page.to_python(skip_empty_area=False), path, room)
        room -= sum(map(len, rows))
        merges, gaps = marks.get(name, (page.merged_cell_ranges or [], own or []))
        yield _sheet(name, rows, merges, gaps + _errors(rows))


def read_workbook(data: bytes, path: Path) -> list[Sheet]:
    kind = "XLSX" if data.startswith(b"PK") else "XLS"
    try:
        if kind == "XLS":
            return list(_other(data, b"", path))
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
            limit = f"it unpacks to more than the limit of {MOST_BYTES // 10**6} MB"
            raise InputError(str(path), [f"{limit}; remove the sheets that the plan does not need"])
        if "content.xml" in archive.namelist():
            kind = "ODS"
            return list(_other(data, archive.read("content.xml"), path))
        if "xl/workbook.bin" in archive.namelist():
            return list(_other(data, b"", path))
        if "[Content_Types].xml" not in archive.namelist():
            raise InputError(str(path), ["it is a ZIP archive and not a workbook; unpack it, and give what it holds"])
        with warnings.catch_warnings(action="ignore"):
            return list(_xlsx(data, archive, path))
    except InputError:
        raise
    except Exception as error:  # the libraries let every error of zip and XML through
        cure = "save it again, without a password"
        raise InputError(str(path), [f"it is not a sound {kind} workbook ({error}); {cure}"]) from None
