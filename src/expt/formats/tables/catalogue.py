"""Tables of the equipment that reinforcement may use."""

from pathlib import Path
from typing import Any

from expt.formats.tables.book import Book
from expt.formats.tables.equipment_vocabulary import CABLE_TYPES, UNIT_TYPES
from expt.formats.tables.layout import is_named
from expt.formats.tables.sheets import folder_files, is_workbook, read_sheets
from expt.formats.tables.spelling import squeeze
from expt.formats.text import read_bytes
from expt.networks.reading import Reading, ReadOptions

OPTIONAL = ("c_nf_per_km", "iron_kw", "i0_percent", "tap_steps", "tap_step_percent")
POSITIVE = ("max_kv", "r_ohm_per_km", "max_current_a", "rating_mva", "vk_percent")


def catalogue_files(beside: Path) -> list[Path]:
    """The files with those tables' names in a folder, or next to a file; and the file itself if it is a workbook."""
    files = folder_files(beside if beside.is_dir() else beside.parent)
    named = [file for file in files if squeeze(file.stem) in CABLE_TYPES.names | UNIT_TYPES.names]
    return named + [beside] * (beside.is_file() and beside not in named and is_workbook(read_bytes(beside)))


def read_catalogue(files: list[Path], outer: Reading) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """The cables and the units, each as the keys of its entry in the config."""
    options = ReadOptions(decimal=outer.options.decimal, encoding=outer.options.encoding)
    sheets = [each for file in files for each in read_sheets(file, options.encoding)]
    sheets = [each for each in sheets if is_named(each, CABLE_TYPES) or is_named(each, UNIT_TYPES)]
    if not sheets:
        return [], []
    book, found = Book(sheets, Reading("the catalogue", options, notes=outer.notes, warnings=outer.warnings)), []
    for schema in (CABLE_TYPES, UNIT_TYPES):
        columns: dict[str, Any] = {}
        if table := book.find(schema, by_name=True):
            columns["name"] = table.ids()
            table.require("name")
            for key in (column.key for column in schema.columns[1:]):
                sign = "positive" if key in POSITIVE else "whole" if key == "tap_steps" else "not negative"
                values = table.numbers(key, sign, 0.0 if key in OPTIONAL else None)
                columns[key] = (values.astype(int) if key == "tap_steps" else values).tolist()
        found.append([dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)])
    book.close()
    return found[0], found[1]
