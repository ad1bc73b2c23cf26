"""The bill of works: each measure with its place, quantity and price, and the worst violation without it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto
from functools import partial, reduce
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
from expt.problems.works.estimate import Estimate

MAX_BUSES_SOLVED = 100_000  # in all: beyond this, measures that lie far from each other are left out together
# Beyond so many rounds, of so many buses in all, what the rest of the works are for is estimated.
MAX_ROUND_BUSES = 400_000
FEWEST_ROUNDS = 8
COLUMNS = ["measure", "branch", "name", "from_bus", "to_bus", "type", "count", "length_km", "price", "without_it"]
NOT_NEEDED = "nothing more would break"
TAKEN_BACK = "it goes back to how it is today"


class Kind(Enum):
    CABLE = auto()
    TRANSFORMER = auto()
    TAP_CHANGER = auto()
    TAP = auto()
    DEAD_BAND = auto()
    SWITCH = auto()


SETTINGS = {
    Kind.TAP_CHANGER: "Fit an on-load tap changer to {}",
    Kind.TAP: "Set the tap of {} {}",
    Kind.DEAD_BAND: "Narrow the dead band of the on-load tap of {} {}",
}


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


def _without(instance: Sites, plan: Measures, item: Item) -> Measures:
    def less(by_site: dict) -> dict:
        return {site: value for site, value in by_site.items() if site not in item.sites}

    if item.kind is Kind.SWITCH:
        return replace(plan, switched=less(plan.switched))
    if item.kind is Kind.DEAD_BAND:
        return replace(plan, narrowed=tuple(site for site in plan.narrowed if site != item.site))
    if item.kind in (Kind.TAP, Kind.TAP_CHANGER):
        bank = np.flatnonzero(instance.leader == item.site).tolist() or [item.site]
        taps = {site: positions for site, positions in plan.taps.items() if site not in bank}
        return replace(plan, taps=taps, regulators=tuple(site for site in plan.regulators if site not in bank))
    return replace(plan, works=less(plan.works))


def _moved_taps(instance: Sites, plan: Measures) -> dict[int, str]:
    """A committed unit that moves with the one beside it is left out."""
    moved = {
        site: f"from {tap.position:g} to {plan.taps[site][0]:g}"
        for site, tap in instance.taps.items()
        if not tap.on_load and site not in plan.regulators and plan.taps.get(site, [tap.position])[0] != tap.position
    }
    leader = instance.leader
    return {site: move for site, move in moved.items() if leader[site] == site or moved.get(leader[site]) != move}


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


def _switchings(instance: Sites, plan: Measures, state: State | None) -> list[Item]:
    """With the plan's state they are paired: to take back one alone makes a loop, or cuts off a load."""
    ends = instance.grid.lines.ends
    opened = [line for line, closed in plan.switched.items() if not closed]
    loops = {line: path(state.flow.forest, *ends[line]) if state else set() for line in opened}
    found = []
    for site, closed in plan.switched.items():
        others = [line for line in loops if site in loops[line]] if closed else sorted(loops[site] & set(plan.switched))
        measure = "close" if closed else "open"
        partner = others[0] if others else None
        found.append(Item(Kind.SWITCH, measure, site, price=instance.model.switch_price, partner=partner))
    return found


def _items(instance: Sites, plan: Measures, state: State | None = None) -> list[Item]:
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


def _since(instance: Sites, plan: Measures, earlier: Measures, state: State | None) -> tuple[list[Item], list[Item]]:
    """The items that an earlier plan did not have, and those that take its settings back to today's."""
    had = {item._replace(partner=None) for item in _items(instance, earlier)}
    new = [item for item in _items(instance, plan, state) if item._replace(partner=None) not in had]
    moved = _moved_taps(instance, plan)
    back = []
    for site in _moved_taps(instance, earlier):
        move = f"from {earlier.taps[site][0]:g} to {plan.taps[site][0]:g}"
        new = [item._replace(what=move) if (item.kind, item.site) == (Kind.TAP, site) else item for item in new]
        if site not in moved and site not in plan.regulators:
            back.append(Item(Kind.TAP, "set tap", site, move))
    for site, closed in earlier.switched.items():
        if site not in plan.switched:
            back.append(Item(Kind.SWITCH, "open" if closed else "close", site, price=-instance.model.switch_price))
    return new, back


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
    for places, left_out in rounds:  # which may grow
        after = assess(reduce(partial(_without, instance), (items[number] for number in left_out.values()), plan))
        failures = _failures(instance, after)
        if failures and plan_works and len(left_out) > 1:  # halve it, to find which item is to blame
            pairs = list(left_out.items())
            rounds += [Round(places, dict(pairs[0::2])), Round(places, dict(pairs[1::2]))]
        elif failures:
            for number in left_out.values():
                reasons[number] = failures[0]
        else:
            for violation in reversed(after.violations):  # so that the worst is written last
                own = int(places[_buses_of(violation)].max())
                is_worse = violation.severity > known.get((violation.kind, violation.subject), 0) + 1e-9
                if is_worse and own in left_out:
                    reasons[left_out[own]] = str(violation)
    return reasons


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
        rows.append([item.measure, instance.ids[item.site], *where, item.what, item.quantity, km, item.price, reason])
    return pd.DataFrame(rows, columns=COLUMNS)


def listing(instance: Sites, plan: Measures) -> pd.DataFrame:
    """The bill of works without its reasons."""
    items = _items(instance, plan)
    return _table(instance, items, [""] * len(items))


def bill(
    instance: Sites,
    plan: Measures,
    planned: Assessment,
    assess: Callable[[Measures], Assessment],
    earlier: Measures | None = None,
) -> pd.DataFrame:
    """The bill of works, or what it adds to an earlier plan's. `assess` judges a plan with its on-load taps free."""
    items, back = _since(instance, plan, earlier or Measures(), planned.states[0])
    reasons = _reasons(instance, plan, items, planned, assess) + [TAKEN_BACK] * len(back)
    return _table(instance, items + back, reasons)


def _work_sentence(instance: Sites, site: int, work: Work) -> str:
    where = {"build": "on the route of", "add": "beside", "replace": "in place of"}[_verb(instance, site, work)]
    what = f"{work.number} × {instance.item(site, work).name} {where} {instance.label(site)}"
    price = f"{instance.price(site, work):,.0f} {instance.model.currency}"
    if instance.is_line[site]:
        return f"Lay {what}, {instance.grid.lines.length_km[site]:,.3f} km: {price}"
    return f"Install {what}: {price}"


def setting_sentences(instance: Sites, plan: Measures, earlier: Measures) -> list[str]:
    """What to do to taps and switches, after an earlier plan."""
    new, back = _since(instance, plan, earlier, None)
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
    return [_work_sentence(instance, *pair) for pair in sorted(new, key=lambda pair: -instance.price(*pair))]


def actions(instance: Sites, plan: Measures) -> list[str]:
    """The plan in sentences: first taps and switches, then the works."""
    found = setting_sentences(instance, plan, Measures())
    cables = [site for site in plan.works if instance.is_line[site]]
    if len(cables) > 1:
        km = instance.grid.lines.length_km[cables].sum()
        price = f"{equipment.costs(instance, plan)['lines']:,.0f} {instance.model.currency}"
        found.append(f"In all, {km:,.2f} km of trench on {len(cables):,} routes, for {price}")
    return found + work_sentences(instance, plan, Measures())
