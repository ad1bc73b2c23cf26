"""One request at one point, on the network with its own works built: its problem, and what a plan for it comes to."""

import math
from typing import NamedTuple

import numpy as np

from expt.measures.works.sites import Measures
from expt.networks.forecast import with_element, with_spur
from expt.networks.grid import Grid
from expt.networks.injections import CONSTANT, LOAD
from expt.operation.criteria import criteria_of
from expt.operation.exact import in_case, solved
from expt.operation.violations import unfed
from expt.operation.year.steps import in_steps
from expt.problems.connection.model import ConnectionKeys, Point
from expt.problems.connection.profiles import profile_of
from expt.problems.works.model import CUSTOMER_S_CABLE, Committed
from expt.problems.works.problem import Reinforcement

CUSTOMER = "of the customer"  # the id of a new bus


class Cap(NamedTuple):
    kw: float
    lost_percent: float


class Finding(NamedTuple):
    violations: list[str]  # that the plan leaves
    limited_by: str  # the worst violation with no works
    voltage_change_percent: float
    cable_cost: float
    works_cost: float
    curtailment_cost: float = 0.0
    own_cap: Cap | None = None
    others_capped: int = 0  # plants that get a cap, or a lower one

    @property
    def curtails(self) -> bool:
        return bool(self.own_cap or self.others_capped)

    @property
    def is_possible(self) -> bool:
        return not self.violations

    @property
    def fits(self) -> bool:
        return self.is_possible and not self.works_cost and not self.curtails

    @property
    def total_cost(self) -> float:
        return self.cable_cost + self.works_cost + self.curtailment_cost

    @property
    def order(self) -> tuple[bool, float, bool, float]:
        """The cheapest first, and of those the one that needs no caps and moves the voltage least."""
        change = abs(self.voltage_change_percent)
        return (
            not self.is_possible,
            round(self.total_cost, 6),
            self.curtails,
            math.inf if math.isnan(change) else change,
        )


class Study:
    def __init__(self, base: Grid, built: Committed, keys: ConnectionKeys, point: Point, is_brief: bool) -> None:
        self.point = point
        self.without = (
            with_spur(base, point.bus, CUSTOMER, CUSTOMER_S_CABLE, point.cable_km) if point.cable_km else base
        )
        bus = len(base.buses) if point.cable_km else point.bus
        profile = profile_of(base, point.request)
        grid = with_element(
            self.without, f"request {point.request.id}", point.request.kind, bus, point.power_pu, profile
        )
        criteria = criteria_of(keys, grid)
        if grid.profiles and profile != CONSTANT:
            peak = int(grid.profiles.factors[:, profile].argmax())
            criteria = criteria.in_steps(grid, sorted({*criteria.steps, peak}))
        self.problem = Reinforcement(grid, keys, criteria, built, is_brief)

    def _voltage_change_percent(self, unworked: Measures) -> float:
        """The largest at the network's bus, of its nominal voltage, with the taps where they are with the request."""
        problem = self.problem
        bus = self.point.bus
        changes = []
        if problem.criteria.year:
            cases = in_steps(self.without, problem.criteria.steps)
        else:
            cases = problem.model.with_cases_of(problem.grid).planning_cases(self.without)
        for case, state in zip(cases, problem.free_taps(unworked).states, strict=True):
            before = solved(case, in_case(state.grid, case), state.flow.forest)
            changes.append(100 * (state.flow.voltage_pu[bus] - before.flow.voltage_pu[bus]))
        return float(changes[np.argmax(np.abs(changes))])

    def _limit(self, unworked: Measures) -> str:
        found = self.problem.free_taps(unworked)
        failures = [each.finding for each in unfed(self.problem.grid, found.states) + found.collapses]
        return next(iter([*failures, *map(str, found.enforced)]), "")

    def _own_cap(self, design: Measures) -> Cap | None:
        generators = self.problem.grid.generators
        if self.point.request.kind == LOAD or len(generators.ids) - 1 not in design.caps:
            return None
        own = self.problem.caps_table(design).iloc[-1]
        return Cap(float(own["cap_kw"]), float(own["lost_percent"]))

    def finding(self, design: Measures) -> Finding:
        instance = self.problem.instance
        priced = self.problem.evaluate(design)
        own = {
            site: work
            for site, work in design.works.items()
            if self.point.cable_km and instance.ids[site] == CUSTOMER_S_CABLE
        }
        cable_cost = float(sum(instance.price(site, work) for site, work in own.items()))
        curtailment_cost = priced.costs.get("curtailment", 0.0)
        works_cost = round(priced.total - cable_cost - curtailment_cost, 6)
        unworked = Measures(own)
        own_cap = self._own_cap(design)
        return Finding(
            violations=priced.enforced,
            limited_by=self._limit(unworked) if works_cost or design.caps or not priced.feasible else "",
            voltage_change_percent=self._voltage_change_percent(unworked),
            cable_cost=cable_cost,
            works_cost=works_cost,
            curtailment_cost=curtailment_cost,
            own_cap=own_cap,
            others_capped=len(design.caps) - bool(own_cap),
        )
