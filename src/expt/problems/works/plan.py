"""A reinforcement plan as JSON, by the user's ids."""

from dataclasses import replace

from pydantic import Field

from expt.errors import Message, listed, refuse
from expt.measures.curtailment import Plants
from expt.measures.works.sites import Measures, Sites, Work
from expt.measures.works.taps import is_on_load, parts_of, tap_of
from expt.problems.base import Plan
from expt.problems.plans import Written, indices, shaped
from expt.settings import NonNegative, Text

Entry = tuple[str, int, bool]  # the name of a type, how many, and whether the old branch stays
NO_REGULATOR = "it needs cost.regulator_price, must be allowed works, and must have none yet"


class Cables(Written):
    cable: Text
    count: int = 1
    keep: bool = True


class Units(Written):
    unit: Text
    count: int = 1
    keep: bool = True


class ReinforcementPlan(Written):
    lines: dict[Text, Cables] = Field(default_factory=dict)
    transformers: dict[Text, Units] = Field(default_factory=dict)
    taps: dict[Text, list[float]] = Field(default_factory=dict)
    switched: dict[Text, bool] = Field(default_factory=dict)
    regulators: list[Text] = Field(default_factory=list)
    narrowed: list[Text] = Field(default_factory=list)
    caps_kw: dict[Text, NonNegative] = Field(default_factory=dict)


def _for_a_year(instance: Sites, plan: Measures) -> Plan:
    """What only such a plan says. It does not set the on-load taps, so their positions cannot show a narrowed band."""
    found: Plan = {}
    if plan.narrowed:
        found["narrowed"] = [instance.ids[site] for site in plan.narrowed]
    if plan.caps:
        found["caps_kw"] = {instance.grid.generators.ids[own]: kw for own, kw in sorted(plan.caps.items())}
    return found


def describe(instance: Sites, plan: Measures) -> Plan:
    def works(on_lines: bool, noun: str) -> Plan:
        return {
            instance.ids[site]: {noun: instance.item(site, work).name, "count": work.number, "keep": work.keep}
            for site, work in sorted(plan.works.items())
            if instance.is_line[site] == on_lines
        }

    return {
        "lines": works(True, "cable"),
        "transformers": works(False, "unit"),
        "taps": {
            instance.ids[site]: [int(at) if at == int(at) else at for at in own]
            for site, own in sorted(plan.taps.items())
            if not (instance.model.profiles and is_on_load(instance, plan, site))
        },
        "switched": {instance.ids[site]: closed for site, closed in sorted(plan.switched.items())},
        "regulators": [instance.ids[site] for site in plan.regulators],
        **(_for_a_year(instance, plan) if instance.model.profiles else {}),
    }


def work_at(instance: Sites, site: int, noun: str, entry: Entry) -> Work | Message:
    """The work on a line or on a transformer, or why there can be none such."""
    name, count, keep = entry
    max_count = instance.model.max_count
    offered = {}
    if instance.is_line[site] == (noun == "line"):
        offered = {instance.item(site, Work(item, 1, True)).name: item for item in instance.offered[site]}
    label = instance.label(site)
    if not instance.is_allowed[site]:
        return Message(f"{label} gets works, where none are allowed", "see cost.forbidden, and the column allowed")
    if name not in offered:
        hint = f"give one of {listed(offered)}" if offered else f"nothing is on offer for it as a {noun}"
        return Message(f'{label} gets "{name}", which is not for it', hint)
    if not 1 <= count <= max_count:
        return Message(f"{label} gets {count}", f"give 1 to {max_count} (cost.max_count)")
    if instance.must_stay(site) and not keep:
        return Message(f"{label} is replaced, but is committed", "keep it")
    return Work(offered[name], count, keep and not instance.is_route[site])


def _works(instance: Sites, noun: str, entries: dict[str, Entry], errors: list[Message]) -> dict[int, Work]:
    """The works on lines, or on transformers, by site."""
    works = {}
    for site, entry in zip(indices(entries, instance.ids, noun, errors), entries.values(), strict=True):
        if site < 0:
            continue
        found = work_at(instance, site, noun, entry)
        if isinstance(found, Message):
            errors.append(found)
        else:
            works[site] = found
    return works


def _regulators(instance: Sites, written: list[str], errors: list[Message]) -> list[int]:
    sites = indices(dict.fromkeys(written), instance.ids, "transformer", errors)
    for site in sites:
        if site >= 0 and not instance.may_regulate(site):
            what = f"{instance.label(site)} cannot get an on-load tap changer"
            errors.append(Message(what, NO_REGULATOR))
    return sites


def _switched(instance: Sites, written: ReinforcementPlan, errors: list[Message]) -> dict[int, bool]:
    """The branches that the plan leaves otherwise than they are today, and the routes that it builds as open ties."""
    lines = instance.grid.lines
    switched = {}
    sites = indices(written.switched, lines.ids, "branch", errors)
    for site, closed in zip(sites, written.switched.values(), strict=True):
        if site < 0:
            continue
        is_route = instance.is_route[site]
        if is_route and lines.ids[site] not in written.lines:
            errors.append(Message(f"{instance.label(site)} is a route with no line", "build it under lines"))
        elif instance.leader[site] != site:
            errors.append(Message(f"{instance.label(site)} is switched", f"give {instance.ids[instance.leader[site]]}"))
        elif closed != (is_route or lines.closed[site]):
            switched[site] = closed
    return dict(sorted(switched.items()))


def tap_errors(instance: Sites, plan: Measures, site: int, cases: int) -> list[Message]:
    positions = plan.taps[site]
    label = instance.label(site)
    taps = [tap_of(instance, site, part, site in plan.regulators) for part in parts_of(plan.works.get(site))]
    own = [tap for tap in taps if tap]
    if not own:
        return [Message(f"{label} has no tap", "take it out of taps")]
    lowest = max(tap.lowest for tap in own)
    highest = min(tap.highest for tap in own)
    are_in_range = all(lowest <= position <= highest for position in positions)
    are_steps = all((position - lowest) % 1 == 0 or position == own[0].position for position in positions)
    if len(positions) == cases and are_in_range and are_steps:
        return []
    if instance.model.profiles:
        return [Message(f"{label} has taps {list(positions)}", f"give one position from {lowest:g} to {highest:g}")]
    return [Message(f"{label} has taps {list(positions)}", f"give {cases} positions from {lowest:g} to {highest:g}")]


def _narrowed(instance: Sites, written: list[str], errors: list[Message]) -> list[int]:
    sites = indices(dict.fromkeys(written), instance.ids, "transformer", errors)
    for site in sites:
        if site >= 0 and site not in instance.wide_taps:
            errors.append(Message(f"{instance.label(site)} has no dead band to narrow", "take it out of narrowed"))
    return sites


def _caps(instance: Sites, written: dict[str, float], errors: list[Message]) -> dict[int, float]:
    if not written:
        return {}
    if not instance.model.profiles:
        what = "it caps plants, which it can do only in the steps of a year"
        errors.append(Message(what, "add cost.profiles=true, and the cost.curtailment that it was made with"))
        return {}
    plants = Plants(instance.grid, 0.0).generators
    ids = [instance.grid.generators.ids[own] for own in plants]
    found = indices(written, ids, "wind or solar plant with a profile", errors)
    return {int(plants[plant]): kw for plant, kw in sorted(zip(found, written.values(), strict=True)) if plant >= 0}


def _positions(instance: Sites, plan: Measures, cases: int) -> dict[int, tuple[float, ...]]:
    """One position of a fixed tap stands for every case. In a year, no plan sets an on-load tap."""
    found = {}
    for site, positions in plan.taps.items():
        if not is_on_load(instance, plan, site):
            is_steady = len(positions) == 1 or (instance.model.profiles and len(set(positions)) == 1)
            found[site] = positions[:1] * cases if is_steady else positions
        elif not instance.model.profiles:
            found[site] = positions
    return found


def parse(instance: Sites, plan: object, subject: str, cases: int) -> Measures:
    """`cases` is how many positions a tap has: in a year, one."""
    written = shaped(ReinforcementPlan, plan, subject)
    errors: list[Message] = []
    cables = {own: (each.cable, each.count, each.keep) for own, each in written.lines.items()}
    units = {own: (each.unit, each.count, each.keep) for own, each in written.transformers.items()}
    works = _works(instance, "line", cables, errors) | _works(instance, "transformer", units, errors)
    regulators = _regulators(instance, written.regulators, errors)
    switched = _switched(instance, written, errors)
    tapped = indices(written.taps, instance.grid.lines.ids, "transformer", errors)
    narrowed = _narrowed(instance, written.narrowed, errors)
    caps = _caps(instance, written.caps_kw, errors)
    refuse(subject, errors)
    taps = dict(sorted(zip(tapped, map(tuple, written.taps.values()), strict=True)))
    found = Measures(dict(sorted(works.items())), taps, switched, tuple(regulators), tuple(narrowed), caps)
    found = replace(found, taps=_positions(instance, found, cases))
    refuse(subject, [error for site in found.taps for error in tap_errors(instance, found, site, cases)])
    return found
