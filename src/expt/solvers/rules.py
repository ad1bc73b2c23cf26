"""Reinforcement as planners do it by hand: first the overloads, then the voltages, then each outage in turn."""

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
from expt.operation.criteria import OVERLOAD, RATINGS, Criteria
from expt.operation.exact import State
from expt.operation.outages.study import Finding, OutageStudy
from expt.operation.violations import Violation, unfed, violations
from expt.problems.works.problem import Reinforcement
from expt.solvers.interface import Search, Solver

# Shares of the load, at which a network with no solution shows where it is weak.
EASED_LOAD = (0.8, 0.6, 0.4, 0.2, 0.05)


def _has_room(instance: Sites, works: dict[int, Work], site: int) -> bool:
    return bool(instance.offered[site]) and (site not in works or works[site].number < instance.model.max_count)


def _violations(problem: Reinforcement, plan: Measures) -> list[Violation]:
    """The plan's violations. A case with no solution gives those at the largest share of its load that has one."""
    found = problem.free_taps(plan)
    states = found.states
    for case, share in itertools.product(range(len(states)), EASED_LOAD):
        if not states[case].flow.converged:
            eased = problem.criteria.take([case]).scaled(share)
            states[case] = assess(problem.planned(plan), eased).states[0]
    return violations(states, problem.criteria) or violations(found.judged, problem.criteria)


def _after_outage(study: OutageStudy, finding: Finding, criteria: Criteria) -> list[Violation]:
    """The violations of its best restoration, at the largest share of the load that has a solution."""
    for share in (1, *EASED_LOAD) if finding.attempts else ():
        state = study.state(finding, criteria.regulation, share)
        if state.flow.converged:
            return violations([state], criteria)
    return []


def _overloaded(instance: Sites, plan: Measures, found: list[Violation]) -> list[int]:
    """A site for each overload. Of several in parallel one is enough, until the next power flow."""
    sites = equipment.sites_of(instance, plan)
    chosen: dict[object, int] = {}
    busbar = busbars(instance.grid, instance.grid.lines.closed)[0]
    for violation in found:
        if violation.kind not in RATINGS:
            continue
        if violation.kind == OVERLOAD:
            own = [sites[violation.element]]
            place: object = frozenset(busbar[instance.grid.lines.ends[own[0]]])
        else:
            place = violation.element
            own = [site for site, unit in instance.source_units.items() if unit.bus == violation.element]
        for site in own:
            if _has_room(instance, plan.works, site):
                chosen.setdefault(place, site)
    return list(chosen.values())


def _made_radial(problem: Reinforcement) -> Measures:
    """The fewest changes that leave no loop and no load unfed."""
    if not problem.before[0].flow.forest.spare and not unfed(problem.grid, problem.before):
        return Measures()
    choices = problem.choices
    edges = choices.tree(problem.tree).arc[1:] // 2
    least_change = choices.model.first_option[edges]
    rows = choices.model.first_step[least_change][None]
    return replace(choices.measures(problem.tree, least_change, rows), taps={})


def _with_one_more(instance: Sites, plan: Measures, sites: list[int]) -> Measures:
    """The plan with one more of the first type on offer at each of these sites, beside what is there if it can be."""
    works = dict(plan.works)
    for site in set(sites):
        if site not in works:
            none_yet = Work(instance.offered[site][0], 0, True)
            works[site] = none_yet._replace(keep=instance.must_stay(site) or can_stand_beside(instance, site, none_yet))
        works[site] = works[site]._replace(number=works[site].number + 1)
    return replace(plan, works=dict(sorted(works.items())))


class Rules(Solver):
    takes: ClassVar[type] = Reinforcement
    wants_polish: ClassVar[bool] = False  # it is the baseline
    path_share: Annotated[float, Field(gt=0, le=1)] = 0.6667

    def _on_the_way(self, instance: Sites, works: dict[int, Work], state: State, bus: int) -> list[int]:
        """The lines along the first part of the way from the busbar, or the transformer if the busbar is the bus."""
        forest = state.flow.forest
        lines = instance.grid.lines
        is_on_the_way = (lines.kind == LINE) | (lines.impedance_pu == 0)
        way: list[int] = []
        while forest.line[bus] >= 0 and is_on_the_way[forest.line[bus]]:
            way.insert(0, int(forest.line[bus]))
            bus = forest.parent[bus]
        km = np.nan_to_num(lines.length_km[way])
        first_part = np.array(way, int)[np.cumsum(km) - km / 2 <= self.path_share * km.sum()].tolist()
        transformer = [int(forest.line[bus])] if forest.line[bus] >= 0 else []
        for sites in (first_part, way, transformer):
            if with_room := [site for site in sites if _has_room(instance, works, site)]:
                return with_room
        return []

    def _out_of_band(self, instance: Sites, plan: Measures, found: list[Violation]) -> list[int]:
        """The sites that serve the worst bus of each feeder, at the highest voltage where something can be done."""
        voltages = [each for each in found if each.kind not in RATINGS]
        if not voltages:
            return []
        feeder = feeders(voltages[0].state.grid, voltages[0].state.flow.forest)
        worst: dict[int, Violation] = {}
        for violation in voltages:
            worst.setdefault(feeder[violation.element], violation)
        ways = [self._on_the_way(instance, plan.works, each.state, each.element) for each in worst.values()]
        # A transformer comes before the lines that it feeds, and after those that feed it.
        ranks = [(instance.grid.kv[instance.grid.lines.ends[way[0]]].sum() if way else -math.inf) for way in ways]
        return [site for way, rank in zip(ways, ranks, strict=True) if rank == max(ranks) for site in way]

    def _sites(self, instance: Sites, plan: Measures, found: list[Violation]) -> list[int]:
        return _overloaded(instance, plan, found) or self._out_of_band(instance, plan, found)

    def _more_secure(self, problem: Reinforcement, plan: Measures) -> Measures:
        """The plan with works for the worst outage that any can help, and for others that touch other feeders."""
        instance = problem.instance
        study = problem.free_taps(plan).outages
        if study is None:
            return plan
        site_of = equipment.sites_of(instance, plan)
        ends = study.grid.lines.ends
        feeder = feeders(study.grid, study.before.flow.forest)
        touched: set[int] = set()
        sites: list[int] = []
        for finding in study.failing:
            for line in finding.outage.out[:1]:
                site = site_of[line]
                if site != line and not instance.must_stay(site):  # the old unit cannot stand in for the new ones
                    return replace(plan, works=plan.works | {site: plan.works[site]._replace(keep=False)})
            own = set(feeder[ends[[*finding.outage.out, *(tie[0] for tie in finding.outage.ties)]]].ravel().tolist())
            is_on_a_line = bool(instance.is_line[[site_of[line] for line in finding.outage.out]].any())
            if own & touched or (sites and not is_on_a_line):
                continue
            if found := self._sites(instance, plan, _after_outage(study, finding, problem.criteria)):
                sites += found
                touched |= own
                if not (is_on_a_line and instance.is_line[found].all()):  # a transformer bears on every feeder
                    break
        return _with_one_more(instance, plan, sites)

    def search(self, problem: Reinforcement, seed: int, clock: Clock) -> Search:
        instance = problem.instance
        plan = _made_radial(problem)
        rounds = 0
        while not clock.due():
            rounds += 1
            if sites := self._sites(instance, plan, _violations(problem, plan)):
                plan = _with_one_more(instance, plan, sites)
            elif (secured := self._more_secure(problem, plan)) != plan:
                plan = secured
            else:
                break
        return Search(problem.with_all_taps(plan), iterations=rounds, evaluations=rounds)
