"""The reinforcement problem, and the cost option that poses it."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from pydantic import field_validator

from expt.compilation import in_tiles, jax, jitted
from expt.errors import refuse
from expt.formats.sources import Source, existing
from expt.networks.change import Equipment
from expt.networks.grid import LINE, Grid
from expt.networks.parts import Part
from expt.networks.reading import Reading
from expt.networks.topology import grow, on_the_way, radial_faults
from expt.operation import limits, tables
from expt.operation.states import State, in_case, operate, solved
from expt.operation.taps import tap_warnings
from expt.problems.electrical import MOST_REWIRED, Electrical, Marks, spare_warnings
from expt.problems.interface import Batch, Cost, Encoding, Genes, Headings, Plan, Problem, mostly_none
from expt.problems.reinforcement import bill, catalogue, fast, gaps, plain, plan
from expt.problems.reinforcement.choices import Choices
from expt.problems.reinforcement.model import Case, Measures, Model

CELLS = 200_000  # buses × genomes priced at a time
SUSPECT_SHARE, BROKEN_SHARE = 0.15, 0.8  # in the prior: works on the way to a bus out of band, and on an overload
MOST_BANDS_TRIED = 10  # of those that a plan narrows, one at a time
_decode = jitted(fast.decode)


class Reinforcement(Electrical[Measures], Problem[Measures]):
    name = "reinforcement"
    table_names = ("works", "cases")
    parts = ("lines", "transformers", "switching")
    headings = Headings("The works")
    rewires = True

    def __init__(self, case: Case) -> None:
        grid, model = case.grid, case.model
        super().__init__(grid, model.planning_cases(grid), model.limits(grid), regulation=model.regulation)
        self.case, self.unit = case, model.currency

    def part(self, part: Part) -> "Reinforcement":
        """With the cases and limits of the whole."""
        problem = Reinforcement(Case(part.grid(self.grid), self.case.model))
        problem.cases = list(map(part.case, self.cases))
        problem.limits = self.limits._replace(band_pu=self.limits.band_pu[part.buses])
        return problem

    @cached_property
    def choices(self) -> Choices:
        return Choices(self.case, self.cases, self.limits, self.grid.lines.closed)

    @cached_property
    def tree(self) -> np.ndarray:
        """The closed edges of every genome."""
        return self.choices.radial()

    @cached_property
    def numpy_arrays(self) -> fast.Arrays:
        table, nodes, forest = self.choices.arrays, self.choices.nodes(self.tree), self.before[0].flow.forest
        edge, count = nodes.arc // 2, np.diff(table.first_choice)
        gene_node = np.flatnonzero((count[edge] > 1) & (nodes.bus != len(self.grid.buses)))
        share = np.where(
            self.case.is_line, min(self.case.model.expected_works / len(edge), SUSPECT_SHARE), SUSPECT_SHARE
        )
        broken = limits.breaches(self.before, self.limits)
        suspects = on_the_way(forest, [each.element for each in broken if each.kind != limits.OVERLOAD])
        share[suspects] = np.maximum(
            share[suspects], np.where(self.case.is_line[suspects], SUSPECT_SHARE, BROKEN_SHARE)
        )
        overloaded = [each.element for each in broken if each.kind == limits.OVERLOAD]
        share[overloaded] = np.maximum(share[overloaded], BROKEN_SHARE)
        on_lines = np.array([bool(members) and self.case.is_line[members[0]] for members in self.choices.members])[
            self.choices.edge
        ]
        on_load = np.logical_or.reduceat(np.isfinite(table.deadband2[:, 1]), table.first_choice[:-1])
        return fast.Arrays(
            table=table,
            nodes=nodes,
            gene_node=gene_node,
            regulated_nodes=np.flatnonzero(on_load[edge] & (nodes.bus != len(self.grid.buses))),
            parts=np.column_stack([table.price * on_lines, table.price.round(4) * ~on_lines]),
            switching_price=self.choices.switching_price(self.tree),
            unfed=float((self.grid.in_use & (nodes.of_bus[:-1] == 0)).sum()),
            penalty=float(self.case.model.penalty),
            used_share=np.array([share[self.choices.members[each]].max() for each in edge[gene_node]] or [0.5]),
        )

    @cached_property
    def form(self) -> tuple[int, ...]:
        """How many choices each gene has."""
        table, nodes, gene_node = self.numpy_arrays[:3]
        return tuple(np.diff(table.first_choice)[nodes.arc[gene_node] // 2].tolist()) or (1,)

    @cached_property
    def n_genes(self) -> int:  # type: ignore[override]
        return len(self.form)

    def price(self, genes: Genes) -> Batch:
        return in_tiles(lambda some: fast.decode(self.arrays, some).batch, genes, CELLS // len(self.arrays.nodes.bus))

    def options(self) -> Int[np.ndarray, " genes"]:
        return np.array(self.form)

    def from_prior(self, uniform: Genes) -> Genes:
        """Works are likelier on a branch that is overloaded, or on the way to a bus that is out of band."""
        return mostly_none(uniform, self.arrays.used_share, self.options())

    def traits(self, batch: Batch) -> Genes:
        return (batch.genes * self.options() >= 1).astype(float)

    def decode(self, genome: Float[np.ndarray, " genes"]) -> Measures:
        choice, row, _ = jax.device_get(_decode(self.arrays, genome[None]))
        return self.finished(self.choices.measures(self.tree, choice[1:, 0], row[:, 1:, 0]))

    def free_taps(self, design: Measures) -> list[State]:
        """The plan's grid in each case, with its on-load taps moving as they would."""
        return operate(plain.reinforced(self.case, design), self.cases, self.regulation)

    def _free_positions(self, design: Measures) -> dict[int, tuple[float, ...]]:
        states, sites = self.free_taps(design), plain.sites_of(self.case, design)
        return {
            sites[tap.line]: tuple(float(s.grid.taps[k].applied) for s in states)
            for k, tap in enumerate(states[0].grid.taps)
        }

    def settled(self, design: Measures) -> Measures:
        """The plan with a position for every tap. One that it does not set stays, or moves as it would.

        A wide dead band is narrowed where the plan has the tap elsewhere than that band would leave it.
        """
        if wide := [site for site in self.case.wide_taps if site in design.taps]:
            free = self._free_positions(replace(design, narrowed=()))
            design = replace(design, narrowed=tuple(site for site in wide if design.taps[site] != free[site]))
        if not (missing := (set(self.case.taps) | set(design.regulators)) - set(design.taps)):
            return design
        free = self._free_positions(design)
        return replace(design, taps=dict(sorted((design.taps | {site: free[site] for site in missing}).items())))

    def finished(self, design: Measures) -> Measures:
        """A search counts on every wide band being narrowed. Here those are left that can be."""
        design = self.settled(design)
        singly = [(site,) for site in design.narrowed] if 1 < len(design.narrowed) <= MOST_BANDS_TRIED else []
        for sites in [design.narrowed, *singly]:
            if set(sites) & set(design.narrowed):
                trial = replace(design, narrowed=tuple(site for site in design.narrowed if site not in sites))
                trial = self.settled(replace(trial, taps=self._free_positions(trial)))
                if self.appraise(trial).feasible:
                    design = trial
        return design

    def standing(self) -> Measures:
        return self.settled(Measures())

    def describe(self, design: Measures) -> Plan:
        return plan.describe(self.case, design)

    def parse(self, written: object, subject: str) -> Measures:
        return self.settled(plan.parse(self.case, written, subject, len(self.cases)))

    def planned(self, design: Measures, case: int, grid: Grid) -> Grid:
        sites = plain.sites_of(self.case, design)
        return grid.with_taps([design.taps[sites[tap.line]][case] for tap in grid.taps])

    def operate(self, design: Measures) -> list[State]:
        grid = plain.reinforced(self.case, design)
        return solved(self.cases, [self.planned(design, k, in_case(grid, case)) for k, case in enumerate(self.cases)])

    def costs(self, design: Measures, states: list[State]) -> dict[str, float]:
        return plain.costs(self.case, design)

    def faults(self, design: Measures, states: list[State]) -> list[str]:
        return plain.faults(self.case, design, states)

    def works(self, design: Measures) -> dict[str, pd.DataFrame]:
        states = self.states(design)
        return {
            "works": bill.bill(self.case, design, states, self.limits, self.free_taps),
            "cases": tables.before_and_after(self.before, states, self.limits),
        }

    def actions(self, design: Measures) -> list[str]:
        return bill.actions(self.case, design)

    def equipment(self, design: Measures) -> dict[str, Equipment]:
        ids, sites = self.states(design)[0].grid.lines.ids, plain.sites_of(self.case, design)
        return {
            ids[line]: Equipment(self.case.item(site, work).name, work.number, ids[site])
            for line, site in enumerate(sites)
            if (work := design.works.get(site)) and work.keep == (line != site)
        }

    def marks(self, design: Measures) -> dict[str, Marks]:
        sites = np.array([site for site in design.works if site not in self.case.source_units], int)
        units = [self.grid.lines.ends[site, 1] for site in sites[~self.case.is_line[sites]]]
        units += [unit.bus for site, unit in self.case.source_units.items() if site in design.works]
        return {
            "New cables": Marks(lines=sites[self.case.is_line[sites]]),
            "Closed": Marks(lines=np.array([site for site, closed in design.switched.items() if closed], int)),
            "New transformers": Marks(buses=np.array(units, int)),
            "New tap changers": Marks(buses=self.grid.lines.ends[list(design.regulators), 1]),
        }

    def obstacles(self) -> list[str]:
        return gaps.obstacles(self.case, self.before[0].flow.forest, self.limits, self.free_taps)

    def assumptions(self) -> list[str]:
        return [catalogue.account(self.case)]

    def catalogue_tables(self) -> dict[str, pd.DataFrame]:
        return catalogue.as_tables(self.case.model)


class ReinforcementCost(Cost, Model):
    problem = Reinforcement
    baseline = "rules"

    @field_validator("catalogue")
    @classmethod
    def _exists(cls, path: str | None) -> str | None:
        return path and existing(path)

    def files(self, source: Source) -> list[Path]:
        return [file for file in catalogue.files(self, source) if file not in source.files()]

    def pose(self, source: Source, reading: Reading, scenario: int | None, encoding: Encoding) -> Reinforcement:
        reading.most_buses = MOST_REWIRED
        grid = source.read(Grid, reading)
        lines, is_line = grid.lines, (grid.lines.kind == LINE) & ~grid.is_source_impedance
        grid = grid.with_lines(
            length_km=np.where(is_line & np.isnan(lines.length_km), self.default_length_km or np.nan, lines.length_km),
            max_current_a=np.where(
                is_line & np.isinf(lines.max_current_a), self.default_rating_a or np.inf, lines.max_current_a
            ),
        )
        fixed = grow(grid, lines.closed & ~(lines.switchable & self.switching), grid.sources, islands=True)
        refuse(
            reading.subject,
            [f"of the branches that may not be switched, {fault}" for fault in radial_faults(grid, fixed, False)],
        )
        case = Case(grid, catalogue.with_tables(self, source, reading))
        lacking = gaps.gaps(case)
        refuse(reading.subject, lacking * (not any(case.offered) and not grid.taps))
        problem = Reinforcement(case)
        reading.warnings += tap_warnings(grid) + gaps.locked_taps(case) + catalogue.euro_warnings(case)
        if self.switching:
            reading.warnings += spare_warnings(grid)
        reading.warnings += lacking + (
            [] if self.cases else gaps.beyond_the_cases(grid, problem.before, problem.limits)
        )
        return problem
