"""Everything that each branch can become, as arrays, for the population's price and for the search alike.

An edge is a branch, a set of branches in parallel, or the link from a common root to a source. Each has its choices,
of which the first changes least. A choice has one row of figures, or one for each position if its tap is on-load.
An arc is an edge, or a row, fed from one end: 2 × its number + that end.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float, Int

from expt.compilation import Table
from expt.networks.disjoint import DisjointSet
from expt.networks.grid import OperatingCase, Tap
from expt.networks.parallel import RATED_ENDS, as_radial, combined, most_loaded
from expt.networks.topology import busbars, graph, leads
from expt.operation.limits import SLACK, Limits
from expt.operation.taps import windings_of
from expt.problems.reinforcement import plain, taps
from expt.problems.reinforcement.model import Case, Measures, Work

MOST_COMBINATIONS = 400  # of works on branches in parallel; beyond that, the first few get the same
TAP_MOVE = 1e-6  # the price of a step, so that a tap is moved only for a reason


class Arrays(NamedTuple):
    # By edge.
    first_choice: Int[Table, " edges+1"]
    # By choice.
    price: Float[Table, " choices"]
    first_row: Int[Table, " choices+1"]
    regulated_bus: Int[Table, " choices"]
    deadband2: Float[Table, "choices 2"]  # in which an on-load tap holds that bus; 0 to inf for any other
    # By arc of a row. Rows of one choice go by rising gain from the first end.
    gain: Float[Table, " arcs"]
    r: Float[Table, " arcs"]
    x: Float[Table, " arcs"]
    near_shunt: Complex[Table, " arcs"]  # beyond what the edge draws when it is open
    far_shunt: Complex[Table, " arcs"]
    # A rated end's current, over its rating, is by_voltage × the far voltage + by_current × the current that arrives.
    by_voltage: Complex[Table, "arcs ends"]
    by_current: Complex[Table, "arcs ends"]
    limit: Float[Table, "arcs ends"]  # the share of the rating that may be used
    # By case and bus. The root is the bus after the last.
    case_limit: Float[Table, " cases"]  # the share that replaces every `limit`, or 0
    drawn: Complex[Table, "cases buses"]
    source2: Float[Table, "cases buses"]  # 1 but at a source
    shunt: Complex[Table, " buses"]  # with every edge open
    band2: Float[Table, "buses 2"]


class Choice(NamedTuple):
    works: tuple[Work | None, ...]  # for each member of the edge
    regulated: bool = False
    settings: tuple[taps.Setting, ...] = ({},)  # of its rows
    regulator: Tap | None = None  # the on-load tap that chooses among them


@cache
def _works(offered: tuple[tuple[int, ...], ...], most: int, is_route: bool) -> list[tuple[Work | None, ...]]:
    each: list[list[Work | None]] = [
        [None] * (not is_route)
        + [Work(item, n, keep) for n in range(1, most + 1) for keep in (True, False)[is_route:] for item in items]
        for items in offered
    ]
    if np.prod([float(len(works)) for works in each]) <= MOST_COMBINATIONS:
        return list(product(*each))
    alike = [(work, count) for work in each[0] for count in range(1, len(each) + 1)]
    return list(
        dict.fromkeys(
            tuple(work if k < count and work in own else None for k, own in enumerate(each)) for work, count in alike
        )
    )


def _parts(members: list[int], works: tuple[Work | None, ...]) -> Iterator[tuple[int, Work | None]]:
    """The branches in service: each a site, as it is or with new equipment."""
    for site, work in zip(members, works, strict=True):
        for part in taps.parts_of(work):
            yield site, part


def _choices(case: Case, members: list[int], busbar: np.ndarray) -> list[Choice]:
    every = _works(tuple(case.offered[site] for site in members), case.model.max_count, bool(case.is_route[members[0]]))
    if case.is_line[members].all() or members[0] in case.source_units:
        return list(map(Choice, every))
    old = dict(zip(members, windings_of(case.grid, members, busbar), strict=True))
    found = []
    for regulated in (False, True) if all(map(case.may_regulate, members)) else (False,):
        known: dict[object, tuple[list[taps.Setting], Tap | None]] = {}
        for works in every:
            kinds = tuple(work and work._replace(number=1) for work in works)  # more units of one type are set alike
            if kinds not in known:
                known[kinds] = taps.settings(case, old, works, regulated)
            settings, regulator = known[kinds]
            if regulator is None:
                found += [Choice(works, False, (setting,)) for setting in settings]
            elif settings:
                found.append(Choice(works, regulated, tuple(settings), regulator))
    return found


def _fixed_position(choice: Choice) -> float:
    """That of its first tap, or nan if it has none or several."""
    return next(iter(choice.settings[0].values()), np.nan) if len(choice.settings) == 1 else np.nan


class Choices:
    """For the network with these branches closed, which settles those that are in parallel."""

    def __init__(
        self, case: Case, cases: list[OperatingCase], limits: Limits, closed: Bool[np.ndarray, " lines"]
    ) -> None:
        self.case, grid, root = case, case.grid.with_lines(closed=closed), len(case.grid.buses)
        self.given, radial, lead = closed, as_radial(grid).lines, leads(grid, closed)
        switchable = np.where(
            case.is_route[: len(lead)],
            list(map(bool, case.offered[: len(lead)])),
            radial.switchable & case.model.switching,
        )
        firsts, sources = np.flatnonzero(radial.closed | switchable), list(grid.sources)
        by_lead: dict[int, list[int]] = {line: [] for line in firsts.tolist()}
        for line in np.flatnonzero(np.isin(lead, firsts)).tolist():
            by_lead[lead[line]].append(line)
        units = [[site for site, unit in case.source_units.items() if unit.bus == bus] for bus in sources]
        self.members = [*by_lead.values(), *units]
        self.ends = np.vstack([grid.lines.ends[firsts], [[root, bus] for bus in sources]])
        self.closed = np.append(radial.closed[firsts], np.ones(len(sources), bool))
        self.switchable = np.append(switchable[firsts], np.zeros(len(sources), bool))
        # What closing each edge adds to the price, beside leaving it open.
        signs = np.append(np.where(case.grid.lines.closed, -1, 1), np.zeros(len(case.source_units))) * ~case.is_route
        self.closing_price = case.model.switch_price * np.array([signs[members].sum() for members in self.members])

        self.given_price = case.model.switch_price * (closed != case.grid.lines.closed).sum()

        busbar = busbars(grid, closed)[0]
        by_edge = [_choices(case, members, busbar) if members else [Choice(())] for members in self.members]
        self.choices = [choice for choices in by_edge for choice in choices]
        self.edge = np.repeat(np.arange(len(by_edge)), list(map(len, by_edge)))
        self.fixed_position = np.array(list(map(_fixed_position, self.choices)))
        stubs = np.zeros(root + 1, complex)
        np.add.at(stubs, radial.ends, radial.stub_pu)
        source2 = np.ones((len(cases), root + 1))
        source2[:, sources] = (
            np.array([[each.source_pu or grid.sources[bus] for bus in sources] for each in cases]) ** 2
        )
        self.arrays = Arrays(
            first_choice=np.cumsum([0, *map(len, by_edge)]),
            price=np.array(
                [self._price(self.members[edge], each) for edge, each in zip(self.edge, self.choices, strict=True)]
            ),
            first_row=np.cumsum([0, *(len(choice.settings) for choice in self.choices)]),
            **self._rows(limits, busbar, np.vstack([radial.stub_pu[firsts], np.zeros((len(sources), 2))])),
            case_limit=np.array([(each.max_loading or 0.0) * (1 + SLACK / 2) for each in cases]),
            drawn=np.array([np.append(each.load_pu - each.generation_pu, 0) for each in cases]),
            source2=source2,
            shunt=np.append(grid.shunt_pu, 0) + stubs,
            band2=np.vstack([np.clip(limits.band_pu + np.array([-SLACK, SLACK]) / 2, 0, 10), [0, 10]]) ** 2,
        )

    def _price(self, members: list[int], choice: Choice) -> float:
        case, price = self.case, 0.0
        for site, work in zip(members, choice.works, strict=True):
            price += (case.price(site, work) if work else 0) + choice.regulated * (case.model.regulator_price or 0)
        if len(choice.settings) == 1:
            price += TAP_MOVE * taps.steps_moved(case, choice.settings[0])
        return price

    def _rows(self, limits: Limits, busbar: np.ndarray, stub_pu: np.ndarray) -> dict[str, np.ndarray]:
        case, parts, capacity_mva, row_choice = self.case, [], {}, list[int]()
        for number, (edge, choice) in enumerate(zip(self.edge.tolist(), self.choices, strict=True)):
            own = list(_parts(self.members[edge], choice.works))
            if self.ends[edge, 0] == len(busbar):
                sizes = [
                    w.number * case.model.units[w.item].rating_mva if w else case.source_units[s].rating_mva
                    for s, w in own
                ]
                fixed = next(
                    each.capacity_mva for each in case.grid.supplies if each.existing and each.bus == self.ends[edge, 1]
                )
                capacity_mva[len(row_choice)], own = sum(sizes) or fixed, []
            for setting in choice.settings:
                parts += [(len(row_choice), site, work, choice.regulated, setting.get(site)) for site, work in own]
                row_choice.append(number)
        of_row, sites, works, regulated, positions = (
            map(list, zip(*parts, strict=True)) if parts else ([], [], [], [], [])
        )
        grid, row_edge, row = (
            plain.equipped(case, sites, works, regulated),
            self.edge[row_choice],
            np.array(of_row, int),
        )
        grid = grid.with_taps([positions[tap.line] for tap in grid.taps])
        regulated_bus, deadband = np.zeros(len(self.choices), int), np.tile([0, np.inf], (len(self.choices), 1))
        for number, choice in enumerate(self.choices):
            if choice.regulator:
                regulated_bus[number] = choice.regulator.regulated_bus
                deadband[number] = case.model.regulation.band_pu(choice.regulator)

        count, limit = len(row_choice), limits.loading_of(grid.lines) / 100
        found: dict[str, np.ndarray] = {
            name: np.zeros((count, 2), kind)
            for name, kind in [("r", float), ("x", float), ("near_shunt", complex), ("far_shunt", complex)]
        }
        found |= {name: np.zeros((count, 2, RATED_ENDS), complex) for name in ("by_voltage", "by_current")}
        found |= {"gain": np.ones((count, 2)), "limit": np.ones((count, 2, RATED_ENDS))}
        against, (rows, bundle) = (
            busbar[grid.lines.ends[:, 0]] != busbar[self.ends[row_edge[row], 0]],
            np.unique(row, return_inverse=True),
        )
        for end in (0, 1):
            one, stubs = combined(grid, bundle, against != end), stub_pu[row_edge[rows]]
            found["gain"][rows, end], found["r"][rows, end], found["x"][rows, end] = (
                one.ratio**-2,
                one.impedance_pu.real,
                one.impedance_pu.imag,
            )
            found["near_shunt"][rows, end] = one.end_shunts_pu[:, 0] - stubs[:, end]
            found["far_shunt"][rows, end] = one.end_shunts_pu[:, 1] - stubs[:, 1 - end]
            for name, values in most_loaded(one, bundle, limit, RATED_ENDS).items():
                found[name][rows, end] = values
        found["by_current"][list(capacity_mva), 0, 0] = 1 / np.array(list(capacity_mva.values()))
        found["limit"] *= 1 + SLACK / 2
        by_arc = {name: values.reshape(2 * count, *values.shape[2:]) for name, values in found.items()}
        return by_arc | {"regulated_bus": regulated_bus, "deadband2": deadband**2}

    def measures(
        self, closed: Bool[np.ndarray, " edges"], choice: Int[np.ndarray, " fed"], row: Int[np.ndarray, "cases fed"]
    ) -> Measures:
        """The plan with these edges closed, and these choices and rows for those that are fed."""
        case, in_service, works, positions, regulators = (
            self.case,
            self.given.copy(),
            dict[int, Work](),
            dict[int, tuple[float, ...]](),
            [],
        )
        for edge in np.flatnonzero(closed != self.closed):
            in_service[self.members[edge]] = closed[edge]
        for number, rows in sorted(zip(choice.tolist(), (row - self.arrays.first_row[choice]).T.tolist(), strict=True)):
            members, chosen = self.members[self.edge[number]], self.choices[number]
            works |= {site: work for site, work in zip(members, chosen.works, strict=True) if work}
            regulators += members * chosen.regulated
            for site in chosen.settings[0]:
                positions[site] = tuple(chosen.settings[k][site] for k in rows)
        changed = np.flatnonzero((in_service != case.grid.lines.closed) & ~case.is_route[: len(in_service)])
        switched = {line: bool(in_service[line]) for line in changed.tolist()}
        return Measures(works, positions, switched, tuple(regulators))

    def switching_price(self, closed: Bool[np.ndarray, " edges"]) -> float:
        return float(self.given_price + self.closing_price @ (closed.astype(int) - self.closed))

    def radial(self) -> Bool[np.ndarray, " edges"]:
        """The closed edges of a tree that feeds every load within reach: today's, with the fewest changes."""
        joined, closed = DisjointSet(), np.zeros(len(self.ends), bool)
        cheapest = np.minimum.reduceat(self.arrays.price, self.arrays.first_choice[:-1])
        for edge in np.lexsort((cheapest + self.closing_price, ~self.closed, self.switchable)).tolist():
            closed[edge] = joined.merge(*self.ends[edge].tolist())
        nodes, wanted = self.nodes(closed), np.append(self.case.grid.in_use, True)
        for bus, parent, arc in zip(*(each[:0:-1].tolist() for each in nodes[:3]), strict=True):
            wanted[nodes.bus[parent]] |= wanted[bus]
            closed[arc // 2] = wanted[bus] or self.closed[arc // 2]
        return np.where(np.isin(self.ends[:, 1], self.nodes(closed).bus), closed, self.closed)

    def nodes(self, closed: Bool[np.ndarray, " edges"]) -> "Nodes":
        from scipy.sparse.csgraph import breadth_first_order

        count, ends, edges = len(self.arrays.shunt), self.ends[closed], np.flatnonzero(closed)
        order, above = breadth_first_order(graph(ends, count, edges + 1), count - 1, False)
        node, arc = np.zeros(count, int), np.zeros(count, int)
        node[order] = np.arange(len(order))
        for end in (0, 1):
            fed = above[ends[:, 1 - end]] == ends[:, end]
            arc[ends[fed, 1 - end]] = 2 * edges[fed] + end
        return Nodes(order.astype(int), node[np.maximum(above[order], 0)] * (order != count - 1), arc[order], node)


class Nodes(NamedTuple):
    """A tree, parents first. Node 0 is the root."""

    bus: Int[Table, " nodes"]
    parent: Int[Table, " nodes"]
    arc: Int[Table, " nodes"]  # of the edge from the parent
    of_bus: Int[Table, " buses"]  # 0 where it is not fed
