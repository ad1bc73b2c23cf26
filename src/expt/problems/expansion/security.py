"""What other switch positions must keep of a network's security: no outage may fall into a worse class."""

from dataclasses import replace

import numpy as np

from expt.networks.grid import Grid
from expt.operation.criteria import Criteria
from expt.operation.outages import wording
from expt.operation.outages.attempts import eased_limits
from expt.operation.outages.study import NO_ROUTE, RESTORED, study

RULE = "An outage that can be restored today must stay so, and so must that of a line that the plan closes"


def no_worse_than_today(grid: Grid, criteria: Criteria) -> Criteria:
    """The criteria, with the outages excused that are not restored today, and those of branches that nothing feeds."""
    security = criteria.security
    if security is None:
        return criteria
    today = study(grid, criteria, security, security.cases[0])
    ids = grid.lines.ids
    is_unfed = (today.before.flow.forest.source[grid.lines.ends] < 0).any(axis=1)
    excused = {ids[line] for line in np.flatnonzero(is_unfed)}
    routed: set[str] = set()
    for finding in today.findings:
        # Any branch of a route may come to name it, once those before it are open.
        names = {finding.outage.id, *(ids[line] for line in finding.outage.out)}
        if finding.result != RESTORED:
            excused |= names
        if finding.result != NO_ROUTE:
            routed |= names
    eased = {each.key(grid): each.limit for each in eased_limits(today.before, criteria, security.keys)}
    security = security._replace(
        max_dark_kw=None, excused=frozenset(excused), routed=frozenset(routed), eased_limits=eased
    )
    return replace(criteria, security=security)


def warnings(grid: Grid, criteria: Criteria, max_dark_kw: float | None) -> list[str]:
    found = wording.warnings(grid, criteria)
    if criteria.security and max_dark_kw is not None:
        found.append("cost.max_dark_kw is not used, as no switching gives a stub a route; use cost=reinforcement")
    return found
