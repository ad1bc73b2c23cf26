"""Finding a sheet's header row, and which of its cells is which of our columns."""

from typing import NamedTuple

from expt.errors import listed, nearest
from expt.formats.tables.sheets import Cell, Sheet
from expt.formats.tables.spelling import UNITS, squeeze, words
from expt.formats.tables.vocabulary import SCHEMAS, Column, Schema

ROWS_SEARCHED = 50
CONNECTIVES = {"in", "em", "en"}  # "Length in m"


class Match(NamedTuple):
    position: int
    header: str
    unit: str
    rank: int  # 0: named by the user; 1: our own name; 2: a usual name; 3: a bare "id" or "name"


class Header(NamedTuple):
    row: int
    cells: list[str]
    matches: dict[str, list[Match]]  # by our key, the best-ranked candidates


def _splits(header: str) -> list[tuple[str, str]]:
    """The ways to read a header as a name and a unit."""
    parts = words(header)
    found = [("".join(parts), "")]
    for cut in range(len(parts)):
        if unit := UNITS.get("".join(parts[cut:])):
            name = parts[: cut - 1] if cut > 1 and parts[cut - 1] in CONNECTIVES else parts[:cut]
            found.append(("".join(name), unit))
    return found


def own_names(schema: Schema) -> dict[str, tuple[Column, str]]:
    """The keys of `network.columns` for this table. Each names a column and, with it, a unit."""
    names = {column.key: (column, "") for column in schema.columns}
    return names | {column.header(unit): (column, unit) for column in schema.columns for unit in column.units}


def unknown_keys(columns: dict[str, str]) -> list[str]:
    known = {name for schema in SCHEMAS for name in own_names(schema)}
    return [
        f"network.columns.{key} is not one of our columns; "
        + (f"did you mean network.columns.{near}?" if (near := nearest(key, known)) else "see docs/tables.md")
        for key in columns
        if key not in known
    ]


def _match(cells: list[str], schema: Schema, columns: dict[str, str]) -> dict[str, list[Match]]:
    found: dict[str, list[Match]] = {}
    ours = own_names(schema)
    for position, cell in enumerate(cells):
        if not cell:
            continue
        splits = _splits(cell)
        told = [ours[key] for key, theirs in columns.items() if key in ours and squeeze(theirs) == squeeze(cell)]
        for column, unit in told:
            written = next((written for _, written in splits if written in column.units and written), "")
            found.setdefault(column.key, []).append(Match(position, cell, unit or written, 0))
        if told:
            continue
        for column in schema.columns:
            for name, unit in splits:
                # A header that is a unit alone, such as "kW", says what it is.
                bare = not name and unit in column.units and column.key in ("p", "q", "s", "kv")
                if (name in column.names or bare) and unit in column.units:
                    generic = column is schema.columns[0] and name in ("name", "nome", "nombre", "label")
                    rank = 1 if name == squeeze(column.key) else 3 if generic else 2
                    found.setdefault(column.key, []).append(Match(position, cell, unit, rank))
                    break
    return {key: [m for m in all_ if m.rank == min(m.rank for m in all_)] for key, all_ in found.items()}


def _texts(row: list[Cell]) -> list[str]:
    return [cell if isinstance(cell, str) else f"{cell:g}" for cell in row]


def find_header(sheet: Sheet, schema: Schema, columns: dict[str, str]) -> Header:
    """The row that names most of the table's columns. A row of units below it is part of it."""
    filled = [i for i, row in enumerate(sheet.rows[:1000]) if any(c != "" for c in row)][:ROWS_SEARCHED]
    best, merit = Header(0, [], {}), (-1, False)
    for row in filled:
        cells = _texts(sheet.rows[row])
        below = _texts(sheet.rows[row + 1]) if row + 1 < len(sheet.rows) else []
        units = [cell for cell in below if squeeze(cell)]
        if units and all(squeeze(cell) in UNITS for cell in units) and len(units) < sum(map(bool, cells)):
            pairs = zip(cells, below + [""] * len(cells), strict=False)
            cells = [name if len(_splits(name)) > 1 else f"{name} {unit}".strip() for name, unit in pairs]
            row += 1
        matches = _match(cells, schema, columns)
        # With nothing recognised, the first row of several cells is the one to show in the message.
        if (mine := (len(matches), sum(map(bool, cells)) > 1)) > merit:
            best, merit = Header(row, cells, matches), mine
    return best


def missing(header: Header, figures: list[str], *choices: Column) -> str:
    """What to say when none of these columns is there: the likeliest cause, and the key that settles it.

    `figures` are the headers of the columns that hold numbers.
    """
    used = {match.position for matches in header.matches.values() for match in matches}
    spare = [cell for position, cell in enumerate(header.cells) if cell and position not in used]
    ours = [column.header(unit) for column in choices for unit in list(column.units)[:2] if unit != "deg"]
    for cell in spare:
        for name, unit in _splits(cell):
            if any(name in column.names for column in choices):
                cause = f"is in {unit}, which does not fit" if unit else "names no unit"
                keys = " or ".join(f'"network.columns.{key}={cell}"' for key in ours)
                return f'column "{cell}" {cause}; put the unit in its header, or add {keys}'
    likely = [cell for cell in spare if cell in figures or not any(choices[0].units)]
    example = likely[0] if len(likely) == 1 else "HEADER"
    keys = " or ".join(f'"network.columns.{key}={example}"' for key in ours[:2])
    return (
        f"there is no column {' or '.join(ours)} among {listed(filter(None, header.cells), 20)}; "
        f"say which it is{', and its unit' * (len(ours) > 1)}, as in {keys}"
    )
