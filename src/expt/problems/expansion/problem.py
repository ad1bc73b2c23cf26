"""The expansion problem, and the cost option that poses it."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from expt.compilation import Array, in_tiles, jax, jitted
from expt.errors import Misfit, counted, listed, refuse
from expt.formats.sources import Source
from expt.networks.grid import Grid
from expt.networks.reading import Reading
from expt.networks.topology import grow, radial_faults
from expt.operation.levels import energy_price, level_cases
from expt.operation.limits import Limits, kinds
from expt.operation.states import State
from expt.problems.electrical import MOST_REWIRED, Electrical, Marks, spare_warnings
from expt.problems.expansion import fast, plain, plan, routing
from expt.problems.expansion.edges import tabulate
from expt.problems.expansion.encoding import wire
from expt.problems.expansion.model import UNUSED, Case, Model, Network
from expt.problems.interface import Batch, Cost, Encoding, Genes, Plan, Problem
from expt.problems.plans import indices
from expt.problems.prices import currency_of

CELLS = 110_000  # buses × genomes priced at a time: they then stay in the processor's cache
_decode = jitted(fast.decode, 1)


class Expansion(Electrical[Network], Problem[Network]):
    name = "expansion"
    table_names = ("changes", "substations", "lines")
    parts = ("lines", "substations", "losses")
    rewires = True

    def __init__(self, case: Case, encoding: Encoding = "paper") -> None:
        self.case, self.unit = case, case.model.currency if case.model.builds else "kW"
        grid, model = case.grid, case.model
        enforced = kinds(model.enforce_voltage, model.enforce_ratings)
        limits = Limits.uniform(grid, model.min_voltage_pu, model.max_voltage_pu)
        super().__init__(grid, level_cases(grid, model.levels), limits, enforced)
        self.edges, self._is_routed = tabulate(case), encoding == "compact" and case.searches_substations

    @cached_property
    def numpy_arrays(self) -> fast.Arrays:
        model, before = self.case.model, self.appraise(self.standing())
        wiring = routing.route(self.case, self.edges) if self._is_routed else wire(self.edges)
        standing_cost = np.array(before.total if before.feasible else np.inf)
        return fast.Arrays(self.edges, wiring, model.distance_per_cost, model.distance_per_bus, standing_cost)

    @cached_property
    def form(self) -> fast.Form:
        edges, wiring = self.edges, self.numpy_arrays.wiring
        return fast.Form(
            any_forced=bool(self.case.forced.any()),
            any_shunt=bool(edges.shunt.any() or edges.edge_shunt.any()),
            sizing_levels=tuple(np.flatnonzero(edges.sizes).tolist()),
            options=tuple(routing.options(edges, wiring).tolist()) if isinstance(wiring, routing.Routing) else (),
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
        option = np.full(len(self.edges.ends), UNUSED)
        option[decoded.trees.arc[:, 0] // 2] = decoded.option[:, 0]
        return self.case.whole(Network(option[: len(self.case.grid.lines.ids)], decoded.supply[:, 0]))

    def standing(self) -> Network:
        return plain.standing(self.case)

    def describe(self, design: Network) -> Plan:
        return plan.describe(self.case, design)

    def parse(self, written: object, subject: str) -> Network:
        return plan.parse(self.case, written, subject)

    def planned(self, design: Network, case: int, grid: Grid) -> Grid:
        return plain.planned(self.case, design, grid)

    def costs(self, design: Network, states: list[State]) -> dict[str, float]:
        return plain.costs(self.case, design, states)

    def faults(self, design: Network, states: list[State]) -> list[str]:
        return plain.faults(self.case, design, states)

    def works(self, design: Network) -> dict[str, pd.DataFrame]:
        return plan.tables(self.case, design, self.states(design))

    def actions(self, design: Network) -> list[str]:
        return plan.actions(self.case, design, self.before[0], self.states(design)[0])

    def marks(self, design: Network) -> dict[str, Marks]:
        changed = np.isin(plan.line_actions(self.case, design), ["build", "replace", "close"])
        return {"Built, replaced or closed": Marks(lines=np.flatnonzero(changed))}

    def assumptions(self) -> list[str]:
        model = self.case.model
        if not (model.builds and model.cost_per_kw.any()):
            return []
        horizon = f"{counted(model.years, 'year')} at {100 * model.interest_rate:g}% interest"
        return [f"Losses are priced for {horizon}, at {energy_price(model.levels, model.currency)}"]

    def obstacles(self) -> list[str]:
        need, most = (
            self.case.least_supply_mva,
            sum(max(s.capacity_mva for s in station) for station in self.case.stations),
        )
        if need <= most or not self.case.model.enforce_ratings:
            return []
        return [
            f"the loads need {need:,.1f} MVA and all substations at their largest give {most:,.1f}: "
            f"{need - most:,.1f} MVA short"
        ]


class ExpansionCost(Cost, Model):
    problem = Expansion

    def pose(self, source: Source, reading: Reading, scenario: int | None, encoding: Encoding) -> Expansion:
        reading.most_buses = MOST_REWIRED
        grid, faults = source.read(Grid, reading), list[str]()
        indices(self.fixed_lines, grid.lines.ids, "cost.fixed_lines: line", faults)
        refuse(reading.subject, faults)
        currency = currency_of(self.currency, "USD", grid.currency, reading)
        grid = replace(grid, currency=currency)
        case = Case(grid, self.model_copy(update={"currency": currency}))
        unreachable = np.flatnonzero(grow(grid, case.usable, case.station_bus).source < 0)
        if len(unreachable):
            cure = "add a line" if self.builds else "add a line, or use a cost that builds"
            raise Misfit(
                reading.subject,
                [f"no choice of lines can feed bus {listed(map(grid.bus_name, unreachable))}; {cure}"],
            )
        loops = radial_faults(grid, grow(grid, case.forced, grid.sources, islands=True), False)
        refuse(reading.subject, [f"of the lines that cannot be switched, {fault}" for fault in loops])
        if self.builds and not grid.conductors:
            cure = 'add a table of "conductors", or use cost=reconfiguration'
            reading.warnings.append(
                f"there are no conductors to choose from, so no line can be built or changed; {cure}"
            )
        if not self.builds and case.usable.sum() + len(case.stations) == len(grid.buses):
            reading.warnings.append("there is no spare line to close, so the network has only one configuration")
        if not self.builds:
            today = radial_faults(grid, grow(grid, grid.lines.closed, grid.sources), case.missed)
            reading.warnings += [f"as the network stands, {fault.partition(';')[0]}" for fault in today[:10]]
        reading.warnings += spare_warnings(grid)
        return Expansion(case, encoding)
