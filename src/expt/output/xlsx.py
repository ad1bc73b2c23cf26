"""Rows of text and numbers as an XLSX file.

The XML is written here because the libraries, which make an object of each cell, take half of a large run.
"""

import io
import math
import re
import zipfile
from collections.abc import Mapping, Sequence
from functools import cache
from html import escape
from typing import Any

import numpy as np

Rows = Sequence[Sequence[Any]]
MOST_CHARACTERS = 32_767  # of a cell
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f'xmlns="{_SCHEMAS}/spreadsheetml/2006/main"'
_RELATIONS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_FONT = '<sz val="11"/><name val="Calibri"/>'
_FORMAT = 'numFmtId="0" fillId="0" borderId="0"'
_STYLES = (  # 0 is plain, and 1 is bold
    f"<styleSheet {_MAIN}><fonts><font>{_FONT}</font><font><b/>{_FONT}</font></fonts>"
    '<fills><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill></fills>'
    "<borders><border><left/><right/><top/><bottom/><diagonal/></border></borders>"
    f'<cellStyleXfs><xf {_FORMAT} fontId="0"/></cellStyleXfs>'
    f'<cellXfs><xf {_FORMAT} fontId="0" xfId="0"/><xf {_FORMAT} fontId="1" xfId="0" applyFont="1"/></cellXfs>'
    '<cellStyles><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>'
)


@cache
def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def _value(cell: Any) -> str:
    """A cell's XML after its address, or nothing if it is empty. Text is never a formula or a link."""
    if isinstance(cell, float):
        return f"><v>{float(cell)!r}</v></c>" if math.isfinite(cell) else ""
    if isinstance(cell, str):
        text = escape(_NOT_XML.sub(" ", cell[:MOST_CHARACTERS]), quote=False)
        return text and f' t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'
    if isinstance(cell, bool | np.bool_):
        return f' t="b"><v>{int(cell)}</v></c>'
    return _value(float(cell)) if isinstance(cell, int | np.number) else ""


def _sheet(rows: Rows, widths: Sequence[int]) -> str:
    widths = widths or [max(len(str(cell)) + 3, 12) for row in rows[:1] for cell in row] or [12]
    columns = "".join(f'<col min="{k}" max="{k}" width="{each}" customWidth="1"/>' for k, each in enumerate(widths, 1))
    lines = []
    for number, row in enumerate(rows, 1):
        tail = f'{number}"' + ' s="1"' * (number == 1)
        cells = [f'<c r="{_letters(k)}{tail}{value}' for k, value in enumerate(map(_value, row)) if value]
        lines.append(f'<row r="{number}">{"".join(cells)}</row>')
    last = f"{_letters(max([1, *map(len, rows)]) - 1)}{len(rows) or 1}"
    return (
        f'<worksheet {_MAIN}><dimension ref="A1:{last}"/><sheetViews><sheetView workbookViewId="0">'
        '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/></sheetView></sheetViews>'
        f"<cols>{columns}</cols><sheetData>{''.join(lines)}</sheetData></worksheet>"
    )


def _names(given: Sequence[str]) -> list[str]:
    """As Excel allows them: short, distinct, and without some marks."""
    found: list[str] = []
    for name in given:
        name = re.sub(r"[][:*?/\\]|^'|'$", " ", _NOT_XML.sub(" ", name[:31])) or "table"
        found.append(f"{name[:27]} {len(found)}" if name.lower() in map(str.lower, found) else name)
    return found


def _relations(kinds: Mapping[str, str]) -> str:
    links = "".join(
        f'<Relationship Id="rId{k}" Type="{_RELATIONS}/{kind}" Target="{path}"/>'
        for k, (path, kind) in enumerate(kinds.items(), 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{links}</Relationships>'


def xlsx(sheets: Mapping[str, Rows], widths: Mapping[str, Sequence[int]] | None = None) -> bytes:
    """A workbook of these rows, by the name of their sheet. The first row of each is bold, and stays in view."""
    pages = {
        f"worksheets/sheet{k}.xml": _sheet(rows, (widths or {}).get(name, ()))
        for k, (name, rows) in enumerate(sheets.items(), 1)
    }
    kinds = dict.fromkeys(pages, "worksheet") | {"styles.xml": "styles"}
    types = "".join(
        f'<Override PartName="/xl/{path}" '
        f'ContentType="application/vnd.openxmlformats-officedocument.spreadsheetml.{kind}+xml"/>'
        for path, kind in (kinds | {"workbook.xml": "sheet.main"}).items()
    )
    tabs = "".join(
        f'<sheet name="{escape(name)}" sheetId="{k}" r:id="rId{k}"/>' for k, name in enumerate(_names(list(sheets)), 1)
    )
    parts = {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types"><Default Extension="rels" '
        f'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>{types}</Types>',
        "_rels/.rels": _relations({"xl/workbook.xml": "officeDocument"}),
        "xl/workbook.xml": f'<workbook {_MAIN} xmlns:r="{_RELATIONS}"><bookViews><workbookView/></bookViews>'
        f"<sheets>{tabs}</sheets></workbook>",
        "xl/_rels/workbook.xml.rels": _relations(kinds),
        "xl/styles.xml": _STYLES,
    } | {f"xl/{path}": xml for path, xml in pages.items()}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=3) as archive:
        for path, xml in parts.items():
            archive.writestr(path, f'<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n{xml}')
    return buffer.getvalue()
