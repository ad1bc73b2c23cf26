"""The price of a p-median plan."""

import numpy as np

from expt.errors import listed
from expt.problems.interface import Appraisal
from expt.problems.pmedian.model import Case, Choice


def standing(case: Case) -> Choice:
    """Each point on its nearest existing site, if there is any."""
    return case.nearest(case.existing) if len(case.existing) else Choice(case.existing, np.full(len(case.weight), -1))


def appraise(case: Case, choice: Choice) -> Appraisal:
    points, loads, ids = case.points, case.loads(choice), np.array(case.points.ids)
    unit = f" {points.demand_unit}".rstrip()
    broken = [
        f"site {ids[site]} serves {loads[site]:,.6g}{unit}, above its capacity of {points.capacity[site]:,.6g}"
        for site in np.flatnonzero(loads > case.room)
    ]
    if (choice.assignment < 0).any():
        broken.append(f"these points are not served: {listed(ids[choice.assignment < 0], 30)}")
    broken += [
        f"point {ids[site]} is a median, but is not allowed to be"
        for site in choice.medians
        if not points.allowed[site]
    ]
    broken += [
        f"site {ids[site]} exists, but is not among the medians" for site in np.setdiff1d(case.existing, choice.medians)
    ]
    return Appraisal({"distance": case.cost(choice)}, broken)


def obstacles(case: Case) -> list[str]:
    points, found, unit = case.points, [], f" {case.points.demand_unit}".rstrip()
    largest = np.sort(points.capacity[case.free])[::-1][: case.count - len(case.existing)]
    sizes, demand = np.concatenate([points.capacity[case.existing], largest]), points.demand.sum()
    if demand > sizes.sum() * (1 + 1e-9):
        found.append(
            f"the demand is {demand:,.6g}{unit} and {case.count} sites can serve at most {sizes.sum():,.6g}: "
            f"{demand - sizes.sum():,.6g} short; raise scenario"
        )
    return found + [
        (
            f"point {points.ids[point]} needs {points.demand[point]:,.6g}{unit}, and the largest site can serve "
            f"{sizes.max():,.6g}"
        )
        for point in np.flatnonzero(points.demand > sizes.max() * (1 + 1e-9))[:20]
    ]
