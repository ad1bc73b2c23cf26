"""Sectionalising switches: where one may go, and what it parts."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from expt.operation.reliability.components import NONE
from expt.operation.reliability.rates import is_link
from expt.operation.reliability.study import Study

Chosen = Bool[np.ndarray, " candidates"]


class SwitchSites(NamedTuple):
    """The candidates, in the order of the file's branches."""

    component: Int[np.ndarray, " candidates"]  # that a switch there parts from its parent
    line: Int[np.ndarray, " candidates"]
    end: Int[np.ndarray, " candidates"]

    def parted(self, study: Study, chosen: Chosen) -> Bool[np.ndarray, " components"]:
        is_parted = study.tree.has_device.copy()
        is_parted[self.component[chosen]] = True
        return is_parted


def _obstacles(study: Study) -> dict[str, Bool[np.ndarray, " components"]]:
    """By each reason for which a joint cannot take a switch, those that it applies to."""
    tree = study.tree
    grid = study.grid
    is_inner = is_link(grid)[:, None] | grid.is_internal[grid.lines.ends]
    return {
        "it is one of several in parallel": tree.is_parallel,
        "there is a device already": tree.has_device,
        "it lies behind a fuse": tree.is_fused,
        "it is a coupler, or the inside of some equipment": np.append(is_inner, [[True, True]], 0)[tree.line, tree.end],
    }


def switch_sites(study: Study) -> SwitchSites:
    tree = study.tree
    free = np.flatnonzero(~np.any(list(_obstacles(study).values()), axis=0) & (tree.line != NONE))
    free = free[np.lexsort((tree.end[free], tree.line[free]))]
    return SwitchSites(free, tree.line[free], tree.end[free])


def why_no_site(study: Study, line: int, end: int) -> str:
    """The reason for which that end of a branch is no candidate."""
    tree = study.tree
    joint = (tree.line == line) & (tree.end == end)
    if not study.grid.lines.closed[line]:
        return "it is open"
    if study.forest.source[study.grid.lines.ends[line, end]] < 0:
        return "it is not fed"
    reasons = _obstacles(study)
    return next((reason for reason, applies in reasons.items() if applies[joint].any()), next(iter(reasons)))
