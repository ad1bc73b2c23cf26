"""The generator problem, and the cost option that builds it."""

from functools import cached_property, partial

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from expt.compilation import Array, in_tiles, jax, jitted
from expt.errors import Message, refuse
from expt.formats.sources import Source
from expt.measures.generators import Generators, GeneratorSites
from expt.measures.places import candidate_buses
from expt.networks.grid import KVA, Grid
from expt.networks.reading import Reading
from expt.operation import tables
from expt.operation.criteria import criteria_of, kinds
from expt.operation.exact import PlanSettings, State
from expt.operation.planning import as_given
from expt.operation.population import radial_grid
from expt.operation.snapshots import Snapshots
from expt.problems.base import Batch, Cost, Encoding, Genes, Plan, Problem
from expt.problems.generation import fast, plan
from expt.problems.generation.model import Model
from expt.problems.grid_problem import GridProblem, Marks, radial_forest

MAX_UNITS = 50
_units = jitted(fast.units, 1)


class Generation(GridProblem[Generators], Problem[Generators]):
    """A genome has each unit's bus, then each one's size, and then each one's reactive power if it may have any."""

    name = "generation"
    table_names = ("generators", "cases")
    parts = ("losses",)
    unit = "kW"

    def __init__(self, grid: Grid, model: Model, candidates: np.ndarray, count: int) -> None:
        own = None if model.cases else [as_given(grid)]
        super().__init__(grid, criteria_of(model, grid, own, kinds(model.enforce_voltage, model.enforce_ratings)))
        self.model = model
        self.candidates = candidates
        self.scenario = count
        hours = np.array([case.hours for case in self.cases])
        self.weight = hours / hours.sum() if hours.any() else np.full(len(hours), 1 / len(hours))
        self.max_kw = model.max_kw or KVA * max(np.abs(case.load_pu).sum() for case in self.cases) or 1.0
        self.sites = GeneratorSites(candidates, np.float64(self.max_kw), np.float64(model.kvar_per_kw))
        self.standing_kw = self.costs(self.standing(), self.before)["losses"]
        self.form = fast.Form(count, len(candidates), model.min_power_factor < 1, model.enforce_voltage)
        self.n_genes = count * (3 if self.form.has_kvar else 2)

    def output(self, snapshots: Snapshots) -> Float[np.ndarray, " snapshots"]:
        """The share of their power that the units give."""
        if self.model.follows_generation and self.model.cases:
            share = {case.name: case.generation for case in self.model.cases}
            return np.array([share[name] for name in snapshots.names], float)
        return np.ones(len(snapshots))

    @cached_property
    def numpy_arrays(self) -> fast.Arrays:
        return fast.Arrays(
            grid=radial_grid(self.grid, self.searched, self.before),
            sites=self.sites,
            weight=self.weight,
            output=self.output(self.searched.snapshots),
            penalty_kw=np.float64(self.model.penalty_kw),
            standing_kw=np.nan_to_num(np.float64(self.standing_kw), nan=np.inf),
        )

    def price(self, genes: Genes) -> Batch:
        return in_tiles(partial(fast.price, self.arrays, self.form), genes, self.arrays.grid.tile)

    def options(self) -> Int[np.ndarray, " genes"]:
        return np.where(np.arange(self.n_genes) < self.form.units, self.form.candidates, 0)

    def from_prior(self, uniform: Genes) -> Genes:
        """Together the units are about as large as one may be."""
        is_size = np.arange(self.n_genes) // self.form.units == 1
        return uniform ** np.where(is_size, self.form.units, 1)

    def standing_cost(self) -> Float[Array, ""]:
        return self.arrays.standing_kw

    def decode(self, genome: Float[np.ndarray, " genes"]) -> Generators:
        return self.sites.of_plan(jax.device_get(_units(self.arrays.sites, self.form, genome[None])), 0)

    def standing(self) -> Generators:
        return Generators(np.zeros(0, int), np.zeros(0, complex))

    def describe(self, design: Generators) -> Plan:
        return plan.describe(self.grid, design)

    def parse(self, written: object, subject: str) -> Generators:
        return plan.parse(self.grid, self.model, self.candidates, written, subject)

    def settings(self, design: Generators, snapshots: Snapshots) -> PlanSettings:
        return PlanSettings(fed_in=design.fed_in(self.grid, self.output(snapshots)))

    def costs(self, design: Generators, states: list[State]) -> dict[str, float]:
        return {"losses": float(self.weight @ [state.flow.loss_kw for state in states])}

    def works(self, design: Generators) -> dict[str, pd.DataFrame]:
        cases = tables.before_and_after(self.before, self.states(design), self.criteria)
        return {"generators": plan.table(self.grid, design), "cases": cases}

    def actions(self, design: Generators) -> list[str]:
        after = self.costs(design, self.states(design))["losses"]
        found = plan.actions(self.grid, design)
        if found and np.isfinite(self.standing_kw + after):
            loss = "mean loss" if len(self.cases) > 1 else "loss"
            found.insert(0, f"The {loss} goes from {self.standing_kw:,.3f} to {after:,.3f} kW")
        return found

    def marks(self, design: Generators) -> dict[str, Marks]:
        return {"New generators": Marks(buses=design.bus)}


class GenerationCost(Cost, Model):
    problem = Generation
    takes_scenario = True

    def build(self, source: Source, reading: Reading, scenario: int | None, encoding: Encoding) -> Generation:
        grid = source.read(Grid, reading)
        errors: list[Message] = []
        count = 1 if scenario is None else scenario
        candidates = candidate_buses(grid, radial_forest(grid, reading), self.candidate_buses, errors)
        most = min(len(candidates), MAX_UNITS)
        if not 1 <= count <= most:
            hint = f"give 1 to {most} generators, as each needs a candidate bus of its own"
            errors.append(Message(f"scenario is {count}", hint, key="scenario"))
        if len({case.hours is None for case in self.cases or []}) > 1:
            errors.append(Message("some of cost.cases have hours and some have none", "give hours to all, or to none"))
        refuse(reading.subject, errors)
        return Generation(grid, self, candidates, count)
