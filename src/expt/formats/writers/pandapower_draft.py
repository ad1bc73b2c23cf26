"""pandapower's tables being edited, by today's column names whatever version wrote them."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from expt.formats.readers.pandapower_tables import OLD_NAMES
from expt.formats.records import as_text
from expt.formats.writers.profiles import WrittenProfiles

Row = dict[str, Any]


@lru_cache(1024)
def _rounded(value: float) -> float:
    return float(f"{value:.12g}")


def rounded(value: Any) -> Any:
    """The value without the noise of going to per unit and back."""
    return _rounded(value) if isinstance(value, float) and not math.isnan(value) else value


def _each(column: Any, count: int) -> list[Any]:
    """A cell for each of `count` rows, from an array, a list or one value."""
    if not isinstance(column, np.ndarray):
        return column if isinstance(column, list) else [rounded(column)] * count
    distinct, which = np.unique(column, return_inverse=True)
    return np.array([rounded(value) for value in distinct.tolist()], object)[which].tolist()


def _column(cells: pd.Series, dtype: Any) -> pd.Series:
    if dtype is None:
        return cells if any(isinstance(cell, str) for cell in cells) else cells.infer_objects()
    if isinstance(dtype, pd.CategoricalDtype) and not cells.dropna().isin(dtype.categories).all():
        return cells
    with suppress(TypeError, ValueError):
        if re.match("u?int", str(dtype)) and (cells.to_numpy(float) % 1 != 0).any():
            return cells.astype(float)
        if not (str(dtype) == "bool" and cells.isna().any()):
            return cells.astype(dtype)
    return cells


def typed(frame: pd.DataFrame, dtypes: Mapping[Any, Any]) -> pd.DataFrame:
    """The table with these types, where the cells allow."""
    return pd.DataFrame(
        {name: _column(cells, dtypes.get(name)) for name, cells in frame.items()}, frame.index, frame.columns
    )


def _own_names(frame: pd.DataFrame) -> dict[str, str]:
    """What the table calls each column, by today's name for it."""
    names = {}
    for column in map(str, frame):
        modern = re.sub(r"^([pq]|sn)_k(w|var|va)$", r"\1_m\2", column)
        for old, new in OLD_NAMES.items():
            modern = re.sub(old, new, modern)
        names[modern] = modern if modern in frame else column
    return names


class Draft:
    """A network's tables with edits. The network's own are never changed: `edited` gives new ones."""

    def __init__(self, net: Mapping[str, Any]) -> None:
        self.net = net
        self.hertz = float(net.get("f_hz") or 50)
        self.has_own_second_taps = "tap2_side" in self._frame("trafo")
        self.types: dict[tuple[str, str], Row] = {}  # the standard types that new equipment has, by table and name
        self.profiles: WrittenProfiles | None = None  # in place of the network's own
        self._rows: dict[str, dict[int, Row]] = {}
        self._names: dict[str, dict[str, str]] = {}
        self._next: dict[str, int] = {}
        self._blank: dict[str, Row] = {}
        self._touched: set[str] = set()

    def _frame(self, table: str) -> pd.DataFrame:
        frame = self.net.get(table)
        return frame if isinstance(frame, pd.DataFrame) else pd.DataFrame()

    def rows(self, table: str) -> dict[int, Row]:
        if table not in self._rows:
            frame = self._frame(table)
            self._rows[table] = dict(zip(map(int, frame.index), frame.to_dict("records"), strict=True))
            self._next[table] = max(self._rows[table], default=-1) + 1
            self._blank[table] = {str(name): False if frame[name].dtype == bool else None for name in frame}
            self._names[table] = _own_names(frame)
        return self._rows[table]

    def text(self, table: str, index: int, column: str) -> str:
        return as_text(self.rows(table)[index].get(self._names[table].get(column, column)))

    def has(self, table: str, column: str) -> bool:
        self.rows(table)
        return column in self._names[table]

    def set(self, table: str, index: int, /, **cells: Any) -> None:
        row = self.rows(table)[index]
        for column, value in cells.items():
            own = self._names[table].setdefault(column, column)
            if own != column and own.endswith(("_kw", "_kvar", "_kva")):  # version 1, with generation below zero
                value *= -1000 if table == "sgen" and own != "sn_kva" else 1000
            self._blank[table].setdefault(own, False if isinstance(value, bool) else None)
            old = row.get(own)
            if not (isinstance(old, float) and rounded(old) == rounded(value)):
                row[own] = rounded(value)
        self._touched.add(table)

    def set_in_full(self, table: str, index: int, /, **figures: float) -> None:
        """As `set`, with 15 digits in place of 12."""
        self.set(table, index, **figures)
        for column, value in figures.items():
            if self._names[table][column] == column:
                self._rows[table][index][column] = float(f"{value:.15g}")

    def fill(self, table: str, column: str, cells: Mapping[int, Any], blank: Any) -> None:
        """Set a column in these rows. Any other row that has nothing there gets `blank`."""
        for index, row in self.rows(table).items():
            if index in cells or not as_text(row.get(column)):
                self.set(table, index, **{column: cells.get(index, blank)})

    def add(self, table: str, like: int | None = None, **cells: Any) -> int:
        rows = self.rows(table)
        index = self._next[table]
        rows[index] = {} if like is None else dict(rows[like])
        self._next[table] = index + 1
        self.set(table, index, **cells)
        return index

    def extend(self, table: str, count: int, /, **columns: Any) -> list[int]:
        """Add many rows, and return their indices. A column is an array or a list, or else one value for them all."""
        cells = [_each(column, count) for column in columns.values()]
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]
        self.rows(table)
        if not rows or any(self._names[table].get(name, name) != name for name in columns):  # an old version's names
            return [self.add(table, None, **row) for row in rows]
        first = self.add(table, None, **rows[0])  # which makes the columns
        self._rows[table].update(enumerate(rows[1:], first + 1))
        self._next[table] = first + count
        return list(range(first, first + count))

    def copy_geodata(self, table: str, old: int, new: int) -> None:
        """Give a new row the geodata of an old one, which before version 3 had tables of its own."""
        name = f"{table}_geodata"
        rows = self.rows(name)
        if old in rows:
            rows[new] = rows[old]
            self._touched.add(name)

    def edited(self) -> dict[str, pd.DataFrame]:
        found = {}
        for table in sorted(self._touched):
            rows = self._rows[table]
            blank = self._blank[table]
            old = self._frame(table)
            index = pd.Index(list(rows), name=old.index.name)
            frame = pd.DataFrame([blank | row for row in rows.values()], index, list(blank), object)
            found[table] = typed(frame, dict(old.dtypes))
        return found
