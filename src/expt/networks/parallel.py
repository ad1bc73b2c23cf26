"""Branches in parallel as one, for the searches, which know only trees."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from expt.networks.grid import Grid
from expt.networks.topology import SHORTED, busbars, grow, leads, path

HIGHEST_PU = 1.1  # the voltage at which currents to earth, and round between unequal ratios, are bounded
RATED_ENDS = 4  # of a bundle, the most loaded that a search looks at: both ends of two branches
LEAST_IMPEDANCE_PU = 1e-9j


class Combined(NamedTuple):
    """For each bundle of branches, the one ideal ratio and pi section that has their admittance matrix."""

    ratio: Float[np.ndarray, " bundles"]
    impedance_pu: Complex[np.ndarray, " bundles"]
    end_shunts_pu: Complex[np.ndarray, "bundles 2"]
    # The current at each end of each branch, over its rating: by_voltage × the voltage at the bundle's second end
    # + by_current × the current in the bundle's impedance.
    by_voltage: Complex[np.ndarray, "lines 2"]
    by_current: Complex[np.ndarray, "lines 2"]


def most_loaded(one: Combined, bundle: np.ndarray, limit: np.ndarray, ends: int) -> dict[str, np.ndarray]:
    """by_voltage, by_current and the limit, each by bundle and end, for so many of each bundle's most loaded ends."""
    limit, bundle = np.repeat(limit, 2), np.repeat(bundle, 2)
    order = np.lexsort((-np.abs(one.by_current).ravel() / limit, bundle))
    rank = np.arange(len(order)) - np.searchsorted(bundle[order], bundle[order])
    order, rank, found = order[rank < ends], rank[rank < ends], {}
    for name, values, idle in [
        ("by_voltage", one.by_voltage, 0),
        ("by_current", one.by_current, 0),
        ("limit", limit, 1),
    ]:
        found[name] = np.full((len(one.ratio), ends), idle, values.dtype)
        found[name][bundle[order], rank] = values.ravel()[order]
    return found


def _oriented(values: np.ndarray, against: Bool[np.ndarray, " lines"]) -> np.ndarray:
    return np.where(against[:, None], values[:, ::-1], values)


def combined(grid: Grid, bundle: Int[np.ndarray, " lines"], against: Bool[np.ndarray, " lines"]) -> Combined:
    """`against` marks the branches whose first end is at the bundle's second."""
    lines, count = grid.lines, bundle.max(initial=-1) + 1

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(bundle, values.real, count) + 1j * np.bincount(bundle, values.imag, count)

    series = 1 / np.where(np.abs(lines.impedance_pu) > 0, lines.impedance_pu, LEAST_IMPEDANCE_PU)
    near, far = _oriented(np.column_stack([lines.ratio, np.ones(len(series))]), against).T
    shunts, across = _oriented(lines.end_shunts_pu, against).T, series / lines.ratio
    ratio = np.abs(total(series / far**2)) / np.abs(total(across))
    impedance = 1 / (ratio * total(across))
    turns, ohms = ratio[bundle], impedance[bundle]
    at_ends = [
        total(shunts[0] + (series / near**2 - across / turns)),
        total(shunts[1] + (series / far**2 - across * turns)),
    ]
    by_voltage, by_current = series * (turns / near - 1 / far), series * turns * ohms / near
    rating = _oriented((lines.max_current_a / grid.base_current_a)[:, None] * lines.end_rating, against)
    return Combined(
        ratio,
        impedance,
        np.column_stack(at_ends),
        np.column_stack([by_voltage / near + shunts[0] * turns, shunts[1] - by_voltage / far]) * (1 / rating),
        np.column_stack([by_current / near + shunts[0] * turns * ohms, -by_current / far]) * (1 / rating),
    )


def as_radial(grid: Grid) -> Grid:
    """An equal network in which the first of each set of parallel branches stands for all, and the others are open.

    The couplers that make them parallel cannot be switched, and `max_current_a` is of the current in the impedance.
    """
    lines, lead, own = grid.lines, leads(grid, grid.lines.closed), np.arange(len(grid.lines.ids))
    (busbar, joins), follows, bundle = busbars(grid, lines.closed), lead != own, np.where(lead == SHORTED, own, lead)
    against = busbar[lines.ends[:, 0]] != busbar[lines.ends[bundle, 0]]
    firsts, number = np.unique(bundle, return_inverse=True)
    one, rating_pu = combined(grid, number, against), np.full(len(own), np.inf)
    with np.errstate(divide="ignore"):
        most_pu = np.maximum(1 - HIGHEST_PU * np.abs(one.by_voltage), 1e-3) / np.abs(one.by_current)
    np.minimum.at(rating_pu, bundle, most_pu.min(axis=1))
    if not follows.any():
        return grid.with_lines(max_current_a=rating_pu * grid.base_current_a)

    ratio, impedance, shunt, stub = (
        lines.ratio.copy(),
        lines.impedance_pu.copy(),
        lines.shunt_pu.copy(),
        0 * lines.stub_pu,
    )
    merged = np.bincount(number) > 1
    ratio[firsts[merged]], impedance[firsts[merged]] = one.ratio[merged], one.impedance_pu[merged]
    shunt[firsts[merged]] = (one.end_shunts_pu * np.column_stack([one.ratio**2, np.ones(len(firsts))]))[merged]
    np.add.at(
        stub, bundle, _oriented(np.where((lead == SHORTED)[:, None], lines.end_shunts_pu, lines.stub_pu), against)
    )
    couplers, ends, held = grow(grid, joins, [], islands=True), _oriented(lines.ends, against), set[int]()
    for line in np.flatnonzero(follows):
        pairs = [ends[line]] if lead[line] == SHORTED else zip(ends[line], ends[lead[line]], strict=True)
        held.update(*(path(couplers, *pair) for pair in pairs))
    switchable = lines.switchable & ~follows
    switchable[[*held, *bundle[~lines.switchable]]] = False
    rating_pu[list(held)] = np.inf  # what they carry here is not what they truly do
    columns = {"ratio": ratio, "impedance_pu": impedance, "shunt_pu": shunt, "stub_pu": stub, "switchable": switchable}
    return grid.with_lines(closed=lines.closed & ~follows, max_current_a=rating_pu * grid.base_current_a, **columns)
