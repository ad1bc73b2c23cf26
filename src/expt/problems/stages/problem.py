"""The problem of expansion in stages, and the cost option that builds it."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from expt.compilation import in_tiles, jitted
from expt.errors import InputError, Message, counted
from expt.formats.sources import Source
from expt.measures.buildout.horizon import Horizon, horizon_of
from expt.measures.buildout.network import Buildout, Network
from expt.networks.grid import Grid
from expt.networks.reading import Reading
from expt.operation.exact import State
from expt.problems import buildout_plan as one_stage
from expt.problems.base import Batch, Cost, Encoding, Genes, Plan, Problem
from expt.problems.grid_problem import MAX_REWIRED, GridProblem
from expt.problems.prices import currency_of
from expt.problems.stages import fast, plan
from expt.problems.stages.model import MAX_STAGES, Instance, Model, Programme

CELLS = 200_000  # edges × stages × genomes priced at a time
_decode = jitted(fast.decode, 1)


class Stages(GridProblem[Programme], Problem[Programme]):
    """Expansion in stages. Each is a period, with a snapshot of its own."""

    name = drawing = "stages"
    table_names = ("programme", "margins", "substations", "changes")
    parts = ("lines", "substations", "losses")
    rewires = True

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance.grid, instance.criteria)
        self.instance = instance
        self.unit = instance.model.currency
        first = instance.stages[0]
        self.form = fast.Form(len(first.usable))
        self.n_genes = fast.count_genes(len(first.usable), len(first.stations.bus), len(instance.stages))

    @cached_property
    def horizon(self) -> Horizon:
        return horizon_of(self.instance.stages, self.searched, self.instance.prices)

    @cached_property
    def numpy_arrays(self) -> fast.Arrays:
        return fast.arrange(self.horizon)

    def price(self, genes: Genes) -> Batch:
        cells = self.n_genes * len(self.arrays.horizon.stage)
        return in_tiles(lambda some: fast.decode(self.arrays, self.form, some).batch, genes, CELLS // cells)

    def programme(self, option: Int[np.ndarray, "stages edges"]) -> Programme:
        """The plan in which each edge has this option, or is UNUSED."""
        return self.instance.completed(tuple(Network(*np.split(row, [self.form.lines])) for row in option))

    def decode(self, genome: Float[np.ndarray, " genes"]) -> Programme:
        return self.programme(np.array(_decode(self.arrays, self.form, np.asarray(genome)[None]).option[..., 0]))

    def standing(self) -> Programme:
        return tuple(stage.standing() for stage in self.instance.stages)

    def describe(self, design: Programme) -> Plan:
        return {"stages": list(map(one_stage.describe, self.instance.stages, design))}

    def parse(self, written: object, subject: str) -> Programme:
        return plan.parse(self.instance, written, subject)

    def planned(self, design: Programme) -> list[Grid]:
        return [stage.planned(network, self.grid) for stage, network in zip(self.instance.stages, design, strict=True)]

    def costs(self, design: Programme, states: list[State]) -> dict[str, float]:
        spent = plan.spending(self.instance, design, states)
        return {part: float(self.instance.discount @ spent[part].to_numpy()) for part in self.parts}

    def own_violations(self, design: Programme, states: list[State]) -> list[str]:
        return [
            f"{state.case.when}, {error}"
            for stage, network, state in zip(self.instance.stages, design, states, strict=True)
            for error in stage.violations(network, state.flow.forest)
        ]

    def works(self, design: Programme) -> dict[str, pd.DataFrame]:
        return plan.tables(self.instance, design, self.states(design))

    def actions(self, design: Programme) -> list[str]:
        return plan.actions(self.instance, design)

    def assumptions(self) -> list[str]:
        model = self.instance.model
        return [
            f"Each stage is {counted(model.years_per_stage, 'year')}, at {100 * model.interest_rate:g}% interest. "
            f"Losses cost {model.usd_per_kwh:g} {model.currency}/kWh, at a loss factor of {model.loss_factor:g}"
        ]

    def obstacles(self) -> list[str]:
        most = self.instance.stages[0].stations.largest_mva
        return [
            f"{loads.when} the loads need {need:,.1f} MVA, and all substations at their largest give {most:,.1f}"
            for loads, need in zip(self.cases, self.horizon.least_supply_mva, strict=True)
            if need > most
        ]


class StagesCost(Cost, Model):
    problem = Stages

    def build(self, source: Source, reading: Reading, scenario: int | None, encoding: Encoding) -> Stages:
        reading.max_buses = MAX_REWIRED
        grid = source.read(Grid, reading)
        currency = currency_of(self.currency, "USD", grid.currency, reading)
        Buildout(grid, self).check_input(reading)
        if count := len(grid.stages):
            if count > MAX_STAGES:
                raise InputError(reading.subject, [Message(f"it has {count} stages", f"give {MAX_STAGES} at most")])
            loads = f"the table gives {counted(count, 'stage')}, so cost.stages and cost.growth_per_year are not used"
        else:
            loads = (
                f"there is no table of stages, so the loads grow by {100 * self.growth_per_year:g}% a year over "
                f"{counted(self.stages, 'stage')} (cost.growth_per_year, cost.stages)"
            )
        reading.notes.append(loads)
        return Stages(Instance(replace(grid, currency=currency), self.model_copy(update={"currency": currency})))
