"""Finding the table of profiles in a folder or a workbook, and opening it."""

from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path

from expt.errors import InputError, Message, listed
from expt.formats.profiles.delimited import TextFile
from expt.formats.profiles.frames import sheet_table
from expt.formats.profiles.heading import heading_of
from expt.formats.profiles.table import Opener, StepTable
from expt.formats.tables.files import in_folder, is_workbook, names_profiles, table_files
from expt.formats.tables.sheets import Sheet
from expt.formats.tables.workbook import read_workbook, sheet_names
from expt.formats.text import first_bytes, read_bytes
from expt.networks.reading import Reading

WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")


def holds_sheets(path: Path) -> bool:
    return is_workbook(first_bytes(path, 8))


def sheets_in(path: Path, is_wanted: Callable[[str], bool]) -> list[Sheet]:
    """Those of a workbook that have such a name and are not empty."""
    sheets = in_folder(read_workbook(read_bytes(path), path, is_wanted), path.name)
    return [sheet for sheet in sheets if sheet.last_row is not None]


def own_sheet(path: Path) -> Sheet:
    """The only sheet of a workbook, or that with the table's name."""
    sheets = sheets_in(path, names_profiles) or sheets_in(path, bool)
    if len(sheets) != 1:
        what = f"it has the sheets {listed(sheet.name for sheet in sheets)}" if sheets else "it holds no table"
        raise InputError(path.name, [Message(what, 'give one table, or name one sheet "profiles"')])
    return sheets[0]


def _holders(path: Path) -> list[Path]:
    """The files that have the table's name, or else a sheet of that name."""
    files = table_files(path) if path.is_dir() else [path]
    named = [file for file in files if path.is_dir() and names_profiles(file.stem)]
    workbooks = [file for file in files if file.suffix.lower() in WORKBOOKS and file not in named]
    return named + [file for file in workbooks if any(map(names_profiles, sheet_names(file)))]


def _only(holders: list[Path], reading: Reading, wanted: Collection[str]) -> list[StepTable]:
    if len(holders) != 1:
        what = f"{listed(file.name for file in holders)} could each be the profiles"
        hint = "give the right file as cost.profiles=FILE"
        raise InputError(reading.subject, [Message(what if holders else "the folder has no table profiles", hint)])
    return file_tables(holders[0], reading, wanted)


def file_tables(path: Path, reading: Reading, wanted: Collection[str]) -> list[StepTable]:
    """The table of a file that is meant as the profiles."""
    if path.is_dir():
        return _only(_holders(path), reading, wanted)
    if holds_sheets(path):
        sheet = own_sheet(path)
        return [sheet_table(sheet, heading_of(sheet, wanted), wanted)]
    file = TextFile(path, reading.options.encoding)
    return [file.table(heading_of(file.top, wanted), wanted)]


def profiles_in(path: Path, reading: Reading) -> Opener | None:
    """Those of a network's folder or workbook, if it has any."""
    holders = _holders(path)
    return partial(_only, holders, reading) if holders else None
