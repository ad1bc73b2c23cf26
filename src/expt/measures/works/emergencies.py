"""The choices of works under outages: their radial model, and the restorations that a search tries on a tree."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Int

from expt.measures.works.choices import Choices
from expt.networks.grid import KVA, Supply
from expt.networks.trees import NONE
from expt.operation.criteria import Criteria
from expt.operation.outages.cuts import is_studied
from expt.operation.outages.study import OutageStudy
from expt.operation.radial import Offers, radial_model
from expt.powerflow.model import Tree


class Restoration(NamedTuple):
    """By edges."""

    outage: int
    closed: tuple[int, ...] = ()
    opened: tuple[int, ...] = ()
    is_weakened: bool = False  # the edge stays in service, less its largest transformer

    @property
    def switched(self) -> list[int]:
        """The edges that change their state."""
        return [*self.closed, *self.opened, *([] if self.is_weakened else [self.outage])]


Further = Mapping[int, Sequence[Restoration]]  # by outage, restorations of more than one switching


def further_switchings(choices: Choices, study: OutageStudy) -> Further:
    """The best that the outage study has found for some plan."""
    edge_of = {site: edge for edge, members in enumerate(choices.members) for site in members}

    def edges(lines: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(dict.fromkeys(edge_of[line] for line in lines if line in edge_of))

    found: dict[int, list[Restoration]] = {}
    for finding in study.findings:
        for edge in edges(finding.outage.out[:1]):
            variants = [each.variant for each in finding.attempts if each.variant.opened]
            is_weakened = not len(finding.outage.dark)
            found[edge] = [Restoration(edge, edges(each.closed), edges(each.opened), is_weakened) for each in variants]
    return found


class Restorations(NamedTuple):
    """Those of the outages that a search looks at. Any one of an outage's is enough."""

    ways: list[Restoration]
    # Whether each outage must be restored whatever is built. Any other must once the works give it a route.
    is_required: dict[int, bool]


class Emergencies:
    """The model's snapshots are those of the criteria, and then the states in which the outages happen.

    It has an option for each choice, and one more for a choice of several transformers: that, less the largest.
    """

    def __init__(self, choices: Choices, criteria: Criteria) -> None:
        assert criteria.security
        instance = choices.instance
        grid = instance.grid.with_lines(closed=choices.given)
        self.choices = choices
        self.security = criteria.security
        self.first_emergency = len(criteria.snapshots)
        low_kv, high_kv = self.security.keys.outage_kv
        by_site = np.append(is_studied(grid, self.security.keys), instance.kv[len(choices.given) :] > low_kv)
        by_site &= instance.kv <= high_kv
        self.is_studied = np.array([by_site[members].any() for members in choices.members])
        self.is_watched = self._edges_of(self.security.watched)
        suspected = self.security.suspected
        self.is_suspected = self.is_studied if suspected is None else self.is_watched | self._edges_of(suspected)
        self.option = np.zeros(len(choices.price), int)
        self.weakened = np.full(len(choices.price), NONE)
        self.model = radial_model(grid, criteria.with_emergencies(), self._offers())

    def _edges_of(self, outages: frozenset[str]) -> Bool[np.ndarray, " edges"]:
        """A new branch beside an old one has its id, and then "new"."""
        sites = np.isin(self.choices.instance.ids, [*outages, *(own.removesuffix(" new") for own in outages)])
        return np.array([sites[members].any() for members in self.choices.members])

    def _offers(self) -> Offers:
        """It numbers the options too."""
        choices = self.choices
        own = choices.offers
        can_fail = self.is_studied & ~choices.is_line
        size = 1 / np.maximum(np.abs(own.equipment.lines.impedance_pu), 1e-12)
        starts = np.searchsorted(own.option, np.arange(len(own.edge) + 1))
        branches: list[list[int]] = []
        edges: list[int] = []
        for choice, edge in enumerate(own.edge.tolist()):
            every = list(range(starts[choice], starts[choice + 1]))
            self.option[choice] = len(branches)
            branches.append(every)
            edges.append(edge)
            if can_fail[edge] and len(every) > 1:
                self.weakened[choice] = len(branches)
                largest = every[int(size[every].argmax())]
                branches.append([branch for branch in every if branch != largest])
                edges.append(edge)

        stations = []
        count = len(branches)
        for edge, supplies in enumerate(own.stations, len(own.lines)):
            station: list[Supply] = []
            for choice, supply in enumerate(supplies, choices.model.first_option[edge]):
                self.option[choice] = count + len(station)
                station.append(supply)
                sizes_mva = sorted(choices.unit_sizes_mva(choice))
                if can_fail[edge] and len(sizes_mva) > 1:
                    self.weakened[choice] = count + len(station)
                    station.append(supply._replace(capacity_mva=sum(sizes_mva[:-1])))
            stations.append(station)
            count += len(station)
        equipment = own.equipment.with_branches(np.array([branch for each in branches for branch in each], int))
        option = np.repeat(np.arange(len(branches)), list(map(len, branches)))
        return Offers(own.lines, np.array(edges, int), equipment, option, stations)

    @cached_property
    def _stub_pu(self) -> Complex[np.ndarray, "choices 2"]:
        """What each choice for a line draws at the ends of its edge when that is open."""
        choices = self.choices
        offers = choices.offers
        lines = offers.equipment.lines
        is_against = lines.ends[:, :1] != choices.model.ends[offers.edge[offers.option], :1]
        found = np.zeros((len(choices.price), 2), complex)
        np.add.at(found, offers.option, np.where(is_against, lines.stub_pu[:, ::-1], lines.stub_pu))
        return found * choices.is_line[choices.edge, None]

    @cached_property
    def stub_pu(self) -> Complex[np.ndarray, "edges 2"]:
        """That of today's lines, which the model counts wherever an edge is open. One that has failed draws nothing."""
        return self._stub_pu[self.choices.model.first_option[:-1]] * ~self.choices.is_route[:, None]

    @cached_property
    def more_stub_pu(self) -> Complex[np.ndarray, "choices 2"]:
        """What each choice adds to that."""
        return self._stub_pu - self.stub_pu[self.choices.edge]

    def ties(self, closed: Bool[np.ndarray, " edges"], tree: Tree) -> Int[np.ndarray, " ties"]:
        """The open edges between fed buses that can be closed after a fault, or built for that."""
        is_fed = (tree.node_of[self.model.ends] > 0).all(axis=1)
        return np.flatnonzero(~closed & self.choices.can_be_tie & is_fed)

    def _ties_by_node(self, closed: Bool[np.ndarray, " edges"], tree: Tree) -> list[list[int]]:
        """Those that feed all that is beyond each node, when the edge to it is out."""
        parents = tree.parent.tolist()
        found: list[list[int]] = [[] for _ in parents]
        for tie in self.ties(closed, tree).tolist():
            first, second = sorted(tree.node_of[self.model.ends[tie]].tolist())
            while first != second:
                found[second].append(tie)
                first, second = sorted([first, parents[second]])
        return found

    def _is_too_large(self, tree: Tree, period: int) -> Bool[np.ndarray, " nodes"]:
        """Whether more is beyond each node than may wait for a repair."""
        if self.security.max_dark_kw is None:
            return np.zeros(len(tree.bus), bool)
        dark_kw = KVA * np.append(self.security.cases[period].load_pu.real, 0)[tree.bus]
        for node in range(len(tree.bus) - 1, 0, -1):
            dark_kw[tree.parent[node]] += dark_kw[node]
        return dark_kw.round(6) > self.security.max_dark_kw

    def restorations(
        self,
        closed: Bool[np.ndarray, " edges"],
        tree: Tree,
        period: int,
        further: Further,
    ) -> Restorations:
        """Of lines in a row that the same ties restore, only the first: its outage moves the most load.

        Of `further`, those are added that fit these switch positions.
        """
        choices = self.choices
        ties_at = self._ties_by_node(closed, tree)
        is_too_large = self._is_too_large(tree, period)
        can_be_weakened = np.maximum.reduceat(self.weakened, choices.model.first_option[:-1]) != NONE
        found = Restorations([], {})
        last_line = [0] * len(tree.bus)  # the nearest node towards the source that a studied line feeds
        for node, (edge, parent) in enumerate(zip((tree.arc // 2).tolist(), tree.parent.tolist(), strict=True)):
            last_line[node] = last_line[parent]
            if not (node and self.is_studied[edge]):
                continue
            ties = ties_at[node]
            if choices.is_line[edge]:
                is_alike = last_line[node] and ties == ties_at[last_line[node]]
                last_line[node] = node
                if is_alike and not self.is_watched[edge]:
                    continue
            ways = [Restoration(edge, (tie,)) for tie in ties]
            if can_be_weakened[edge]:
                ways.append(Restoration(edge, is_weakened=True))
            for way in further.get(edge, ()):
                if closed[list(way.opened)].all() and not closed[list(way.closed)].any():
                    ways.append(way)
            if ways or is_too_large[node]:
                found.ways.extend(ways)
                found.is_required[edge] = bool(is_too_large[node] or not choices.is_route[ties].all())
        return found
