"""The cheapest plan for one year, with some works required and others ruled out, among a few switch positions."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from expt.clock import Clock
from expt.measures.works.choices import Choices
from expt.measures.works.emergencies import Emergencies
from expt.measures.works.sites import Measures, Sites, Work
from expt.powerflow.model import in_snapshots
from expt.problems.investment.problem import Investment
from expt.search.reinforcement import relief
from expt.search.reinforcement.phases import refined
from expt.search.reinforcement.planner import ANY_PRICE, MEDIUM, Planner, Solved
from expt.search.security.candidates import Shortlist
from expt.search.security.planner import SecurePlanner
from expt.search.security.proposals import Proposer
from expt.search.security.trials import Secured, Tester

REGULATOR = Work(-1, 0, True)  # stands for an on-load tap changer
MAX_LAYOUTS = 3  # in which a year's works are chosen freely, on a network that is not small
SMALL = 30  # buses: up to so many, each plan is refined
FAILING_OUTAGE = 1e-3  # what one counts as, beside the violations in the planning cases
CALL_WORK = 600  # of setting what is on offer, in the units of `Planner.work`
Item = tuple[int, Work]  # a site, and what is built there
Items = frozenset[Item]


def items_of(plan: Measures) -> Items:
    return frozenset([*plan.works.items(), *((site, REGULATOR) for site in plan.regulators)])


class Terms(NamedTuple):
    """What a year's plan must have, and may have."""

    required: Items = frozenset()
    banned: Items = frozenset()
    only: Items | None = None  # None: all that is not banned

    def admit(self, items: Items) -> bool:
        return self.required <= items and not items & self.banned and (self.only is None or items <= self.only)


class YearPlan(NamedTuple):
    excess: float  # the sum of its violations
    price: float
    items: Items
    measures: Measures


NO_PLAN = YearPlan(math.inf, math.inf, frozenset(), Measures())


def _secure_planners(problem: Investment, planner: Planner) -> list[SecurePlanner]:
    """One for each year, if there are outages."""
    if not problem.searched.security:
        return []
    choices = planner.choices
    emergencies = Emergencies(choices, problem.searched)
    proposer = Proposer(Shortlist(choices), planner.clock)
    last = problem.years[-1]
    changed = np.flatnonzero(choices.instance.switching.changed(choices.given)).tolist()
    only_switching = Measures(switched={line: bool(choices.given[line]) for line in changed})
    further = last.further_switchings(choices, last.with_all_taps(only_switching))
    testers = [Tester(planner, emergencies, problem.rows(year), year, further) for year in range(len(problem.years))]
    return [SecurePlanner(tester, proposer) for tester in testers]


class Positions:
    """One set of switch positions, with the items of each of its choices."""

    def __init__(self, problem: Investment, closed: Bool[np.ndarray, " lines"], clock: Clock) -> None:
        choices = Choices(problem.at_once.instance, problem.searched, closed)
        rows = map(problem.rows, range(len(problem.years)))
        self.models = [in_snapshots(choices.model, slice(own.start, own.stop)) for own in rows]
        self.planner = Planner(choices, clock, self.models[0])
        self.tree = choices.tree(choices.closed)
        self.feeds = [not (year.grid.in_use & (self.tree.node_of[:-1] == 0)).any() for year in problem.years]
        self.fed = self.tree.arc[1:] // 2
        self.secure = _secure_planners(problem, self.planner)
        self.trials = [each.tester.positions(choices.closed) for each in self.secure]
        ties = self.trials[0].ties.tolist() if self.trials else []
        self.edge_of = {site: edge for edge in [*self.fed.tolist(), *ties] for site in choices.members[edge]}
        self.choices_with: dict[Item, list[int]] = {}
        self.count = np.zeros(len(choices.price), int)  # of each choice's items
        for number, (edge, choice) in enumerate(zip(choices.edge.tolist(), choices.choices, strict=True)):
            members = choices.members[edge]
            items = [(site, work) for site, work in zip(members, choice.works, strict=True) if work]
            items += [(site, REGULATOR) for site in members if choice.regulated]
            self.count[number] = len(items)
            for item in items:
                self.choices_with.setdefault(item, []).append(number)

    def _among(self, items: Items) -> Int[np.ndarray, " choices"]:
        """How many of these each choice has."""
        numbers = [number for item in items for number in self.choices_with.get(item, ())]
        return np.bincount(np.array(numbers, int), minlength=len(self.count))

    def _offered(self, terms: Terms) -> Bool[np.ndarray, " choices"]:
        edge = self.planner.choices.edge
        required = np.array([self.edge_of[site] for site, _ in terms.required if site in self.edge_of], int)
        offered = self._among(terms.required) >= np.bincount(required, minlength=edge[-1] + 1)[edge]
        offered &= self._among(terms.banned) == 0
        return offered if terms.only is None else offered & (self._among(terms.only) == self.count)

    def cheapest(self, year: int, terms: Terms, hint: Items, worth: float) -> YearPlan:
        """It starts from the choices that are most like the hint. Required works on an open branch are paid for too."""
        planner = self.planner
        choices = planner.choices
        instance = choices.instance
        planner.work += CALL_WORK + len(self.count) // 10
        offered = self._offered(terms)
        idle = [(site, work) for site, work in terms.required if site not in self.edge_of]
        if not np.logical_or.reduceat(offered, planner.as_it_is)[self.fed].all():
            return NO_PLAN
        if any(instance.is_route[site] for site, _ in idle):
            return NO_PLAN
        idle_price = sum(price_of(instance, item) for item in idle)
        unlike = np.where(offered, self.count - 2 * self._among(hint), np.inf)
        start = np.lexsort((choices.price, unlike, choices.edge))[planner.as_it_is]
        planner.offer(offered)
        with planner.working_on(self.models[year]):
            intact = self._planned(planner.solve(choices.closed, self.tree, start), worth - idle_price)
            found = Secured(intact, (), (), intact.price)
            if self.secure:
                found = self._secured(year, intact, start, terms, hint, worth - idle_price)
        plan = found.measures()
        plan = replace(
            plan,
            works=plan.works | {site: work for site, work in idle if work != REGULATOR},
            regulators=tuple(sorted([*plan.regulators, *(site for site, work in idle if work == REGULATOR)])),
        )
        excess = found.intact.excess + FAILING_OUTAGE * len(found.failing)
        return YearPlan(excess, round(found.price + idle_price, 4), items_of(plan), plan)

    def _secured(
        self, year: int, intact: Solved, hinted: np.ndarray, terms: Terms, hint: Items, worth: float
    ) -> Secured:
        """From the cheapest plan for the planning cases, or from the hinted choices if those are better."""
        secure = self.secure[year]
        positions = self.trials[year]
        is_route = self.planner.choices.instance.is_route

        def routes(items: Items) -> frozenset[int]:
            return frozenset(self.edge_of[site] for site, _ in items if site in self.edge_of and is_route[site])

        required = routes(terms.required) & set(positions.ties.tolist())
        least = np.lexsort((self.planner.price, self.planner.choices.edge))[self.planner.as_it_is]
        least[self.fed] = intact.choice[self.fed]
        found = secure.tester.tested(positions, least, required)
        if found.is_feasible or (found.price >= worth and not intact.excess):
            return found
        offered = frozenset(edge for edge in routes(hint) if self.planner.price[hinted[edge]] < np.inf)
        as_hinted = secure.tester.tested(positions, hinted, required | offered)
        if intact.excess and worth < math.inf:
            return as_hinted
        return secure.improved(positions, as_hinted if as_hinted.beats(found) else found, worth, required)

    def _planned(self, start: Solved, worth: float) -> Solved:
        planner = self.planner
        least = np.minimum.reduceat(planner.price, planner.as_it_is)[self.fed].sum()
        least += planner.choices.switching_price(start.closed)
        if least >= worth or (not start.excess and start.price <= least):
            return start
        if len(self.tree.bus) <= SMALL:
            return refined(planner, start)
        return relief.with_relief(planner, planner.improved(start, self.tree, MEDIUM, worth=worth), MEDIUM, worth)


def price_of(instance: Sites, item: Item) -> float:
    site, work = item
    return (instance.model.regulator_price or 0.0) if work == REGULATOR else instance.price(site, work)


class YearPlanner:
    """It remembers each answer."""

    def __init__(self, problem: Investment, clock: Clock) -> None:
        self.problem = problem
        self.clock = clock
        self.layouts: dict[bytes, Positions] = {}
        self.hints: dict[int, dict[bytes, Items]] = {}  # by year and layout, the works of a plan that was found
        self.known: dict[tuple[int, Terms], YearPlan] = {}
        self.other_work = 0

    @property
    def work(self) -> float:
        return self.other_work + sum(each.planner.work for each in self.layouts.values())

    @property
    def evaluations(self) -> int:
        return sum(each.planner.evaluations for each in self.layouts.values())

    def add(self, closed: Bool[np.ndarray, " lines"], year: int, works: Items = frozenset()) -> None:
        """Offer these switch positions to every year. They suit this one with these works."""
        key = closed.tobytes()
        if key not in self.layouts:
            self.layouts[key] = Positions(self.problem, closed, self.clock)
        if works:
            self.hints.setdefault(year, {})[key] = works

    def every_item(self) -> set[Item]:
        return {item for layout in self.layouts.values() for item in layout.choices_with}

    def works_at(self, site: int) -> list[Work]:
        instance = self.problem.at_once.instance
        numbers = range(1, instance.model.max_count + 1)
        return [
            Work(item, number, keep) for item in instance.offered[site] for number in numbers for keep in (True, False)
        ]

    def _distance(self, year: int, key: bytes) -> float:
        """To the nearest year for which these switch positions were found. A later year counts as a little nearer."""
        return min((abs(own - year - 0.1) for own in self.hints if key in self.hints[own]), default=math.inf)

    def _hint(self, year: int, key: bytes, terms: Terms) -> Items:
        if terms.only is not None:
            return terms.only
        years = sorted((own for own in self.hints if key in self.hints[own]), key=lambda own: abs(own - year - 0.1))
        return self.hints[years[0]][key] if years else frozenset()

    def _search(self, year: int, terms: Terms, eases: bool) -> YearPlan:
        best = NO_PLAN
        keys = [key for key, layout in self.layouts.items() if layout.feeds[year]] or list(self.layouts)
        keys.sort(key=lambda key: self._distance(year, key))
        for number, key in enumerate(keys):
            is_dear = terms.only is None and len(self.layouts[key].tree.bus) > SMALL
            if is_dear and number >= MAX_LAYOUTS and not best.excess:
                break
            layout = self.layouts[key]
            worth = best.price
            if best.excess:
                worth = math.inf if eases else ANY_PRICE
            found = layout.cheapest(year, terms, self._hint(year, key, terms), worth)
            if found[:2] < best[:2]:
                best = found
            if best is not NO_PLAN and self.clock.due():
                break
        return best

    def cheapest(self, year: int, terms: Terms) -> YearPlan:
        """It has an excess if no plan under these terms was found to keep the limits."""
        if (year, terms) not in self.known:
            free = self.known.get((year, Terms()), NO_PLAN)
            is_same = not free.excess and terms.admit(free.items)
            self.known[year, terms] = free if is_same else self._search(year, terms, False)
        return self.known[year, terms]

    def least_bad(self, year: int, terms: Terms) -> YearPlan:
        found = self.cheapest(year, terms)
        return self._search(year, terms, True) if found.excess else found
