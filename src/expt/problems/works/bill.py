"""The bill of works: each measure with its place, quantity and price, and the worst violation without it."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from expt.errors import listed
from expt.measures.works import equipment
from expt.measures.works.sites import Measures, Sites, Work
from expt.operation.assessment import Assessment
from expt.problems.works.items import Item, Kind, items_of, since, verb_for
from expt.problems.works.reasons import reasons_for

COLUMNS = ["measure", "branch", "name", "from_bus", "to_bus", "type", "count", "length_km", "price", "without_it"]
TAKEN_BACK = "it goes back to how it is today"
MOVED_TIE = "the open point moves"
STAYS_OPEN = " (stays open)"  # after the measure


SETTINGS = {
    Kind.TAP_CHANGER: "Fit an on-load tap changer to {}",
    Kind.TAP: "Set the tap of {} {}",
    Kind.DEAD_BAND: "Narrow the dead band of the on-load tap of {} {}",
}


def whereabouts(instance: Sites, site: int) -> tuple[str, str, str]:
    """A site's name, and the ids of the buses at its ends."""
    grid = instance.grid
    if site in instance.source_units:
        return "", "", grid.buses[instance.source_units[site].bus]
    first, second = grid.lines.ends[site]
    return grid.lines.names[site], grid.buses[first], grid.buses[second]


def _table(instance: Sites, items: list[Item], reasons: list[str]) -> pd.DataFrame:
    rows = []
    for item, reason in zip(items, reasons, strict=True):
        km = instance.grid.lines.length_km[item.site] if item.kind is Kind.CABLE else np.nan
        where = whereabouts(instance, item.site)
        measure = item.measure + STAYS_OPEN if item.stays_open else item.measure
        rows.append([measure, instance.ids[item.site], *where, item.what, item.quantity, km, item.price, reason])
    return pd.DataFrame(rows, columns=COLUMNS)


def listing(instance: Sites, plan: Measures) -> pd.DataFrame:
    """The bill of works without its reasons."""
    items = items_of(instance, plan)
    return _table(instance, items, [""] * len(items))


def bill(
    instance: Sites,
    plan: Measures,
    planned: Assessment,
    assess: Callable[[Measures], Assessment],
    earlier: Measures | None = None,
) -> pd.DataFrame:
    """The bill of works, or what it adds to an earlier plan's. `assess` judges a plan with its on-load taps free."""
    items, back = since(instance, plan, earlier or Measures(), planned.states[0])
    reasons = reasons_for(instance, plan, items, planned, assess)
    reasons += [MOVED_TIE if instance.is_route[item.site] else TAKEN_BACK for item in back]
    return _table(instance, items + back, reasons)


def _work_sentence(instance: Sites, site: int, work: Work, stays_open: bool) -> str:
    where = {"build": "on the route of", "add": "beside", "replace": "in place of"}[verb_for(instance, site, work)]
    what = f"{work.number} × {instance.item(site, work).name} {where} {instance.label(site)}"
    if stays_open:
        what += ", as a new open tie" if instance.is_route[site] else ", which stays open"
    price = f"{instance.price(site, work):,.0f} {instance.model.currency}"
    if instance.is_line[site]:
        return f"Lay {what}, {instance.grid.lines.length_km[site]:,.3f} km: {price}"
    return f"Install {what}: {price}"


def setting_sentences(instance: Sites, plan: Measures, earlier: Measures) -> list[str]:
    """What to do to taps and switches, after an earlier plan."""
    new, back = since(instance, plan, earlier, None)
    items = new + back
    found = []
    for kind, sentence in SETTINGS.items():
        found += [sentence.format(instance.label(item.site), item.what) for item in items if item.kind is kind]
    for verb in ("close", "open"):
        if names := [instance.label(item.site) for item in items if item.measure == verb]:
            found.append(f"{verb.capitalize()} {listed(names, 20)}")
    return found


def work_sentences(instance: Sites, plan: Measures, earlier: Measures) -> list[str]:
    """What to build after an earlier plan, from the dearest."""
    new = [(site, work) for site, work in plan.works.items() if earlier.works.get(site) != work]
    new.sort(key=lambda pair: -instance.price(*pair))
    left_open = instance.left_open(plan)
    return [_work_sentence(instance, site, work, site in left_open) for site, work in new]


def actions(instance: Sites, plan: Measures) -> list[str]:
    """The plan in sentences: first taps and switches, then the works."""
    found = setting_sentences(instance, plan, Measures())
    cables = [site for site in plan.works if instance.is_line[site]]
    if len(cables) > 1:
        km = instance.grid.lines.length_km[cables].sum()
        price = f"{equipment.costs(instance, plan)['lines']:,.0f} {instance.model.currency}"
        found.append(f"In all, {km:,.2f} km of trench on {len(cables):,} routes, for {price}")
    return found + work_sentences(instance, plan, Measures())
