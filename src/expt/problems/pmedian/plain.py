"""The price of a p-median plan."""

import numpy as np

from expt.errors import listed
from expt.problems.base import Evaluation
from expt.problems.pmedian.model import Choice, Instance


def standing(instance: Instance) -> Choice:
    """The plan with each point on its nearest existing site, if there is any."""
    if not len(instance.existing):
        return Choice(instance.existing, np.full(len(instance.weight), -1))
    return instance.nearest(instance.existing)


def evaluate(instance: Instance, choice: Choice) -> Evaluation:
    points = instance.points
    loads = instance.loads(choice)
    ids = np.array(instance.points.ids)
    unit = f" {points.demand_unit}".rstrip()
    violations = [
        f"site {ids[site]} serves {loads[site]:,.6g}{unit}, above its capacity of {points.capacity[site]:,.6g}"
        for site in np.flatnonzero(loads > instance.room)
    ]
    if (choice.assignment < 0).any():
        violations.append(f"these points are not served: {listed(ids[choice.assignment < 0], 30)}")
    violations += [
        f"point {ids[site]} is a median, but is not allowed to be"
        for site in choice.medians
        if not points.allowed[site]
    ]
    violations += [
        f"site {ids[site]} exists, but is not among the medians"
        for site in np.setdiff1d(instance.existing, choice.medians)
    ]
    return Evaluation({"distance": instance.cost(choice)}, violations)


def obstacles(instance: Instance) -> list[str]:
    points = instance.points
    found = []
    unit = f" {instance.points.demand_unit}".rstrip()
    largest = np.sort(points.capacity[instance.free])[::-1][: instance.count - len(instance.existing)]
    sizes = np.concatenate([points.capacity[instance.existing], largest])
    demand = points.demand.sum()
    if demand > sizes.sum() * (1 + 1e-9):
        found.append(
            f"the demand is {demand:,.6g}{unit} and {instance.count} sites can serve at most {sizes.sum():,.6g}: "
            f"{demand - sizes.sum():,.6g} short; raise scenario"
        )
    return found + [
        (
            f"point {points.ids[point]} needs {points.demand[point]:,.6g}{unit}, and the largest site can serve "
            f"{sizes.max():,.6g}"
        )
        for point in np.flatnonzero(points.demand > sizes.max() * (1 + 1e-9))[:20]
    ]
