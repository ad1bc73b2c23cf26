"""An electrical network, in per unit on 1 MVA and each bus's nominal voltage."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int, Shaped

from expt.networks.coordinates import Frame
from expt.networks.devices import SWITCH, UNSTATED
from expt.networks.injections import LOAD, SCALED, STEADY, UNSET, Injections
from expt.networks.profiles import ProfileTable

KVA = 1000.0  # in one per unit
LINE = "line"
TRANSFORMER = "transformer"
COUPLER = "coupler"
SOURCE_R_OVER_X = 0.1  # of the grid above a source whose file does not say (IEC 60909-0, network feeders)


def called(own: str, name: str) -> str:
    """An element's id, after the user's name for it if it has one."""
    return f'"{name}" ({own})' if name and name != own else own


class Supply(NamedTuple):
    """A substation as it is, or an option to build or enlarge one."""

    bus: int
    voltage_pu: float = 1.0
    capacity_mva: float = np.inf
    cost_usd: float = 0.0
    existing: bool = True
    angle_degree: float = 0.0
    units: tuple[tuple[str, float], ...] = ()  # the id and MVA of each transformer that makes up the capacity
    fault_level_mva: float = np.inf  # the greatest short-circuit power of the grid above; inf: not given
    r_over_x: float = SOURCE_R_OVER_X  # of that grid's impedance
    units_after_works: tuple[tuple[str, float], ...] = ()  # in place of `units`, where works have changed them

    @property
    def units_in_service(self) -> tuple[tuple[str, float], ...]:
        return self.units_after_works or self.units


class Conductor(NamedTuple):
    name: str
    max_current_a: float
    ohm_per_km: complex
    usd_per_km: float


class Switch(NamedTuple):
    """A switch between a branch and a bus. Whether the branch is closed is in `Branches`, as couplers are."""

    id: str
    name: str
    branch: str  # by its id
    bus: str
    device: str = SWITCH  # or a breaker or a fuse; UNSTATED if it only stands for the state of that end


class Tap(NamedTuple):
    """A transformer's tap changer."""

    line: int
    end: int  # whose winding has it
    regulated_bus: int
    position: float  # in the file
    applied: float  # the position that the line's figures stand for
    neutral: float
    lowest: float
    highest: float
    step: complex  # as a share of the winding's voltage
    on_load: bool = False
    set_point_pu: float = np.nan
    inverse: bool = False  # it is at the star point of three windings
    deadband_pu: float = np.nan  # the file's own: how far its bus may be from the set point
    # Where the impedance follows the tap: at its lowest position, its neutral and its highest.
    vk_percent: tuple[float, ...] = ()
    vkr_percent: tuple[float, ...] = ()
    positions_by_case: tuple[tuple[str, float], ...] = ()  # from which an on-load tap starts in the cases so named

    def position_in(self, case: str) -> float:
        """The position from which an on-load tap starts in that case."""
        return dict(self.positions_by_case).get(case, self.position)

    def impedance_percent(self, position: float) -> complex:
        """The transformer's impedance at this position, or 1 where it does not follow the tap."""
        if not self.vk_percent:
            return 1.0
        positions = (self.lowest, self.neutral, self.highest)
        whole = np.interp(position, positions, self.vk_percent)
        resistive = np.interp(position, positions, self.vkr_percent)
        return complex(resistive, np.sqrt(max(whole**2 - resistive**2, 0)))

    def turns(self, position: Any) -> Any:
        """The turns of its winding at this position, relative to the neutral one."""
        return (1 + (position - self.neutral) * self.step) ** (-1 if self.inverse else 1)


class Factors(NamedTuple):
    """On the full power of each kind of element, in a case that the file gives so."""

    load_p: float
    load_q: float
    wind: float
    pv: float
    other: float


@dataclass(frozen=True)
class OperatingCase:
    """One state of the loads and generators."""

    name: str
    load_pu: Complex[np.ndarray, " buses"]
    generation_pu: Complex[np.ndarray, " buses"]
    source_pu: float | None = None  # of every source; None: each its own
    max_loading: float | None = None  # a share of every rating
    hours: float = 0.0  # a year
    usd_per_kwh: float = 0.0
    as_given: bool = False  # the taps stay as the file's own tool applies them
    level: int | None = None  # its number, if it is a load level
    by_default: bool = False  # neither the file nor the user gave it
    min_voltage_pu: float | None = None  # of every bus; None: each its own
    max_voltage_pu: float | None = None
    period: int = 0  # of a plan in stages: whose grid must work in it
    switched: tuple[tuple[str, bool], ...] = ()  # the branches that are closed or opened for it, by their ids
    factors: Factors | None = None
    step: int | None = None  # its row, if it is a step of the grid's profiles

    @property
    def when(self) -> str:
        return f"{'at' if self.level else 'in'} {self.name}"

    @property
    def column(self) -> dict[str, object]:
        """What tells its rows from the others' in a table."""
        return {"level": self.level} if self.level else {"case": self.name}


@dataclass(frozen=True)
class Branches:
    """Lines, transformers and bus couplers. Each is an ideal ratio at its first end, then a pi section."""

    ids: list[str]
    names: list[str]  # empty where the user gave none
    kind: Shaped[np.ndarray, " lines"]  # LINE, TRANSFORMER or COUPLER
    ends: Int[np.ndarray, "lines 2"]
    impedance_pu: Complex[np.ndarray, " lines"]  # nan for a route with no line on it yet
    closed: Bool[np.ndarray, " lines"]
    switchable: Bool[np.ndarray, " lines"]
    ratio: Float[np.ndarray, " lines"]  # the pi section sees the first bus's voltage / ratio
    shift_degree: Float[np.ndarray, " lines"]  # and that much later
    shunt_pu: Complex[np.ndarray, "lines 2"]
    stub_pu: Complex[np.ndarray, "lines 2"]  # what each bus still sees of the line when it is open
    length_km: Float[np.ndarray, " lines"]
    conductor: Int[np.ndarray, " lines"]  # index in the catalogue, or -1
    max_current_a: Float[np.ndarray, " lines"]  # at the second end
    end_rating: Float[np.ndarray, "lines 2"]  # each end's rating in per unit, over that; inf at a star point
    rated_kv: Float[np.ndarray, "lines 2"]  # of a two-winding transformer; else nan
    max_loading_percent: Float[np.ndarray, " lines"]  # nan where the file sets none
    fixed_turns: Float[np.ndarray, "lines 2"]  # of a second tap, which changes the voltages and not the rated currents
    allowed: Bool[np.ndarray, " lines"] = UNSET  # False where nothing may be built
    trench_per_km: Float[np.ndarray, " lines"] = UNSET  # the route's own price of digging; nan where it has none
    derating: Float[np.ndarray, " lines"] = UNSET  # a transformer's `max_current_a`, over that of its nameplate
    construction: Shaped[np.ndarray, " lines"] = UNSET  # OVERHEAD, CABLE, TRANSFORMER or UNSTATED
    failures_per_year: Float[np.ndarray, " lines"] = UNSET  # of the whole branch; nan where the file gives none
    repair_hours: Float[np.ndarray, " lines"] = UNSET  # likewise
    devices: Shaped[np.ndarray, "lines 2"] = UNSET  # at each end, as a table gives them; else UNSTATED

    def __post_init__(self) -> None:
        if self.allowed is None:
            object.__setattr__(self, "allowed", np.ones(len(self.ids), bool))
        if self.trench_per_km is None:
            object.__setattr__(self, "trench_per_km", np.full(len(self.ids), np.nan))
        if self.derating is None:
            object.__setattr__(self, "derating", np.ones(len(self.ids)))
        if self.construction is None:
            object.__setattr__(self, "construction", np.full(len(self.ids), UNSTATED, object))
        for name in ("failures_per_year", "repair_hours"):
            if getattr(self, name) is None:
                object.__setattr__(self, name, np.full(len(self.ids), np.nan))
        if self.devices is None:
            object.__setattr__(self, "devices", np.full((len(self.ids), 2), UNSTATED, object))

    def take(self, rows: Int[np.ndarray, " taken"]) -> "Branches":
        columns: dict[str, Any] = {each.name: getattr(self, each.name) for each in fields(self)}
        for name, column in columns.items():
            columns[name] = [column[row] for row in rows] if isinstance(column, list) else column[np.asarray(rows, int)]
        return Branches(**columns)

    @property
    def is_rated(self) -> Bool[np.ndarray, " lines"]:
        return np.isfinite(self.max_current_a)

    @property
    def end_shunts_pu(self) -> Complex[np.ndarray, "lines 2"]:
        """The admittance that each line puts at its two buses when it is closed."""
        return self.shunt_pu / np.column_stack([self.ratio**2, np.ones(len(self.ids))])


@dataclass(frozen=True)
class Grid:
    """A network's equipment, with its loads and generators as the file gives them."""

    buses: list[str]
    names: list[str]  # empty where the user gave none
    kv: Float[np.ndarray, " buses"]
    band_pu: Float[np.ndarray, "buses 2"]  # nan where the file sets none
    loads: Injections
    generators: Injections
    shunt_pu: Complex[np.ndarray, " buses"]
    lines: Branches
    supplies: list[Supply]
    taps: list[Tap] = field(default_factory=list)
    cases: list[OperatingCase] = field(default_factory=list)  # the file's own
    conductors: list[Conductor] = field(default_factory=list)
    reconductoring_usd_per_km: dict[tuple[int, int], float] | None = None  # None: as a new line
    xy_km: Float[np.ndarray, "buses 2"] | None = None  # nan for a bus with no coordinates
    frame: Frame | None = None
    stages: list[OperatingCase] = field(default_factory=list)  # the file's forecast, in order
    switches: list[Switch] = field(default_factory=list)
    routes_km: dict[str, Float[np.ndarray, "vertices 2"]] = field(default_factory=dict)  # of lines that bend, by id
    currency: str = ""  # of the prices in its tables, if they say
    max_fault_ka: Float[np.ndarray, " buses"] | None = None  # inf at a bus with no limit; None if no bus has one
    has_impedances: bool = True  # if not, they are all nan, `kv` means nothing, and there is no power flow
    profiles: ProfileTable | None = None  # they are read only for a cost that asks for them

    @cached_property
    def sources(self) -> dict[int, float]:
        """The voltage at each bus that has a substation today."""
        return {supply.bus: supply.voltage_pu for supply in self.supplies if supply.existing}

    @cached_property
    def base_current_a(self) -> Float[np.ndarray, " lines"]:
        """One per unit of current in each line's pi section."""
        return KVA / (np.sqrt(3) * self.kv[self.lines.ends[:, 1]])

    @cached_property
    def in_use(self) -> Bool[np.ndarray, " buses"]:
        """The buses that have a load or a generator, in any case."""
        used = np.any([self.load_pu, self.generation_pu, self.installed_pu, self.planning_load_pu], axis=0)
        for case in self.cases:
            used |= (case.load_pu != 0) | (case.generation_pu != 0)
        return used

    @cached_property
    def tap_numbers(self) -> dict[int, int]:
        """The place among `taps` of each branch's tap."""
        return {tap.line: number for number, tap in enumerate(self.taps)}

    @cached_property
    def is_internal(self) -> Bool[np.ndarray, " buses"]:
        """The buses that only the model has, such as the star point of three windings. They have no band."""
        return np.isinf(self.band_pu[:, 1])

    @cached_property
    def is_source_impedance(self) -> Bool[np.ndarray, " lines"]:
        """The branches that stand for the grid above a source. What they lose is no loss of this network."""
        inner = [supply.bus for supply in self.supplies if self.is_internal[supply.bus]]
        return np.isin(self.lines.ends[:, 0], inner) | np.isin(self.lines.ends[:, 1], inner)

    @cached_property
    def load_pu(self) -> Complex[np.ndarray, " buses"]:
        """The load at each bus, as given."""
        return self.loads.by_bus(len(self.buses), self.loads.scaling)

    @cached_property
    def generation_pu(self) -> Complex[np.ndarray, " buses"]:
        """The generation at each bus, as given: with its scaling, and with storage."""
        return self.generators.by_bus(len(self.buses), self.generators.scaling)

    @cached_property
    def installed_pu(self) -> Complex[np.ndarray, " buses"]:
        """The generators that planning cases scale, at their full power."""
        return self.generators.by_bus(len(self.buses), np.isin(self.generators.kind, SCALED))

    @cached_property
    def steady_pu(self) -> Complex[np.ndarray, " buses"]:
        """What is fed in alike in every planning case."""
        return self.generators.by_bus(len(self.buses), self.generators.scaling * (self.generators.kind == STEADY))

    @cached_property
    def negative_load_pu(self) -> Complex[np.ndarray, " buses"]:
        """The loads below zero, which planning cases take for generators."""
        loads = self.loads
        return loads.by_bus(len(self.buses), loads.scaling * (loads.power_pu.real * loads.scaling < 0))

    @cached_property
    def negative_generation_pu(self) -> Complex[np.ndarray, " buses"]:
        """The generators below zero, which planning cases take for loads."""
        generators = self.generators
        return generators.by_bus(len(self.buses), np.isin(generators.kind, SCALED) & (generators.power_pu.real < 0))

    @property
    def reversed_pu(self) -> Complex[np.ndarray, " buses"]:
        """The loads and the generators below zero, with their signs turned."""
        return -self.negative_load_pu - self.negative_generation_pu

    @property
    def planning_load_pu(self) -> Complex[np.ndarray, " buses"]:
        """What a planning case scales as load."""
        return self.load_pu + self.reversed_pu

    @property
    def planning_generation_pu(self) -> Complex[np.ndarray, " buses"]:
        """What a planning case scales as generation."""
        return self.installed_pu + self.reversed_pu

    def with_powers(self, load_pu: np.ndarray, generation_pu: np.ndarray) -> "Grid":
        """The grid with one load and one generator of these powers at each bus, in place of its own."""
        loads = Injections.at_buses(self.buses, load_pu, LOAD)
        return replace(self, loads=loads, generators=Injections.at_buses(self.buses, generation_pu, STEADY))

    def with_branches(self, rows: Int[np.ndarray, " taken"]) -> "Grid":
        """The grid with only these branches, each with its tap. One may be taken several times."""
        tapped = np.flatnonzero(np.isin(rows, list(self.tap_numbers))).tolist()
        taps = [self.taps[self.tap_numbers[rows[line]]]._replace(line=line) for line in tapped]
        return replace(self, lines=self.lines.take(rows), taps=taps)

    def with_lines(self, **columns: Any) -> "Grid":
        """The grid with these columns of its branches replaced."""
        return replace(self, lines=replace(self.lines, **columns))

    def with_taps(self, positions: Float[np.ndarray, " taps"] | list[float]) -> "Grid":
        """The grid with its taps at these positions."""
        lines = self.lines
        ratio = lines.ratio.copy()
        shift = lines.shift_degree.copy()
        impedance = lines.impedance_pu.copy()
        shunt = lines.shunt_pu.copy()
        stub = lines.stub_pu.copy()
        for tap, position in zip(self.taps, positions, strict=True):
            change = tap.turns(position) / tap.turns(tap.applied)
            ratio[tap.line] *= abs(change) ** (-1 if tap.end else 1)
            shift[tap.line] += np.angle(change, deg=True) * (-1 if tap.end else 1)
            impedance[tap.line] *= tap.impedance_percent(position) / tap.impedance_percent(tap.applied)
            stub[tap.line, tap.end] /= abs(change) ** 2
            if tap.end:  # the pi section is on that side, and its ohms follow the turns
                impedance[tap.line] *= abs(change) ** 2
                shunt[tap.line] /= abs(change) ** 2
        moved = self.with_lines(ratio=ratio, shift_degree=shift, impedance_pu=impedance, shunt_pu=shunt, stub_pu=stub)
        return replace(moved, taps=[tap._replace(applied=at) for tap, at in zip(self.taps, positions, strict=True)])

    def line_name(self, line: int | np.integer) -> str:
        """A branch by its name and id, or else by its id and its ends."""
        own = self.lines.ids[line]
        name = self.lines.names[line]
        first, second = (self.names[bus] or self.buses[bus] for bus in self.lines.ends[line])
        return called(own, name) if name and name != own else f"{own} ({first}–{second})"

    def bus_name(self, bus: int | np.integer) -> str:
        return called(self.buses[bus], self.names[bus])

    def bus_label(self, bus: int | np.integer) -> str:
        """A bus as a sentence names it."""
        return f"bus {self.bus_name(bus)}"

    def line_label(self, line: int | np.integer) -> str:
        """A branch as a sentence names it."""
        name = self.line_name(line)
        kind = self.lines.kind[line]
        return name if name.startswith(("trafo", "switch", kind)) else f"{kind} {name}"
