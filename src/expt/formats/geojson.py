"""GeoJSON points, as tables of their properties."""

from collections import Counter
from typing import Any

from expt.errors import InputError, listed
from expt.formats.interface import Format, Input
from expt.formats.tables.area import read_area
from expt.formats.tables.book import Book
from expt.formats.tables.headers import find_header
from expt.formats.tables.points import read_points
from expt.formats.tables.sheets import Cell, Sheet, as_cell
from expt.formats.tables.spelling import squeeze
from expt.formats.tables.vocabulary import LOADS, POINTS, SUBSTATIONS, Schema
from expt.formats.text import parse_json
from expt.networks.area import Area
from expt.networks.points import Points
from expt.networks.reading import Reading

KIND_KEYS = ("type", "kind", "tipo")
Feature = dict[str, Any]


def is_geojson(given: Input) -> bool:
    return given.text.lstrip().startswith("{") and '"FeatureCollection"' in given.text


def _kind(feature: Feature) -> str:
    return next((str(value) for key, value in feature["properties"].items() if squeeze(key) in KIND_KEYS), "")


def _marked(features: dict[int, Feature], schemas: list[Schema], reading: Reading) -> dict[int, Feature]:
    """The features that have a property which marks these tables, and any others of the same stated kind."""
    keys: list[Cell] = list(dict.fromkeys(key for feature in features.values() for key in feature["properties"]))
    headers = [(find_header(Sheet("", "", [keys]), schema, reading.options.columns), schema) for schema in schemas]
    marks = {
        match.header for header, schema in headers for key in schema.marks for match in header.matches.get(key, [])
    }
    having = {
        number for number, each in features.items() if any(each["properties"].get(mark) is not None for mark in marks)
    }
    kinds = {_kind(features[number]) for number in having}
    return {
        number: each
        for number, each in features.items()
        if number in having
        or (
            _kind(each) in kinds
            and (_kind(each) or schemas != [SUBSTATIONS])
            and each["geometry"].get("type") == "Point"
        )
    }


def _sheet(name: str, features: dict[int, Feature], axes: list[Cell], reading: Reading) -> Sheet:
    taken = {"x", "y", "lat", "lon", "long", "lng", "latitude", "longitude"}  # the geometry says where it is
    keys = list(
        dict.fromkeys(key for each in features.values() for key in each["properties"] if squeeze(key) not in taken)
    )
    own_ids = all("id" in each for each in features.values()) and "id" not in map(squeeze, keys)
    rows: list[list[Cell]] = [[*axes, *keys, *["id"] * own_ids], *([] for _ in range(max(features, default=0)))]
    for number, each in features.items():
        place = each["geometry"].get("coordinates")
        if each["geometry"].get("type") != "Point" or not isinstance(place, list) or len(place) < 2:
            reading.faults.append(
                f"feature {number} has no point for its geometry, and only points are modelled; make it one"
            )
        else:
            rows[number] = [
                as_cell(value)
                for value in [*place[:2], *map(each["properties"].get, keys), *[each.get("id")] * own_ids]
            ]
    # JSON writes numbers with a point, and so presumably does text within it.
    return Sheet(name, name, rows, delimiter=",", row_word="feature", first_row=0)


def geojson_sheets(text: str, reading: Reading) -> list[Sheet]:
    collection = parse_json(text, reading.subject)
    try:
        features = {
            number: each
            | {"properties": dict(each.get("properties") or {}), "geometry": dict(each.get("geometry") or {})}
            for number, each in enumerate(collection["features"], 1)
        }
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(reading.subject, ["it has no sound list of features; save it again as GeoJSON"]) from None
    system = str(collection.get("crs") or "CRS84")
    axes: list[Cell] = (
        ["longitude", "latitude"]
        if any(name in system for name in ("CRS84", "4326", "4674", "4269", "4258"))
        else ["x", "y"]
    )
    stations = _marked(features, [SUBSTATIONS], reading)
    rest = {number: each for number, each in features.items() if number not in stations}
    loads = _marked(rest, [LOADS, POINTS], reading) or {
        n: each for n, each in rest.items() if each["geometry"].get("type") == "Point"
    }
    others = Counter(
        _kind(each) or str(each["geometry"].get("type")) for number, each in rest.items() if number not in loads
    )
    if others:
        kinds = listed(f"{count} {kind}" for kind, count in others.items())
        reading.warnings.append(f"features with no demand and no transformers are not part of the plan: {kinds}")
    sheets = [_sheet(name, some, axes, reading) for name, some in [("loads", loads), ("substations", stations)] if some]
    reading.settle()
    return sheets


FORMAT = Format(
    "GeoJSON, of which only points are read",
    is_geojson,
    {
        Area: lambda given, reading: read_area(Book(geojson_sheets(given.text, reading), reading)),
        Points: lambda given, reading: read_points(Book(geojson_sheets(given.text, reading), reading)),
    },
)
