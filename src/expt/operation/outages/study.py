"""The outage study of one grid: for each outage, whether and how it is restored."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from expt.networks.grid import KVA, Grid, OperatingCase
from expt.operation.criteria import VOLTAGES, Criteria, Easing
from expt.operation.exact import NO_SETTINGS, State, Topology
from expt.operation.outages.attempts import Attempt, Restorer, rank
from expt.operation.outages.cuts import Outage, outages_of
from expt.operation.outages.exchanges import after, with_one_more
from expt.operation.outages.keys import Security
from expt.operation.taps import Regulation

RESTORED = "restored"
BEYOND_LIMITS = "beyond_limits"
NO_ROUTE = "no_route"
RESULTS = (RESTORED, BEYOND_LIMITS, NO_ROUTE)
# A search may have misjudged a restoration by far more than it fails, as when a tap rests a step away.
LEAST_EXCESS_PU = 0.001
LEAST_EXCESS_POINTS = 0.1


class Finding(NamedTuple):
    outage: Outage
    dark_kw: float
    attempts: list[Attempt]  # the best first; none where there is no route

    @property
    def best(self) -> Attempt | None:
        return self.attempts[0] if self.attempts else None

    @property
    def result(self) -> str:
        if self.best is None:
            return NO_ROUTE
        return RESTORED if self.best.keeps_the_limits else BEYOND_LIMITS


@dataclass(frozen=True)
class OutageStudy:
    security: Security
    before: State  # the network before any fault
    findings: list[Finding]

    @property
    def grid(self) -> Grid:
        return self.before.grid

    def with_result(self, result: str) -> list[Finding]:
        return [each for each in self.findings if each.result == result]

    @cached_property
    def failing(self) -> list[Finding]:
        """The outages that break the criteria: those beyond limits from the worst, and then the large stubs."""
        max_dark_kw = self.security.max_dark_kw
        found = sorted(self.with_result(BEYOND_LIMITS), key=lambda each: rank(each.attempts[0]), reverse=True)
        if max_dark_kw is not None:
            stubs = [each for each in self.with_result(NO_ROUTE) if round(each.dark_kw, 6) > max_dark_kw]
            found += sorted(stubs, key=lambda each: -each.dark_kw)
        cut_off = [each for each in self.with_result(NO_ROUTE) if each.outage.id in self.security.routed]
        return cut_off + [each for each in found if each.outage.id not in self.security.excused]

    def state(self, finding: Finding, regulation: Regulation | None, share: float = 1.0) -> State:
        """The network after the best attempt, with this share of the load, solved by itself."""
        outage = finding.outage
        variant = finding.attempts[0].variant
        grid = after(self.grid, variant)
        supplies = [
            each._replace(capacity_mva=each.capacity_mva - outage.lost_mva) if each.bus == outage.source else each
            for each in grid.supplies
            if each.bus != variant.lost_source
        ]
        taps = [tap._replace(position=tap.applied) for tap in grid.taps]
        case = replace(self.before.case, load_pu=share * self.before.case.load_pu)
        return Topology(replace(grid, supplies=supplies, taps=taps)).state(case, regulation, NO_SETTINGS, 0)

    def overshoot(self, times: float) -> Easing:
        """The easing that tightens the limit at which each failing outage stops, by so many times its excess."""
        found: dict[tuple[str, str], float] = {}
        for finding in self.failing:
            if limit := finding.best and finding.best.nearest:
                key = limit.key(self.grid)
                least = LEAST_EXCESS_PU if limit.kind in VOLTAGES else LEAST_EXCESS_POINTS
                excess = max(abs(limit.value - limit.limit), least)
                found[key] = min(-min(times * excess, limit.limit / 2), found.get(key, 0))
        return found


def _with_further_switchings(restorer: Restorer, outage: Outage, attempts: list[Attempt], count: int) -> list[Attempt]:
    """The attempts, with those of as few more switchings as restore the outage, up to `count` in all."""
    last = attempts
    for _ in range(count - outage.closings):
        if not last or last[0].keeps_the_limits:
            break
        last = with_one_more(restorer, outage, last)
        attempts = sorted([*attempts, *last], key=rank)
    return attempts


def study(
    grid: Grid, criteria: Criteria, security: Security, case: OperatingCase, only: Collection[str] | None = None
) -> OutageStudy:
    """Take out each route and each transformer, or `only` those of some ids, in that case of the security's."""
    keys = security.keys
    before = Topology(grid).state(case, criteria.regulation, NO_SETTINGS, 0)
    outages = outages_of(grid, before.flow.forest, keys, only)
    restorer = Restorer(before, criteria, security)
    load_kw = KVA * case.load_pu.real
    findings = []
    for outage, attempts in zip(outages, restorer.tried(outages, [each.variants() for each in outages]), strict=True):
        attempts = _with_further_switchings(restorer, outage, attempts, keys.outage_switchings)
        findings.append(Finding(outage, float(load_kw[outage.dark].sum()), attempts))
    return OutageStudy(security, before, findings)


def usable_ties(grid: Grid, criteria: Criteria) -> dict[int, frozenset[int]]:
    """For each branch that is studied, the open branches of which each restores its outage within the limits."""
    security = criteria.security
    assert security
    found = {}
    for finding in study(grid, criteria, security, security.cases[-1]).findings:
        within = [each.variant.closed for each in finding.attempts if each.keeps_the_limits]
        first_ties = [tie for tie in finding.outage.ties if any(closed[0] == tie[0] for closed in within)]
        for line in finding.outage.out:
            found[line] = frozenset(line for tie in first_ties for line in tie)
    return found
