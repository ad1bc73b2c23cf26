"""Numbers as they are typed: with either decimal mark, and with thousands separators."""

import math
import re
from collections.abc import Iterable

from expt.formats.tables.sheets import Cell

_EXPONENT = r"(?:[eE][-+]?\d+)?"
_FORMS = {
    ".": re.compile(rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[, ']\d{{3}})+)(?:\.\d*)?|\.\d+){_EXPONENT}", re.ASCII),
    ",": re.compile(rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[. ']\d{{3}})+)(?:,\d*)?|,\d+){_EXPONENT}", re.ASCII),
}
_PLAINLY_POINT = re.compile(r"-?\d{1,99}\.(\d\d?|\d{4,})", re.ASCII)  # as most cells are: a short cut
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．－", "0123456789.-")
_TO_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def readings(cell: Cell) -> dict[str, float]:
    """What the cell is worth under each decimal mark by which it is a finite number."""
    if isinstance(cell, str) and _PLAINLY_POINT.fullmatch(cell):
        return {".": float(cell)}
    if isinstance(cell, float):
        found = {".": cell, ",": cell}
    else:
        text = cell if cell.isascii() else cell.translate(_TYPOGRAPHY | _FULL_WIDTH)
        found = {m: float(text.translate(_TO_PLAIN[m])) for m, form in _FORMS.items() if form.fullmatch(text)}
    return {mark: value for mark, value in found.items() if math.isfinite(value)}


def marks_shown(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that these cells prove: 0,5 proves the comma, and 1,234 proves nothing."""
    shown: set[str] = set()
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell) and len(found := readings(cell)) == 1:
            shown |= set(found)
    return shown
