"""A table that another tool wrote: its columns have known names, and only their cells need checking."""

from collections import defaultdict
from collections.abc import Mapping
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from expt.errors import listed
from expt.formats.tables.sheets import Sheet, read_sheets
from expt.networks.reading import Reading

Numbers = Float[np.ndarray, " rows"]
Flags = Bool[np.ndarray, " rows"]
LARGEST = 1e12
EMPTY = {"", "nan", "NaN", "NULL", "None", "<NA>"}
TRUTHS = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


def as_text(cell: object) -> str:
    """An id is the same whether it was stored as 3 or as 3.0."""
    text = str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
    return "" if text in EMPTY else text


def _as_number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def frame_of(sheet: Sheet) -> pd.DataFrame:
    """The cells under the first row, which names them. The index is the row's number in the file."""
    numbered = {number: row for number, row in enumerate(sheet.rows, 1) if any(cell != "" for cell in row)}
    header = [as_text(cell) for cell in numbered.pop(next(iter(numbered), 0), [])]
    cells = [[*row, *[""] * len(header)][: len(header)] for row in numbered.values()]
    return pd.DataFrame(cells, list(numbered), header, object)


class Records:
    """What is wrong with a cell is added to the reading's faults, and a harmless value stands in for it."""

    def __init__(self, kind: str, frame: pd.DataFrame, reading: Reading, key: str | None = None) -> None:
        """`key` is the column of ids, if they are not the index."""
        self.kind, self.reading, self.frame = kind, reading, frame.loc[:, ~frame.columns.duplicated()]
        self.ids = self.refers(key) if key else np.array([as_text(each) for each in frame.index], object)
        self.places = np.array([f"{kind} {each}" for each in self.ids], object)

    @classmethod
    def in_folder(cls, files: Mapping[str, Path], name: str, reading: Reading, key: str | None = None) -> "Records":
        """The rows of a CSV file, or none if the folder does not have it."""
        file = files.get(name.lower())
        frame = frame_of(read_sheets(file, reading.options.encoding)[0]) if file else pd.DataFrame()
        found = cls(name, frame, reading)
        found.places = np.array([f"{name}, row {row}" for row in frame.index], object)
        if len(frame):
            found.ids = found.refers(key if key in found else found.frame.columns[0])
        return found

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, column: object) -> bool:
        return column in self.frame

    def where(self, kept: Flags) -> "Records":
        part = copy(self)
        part.frame, part.ids, part.places = self.frame.loc[kept], self.ids[kept], self.places[kept]
        return part

    def fault(self, wrong: Flags | bool, text: str) -> None:
        self.reading.faults += [f"{place}: {text}" for place in self.places[np.broadcast_to(wrong, len(self))]]

    def warn(self, doubtful: Flags | bool, text: str) -> None:
        if len(ids := self.ids[np.broadcast_to(doubtful, len(self))]):
            self.reading.warnings.append(f"{self.kind} {listed(ids, 6)}: {text}")

    def _refuse(self, column: str, wrong: Flags, cure: str) -> None:
        if column in self:
            for place, cell in zip(self.places[wrong], self.text(column)[wrong], strict=True):
                shown = f'"{cell:.30}"' if cell else "empty"
                self.reading.faults.append(f"{place}: {column} is {shown}; {cure}")
        elif wrong.any():
            self.reading.faults.append(f"{self.kind} has no column {column}; add it")

    def text(self, column: str, blank: str = "") -> np.ndarray:
        cells = self.frame[column] if column in self else [""] * len(self)
        return np.array([as_text(cell) or blank for cell in cells], object)

    def refers(self, column: str) -> np.ndarray:
        """The ids that a column must hold."""
        self._refuse(column, (ids := self.text(column)) == "", "give an id")
        return ids

    def choice(self, column: str, meanings: Mapping[str, Any], blank: str = "") -> np.ndarray:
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
        """An empty cell takes `blank`, or is a fault without one."""
        cells = self.text(column)
        values = np.array([_as_number(cell) for cell in cells], float)
        filled = (cells == "") & (blank is not None)
        if isinstance(blank, float) and not np.isfinite(blank):
            filled |= values >= LARGEST  # the tools' ways to say that there is no limit
        sound = (least <= values) & (values < LARGEST)
        bound = " above 0" if least > 0 else " of 0 or more" if least == 0 else ""
        self._refuse(column, ~sound & ~filled, f"give a number{bound}")
        return np.where(sound, values, np.where(filled, 1.0 if blank is None else blank, 1.0))

    def positive(self, column: str, blank: Numbers | float | None = None) -> Numbers:
        return self.number(column, blank, 1 / LARGEST)

    def limit(self, column: str, none: float = np.nan) -> Numbers:
        """A rating or a bound, for which 0 is a filler."""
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
            self.reading.settle()
        found = copy(catalogue)
        found.frame, found.ids, found.places = catalogue.frame.iloc[rows], catalogue.ids[rows], catalogue.places[rows]
        return found

    def rows(self, prefix: str = "", **columns: Any) -> pd.DataFrame:
        """Rows for one of the element tables, with these ids, names and places."""
        own = {"id": prefix + self.ids, "name": self.text("name"), "place": self.places}
        return pd.DataFrame(own | columns)


class Gathered(defaultdict[str, list[pd.DataFrame]]):
    """The parts of each element table, as a reader finds them."""

    def __init__(self) -> None:
        super().__init__(list)

    def joined(self) -> dict[str, list[dict[str, Any]]]:
        return {name: [row for part in parts for row in part.to_dict("records")] for name, parts in self.items()}


def generator_kinds(types: np.ndarray) -> list[str]:
    return [next((kind for kind in ("wind", "pv") if kind in each.lower()), "other") for each in types]


def case_factors(cases: Records) -> pd.DataFrame:
    """SimBench's study cases, which its pandapower files hold too."""
    names = {"load_p": "pload", "load_q": "qload", "wind": "Wind_p", "pv": "PV_p", "other": "RES_p"}
    factors = {own: cases.number(theirs) for own, theirs in names.items()}
    return cases.rows("", source_pu=cases.positive("Slack_vm", np.nan), **factors)
