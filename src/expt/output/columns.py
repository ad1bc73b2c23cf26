"""Things side by side, a column for each: as text for a terminal, as one CSV table, and for columns.html."""

import itertools
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from expt.output.files import as_text, write_csv
from expt.output.wording import number

NOTHING = "–"
GAP = "  "
MAX_LABEL_WIDTH = 32  # letters
MIN_WIDTH = 20
MAX_WIDTH = 44
MAX_PRINTED = 15  # rows of a block
LEADING = ["section", "item", "unit"]  # the first columns of the CSV file


class Cell(NamedTuple):
    value: float | str = ""  # a figure, or lines of text
    note: str = ""  # lines that explain it
    is_alert: bool = False


@dataclass(frozen=True)
class Row:
    label: str
    cells: list[Cell]
    unit: str = ""
    decimals: int | None = None  # None: as each figure's size deserves
    is_strong: bool = False

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    def lines(self, cell: Cell) -> list[str]:
        if isinstance(cell.value, str):
            return cell.value.splitlines() or [NOTHING]
        text = number(cell.value, self.decimals)
        if cell.is_alert and cell.value < 0 and not text.startswith("-"):  # rounding must not hide a violation
            return [f"-{text}"]
        return [text]


@dataclass(frozen=True)
class Block:
    title: str
    rows: list[Row]
    is_shaded: bool = False  # whether the cells that hold something stand out


@dataclass(frozen=True)
class Columns:
    names: list[str]
    blocks: list[Block]
    links: dict[str, str] = field(default_factory=dict)  # by name, the address


def _wrapped(lines: Sequence[str], width: int) -> list[str]:
    """A line that is too long goes on with an indent."""
    printable = ["".join(letter if letter.isprintable() else " " for letter in line) for line in lines]
    wrapper = textwrap.TextWrapper(width, subsequent_indent=" ", break_on_hyphens=False)
    # An override is broken after its key, not within its figure.
    spaced = [line.replace("=", "= ", 1) if len(line) > width and " " not in line else line for line in printable]
    return [part for line in spaced for part in wrapper.wrap(line)]


def _beside(texts: Sequence[Sequence[str]], widths: Sequence[int]) -> list[str]:
    wrapped = [_wrapped(lines, width) for lines, width in zip(texts, widths, strict=True)]
    return [
        GAP.join(text.ljust(width) for text, width in zip(line, widths, strict=True)).rstrip()
        for line in itertools.zip_longest(*wrapped, fillvalue="")
    ]


def _taken(columns: Columns, shown: slice) -> Columns:
    """These columns, with the rows in which they hold something."""
    blocks = []
    for block in columns.blocks:
        rows = [replace(row, cells=row.cells[shown]) for row in block.rows]
        if rows := [row for row in rows if any(cell.value != "" for cell in row.cells)]:
            blocks.append(replace(block, rows=rows))
    return Columns(columns.names[shown], blocks)


def _widths(columns: Columns, room: int) -> list[int]:
    """Each column is as wide as its longest line, and the widest give way until all fit."""
    rows = [row for block in columns.blocks for row in block.rows[:MAX_PRINTED]]
    labels = [*(block.title for block in columns.blocks), *(row.heading for row in rows)]
    widths = [min(max(map(len, labels)), MAX_LABEL_WIDTH)]
    for place, name in enumerate(columns.names):
        lines = [line for row in rows for line in _all_lines(row, row.cells[place])]
        widths.append(min(max(map(len, [name, *lines])), MAX_WIDTH))
    while sum(widths) + len(GAP) * (len(widths) - 1) > room and max(widths) > MIN_WIDTH:
        widths[widths.index(max(widths))] -= 1
    return widths


def _all_lines(row: Row, cell: Cell) -> list[str]:
    return row.lines(cell) + cell.note.splitlines()


def _block_text(block: Block, names: list[str], widths: list[int]) -> str:
    lines = _beside([[block.title], *([name] for name in names)], widths)
    lines.append(GAP.join("-" * width for width in widths))
    for row in block.rows[:MAX_PRINTED]:
        lines += _beside([[row.heading], *(_all_lines(row, cell) for cell in row.cells)], widths)
    if rest := block.rows[MAX_PRINTED:]:
        lines.append(f"… and {len(rest):,} more, in the CSV file and the report")
    return "\n".join(lines)


def columns_text(columns: Columns, width: int) -> str:
    """The blocks, in lines of about that width. Columns for which there is no room follow below."""
    fitting = max((width - MIN_WIDTH) // (MIN_WIDTH + len(GAP)), 2)
    count = math.ceil(len(columns.names) / math.ceil(len(columns.names) / fitting))
    parts = []
    for first in range(0, len(columns.names), count):
        some = _taken(columns, slice(first, first + count))
        widths = _widths(some, width)
        parts += [_block_text(block, some.names, widths) for block in some.blocks]
    return "\n\n".join(parts)


def _in_one_line(value: float | str) -> float | str:
    return "; ".join(value.splitlines()) if isinstance(value, str) else float(f"{value:.10g}")


def write_columns(path: Path, columns: Columns) -> None:
    """Figures stay numbers, so their notes have a row of their own."""
    rows = []
    for block in columns.blocks:
        for row in block.rows:
            rows.append([block.title, row.label, row.unit, *(_in_one_line(cell.value) for cell in row.cells)])
            if any(cell.note for cell in row.cells):
                rows.append(
                    [block.title, f"{row.label}: details", "", *(_in_one_line(cell.note) for cell in row.cells)]
                )
    table = pd.DataFrame(rows, columns=[*LEADING, *map(as_text, columns.names)], dtype=object)
    write_csv(path, table, is_input=True)  # or the digits would go by the name of the column
