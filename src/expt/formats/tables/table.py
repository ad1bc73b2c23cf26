"""One table of a user's file, with its columns as typed and checked values."""

import copy
import re
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from expt.errors import advice, listed
from expt.formats.tables.headers import TOLD, Header, Match, match, splits, written_unit
from expt.formats.tables.hints import missing
from expt.formats.tables.numbers import marks_shown, readings
from expt.formats.tables.rows import sort_rows
from expt.formats.tables.sheets import Cell, Sheet, Unsaved
from expt.formats.tables.spelling import squeeze
from expt.formats.tables.vocabulary import NO, YES, Schema
from expt.networks.reading import Reading

BLANKS = ("", "-", "–", "—")
LARGEST = 1e12
SIGNS: dict[str, tuple[Callable[[float], bool], str]] = {
    "any": (lambda value: abs(value) < LARGEST, "a number"),
    "not negative": (lambda value: 0 <= value < LARGEST, "a number of 0 or more"),
    "positive": (lambda value: 1 / LARGEST < value < LARGEST, "a number above 0"),
    "whole": (lambda value: 0 <= value < 10_000 and value.is_integer(), "a whole number from 0 to 9,999"),
}


def loose(name: str) -> str:
    """What is left of an id once a spreadsheet has taken it for a number, or a typist changed its case."""
    return re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", " ".join(name.casefold().split()))


class Table:
    """Each accessor adds what is wrong to the reading's faults and returns a stand-in for it."""

    def __init__(
        self, sheet: Sheet, header: Header, schema: Schema, reading: Reading, marks: Callable[[], set[str]]
    ) -> None:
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
                cure = f'put quotation marks round a value that holds "{self.sheet.delimiter}"'
                self.reading.faults.append(f"{self._at(i)}: it has more cells than the header; {cure}")
            elif self.sheet.delimiter == " " and len(rows[i]) < width:
                cure = 'spaces do not show which is empty, so write "-" there'
                self.reading.faults.append(f"{self._at(i)}: it has fewer cells than the header; {cure}")
        return body

    def _at(self, sheet_row: int) -> str:
        return f"{self.sheet.place}, {self.sheet.row_word} {sheet_row + self.sheet.first_row}"

    def places(self) -> list[str]:
        return [self._at(row) for row in self._rows]

    def filled(self, *keys: str) -> "Table":
        """The table without the rows in which all of these are blank."""
        part = copy.copy(self)
        cells = zip(self._rows, *map(self._cells, keys), strict=True)
        part._rows = [row for row, *own in cells if any(cell not in BLANKS for cell in own)]
        part.__dict__.pop("_all_ids", None)
        return part

    def fault(self, row: int | np.integer, text: str, *keys: str) -> None:
        key = self.schema.columns[0].key
        name = self._all_ids[row] if self.has(key) else ""
        place = self._at(self._rows[row]) + (f', {key} "{name}"' if name else "")
        self.reading.faults.append(advice(f"{place}: {text}", *keys))

    def has(self, key: str) -> bool:
        return key in self.header.matches

    @property
    def is_numbered(self) -> bool:
        """Whether the user's own header for the buses has no id, so that row 1 is bus 1."""
        return self.schema.name == "buses" and self.header.is_told and not self.has("bus")

    def unit(self, key: str) -> str:
        return self.header.matches[key][0].unit

    def require(self, *keys: str) -> str | None:
        """The first of these columns that is there. If none is, that is a fault."""
        found = next((key for key in keys if self.has(key) or (key == "bus" and self.is_numbered)), None)
        if found is None:
            fault, guess = self.lack(*keys)
            self.reading.faults.append(fault)
            if guess:  # read on as advised, so that whatever else is needed is said in the same breath
                found, self.header.matches[guess[0]] = guess[0], [guess[1]]
        return found

    def lack(self, *keys: str) -> tuple[str, tuple[str, Match] | None]:
        """Why none of these columns is there, and the column that the advice takes for one of them."""
        cells = [self._at_position(k)[:200] for k in range(len(self.header.cells))]
        return missing(self.sheet, self.header, cells, [self._columns[key] for key in keys], self.reading.options)

    def resembles(self, *keys: str) -> bool:
        """Whether one of these columns is there, if only with a unit that is missing or wrong."""
        known = {name for key in keys for name in self._columns[key].names | self._columns[key].also}
        return any(map(self.has, keys)) or any(name in known for cell in self.spare() for name, _ in splits(cell))

    def spare(self) -> list[str]:
        """The headers that are none of ours, of columns that hold something."""
        used = {each.position for matches in self.header.matches.values() for each in matches}
        cells = [(k, cell) for k, cell in enumerate(self.header.cells) if cell and k not in used]
        return [
            cell
            for k, cell in cells
            if any(c not in BLANKS and readings(c).get(".") != 0 for c in self._at_position(k))
        ]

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
            self.reading.faults.append(advice(f"{self.sheet.place}: {text}", choice))
        if first.position not in self._read_as:
            self._check(key, first, cells)
        self._read_as[first.position] = ours
        return cells

    def _check(self, key: str, each: Match, cells: list[Cell]) -> None:
        """What is wrong with a column whatever it is read as."""
        at = f'{self.sheet.place}: column "{each.header}"'
        for row, cell in zip(self._rows, cells, strict=True):
            if isinstance(cell, Unsaved):
                self.reading.faults.append(f"{self._at(row)}: {cell.fault}")
        written = written_unit(each.header).replace("degree", "deg")
        if each.rank == TOLD and each.unit and written and written != each.unit.replace("degree", "deg"):
            cure = "per unit needs network.base_mva and not that key" if written == "pu" else "check which is right"
            self.reading.warnings.append(f"{at} says {written}, and is read in {each.unit} as your key says; {cure}")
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

    def texts(self, key: str) -> list[str]:
        texts = [cell if isinstance(cell, str) else f"{cell:.15g}" for cell in self._cells(key)]
        # 1.0 is a spreadsheet's 1, unless the column also has ids such as 1.1.
        if not any(re.fullmatch(r"\d+[.,]\d*[1-9]\d*", text) for text in texts):
            texts = [found[1] if (found := re.fullmatch(r"(\d+)[.,]0{1,2}", text)) else text for text in texts]
        return texts

    @cached_property
    def _all_ids(self) -> list[str]:
        key = self.schema.columns[0].key
        return self.texts(key) if self.has(key) else [str(row + 1) for row in range(len(self))]

    def ids(self, are_names: bool = False) -> list[str]:
        """The id of each row, or its number from 1 if it has none. Two places may well share one name."""
        keys = ["network.number_repeats=true"] * are_names
        cure = ", or add ".join(["give each its own", *keys])
        seen: dict[str, int] = {}
        for row, name in enumerate(self._all_ids):
            if not name:
                self.fault(row, f"{self.schema.columns[0].key} is empty; give every row an id")
            elif seen.setdefault(name, row) != row:
                first = self._rows[seen[name]] + self.sheet.first_row
                if are_names and self.reading.options.number_repeats:
                    self._all_ids[row] = f"{name} ({self.sheet.row_word} {self._rows[row] + self.sheet.first_row})"
                else:
                    self.fault(row, f"the id is also in {self.sheet.row_word} {first}; {cure}", *keys)
        return self._all_ids

    def own_names(self) -> list[str]:
        """The names beside the ids, where they say something more."""
        return ["" if name == own else name for name, own in zip(self.texts("name"), self._all_ids, strict=True)]

    def references(self, key: str, ids: list[str], home: str, optional: bool = False) -> Int[np.ndarray, " n"]:
        """Indices into `ids`. Where `optional`, a blank or an unknown 0 is -1."""
        exact = {name: index for index, name in enumerate(ids)}
        alikes: dict[str, list[int]] = {}
        for index, name in enumerate(ids):
            alikes.setdefault(loose(name), []).append(index)
        found = np.full(len(self), -1)
        if not optional and not self.require(key):
            return found
        for row, name in enumerate(self.texts(key)):
            if name in exact:
                found[row] = exact[name]
            elif len(alike := alikes.get(loose(name), [])) == 1:
                found[row] = alike[0]
            elif isinstance(name, Unsaved):
                continue
            elif not optional and name in BLANKS:
                self.fault(row, f"{key} is empty; give every row one")
            elif not optional or loose(name) not in (*BLANKS, "0"):
                known = listed(ids[:9], 8).replace(" and 1 more", ", …")
                self.fault(row, f'{key} "{name}" is not in {home} (there: {known}); correct it or add it')
        return found

    def flags(self, key: str, default: bool | np.ndarray) -> Bool[np.ndarray, " n"]:
        flags = np.full(len(self), default)
        for row, text in enumerate(self.texts(key)):
            word = squeeze(text)
            if word in YES or word in NO:
                flags[row] = word in YES
            elif text and not isinstance(text, Unsaved):
                self.fault(row, f'{key} is "{text}"; give yes or no')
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

    def numbers(self, key: str, sign: str = "any", blank: float | None = None) -> Float[np.ndarray, " n"]:
        """The column in its first unit. Without a value for `blank`, it and each of its cells is required."""
        values = np.full(len(self), np.nan if blank is None else blank)
        if not self.has(key) and (blank is not None or not self.require(key)):
            return values
        cells, header = self._cells(key), self.header.matches[key][0].header
        scale = self._columns[key].units.get(self.unit(key))
        if scale is None:
            keys = " or ".join(f"network.columns.{key}_{unit}" for unit in list(self._columns[key].units)[:2])
            self.reading.faults.append(f'{self.sheet.place}: column "{header}" names no unit; use {keys}')
            return values
        found = [readings(cell) for cell in cells]
        unsure = any(len(set(each.values())) > 1 for each in found)
        mark = self._mark(cells) if unsure else None
        allowed, wanted = SIGNS[sign]
        for row, (cell, each) in enumerate(zip(cells, found, strict=True)):
            if isinstance(cell, Unsaved) or (blank is not None and cell in BLANKS):
                continue
            if mark is None and len(set(each.values())) > 1:
                ways = f"{each['.']:g} (network.decimal=point) or {each[',']:g} (network.decimal=comma)"
                self.fault(row, f'{header} is "{cell}", which may be {ways}; add the key that is right')
                continue
            value = each.get(mark or ".", next(iter(each.values()), None))
            if value is not None and allowed(value):
                values[row] = value * scale
            else:
                self.fault(row, f"{header} is " + (f'"{cell}"' if cell != "" else "empty") + f"; give {wanted}")
        return values
