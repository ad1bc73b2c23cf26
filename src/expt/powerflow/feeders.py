"""A spanning tree as its feeders, for a search that prices each feeder alone and remembers what it has priced.

A feeder is all that hangs from a busbar by one edge. Its key is the exclusive or of a number for each of its edges
(Zobrist 1970), so the keys after a branch exchange are known before any tree is built.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from expt.powerflow.model import RadialModel, Tree

NONE = -1
ByEdge = Bool[np.ndarray, " edges"]


class Head(NamedTuple):
    """What names a feeder."""

    key: int
    arc: int  # by which it leaves its busbar


class Exchange(NamedTuple):
    """A tie is closed, and an edge on its loop is opened."""

    closing: int
    opening: int
    old: tuple[Head, ...]  # the feeders that it changes
    new: tuple[Head, ...]  # and what they become


class Grown(NamedTuple):
    """A feeder's buses, parents first, after its busbar."""

    bus: list[int]
    parent: list[int]  # as a place in `bus`
    arc: list[int]


class Layout:
    """Which edges are closed. Those between busbars never change."""

    def __init__(
        self, model: RadialModel, closed: ByEdge, switchable: ByEdge, is_busbar: Bool[np.ndarray, " buses"]
    ) -> None:
        buses = model.root + 1
        self.root = model.root
        self.closed: list[bool] = closed.tolist()
        self.switchable: list[bool] = switchable.tolist()
        self.is_busbar: list[bool] = is_busbar.tolist()
        self.near: list[int] = model.ends.ravel().tolist()  # the bus that each arc leaves
        self.edge_key: list[int] = np.random.default_rng(0).integers(1, 2**62, len(closed)).tolist()
        self.leaving: list[list[int]] = [[] for _ in range(buses)]
        for arc, bus in enumerate(self.near):
            self.leaving[bus].append(arc)

        self.head_of: list[Head | None] = [None] * buses
        self.arc_to = [NONE] * buses
        self.depth = [0] * buses
        self.key_below = [0] * buses  # of the edges beyond each bus
        self.ties: dict[Head, list[int]] = {}  # the open edges that touch each feeder
        self.key = 0  # of them all
        self._node_of = np.zeros(buses, int)
        for arc, bus in enumerate(self.near):
            if self.closed[arc // 2] and self.is_busbar[bus] and not self.is_busbar[self.near[arc ^ 1]]:
                self._add(arc)
        self.mean_size = buses // max(len(self.ties), 1)  # of a feeder

    def grown(self, head_arc: int, exchange: Exchange | None = None) -> Grown:
        """The feeder that leaves by this arc, as it is or after an exchange."""
        closed = self.closed
        near = self.near
        if exchange:
            closed[exchange.closing] = True
            closed[exchange.opening] = False
        buses = [near[head_arc], near[head_arc ^ 1]]
        parents = [0, 0]
        arcs = [NONE, head_arc]
        node = 1
        while node < len(buses):
            back = arcs[node] ^ 1
            for arc in self.leaving[buses[node]]:
                if closed[arc >> 1] and arc != back:
                    buses.append(near[arc ^ 1])
                    parents.append(node)
                    arcs.append(arc)
            node += 1
        if exchange:
            closed[exchange.closing] = False
            closed[exchange.opening] = True
        return Grown(buses, parents, arcs)

    def tree(self, feeder: Grown, source_arc: int) -> Tree:
        """The feeder alone, with its busbar fed from the root by this arc. It holds until the next call."""
        if feeder.bus[0] == self.root:
            bus = np.array(feeder.bus)
            parent = np.array(feeder.parent)
            arc = np.array([0, *feeder.arc[1:]])
        else:
            bus = np.array([self.root, *feeder.bus])
            parent = np.array([-1, -1, *feeder.parent[1:]]) + 1
            arc = np.array([0, source_arc, *feeder.arc[1:]])
        self._node_of[:] = 0
        self._node_of[bus] = np.arange(len(bus))
        return Tree(bus, parent, arc, self._node_of)

    def _add(self, head_arc: int) -> None:
        buses, parents, arcs = self.grown(head_arc)
        below = [0] * len(buses)
        for node in range(len(buses) - 1, 0, -1):
            below[parents[node]] ^= below[node] ^ self.edge_key[arcs[node] >> 1]
        head = Head(below[0], head_arc)
        ties = []
        for node in range(1, len(buses)):
            bus = buses[node]
            self.head_of[bus] = head
            self.arc_to[bus] = arcs[node]
            self.depth[bus] = self.depth[buses[parents[node]]] + 1
            self.key_below[bus] = below[node]
            for arc in self.leaving[bus]:
                if not self.closed[arc >> 1] and self.switchable[arc >> 1]:
                    ties.append(arc >> 1)
        self.ties[head] = ties
        self.key ^= head.key

    def apply(self, exchange: Exchange) -> Exchange:
        """Make the exchange. Returns the one that takes it back."""
        self.closed[exchange.closing] = True
        self.closed[exchange.opening] = False
        for head in exchange.old:
            del self.ties[head]
            self.key ^= head.key
        for head in exchange.new:
            self._add(head.arc)
        return Exchange(exchange.opening, exchange.closing, exchange.new, exchange.old)

    def heads_at(self, tie: int) -> tuple[Head | None, Head | None]:
        """The feeders at its two ends. There is none at a busbar."""
        return self.head_of[self.near[2 * tie]], self.head_of[self.near[2 * tie + 1]]

    def _sides(self, tie: int) -> tuple[list[int], list[int]]:
        """From each end of the tie, the buses up to a busbar, or up to where the two ways meet."""
        ends = self.near[2 * tie : 2 * tie + 2]
        sides: tuple[list[int], list[int]] = ([], [])
        while ends[0] != ends[1] and (self.depth[ends[0]] or self.depth[ends[1]]):
            side = int(self.depth[ends[1]] > self.depth[ends[0]])
            sides[side].append(ends[side])
            ends[side] = self.near[self.arc_to[ends[side]]]
        return sides

    def exchanges(self, tie: int) -> Iterator[Exchange]:
        """Those that close this tie. On each side, those that move least come first."""
        heads = self.heads_at(tie)
        if any(heads[end] is None and not self.is_busbar[self.near[2 * tie + end]] for end in (0, 1)):
            return
        old = tuple(dict.fromkeys(head for head in heads if head))
        for side, buses in enumerate(self._sides(tie)):
            giver = heads[side]
            taker = heads[1 - side] or Head(0, 2 * tie + 1 - side)
            for bus in buses:
                assert giver
                arc = self.arc_to[bus]
                opening = arc >> 1
                if not self.switchable[opening]:
                    continue
                lost = self.edge_key[opening]
                gained = self.edge_key[tie]
                if giver == taker:
                    yield Exchange(tie, opening, old, (Head(giver.key ^ lost ^ gained, giver.arc),))
                    continue
                larger = Head(taker.key ^ gained ^ self.key_below[bus], taker.arc)
                smaller = Head(giver.key ^ lost ^ self.key_below[bus], giver.arc)
                yield Exchange(tie, opening, old, (larger,) if arc == giver.arc else (smaller, larger))
