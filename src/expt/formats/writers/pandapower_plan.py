"""A plan's changes, made in pandapower's tables."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from expt.errors import InputError, Message
from expt.formats.readers.pandapower_controllers import controlled, with_band
from expt.formats.records import TRUTHS
from expt.formats.writers.pandapower_build import SWITCH_KINDS, Builder, Place, build
from expt.formats.writers.pandapower_draft import Draft
from expt.formats.writers.pandapower_profiles import put_elements
from expt.formats.writers.profiles import with_stamps
from expt.networks.change import Change, at_neutral
from expt.networks.grid import Grid, Supply, Tap
from expt.networks.injections import STEADY
from expt.networks.transformers import tap_by_case, tap_columns

SOURCES = ("ext_grid", "gen")
FAULT_LEVELS = ("s_sc_max_mva", "fault_level_mva")
NOT_OF_A_TYPE = ("length_km", "df", "parallel")
OF_THE_SITE = ("vn_hv_kv", "vn_lv_kv", "shift_degree")  # new units take the old one's


def _own_places(grid: Grid) -> tuple[list[int], dict[str, Place]]:
    """pandapower's index of each bus, and the place of each branch: the reverse of the ids that the reader gives."""
    places = {}
    for branch in grid.lines.ids:
        table, index = branch.split()[:2] if " " in branch else ("line", branch)
        places[branch] = Place(table, int(index))
    buses = [int(bus) if bus.removeprefix("-").isdigit() else -1 for bus in grid.buses]  # the model's own have words
    return buses, places


def _differ(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return ~np.isclose(one, other, rtol=1e-9, atol=0, equal_nan=True)


class _Editor:
    """Makes one kind of change after another in the draft."""

    def __init__(self, draft: Draft, change: Change, case: int | None) -> None:
        self.draft = draft
        self.change = change
        self.case = case
        self.grid = change.grid(case)
        self.buses, self.places = build(draft, change.before) if change.original is None else _own_places(change.before)
        self.equipment = change.equipment_in(case)
        number = [self.equipment[own].number if own in self.equipment else 1 for own in self.grid.lines.ids]
        self.builder = Builder(draft, self.grid, self.buses, np.array(number))
        self.switches: dict[tuple[str, int], list[int]] = defaultdict(list)
        for index, row in draft.rows("switch").items():
            self.switches[row["et"], int(row["element"])].append(index)
        self.has_line_switches = any(kind == SWITCH_KINDS["line"] for kind, _ in self.switches)

    def _switches_of(self, place: Place) -> list[int]:
        return self.switches[SWITCH_KINDS.get(place.table, ""), place.index]

    def _switch(self, line: int) -> None:
        draft = self.draft
        lines = self.grid.lines
        place = self.places[lines.ids[line]]
        closed = bool(lines.closed[line])
        if place.table == "switch":
            draft.set(*place, closed=closed)
            return
        ends = {self.buses[bus] for bus in lines.ends[line]}
        at = {index: int(draft.rows("switch")[index]["bus"]) for index in self._switches_of(place)}
        at = {index: bus for index, bus in at.items() if bus in ends}
        charged = {self.buses[bus] for bus in lines.ends[line][lines.stub_pu[line] != 0]}
        for index, bus in at.items():
            draft.set("switch", index, closed=closed or bus in charged)
        half_open = set(at.values()) != ends and lines.shunt_pu[line].any() and not lines.stub_pu[line].any()
        if closed or (place.table != "trafo3w" and (not at or half_open)):
            draft.set(*place, in_service=closed)

    def _equip(self, line: int, place: Place) -> None:
        grid = self.grid
        lines = self.grid.lines
        figures = self.builder.line_figures(line) if place.table == "line" else self.builder.unit_figures(line)
        name = grid.conductors[lines.conductor[line]].name if lines.conductor[line] >= 0 else None
        if equipment := self.equipment.get(lines.ids[line]):
            name = equipment.type
        self.draft.set(*place, std_type=name, **{k: v for k, v in figures.items() if k not in OF_THE_SITE})
        if name:
            self.draft.types[place.table, name] = {k: v for k, v in figures.items() if k not in NOT_OF_A_TYPE}

    def _rebuild(self, line: int) -> None:
        """Add the branch, and take out of service what stood for it."""
        own = self.grid.lines.ids[line]
        if place := self.places.get(own):
            if place.table == "trafo3w":
                raise InputError(
                    "the plan", [Message(f"it changes {own}, one of three windings, which cannot be written back")]
                )
            self.draft.set(*place, **{"closed" if place.table == "switch" else "in_service": False})
        (self.places[own],) = self.builder.add_branches([line])

    def _replace(self, line: int) -> None:
        own = self.grid.lines.ids[line]
        if own not in self.places or self.places[own].table not in ("line", "trafo"):
            self._rebuild(line)
            self._make_switchable(line)
        if self.places[own].table != "switch":
            self._equip(line, self.places[own])

    def _make_switchable(self, line: int) -> None:
        """Give a new line switches, if it may be switched and the network's other lines need them for that."""
        lines = self.grid.lines
        place = self.places[lines.ids[line]]
        if lines.switchable[line] and self.has_line_switches and place.table == "line":
            self._switches_of(place).extend(self.builder.add_switches(line, place, lines.stub_pu[line] == 0))

    def _copy_switches(self, old: Place, new: Place) -> None:
        for index in self._switches_of(old):
            name = self.draft.text("switch", index, "name")
            named = {"name": f"{name} new"} if name else {}
            self._switches_of(new).append(self.draft.add("switch", index, element=new.index, **named))

    def _add(self, line: int) -> None:
        """Add a branch. Beside an old one, it has that one's switches as they are after the plan."""
        draft = self.draft
        own = self.grid.lines.ids[line]
        old = self.places.get(self.equipment[own].site) if own in self.equipment else None
        if old and old.table in ("line", "trafo"):
            name = f"{draft.text(*old, 'name')} new" if draft.text(*old, "name") else own
            index = draft.add(*old, name=name)
            draft.copy_geodata(*old, index)
            self.places[own] = Place(old.table, index)
            self._copy_switches(old, self.places[own])
        self._replace(line)

    def _regulate(self, line: int, ratio: float, referred: bool) -> None:
        """pandapower has no tap on a line, nor can it solve an ideal one in series: the line becomes a transformer."""
        own = self.grid.lines.ids[line]
        place = self.places[own]
        name = self.draft.text(*self.places[own], "name") or own
        if place.table == "trafo":
            column, factor = ("vn_lv_kv", 1 / ratio) if referred else ("vn_hv_kv", ratio)
            self.draft.set(*place, **{column: float(self.draft.text(*place, column)) * factor})
        else:
            self._rebuild(line)
            self.draft.set(*self.places[own], name=f"{name} with regulator")

    def branches(self) -> None:
        new = self.builder.grid.lines
        before = at_neutral(self.change.before).lines
        row = {own: line for line, own in enumerate(before.ids)}
        old = before.take(np.array([row.get(own, 0) for own in new.ids]))
        known = np.isin(new.ids, before.ids)
        ratio = new.ratio / old.ratio
        # A tap at the second end is referred to the first, and takes the line's ohms with it.
        referred = _differ(ratio, np.ones(len(ratio))) & ~_differ(new.impedance_pu * ratio**2, old.impedance_pu)
        replaced = _differ(new.impedance_pu, old.impedance_pu) | _differ(new.shunt_pu, old.shunt_pu).any(axis=1)
        replaced = (replaced & ~referred) | _differ(new.max_current_a, old.max_current_a)
        replaced |= np.isin(new.ids, list(self.equipment))
        for line in np.flatnonzero(known & replaced).tolist():
            self._replace(line)
        # New cables may be charged where the old line was not, so an open one's switches are set to match.
        has_works = replaced | (new.switchable & np.isin(new.ids, [each.site for each in self.equipment.values()]))
        for line in np.flatnonzero(known & ((new.closed != old.closed) | (has_works & ~new.closed))).tolist():
            self._switch(line)
        for line in np.flatnonzero(~known).tolist():
            self._add(line)
        for line in np.flatnonzero(known & _differ(new.ratio, old.ratio)).tolist():
            self._regulate(line, ratio[line], referred[line])

    def _set_position(self, place: Place, tap: Tap, old: Tap | None) -> None:
        """pandapower ignores a tap of no known type, so one that is to act is given a type."""
        draft = self.draft
        has_types = draft.has(place.table, "tap_changer_type")
        is_ignored = has_types and draft.text(*place, "tap_changer_type") not in ("Ratio", "Symmetrical")
        is_idle = is_ignored and tap.applied == tap.neutral
        position = float(tap.position if is_idle and self.case is None else tap.applied)
        if not old or position != old.position:
            draft.set(*place, tap_pos=position)
        stays_ignored = is_idle and (old or position != tap.neutral)
        if is_ignored and not stays_ignored:
            draft.set(*place, tap_changer_type="Ratio")

    def _set_control(self, place: Place, tap: Tap, old: Tap | None) -> None:
        draft = self.draft
        is_newly_on_load = tap.on_load and not (old and old.on_load)
        if is_newly_on_load and not TRUTHS.get(draft.text(*place, "autoTap").lower()):
            draft.set(*place, oltc=True)
            if np.isfinite(tap.set_point_pu):
                draft.set(*place, autoTapSetp=tap.set_point_pu)
        if tap.positions_by_case != (old.positions_by_case if old else ()):
            draft.set(*place, tap_by_case=tap_by_case(tap))
        if old and tap.deadband_pu < old.deadband_pu:
            self._narrow(place, (tap.set_point_pu - tap.deadband_pu, tap.set_point_pu + tap.deadband_pu))

    def taps(self) -> None:
        before = self.change.before
        had = {before.lines.ids[tap.line]: tap for tap in before.taps} if self.change.original is not None else {}
        for tap in self.grid.taps:
            branch = self.grid.lines.ids[tap.line]
            place = self.places[branch]
            old = had.get(branch)
            if not old:
                self.draft.set(*place, **tap_columns(tap))
            self._set_position(place, tap, old)
            self._set_control(place, tap, old)
            if tap.vk_percent:
                percent = tap.impedance_percent(tap.applied)
                self.draft.set(*place, vk_percent=float(abs(percent)), vkr_percent=float(percent.real))

    def _narrow(self, place: Place, band_pu: tuple[float, float]) -> None:
        for index, row in self.draft.rows("controller").items():
            column = "object" if "object" in row else "controller"
            if (place.table, str(place.index)) in controlled(row[column]):
                self.draft.set("controller", index, **{column: with_band(row[column], band_pu)})

    def powers(self) -> None:
        grid = self.grid
        change = self.change
        fed_in = change.fed_in_pu(self.case)
        shunts = np.conj(grid.shunt_pu - change.before.shunt_pu)
        is_used = change.added_pu.any(axis=0)
        is_bank = is_used & ~change.added_pu.real.any(axis=0)
        more: dict[str, str]
        for table, noun, powers, used, more in [
            ("sgen", change.feeds_in, fed_in, is_used & ~is_bank, {}),
            ("sgen", change.feeds_in, fed_in, is_bank, {"type": STEADY}),  # so that no planning case turns it off
            ("shunt", "shunt", shunts, shunts, {}),
        ]:
            at = np.flatnonzero(used)
            names = [f"new {noun} at {grid.names[bus] or grid.buses[bus]}" for bus in at]
            self.builder.add_powers(table, at, powers[at], names, **more)

    def route_terms(self) -> None:
        lines = self.grid.lines
        placed = [(line, self.places[own]) for line, own in enumerate(lines.ids) if own in self.places]
        for table in SWITCH_KINDS:
            own = [(line, place.index) for line, place in placed if place.table == table]
            allowed = {index: bool(lines.allowed[line]) for line, index in own}
            allowed |= {index: False for line, index in own if not lines.allowed[line]}  # any of three windings
            if not all(allowed.values()) or self.draft.has(table, "allowed"):
                self.draft.fill(table, "allowed", allowed, True)
            prices = {index: float(lines.trench_per_km[line]) for line, index in own}
            if table == "line" and np.isfinite(list(prices.values())).any():
                self.draft.fill(table, "trench_per_km", prices, np.nan)

    def _sources_at(self, bus: int) -> list[Place]:
        rows = [(Place(table, index), row) for table in SOURCES for index, row in self.draft.rows(table).items()]
        return [place for place, row in rows if int(row["bus"]) == self.buses[bus]]

    def _set_source(self, bus: int, **cells: object) -> None:
        for place in self._sources_at(bus):
            self.draft.set(*place, **cells)

    def _set_fault_level(self, supply: Supply) -> None:
        """Unless the file has it. pandapower would count one behind a source's impedance twice, so that is apart."""
        draft = self.draft
        live = [
            each for each in self._sources_at(supply.bus) if TRUTHS.get(draft.text(*each, "in_service").lower(), True)
        ]
        if all(any(draft.text(*place, name) not in ("", "0", "inf") for name in FAULT_LEVELS) for place in live):
            return
        for place in live:
            is_apart = self.grid.is_internal[supply.bus] or place.table != "ext_grid"
            column = "fault_level_mva" if is_apart else "s_sc_max_mva"
            draft.set(*place, **{column: supply.fault_level_mva / len(live)}, rx_max=float(supply.r_over_x))

    def sources(self) -> None:
        grid = self.grid
        change = self.change
        for bus, voltage_pu in change.before.sources.items():
            if bus not in grid.sources:
                self._set_source(bus, in_service=False)
            elif grid.sources[bus] != voltage_pu:
                self._set_source(bus, vm_pu=float(grid.sources[bus]))
        for supply in grid.supplies:
            if supply.existing and supply.bus not in change.before.sources:
                self.builder.add_source(supply)
            if supply.existing and np.isfinite(supply.fault_level_mva):
                self._set_fault_level(supply)


def put_plan(draft: Draft, change: Change, case: int | None = None) -> list[int]:
    """Edit the draft, which is of the user's network or else empty. Returns pandapower's index of each bus.

    The network of one case is a snapshot, and is given no profiles and no caps.
    """
    if case is not None:
        change = replace(change, before=replace(change.before, profiles=None))
    stamped = with_stamps(change)
    editor = _Editor(draft, stamped, case)
    if change.before.profiles:
        put_elements(editor.builder, stamped, has_new_stamps=stamped is not change)
    editor.branches()
    editor.route_terms()
    editor.taps()
    editor.powers()
    editor.sources()
    return editor.buses
