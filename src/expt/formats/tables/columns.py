"""The rows of one table, and which of its columns is which of ours."""

import re
from collections.abc import Callable

import numpy as np

from expt.errors import Message, listed
from expt.formats.tables.headers import TOLD, Header, Match, splits, written_unit
from expt.formats.tables.hints import missing
from expt.formats.tables.numbers import readings
from expt.formats.tables.rows import sort_rows
from expt.formats.tables.sheets import Cell, Sheet, Unsaved
from expt.formats.tables.spelling import squeeze
from expt.formats.tables.vocabulary import Schema
from expt.networks.reading import Reading

BLANKS = ("", "-", "–", "—")
_NUMBER = re.compile(r"0*(\d+)([.,]0+)?")


def loose(name: str) -> str:
    """What is left of an id once a spreadsheet has taken it for a number, or a typist changed its case."""
    if name.isdigit() and name[0] != "0":
        return name
    text = " ".join(name.casefold().split())
    return found[1] if (found := _NUMBER.fullmatch(text)) else text


class Columns:
    def __init__(
        self,
        sheet: Sheet,
        header: Header,
        schema: Schema,
        reading: Reading,
        marks: Callable[[], set[str]],
        text: Callable[[], str],
    ) -> None:
        """`marks` and `text` give the decimal marks and the notes of the whole file."""
        self.file_text = text
        self.sheet, self.header, self.schema, self.reading = sheet, header, schema, reading
        self._marks_elsewhere = marks
        self._columns = {column.key: column for column in schema.columns}
        self._read_as: dict[int, str] = {}
        self._rows = self._body()

    def __len__(self) -> int:
        return len(self._rows)

    def _body(self) -> list[int]:
        """The rows of data. Each that is left out gets a note."""
        rows = self.sheet.rows
        body, skipped = sort_rows(rows, self.header, self.schema.columns[0].key)
        for i in skipped:
            text = " ".join(str(cell) for cell in rows[i] if cell != "")[:60]
            self.reading.notes.append(f'{self._at(i)}: "{text}" is taken for a total or a note, and left out')
        width = len(self.header.cells)
        for i in body:
            if self.sheet.delimiter and any(rows[i][width:]):
                hint = f'put quotation marks round a value that holds "{self.sheet.delimiter}"'
                self.reading.errors.append(Message("it has more cells than the header", hint, self._at(i)))
            elif self.sheet.delimiter == " " and len(rows[i]) < width:
                hint = 'spaces do not show which is empty, so write "-" there'
                self.reading.errors.append(Message("it has fewer cells than the header", hint, self._at(i)))
        return body

    def _at(self, sheet_row: int) -> str:
        return f"{self.sheet.place}, {self.sheet.row_word} {sheet_row + self.sheet.first_row}"

    def places(self) -> list[str]:
        return [self._at(row) for row in self._rows]

    def has(self, key: str) -> bool:
        return key in self.header.matches

    @property
    def is_numbered(self) -> bool:
        """Whether the user's own header for the buses has no id, so that row 1 is bus 1."""
        return self.schema.name == "buses" and self.header.is_told and not self.has("bus")

    def unit(self, key: str) -> str:
        return self.header.matches[key][0].unit

    def require(self, *keys: str) -> str | None:
        """The first of these columns that is there. If none is, that is an error."""
        found = next((key for key in keys if self.has(key) or (key == "bus" and self.is_numbered)), None)
        if found is None:
            error, guess = self.lack(*keys)
            self.reading.errors.append(error)
            if guess:  # read on as advised, so that whatever else is needed is said in the same breath
                found, self.header.matches[guess[0]] = guess[0], [guess[1]]
        return found

    def lack(self, *keys: str) -> tuple[Message, tuple[str, Match] | None]:
        """Why none of these columns is there, and the column that the advice takes for one of them."""
        cells = [self._at_position(k)[:200] for k in range(len(self.header.cells))]
        choices = [self._columns[key] for key in keys]
        others = [column for column in self.schema.columns if column not in choices]
        return missing(self.sheet, self.header, cells, choices, others, self.reading.options, self.file_text())

    def resembles(self, *keys: str) -> bool:
        """Whether one of these columns is there, if only with a unit that is missing or wrong."""
        known = {name for key in keys for name in self._columns[key].names | self._columns[key].also}
        return any(map(self.has, keys)) or any(name in known for cell in self.spare() for name, _ in splits(cell))

    def spare(self) -> list[str]:
        """The headers that are none of ours, of columns that hold something."""
        used = {each.position for matches in self.header.matches.values() for each in matches}
        return [cell for k, cell in enumerate(self.header.cells) if cell and k not in used and self._holds_something(k)]

    def _holds_something(self, position: int) -> bool:
        return any(cell not in BLANKS and readings(cell).get(".") != 0 for cell in self._at_position(position))

    def has_read(self, header: str) -> bool:
        return self.header.cells.index(header) in self._read_as

    def under(self, header: str) -> list[Cell]:
        """The cells of a column that is not read."""
        return self._at_position(self.header.cells.index(header))

    def figures(self, header: str) -> list[float]:
        """Those of a column that is not read, with nan for text."""
        return [next(iter(readings(cell).values()), np.nan) for cell in self.under(header)]

    def prefer(self, known: set[str]) -> None:
        """Of the columns that could be the id, such as "id" and "node", take the one that holds most of `known`."""
        column, known = self.schema.columns[0], set(map(loose, known))
        best = self.header.matches.get(column.key, [])
        if not best or best[0].rank == TOLD:
            return
        cells = enumerate(self.header.cells)
        rivals = best + [Match(k, c, "", best[0].rank) for k, c in cells if squeeze(c) in column.names | column.also]

        def merit(each: Match) -> tuple[float, bool]:
            share = np.mean([loose(str(cell)) in known for cell in self._at_position(each.position)] or [False])
            # Row numbers pass for buses by chance, so a header that says "bus" is trusted with a few strays.
            says_bus = squeeze(each.header) in column.names or each.header.casefold() == "nó"
            return float(share) + 0.5 * says_bus, says_bus

        self.header.matches[column.key] = [max(rivals, key=merit)]

    def _at_position(self, position: int) -> list[Cell]:
        rows = self.sheet.rows
        return [rows[i][position] if position < len(rows[i]) else "" for i in self._rows]

    def _cells(self, key: str) -> list[Cell]:
        if not self.has(key):
            return [str(row + 1) if key == "bus" and self.is_numbered else "" for row in range(len(self))]
        first, *rivals = self.header.matches[key]
        cells, ours = self._at_position(first.position), self._columns[key].header(first.unit)
        # Of two ids, such as a code and a name, either will do. Of two figures, only the user can choose.
        if key not in (self.schema.columns[0].key, "name", "type") and any(
            self._at_position(rival.position) != cells for rival in rivals
        ):
            both = listed(f'"{each.header}"' for each in [first, *rivals])
            choice = f"network.columns.{ours}={first.header}"
            text = f'columns {both} could each be {key}; choose, as with "{choice}", or rename one'
            self.reading.errors.append(
                Message(text, where=self.sheet.place, key="network.columns", overrides=(choice,))
            )
        if first.position not in self._read_as:
            self._check(key, first, cells)
        self._read_as[first.position] = ours
        return cells

    def _check(self, key: str, each: Match, cells: list[Cell]) -> None:
        """What is wrong with a column whatever it is read as."""
        at = f'{self.sheet.place}: column "{each.header}"'
        for row, cell in zip(self._rows, cells, strict=True):
            if isinstance(cell, Unsaved):
                self.reading.errors.append(Message(cell.error, where=self._at(row)))
        written = written_unit(each.header).replace("degree", "deg")
        if each.rank == TOLD and each.unit and written and written != each.unit.replace("degree", "deg"):
            hint = "per unit needs network.base_mva and not that key" if written == "pu" else "check which is right"
            self.reading.warnings.append(f"{at} says {written}, and is read in {each.unit} as your key says; {hint}")
        if key in ("p", "q", "s", "generation") and any(
            (row, each.position) in self.sheet.merged for row in self._rows
        ):
            self.reading.warnings.append(f"{at} has merged cells, whose power is counted in each of their rows")

    def account(self) -> str:
        """How each column was read."""
        cells = self.header.cells
        read = [ours if cells[k] == ours else f'"{cells[k]}" as {ours}' for k, ours in sorted(self._read_as.items())]
        unread = [f'"{cell}"' for k, cell in enumerate(cells) if cell and k not in self._read_as]
        text = f"{self.sheet.place}, {len(self):,} rows: {', '.join(read)}"
        return text + (f"; not used: {listed(unread)}{self._naming_hint()}" if unread else "")

    def _naming_hint(self) -> str:
        """Where rows are numbered for want of ids, and an unused column could name them."""
        key = self.schema.columns[0].key
        for k, header in enumerate([] if self.has(key) else self.header.cells):
            cells = self._at_position(k) if header and k not in self._read_as else [""]
            if all(cells) and len(set(cells)) == len(cells) and not any(map(readings, cells)):
                return f'. The rows are numbered; to name them, add "network.columns.{key}={header}"'
        return ""
