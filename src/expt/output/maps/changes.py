"""What a plan changes: the difference between two grids, and what the problem itself marks."""

import numpy as np

from expt.networks.grid import LINE, Grid
from expt.output.maps.model import BUILT, NEW_STATION, REPLACED, Mark
from expt.problems.grid_problem import Marks


def _line_changes(old: Grid, new: Grid, marked: list[int]) -> dict[tuple[str, str], np.ndarray]:
    """A plan keeps every branch in its place, and may add some after them.

    An open line may differ only because its conductor is not in use, so it is replaced only if it is `marked` too.
    """
    was = old.lines
    now = new.lines.take(np.arange(len(old.lines.ids)))
    exists = np.isfinite(was.impedance_pu)
    # A tap changes the impedance too, but with it the ratio, or else it is a transformer's.
    rewound = ~np.isclose(was.impedance_pu, now.impedance_pu, atol=0) & (was.ratio == now.ratio) & (was.kind == LINE)
    differs = rewound | (was.conductor != now.conductor) | ~np.isclose(was.max_current_a, now.max_current_a)
    is_meant = now.closed | np.isin(np.arange(len(was.ids)), marked)
    added = np.arange(len(was.ids), len(new.lines.ids))
    return {
        ("Built", BUILT): np.append(np.flatnonzero(np.isfinite(now.impedance_pu) & ~exists), added),
        ("Replaced", REPLACED): np.flatnonzero(is_meant & exists & differs),
        ("Closed", "="): np.flatnonzero(now.closed & exists & ~was.closed),
        ("Opened", "×"): np.flatnonzero(was.closed & ~now.closed),
    }


def _capacities_mva(grid: Grid) -> dict[int, float]:
    """The capacity of each substation that is there, by bus."""
    return {each.bus: each.capacity_mva for each in grid.supplies if each.existing}


def changes(old: Grid, new: Grid, own: dict[str, Marks]) -> list[Mark]:
    """Each piece of work once: on a line as the grids tell it, and at a bus in the problem's words."""
    ends = new.lines.ends
    marked = [bus for each in own.values() for bus in each.buses]
    marked_lines = [line for each in own.values() for line in each.lines]
    found = []
    routes: set[tuple[int, ...]] = set()
    for (label, sign), lines in _line_changes(old, new, marked_lines).items():
        routes.update(map(tuple, ends[lines].tolist()))
        is_told_at_bus = (
            (new.lines.kind[lines] != LINE) & np.isin(ends[lines, 1], marked) & (label in ("Built", "Replaced"))
        )
        found.append(Mark(label, links=lines[~is_told_at_bus], sign=sign))
    had = _capacities_mva(old)
    has = _capacities_mva(new)
    stations = [bus for bus in has if bus not in marked]
    found += [
        Mark("New substation", [bus for bus in stations if bus not in had], sign=NEW_STATION),
        Mark("Enlarged substation", [bus for bus in stations if has[bus] > had.get(bus, np.inf)], sign="E"),
    ]
    return found + [
        Mark(label, buses, [line for line in lines if tuple(ends[line].tolist()) not in routes])
        for label, (buses, lines) in own.items()
    ]
