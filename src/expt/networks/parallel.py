"""Branches in parallel as one, for the searches, which know only trees."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from expt.networks.grid import Grid
from expt.networks.runs import spread
from expt.networks.topology import SHORTED, busbars, grow, leads, path

MIN_IMPEDANCE_PU = 1e-9j


class Combined(NamedTuple):
    """For each bundle of branches, the one ideal ratio and pi section that has their admittance matrix."""

    ratio: Float[np.ndarray, " bundles"]
    impedance_pu: Complex[np.ndarray, " bundles"]
    end_shunts_pu: Complex[np.ndarray, "bundles 2"]
    # The current at each end of each branch, over its rating: by_voltage × the voltage at the bundle's second end
    # + by_current × the current in the bundle's impedance.
    by_voltage: Complex[np.ndarray, "lines 2"]
    by_current: Complex[np.ndarray, "lines 2"]


def _oriented(values: np.ndarray, against: Bool[np.ndarray, " lines"]) -> np.ndarray:
    return np.where(against[:, None], values[:, ::-1], values)


def combined(grid: Grid, bundle: Int[np.ndarray, " lines"], against: Bool[np.ndarray, " lines"]) -> Combined:
    """The one branch that stands for each bundle. `against` marks those whose first end is at its second."""
    lines = grid.lines
    count = bundle.max(initial=-1) + 1

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(bundle, values.real, count) + 1j * np.bincount(bundle, values.imag, count)

    series = 1 / np.where(np.abs(lines.impedance_pu) > 0, lines.impedance_pu, MIN_IMPEDANCE_PU)
    near, far = _oriented(np.column_stack([lines.ratio, np.ones(len(series))]), against).T
    shunts = _oriented(lines.end_shunts_pu, against).T
    across = series / lines.ratio
    ratio = np.abs(total(series / far**2)) / np.abs(total(across))
    impedance = 1 / (ratio * total(across))
    turns = ratio[bundle]
    ohms = impedance[bundle]
    at_ends = [
        total(shunts[0] + (series / near**2 - across / turns)),
        total(shunts[1] + (series / far**2 - across * turns)),
    ]
    by_voltage = series * (turns / near - 1 / far)
    by_current = series * turns * ohms / near
    rating = _oriented((lines.max_current_a / grid.base_current_a)[:, None] * lines.end_rating, against)
    return Combined(
        ratio=ratio,
        impedance_pu=impedance,
        end_shunts_pu=np.column_stack(at_ends),
        by_voltage=np.column_stack([by_voltage / near + shunts[0] * turns, shunts[1] - by_voltage / far])
        * (1 / rating),
        by_current=np.column_stack([by_current / near + shunts[0] * turns * ohms, -by_current / far]) * (1 / rating),
    )


class Bundles(NamedTuple):
    """The sets of branches in parallel, by branch. The first of a set stands for all, and the others count as open."""

    lead: Int[np.ndarray, " lines"]  # as `topology.leads`
    closed: Bool[np.ndarray, " lines"]
    switchable: Bool[np.ndarray, " lines"]  # not if one of its set is not, nor a coupler that makes others parallel
    stub_pu: Complex[np.ndarray, "lines 2"]  # what each bus still sees of the whole set when that is open
    is_tie: Bool[np.ndarray, " lines"]  # such a coupler: what it carries in a tree is not what it truly does

    def members(self, firsts: Int[np.ndarray, " sets"]) -> tuple[np.ndarray, np.ndarray]:
        """The branches of these sets, set by set, and for each the place of its set in `firsts`, which may repeat."""
        by_lead = np.argsort(self.lead, kind="stable")
        start = np.searchsorted(self.lead[by_lead], firsts)
        count = np.searchsorted(self.lead[by_lead], firsts, "right") - start
        members, place = spread(start, count)
        return by_lead[members], place


def bundles(grid: Grid) -> Bundles:
    lines = grid.lines
    lead = leads(grid, lines.closed)
    own = np.arange(len(lead))
    follows = lead != own
    is_tie = np.zeros(len(lead), bool)
    if not follows.any():
        return Bundles(lead, lines.closed, lines.switchable, lines.stub_pu, is_tie)

    busbar, couplers = busbars(grid, lines.closed)
    first = np.where(lead == SHORTED, own, lead)
    against = busbar[lines.ends[:, 0]] != busbar[lines.ends[first, 0]]
    when_open = np.where((lead == SHORTED)[:, None], lines.end_shunts_pu, lines.stub_pu)
    stub_pu = np.zeros_like(lines.stub_pu)
    np.add.at(stub_pu, first, _oriented(when_open, against))

    coupled = grow(grid, couplers, [], islands=True)
    ends = _oriented(lines.ends, against)
    for line in np.flatnonzero(follows):
        pairs = [ends[line]] if lead[line] == SHORTED else zip(ends[line], ends[lead[line]], strict=True)
        for pair in pairs:
            is_tie[list(path(coupled, *pair))] = True
    switchable = lines.switchable & ~follows & ~is_tie
    switchable[first[~lines.switchable]] = False
    return Bundles(lead, lines.closed & ~follows, switchable, stub_pu, is_tie)
