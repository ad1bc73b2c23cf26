"""An electrical network from a map's lines, and from the points on them."""

import math
from collections import Counter, defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from expt.errors import InputError, Message, Misfit, counted, listed
from expt.formats.readers.gis.features import PLACE_KEYS, Feature, Map, Row, book, headers, sheet
from expt.formats.readers.gis.joints import along, join, nearest_on, vertices_of
from expt.formats.tables import grid_vocabulary as known
from expt.formats.tables.columns import loose
from expt.formats.tables.grid import read_grid
from expt.formats.tables.sheets import Sheet, as_cell
from expt.formats.tables.spelling import squeeze, words
from expt.formats.tables.vocabulary import NO, Schema
from expt.networks.coordinates import PER_KM, Frame, Plane, locate
from expt.networks.elements import Elements
from expt.networks.reading import Reading

ENDS = ("from_bus", "to_bus")
BY_LENGTH = ["r_ohm", "x_ohm", "g_us", "b_us", "length_km"]
SWITCHES = {"switch", "switches", "breaker", "breakers", "fuse", "fuses", "recloser", "chave", "chaves", "seccionador"}
TRANSFORMERS = known.TRANSFORMERS.names | {"regulator"}
FARTHEST_SNAP_M = 50  # beyond this, the line is more likely missing than badly drawn


class Span(NamedTuple):
    """A line, or its part between two buses."""

    line: Feature
    first: str
    second: str
    share: float = 1.0
    route_km: np.ndarray | None = None  # None: that of the whole line


class Layout(NamedTuple):
    spans: list[Span]
    bus_of: dict[Feature, str]  # of each point that is on a line
    xy_km: dict[str, np.ndarray]


def _first(feature: Feature, keys: list[str]) -> str:
    """The first of these properties that it has, as text."""
    cell = next((cell for key in keys if (cell := as_cell(feature.properties.get(key))) != ""), "")
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def _in_km(found: Map, reading: Reading) -> tuple[list[Feature], Frame]:
    parts = [part for each in found.features for part in each.parts]
    xy, frame = np.vstack([*parts, np.zeros((0, 2))]), Plane("km" if "x_km" in reading.options.columns else "m")
    if not found.crs and not {"x_m", "x_km"} & set(reading.options.columns):
        hint = "name it, as in network.crs=EPSG:25832, or for a plane in metres add network.columns.x_m=x"
        raise InputError(
            reading.subject,
            [Message(f"its coordinate system is unknown; {hint}", overrides=("network.columns.x_m=x",))],
        )
    xy_km, located = locate(xy, found.crs) if found.crs else (xy / PER_KM[frame.unit], frame)
    moved = iter(np.split(xy_km, np.cumsum([len(part) for part in parts])))
    return [replace(each, parts=[next(moved) for _ in each.parts]) for each in found.features], located


def _roles(features: list[Feature], reading: Reading) -> dict[Feature, Schema]:
    """The table that each point belongs in: by its kind or its layer, else by whether it has a power."""
    powers, roles = headers(features, known.BUSES, reading, "p", "q", "s", "generation", "capacitor"), {}
    for each in features:
        kind = {*words(each.kind), squeeze(each.kind)}
        has_power = any(_first(each, [key]) not in ("", "0") for key in powers)
        stated = [schema for schema in (known.GENERATORS, known.CAPACITORS, known.SHUNTS) if kind & schema.names]
        if stated and not kind & known.BUS_LOADS.names:
            roles[each] = stated[0]
        elif has_power or (_first(each, powers) != "0" and kind & (known.BUS_LOADS.names - {"point", "points"})):
            roles[each] = known.BUS_LOADS
        elif kind & (known.SUPPLIES.names | {"swing", "infeed"}) and reading.options.source is None:
            roles[each] = known.SUPPLIES
        else:
            roles[each] = known.BUSES
        if kind & SWITCHES and any(
            squeeze(_first(each, [k])) in NO for k in headers([each], known.LINES, reading, "closed")
        ):
            hint = "take the point out, and give the line beyond it the status open"
            reading.errors.append(f"{each.place} is an open switch, which does not say what it parts; {hint}")
    inert = [each.place for each in features if roles[each] is known.BUSES and TRANSFORMERS & set(words(each.kind))]
    if inert:
        hint = "give each its demand, or give the network as tables"
        reading.warnings.append(f"transformers drawn as points are read as plain joints ({listed(inert, 4)}); {hint}")
    return roles


def _labels(points: list[Feature], reading: Reading) -> dict[Feature, list[str]]:
    """What each point may be called, the likeliest first."""
    keys = [*headers(points, known.BUSES, reading, "bus", "name"), "id", "ID", "Id"]
    own = {each: [_first(each, [key]) for key in keys] + [str(each.id) * (each.id is not None)] for each in points}
    return {each: list(filter(None, names)) for each, names in own.items()}


def _by_geometry(lines: list[Feature], labels: dict[Feature, list[str]], reading: Reading) -> Layout:
    """`labels` has the points, with those first after which a bus is best named."""
    owners = [each for each in lines for _ in each.parts]
    points = np.array([each.parts[0][0] for each in labels]).reshape(-1, 2)
    paths = [part for each in lines for part in each.parts]
    joints = join(paths, points, reading.options.snap_m / 1000)
    on_line = {each: node for each, node in zip(labels, joints.of_point.tolist(), strict=True) if node >= 0}
    names: dict[int, str] = {}
    taken: set[str] = set()
    wishes = [(node, labels[each]) for each, node in on_line.items()]
    for node, own in wishes + [(node, [f"J{node + 1}", f"J{node + 1}.1"]) for p in joints.pieces for node in p[1:3]]:
        if node not in names and (name := next((name for name in own if loose(name) not in taken), None)):
            names[node] = name
            taken.add(loose(name))
    whole: dict[Feature, float] = defaultdict(float)
    for piece in joints.pieces:
        whole[owners[piece.path]] += piece.length
    spans = []
    for piece in joints.pieces:
        line = owners[piece.path]
        share = piece.length / whole[line] if whole[line] else 1.0
        spans.append(Span(line, names[piece.first], names[piece.second], share, vertices_of(paths[piece.path], piece)))
    reading.notes.append(
        f"{counted(len(lines), 'line')} meet by their geometry, within {reading.options.snap_m:g} m, at "
        f"{counted(len(names), 'bus')}; one that something joins on its way is read in parts, such as 3/1 and 3/2"
    )
    xy_km = {name: joints.xy[node] for node, name in names.items()}
    return Layout(spans, {each: names[node] for each, node in on_line.items()}, xy_km)


def _by_names(spans: list[Span], labels: dict[Feature, list[str]], reading: Reading) -> Layout:
    """A point is at the bus that it names, or else at the end of a line that it touches."""
    ends = {loose(bus): bus for span in spans for bus in span[1:3]}
    drawn = [(span, span.line.parts) for span in spans if span.line.parts]
    tips = [tip for span, parts in drawn for tip in [(span.first, parts[0][0]), (span.second, parts[-1][-1])]]
    xy, bus_of = np.array([tip for _, tip in tips]).reshape(-1, 2), {}
    stated = headers(
        list(labels), replace(known.BUSES, columns=(replace(known.BUS, also=frozenset()),)), reading, "bus"
    )
    for each, own in labels.items():
        gaps = np.hypot(*(xy - each.parts[0][0]).T) if each.parts else np.zeros(0)
        touched = [tips[k][0] for k in np.flatnonzero(gaps <= reading.options.snap_m / 1000)]
        named = [ends[loose(name)] for name in own if loose(name) in ends]
        # A load's own number may well be that of some other bus, and so counts last.
        agreed = [bus for bus in named if bus in touched]
        if found := [_first(each, stated)] if _first(each, stated) else agreed or _commonest(touched) or named:
            bus_of[each] = ends.get(loose(found[0]), found[0])
    places = {bus: each.parts[0][0] for each, bus in reversed(bus_of.items()) if each.parts}
    return Layout(spans, bus_of, dict(tips) | places)


def _commonest(buses: list[str]) -> list[str]:
    return [bus for bus, _ in Counter(buses).most_common(1)]


def _strays(points: list[Feature], lines: list[Feature]) -> list[str]:
    errors, paths = [], [part for each in lines for part in each.parts]
    for each in points[:20]:
        gap_m = 1000 * min((nearest_on(path, at[0])[0] for path in paths for at in each.parts), default=math.inf)
        error = f"{each.place} is on no line" + f" (the nearest is {gap_m:,.1f} m away)" * math.isfinite(gap_m)
        errors.append((f"{error}; move it to the end of one, draw its line, or take it out", gap_m))
    if len(points) > len(errors):
        errors.append((f"so are {len(points) - len(errors):,} more points", 0))
    widest_m = max((gap_m for _, gap_m in errors), default=0)
    key = f"network.snap_m={math.floor(min(widest_m, FARTHEST_SNAP_M)) + 1}"
    hint = [Message(f"to join all that is so near, add {key}", overrides=(key,))] * (0 < widest_m < FARTHEST_SNAP_M)
    return [error for error, _ in errors] + hint


def _line_rows(spans: list[Span], lines: list[Feature], reading: Reading) -> list[Row]:
    """Each has the figures of the whole line, which are shared out once their units are known."""
    id_keys, hidden = (headers(lines, known.LINES, reading, *keys) for keys in (["line"], [*ENDS, "bus"]))
    ids = [_first(each, id_keys) or str(each.id) * (each.id is not None) for each in lines]
    id_of = dict(zip(lines, ids if all(ids) and len(set(ids)) == len(ids) else range(1, len(lines) + 1), strict=True))
    has_length, count, seen = (
        headers(lines, known.LINES, reading, "length"),
        Counter(s.line for s in spans),
        Counter[Feature](),
    )
    if len(spans) > len(lines) and headers(lines, known.LINES, reading, "p", "s"):
        reading.errors.append("its lines carry loads, and some are joined on their way; put the loads on points")
    rows = []
    for line, first, second, *_ in spans:
        seen[line] += 1
        row: Row = {
            "line": f"{id_of[line]}" + f"/{seen[line]}" * (count[line] > 1),
            "from_bus": first,
            "to_bus": second,
        }
        if line.parts and not has_length:
            row["length_km"] = float(sum(along(part)[-1] for part in line.parts))
        rows.append({k: v for k, v in line.properties.items() if k not in {*hidden, *id_keys} - {"name"}} | row)
    return rows


def _point_sheets(roles: dict[Feature, Schema], layout: Layout, reading: Reading) -> list[Sheet]:
    """Each point's own properties, with its bus. A bus's voltage may be on a point of any kind."""
    hidden = headers(list(roles), known.BUSES, reading, "bus", "x", "y", "longitude", "latitude")
    of_bus, sheets = headers(list(roles), known.BUSES, reading, "voltage", "min_voltage", "max_voltage"), []
    for schema in (known.BUSES, known.BUS_LOADS, known.GENERATORS, known.CAPACITORS, known.SHUNTS, known.SUPPLIES):
        rows: dict[object, tuple[Feature, Row]] = {}
        for each, bus in layout.bus_of.items():
            own = {k: v for k, v in each.properties.items() if k not in hidden and squeeze(k) not in PLACE_KEYS}
            if roles[each] is schema:
                own = {k: v for k, v in own.items() if schema is not known.SUPPLIES or k not in of_bus}
            elif schema is known.BUSES:
                own = {key: own.get(key) for key in of_bus}
            else:
                continue
            key = bus if schema in (known.BUSES, known.SUPPLIES) else each
            rows.setdefault(key, (each, {"bus": bus}))[1].update({k: v for k, v in own.items() if v is not None})
        for span in layout.spans if schema is known.BUSES else []:
            for bus in span[1:3]:
                rows.setdefault(bus, (span.line, {"bus": bus}))
        if rows:
            sheets.append(sheet(schema.name, *zip(*rows.values(), strict=True)))
    return sheets


def read_network(found: Map, reading: Reading) -> Elements:
    features, frame = _in_km(found, reading)
    end_keys = [headers(features, known.LINES, reading, end) for end in ENDS]
    named = {each: [_first(each, keys) for keys in end_keys] for each in features if each.shape != "Point"}
    lines = [each for each, ends in named.items() if each.shape == "LineString" or all(ends)]
    if not lines:
        raise Misfit(reading.subject, ["it is a map with no lines, and this cost needs an electrical network"])
    is_line, by_names = set(lines), all(all(named[each]) for each in lines)
    roles = _roles([each for each in features if each not in is_line], reading)
    points = sorted(roles, key=lambda each: roles[each] not in (known.BUSES, known.SUPPLIES))
    if idle := {each for each in points if each.shape != "Point" and roles[each] is known.BUSES}:
        kinds = listed(f"{count} {shape}" for shape, count in sorted(Counter(each.shape for each in idle).items()))
        reading.warnings.append(f"features that are neither points nor lines are not part of the network: {kinds}")
    labels = _labels([each for each in points if each not in idle], reading)
    if by_names:
        layout = _by_names([Span(each, named[each][0], named[each][1]) for each in lines], labels, reading)
    else:
        reading.errors += [
            f"{each.place} has no sound point or line for its geometry; draw it"
            for each in [*labels, *lines]
            if not each.parts
        ]
        reading.raise_errors()
        layout = _by_geometry(lines, labels, reading)
    reading.errors += _strays([each for each in labels if each not in layout.bus_of], lines)
    rows = _line_rows(layout.spans, lines, reading)
    if not labels and not headers(lines, known.LINES, reading, "p", "s"):
        reading.errors.append("it has lines and no loads; add points for them, or give the folder with all the layers")
    reading.raise_errors()

    if (source := reading.options.source) is not None and source not in {b for s in layout.spans for b in s[1:3]}:
        source = next((bus for each, bus in layout.bus_of.items() if source in labels[each]), source)
    told = {k: v for k, v in reading.options.columns.items() if k not in {*ENDS, "bus", "line"}}
    inner = replace(reading, options=reading.options.model_copy(update={"source": source, "columns": told}))
    sheets = [sheet("lines", [span.line for span in layout.spans], rows), *_point_sheets(roles, layout, reading)]
    elements = read_grid(book(sheets, inner, None))
    buses, branches, sources = elements["buses"], elements["lines"], elements["sources"]
    if len(sources) > 1:
        reading.warnings.append(f"each of {listed(sources['bus'])} is read as a source; if one is, add network.source=")
    shares = {row["line"]: span.share for row, span in zip(rows, layout.spans, strict=True)}
    branches[BY_LENGTH] = branches[BY_LENGTH].mul(branches["id"].map(shares).fillna(1.0), axis=0)
    buses[["x_km", "y_km"]] = np.array([layout.xy_km.get(bus, (np.nan, np.nan)) for bus in buses["id"]])
    routes_km = {}
    for row, span in zip(rows, layout.spans, strict=True):
        route = np.vstack([*span.line.parts, np.zeros((0, 2))]) if span.route_km is None else span.route_km
        if len(route) > 2:
            routes_km[row["line"]] = route
    return replace(elements, frame=frame, routes_km=routes_km)
