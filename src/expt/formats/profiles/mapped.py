"""The table of profiles that `network.tables.profiles` places."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from expt.errors import InputError, Message, listed
from expt.formats.profiles.delimited import TextFile
from expt.formats.profiles.files import WORKBOOKS, holds_sheets, own_sheet, sheets_in
from expt.formats.profiles.frames import frame_table, sheet_table
from expt.formats.profiles.heading import Heading, heading_of, is_time_header
from expt.formats.profiles.table import StepTable
from expt.formats.tables.addresses import Missing, find_column
from expt.formats.tables.files import names_profiles, table_files
from expt.formats.tables.mapping import ColumnName, ProfilesMap
from expt.formats.tables.numbers import readings
from expt.formats.tables.sheets import Sheet
from expt.formats.tables.spelling import squeeze
from expt.formats.tables.told import PROFILES_KEY, told_profiles
from expt.formats.tables.workbook import sheet_names
from expt.networks.reading import Reading


def _mentions(value: Any, name: str) -> bool:
    return re.search(rf"(?i)['\"]{re.escape(name)}['!.]", repr(value)) is not None


def is_only_profiles(name: str, tables: Mapping[str, Any]) -> bool:
    """Whether a file or a sheet of that name holds the profiles, and no other table of this mapping."""
    own = tables.get("profiles")
    places = [Path(str(own.get("file"))).stem, str(own.get("sheet"))] if isinstance(own, dict) else []
    others = {table: each for table, each in tables.items() if table != "profiles"}
    is_said_where = all(_mentions(each, "sheet") or _mentions(each, "file") for each in others.values())
    return (names_profiles(name) or name in places) and is_said_where and not _mentions(others, name)


def _refusal(reading: Reading, what: str, hint: str) -> InputError:
    return InputError(reading.subject, [Message(f"{PROFILES_KEY}{what}", hint)])


def _headers(columns: dict[str, ColumnName], top: Sheet, first_row: int, reading: Reading) -> dict[int, str]:
    found: dict[int, str] = {}
    for name in sorted(columns, key=lambda name: not is_time_header(name)):
        key = f"{PROFILES_KEY}.columns.{name}"
        try:
            position = find_column(key, columns[name], top, first_row) - 1
        except Missing as missing:
            reading.errors.append(missing.message)
            continue
        if found.setdefault(position, name) != name:
            reading.errors.append(Message(f"{key} is the column of {found[position]} too", "give each its own"))
    reading.raise_errors()
    return found


def _scales(told: ProfilesMap, headers: dict[int, str], reading: Reading) -> dict[int, float]:
    if unknown := sorted(told.scale.keys() - set(headers.values())):
        raise _refusal(reading, f".scale has {listed(unknown)}", f"give some of {listed(headers.values())}")
    return {position: told.scale[name] for position, name in headers.items() if name in told.scale}


def _heading(told: ProfilesMap, top: Sheet, reading: Reading, wanted: Collection[str]) -> Heading:
    seen = heading_of(top, wanted)
    first_row = told.first_row or seen.first_row
    is_headed = any(header and not readings(header) for header in seen.headers.values())
    if told.columns and not (told.first_row or is_headed):
        raise _refusal(reading, f" has no rows, and {top.place} may have no header", "give them, as in rows: [1, 8760]")
    if not told.columns and first_row < seen.first_row:
        hint = "give the rows below it, or name the columns, as in columns: {time: A, homes: B}"
        raise _refusal(reading, f".rows begins at {first_row}, and the header ends in row {seen.first_row - 1}", hint)
    headers = _headers(told.columns, top, min(first_row, seen.first_row), reading) if told.columns else seen.headers
    return Heading(headers, first_row, told.last_row, _scales(told, headers, reading))


def _has_sheet(file: Path, name: str) -> bool:
    names = [file.name, file.stem, *(sheet_names(file) if file.suffix.lower() in WORKBOOKS else [])]
    return squeeze(name) in map(squeeze, names)


def _file(told: ProfilesMap, location: Path, reading: Reading) -> Path:
    folder = location if location.is_dir() else location.parent
    if told.file and not (folder / told.file).is_file():
        raise _refusal(reading, f'.file is "{told.file}", and {folder} has no such file', "correct it")
    if told.file or not location.is_dir():
        return folder / told.file if told.file else location
    files = [file for file in table_files(folder) if _has_sheet(file, told.sheet or "profiles")]
    if len(files) != 1:
        raise _refusal(reading, " does not say in which file it is", "give its file")
    return files[0]


def _checked(table: StepTable, told: ProfilesMap, reading: Reading) -> list[StepTable]:
    if told.last_row is not None and table.first_row + table.rows <= told.last_row:
        raise _refusal(
            reading, f".rows ends at {told.last_row}, and {table.place} ends before", "give rows that it has"
        )
    return [table]


def mapped_tables(location: Path, reading: Reading, wanted: Collection[str]) -> list[StepTable]:
    """Of the network in that file or folder."""
    told = told_profiles(reading)
    path = _file(told, location, reading)
    if not holds_sheets(path):
        file = TextFile(path, reading.options.encoding, told.delimiter)
        return _checked(file.table(_heading(told, file.top, reading, wanted), wanted), told, reading)
    if not told.sheet or squeeze(told.sheet) not in map(squeeze, sheet_names(path)):
        if told.sheet and not _has_sheet(path, told.sheet):
            raise _refusal(reading, f'.sheet is "{told.sheet}"', f"give one of {listed(sheet_names(path))}")
        sheets = [own_sheet(path)]
    else:
        sheets = sheets_in(path, lambda name: squeeze(name) == squeeze(told.sheet))
    return [
        table
        for sheet in sheets
        for table in _checked(sheet_table(sheet, _heading(told, sheet, reading, wanted), wanted), told, reading)
    ]


def mapped_frames(frames: Mapping[str, pd.DataFrame], reading: Reading, wanted: Collection[str]) -> list[StepTable]:
    """Of a network that is held as DataFrames, which pandas can cut and rename better than a mapping."""
    told = told_profiles(reading)
    if told != ProfilesMap(sheet=told.sheet):
        raise _refusal(reading, " can only name a DataFrame", "give just its sheet, and do the rest with pandas")
    name = told.sheet or "profiles"
    if name not in frames:
        raise _refusal(reading, f'.sheet is "{name}"', f"give one of {listed(frames)}")
    return [frame_table(frames[name], f'table "{name}"', wanted)]
