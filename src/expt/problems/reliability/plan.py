"""A plan of switches by the user's ids."""

from typing import Literal

import numpy as np

from expt.errors import Message, refuse
from expt.measures.sectionalising import Chosen, SwitchSites, why_no_site
from expt.networks.devices import END_NAMES, SWITCH
from expt.networks.grid import Grid
from expt.operation.reliability.study import Study
from expt.problems.base import Plan
from expt.problems.plans import Written, indices, shaped
from expt.settings import Text


class NewSwitch(Written):
    line: Text
    end: Literal["from", "to"]


class SwitchPlan(Written):
    switches: list[NewSwitch]


def describe(grid: Grid, sites: SwitchSites, chosen: Chosen) -> Plan:
    places = zip(sites.line[chosen], sites.end[chosen], strict=True)
    return {"switches": [{"line": grid.lines.ids[line], "end": END_NAMES[end]} for line, end in places]}


def _misplaced(study: Study, line: int, end: int) -> Message:
    what = f"line {study.grid.line_name(line)} cannot take a switch at its {END_NAMES[end]} end"
    hint = "leave it out"
    if study.devices[line, end] == SWITCH and study.grid.lines.closed[line]:
        hint += ", or start from no switches with cost.keep_switches=false"
    return Message(f"{what}: {why_no_site(study, line, end)}", hint)


def parse(study: Study, sites: SwitchSites, plan: object, subject: str) -> Chosen:
    written = shaped(SwitchPlan, plan, subject).switches
    errors: list[Message] = []
    lines = indices([each.line for each in written], study.grid.lines.ids, "line", errors)
    site_at = {place: site for site, place in enumerate(zip(sites.line.tolist(), sites.end.tolist(), strict=True))}
    chosen = np.zeros(len(site_at), bool)
    for line, switch in zip(lines, written, strict=True):
        end = END_NAMES.index(switch.end)
        site = site_at.get((line, end))
        if site is not None and chosen[site]:
            errors.append(
                Message(f"the switch at the {switch.end} end of line {switch.line} is given twice", "keep one")
            )
        elif site is not None:
            chosen[site] = True
        elif line >= 0:
            errors.append(_misplaced(study, line, end))
    refuse(subject, errors)
    return chosen
