"""The reinforcement problem: the cheapest works for one set of cases."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from expt.compilation import in_tiles, jax, jitted
from expt.errors import listed
from expt.measures.works import equipment
from expt.measures.works.choices import Choices
from expt.measures.works.emergencies import Further, further_switchings
from expt.measures.works.sites import Measures, Sites
from expt.measures.works.taps import with_taps_of_a_year
from expt.networks.change import Equipment
from expt.networks.grid import TRANSFORMER, Grid, OperatingCase
from expt.networks.parts import Part
from expt.operation import tables
from expt.operation.assessment import Assessment, assess
from expt.operation.criteria import Criteria, criteria_of
from expt.operation.exact import NO_SETTINGS, PlanSettings, State
from expt.operation.short_circuit import source_notes
from expt.operation.snapshots import Rows, Snapshots
from expt.operation.year import tables as year_tables
from expt.problems.base import Batch, Evaluation, Genes, Headings, Plan, Problem, mostly_none
from expt.problems.grid_problem import Marks
from expt.problems.works import bill, catalogue, fast, fault_levels, gaps, plan, year_reasons
from expt.problems.works.genome import arrays_of
from expt.problems.works.model import Committed, Model
from expt.problems.works.periods import InPeriods

CELLS = 200_000  # buses × genomes priced at a time
MAX_BANDS_TRIED = 10  # of those that a plan narrows, one at a time
_decode = jitted(fast.decode)


class Reinforcement(InPeriods[Measures], Problem[Measures]):
    name = "reinforcement"
    table_names = ("works", "cases", "short_circuit", "outages", "curtailment", "prices", *year_tables.NAMES)
    parts = ("lines", "transformers", "switching")
    headings = Headings("The works")
    rewires = True
    prices_flows = False

    def __init__(
        self,
        grid: Grid,
        model: Model,
        criteria: Criteria,
        committed: Committed | None = None,
        is_brief: bool = False,
    ) -> None:
        """`grid` has the committed works in it. One problem of many may ask for a brief search."""
        super().__init__(grid, criteria)
        self.committed = committed or Committed()
        self.instance = Sites(grid, model, self.committed.equipment)
        self.model = model
        self.unit = model.currency
        self.is_brief = is_brief

    @classmethod
    def of(cls, grid: Grid, model: Model, committed: Committed) -> Self:
        """The problem by its keys. Of a year, it shows the steps that are critical today."""
        problem = cls(grid, model, criteria_of(model, grid), committed)
        if problem.criteria.year:
            problem.today = problem.today.in_critical_steps()
            problem.criteria = problem.today.criteria
            problem.searched = problem.criteria
        return problem

    @property
    def periods(self) -> list[Self]:
        return [self]

    @property
    def sites(self) -> Sites:
        return self.instance

    @property
    def energy_discount(self) -> Float[np.ndarray, " periods"]:
        return self.model.discount.sum(keepdims=True)

    def plans(self, design: Measures) -> list[Measures]:
        return [design]

    def of_plans(self, plans: Sequence[Measures]) -> Measures:
        return plans[0]

    def on_grids(self, grids: Sequence[Grid]) -> Self:
        criteria = self.criteria.in_steps(grids[0], self.criteria.steps)
        return type(self)(grids[0], self.model, criteria, self.committed, self.is_brief)

    def in_planning_cases(self) -> Self:
        return self.of(self.grid, self.model.without_profiles(), self.committed)

    def near(self, design: Measures) -> Self:
        problem = self.for_search(self.criteria, self.searched, design)
        problem.is_brief = True
        return problem

    def keeping_dead_bands(self) -> Self:
        """The problem in which no wide dead band is narrowed, and so no on-load tap is the plan's to set."""
        problem = self.for_search(self.criteria, self.searched, None)
        problem.instance = replace(self.instance, narrows=False)
        return problem

    @property
    def tap_cases(self) -> list[str]:
        """The cases for each of which a plan has a position of every tap. For a year it has one, of no case."""
        return [""] if self.model.profiles else [case.name for case in self.cases]

    def part(self, part: Part) -> "Reinforcement":
        """The problem on one part of the network, with the cases and limits of the whole."""
        criteria = self.criteria.of_part(part)
        problem = Reinforcement(part.grid(self.grid), self.model, criteria, self.committed, self.is_brief)
        problem.searched = self.searched.of_part(part)
        return problem

    def after(self, design: Measures) -> tuple[Grid, Committed]:
        """The grid with this plan committed too."""
        grid, new = equipment.as_committed(self.instance, design, self.tap_cases)
        return grid, replace(self.committed, equipment={**self.committed.equipment, **new})

    @cached_property
    def choices(self) -> Choices:
        return Choices(self.instance, self.searched, self.grid.lines.closed)

    @cached_property
    def tree(self) -> np.ndarray:
        """The closed edges of every genome."""
        return self.choices.radial()

    def further_switchings(self, choices: Choices, design: Measures) -> Further:
        """The restorations of more than one switching that suit this plan, if the keys allow any."""
        security = self.criteria.security
        study = self.assessment(design).outages if security and security.keys.outage_switchings > 1 else None
        return further_switchings(choices, study) if study else {}

    @cached_property
    def numpy_arrays(self) -> fast.Arrays:
        further = self.further_switchings(self.choices, self.standing()) if self.searched.security else {}
        return arrays_of(self.choices, self.tree, self.model, self.searched, self.today, further)

    @cached_property
    def form(self) -> tuple[int, ...]:
        """How many choices each gene has."""
        arrays = self.numpy_arrays
        return tuple((np.diff(arrays.model.first_option)[arrays.gene_edge] + arrays.is_optional).tolist()) or (1,)

    @cached_property
    def n_genes(self) -> int:  # type: ignore[override]
        return len(self.form)

    def price(self, genes: Genes) -> Batch:
        return in_tiles(lambda some: fast.decode(self.arrays, some).batch, genes, CELLS // len(self.arrays.tree.bus))

    def options(self) -> Int[np.ndarray, " genes"]:
        return np.array(self.form)

    def from_prior(self, uniform: Genes) -> Genes:
        """Works are likelier on a branch that is overloaded, or on the way to a bus that is out of band."""
        return mostly_none(uniform, self.arrays.used_share, self.options())

    def traits(self, batch: Batch) -> Genes:
        return (batch.genes * self.options() >= 1).astype(float)

    def decode(self, genome: Float[np.ndarray, " genes"]) -> Measures:
        choice, row, _ = jax.device_get(_decode(self.arrays, genome[None]))
        return self.finished(self.measures_of(choice[:, 0], row[..., 0]))

    def measures_of(self, choice: Int[np.ndarray, " edges"], row: Int[np.ndarray, "cases nodes"]) -> Measures:
        """The plan of one genome, from what the fast price makes of it."""
        fed = row.shape[1] - 1
        paid = choice[self.numpy_arrays.paid]
        on_ties = paid[fed:][paid[fed:] < len(self.choices.price)]
        return self.choices.measures(self.tree, paid[:fed], row[:, 1:], on_ties.tolist())

    def free_taps(self, design: Measures) -> Assessment:
        """The assessment of the plan's grid, with its on-load taps moving as they would."""
        if self.model.profiles:
            return self.assess(self.with_all_taps(design))
        return assess(self.planned(design), self.criteria)

    def assess(self, design: Measures) -> Assessment:
        if not self.model.profiles:
            return super().assess(design)
        grid = self.planned(design)
        return assess(grid, self.criteria.in_steps(grid, self.criteria.steps) if design.caps else self.criteria)

    def _free_positions(self, design: Measures) -> dict[int, tuple[float, ...]]:
        """The position of each on-load tap in each case after the plan, by site."""
        states = self.free_taps(design).states
        sites = equipment.sites_of(self.instance, design)
        return {
            sites[tap.line]: tuple(float(state.grid.taps[k].applied) for state in states)
            for k, tap in enumerate(states[0].grid.taps)
        }

    def with_all_taps(self, design: Measures) -> Measures:
        """The plan with a position for every tap. One that it does not set stays, or moves as it would.

        A wide dead band is narrowed where the plan has the tap elsewhere than that band would leave it.
        """
        if self.model.profiles:
            return with_taps_of_a_year(self.instance, design)
        if wide := [site for site in self.instance.wide_taps if site in design.taps]:
            free = self._free_positions(replace(design, narrowed=()))
            design = replace(design, narrowed=tuple(site for site in wide if design.taps[site] != free[site]))
        missing = {*self.instance.taps, *design.regulators} - set(design.taps)
        if not missing:
            return design
        free = self._free_positions(design)
        return replace(design, taps=dict(sorted((design.taps | {site: free[site] for site in missing}).items())))

    def finished(self, design: Measures) -> Measures:
        """The plan with only those dead bands narrowed that must be. A search counts on narrowing all the wide ones."""
        design = self.with_all_taps(design)
        if self.model.profiles:
            design = replace(design, narrowed=tuple(self.instance.wide_taps))
        singly = [(site,) for site in design.narrowed] if 1 < len(design.narrowed) <= MAX_BANDS_TRIED else []
        for sites in [design.narrowed, *singly]:
            if set(sites) & set(design.narrowed):
                trial = replace(design, narrowed=tuple(site for site in design.narrowed if site not in sites))
                trial = self.with_all_taps(replace(trial, taps=self._free_positions(trial)))
                if self.evaluate(trial).feasible:
                    design = trial
        return design

    def standing(self) -> Measures:
        return self.with_all_taps(Measures())

    def describe(self, design: Measures) -> Plan:
        return plan.describe(self.instance, design)

    def parse(self, written: object, subject: str) -> Measures:
        return self.with_all_taps(plan.parse(self.instance, written, subject, len(self.tap_cases)))

    def planned(self, design: Measures) -> Grid:
        return equipment.reinforced(self.instance, design)

    def settings(self, design: Measures, snapshots: Snapshots) -> PlanSettings:
        """The plan has a position for each tap in each planning case. In a year, the tap rule alone moves them."""
        if self.model.profiles:
            return NO_SETTINGS
        sites = equipment.sites_of(self.instance, design)
        by_tap = np.array([design.taps[site] for site in sites if site in design.taps], float)
        number = {case.name: k for k, case in enumerate(self.cases)}
        positions = by_tap.reshape(-1, len(number)).T[[number[name] for name in snapshots.names]]
        return PlanSettings(tap_positions=positions)

    def stated_cases(self, design: Measures) -> list[OperatingCase]:
        """A plan feeds nothing in. These need not be its own cases, if it is one year's of many."""
        return self.model.stated_cases(self.grid)

    def adopted(self, design: Measures, rows: Rows) -> Measures:
        """A plan that was searched for in these cases, as one for all. In the others, taps move as they would."""
        if self.model.profiles or len(rows) == len(self.cases):
            return design
        taps = {}
        for site, free in self._free_positions(design).items():
            positions = np.array(free)
            positions[np.asarray(rows)] = design.taps[site]
            taps[site] = tuple(positions.tolist())
        return self.with_all_taps(replace(design, taps=taps))

    def costs(self, design: Measures, states: list[State]) -> dict[str, float]:
        return equipment.costs(self.instance, design) | self.curtailment_costs(design)

    def own_violations(self, design: Measures, states: list[State]) -> list[str]:
        return equipment.violations(self.instance, design, states) + self.plants[0].violations(design.caps)

    def evaluate(self, design: Measures) -> Evaluation:
        found = super().evaluate(design)
        return replace(found, measures=found.measures | self.committed.measures | self.curtailment_measures(design))

    def new_units(self, design: Measures) -> list[int]:
        """The buses that are fed by transformers which the plan adds, replaces or switches."""
        lines = self.grid.lines
        sites = [site for site in (*design.works, *design.switched) if site < len(lines.ids)]
        ends = lines.ends[[site for site in sites if lines.kind[site] == TRANSFORMER]]
        low_sides = ends[np.arange(len(ends)), self.grid.kv[ends].argmin(axis=1)]
        return [
            *low_sides.tolist(),
            *(unit.bus for site, unit in self.instance.source_units.items() if site in design.works),
        ]

    def fault_levels(self, design: Measures) -> pd.DataFrame | None:
        """Before and after, if the plan changes a transformer or some bus has a limit on them."""
        if not self.new_units(design) and self.grid.max_fault_ka is None:
            return None
        return fault_levels.table(self.grid, self.planned(design), self.criteria)

    def fault_sentences(self, design: Measures, new_only: bool = False) -> list[str]:
        """With `new_only`, there are none unless a transformer changes."""
        levels = self.fault_levels(design) if self.new_units(design) or not new_only else None
        if levels is None:
            return []
        notes = [note[0].upper() + note[1:] for note in source_notes(self.grid)]
        return fault_levels.sentences(self.grid, levels, self.new_units(design)) + notes

    def bill(self, design: Measures, earlier: Measures | None = None) -> pd.DataFrame:
        planned = self.assessment(design)
        without = year_reasons.assessor(self, design, planned, self.is_brief) if planned.year else self.free_taps
        return bill.bill(self.instance, design, planned, without, earlier)

    def works(self, design: Measures) -> dict[str, pd.DataFrame]:
        found = {
            "works": self.committed.beside(self.bill(design)),
            "cases": tables.before_and_after(self.before, self.states(design), self.criteria),
        }
        if (levels := self.fault_levels(design)) is not None:
            found["short_circuit"] = levels.reset_index(drop=True)
        found |= self.curtailment_tables(design)
        if year := self.assessment(design).year:
            found |= year_tables.of_year(year, self.today.year)
        return found

    def actions(self, design: Measures) -> list[str]:
        found = bill.actions(self.instance, design)
        grid = self.states(design)[0].grid
        for own, positions in self.taps_by_case(design).items():
            where = listed(f"{position:g} in {name}" for name, position in positions)
            found.append(
                f"Have the on-load tap of {grid.line_label(grid.lines.ids.index(own))} at {where}: its dead band "
                "allows another position, at which a limit would break"
            )
        return found + self.cap_sentences(design) + self.fault_sentences(design)

    def consequences(self, design: Measures) -> list[str]:
        return self.year_sentences(design) + self.outage_sentences(design)

    def equipment(self, design: Measures) -> dict[str, Equipment]:
        new = equipment.new_in(self.instance, design, self.states(design)[0].grid.lines.ids)
        return {**self.committed.equipment, **new}

    def marks(self, design: Measures) -> dict[str, Marks]:
        sites = np.array([site for site in design.works if site not in self.instance.source_units], int)
        units = [self.grid.lines.ends[site, 1] for site in sites[~self.instance.is_line[sites]]]
        units += [unit.bus for site, unit in self.instance.source_units.items() if site in design.works]
        return {
            "New cables": Marks(lines=sites[self.instance.is_line[sites]]),
            "Closed": Marks(lines=np.array([site for site, closed in design.switched.items() if closed], int)),
            "New transformers": Marks(buses=np.array(units, int)),
            "Committed": Marks(lines=np.flatnonzero(np.isin(self.grid.lines.ids, list(self.committed.equipment)))),
            "New tap changers": Marks(buses=self.grid.lines.ends[list(design.regulators), 1]),
            "Capped plants": Marks(buses=np.unique(self.grid.generators.bus[list(design.caps)])),
        }

    def obstacles(self, has_budget: bool = False) -> list[str]:
        if self.may_curtail:
            lowest = self.under_caps(np.ones(len(self.grid.generators.ids)))
            found = gaps.obstacles(self.instance, self.before[0].flow.forest, lowest.free_taps, has_budget)
            return [f"with every plant at its lowest cap, {each}" for each in found]
        return gaps.obstacles(self.instance, self.before[0].flow.forest, self.free_taps, has_budget)

    def assumptions(self) -> list[str]:
        return [*self.year_assumptions(), *self.curtailment_assumptions(), *self.works_assumptions()]

    def works_assumptions(self) -> list[str]:
        return [*self.committed.account(self.unit), catalogue.account(self.instance)]

    def catalogue_tables(self) -> dict[str, pd.DataFrame]:
        return catalogue.as_tables(self.instance.model)
