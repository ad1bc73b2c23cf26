"""The map of a reliability study: each bus by its hours off, with the devices and the new switches.

A device is a place of its own, a little way along its branch, which only its mark shows.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Shaped

from expt.measures.sectionalising import Chosen
from expt.networks.devices import BREAKER, END_NAMES, FUSE, NO_DEVICE, SWITCH
from expt.networks.grid import COUPLER
from expt.networks.topology import Forest
from expt.operation.reliability.indices import Interruptions
from expt.operation.reliability.study import Study
from expt.operation.reliability.ties import open_points
from expt.output.maps import model
from expt.output.maps.grids import feeder_groups
from expt.output.maps.layout import distinct_places
from expt.output.maps.model import Elements, Map, Mark, Picture, Shade, Sheet, Still, View, rounded
from expt.problems.reliability.problem import Reliability

HOURS = "Time off (h a year)"
NUMBER = "Interruptions (a year)"
ENERGY = "Energy not supplied (kWh a year)"
NEW = "new switch"
# By kind of device, the label and the sign of its mark.
MARKS = {NEW: ("New switches", "+"), BREAKER: ("Breakers", "B"), SWITCH: ("Switches", "="), FUSE: ("Fuses", "F")}
ALONG = 0.27  # the share of its branch by which a device is drawn from its bus
MAX_OF_A_KIND = 60  # more of the devices that are there already would hide the network
MAX_ON_PAPER = 300  # and so would more new switches, in a picture that has no zoom


class Placed(NamedTuple):
    line: Int[np.ndarray, " devices"]
    end: Int[np.ndarray, " devices"]
    kind: Shaped[np.ndarray, " devices"]


def _devices(problem: Reliability, design: Chosen) -> tuple[Placed, list[str]]:
    """The devices that are drawn, and a note on the others."""
    lines = problem.grid.lines
    kinds = np.where((lines.closed & (lines.kind != COUPLER))[:, None], problem.study.devices, NO_DEVICE)
    crowded = [kind for kind in (BREAKER, SWITCH, FUSE) if (kinds == kind).sum() > MAX_OF_A_KIND]
    kinds[np.isin(kinds, crowded)] = NO_DEVICE
    kinds[problem.sites.line[design], problem.sites.end[design]] = NEW
    line, end = np.nonzero(kinds != NO_DEVICE)
    names = " and ".join(MARKS[kind][0].lower() for kind in crowded)
    notes = [f"The {names} that are there are too many to mark: choose a branch to see its own."] if crowded else []
    return Placed(line, end, kinds[line, end]), notes


def _device_places(xy: np.ndarray, ends: np.ndarray, placed: Placed) -> Float[np.ndarray, "devices 2"]:
    near = xy[ends[placed.line, placed.end]]
    return near + ALONG * (xy[ends[placed.line, 1 - placed.end]] - near)


def _view(study: Study, found: Interruptions, devices: np.ndarray, placed: Placed, feeders: dict[int, int]) -> View:
    grid = study.grid
    served = study.served
    forest = study.forest
    bus_of_place = np.append(np.arange(len(grid.buses)), grid.lines.ends[placed.line, placed.end])

    def padded(values: np.ndarray, filler: float) -> np.ndarray:
        return np.append(values, np.full(len(placed.line), filler))

    def at_load_points(values: np.ndarray) -> np.ndarray:
        return padded(np.where(served.is_served, values, np.nan), np.nan)

    def where_closed(values: np.ndarray) -> np.ndarray:
        return np.where(grid.lines.closed, values, np.nan)

    role = np.full(len(grid.buses), model.PLAIN)
    role[list(grid.sources)] = model.STATION
    of_buses = {
        HOURS: (found.hours[bus_of_place], 4),
        NUMBER: (found.number[bus_of_place], 4),
        ENERGY: (at_load_points(served.average_kw * found.hours), 1),
        "Customers": (at_load_points(served.customers), 0),
        "Average load (kW)": (at_load_points(served.average_kw), 1),
    }
    of_branches = {
        "Failures (a year)": (where_closed(study.rates.failures_per_year), 5),
        "Repair (h)": (where_closed(study.rates.repair_hours), 2),
        "Length (km)": (grid.lines.length_km, 3),
    }
    at_ends = {
        f"At its {name} end": np.where(own == NO_DEVICE, "", own).astype(str)
        for name, own in zip(END_NAMES, devices.T, strict=True)
    }
    indices = found.indices(served)
    return View(
        role=padded(role, model.ABSENT),
        state=np.where(grid.lines.closed, model.CLOSED, model.OPEN),
        group=padded(feeder_groups(grid, forest, feeders), model.BUSBAR),
        forest=Forest(forest.order, padded(forest.parent, -1), padded(forest.line, -1), padded(forest.source, -1), []),
        place_figures=rounded(of_buses),
        link_figures=rounded(of_branches) | at_ends,
        violations=[],
        summary=f"SAIFI {indices.saifi:,.3f}, SAIDI {indices.saidi_h:,.3f} h, {indices.ens_kwh:,.0f} kWh not supplied",
    )


def _shade(sheet: Sheet, figure: str) -> Shade:
    highest = model.extent([sheet], figure).max(initial=0)
    return Shade(figure, 0, float(f"{highest * 1.005:.3g}") or 1.0)


def _still(study: Study, view: View, shade: Shade, marks: list[Mark]) -> Still:
    load_points = np.flatnonzero(study.served.is_served)
    worst_first = load_points[np.argsort(-view.place_figures[shade.figure][load_points], kind="stable")]
    return Still(view, marks, title=view.summary, shade=shade, worst_first=worst_first)


def describe(problem: Reliability, design: Chosen) -> Map:
    study = problem.study
    grid = problem.grid
    lines = grid.lines
    buses = len(grid.buses)
    placed, device_notes = _devices(problem, design)
    places = buses + len(placed.line)
    feeders: dict[int, int] = {}
    views = [_view(study, problem.before, study.devices, placed, feeders)]
    if design.any():
        devices = study.devices.copy()
        devices[problem.sites.line[design], problem.sites.end[design]] = NEW
        views.append(_view(study, problem.interruptions(design), devices, placed, feeders))
    marks = {
        kind: Mark(label, buses + np.flatnonzero(placed.kind == kind), sign=sign)
        for kind, (label, sign) in MARKS.items()
    }
    sheet = Sheet("A year", views, list(marks.values()))
    shades = [_shade(sheet, figure) for figure in (HOURS, NUMBER, ENERGY)]
    on_paper = [marks[kind] for kind in (NEW, BREAKER, SWITCH) if len(marks[kind].places) <= MAX_ON_PAPER]
    on_paper.append(Mark("Open points", links=np.flatnonzero(open_points(grid))))
    pictures: dict[str, Picture] = {
        "Time off": _still(study, views[-1], shades[0], on_paper),
        "Interruptions": _still(study, views[-1], shades[1], on_paper),
    }

    xy, notes = distinct_places(grid)
    ids = [
        f"{lines.ids[line]} {END_NAMES[end]}" if kind == NEW else "" for line, end, kind in zip(*placed, strict=True)
    ]
    columns = {"bus": range(buses), "switch": range(buses, places), "line": range(places, places + len(lines.ids))}
    return Map(
        places=Elements(grid.buses + ids, grid.names + [""] * len(ids), ["bus"] * buses + placed.kind.tolist()),
        xy=np.vstack([xy, _device_places(xy, lines.ends, placed)]),
        links=Elements(lines.ids, lines.names, lines.kind.tolist()),
        ends=lines.ends,
        sheets=[sheet],
        grouping="Feeder",
        groups=[lines.names[line] or grid.line_label(line) for line in feeders],
        shades=shades,
        columns=columns,
        pictures=pictures,
        first_shade=HOURS,
        unit="km" if grid.xy_km is not None and grid.frame and grid.frame.unit else "",
        notes=notes + device_notes,
    )
