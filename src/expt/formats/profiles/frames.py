"""Tables of profiles that are in memory: a DataFrame, a sheet of a workbook, or pandas' JSON."""

import json
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from expt.errors import InputError, Message
from expt.formats.profiles.decimals import Decimals, holds_numbers, text_of
from expt.formats.profiles.heading import Heading, labels_of
from expt.formats.profiles.table import StepTable, block_rows
from expt.formats.tables.sheets import MAX_COLUMNS, Sheet

JSON_BLOCK = 2_000_000  # characters
JSON_ROWS = '"data":[['
JSON_BREAK = "],["
FIRST_JSON_STAMP = 10**11  # ms: in 1973


def _index_is_a_column(index: pd.Index) -> bool:
    """Plain numbers may only be what is left of a larger frame's."""
    return index.name is not None or not holds_numbers(index.dtype)


def _header(column: object) -> str:
    return " ".join(map(text_of, column)).strip() if isinstance(column, tuple) else text_of(column)


def frame_table(frame: pd.DataFrame, place: str, wanted: Collection[str]) -> StepTable:
    """Rows are counted from 0, as `iloc` does. An index of stamps, or one with a name, names the steps."""
    levels = frame.index.nlevels if _index_is_a_column(frame.index) else 0
    headers = dict(enumerate([*map(_header, frame.index.names[:levels]), *map(_header, frame.columns)]))

    def block(start: int, rows: int) -> pd.DataFrame:
        part = frame.iloc[start : start + rows].set_axis(range(levels, len(headers)), axis=1)
        if levels:
            part = part.rename_axis(list(range(levels))).reset_index()
        return part

    def blocks(_: Decimals) -> Iterator[pd.DataFrame]:
        rows = block_rows(len(headers))
        return (block(start, rows) for start in range(0, len(frame), rows))

    first = [text_of(cell) for cell in block(0, 1).astype(object).to_numpy().ravel()]
    labels = sorted({*range(levels), *labels_of(headers, first, wanted)})
    return StepTable(place, headers, labels, 0, len(frame), blocks)


def sheet_table(sheet: Sheet, heading: Heading, wanted: Collection[str]) -> StepTable:
    if len(heading.headers) >= MAX_COLUMNS and heading.headers[max(heading.headers)]:
        what = f"it reaches the limit of {MAX_COLUMNS:,} columns in a workbook"
        raise InputError(sheet.place, [Message(what, "save it as CSV")])
    last_row = min(heading.last_row or len(sheet.rows) + sheet.first_row, sheet.last_row or 0)
    rows = sheet.rows[heading.first_row - sheet.first_row : last_row + 1 - sheet.first_row]
    width = max(heading.headers) + 1

    def blocks(_: Decimals) -> Iterator[pd.DataFrame]:
        size = block_rows(width)
        for start in range(0, len(rows), size):
            yield pd.DataFrame(rows[start : start + size]).reindex(columns=range(width))

    labels = labels_of(heading.headers, list(map(text_of, sheet.row(heading.first_row))), wanted)
    return StepTable(sheet.place, heading.headers, labels, heading.first_row, len(rows), blocks, heading.scales)


def _json_rows(text: str, start: int) -> Iterator[list[list[Any]]]:
    """The rows from there on, some at a time: all at once they would take ten times the room of their numbers."""
    while (end := text.find(JSON_BREAK, start + JSON_BLOCK)) >= 0:
        yield json.loads(f"[[{text[start:end]}]]")
        start = end + len(JSON_BREAK)
    yield json.JSONDecoder().raw_decode(f"[[{text[start:]}")[0]


def _json_index(labels: list[Any]) -> pd.Index:
    """pandas writes stamps as milliseconds since 1970."""
    index = pd.Index(labels)
    are_stamps = len(index) > 0 and holds_numbers(index.dtype) and index.min() > FIRST_JSON_STAMP
    return pd.to_datetime(index, unit="ms") if are_stamps else index


def json_table(text: str, place: str, wanted: Collection[str]) -> StepTable:
    """From pandas' JSON of the orient "split", in which pandapower keeps a DataFrame."""
    damaged = InputError(place, [Message("it is not as pandapower writes a table", "save it again with to_json")])
    cut = text.find(JSON_ROWS)
    try:
        top = json.loads(text if cut < 0 else text[:cut] + '"data":[]}')
        index = _json_index(top["index"])
        if cut < 0:
            return frame_table(pd.DataFrame(top["data"], index, top["columns"]), place, wanted)
        start = cut + len(JSON_ROWS)
        first = json.JSONDecoder().raw_decode(text, start - 1)[0]
        head = frame_table(pd.DataFrame([first], index[:1], top["columns"]), place, wanted)
    except (KeyError, TypeError, ValueError, RecursionError):
        raise damaged from None

    def blocks(decimals: Decimals) -> Iterator[pd.DataFrame]:
        done = 0
        try:
            for rows in _json_rows(text, start):
                frame = pd.DataFrame(rows, index[done : done + len(rows)], top["columns"])
                yield from frame_table(frame, place, wanted).blocks(decimals)
                done += len(rows)
        except (TypeError, ValueError, RecursionError):
            raise damaged from None

    return replace(head, rows=len(index), blocks=blocks)
