"""A proved lower bound for expansion."""

import numpy as np

from expt.measures.buildout.horizon import Horizon
from expt.measures.buildout.substations import Stations
from expt.powerflow.model import spanning_tree
from expt.search.buildout.schedules import Schedules


def lower_bound(horizon: Horizon, stations: Stations) -> float | None:
    """The cheapest tree of lines, and the cheapest substations that have capacity enough. Losses count as nothing."""
    cheapest_usd = horizon.first_usd.min(axis=1)
    cheapest_usd[horizon.lines :] = 0
    preferred = np.lexsort((cheapest_usd, ~horizon.forced))
    lines_usd = cheapest_usd[spanning_tree(horizon.model, preferred[horizon.usable[preferred]])].sum()
    schedules = Schedules(horizon, stations)
    schedule = next(schedules.sufficient(), None)
    return float(lines_usd + (schedules.usd(schedule) if schedule else 0.0)) or None
