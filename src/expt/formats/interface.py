"""What a format is. A module of `readers` that has a `FORMAT` is found by itself."""

import io
import json
import re
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from expt.errors import InputError
from expt.formats.profiles.table import Opener
from expt.formats.tables.files import is_not_profiles, read_sheets
from expt.formats.tables.sheets import Sheet
from expt.formats.text import decode, read_bytes
from expt.networks.reading import Reading


@dataclass(frozen=True)
class Input:
    """A file or a folder, of which each view is made once, however many formats look at it."""

    path: Path
    encoding: str | None = None
    profiles: Path | None = None  # a file of them, which is no table of the network even if it is in its folder

    @cached_property
    def data(self) -> bytes:
        return b"" if self.path.is_dir() else read_bytes(self.path)

    @cached_property
    def text(self) -> str:
        """Empty for a folder, and for what is not text."""
        with suppress(InputError):
            return decode(self.data, self.path.name, self.encoding)
        return ""

    @cached_property
    def json(self) -> dict[str, Any]:
        """Empty unless the file is a sound JSON object."""
        with suppress(ValueError, RecursionError):
            return json.loads(self.text) if self.text.lstrip().startswith("{") else {}
        return {}

    @cached_property
    def sheets(self) -> list[Sheet]:
        return read_sheets(self.path, self.encoding, "", is_not_profiles, self.profiles)

    @cached_property
    def files(self) -> dict[str, Path]:
        """The files of a folder, by their names in lower case."""
        return {file.name.lower(): file for file in sorted(self.path.iterdir())} if self.path.is_dir() else {}

    @cached_property
    def members(self) -> list[str]:
        """The names of the files in a folder or a ZIP archive, but for hidden ones."""
        names = [file.name for file in self.files.values()]
        if self.data.startswith(b"PK"):
            with suppress(Exception):  # zipfile has errors of many kinds, and a reader will name the damage
                names = zipfile.ZipFile(io.BytesIO(self.data)).namelist()
        return [name for name in names if not re.search(r"(^|/)([.~]|__MACOSX|$)", name)]

    @cached_property
    def tables(self) -> list[str]:
        """The members of a folder that may hold tables. A workbook is one itself."""
        pattern = (
            r"(?i)(?!read.?me|licen[cs]e).*\.(csv|tsv|txt|xls[xmb]?|ods)"
            if self.files
            else r"xl/workbook.*|content\.xml"
        )
        return [name for name in self.members if re.fullmatch(pattern, name)]


class Format(NamedTuple):
    name: str  # as in "it is a MATPOWER case"
    recognises: Callable[[Input], bool]
    readers: dict[type, Callable[..., Any]]  # for Elements, Area or Points: a function of the Input and the Reading
    by_guess: bool = False  # it is known by little more than its layout, and so is tried after the others
    takes_mapping: bool = False  # its tables can also be read by the user's mapping, if its own reader refuses them
    profiles: Callable[[Input, Reading], Opener | None] | None = None  # if it keeps them in a way of its own
