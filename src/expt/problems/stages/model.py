"""The numbers of the model, the build-out of each stage, and what it costs to go from one to the next."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated

import numpy as np
from jaxtyping import Float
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
        """Of the loss at peak throughout a stage, in the money of its start."""
        return annuity(self.years_per_stage, self.interest_rate) * (self.loss_factor * HOURS_A_YEAR) * self.usd_per_kwh


@dataclass(frozen=True)
class Instance:
    grid: Grid
    model: Model

    @cached_property
    def loads(self) -> list[OperatingCase]:
        grid, model = self.grid, self.model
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
        """They differ only in their powers, so an option has the same number in all."""
        grid, cases = conductors.with_chains(self.grid), list(self.criteria.snapshots)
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
            built.append(Network(*(np.where(new >= 0, new, old) for new, old in zip(network, built[-1], strict=True))))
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

    def completed(self, programme: Programme) -> Programme:
        """A search's plan, with its parallel branches, its idle substations, and no line opened for being idle."""
        first, lines, done = self.stages[0], self.grid.lines, list[Network]()
        ends, closed = lines.ends, lines.closed
        charged = first.grid.shunt_pu != 0
        charged[ends[lines.stub_pu != 0]] = True
        # Closing one of these to a bus with no power changes no flow, and gives it the voltage of its neighbour.
        harmless = first.usable & (lines.ratio == 1) & ~lines.shunt_pu.any(axis=1)
        lead, station_bus = first.in_parallel.lead, first.stations.bus
        harmless &= np.bincount(lead[lead >= 0], minlength=len(ends)) == 1
        for stage, network, built in zip(self.stages, programme, self.built_before(programme), strict=True):
            option, supply = network.option.copy(), np.where(network.supply >= 0, network.supply, built.supply)
            fed, shut = np.zeros(len(charged), bool), charged | stage.missed
            fed[ends[option >= 0]] = fed[station_bus[supply >= 0]] = shut[station_bus[stage.barred]] = True
            while len(idle := np.flatnonzero(closed & harmless & (fed[ends].sum(1) == 1) & (fed | ~shut)[ends].all(1))):
                idle = idle[np.unique(ends[idle][~fed[ends[idle]]], return_index=True)[1]]
                option[idle], fed[ends[idle]] = built.option[idle], True
            done.append(first.whole(Network(option, supply)))
            closed = done[-1].option >= 0
        return tuple(done)
