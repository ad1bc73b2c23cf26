"""The reinforcement problem: the cheapest works for one set of cases."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from expt.compilation import in_tiles, jax, jitted
from expt.errors import listed
from expt.measures.works import equipment
from expt.measures.works.choices import Choices
from expt.measures.works.emergencies import Further, further_switchings
from expt.measures.works.sites import Measures, Sites
from expt.networks.change import Change, Equipment
from expt.networks.grid import TRANSFORMER, Grid, OperatingCase
from expt.networks.parts import Part
from expt.operation import tables
from expt.operation.assessment import Assessment, assess
from expt.operation.criteria import Criteria
from expt.operation.exact import PlanSettings, State
from expt.operation.short_circuit import source_notes
from expt.operation.snapshots import Rows, Snapshots
from expt.problems.base import Batch, Evaluation, Genes, Headings, Plan, Problem, mostly_none
from expt.problems.grid_problem import GridProblem, Marks
from expt.problems.works import bill, catalogue, fast, fault_levels, gaps, plan
from expt.problems.works.genome import arrays_of
from expt.problems.works.model import Committed, Model

CELLS = 200_000  # buses × genomes priced at a time
MAX_BANDS_TRIED = 10  # of those that a plan narrows, one at a time
_decode = jitted(fast.decode)


class Reinforcement(GridProblem[Measures], Problem[Measures]):
    name = "reinforcement"
    table_names = ("works", "cases", "short_circuit", "outages")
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

    def part(self, part: Part) -> "Reinforcement":
        """The problem on one part of the network, with the cases and limits of the whole."""
        criteria = self.criteria.of_part(part)
        problem = Reinforcement(part.grid(self.grid), self.model, criteria, self.committed, self.is_brief)
        problem.searched = self.searched.of_part(part)
        return problem

    def after(self, design: Measures) -> tuple[Grid, Committed]:
        """The grid with this plan committed too."""
        grid, new = equipment.as_committed(self.instance, design, [case.name for case in self.cases])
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
        return assess(self.planned(design), self.criteria)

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
        return self.with_all_taps(plan.parse(self.instance, written, subject, len(self.cases)))

    def planned(self, design: Measures) -> Grid:
        return equipment.reinforced(self.instance, design)

    def settings(self, design: Measures, snapshots: Snapshots) -> PlanSettings:
        """The plan has a position for each tap in each planning case."""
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
        if len(rows) == len(self.cases):
            return design
        taps = {}
        for site, free in self._free_positions(design).items():
            positions = np.array(free)
            positions[np.asarray(rows)] = design.taps[site]
            taps[site] = tuple(positions.tolist())
        return self.with_all_taps(replace(design, taps=taps))

    def costs(self, design: Measures, states: list[State]) -> dict[str, float]:
        return equipment.costs(self.instance, design)

    def own_violations(self, design: Measures, states: list[State]) -> list[str]:
        return equipment.violations(self.instance, design, states)

    def evaluate(self, design: Measures) -> Evaluation:
        found = super().evaluate(design)
        return replace(found, measures=found.measures | self.committed.measures)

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
        return bill.bill(self.instance, design, self.assessment(design), self.free_taps, earlier)

    def works(self, design: Measures) -> dict[str, pd.DataFrame]:
        found = {
            "works": self.committed.beside(self.bill(design)),
            "cases": tables.before_and_after(self.before, self.states(design), self.criteria),
        }
        if (levels := self.fault_levels(design)) is not None:
            found["short_circuit"] = levels.reset_index(drop=True)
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
        return found + self.fault_sentences(design)

    def consequences(self, design: Measures) -> list[str]:
        return self.outage_sentences(design)

    def equipment(self, design: Measures) -> dict[str, Equipment]:
        new = equipment.new_in(self.instance, design, self.states(design)[0].grid.lines.ids)
        return {**self.committed.equipment, **new}

    def change(self, design: Measures, original: object = None) -> Change:
        """The user's network gets the committed works too."""
        return replace(super().change(design, original), before=self.committed.before or self.grid)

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
        }

    def obstacles(self, has_budget: bool = False) -> list[str]:
        return gaps.obstacles(self.instance, self.before[0].flow.forest, self.free_taps, has_budget)

    def assumptions(self) -> list[str]:
        return [*self.committed.account(self.unit), catalogue.account(self.instance)]

    def catalogue_tables(self) -> dict[str, pd.DataFrame]:
        return catalogue.as_tables(self.instance.model)
