"""The price of a siting plan, straight from the equations."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from expt.errors import listed
from expt.problems.base import Evaluation
from expt.problems.siting.model import Instance, Layout, substation_ids

SLACK = 1e-9  # so that a limit met to the last digit counts as met


class State(NamedTuple):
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
    area, model = instance.area, instance.model
    mva, fed, old = instance.load_mva, layout.assignment >= 0, len(area.substations)
    xy_km = np.vstack([area.substation_xy_km, layout.site_xy_km])
    carried = np.bincount(layout.assignment[fed], mva[fed], len(xy_km)).astype(float)
    needed = np.ceil((carried[:old] - SLACK) / area.transformer_mva).astype(int)
    extra = np.clip(needed - area.transformers, 0, area.max_added_transformers * enlarge)
    added = np.concatenate([extra, layout.transformers])
    count = np.concatenate([area.transformers + extra, layout.transformers])
    size = np.concatenate([area.transformer_mva, layout.transformer_mva])
    building = added * np.array([model.transformer_usd(s) for s in size])
    building[old:] += model.site_usd
    copper = model.copper_loss_pu * size**model.copper_loss_exponent * carried**2 / (count * size)
    iron = model.iron_loss_pu * size**model.iron_loss_exponent * count * size

    route_km = np.zeros(len(mva))
    route_km[fed] = model.route_factor * np.hypot(*(area.load_xy_km[fed] - xy_km[layout.assignment[fed]]).T)
    built_km = np.where(layout.assignment == area.fed_by, 0.0, route_km)
    feeder = model.loss_factor * model.feeder_loss_pu_per_km * mva**2 / model.feeder_rating_mva * route_km
    loss = model.loss_factor * copper + iron
    return State(xy_km, carried, count, size, added, building, loss, route_km, built_km, feeder)


def credits_mw(instance: Instance) -> tuple[float, float]:
    """The transformer and feeder losses of the network as it stands, which no plan is charged for."""
    model = instance.model
    before = state(instance, standing(instance), enlarge=False)
    given_kw = model.baseline_feeder_loss_kw
    feeder_mw = before.feeder_loss_mw.sum() if given_kw is None else model.loss_factor * given_kw / 1000
    return float(before.transformer_loss_mw.sum()), float(feeder_mw)


def evaluate(instance: Instance, layout: Layout) -> Evaluation:
    area, model = instance.area, instance.model
    after, ids, mva = state(instance, layout), substation_ids(area, layout), instance.load_mva
    transformer_credit, feeder_credit = credits_mw(instance)
    costs = {
        "substations": after.building_usd.sum(),
        "transformer_losses": model.usd_per_mw * (after.transformer_loss_mw.sum() - transformer_credit),
        "feeders": model.feeder_usd_per_km * after.built_km.sum(),
        "feeder_losses": model.usd_per_mw * (after.feeder_loss_mw.sum() - feeder_credit),
    }
    fed, capacity = layout.assignment >= 0, after.transformers * after.transformer_mva
    astray = (after.route_km < model.min_route_km - SLACK) | (after.route_km > model.max_route_km + SLACK)
    broken = [
        f"load {area.loads[i]} is {after.route_km[i]:,.2f} route km from substation {ids[layout.assignment[i]]}; "
        f"the limits are {model.min_route_km:g} to {model.max_route_km:g} km"
        for i in np.flatnonzero(astray & fed)
    ]
    broken += [
        f"substation {ids[s]} carries {after.carried_mva[s]:,.2f} MVA, above its {capacity[s]:g} MVA"
        for s in np.flatnonzero(after.carried_mva > capacity + SLACK)
    ]
    if not fed.all():
        broken.append(f"these loads are not connected: {listed(np.array(area.loads)[~fed], 30)}")
    tolerated = [
        f"load {area.loads[i]} draws {mva[i]:,.1f} MVA, above a feeder's {model.feeder_rating_mva:g} MVA "
        "(reported, not enforced)"
        for i in np.flatnonzero(fed & (mva > model.feeder_rating_mva + SLACK))
    ]
    return Evaluation({part: float(usd) for part, usd in costs.items()}, broken, tolerated)
