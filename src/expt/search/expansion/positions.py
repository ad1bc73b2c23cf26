"""Switch positions judged by the exact flow and the outage study, and the branch exchanges that lead on from them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from expt.measures.buildout.conductors import UNUSED
from expt.measures.buildout.network import Network
from expt.networks.grid import KVA, Grid
from expt.networks.parts import zones
from expt.networks.topology import on_the_way, path
from expt.operation.assessment import Assessment, assess
from expt.operation.criteria import OVERLOAD
from expt.operation.exact import State
from expt.operation.outages.cuts import outages_of
from expt.operation.outages.study import Finding, OutageStudy, study
from expt.problems.expansion.problem import Expansion

Opened = frozenset[int]  # the branches that are open, of those that a plan may switch
MAX_SEVERITY = 2.0  # stands for that of a collapse, and of an outage that has lost its route
# Work, in the time that one attempt at a restoration takes for each bus.
FLOW_WORK = 1500
FLOW_ATTEMPTS = 3  # a flow takes that, and as long as so many attempts
STUDY_FLOWS = 4  # likewise, a study beside its attempts
TAP_FLOWS = 2  # where on-load taps act, each flow counts as so many
SWITCHING_ATTEMPTS = 100  # for each further switching that an outage needs


class Obstacle(NamedTuple):
    """What keeps some switch positions from being a plan."""

    severity: float  # of all that fails, summed
    name: str  # of the outage or the limit that fails worst
    strained: frozenset[int]  # only an exchange on a loop with one of these branches can ease that


class Exchanges(NamedTuple):
    """By rising loss."""

    closed: Int[np.ndarray, " exchanges"]
    opened: Int[np.ndarray, " exchanges"]
    change_kw: Float[np.ndarray, " exchanges"]  # of the loss, with the loads as constant currents


def _severity(finding: Finding) -> float:
    return MAX_SEVERITY if finding.best is None else min(finding.best.severity, MAX_SEVERITY)


def _buses_of(grid: Grid, kind: str, element: int) -> list[int]:
    return grid.lines.ends[element].tolist() if kind == OVERLOAD else [element]


def _of_outages(found: OutageStudy) -> Obstacle | None:
    """Load can be moved out of the dark part, or off the feeder of any tie that could take it."""
    if not found.failing:
        return None
    grid = found.grid
    worst = found.failing[0]
    ties = [tie[0] for tie in worst.outage.ties]
    buses = [*worst.outage.dark.tolist(), *grid.lines.ends[[*worst.outage.out, *ties]].ravel().tolist()]
    for attempt in worst.attempts:
        if attempt.nearest:
            buses += _buses_of(grid, attempt.nearest.kind, attempt.nearest.element)
    strained = frozenset(on_the_way(found.before.flow.forest, buses) + ties)
    return Obstacle(sum(map(_severity, found.failing)), worst.outage.id, strained)


def _of_limits(found: Assessment) -> Obstacle | None:
    if found.passes_intact:
        return None
    grid = found.solved[0].grid
    if not found.enforced:
        return Obstacle(MAX_SEVERITY, "", frozenset(range(len(grid.lines.ids))))
    worst = found.enforced[0]
    strained = on_the_way(worst.state.flow.forest, _buses_of(grid, worst.kind, worst.element))
    return Obstacle(sum(each.severity for each in found.enforced), " ".join(worst.limit_key), frozenset(strained))


def _both(one: Obstacle | None, other: Obstacle | None) -> Obstacle | None:
    if not (one and other):
        return one or other
    return max(one, other)._replace(severity=one.severity + other.severity)


class Judge:
    """It tries first the snapshots and the outages that other positions have failed, as most fail by the same few."""

    def __init__(self, problem: Expansion) -> None:
        assert problem.criteria.security
        self.problem = problem
        self.security = problem.criteria.security
        self.criteria = replace(problem.criteria, security=None)
        self.own = self.criteria.take([0])
        self.likely_rows: set[int] = set()
        self.likely_outages = set(self.security.watched)
        self.secure: Grid | None = None  # the last that has passed
        self.work = 0
        zone = zones(problem.grid, problem.grid.lines.closed)
        self.attempt_work = min(len(zone), 2 * int(np.bincount(zone[zone >= 0], minlength=1).max()))
        instance = problem.instance
        model = problem.horizon.model
        self.is_free = instance.usable & ~instance.forced
        self.r_pu = model.r[np.minimum(2 * model.first_option[: len(self.is_free)], len(model.r) - 1)]
        lines = problem.grid.lines
        self.iron_pu = (lines.end_shunts_pu - lines.stub_pu).real.sum(axis=1)

    def opened(self, network: Network) -> Opened:
        return frozenset(np.flatnonzero(self.is_free & (network.option == UNUSED)).tolist())

    def network(self, opened: Opened) -> Network:
        instance = self.problem.instance
        option = np.where(instance.usable, 0, UNUSED)
        option[list(opened)] = UNUSED
        return instance.whole(Network(option, instance.stations.as_they_are))

    def _spend(self, flows: int, attempts: int = 0) -> None:
        grid = self.problem.grid
        work = flows * (FLOW_WORK + FLOW_ATTEMPTS * len(grid.buses)) + attempts * self.attempt_work
        self.work += work * (TAP_FLOWS if any(tap.on_load for tap in grid.taps) else 1)

    def priced(self, opened: Opened) -> tuple[Grid, Assessment]:
        """The grid with these positions, and its assessment in the cost's own snapshot."""
        grid = self.problem.planned(self.network(opened))
        self._spend(1)
        return grid, assess(grid, self.own)

    def _in_snapshots(self, grid: Grid, rows: list[int]) -> Obstacle | None:
        self._spend(len(rows))
        found = assess(grid, self.criteria.take(rows))
        self.likely_rows.update(rows[row] for row in found.failing[:1])
        return _of_limits(found)

    def _in_outages(self, grid: Grid, ids: set[str]) -> Obstacle | None:
        found = study(grid, self.criteria, self.security, self.security.cases[0], ids)
        further = sum(any(attempt.variant.opened for attempt in each.attempts) for each in found.findings)
        further *= SWITCHING_ATTEMPTS * (self.security.keys.outage_switchings - 1)
        self._spend(STUDY_FLOWS, further + sum(len(each.attempts) for each in found.findings))
        # Of the outages that the same ties fail to restore, the worst stands for all.
        worst = {each.outage.ties: each.outage.id for each in reversed(found.failing)}
        self.likely_outages.update(worst.values())
        return _of_outages(found)

    def _in_doubt(self, grid: Grid) -> set[str] | None:
        """The outages that may differ from the last secure grid's: in a zone that has changed, or is tied to one."""
        if self.secure is None or self.security.keys.outage_switchings > 1:
            return None
        lines = grid.lines
        at_ends = zones(grid, lines.closed)[lines.ends]
        is_near = lines.closed != self.secure.lines.closed
        for _ in range(2):
            is_near = (np.isin(at_ends, at_ends[is_near]) & (at_ends >= 0)).any(axis=1)
        units = {own for supply in grid.supplies for own, _ in supply.units_in_service}
        return units | {lines.ids[line] for line in np.flatnonzero(is_near)}

    def obstacle(self, grid: Grid, own: Assessment, is_thorough: bool = False) -> Obstacle | None:
        """None if the positions pass. Unless it `is_thorough`, the likely failures are enough to turn them down."""
        found = _of_limits(own)
        if self.likely_rows:
            found = _both(found, self._in_snapshots(grid, sorted(self.likely_rows)))
        if self.likely_outages and not own.collapses:
            found = _both(found, self._in_outages(grid, self.likely_outages))
        if not found or (is_thorough and not own.collapses):
            every = outages_of(grid, own.states[0].flow.forest, self.security.keys, self._in_doubt(grid))
            ids = {each.id for each in every if each.id not in self.security.excused or not each.has_a_route}
            found = _both(found, self._in_outages(grid, ids - self.likely_outages))
        if not found and len(self.criteria.snapshots) > 1:
            found = self._in_snapshots(grid, list(range(1, len(self.criteria.snapshots))))
        if not found:
            self.secure = grid
        return found

    def exchanges(self, opened: Opened, state: State, obstacle: Obstacle | None) -> Exchanges:
        """Those that could ease the obstacle, each with the change of loss by Civanlar et al. (1988)."""
        flow = state.flow
        forest = flow.forest
        ends = state.grid.lines.ends
        lead = self.problem.instance.in_parallel.lead
        own = np.nan_to_num(np.conj(flow.sent_kva) / KVA / flow.voltage_pu[ends].max(axis=1))
        current = np.zeros(len(own), complex)
        np.add.at(current, lead[lead >= 0], own[lead >= 0])
        drop = self.r_pu * current
        found = [np.zeros((3, 0))]
        for tie in sorted(opened):
            first, second = (path(forest, bus) for bus in ends[tie])
            loop = first ^ second | {tie}
            if obstacle and obstacle.strained.isdisjoint(loop):
                continue
            sides = [np.array(sorted(side), int) for side in (first - second, second - first)]
            loop_r = self.r_pu[sorted(loop)].sum()
            for near, far in (sides, sides[::-1]):
                lines = near[self.is_free[near]]
                moved = current[lines]
                change = loop_r * np.abs(moved) ** 2 + 2 * (np.conj(moved) * (drop[far].sum() - drop[near].sum())).real
                change += self.iron_pu[tie] - self.iron_pu[lines]
                found.append(np.array([np.full(len(lines), tie), lines, KVA * change]))
        table = np.hstack(found)
        closed, lines, change_kw = table[:, np.argsort(table[2].round(9), kind="stable")]
        return Exchanges(closed.astype(int), lines.astype(int), change_kw)
