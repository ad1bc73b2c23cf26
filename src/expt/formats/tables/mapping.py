"""A mapping: which cells of which sheets are the columns of our tables. docs/mapping.md has its form in YAML."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from expt.errors import Message
from expt.formats.tables.sheets import Cell, Sheet

ColumnName = int | str  # a number from 1, a letter, or a header


def letter(number: int) -> str:
    """A spreadsheet's name for the column of that number."""
    higher, last = divmod(number - 1, 26)
    return (letter(higher) if higher else "") + chr(ord("A") + last)


def number_of(letters: str) -> int | None:
    if not re.fullmatch("[A-Za-z]{1,3}", letters):
        return None
    number = 0
    for each in letters.upper():
        number = 26 * number + ord(each) - ord("A") + 1
    return number


class Range(NamedTuple):
    """Cells along one row or down one column, by their numbers."""

    top: int
    left: int
    bottom: int
    right: int

    def __str__(self) -> str:
        return f"{letter(self.left)}{self.top}:{letter(self.right)}{self.bottom}"


@dataclass(frozen=True)
class Origin:
    """Where one of our columns comes from: the table's rows of a column, a range, one value, or a count."""

    column: ColumnName | None = None
    cells: Range | None = None
    value: Cell | None = None
    count_from: int | None = None
    file: str = ""  # with `sheet`, where they are not the table's
    sheet: str = ""
    part: int = 0  # which figure of each cell, from 1; or with `split`, which piece
    split: str = ""
    lookup: tuple[ColumnName, ColumnName] | None = None  # the row is the one with the table's first in its second
    # What the guesser knows beside that:
    header: str = ""
    is_given: bool = True  # by the user, in a mapping or a key
    doubt: Message | None = None  # an error, if the column is read

    @property
    def is_in_file(self) -> bool:
        return self.value is None and self.count_from is None


@dataclass(frozen=True)
class Guess:
    """What the guesser has seen of a table beside its mapping, for advice and warnings."""

    place: str
    headers: list[str]
    others: list[Origin]  # the columns that are none of ours
    lists_all_buses: bool = False


@dataclass(frozen=True)
class BlockMap:
    """A block of rows. Most tables are one block."""

    key: str  # as messages name it: tables.lines
    columns: dict[str, tuple[Origin, ...]]  # by our name, such as p_kw. Several origins are added up
    file: str = ""
    sheet: str = ""
    delimiter: str = ""
    first_row: int | None = None
    last_row: int | None = None
    skip: frozenset[int] = frozenset()
    where: dict[ColumnName, list[str]] = field(default_factory=dict)  # only the rows that hold one of these there
    units: ColumnName | None = None  # the column that gives each row's own units
    values: dict[str, dict[str, Cell]] = field(default_factory=dict)  # by our name: what their words stand for
    scale: dict[str, float] = field(default_factory=dict)
    guess: Guess | None = None


@dataclass(frozen=True)
class ProfilesMap:
    """Where the profiles are. Their columns have the user's names, and need not be given if the table has a header."""

    file: str = ""
    sheet: str = ""
    delimiter: str = ""
    first_row: int | None = None
    last_row: int | None = None
    columns: dict[str, ColumnName] = field(default_factory=dict)
    scale: dict[str, float] = field(default_factory=dict)


@dataclass
class Layout:
    """The mapping of a whole file."""

    tables: dict[str, list[BlockMap]]
    errors: list[Message] = field(default_factory=list)  # with which the network cannot be read
    is_guessed: bool = False
    text: str = ""  # the titles and notes that the guesser has seen
    unread: list[Sheet] = field(default_factory=list)  # what it took for none of our tables
