"""Local search for expansion: branch exchange with annealing, then conductors. Substations follow their load."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from expt.problems.expansion.edges import UNLIMITED, Edges
from expt.problems.expansion.model import Network
from expt.problems.expansion.problem import Expansion
from expt.search import jit
from expt.search.expansion import exchange_kernels as exchange
from expt.search.expansion import pricing_kernels as pricing
from expt.search.expansion.bound import spanning_tree
from expt.search.expansion.conductor_kernels import pin_within_band, reconductor
from expt.watch import Watch

STAGES = 40  # of an annealing, each at one temperature
COOLING = 300  # the first temperature over the last
MOVES_A_CALL = 1_000_000  # × buses: bounds the time between looks at the clock
POLISH_MOVES = 1500  # for each open line
NEAR_BAND_PU = 0.003
MOST_STEPS = 1000  # in which the range of voltages is taken when conductors are chosen for the band
MOST_CELLS = 8_000_000  # of that table
MARGINS = (0.0, 0.5, 1.0, 2.0, 4.0, 8.0)  # tried in turn, since thinner conductors also raise the losses upstream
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
    lines = (network.option >= 0) & e.usable[: len(network.option)]
    untouched = ~np.isin(e.ends[len(lines) :, 1], e.ends[: len(lines)][lines])
    return np.concatenate([lines, (network.supply >= 0) | untouched])


class Neighbourhood:
    def __init__(self, e: Edges, watch: Watch) -> None:
        self.e, self.watch, self.moves = e, watch, 0
        buses, edges, stations = len(e.load), len(e.ends), len(e.capacity)
        self.lines = edges - stations
        arcs = np.flatnonzero(np.repeat(e.usable[: self.lines], 2))
        near = e.ends.ravel()[arcs]
        graph = pricing.Graph(
            np.searchsorted(np.sort(near), np.arange(buses + 1)), arcs[np.argsort(near, kind="stable")]
        )

        whole, real = jit.zeros, partial(jit.zeros, dtype=float)
        self.tree = pricing.Tree(
            closed=jit.zeros(edges, dtype=bool),
            spare=whole(int(e.usable.sum()) - buses + 1),
            arc=whole(buses),
            station=whole(buses),
            depth=whole(buses),
            power=np.ones((buses, 3)),
            option=whole(edges),
            pinned=whole(edges),
            supply=whole(stations),
            score=real(stations, 3),
            allowed=whole(stations),
            weights=real(2),
        )
        nodes = [whole(buses) for _ in range(4)]
        figures = real(buses, 6), real(len(e.factor), buses, 3), whole(2, buses), real(2, 3), whole(2)
        self.scratch = pricing.Scratch(*nodes, *figures, whole(1))  # type: ignore[call-arg]
        self.all = e, graph, self.tree, self.scratch
        with watch.compiling():
            jit.prepare(pricing.refresh, *self.all)
            jit.prepare(pricing.totals, e, self.tree)
            jit.prepare(exchange.anneal, *self.all, self.tree.closed, 0.0, 0, 0.0, jit.stream(0))
            jit.prepare(exchange.descend, *self.all, 0, 0, 0.0)
            if e.r.shape[1] > 1:
                jit.prepare(pin_within_band, e, self.tree, self.tree.arc, self.tree.score, 0.0, 0.0)
                jit.prepare(reconductor, *self.all, 0, 0, 0.0)

    @property
    def work(self) -> int:
        return int(self.scratch.work[0])

    def start(self, closed: np.ndarray, allowed: np.ndarray | int = FREE, loss_weight: float = 1.0) -> None:
        tree = self.tree
        tree.closed[:], tree.spare[:] = closed, np.flatnonzero(self.e.usable & ~closed)
        tree.pinned[:], tree.allowed[:], tree.weights[:] = -1, allowed, (1.0, loss_weight)
        pricing.refresh(*self.all)

    def draft(self) -> Draft:
        tree, (investment, losses, penalty) = self.tree, pricing.totals(self.e, self.tree)
        network = Network(np.where(tree.closed, tree.option, -1)[: self.lines], tree.supply.copy())
        return Draft(penalty, investment + losses, tree.closed.copy(), network, tree.weights[1])

    def _until_no_gain(self, move: jit.Kernel, count: int) -> None:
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

    def _fit_band(self) -> None:
        """Where the band binds, replace the conductors that were chosen greedily by the cheapest that keep it."""
        e, tree = self.e, self.tree
        if tree.power[:-1, 2].min() > (e.band[0] + NEAR_BAND_PU) ** 2:
            return
        best, pinned = self.draft(), np.where(tree.closed, tree.option, -1)
        order, steps = np.argsort(tree.depth[:-1], kind="stable"), min(MOST_STEPS, MOST_CELLS // (2 * len(e.load)))
        voltage2, table = tree.power[:-1, 2], np.empty((len(e.load), 2 * steps + 1))
        step = max(voltage2.max() - min(voltage2.min(), e.band[0] ** 2), 1e-9) / steps
        for margin in MARGINS:
            if self.watch.due() or not pin_within_band(e, tree, order, table, step, margin):
                break
            pricing.refresh(*self.all)
            self.scratch.work[0] += table.size // 8
            if self.draft().beats(best):
                best, pinned = self.draft(), tree.pinned.copy()
            if margin and voltage2.min() >= e.band[0] ** 2:
                break
        tree.pinned[:] = pinned
        pricing.refresh(*self.all)

    def _freed(self) -> Draft:
        """The plan with each substation at the cheapest option that suffices."""
        if (self.tree.allowed != FREE).any():
            self.tree.allowed[:] = FREE
            pricing.refresh(*self.all)
        return self.draft()

    def finish(self, closed: np.ndarray, allowed: np.ndarray | int = FREE) -> Draft:
        """The best conductors for this tree or one near it. Under a budget, the cheapest are tried too."""
        found = []
        for loss_weight in (1.0, 0.0) if self.e.budget[0] < UNLIMITED else (1.0,):
            self.start(closed, allowed, loss_weight)
            self.tree.weights[0] = 1e6  # limits first
            self.descend()
            if self.e.r.shape[1] > 1:
                self._fit_band()
                self._until_no_gain(reconductor, self.lines)
            found.append(self._freed())
        return min(found, key=lambda draft: draft[:2])

    def anneal(self, moves: int, heat: float, random: jit.Stream) -> Bool[np.ndarray, " edges"]:
        """Cool from `heat` times the mean cost of a line. Returns the best feasible tree met, or else the last."""
        tree, best = self.tree, self.tree.closed.copy()
        first = self.draft()
        record = math.inf if first.penalty else first.cost
        scale = self.line_cost()
        for stage in self.watch.stages(STAGES):
            temperature = heat * scale * COOLING ** (-stage / (STAGES - 1))
            for some in self.watch.portions(moves // STAGES, MOVES_A_CALL // len(self.e.load)):
                record = exchange.anneal(*self.all, best, record, some, temperature, random)
                self.moves += some
            tree.weights[0] *= 1.4 if self.draft().penalty else 1.0
        return best if record < math.inf else tree.closed.copy()

    def line_cost(self) -> float:
        """The mean building and loss cost of a line in service: the scale of a move."""
        lines = np.flatnonzero(self.tree.closed[: self.lines])
        built = self.e.build[lines, self.tree.option[lines]].sum()
        return max(float(built + self.tree.score[:, pricing.LOSSES].sum()) / max(len(lines), 1), 1e-12)


def polish(problem: Expansion, network: Network, watch: Watch) -> Network:
    e = problem.edges
    near, closed = Neighbourhood(e, watch), closed_edges(e, network)
    if closed.sum() != len(e.load) - 1:  # a constructive method failed and left buses unfed
        closed = spanning_tree(e, np.where(closed, 0.0, 1 + e.build.min(axis=1)))
    best = near.finish(closed)
    near.start(best.closed, FREE, best.loss_weight)
    annealed = near.finish(near.anneal(POLISH_MOVES * len(near.tree.spare), 1.0, jit.stream(0)))
    return problem.case.whole((annealed if annealed.beats(best) else best).network)
