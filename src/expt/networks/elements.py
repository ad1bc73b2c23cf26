"""The element tables that every electrical format becomes: engineering units, and the user's ids and names.

A reader maps names and units to these, and `assembly.assemble` checks them and makes the grid. Powers are of all
three phases, and voltages are between phases.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import inf, nan
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from expt.networks.coordinates import Frame
from expt.networks.devices import SWITCH, UNSTATED
from expt.networks.grid import SOURCE_R_OVER_X, Conductor

REQUIRED_TEXT = str
REQUIRED_NUMBER = float

# `id` is what plans hold; rows without one are numbered from 1. Lines, transformers and bus couplers share one set of
# ids. `place` is where messages say that the row is, such as "lines.csv, row 4"; by default, its kind and id.
_ANY = {"id": "", "name": "", "place": "", "in_service": True}
_POWER = {"bus": REQUIRED_TEXT, "p_kw": REQUIRED_NUMBER, "q_kvar": 0.0, "scaling": 1.0, "start_year": 0.0}
_FOLLOWING = {"profile": "", "q_profile": ""}  # the names of the profiles that its power follows
_BUS_POWERS = {"bus": REQUIRED_TEXT, "p_kw": 0.0, "q_kvar": 0.0, "generation_kw": 0.0, "generation_kvar": 0.0}
_CASE_CONDITIONS = {"source_pu": nan, "rating_share": nan, "min_voltage_pu": nan, "max_voltage_pu": nan}
_TAP = {
    "tap_side": "",  # "hv", "lv" or, of three windings, "mv"; empty where there is no tap
    "tap_position": 0.0,
    "tap_neutral": 0.0,
    "tap_min": nan,  # without a range, the tap stays where it is
    "tap_max": nan,
    "tap_step_percent": 0.0,
    "tap_step_degree": 0.0,  # the angle of that step
    "tap_ignored": False,  # the file's own tool solves as if the tap were neutral, and so does the case as_given
    "on_load": False,
    "set_point_pu": nan,  # of an on-load tap
    "deadband_pu": nan,  # how far its bus may be from that
    "tap_by_case": "",  # JSON: the position from which it starts in some cases, by their names
    "regulated_bus": "",  # by default, that of the winding next below the highest
}
_CORE = {"iron_kw": 0.0, "i0_percent": 0.0, "max_loading_percent": nan, "allowed": True}
# Of the whole branch. The devices are those of `devices.DEVICES`; a transformer's high side is its first end.
_FAILING = {"failures_per_year": nan, "repair_hours": nan, "from_device": UNSTATED, "to_device": UNSTATED}

# The columns of each table, with the value that a missing column or an empty cell takes.
COLUMNS: dict[str, dict[str, Any]] = {
    "buses": {
        **_ANY,
        "kv": REQUIRED_NUMBER,
        "x_km": nan,  # in the plane of `Elements.frame`
        "y_km": nan,
        "min_voltage_pu": nan,
        "max_voltage_pu": nan,
        "max_fault_ka": inf,  # the three-phase current that its switchgear stands
        "internal": False,  # only the model has it: it has no band, and is in no table of results
    },
    "lines": {
        **_ANY,
        "from_bus": REQUIRED_TEXT,
        "to_bus": REQUIRED_TEXT,
        "r_ohm": nan,  # of the whole line; both nan for a route with no line on it yet
        "x_ohm": nan,
        "g_us": 0.0,  # to earth, of the whole line
        "b_us": 0.0,
        "length_km": nan,
        "max_current_a": inf,
        "max_loading_percent": nan,
        "allowed": True,  # whether anything may be built there
        "trench_per_km": nan,
        "conductor": "",  # its name in `Elements.conductors`
        "switchable": True,  # whether `in_service` may be changed, in a file that has no switch on any line
        # Only a line with a ratio may join two voltages, as MATPOWER's branches do. It is off-nominal, at from_bus,
        # and the ohms and amperes are those at to_bus.
        "ratio": nan,
        "shift_degree": 0.0,  # by which to_bus lags
        "construction": UNSTATED,  # "overhead", "cable" or "transformer", which decides the default failure rate
        **_FAILING,
    },
    "transformers": {  # as a T, with half the impedance on either side of the core
        **_ANY,
        "hv_bus": REQUIRED_TEXT,
        "lv_bus": REQUIRED_TEXT,
        "rating_mva": REQUIRED_NUMBER,  # of one unit
        "hv_kv": REQUIRED_NUMBER,
        "lv_kv": REQUIRED_NUMBER,
        "vk_percent": REQUIRED_NUMBER,
        "vkr_percent": 0.0,
        **_CORE,
        "units": 1.0,  # alike and in parallel
        "derating": 1.0,
        "shift_degree": 0.0,  # by which the low side lags
        **_TAP,
        # At the two ends of the tap's range, where the impedance follows the tap.
        "vk_min_percent": nan,
        "vk_max_percent": nan,
        "vkr_min_percent": nan,
        "vkr_max_percent": nan,
        # A second tap, which stays where it is: a factor on that winding's voltage.
        "hv_turns": 1.0,
        "lv_turns": 1.0,
        **_FAILING,
    },
    "three_windings": {
        **_ANY,
        **{f"{side}_bus": REQUIRED_TEXT for side in ("hv", "mv", "lv")},
        **{f"{side}_{what}": REQUIRED_NUMBER for side in ("hv", "mv", "lv") for what in ("mva", "kv")},
        # Between each two windings, on the rating of the smaller.
        **{f"{part}_{pair}_percent": REQUIRED_NUMBER for part in ("vk", "vkr") for pair in ("hv_mv", "mv_lv", "hv_lv")},
        **_CORE,
        "mv_shift_degree": 0.0,
        "lv_shift_degree": 0.0,
        **_TAP,
        "tap_at_star": False,
    },
    "switches": {
        **_ANY,
        "bus": REQUIRED_TEXT,
        "on": REQUIRED_TEXT,  # "buses" for a coupler; or "lines", "transformers" or "three_windings"
        "element": REQUIRED_TEXT,  # the id of the other bus, or of the branch that it parts from `bus`
        "closed": True,
        "device": SWITCH,  # or a breaker or a fuse; UNSTATED if it only stands for the state of that end
        "r_ohm": 0.0,  # of a coupler
        "x_ohm": 0.0,
        "max_current_a": inf,
    },
    "loads": {**_ANY, **_POWER, **_FOLLOWING, "customers": nan, "average_kw": nan},
    # Power is fed in. `kind` is "wind", "pv" or "other", which operating cases scale; "storage", which is idle in
    # planning cases; or "steady", the same in every case, such as a bank at constant power.
    "generators": {
        **_ANY,
        **_POWER,
        **_FOLLOWING,
        "kind": "other",
        "cap_kw": inf,  # the most that it feeds in, in the steps of a year
        "curtailable": nan,  # 1 or 0; by default, as its kind is
    },
    "shunts": {**_ANY, "bus": REQUIRED_TEXT, "p_kw": 0.0, "q_kvar": 0.0},  # drawn at 1 pu
    "sources": {  # a row for a substation as it is, and one for each option to build or enlarge it
        **_ANY,
        "bus": REQUIRED_TEXT,
        "voltage_pu": 1.0,
        "angle_degree": 0.0,
        "capacity_mva": inf,
        "cost_usd": 0.0,
        "existing": True,
        "fault_level_mva": inf,  # of the grid above
        "r_over_x": SOURCE_R_OVER_X,
    },
    # Transformers above a source that the file gives only as a rating. Together they are its capacity.
    "source_units": {**_ANY, "bus": REQUIRED_TEXT, "rating_mva": REQUIRED_NUMBER},
    # The file's own operating cases, named by `id`: as factors...
    "case_factors": {**_ANY, "load_p": 1.0, "load_q": 1.0, "wind": 1.0, "pv": 1.0, "other": 1.0, "source_pu": nan},
    # ...or as each bus's own figures. A bus with no row in a case keeps those of its loads and generators.
    "case_powers": {**_ANY, "case": REQUIRED_TEXT, **_BUS_POWERS, **_CASE_CONDITIONS},
    # A forecast, by stages numbered from 1. A bus has no load in a stage in which it has no row, unless it has none.
    "stage_powers": {**_ANY, "stage": REQUIRED_NUMBER, **_BUS_POWERS},
}
NOUNS = {"buses": "bus", "switches": "switch", "three_windings": "three-winding transformer"}

Rows: TypeAlias = pd.DataFrame | Mapping[str, Any] | Sequence[Mapping[str, Any]]  # a frame, its columns, or its rows


def table(name: str, rows: Rows = ()) -> pd.DataFrame:
    """The rows with every column of that table, typed, and with the defaults filled in."""
    given = pd.DataFrame(rows).reset_index(drop=True)
    if unknown := set(given) - set(COLUMNS[name]):
        raise KeyError(f"{name} has no column {unknown}")
    filled = {}
    for column, default in COLUMNS[name].items():
        kind = default if isinstance(default, type) else type(default)
        blank: Any = default
        if default is REQUIRED_TEXT:
            blank = ""
        elif default is REQUIRED_NUMBER:
            blank = nan
        cells = given[column] if column in given else pd.Series(blank, given.index)
        if kind is float:
            filled[column] = cells.astype(float).fillna(blank)
        else:
            filled[column] = cells.astype(object).where(cells.notna(), blank).astype(kind)
    found = pd.DataFrame(filled)
    if "id" not in given:
        found["id"] = (found.index + 1).astype(str)
    noun = NOUNS.get(name, name.removesuffix("s").replace("_", " "))
    found["place"] = [place or f"{noun} {own}" for place, own in zip(found["place"], found["id"], strict=True)]
    return found


@dataclass(frozen=True)
class Elements:
    tables: dict[str, pd.DataFrame]  # every one of COLUMNS
    frame: Frame | None = None  # None where the coordinates are only good for drawing
    conductors: list[Conductor] = field(default_factory=list)
    reconductoring_usd_per_km: dict[tuple[int, int], float] | None = None  # by places in `conductors`
    routes_km: dict[str, np.ndarray] = field(default_factory=dict)  # the vertices of lines, by id
    currency: str = ""
    has_impedances: bool = True  # if not, every row of "lines" is a branch that is there, and `kv` means nothing

    @classmethod
    def of(cls, tables: Mapping[str, Rows], **rest: Any) -> "Elements":
        return cls({name: table(name, tables.get(name, ())) for name in [*COLUMNS, *tables]}, **rest)

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.tables[name]
