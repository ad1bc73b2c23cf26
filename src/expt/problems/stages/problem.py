"""The problem of expansion in stages, and the cost option that poses it."""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from expt.compilation import in_tiles, jitted
from expt.errors import counted, refuse
from expt.formats.sources import Source
from expt.networks.grid import Grid
from expt.networks.reading import Reading
from expt.operation.states import State
from expt.problems.electrical import Electrical, Marks
from expt.problems.expansion import plain
from expt.problems.expansion import plan as one_stage
from expt.problems.expansion.model import Network
from expt.problems.expansion.problem import ExpansionCost
from expt.problems.interface import Batch, Cost, Encoding, Genes, Plan, Problem
from expt.problems.stages import fast, plan
from expt.problems.stages.horizon import lay_out
from expt.problems.stages.model import MOST_STAGES, Case, Model, Programme

CELLS = 200_000  # edges × stages × genomes priced at a time
_decode = jitted(fast.decode, 1)


class Stages(Electrical[Programme], Problem[Programme]):
    """Each stage is an operating case."""

    name = drawing = "stages"
    table_names = ("programme", "margins", "substations", "changes")
    parts = ("lines", "substations", "losses")
    rewires = True

    def __init__(self, case: Case, alike: Electrical) -> None:
        """It has the limits of `alike`."""
        super().__init__(case.grid, case.loads, alike.limits, alike.enforced)
        self.case, self.unit = case, case.model.currency
        self.horizon, self.ladders = lay_out(case)
        self.numpy_arrays, self.form = fast.arrange(self.horizon, self.ladders)
        self.n_genes = fast.count_genes(self.horizon)

    def price(self, genes: Genes) -> Batch:
        cells = self.n_genes * len(self.arrays.ladders.discount)
        return in_tiles(lambda some: fast.decode(self.arrays, self.form, some).batch, genes, CELLS // cells)

    def programme(self, option: Int[np.ndarray, "stages edges"]) -> Programme:
        """The plan in which each edge has this option, or is UNUSED."""
        return self.case.completed(tuple(Network(*np.split(row, [self.form.lines])) for row in option))

    def decode(self, genome: Float[np.ndarray, " genes"]) -> Programme:
        return self.programme(np.array(_decode(self.arrays, self.form, np.asarray(genome)[None]).option[..., 0]))

    def standing(self) -> Programme:
        return tuple(map(plain.standing, self.case.stages))

    def describe(self, design: Programme) -> Plan:
        return {"stages": list(map(one_stage.describe, self.case.stages, design))}

    def parse(self, written: object, subject: str) -> Programme:
        return plan.parse(self.case, written, subject)

    def planned(self, design: Programme, case: int, grid: Grid) -> Grid:
        return plain.planned(self.case.stages[case], design[case], grid)

    def costs(self, design: Programme, states: list[State]) -> dict[str, float]:
        spent = plan.spending(self.case, design, states)
        return {part: float(self.case.discount @ spent[part].to_numpy()) for part in self.parts}

    def faults(self, design: Programme, states: list[State]) -> list[str]:
        return [
            f"{state.case.when}, {fault}"
            for stage, network, state in zip(self.case.stages, design, states, strict=True)
            for fault in plain.faults(stage, network, [state])
        ]

    def works(self, design: Programme) -> dict[str, pd.DataFrame]:
        return plan.tables(self.case, design, self.states(design))

    def actions(self, design: Programme) -> list[str]:
        return plan.actions(self.case, design)

    def marks_by_stage(self, design: Programme) -> list[dict[str, Marks]]:
        labels = {"Built": "build", "Conductor replaced": "replace", "Closed": "close"}
        return [
            {label: Marks(lines=np.flatnonzero(doing == action)) for label, action in labels.items()}
            for doing in plan.line_actions(self.case, design)
        ]

    def assumptions(self) -> list[str]:
        model = self.case.model
        return [
            f"Each stage is {counted(model.years_per_stage, 'year')}, at {100 * model.interest_rate:g}% interest. "
            f"Losses cost {model.usd_per_kwh:g} {model.currency}/kWh, at a loss factor of {model.loss_factor:g}"
        ]

    def obstacles(self) -> list[str]:
        most = sum(max(each.capacity_mva for each in station) for station in self.case.stages[0].stations)
        return [
            f"{loads.when} the loads need {stage.least_supply_mva:,.1f} MVA, and all substations at their largest give "
            f"{most:,.1f}"
            for loads, stage in zip(self.cases, self.case.stages, strict=True)
            if stage.least_supply_mva > most and self.case.model.enforce_ratings
        ]


class StagesCost(Cost, Model):
    problem = Stages

    def pose(self, source: Source, reading: Reading, scenario: int | None, encoding: Encoding) -> Stages:
        # It takes the networks that expansion takes, and refuses the others in the same words.
        single = ExpansionCost(name=self.name, strategy=self.strategy, **dict(self.one_stage))
        expansion = single.pose(source, reading, scenario, encoding)
        if count := len(expansion.grid.stages):
            refuse(reading.subject, [f"it has {count} stages; give {MOST_STAGES} at most"] * (count > MOST_STAGES))
            loads = f"the table gives {counted(count, 'stage')}, so cost.stages and cost.growth_per_year are not used"
        else:
            loads = (
                f"there is no table of stages, so the loads grow by {100 * self.growth_per_year:g}% a year over "
                f"{counted(self.stages, 'stage')} (cost.growth_per_year, cost.stages)"
            )
        reading.notes.append(loads)
        return Stages(Case(expansion.grid, self.model_copy(update={"currency": expansion.unit})), expansion)
