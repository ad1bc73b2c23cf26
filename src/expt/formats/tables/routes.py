"""The table beside another tool's file that says where nothing may be built, and what digging costs."""

import math
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from expt.errors import InputError
from expt.formats.tables import lone
from expt.formats.tables.files import is_not_profiles, is_workbook, read_sheets
from expt.formats.tables.grid_vocabulary import ALLOWED, LINES, ROUTE_TERMS, TRANSFORMERS, TRENCH
from expt.formats.tables.guessing.finder import has_route_terms
from expt.formats.tables.guessing.unused import unused_warnings
from expt.formats.tables.sheets import Sheet
from expt.formats.tables.spelling import squeeze, words
from expt.formats.tables.table import Table
from expt.formats.text import read_bytes
from expt.networks.grid import LINE, TRANSFORMER
from expt.networks.reading import Reading

HEADER_BYTES = 4000
KINDS = {LINE: LINES.names - {"branch", "branches", "routes"}, TRANSFORMER: TRANSFORMERS.names}


class Route(NamedTuple):
    """What a row says of one branch. None: it leaves that as the network has it."""

    id: str
    allowed: bool | None
    trench_per_km: float | None
    where: str  # the file and the row
    kind: str = ""  # LINE or TRANSFORMER, if its table says: other tools number each kind from 0


def is_file_of_routes(file: Path) -> bool:
    """Whether a text file is that table. One of a network's own may be long, so its first words are looked at first."""
    with suppress(InputError):
        data = read_bytes(file)
        start = squeeze(data[:HEADER_BYTES].decode("latin-1"))
        if is_workbook(data) or any(name in start for name in ALLOWED.names | TRENCH.names):
            sheets = read_sheets(file, None, is_wanted=is_not_profiles)
            return len(sheets) == 1 and has_route_terms(sheets[0])
    return False


def _kind_named(name: str) -> str:
    return next((kind for kind, known in KINDS.items() if known & set(words(name))), "")


def _routes(table: Table, sheet: Sheet) -> list[Route]:
    if not table.require("branch"):
        return []
    kind = _kind_named(table.header("branch")) or _kind_named(sheet.name)
    ids = table.texts("branch")
    kinds = [_kind_named(said) or kind for said in table.texts("kind")]
    first_row: dict[tuple[str, str], int] = {}
    for row, key in enumerate(zip(kinds, ids, strict=True)):
        if not ids[row]:
            table.error(row, "branch is empty", "give every row an id")
        elif first_row.setdefault(key, row) != row:
            table.error(row, f"the id is also in {table.row_name(first_row[key])}", "give each branch one row")
    columns = (
        ids,
        table.flags("allowed", True).tolist(),
        table.texts("allowed"),
        table.numbers("trench_per_km", "not negative", math.nan).tolist(),
        table.places(),
        kinds,
    )
    return [
        Route(own, allowed if word else None, None if math.isnan(price) else price, place, own_kind)
        for own, allowed, word, price, place, own_kind in zip(*columns, strict=True)
    ]


def read_routes(sheet: Sheet, reading: Reading) -> list[Route]:
    book, table = lone.opened(sheet, ROUTE_TERMS, reading)
    found = _routes(table, sheet)
    book.close()
    reading.warnings += unused_warnings([table], [])
    return found


def routes_table(routes: Sequence[Route]) -> pd.DataFrame:
    """The reverse of `read_routes`."""
    words_for = {True: "yes", False: "no", None: ""}
    rows = [(each.id, each.kind, words_for[each.allowed], each.trench_per_km) for each in routes]
    return pd.DataFrame(rows, columns=["branch", "kind", "allowed", "trench_per_km"])
