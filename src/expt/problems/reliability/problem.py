"""The reliability problem, and the cost option that builds it."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from expt.compilation import Array
from expt.errors import counted
from expt.formats.sources import Source
from expt.measures.sectionalising import Chosen, switch_sites
from expt.networks.coordinates import Frame, Plane
from expt.networks.grid import Grid
from expt.networks.reading import Reading
from expt.operation.criteria import criteria_of
from expt.operation.outages.keys import Security
from expt.operation.outages.study import usable_ties
from expt.operation.reliability.indices import Indices, Interruptions, interruptions
from expt.operation.reliability.sections import sections_of
from expt.operation.reliability.study import Study, study_of
from expt.operation.reliability.ties import Usable
from expt.problems.base import Batch, Cost, Encoding, Evaluation, Genes, Headings, Plan, Problem, mostly_none
from expt.problems.prices import currency_of
from expt.problems.reliability import fast, plan, tables
from expt.problems.reliability.model import Model

MAX_USED_SHARE = 0.5  # of the candidates, in the prior


class Reliability(Problem[Chosen]):
    """A genome has a gene for each end of a line that may take a switch, and one that means nothing if none may."""

    name = "reliability"
    drawing = "reliability"
    headings = Headings(actions="Reliability, and the plan")
    table_names = ("indices", "switches", "load_points", "failure_rates")
    parts = ("switches", "energy_not_supplied")

    def __init__(self, study: Study, model: Model, unit: str) -> None:
        self.study = study
        self.grid = study.grid
        self.model = model
        self.unit = unit
        self.sites = switch_sites(study)
        self.before = interruptions(study.tree, study.backfeed, study.tree.has_device)
        self.form = fast.Form(len(self.sites.line))
        self.n_genes = max(self.form.candidates, 1)

    @cached_property
    def numpy_arrays(self) -> fast.Arrays:
        study = self.study
        standing_cost = self.evaluate(self.standing()).total
        # A plan that spends more than this on switches is worse than none.
        affordable = standing_cost / self.model.switch_price if self.model.switch_price else np.inf
        return fast.Arrays(
            sections=sections_of(study.tree, study.backfeed, self.sites.component, study.served.average_kw),
            switch_price=np.float64(self.model.switch_price),
            price_per_kwh=np.float64(self.model.price_per_kwh),
            standing_cost=np.float64(standing_cost),
            used_share=np.float64(min(max(affordable / 4, 1) / self.n_genes, MAX_USED_SHARE)),
        )

    def price(self, genes: Genes) -> Batch:
        return fast.price(self.arrays, self.form, genes)

    def options(self) -> Int[np.ndarray, " genes"]:
        return np.full(self.n_genes, 2)

    def from_prior(self, uniform: Genes) -> Genes:
        return mostly_none(uniform, self.arrays.used_share, 2)

    def standing_cost(self) -> Float[Array, ""]:
        return self.arrays.standing_cost

    def traits(self, batch: Batch) -> Float[Array, "population traits"]:
        return (batch.genes >= fast.CHOSEN_FROM).astype(float)

    def decode(self, genome: Float[np.ndarray, " genes"]) -> Chosen:
        return np.asarray(genome)[: self.form.candidates] >= fast.CHOSEN_FROM

    def encode(self, design: Chosen) -> Float[np.ndarray, " genes"]:
        return (np.pad(design, (0, self.n_genes - len(design))) + 0.5) / 2

    def standing(self) -> Chosen:
        return np.zeros(self.form.candidates, bool)

    def describe(self, design: Chosen) -> Plan:
        return plan.describe(self.grid, self.sites, design)

    def parse(self, written: object, subject: str) -> Chosen:
        return plan.parse(self.study, self.sites, written, subject)

    def interruptions(self, design: Chosen) -> Interruptions:
        if not design.any():
            return self.before
        return interruptions(self.study.tree, self.study.backfeed, self.sites.parted(self.study, design))

    def indices(self, design: Chosen) -> Indices:
        return self.interruptions(design).indices(self.study.served)

    def evaluate(self, design: Chosen) -> Evaluation:
        found = self.indices(design)
        costs = {
            "switches": float(self.model.switch_price * design.sum()),
            "energy_not_supplied": self.model.price_per_kwh * found.ens_kwh,
        }
        return Evaluation(costs, [], measures=found._asdict())

    def tables(self, design: Chosen) -> dict[str, pd.DataFrame]:
        return {
            "indices": tables.index_table(self.indices(self.standing()), self.indices(design), bool(design.any())),
            "switches": tables.switch_table(self.study, self.model, self.sites, design),
            "load_points": tables.load_point_table(self.study, self.before, self.interruptions(design)),
            "failure_rates": tables.branch_table(self.study),
        }

    def actions(self, design: Chosen) -> list[str]:
        found = tables.index_sentences(self.indices(self.standing()), self.indices(design), bool(design.any()))
        if not self.form.candidates:
            return [*found, "No switch can be added, as every end of a line above the fuses has a device"]
        return found + (tables.switch_sentences(self.grid, self.sites, design) or ["No switch is added"])

    def assumptions(self) -> list[str]:
        model = self.model
        found = [
            f"Costs are for a year, at {model.switch_price:,g} {self.unit} a switch (cost.switch_price) and "
            f"{model.price_per_kwh:,g} {self.unit} a kWh not supplied (cost.price_per_kwh)"
        ]
        if assumed := int(self.study.rates.is_assumed.sum()):
            keys = "cost.overhead, cost.cable and cost.transformer"
            found.append(
                f"For {counted(assumed, 'branch')}, failure figures are not the network's own, but from {keys}"
            )
        return found

    def coordinate_frame(self) -> Frame | None:
        return None if self.grid.xy_km is None else self.grid.frame or Plane("")


class ReliabilityCost(Cost, Model):
    problem = Reliability

    def _usable_ties(self, grid: Grid) -> Usable:
        security = Security(self, (self.emergency(self, grid),))
        return usable_ties(grid, replace(criteria_of(self, grid), security=security))

    def build(self, source: Source, reading: Reading, scenario: int | None, encoding: Encoding) -> Reliability:
        reading.is_for_reliability = True
        grid = source.read(Grid, reading)
        usable = partial(self._usable_ties, grid) if self.tie_limits and grid.has_impedances else None
        study = study_of(grid, self, self.low_voltage_kv, self.keep_switches, usable, reading)
        return Reliability(study, self, currency_of(self.currency, "USD", grid.currency, reading))
