"""What a sheet's name says, and the several tables that one sheet may hold, side by side or under one another."""

import re
from dataclasses import replace
from itertools import groupby, pairwise

from expt.formats.tables import grid_vocabulary as grid
from expt.formats.tables.headers import ROWS_SEARCHED, match, splits, texts_of
from expt.formats.tables.numbers import readings
from expt.formats.tables.sheets import Cell, Sheet
from expt.formats.tables.spelling import squeeze, words
from expt.formats.tables.vocabulary import LOADS, SUBSTATIONS, Schema

# The columns by which a row is the header of a whole table, and not of a part of one.
WHOLE = [
    (grid.LINES, {"from_bus", "to_bus"}),
    (grid.TRANSFORMERS, {"hv_bus", "lv_bus"}),
    (grid.CONDUCTORS, {"conductor", "max_current", "r"}),
    (grid.SUPPLIES, {"bus", "capacity"}),
    (SUBSTATIONS, {"substation", "x", "transformer"}),
    (LOADS, {"load", "x", "p"}),
    *((grid.BUSES, {"bus", key}) for key in ("p", "s", "generation")),
]


def is_named(sheet: Sheet, schema: Schema) -> bool:
    return squeeze(sheet.name) in schema.names


def is_worded(sheet: Sheet, schema: Schema) -> bool:
    """Whether a word of its name is the table's, as in "linedata33bus", where "33bus" names the network."""
    name = re.sub(r"(?i)\d+[-_ ]?(bus|node|barras)(?!_?data)|data|dados|datos|table|\d+", " ", sheet.name)
    parts = words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    if schema is not grid.TIES and grid.TIES.names & set(parts):
        return False
    return bool(schema.names & {*parts, "".join(parts)})


def _is_header(row: list[Cell]) -> bool:
    if sum(cell != "" for cell in row) < 2 or any(map(readings, row)):
        return False
    cells = texts_of(row)
    bare = {name for cell in cells for name, _ in splits(cell)}
    if bare & grid.BUS.names and bare & (grid.P.names | grid.P.also | {"voltage"}):  # of buses, if without units
        return True
    return any(keys <= set(match(cells, schema, {})) for schema, keys in WHOLE)


def _title(row: list[Cell]) -> str:
    cells = [cell for cell in row if cell != ""]
    return cells[0] if len(cells) == 1 and isinstance(cells[0], str) and not readings(cells[0]) else ""


def _names_a_table(title: str) -> bool:
    return len(words(title)) in (1, 2, 3) and any(is_worded(Sheet(title, "", []), each) for each in grid.SCHEMAS)


def _part(sheet: Sheet, top: int, rows: list[list[Cell]], left: int, where: str) -> Sheet:
    title = next((_title(row) for row in rows if any(cell != "" for cell in row)), "")
    return replace(
        sheet,
        name=title,
        place=f"{sheet.place} ({where})",
        rows=rows,
        first_row=sheet.first_row + top,
        merged=frozenset((row - top, column - left) for row, column in sheet.merged),
        remarks=f"{sheet.remarks}\n{sheet.name}",
    )


def _side_by_side(sheet: Sheet) -> list[Sheet]:
    head = sheet.rows[:ROWS_SEARCHED]
    # A title may reach over the gap between two tables.
    used = {k for row in head if not _title(row) for k, cell in enumerate(row) if cell != ""}
    runs = [list(run) for filled, run in groupby(range(max(used, default=0) + 1), used.__contains__) if filled]
    starts = []
    for run in runs if len(runs) > 1 else []:
        rows = [row[run[0] : run[-1] + 1] for row in head]
        titled = any(_names_a_table(_title(row)) and len(run) > 1 for row in rows[:3])
        if any(map(_is_header, rows)) or titled:
            starts.append(run[0])
    if len(starts) < 2:
        return [sheet]
    edges = pairwise([0, *starts[1:], max(map(len, sheet.rows))])
    return [_part(sheet, 0, [row[a:b] for row in sheet.rows], a, f"from column {a + 1}") for a, b in edges]


def _stacked(sheet: Sheet) -> list[Sheet]:
    rows, starts, header, has_figures = sheet.rows, [(0, list[list[Cell]]())], None, False
    for i, row in enumerate(rows):
        if any(map(readings, row)):
            has_figures = True
            continue
        below = next((each for each in rows[i + 1 : i + 4] if any(cell != "" for cell in each)), [])
        if (has_figures or len(starts) > 1) and below and _names_a_table(title := _title(row)):
            if not any(map(readings, below)) or header is None:
                starts.append((i, []))
            elif is_worded(Sheet(title, "", []), grid.TIES):
                # They go on under the header of the lines, unless they have other columns.
                fits = match(texts_of(header), grid.LINES, {}).get("x")
                starts.append((i, [header] if fits and len(below) > fits[0].position else []))
            has_figures = has_figures and starts[-1][0] != i
        elif _is_header(row):
            if has_figures and header is not None and row != header:
                starts.append((i - bool(_title(rows[i - 1])), []))
            header, has_figures = row, False
    if len(starts) < 2:
        return [sheet]
    parts = []
    for (top, borrowed), (end, _) in pairwise([*starts, (len(rows), [])]):
        part = _part(sheet, top, rows[top:end], 0, f"from {sheet.row_word} {top + sheet.first_row}")
        parts.append(replace(part, rows=borrowed + part.rows[len(borrowed) :]))
    return [replace(parts[0], name=parts[0].name if _names_a_table(parts[0].name) else sheet.name), *parts[1:]]


def tables_on(sheet: Sheet) -> list[Sheet]:
    if not sheet.place.startswith("sheet") and not sheet.delimiter:  # made by a reader, and so one table
        return [sheet]
    return [part for column in _side_by_side(sheet) for part in _stacked(column)]
