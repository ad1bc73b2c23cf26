"""An electrical network from a map's lines, and from the points on them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from expt.errors import InputError, Message, Misfit, listed
from expt.formats.readers.gis.features import KIND_KEYS, PLACE_KEYS, Feature, Map, Row, headers, in_system, sheet
from expt.formats.readers.gis.joints import along
from expt.formats.readers.gis.layout import Layout, Span, by_geometry, by_names, first_of, labels_of, own_id, strays
from expt.formats.tables import grid_vocabulary as known
from expt.formats.tables.headers import match
from expt.formats.tables.reader import read_tables
from expt.formats.tables.sheets import Sheet
from expt.formats.tables.spelling import squeeze, words
from expt.formats.tables.vocabulary import NO, Schema
from expt.networks.coordinates import PER_KM, Frame, Plane, locate
from expt.networks.elements import Elements
from expt.networks.reading import Reading

ENDS = ("from_bus", "to_bus")
BY_LENGTH = ["r_ohm", "x_ohm", "g_us", "b_us", "length_km"]
SWITCHES = {"switch", "switches", "breaker", "breakers", "fuse", "fuses", "recloser", "chave", "chaves", "seccionador"}
LINE_KINDS = known.LINES.names | {"", "cable", "overhead", "underground", "linestring"}  # which only describe
TRANSFORMERS = known.TRANSFORMERS.names | {"regulator"}


def _in_km(found: Map, reading: Reading) -> tuple[list[Feature], Frame]:
    parts = [part for each in found.features for part in each.parts]
    xy = np.vstack([*parts, np.zeros((0, 2))])
    frame = Plane("km" if "x_km" in reading.options.columns else "m")
    if not found.crs and not {"x_m", "x_km"} & set(reading.options.columns):
        hint = "name it, as in network.crs=EPSG:25832, or for a plane in metres add network.columns.x_m=x"
        raise InputError(
            reading.subject,
            [
                Message(
                    "its coordinate system is unknown",
                    hint,
                    key="network.columns",
                    overrides=("network.columns.x_m=x",),
                )
            ],
        )
    xy_km, located = locate(xy, found.crs) if found.crs else (xy / PER_KM[frame.unit], frame)
    moved = iter(np.split(xy_km, np.cumsum([len(part) for part in parts])))
    return [replace(each, parts=[next(moved) for _ in each.parts]) for each in found.features], located


def roles_of(features: list[Feature], reading: Reading) -> dict[Feature, Schema]:
    """The table that each point belongs in: by its kind or its layer, else by whether it has a power."""
    powers = headers(features, known.BUSES, reading, "p", "q", "s", "generation", "capacitor")
    roles = {}
    for each in features:
        kind = {*words(each.kind), squeeze(each.kind)}
        has_power = any(first_of(each, [key]) not in ("", "0") for key in powers)
        stated = [schema for schema in (known.GENERATORS, known.CAPACITORS, known.SHUNTS) if kind & schema.names]
        # One that is called a load and has no power is read as a load, so that the lack is an error. A 0 is a joint.
        is_called_a_load = first_of(each, powers) != "0" and kind & (known.BUS_LOADS.names - {"point", "points"})
        if each.table:
            roles[each] = next(schema for schema in known.ELECTRICAL if schema.name == each.table)
        elif stated and not kind & known.BUS_LOADS.names:
            roles[each] = stated[0]
        elif has_power or is_called_a_load:
            roles[each] = known.BUS_LOADS
        elif kind & (known.SUPPLIES.names | {"swing", "infeed"}) and reading.options.source is None:
            roles[each] = known.SUPPLIES
        else:
            roles[each] = known.BUSES
        if kind & SWITCHES and any(
            squeeze(first_of(each, [k])) in NO for k in headers([each], known.LINES, reading, "closed")
        ):
            hint = "take the point out, and give the line beyond it the status open"
            reading.errors.append(Message(f"{each.place} is an open switch, which does not say what it parts", hint))
    inert = [each.place for each in features if roles[each] is known.BUSES and TRANSFORMERS & set(words(each.kind))]
    if inert:
        hint = "give each its demand, or give the network as tables"
        reading.warnings.append(f"transformers drawn as points are read as plain joints ({listed(inert, 4)}); {hint}")
    return roles


def _line_ids(lines: list[Feature], id_keys: list[str], reading: Reading) -> list[str]:
    """The lines' own ids if each has one of its own, and else their numbers from 1."""
    ids = [first_of(line, id_keys) or own_id(line) for line in lines]
    counts = Counter(ids)
    without = [line.place for line, own in zip(lines, ids, strict=True) if not own or counts[own] > 1]
    if not without:
        return ids
    if any(ids):
        what = f"the lines are numbered from 1, as some have no id of their own ({listed(without, 4)})"
        reading.warnings.append(Message(what, "give each one, to keep your ids"))
    return [str(number) for number in range(1, len(lines) + 1)]


def _drawn_length(line: Feature, header: str, reading: Reading) -> Row:
    """In the unit of that column."""
    column = next(each for each in known.LINES.columns if each.key == "length")
    unit = match([header], known.LINES, reading.options.columns)["length"][0].unit
    return {header: float(sum(along(part)[-1] for part in line.parts)) / column.units.get(unit, 1.0)}


def _line_rows(spans: list[Span], lines: list[Feature], reading: Reading) -> list[Row]:
    """A row for each span, with the figures of its whole line. They are shared out once their units are known."""
    id_keys = headers(lines, known.LINES, reading, "line")
    replaced = {*id_keys, *headers(lines, known.LINES, reading, *ENDS, "bus")} - {"name"}
    id_of = dict(zip(lines, _line_ids(lines, id_keys, reading), strict=True))
    lengths = headers(lines, known.LINES, reading, "length")
    kinds = {key for line in lines for key in line.properties if squeeze(key) in KIND_KEYS}
    replaced |= {key for key in kinds if all(squeeze(first_of(line, [key])) in LINE_KINDS for line in lines)}
    if len(spans) > len(lines) and headers(lines, known.LINES, reading, "p", "s"):
        what = "its lines carry loads, and some are joined on their way"
        reading.errors.append(Message(what, "put the loads on points"))
    spans_of = Counter(span.line for span in spans)
    seen: Counter[Feature] = Counter()
    rows = []
    for span in spans:
        line = span.line
        seen[line] += 1
        row = {key: value for key, value in line.properties.items() if key not in replaced}
        row["line"] = f"{id_of[line]}/{seen[line]}" if spans_of[line] > 1 else id_of[line]
        row["from_bus"] = span.first
        row["to_bus"] = span.second
        if line.parts and not first_of(line, lengths):
            row |= _drawn_length(line, lengths[0] if lengths else "length_km", reading)
        rows.append(row)
    return rows


def _point_sheets(roles: dict[Feature, Schema], layout: Layout, reading: Reading) -> list[Sheet]:
    """A sheet for each kind of point, of their own properties and their bus."""
    hidden = headers(list(roles), known.BUSES, reading, "bus", "x", "y", "longitude", "latitude")
    of_bus = headers(list(roles), known.BUSES, reading, "voltage", "min_voltage", "max_voltage", "max_fault")

    def cells(point: Feature, schema: Schema) -> Row:
        """What a point gives that table. A bus's voltage may be on a point of any kind."""
        keys = [key for key in point.properties if key not in hidden and squeeze(key) not in PLACE_KEYS]
        if roles[point] is not schema:
            keys = [key for key in of_bus if key in keys]
        elif schema is known.SUPPLIES:
            keys = [key for key in keys if key not in of_bus]
        return {key: point.properties[key] for key in keys if point.properties[key] is not None}

    sheets = []
    for schema in (known.BUSES, known.BUS_LOADS, known.GENERATORS, known.CAPACITORS, known.SHUNTS, known.SUPPLIES):
        has_one_row_a_bus = schema in (known.BUSES, known.SUPPLIES)
        rows: dict[object, tuple[Feature, Row]] = {}
        for point, bus in layout.bus_of.items():
            if roles[point] is schema or schema is known.BUSES:
                _, row = rows.setdefault(bus if has_one_row_a_bus else point, (point, {"bus": bus}))
                row.update(cells(point, schema))
        if schema is known.BUSES:
            for span in layout.spans:
                for bus in (span.first, span.second):
                    rows.setdefault(bus, (span.line, {"bus": bus}))
        if rows:
            features, own_rows = zip(*rows.values(), strict=True)
            sheets.append(sheet(schema.name, features, own_rows))
    return sheets


def _points(roles: dict[Feature, Schema], reading: Reading) -> list[Feature]:
    """Buses and sources first, as a bus is best named after them. Other shapes with no role are left out."""
    points = sorted(roles, key=lambda each: roles[each] not in (known.BUSES, known.SUPPLIES))
    idle = {each for each in points if each.shape != "Point" and roles[each] is known.BUSES}
    if idle:
        kinds = listed(f"{count} {shape}" for shape, count in sorted(Counter(each.shape for each in idle).items()))
        reading.warnings.append(f"features that are neither points nor lines are not part of the network: {kinds}")
    return [each for each in points if each not in idle]


def _layout(ends_of: dict[Feature, list[str]], labels: dict[Feature, list[str]], reading: Reading) -> Layout:
    """The buses and spans: by the names of the lines' ends if all have them, and else by their geometry."""
    if all(first and second for first, second in ends_of.values()):
        return by_names([Span(line, first, second) for line, (first, second) in ends_of.items()], labels, reading)
    for feature in [*labels, *ends_of]:
        if not feature.parts:
            reading.errors.append(
                Message(f"{feature.place} has no sound point or line for its geometry", "draw it as one point or line")
            )
    reading.raise_errors()
    return by_geometry(list(ends_of), labels, reading)


def _for_tables(reading: Reading, layout: Layout, labels: dict[Feature, list[str]]) -> Reading:
    """The reading with its keys in the sheets' terms: the source may have been named by a point."""
    source = reading.options.source
    buses = {bus for span in layout.spans for bus in (span.first, span.second)}
    if source is not None and source not in buses:
        source = next((bus for point, bus in layout.bus_of.items() if source in labels[point]), source)
    columns = {key: header for key, header in reading.options.columns.items() if key not in {*ENDS, "bus", "line"}}
    return replace(reading, options=reading.options.model_copy(update={"source": source, "columns": columns}))


def _placed(elements: Elements, layout: Layout, span_of: dict[str, Span], frame: Frame) -> Elements:
    """The elements with their places and routes, and each span with its share of its line's figures."""
    buses = elements["buses"]
    lines = elements["lines"]
    shares = lines["id"].map({own: span.share for own, span in span_of.items()}).fillna(1.0)
    lines[BY_LENGTH] = lines[BY_LENGTH].mul(shares, axis=0)
    buses[["x_km", "y_km"]] = np.array([layout.xy_km.get(bus, (np.nan, np.nan)) for bus in buses["id"]])
    routes_km = {}
    for own, span in span_of.items():
        route = np.vstack([*span.line.parts, np.zeros((0, 2))]) if span.route_km is None else span.route_km
        if len(route) > 2:
            routes_km[own] = route
    return replace(elements, frame=frame, routes_km=routes_km)


def lines_among(features: list[Feature], reading: Reading) -> dict[Feature, list[str]]:
    """Each line with the names of its ends, which are empty where it has none."""
    end_keys = [headers(features, known.LINES, reading, end) for end in ENDS]
    named = {each: [first_of(each, keys) for keys in end_keys] for each in features if each.shape != "Point"}
    return {each: ends for each, ends in named.items() if each.shape == "LineString" or all(ends)}


def read_network(found: Map, reading: Reading, beside: Sequence[Sheet] = ()) -> Elements:
    """The features become sheets, which the reader of tables then reads with those that stand `beside` the map."""
    features, frame = _in_km(found, reading)
    ends_of = lines_among(features, reading)
    if not ends_of:
        raise Misfit(reading.subject, [Message("it is a map with no lines, and this cost needs an electrical network")])
    lines = list(ends_of)
    roles = roles_of([each for each in features if each not in ends_of], reading)
    labels = labels_of(_points(roles, reading), reading)
    layout = _layout(ends_of, labels, reading)
    reading.errors += strays([each for each in labels if each not in layout.bus_of], lines)
    rows = _line_rows(layout.spans, lines, reading)
    if not (labels or beside) and not headers(lines, known.LINES, reading, "p", "s"):
        hint = "add points for them, or give the folder with all the layers"
        reading.errors.append(Message("it has lines and no loads", hint))
    reading.raise_errors()

    sheets = [sheet("lines", [span.line for span in layout.spans], rows), *_point_sheets(roles, layout, reading)]
    elements = read_tables(Elements, [*sheets, *beside], in_system(_for_tables(reading, layout, labels), None))
    sources = elements["sources"]
    if len(sources) > 1:
        reading.warnings.append(f"each of {listed(sources['bus'])} is read as a source; if one is, add network.source=")
    span_of = {row["line"]: span for row, span in zip(rows, layout.spans, strict=True)}
    return _placed(elements, layout, span_of, frame)
