"""A reinforcement plan as JSON, by the user's ids."""

from pydantic import Field

from expt.errors import listed, refuse
from expt.measures.works.sites import Measures, Sites, Work
from expt.measures.works.taps import parts_of, tap_of
from expt.problems.base import Plan
from expt.problems.plans import Written, indices, shaped
from expt.settings import Text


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
        },
        "switched": {instance.ids[site]: closed for site, closed in sorted(plan.switched.items())},
        "regulators": [instance.ids[site] for site in plan.regulators],
    }


def _works(instance: Sites, written: ReinforcementPlan, errors: list[str]) -> dict[int, Work]:
    works = {}
    lines = {own: (each.cable, each.count, each.keep) for own, each in written.lines.items()}
    units = {own: (each.unit, each.count, each.keep) for own, each in written.transformers.items()}
    for noun, entries in [("line", lines), ("transformer", units)]:
        for site, (name, count, keep) in zip(
            indices(entries, instance.ids, noun, errors), entries.values(), strict=True
        ):
            if site < 0:
                continue
            offered = (
                {instance.item(site, Work(k, 1, True)).name: k for k in instance.offered[site]}
                if instance.is_line[site] == (noun == "line")
                else {}
            )
            if name not in offered:
                cure = f"give one of {listed(offered)}" if offered else f"nothing is on offer for it as a {noun}"
                errors.append(f'{instance.label(site)} gets "{name}", which is not for it; {cure}')
            elif not 1 <= count <= instance.model.max_count:
                errors.append(
                    f"{instance.label(site)} gets {count}; give 1 to {instance.model.max_count} (cost.max_count)"
                )
            else:
                works[site] = Work(offered[name], count, keep and not instance.is_route[site])
    return dict(sorted(works.items()))


def parse(instance: Sites, plan: object, subject: str, cases: int) -> Measures:
    written, errors, lines = shaped(ReinforcementPlan, plan, subject), list[str](), instance.grid.lines
    works, regulators = (
        _works(instance, written, errors),
        indices(dict.fromkeys(written.regulators), instance.ids, "transformer", errors),
    )
    errors += [
        f"{instance.label(site)} cannot get an on-load tap changer; "
        "it needs cost.regulator_price, and must have none yet"
        for site in regulators
        if site >= 0 and not instance.may_regulate(site)
    ]
    switched = dict(zip(indices(written.switched, lines.ids, "branch", errors), written.switched.values(), strict=True))
    errors += [
        f"{instance.label(site)} is a route with no line; build it under lines"
        for site in switched
        if site >= 0 and instance.is_route[site]
    ]
    taps = dict(zip(indices(written.taps, lines.ids, "transformer", errors), written.taps.values(), strict=True))
    refuse(subject, errors)
    for site, positions in taps.items():
        own = [tap for part in parts_of(works.get(site)) if (tap := tap_of(instance, site, part, site in regulators))]
        lowest, highest = max((tap.lowest for tap in own), default=0), min((tap.highest for tap in own), default=0)
        if not own:
            errors.append(f"{instance.label(site)} has no tap; take it out of taps")
        elif len(positions) != cases or not all(
            lowest <= at <= highest and ((at - lowest) % 1 == 0 or at == own[0].position) for at in positions
        ):
            errors.append(
                f"{instance.label(site)} has taps {positions}; give {cases} positions from {lowest:g} to {highest:g}"
            )
    refuse(subject, errors)
    changed = {line: closed for line, closed in sorted(switched.items()) if closed != lines.closed[line]}
    return Measures(works, {site: tuple(own) for site, own in sorted(taps.items())}, changed, tuple(regulators))
