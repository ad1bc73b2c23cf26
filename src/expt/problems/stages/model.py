"""The numbers of the model, the build-out of each stage, and what it costs to go from one to the next."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated

import numpy as np
from jaxtyping import Bool, Float
from pydantic import Field

from expt.measures.buildout import conductors
from expt.measures.buildout.horizon import Prices
from expt.measures.buildout.network import Buildout, BuildoutKeys, Network
from expt.networks.grid import Grid, OperatingCase
from expt.operation.criteria import Criteria, criteria_of
from expt.operation.exact import in_case
from expt.operation.levels import annuity
from expt.settings import NonNegative, Share

HOURS_A_YEAR = 8760
MAX_STAGES = 30
Programme = tuple[Network, ...]  # what is in service in each stage


class Model(BuildoutKeys):
    """Explained in conf/cost/stages.yaml."""

    years_per_stage: Annotated[int, Field(ge=1, le=50)]
    stages: Annotated[int, Field(ge=1, le=MAX_STAGES)]
    growth_per_year: Annotated[float, Field(gt=-1, lt=1)]
    interest_rate: Share
    loss_factor: Share
    usd_per_kwh: NonNegative

    @property
    def cost_per_kw(self) -> float:
        """The cost of a kW of loss at peak throughout a stage, in the money of its start."""
        return annuity(self.years_per_stage, self.interest_rate) * (self.loss_factor * HOURS_A_YEAR) * self.usd_per_kwh


@dataclass(frozen=True)
class Instance:
    grid: Grid
    model: Model

    @cached_property
    def loads(self) -> list[OperatingCase]:
        """The peak of each stage: the table's, or today's loads as they grow."""
        grid = self.grid
        model = self.model
        growth = (1 + model.growth_per_year) ** (model.years_per_stage * np.arange(1, model.stages + 1))
        loads = grid.stages or [
            OperatingCase(f"stage {number}", factor * grid.load_pu, grid.generation_pu, as_given=True)
            for number, factor in enumerate(growth, 1)
        ]
        return [replace(each, period=period) for period, each in enumerate(loads)]

    @cached_property
    def criteria(self) -> Criteria:
        """Stated cases hold in every stage. With a table of stages, where loads may come late, only in the last."""
        periods = range(len(self.loads))
        held_in = periods[-1:] if self.grid.stages else periods
        return criteria_of(self.model, self.grid, self.loads, self.model.enforced, periods=held_in)

    @cached_property
    def stages(self) -> list[Buildout]:
        """The build-out of each stage. They differ only in their powers, so an option has the same number in all."""
        grid = conductors.with_chains(self.grid)
        cases = list(self.criteria.snapshots)
        found = []
        for loads in self.loads:
            own_cases = [case for case in cases if case.period == loads.period]
            found.append(Buildout(replace(in_case(grid, loads), cases=own_cases), self.model, feeds_all=False))
        return found

    @cached_property
    def discount(self) -> Float[np.ndarray, " stages"]:
        return (1.0 + self.model.interest_rate) ** (-self.model.years_per_stage * np.arange(len(self.loads)))

    @cached_property
    def prices(self) -> Prices:
        first = self.stages[0]
        return Prices(
            line_change_usd=conductors.change_usd(self.grid, first.options),
            station_change_usd=first.stations.change_usd(),
            discount=self.discount,
            usd_per_kw=self.discount * self.model.cost_per_kw,
        )

    def built_before(self, programme: Programme) -> list[Network]:
        """What is there at the start of each stage, in service or not."""
        first = self.stages[0]
        built = [Network(first.options.as_it_is, first.stations.as_they_are)]
        for network in programme[:-1]:
            option = np.where(network.option >= 0, network.option, built[-1].option)
            supply = np.where(network.supply >= 0, network.supply, built[-1].supply)
            built.append(Network(option, supply))
        return built

    def works_usd(self, programme: Programme) -> list[tuple[np.ndarray, np.ndarray]]:
        """What is spent in each stage on each line, and on each substation."""

        def spent(change_usd: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
            return np.where(new >= 0, change_usd[np.arange(len(new)), old, new], 0.0)

        return [
            (
                spent(self.prices.line_change_usd, old.option, new.option),
                spent(self.prices.station_change_usd, old.supply, new.supply),
            )
            for old, new in zip(self.built_before(programme), programme, strict=True)
        ]

    @cached_property
    def _is_harmless(self) -> Bool[np.ndarray, " lines"]:
        """Whether closing each line to a bus with no power changes no flow, and gives it its neighbour's voltage."""
        first = self.stages[0]
        lines = self.grid.lines
        lead = first.in_parallel.lead
        is_alone = np.bincount(lead[lead >= 0], minlength=len(lines.ids)) == 1
        return first.usable & (lines.ratio == 1) & ~lines.shunt_pu.any(axis=1) & is_alone

    def _with_idle_lines(self, stage: Buildout, network: Network, built: Network, was_closed: np.ndarray) -> Network:
        """The network with those lines left closed that were, and that lead only to buses with no power."""
        ends = self.grid.lines.ends
        station_bus = stage.stations.bus
        must_stay_off = (stage.grid.shunt_pu != 0) | stage.missed
        must_stay_off[ends[self.grid.lines.stub_pu != 0]] = True
        must_stay_off[station_bus[stage.barred]] = True
        option = network.option.copy()
        fed = np.zeros(len(must_stay_off), bool)
        fed[ends[option >= 0]] = True
        fed[station_bus[network.supply >= 0]] = True
        while True:
            reaches_out = (fed[ends].sum(axis=1) == 1) & (fed | ~must_stay_off)[ends].all(axis=1)
            idle = np.flatnonzero(was_closed & self._is_harmless & reaches_out)
            if not len(idle):
                return network._replace(option=option)
            _, one_a_bus = np.unique(ends[idle][~fed[ends[idle]]], return_index=True)
            idle = idle[one_a_bus]
            option[idle] = built.option[idle]
            fed[ends[idle]] = True

    def completed(self, programme: Programme) -> Programme:
        """A search's plan, with its parallel branches, its idle substations, and no line opened for being idle."""
        done = []
        closed = self.grid.lines.closed
        for stage, network, built in zip(self.stages, programme, self.built_before(programme), strict=True):
            network = network._replace(supply=np.where(network.supply >= 0, network.supply, built.supply))
            network = self.stages[0].whole(self._with_idle_lines(stage, network, built, closed))
            done.append(network)
            closed = network.option >= 0
        return tuple(done)
