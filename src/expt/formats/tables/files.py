"""The sheets of a file or a folder, by the reader that its content needs."""

import re
from dataclasses import replace
from pathlib import Path

from expt.formats.tables.delimited import read_delimited
from expt.formats.tables.script import read_matrices
from expt.formats.tables.sheets import Sheet
from expt.formats.tables.workbook import read_workbook
from expt.formats.text import decode, read_bytes

TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".xlsx", ".xlsm"}
OTHER_SUFFIXES = {".xls", ".xlsb", ".ods", ".m", ".dat"}


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def folder_files(folder: Path) -> list[Path]:
    """The files of a folder that may hold tables, without editors' hidden and lock files."""
    files = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith((".", "~")))
    # Beside CSV or XLSX tables, scripts and older workbooks are most often what those were made from.
    modern = any(path.suffix.lower() in TABLE_SUFFIXES - {".txt"} for path in files)
    return [path for path in files if path.suffix.lower() in TABLE_SUFFIXES | (set() if modern else OTHER_SUFFIXES)]


def read_sheets(path: Path, encoding: str | None) -> list[Sheet]:
    if path.is_dir():
        return [sheet for file in folder_files(path) for sheet in read_sheets(file, encoding)]
    data = read_bytes(path)
    if is_workbook(data):
        return read_workbook(data, path)
    text = decode(data, str(path), encoding)
    if path.suffix.lower() in (".m", ".txt", ".dat") and (matrices := read_matrices(text, path)):
        return matrices
    if path.suffix.lower() == ".m":  # figures alone, as MATLAB's load takes them
        return [replace(read_delimited(re.sub(r"(?m)%.*|;[ \t]*$", "", text), path), remarks=text[:2000])]
    return [read_delimited(text, path)]
