"""A p-median plan by the user's ids: as JSON, as tables and in words."""

import numpy as np
import pandas as pd

from expt.errors import Message, counted, refuse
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
    written = shaped(PMedianPlan, plan, subject)
    ids = instance.points.ids
    errors: list[Message] = []
    medians = np.array(indices(written.medians, ids, "median", errors), int)
    if len(set(written.medians)) < len(medians):
        errors.append(Message("a median is listed twice", "list each once"))
    given = written.assignment or {}
    assignment = np.full(len(ids), -1)
    places = indices(given.values(), written.medians, "median", errors)
    assignment[indices(given, ids, "point", errors)] = np.append(medians, -1)[places]
    refuse(subject, errors)
    if written.assignment is None and len(medians):
        return instance.nearest(medians)
    return Choice(medians, assignment)


def _suffix(unit: str) -> str:
    return f"_{unit.lower()}" if unit else ""


def tables(instance: Instance, choice: Choice) -> dict[str, pd.DataFrame]:
    points = instance.points
    sites = np.sort(choice.medians)
    ids = np.array([*instance.points.ids, ""])
    power = _suffix(points.demand_unit)
    length = _suffix(points.distance_unit)
    places = points.frame.to_user(points.xy) if points.xy is not None else {}
    load = instance.loads(choice)[sites]
    capacity = np.where(np.isfinite(points.capacity), points.capacity, np.nan)[sites]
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
    points = instance.points
    loads = instance.loads(choice)
    lines = []
    for site in np.sort(choice.medians):
        limit = f" of {points.capacity[site]:,.6g}" if np.isfinite(points.capacity[site]) else ""
        served = counted(int((choice.assignment == site).sum()), "point")
        verb = "Keep the" if points.existing[site] else "Build a"
        loaded = f"{loads[site]:,.6g}{limit} {points.demand_unit}".rstrip()
        lines.append(f"{verb} substation at point {points.ids[site]}, for {served}, loaded to {loaded}")
    if len(lines) > MANY_ACTIONS:
        new = int((~points.existing[choice.medians]).sum())
        lines.insert(0, f"In all: {counted(new, 'new substation')}, for {counted(len(points.ids), 'point')}")
    return lines
