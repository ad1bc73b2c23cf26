"""A table of requests to connect."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from expt.formats.profiles.named import HIGHEST_PLAUSIBLE, missing_hint
from expt.formats.tables import lone
from expt.formats.tables.cells import BLANKS, loose
from expt.formats.tables.grid_vocabulary import PROFILE
from expt.formats.tables.guessing.unused import unused_warnings
from expt.formats.tables.sheets import Cell, Sheet
from expt.formats.tables.spelling import squeeze
from expt.formats.tables.table import Table
from expt.formats.tables.vocabulary import ACTIVE, ID, LATITUDE, LONGITUDE, Column, Schema, X, Y, figures, names
from expt.networks.coordinates import PER_KM, Globe, Plane, from_degrees, to_km
from expt.networks.grid import Grid
from expt.networks.injections import LOAD
from expt.networks.profiles import ACTIVE_ENDING
from expt.networks.reading import Reading

KINDS = {LOAD: names("load demand consumer"), "pv": names("pv solar photovoltaic"), "wind": names("wind")}
REQUESTS = Schema(
    "requests",
    names("requests request connections applications"),
    (
        Column("request", names(f"request requestid application customer {ID}")),
        Column("kind", names("kind type technology")),
        Column("p", names("p power activepower size capacity"), ACTIVE),
        figures("power_factor", names("powerfactor pf cosphi")),
        Column("bus", names("bus busid node")),
        X,
        Y,
        LONGITUDE,
        LATITUDE,
        PROFILE,
    ),
    marks=("p",),
)


class Request(NamedTuple):
    """A row. Those with one id are alternatives."""

    id: str
    kind: str
    p_kw: float
    power_factor: float
    bus: int | None
    xy_km: Float[np.ndarray, " 2"]  # in the network's frame, where it names no bus
    where: str
    profile: str = ""  # its name among the grid's profiles, if it names one and the grid has any


def _cell(value: object) -> Cell:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return value if isinstance(value, float) else str(value)


def _sheet_of_list(rows: list[dict[str, Any]], subject: str) -> Sheet:
    header: list[Cell] = list(dict.fromkeys(key for row in rows for key in row))
    plain = [[_cell(row.get(str(key))) for key in header] for row in rows]
    return Sheet(REQUESTS.name, subject, [header, *plain], first_row=0)


def _planar_km(table: Table, grid: Grid) -> Float[np.ndarray, "rows 2"] | None:
    """From x and y, which without a unit are as the network's own."""
    frame = grid.frame or Plane("")
    crs = table.reading.options.crs
    if table.has("x") and table.has("y") and table.unit("x") and not crs:
        if isinstance(frame, Globe) or not frame.unit:
            return None
        return np.column_stack([table.numbers(key, blank=np.nan) for key in "xy"])
    xy = np.column_stack([table.as_typed(key, np.nan) for key in "xy"])
    is_given = ~np.isnan(xy).any(axis=1)
    xy[is_given] = to_km(xy[is_given], frame, crs).reshape(-1, 2)
    return xy


def _geographic_km(table: Table, grid: Grid) -> Float[np.ndarray, "rows 2"] | None:
    degrees = np.column_stack([table.numbers(key, blank=np.nan) for key in ("longitude", "latitude")])
    if isinstance(grid.frame, Globe):
        return grid.frame.to_km(degrees)
    if grid.frame and grid.frame.crs:
        return from_degrees(degrees, grid.frame.crs) / PER_KM[grid.frame.unit]
    return None


def _places_km(table: Table, grid: Grid) -> tuple[Float[np.ndarray, "rows 2"], str]:
    """Each row's place, or nan; and why the table's coordinates cannot be used, if they cannot."""
    nowhere = np.full((len(table), 2), np.nan)
    is_geographic = table.has("latitude") and table.has("longitude")
    is_planar = table.resembles("x") and table.resembles("y")
    if not (is_geographic or is_planar):
        return nowhere, ""
    if grid.xy_km is None:
        return nowhere, "the network has no coordinates"
    if not (grid.frame and grid.frame.unit):
        return nowhere, "the network's coordinates have no known unit, so no cable can be measured (network.crs)"
    found = nowhere
    unusable = ""
    for is_there, read in ((is_geographic, _geographic_km), (is_planar, _planar_km)):
        own = read(table, grid) if is_there else nowhere
        if own is None:
            unusable = (
                f"the network's coordinates are {' and '.join(grid.frame.to_user(nowhere))}, and it has not those"
            )
        else:
            found = np.where(np.isnan(found), own, found)
    return found, unusable


def _kinds(table: Table) -> list[str]:
    found = []
    for row, text in enumerate(table.texts("kind") if table.require("kind") else []):
        found.append(next((kind for kind, words in KINDS.items() if squeeze(text) in words), ""))
        if not found[-1]:
            table.refuse_cell("kind", row, "give load, pv or wind")
    return found


def _profiles(table: Table, kinds: list[str], grid: Grid) -> list[str]:
    """By their names in the grid. SimBench has a pair for loads and a plain column for generators under one name."""
    texts = ["" if text in BLANKS else text for text in table.texts("profile")]
    if grid.profiles is None:
        return [""] * len(texts)
    names = grid.profiles.names
    known = {loose(name): name for name in names} | {name: name for name in names}
    found = []
    for row, (text, kind) in enumerate(zip(texts, kinds or [LOAD] * len(texts), strict=True)):
        forms = [text + ACTIVE_ENDING, text] if kind == LOAD else [text, text + ACTIVE_ENDING]
        name = next((known[each] for form in forms for each in (form, loose(form)) if text and each in known), "")
        if text and not name:
            table.error(row, f'profile "{text}" has no column of numbers in the profiles', missing_hint(text, names))
        elif name and (peak := np.abs(grid.profiles.factors[:, names.index(name)]).max()) > HIGHEST_PLAUSIBLE:
            what = f'profile "{text}" reaches {peak:g}, too much for a factor on its power'
            table.error(row, what, "give factors, with 1 for the full power")
        found.append(name)
    return found


def read_requests(given: str | list[dict[str, Any]], grid: Grid, outer: Reading) -> list[Request]:
    """From a file, or from the rows of `cost.requests` itself."""
    reading = lone.reading_beside(outer, given if isinstance(given, str) else "cost.requests")
    if isinstance(given, str):
        sheet = lone.sheet_of(Path(given), REQUESTS, reading)
    else:
        sheet = _sheet_of_list(given, reading.subject)
    book, table = lone.opened(sheet, REQUESTS, reading)
    book.require(REQUESTS)
    ids = table.texts("request") if table.has("request") else [str(row + 1) for row in range(len(table))]
    kinds = _kinds(table)
    p_kw = table.numbers("p", "positive")
    factor = table.numbers("power_factor", "positive", 1.0)
    at_bus = ~table.is_blank("bus")
    buses = np.full(len(table), -1)
    if at_bus.any():
        own = [bus if not grid.is_internal[number] else "" for number, bus in enumerate(grid.buses)]
        buses[at_bus] = table.only(at_bus).references("bus", own, "the network")
    xy_km, unusable = _places_km(table, grid)
    for row in range(len(table)):
        if not ids[row]:
            table.error(row, "request is empty", "give every row one; alternatives share theirs")
        if factor[row] > 1:
            table.refuse_cell("power_factor", row, "give a number above 0, up to 1")
        if not at_bus[row] and math.isnan(xy_km[row].sum()):
            what = f"it has no bus, and {unusable}" if unusable else "it has neither a bus nor coordinates"
            table.error(row, what, "give its bus, or coordinates as the network has them")
    profiles = _profiles(table, kinds, grid)
    book.close()
    reading.warnings += unused_warnings([table], [])
    at = [bus if bus >= 0 else None for bus in buses.tolist()]
    return list(map(Request, ids, kinds, p_kw.tolist(), factor.tolist(), at, xy_km, table.places(), profiles))
