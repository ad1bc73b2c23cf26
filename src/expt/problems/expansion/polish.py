"""Local search for expansion: branch exchange with annealing, then conductors. Substations follow their load."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from expt import kernels
from expt.problems.expansion import exchange_kernels as exchange
from expt.problems.expansion import pricing_kernels as pricing
from expt.problems.expansion.bound import spanning_tree
from expt.problems.expansion.edges import UNLIMITED, Edges
from expt.problems.expansion.model import Network
from expt.problems.expansion.wander_kernels import wander
from expt.watch import Watch

STAGES = 40  # of an annealing, each at one temperature
COOLING = 300  # the first temperature over the last
MOVES_A_CALL = 1_000_000  # × buses: bounds the time between looks at the clock
POLISH_MOVES = 1500  # for each open line
MOVE_WORK = 10  # what it takes to draw and estimate a move, in buses solved
FREE = -2


class Draft(NamedTuple):
    penalty: float
    cost: float
    closed: Bool[np.ndarray, " edges"]
    network: Network
    loss_weight: float

    def beats(self, other: "Draft") -> bool:
        return (self.penalty, self.cost + 1e-9 * abs(self.cost)) < (other.penalty, other.cost)


def closed_edges(e: Edges, network: Network) -> Bool[np.ndarray, " edges"]:
    """The spanning tree of a radial plan. An empty site that is not built hangs from the root."""
    lines = network.option >= 0
    untouched = ~np.isin(e.ends[len(lines) :, 1], e.ends[: len(lines)][lines])
    return np.concatenate([lines, (network.supply >= 0) | untouched])


class Neighbourhood:
    def __init__(self, e: Edges, watch: Watch) -> None:
        self.e, self.watch, self.evaluations, self.moves = e, watch, 0, 0
        buses, edges, stations = len(e.load), len(e.ends), len(e.capacity)
        self.lines = edges - stations
        arcs = np.flatnonzero(np.repeat(e.usable[: self.lines], 2))
        near = e.ends.ravel()[arcs]
        graph = pricing.Graph(
            np.searchsorted(np.sort(near), np.arange(buses + 1)), arcs[np.argsort(near, kind="stable")]
        )

        def whole(*shape: int) -> Int[np.ndarray, "..."]:
            return np.zeros(shape, np.int64)

        self.tree = pricing.Tree(
            closed=np.zeros(edges, bool),
            spare=whole(int(e.usable.sum()) - buses + 1),
            arc=whole(buses),
            station=whole(buses),
            depth=whole(buses),
            power=np.ones((buses, 3)),
            option=whole(edges),
            pinned=whole(edges),
            supply=whole(stations),
            score=np.zeros((stations, 3)),
            allowed=whole(stations),
            weights=np.ones(2),
        )
        nodes = [whole(buses) for _ in range(4)]
        figures = np.zeros((buses, 6)), np.ones((len(e.factor), buses, 3)), whole(2, buses), np.zeros((2, 3)), whole(2)
        self.all = e, graph, self.tree, pricing.Scratch(*nodes, *figures)  # type: ignore[call-arg]
        with watch.compiling():
            kernels.prepare(pricing.refresh, *self.all)
            kernels.prepare(pricing.totals, e, self.tree)
            kernels.prepare(exchange.anneal, *self.all, self.tree.closed, 0.0, 0, 0.0, kernels.stream(0))
            kernels.prepare(wander, e, *self.all[2:], 0, 0.0, kernels.stream(0))
            kernels.prepare(exchange.descend, *self.all, 0, 0, 0.0)
            kernels.prepare(exchange.reconductor, *self.all, 0, 0, 0.0)

    @property
    def work(self) -> float:
        """About how many buses have been solved."""
        e = self.e
        return self.evaluations * len(e.factor) * len(e.load) / max(len(e.capacity) / 2, 1) + MOVE_WORK * self.moves

    def start(self, closed: np.ndarray, allowed: np.ndarray | int = FREE, loss_weight: float = 1.0) -> None:
        tree = self.tree
        tree.closed[:], tree.spare[:] = closed, np.flatnonzero(self.e.usable & ~closed)
        tree.pinned[:], tree.allowed[:], tree.weights[:] = -1, allowed, (1.0, loss_weight)
        pricing.refresh(*self.all)

    def draft(self) -> Draft:
        tree, (investment, losses, penalty) = self.tree, pricing.totals(self.e, self.tree)
        network = Network(np.where(tree.closed, tree.option, -1)[: self.lines], tree.supply.copy())
        return Draft(penalty, investment + losses, tree.closed.copy(), network, tree.weights[1])

    def _until_no_gain(self, move: kernels.Kernel, count: int) -> None:
        step = max(MOVES_A_CALL // (400 * len(self.e.load)), 1)
        gained = True
        while gained:
            gain = 1e-10 * max(abs(self.draft().cost), 1e-9)
            blocks = range(0, count, step)
            gained = sum(move(*self.all, k, min(k + step, count), gain) for k in blocks if not self.watch.due()) > 0

    def descend(self) -> None:
        """Exchange branches until none gains, with penalties raised for as long as a limit is broken."""
        for _ in range(4):
            self._until_no_gain(exchange.descend, len(self.tree.spare))
            if not self.draft().penalty:
                break
            self.tree.weights[0] *= 30

    def finish(self, closed: np.ndarray) -> Draft:
        """The best conductors for this tree or one near it. Under a budget, the cheapest are tried too."""
        found = []
        for loss_weight in (1.0, 0.0) if self.e.budget[0] < UNLIMITED else (1.0,):
            self.start(closed, FREE, loss_weight)
            self.tree.weights[0] = 1e6
            self.descend()
            self._until_no_gain(exchange.reconductor, self.lines if self.e.r.shape[1] > 1 else 0)
            found.append(self.draft())
        return min(found, key=lambda draft: draft[:2])

    def anneal(self, moves: int, heat: float, random: kernels.Stream) -> Bool[np.ndarray, " edges"]:
        """Cool from `heat` times the mean cost of a line. Returns the best feasible tree met, or else the last."""
        tree, best = self.tree, self.tree.closed.copy()
        first = self.draft()
        record = math.inf if first.penalty else first.cost
        scale = max(self.line_cost(), 1e-12)
        a_call = max(MOVES_A_CALL // len(self.e.load), 1)
        for stage in self.watch.stages(STAGES):
            temperature = heat * scale * COOLING ** (-stage / (STAGES - 1))
            for done in range(0, moves // STAGES, a_call):
                if self.watch.due():
                    break
                record, priced, _ = exchange.anneal(
                    *self.all, best, record, min(a_call, moves // STAGES - done), temperature, random
                )
                self.evaluations += priced
                self.moves += min(a_call, moves // STAGES - done)
            tree.weights[0] *= 1.4 if self.draft().penalty else 1.0
        return best if record < math.inf else tree.closed.copy()

    def wander(self, moves: int, heat: float, random: kernels.Stream) -> None:
        """Anneal the losses by their quick model, whose currents a power flow puts right after each stage."""
        e, _, tree, scratch = self.all
        scale = max(self.line_cost(), 1e-12) / e.cost_per_pu.sum()
        for stage in self.watch.stages(STAGES):
            wander(e, tree, scratch, moves // STAGES, heat * scale * COOLING ** (-stage / (STAGES - 1)), random)
            pricing.refresh(*self.all)
            self.moves += moves // STAGES

    def line_cost(self) -> float:
        """The mean building and loss cost of a line in service: the scale of a move."""
        lines = np.flatnonzero(self.tree.closed[: self.lines])
        built = self.e.build[lines, self.tree.option[lines]].sum()
        return float(built + self.tree.score[:, pricing.LOSSES].sum()) / max(len(lines), 1)


def polish(e: Edges, network: Network, watch: Watch) -> Network:
    near, closed = Neighbourhood(e, watch), closed_edges(e, network)
    if closed.sum() != len(e.load) - 1:  # a constructive method failed and left buses unfed
        closed = spanning_tree(e, np.where(closed, 0.0, 1 + e.build.min(axis=1)))
    best = near.finish(closed)
    near.start(best.closed, FREE, best.loss_weight)
    annealed = near.finish(near.anneal(POLISH_MOVES * len(near.tree.spare), 1.0, kernels.stream(0)))
    return (annealed if annealed.beats(best) else best).network
