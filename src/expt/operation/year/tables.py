"""The figures of a year: each element's extremes and hours beyond its limits, and those of each step."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from expt.networks.grid import KVA
from expt.operation.criteria import HIGH, LOW, OVERLOAD, SUPPLY
from expt.operation.screening import FIGURES, KINDS
from expt.operation.year.study import YearStudy

NAMES = ("year_totals", "year_buses", "year_branches", "year_substations")
STEPS_AT_ONCE = 10_000
BLOCK_CELLS = 2_000_000  # those steps × profiles, at most


def _when(year: YearStudy, kind: str) -> list[str]:
    """The name of the step that is worst for each element."""
    return [year.criteria.snapshots.names[step] for step in year.screened.extremes[kind].row.tolist()]


def _hours(year: YearStudy, kind: str) -> np.ndarray:
    return year.screened.extremes[kind].times_violated * year.profiles.step_hours


def by_bus(year: YearStudy) -> pd.DataFrame:
    """The file's own buses that are fed, indexed as in the grid."""
    screened = year.screened
    table = pd.DataFrame(
        {
            "bus": year.grid.buses,
            "name": year.grid.names,
            "min_voltage_pu": screened.extremes[LOW].value,
            "max_voltage_pu": screened.extremes[HIGH].value,
            "min_pu": screened.limits[LOW],
            "max_pu": screened.limits[HIGH],
            "hours_below": _hours(year, LOW),
            "hours_above": _hours(year, HIGH),
            "lowest_in": _when(year, LOW),
            "highest_in": _when(year, HIGH),
        }
    )
    return table[table["min_voltage_pu"].notna() & ~year.grid.is_internal]


def _loading(year: YearStudy, kind: str) -> dict[str, object]:
    return {
        "max_loading_percent": year.screened.extremes[kind].value,
        "limit_percent": year.screened.limits[kind],
        "hours_above": _hours(year, kind),
        "highest_in": _when(year, kind),
    }


def by_branch(year: YearStudy) -> pd.DataFrame:
    """The rated branches that are closed or charged, indexed as in the grid."""
    lines = year.grid.lines
    first, second = np.array(year.grid.buses)[lines.ends].T
    ids = {"line": lines.ids, "name": lines.names, "from_bus": first, "to_bus": second}
    table = pd.DataFrame(ids | _loading(year, OVERLOAD))
    is_shown = (lines.closed | lines.stub_pu.any(axis=1)) & ~year.grid.is_source_impedance
    return table[is_shown & table["max_loading_percent"].notna()]


def by_substation(year: YearStudy) -> pd.DataFrame:
    """Those that have a capacity."""
    return pd.DataFrame({"bus": np.array(year.grid.buses)[year.screened.stations]} | _loading(year, SUPPLY))


def totals(after: YearStudy, before: YearStudy | None) -> pd.DataFrame:
    """The year in one row, or in one before a plan and one after it."""
    rows = {"before": before, "after": after} if before else {"today": after}
    table = pd.DataFrame([{"when": when, **year.measures} for when, year in rows.items()])
    return table.rename(columns=lambda name: name.removeprefix("year_")).dropna(axis=1, how="all")


def of_year(after: YearStudy, before: YearStudy | None = None) -> dict[str, pd.DataFrame]:
    found = zip(NAMES, [totals(after, before), by_bus(after), by_branch(after), by_substation(after)], strict=True)
    return {name: table.reset_index(drop=True) for name, table in found if len(table)}


def by_step(year: YearStudy) -> Iterator[pd.DataFrame]:
    """Some steps at a time."""
    snapshots = year.criteria.snapshots
    stamps = year.profiles.stamps
    is_beyond = year.is_beyond(*KINDS) | np.isnan(year.screened.figure("loss_kw"))
    size = max(min(STEPS_AT_ONCE, BLOCK_CELLS // len(year.profiles.names)), 1)
    for first in range(0, len(snapshots), size):
        steps = np.arange(first, min(first + size, len(snapshots)))
        yield pd.DataFrame(
            {
                "step": steps + 1,
                **({"time": list(stamps[first : first + size])} if len(stamps) else {}),
                "load_kw": KVA * snapshots.load.take(steps).total_pu().real,
                "generation_kw": KVA * snapshots.generation.take(steps).total_pu().real,
                **dict(zip(FIGURES, year.screened.figures[:, steps], strict=True)),
                "beyond_limits": is_beyond[steps],
            }
        )


def nearest_limits(year: YearStudy) -> tuple[pd.DataFrame, pd.DataFrame]:
    """As `tables.nearest_limits`, over every step."""
    buses = by_bus(year)
    above_pu = buses["min_voltage_pu"] - buses["min_pu"]
    below_pu = buses["max_pu"] - buses["max_voltage_pu"]
    is_low = above_pu < below_pu
    buses = buses.assign(
        case=buses["lowest_in"].where(is_low, buses["highest_in"]),
        voltage_pu=buses["min_voltage_pu"].where(is_low, buses["max_voltage_pu"]),
        margin_pu=np.minimum(above_pu, below_pu),
    )[["bus", "name", "case", "voltage_pu", "min_pu", "max_pu", "margin_pu"]]
    lines = by_branch(year).rename(columns={"highest_in": "case", "max_loading_percent": "loading_percent"})
    lines = lines.assign(
        current_a=lines["loading_percent"] / 100 * year.grid.lines.max_current_a[lines.index],
        margin_percent=lines["limit_percent"] - lines["loading_percent"],
    )
    columns = ["line", "name", "case", "from_bus", "to_bus", "current_a", "loading_percent", "limit_percent"]
    return (
        buses.sort_values("margin_pu", kind="stable"),
        lines[[*columns, "margin_percent"]].sort_values("margin_percent", kind="stable"),
    )
