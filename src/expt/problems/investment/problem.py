"""The investment problem, and the cost option that builds it."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from expt.compilation import in_tiles, jax, jitted, jnp
from expt.errors import InputError, Message, counted, listed
from expt.formats.sources import Source
from expt.measures.works import equipment
from expt.measures.works.sites import Measures, Sites
from expt.networks.change import Change, Equipment
from expt.networks.forecast import in_year
from expt.networks.grid import Grid, OperatingCase
from expt.networks.reading import Reading
from expt.operation import tables
from expt.operation.assessment import Assessment, assess
from expt.operation.criteria import Criteria, criteria_of
from expt.operation.exact import State
from expt.operation.outages import wording as outages
from expt.operation.outages.keys import OutageKeys
from expt.operation.planning import MAX_CASES
from expt.operation.snapshots import Snapshots
from expt.operation.year import tables as year_tables
from expt.operation.year.steps import THE_YEAR, Year, in_steps
from expt.problems.base import Batch, Encoding, Evaluation, Genes, Headings, Plan, Problem, mostly_none
from expt.problems.investment import fast, plan
from expt.problems.investment.model import InvestmentKeys, Programme
from expt.problems.works.cost import WorksCost
from expt.problems.works.model import Committed
from expt.problems.works.periods import InPeriods
from expt.problems.works.problem import CELLS, Reinforcement

MAX_BUSES = 20_000  # the model of every year is held at once
ROUNDING = 1e-6  # by which a year may spend more than its budget
_decode = jitted(fast.decode)


class Investment(InPeriods[Programme], Problem[Programme]):
    """A reinforcement problem for each year, which is a period with the planning cases of its own."""

    name = drawing = "investment"
    table_names = ("years", *Reinforcement.table_names)
    parts = Reinforcement.parts
    headings = Headings("The works")
    rewires = True
    model: InvestmentKeys

    def __init__(self, grid: Grid, model: InvestmentKeys, committed: Committed) -> None:
        self.year_grids = [
            in_year(grid, year, model.growth_per_year, model.generation_growth_per_year) for year in range(model.years)
        ]
        super().__init__(grid, _criteria(model, grid, self.year_grids))
        self.model = model
        self.committed = committed
        self.unit = model.currency
        self.discount = model.discount
        self.allowance = math.inf if model.budget_per_year is None else model.budget_per_year + ROUNDING

    def rows(self, year: int) -> range:
        """Those of a year's snapshots."""
        cases = len(self.criteria.snapshots) // self.model.years
        return range(year * cases, (year + 1) * cases)

    def in_steps(self, steps: Sequence[int]) -> Criteria:
        """Every year has the same ones."""
        snapshots = Snapshots.of(_in_steps(self.year_grids, steps))
        return replace(self.criteria, snapshots=snapshots, shown=len(snapshots))

    @property
    def periods(self) -> list[Reinforcement]:
        return self.years

    @property
    def sites(self) -> Sites:
        return self.at_once.instance

    @property
    def energy_discount(self) -> Float[np.ndarray, " periods"]:
        return self.discount

    def plans(self, design: Programme) -> Programme:
        return design

    def of_plans(self, plans: Sequence[Measures]) -> Programme:
        return tuple(plans)

    def on_grids(self, grids: Sequence[Grid]) -> Self:
        problem = copy.copy(self)
        problem.year_grids = list(grids)
        criteria = problem.in_steps(self.criteria.steps)
        return problem.for_search(criteria, criteria, None)

    def in_planning_cases(self) -> Self:
        return type(self)(self.grid, self.model.without_profiles(), self.committed)

    @cached_property
    def years(self) -> list[Reinforcement]:
        found = []
        for year, grid in enumerate(self.year_grids):
            criteria = replace(self.criteria.take(self.rows(year)), year=self.criteria.year and _year(year))
            found.append(Reinforcement(grid, self.model, criteria, self.committed))
            found[-1].searched = self.searched.take(self.rows(year))
            found[-1].last_plan = self.last_plan[year] if self.last_plan else None
        return found

    @cached_property
    def at_once(self) -> Reinforcement:
        """The problem of one plan for all the years. It has every choice, in every snapshot."""
        problem = Reinforcement(self.year_grids[-1], self.model, replace(self.criteria, year=None), self.committed)
        problem.searched = self.searched
        return problem

    @cached_property
    def numpy_arrays(self) -> fast.Arrays:
        return fast.Arrays(self.at_once.numpy_arrays, self.discount, self.allowance)

    @cached_property
    def form(self) -> tuple[int, ...]:
        return self.at_once.form + (self.model.years,) * self.at_once.n_genes

    @cached_property
    def n_genes(self) -> int:  # type: ignore[override]
        return len(self.form)

    def price(self, genes: Genes) -> Batch:
        cells = len(self.arrays.works.tree.bus) * len(self.arrays.works.model.drawn)
        return in_tiles(lambda some: fast.decode(self.arrays, some).batch, genes, max(2 * CELLS // cells, 1))

    def options(self) -> Int[np.ndarray, " genes"]:
        return np.array(self.form)

    def from_prior(self, uniform: Genes) -> Genes:
        half = self.n_genes // 2
        works = mostly_none(uniform[:, :half], self.arrays.works.used_share, self.options()[:half])
        return jnp.hstack([works, uniform[:, half:]])

    def decode(self, genome: Float[np.ndarray, " genes"]) -> Programme:
        choice, row, _ = jax.device_get(_decode(self.arrays, genome[None]))
        years = zip(choice[..., 0], row[..., 0], strict=True)
        return self.finished([self.at_once.measures_of(own, rows) for own, rows in years])

    def finished(self, plans: list[Measures]) -> Programme:
        return plan.in_order([year.finished(own) for year, own in zip(self.years, plans, strict=True)])

    def standing(self) -> Programme:
        return tuple(year.standing() for year in self.years)

    def describe(self, design: Programme) -> Plan:
        return {"years": [year.describe(own) for year, own in zip(self.years, design, strict=True)]}

    def parse(self, written: object, subject: str) -> Programme:
        return plan.parse(self.years, written, subject)

    def planned(self, design: Programme) -> list[Grid]:
        return [year.planned(own) for year, own in zip(self.years, design, strict=True)]

    def assess(self, design: Programme) -> Assessment:
        """Each year is assessed alone."""
        return self._together([year.assessment(own) for year, own in zip(self.years, design, strict=True)])

    @cached_property
    def today(self) -> Assessment:
        if self.criteria.year:
            return self._together([year.today for year in self.years])
        return assess(self.grid, self.criteria)

    def _together(self, each: list[Assessment]) -> Assessment:
        fault_limits = {high.limit_key: high for found in reversed(each) for high in found.high_fault_levels}
        return Assessment(
            self.criteria,
            solved=dict(enumerate(state for found in each for state in found.states)),
            tap_errors=[error for found in each for error in found.tap_errors],
            high_fault_levels=list(fault_limits.values()),
            study_outages=lambda: [study for found in each for study in found.outage_studies],
            study_years=lambda: [study for found in each for study in found.year_studies],
        )

    def spending(self, design: Programme) -> pd.DataFrame:
        """What each year pays, by part: the price of its plan less that of the year before."""
        prices = np.array([list(equipment.costs(self.at_once.instance, own).values()) for own in design])
        return pd.DataFrame(np.diff(prices, axis=0, prepend=0).round(6), columns=list(self.parts))

    def costs(self, design: Programme, states: list[State]) -> dict[str, float]:
        works = {part: float(self.discount @ spent) for part, spent in self.spending(design).items()}
        return works | self.curtailment_costs(design)

    def own_violations(self, design: Programme, states: list[State]) -> list[str]:
        found = plan.undone(self.at_once.instance, design)
        for year, spent in enumerate(self.spending(design).sum(axis=1)):
            if spent > self.allowance:
                budget = f"its budget of {self.model.budget_per_year:,.0f} (cost.budget_per_year)"
                found.append(f"year {year} spends {spent:,.0f} {self.unit}, above {budget}")
        first_years: dict[str, int] = {}
        for year, (problem, own) in enumerate(zip(self.years, design, strict=True)):
            for sentence in problem.own_violations(own, problem.states(own)):
                first_years.setdefault(sentence, year)
        return found + [f"in year {year}, {sentence}" for sentence, year in first_years.items()]

    def evaluate(self, design: Programme) -> Evaluation:
        found = super().evaluate(design)
        enforced = found.enforced
        pairs = enumerate(zip(self.years, design, strict=True))
        if failing := [year for year, (problem, own) in pairs if not problem.assessment(own).passes]:
            enforced = [f"the limits are not kept in year {listed(failing)}", *enforced]
        spending = {"spending": self.spending(design).sum(axis=1).tolist()}
        measures = found.measures | spending | self.committed.measures | self.curtailment_measures(design)
        return replace(found, enforced=enforced, measures=measures)

    def remarks(self, design: Programme) -> list[str]:
        """None: a check of the planned network has the last year's works under today's powers, as no year does."""
        return []

    def taps_by_case(self, design: Programme) -> dict[str, tuple[tuple[str, float], ...]]:
        """Those of the last year, by the names that its cases have in the planned network."""
        ending = _ending(len(design) - 1)
        found = self.years[-1].taps_by_case(design[-1])
        return {own: tuple((name.removesuffix(ending), at) for name, at in by_case) for own, by_case in found.items()}

    def works(self, design: Programme) -> dict[str, pd.DataFrame]:
        each = [year.assessment(own) for year, own in zip(self.years, design, strict=True)]
        found = {
            "works": self.committed.beside(plan.works_table(self.years, design)),
            "years": plan.years_table(self.spending(design), self.discount, each),
            "cases": tables.before_and_after(self.before, self.states(design), self.criteria),
        }
        if (levels := self.years[-1].fault_levels(design[-1])) is not None:
            found["short_circuit"] = levels.reset_index(drop=True)
        found |= self.curtailment_tables(design)
        if each[-1].year:
            found |= year_tables.of_year(each[-1].year, self.years[-1].today.year)
        return found

    def actions(self, design: Programme) -> list[str]:
        found = plan.actions(self.at_once.instance, design)
        pairs = enumerate(zip(self.years, design, strict=True))
        if resting := [year for year, (problem, own) in pairs if problem.taps_by_case(own)]:
            found.append(
                f"In year {listed(resting)}, have the on-load taps as taps.csv says: a dead band allows another "
                "position, at which a limit would break"
            )
        return found + self.cap_sentences(design) + self.years[-1].fault_sentences(design[-1])

    def consequences(self, design: Programme) -> list[str]:
        return self.year_sentences(design) + self.outage_sentences(design)

    def next_steps(self, design: Programme) -> list[Message]:
        most = self.spending(design).sum(axis=1).max()
        if most <= self.allowance:
            return super().next_steps(design)
        return [Message("To plan with a budget that is enough", overrides=(f"cost.budget_per_year={math.ceil(most)}",))]

    def equipment(self, design: Programme) -> dict[str, Equipment]:
        return self.years[-1].equipment(design[-1])

    def change(self, design: Programme, original: object = None) -> Change:
        """Without a case, it is all that is built by the end, with the file's own powers."""
        first_case: dict[str, int] = {}
        for year, (problem, own) in enumerate(zip(self.years, design, strict=True)):
            for branch in problem.equipment(own):
                first_case.setdefault(branch, self.rows(year)[0])
        return replace(super().change(design, original), first_case=first_case)

    def obstacles(self) -> list[str]:
        has_budget = self.model.budget_per_year is not None
        return next(filter(None, (year.obstacles(has_budget) for year in self.years)), [])

    def assumptions(self) -> list[str]:
        model = self.model
        growth = f"loads grow by {100 * model.growth_per_year:g}% a year"
        if self.grid.planning_generation_pu.any():
            growth += f" and generators by {100 * model.generation_growth_per_year:g}%"
        horizon = f"Over {counted(model.years, 'year')} from year 0, {growth}"
        value = f"The total is the present value at {100 * model.interest_rate:g}% interest"
        shared = [*self.year_assumptions(), *self.curtailment_assumptions(), *self.at_once.works_assumptions()]
        return [f"{horizon}. {value}", *shared]

    def catalogue_tables(self) -> dict[str, pd.DataFrame]:
        return self.at_once.catalogue_tables()


def _ending(year: int) -> str:
    return f" of year {year}"


def _year(year: int) -> Year:
    return Year(year, _ending(year))


def _in_steps(year_grids: list[Grid], steps: Sequence[int]) -> list[OperatingCase]:
    return [case for year, own in enumerate(year_grids) for case in in_steps(own, steps, _year(year))]


def _criteria(model: InvestmentKeys, grid: Grid, year_grids: list[Grid]) -> Criteria:
    """With profiles, every year shows the steps that are critical in the last."""
    keys = model.with_cases_of(grid)
    if model.profiles:
        last = assess(year_grids[-1], criteria_of(model, year_grids[-1])).in_critical_steps()
        cases = _in_steps(year_grids, last.criteria.steps)
    else:
        cases = [
            replace(case, name=case.name + _ending(year), period=year)
            for year, own in enumerate(year_grids)
            for case in keys.planning_cases(own)
        ]
    if len(cases) > MAX_CASES:
        what = f"{model.years} years have {len(cases):,} cases in all, and {MAX_CASES:,} is the most"
        raise InputError("the cost", [Message(what, "give fewer cases, or fewer cost.years")])
    criteria = replace(criteria_of(model, grid, Snapshots.of(cases)), year=THE_YEAR if model.profiles else None)
    if security := criteria.security:
        states = [security.keys.emergency(keys, own) for own in year_grids]
        states = [replace(case, name=case.name + _ending(year), period=year) for year, case in enumerate(states)]
        criteria = replace(criteria, security=security._replace(cases=tuple(states)))
    return criteria


class InvestmentCost(WorksCost, InvestmentKeys, OutageKeys):
    problem = Investment

    def build(self, source: Source, reading: Reading, scenario: int | None, encoding: Encoding) -> Investment:
        grid, model, committed = self.read(source, reading, MAX_BUSES)
        assert isinstance(model, InvestmentKeys)
        elements = grid.loads.joined(grid.generators)
        if late := sorted(set(elements.bus[elements.start_year >= self.years].tolist())):
            last = f"year {self.years - 1}, the last (cost.years)"
            reading.warnings.append(
                f"nothing is planned for what starts at {listed(map(grid.bus_label, late), 6)} after {last}"
            )
        if grid.stages:
            reading.warnings.append("the table of stages is not used: loads follow cost.growth_per_year and start_year")
        problem = Investment(grid, model, committed)
        reading.warnings += outages.warnings(grid, problem.criteria)
        return problem
