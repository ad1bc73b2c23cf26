"""A map's data, alike for every problem: places, the links between them, and their figures in each case."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from matplotlib import colormaps
from matplotlib.colors import Colormap, LinearSegmentedColormap

from expt.networks.coordinates import Frame
from expt.networks.topology import Forest

# What a place is.
ABSENT = 0
PLAIN = 1
STATION = 2
SITE = 3
# What a link is, unless it is ABSENT.
OPEN = 1
CLOSED = 2
# In place of a group.
UNFED = -1
BUSBAR = -2

VOLTAGE = "Voltage (pu)"
LOADING = "Loading (%)"
OUTAGES = "Outages"  # as a choice of colours
# The signs of some marks.
NEW_STATION = "S"
BUILT = "+"
REPLACED = "R"
MAX_PERCENT = 150  # on the scale of loading, so that one great overload does not flatten it
STEPS = 25  # of a colour scale
# No scale passes through white or pale yellow, in which a thin line would vanish.
DIVERGING = LinearSegmentedColormap.from_list("", ["#08306b", "#56B4E9", "#b4b8bd", "#E69F00", "#7f2704"])
RISING = LinearSegmentedColormap.from_list("", colormaps["viridis"](np.linspace(0.88, 0, STEPS)))

Figures = dict[str, np.ndarray]  # by heading, with a value for each place or link
Indices = Sequence[int] | np.ndarray


class Elements(NamedTuple):
    """The places of a map, or its links."""

    ids: list[str]  # empty for one that cannot be chosen
    names: list[str]
    kinds: list[str]

    def label(self, element: int) -> str:
        return self.names[element] or self.ids[element]


class Mark(NamedTuple):
    """The elements that share a change or a violation."""

    label: str
    places: Indices = ()
    links: Indices = ()
    sign: str = ""  # on its badge; if empty, the initial of its label's last word


class Shade(NamedTuple):
    """A colour scale for one of the figures."""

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
    forest: Forest  # how each place is fed
    place_figures: Figures
    link_figures: Figures
    violations: list[Mark]
    summary: str = ""


class Sheet(NamedTuple):
    """One case."""

    name: str
    views: list[View]  # before and after, or the only one
    changes: list[Mark]
    number: int = 0  # by which tables name it, if it is a level or a stage


class OutageClass(NamedTuple):
    label: str
    meaning: str
    colour: str
    width: float  # of its lines, relative to the others'


class Outage(NamedTuple):
    """One outage and its best restoration. What goes dark follows from the links that fail."""

    id: str
    result: int  # its place among the classes
    dark_kw: float
    out: tuple[int, ...]  # the links that fail
    source: int | None = None  # the place, if it is a unit above a source that fails
    loses_source: bool = False
    closed: Sequence[int] = ()
    opened: Sequence[int] = ()
    alternatives: Sequence[int] = ()  # links of which each could be closed in place of `closed`
    limit: Mark | None = None
    limited_by: str = ""
    lowest_pu: float = np.nan
    highest_percent: float = np.nan


class Outages(NamedTuple):
    sheet: Sheet  # the network before any fault
    studies: list[list[Outage]]  # one for each of its views, the worst outage first
    classes: list[OutageClass]  # the worst first
    terms: str  # what a restoration may do, and must keep


class Still(NamedTuple):
    """A picture of one view. Without a shade, each place has the colour of its substation."""

    view: View
    changes: Sequence[Mark] = ()
    title: str = ""
    as_tree: bool = False  # laid out by depth and lateral, not at the map's places
    shade: Shade | None = None
    worst_first: Indices = ()  # the places or links that the shade colours
    size_by: str = ""  # a figure of the places


class Profile(NamedTuple):
    """A chart of voltage against depth in the feeder."""

    views: dict[str, View]  # by their labels
    colours: Sequence[str]
    bands_pu: Float[np.ndarray, "bands 2"]
    label: str


class Spending(NamedTuple):
    """A chart of what each stage, or each year, costs."""

    parts: pd.DataFrame  # a row for each stage, and a column for each part of the cost
    discount: Float[np.ndarray, " stages"]
    unit: str
    period: str = "stage"
    first: int = 1  # the number of the first
    budget: float | None = None


class Classes(NamedTuple):
    """A picture of the branches, each in the colour of its outage's class."""

    view: View
    outages: list[Outage]
    classes: list[OutageClass]
    title: str
    as_tree: bool


Picture = Still | Profile | Spending | Classes


@dataclass(frozen=True)
class Map:
    """All that is shown of a plan. The live map moves among `sheets`, and `pictures` are drawn for paper."""

    places: Elements
    xy: Float[np.ndarray, "places 2"]
    links: Elements
    ends: Int[np.ndarray, "links 2"]
    sheets: list[Sheet]
    grouping: str  # what a group is
    groups: list[str]
    shades: list[Shade]
    columns: dict[str, range]  # the places, and after them the links, whose ids a table's column of this name holds
    pictures: dict[str, Picture] = field(default_factory=dict)  # by caption
    first_sheet: int = 0
    first_shade: str = ""  # a figure, or OUTAGES; if empty, the groups
    sheet_word: str = "Case"
    unit: str = ""  # of xy, if they are true to scale
    frame: Frame | None = None  # if given, a still has axes in the user's coordinates
    notes: list[str] = field(default_factory=list)
    outages: Outages | None = None


def rounded(columns: dict[str, tuple[np.ndarray, int]]) -> Figures:
    """Each column to its decimals, without those that have nothing to show."""
    return {
        name: np.round(np.asarray(column, float), decimals)
        for name, (column, decimals) in columns.items()
        if np.isfinite(column).any()
    }


def extent(sheets: list[Sheet], figure: str) -> np.ndarray:
    """Every value of a figure, so that one scale serves all views."""
    columns: list[np.ndarray] = []
    for sheet in sheets:
        for view in sheet.views:
            columns += [each[figure] for each in (view.place_figures, view.link_figures) if figure in each]
    values = np.concatenate([np.empty(0), *columns])
    return values[np.isfinite(values)]


def voltage_shade(voltage_pu: np.ndarray) -> Shade:
    """A scale about 1 pu, in whole percent, that holds these voltages."""
    reach = float(np.ceil(100 * np.abs(voltage_pu - 1).max(initial=0.02) - 1e-6)) / 100
    return Shade(VOLTAGE, 1 - reach, 1 + reach, DIVERGING)


def loading_shade(percent: np.ndarray) -> Shade:
    high = float(np.ceil(percent.max(initial=100)))
    return Shade(LOADING, 0, min(high, MAX_PERCENT), capped=high > MAX_PERCENT)


def loading_shades(sheets: list[Sheet]) -> list[Shade]:
    """The scale of loading, or none if nothing has a rating."""
    percent = extent(sheets, LOADING)
    return [loading_shade(percent)] if len(percent) else []
