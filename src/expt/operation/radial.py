"""From a grid, its criteria and what its edges may become, to the radial model."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int

from expt.networks.grid import Grid, OperatingCase, Supply
from expt.networks.parallel import Bundles, Combined, bundles, combined
from expt.networks.topology import busbars
from expt.operation.criteria import FAULT, RATINGS, SLACK, VOLTAGES, Criteria
from expt.operation.short_circuit import fault_branches, least_impedance_pu, source_impedance_pu
from expt.operation.taps import Bank, Regulator, windings_of
from expt.powerflow.model import NO_BAND_PU, UNLIMITED, RadialModel

MARGIN = SLACK / 2  # a search goes right up to its bound, where the exact flow must still agree with it
HIGHEST_PU = 1.1  # the voltage at which currents to earth, and round between unequal ratios, are bounded
MAX_RATED_ENDS = 4  # of branches in parallel, the most loaded that a search looks at: both ends of two of them


class Offers(NamedTuple):
    """What each edge may become. The edges are those of `lines`, and then those of the stations."""

    lines: Int[np.ndarray, " edges"]  # the first branch of each, in the grid
    edge: Int[np.ndarray, " options"]  # of each of their options, in rising order
    equipment: Grid  # with a branch for all that is in service under each option
    option: Int[np.ndarray, " branches"]  # of each of those branches, in rising order
    stations: Sequence[Sequence[Supply]]  # the options of each


def as_it_stands(grid: Grid, lines: Int[np.ndarray, " edges"]) -> Offers:
    """One option for each of these branches, with those in parallel with it, and for each source."""
    members, edge = bundles(grid).members(lines)
    stations = [[supply] for supply in grid.supplies if supply.existing]
    return Offers(lines, np.arange(len(lines)), grid.with_branches(members), edge, stations)


class _Steps(NamedTuple):
    """The rows that an option has beside its own, for snapshots in which taps are not held."""

    option: int
    branches: list[int]  # in the equipment
    positions: list[dict[int, float]]  # for each row, of each of those branches that has a tap
    regulator: Regulator | None


def _steps(offers: Offers, busbar: np.ndarray) -> list[_Steps]:
    """An on-load tap has a row for each position. A fixed one has one, if it is held elsewhere than it is set."""
    equipment = offers.equipment
    moving = {offers.option[tap.line] for tap in equipment.taps if tap.on_load or tap.position != tap.applied}
    members: dict[int, list[int]] = defaultdict(list)
    for branch in np.flatnonzero(np.isin(offers.option, list(moving))).tolist():
        members[offers.option[branch]].append(branch)
    found = []
    for option, branches in members.items():
        bank = Bank(branches, windings_of(equipment, branches, busbar))
        if bank.regulator:
            regulator = Regulator.of(bank)
            positions = [dict(zip(regulator.lines, setting, strict=True)) for setting in regulator.settings.tolist()]
            found.append(_Steps(option, branches, positions, regulator))
        else:
            found.append(_Steps(option, branches, [{tap.line: tap.position for tap in bank.taps}], None))
    return found


class _Rows(NamedTuple):
    """The rows that are made of branches."""

    grid: Grid  # with a branch for each part of each row
    bundle: Int[np.ndarray, " branches"]  # the place of its row in `numbers`
    numbers: Int[np.ndarray, " rows"]  # in the model
    lead: Int[np.ndarray, " rows"]  # the first branch of the row's edge, in the whole grid


def _rows(offers: Offers, steps: list[_Steps], options: int) -> _Rows:
    """The model's rows: one for each of the `options`, and after those one for each step of a tap."""
    equipment = offers.equipment
    branches = list(range(len(offers.option)))
    bundle = offers.option.tolist()
    option_of = list(range(len(offers.edge)))
    positions = [tap.applied for tap in sorted(equipment.taps)]
    for each in steps:
        for setting in each.positions:
            branches += each.branches
            bundle += [len(option_of)] * len(each.branches)
            option_of.append(each.option)
            positions += [setting[branch] for branch in each.branches if branch in setting]
    grid = equipment.with_branches(np.array(branches, int)).with_taps(positions) if steps else equipment
    numbers = np.arange(len(option_of))
    numbers[len(offers.edge) :] += options - len(offers.edge)
    return _Rows(grid, np.array(bundle, int), numbers, offers.lines[offers.edge[option_of]])


class _RatedEnds(NamedTuple):
    """The most loaded ends of branches in each row that is fed from one end. Unused places have no current."""

    by_voltage: Complex[np.ndarray, "rows ends"]
    by_current: Complex[np.ndarray, "rows ends"]
    branch: Int[np.ndarray, "rows ends"]


def _rated_ends(one: Combined, bundle: np.ndarray, limit: Float[np.ndarray, " branches"], count: int) -> _RatedEnds:
    """The `count` most loaded ends of each row."""
    row = np.repeat(bundle, 2)
    order = np.lexsort((-np.abs(one.by_current).ravel() / np.repeat(limit, 2), row))
    rank = np.arange(len(order)) - np.searchsorted(row[order], row[order])
    order = order[rank < count]
    rank = rank[rank < count]
    shape = (len(one.ratio), count)
    found = _RatedEnds(np.zeros(shape, complex), np.zeros(shape, complex), np.zeros(shape, int))
    found.by_voltage[row[order], rank] = one.by_voltage.ravel()[order]
    found.by_current[row[order], rank] = one.by_current.ravel()[order]
    found.branch[row[order], rank] = order // 2
    return found


def _by_power(by_voltage: np.ndarray, by_current: np.ndarray) -> Float[np.ndarray, "*shape 3"]:
    """As the model's."""
    crossed = 2 * by_voltage * by_current.conj()
    return np.stack([np.abs(by_voltage) ** 2, crossed.real, -crossed.imag], axis=-1)


class BranchCurrents(NamedTuple):
    """The current in each branch of each row, where the model has only those that are loaded most.

    Its square, over that of the rating, is `factors` · (the current that arrives squared, the far voltage², P, Q).
    """

    first: Int[np.ndarray, " rows"]  # the place of a row's first branch. The others follow, as in its offer
    factors: Float[np.ndarray, "feeding_ends branches ends 4"]


class _Builder:
    def __init__(self, grid: Grid, criteria: Criteria, offers: Offers) -> None:
        self.grid = grid
        self.criteria = criteria
        self.offers = offers
        self.cases: list[OperatingCase] = list(criteria.snapshots)
        self.counted = criteria.enforced | criteria.priced
        self.bundles: Bundles = bundles(grid)
        self.supplies = [supply for station in offers.stations for supply in station]
        self.supply_rows = len(offers.edge) + np.arange(len(self.supplies))
        self.options = len(offers.edge) + len(self.supplies) + 1

        busbar = busbars(grid, grid.lines.closed)[0]
        self.steps = _steps(offers, busbar) if any(map(criteria.regulates, self.cases)) else []
        self.rows = rows = _rows(offers, self.steps, self.options)
        self.row_count = self.options + len(rows.numbers) - len(offers.edge)
        lead = rows.lead[rows.bundle]
        rated = rows.grid.with_lines(
            max_current_a=np.where(self.bundles.is_tie[lead], np.inf, rows.grid.lines.max_current_a)
        )
        against = busbar[rated.lines.ends[:, 0]] != busbar[grid.lines.ends[lead, 0]]
        self.against = against
        self.from_end = [combined(rated, rows.bundle, against != end) for end in (0, 1)]
        self.bounds = [criteria.bounds(case, rows.grid) for case in self.cases]

    def _by_arc(self, of_ends: Sequence[np.ndarray], elsewhere: complex = 0.0) -> np.ndarray:
        """Figures of the rows that are made of branches, from each end, as those of every arc."""
        found = np.full((self.row_count, 2, *of_ends[0].shape[1:]), elsewhere, of_ends[0].dtype)
        found[self.rows.numbers] = np.stack(of_ends, axis=1)
        return found.reshape(2 * self.row_count, *found.shape[2:])

    def edges(self) -> dict[str, np.ndarray]:
        offers = self.offers
        root = len(self.grid.buses)
        station_ends = np.array([[root, station[0].bus] for station in offers.stations], int).reshape(-1, 2)
        counts = np.append(np.bincount(offers.edge, minlength=len(offers.lines)), list(map(len, offers.stations)))
        return {
            "ends": np.vstack([self.grid.lines.ends[offers.lines], station_ends]),
            "first_option": np.append(0, np.cumsum(counts)).astype(int),
        }

    def taps(self) -> dict[str, np.ndarray]:
        first_step = np.arange(self.options)
        last_step = first_step.copy()
        start_row = np.tile(first_step, (len(self.cases), 1))
        bus = np.zeros(self.options, int)
        kv = np.zeros(self.options)
        step = np.ones(self.options)
        deadband = np.tile([0, np.inf], (self.options, 1))
        regulates = np.array([self.criteria.regulates(case) for case in self.cases])
        row = self.options
        for option, _, positions, regulator in self.steps:
            first_step[option] = row
            start_row[regulates, option] = row
            row += len(positions)
            last_step[option] = row - 1
            if regulator and self.criteria.regulation:
                bus[option] = regulator.tap.regulated_bus
                kv[option] = self.grid.kv[bus[option]]
                step[option] = abs(regulator.tap.step)
                deadband[option] = self.criteria.regulation.band_pu(regulator.tap)
                start_row[:, option] += regulates * [regulator.start(case.name) for case in self.cases]
        return {
            "first_step": first_step,
            "last_step": last_step,
            "regulated_bus": bus,
            "regulated_kv": kv,
            "tap_step": step,
            "deadband2": deadband**2,
            "regulates": regulates,
            "by_rule": np.array([case.step is not None for case in self.cases]),
            "start_row": start_row,
        }

    def impedances(self) -> dict[str, np.ndarray]:
        gain = self._by_arc([one.ratio**-2 for one in self.from_end], 1.0)
        gain[2 * self.supply_rows] = [supply.voltage_pu**2 for supply in self.supplies]
        r = [one.impedance_pu.real for one in self.from_end]
        is_own = ~self.grid.is_source_impedance[self.rows.lead]
        return {
            "gain": gain,
            "r": self._by_arc(r),
            "x": self._by_arc([one.impedance_pu.imag for one in self.from_end]),
            "loss_r": self._by_arc([each * is_own for each in r]),
        }

    def shunts(self) -> dict[str, np.ndarray]:
        stubs = np.zeros(len(self.grid.buses) + 1, complex)
        np.add.at(stubs, self.grid.lines.ends, self.bundles.stub_pu)
        when_open = self.bundles.stub_pu[self.rows.lead]
        near = [one.end_shunts_pu[:, 0] - when_open[:, end] for end, one in enumerate(self.from_end)]
        far = [one.end_shunts_pu[:, 1] - when_open[:, 1 - end] for end, one in enumerate(self.from_end)]
        found = {
            "near_shunt": self._by_arc(near),
            "far_shunt": self._by_arc(far),
            "shunt": np.append(self.grid.shunt_pu, 0) + stubs,
            "stub_g": stubs.real.copy(),
        }
        if self._has_currents_to_earth() or found["shunt"].any():
            return found
        return {name: values[:0] for name, values in found.items()}

    def _has_currents_to_earth(self) -> bool:
        """Or round between branches in parallel, which counts alike. Less is rounding."""
        lines = self.rows.grid.lines
        if lines.shunt_pu.any() or self.bundles.stub_pu.any():
            return True
        one = self.from_end[0]
        return bool((np.abs(one.end_shunts_pu * one.impedance_pu[:, None]) > 1e-13).any())

    def powers(self) -> dict[str, np.ndarray]:
        drawn = np.array([np.append(case.load_pu - case.generation_pu, 0j) for case in self.cases])
        return {"drawn": drawn, "source2": np.array([(case.source_pu or 0.0) ** 2 for case in self.cases])}

    def voltage_bounds(self) -> dict[str, np.ndarray]:
        bounds_pu = np.tile(NO_BAND_PU, (len(self.cases), len(self.grid.buses) + 1, 1))
        if self.counted & VOLTAGES:
            bands = np.array([each.band_pu for each in self.bounds])
            bounds_pu[:, :-1] = np.clip(bands + np.array([-MARGIN, MARGIN]), *NO_BAND_PU)
        return {"bounds_pu": bounds_pu}

    def _count_rated_ends(self) -> int:
        capacities = [supply.capacity_mva for supply in self.supplies]
        if not (self.counted & RATINGS and (self.from_end[0].by_current.any() or np.isfinite(capacities).any())):
            return 0
        if len(self.rows.bundle) > len(self.rows.numbers):
            return MAX_RATED_ENDS
        return 2 if self._has_currents_to_earth() else 1

    def ratings(self) -> dict[str, np.ndarray]:
        count = self._count_rated_ends()
        usual = self.criteria.limits.loading_of(self.rows.grid.lines)
        rated = [_rated_ends(one, self.rows.bundle, usual, count) for one in self.from_end]
        by_voltage = self._by_arc([each.by_voltage for each in rated])
        by_current = self._by_arc([each.by_current for each in rated])
        limit = np.array(
            [self._by_arc([own.loading_percent[each.branch] / 100 for each in rated], 1.0) for own in self.bounds]
        )
        # A substation's current is its power over the source's voltage.
        for row, supply in zip(self.supply_rows, self.supplies, strict=True):
            by_current[2 * row, :1] = 1 / supply.capacity_mva
            for snapshot, (case, own) in enumerate(zip(self.cases, self.bounds, strict=True)):
                limit[snapshot, 2 * row] = own.supply_percent[supply.bus] / 100 / (case.source_pu or supply.voltage_pu)
        limit *= 1 + MARGIN

        by_power = _by_power(by_voltage, by_current)
        first_arcs = slice(0, 2 * self.options, 2)
        room = np.maximum(limit[:, first_arcs] - HIGHEST_PU * np.abs(by_voltage[first_arcs]), 1e-3)
        with np.errstate(divide="ignore"):
            max_current2 = ((room / np.abs(by_current[first_arcs])) ** 2).min(axis=2, initial=UNLIMITED)
        return {
            "by_current2": np.abs(by_current) ** 2,
            "by_power": by_power if self._has_currents_to_earth() else by_power[..., :0].copy(),
            "per_limit2": limit**-2,
            "max_current2": max_current2,
        }

    def short_circuits(self) -> dict[str, np.ndarray]:
        factors = self.criteria.voltage_factors
        limits_ka = self.criteria.fault_limits_ka(self.grid)
        if FAULT not in self.counted or limits_ka is None or np.isinf(limits_ka).all():
            return {"fault_gain": np.zeros(0), "fault_impedance": np.zeros(0, complex), "least_impedance": np.zeros(0)}
        grid = self.rows.grid
        impedance_pu, ratio = fault_branches(grid, factors)
        in_fault = grid.with_lines(impedance_pu=impedance_pu, ratio=ratio)
        from_end = [combined(in_fault, self.rows.bundle, self.against != end) for end in (0, 1)]
        impedance = self._by_arc([one.impedance_pu for one in from_end])
        impedance[2 * self.supply_rows] = [source_impedance_pu(self.grid, each, factors) for each in self.supplies]
        return {
            "fault_gain": self._by_arc([one.ratio**-2 for one in from_end], 1.0),
            "fault_impedance": impedance,
            "least_impedance": np.append(least_impedance_pu(self.grid, factors, limits_ka * (1 + MARGIN)), 0),
        }

    def branch_currents(self) -> BranchCurrents:
        first = np.zeros(self.row_count, int)
        first[self.rows.numbers] = np.searchsorted(self.rows.bundle, np.arange(len(self.rows.numbers)))
        factors = [
            np.dstack([np.abs(one.by_current) ** 2, _by_power(one.by_voltage, one.by_current)]) for one in self.from_end
        ]
        return BranchCurrents(first, np.stack(factors))

    def model(self) -> RadialModel:
        return RadialModel(
            **self.edges(),
            **self.taps(),
            **self.impedances(),
            **self.shunts(),
            **self.powers(),
            **self.voltage_bounds(),
            **self.ratings(),
            **self.short_circuits(),
        )


def radial_model(grid: Grid, criteria: Criteria, offers: Offers) -> RadialModel:
    """Branches are in parallel as they are closed in `grid`. Limits that are only reported give no bounds."""
    return _Builder(grid, criteria, offers).model()


def branch_currents(grid: Grid, criteria: Criteria, offers: Offers) -> BranchCurrents:
    return _Builder(grid, criteria, offers).branch_currents()
