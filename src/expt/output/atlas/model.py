"""The live map's data, alike for every problem, and the form in which the page's script reads it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from matplotlib import colormaps
from matplotlib.colors import Colormap, LinearSegmentedColormap, to_hex

from expt.operation.criteria import OVERLOAD
from expt.output.canvas import PALETTE

ABSENT, PLAIN, STATION, SITE = range(4)  # what a place is
# what a link is, unless ABSENT
OPEN = 1
CLOSED = 2
# in place of a group
UNFED = -1
BUSBAR = -2
SIDE = 10_000_000  # coordinates go to the page as whole numbers up to this
MAX_PERCENT = 150  # on the scale of loading, so that one great overload does not flatten it
STEPS = 25  # of a colour scale
# No scale passes through white or pale yellow, in which a thin line would vanish.
DIVERGING = LinearSegmentedColormap.from_list("", ["#08306b", "#56B4E9", "#b4b8bd", "#E69F00", "#7f2704"])
RISING = LinearSegmentedColormap.from_list("", colormaps["viridis"](np.linspace(0.88, 0, STEPS)))

Figures = dict[str, np.ndarray]  # by heading, with a value for each place or link


class Elements(NamedTuple):
    ids: list[str]  # empty for one that cannot be chosen
    names: list[str]
    kinds: list[str]


class Mark(NamedTuple):
    label: str
    places: Sequence[int] | np.ndarray = ()
    links: Sequence[int] | np.ndarray = ()
    sign: str = ""  # on its badge; if empty, the initial of its label's last word


class Shade(NamedTuple):
    """Colour by one of the figures."""

    figure: str
    low: float
    high: float
    scale: Colormap = RISING
    logarithmic: bool = False  # zero then has a colour of its own
    capped: bool = False  # some values lie above `high`


class View(NamedTuple):
    """One case, before the plan or after it."""

    role: Int[np.ndarray, " places"]
    state: Int[np.ndarray, " links"]
    group: Int[np.ndarray, " places"]  # its feeder or substation
    place_figures: Figures
    link_figures: Figures
    broken: list[Mark]
    summary: str = ""


class Sheet(NamedTuple):
    """One case."""

    name: str
    views: list[View]  # before and after, or the only one
    changes: list[Mark]
    number: int = 0  # by which tables name it, if it is a level or a stage


@dataclass(frozen=True)
class Atlas:
    places: Elements
    xy: Float[np.ndarray, "places 2"]
    links: Elements
    ends: Int[np.ndarray, "links 2"]
    sheets: list[Sheet]
    grouping: str  # what a group is
    groups: list[str]
    shades: list[Shade]
    columns: dict[str, range]  # the places, and after them the links, whose ids a table's column of this name holds
    first_sheet: int = 0
    first_shade: str = ""  # a figure; if empty, the groups
    sheet_word: str = "Instance"
    unit: str = ""  # of xy, if they are true to scale
    notes: list[str] = field(default_factory=list)

    def locate(self, table: pd.DataFrame) -> list[tuple[int, int]]:
        """For each row, the element in the first column that names one, and its sheet. Either may be -1."""
        ids = self.places.ids + self.links.ids
        found = np.full(len(table), -1)
        sheet = np.full(len(table), -1)

        def among(column: str, kind: str) -> np.ndarray:
            index = {ids[k]: k for k in self.columns.get(kind, ())}
            return np.array([index.get(str(cell), -1) for cell in table[column]], int)

        for column in table.columns:
            if column in ("id", "element"):  # a bus and a line may share an id, so another column says which it is
                told = table.filter(["kind", "broken"]).astype(str)
                is_line = told.isin([OVERLOAD, *set(self.links.kinds)]).any(axis=1)
                own = np.where(is_line, among(column, "line"), among(column, "bus") if told.size else -1)
            elif (kind := str(column).rpartition("_")[2]) in self.columns:
                own = among(column, kind)
            else:
                continue
            found = np.where(found < 0, own, found)
        for column in table.columns.intersection(["case", "level", "stage"]):
            index = {str(each.name if column == "case" else each.number): k for k, each in enumerate(self.sheets)}
            sheet = np.array([index.get(str(cell), -1) for cell in table[column]], int)
        return list(zip(found.tolist(), sheet.tolist(), strict=True))

    def data(self) -> dict[str, Any]:
        """Most columns are alike from view to view, so each is stored once, in `pool`, and named by its place there."""
        pool: dict[str, tuple[int, list[Any]]] = {}

        def pooled(column: np.ndarray) -> int:
            values = column.tolist()
            if column.dtype.kind == "f":
                values = np.where(np.isfinite(column), column + 0.0, np.array(None)).tolist()
            return pool.setdefault(json.dumps(values), (len(pool), values))[0]

        def marks(given: list[Mark]) -> list[dict[str, Any]]:
            return [
                {"label": label, "sign": sign or label.rpartition(" ")[2][:1].upper(), "elements": elements}
                for label, places, links, sign in given
                if (elements := sorted({*map(int, places), *(len(self.xy) + int(link) for link in links)}))
            ]

        def view(given: View) -> dict[str, Any]:
            return {
                **{name: pooled(getattr(given, name)) for name in ("role", "state", "group")},
                "placeFigures": {name: pooled(column) for name, column in given.place_figures.items()},
                "linkFigures": {name: pooled(column) for name, column in given.link_figures.items()},
                "broken": marks(given.broken),
                "summary": given.summary,
            }

        sheets = [{"name": s.name, "views": list(map(view, s.views)), "changes": marks(s.changes)} for s in self.sheets]
        ids, names, kinds = (first + second for first, second in zip(self.places, self.links, strict=True))
        span = float(np.ptp(self.xy, axis=0).max()) or 1.0
        x, y = np.rint((self.xy - self.xy.min(axis=0)) / span * SIDE).astype(int).T
        return {
            "ids": ids,
            "names": [name * (name != own) for name, own in zip(names, ids, strict=True)],
            "kinds": kinds,
            "x": x.tolist(),
            "y": (-y).tolist(),
            "ends": self.ends.tolist(),
            "sheets": sheets,
            "pool": [values for _, values in pool.values()],
            "grouping": self.grouping,
            "groups": self.groups,
            "palette": PALETTE,
            "shades": [
                each._replace(scale=list(map(to_hex, each.scale(np.linspace(0, 1, STEPS)))))._asdict()  # type: ignore[arg-type]
                for each in self.shades
            ],
            "firstSheet": self.first_sheet,
            "firstShade": self.first_shade,
            "unit": self.unit,
            "unitsPerStep": span / SIDE,
        }


def rounded(columns: dict[str, tuple[np.ndarray, int]]) -> Figures:
    """Each to its decimals, without those that have nothing to show."""
    return {
        name: np.round(np.asarray(column, float), decimals)
        for name, (column, decimals) in columns.items()
        if np.isfinite(column).any()
    }


def extent(sheets: list[Sheet], figure: str) -> np.ndarray:
    """Every value of a figure, so that one scale serves all views."""
    views = [view for sheet in sheets for view in sheet.views]
    values = np.concatenate([each.get(figure, []) for v in views for each in (v.place_figures, v.link_figures)])
    return values[np.isfinite(values)]


def loading_shade(sheets: list[Sheet]) -> list[Shade]:
    percent = extent(sheets, "Loading (%)")
    high = float(np.ceil(percent.max(initial=100)))
    return [Shade("Loading (%)", 0, min(high, MAX_PERCENT), capped=high > MAX_PERCENT)] if len(percent) else []
