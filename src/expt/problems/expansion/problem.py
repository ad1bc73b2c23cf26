"""The expansion problem, and the cost option that builds it."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from pydantic import model_validator

from expt.compilation import Array, in_tiles, jax, jitted
from expt.errors import counted
from expt.formats.sources import Source
from expt.measures.buildout.conductors import UNUSED
from expt.measures.buildout.horizon import Horizon, horizon_of
from expt.measures.buildout.network import Buildout, Network, without_new_buses
from expt.networks.grid import Grid
from expt.networks.parts import Part
from expt.networks.reading import Reading
from expt.operation.criteria import Criteria, criteria_of
from expt.operation.exact import State
from expt.operation.levels import energy_price, level_cases
from expt.operation.outages.keys import OutageKeys
from expt.problems import buildout_plan as plan
from expt.problems.base import Batch, Cost, Encoding, Genes, Plan, Problem
from expt.problems.expansion import fast, routing, security
from expt.problems.expansion.encoding import wire
from expt.problems.expansion.model import Model
from expt.problems.grid_problem import MAX_REWIRED, GridProblem, Marks
from expt.problems.prices import currency_of

CELLS = 110_000  # buses × genomes priced at a time: they then stay in the processor's cache
_decode = jitted(fast.decode, 1)


class Expansion(GridProblem[Network], Problem[Network]):
    name = "expansion"
    table_names = ("changes", "substations", "lines", "outages")
    parts = ("lines", "substations", "losses")
    rewires = True
    prices_outages = False

    def __init__(self, grid: Grid, model: Model, criteria: Criteria, encoding: Encoding = "paper") -> None:
        super().__init__(grid, criteria)
        self.model = model
        self.instance = Buildout(grid, model, model.builds)
        self.unit = model.currency if model.builds else "kW"
        self.encoding = encoding

    def part(self, part: Part) -> "Expansion":
        """The problem on one part of the network, with the cases and limits of the whole."""
        problem = Expansion(part.grid(self.grid), self.model, self.criteria.of_part(part))
        problem.searched = self.searched.of_part(part)
        return problem

    @property
    def searches_substations(self) -> bool:
        return (
            self.model.search_substations
            and self.model.builds
            and not all(supply.existing for supply in self.grid.supplies)
        )

    @cached_property
    def horizon(self) -> Horizon:
        return horizon_of([self.instance], self.searched, self.model.prices(self.instance))

    @cached_property
    def numpy_arrays(self) -> fast.Arrays:
        model = self.model
        before = self.evaluate(self.standing())
        is_routed = self.encoding == "compact" and self.searches_substations
        wiring = routing.route(self.instance.stations, self.horizon) if is_routed else wire(self.horizon)
        standing_cost = np.array(before.total if before.feasible else np.inf)
        return fast.Arrays(self.horizon, wiring, model.distance_per_cost, model.distance_per_bus, standing_cost)

    @cached_property
    def form(self) -> fast.Form:
        horizon = self.horizon
        wiring = self.numpy_arrays.wiring
        return fast.Form(
            any_forced=bool(self.instance.forced.any()),
            conductors=self.instance.options.cost_usd.shape[1],
            sizing_snapshots=tuple(horizon.snapshots[0, : horizon.sizing_count[0]].tolist()),
            options=tuple(routing.options(horizon, wiring).tolist()) if isinstance(wiring, routing.Routing) else (),
        )

    @cached_property
    def n_genes(self) -> int:  # type: ignore[override]
        wiring = self.numpy_arrays.wiring
        if isinstance(wiring, routing.Routing):
            return len(self.form.options)
        return max(len(self.grid.buses) - len(wiring.given_arc), 1)

    def price(self, genes: Genes) -> Batch:
        return in_tiles(lambda some: fast.decode(self.arrays, self.form, some).batch, genes, CELLS // self.n_genes)

    def options(self) -> Int[np.ndarray, " genes"]:
        return np.array(self.form.options) if self.form.options else super().options()

    def from_prior(self, uniform: Genes) -> Genes:
        return routing.from_prior(self.arrays.wiring, uniform) if self.form.options else uniform

    def standing_cost(self) -> Float[Array, ""]:
        return self.arrays.standing_cost

    def traits(self, batch: Batch) -> Float[Array, "population traits"]:
        return fast.traits(self.arrays, self.form, batch)

    def decode(self, genome: Float[np.ndarray, " genes"]) -> Network:
        decoded = jax.device_get(_decode(self.arrays, self.form, np.asarray(genome)[None]))
        option = np.full(len(self.horizon.first), UNUSED)
        option[decoded.trees.arc[:, 0] // 2] = decoded.option[:, 0]
        return self.instance.whole(Network(option[: len(self.instance.grid.lines.ids)], decoded.supply[:, 0]))

    def standing(self) -> Network:
        return self.instance.standing()

    def describe(self, design: Network) -> Plan:
        return plan.describe(self.instance, design)

    def parse(self, written: object, subject: str) -> Network:
        return plan.parse(self.instance, written, subject)

    def planned(self, design: Network) -> Grid:
        return self.instance.planned(design, self.grid)

    def costs(self, design: Network, states: list[State]) -> dict[str, float]:
        return {
            "lines": float(self.instance.line_usd(design).sum()),
            "substations": float(sum(supply.cost_usd for supply in states[0].grid.supplies)),
            "losses": float(self.model.cost_per_kw @ [state.flow.loss_kw for state in states]),
        }

    def own_violations(self, design: Network, states: list[State]) -> list[str]:
        found = self.instance.violations(design, states[0].flow.forest)
        parts = self.costs(design, states)
        budget_usd = self.model.budget_usd
        investment = parts["lines"] + parts["substations"]
        if budget_usd is not None and investment > budget_usd * (1 + 1e-12):
            found.append(
                f"the investment is {investment:,.0f} {self.model.currency}, above the budget of {budget_usd:,.0f} "
                "(cost.budget_usd)"
            )
        return found

    def works(self, design: Network) -> dict[str, pd.DataFrame]:
        return plan.tables(self.instance, design, self.states(design))

    def actions(self, design: Network) -> list[str]:
        found = plan.actions(self.instance, design, self.before[0], self.states(design)[0])
        return found + self.outage_sentences(design)

    def caveats(self, design: Network) -> list[str]:
        if self.model.builds:
            return []
        found = super().caveats(design)
        return [*found, security.RULE] if self.criteria.security else found

    def marks(self, design: Network) -> dict[str, Marks]:
        changed = np.isin(plan.line_actions(self.instance, design), ["build", "replace", "close"])
        return {"Built, replaced or closed": Marks(lines=np.flatnonzero(changed))}

    def assumptions(self) -> list[str]:
        model = self.model
        if not (model.builds and model.cost_per_kw.any()):
            return []
        horizon = f"{counted(model.years, 'year')} at {100 * model.interest_rate:g}% interest"
        return [f"Losses are priced for {horizon}, at {energy_price(model.levels, model.currency)}"]

    def obstacles(self) -> list[str]:
        need = self.horizon.least_supply_mva[0]
        most = self.instance.stations.largest_mva
        if need <= most:
            return []
        return [
            f"the loads need {need:,.1f} MVA and all substations at their largest give {most:,.1f}: "
            f"{need - most:,.1f} MVA short"
        ]


class ExpansionCost(Cost, Model, OutageKeys):
    problem = Expansion

    @model_validator(mode="after")
    def _only_switches_for_outages(self) -> Self:
        if self.outages and self.builds:
            raise ValueError(
                f"cost={self.name} does not plan for outages; with cost.outages=true, use cost=reinforcement to build, "
                "or cost=reconfiguration to switch"
            )
        return self

    def build(self, source: Source, reading: Reading, scenario: int | None, encoding: Encoding) -> Expansion:
        reading.max_buses = MAX_REWIRED
        grid = source.read(Grid, reading)
        if not self.builds:
            grid = without_new_buses(grid, reading)
        currency = currency_of(self.currency, "USD", grid.currency, reading)
        grid = replace(grid, currency=currency)
        criteria = criteria_of(self, grid, level_cases(grid, self.levels), self.enforced)
        problem = Expansion(grid, self.model_copy(update={"currency": currency}), criteria, encoding)
        problem.instance.check_input(reading)
        reading.warnings += security.warnings(grid, criteria, self.max_dark_kw)
        if criteria.security:
            problem.criteria = problem.searched = security.no_worse_than_today(grid, criteria)
        return problem
