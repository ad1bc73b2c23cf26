"""The siting problem, and the cost option that builds it."""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from expt.compilation import jax, jitted
from expt.errors import Message, listed, refuse
from expt.formats.sources import Source
from expt.networks.area import Area
from expt.networks.coordinates import Frame
from expt.networks.reading import Reading
from expt.problems.base import Batch, Cost, Encoding, Evaluation, Genes, Plan, Problem
from expt.problems.siting import fast, plain, plan
from expt.problems.siting.model import Instance, Layout, Model

HOURS_A_YEAR = 8760
MAX_SITES = 1000
MAX_LINKS = 5_000_000  # loads × substations
_decode = jitted(fast.decode, 1)


class Siting(Problem[Layout]):
    name = drawing = "siting"
    table_names = ("substations", "assignment")
    parts = ("substations", "transformer_losses", "feeders", "feeder_losses")
    unit = "USD"

    def __init__(self, instance: Instance, encoding: Encoding) -> None:
        self.instance = instance
        self.area = instance.area
        self.model = instance.model
        sites = instance.sites
        self.scenario = sites
        self.form = fast.Form(sites, encoding, self.model.max_transformers, len(self.model.transformers))
        self.numpy_arrays = fast.tabulate(instance, self.form)
        # With no site to place there is nothing to choose, but an optimiser needs a gene to hold.
        self.n_genes = 4 * sites + len(self.area.loads) if encoding == "paper" else max(2 * sites, 1)

    def price(self, genes: Genes) -> Batch:
        return fast.price(self.arrays, self.form, genes)

    def options(self) -> Int[np.ndarray, " genes"]:
        options = super().options()
        if self.form.encoding == "paper":
            options[: 4 * self.form.sites] = [0, 0, self.form.counts, self.form.sizes] * self.form.sites
        return options

    def decode(self, genome: Float[np.ndarray, " genes"]) -> Layout:
        decoded = jax.device_get(_decode(self.arrays, self.form, np.asarray(genome)[None]))
        sites = np.arange(self.form.sites) + len(self.area.substations)
        chosen = decoded.chosen_set[sites, 0]
        sizes = self.numpy_arrays.sizes
        count = np.asarray(sizes.transformers[sites, chosen])
        size = np.asarray(sizes.size_mva[sites, chosen])
        return Layout(decoded.site_xy_km[..., 0], count, size, decoded.assignment[:, 0])

    def coordinate_frame(self) -> Frame:
        return self.instance.area.frame

    def standing(self) -> Layout:
        return plain.standing(self.instance)

    def describe(self, design: Layout) -> Plan:
        return plan.describe(self.instance, design)

    def parse(self, written: object, subject: str) -> Layout:
        return plan.parse(self.instance, written, subject)

    def evaluate(self, design: Layout) -> Evaluation:
        return plain.evaluate(self.instance, design)

    def tables(self, design: Layout) -> dict[str, pd.DataFrame]:
        return plan.tables(self.instance, design)

    def actions(self, design: Layout) -> list[str]:
        return plan.actions(self.instance, design)

    def _far_apart(self, loads: np.ndarray) -> int:
        """How many of these loads are each more than two reaches from the others, and so need a site each."""
        chosen: list[np.ndarray] = []
        for xy in self.area.load_xy_km[loads]:
            routes_km = [self.model.route_factor * np.hypot(*(xy - other)) for other in chosen]
            if all(km > 2 * self.model.max_route_km for km in routes_km):
                chosen.append(xy)
        return len(chosen)

    def obstacles(self) -> list[str]:
        arrays = self.numpy_arrays
        ids = np.array(self.area.loads)
        found = []
        demand = arrays.mva.sum()
        capacity = arrays.max_mva.sum()
        if demand > capacity + plain.SLACK:
            found.append(
                f"the loads need {demand:,.1f} MVA and all substations at their largest give {capacity:,.1f}: "
                f"{demand - capacity:,.1f} MVA short; raise scenario"
            )
        largest_mva = arrays.max_mva.max()
        too_heavy = arrays.mva > largest_mva + plain.SLACK
        if too_heavy.any():
            found.append(f"no substation can be large enough ({largest_mva:g} MVA) for loads {listed(ids[too_heavy])}")
        remote = np.asarray((fast.reach_penalty(arrays, arrays.old_route_km) > 0).all(axis=0))
        needed = self._far_apart(remote)
        if needed > self.form.sites:
            found.append(
                f"loads {listed(ids[remote])} are out of reach of every existing substation, and need at least "
                f"{needed} new; raise scenario or cost.max_route_km"
            )
        return found


class SitingCost(Cost, Model):
    problem = Siting
    takes_scenario = True

    def assumptions(self) -> list[str]:
        return [
            f"Priced at {self.site_usd:,.0f} USD a site, {self.feeder_usd_per_km:,.0f} USD a km of feeder, and "
            f"{self.usd_per_kwh:g} USD/kWh for {self.hours / HOURS_A_YEAR:.3g} years of losses beyond today's"
        ]

    def build(self, source: Source, reading: Reading, scenario: int | None, encoding: Encoding) -> Siting:
        area = source.read(Area, reading)
        sites = next(count for count in (scenario, source.scenario, 1) if count is not None)
        sizes = np.array(list(self.catalogue))
        errors = []
        for name, mva, added in zip(area.substations, area.transformer_mva, area.max_added_transformers, strict=True):
            if added and not np.isclose(sizes, mva).any():
                what = f"substation {name} can add transformers of {mva:g} MVA, which have no price"
                errors.append(Message(what, f'add that size, as in "cost.transformers=[{{mva:{mva:g},usd:150000}},…]"'))
        if not sites and not area.substations:
            what = "scenario is 0 and there is no existing substation"
            errors.append(Message(what, "give scenario=1 or more", key="scenario"))
        if len(area.loads) * (sites + len(area.substations)) > MAX_LINKS or sites > MAX_SITES:
            limits = f"the limits are {MAX_SITES:,} new sites, and {MAX_LINKS:,} for loads × substations"
            what = f"scenario is {sites:,} with {len(area.loads):,} loads"
            errors.append(Message(what, f"{limits}: group loads, or lower it", key="scenario"))
        refuse(reading.subject, errors)
        return Siting(Instance(area, self, sites), encoding)
