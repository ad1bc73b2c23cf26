"""The matrices that a plain MATLAB script writes out, as sheets. The script is never run."""

import re
from pathlib import Path

from expt.formats.matlab import statements
from expt.formats.tables.numbers import readings
from expt.formats.tables.sheets import Cell, Sheet

MATRIX = re.compile(r"([A-Za-z][\w.]*)\s*=\s*([^][=]*)\[([^][]*)\](.*)", re.DOTALL)


def _rows(body: str) -> list[list[Cell]]:
    rows = [re.sub(r"\s*([*/^])\s*", r"\1", row).replace(",", " ").split() for row in re.split(r"[;\n]", body)]
    return [[readings(cell).get(".", cell) for cell in row] for row in rows if row]


def _heading(lines: list[str], start: int, width: int) -> list[list[Cell]]:
    """The comment beside the start of a matrix, if it has a name for each column."""
    for line in [*lines[start - 1 : start + 1][::-1], *lines[max(start - 3, 0) : start - 1][::-1]]:
        comment = re.sub(r"\(\d+\)", "", line.partition("%")[2]).strip("% \t")
        comment = re.sub(r"\s+(?=\()", "", comment)
        for mark in (r"\s*[|,]\s*", r"\s{2,}|\t", r"\s+"):
            cells: list[Cell] = [cell for cell in re.split(mark, comment) if cell]
            if len(cells) == width and not any(map(readings, cells)):
                return [cells]
    return []


def read_matrices(text: str, path: Path) -> list[Sheet]:
    if not re.search(r"=[^][=\n]*\[", text):
        return []
    found, sheets, lines = list(statements(text)), [], text.split("\n")
    remarks = "\n".join(line for line in lines if "=" in line or "%" in line)[:20_000]
    for start, statement in found:
        if not (matrix := MATRIX.fullmatch(statement)):
            continue
        name, rows = matrix[1], _rows(matrix[3])
        figures = [isinstance(cell, float) for row in rows for cell in row]
        if len(rows) < 2 or len(rows[0]) < 2 or sum(figures) < len(figures) / 2:
            continue
        change = re.compile(rf"(?:^|[\s,]){re.escape(name)}\s*(\(.*\))?\s*=(?!=)")
        changed = [line for line, other in found if line >= start and other is not statement and change.search(other)]
        changed = [start] * bool((matrix[2] + matrix[4]).strip()) + changed
        warnings = tuple(
            f'{path.name}, line {line}: "{lines[line - 1].strip()[:60]}" changes {name}, and is not applied; '
            "the figures are read as first written out, so the header must give their units as written"
            for line in changed[:1]
        )
        heading = _heading(lines, start, len(rows[0]))
        place = f'matrix "{name}" ({path.name}, line {start})'
        sheets.append(
            Sheet(name, place, heading + rows, " ", "row", 1 - len(heading), remarks=remarks, warnings=warnings)
        )
    return sheets
