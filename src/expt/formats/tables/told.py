"""The mapping that a user has written under `tables`, with every error in it. Each part that is sound is kept."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from expt.errors import Message, listed, nearest
from expt.formats.tables.grid_vocabulary import SCHEMAS
from expt.formats.tables.headers import own_names, spelt_our_way
from expt.formats.tables.mapping import BlockMap, ColumnName, Layout, Origin, ProfilesMap, Range, number_of
from expt.formats.tables.numbers import readings
from expt.formats.tables.sheets import Cell, as_cell
from expt.formats.tables.vocabulary import LOADS, POINTS, Schema
from expt.networks.reading import Reading

BLOCK_KEYS = ("file", "sheet", "rows", "columns", "values", "scale", "skip", "where", "units", "delimiter")
ORIGIN_KEYS = ("column", "cells", "value", "count_from", "file", "sheet", "part", "split", "lookup", "in")
PROFILES_KEY = "tables.profiles"
PROFILES_KEYS = ("file", "sheet", "rows", "columns", "scale", "delimiter")
LIKENESS = 0.75  # of a misspelling to a name. Our names of columns are alike in their units
_RANGE = re.compile(r"(?:'?(.+?)'?!)?\$?([A-Za-z]{1,3})\$?(\d{1,9}):\$?([A-Za-z]{1,3})\$?(\d{1,9})")


def _is_whole(value: Any) -> bool:
    return isinstance(value, int) and not isinstance(value, bool)


def _is_plain(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _cell(value: Any) -> Cell:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return as_cell(value)


def _shown(value: Any) -> str:
    if value is None:
        return "empty"
    return f'"{value}"' if isinstance(value, str) else str(value)[:60]


class _Parser:
    def __init__(self) -> None:
        self.errors: list[Message] = []

    def refuse(self, key: str, value: Any, hint: str) -> None:
        self.errors.append(Message(f"{key} is {_shown(value)}", hint))

    def spelt(self, key: str, name: str, known: Collection[str], what: str) -> str | None:
        """The name if it is known. Otherwise that is an error, and the nearest stands in, so that more are found."""
        if name in known:
            return name
        near = nearest(name, known, LIKENESS)
        hint = f"did you mean {near}?" if near else f"give one of {listed(known, 40)}"
        self.errors.append(Message(f"{key}.{name} is not {what}", hint))
        return near

    def entries(self, key: str, value: Any, example: str) -> dict[str, Any]:
        if isinstance(value, dict):
            return value
        if value is not None:
            self.refuse(key, value, f"give keys with their values, as in {example}")
        return {}

    def keys(self, key: str, given: dict[str, Any], known: Collection[str]) -> dict[str, Any]:
        found = {}
        for name, value in given.items():
            if (right := self.spelt(key, name, known, "a key")) and (right == name or right not in given):
                found[right] = value
        return found

    def text(self, key: str, value: Any) -> str:
        if not _is_plain(value):
            self.refuse(key, value, "give one name")
            return ""
        return "" if value is None else str(value)

    def column(self, key: str, value: Any) -> ColumnName | None:
        if isinstance(value, str) and value.isascii() and value.isdigit():
            value = int(value)
        if (_is_whole(value) and value >= 1) or (isinstance(value, str) and value.strip()):
            return value
        self.refuse(key, value, "give a column's letter, or its number from 1")
        return None

    def range(self, key: str, text: Any) -> Origin | None:
        found = _RANGE.fullmatch(str(text).strip())
        if found:
            cells = Range(int(found[3]), number_of(found[2]) or 0, int(found[5]), number_of(found[4]) or 0)
            is_a_line = cells.top == cells.bottom or cells.left == cells.right
            if is_a_line and cells.top <= cells.bottom and cells.left <= cells.right:
                return Origin(cells=cells, sheet=found[1] or "")
        self.refuse(key, text, "give cells along one row or down one column, as in B2:H2 or B2:B40")
        return None

    def origin(self, key: str, value: Any) -> Origin | None:
        if isinstance(value, dict):
            return self.detailed_origin(key, self.keys(key, value, ORIGIN_KEYS))
        if isinstance(value, str) and re.search(r"[A-Za-z]\$?\d+:", value):
            return self.range(key, value)
        column = self.column(key, value)
        return None if column is None else Origin(column)

    def detailed_origin(self, key: str, given: dict[str, Any]) -> Origin | None:
        kinds = [name for name in ORIGIN_KEYS[:4] if name in given]
        found: Origin | None = None
        if len(kinds) > 1 or not (kinds or "sheet" in given or "file" in given):
            self.refuse(key, given, "give one of column, cells, value and count_from")
        elif "cells" in given:
            found = self.range(f"{key}.cells", given["cells"])
        elif "value" in given and _is_plain(given["value"]):
            found = Origin(value=_cell(given["value"]))
        elif "count_from" in given and _is_whole(given["count_from"]):
            found = Origin(count_from=given["count_from"])
        elif "column" in given:
            column = self.column(f"{key}.column", given["column"])
            found = None if column is None else Origin(column)
        elif kinds:
            self.refuse(f"{key}.{kinds[0]}", given[kinds[0]], "give one number")
        else:
            found = Origin()  # a vector
        part = given.get("part", 0)
        if ("part" in given or "split" in given) and not (_is_whole(part) and part >= 1):
            self.refuse(f"{key}.part", given.get("part"), "say which part of each cell is meant, counting from 1")
            return None
        if found and ("lookup" in given or "in" in given):
            found = self.looked_up(key, found, given)
        texts = {name: self.text(f"{key}.{name}", given[name]) for name in ("file", "sheet", "split") if name in given}
        return found and replace(found, part=part, **texts)  # type: ignore[arg-type]

    def looked_up(self, key: str, origin: Origin, given: dict[str, Any]) -> Origin | None:
        if not {"column", "lookup", "in"} <= set(given):
            self.refuse(
                key, given, "give lookup, in and column together, as in {sheet: Types, lookup: C, in: A, column: B}"
            )
            return None
        sought = self.column(f"{key}.lookup", given["lookup"])
        among = self.column(f"{key}.in", given["in"])
        return None if sought is None or among is None else replace(origin, lookup=(sought, among))

    def columns(self, key: str, value: Any, schema: Schema) -> dict[str, tuple[Origin, ...]]:
        """Those of another cost's table of the same name are left out, so that one file serves several costs."""
        ours = own_names(schema)
        alike = (schema.name, LOADS.name) if schema is POINTS else (schema.name,)
        of_other_costs = {name for other in SCHEMAS if other.name in alike for name in own_names(other)}
        given = self.entries(key, value, "{from_bus: A, to_bus: B}")
        found: dict[str, tuple[Origin, ...]] = {}
        for typed, where in given.items():
            name: str | None = "point" if schema is POINTS and typed == "load" else spelt_our_way(typed, schema)
            if name not in ours and typed in of_other_costs:
                continue
            name = self.spelt(key, name or typed, ours, f"a column of {schema.name}")
            terms = where if isinstance(where, list) and where else [where]
            origins = [self.origin(f"{key}.{typed}", each) for each in terms]
            if name is None or None in origins:
                continue
            column = ours[name][0]
            if len(origins) > 1 and not column.holds_figures:
                self.refuse(f"{key}.{typed}", where, "give one column, as only figures are added up")
            elif twice := [other for other in found if ours[other][0] is column]:
                self.errors.append(Message(f"{key} has both {twice[0]} and {typed}", "keep one"))
            else:
                found[name] = tuple(filter(None, origins))
        return found

    def by_column(self, key: str, value: Any, block: BlockMap, schema: Schema, example: str) -> dict[str, Any]:
        """Entries for some of the block's columns, each named with its unit or without."""
        ours = own_names(schema)
        bare = {ours[name][0].key: name for name in block.columns}
        found = {}
        for typed, each in self.entries(key, value, example).items():
            name = bare.get(typed) or spelt_our_way(typed, schema) or typed
            if name in block.columns:
                found[name] = each
            elif block.columns:
                self.spelt(key, name, block.columns, "among the table's columns")
        return found

    def values(self, key: str, value: Any, block: BlockMap, schema: Schema) -> dict[str, dict[str, Cell]]:
        example = "{existing: true, planned: false}"
        found: dict[str, dict[str, Cell]] = {}
        for name, words in self.by_column(key, value, block, schema, f"{{closed: {example}}}").items():
            found[name] = {}
            for word, meaning in self.entries(f"{key}.{name}", words, example).items():
                if _is_plain(meaning):
                    found[name][word] = _cell(meaning)
                else:
                    self.refuse(f"{key}.{name}.{word}", meaning, "give one value")
        return found

    def scale(self, key: str, value: Any, block: BlockMap, schema: Schema) -> dict[str, float]:
        found = {}
        for name, given in self.by_column(key, value, block, schema, "{p_kw: 1000}").items():
            factor = readings(_cell(given)).get(".", math.nan) if _is_plain(given) else math.nan
            if not own_names(schema)[name][0].holds_figures:
                self.refuse(f"{key}.{name}", given, "take it out, as only figures are scaled")
            elif factor == 0 or math.isnan(factor):
                self.refuse(f"{key}.{name}", given, "give a number other than 0")
            else:
                found[name] = factor
        return found

    def rows(self, key: str, value: Any) -> tuple[int | None, int | None]:
        if value is None or value == "all":
            return None, None
        if isinstance(value, list) and len(value) == 2 and all(each is None or _is_whole(each) for each in value):
            first, last = value
            if None in value or first <= last:
                return first, last
        self.refuse(key, value, "give the first row and the last, as in [4, 71]")
        return None, None

    def skip(self, key: str, value: Any) -> frozenset[int]:
        rows = value if isinstance(value, list) else [value]
        if value is not None and not all(map(_is_whole, rows)):
            self.refuse(key, value, "give the numbers of rows, as in [12, 30]")
        return frozenset(filter(_is_whole, rows))

    def where(self, key: str, value: Any) -> dict[ColumnName, list[str]]:
        found = {}
        for name, wanted in self.entries(key, value, "{C: 18}").items():
            words = wanted if isinstance(wanted, list) else [wanted]
            if not words or not all(map(_is_plain, words)):
                self.refuse(f"{key}.{name}", wanted, "give a value or a list of values")
            elif (column := self.column(f"{key}.{name}", name)) is not None:
                found[column] = [str(_cell(word)) for word in words]
        return found

    def delimiter(self, key: str, value: Any) -> str:
        delimiter = self.text(key, value)
        if len(delimiter) > 1 or delimiter in ('"', "\n", "\r"):
            self.refuse(key, delimiter, 'give one mark, such as ";", " " or "\\t"')
            return ""
        return delimiter

    def profiles(self, key: str, value: Any) -> ProfilesMap:
        given = self.keys(key, self.entries(key, value, "{file: year.csv}"), PROFILES_KEYS)
        first_row, last_row = self.rows(f"{key}.rows", given.get("rows"))
        columns = self.entries(f"{key}.columns", given.get("columns"), "{time: A, homes: B}")
        scale = {}
        for name, factor in self.entries(f"{key}.scale", given.get("scale"), "{homes: 0.01}").items():
            scale[name] = readings(_cell(factor)).get(".", 0.0) if _is_plain(factor) else 0.0
            if not scale[name]:
                self.refuse(f"{key}.scale.{name}", factor, "give a number other than 0")
        return ProfilesMap(
            file=self.text(f"{key}.file", given.get("file")),
            sheet=self.text(f"{key}.sheet", given.get("sheet")),
            delimiter=self.delimiter(f"{key}.delimiter", given.get("delimiter")),
            first_row=first_row,
            last_row=last_row,
            columns={name: self.column(f"{key}.columns.{name}", each) or 0 for name, each in columns.items()},
            scale=scale,
        )

    def block(self, key: str, value: Any, schema: Schema) -> BlockMap:
        given = self.keys(key, self.entries(key, value, "{sheet: Branches, columns: {from_bus: A}}"), BLOCK_KEYS)
        if not given.get("columns"):
            self.errors.append(
                Message(
                    f"{key} has no columns",
                    "say where each is, by its letter or its header, as in columns: {r_ohm: C, x_ohm: X1}",
                )
            )
        first_row, last_row = self.rows(f"{key}.rows", given.get("rows"))
        delimiter = self.delimiter(f"{key}.delimiter", given.get("delimiter"))
        block = BlockMap(
            key=key,
            columns=self.columns(f"{key}.columns", given.get("columns"), schema),
            file=self.text(f"{key}.file", given.get("file")),
            sheet=self.text(f"{key}.sheet", given.get("sheet")),
            delimiter=delimiter,
            first_row=first_row,
            last_row=last_row,
            skip=self.skip(f"{key}.skip", given.get("skip")),
            where=self.where(f"{key}.where", given.get("where")),
            units=None if given.get("units") is None else self.column(f"{key}.units", given["units"]),
        )
        return replace(
            block,
            values=self.values(f"{key}.values", given.get("values"), block, schema),
            scale=self.scale(f"{key}.scale", given.get("scale"), block, schema),
        )


def told_layout(tables: dict[str, Any], schemas: Sequence[Schema]) -> Layout:
    """The mapping of those tables that have one of these schemas."""
    parser = _Parser()
    by_name = {schema.name: schema for schema in schemas}
    known = dict.fromkeys([*(schema.name for schema in SCHEMAS), "profiles"])
    found = {}
    for typed, value in tables.items():
        name = parser.spelt("tables", typed, known, "one of our tables")
        if name not in by_name or (name != typed and name in tables):
            continue
        if isinstance(value, list) and value:
            keyed = {f"tables.{typed}.{number}": each for number, each in enumerate(value)}
        else:
            keyed = {f"tables.{typed}": value}
        found[name] = [parser.block(key, each, by_name[name]) for key, each in keyed.items()]
    return Layout(found, parser.errors)


def told_profiles(reading: Reading) -> ProfilesMap:
    """Raises the errors of that part of the mapping."""
    parser = _Parser()
    found = parser.profiles(PROFILES_KEY, reading.options.tables["profiles"])
    reading.errors += parser.errors
    reading.raise_errors()
    return found


def files_named(value: Any) -> list[str]:
    """Each `file` of a mapping, sound or not."""
    if isinstance(value, list):
        return [name for each in value for name in files_named(each)]
    if not isinstance(value, dict):
        return []
    own = [str(value["file"])] if _is_plain(value.get("file", [])) else []
    return own + files_named(list(value.values()))
