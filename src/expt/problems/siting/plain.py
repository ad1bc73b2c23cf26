"""The price of a siting plan, straight from the equations."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from expt.errors import listed
from expt.problems.base import Evaluation
from expt.problems.siting.model import Instance, Layout, substation_ids

SLACK = 1e-9  # so that a limit met to the last digit counts as met


class State(NamedTuple):
    """What a plan gives at each substation and each load."""

    xy_km: Float[np.ndarray, "substations 2"]
    carried_mva: Float[np.ndarray, " substations"]
    transformers: Int[np.ndarray, " substations"]
    transformer_mva: Float[np.ndarray, " substations"]
    added: Int[np.ndarray, " substations"]
    building_usd: Float[np.ndarray, " substations"]
    transformer_loss_mw: Float[np.ndarray, " substations"]
    route_km: Float[np.ndarray, " loads"]
    built_km: Float[np.ndarray, " loads"]
    feeder_loss_mw: Float[np.ndarray, " loads"]


def standing(instance: Instance) -> Layout:
    return Layout(np.zeros((0, 2)), np.zeros(0, int), np.zeros(0), instance.area.fed_by)


def state(instance: Instance, layout: Layout, enlarge: bool = True) -> State:
    """The plan's state. With `enlarge`, an existing substation adds the transformers that its load needs."""
    area = instance.area
    model = instance.model
    mva = instance.load_mva
    fed = layout.assignment >= 0
    old = len(area.substations)
    xy_km = np.vstack([area.substation_xy_km, layout.site_xy_km])
    carried = np.bincount(layout.assignment[fed], mva[fed], len(xy_km)).astype(float)
    needed = np.ceil((carried[:old] - SLACK) / area.transformer_mva).astype(int)
    extra = np.clip(needed - area.transformers, 0, area.max_added_transformers if enlarge else 0)
    added = np.concatenate([extra, layout.transformers])
    count = np.concatenate([area.transformers + extra, layout.transformers])
    size = np.concatenate([area.transformer_mva, layout.transformer_mva])
    building = added * np.array([model.transformer_usd(size_mva) for size_mva in size])
    building[old:] += model.site_usd
    copper = model.copper_loss_pu * size**model.copper_loss_exponent * carried**2 / (count * size)
    iron = model.iron_loss_pu * size**model.iron_loss_exponent * count * size

    route_km = np.zeros(len(mva))
    route_km[fed] = model.route_factor * np.hypot(*(area.load_xy_km[fed] - xy_km[layout.assignment[fed]]).T)
    built_km = np.where(layout.assignment == area.fed_by, 0.0, route_km)
    feeder = model.loss_factor * model.feeder_loss_pu_per_km * mva**2 / model.feeder_rating_mva * route_km
    return State(
        xy_km=xy_km,
        carried_mva=carried,
        transformers=count,
        transformer_mva=size,
        added=added,
        building_usd=building,
        transformer_loss_mw=model.loss_factor * copper + iron,
        route_km=route_km,
        built_km=built_km,
        feeder_loss_mw=feeder,
    )


def credits_mw(instance: Instance) -> tuple[float, float]:
    """The transformer and feeder losses of the network as it stands, which no plan is charged for."""
    model = instance.model
    before = state(instance, standing(instance), enlarge=False)
    given_kw = model.baseline_feeder_loss_kw
    feeder_mw = before.feeder_loss_mw.sum() if given_kw is None else model.loss_factor * given_kw / 1000
    return float(before.transformer_loss_mw.sum()), float(feeder_mw)


def is_out_of_reach(instance: Instance, layout: Layout, after: State) -> Bool[np.ndarray, " loads"]:
    """Whether each load's route is too short or too long."""
    too_short = after.route_km < instance.model.min_route_km - SLACK
    too_long = after.route_km > instance.model.max_route_km + SLACK
    return (too_short | too_long) & (layout.assignment >= 0)


def is_overloaded(after: State) -> Bool[np.ndarray, " substations"]:
    return after.carried_mva > after.transformers * after.transformer_mva + SLACK


def is_above_rating(instance: Instance, layout: Layout) -> Bool[np.ndarray, " loads"]:
    """Whether each load needs more than one feeder can carry."""
    return (layout.assignment >= 0) & (instance.load_mva > instance.model.feeder_rating_mva + SLACK)


def _enforced(instance: Instance, layout: Layout, after: State) -> list[str]:
    model = instance.model
    loads = instance.area.loads
    ids = substation_ids(instance.area, layout)
    found = []
    for load in np.flatnonzero(is_out_of_reach(instance, layout, after)):
        found.append(
            f"load {loads[load]} is {after.route_km[load]:,.2f} route km from substation "
            f"{ids[layout.assignment[load]]}; the limits are {model.min_route_km:g} to {model.max_route_km:g} km"
        )
    for station in np.flatnonzero(is_overloaded(after)):
        capacity_mva = after.transformers[station] * after.transformer_mva[station]
        carried_mva = after.carried_mva[station]
        found.append(f"substation {ids[station]} carries {carried_mva:,.2f} MVA, above its {capacity_mva:g} MVA")
    if (layout.assignment < 0).any():
        found.append(f"these loads are not connected: {listed(np.array(loads)[layout.assignment < 0], 30)}")
    return found


def evaluate(instance: Instance, layout: Layout) -> Evaluation:
    model = instance.model
    after = state(instance, layout)
    transformer_credit, feeder_credit = credits_mw(instance)
    costs = {
        "substations": after.building_usd.sum(),
        "transformer_losses": model.usd_per_mw * (after.transformer_loss_mw.sum() - transformer_credit),
        "feeders": model.feeder_usd_per_km * after.built_km.sum(),
        "feeder_losses": model.usd_per_mw * (after.feeder_loss_mw.sum() - feeder_credit),
    }
    reported = [
        f"load {instance.area.loads[load]} draws {instance.load_mva[load]:,.1f} MVA, above a feeder's "
        f"{model.feeder_rating_mva:g} MVA (reported, not enforced)"
        for load in np.flatnonzero(is_above_rating(instance, layout))
    ]
    return Evaluation({part: float(usd) for part, usd in costs.items()}, _enforced(instance, layout, after), reported)
