"""Everything that each branch can become, as a radial model, for the population's price and for the search alike.

Each edge has its choices, which are the model's options, and of which the first changes least.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from expt.measures.works import equipment, taps
from expt.measures.works.sites import Measures, Sites, Work
from expt.networks.grid import Grid, Supply, Tap
from expt.networks.topology import busbars
from expt.operation.criteria import Criteria
from expt.operation.radial import Offers, radial_model
from expt.operation.taps import windings_of
from expt.powerflow.model import Tree, spanning_tree, tree_of

MAX_COMBINATIONS = 400  # of works on branches in parallel; beyond that, the first few get the same
TAP_MOVE = 1e-6  # the price of a step, so that a tap is moved only for a reason


class Choice(NamedTuple):
    works: tuple[Work | None, ...]  # for each member of the edge
    regulated: bool = False
    settings: tuple[taps.Setting, ...] = ({},)  # of its rows
    regulator: Tap | None = None  # the on-load tap that chooses among them


def _works_on_one(items: tuple[int, ...], most: int, is_route: bool, must_stay: bool) -> list[Work | None]:
    """The works on one branch. None leaves it as it is; a new route has none to leave, or to keep beside the new."""
    numbers = range(1, most + 1)
    if is_route:
        return [Work(item, number, False) for number in numbers for item in items]
    keeps = (True,) if must_stay else (True, False)
    return [None, *(Work(item, number, keep) for number in numbers for keep in keeps for item in items)]


@cache
def _works(
    offered: tuple[tuple[tuple[int, ...], bool], ...], most: int, is_route: bool
) -> list[tuple[Work | None, ...]]:
    """The combinations of works on branches in parallel, each with its items and whether it must stay."""
    each = [_works_on_one(items, most, is_route, must_stay) for items, must_stay in offered]
    if np.prod([float(len(works)) for works in each]) <= MAX_COMBINATIONS:
        return list(product(*each))
    alike = [(work, count) for work in each[0] for count in range(1, len(each) + 1)]
    found = []
    for work, count in alike:
        found.append(tuple(work if place < count and work in own else None for place, own in enumerate(each)))
    return list(dict.fromkeys(found))


def _parts(members: list[int], works: tuple[Work | None, ...]) -> Iterator[tuple[int, Work | None]]:
    """The branches in service: each a site, as it is or with new equipment."""
    for site, work in zip(members, works, strict=True):
        for part in taps.parts_of(work):
            yield site, part


def _choices(instance: Sites, members: list[int], busbar: np.ndarray) -> list[Choice]:
    """All that an edge of these sites can become: its works, with each setting of its taps."""
    offered = tuple((instance.offered[site], instance.must_stay(site)) for site in members)
    every = _works(offered, instance.model.max_count, bool(instance.is_route[members[0]]))
    if instance.is_line[members].all() or members[0] in instance.source_units:
        return list(map(Choice, every))
    old = dict(zip(members, windings_of(instance.grid, members, busbar), strict=True))
    found = []
    for regulated in (False, True) if all(map(instance.may_regulate, members)) else (False,):
        known: dict[object, tuple[list[taps.Setting], Tap | None]] = {}
        for works in every:
            kinds = tuple(work and work._replace(number=1) for work in works)  # more units of one type are set alike
            if kinds not in known:
                known[kinds] = taps.settings(instance, old, works, regulated)
            settings, regulator = known[kinds]
            if regulator is None:
                found += [Choice(works, False, (setting,)) for setting in settings]
            elif settings:
                found.append(Choice(works, regulated, tuple(settings), regulator))
    return found


def _fixed_position(choice: Choice) -> float:
    """The position of a choice's first tap, or nan if it has no tap or several settings."""
    return next(iter(choice.settings[0].values()), np.nan) if len(choice.settings) == 1 else np.nan


class Choices:
    """The choices of the network with these branches closed, which decides those that are in parallel."""

    def __init__(self, instance: Sites, criteria: Criteria, closed: Bool[np.ndarray, " lines"]) -> None:
        self.instance = instance
        self.given = closed
        grid = instance.grid.with_lines(closed=closed)
        sets = instance.switching.in_parallel(closed)
        can_be_built = np.array([bool(items) for items in instance.offered[: len(closed)]], bool)
        switchable = np.where(instance.switching.exists, sets.switchable, can_be_built)
        # Where the plan may not switch, an open point is still closed after a fault.
        can_be_tie = np.where(
            instance.switching.exists, grid.lines.switchable & ~instance.switching.follows, switchable
        )
        can_be_tie &= (switchable | ~closed) & (criteria.security is not None)
        firsts = np.flatnonzero(sets.closed | switchable | can_be_tie)
        sources = [supply for supply in grid.supplies if supply.existing]

        self.members: list[list[int]] = [[] for _ in firsts]  # the sites of each edge
        for line, edge in zip(*sets.members(firsts), strict=True):
            self.members[edge].append(int(line))
        for supply in sources:
            self.members.append([site for site, unit in instance.source_units.items() if unit.bus == supply.bus])
        self.closed = np.append(sets.closed[firsts], np.ones(len(sources), bool))
        self.switchable = np.append(switchable[firsts], np.zeros(len(sources), bool))
        self.can_be_tie = np.append(can_be_tie[firsts], np.zeros(len(sources), bool))
        self.is_route = np.append(instance.is_route[firsts], np.zeros(len(sources), bool))
        by_site = np.append(instance.switching.closing_price(), np.zeros(len(instance.source_units)))
        self.closing_price = np.array([by_site[members].sum() for members in self.members])
        self.is_line = np.array([bool(members) and instance.is_line[members].any() for members in self.members])
        self._closed_price = float(self.closing_price @ self.closed)
        self.given_price = instance.switching.cost(closed)

        busbar = busbars(grid, closed)[0]
        by_edge = [_choices(instance, members, busbar) if members else [Choice(())] for members in self.members]
        self.choices = [choice for choices in by_edge for choice in choices]
        self.edge = np.repeat(np.arange(len(by_edge)), list(map(len, by_edge)))
        self.fixed_position = np.array(list(map(_fixed_position, self.choices)))
        self.is_on_load = np.array([choice.regulator is not None for choice in self.choices])
        pairs = zip(self.edge, self.choices, strict=True)
        self.price = np.array([self._price(self.members[edge], choice) for edge, choice in pairs])

        on_lines = self.edge[self.edge < len(firsts)]
        first_choice = np.searchsorted(self.edge, np.arange(len(by_edge) + 1))
        stations = [
            [self._enlarged(supply, choice) for choice in range(*first_choice[edge : edge + 2])]
            for edge, supply in enumerate(sources, len(firsts))
        ]
        self.offers = Offers(firsts, on_lines, *self._equipment(len(on_lines)), stations)
        self.model = radial_model(grid, criteria, self.offers)
        if not instance.narrows:
            self.model = self.model._replace(by_rule=np.ones_like(self.model.by_rule))

    def _price(self, members: list[int], choice: Choice) -> float:
        instance = self.instance
        price = 0.0
        for site, work in zip(members, choice.works, strict=True):
            of_work = instance.price(site, work) if work else 0
            of_regulator = (instance.model.regulator_price or 0) if choice.regulated else 0
            price += of_work + of_regulator
        if len(choice.settings) == 1:
            price += TAP_MOVE * taps.steps_moved(instance, choice.settings[0])
        return price

    def unit_sizes_mva(self, choice: int) -> list[float]:
        """Those above a source, after that choice for it."""
        instance = self.instance
        return [
            work.number * instance.model.units[work.item].rating_mva if work else instance.source_units[site].rating_mva
            for site, work in _parts(self.members[self.edge[choice]], self.choices[choice].works)
        ]

    def _enlarged(self, supply: Supply, choice: int) -> Supply:
        sizes_mva = self.unit_sizes_mva(choice)
        return supply._replace(capacity_mva=sum(sizes_mva)) if sizes_mva else supply

    def _equipment(self, count: int) -> tuple[Grid, Int[np.ndarray, " branches"]]:
        """A branch for all that is in service under each of the first so many choices, and the choice of each."""
        numbers: list[int] = []
        sites: list[int] = []
        works: list[Work | None] = []
        for number, choice in enumerate(self.choices[:count]):
            for site, work in _parts(self.members[self.edge[number]], choice.works):
                numbers.append(number)
                sites.append(site)
                works.append(work)
        grid = equipment.equipped(self.instance, sites, works, [self.choices[number].regulated for number in numbers])
        set_taps = []
        for tap in grid.taps:
            choice = self.choices[numbers[tap.line]]
            if choice.regulator:
                set_taps.append(self.instance.as_searched(tap))
            else:
                set_taps.append(tap._replace(position=choice.settings[0][sites[tap.line]]))
        grid = replace(grid, taps=set_taps).with_taps([tap.position for tap in set_taps])
        return grid, np.array(numbers, int)

    def in_service(self, closed: Bool[np.ndarray, " edges"]) -> Bool[np.ndarray, " lines"]:
        """The branches that are closed with these edges."""
        found = self.given.copy()
        for edge in np.flatnonzero(closed != self.closed):
            found[self.members[edge]] = closed[edge]
        return found

    def measures(
        self,
        closed: Bool[np.ndarray, " edges"],
        choice: Int[np.ndarray, " fed"],
        row: Int[np.ndarray, "cases fed"],
        on_ties: Sequence[int] = (),
    ) -> Measures:
        """The plan with these edges closed, these choices and rows for those that are fed, and some for open ones."""
        instance = self.instance
        in_service = self.in_service(closed)
        works: dict[int, Work] = {}
        positions: dict[int, tuple[float, ...]] = {}
        regulators: list[int] = []
        for number, rows in sorted(zip(choice.tolist(), (row - self.model.first_step[choice]).T.tolist(), strict=True)):
            members = self.members[self.edge[number]]
            chosen = self.choices[number]
            works |= {site: work for site, work in zip(members, chosen.works, strict=True) if work}
            if chosen.regulated:
                regulators += members
            for site in chosen.settings[0]:
                positions[site] = tuple(chosen.settings[k][site] for k in rows)
        changed = np.flatnonzero(instance.switching.changed(in_service))
        switched = {line: bool(in_service[line]) for line in changed.tolist()}
        for number in on_ties:
            members = self.members[self.edge[number]]
            works |= {site: work for site, work in zip(members, self.choices[number].works, strict=True) if work}
            switched |= {site: False for site in members if instance.is_route[site]}
        return Measures(dict(sorted(works.items())) if on_ties else works, positions, switched, tuple(regulators))

    def of_plan(self, plan: Measures) -> Int[np.ndarray, " edges"]:
        """The choice for each edge that is the plan's, or else the first."""
        first = self.model.first_option
        found = first[:-1].copy()
        touched = {*plan.works, *plan.taps, *plan.regulators}
        for edge, members in enumerate(self.members):
            if touched.isdisjoint(members):
                continue
            wanted = (tuple(map(plan.works.get, members)), members[0] in plan.regulators)
            for number in reversed(range(first[edge], first[edge + 1])):
                choice = self.choices[number]
                setting = {site: plan.taps[site][0] for site in choice.settings[0] if site in plan.taps}
                if choice[:2] == wanted and (choice.regulator or setting.items() <= choice.settings[0].items()):
                    found[edge] = number
        return found

    def switching_price(self, closed: Bool[np.ndarray, " edges"]) -> float:
        return self.given_price + (float(self.closing_price @ closed) - self._closed_price)

    @cached_property
    def least_price(self) -> Float[np.ndarray, " edges"]:
        """Of having each edge closed."""
        return np.minimum.reduceat(self.price, self.model.first_option[:-1]) + self.closing_price

    def radial(self) -> Bool[np.ndarray, " edges"]:
        """The closed edges of a tree that feeds every load within reach: today's, with the fewest changes."""
        return self.pruned(self.spanning(self.closed))

    def spanning(self, closed: Bool[np.ndarray, " edges"]) -> Bool[np.ndarray, " edges"]:
        """The edges of a tree that reaches every bus that it can, with as many of these as it can."""
        preferred = np.lexsort((self.least_price, ~self.closed, ~closed, self.switchable))
        return spanning_tree(self.model, preferred[(self.closed | self.switchable)[preferred]])

    @cached_property
    def has_spare_buses(self) -> bool:
        """Whether there are buses that a tree need not feed, such as the junctions of new routes."""
        is_fed = self.tree(self.closed).node_of[:-1] > 0
        return bool((~is_fed & ~self.instance.grid.in_use).any())

    def pruned(self, closed: Bool[np.ndarray, " edges"]) -> Bool[np.ndarray, " edges"]:
        """The tree less what it would build or close for no load. What it does not reach stays as it is today."""
        closed = closed.copy()
        tree = self.tree(closed)
        wanted = np.append(self.instance.grid.in_use, True)
        for node in range(len(tree.bus) - 1, 0, -1):
            bus = tree.bus[node]
            edge = tree.arc[node] // 2
            wanted[tree.bus[tree.parent[node]]] |= wanted[bus]
            closed[edge] = wanted[bus] or self.closed[edge]
        return np.where(np.isin(self.model.ends, self.tree(closed).bus).any(axis=1), closed, self.closed)

    def tree(self, closed: Bool[np.ndarray, " edges"]) -> Tree:
        return tree_of(self.model, closed)
