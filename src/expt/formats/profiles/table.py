"""A table with a row for each step. It may be long, so its cells are only ever seen a block of rows at a time."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

import pandas as pd

from expt.errors import InputError, Message
from expt.formats.profiles.decimals import Decimals
from expt.networks.profiles import MAX_CELLS

BLOCK_CELLS = 200_000


@dataclass(frozen=True)
class StepTable:
    place: str  # as messages name it
    headers: dict[int, str]  # by the positions of their columns, from 0
    labels: list[int]  # the columns that name the steps, and so are no profiles
    first_row: int  # the number of the first step's row
    rows: int  # at most: empty rows at the end may be counted
    blocks: Callable[[Decimals], Iterator[pd.DataFrame]]  # whose columns are named by their positions
    scales: dict[int, float] = field(default_factory=dict)  # of columns, by the user's mapping
    is_simbench: bool = False  # whose generators keep their reactive power

    @property
    def profiles(self) -> list[int]:
        return [position for position in self.headers if position not in self.labels]

    def row_of(self, step: int) -> str:
        return f"{self.place}, row {self.first_row + step}"


# Opens a network's tables of profiles, given the names that its elements ask for. Until then nothing is read.
Opener: TypeAlias = Callable[[Collection[str]], list[StepTable]]


def block_rows(columns: int) -> int:
    return max(BLOCK_CELLS // max(columns, 1), 100)


def check_size(place: str, steps: int, profiles: int) -> None:
    """`steps` may be only as many as have been counted so far."""
    if steps * profiles > MAX_CELLS:
        what = f"it has {profiles:,} profiles of more than {MAX_CELLS // profiles:,} steps"
        hint = "give fewer years or longer steps, or let elements share their profiles"
        raise InputError(place, [Message(f"{what}, and the limit is {MAX_CELLS:,} steps × profiles", hint)])
