"""The map of a siting plan, and of the network before it."""

import numpy as np
from matplotlib.figure import Figure

from expt.output.drawings.maps import service_map
from expt.problems.siting.model import Layout, substation_ids
from expt.problems.siting.problem import Siting


def plan_map(problem: Siting, layout: Layout) -> Figure:
    area = problem.area
    xy_km = np.vstack([area.substation_xy_km, layout.site_xy_km])
    is_new = np.arange(len(xy_km)) >= len(area.substations)
    names = substation_ids(area, layout)
    return service_map(area.frame, area.load_xy_km, area.demand, layout.assignment, xy_km, names, is_new)


def draw(problem: Siting, design: Layout) -> dict[str, Figure]:
    return {"Before": plan_map(problem, problem.standing()), "After": plan_map(problem, design)}
