"""The bill of works: each measure with its place, quantity and price, and the limit that would break without it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from expt.errors import listed
from expt.measures.works import equipment
from expt.measures.works.sites import Measures, Sites
from expt.measures.works.taps import tap_of
from expt.networks.parts import zones
from expt.networks.topology import feeders, path
from expt.operation.assessment import Assessment
from expt.operation.criteria import OVERLOAD
from expt.operation.exact import State
from expt.operation.violations import unfed
from expt.problems.reinforcement.estimate import Estimate

MAX_BUSES_SOLVED = 100_000  # in all: beyond this, measures that lie apart are left out side by side
# Beyond so many rounds, of so many buses in all, what the rest of the works are for is estimated.
MAX_ROUND_BUSES, FEWEST_ROUNDS = 400_000, 8
NOT_NEEDED = "nothing more would break"
NARROW = "narrow dead band"
Round = tuple[np.ndarray, dict[int, int]]  # the place of each bus, and the item that is left out in each place


class Item(NamedTuple):
    measure: str
    site: int
    what: str
    quantity: float
    price: float
    undoes: tuple[int, ...]  # the sites at which this kind of measure is taken back, to see what it is for


def _without(plan: Measures, item: Item) -> Measures:
    def less(values: dict) -> dict:
        return {site: value for site, value in values.items() if site not in item.undoes}

    if item.measure in ("open", "close"):
        return replace(plan, switched=less(plan.switched))
    if item.measure == NARROW:
        return replace(plan, narrowed=tuple(site for site in plan.narrowed if site not in item.undoes))
    if "tap" in item.measure:
        return replace(plan, taps=less(plan.taps), regulators=tuple(less(dict.fromkeys(plan.regulators))))
    return replace(plan, works=less(plan.works))


def _moved_taps(instance: Sites, plan: Measures) -> dict[int, str]:
    return {
        site: f"from {tap.position:g} to {plan.taps[site][0]:g}"
        for site, tap in instance.taps.items()
        if not tap.on_load and site not in plan.regulators and plan.taps[site][0] != tap.position
    }


def _narrowed_bands(instance: Sites, plan: Measures) -> dict[int, str]:
    regulation, found = instance.model.regulation, {}
    for site in plan.narrowed:
        tap = tap_of(instance, site, plan.works.get(site), False)
        assert tap
        found[site] = f"from {regulation.band_text(tap)} to {regulation.band_text(regulation.narrowed(tap))} pu"
    return found


def _items(instance: Sites, plan: Measures, states: list[State]) -> list[Item]:
    model, found, forest = instance.model, [], states[0].flow.forest
    for site, work in sorted(plan.works.items()):
        verb = "build" if instance.is_route[site] else "add" if work.keep else "replace"
        measure = f"{verb} {'cable' if instance.is_line[site] else 'transformer'}"
        found.append(
            Item(measure, site, instance.item(site, work).name, work.number, instance.price(site, work), (site,))
        )
    found += [
        Item("add tap changer", site, "on-load", 1, model.regulator_price or 0, (site,)) for site in plan.regulators
    ]
    found += [Item("set tap", site, move, 1, 0, (site,)) for site, move in _moved_taps(instance, plan).items()]
    found += [Item(NARROW, site, band, 1, 0, (site,)) for site, band in _narrowed_bands(instance, plan).items()]
    # To leave out one switch of a pair would only make a loop, or cut off a load.
    loops = {
        line: path(forest, *instance.grid.lines.ends[line]) for line, closed in plan.switched.items() if not closed
    }
    for site, closed in plan.switched.items():
        others = [line for line in loops if site in loops[line]] if closed else sorted(loops[site] & set(plan.switched))
        found.append(Item("close" if closed else "open", site, "", 1, model.switch_price, (site, *others[:1])))
    return found


def _unsound(instance: Sites, found: Assessment) -> list[str]:
    loops = ["the network would have a loop"] if found.states[0].flow.forest.spare else []
    return unfed(instance.grid, found.states) + found.collapses + loops


def _rounds(instance: Sites, plan: Measures, items: list[Item], state: State) -> list[Round]:
    """Items that can be left out in one power flow: cables on different feeders, and the rest in different zones."""
    lines, count = instance.grid.lines, len(instance.grid.lines.ids)
    if len(items) * len(instance.grid.buses) <= MAX_BUSES_SOLVED:
        return [(np.zeros(len(instance.grid.buses), int), {0: number}) for number in range(len(items))]
    feeder = feeders(state.grid, state.flow.forest)
    zone = zones(instance.grid, lines.closed | state.grid.lines.closed[:count])
    rounds, turns = dict[object, Round](), Counter[object]()
    for number, (_, site, *_) in enumerate(items):
        is_cable = site in plan.works and instance.is_line[site] and not instance.is_route[site]
        place, kind = (feeder, instance.kv[site]) if is_cable else (zone, 0)
        own = int(place[lines.ends[site] if site < count else instance.source_units[site].bus].max())
        rounds.setdefault((kind, turns[kind, own]), (place, {}))[1][own] = number
        turns[kind, own] += 1
    return list(rounds.values())


def _can_be_estimated(instance: Sites, item: Item) -> bool:
    """Whether leaving it out changes one branch's impedance or ratio, and nothing else."""
    is_branch = item.site not in instance.source_units and not instance.is_route[item.site]
    return is_branch and item.measure.endswith(("cable", "transformer", "set tap"))


def _too_many(instance: Sites, items: list[Item], rounds: list[Round]) -> list[int]:
    """The items for which there is no time for a power flow. They are taken out of the rounds."""
    most = max(MAX_ROUND_BUSES // len(instance.grid.buses), FEWEST_ROUNDS)
    rounds.sort(key=lambda each: -sum(items[number].price for number in each[1].values()))
    left_out = []
    for _, together in rounds[most:]:
        for place, number in list(together.items()):
            if _can_be_estimated(instance, items[number]):
                left_out.append(together.pop(place))
    rounds[:] = [each for each in rounds if each[1]]
    return left_out


def _reasons(
    instance: Sites,
    plan: Measures,
    items: list[Item],
    planned: Assessment,
    assess: Callable[[Measures], Assessment],
) -> list[str]:
    """For each item, the worst limit that would break without it."""
    known = {(each.kind, each.subject): each.severity for each in planned.violations}
    reasons, rounds = [NOT_NEEDED] * len(items), _rounds(instance, plan, items, planned.states[0])
    was_sound = not _unsound(instance, planned)
    if estimated := _too_many(instance, items, rounds):
        estimate = Estimate(instance, plan, planned)
        for number in estimated:
            without = estimate.without_tap if items[number].measure == "set tap" else estimate.without_work
            reasons[number] = f"by an estimate, {without(items[number].site) or NOT_NEEDED}"
    for place, together in rounds:
        after = assess(reduce(_without, (items[number] for number in together.values()), plan))
        if (errors := _unsound(instance, after)) and len(together) > 1 and was_sound:  # which of them is to blame?
            rounds += [(place, dict(list(together.items())[half::2])) for half in (0, 1)]
            continue
        for violation in reversed(after.violations):
            if violation.severity > known.get((violation.kind, violation.subject), 0) + 1e-9:
                bus = (
                    violation.state.grid.lines.ends[violation.element]
                    if violation.kind == OVERLOAD
                    else [violation.element]
                )
                if (own := int(place[bus].max())) in together:
                    reasons[together[own]] = str(violation)
        for number in together.values() if errors else ():
            reasons[number] = errors[0].partition(". ")[0]
    return reasons


def bill(
    instance: Sites, plan: Measures, planned: Assessment, assess: Callable[[Measures], Assessment]
) -> pd.DataFrame:
    """`assess` judges a plan with its on-load taps free to move."""
    grid, lines = instance.grid, instance.grid.lines
    items = _items(instance, plan, planned.states)
    reasons = _reasons(instance, plan, items, planned, assess)
    buses = [
        *(np.array(grid.buses)[lines.ends]).tolist(),
        *(["", grid.buses[each.bus]] for each in instance.source_units.values()),
    ]
    names, rows = [*lines.names, *[""] * len(instance.source_units)], []
    for (measure, site, what, count, price, _), reason in zip(items, reasons, strict=True):
        km = lines.length_km[site] if measure.endswith("cable") else np.nan
        rows.append([measure, instance.ids[site], names[site], *buses[site], what, count, km, price, reason])
    columns = ["measure", "branch", "name", "from_bus", "to_bus", "type", "count", "length_km", "price", "without_it"]
    return pd.DataFrame(rows, columns=columns)


def actions(instance: Sites, plan: Measures) -> list[str]:
    found, money = [], instance.model.currency
    cables = [site for site in plan.works if instance.is_line[site]]
    if len(cables) > 1:
        km, price = instance.grid.lines.length_km[cables].sum(), equipment.costs(instance, plan)["lines"]
        found.append(f"In all, {km:,.2f} km of trench on {len(cables):,} routes, for {price:,.0f} {money}")
    for site, work in sorted(plan.works.items(), key=lambda pair: -instance.price(*pair)):
        what = f"{work.number} × {instance.item(site, work).name}"
        where = "on the route of" if instance.is_route[site] else "beside" if work.keep else "in place of"
        verb, size = (
            ("Lay", f", {instance.grid.lines.length_km[site]:,.3f} km") if instance.is_line[site] else ("Install", "")
        )
        found.append(f"{verb} {what} {where} {instance.label(site)}{size}: {instance.price(site, work):,.0f} {money}")
    first = [f"Fit an on-load tap changer to {instance.label(site)}" for site in plan.regulators]
    first += [f"Set the tap of {instance.label(site)} {move}" for site, move in _moved_taps(instance, plan).items()]
    for site, band in _narrowed_bands(instance, plan).items():
        first.append(f"Narrow the dead band of the on-load tap of {instance.label(site)} {band}")
    for verb, state in [("Close", True), ("Open", False)]:
        if names := [instance.label(site) for site, closed in plan.switched.items() if closed == state]:
            first.append(f"{verb} {listed(names, 20)}")
    return first + found
