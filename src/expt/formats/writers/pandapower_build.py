"""A grid's buses, branches and powers as rows of pandapower's tables."""

from collections.abc import Sequence
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool

from expt.formats.writers.pandapower_draft import Draft, Row
from expt.networks.change import at_neutral, by_start_year, generator_parts
from expt.networks.grid import LINE, TRANSFORMER, Grid, Supply
from expt.networks.injections import STEADY
from expt.networks.stubs import charged_ends
from expt.networks.transformers import before_derating, nameplates, tap_columns

MIN_IMPEDANCE_PU = 1e-7  # Newton's method cannot take less, so such a line is a switch
SWITCH_KINDS = {"line": "l", "trafo": "t", "trafo3w": "t3"}
NAMEPLATE = {"rating_mva": "sn_mva", "hv_kv": "vn_hv_kv", "lv_kv": "vn_lv_kv", "iron_kw": "pfe_kw"}
NO_TAP = {"tap_side": None} | dict.fromkeys(
    ["tap_pos", "tap_neutral", "tap_min", "tap_max", "tap_step_percent", "tap_step_degree"], np.nan
)
AT_BUS: dict[str, Row] = {
    "load": {"scaling": 1.0, "type": "wye"},
    "sgen": {"scaling": 1.0, "current_source": True},
    "storage": {"scaling": 1.0, "max_e_mwh": np.nan},
    "shunt": {"step": 1, "max_step": 1, "step_dependency_table": False},
}


def usual_cells(draft: Draft, table: str) -> Row:
    """The default cells of a new element at a bus. A load's shares have the names of 3.0, or the network's own."""
    if table != "load":
        return AT_BUS[table]
    shares = ["z_p", "i_p", "z_q", "i_q"] if draft.has("load", "const_z_p_percent") else ["z", "i"]
    return AT_BUS[table] | {f"const_{share}_percent": 0.0 for share in shares}


class Place(NamedTuple):
    table: str
    index: int  # type: ignore[assignment]


class Builder:
    """Puts the parts of one grid in a draft. `buses` has pandapower's index of each bus."""

    def __init__(self, draft: Draft, grid: Grid, buses: list[int], number: np.ndarray | int = 1) -> None:
        self.draft = draft
        self.grid = at_neutral(grid)
        self.buses = buses
        self.number = np.broadcast_to(number, len(grid.lines.ids))
        # A transformer of pandapower's cannot be charged as a line is, so that is put at its buses.
        shunt_pu = self.grid.lines.shunt_pu
        plates = nameplates(self.grid.with_lines(shunt_pu=shunt_pu - 1j * np.maximum(shunt_pu.imag, 0)), number)
        self.plates = before_derating(plates, grid.lines.derating)
        self.taps = {tap.line: tap for tap in grid.taps}

    @cached_property
    @np.errstate(invalid="ignore", divide="ignore")  # a route has no impedance yet
    def _line_columns(self) -> dict[str, np.ndarray]:
        lines = self.grid.lines
        number = self.number.astype(int)
        km = np.where(lines.length_km > 0, lines.length_km, 1.0)
        base_ohm = self.grid.kv[lines.ends[:, 1]] ** 2
        ohm = lines.impedance_pu * base_ohm * number / km
        siemens = lines.shunt_pu.sum(axis=1) / base_ohm / km
        return {
            "length_km": km,
            "r_ohm_per_km": ohm.real,
            "x_ohm_per_km": ohm.imag,
            "c_nf_per_km": 1e9 * siemens.imag / (2 * np.pi * self.draft.hertz) / number,
            "g_us_per_km": 1e6 * siemens.real / number,
            "max_i_ka": lines.max_current_a / 1000 / number,
            "df": np.ones(len(km)),
            "parallel": number,
        }

    def line_figures(self, line: int) -> Row:
        return {name: column[line].item() for name, column in self._line_columns.items()}

    def _second_tap(self, line: int) -> Row:
        """A network of pandapower's own keeps what it has."""
        hv_turns, lv_turns = self.grid.lines.fixed_turns[line]
        if (hv_turns, lv_turns) == (1, 1) or self.draft.has_own_second_taps:
            return {}
        side, turns = ("hv", hv_turns) if hv_turns != 1 else ("lv", lv_turns)
        steps = {"tap2_neutral": 0.0, "tap2_pos": 1.0, "tap2_min": 1.0, "tap2_max": 1.0, "tap2_step_degree": 0.0}
        return steps | {"tap2_side": side, "tap2_step_percent": 100 * (turns - 1), "tap2_changer_type": "Ratio"}

    def unit_figures(self, line: int) -> Row:
        plate = {NAMEPLATE.get(str(name), str(name)): value for name, value in self.plates.iloc[line].items()}
        tap = tap_columns(self.taps[line]) if line in self.taps else {}
        own = {"df": float(self.grid.lines.derating[line]), "parallel": int(self.number[line])}
        return plate | tap | self._second_tap(line) | own

    def add_unit(self, **cells: Any) -> int:
        typed = not self.draft.has("trafo", "tap_phase_shifter") and not self.draft.has("trafo", "tp_pos")
        modern = {"tap_changer_type": None, "tap_dependency_table": False} if typed else {}
        return self.draft.add("trafo", None, std_type=None, **NO_TAP | modern | cells)

    def add_switch(self, bus: int, element: int, kind: str, closed: bool, name: str | None = None) -> int:
        return self.draft.add(
            "switch", bus=bus, element=element, et=kind, type=None, closed=closed, name=name, z_ohm=0.0, in_ka=np.nan
        )

    def add_switches(self, line: int, place: Place, at_ends: Bool[np.ndarray, " 2"]) -> list[int]:
        """Put the branch in service, behind switches at these of its ends."""
        lines = self.grid.lines
        self.draft.set(*place, in_service=True)
        return [
            self.add_switch(self.buses[bus], place.index, SWITCH_KINDS[place.table], bool(lines.closed[line]))
            for bus in lines.ends[line][at_ends]
        ]

    def add_branches(self, chosen: Sequence[int] | np.ndarray) -> list[Place]:
        lines = self.grid.lines
        at = np.asarray(chosen, int)
        plain = (lines.kind[at] != TRANSFORMER) & (lines.ratio[at] == 1) & (lines.shift_degree[at] == 0)
        short = plain & (abs(lines.impedance_pu[at]) < MIN_IMPEDANCE_PU) & ~lines.shunt_pu[at].any(axis=1)
        of_source = self.grid.is_source_impedance[at] & ~short
        places = self._add_lines(at[plain & ~short & ~of_source])
        places |= {line: self._add_transformer(line) for line in at[~plain]}
        places |= {line: self._add_impedance(line) for line in at[of_source]}
        for line in at[short]:
            first, second = (self.buses[bus] for bus in lines.ends[line])
            index = self.add_switch(first, second, "b", bool(lines.closed[line]), lines.ids[line])
            places[line] = Place("switch", index)
        return [places[line] for line in at.tolist()]

    def _add_lines(self, at: np.ndarray) -> dict[int, Place]:
        lines = self.grid.lines
        names = [each.name for each in self.grid.conductors]
        first, second = np.array(self.buses)[lines.ends[at]].T
        own = {
            "name": [lines.ids[line] for line in at.tolist()],
            "in_service": lines.closed[at],
            "max_loading_percent": lines.max_loading_percent[at],
            "std_type": [names[each] if each >= 0 else None for each in lines.conductor[at].tolist()],
            "from_bus": first,
            "to_bus": second,
        }
        added = self.draft.extend("line", len(at), **own, **{name: x[at] for name, x in self._line_columns.items()})
        return {line: Place("line", index) for line, index in zip(at.tolist(), added, strict=True)}

    def _add_impedance(self, line: int) -> Place:
        """Add a source's impedance. As it is no line, its loss is not among those of the lines."""
        lines = self.grid.lines
        first, second = (self.buses[bus] for bus in lines.ends[line])
        pu = complex(lines.impedance_pu[line])
        series = {"rft_pu": pu.real, "xft_pu": pu.imag, "rtf_pu": pu.real, "xtf_pu": pu.imag, "sn_mva": 1.0}
        shunts = dict.fromkeys(["gf_pu", "bf_pu", "gt_pu", "bt_pu"], 0.0)
        own = {"name": lines.ids[line], "from_bus": first, "to_bus": second, "in_service": True}
        return Place("impedance", self.draft.add("impedance", None, **own | series | shunts))

    def _add_transformer(self, line: int) -> Place:
        lines = self.grid.lines
        first, second = (self.buses[bus] for bus in lines.ends[line])
        closed = bool(lines.closed[line])
        own = {"name": lines.ids[line], "in_service": closed, "max_loading_percent": lines.max_loading_percent[line]}
        charging = lines.end_shunts_pu[line].imag
        charged = (charging > 0) & closed
        if charged.any():
            names = [f"charging of {lines.ids[line]}"] * charged.sum()
            self.add_powers("shunt", lines.ends[line][charged], -1j * charging[charged], names)
        return Place("trafo", self.add_unit(**own | {"hv_bus": first, "lv_bus": second} | self.unit_figures(line)))

    def add_powers(self, table: str, at: np.ndarray, pu: np.ndarray, names: list[str], **more: Any) -> list[int]:
        own = usual_cells(self.draft, table) | more | ({"vn_kv": self.grid.kv[at]} if table == "shunt" else {})
        buses = [self.buses[bus] for bus in at.tolist()]
        cells = {"name": names, "bus": buses, "p_mw": pu.real, "q_mvar": pu.imag, "in_service": True}
        return self.draft.extend(table, len(at), **cells | own)

    def add_source(self, supply: Supply) -> None:
        own = {"name": self.grid.buses[supply.bus], "bus": self.buses[supply.bus], "vm_pu": float(supply.voltage_pu)}
        self.draft.add("ext_grid", None, **own, va_degree=supply.angle_degree, slack_weight=1.0, in_service=True)


def _points(grid: Grid) -> list[str | None]:
    if grid.xy_km is None:
        return [None] * len(grid.buses)
    xy = np.column_stack(list(grid.frame.to_user(grid.xy_km).values())) if grid.frame else grid.xy_km
    placed = zip(xy.tolist(), np.isfinite(xy).all(axis=1), strict=True)
    return [f'{{"coordinates": {at}, "type": "Point"}}' if is_known else None for at, is_known in placed]


def _add_buses(draft: Draft, grid: Grid) -> list[int]:
    band = np.where(grid.is_internal[:, None], np.nan, grid.band_pu)
    own = {"name": list(grid.buses), "vn_kv": grid.kv, "type": "b", "zone": None, "in_service": True}
    buses = draft.extend("bus", len(band), **own, geo=_points(grid), min_vm_pu=band[:, 0], max_vm_pu=band[:, 1])
    if any(grid.names):
        for bus, name in zip(buses, grid.names, strict=True):
            draft.set("bus", bus, description=name)
    if grid.is_internal.any():
        draft.fill("bus", "internal_to_model", dict(zip(buses, grid.is_internal.tolist(), strict=True)), False)
    if grid.max_fault_ka is not None:
        limits_ka = np.where(np.isinf(grid.max_fault_ka), np.nan, grid.max_fault_ka)
        draft.fill("bus", "max_fault_ka", dict(zip(buses, limits_ka.tolist(), strict=True)), np.nan)
    return buses


def _add_switches(builder: Builder, grid: Grid, places: dict[str, Place]) -> None:
    """Add switches, unless every line and nothing else can be switched: a network without any is read so."""
    lines = grid.lines
    there = np.isfinite(lines.impedance_pu)
    is_line = (lines.kind == LINE) & ~grid.is_source_impedance
    is_charged = charged_ends(grid)
    if not is_charged.any() and np.array_equal(lines.switchable[there], is_line[there]):
        return
    for line in np.flatnonzero(there & (lines.switchable | is_charged.any(axis=1))).tolist():
        place = places[lines.ids[line]]
        if place.table in SWITCH_KINDS:
            builder.add_switches(line, place, ~is_charged[line])


def _add_powers(builder: Builder, grid: Grid, **cells: Any) -> None:
    """The loads and generators, each with these cells too."""
    scaling, stored = generator_parts(grid)
    for table, powers, columns in [
        ("load", grid.load_pu, {}),
        ("sgen", grid.installed_pu, {"scaling": scaling}),
        ("sgen", grid.steady_pu, {"type": np.full(len(scaling), STEADY)}),
        ("storage", -stored, {}),
    ]:
        at = np.flatnonzero(powers)
        more = {name: column[at] for name, column in columns.items()}
        builder.add_powers(table, at, powers[at], [grid.buses[bus] for bus in at.tolist()], **more, **cells)


def build(draft: Draft, grid: Grid) -> tuple[list[int], dict[str, Place]]:
    """Fill an empty draft. Returns where each bus is, and each branch by its id.

    Loads and generators are summed by bus. Those that follow profiles cannot be, and are left to `put_elements`.
    """
    buses = _add_buses(draft, grid)
    builder = Builder(draft, grid, buses)
    there = np.isfinite(grid.lines.impedance_pu)
    places = dict(zip(compress(grid.lines.ids, there), builder.add_branches(np.flatnonzero(there)), strict=True))
    _add_switches(builder, grid, places)
    years = {} if grid.profiles else by_start_year(grid)
    for year, own in years.items():
        _add_powers(builder, own, **{"start_year": year} if len(years) > 1 else {})
    at = np.flatnonzero(grid.shunt_pu)
    builder.add_powers("shunt", at, np.conj(grid.shunt_pu[at]), [grid.buses[bus] for bus in at.tolist()])
    for supply in grid.supplies:
        if supply.existing:
            builder.add_source(supply)
    return buses, places
