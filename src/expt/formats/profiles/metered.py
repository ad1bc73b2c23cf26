"""Columns of power, each headed by a bus: what it draws, and below zero what it feeds in."""

import math
import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from expt.errors import Message, listed
from expt.formats.profiles.following import Followers, Plan, name_and_unit
from expt.formats.profiles.series import Part
from expt.formats.remarks import offer
from expt.formats.tables.cells import loose
from expt.formats.tables.grid_vocabulary import REACTIVE
from expt.formats.tables.powers import EXAMPLE_FACTOR
from expt.formats.tables.vocabulary import ACTIVE
from expt.networks.grid import KVA, Grid
from expt.networks.injections import LOAD, SCALED, STEADY, STORAGE

ENERGY = {"kwh": 1.0, "mwh": 1e3}  # in each step
USUAL_SHARES = (0.1, 5.0)  # of a column's peak in the bus's own power
PLAUSIBLE_SHARES = (0.05, 100.0)  # beyond them a column must name its unit
HIGHEST_FACTOR = 1.5  # a column that stays below it may hold factors
_BUS_WORD = re.compile(r"(?i)^(bus|node|barra|nodo|knoten)[\s_#.-]*")
Rows = Int[np.ndarray, " rows"]


class Meter(NamedTuple):
    column: int
    header: str
    unit: str
    scale: float  # to kW or kvar


class Metered:
    def __init__(self, plan: Plan, grid: Grid, loads: Followers, generators: Followers) -> None:
        self.plan = plan
        self.grid = grid
        self.loads = loads
        self.generators = generators
        self.place = plan.series.table.place
        self.said: defaultdict[str, list[str]] = defaultdict(list)  # the buses or columns of each note and warning
        self.known: list[defaultdict[str, list[int]]] = [defaultdict(list) for _ in range(3)]
        for bus in np.flatnonzero(~grid.is_internal).tolist():
            self.known[0][grid.buses[bus]].append(bus)
            self.known[1][loose(grid.buses[bus])].append(bus)
            self.known[2][loose(grid.names[bus])].append(bus)

    def _error(self, what: str, hint: str) -> None:
        self.plan.reading.errors.append(Message(what, hint, self.place))

    def _buses(self, name: str) -> list[int]:
        """By the id, or else by the name."""
        for each in filter(None, (name, _BUS_WORD.sub("", name))):
            if found := self.known[0].get(each) or self.known[1].get(loose(each)) or self.known[2].get(loose(each)):
                return found
        return []

    def _scale(self, unit: str) -> float | None:
        if unit in ENERGY:
            return ENERGY[unit] * 60 / self.plan.series.step_minutes
        return (ACTIVE | REACTIVE).get(unit or "kw")

    def _meters(self) -> tuple[dict[int, Meter], dict[int, Meter]]:
        """Those of active power and those of reactive power, by bus."""
        active: dict[int, Meter] = {}
        reactive: dict[int, Meter] = {}
        for column, header in enumerate(self.plan.headers):
            name, unit = (header, "") if self._buses(header) else name_and_unit(header)
            buses = self._buses(name)
            if column in self.plan.used or not buses:
                continue
            scale = self._scale(unit)
            found = reactive if unit in REACTIVE else active
            self.plan.use(column)
            if len(buses) > 1:
                ids = listed(self.grid.buses[bus] for bus in buses)
                self._error(f'column "{header}" fits the buses {ids}', "head it with the id of one")
            elif scale is None:
                hint = "give kW; or, for factors, name the column in the loads' or generators' column profile"
                self._error(f'column "{header}" is that of a bus, and is in {unit}', hint)
            elif buses[0] in found:
                what = f'columns "{found[buses[0]].header}" and "{header}" are both of {self.grid.bus_label(buses[0])}'
                self._error(what, "add them up, or keep one")
            else:
                found[buses[0]] = Meter(column, header, unit, scale)
        for bus in sorted(reactive.keys() - active.keys()):
            self._error(f'column "{reactive[bus].header}" has no column of kW beside it', "add one for that bus")
        return active, reactive

    def _range_kw(self, meter: Meter) -> tuple[float, float]:
        """The most that it draws, and the most that it feeds in."""
        drawn = self.plan.highest[meter.column] * meter.scale
        fed = -self.plan.lowest[meter.column] * meter.scale
        return max(drawn, 0.0), max(fed, 0.0)

    def _check_size(self, bus: int, meter: Meter, own_kw: float) -> None:
        peak_kw = max(self._range_kw(meter))
        if not (peak_kw and own_kw):
            return
        share = peak_kw / own_kw
        may_be_factors = not meter.unit and peak_kw <= HIGHEST_FACTOR and 2 * peak_kw < own_kw
        is_implausible = share > PLAUSIBLE_SHARES[1] or (may_be_factors and share < PLAUSIBLE_SHARES[0])
        if is_implausible and not meter.unit:
            what = f'column "{meter.header}" reaches {peak_kw:g} kW, and {self.grid.bus_label(bus)} has {own_kw:g} kW'
            hint = f'head it with its unit, as in "{meter.header} (MW)" or "{meter.header} (kW)"'
            self._error(what, f"{hint}; if it holds factors, name it in the column profile of the bus's elements")
        elif may_be_factors or not USUAL_SHARES[0] <= share <= USUAL_SHARES[1]:
            self.said["size"].append(f'"{meter.header}" ({peak_kw:.4g} kW against {own_kw:.4g})')

    def _profile(self, meter: Meter, ending: str, per_kw: float, floor: float) -> int:
        name = self.plan.unused_name(f"{meter.header} {ending}")
        return self.plan.profile(Part(name, meter.column, meter.scale * per_kw, floor))

    def _silence(self, followers: Followers, rows: Rows) -> None:
        if len(rows):
            followers.p_profile[rows] = self.plan.no_power()
            followers.q_profile[rows] = self.plan.no_power()

    def _kva(self, followers: Followers, rows: Rows) -> np.ndarray:
        """As the steps count them: a generator in full, unless it is steady."""
        elements = followers.elements
        is_scaled = np.isin(elements.kind[rows], (LOAD, STEADY))
        return KVA * elements.power_pu[rows] * np.where(is_scaled, elements.scaling[rows], 1.0)

    def _new_load_kvar_per_kw(self, bus: int, loads: Rows) -> float:
        reading = self.plan.reading
        own = self._kva(self.loads, loads).sum()
        if factor := reading.options.power_factor:
            return math.tan(math.acos(factor))
        if own.real:
            return own.imag / own.real
        self.said["factor"].append(self.grid.bus_name(bus))
        return 0.0

    def _share(self, followers: Followers, rows: Rows, meter: Meter, sign: int, peak_kw: float) -> Rows:
        """Let the elements share that side of the column by their powers. Gives those that do."""
        kw = self._kva(followers, rows).real
        sharing = rows[kw >= 0] if peak_kw and (kw > 0).any() else rows[:0]
        self._silence(followers, np.setdiff1d(rows, sharing))
        if len(sharing):
            ending = "drawn" if followers is self.loads else "fed in"
            profile = self._profile(meter, ending, sign / kw[kw > 0].sum(), 0.0)
            followers.p_profile[sharing] = profile
            followers.q_profile[sharing] = profile
        followers.is_stated[rows] = True
        return sharing

    def _set_kvar(self, bus: int, meter: Meter, sign: int, loads: Rows, generators: Rows) -> None:
        """`sign` is -1 where the bus's columns are its generation."""
        if len(generators):
            self.generators.q_profile[generators] = self.plan.no_power()
        own_kvar = self._kva(self.loads, loads).imag.sum()
        if own_kvar:
            self.loads.q_profile[loads] = self._profile(meter, "drawn", sign / own_kvar, -np.inf)
            return
        if len(loads):
            self.loads.q_profile[loads] = self.plan.no_power()
        if peak_kvar := max(self._range_kw(meter)):
            profile = self._profile(meter, "drawn", sign / peak_kvar, -np.inf)
            self.loads.add(f"kvar at {self.grid.buses[bus]}", LOAD, bus, 1j * peak_kvar, profile, profile)

    def _follow(self, bus: int, meter: Meter, kvar: Meter | None) -> None:
        name = self.grid.bus_name(bus)
        plants = self.generators.elements
        loads = np.flatnonzero(self.loads.elements.bus == bus)
        is_free = ~self.generators.is_stated & (plants.kind != STORAGE) & (plants.power_pu.real != 0)
        generators = np.flatnonzero((plants.bus == bus) & is_free)
        drawn_kw, fed_kw = self._range_kw(meter)
        load_kw = np.abs(self._kva(self.loads, loads).real).sum()
        plant_kw = np.abs(self._kva(self.generators, generators).real).sum()
        sign = 1
        if plant_kw and not load_kw and not fed_kw:
            self.said["generation"].append(name)
            sign = -1
            fed_kw = drawn_kw
            drawn_kw = 0.0
        elif plant_kw and not load_kw and drawn_kw > fed_kw:
            self.said["sign"].append(name)
        elif plant_kw and not fed_kw:
            self.said["netted"].append(name)
        if self.loads.is_stated[loads].any():
            self.said["overridden"].append(name)
        self._check_size(bus, meter, load_kw if drawn_kw >= fed_kw and load_kw else plant_kw or load_kw)

        drawing = self._share(self.loads, loads, meter, sign, drawn_kw)
        feeding = self._share(self.generators, generators, meter, -sign, fed_kw)
        if drawn_kw and not len(drawing):
            kva = drawn_kw * complex(1, 0 if kvar else self._new_load_kvar_per_kw(bus, loads))
            profile = self._profile(meter, "drawn", sign / drawn_kw, 0.0)
            self.loads.add(f"load at {self.grid.buses[bus]}", LOAD, bus, kva, profile, profile)
            self.said["load"].append(name)
        if fed_kw and not len(feeding):
            profile = self._profile(meter, "fed in", -sign / fed_kw, 0.0)
            kind = next((str(each) for each in plants.kind[plants.bus == bus] if each in SCALED), "other")
            self.generators.add(f"generator at {self.grid.buses[bus]}", kind, bus, fed_kw, profile, profile)
            self.said["generator"].append(name)
        if kvar:
            self._set_kvar(bus, kvar, sign, drawing, feeding)

    def _report(self) -> None:
        reading = self.plan.reading
        for key, note in NOTES.items():
            if self.said[key]:
                reading.notes.append(f"{self.place}: {note.format(listed(self.said[key], 6))}")
        for key, (what, hint) in WARNINGS.items():
            if self.said[key]:
                reading.warnings.append(Message(what.format(listed(self.said[key], 6)), hint, self.place))
        if self.said["factor"]:
            what = f"{self.place}: bus {listed(self.said['factor'], 6)} draws power, and has no load to take kvar from"
            hint = 'add a column of kvar, headed as in "7 (kvar)", or give a power factor'
            reading.errors.append(offer(f"{what}; {hint}", "power_factor", "", EXAMPLE_FACTOR))

    def assign(self) -> None:
        """Call it after the columns that elements name have been taken."""
        active, reactive = self._meters()
        for bus, meter in active.items():
            kvar = reactive.get(bus)
            if all(self.plan.is_sound(each.column) for each in (meter, kvar) if each):
                self.said["read"].append(self.grid.bus_name(bus))
                self._follow(bus, meter, kvar)
        self._report()


NOTES = {
    "read": "the power that bus {} draws is that of its column, in kW unless the header says otherwise",
    "generation": "bus {} has only generators, and its column is never negative, so that is their generation",
    "netted": "the column of bus {} is net of its generators that name no profile, and never feeds in",
    "load": "a load is added at bus {}, with the peak of its column",
    "generator": "a generator is added at bus {}, with the peak of what its column feeds in",
}
WARNINGS = {
    "size": (
        "the peak of column {} is far from the bus's own power",
        "check its unit; if it holds factors, name it in the column profile of the bus's elements",
    ),
    "sign": (
        "bus {} has only generators, and its column has both signs, so what is positive is read as load",
        "if that is their generation, change the signs",
    ),
    "overridden": (
        "a load at bus {} names a profile, and follows the column of its bus instead",
        "keep one of the two",
    ),
}
