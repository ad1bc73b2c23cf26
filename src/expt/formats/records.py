"""A table that another tool wrote: its columns have known names, and only their cells need checking."""

import re
from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from expt.errors import InputError, Message, listed
from expt.formats.interface import Input
from expt.formats.tables.files import read_sheets
from expt.formats.tables.sheets import Sheet
from expt.formats.text import decode, read_bytes
from expt.networks.reading import Reading

Numbers = Float[np.ndarray, " rows"]
Flags = Bool[np.ndarray, " rows"]
LARGEST = 1e12
EMPTY = {"", "nan", "NaN", "NULL", "None", "<NA>"}
DECIMAL_COMMA = re.compile(r"-?\d+,\d+([eE][-+]?\d+)?")
TRUTHS = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


def as_text(cell: object) -> str:
    """A cell as text, in which an id is the same whether it was stored as 3 or as 3.0."""
    text = str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
    return "" if text in EMPTY else text


def plain_name(column: object) -> str:
    return str(column).lower().replace(" ", "_")


def _as_number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def _number_hint(least: float) -> str:
    if least > 0:
        return "give a number above 0"
    return "give a number of 0 or more" if least == 0 else "give a number"


def frame_of(sheet: Sheet) -> pd.DataFrame:
    """The cells under the first row, which names them. The index is the row's number in the file."""
    numbered = {number: row for number, row in enumerate(sheet.rows, 1) if any(cell != "" for cell in row)}
    header = [as_text(cell) for cell in numbered.pop(next(iter(numbered), 0), [])]
    cells = [[*row, *[""] * len(header)][: len(header)] for row in numbered.values()]
    return pd.DataFrame(cells, list(numbered), header, object)


def header_words(given: Input, name: str) -> set[str]:
    """The words in the first row of one of a folder's files."""
    if name in given.files:
        with suppress(InputError):
            text = decode(read_bytes(given.files[name]), name, given.encoding)
            return set(re.findall(r"\w+", re.sub(r"^\W*sep=.*", "", text[:5000]).lstrip().split("\n")[0].lower()))
    return set()


class Records:
    """The rows of one table, read a column at a time.

    What is wrong with a cell is added to the reading's errors, and a harmless value stands in for it.
    """

    def __init__(self, kind: str, frame: pd.DataFrame, reading: Reading) -> None:
        self.as_written = {plain_name(column): str(column) for column in frame}
        frame = frame.rename(columns=plain_name)
        self.kind = kind
        self.reading = reading
        self.frame = frame.loc[:, ~frame.columns.duplicated()]
        self.asked: set[str] = set()  # the columns that have been read, here or in a part of these rows
        self.ids = np.array([as_text(each) for each in frame.index], object)
        self.places = np.array([f"{kind} {each}" for each in self.ids], object)

    @classmethod
    def in_folder(
        cls, files: Mapping[str, Path], name: str, reading: Reading, key: str, renamed: Mapping[str, str] | None = None
    ) -> "Records":
        """The rows of a CSV file, or none if the folder does not have it. Ids are under `key`, or else come first.

        Headers are matched whatever their case. Those that are ids, and may differ by case alone, must be `renamed`.
        """
        if name.lower() not in files:
            return cls(name, pd.DataFrame(), reading)
        sheet = read_sheets(files[name.lower()], reading.options.encoding)[0]
        frame = frame_of(sheet).rename(columns=dict(renamed or {}))
        found = cls(name, frame, reading)
        found.places = np.array([f"{name}, row {row}" for row in frame.index], object)
        beyond = np.array([any(sheet.rows[row - 1][frame.shape[1] :]) for row in frame.index], bool)
        found.error(beyond, "it has more cells than the header", "put the header first, and quote cells with commas")
        names = pd.Index([plain_name(column) for column in frame if column])
        if names.has_duplicates:
            reading.errors.append(
                Message(f"{name} has the column {listed(names[names.duplicated()])} twice", "rename one")
            )
        if beyond.any():
            reading.raise_errors()
        if len(frame):
            found.ids = found.refers(key if key in found else found.frame.columns[0])
        return found

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, column: str) -> bool:
        return plain_name(column) in self.frame

    def where(self, kept: Flags) -> "Records":
        """Only these rows."""
        part = copy(self)
        part.frame = self.frame.loc[kept]
        part.ids = self.ids[kept]
        part.places = self.places[kept]
        return part

    def error(self, wrong: Flags | bool, what: str, hint: str) -> None:
        """Note an error in each wrong row."""
        self.reading.errors += [Message(what, hint, place) for place in self.places[np.broadcast_to(wrong, len(self))]]

    def warn(self, doubtful: Flags | bool, text: str) -> None:
        """Warn once of all the doubtful rows."""
        if len(ids := self.ids[np.broadcast_to(doubtful, len(self))]):
            self.reading.warnings.append(f"{self.kind} {listed(ids, 6)}: {text}")

    def _refuse(self, column: str, wrong: Flags, hint: str) -> None:
        if column in self:
            for place, cell in zip(self.places[wrong], self.text(column)[wrong], strict=True):
                shown = f'"{cell:.30}"' if cell else "empty"
                self.reading.errors.append(Message(f"{column} is {shown}", hint, place))
        elif wrong.any():
            self.reading.errors.append(Message(f"{self.kind} has no column {column}", "add it"))

    def text(self, column: str, blank: str = "") -> np.ndarray:
        self.asked.add(plain_name(column))
        cells = self.frame[plain_name(column)] if column in self else [""] * len(self)
        return np.array([as_text(cell) or blank for cell in cells], object)

    def cells(self, column: str) -> list[Any]:
        """A column's cells as they are stored, for one that holds objects."""
        self.asked.add(plain_name(column))
        return list(self.frame[plain_name(column)]) if column in self else [None] * len(self)

    def refers(self, column: str) -> np.ndarray:
        """The ids that a column must hold."""
        ids = self.text(column)
        self._refuse(column, ids == "", "give an id")
        return ids

    def choice(self, column: str, meanings: Mapping[str, Any], blank: str = "") -> np.ndarray:
        """The meaning of each cell's word, whatever its case."""
        known = {word.lower(): meaning for word, meaning in meanings.items()}
        words = [word.lower() for word in self.text(column, blank)]
        wrong = np.array([word not in known for word in words], bool)
        self._refuse(column, wrong, f"give one of {listed(filter(None, meanings))}")
        return np.array([known.get(word, next(iter(known.values()))) for word in words], object)

    def flag(self, column: str, blank: bool = False) -> Flags:
        words = [word.lower() for word in self.text(column, str(blank))]
        self._refuse(column, np.array([word not in TRUTHS for word in words], bool), "give True or False")
        return np.array([TRUTHS.get(word, blank) for word in words], bool)

    def number(self, column: str, blank: Numbers | float | None = None, least: float = -LARGEST) -> Numbers:
        """A column's numbers, each `least` or more. An empty cell takes `blank`, or is an error without one."""
        cells = self.text(column)
        commas = np.array([bool(DECIMAL_COMMA.fullmatch(cell)) for cell in cells], bool)
        if commas.any() and self.reading.options.decimal != "comma":
            self.reading.errors.append(
                Message("its numbers have commas", "say if these are decimal", overrides=("network.decimal=comma",))
            )
        values = np.array([_as_number(cell) for cell in cells], float)
        values[commas] = [float(cell.replace(",", ".")) for cell in cells[commas]]
        filled = (cells == "") & (blank is not None)
        if isinstance(blank, float) and not np.isfinite(blank):
            filled |= values >= LARGEST  # the tools' ways to say that there is no limit
        sound = (least <= values) & (values < LARGEST)
        self._refuse(column, ~sound & ~filled, _number_hint(least))
        return np.where(sound, values, np.where(filled, 1.0 if blank is None else blank, 1.0))

    def positive(self, column: str, blank: Numbers | float | None = None) -> Numbers:
        return self.number(column, blank, 1 / LARGEST)

    def limit(self, column: str, none: float = np.nan) -> Numbers:
        """A column of ratings or bounds, in which an empty cell or 0 stands for `none`."""
        values = self.number(column, none, 0)
        return np.where(values == 0, none, values)

    def look_up(self, column: str, known: Mapping[str, float]) -> Numbers:
        """A figure of the bus that each row names. Assembly reports the buses that do not exist."""
        return np.array([known.get(each, 1.0) for each in self.text(column)], float)

    def types(self, column: str, catalogue: "Records") -> "Records":
        """For each row, the row of the catalogue that it names."""
        position = {name: row for row, name in enumerate(catalogue.ids)}
        rows = np.array([position.get(name, -1) for name in self.text(column)], int)
        self._refuse(column, rows < 0, f"give a type that is in {catalogue.kind}")
        if (rows < 0).any():
            self.reading.raise_errors()
        found = copy(catalogue)
        found.frame = catalogue.frame.iloc[rows]
        found.ids = catalogue.ids[rows]
        found.places = catalogue.places[rows]
        return found

    def rows(self, prefix: str = "", /, **columns: Any) -> pd.DataFrame:
        """Rows for one of the element tables, with these ids, names and places."""
        own = {"id": prefix + self.ids, "name": self.text("name"), "place": self.places}
        return pd.DataFrame(own | columns)
