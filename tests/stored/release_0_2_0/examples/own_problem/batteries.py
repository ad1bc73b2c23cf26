"""A problem of your own: where to put batteries so that a feeder keeps its limits in every planning case."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from expt import Batch, Problem
from expt.errors import refuse
from expt.networks.grid import KVA, Grid
from expt.operation import batch
from expt.operation.planning import Planning
from expt.problems.electrical import Electrical, Marks, radial_forest
from expt.problems.interface import Cost, mostly_none
from expt.problems.plans import Written, indices, shaped
from expt.settings import Count, Positive, Text, Whole


class Arrays(NamedTuple):
    """All that `price` may use: inside jit, nothing else of the problem is there but `form` and `n_genes`."""

    cases: batch.Loaded
    nodes: np.ndarray  # of the candidate buses
    unit_kw: np.ndarray  # fed in by one battery, in each case
    unit_usd: float
    penalty_usd: float
    used_share: float


class BatteryPlan(Written):
    batteries: dict[Text, Whole]


class Batteries(Electrical, Problem):
    """A design is the number of batteries at each candidate bus."""

    name, unit, parts = "batteries", "USD", ("batteries",)

    def __init__(self, grid, model):
        super().__init__(grid, model.planning_cases(grid), model.limits(grid), regulation=model.regulation)
        forest = self.before[0].flow.forest
        self.model, self.buses = model, np.flatnonzero(forest.parent >= 0)
        self.ids = [grid.buses[bus] for bus in self.buses]
        self.unit_kw = model.unit_kw * np.sign([(case.load_pu - case.generation_pu).real.sum() for case in self.cases])
        self.form, self.n_genes = model.max_units, len(self.buses)
        cases, nodes = batch.tabulate(self.before, self.limits), batch.nodes_of(forest)[self.buses]
        share = min(model.expected_buses / self.n_genes, 0.5)
        self.arrays = jax.device_put(Arrays(cases, nodes, self.unit_kw, model.unit_usd, model.penalty_usd, share))

    # What may change, and its price for a whole population.

    def options(self):
        return np.full(self.n_genes, self.form + 1)

    def from_prior(self, uniform):
        return mostly_none(uniform, self.arrays.used_share, self.form + 1)

    def price(self, genes):
        a, units = self.arrays, jnp.floor(genes * self.options()).T
        found = batch.in_each_case(a.cases, lambda k, case: case.fed(a.nodes, p_kw=a.unit_kw[k] * units).solve())
        beyond = (found.outside_pu + found.overload + 100 * found.collapsed).sum(axis=0)
        return Batch(genes, a.unit_usd * units.sum(axis=0)[:, None], a.penalty_usd * beyond + a.unit_usd * (beyond > 0))

    def decode(self, genome):
        return np.floor(genome * self.options()).astype(int)

    def encode(self, design):
        return (design + 0.5) / self.options()

    def standing(self):
        return np.zeros(self.n_genes, int)

    # The grid after a plan, and what the plan costs.

    def planned(self, design, case, grid):
        generation_pu = grid.generation_pu.copy()
        generation_pu[self.buses] += design * self.unit_kw[case] / KVA
        return replace(grid, generation_pu=generation_pu)

    def costs(self, design, states):
        return {"batteries": float(design.sum() * self.model.unit_usd)}

    # The plan as JSON, as a table, in words and on the map.

    def describe(self, design):
        return {"batteries": {bus: int(count) for bus, count in zip(self.ids, design, strict=True) if count}}

    def parse(self, plan, subject):
        written, design, faults = shaped(BatteryPlan, plan, subject).batteries, self.standing(), []
        design[indices(written, self.ids, "bus", faults)] = list(written.values())
        refuse(subject, faults)
        return design

    def works(self, design):
        return {"batteries": pd.DataFrame(self.describe(design)["batteries"].items(), columns=["bus", "units"])}

    def actions(self, design):
        used = np.flatnonzero(design)
        return [
            f"Install {design[k]} × {self.model.unit_kw:g} kW at {self.grid.bus_label(self.buses[k])}" for k in used
        ]

    def marks(self, design):
        return {"Batteries": Marks(buses=self.buses[design > 0])}


class BatteryCost(Cost, Planning):
    """The keys of cost/batteries.yaml."""

    problem = Batteries
    unit_kw: Positive
    unit_usd: Positive
    max_units: Count
    expected_buses: Positive
    penalty_usd: Positive

    def pose(self, source, reading, scenario, encoding):
        radial_forest(grid := source.read(Grid, reading), reading)
        return Batteries(grid, self)
