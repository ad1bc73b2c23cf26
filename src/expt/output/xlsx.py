"""Rows of text and numbers as an XLSX file, in which text is never a formula or a link."""

import io
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from xlsxwriter import Workbook
from xlsxwriter.format import Format
from xlsxwriter.worksheet import Worksheet

Rows = Sequence[Sequence[Any]]
MAX_CHARACTERS = 32_767  # of a cell
MAX_NAME = 31  # characters in the name of a sheet
MIN_WIDTH = 12  # of a column, in characters
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NOT_IN_A_NAME = re.compile(r"[][:*?/\\]|^'|'$")


def _write_text(sheet: Worksheet, row: int, column: int, text: str, style: Format | None) -> None:
    text = _UNPRINTABLE.sub(" ", text[:MAX_CHARACTERS])
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter takes such a text for its own markup, and would copy it into the file as XML.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    elif text:
        sheet.write_string(row, column, text, style)


def _write_cell(sheet: Worksheet, row: int, column: int, cell: Any, style: Format | None) -> None:
    """Anything but text, a truth value or a finite number leaves the cell empty."""
    if isinstance(cell, str):
        _write_text(sheet, row, column, cell, style)
    elif isinstance(cell, bool | np.bool_):
        sheet.write_boolean(row, column, bool(cell), style)
    elif isinstance(cell, int | float | np.number) and math.isfinite(cell):
        sheet.write_number(row, column, float(cell), style)


def _sheet_names(given: Sequence[str]) -> list[str]:
    """The names as Excel allows them: short, distinct, and without some marks."""
    names: list[str] = []
    for wanted in given:
        name = _NOT_IN_A_NAME.sub(" ", _UNPRINTABLE.sub(" ", wanted[:MAX_NAME])) or "table"
        if name.lower() in map(str.lower, names):
            name = f"{name[: MAX_NAME - 4]} {len(names)}"
        names.append(name)
    return names


def _header_widths(rows: Rows) -> list[int]:
    return [max(len(str(cell)) + 3, MIN_WIDTH) for cell in rows[0]] if rows else []


def xlsx(sheets: Mapping[str, Rows], widths: Mapping[str, Sequence[int]] | None = None) -> bytes:
    """A workbook of these rows, by the name of their sheet. The first row of each is bold, and stays in view."""
    buffer = io.BytesIO()
    with Workbook(buffer, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        for name, (given, rows) in zip(_sheet_names(list(sheets)), sheets.items(), strict=True):
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            for column, width in enumerate((widths or {}).get(given) or _header_widths(rows)):
                sheet.set_column(column, column, width)
            for row, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    _write_cell(sheet, row, column, cell, bold if row == 0 else None)
    return buffer.getvalue()
