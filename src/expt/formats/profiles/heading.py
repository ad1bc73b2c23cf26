"""The top of a table of profiles: which row is its header, and which columns name the steps."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

from expt.errors import InputError, Message
from expt.formats.profiles.stamps import is_stamp
from expt.formats.tables.cells import as_text
from expt.formats.tables.headers import ROWS_SEARCHED
from expt.formats.tables.numbers import readings
from expt.formats.tables.sheets import Cell, Sheet
from expt.formats.tables.spelling import UNITS, squeeze, words
from expt.formats.tables.vocabulary import names

HOURS = names("hour hours hr hora horas stunde heure")
TIMES = HOURS | names(
    "time times timestamp datetime date utc localtime year month day minute minutes weekday "
    "zeit zeitstempel zeitpunkt uhrzeit datum data datahora horario tempo fecha fechahora tiempo horodate 时间 时刻"
)
COUNTS = names("step steps timestep snapshot snapshots period interval index idx id no nr row t passo paso schritt")
TIME_WORDS = TIMES | COUNTS | names("of the start end local stamp number cet gmt h min s hh mm ss dd yyyy")


@dataclass(frozen=True)
class Heading:
    headers: dict[int, str]  # by position, from 0
    first_row: int  # the number of the first step's row
    last_row: int | None = None  # None: the steps run to the end
    scales: dict[int, float] = field(default_factory=dict)


def is_time_header(header: str) -> bool:
    parts = set(words(header))
    return squeeze(header) in TIMES | COUNTS or bool(parts & (TIMES | COUNTS) and parts <= TIME_WORDS)


def _is_figure(cell: Cell) -> bool:
    return bool(readings(cell.rstrip("% ") if isinstance(cell, str) else cell))


def _is_wordy(row: Sequence[Cell]) -> bool:
    return not any(_is_figure(cell) or is_stamp(as_text(cell)) for cell in row)


def _is_units(row: Sequence[Cell]) -> bool:
    units = [cell for cell in row if squeeze(cell) and not is_time_header(as_text(cell))]
    return bool(units) and all(squeeze(cell) in UNITS for cell in units)


def _extent(row: Sequence[Cell]) -> int:
    return max((position for position, cell in enumerate(row, 1) if cell != ""), default=0)


def _header_row(rows: dict[int, list[Cell]], wanted: Collection[str]) -> int:
    """The first row that names a profile; or else the last of the rows of words with which the table begins."""
    usual = Counter(map(_extent, rows.values())).most_common(1)[0][0]
    wide = [number for number, row in rows.items() if 2 * _extent(row) > usual]
    for number in wide:
        if any(cell in wanted and not _is_figure(cell) for cell in rows[number]):
            return number
    found = wide[0]
    for number in wide[1:]:
        row = rows[number]
        if _is_units(row) or not (_is_wordy(row) or is_time_header(as_text(row[0]))):
            break
        found = number
    return found


def heading_of(top: Sheet, wanted: Collection[str]) -> Heading:
    """From the first rows of a sheet. A row of units below the header is part of it."""
    rows = {number: row for number, row in enumerate(top.rows[:ROWS_SEARCHED], top.first_row) if _extent(row)}
    if len(rows) < 2:
        raise InputError(top.place, [Message("it has no steps", "give a header, and below it a row for each step")])
    number = _header_row(rows, wanted)
    headers = list(map(as_text, rows[number]))
    if _is_units(top.row(number + 1)):
        number += 1
        pairs = zip_longest(headers, top.row(number), fillvalue="")
        headers = [f"{name} ({str(unit).strip('()[]')})" if name and squeeze(unit) else name for name, unit in pairs]
    width = max(map(len, rows.values()))
    headers += ["" for _ in range(len(headers), width)]
    return Heading(dict(enumerate(headers)), min((each for each in rows if each > number), default=number + 1))


def labels_of(headers: dict[int, str], first: Sequence[str], wanted: Collection[str]) -> list[int]:
    """The columns that name the steps, by their headers or by `first`, the cells of the first step."""
    found: list[int] = []
    for count, (position, header) in enumerate(headers.items()):
        cell = first[position] if position < len(first) else ""
        is_leading = count == len(found)
        is_index = count == 0 and re.fullmatch(r"(Unnamed: 0)?", header) is not None
        is_named = is_time_header(header) and (is_leading or squeeze(header) in TIMES)
        is_stamped = is_stamp(cell) and not _is_figure(cell)
        if header not in wanted and (is_index or is_named or is_stamped):
            found.append(position)
    return found
