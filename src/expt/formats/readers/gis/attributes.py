"""A map's layers as sheets of attributes: read by the user's mapping, or described for one."""

from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np

from expt.formats.readers.gis.features import AXIS_KEYS, KIND_KEYS, PLACE_KEYS, Feature, Map, keys_of
from expt.formats.readers.gis.network import lines_among, read_network, roles_of
from expt.formats.readers.gis.points import point_sheets, points_by_table
from expt.formats.tables import grid_vocabulary as known
from expt.formats.tables.book import Book
from expt.formats.tables.cells import as_text
from expt.formats.tables.headers import match
from expt.formats.tables.mapping import BlockMap, ColumnName, Guess, Origin
from expt.formats.tables.reader import read_tables
from expt.formats.tables.sheets import Cell, Sheet, as_cell
from expt.formats.tables.spelling import squeeze
from expt.formats.tables.table import Table
from expt.formats.tables.vocabulary import Schema
from expt.networks.elements import Elements
from expt.networks.reading import Reading

LINE_TABLES = {"lines": {}, "ties": {"closed": "no"}, "routes": {"existing": "no"}}  # with what each says of its lines
POINT_TABLES = {"buses", "loads", "points", "generators", "capacitors", "shunts", "substations"}


class Attributes:
    """A sheet for each layer, with a row for each feature."""

    def __init__(self, found: Map) -> None:
        self.map = found
        self.features: dict[str, list[Feature]] = {name: [] for name in found.layers}
        for feature in found.features:
            self.features[feature.layer or found.layers[0]].append(feature)
        self.sheets = [self._sheet(name, features) for name, features in self.features.items()]

    @staticmethod
    def _sheet(name: str, features: list[Feature]) -> Sheet:
        keys = keys_of([each.properties for each in features])
        rows: list[list[Cell]] = [[as_cell(each.properties.get(key)) for key in keys] for each in features]
        place = f'layer "{name}"'
        return Sheet(name, place, [list(keys), *rows], ",", "feature", first_row=0, has_named_columns=True)

    def of_file(self, file: str) -> list[Sheet]:
        """A shapefile's layer has its name. A GeoPackage's may have any."""
        return [each for each in self.sheets if each.name == PurePath(file).stem] or self.sheets

    def _features_of(self, table: Table) -> list[Feature]:
        """Those of its rows. A row from beside the map has no geometry."""
        return [
            self.features[home.name][number - 1]
            if home.has_named_columns
            else Feature(home.place, number, None, {}, "", [])
            for home, number in zip(table.block.homes, table.block.numbers, strict=True)
        ]

    def mapped(self, table: Table) -> list[Feature]:
        """The table's features, with our columns as their only properties."""
        name = table.schema.name
        is_lines = name in LINE_TABLES
        features = self._features_of(table)
        # Of a layer with lines and points, each table takes its own kind.
        mixed = {each.layer for each in self.map.features if (each.shape == "Point") != is_lines}
        is_own = np.array([each.layer not in mixed or (each.shape == "Point") != is_lines for each in features], bool)
        found = []
        for feature, row in zip(np.array(features)[is_own], table.only(is_own).plain_rows(), strict=True):
            given = {key: cell for key, cell in row.items() if cell != ""}
            own = replace(feature, properties=dict.fromkeys(row) | LINE_TABLES.get(name, {}) | given, table=name)
            if not is_lines and feature.shape != "Point" and "bus" in row:  # such as a load in a line's own row
                own = replace(own, id=None, shape="Point", parts=[])
            found.append(own)
        return found

    def read(self, kind: type, book: Book) -> Any:
        """The network of a mapping that names some of these layers. Their geometry gives what the mapping does not."""
        book.open()
        features: list[Feature] = []
        beside = []
        for name, table in book.tables.items():
            is_drawn = any(sheet.has_named_columns for sheet in table.block.sheets)
            if name in ("lines", "buses") or (is_drawn and name in {*LINE_TABLES, *POINT_TABLES}):
                features += self.mapped(table)
            else:
                beside.append(table.plain_sheet())
        book.close()
        outer = book.reading
        axes = {key: name for key, name in outer.options.columns.items() if key in AXIS_KEYS}
        options = outer.options.model_copy(update={"tables": {}, "header": {}, "columns": axes})
        reading = replace(outer, options=options, notes=[])
        found = replace(self.map, features=features)
        if kind is Elements:
            network = read_network(found, reading, beside)
        else:
            network = read_tables(kind, *point_sheets(found, reading))
        accounts = tuple(f"{schema.name}: " for schema in known.SCHEMAS)  # of the plain sheets, which nobody has seen
        outer.notes += [note for note in reading.notes if not note.startswith(accounts)]
        return network

    def _rows(self, block: BlockMap, chosen: list[Feature]) -> BlockMap:
        """The block with just these features: by their kind if that tells them from the others, else by number."""
        numbers = {each.number for each in chosen}
        shapes = {each.shape == "Point" for each in chosen}
        others = [each for each in self.features[block.sheet] if each.number not in numbers]
        others = [each for each in others if (each.shape == "Point") in shapes]
        if not others:
            return block
        for key in keys_of([each.properties for each in chosen]):
            own, rest = ({as_text(as_cell(each.properties.get(key))) for each in some} for some in (chosen, others))
            if squeeze(key) in KIND_KEYS and not own & rest:
                where: dict[ColumnName, list[str]] = {key: sorted(own)}
                return replace(block, where=where)
        first = min(numbers)
        last = max(numbers)
        skip = frozenset(each.number for each in others if first < each.number < last)
        return replace(block, first_row=first, last_row=last, skip=skip)

    def _blocks(self, schema: Schema, features: list[Feature], reading: Reading, only: set[str]) -> list[BlockMap]:
        blocks = []
        for layer in dict.fromkeys(each.layer for each in features):
            chosen = [each for each in features if each.layer == layer]
            keys = keys_of([{key: 0 for key, cell in each.properties.items() if cell is not None} for each in chosen])
            keys = [key for key in keys if schema is known.LINES or squeeze(key) not in PLACE_KEYS]
            found = match(keys, schema, reading.options.columns)
            columns: dict[str, tuple[Origin, ...]] = {
                column.header(found[column.key][0].unit): (Origin(found[column.key][0].header),)
                for column in schema.columns
                if column.key in found and (not only or column.key in only)
            }
            used = {each[0].header for each in found.values()}
            name = layer or self.map.layers[0]
            guess = Guess(name, keys, [Origin(key, header=key) for key in keys if key not in used and not only])
            blocks.append(self._rows(BlockMap(f"tables.{schema.name}", columns, sheet=name, guess=guess), chosen))
        return blocks

    def guessed(self, kind: type, reading: Reading) -> dict[str, list[BlockMap]]:
        """The mapping that reads the map as it is read without one."""
        if kind is not Elements:
            by_table = points_by_table(self.map, reading)
            return {schema.name: self._blocks(schema, some, reading, set()) for schema, some in by_table if some}
        lines = lines_among(self.map.features, reading)
        roles = roles_of([each for each in self.map.features if each not in lines], reading)
        points = [each for each in roles if each.shape == "Point"]
        of_buses = {"bus", "name", "voltage", "min_voltage", "max_voltage", "max_fault", "type"}
        tables = {
            "lines": self._blocks(known.LINES, list(lines), reading, set()),
            "buses": [each for each in self._blocks(known.BUSES, points, reading, of_buses) if each.columns],
        }
        for schema in (known.BUS_LOADS, known.GENERATORS, known.CAPACITORS, known.SHUNTS, known.SUPPLIES):
            own = [each for each in points if roles[each] is schema]
            blocks = self._blocks(schema, own, reading, set())
            tables[schema.name] = [replace(each, columns=_without_voltages(each)) for each in blocks]
        return {name: blocks for name, blocks in tables.items() if blocks}


def _without_voltages(block: BlockMap) -> dict[str, tuple[Origin, ...]]:
    """They are the buses'. A point that says nothing more is still one of its table."""
    columns = {name: origins for name, origins in block.columns.items() if name not in ("voltage_kv", "voltage_v")}
    return columns or {"name": (Origin(value=""),)}
