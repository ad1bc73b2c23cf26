"""The sentences in which a check sums up a network."""

from collections import Counter

import numpy as np
import pandas as pd

from expt.errors import counted, listed
from expt.networks.grid import Grid
from expt.networks.topology import Forest
from expt.operation.hosting import STOPPED


def contents(grid: Grid, forest: Forest) -> str:
    """How many of each kind of element there are, and whether they are radial."""
    kinds = np.where(np.isnan(grid.lines.impedance_pu), "route", grid.lines.kind)
    branches = Counter(kinds[~grid.is_source_impedance].tolist())
    counts = [
        counted(int((~grid.is_internal).sum()), "bus"),
        *(counted(count, kind) for kind, count in branches.items()),
        counted(len(grid.sources), "source"),
    ]
    shape = f"{counted(len(forest.spare), 'loop')} closed" if forest.spare else "radial"
    return f"{listed(counts)}; {shape}"


def least_margins(grid: Grid, buses: pd.DataFrame, lines: pd.DataFrame) -> list[str]:
    """The bus and the branch that are nearest to their limits, which come first in these tables."""
    found = []
    for bus, row in buses.head(1).iterrows():
        found.append(
            f"The least margin in voltage is at {grid.bus_label(bus)}: {row['voltage_pu']:.4f} pu in "
            f"{row['case']}, against {row['min_pu']:g} to {row['max_pu']:g}"
        )
    for line, row in lines.head(1).iterrows():
        found.append(
            f"The least margin in loading is on {grid.line_label(line)}: {row['loading_percent']:.1f}% in "
            f"{row['case']}, against {row['limit_percent']:g}%"
        )
    return found


def hosting_capacity(capacity: pd.DataFrame) -> list[str]:
    found = []
    stopped = (capacity[["generation_limited_by", "load_limited_by"]] == STOPPED).any(axis=1).sum()
    if stopped:
        found.append(f"The run was stopped with the hosting capacity of {counted(stopped, 'bus')} not found")
    for kind in ("generation", "load"):
        kw = capacity[f"{kind}_kw"].dropna()
        if kw.empty:
            continue
        text = f"A bus can take {kw.min():,.1f} to {kw.max():,.1f} kW more {kind}"
        text += f", and the median one {kw.median():,.1f}"
        if full := int((kw == 0).sum()):
            text += f"; {counted(full, 'bus')} can take none"
        found.append(text)
    return found


def highest_fault_levels(grid: Grid, levels: pd.DataFrame) -> list[str]:
    """For each voltage, from the highest."""
    found = []
    for kv in sorted(set(levels["voltage_kv"]), reverse=True):
        ik_ka = levels["ik_ka"][levels["voltage_kv"] == kv]
        bus = grid.bus_label(int(ik_ka.idxmax()))
        if np.isinf(ik_ka.max()):
            found.append(f"The fault level at {kv:g} kV is not known at {bus}, whose source is taken as infinite")
        else:
            found.append(f"The highest fault level at {kv:g} kV is {ik_ka.max():,.2f} kA, at {bus}")
    return found


def unrated(grid: Grid) -> list[str]:
    carrying = grid.lines.closed & (grid.lines.impedance_pu != 0) & ~grid.is_source_impedance
    count = int((carrying & ~grid.lines.is_rated).sum())
    return [f"Loading is not checked on {counted(count, 'branch')} with no rating"] if count else []
