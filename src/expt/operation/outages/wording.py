"""An outage study as a table and in sentences."""

import numpy as np
import pandas as pd

from expt.errors import counted, listed
from expt.networks.grid import Grid
from expt.networks.topology import grow
from expt.operation.criteria import Criteria
from expt.operation.outages.cuts import open_points, outages_of
from expt.operation.outages.keys import OutageKeys, Security
from expt.operation.outages.study import BEYOND_LIMITS, NO_ROUTE, RESTORED, RESULTS, Finding, OutageStudy

NO_SOLUTION = "a collapse of the voltage"
NOT_STUDIED = (
    "Outages were not studied, though the plan changes open points, which may make some harder to restore; "
    "add cost.outages=true"
)
COLUMNS = [
    "outage",
    "name",
    "result",
    "dark_kw",
    "close",
    "open",
    "limited_by",
    "min_voltage_pu",
    "max_loading_percent",
]


def limited_by(grid: Grid, finding: Finding) -> str:
    """What stops the best attempt, if anything does."""
    best = finding.best
    if best is None or best.keeps_the_limits:
        return ""
    return best.nearest.text(grid) if best.nearest else NO_SOLUTION


def _switched(grid: Grid, lines: tuple[int, ...]) -> list[int]:
    """The first of those between each two buses, with which the others go."""
    first: dict[frozenset[int], int] = {}
    for line in lines:
        first.setdefault(frozenset(grid.lines.ends[line].tolist()), line)
    return list(first.values())


def _row(grid: Grid, finding: Finding) -> list[object]:
    outage = finding.outage
    found: list[object] = [outage.id, grid.lines.names[outage.out[0]] if outage.out else ""]
    found += [finding.result, round(finding.dark_kw, 6)]
    best = finding.best
    if best is None:
        return [*found, "", "", "", np.nan, np.nan]
    for lines in (best.variant.closed, best.variant.opened):
        found.append("; ".join(grid.lines.ids[line] for line in _switched(grid, lines)))
    return [*found, limited_by(grid, finding), best.lowest_pu, best.highest_percent]


def table(study: OutageStudy) -> pd.DataFrame:
    found = pd.DataFrame([_row(study.grid, each) for each in study.findings], columns=COLUMNS)
    return found if study.security.keys.outage_switchings > 1 else found.drop(columns="open")


def counts(study: OutageStudy) -> dict[str, int]:
    """For a result's measures."""
    return {f"outages_{result}": len(study.with_result(result)) for result in RESULTS}


def violation(study: OutageStudy, finding: Finding) -> str:
    grid = study.grid
    subject = f"the outage of {finding.outage.label(grid)}"
    if finding.best is None and finding.outage.id in study.security.routed:
        return f"{subject} leaves {finding.dark_kw:,.1f} kW dark with no route to feed it, though it has one today"
    if finding.best is None:
        limit = f"{study.security.max_dark_kw:,g} kW (cost.max_dark_kw)"
        return f"{subject} leaves {finding.dark_kw:,.1f} kW dark with no route to feed it, above {limit}"
    variant = finding.best.variant
    if not variant.closed:
        return f"{subject} leads to {limited_by(grid, finding)}"
    switching = f"closing {listed(map(grid.line_label, _switched(grid, variant.closed)))}"
    if variant.opened:
        switching += f" and opening {listed(map(grid.line_label, _switched(grid, variant.opened)))}"
    return f"{subject} cannot be restored within limits: at best, {switching} leads to {limited_by(grid, finding)}"


def violations(study: OutageStudy) -> list[str]:
    """A sentence for each outage that breaks the criteria, the worst first."""
    return [f"{violation(study, each)}, {study.before.case.when}" for each in study.failing]


def _classes(study: OutageStudy) -> str:
    restored, beyond, stubs = (len(study.with_result(result)) for result in (RESTORED, BEYOND_LIMITS, NO_ROUTE))
    return f"{restored:,} restored, {beyond:,} beyond limits and {stubs:,} with no route"


def summary(study: OutageStudy, today: OutageStudy | None = None) -> list[str]:
    """`today` is the study of the network as it stands, if this is a plan's."""
    if not study.findings:
        return []
    text = f"Of {counted(len(study.findings), 'outage')} {study.before.case.when}: {_classes(study)}"
    if today and today.findings and _classes(today) != _classes(study):
        text += f". Without the plan: {_classes(today)}"
    found = [text]
    if stubs := [each for each in study.with_result(NO_ROUTE) if each.dark_kw > 0]:
        largest = max(stubs, key=lambda each: each.dark_kw)
        found.append(
            f"The largest load that waits for a repair is {largest.dark_kw:,.1f} kW, "
            f"after the outage of {largest.outage.label(study.grid)}"
        )
    return found


def assumption(security: Security) -> str:
    keys = security.keys
    low, high = keys.outage_band_pu
    switchings = "one open point may be closed"
    if keys.outage_switchings > 1:
        switchings += f" and {counted(keys.outage_switchings - 1, 'other')} moved"
    return (
        f"After an outage, {switchings}, on-load taps act, no load is shed, and the limits are {low:g} to {high:g} pu "
        f"and {keys.outage_loading_percent:g}% of each rating"
    )


def warnings(grid: Grid, criteria: Criteria) -> list[str]:
    """What leaves a study with nothing to say."""
    security = criteria.security
    if security is None:
        if isinstance(criteria.keys, OutageKeys) and (idle := criteria.keys.outage_overrides()):
            return [f"no outage is studied, so {listed(idle)} does nothing; add cost.outages=true"]
        return []
    forest = grow(grid, grid.lines.closed, grid.sources)
    if not outages_of(grid, forest, security.keys):
        low, high = security.keys.outage_kv
        return [
            f"no outage is studied, as no line or transformer in service is above {low:g} and up to {high:g} kV; "
            f"to study this network's, give cost.outage_kv=[0,{grid.kv.max():g}]"
        ]
    if not (open_points(grid, forest) or forest.spare):
        return [
            "the network has no open point, so no outage of a line can be restored before it is repaired. If it has "
            "ties, put them in the file: in service behind an open switch, or in a table with closed set to no"
        ]
    return []
