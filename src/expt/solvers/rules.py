"""Reinforcement as planners do it by hand: first the overloads, then the voltages, beside what is there."""

import itertools
import math
from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from expt.clock import Clock
from expt.measures.works import equipment
from expt.measures.works.sites import Measures, Sites, Work
from expt.measures.works.taps import can_stand_beside
from expt.networks.grid import LINE
from expt.networks.topology import busbars, feeders
from expt.operation.assessment import assess
from expt.operation.criteria import OVERLOAD, RATINGS
from expt.operation.exact import State
from expt.operation.violations import Violation, unfed, violations
from expt.problems.reinforcement.problem import Reinforcement
from expt.solvers.interface import Search, Solver

# Shares of the load, at which a network with no solution shows where it is weak.
EASED_LOAD = (0.8, 0.6, 0.4, 0.2, 0.05)


def _has_room(instance: Sites, works: dict[int, Work], site: int) -> bool:
    return bool(instance.offered[site]) and (site not in works or works[site].number < instance.model.max_count)


def _broken(problem: Reinforcement, plan: Measures) -> list[Violation]:
    states = problem.free_taps(plan).states
    for k, share in itertools.product(range(len(states)), EASED_LOAD):
        if not states[k].flow.converged:
            [states[k]] = assess(problem.planned(plan), problem.criteria.take([k]).scaled(share)).states
    return violations(states, problem.criteria)


def _overloaded(instance: Sites, plan: Measures, found: list[Violation]) -> list[int]:
    """A site for each overload. Of several in parallel one is enough, until the next power flow."""
    sites, chosen = equipment.sites_of(instance, plan), dict[object, int]()
    busbar = busbars(instance.grid, instance.grid.lines.closed)[0]
    for violation in (each for each in found if each.kind in RATINGS):
        if violation.kind == OVERLOAD:
            own = [sites[violation.element]]
            place: object = frozenset(busbar[instance.grid.lines.ends[own[0]]])
        else:
            place, own = (
                violation.element,
                [site for site, unit in instance.source_units.items() if unit.bus == violation.element],
            )
        for site in (site for site in own if _has_room(instance, plan.works, site)):
            chosen.setdefault(place, site)
    return list(chosen.values())


class Rules(Solver):
    takes: ClassVar[type] = Reinforcement
    wants_polish: ClassVar[bool] = False  # it is the baseline
    path_share: Annotated[float, Field(gt=0, le=1)] = 0.6667

    def _on_the_way(self, instance: Sites, works: dict[int, Work], state: State, bus: int) -> list[int]:
        """The lines along the first part of the way from the busbar, or the transformer if the busbar is the bus."""
        forest, lines, way = state.flow.forest, instance.grid.lines, list[int]()
        while forest.line[bus] >= 0 and (
            lines.kind[forest.line[bus]] == LINE or lines.impedance_pu[forest.line[bus]] == 0
        ):
            way, bus = [int(forest.line[bus]), *way], forest.parent[bus]
        km = np.nan_to_num(lines.length_km[way])
        first = np.array(way, int)[np.cumsum(km) - km / 2 <= self.path_share * km.sum()].tolist()
        for sites in (first, way, [int(forest.line[bus])] * bool(forest.line[bus] >= 0)):
            if room := [site for site in sites if _has_room(instance, works, site)]:
                return room
        return []

    def _out_of_band(self, instance: Sites, plan: Measures, found: list[Violation]) -> list[int]:
        """For the worst bus of each feeder, at the highest voltage where something can be done."""
        voltages = [each for each in found if each.kind not in RATINGS]
        if not voltages:
            return []
        feeder, worst = feeders(voltages[0].state.grid, voltages[0].state.flow.forest), dict[int, Violation]()
        for violation in voltages:
            worst.setdefault(feeder[violation.element], violation)
        ways = [self._on_the_way(instance, plan.works, each.state, each.element) for each in worst.values()]
        # A transformer comes before the lines that it feeds, and after those that feed it.
        ranks = [(instance.grid.kv[instance.grid.lines.ends[way[0]]].sum() if way else -math.inf) for way in ways]
        return [site for way, rank in zip(ways, ranks, strict=True) if rank == max(ranks) for site in way]

    def search(self, problem: Reinforcement, seed: int, clock: Clock) -> Search:
        instance, plan, rounds = problem.instance, Measures(), 0
        if problem.before[0].flow.forest.spare or unfed(problem.grid, problem.before):
            choices = problem.choices
            first = choices.model.first_option[choices.tree(problem.tree).arc[1:] // 2]
            plan = replace(choices.measures(problem.tree, first, choices.model.first_step[first][None]), taps={})
        while not clock.due():
            found, rounds = _broken(problem, plan), rounds + 1
            sites = _overloaded(instance, plan, found) or self._out_of_band(instance, plan, found)
            if not sites:
                break
            works = dict(plan.works)
            for site in set(sites):
                first = Work(instance.offered[site][0], 0, True)
                old = works.get(site, first._replace(keep=can_stand_beside(instance, site, first)))
                works[site] = old._replace(number=old.number + 1)
            plan = replace(plan, works=dict(sorted(works.items())))
        return Search(problem.settled(plan), iterations=rounds, evaluations=rounds)
