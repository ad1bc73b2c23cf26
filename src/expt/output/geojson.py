"""The plan as GeoJSON, made from its tables."""

from typing import Any

import numpy as np
import pandas as pd

from expt.networks.coordinates import PER_KM, Frame, Globe, in_degrees
from expt.networks.grid import Grid

Position = list[float]  # longitude and latitude
Places = dict[str, dict[Any, Position]]  # by the name of a table's first column, and then by id


def _degrees(table: pd.DataFrame, frame: Frame | None) -> np.ndarray | None:
    """The longitude and latitude of each row, if the table has places on the earth."""
    if "longitude" in table:
        return table[["longitude", "latitude"]].to_numpy(float)
    if frame is None or isinstance(frame, Globe) or f"x_{frame.unit}" not in table:
        return None
    return in_degrees(frame, table[[f"x_{frame.unit}", f"y_{frame.unit}"]].to_numpy(float) / PER_KM[frame.unit])


def _positions(ids: Any, degrees: np.ndarray) -> dict[Any, Position]:
    is_known = np.isfinite(degrees).all(axis=1)
    return {own: place for own, place, known in zip(ids, degrees.tolist(), is_known, strict=True) if known}


def _places(tables: dict[str, pd.DataFrame], frame: Frame | None, grid: Grid | None) -> Places:
    found = {}
    for table in tables.values():
        if (degrees := _degrees(table, frame)) is not None:
            found[str(table.columns[0])] = _positions(table.iloc[:, 0], degrees)
    # Also those in no table, such as a star point.
    if grid and frame and grid.xy_km is not None and (degrees := in_degrees(frame, grid.xy_km)) is not None:
        found["bus"] = _positions(grid.buses, degrees)
    return found


def _routes(frame: Frame | None, grid: Grid | None) -> dict[str, list[Position]]:
    """The vertices of each line that bends. A cable that a plan lays beside one follows it."""
    if not (grid and frame and grid.routes_km):
        return {}
    degrees = in_degrees(frame, np.vstack(list(grid.routes_km.values())))
    if degrees is None:
        return {}
    parts = np.split(degrees, np.cumsum([len(route) for route in grid.routes_km.values()])[:-1])
    routes = {line: part.tolist() for line, part in zip(grid.routes_km, parts, strict=True)}
    return {f"{line} new": route for line, route in routes.items()} | routes


def _features(name: str, table: pd.DataFrame, places: Places, routes: dict[str, list[Position]]) -> list[Any]:
    """The shapes of a table's rows, each with its row as properties."""
    kinds = {column: column.removeprefix("from_").removeprefix("to_") for column in map(str, table)}
    kinds = {column: kind for column, kind in kinds.items() if kind in places}
    first = str(table.columns[0])
    if not kinds:
        return []
    found = []
    for row in table.to_dict("records"):
        ends = [places[kind][row[column]] for column, kind in kinds.items() if row[column] in places[kind]]
        shapes: list[dict[str, Any]] = []
        if row[first] in places.get(first, ()):
            shapes.append({"type": "Point", "coordinates": ends[0]})
        if route := routes.get(row.get("line", row.get("branch", ""))):
            shapes.append({"type": "LineString", "coordinates": route})
        elif len(ends) == 2:
            shapes.append({"type": "LineString", "coordinates": ends})
        found += [{"type": "Feature", "geometry": shape, "properties": {"table": name, **row}} for shape in shapes]
    return found


def _outage_features(table: pd.DataFrame, grid: Grid, places: Places, routes: dict[str, list[Position]]) -> list[Any]:
    """Each outage along its branch. That of a unit above a source is a point there."""
    buses = dict(zip(grid.lines.ids, grid.lines.ends.tolist(), strict=True))
    buses |= {own: [supply.bus] for supply in grid.supplies for own, _ in supply.units}
    known = places.get("bus", {})
    found = []
    for row in table.to_dict("records"):
        ends = [known.get(grid.buses[bus]) for bus in buses.get(row["outage"], ())]
        if not ends or None in ends:
            continue
        shape: dict[str, Any] = {"type": "LineString", "coordinates": routes.get(row["outage"], ends)}
        if len(ends) == 1:
            shape = {"type": "Point", "coordinates": ends[0]}
        found.append({"type": "Feature", "geometry": shape, "properties": {"table": "outages", **row}})
    return found


def feature_collection(
    tables: dict[str, pd.DataFrame], frame: Frame | None = None, grid: Grid | None = None
) -> dict[str, Any] | None:
    """A point for each row that has a place, and a line for each that joins two. None if no place is on the earth.

    A column named after another table's first, such as `substation` or `from_bus`, refers to a place in that table.
    """
    first_level = {name: table[table["level"] == 1] if "level" in table else table for name, table in tables.items()}
    places = _places(first_level, frame, grid)
    if not places:
        return None
    routes = _routes(frame, grid)
    features = []
    for name, table in first_level.items():
        if name == "outages" and grid:
            features += _outage_features(table, grid, places, routes)
        elif name != "changes" and len(table):
            features += _features(name, table, places, routes)
    return {"type": "FeatureCollection", "features": features}
