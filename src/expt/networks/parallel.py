"""Branches in parallel as one, for the searches, which know only trees."""

import numpy as np
from jaxtyping import Float

from expt.networks.grid import Grid, Lines
from expt.networks.topology import SHORTED, busbars, grow, leads, path

HIGHEST_PU = 1.1  # the voltage at which currents to earth are bounded


def series_rating_pu(grid: Grid) -> Float[np.ndarray, " lines"]:
    """The current in each impedance up to which both ends surely keep their ratings, whatever flows to earth."""
    lines = grid.lines
    at_ends = (lines.max_current_a / grid.base_current_a)[:, None] * lines.end_rating
    turns = np.column_stack([lines.ratio, np.ones(len(lines.ids))])
    return np.maximum(at_ends * turns - HIGHEST_PU * np.abs(lines.shunt_pu) / turns, 1e-3 * at_ends).min(axis=1)


def _as_one(lines: Lines, members: np.ndarray, reversed_: np.ndarray, rating_pu: np.ndarray) -> dict[str, object]:
    """The one pi section that has the admittance matrix of them all."""
    series, ratio = 1 / lines.impedance_pu[members], lines.ratio[members]
    order = np.where(reversed_[:, None], [1, 0], [0, 1])
    turns = np.take_along_axis(np.column_stack([ratio, np.ones(len(members))]), order, axis=1)
    own = series[:, None] / turns**2
    across = series / ratio
    common = abs(own[:, 1].sum() / across.sum())
    at_ends, stubs = (np.take_along_axis(each[members], order, axis=1) for each in (lines.end_shunts_pu, lines.stub_pu))
    # Each takes its share by admittance. Unequal ratios also drive a current round between them.
    share = own[:, 1] / own[:, 1].sum()
    circulating = HIGHEST_PU * np.abs(across - share * across.sum())
    own_rating = rating_pu[members] / turns[:, 1]
    return {
        "ratio": common,
        "impedance_pu": 1 / (common * across.sum()),
        "shunt_pu": (own + at_ends).sum(axis=0) * [common**2, 1] - common * across.sum(),
        "stub_pu": stubs.sum(axis=0),
        "switchable": lines.switchable[members].all(),
        "rating_pu": (np.maximum(own_rating - circulating, 1e-3 * own_rating) / np.abs(share)).min(),
    }


def as_radial(grid: Grid) -> Grid:
    """An equal network in which the first of each set of parallel branches stands for all, and the others are open.

    The couplers that make them parallel cannot be switched, and `max_current_a` is of the current in the impedance.
    """
    lines, lead, rating_pu = grid.lines, leads(grid, grid.lines.closed), series_rating_pu(grid)
    follows = lead != np.arange(len(lead))
    names = ("ratio", "impedance_pu", "shunt_pu", "stub_pu", "switchable")
    columns = {name: getattr(lines, name).copy() for name in names} | {"rating_pu": rating_pu.copy()}
    if follows.any():
        busbar, joins = busbars(grid, lines.closed)
        couplers, held = grow(grid, joins, [], islands=True), set[int]()
        for first in np.unique(lead[follows & (lead != SHORTED)]):
            members = np.flatnonzero(lead == first)
            reversed_ = busbar[lines.ends[members, 0]] != busbar[lines.ends[first, 0]]
            for name, value in _as_one(lines, members, reversed_, rating_pu).items():
                columns[name][first] = value
            for ends in np.where(reversed_[:, None], lines.ends[members, ::-1], lines.ends[members]):
                held.update(*(path(couplers, *pair) for pair in zip(ends, lines.ends[first], strict=True)))
        for ends in lines.ends[lead == SHORTED]:
            held |= path(couplers, *ends)
        columns["stub_pu"][follows] = (lines.end_shunts_pu * (lead == SHORTED)[:, None])[follows]
        columns["switchable"][[*held, *np.flatnonzero(follows)]] = False
        columns["rating_pu"][list(held)] = np.inf  # what they carry here is not what they truly do
    rating_a = columns.pop("rating_pu") * grid.base_current_a
    return grid.with_lines(closed=lines.closed & ~follows, max_current_a=rating_a, **columns)
