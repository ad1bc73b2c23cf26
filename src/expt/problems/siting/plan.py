"""A siting plan by the user's ids: as JSON, as tables and in words."""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from expt.errors import Message, counted, listed, refuse
from expt.problems.base import Plan
from expt.problems.plans import MANY_ACTIONS, Written, indices, shaped
from expt.problems.siting.model import Instance, Layout, substation_ids
from expt.problems.siting.plain import state
from expt.settings import Text


class Site(Written):
    id: Text
    x_km: Annotated[float, Field(gt=-1e12, lt=1e12)]
    y_km: Annotated[float, Field(gt=-1e12, lt=1e12)]
    transformers: int
    transformer_mva: float
    # The same place in the user's own coordinates, written for their benefit and not read.
    x_m: float | None = None
    y_m: float | None = None
    longitude: float | None = None
    latitude: float | None = None


class SitingPlan(Written):
    new_substations: list[Site] = Field(default_factory=list)
    assignment: dict[Text, Text | None]


def describe(instance: Instance, layout: Layout) -> Plan:
    area = instance.area
    ids = substation_ids(area, layout)
    own = area.frame.to_user(layout.site_xy_km)
    sites = []
    for site, name in enumerate(ids[len(area.substations) :]):
        x_km, y_km = layout.site_xy_km[site]
        written = {"id": name, "x_km": float(x_km), "y_km": float(y_km)}
        written |= {key: float(values[site]) for key, values in own.items()}
        written["transformers"] = int(layout.transformers[site])
        written["transformer_mva"] = float(layout.transformer_mva[site])
        sites.append(written)
    assignment = {
        load: ids[station] for load, station in zip(area.loads, layout.assignment, strict=True) if station >= 0
    }
    return {"new_substations": sites, "assignment": assignment}


def parse(instance: Instance, plan: object, subject: str) -> Layout:
    area = instance.area
    model = instance.model
    written = shaped(SitingPlan, plan, subject)
    sites = written.new_substations
    errors: list[Message] = []
    ids = area.substations + [site.id for site in sites]
    for site in sites:
        if ids.count(site.id) > 1:
            errors.append(Message(f'substation id "{site.id}" is used twice', "give each new one its own"))
        if not 1 <= site.transformers <= model.max_transformers:
            what = f"site {site.id} has {site.transformers} transformers"
            errors.append(Message(what, f"give 1 to {model.max_transformers}"))
        if site.transformer_mva not in model.catalogue:
            sizes = listed(f"{mva:g}" for mva in model.catalogue)
            what = f"site {site.id} has transformers of {site.transformer_mva:g} MVA"
            errors.append(Message(what, f"give one of {sizes}"))
    connected = {load: name for load, name in written.assignment.items() if name is not None}
    assignment = np.full(len(area.loads), -1)
    stations = indices(connected.values(), ids, "substation", errors)
    assignment[indices(connected, area.loads, "load", errors)] = stations
    refuse(subject, errors)
    return Layout(
        site_xy_km=np.array([[site.x_km, site.y_km] for site in sites]).reshape(-1, 2),
        transformers=np.array([site.transformers for site in sites], int),
        transformer_mva=np.array([site.transformer_mva for site in sites]),
        assignment=assignment,
        site_ids=tuple(site.id for site in sites),
    )


def tables(instance: Instance, layout: Layout) -> dict[str, pd.DataFrame]:
    area = instance.area
    model = instance.model
    after = state(instance, layout)
    ids = np.array([*substation_ids(area, layout), ""])
    is_new = np.arange(len(after.added)) >= len(area.substations)
    capacity_mva = after.transformers * after.transformer_mva
    substations = {
        "substation": ids[:-1],
        "action": np.select([is_new, after.added > 0], ["build", "enlarge"], "keep"),
        **area.frame.to_user(after.xy_km),
        "transformers": after.transformers,
        "added_transformers": after.added,
        "transformer_mva": after.transformer_mva,
        "load_mva": after.carried_mva,
        "loading_percent": 100 * after.carried_mva / capacity_mva,
        "cost_usd": after.building_usd,
    }
    cases = [layout.assignment < 0, layout.assignment == area.fed_by, area.fed_by < 0]
    assignment = {
        "load": area.loads,
        "action": np.select(cases, ["not connected", "keep", "connect"], "move"),
        "substation": ids[layout.assignment],
        "substation_before": ids[area.fed_by],
        **area.frame.to_user(area.load_xy_km),
        "load_mva": instance.load_mva,
        "route_km": after.route_km,
        "loss_kw": 1000 * after.feeder_loss_mw,
        "cost_usd": model.feeder_usd_per_km * after.built_km,
    }
    return {"substations": pd.DataFrame(substations), "assignment": pd.DataFrame(assignment)}


def actions(instance: Instance, layout: Layout) -> list[str]:
    area = instance.area
    after = state(instance, layout)
    ids = substation_ids(area, layout)
    old = len(area.substations)
    own = area.frame.to_user(after.xy_km)
    digits = {"km": 2, "m": 0}.get(area.frame.unit, 5)
    lines = []
    for station in range(old, len(ids)):
        place = ", ".join(f"{key.split('_')[0]} {values[station]:.{digits}f}" for key, values in own.items())
        size = f"{after.transformers[station]} × {after.transformer_mva[station]:g} MVA"
        loads = counted(int((layout.assignment == station).sum()), "load")
        lines.append(f"Build substation {ids[station]} at {place} {area.frame.unit}, with {size}, for {loads}")
    lines += [
        f"Add {after.added[station]} × {after.transformer_mva[station]:g} MVA to substation {ids[station]}"
        for station in np.flatnonzero(after.added[:old])
    ]
    if changed := int((layout.assignment != area.fed_by).sum()):
        lines.append(f"Build {after.built_km.sum():,.1f} km of feeder to {counted(changed, 'load')}")
    if len(lines) > MANY_ACTIONS:
        lines.insert(
            0,
            f"In all: {counted(len(ids) - old, 'new substation')}, {after.added @ after.transformer_mva:,.1f} MVA of "
            f"transformers and {after.built_km.sum():,.1f} km of feeder",
        )
    return lines
