"""What the works are for that no planning case needs: the outage that could not be restored without each."""

from collections.abc import Sequence

from expt.measures.works import equipment
from expt.measures.works.sites import Measures, Sites
from expt.operation.assessment import Assessment
from expt.operation.outages import wording
from expt.operation.outages.study import Finding, OutageStudy, study

MAX_BUSES_SOLVED = 3_000_000  # buses × outages × plans: beyond this, no outage is named
SOME_OUTAGE = "nothing would break in a planning case: it is for the outages"


def _worst_of_each_kind(failing: Sequence[Finding]) -> set[str]:
    """Of the outages that the same ties restore, the worst and the one that leaves most dark."""
    worst: dict[object, str] = {}
    largest: dict[object, str] = {}
    for finding in failing:
        worst.setdefault(finding.outage.ties or finding.outage.id, finding.outage.id)
    for finding in sorted(failing, key=lambda each: -each.dark_kw):
        largest.setdefault(finding.outage.ties or finding.outage.id, finding.outage.id)
    return {*worst.values(), *largest.values()}


def outage_reasons(
    instance: Sites, planned: Assessment, without_each: Sequence[Measures], without_all: Measures
) -> list[str]:
    """For each of these plans, the worst outage that it fails and the whole plan does not; or else nothing."""
    whole = planned.outages
    assert whole
    known = set(planned.failing_outages)

    def studied(plan: Measures, only: set[str] | None) -> OutageStudy:
        grid = equipment.reinforced(instance, plan)
        return study(grid, planned.criteria, whole.security, whole.before.case, only)

    only = None
    buses = len(instance.grid.buses)
    if buses * len(whole.findings) * len(without_each) > MAX_BUSES_SOLVED:
        only = _worst_of_each_kind(studied(without_all, None).failing)
        if buses * len(only) * len(without_each) > MAX_BUSES_SOLVED:
            return [SOME_OUTAGE] * len(without_each)
    reasons = []
    for plan in without_each:
        found = studied(plan, only)
        new = [each for each in found.failing if each.outage.id not in known]
        if new:
            reasons.append(wording.violation(found, new[0]))
        else:
            reasons.append("" if only is None else SOME_OUTAGE)
    return reasons
