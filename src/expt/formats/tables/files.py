"""The sheets of a file or a folder, by the reader that its content needs."""

import re
from dataclasses import replace
from pathlib import Path

from expt.formats.tables.delimited import read_delimited
from expt.formats.tables.saved import is_mat_file, read_saved
from expt.formats.tables.script import read_matrices
from expt.formats.tables.sheets import Sheet
from expt.formats.tables.spelling import squeeze
from expt.formats.tables.workbook import Choice, read_workbook, sheet_names
from expt.formats.text import decode, first_bytes, read_bytes

TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".xlsx", ".xlsm"}
OTHER_SUFFIXES = {".xls", ".xlsb", ".ods", ".m", ".mat", ".dat"}
PROFILES = {"profiles", "profile", "perfis", "perfiles", "profils"}


def names_profiles(name: str) -> bool:
    """Whether a file, a sheet or a DataFrame of that name is the table of profiles."""
    return squeeze(name) in PROFILES


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def table_files(folder: Path) -> list[Path]:
    """The files of a folder that may hold tables, without editors' hidden and lock files."""
    files = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith((".", "~")))
    return [path for path in files if path.suffix.lower() in TABLE_SUFFIXES | OTHER_SUFFIXES]


def folder_files(folder: Path) -> list[Path]:
    """Those that are read unasked. Beside CSV or XLSX tables, the others are most often what those were made from."""
    files = table_files(folder)
    if any(path.suffix.lower() in TABLE_SUFFIXES - {".txt"} for path in files):
        return [path for path in files if path.suffix.lower() in TABLE_SUFFIXES]
    return [path for path in files if path.suffix.lower() != ".mat"] or files


def in_folder(sheets: list[Sheet], file: str) -> list[Sheet]:
    """The sheets with their file's name, as several workbooks may each have a "Sheet1"."""
    return [
        replace(sheet, file=file, place=f"{file}, {sheet.place}" if sheet.place.startswith('sheet "') else sheet.place)
        for sheet in sheets
    ]


def is_given_as_profiles(file: Path, profiles: Path | None) -> bool:
    """Whether it is that file, and has no sheet for them beside which others may be the network's."""
    if profiles is None or not file.samefile(profiles):
        return False
    return not (is_workbook(first_bytes(file, 8)) and any(map(names_profiles, sheet_names(file))))


def is_not_profiles(name: str) -> bool:
    """The profiles are long, and have a reader of their own."""
    return not names_profiles(name)


def read_sheets(
    path: Path,
    encoding: str | None,
    delimiter: str = "",
    is_wanted: Choice = lambda _: True,
    profiles: Path | None = None,
) -> list[Sheet]:
    """`is_wanted` chooses among a folder's files and a workbook's sheets. `profiles` is a file to leave out."""
    if path.is_dir():
        files = [
            file for file in folder_files(path) if is_wanted(file.stem) and not is_given_as_profiles(file, profiles)
        ]
        return [
            sheet for file in files for sheet in in_folder(read_sheets(file, encoding, delimiter, is_wanted), file.name)
        ]
    data = read_bytes(path)
    if is_workbook(data):
        return read_workbook(data, path, is_wanted)
    if is_mat_file(data):
        return read_saved(data, path)
    text = decode(data, str(path), encoding)
    if path.suffix.lower() in (".m", ".txt", ".dat") and not delimiter and (matrices := read_matrices(text, path)):
        return matrices
    if path.suffix.lower() == ".m":  # figures alone, as MATLAB's load takes them
        return [replace(read_delimited(re.sub(r"(?m)%.*|;[ \t]*$", "", text), path, delimiter), remarks=text[:2000])]
    return [read_delimited(text, path, delimiter)]
