"""The numbers of the expansion model, what each line and substation may become, and a plan."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from pydantic import model_validator

from expt.networks.grid import Grid, Supply
from expt.networks.parallel import as_radial
from expt.networks.topology import SHORTED, grow, leads
from expt.operation.levels import Levels, annuity
from expt.settings import NonNegative, Positive, Settings, Text, Whole

UNUSED = -1  # as the option of a line or a station: open, or not built


class Model(Settings):
    """Explained in conf/cost/expansion.yaml."""

    builds: bool
    levels: Levels
    years: Whole
    interest_rate: NonNegative
    min_voltage_pu: NonNegative
    max_voltage_pu: Positive
    enforce_voltage: bool
    enforce_ratings: bool
    budget_usd: NonNegative | None
    fixed_lines: list[Text]
    penalty_per_a: Positive
    penalty_per_kva: Positive
    penalty_per_pu: Positive
    penalty_per_usd: Positive
    collapse_penalty: Positive
    distance_per_cost: NonNegative
    distance_per_bus: NonNegative
    # Configs of the first release lack these, and run as they did.
    through_unbuilt: bool = True
    search_substations: bool = False
    currency: Text = "USD"

    @model_validator(mode="after")
    def _ranges(self) -> Self:
        if self.min_voltage_pu >= self.max_voltage_pu:
            raise ValueError("min_voltage_pu must be below max_voltage_pu")
        if not self.builds and len(self.levels) > 1:
            raise ValueError("this cost is the loss in kW at one load level; give one, or use cost=expansion")
        return self

    @property
    def cost_per_kw(self) -> Float[np.ndarray, " levels"]:
        """What a kW lost at each level adds to the total: its present value, or itself if nothing is built."""
        years = annuity(self.years, self.interest_rate)
        return np.array([years * each.hours * each.usd_per_kwh if self.builds else 1.0 for each in self.levels])


class Options(NamedTuple):
    """What each line can be in service as, by rising rating. Unused places cost inf."""

    conductor: Int[np.ndarray, "lines options"]  # -1: as it is, with no conductor of the catalogue
    impedance_pu: Complex[np.ndarray, "lines options"]
    max_current_a: Float[np.ndarray, "lines options"]
    cost_usd: Float[np.ndarray, "lines options"]
    as_it_is: Int[np.ndarray, " lines"]  # UNUSED for a route with no line on it


class Network(NamedTuple):
    option: Int[np.ndarray, " lines"]  # or UNUSED
    supply: Int[np.ndarray, " stations"]  # the option of each station, or UNUSED


@dataclass(frozen=True)
class Case:
    grid: Grid
    model: Model

    @cached_property
    def options(self) -> Options:
        grid, lines, prices = self.grid, self.grid.lines, self.grid.reconductoring_usd_per_km
        rows, as_it_is = [], []
        for line, (old, km) in enumerate(zip(lines.conductor.tolist(), lines.length_km, strict=True)):
            exists = np.isfinite(lines.impedance_pu[line])
            row = [(old, lines.impedance_pu[line], lines.max_current_a[line], 0.0)] if exists else []
            kept = row[:]
            for new, conductor in enumerate(grid.conductors if self.model.builds and np.isfinite(km) else []):
                usd_per_km = conductor.usd_per_km if old < 0 or prices is None else prices.get((old, new))
                if new != old and usd_per_km is not None:
                    impedance = conductor.ohm_per_km * km / grid.kv[lines.ends[line, 1]] ** 2
                    row.append((new, impedance, conductor.max_current_a, usd_per_km * km))
            rows.append(sorted(row, key=lambda option: option[2:]))
            as_it_is.append(rows[-1].index(kept[0]) if kept else UNUSED)
        width = max(map(len, rows), default=1) or 1
        padded = np.array([row + [(-1, 0, 0, np.inf)] * (width - len(row)) for row in rows], complex).reshape(
            -1, width, 4
        )
        return Options(
            padded[..., 0].real.astype(int),
            padded[..., 1],
            padded[..., 2].real,
            padded[..., 3].real,
            np.array(as_it_is, int),
        )

    @cached_property
    def stations(self) -> list[list[Supply]]:
        """For each bus that has or may get a substation, its options from the cheapest."""
        by_bus: dict[int, list[Supply]] = {}
        for supply in self.grid.supplies:
            if supply.existing or self.model.builds:
                by_bus.setdefault(supply.bus, []).append(supply)
        return [sorted(each, key=lambda s: (not s.existing, s.cost_usd, -s.capacity_mva)) for each in by_bus.values()]

    @cached_property
    def station_bus(self) -> Int[np.ndarray, " stations"]:
        return np.array([options[0].bus for options in self.stations], int)

    @cached_property
    def exists(self) -> Bool[np.ndarray, " stations"]:
        return np.array([options[0].existing for options in self.stations], bool)

    @cached_property
    def fixed(self) -> Bool[np.ndarray, " lines"]:
        lines = self.grid.lines
        return (~lines.switchable | np.isin(lines.ids, self.model.fixed_lines)) & (self.options.as_it_is != UNUSED)

    @cached_property
    def lead(self) -> Int[np.ndarray, " lines"]:
        return leads(self.grid, self.grid.lines.closed)

    @cached_property
    def radial(self) -> Grid:
        """The network as the searches see it: branches in parallel are one, and are switched together."""
        return as_radial(self.grid.with_lines(switchable=~self.fixed))

    def whole(self, network: Network) -> Network:
        """A search's plan, with each branch in parallel in service if the first of them is."""
        in_service = (self.lead == SHORTED) | (network.option[self.lead] != UNUSED)
        following = np.where(in_service, self.options.as_it_is, UNUSED)
        return network._replace(option=np.where(self.lead == np.arange(len(self.lead)), network.option, following))

    @cached_property
    def usable(self) -> Bool[np.ndarray, " lines"]:
        return np.isfinite(self.options.cost_usd[:, 0]) & (self.radial.lines.closed | self.radial.lines.switchable)

    @cached_property
    def forced(self) -> Bool[np.ndarray, " lines"]:
        return self.radial.lines.closed & ~self.radial.lines.switchable

    @cached_property
    def needed(self) -> Bool[np.ndarray, " buses"]:
        """The buses that a plan must feed: all but an empty site for a substation."""
        grid, needed = self.grid, np.ones(len(self.grid.buses), bool)
        sites = [supply.bus for supply in grid.supplies if self.model.builds and supply.bus not in grid.sources]
        needed[sites] = (grid.load_pu[sites] != 0) | (grid.generation_pu[sites] != 0) | (grid.shunt_pu[sites] != 0)
        needed[grid.lines.ends[self.forced]] = True
        return needed

    @cached_property
    def barred(self) -> Bool[np.ndarray, " stations"]:
        """The empty sites that no power may pass through unless they are built."""
        return ~self.needed[self.station_bus] & (not self.model.through_unbuilt)

    @cached_property
    def searches_substations(self) -> bool:
        return self.model.search_substations and any(not each.existing for options in self.stations for each in options)

    @cached_property
    def missed(self) -> Bool[np.ndarray, " buses"]:
        """Those that it is a fault to leave unfed. Where nothing is built, a spare bus may stay as it is."""
        grid = self.grid
        if self.model.builds:
            return self.needed
        return grid.in_use | (grow(grid, grid.lines.closed, grid.sources).source >= 0)

    @property
    def least_supply_mva(self) -> float:
        """A lower bound on what the substations deliver together at peak, since lines only add losses."""
        grid = self.grid
        net = max(level.factor for level in self.model.levels) * grid.load_pu.sum() - grid.generation_pu.sum()
        plain = not (grid.shunt_pu.any() or grid.lines.shunt_pu.any() or (self.options.impedance_pu.imag < 0).any())
        return float(np.hypot(max(net.real, 0), max(net.imag, 0) * plain))
