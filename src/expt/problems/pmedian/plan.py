"""A p-median plan by the user's ids: as JSON, as tables and in words."""

import numpy as np
import pandas as pd

from expt.errors import counted, refuse
from expt.problems.base import Plan
from expt.problems.plans import MANY_ACTIONS, Written, indices, shaped
from expt.problems.pmedian.model import Choice, Instance
from expt.settings import Text


class PMedianPlan(Written):
    medians: list[Text]
    assignment: dict[Text, Text] | None = None  # None: each point to its nearest


def describe(instance: Instance, choice: Choice) -> Plan:
    ids = instance.points.ids
    assignment = {point: ids[site] for point, site in zip(ids, choice.assignment, strict=True) if site >= 0}
    return {"medians": [ids[site] for site in np.sort(choice.medians)], "assignment": assignment}


def parse(instance: Instance, plan: object, subject: str) -> Choice:
    written, ids, errors = shaped(PMedianPlan, plan, subject), instance.points.ids, list[str]()
    medians = np.array(indices(written.medians, ids, "median", errors), int)
    if len(set(written.medians)) < len(medians):
        errors.append("a median is listed twice; list each once")
    given, assignment = written.assignment or {}, np.full(len(ids), -1)
    places = indices(given.values(), written.medians, "median", errors)
    assignment[indices(given, ids, "point", errors)] = np.append(medians, -1)[places]
    refuse(subject, errors)
    return instance.nearest(medians) if written.assignment is None and len(medians) else Choice(medians, assignment)


def tables(instance: Instance, choice: Choice) -> dict[str, pd.DataFrame]:
    points, sites, ids = instance.points, np.sort(choice.medians), np.array([*instance.points.ids, ""])
    power, length = (f"_{unit.lower()}".rstrip("_") for unit in (points.demand_unit, points.distance_unit))
    places = points.frame.to_user(points.xy) if points.xy is not None else {}
    load, capacity = (
        instance.loads(choice)[sites],
        np.where(np.isfinite(points.capacity), points.capacity, np.nan)[sites],
    )
    site_table = {
        "site": ids[sites],
        "action": np.where(points.existing[sites], "keep", "build"),
        **{name: values[sites] for name, values in places.items()},
        "points": np.bincount(choice.assignment + 1, minlength=len(ids))[sites + 1],
        f"load{power}": load,
        f"capacity{power}": capacity,
        f"spare{power}": capacity - load,
    }
    distance = np.where(choice.assignment >= 0, points.distance[np.arange(len(points.ids)), choice.assignment], np.nan)
    assignment = {
        "point": points.ids,
        "site": ids[choice.assignment],
        **places,
        f"demand{power}": points.demand,
        f"distance{length}": distance,
    }
    return {"sites": pd.DataFrame(site_table), "assignment": pd.DataFrame(assignment)}


def actions(instance: Instance, choice: Choice) -> list[str]:
    points, loads, lines = instance.points, instance.loads(choice), []
    for site in np.sort(choice.medians):
        limit = f" of {points.capacity[site]:,.6g}" if np.isfinite(points.capacity[site]) else ""
        served = counted(int((choice.assignment == site).sum()), "point")
        verb = "Keep the" if points.existing[site] else "Build a"
        lines.append(
            (
                f"{verb} substation at point {points.ids[site]}, for {served}, loaded to {loads[site]:,.6g}{limit} "
                f"{points.demand_unit}"
            ).rstrip()
        )
    if len(lines) > MANY_ACTIONS:
        new = int((~points.existing[choice.medians]).sum())
        lines.insert(0, f"In all: {counted(new, 'new substation')}, for {counted(len(points.ids), 'point')}")
    return lines
