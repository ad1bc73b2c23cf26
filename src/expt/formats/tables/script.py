"""The matrices that a plain MATLAB script writes out, as sheets. The script is never run."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from expt.errors import listed
from expt.formats.matlab import statements
from expt.formats.tables.grid_vocabulary import BUSES, LINES
from expt.formats.tables.headers import match, splits
from expt.formats.tables.numbers import readings
from expt.formats.tables.sheets import Cell, Sheet

MATRIX = re.compile(r"([A-Za-z][\w.]*)\s*=\s*([^][=]*)\[([^][]*)\](.*)", re.DOTALL)

_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
COMPLEX = re.compile(rf"({_REAL})(?:([-+])| ([-+]) )(?:1?[ij]\*({_REAL})|({_REAL})(?:\*1?)?[ij])(?![^\s,;])")
POWER_PARTS = {"va": ("W", "var"), "kva": ("kW", "kvar"), "mva": ("MW", "Mvar")}


def _parted(header: re.Match[str]) -> str:
    """Two names for one such as "R+jX(ohm)"."""
    units = POWER_PARTS.get((header[3] or "").lower(), (header[3], header[3]))
    return "\t".join(name + f"({unit})" * bool(unit) for name, unit in zip(header.group(1, 2), units, strict=True))


def _rows(body: str) -> list[list[Cell]]:
    """A complex figure takes two columns."""
    body = COMPLEX.sub(lambda z: f"{z[1]} {z[2] or z[3]}{z[4] or z[5]}", body)
    rows = [re.sub(r"\s*([*/^])\s*", r"\1", row).replace(",", " ").split() for row in re.split(r"[;\n]", body)]
    return [[readings(cell).get(".", cell) for cell in row] for row in rows if row]


def _heading(lines: list[str], start: int, width: int) -> list[list[Cell]]:
    """The comment beside the start of a matrix, if it has a name for each column."""
    for line in [*lines[start - 1 : start + 1][::-1], *lines[max(start - 3, 0) : start - 1][::-1]]:
        comment = re.sub(r"\(\d+\)", "", line.partition("%")[2]).strip("% \t")
        comment = re.sub(r"\s+(?=\()", "", comment)
        comment = re.sub(r"\b([RP]) ?\+ ?[ij]([XQ])(?:\((.*?)\))?", _parted, comment, flags=re.IGNORECASE)
        for mark in (r"\s*[|,]\s*", r"\s{2,}|\t", r"\s+"):
            cells: list[Cell] = [cell for cell in re.split(mark, comment) if cell]
            if len(cells) == width and not any(map(readings, cells)):
                return [cells]
    return []


def _numbers_buses(sheet: Sheet, count: int) -> bool:
    """Whether two neighbouring columns, as the ends of lines, hold just the numbers from 1 to `count`."""
    columns = zip(*(row for row in sheet.rows if isinstance(row[0], float)), strict=False)
    return any({*a, *b} == set(range(1, count + 1)) for a, b in pairwise(columns))


def _of_vectors(vectors: list[Sheet], matrices: list[Sheet], path: Path) -> list[Sheet]:
    """Vectors of one length, where they are named as the ends of lines or as loads, are the columns of a table."""
    sheets: list[Sheet] = []
    for name, schema, mark in (("lines", LINES, "from_bus"), ("loads", BUSES, "p")):
        column = next(each for each in schema.columns if each.key == mark)
        marked = [v for v in vectors if any(word in column.names | column.also for word, _ in splits(v.name))]
        # One letter, such as i or p, names anything in a script.
        if not (marked := [v for v in marked if len(v.name) > 1]):
            continue
        count = len(marked[0].rows)
        own = list({v.name: v for v in reversed(vectors) if len(v.rows) == count}.values())[::-1]
        rows: list[list[Cell]] = [[v.name for v in own], *([v.rows[i][0] for v in own] for i in range(count))]
        if schema is BUSES and "bus" not in match([v.name for v in own], BUSES, {}):
            if not any(_numbers_buses(sheet, count) for sheet in matrices + sheets):
                continue
            rows = [[float(number) if number else "bus", *row] for number, row in enumerate(rows)]
        if len(own) >= (4 if schema is LINES else 2):
            place, warnings = f"vectors {listed(v.name for v in own)} ({path.name})", [v.warnings for v in own]
            sheets.append(replace(own[0], name=name, place=place, rows=rows, warnings=sum(warnings, ())))
    return sheets


def read_matrices(text: str, path: Path) -> list[Sheet]:
    if not re.search(r"=[^][=\n]*\[", text):
        return []
    found, lines = list(statements(text)), text.split("\n")
    sheets: list[Sheet] = []
    vectors: list[Sheet] = []
    remarks = "\n".join(line for line in lines if "=" in line or "%" in line)[:20_000]
    for start, statement in found:
        if not (matrix := MATRIX.fullmatch(statement)):
            continue
        name, rows = matrix[1], _rows(matrix[3])
        figures = [isinstance(cell, float) for row in rows for cell in row]
        if len(figures) < 2 or sum(figures) < len(figures) / 2:
            continue
        change = re.compile(rf"(?:^|[\s,]){re.escape(name)}\s*(\(.*\))?\s*=(?!=)")
        changed = [line for line, other in found if line >= start and other is not statement and change.search(other)]
        changed = [start] * bool((matrix[2] + matrix[4]).strip()) + changed
        warnings = tuple(
            f'{path.name}, line {line}: "{lines[line - 1].strip()[:60]}" changes {name}, and is not applied; '
            "the figures are read as first written out, so the header must give their units as written"
            for line in changed[:1]
        )
        place = f'matrix "{name}" ({path.name}, line {start})'
        sheet = Sheet(name, place, rows, " ", remarks=remarks, warnings=warnings)
        if len(rows) == 1 or len(rows[0]) == 1:
            cells = [[cell] for row in rows for cell in row]
            vectors.append(replace(sheet, name=name.rpartition(".")[2], rows=cells, first_row=0))
        else:
            heading = _heading(lines, start, len(rows[0]))
            sheets.append(replace(sheet, rows=heading + rows, first_row=1 - len(heading)))
    return sheets + _of_vectors(vectors, sheets, path)
