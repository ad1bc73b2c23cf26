"""The conductors that each line may get, and what the way from one to another costs."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int

from expt.networks.grid import Grid

UNUSED = -1  # as the option of a line or a station: open, or not built


class Options(NamedTuple):
    """What each line can be in service as, by rising rating. Unused places cost inf."""

    conductor: Int[np.ndarray, "lines options"]  # -1: as it is, with no conductor of the catalogue
    impedance_pu: Complex[np.ndarray, "lines options"]
    max_current_a: Float[np.ndarray, "lines options"]
    cost_usd: Float[np.ndarray, "lines options"]  # from what is there today
    as_it_is: Int[np.ndarray, " lines"]  # UNUSED for a route with no line on it

    @property
    def counts(self) -> Int[np.ndarray, " lines"]:
        return np.isfinite(self.cost_usd).sum(axis=1)

    def fitted(self, grid: Grid, lines: Int[np.ndarray, " branches"], option: Int[np.ndarray, " branches"]) -> Grid:
        """The branches of `grid` stand for these lines, and get these options. With UNUSED one stays as it is."""
        is_used = option != UNUSED
        return grid.with_lines(
            conductor=np.where(is_used, self.conductor[lines, option], grid.lines.conductor),
            impedance_pu=np.where(is_used, self.impedance_pu[lines, option], grid.lines.impedance_pu),
            max_current_a=np.where(is_used, self.max_current_a[lines, option], grid.lines.max_current_a),
        )


class _Option(NamedTuple):
    conductor: int
    impedance_pu: complex
    max_current_a: float
    cost_usd: float


_NO_OPTION = _Option(-1, 0, 0, np.inf)


def _new_conductors(grid: Grid, line: int) -> list[_Option]:
    old = int(grid.lines.conductor[line])
    km = grid.lines.length_km[line]
    prices = grid.reconductoring_usd_per_km
    found = []
    for new, conductor in enumerate(grid.conductors if np.isfinite(km) else []):
        usd_per_km = conductor.usd_per_km if old < 0 or prices is None else prices.get((old, new))
        if new != old and usd_per_km is not None:
            impedance_pu = conductor.ohm_per_km * km / grid.kv[grid.lines.ends[line, 1]] ** 2
            found.append(_Option(new, impedance_pu, conductor.max_current_a, usd_per_km * km))
    return found


def options_of(grid: Grid, builds: bool) -> Options:
    """The ways to equip each line. Unless the plan `builds`, a line can only be as it is."""
    lines = grid.lines
    rows = []
    as_it_is = np.full(len(lines.ids), UNUSED)
    for line in range(len(lines.ids)):
        kept = _Option(lines.conductor[line], lines.impedance_pu[line], lines.max_current_a[line], 0.0)
        exists = np.isfinite(kept.impedance_pu)
        row = [kept] if exists else []
        if builds:
            row = sorted(row + _new_conductors(grid, line), key=lambda each: (each.max_current_a, each.cost_usd))
        if exists:
            as_it_is[line] = row.index(kept)
        rows.append(row)
    width = max(map(len, rows), default=1) or 1
    table = np.array([row + [_NO_OPTION] * (width - len(row)) for row in rows], complex).reshape(-1, width, 4)
    return Options(table[..., 0].real.astype(int), table[..., 1], table[..., 2].real, table[..., 3].real, as_it_is)


def with_chains(grid: Grid) -> Grid:
    """The grid in which a line may take any conductor that a chain of changes leads to."""
    if grid.reconductoring_usd_per_km is None:
        return grid
    prices = dict(grid.reconductoring_usd_per_km)
    for middle, old, new in product(range(len(grid.conductors)), repeat=3):
        if old != new and (old, middle) in prices and (middle, new) in prices:
            prices.setdefault((old, new), prices[old, middle] + prices[middle, new])
    return replace(grid, reconductoring_usd_per_km=prices)


def change_usd(grid: Grid, options: Options) -> Float[np.ndarray, "lines options+1 options"]:
    """The cost of going from one option to another, or inf. The last row, which UNUSED picks, is from no line."""
    count = len(grid.conductors)
    per_km = np.tile([*(each.usd_per_km for each in grid.conductors), np.inf], (count + 1, 1))
    if (prices := grid.reconductoring_usd_per_km) is not None:
        for old, new in product(range(count), repeat=2):
            per_km[old, new] = prices.get((old, new), np.inf)
    before = np.column_stack([options.conductor, np.full(len(grid.lines.ids), -1)])
    with np.errstate(invalid="ignore"):
        usd = per_km[before[:, :, None], options.conductor[:, None]] * grid.lines.length_km[:, None, None]
    places = np.arange(options.conductor.shape[1])
    usd = np.where(np.isnan(usd) | (places == options.as_it_is[:, None, None]), np.inf, usd)
    usd[:, places, places] = 0
    return np.where(np.isfinite(options.cost_usd)[:, None], usd, np.inf)
