"""A table of profiles in a text file, which pandas' parser reads a block at a time."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from expt.errors import InputError, Message
from expt.formats.profiles.decimals import Decimals, text_of
from expt.formats.profiles.heading import Heading, labels_of
from expt.formats.profiles.table import StepTable, check_size
from expt.formats.tables.delimited import read_delimited
from expt.formats.tables.headers import ROWS_SEARCHED
from expt.formats.tables.sheets import Sheet
from expt.formats.text import SAMPLE_BYTES, encoding_of, first_bytes, with_plain_line_ends

BLOCK_BYTES = 2**21
COLUMN_BYTES = 2**13  # a wide table takes larger blocks, as the parser has a cost for each column of each
MAX_BLOCK_BYTES = 2**24
NO_MARK = "\x01"  # as the decimal mark, it leaves every cell that has one as text
_ONE_COLUMN = re.compile(r"[^,;\t|\n]+(\n+-?\d+(,\d+)?)++\n*")  # with decimal commas


class TextFile:
    def __init__(self, path: Path, encoding: str | None, delimiter: str = "") -> None:
        self.path = path
        self.sample = first_bytes(path, SAMPLE_BYTES)
        self.encoding = encoding_of(self.sample, str(path), encoding)
        lines = self._first_lines()
        text = "\n".join(lines)
        if not delimiter and _ONE_COLUMN.fullmatch(text):
            delimiter = ";"
        self.top: Sheet = read_delimited(text, path, delimiter)
        self._lines = lines

    def _texts(self, size: int = BLOCK_BYTES) -> Iterator[str]:
        """Whole lines, some at a time."""
        with self.path.open(encoding=self.encoding, errors="replace", newline="") as file:
            while text := file.read(size) + file.readline():
                while text.endswith("\r") and len(text) < 2 * size and (more := file.readline()):
                    text += more
                yield with_plain_line_ends(text.rstrip("\0\x1a")).removesuffix("\n")

    def _first_lines(self) -> list[str]:
        lines = (line for text in self._texts() for line in text.split("\n", 4 * ROWS_SEARCHED))
        return list(islice(lines, 4 * ROWS_SEARCHED))

    def _lines_above(self, row: int) -> int:
        """A quoted header may take several."""
        reader = csv.reader(self._lines, delimiter=self.top.delimiter, skipinitialspace=True)
        rows = sum(1 for _ in islice(reader, min(row - 1, ROWS_SEARCHED)))
        return reader.line_num + row - 1 - rows

    def _count_rows(self, above: int, profiles: int) -> int:
        """At least as many as it has. It stops at the limit."""
        end = ord("\n" if b"\n" in self.sample else "\r")
        rows = -above
        with self.path.open("rb") as file:
            while data := file.read(BLOCK_BYTES):
                rows += int(np.count_nonzero(np.frombuffer(data, np.uint8) == end))
                check_size(self.top.place, rows, profiles)
        return max(rows + 1, 0)

    def _parsed(self, text: str, row: int, width: int, labels: list[int], mark: str) -> pd.DataFrame:
        """The cells of some lines, of which the first is that row. A row of zeros tells the parser the width."""
        delimiter = self.top.delimiter
        try:
            frame = pd.read_csv(
                io.BytesIO(f"{delimiter.join('0' * width)}\n{text}\n".encode()),
                sep=r"\s+" if delimiter == " " else delimiter,
                header=None,
                decimal=mark or NO_MARK,
                dtype=dict.fromkeys(labels, object),
                keep_default_na=False,
                na_values=[""],
                skip_blank_lines=False,
                skipinitialspace=delimiter != "\t",
                low_memory=False,
            )
        except ValueError as error:
            if found := re.search(r"Expected \d+ fields in line (\d+)", str(error)):
                hint = "take out those that have no header, and quote numbers that have commas"
                where = f"{self.top.place}, row {row + int(found[1]) - 2}"
                raise InputError(self.path.name, [Message("it has more cells than the header", hint, where)]) from None
            frame = pd.DataFrame()
        if len(frame) != text.count("\n") + 2:
            odd = next((k for k, line in enumerate(text.split("\n")) if line.count('"') % 2), 0)
            where = f"{self.top.place}, row {row + odd}"
            raise InputError(self.path.name, [Message("a quoted cell does not end", "check its marks", where)])
        return frame.iloc[1:]

    def _below(self, above: int, width: int) -> Iterator[str]:
        for text in self._texts(min(max(BLOCK_BYTES, width * COLUMN_BYTES), MAX_BLOCK_BYTES)):
            lines = text.split("\n", above)
            if len(lines) > above:
                yield lines[-1]
            above = max(above - len(lines), 0)

    def table(self, heading: Heading, wanted: Collection[str]) -> StepTable:
        top = self.top
        labels = labels_of(heading.headers, list(map(text_of, top.row(heading.first_row))), wanted)
        above = self._lines_above(heading.first_row)
        named = [at for at, header in heading.headers.items() if header and at not in labels]
        rows = self._count_rows(above, len(named))
        if heading.last_row is not None:
            rows = min(rows, heading.last_row + 1 - heading.first_row)
        width = max(max(heading.headers) + 1, *map(len, top.rows))

        def blocks(decimals: Decimals) -> Iterator[pd.DataFrame]:
            first = top.rows[heading.first_row - 1 :][:ROWS_SEARCHED]
            decimals.learn(row[at] for row in first for at in named if at < len(row))
            done = 0
            for text in self._below(above, width):
                if heading.last_row is not None:
                    text = "\n".join(text.split("\n")[: rows - done])
                if not decimals.mark and top.delimiter == "," and not re.search(r'"[-\d. ]+,\d+"', text):
                    decimals.mark = "." if "." in text else ""  # where commas part the cells, a point is a point
                frame = self._parsed(text, heading.first_row + done, width, labels, decimals.mark)
                yield frame
                done += len(frame)
                if done >= rows:
                    return

        return StepTable(top.place, heading.headers, labels, heading.first_row, rows, blocks, heading.scales)
