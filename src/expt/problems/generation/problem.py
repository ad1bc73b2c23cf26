"""The generator problem, and the cost option that poses it."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from expt.compilation import Array, in_tiles, jax, jitted
from expt.errors import refuse
from expt.formats.sources import Source
from expt.networks.grid import KVA, Grid
from expt.networks.reading import Reading
from expt.operation import batch, limits, tables
from expt.operation.planning import as_given
from expt.operation.states import State
from expt.problems.electrical import Electrical, Marks, candidate_buses, radial_forest
from expt.problems.generation import fast, plan
from expt.problems.generation.model import Generators, Model
from expt.problems.interface import Batch, Cost, Encoding, Genes, Plan, Problem

MOST_UNITS = 50
_units = jitted(fast.units, 1)


class Generation(Electrical[Generators], Problem[Generators]):
    name = "generation"
    table_names = ("generators", "cases")
    parts = ("losses",)
    unit = "kW"

    def __init__(self, grid: Grid, model: Model, candidates: np.ndarray, count: int) -> None:
        cases = model.planning_cases(grid) if model.cases else [as_given(grid)]
        enforced = limits.kinds(model.enforce_voltage, model.enforce_ratings)
        super().__init__(grid, cases, model.limits(grid), enforced, model.regulation)
        self.model, self.candidates, hours = model, candidates, np.array([case.hours for case in cases])
        self.scenario = count
        self.weight = hours / hours.sum() if hours.any() else np.full(len(cases), 1 / len(cases))
        self.output = np.array(
            [each.generation if model.follows_generation else 1.0 for each in model.cases or []] or [1.0]
        )
        self.max_kw = model.max_kw or KVA * max(np.abs(case.load_pu).sum() for case in cases) or 1.0
        self.standing_kw = self.costs(self.standing(), self.before)["losses"]
        self.form = fast.Form(
            count, len(candidates), model.min_power_factor < 1, model.enforce_voltage, model.enforce_ratings
        )
        self.n_genes, nodes = count * (2 + self.form.has_kvar), batch.nodes_of(self.before[0].flow.forest)[candidates]
        figures = self.max_kw, model.kvar_per_kw, model.penalty_kw, np.nan_to_num(self.standing_kw, nan=np.inf)
        self.numpy_arrays = fast.Arrays(
            batch.tabulate(self.before, self.limits), nodes, self.weight, self.output, *map(np.float64, figures)
        )

    def price(self, genes: Genes) -> Batch:
        return in_tiles(partial(fast.price, self.arrays, self.form), genes, self.arrays.cases.tile)

    def options(self) -> Int[np.ndarray, " genes"]:
        return np.where(np.arange(self.n_genes) < self.form.units, self.form.candidates, 0)

    def from_prior(self, uniform: Genes) -> Genes:
        """Together the units are about as large as one may be."""
        is_size = np.arange(self.n_genes) // self.form.units == 1
        return uniform ** np.where(is_size, self.form.units, 1)

    def standing_cost(self) -> Float[Array, ""]:
        return self.arrays.standing_kw

    def decode(self, genome: Float[np.ndarray, " genes"]) -> Generators:
        place, p_kw, q_kvar = (each[0] for each in jax.device_get(_units(self.arrays, self.form, genome[None])))
        return Generators(self.candidates[place], p_kw + 1j * q_kvar)

    def standing(self) -> Generators:
        return Generators(np.zeros(0, int), np.zeros(0, complex))

    def describe(self, design: Generators) -> Plan:
        return plan.describe(self.grid, design)

    def parse(self, written: object, subject: str) -> Generators:
        return plan.parse(self.grid, self.model, self.candidates, written, subject)

    def planned(self, design: Generators, case: int, grid: Grid) -> Grid:
        generation_pu = grid.generation_pu.copy()
        generation_pu[design.bus] += self.output[case] * design.power_kva / KVA
        return replace(grid, generation_pu=generation_pu)

    def costs(self, design: Generators, states: list[State]) -> dict[str, float]:
        return {"losses": float(self.weight @ [state.flow.loss_kw for state in states])}

    def works(self, design: Generators) -> dict[str, pd.DataFrame]:
        cases = tables.before_and_after(self.before, self.states(design), self.limits)
        return {"generators": plan.table(self.grid, design), "cases": cases}

    def actions(self, design: Generators) -> list[str]:
        after = self.costs(design, self.states(design))["losses"]
        change = f"The {'mean ' * (len(self.cases) > 1)}loss goes from {self.standing_kw:,.3f} to {after:,.3f} kW"
        return [change] * bool(len(design.bus) and np.isfinite(self.standing_kw + after)) + plan.actions(
            self.grid, design
        )

    def marks(self, design: Generators) -> dict[str, Marks]:
        return {"New generators": Marks(buses=design.bus)}


class GenerationCost(Cost, Model):
    problem = Generation
    takes_scenario = True

    def pose(self, source: Source, reading: Reading, scenario: int | None, encoding: Encoding) -> Generation:
        grid, faults, count = source.read(Grid, reading), list[str](), 1 if scenario is None else scenario
        candidates = candidate_buses(grid, radial_forest(grid, reading), self.candidate_buses, faults)
        most = min(len(candidates), MOST_UNITS)
        if not 1 <= count <= most:
            faults.append(f"scenario is {count}; give 1 to {most} generators, as each needs a candidate bus of its own")
        if len({case.hours is None for case in self.cases or []}) > 1:
            faults.append("some of cost.cases have hours and some have none; give hours to all, or to none")
        refuse(reading.subject, faults)
        return Generation(grid, self, candidates, count)
