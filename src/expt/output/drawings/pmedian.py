"""The map of a p-median plan."""

import numpy as np
from matplotlib.figure import Figure

from expt.output.drawings.layout import by_distances
from expt.output.drawings.maps import service_map
from expt.problems.pmedian.model import Choice
from expt.problems.pmedian.problem import PMedian


def draw(problem: PMedian, design: Choice) -> dict[str, Figure]:
    points, sites = problem.case.points, np.sort(design.medians)
    xy = points.xy if points.xy is not None else by_distances(lambda rows: points.distance[rows], len(points.ids))
    place = np.where(design.assignment < 0, -1, np.searchsorted(sites, design.assignment))
    figure = service_map(
        points.frame, xy, points.demand, place, xy[sites], [points.ids[site] for site in sites], ~points.existing[sites]
    )
    if points.xy is None:
        figure.axes[0].set_axis_off()
    return {"The sites and their points" + " (placed by their distances)" * (points.xy is None): figure}
