"""The numbers in a long table's cells, and its decimal mark, which the first cells that prove one settle."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
from jaxtyping import Float

from expt.formats.tables.numbers import marks_shown, readings
from expt.formats.tables.sheets import INVISIBLE
from expt.networks.reading import ReadOptions

MARKS = {"point": ".", "comma": ",", None: ""}


def text_of(cell: object) -> str:
    """Empty for a cell that is."""
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:.15g}"
    return str(cell).strip(INVISIBLE)


def holds_numbers(dtype: object) -> bool:
    return getattr(dtype, "kind", "") in ("f", "i", "u")


def is_ambiguous(text: str) -> bool:
    """As 1,234 is."""
    return len(set(readings(text).values())) > 1


class Decimals:
    def __init__(self, options: ReadOptions) -> None:
        self.mark = MARKS[options.decimal]  # empty while it is not known

    def learn(self, cells: Iterable[object]) -> None:
        if not self.mark:
            shown = marks_shown({cell.strip(INVISIBLE + "%") for cell in cells if isinstance(cell, str)})
            self.mark = shown.pop() if len(shown) == 1 else ""

    def _number(self, cell: object) -> float:
        if isinstance(cell, float):
            return cell
        text = text_of(cell)
        if text.endswith("%"):
            return self._number(text[:-1]) / 100
        found = readings(text)
        if len(set(found.values())) > 1:
            return found.get(self.mark, math.nan)
        return next(iter(found.values()), math.nan)

    def numbers(self, cells: pd.Series) -> Float[np.ndarray, " rows"]:
        """With nan for what is no number."""
        codes, distinct = pd.factorize(cells)
        return np.array([*map(self._number, distinct), math.nan])[codes]
