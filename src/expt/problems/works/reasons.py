"""What each row of a bill is for: the worst violation without it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from expt.measures.works.sites import Measures, Sites
from expt.networks.parts import zones
from expt.networks.topology import feeders
from expt.operation.assessment import Assessment
from expt.operation.criteria import OVERLOAD
from expt.operation.exact import State
from expt.operation.violations import Violation, unfed
from expt.problems.works.estimate import Estimate
from expt.problems.works.items import Item, Kind
from expt.problems.works.outage_reasons import outage_reasons

MAX_BUSES_SOLVED = 100_000  # in all: beyond this, measures that lie far from each other are left out together
# Beyond so many rounds, of so many buses in all, what the rest of the works are for is estimated.
MAX_ROUND_BUSES = 400_000
FEWEST_ROUNDS = 8
NOT_NEEDED = "nothing more would break"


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


def reasons_for(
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
                    is_of_few_steps = planned.year and not after.year  # so its count is not the year's
                    reasons[left_out[own]] = str(violation._replace(cases=1) if is_of_few_steps else violation)

    spare = [number for number, reason in enumerate(reasons) if reason.endswith(NOT_NEEDED)]
    if spare and planned.outages:
        without_each = [_without(instance, plan, items[number]) for number in spare]
        without_all = reduce(partial(_without, instance), (items[number] for number in spare), plan)
        for number, reason in zip(spare, outage_reasons(instance, planned, without_each, without_all), strict=True):
            reasons[number] = reason or reasons[number]
    return reasons
