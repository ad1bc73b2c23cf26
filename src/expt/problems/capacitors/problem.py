"""The capacitor problem, and the cost option that builds it."""

from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from expt.compilation import Array, in_tiles, jnp
from expt.errors import Message, counted, refuse
from expt.formats.sources import Source
from expt.measures.line_taps import tap_lines
from expt.measures.places import candidate_buses
from expt.networks.grid import Grid
from expt.networks.reading import Reading
from expt.operation.criteria import criteria_of, kinds
from expt.operation.exact import PlanSettings, State
from expt.operation.levels import energy_price, level_cases
from expt.operation.planning import BAND_KEYS, Planning
from expt.operation.snapshots import Snapshots
from expt.operation.violations import collapses
from expt.problems.base import Batch, Cost, Encoding, Genes, Plan, Problem, mostly_none
from expt.problems.capacitors import fast, plain, plan
from expt.problems.capacitors.model import Instance, Model, Setting
from expt.problems.grid_problem import GridProblem, Marks, radial_forest


class Capacitors(GridProblem[Setting], Problem[Setting]):
    name = "capacitors"
    table_names = ("banks", "levels", "savings")
    parts = ("losses", "banks", "installation", "voltage_violations")
    unit = "USD"
    feeds_in = "capacitor bank"

    def __init__(self, instance: Instance) -> None:
        model = instance.model
        enforced = kinds(voltages=model.enforce_limits, ratings=model.enforce_limits)
        priced = kinds(voltages=model.voltage_violation_usd > 0, ratings=False)
        levels = level_cases(instance.grid, model.levels)
        super().__init__(instance.grid, criteria_of(model, instance.grid, levels, enforced, priced))
        self.instance = instance
        schedules = len(model.levels) if model.switched else 1
        self.form = fast.Form(
            candidates=len(instance.candidates),
            schedules=schedules,
            max_banks=model.max_banks,
            tap_genes=len(instance.tap_lines) * len(model.levels),
            tap_steps=len(model.ratios),
            priced_band=model.voltage_violation_usd > 0,
            enforced=model.enforce_limits,
        )
        self.n_genes = len(self.options())

    @cached_property
    def standing_costs(self) -> dict[str, float]:
        return self.costs(self.standing(), self.before)

    @cached_property
    def numpy_arrays(self) -> fast.Arrays:
        standing_usd = np.nan_to_num(sum(self.standing_costs.values()), nan=np.inf)
        return fast.tabulate(self.instance, self.searched, self.before, standing_usd)

    def price(self, genes: Genes) -> Batch:
        banks = jnp.floor(genes * self.options()) @ np.ones(self.n_genes)  # the more there are, the more sweeps
        return in_tiles(partial(fast.price, self.arrays, self.form), genes, self.arrays.grid.tile, banks)

    def options(self) -> Int[np.ndarray, " genes"]:
        return fast.options(self.form)

    def from_prior(self, uniform: Genes) -> Genes:
        """A few buses have banks, of any count alike. Taps are uniform."""
        is_bank = np.arange(self.n_genes) < self.form.candidates * self.form.schedules
        return jnp.where(is_bank, mostly_none(uniform, self.arrays.expected_share, self.form.max_banks + 1), uniform)

    def neighbours(self, choice: Int[Array, " genes"], width: int) -> Bool[Array, "genes width"]:
        """A tap or a size one step away, no bank, and the same size at the next bus."""
        banks = np.arange(self.form.candidates * self.form.schedules)
        near = super().neighbours(choice, width)
        near = near.at[banks].set(near[banks] & (choice[banks, None] > 0)).at[banks, 0].set(True)
        offsets = self.form.candidates * np.arange(self.form.schedules)
        pairs = (self.arrays.adjacent + offsets[:, None, None]).reshape(-1, 2)  # of genes, in each schedule
        return near.at[pairs, choice[pairs[:, ::-1]]].set(True)

    def standing_cost(self) -> Float[Array, ""]:
        return self.arrays.standing_usd

    def traits(self, batch: Batch) -> Float[Array, "population traits"]:
        return jnp.floor(batch.genes * self.options()) / self.options()

    def decode(self, genome: Float[np.ndarray, " genes"]) -> Setting:
        banks, steps = fast.split(self.numpy_arrays, self.form, np.floor(genome * self.options()).astype(int)[:, None])
        everywhere = self.standing().banks
        everywhere[self.instance.candidates] = banks[..., 0].T
        return Setting(everywhere, self.instance.model.ratios[steps[..., 0].T])

    def encode(self, design: Setting) -> Float[np.ndarray, " genes"]:
        banks = design.banks[self.instance.candidates].T[: self.form.schedules]
        steps = np.abs(design.taps.T[..., None] - self.instance.model.ratios).argmin(axis=-1)
        return (np.concatenate([banks.ravel(), steps.ravel()]) + 0.5) / self.options()

    def standing(self) -> Setting:
        return plain.standing(self.instance)

    def describe(self, design: Setting) -> Plan:
        return plan.describe(self.instance, design)

    def parse(self, written: object, subject: str) -> Setting:
        return plan.parse(self.instance, written, subject)

    def settings(self, design: Setting, snapshots: Snapshots) -> PlanSettings:
        return plain.settings(self.instance, design, snapshots)

    def costs(self, design: Setting, states: list[State]) -> dict[str, float]:
        return plain.costs(self.instance, design, states, self.criteria)

    def _economics(self, design: Setting) -> dict[str, float]:
        return plan.economics(self.standing_costs, self.costs(design, self.states(design)), self.instance.model.annuity)

    def works(self, design: Setting) -> dict[str, pd.DataFrame]:
        savings = pd.DataFrame([self._economics(design)])
        return plan.tables(self.instance, design, self.before, self.states(design)) | {"savings": savings}

    def actions(self, design: Setting) -> list[str]:
        return plan.actions(self.instance, design, self._economics(design))

    def marks(self, design: Setting) -> dict[str, Marks]:
        banks = np.flatnonzero(design.banks.any(axis=1))
        return {"Capacitor banks": Marks(buses=banks), "Line with a tap": Marks(lines=self.instance.tap_lines)}

    def obstacles(self) -> list[str]:
        model = self.instance.model
        short = (
            f"no plan was found in which banks alone keep the limits, with up to {counted(model.max_banks, 'bank')} of "
            f"{model.bank_kvar:g} kvar at a bus. Try more (cost.max_banks), cost.switched=true or cost=reinforcement"
        )
        if found := collapses(self.before, "the network as it stands"):
            return list(map(str, found))
        return [short] if model.enforce_limits else []


class CapacitorCost(Cost, Model):
    problem = Capacitors

    def of_check(self) -> Self:
        """The keys of a check of the planned network, without the paper's band, which is no limit of the network."""
        return super().of_check().model_copy(update=dict.fromkeys(BAND_KEYS))

    def assumptions(self) -> list[str]:
        horizon = f"{counted(self.years, 'year')} of losses"
        if self.interest_rate:
            horizon += f" at {100 * self.interest_rate:g}% interest,"
        return [f"Priced at {self.usd_per_kvar:g} USD/kvar, and {horizon} at {energy_price(self.levels)}"]

    def build(self, source: Source, reading: Reading, scenario: int | None, encoding: Encoding) -> Capacitors:
        grid = source.read(Grid, reading)
        errors: list[Message] = []
        forest = radial_forest(grid, reading)
        candidates = candidate_buses(grid, forest, self.candidate_buses, errors)
        taps = tap_lines(grid, forest, self.tap_lines, errors)
        if not len(candidates) and not self.tap_lines:
            errors.append(Message("there is no bus for a bank and no tap to set", "give cost.candidate_buses"))
        refuse(reading.subject, errors)
        problem = Capacitors(Instance(grid, forest, self, candidates, taps))
        reading.warnings += map(str, collapses(problem.before, "the network as it stands"))
        return problem


class CompensationCost(CapacitorCost):
    """Capacitors within the planner's limits: the user's, else the file's own, else the defaults."""

    def of_check(self) -> Self:
        return Planning.of_check(self)
