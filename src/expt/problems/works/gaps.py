"""What the file or the catalogue leaves open, and why a limit cannot be kept."""

from collections.abc import Callable

import numpy as np

from expt.errors import Message, counted, listed
from expt.measures.works.equipment import sites_of
from expt.measures.works.sites import Measures, Sites, Work
from expt.networks.grid import COUPLER, LINE
from expt.networks.topology import Forest, nearest_above, path
from expt.operation.assessment import Assessment
from expt.operation.criteria import FAULT, OVERLOAD, SUPPLY, VOLTAGES
from expt.operation.outages import wording as outages
from expt.operation.outages.study import OutageStudy
from expt.operation.violations import Violation

EXAMPLE_LENGTH = "cost.default_length_km=1"

MAX_OUTAGES_NAMED = 3


def _some(instance: Sites, chosen: np.ndarray, noun: str) -> str:
    ids = np.array(instance.grid.lines.ids)[chosen]
    return f"{counted(len(ids), noun)} ({listed(ids, 6)})"


def _without_length(instance: Sites, has_impedance: np.ndarray) -> list[Message]:
    lines = instance.grid.lines
    lacking = (lines.kind == LINE) & has_impedance & ~(lines.length_km > 0) & instance.takes_works[: len(lines.ids)]
    if not lacking.any():
        return []
    what = f"no cable can be laid on {_some(instance, lacking, 'line')} with no length"
    if not np.isnan(lines.length_km[lacking]).all():  # a length of 0 takes no default
        return [Message(what, "give each its length_km")]
    hint = "give each its length_km, or one to all with cost.default_length_km (1 is only an example)"
    return [Message(what, hint, overrides=(EXAMPLE_LENGTH,))]


def _without_rating(instance: Sites, has_impedance: np.ndarray) -> list[Message]:
    lines = instance.grid.lines
    lacking = (lines.kind != COUPLER) & has_impedance & ~instance.is_route[: len(lines.ids)] & ~lines.is_rated
    if not lacking.any():
        return []
    what = f"loading is not checked on {_some(instance, lacking, 'branch')} with no rating"
    return [Message(what, "give each its rating, or one to all lines with cost.default_rating_a")]


def _without_type(instance: Sites) -> list[Message]:
    lines = instance.grid.lines
    count = len(lines.ids)
    is_line = lines.kind == LINE
    site_kv = instance.kv[:count]
    could_get_works = np.where(is_line, lines.length_km > 0, np.isfinite(lines.rated_kv[:, 0]))
    could_get_works &= instance.takes_works[:count]
    lacking = could_get_works & np.array([not items for items in instance.offered[:count]], bool)
    found = []
    for on_lines, kv in sorted(set(zip(is_line[lacking], site_kv[lacking], strict=True))):
        noun = "cable" if on_lines else "unit"
        branches = _some(instance, lacking & (is_line == on_lines) & (site_kv == kv), "branch")
        what = f"the catalogue has no {noun} for {kv:g} kV, so {branches} cannot be reinforced"
        hint = f"add one with a max_kv of {kv:g} or more to cost.{noun}s, or to a table {noun}_types"
        found.append(Message(what, hint))
    return found


def gaps(instance: Sites) -> list[Message]:
    """What the file or the catalogue leaves open, and what follows from that."""
    has_impedance = (instance.grid.lines.impedance_pu != 0) & ~instance.grid.is_source_impedance
    return _without_length(instance, has_impedance) + _without_rating(instance, has_impedance) + _without_type(instance)


def locked_taps(instance: Sites) -> list[str]:
    """The taps that a plan could use for nothing, if it were told their range."""
    found = []
    locked = [site for site, tap in instance.taps.items() if tap.lowest == tap.highest and not tap.on_load]
    if locked:
        found.append(
            f"the tap of {listed(map(instance.label, locked), 6)} has no range, so no plan may move it, and dearer "
            "works may take its place; give tap_min and tap_max, or tap_steps to each side"
        )
    units = [
        instance.model.units[item]
        for item in sorted({item for site in instance.taps for item in instance.offered[site]})
    ]
    if unknown := [unit.name for unit in units if unit.tap_steps is None]:
        found.append(
            f"the unit {listed(unknown, 6)} has no tap_steps, and gets the range of the transformer at its site"
        )
    if fixed := [unit.name for unit in units if unit.tap_steps == 0 or unit.tap_step_percent == 0]:
        found.append(
            f"the unit {listed(fixed, 6)} has no tap, so a transformer beside it must stay at neutral; if it has one, "
            "give its tap_steps and tap_step_percent"
        )
    return found


def _why_stuck(instance: Sites, sites: list[int]) -> str:
    reasons = []
    if forbidden := [instance.label(site) for site in sites if not instance.is_allowed[site]]:
        reasons.append(f"nothing may be built on {listed(forbidden, 3)} (cost.forbidden, or the column allowed)")
    if lacking := [instance.label(site) for site in sites if instance.is_allowed[site]]:
        reasons.append(
            f"nothing is on offer for {listed(lacking, 3)}, for want of a length or of a type for its voltage"
        )
    return ", and ".join(reasons)


def _with_the_most(instance: Sites) -> str:
    most = instance.model.max_count
    return f"that is with {most} more of the largest cable or unit beside every branch (cost.max_count)"


def _unrestorable(instance: Sites, study: OutageStudy, is_stuck: np.ndarray) -> list[str]:
    """The worst outages of the strongest plan, which builds no route: so none, if the file has a route to build."""
    if any(instance.offered[site] for site in np.flatnonzero(instance.is_route)):
        return []
    found = []
    for finding in study.failing[:MAX_OUTAGES_NAMED]:
        limit = finding.best and finding.best.nearest
        reason = _with_the_most(instance)
        if finding.best is None:
            reason = "no works can give it one; add a route on which a tie may be built, as a line with no impedance"
        elif limit and limit.kind == OVERLOAD and is_stuck[limit.element]:
            reason = _why_stuck(instance, [int(instance.leader[limit.element])])
        if finding.best and instance.model.switching:
            reason += ". Other open points may help, which only solver=auto and the polish try"
        found.append(f"even with the strongest works everywhere, {outages.violation(study, finding)}: {reason}")
    return found


def obstacles(
    instance: Sites, forest: Forest, assess: Callable[[Measures], Assessment], has_budget: bool = False
) -> list[str]:
    """The violations that remain with the most of the best equipment everywhere, and why nothing more can be done.

    If none remain, and no budget is to blame, what rules that equipment out is.
    """
    most = instance.model.max_count
    works = {
        site: Work(instance.strongest(site), most, True)
        for site, items in enumerate(instance.offered)
        if items and not instance.is_route[site]
    }
    site_of = sites_of(instance, Measures(works))
    is_stuck = (instance.grid.lines.kind != COUPLER) & ~instance.grid.is_source_impedance
    is_stuck &= np.array([not instance.offered[site] for site in instance.leader], bool)
    stuck_above = nearest_above(forest, is_stuck)

    def cause(violation: Violation) -> int | str:
        """The nearest site for which nothing is on offer, or else the reason in words."""
        if violation.kind == OVERLOAD:
            if is_stuck[site_of[violation.element]]:
                return int(site_of[violation.element])
        elif stuck_above[violation.element] >= 0:
            return int(forest.line[stuck_above[violation.element]])
        if violation.kind in VOLTAGES and violation.element in instance.grid.sources:
            return "no measure changes the voltage of a source"
        if violation.kind == SUPPLY and not any(
            unit.bus == violation.element for unit in instance.source_units.values()
        ):
            return "the file gives the substation a capacity, but no transformer to add to"
        return _with_the_most(instance)

    groups: dict[tuple[str, int | str], list[Violation]] = {}
    strongest = assess(Measures(works))
    for violation in strongest.violations:
        if violation.kind != FAULT:
            groups.setdefault((violation.kind, cause(violation)), []).append(violation)
    found = []
    for (kind, reason), (worst, *rest) in list(groups.items())[:5]:
        if isinstance(reason, int):
            sites = [reason] if kind == OVERLOAD else sorted(path(forest, worst.element))
            reason = _why_stuck(instance, [site for site in sites if is_stuck[site]])
        others = f", and so are {listed((each.subject for each in rest), 8)}" if rest else ""
        found.append(f"{worst}{others}: {reason}")
    if strongest.outages and not strongest.collapses:
        found += _unrestorable(instance, strongest.outages, is_stuck[site_of])
    held_back = [f"{each.subject} ({each.limit:g} kA)" for each in strongest.high_fault_levels]
    if held_back and not (found or has_budget):
        found.append(f"the max_fault_ka of {listed(held_back, 6)} rules out stronger cables and transformers before it")
    return found
