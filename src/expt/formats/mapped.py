"""Reading a file or a folder by the user's own mapping. Only the files that it names are opened."""

from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from expt.errors import InputError, Message, listed, nearest
from expt.formats.interface import Input
from expt.formats.profiles.mapped import is_only_profiles
from expt.formats.readers.gis.attributes import Attributes
from expt.formats.readers.gis.files import COMPANIONS, SUFFIXES, is_gis, map_files, read_map
from expt.formats.tables.files import in_folder, is_given_as_profiles, read_sheets, table_files
from expt.formats.tables.reader import read_book, told_book
from expt.formats.tables.sheets import Sheet
from expt.formats.tables.told import files_named
from expt.networks.reading import Reading


class Files:
    """The sheets that a mapping may name."""

    def __init__(self, given: Input, reading: Reading) -> None:
        self.given = given
        self.reading = reading
        self.folder = given.path if given.path.is_dir() else given.path.parent
        self._sheets: dict[tuple[Path, str], list[Sheet]] = {}

    @cached_property
    def attributes(self) -> Attributes:
        return Attributes(read_map(self.given, self.reading))

    def _is_wanted(self, name: str) -> bool:
        return not is_only_profiles(name, self.reading.options.tables)

    def _of_file(self, path: Path, delimiter: str) -> list[Sheet]:
        if path == self.given.path and is_gis(self.given):
            return self.attributes.sheets
        if path.suffix.lower() in SUFFIXES | COMPANIONS and path.parent == self.given.path:
            return self.attributes.of_file(path.name)
        if (path, delimiter) not in self._sheets:
            sheets = read_sheets(path, self.given.encoding, delimiter, self._is_wanted)
            name = path.name if path.parent == self.folder else str(path)
            self._sheets[path, delimiter] = sheets if path == self.given.path else in_folder(sheets, name)
        return self._sheets[path, delimiter]

    def _of_folder(self, delimiter: str) -> list[Sheet]:
        has_layers = any(Path(name).suffix.lower() in SUFFIXES for name in self.given.members)
        found = list(self.attributes.sheets) if has_layers else []
        for path in table_files(self.folder):
            if not self._is_wanted(path.stem) or is_given_as_profiles(path, self.given.profiles):
                continue
            with suppress(InputError):  # it is an error only if the mapping names that file
                found += self._of_file(path, delimiter)
        return found

    def lookup(self, file: str, delimiter: str) -> list[Sheet]:
        if not file:
            return self._of_folder(delimiter) if self.given.path.is_dir() else self._of_file(self.given.path, delimiter)
        if (self.folder / file).is_file():
            return self._of_file(self.folder / file, delimiter)
        there = sorted(path.name for path in self.folder.iterdir() if path.is_file())
        near = nearest(file, there)
        hint = f'did you mean "{near}"?' if near else f"give one of {listed(there)}"
        raise InputError(f'file "{file}"', [Message(f"there is no such file in {self.folder}", hint)])


def mapped_files(location: Path, tables: dict[str, Any]) -> list[Path]:
    """The files on which a network rests that is read by this mapping. In a folder, a sheet may be in any."""
    folder = location if location.is_dir() else location.parent
    named = [folder / name for name in files_named(tables) if (folder / name).is_file()]
    if not location.is_dir():
        return list(dict.fromkeys([location, *map_files(location), *named]))
    layers = [path for path in sorted(folder.iterdir()) if path.suffix.lower() in SUFFIXES | COMPANIONS]
    return list(dict.fromkeys([*table_files(folder), *layers, *named]))


def read_mapped(given: Input, kind: type, reading: Reading) -> Any:
    files = Files(given, reading)
    book = told_book(kind, files.lookup, reading)
    if any(sheet.has_named_columns for table in book.tables.values() for sheet in table.block.sheets):
        return files.attributes.read(kind, book)
    return read_book(kind, book)
