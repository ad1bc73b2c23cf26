"""A problem of your own: where to put batteries so that a feeder keeps its limits in every planning case."""

from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd

import expt


class Arrays(NamedTuple):
    """All that `price` may use: inside jit, nothing else of the problem is there but `form` and `n_genes`."""

    grid: expt.RadialGrid
    buses: np.ndarray  # the candidates
    unit_kw: np.ndarray  # fed in by one battery, in each snapshot
    unit_usd: float
    penalty_usd: float
    used_share: float


class BatteryPlan(expt.Written):
    batteries: dict[expt.Text, expt.Whole]


class Batteries(expt.GridProblem, expt.Problem):
    """A design is the number of batteries at each candidate bus."""

    name = "batteries"
    unit = "USD"
    parts = ("batteries",)
    prices_flows = False  # so the search need not look at every case

    def __init__(self, grid, model, buses):
        super().__init__(grid, expt.criteria_of(model, grid))
        self.model = model
        self.buses = buses
        self.ids = [grid.buses[bus] for bus in buses]
        self.form = model.max_units
        self.n_genes = len(buses)

    def unit_kw(self, snapshots):
        """A battery feeds in where the load exceeds the generation, and draws otherwise."""
        net_load = snapshots.load.total_pu() - snapshots.generation.total_pu()
        return self.model.unit_kw * np.sign(net_load.real)

    # What may change, and its price for a whole population.

    @cached_property
    def numpy_arrays(self):
        return Arrays(
            grid=expt.radial_grid(self.grid, self.searched),
            buses=self.buses,
            unit_kw=self.unit_kw(self.searched.snapshots),
            unit_usd=self.model.unit_usd,
            penalty_usd=self.model.penalty_usd,
            used_share=min(self.model.expected_buses / self.n_genes, 0.5),
        )

    def options(self):
        return np.full(self.n_genes, self.form + 1)

    def from_prior(self, uniform):
        return expt.mostly_none(uniform, self.arrays.used_share, self.form + 1)

    def price(self, genes):
        arrays = self.arrays
        units = jnp.floor(genes * self.options()).T
        found = arrays.grid.outcomes(
            lambda snapshot: [expt.AtBuses(arrays.buses, p_kw=arrays.unit_kw[snapshot] * units)]
        )
        beyond = (found.outside_pu + found.overload + 100 * found.collapsed).sum(axis=0)
        penalty = arrays.penalty_usd * beyond + arrays.unit_usd * (beyond > 0)
        return expt.Batch(genes, arrays.unit_usd * units.sum(axis=0)[:, None], penalty)

    def decode(self, genome):
        return np.floor(genome * self.options()).astype(int)

    def encode(self, design):
        return (design + 0.5) / self.options()

    def standing(self):
        return np.zeros(self.n_genes, int)

    # What a plan sets in each snapshot, and what it costs.

    def settings(self, design, snapshots):
        units = np.zeros((1, len(self.grid.buses)))
        units[0, self.buses] = design
        unit_mw = self.unit_kw(snapshots)[:, None] / 1000  # one per unit is 1 MVA
        return expt.PlanSettings(fed_in=expt.Profiles(unit_mw, units))

    def costs(self, design, states):
        return {"batteries": float(design.sum() * self.model.unit_usd)}

    def own_violations(self, design, states):
        crowded = self.buses[design > self.model.max_units]
        return [f"{self.grid.bus_label(bus)} has more than {self.model.max_units} batteries" for bus in crowded]

    # The plan as JSON, as a table, in words and on the map.

    def describe(self, design):
        return {"batteries": {bus: int(count) for bus, count in zip(self.ids, design, strict=True) if count}}

    def parse(self, plan, subject):
        written = expt.shaped(BatteryPlan, plan, subject).batteries
        design = self.standing()
        errors = []
        design[expt.indices(written, self.ids, "candidate bus", errors)] = list(written.values())
        expt.refuse(subject, errors)
        return design

    def works(self, design):
        return {"batteries": pd.DataFrame(self.describe(design)["batteries"].items(), columns=["bus", "units"])}

    def actions(self, design):
        return [
            f"Install {design[k]} × {self.model.unit_kw:g} kW at {self.grid.bus_label(self.buses[k])}"
            for k in np.flatnonzero(design)
        ]

    def marks(self, design):
        return {"Batteries": expt.Marks(buses=self.buses[design > 0])}


class BatteryCost(expt.Cost, expt.Planning):
    """The keys of cost/batteries.yaml."""

    problem = Batteries
    unit_kw: expt.Positive
    unit_usd: expt.Positive
    max_units: expt.Count
    expected_buses: expt.Positive
    penalty_usd: expt.Positive

    def build(self, source, reading, scenario, encoding):
        grid = source.read(expt.Grid, reading)
        forest = expt.radial_forest(grid, reading)
        return Batteries(grid, self, np.flatnonzero(forest.parent >= 0))
