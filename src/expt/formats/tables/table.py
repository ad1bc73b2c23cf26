"""One table of a user's file, with its columns as typed and checked values."""

import copy
import math
import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from expt.errors import Message, listed
from expt.formats.tables.columns import BLANKS, Columns, loose
from expt.formats.tables.headers import match
from expt.formats.tables.numbers import marks_shown, readings
from expt.formats.tables.sheets import Cell, Percent, Unsaved
from expt.formats.tables.spelling import squeeze
from expt.formats.tables.vocabulary import NO, YES

LARGEST = 1e12
SIGNS: dict[str, tuple[Callable[[float], bool], str]] = {
    "any": (lambda value: abs(value) < LARGEST, "a number"),
    "not negative": (lambda value: 0 <= value < LARGEST, "a number of 0 or more"),
    "positive": (lambda value: 1 / LARGEST < value < LARGEST, "a number above 0"),
    "whole": (lambda value: 0 <= value < 10_000 and value.is_integer(), "a whole number from 0 to 9,999"),
}


class Table(Columns):
    """Each accessor adds what is wrong to the reading's errors and returns a stand-in for it."""

    def filled(self, *keys: str) -> "Table":
        """The table without the rows in which all of these are blank."""
        part = copy.copy(self)
        cells = zip(self._rows, *map(self._cells, keys), strict=True)
        part._rows = [row for row, *own in cells if any(cell not in BLANKS for cell in own)]
        part.__dict__.pop("_all_ids", None)
        return part

    def keep(self, rows: Bool[np.ndarray, " n"], by: str) -> None:
        """Leave out all but these rows, which were chosen by the column with that header."""
        self._rows = [row for row, is_kept in zip(self._rows, rows, strict=True) if is_kept]
        self._read_as[self.header.cells.index(by)] = "the period"
        self.__dict__.pop("_all_ids", None)

    def error(self, row: int | np.integer, what: str, hint: str = "", overrides: tuple[str, ...] = ()) -> None:
        key = self.schema.columns[0].key
        name = self._all_ids[row] if self.has(key) else ""
        place = self._at(self._rows[row]) + (f', {key} "{name}"' if name else "")
        self.reading.errors.append(Message(what, hint, place, overrides=overrides))

    def texts(self, key: str) -> list[str]:
        texts = [cell if isinstance(cell, str) else f"{cell:.15g}" for cell in self._cells(key)]
        # 1.0 is a spreadsheet's 1, unless the column also has ids such as 1.1.
        marked = {text for text in texts if "." in text or "," in text}
        if marked and not any(re.fullmatch(r"\d+[.,]\d*[1-9]\d*", text) for text in marked):
            whole = {text: found[1] for text in marked if (found := re.fullmatch(r"(\d+)[.,]0{1,2}", text))}
            texts = [whole.get(text, text) for text in texts]
        return texts

    @cached_property
    def _all_ids(self) -> list[str]:
        key = self.schema.columns[0].key
        return self.texts(key) if self.has(key) else [str(row + 1) for row in range(len(self))]

    def ids(self, are_names: bool = False) -> list[str]:
        """The id of each row, or its number from 1 if it has none. Two places may well share one name."""
        keys = ("network.number_repeats=true",) if are_names else ()
        hint = ", or add ".join(["give each its own", *keys])
        seen: dict[str, int] = {}
        for row, name in enumerate(self._all_ids):
            if not name:
                self.error(row, f"{self.schema.columns[0].key} is empty", "give every row an id")
            elif seen.setdefault(name, row) != row:
                first = self._rows[seen[name]] + self.sheet.first_row
                if are_names and self.reading.options.number_repeats:
                    self._all_ids[row] = f"{name} ({self.sheet.row_word} {self._rows[row] + self.sheet.first_row})"
                else:
                    self.error(row, f"the id is also in {self.sheet.row_word} {first}", hint, keys)
        return self._all_ids

    def own_names(self) -> list[str]:
        """The names beside the ids, where they say something more."""
        return ["" if name == own else name for name, own in zip(self.texts("name"), self._all_ids, strict=True)]

    def references(self, key: str, ids: list[str], home: str, optional: bool = False) -> Int[np.ndarray, " n"]:
        """Indices into `ids`. Where `optional`, a blank or an unknown 0 is -1."""
        exact = {name: index for index, name in enumerate(ids)}
        if not optional and not self.require(key):
            return np.full(len(self), -1)
        names, alikes = self.texts(key), dict[str, list[int]]()
        found = np.array([exact.get(name, -1) for name in names], int)
        for index, name in enumerate(ids if (found < 0).any() else []):
            alikes.setdefault(loose(name), []).append(index)
        for row in np.flatnonzero(found < 0).tolist():
            name = names[row]
            if len(alike := alikes.get(loose(name), [])) == 1:
                found[row] = alike[0]
            elif isinstance(name, Unsaved):
                continue
            elif not optional and name in BLANKS:
                self.error(row, f"{key} is empty", "give every row one")
            elif not optional or loose(name) not in (*BLANKS, "0"):
                known = listed(ids[:9], 8).replace(" and 1 more", ", …")
                self.error(row, f'{key} "{name}" is not in {home} (there: {known})', "correct it or add it")
        return found

    def flags(self, key: str, default: bool | np.ndarray) -> Bool[np.ndarray, " n"]:
        flags, word_of = np.full(len(self), default), cache(squeeze)
        for row, text in enumerate(self.texts(key) if self.has(key) else []):
            word = word_of(text)
            if word in YES or word in NO:
                flags[row] = word in YES
            elif text and not isinstance(text, Unsaved):
                self.error(row, f'{key} is "{text}"', "give yes or no")
        return flags

    def as_typed(self, key: str, blank: float | None) -> Float[np.ndarray, " n"]:
        """A column whose unit is settled elsewhere, as a coordinate's is by its system."""
        column = self._columns[key]
        self._columns[key] = replace(column, units=dict.fromkeys([*column.units, "", "deg"], 1.0))
        schema = replace(self.schema, columns=(self.schema.columns[0], self._columns[key]))
        if found := match(self.header.cells, schema, {}).get(key):
            self.header.matches.setdefault(key, found)
        return self.numbers(key, blank=blank)

    def marks(self) -> set[str]:
        """The decimal marks that the table's figures prove."""
        ids = [m.position for m in self.header.matches.get(self.schema.columns[0].key, [])]
        return marks_shown(c for i in self._rows for k, c in enumerate(self.sheet.rows[i]) if k not in ids)

    def _mark(self, cells: list[Cell]) -> str | None:
        """The decimal mark by the user's word, else by the column, the table or the rest of the file."""
        if self.reading.options.decimal:
            return {"point": ".", "comma": ","}[self.reading.options.decimal]
        shown = marks_shown(cells) or self.marks() or self._marks_elsewhere()
        if not shown and self.sheet.delimiter in (",", " ") and not any("," in str(cell) for cell in cells):
            return "."  # where commas part the cells, a point is a decimal point
        return shown.pop() if len(shown) == 1 else None

    def _without_percent(self, key: str, cells: list[Cell], scale: float) -> tuple[list[Cell], list[float]]:
        """The cells with no percent sign, and what each is multiplied by. One that shows 6% is 6% whatever the unit."""
        units = self._columns[key].units
        in_percent = "percent" in units or key.endswith("_percent")
        is_share = in_percent or self.unit(key) in ("", "pu")
        plain, scales = list(cells), [scale] * len(cells)
        for row, cell in enumerate(cells if is_share else []):
            if isinstance(cell, Percent):
                plain[row] = float(f"{100 * cell:.14g}")
            elif isinstance(cell, str) and cell.endswith("%") and readings(cell[:-1].strip()):
                plain[row] = cell[:-1].strip()
            else:
                continue
            scales[row] = 1.0 if in_percent else scale / 100
        return plain, scales

    def numbers(self, key: str, sign: str = "any", blank: float | None = None) -> Float[np.ndarray, " n"]:
        """The column in its first unit. Without a value for `blank`, it and each of its cells is required."""
        values = np.full(len(self), np.nan if blank is None else blank)
        if not self.has(key) and (blank is not None or not self.require(key)):
            return values
        cells, header = self._cells(key), self.header.matches[key][0].header
        scale = self._columns[key].units.get(self.unit(key))
        if scale is None:
            keys = " or ".join(f"network.columns.{key}_{unit}" for unit in list(self._columns[key].units)[:2])
            self.reading.errors.append(
                Message(f'column "{header}" names no unit', f"use {keys}", self.sheet.place, "network.columns")
            )
            return values
        cells, scales = self._without_percent(key, cells, scale)
        found = {cell: readings(cell) for cell in set(cells)}
        unsure = {cell for cell, each in found.items() if len(each) > 1 and each["."] != each[","]}
        mark = self._mark(cells) if unsure else None
        allowed, wanted = SIGNS[sign]
        for row, cell in enumerate(cells):
            each = found[cell]
            if isinstance(cell, Unsaved) or (blank is not None and cell in BLANKS):
                continue
            if mark is None and cell in unsure:
                ways = f"{each['.']:g} (network.decimal=point) or {each[',']:g} (network.decimal=comma)"
                self.error(row, f'{header} is "{cell}", which may be {ways}', "add the key that is right")
                continue
            value = each.get(mark or ".", next(iter(each.values()), None))
            if value is not None and allowed(value):
                values[row] = value * scales[row]
            elif value is not None and LARGEST <= value < math.inf:
                self.error(row, f'{header} is "{cell}", which is too large', f"give less than {LARGEST:g}")
            else:
                shown = f'"{cell}"' if cell != "" else "empty"
                self.error(row, f"{header} is {shown}", f"give {wanted}")
        return values
