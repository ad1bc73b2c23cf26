"""What a grid is held to: its snapshots, and the limits in each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from expt.networks.grid import Grid, OperatingCase
from expt.networks.parts import Part
from expt.operation.outages.keys import OutageKeys, Security
from expt.operation.planning import MAX_CASES, Limits, Planning, as_given
from expt.operation.short_circuit import VoltageFactors
from expt.operation.snapshots import Rows, Snapshots
from expt.operation.taps import Regulation
from expt.operation.year.keys import YearKeys
from expt.operation.year.steps import THE_YEAR, Year, in_steps

SLACK = 1e-7  # in pu, or as a share of a limit on loading: two power flows may differ by this much at a limit
LOW = "low voltage"
HIGH = "high voltage"
OVERLOAD = "overload"
SUPPLY = "substation overload"
FAULT = "high fault level"
VOLTAGES = frozenset([LOW, HIGH])
RATINGS = frozenset([OVERLOAD, SUPPLY])
EVERY_KIND = VOLTAGES | RATINGS | {FAULT}
EVERY_SNAPSHOT = ""  # the name under which limits on fault levels are eased, as they are the same in all
# How far some limits are eased in a snapshot, in pu, points of loading or kA: by their kind and element's id.
Easing = Mapping[tuple[str, str], float]


def kinds(voltages: bool, ratings: bool) -> frozenset[str]:
    found = frozenset[str]()
    if voltages:
        found |= VOLTAGES
    if ratings:
        found |= RATINGS
    return found


class Bounds(NamedTuple):
    """The limits in one snapshot."""

    band_pu: Float[np.ndarray, "buses 2"]
    loading_percent: Float[np.ndarray, " lines"]
    supply_percent: Float[np.ndarray, " buses"]  # of the capacity of a substation there


def _eased_by(easing: Easing, kind: str, ids: list[str]) -> Float[np.ndarray, " ids"]:
    return np.array([easing.get((kind, own), 0.0) for own in ids])


@dataclass(frozen=True)
class Criteria:
    """A kind of limit is enforced, or priced, or else only reported."""

    snapshots: Snapshots
    shown: int  # so many of the first snapshots are the cost's own, and are in its tables. The rest only constrain
    limits: Limits
    regulation: Regulation | None  # None: no tap moves
    enforced: frozenset[str] = EVERY_KIND
    priced: frozenset[str] = frozenset()
    easing: Mapping[str, Easing] = field(default_factory=dict)  # by a snapshot's name. Below zero, it tightens
    keys: Planning | None = None  # from which it was made
    security: Security | None = None  # None: no outage is studied
    year: Year | None = None  # with one, the snapshots are a few steps of the grid's profiles, and all the others count

    @cached_property
    def cases(self) -> list[OperatingCase]:
        """The cost's own snapshots."""
        return list(self.snapshots.cases(range(self.shown)))

    def bounds(self, case: OperatingCase, grid: Grid) -> Bounds:
        """The limits in that snapshot. The grid may be a plan's, with other branches."""
        band_pu = self.limits.band_pu.copy()
        if case.min_voltage_pu is not None:
            band_pu[~grid.is_internal, 0] = case.min_voltage_pu
        if case.max_voltage_pu is not None:
            band_pu[~grid.is_internal, 1] = case.max_voltage_pu
        if case.max_loading:
            loading_percent = np.full(len(grid.lines.ids), 100 * case.max_loading)
        else:
            loading_percent = self.limits.loading_of(grid.lines)
        supply_percent = np.full(len(grid.buses), 100.0 * (case.max_loading or 1))
        if easing := self.easing.get(case.name):
            band_pu[:, 0] -= _eased_by(easing, LOW, grid.buses)
            band_pu[:, 1] += _eased_by(easing, HIGH, grid.buses)
            loading_percent = loading_percent + _eased_by(easing, OVERLOAD, grid.lines.ids)
            supply_percent += _eased_by(easing, SUPPLY, grid.buses)
        return Bounds(band_pu, loading_percent, supply_percent)

    @property
    def voltage_factors(self) -> VoltageFactors:
        """Those by which fault levels are found."""
        return self.limits.voltage_factors

    def fault_limits_ka(self, grid: Grid) -> Float[np.ndarray, " buses"] | None:
        """The highest fault level that each bus may have, or None if no bus has a limit."""
        if grid.max_fault_ka is None or EVERY_SNAPSHOT not in self.easing:
            return grid.max_fault_ka
        return grid.max_fault_ka + _eased_by(self.easing[EVERY_SNAPSHOT], FAULT, grid.buses)

    def regulates(self, case: OperatingCase) -> bool:
        """Whether on-load taps move in that snapshot. If not, every tap is held where it is applied."""
        return self.regulation is not None and not case.as_given

    def take(self, rows: Rows) -> "Criteria":
        """The criteria with only these snapshots, which must be in rising order, and no other step."""
        snapshots = self.snapshots.take(rows)
        security = self.security and self.security.in_periods({each.period for each in snapshots.conditions})
        shown = sum(row < self.shown for row in rows)
        return replace(self, snapshots=snapshots, shown=shown, security=security, year=None)

    @property
    def steps(self) -> list[int]:
        """Those of the profiles that are among its snapshots."""
        return sorted({each.step for each in self.snapshots.conditions if each.step is not None})

    def in_steps(self, grid: Grid, steps: Sequence[int]) -> "Criteria":
        """The criteria of a year, with these steps of this grid for their snapshots."""
        assert self.year
        return replace(self, snapshots=Snapshots.of(in_steps(grid, steps, self.year)), shown=len(steps))

    def with_emergencies(self) -> "Criteria":
        """The criteria with the states in which the outages happen as further snapshots."""
        assert self.security
        return replace(self, snapshots=Snapshots.of([*self.snapshots, *self.security.cases]))

    def scaled(self, share: float) -> "Criteria":
        """The criteria with this share of every load and generation."""
        snapshots = self.snapshots
        load, generation = (
            each._replace(power_pu=share * each.power_pu) for each in (snapshots.load, snapshots.generation)
        )
        return replace(self, snapshots=replace(snapshots, load=load, generation=generation))

    def of_part(self, part: Part) -> "Criteria":
        """It has no outages, since the ties that restore them may lead out of the part."""
        limits = self.limits._replace(band_pu=self.limits.band_pu[part.buses])
        return replace(self, snapshots=self.snapshots.at_buses(part.buses), limits=limits, security=None)

    def eased(self, easing: Mapping[str, Easing]) -> "Criteria":
        """The criteria with this easing added to any that they have."""
        total = {name: dict(own) for name, own in self.easing.items()}
        for name, added in easing.items():
            own = total.setdefault(name, {})
            for limit, amount in added.items():
                own[limit] = own.get(limit, 0.0) + amount
        return replace(self, easing=total)


def has_profiles(keys: Planning) -> bool:
    return isinstance(keys, YearKeys) and bool(keys.profiles)


def criteria_of(
    keys: Planning,
    grid: Grid,
    own: Sequence[OperatingCase] | Snapshots | None = None,
    enforced: frozenset[str] = EVERY_KIND,
    priced: frozenset[str] = frozenset(),
    periods: Sequence[int] = (0,),
) -> Criteria:
    """The criteria of any cost, from its keys and the file.

    Without `own`, the snapshots are the planning cases, or stand for the year. Snapshots are taken as they are. Cases,
    such as load levels, are followed by those that the user or the file states, in each of `periods`, if there is a
    limit to enforce.
    """
    if isinstance(own, Snapshots):
        snapshots = own
        shown = len(own) if len(own) <= MAX_CASES + 1 else 1
    elif own is None:
        snapshots = Snapshots.of(keys.planning_cases(grid))
        shown = len(snapshots)
    else:
        stated = keys.stated_cases(grid) if enforced else []
        snapshots = Snapshots.of([*own, *(_in_period(case, period, own) for period in periods for case in stated)])
        shown = len(own)
    security = keys.security(keys, grid) if isinstance(keys, OutageKeys) else None
    year = THE_YEAR if own is None and has_profiles(keys) else None
    limits = keys.limits(grid)
    return Criteria(snapshots, shown, limits, keys.regulation, enforced, priced, {}, keys, security, year)


def _in_period(case: OperatingCase, period: int, own: Sequence[OperatingCase]) -> OperatingCase:
    if not own[-1].period:
        return case
    return replace(case, name=f"{case.name} of stage {period + 1}", period=period)


def criteria_of_check(keys: Planning, grid: Grid) -> Criteria:
    """The network as given and its planning cases, or else only the user's cases, or only the year."""
    if has_profiles(keys):
        return criteria_of(keys, grid)
    cases = keys.planning_cases(grid)
    if not keys.cases:
        cases = [as_given(grid), *cases]
    return criteria_of(keys, grid, Snapshots.of(cases))
