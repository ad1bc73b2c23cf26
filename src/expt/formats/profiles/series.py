"""The cells of one or more tables of profiles as one array, with what is wrong in each column."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from expt.errors import Message, counted, listed
from expt.formats.profiles.decimals import Decimals, holds_numbers, is_ambiguous, text_of
from expt.formats.profiles.table import StepTable, block_rows, check_size
from expt.formats.profiles.timing import Texts, stamps_and_minutes, step_minutes
from expt.formats.tables.mapping import letter
from expt.formats.tables.table import LARGEST
from expt.networks.reading import Reading

MAX_ERRORS = 3  # of each kind, in a column
MAX_STAMP_BYTES = 64


class Column(NamedTuple):
    header: str
    table: StepTable
    position: int  # in that table
    texts: dict[int, str]  # the first cells that hold something other than a number, by step


@dataclass(frozen=True)
class Series:
    columns: list[Column]
    values: Float[np.ndarray, "steps columns"]  # nan for an empty cell, and inf for any other that is no number
    stamps: Texts | None
    step_minutes: float
    is_void: Bool[np.ndarray, " steps"]  # the rows that are wholly empty, which are errors already

    @property
    def table(self) -> StepTable:
        """The one by whose rows the steps are named."""
        return self.columns[0].table

    def errors_in(self, number: int) -> list[Message]:
        """Of one column. They count only if something follows it."""
        column = self.columns[number]
        values = self.values[:, number]
        name = f'column "{column.header}"'
        errors = [_text_error(name, text, column.table.row_of(step)) for step, text in column.texts.items()]
        if more := int(np.isinf(values).sum()) - len(errors):
            what = f"{name} has {more:,} more cells that are no numbers"
            errors.append(Message(what, "correct them too", column.table.place))
        return errors + _gap_errors(name, np.isnan(values) & ~self.is_void, column.table)


def _text_error(name: str, text: str, where: str) -> Message:
    if is_ambiguous(text):
        what = f'{name} is "{text}", in which the mark may be decimal or stand for thousands'
        return Message(what, "add network.decimal=point or network.decimal=comma", where, "network.decimal")
    return Message(f'{name} is "{text:.40}"', "give a number", where)


def _runs(is_set: Bool[np.ndarray, " steps"]) -> list[tuple[int, int]]:
    """The first step of each run, and the one after its last."""
    edges = np.flatnonzero(np.diff(is_set, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def _rows(table: StepTable, start: int, end: int) -> str:
    if end - start == 1:
        return table.row_of(start)
    return f"{table.place}, rows {table.first_row + start} to {table.first_row + end - 1}"


def _gap_errors(name: str, is_empty: Bool[np.ndarray, " steps"], table: StepTable) -> list[Message]:
    runs = _runs(is_empty)
    steps = len(is_empty)
    errors = []
    for start, end in runs[:MAX_ERRORS]:
        if end == steps and start:
            what = f"{name} ends after {counted(start, 'step')}, and the table has {steps:,}"
            errors.append(Message(what, "give every profile the same length", table.row_of(start)))
        else:
            errors.append(Message(f"{name} is empty", "give a number, or 0 for no power", _rows(table, start, end)))
    if more := len(runs[MAX_ERRORS:]):
        errors.append(Message(f"{name} has {more:,} more gaps", "fill them too", table.place))
    return errors


def _as_bytes(cells: pd.Series) -> Texts:
    if isinstance(cells.dtype, np.dtype) and cells.dtype.kind == "M":
        stamps = np.char.replace(cells.dt.round("s").to_numpy("datetime64[s]").astype("S19"), b"T", b" ")
        return np.where(cells.isna(), b"", stamps)
    return np.array([text_of(cell)[:MAX_STAMP_BYTES].encode() for cell in cells.tolist()], bytes)


def _numbers(block: pd.DataFrame, done: int, columns: list[Column], decimals: Decimals) -> np.ndarray:
    """Of a block that follows so many steps. The columns are given the texts that stand in it."""
    cells = block[[column.position for column in columns]]
    is_numeric = np.array(list(map(holds_numbers, cells.dtypes)), bool)
    found = np.empty(cells.shape)
    found[:, is_numeric] = cells.loc[:, is_numeric].to_numpy(float, na_value=np.nan)
    decimals.learn(cells.loc[:, ~is_numeric].to_numpy(object).ravel())
    for number in np.flatnonzero(~is_numeric).tolist():
        own = cells.iloc[:, number]
        found[:, number] = decimals.numbers(own)
        unread = np.flatnonzero(np.isnan(found[:, number]))
        found[unread[[bool(text_of(cell)) for cell in own.to_numpy(object)[unread]]], number] = np.inf
    is_wrong = np.abs(found) >= LARGEST
    for number in np.flatnonzero(is_wrong.any(axis=0)).tolist():
        texts = columns[number].texts
        for row in np.flatnonzero(is_wrong[:, number])[: MAX_ERRORS - len(texts)].tolist():
            texts[done + row] = text_of(cells.iat[row, number])
    found[is_wrong] = np.inf
    return found


def _unheaded_error(block: pd.DataFrame, done: int, table: StepTable) -> Message | None:
    """Figures under no header may be the decimals of the column before them."""
    for position in (at for at in table.profiles if not table.headers[at]):
        for row, cell in enumerate(block[position].tolist() if block[position].notna().any() else []):
            if text_of(cell)[:1].isdigit():
                what = f'column {letter(position + 1)} holds "{text_of(cell):.40}", and has no header'
                hint = "name it or take it out; if commas are decimal, part the cells with semicolons"
                return Message(what, hint, table.row_of(done + row))
    return None


def _fill(
    values: np.ndarray, columns: list[Column], reading: Reading
) -> tuple[dict[int, Texts], Bool[np.ndarray, " steps"]]:
    """Read the columns of one table into `values`. Gives its labels, and which of its steps are empty rows."""
    table = columns[0].table
    decimals = Decimals(reading.options)
    scales = np.array([table.scales.get(column.position, 1.0) for column in columns])
    parts: dict[int, list[Texts]] = {position: [] for position in table.labels}
    is_void = np.ones(table.rows, bool)
    unheaded = None
    done = 0
    for block in table.blocks(decimals):
        rows = slice(done, done + len(block))
        values[rows] = _numbers(block, done, columns, decimals) * scales
        is_void[rows] = np.isnan(values[rows]).all(axis=1)
        for position, texts in parts.items():
            texts.append(_as_bytes(block[position]))
            is_void[rows] &= texts[-1] == b""
        unheaded = unheaded or _unheaded_error(block, done, table)
        done += len(block)
    if unheaded:
        reading.errors.append(unheaded)
    if is_void.all():
        reading.errors.append(Message("it has no steps", "give a row for each, below the header", table.place))
        reading.raise_errors()
    steps = len(is_void) - int(is_void[::-1].argmin())
    labels = {position: np.concatenate(texts)[:steps] for position, texts in parts.items()}
    return {position: texts for position, texts in labels.items() if (texts != b"").any()}, is_void[:steps]


def _columns(tables: list[StepTable], reading: Reading) -> list[Column]:
    columns = [Column(table.headers[at], table, at, {}) for table in tables for at in table.profiles]
    columns = [column for column in columns if column.header]
    if not columns:
        hint = "give a column for each, with its name in the header"
        reading.errors.append(Message("it has no column of a profile", hint, listed(each.place for each in tables)))
    for header, count in Counter(column.header for column in columns).items():
        if count > 1:
            alike = [column for column in columns if column.header == header]
            what = f'columns {listed(letter(each.position + 1) for each in alike)} are all headed "{header}"'
            where = listed(dict.fromkeys(each.table.place for each in alike))
            reading.errors.append(Message(what, "give each its own name", where))
    reading.raise_errors()
    return columns


def _mismatches(tables: list[StepTable], lengths: list[int], stamps: list[Texts | None]) -> list[Message]:
    """Where later tables do not have the steps of the first."""
    errors = []
    for table, steps, own in zip(tables, lengths, stamps, strict=True):
        if steps != lengths[0]:
            what = f"it has {counted(steps, 'step')}, and {tables[0].place} has {lengths[0]:,}"
            errors.append(Message(what, "give every profile the same length", table.row_of(min(steps, lengths[0]))))
        elif own is not None and stamps[0] is not None and (own != stamps[0]).any():
            step = int((own != stamps[0]).argmax())
            what = f'its time is "{own[step].decode()}", and in {tables[0].place} "{stamps[0][step].decode()}"'
            errors.append(Message(what, "give both the same steps", table.row_of(step)))
    return errors


def _void_errors(table: StepTable, is_void: Bool[np.ndarray, " steps"]) -> list[Message]:
    runs = _runs(is_void)
    hint = "fill in the step, or take the row out if it is none"
    errors = [Message("nothing is there", hint, _rows(table, *run)) for run in runs[:MAX_ERRORS]]
    if more := len(runs[MAX_ERRORS:]):
        errors.append(Message(f"it has empty rows in {more:,} more places", "mend them too", table.place))
    return errors


def read_series(tables: list[StepTable], reading: Reading) -> Series:
    """Errors of the steps are added to the reading's. Those of the columns are left to whoever uses one."""
    columns = _columns(tables, reading)
    tables = [table for table in tables if any(column.table is table for column in columns)]
    rows = max(table.rows for table in tables)
    check_size(tables[0].place, rows - 1, len(columns))
    values = np.empty((rows, len(columns)))
    voids = []
    timings = []
    for table in tables:
        own = [number for number, column in enumerate(columns) if column.table is table]
        span = slice(own[0], own[-1] + 1)
        labels, is_void = _fill(values[:, span], columns[span], reading)
        reading.errors += _void_errors(table, is_void)
        voids.append(is_void)
        timings.append((None, 0.0) if is_void.any() else stamps_and_minutes(table, labels, reading))
    if mismatches := _mismatches(tables, list(map(len, voids)), [stamps for stamps, _ in timings]):
        reading.errors += mismatches
        reading.raise_errors()
    steps = len(voids[0])
    check_size(tables[0].place, steps, len(columns))
    stamps, minutes = next((each for each in timings if each[0] is not None), timings[0])
    if not reading.errors:
        minutes = step_minutes(tables[0].place, steps, minutes, reading)
    return Series(columns, values[:steps], stamps, minutes or 60.0, np.any(voids, axis=0))


class Part(NamedTuple):
    """A profile that is made of a column: its values times `scale`, and no less than `floor`."""

    name: str
    column: int
    scale: float = 1.0
    floor: float = -np.inf


def factors_of(series: Series, parts: list[Part]) -> Float[np.ndarray, "steps parts"]:
    """Where they fit, they are written over the series' values, which are then of no more use."""
    values = series.values
    if parts == [Part(part.name, number) for number, part in enumerate(parts)] and len(parts) == values.shape[1]:
        return values
    shape = (len(values), len(parts))
    fits = len(parts) <= values.shape[1]
    found = values.reshape(-1)[: shape[0] * shape[1]].reshape(shape) if fits else np.empty(shape)
    _, columns, scales, floors = map(np.array, zip(*parts, strict=True))
    size = block_rows(len(parts))
    for start in range(0, len(values), size):
        found[start : start + size] = np.maximum(values[start : start + size, columns] * scales, floors) + 0.0
    return found
