"""The numbers of the model, each stage as a case of expansion, and what it costs to go from one to the next."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Annotated, Self

import numpy as np
from jaxtyping import Bool, Float
from pydantic import Field, model_validator

from expt.networks.grid import Grid, OperatingCase
from expt.operation.states import in_case
from expt.problems.expansion import model as expansion
from expt.problems.expansion.model import UNUSED, Network
from expt.settings import NonNegative, Positive, Settings, Share, Text

HOURS_A_YEAR = 8760
MOST_STAGES = 30
Programme = tuple[Network, ...]  # what is in service in each stage


class Model(Settings):
    """Explained in conf/cost/stages.yaml."""

    years_per_stage: Annotated[int, Field(ge=1, le=50)]
    stages: Annotated[int, Field(ge=1, le=MOST_STAGES)]
    growth_per_year: Annotated[float, Field(gt=-1, lt=1)]
    interest_rate: Share
    loss_factor: Share
    usd_per_kwh: NonNegative
    currency: Text
    min_voltage_pu: NonNegative
    max_voltage_pu: Positive
    enforce_voltage: bool
    enforce_ratings: bool
    fixed_lines: list[Text]
    through_unbuilt: bool
    penalty_per_a: Positive
    penalty_per_kva: Positive
    penalty_per_pu: Positive
    collapse_penalty: Positive

    @model_validator(mode="after")
    def _band(self) -> Self:
        if self.min_voltage_pu >= self.max_voltage_pu:
            raise ValueError("min_voltage_pu must be below max_voltage_pu")
        return self

    @property
    def one_stage(self) -> expansion.Model:
        """The model of a stage by itself, with its money as at its start."""
        peak = {"factor": 1.0, "hours": self.loss_factor * HOURS_A_YEAR, "usd_per_kwh": self.usd_per_kwh}
        own = {"builds": True, "levels": [peak], "years": self.years_per_stage}
        unused = {"budget_usd": None, "penalty_per_usd": 1.0, "distance_per_cost": 0.0, "distance_per_bus": 0.0}
        shared = self.model_dump(include=set(Model.model_fields) & set(expansion.Model.model_fields))
        return expansion.Model.model_validate(shared | own | unused)


class Stage(expansion.Case):
    @cached_property
    def missed(self) -> Bool[np.ndarray, " buses"]:
        return (self.grid.load_pu != 0) | (self.grid.generation_pu != 0)


def _in_steps(grid: Grid) -> Grid:
    """The grid in which a line may take any conductor that a chain of changes leads to."""
    if grid.reconductoring_usd_per_km is None:
        return grid
    prices = dict(grid.reconductoring_usd_per_km)
    for middle, old, new in product(range(len(grid.conductors)), repeat=3):
        if old != new and (old, middle) in prices and (middle, new) in prices:
            prices.setdefault((old, new), prices[old, middle] + prices[middle, new])
    return replace(grid, reconductoring_usd_per_km=prices)


@dataclass(frozen=True)
class Case:
    grid: Grid
    model: Model

    @cached_property
    def loads(self) -> list[OperatingCase]:
        grid, model = self.grid, self.model
        growth = (1 + model.growth_per_year) ** (model.years_per_stage * np.arange(1, model.stages + 1))
        return grid.stages or [
            OperatingCase(f"stage {number}", factor * grid.load_pu, grid.generation_pu, as_given=True)
            for number, factor in enumerate(growth, 1)
        ]

    @cached_property
    def stages(self) -> list[Stage]:
        """They differ only in their powers, so an option has the same number in all."""
        grid, model = _in_steps(self.grid), self.model.one_stage
        return [Stage(in_case(grid, loads), model) for loads in self.loads]

    @cached_property
    def discount(self) -> Float[np.ndarray, " stages"]:
        return (1.0 + self.model.interest_rate) ** (-self.model.years_per_stage * np.arange(len(self.loads)))

    @cached_property
    def line_change_usd(self) -> Float[np.ndarray, "lines options+1 options"]:
        """From one option to another, or inf. The last row, which UNUSED picks, is from no line."""
        grid, options, count = self.grid, self.stages[0].options, len(self.grid.conductors)
        per_km = np.tile([*(each.usd_per_km for each in grid.conductors), np.inf], (count + 1, 1))
        if (prices := grid.reconductoring_usd_per_km) is not None:
            for pair in product(range(count), repeat=2):
                per_km[pair] = prices.get((pair[0], pair[1]), np.inf)
        old = np.column_stack([options.conductor, np.full(len(grid.lines.ids), -1)])
        with np.errstate(invalid="ignore"):
            usd = per_km[old[:, :, None], options.conductor[:, None]] * grid.lines.length_km[:, None, None]
        places = np.arange(options.conductor.shape[1])
        usd = np.where(np.isnan(usd) | (places == options.as_it_is[:, None, None]), np.inf, usd)
        usd[:, places, places] = 0
        return np.where(np.isfinite(options.cost_usd)[:, None], usd, np.inf)

    @cached_property
    def station_change_usd(self) -> Float[np.ndarray, "stations options+1 options"]:
        """Likewise. A larger option costs the difference."""
        stations = self.stages[0].stations
        width = max(map(len, stations))
        usd = np.full((len(stations), width + 1, width), np.inf)
        for station, options in enumerate(stations):
            for new, supply in enumerate(options):
                usd[station, UNUSED, new] = supply.cost_usd
                for old, built in enumerate(options):
                    if old == new or (supply.capacity_mva > built.capacity_mva and not supply.existing):
                        paid = 0 if built.existing and old != new else built.cost_usd
                        usd[station, old, new] = max(supply.cost_usd - paid, 0)
        return usd

    def built_before(self, programme: Programme) -> list[Network]:
        """What is there at the start of each stage, in service or not."""
        first = self.stages[0]
        built = [Network(first.options.as_it_is, np.where(first.exists, 0, UNUSED))]
        for network in programme[:-1]:
            built.append(Network(*(np.where(new >= 0, new, old) for new, old in zip(network, built[-1], strict=True))))
        return built

    def works_usd(self, programme: Programme) -> list[tuple[np.ndarray, np.ndarray]]:
        """What is spent in each stage on each line, and on each substation."""

        def spent(change_usd: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
            return np.where(new >= 0, change_usd[np.arange(len(new)), old, new], 0.0)

        return [
            (
                spent(self.line_change_usd, old.option, new.option),
                spent(self.station_change_usd, old.supply, new.supply),
            )
            for old, new in zip(self.built_before(programme), programme, strict=True)
        ]

    def completed(self, programme: Programme) -> Programme:
        """A search's plan, with its parallel branches, its idle substations, and no line opened for being idle."""
        first, lines, done = self.stages[0], self.grid.lines, list[Network]()
        ends, closed = lines.ends, lines.closed
        charged = first.grid.shunt_pu != 0
        charged[ends[lines.stub_pu != 0]] = True
        # Closing one of these to a bus with no power changes no flow, and gives it the voltage of its neighbour.
        harmless = first.usable & (lines.ratio == 1) & ~lines.shunt_pu.any(axis=1)
        harmless &= np.bincount(first.lead[first.lead >= 0], minlength=len(ends)) == 1
        for stage, network, built in zip(self.stages, programme, self.built_before(programme), strict=True):
            option, supply = network.option.copy(), np.where(network.supply >= 0, network.supply, built.supply)
            fed, shut = np.zeros(len(charged), bool), charged | stage.missed
            fed[ends[option >= 0]] = fed[first.station_bus[supply >= 0]] = shut[first.station_bus[stage.barred]] = True
            while len(idle := np.flatnonzero(closed & harmless & (fed[ends].sum(1) == 1) & (fed | ~shut)[ends].all(1))):
                idle = idle[np.unique(ends[idle][~fed[ends[idle]]], return_index=True)[1]]
                option[idle], fed[ends[idle]] = built.option[idle], True
            done.append(first.whole(Network(option, supply)))
            closed = done[-1].option >= 0
        return tuple(done)
