"""Attempts to restore outages: their flows once the on-load taps have acted again, and the limit that each meets."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from itertools import islice
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from expt.networks.grid import KVA, Grid
from expt.networks.parts import Part, zones
from expt.operation.criteria import HIGH, LOW, OVERLOAD, SLACK, SUPPLY, VOLTAGES, Criteria
from expt.operation.exact import MAX_TAP_MOVES, State, solved, stepped
from expt.operation.outages import areas
from expt.operation.outages.cuts import NO_BUSES, Outage
from expt.operation.outages.keys import OutageLimits, Security
from expt.operation.taps import Regulator, banks
from expt.operation.violations import VOLTAGE_WEIGHT, capacities_mva, excess_of, tested
from expt.powerflow.contingency import Flows, Variant, solve_variants

CELLS = 30_000  # buses × attempts that are solved at a time: they then stay in the processor's cache
MIN_BLOCK = 16
MIN_BUSES_FOR_AREAS = 400
AREA_CELLS = 15_000  # as many take as long as to cut an area out
NO_VALUE = -1  # the excess of what has no limit
KINDS = (LOW, HIGH, OVERLOAD, SUPPLY)


class Limit(NamedTuple):
    """One limit of one element, and how far an attempt goes."""

    kind: str
    element: int  # a line for an overload, else a bus
    value: float  # in pu or percent
    limit: float

    def key(self, grid: Grid) -> tuple[str, str]:
        """As in an easing."""
        return self.kind, grid.lines.ids[self.element] if self.kind == OVERLOAD else grid.buses[self.element]

    def text(self, grid: Grid) -> str:
        if self.kind in VOLTAGES:
            side = "below" if self.kind == LOW else "above"
            return f"{grid.bus_label(self.element)} at {self.value:.4f} pu, {side} {round(self.limit, 4):g} pu"
        subject = (
            grid.line_label(self.element) if self.kind == OVERLOAD else f"substation {grid.bus_name(self.element)}"
        )
        return f"{subject} loaded to {self.value:,.2f}%, above {round(self.limit, 2):g}%"


class Attempt(NamedTuple):
    variant: Variant
    keeps_the_limits: bool
    severity: float  # as a violation's, of the nearest limit. Below zero within it; inf with no solution
    nearest: Limit | None  # the limit that is violated most, or is nearest to being violated
    lowest_pu: float
    highest_percent: float


def eased_limits(before: State, criteria: Criteria, keys: OutageLimits) -> list[Limit]:
    """The limits for emergencies that are violated before any fault, each as it is eased by its tolerance."""
    tolerances = {
        LOW: -keys.outage_tolerance_pu,
        HIGH: keys.outage_tolerance_pu,
        OVERLOAD: keys.outage_tolerance_percent,
        SUPPLY: keys.outage_tolerance_percent,
    }
    return [
        Limit(kind, element, own.values[element], own.values[element] + tolerances[kind])
        for kind, own in tested(before, criteria).items()
        for element in np.flatnonzero(own.is_violated).tolist()
    ]


def _limits(before: State, criteria: Criteria, security: Security) -> dict[str, Float[np.ndarray, " elements"]]:
    found = {kind: own.limits.copy() for kind, own in tested(before, criteria).items()}
    for each in eased_limits(before, criteria, security.keys):
        limit = each.limit
        if security.eased_limits is not None:
            today = security.eased_limits.get(each.key(before.grid), found[each.kind][each.element])
            limit = max(limit, today) if each.kind == LOW else min(limit, today)
        found[each.kind][each.element] = limit
    return found


class Restorer:
    """It tries restorations from one state before the fault."""

    def __init__(self, before: State, criteria: Criteria, security: Security) -> None:
        self.before = before
        self.criteria = criteria
        self.security = security
        self.grid = grid = before.grid
        self.forest = before.flow.forest
        self.regulation = criteria.regulation
        self.limits = _limits(before, criteria, security)
        has_on_load = self.regulation is not None and any(tap.on_load for tap in grid.taps)
        self.regulators = [Regulator.of(bank) for bank in banks(grid) if bank.regulator] if has_on_load else []
        self.start = np.array([np.abs(each.positions - each.tap.applied).argmin() for each in self.regulators], int)

    def _with_taps_at(self, settings: Int[np.ndarray, " regulators"]) -> Grid:
        grid = self.grid
        if np.array_equal(settings, self.start):
            return grid
        positions = np.array([tap.applied for tap in grid.taps])
        for each, setting in zip(self.regulators, settings, strict=True):
            positions[[grid.tap_numbers[line] for line in each.lines]] = each.settings[setting]
        return grid.with_taps(positions)

    def _is_in_service(self, regulator: Regulator, variant: Variant) -> bool:
        """Whether any of its on-load taps is: the others only follow those."""
        grid = self.grid
        on_load = [line for line in regulator.lines if grid.taps[grid.tap_numbers[line]].on_load]
        return any(line in variant.closed or (grid.lines.closed[line] and line not in variant.out) for line in on_load)

    def flows(self, variants: Sequence[Variant]) -> Flows:
        """Each tap steps on from where it was before the fault. One waits while any at a higher voltage moves."""
        if not (self.regulators and self.regulation):
            return solve_variants(self.grid, self.forest, variants)
        buses = [each.tap.regulated_bus for each in self.regulators]
        acts = np.array([[self._is_in_service(each, variant) for each in self.regulators] for variant in variants])
        now = np.tile(self.start, (len(variants), 1))
        found = Flows.unsolved(self.grid, len(variants))
        left = np.arange(len(variants))
        for _ in range(MAX_TAP_MOVES):
            settings, group = np.unique(now[left], axis=0, return_inverse=True)
            for number, own in enumerate(settings):
                rows = left[group.ravel() == number]
                flows = solve_variants(self._with_taps_at(own), self.forest, [variants[row] for row in rows])
                for whole, part in zip(found, flows, strict=True):
                    whole[rows] = part
            wanted = np.column_stack(
                [
                    stepped(each, now[:, k], found.voltage_pu[:, buses[k]], self.regulation)
                    for k, each in enumerate(self.regulators)
                ]
            )
            moving_kv = np.where(acts & (wanted != now), self.grid.kv[buses], 0)
            moves = (moving_kv > 0) & (moving_kv == moving_kv.max(axis=1, keepdims=True))
            now = np.where(moves, wanted, now)
            left = np.flatnonzero(moves.any(axis=1))
            if not len(left):
                break
        return found

    def _supply_percent(self, outages: Sequence[Outage], flows: Flows) -> Float[np.ndarray, "attempts buses"]:
        capacity_mva = np.tile(capacities_mva(self.grid), (len(outages), 1))
        for row, outage in enumerate(outages):
            if outage.source is not None:
                capacity_mva[row, outage.source] -= outage.lost_mva
        return 100 * np.abs(flows.supplied_kva) / KVA / np.where(capacity_mva > 0, capacity_mva, np.nan)

    def _judged(self, outages: Sequence[Outage], variants: Sequence[Variant], flows: Flows) -> list[Attempt]:
        supply_percent = self._supply_percent(outages, flows)
        values = {
            LOW: flows.voltage_pu,
            HIGH: flows.voltage_pu,
            OVERLOAD: flows.loading_percent,
            SUPPLY: supply_percent,
        }
        rows = np.arange(len(variants))
        element = np.zeros((len(KINDS), len(rows)), int)
        excess = np.full(element.shape, -np.inf)  # where nothing has a limit of that kind
        for k, kind in enumerate(KINDS):
            if values[kind].size:
                by_element = excess_of(kind, values[kind], self.limits[kind])
                element[k] = by_element.argmax(axis=1)
                excess[k] = by_element[rows, element[k]]
        excess[excess <= NO_VALUE] = -np.inf
        severity = excess * [[VOLTAGE_WEIGHT if kind in VOLTAGES else 1] for kind in KINDS]
        keeps = (excess.max(axis=0) <= SLACK).tolist()
        lowest_pu = np.fmin.reduce(flows.voltage_pu[:, ~self.grid.is_internal], axis=1).tolist()
        highest_percent = np.fmax.reduce(np.hstack([flows.loading_percent, supply_percent]), axis=1).tolist()
        found = []
        for row, (variant, worst) in enumerate(zip(variants, severity.argmax(axis=0).tolist(), strict=True)):
            if math.isnan(lowest_pu[row]):
                found.append(Attempt(variant, False, np.inf, None, np.nan, np.nan))
                continue
            kind = KINDS[worst]
            own = int(element[worst, row])
            nearest = Limit(kind, own, float(values[kind][row, own]), float(self.limits[kind][own]))
            found.append(
                Attempt(variant, keeps[row], float(severity[worst, row]), nearest, lowest_pu[row], highest_percent[row])
            )
        return found

    def _in_whole(self, outages: Sequence[Outage], variants: Sequence[Variant]) -> list[Attempt]:
        size = max(CELLS // len(self.grid.buses), MIN_BLOCK)
        found = []
        for start in range(0, len(variants), size):
            block = slice(start, start + size)
            found += self._judged(outages[block], variants[block], self.flows(variants[block]))
        return found

    def _outside(self, part: Part) -> Attempt:
        """The rest of the grid, as it was before the fault."""
        flow = self.before.flow
        rest = Flows._make(each[None].copy() for each in (flow.voltage_pu, flow.loading_percent, flow.supplied_kva))
        rest.voltage_pu[:, part.buses] = np.nan
        rest.loading_percent[:, part.lines] = np.nan
        rest.supplied_kva[:, part.buses] = np.nan
        return self._judged([Outage("", (), NO_BUSES, ())], [Variant()], rest)[0]

    def _in_area(self, part: Part, outages: Sequence[Outage], variants: Sequence[Variant]) -> list[Attempt]:
        """As `_in_whole`, for variants that disturb only this part."""
        before = solved(part.case(self.before.case), areas.cut_out(self.grid, part))
        own_outages, own_variants = zip(*map(partial(areas.in_part, part), outages, variants), strict=True)
        inside = Restorer(before, self.criteria.of_part(part), self.security)._in_whole(own_outages, own_variants)
        outside = self._outside(part)
        return [_joined(part, each._replace(variant=own), outside) for each, own in zip(inside, variants, strict=True)]

    @cached_property
    def _zone(self) -> Int[np.ndarray, " buses"]:
        return zones(self.grid, self.grid.lines.closed)

    def _attempts(self, outages: Sequence[Outage], variants: Sequence[Variant]) -> list[Attempt]:
        """One for each variant. Those of a large grid are solved in the area that they disturb, where that pays."""
        buses = len(self.grid.buses)
        if buses < MIN_BUSES_FOR_AREAS or not self.before.flow.converged:
            return self._in_whole(outages, variants)
        found: dict[int, Attempt] = {}
        for touched, places in areas.by_zones(self.grid, self._zone, outages, variants).items():
            if len(places) * (buses - np.isin(self._zone, touched).sum()) > AREA_CELLS:
                part = areas.area(self.grid, self._zone, touched)
                attempts = self._in_area(part, [outages[k] for k in places], [variants[k] for k in places])
                found.update(zip(places, attempts, strict=True))
        left = [k for k in range(len(variants)) if k not in found]
        found.update(zip(left, self._in_whole([outages[k] for k in left], [variants[k] for k in left]), strict=True))
        return [found[k] for k in range(len(variants))]

    def tried(self, outages: Sequence[Outage], variants: Sequence[Sequence[Variant]]) -> list[list[Attempt]]:
        """The attempts with the variants of each outage, the best first."""
        of_variants = [outage for outage, own in zip(outages, variants, strict=True) for _ in own]
        attempts = iter(self._attempts(of_variants, [variant for own in variants for variant in own]))
        return [sorted(islice(attempts, len(own)), key=rank) for own in variants]


def _joined(part: Part, inside: Attempt, outside: Attempt) -> Attempt:
    """An attempt in a part as one in the whole grid, whose rest keeps its limits."""
    if inside.nearest is None:
        return inside
    elements = part.lines if inside.nearest.kind == OVERLOAD else part.buses
    inside = inside._replace(nearest=inside.nearest._replace(element=int(elements[inside.nearest.element])))
    if outside.nearest is None:
        return inside
    if inside.keeps_the_limits and outside.severity > inside.severity:
        inside = inside._replace(severity=outside.severity, nearest=outside.nearest)
    highest_percent = float(np.fmax(inside.highest_percent, outside.highest_percent))
    return inside._replace(lowest_pu=min(inside.lowest_pu, outside.lowest_pu), highest_percent=highest_percent)


def rank(attempt: Attempt) -> tuple[bool, float, float]:
    """Of attempts that are as near to one limit, as they are if it is far from the fault, the higher voltage wins."""
    lowest_pu = 0.0 if math.isnan(attempt.lowest_pu) else attempt.lowest_pu
    return not attempt.keeps_the_limits, round(attempt.severity, 6), -round(lowest_pu, 7)
