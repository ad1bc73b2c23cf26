"""An outage study on the map of a check or a plan."""

from dataclasses import replace

import numpy as np

from expt.operation.criteria import OVERLOAD
from expt.operation.outages import wording
from expt.operation.outages.attempts import Attempt
from expt.operation.outages.study import BEYOND_LIMITS, NO_ROUTE, RESTORED, Finding, OutageStudy
from expt.output.canvas import ALERT, INK, PALETTE
from expt.output.maps.grids import SIGNS, is_drawn_as_tree, lone_view
from expt.output.maps.model import LOADING, OUTAGES, VOLTAGE, Classes, Map, Mark, Outage, OutageClass, Outages, View
from expt.problems.grid_problem import GridProblem

# The worst first. Their colours differ in lightness too, for print and for colour blindness.
CLASSES = {
    BEYOND_LIMITS: OutageClass("Beyond limits", "every way to feed the load again violates a limit", ALERT, 1.7),
    NO_ROUTE: OutageClass("No route", "the load stays dark until the repair", INK, 1.0),
    RESTORED: OutageClass("Restored", "all the load is fed again within limits", PALETTE[4], 1.0),
}
KEPT_FIGURES = (VOLTAGE, LOADING, "Load (kW)")
MAX_ALTERNATIVES = 4


def _view(problem: GridProblem, study: OutageStudy, like: View) -> View:
    """The network before any fault. `like` is the same one in another case, and has the numbers of the feeders."""
    view = lone_view(problem, study.before)
    return view._replace(
        state=np.pad(view.state, (0, len(like.state) - len(view.state))),
        group=like.group,
        place_figures={name: column for name, column in view.place_figures.items() if name in KEPT_FIGURES},
        link_figures={name: column for name, column in view.link_figures.items() if name in KEPT_FIGURES},
        summary=f"The figures of buses and branches are those before any fault, {study.before.case.when}",
    )


def _limit(best: Attempt) -> Mark | None:
    if best.keeps_the_limits or best.nearest is None:
        return None
    kind = best.nearest.kind
    if kind == OVERLOAD:
        return Mark(kind.capitalize(), links=[best.nearest.element], sign=SIGNS[kind])
    return Mark(kind.capitalize(), places=[best.nearest.element], sign=SIGNS[kind])


def _alternatives(finding: Finding) -> list[int]:
    """The other open points of which each alone restores it."""
    variants = [each.variant for each in finding.attempts[1:] if each.keeps_the_limits]
    return [each.closed[0] for each in variants if each.closed and not each.opened][:MAX_ALTERNATIVES]


def _outage(study: OutageStudy, finding: Finding, is_failing: bool) -> Outage:
    cut = finding.outage
    found = Outage(
        id=cut.id,
        result=list(CLASSES).index(finding.result),
        dark_kw=finding.dark_kw,
        out=cut.out,
        source=cut.source,
        loses_source=cut.source is not None and cut.source in cut.dark,
    )
    best = finding.best
    if best is None:
        max_dark_kw = study.security.max_dark_kw
        return found._replace(limited_by=f"more than {max_dark_kw:,g} kW (cost.max_dark_kw)") if is_failing else found
    return found._replace(
        closed=best.variant.closed,
        opened=best.variant.opened,
        alternatives=_alternatives(finding),
        limit=_limit(best),
        limited_by=wording.limited_by(study.grid, finding),
        lowest_pu=best.lowest_pu,
        highest_percent=best.highest_percent,
    )


def _worst_first(study: OutageStudy) -> list[Outage]:
    """By class. Those beyond limits are in the order of their violations, and the others in that of their load."""

    def order(finding: Finding) -> tuple[int, float, float]:
        severity = finding.attempts[0].severity if finding.result == BEYOND_LIMITS else 0.0
        return list(CLASSES).index(finding.result), -round(severity, 6), -finding.dark_kw

    failing = {each.outage.id for each in study.failing}
    return [_outage(study, each, each.outage.id in failing) for each in sorted(study.findings, key=order)]


def _results(outages: list[Outage]) -> dict[str, int]:
    return {each.id: each.result for each in outages}


def with_outages(found: Map, problem: GridProblem, design: object) -> Map:
    """The map with the study of the plan, and that of the network as it stands, if outages are studied."""
    planned = problem.assessment(design).outages
    if planned is None or not planned.findings:
        return found
    last = found.sheets[-1]
    studies = [planned] if len(last.views) == 1 else [problem.today.outages or planned, planned]
    views = [_view(problem, study, like) for study, like in zip(studies, last.views, strict=True)]
    outages = list(map(_worst_first, studies))
    sheet = last._replace(name=planned.before.case.name, views=views)
    classes = list(CLASSES.values())

    captions = {OUTAGES: -1}
    if _results(outages[0]) != _results(outages[-1]):
        captions = {f"{OUTAGES} before": 0, f"{OUTAGES} after": -1}
    as_tree = is_drawn_as_tree(problem)
    pictures = {
        caption: Classes(views[moment], outages[moment], classes, f"Case: {sheet.name}", as_tree)
        for caption, moment in captions.items()
    }
    shown = Outages(sheet, outages, classes, wording.assumption(planned.security))
    return replace(found, outages=shown, pictures=found.pictures | pictures, first_shade=OUTAGES)
