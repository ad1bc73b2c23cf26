"""A siting plan by the user's ids: as JSON, as tables and in words."""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from expt.errors import counted, listed, refuse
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
    ids, own = substation_ids(area, layout), area.frame.to_user(layout.site_xy_km)
    sites = [
        {"id": name, "x_km": float(x), "y_km": float(y)}
        | {key: float(values[k]) for key, values in own.items()}
        | {"transformers": int(layout.transformers[k]), "transformer_mva": float(layout.transformer_mva[k])}
        for k, (name, (x, y)) in enumerate(zip(ids[len(area.substations) :], layout.site_xy_km, strict=True))
    ]
    assignment = {load: ids[s] for load, s in zip(area.loads, layout.assignment, strict=True) if s >= 0}
    return {"new_substations": sites, "assignment": assignment}


def parse(instance: Instance, plan: object, subject: str) -> Layout:
    area, model = instance.area, instance.model
    written = shaped(SitingPlan, plan, subject)
    sites, errors = written.new_substations, []
    ids = area.substations + [site.id for site in sites]
    for site in sites:
        if ids.count(site.id) > 1:
            errors.append(f'substation id "{site.id}" is used twice; give each new one its own')
        if not 1 <= site.transformers <= model.max_transformers:
            errors.append(f"site {site.id} has {site.transformers} transformers; give 1 to {model.max_transformers}")
        if site.transformer_mva not in model.catalogue:
            sizes = listed(f"{mva:g}" for mva in model.catalogue)
            errors.append(f"site {site.id} has transformers of {site.transformer_mva:g} MVA; give one of {sizes}")
    connected = {load: name for load, name in written.assignment.items() if name is not None}
    assignment = np.full(len(area.loads), -1)
    assignment[indices(connected, area.loads, "load", errors)] = indices(connected.values(), ids, "substation", errors)
    refuse(subject, errors)
    return Layout(
        np.array([[site.x_km, site.y_km] for site in sites]).reshape(-1, 2),
        np.array([site.transformers for site in sites], int),
        np.array([site.transformer_mva for site in sites]),
        assignment,
        tuple(site.id for site in sites),
    )


def tables(instance: Instance, layout: Layout) -> dict[str, pd.DataFrame]:
    area, model = instance.area, instance.model
    after, ids = state(instance, layout), np.array([*substation_ids(area, layout), ""])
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
    after, ids, old = state(instance, layout), substation_ids(area, layout), len(area.substations)
    own = area.frame.to_user(after.xy_km)
    digits = {"km": 2, "m": 0}.get(area.frame.unit, 5)
    lines = []
    for s in range(old, len(ids)):
        place = ", ".join(f"{key.split('_')[0]} {values[s]:.{digits}f}" for key, values in own.items())
        lines.append(
            f"Build substation {ids[s]} at {place} {area.frame.unit}, with {after.transformers[s]} × "
            f"{after.transformer_mva[s]:g} MVA, for {counted(int((layout.assignment == s).sum()), 'load')}"
        )
    lines += [
        f"Add {after.added[s]} × {after.transformer_mva[s]:g} MVA to substation {ids[s]}"
        for s in np.flatnonzero(after.added[:old])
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
