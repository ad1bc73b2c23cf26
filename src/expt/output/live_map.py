"""A map in the form in which the page's script reads it."""

import json
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from expt.operation.criteria import OVERLOAD
from expt.output.canvas import PALETTE
from expt.output.maps.model import OUTAGES, STEPS, Map, Mark, Outage, Outages, Shade, Sheet, View

SIDE = 10_000_000  # coordinates go to the page as whole numbers up to this


def _elements_named(model: Map, cells: pd.Series, kind: str) -> np.ndarray:
    """The element of this kind whose id each cell holds, or -1."""
    ids = model.places.ids + model.links.ids
    index = {ids[element]: element for element in model.columns.get(kind, ())}
    return np.array([index.get(str(cell), -1) for cell in cells], int)


def _elements_in(model: Map, table: pd.DataFrame, column: str) -> np.ndarray:
    if column not in ("id", "element"):
        return _elements_named(model, table[column], column.rpartition("_")[2])
    # A bus and a line may share an id, so another column says which it is.
    kinds = table.filter(["kind", "broken"]).astype(str)
    if kinds.empty:
        return np.full(len(table), -1)
    is_line = kinds.isin([OVERLOAD, *set(model.links.kinds)]).any(axis=1)
    lines = _elements_named(model, table[column], "line")
    buses = _elements_named(model, table[column], "bus")
    return np.where(is_line, lines, buses)


def _failing(outage: Outage, places: int) -> list[int]:
    """The elements that fail. A unit above a source is at that source."""
    return [places + int(link) for link in outage.out] if outage.source is None else [int(outage.source)]


def outages_in(model: Map, table: pd.DataFrame) -> list[int]:
    """For each row of a table of outages, its place in the map's last study, or -1. Empty for any other table."""
    if model.outages is None or "outage" not in table:
        return []
    index = {outage.id: number for number, outage in enumerate(model.outages.studies[-1])}
    return [index.get(str(cell), -1) for cell in table["outage"]]


def locate(model: Map, table: pd.DataFrame) -> list[tuple[int, int]]:
    """For each row, the element in the first column that names one, and its sheet. Either may be -1."""
    element = np.full(len(table), -1)
    for column in table.columns:
        if column in ("id", "element") or str(column).rpartition("_")[2] in model.columns:
            element = np.where(element < 0, _elements_in(model, table, column), element)
    sheet = np.full(len(table), -1)
    for column in table.columns.intersection(["case", "level", "stage"]):
        index = {str(each.name if column == "case" else each.number): k for k, each in enumerate(model.sheets)}
        sheet = np.array([index.get(str(cell), -1) for cell in table[column]], int)
    return list(zip(element.tolist(), sheet.tolist(), strict=True))


class _Pool:
    """Columns, each stored once: most are alike from view to view."""

    def __init__(self) -> None:
        self.columns: list[list[Any]] = []
        self._numbers: dict[str, int] = {}

    def number(self, column: np.ndarray) -> int:
        if column.dtype.kind == "f":
            column = np.where(np.isfinite(column), column + 0.0, np.array(None))  # adding turns -0 into 0
        values = column.tolist()
        number = self._numbers.setdefault(json.dumps(values), len(self.columns))
        if number == len(self.columns):
            self.columns.append(values)
        return number


def _marks(marks: list[Mark], places: int) -> list[dict[str, Any]]:
    """Those that mark anything. The links are numbered after the places."""
    found = []
    for mark in marks:
        elements = {int(place) for place in mark.places} | {places + int(link) for link in mark.links}
        if elements:
            sign = mark.sign or mark.label.rpartition(" ")[2][:1].upper()
            found.append({"label": mark.label, "sign": sign, "elements": sorted(elements)})
    return found


def _view(view: View, pool: _Pool) -> dict[str, Any]:
    return {
        "role": pool.number(view.role),
        "state": pool.number(view.state),
        "group": pool.number(view.group),
        "placeFigures": {name: pool.number(column) for name, column in view.place_figures.items()},
        "linkFigures": {name: pool.number(column) for name, column in view.link_figures.items()},
        "violations": _marks(view.violations, len(view.role)),
        "summary": view.summary,
    }


def _sheet(sheet: Sheet, places: int, pool: _Pool) -> dict[str, Any]:
    views = [_view(view, pool) for view in sheet.views]
    return {"name": sheet.name, "views": views, "changes": _marks(sheet.changes, places)}


def _shade(shade: Shade) -> dict[str, Any]:
    colours = [to_hex(colour) for colour in shade.scale(np.linspace(0, 1, STEPS))]
    return shade._asdict() | {"scale": colours}


def _outage(outage: Outage, places: int) -> dict[str, Any]:
    """Without what it lacks, as there may be thousands."""
    found: dict[str, Any] = {
        "id": outage.id,
        "result": outage.result,
        "darkKw": round(outage.dark_kw, 1),
        "fails": _failing(outage, places),
    }
    for name, links in [("closed", outage.closed), ("opened", outage.opened), ("alternatives", outage.alternatives)]:
        if links:
            found[name] = [places + int(link) for link in links]
    for name, value, decimals in [("lowestPu", outage.lowest_pu, 4), ("highestPercent", outage.highest_percent, 1)]:
        if np.isfinite(value):
            found[name] = round(float(value), decimals)
    if outage.loses_source:
        found["losesSource"] = True
    if outage.limit:
        (found["limit"],) = _marks([outage.limit], places)
    if outage.limited_by:
        found["limitedBy"] = outage.limited_by
    return found


def _outages(outages: Outages, places: int, pool: _Pool) -> dict[str, Any]:
    return {
        "name": OUTAGES,
        "sheet": _sheet(outages.sheet, places, pool),
        "studies": [[_outage(each, places) for each in study] for study in outages.studies],
        "classes": [each._asdict() for each in outages.classes],
        "terms": outages.terms,
    }


def script_data(model: Map) -> dict[str, Any]:
    pool = _Pool()
    sheets = [_sheet(sheet, len(model.xy), pool) for sheet in model.sheets]
    ids = model.places.ids + model.links.ids
    names = model.places.names + model.links.names
    span = float(np.ptp(model.xy, axis=0).max()) or 1.0
    x, y = np.rint((model.xy - model.xy.min(axis=0)) / span * SIDE).astype(int).T
    return {
        "ids": ids,
        "names": ["" if name == own else name for name, own in zip(names, ids, strict=True)],
        "kinds": model.places.kinds + model.links.kinds,
        "x": x.tolist(),
        "y": (-y).tolist(),
        "ends": model.ends.tolist(),
        "sheets": sheets,
        "outages": model.outages and _outages(model.outages, len(model.xy), pool),
        "pool": pool.columns,
        "grouping": model.grouping,
        "groups": model.groups,
        "palette": PALETTE,
        "shades": [_shade(shade) for shade in model.shades],
        "firstSheet": model.first_sheet,
        "firstShade": model.first_shade,
        "unit": model.unit,
        "unitsPerStep": span / SIDE,
    }
