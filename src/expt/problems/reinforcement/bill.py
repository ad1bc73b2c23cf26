"""The bill of works: each measure with its place, quantity and price, and the worst violation without it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from expt.errors import listed
from expt.measures.works import equipment
from expt.measures.works.sites import Measures, Sites, Work
from expt.measures.works.taps import tap_of
from expt.networks.parts import zones
from expt.networks.topology import feeders, path
from expt.operation.assessment import Assessment
from expt.operation.criteria import OVERLOAD
from expt.operation.exact import State
from expt.operation.violations import Violation, unfed
from expt.problems.reinforcement.estimate import Estimate

MAX_BUSES_SOLVED = 100_000  # in all: beyond this, measures that lie far from each other are left out together
# Beyond so many rounds, of so many buses in all, what the rest of the works are for is estimated.
MAX_ROUND_BUSES = 400_000
FEWEST_ROUNDS = 8
COLUMNS = ["measure", "branch", "name", "from_bus", "to_bus", "type", "count", "length_km", "price", "without_it"]
NOT_NEEDED = "nothing more would break"


class Kind(Enum):
    CABLE = auto()
    TRANSFORMER = auto()
    TAP_CHANGER = auto()
    TAP = auto()
    DEAD_BAND = auto()
    SWITCH = auto()


class Item(NamedTuple):
    """A row of the bill."""

    kind: Kind
    measure: str  # as the bill names it
    site: int
    what: str = ""
    quantity: float = 1
    price: float = 0
    partner: int | None = None  # a switch that must be taken back with it

    @property
    def sites(self) -> tuple[int | None, ...]:
        return self.site, self.partner


class Round(NamedTuple):
    """Items that are left out in one power flow, each in a place of its own."""

    place: Int[np.ndarray, " buses"]
    items: dict[int, int]  # the number of the item in each place


def _without(plan: Measures, item: Item) -> Measures:
    def less(by_site: dict) -> dict:
        return {site: value for site, value in by_site.items() if site not in item.sites}

    if item.kind is Kind.SWITCH:
        return replace(plan, switched=less(plan.switched))
    if item.kind is Kind.DEAD_BAND:
        return replace(plan, narrowed=tuple(site for site in plan.narrowed if site != item.site))
    if item.kind in (Kind.TAP, Kind.TAP_CHANGER):
        regulators = tuple(site for site in plan.regulators if site != item.site)
        return replace(plan, taps=less(plan.taps), regulators=regulators)
    return replace(plan, works=less(plan.works))


def _moved_taps(instance: Sites, plan: Measures) -> dict[int, str]:
    return {
        site: f"from {tap.position:g} to {plan.taps[site][0]:g}"
        for site, tap in instance.taps.items()
        if not tap.on_load and site not in plan.regulators and plan.taps[site][0] != tap.position
    }


def _narrowed_bands(instance: Sites, plan: Measures) -> dict[int, str]:
    regulation = instance.model.regulation
    found = {}
    for site in plan.narrowed:
        tap = tap_of(instance, site, plan.works.get(site), False)
        assert tap
        found[site] = f"from {regulation.band_text(tap)} to {regulation.band_text(regulation.narrowed(tap))} pu"
    return found


def _verb(instance: Sites, site: int, work: Work) -> str:
    if instance.is_route[site]:
        return "build"
    return "add" if work.keep else "replace"


def _switchings(instance: Sites, plan: Measures, state: State) -> list[Item]:
    """The switchings in pairs: to take back one of a pair would only make a loop, or cut off a load."""
    ends = instance.grid.lines.ends
    loops = {line: path(state.flow.forest, *ends[line]) for line, closed in plan.switched.items() if not closed}
    found = []
    for site, closed in plan.switched.items():
        others = [line for line in loops if site in loops[line]] if closed else sorted(loops[site] & set(plan.switched))
        measure = "close" if closed else "open"
        partner = others[0] if others else None
        found.append(Item(Kind.SWITCH, measure, site, price=instance.model.switch_price, partner=partner))
    return found


def _items(instance: Sites, plan: Measures, state: State) -> list[Item]:
    found = []
    for site, work in sorted(plan.works.items()):
        kind = Kind.CABLE if instance.is_line[site] else Kind.TRANSFORMER
        measure = f"{_verb(instance, site, work)} {kind.name.lower()}"
        found.append(Item(kind, measure, site, instance.item(site, work).name, work.number, instance.price(site, work)))
    for site in plan.regulators:
        price = instance.model.regulator_price or 0
        found.append(Item(Kind.TAP_CHANGER, "add tap changer", site, "on-load", price=price))
    for site, move in _moved_taps(instance, plan).items():
        found.append(Item(Kind.TAP, "set tap", site, move))
    for site, band in _narrowed_bands(instance, plan).items():
        found.append(Item(Kind.DEAD_BAND, "narrow dead band", site, band))
    return found + _switchings(instance, plan, state)


def _failures(instance: Sites, found: Assessment) -> list[str]:
    """What keeps a network from working at all."""
    failures = [each.finding for each in unfed(instance.grid, found.states) + found.collapses]
    if found.states[0].flow.forest.spare:
        failures.append("the network would have a loop")
    return failures


def _rounds(instance: Sites, plan: Measures, items: list[Item], state: State) -> list[Round]:
    """The groups of items to leave out together: one each in a small network, else by feeder or by zone."""
    lines = instance.grid.lines
    count = len(lines.ids)
    buses = len(instance.grid.buses)
    if len(items) * buses <= MAX_BUSES_SOLVED:
        return [Round(np.zeros(buses, int), {0: number}) for number in range(len(items))]
    feeder = feeders(state.grid, state.flow.forest)
    zone = zones(instance.grid, lines.closed | state.grid.lines.closed[:count])
    rounds: dict[tuple[float, int], Round] = {}
    turns: Counter[tuple[float, int]] = Counter()  # how many items each place has had
    for number, item in enumerate(items):
        site = item.site
        is_cable = site in plan.works and instance.is_line[site] and not instance.is_route[site]
        place = feeder if is_cable else zone
        level = instance.kv[site] if is_cable else 0
        own = int(place[lines.ends[site] if site < count else instance.source_units[site].bus].max())
        rounds.setdefault((level, turns[level, own]), Round(place, {})).items[own] = number
        turns[level, own] += 1
    return list(rounds.values())


def _can_be_estimated(instance: Sites, item: Item) -> bool:
    """Whether leaving it out changes one branch's impedance or ratio, and nothing else."""
    is_branch = item.site not in instance.source_units and not instance.is_route[item.site]
    return is_branch and item.kind in (Kind.CABLE, Kind.TRANSFORMER, Kind.TAP)


def _within_time(instance: Sites, items: list[Item], rounds: list[Round]) -> tuple[list[Round], list[int]]:
    """The rounds for which there is time, the dearest first, and the items that are left to an estimate."""
    affordable = max(MAX_ROUND_BUSES // len(instance.grid.buses), FEWEST_ROUNDS)
    rounds = sorted(rounds, key=lambda each: -sum(items[number].price for number in each.items.values()))
    estimated = []
    for each in rounds[affordable:]:
        for place, number in list(each.items.items()):
            if _can_be_estimated(instance, items[number]):
                estimated.append(each.items.pop(place))
    return [each for each in rounds if each.items], estimated


def _buses_of(violation: Violation) -> np.ndarray | list[int]:
    if violation.kind == OVERLOAD:
        return violation.state.grid.lines.ends[violation.element]
    return [violation.element]


def _reasons(
    instance: Sites, plan: Measures, items: list[Item], planned: Assessment, assess: Callable[[Measures], Assessment]
) -> list[str]:
    """For each item, the worst violation that there would be without it."""
    reasons = [NOT_NEEDED] * len(items)
    rounds, estimated = _within_time(instance, items, _rounds(instance, plan, items, planned.states[0]))
    if estimated:
        estimate = Estimate(instance, plan, planned)
        for number in estimated:
            without = estimate.without_tap if items[number].kind is Kind.TAP else estimate.without_work
            reasons[number] = f"by an estimate, {without(items[number].site) or NOT_NEEDED}"

    known = {(each.kind, each.subject): each.severity for each in planned.violations}
    plan_works = not _failures(instance, planned)
    for place, left_out in rounds:  # which may grow
        after = assess(reduce(_without, (items[number] for number in left_out.values()), plan))
        failures = _failures(instance, after)
        if failures and plan_works and len(left_out) > 1:  # halve it, to find which item is to blame
            pairs = list(left_out.items())
            rounds += [Round(place, dict(pairs[0::2])), Round(place, dict(pairs[1::2]))]
        elif failures:
            for number in left_out.values():
                reasons[number] = failures[0]
        else:
            for violation in reversed(after.violations):  # so that the worst is written last
                own = int(place[_buses_of(violation)].max())
                is_worse = violation.severity > known.get((violation.kind, violation.subject), 0) + 1e-9
                if is_worse and own in left_out:
                    reasons[left_out[own]] = str(violation)
    return reasons


def _place(instance: Sites, site: int) -> tuple[str, str, str]:
    """A site's name, and the ids of the buses at its ends."""
    grid = instance.grid
    if site in instance.source_units:
        return "", "", grid.buses[instance.source_units[site].bus]
    first, second = grid.lines.ends[site]
    return grid.lines.names[site], grid.buses[first], grid.buses[second]


def bill(
    instance: Sites, plan: Measures, planned: Assessment, assess: Callable[[Measures], Assessment]
) -> pd.DataFrame:
    """The bill of works. `assess` judges a plan with its on-load taps free to move."""
    items = _items(instance, plan, planned.states[0])
    rows = []
    for item, reason in zip(items, _reasons(instance, plan, items, planned, assess), strict=True):
        km = instance.grid.lines.length_km[item.site] if item.kind is Kind.CABLE else np.nan
        place = _place(instance, item.site)
        rows.append([item.measure, instance.ids[item.site], *place, item.what, item.quantity, km, item.price, reason])
    return pd.DataFrame(rows, columns=COLUMNS)


def _work_sentence(instance: Sites, site: int, work: Work) -> str:
    where = {"build": "on the route of", "add": "beside", "replace": "in place of"}[_verb(instance, site, work)]
    what = f"{work.number} × {instance.item(site, work).name} {where} {instance.label(site)}"
    price = f"{instance.price(site, work):,.0f} {instance.model.currency}"
    if instance.is_line[site]:
        return f"Lay {what}, {instance.grid.lines.length_km[site]:,.3f} km: {price}"
    return f"Install {what}: {price}"


def actions(instance: Sites, plan: Measures) -> list[str]:
    """The plan in sentences: first taps and switches, then the works from the dearest."""
    found = [f"Fit an on-load tap changer to {instance.label(site)}" for site in plan.regulators]
    for site, move in _moved_taps(instance, plan).items():
        found.append(f"Set the tap of {instance.label(site)} {move}")
    for site, band in _narrowed_bands(instance, plan).items():
        found.append(f"Narrow the dead band of the on-load tap of {instance.label(site)} {band}")
    for verb, state in [("Close", True), ("Open", False)]:
        if names := [instance.label(site) for site, closed in plan.switched.items() if closed == state]:
            found.append(f"{verb} {listed(names, 20)}")
    cables = [site for site in plan.works if instance.is_line[site]]
    if len(cables) > 1:
        km = instance.grid.lines.length_km[cables].sum()
        price = f"{equipment.costs(instance, plan)['lines']:,.0f} {instance.model.currency}"
        found.append(f"In all, {km:,.2f} km of trench on {len(cables):,} routes, for {price}")
    for site, work in sorted(plan.works.items(), key=lambda pair: -instance.price(*pair)):
        found.append(_work_sentence(instance, site, work))
    return found
