"""Local search for expansion, by the true price.

A move exchanges two branches, or gives a line another conductor. Substations follow their load. The polish descends
until no move gains, anneals for a fixed number of moves, and descends again. Where substations are to be
chosen it ends with a round of `auto`, which tries other choices.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from expt.problems.expansion.edges import UNLIMITED, Edges
from expt.problems.expansion.model import UNUSED, Network
from expt.problems.expansion.problem import Expansion
from expt.search import jit
from expt.search.expansion import exchange_kernels as exchange
from expt.search.expansion.bound import spanning_tree
from expt.search.expansion.conductor_kernels import pin_within_band, reconductor
from expt.search.expansion.layout import AS_NEEDED, BY_RULE, empty_layout, empty_trial
from expt.search.expansion.pricing_kernels import settle, totals
from expt.watch import Watch

POLISH_MOVES = 1500  # for each open line
STAGES = 40  # of an annealing, each at one temperature
COOLING = 300  # the first temperature over the last
PENALTY_RISE = 1.4  # after each stage that ends beyond a limit, so that the annealing ends within them
LIMITS_FIRST = 1e6  # the weight of penalties in a descent: no saving pays for a broken limit
BUSES_A_CALL = 1_000_000  # moves × buses: bounds the time between looks at the clock
MOVES_AN_EDGE = 400  # that a descent is taken to try, for the same purpose
MOST_EXACT_WORK = 3e8  # of a descent or an annealing: a move solves its substation, which may have 100,000 buses
NEAR_BAND_PU = 0.003  # with every voltage further above the band, it has not decided any conductor
MOST_STEPS = 1000  # in which the range of voltages is taken when conductors are chosen for the band
MOST_CELLS = 8_000_000  # of that table, which is 64 MB
MARGINS = (0.0, 0.5, 1.0, 2.0, 4.0, 8.0)  # steps, tried in turn, since thinner conductors raise the losses upstream


class Candidate(NamedTuple):
    penalty: float
    cost: float
    closed: Bool[np.ndarray, " edges"]
    network: Network
    loss_weight: float

    def beats(self, other: "Candidate") -> bool:
        return (self.penalty, self.cost + 1e-9 * abs(self.cost)) < (other.penalty, other.cost)


def closed_edges(edges: Edges, network: Network) -> Bool[np.ndarray, " edges"]:
    """The spanning tree of a radial plan. An empty site that is not built hangs from the root."""
    lines = (network.option != UNUSED) & edges.usable[: edges.lines]
    untouched = ~np.isin(edges.ends[edges.lines :, 1], edges.ends[: edges.lines][lines])
    return np.concatenate([lines, (network.supply != UNUSED) | untouched])


class Neighbourhood:
    """One plan, and the moves from it."""

    def __init__(self, problem: Expansion, watch: Watch) -> None:
        self.case, self.edges, self.watch, self.moves = problem.case, problem.edges, watch, 0
        edges, layout = self.edges, empty_layout(self.edges)
        self.layout, self.trial, self.has_conductors = layout, empty_trial(edges), edges.r.shape[1] > 1
        with watch.compiling():
            jit.prepare(settle, edges, layout, self.trial, 0, 0.0)
            jit.prepare(totals, layout.scores, 0.0, 0.0)
            jit.prepare(exchange.descend, edges, layout, self.trial, 0, 0, 0.0)
            if self.has_conductors:
                jit.prepare(pin_within_band, edges, layout, layout.edge, np.zeros((1, 1)), layout.edge, 0.0, 0.0)
                jit.prepare(reconductor, edges, layout, self.trial, 0, 0, 0.0)

    def prepare_annealing(self) -> None:
        """Apart from the rest, as a search of losses alone may never need it."""
        with self.watch.compiling():
            arguments = self.edges, self.layout, self.trial, self.layout.closed, 0.0, 0, 0.0, jit.stream(0)
            jit.prepare(exchange.anneal, *arguments)

    @property
    def work(self) -> int:
        return int(self.layout.work[0])

    def start(self, closed: np.ndarray, allowed: np.ndarray | int = AS_NEEDED, loss_weight: float = 1.0) -> None:
        """The lines of a site that is neither allowed nor to be passed through are opened, and stay so."""
        edges = self.edges
        shut = np.isin(edges.ends, self.case.station_bus[self.case.barred & (allowed == UNUSED)]).any(axis=1)
        if (closed & shut)[: edges.lines].any():
            closed = spanning_tree(edges, np.select([shut, closed], [np.inf, 0], 1 + edges.build_usd.min(axis=1)))
        is_spare = edges.usable & ~closed & ~shut
        spare = jit.zeros(int(is_spare.sum()))
        self.layout = layout = self.layout._replace(spare=spare, penalty_weight=1.0, loss_weight=loss_weight)
        layout.closed[:], layout.spare[:] = closed, np.flatnonzero(is_spare)
        layout.pinned[:], layout.allowed[:] = BY_RULE, allowed
        self.reprice()

    def reprice(self) -> None:
        """Price the whole plan from its closed edges. That leaves every bus in the trial, parents first."""
        stations = len(self.layout.allowed)
        self.trial.stations[:stations] = np.arange(stations)
        settle(self.edges, self.layout, self.trial, stations, math.inf)

    def cost_and_penalty(self) -> tuple[float, float]:
        return totals(self.layout.scores, self.edges.budget_usd, self.edges.penalties.per_usd)

    def candidate(self) -> Candidate:
        layout, (cost, penalty) = self.layout, self.cost_and_penalty()
        option = np.where(layout.closed, layout.option, UNUSED)[: self.edges.lines]
        network = self.case.whole(Network(option, layout.scores.supply.copy()))
        return Candidate(penalty, cost, layout.closed.copy(), network, layout.loss_weight)

    def mean_line_cost(self) -> float:
        """Building and losses, of a line in service: the scale of a move."""
        lines = np.flatnonzero(self.layout.closed[: self.edges.lines])
        built = self.edges.build_usd[lines, self.layout.option[lines]].sum()
        return max(float(built + self.layout.scores.losses.sum()) / max(len(lines), 1), 1e-12)

    def _weigh_penalties(self, times: float) -> None:
        self.layout = self.layout._replace(penalty_weight=times * self.layout.penalty_weight)

    def _until_no_gain(self, move: jit.Kernel, count: int) -> None:
        step, taken = max(BUSES_A_CALL // (MOVES_AN_EDGE * len(self.edges.load)), 1), 1
        enough = self.work + MOST_EXACT_WORK
        while taken:
            least_gain = 1e-10 * max(abs(self.cost_and_penalty()[0]), 1e-9)  # more than rounding can give
            taken = sum(
                move(self.edges, self.layout, self.trial, first, min(first + step, count), least_gain)
                for first in range(0, count, step)
                if self.work < enough and not self.watch.due()
            )

    def _fit_band(self) -> None:
        """Where the band binds, replace the conductors that were chosen greedily by the cheapest that keep it."""
        edges, layout, voltage2 = self.edges, self.layout, self.layout.voltage2[:-1]
        if voltage2.min() > (edges.min_voltage + NEAR_BAND_PU) ** 2:
            return
        self.reprice()
        best, pinned = self.candidate(), np.where(layout.closed, layout.option, BY_RULE)
        order, steps = self.trial.bus[:-1].copy(), min(MOST_STEPS, MOST_CELLS // (2 * len(edges.load)))
        table = np.empty((len(edges.load), 2 * steps + 1))
        step = max(voltage2.max() - min(voltage2.min(), edges.min_voltage**2), 1e-9) / steps
        for margin in MARGINS:
            if self.watch.due() or not pin_within_band(edges, layout, order, table, np.empty_like(order), step, margin):
                break
            self.reprice()
            layout.work[0] += table.size // 8
            if (fitted := self.candidate()).beats(best):
                best, pinned = fitted, layout.pinned.copy()
            if margin and voltage2.min() >= edges.min_voltage**2:
                break
        layout.pinned[:] = pinned
        self.reprice()

    def descend(self, closed: np.ndarray, allowed: np.ndarray | int = AS_NEEDED) -> Candidate:
        """The best tree near this one, with its conductors. Under a budget, the cheapest conductors are tried too."""
        found = []
        for loss_weight in (1.0, 0.0) if self.edges.budget_usd < UNLIMITED else (1.0,):
            self.start(closed, allowed, loss_weight)
            self._weigh_penalties(LIMITS_FIRST)
            self._until_no_gain(exchange.descend, len(self.layout.spare))
            if self.has_conductors:
                self._fit_band()
                self._until_no_gain(reconductor, self.edges.lines)
            if (self.layout.allowed != AS_NEEDED).any():  # a substation may do with less than it was allowed
                self.layout.allowed[:] = AS_NEEDED
                self.reprice()
            found.append(self.candidate())
        return min(found, key=lambda each: (each.penalty, each.cost))

    def anneal(self, first: Candidate, moves: int, temperature: float, random: jit.Stream) -> Candidate:
        """Cool from a temperature in mean costs of a line. Descend from the best feasible tree met, or the last."""
        self.start(first.closed, AS_NEEDED, first.loss_weight)
        best, (cost, penalty), scale = first.closed.copy(), self.cost_and_penalty(), self.mean_line_cost()
        record = math.inf if penalty else cost
        for stage in self.watch.stages(STAGES):
            now = temperature * scale * COOLING ** (-stage / (STAGES - 1))
            enough = self.work + MOST_EXACT_WORK / STAGES
            for some in self.watch.portions(moves // STAGES, BUSES_A_CALL // len(self.edges.load)):
                if self.work > enough:
                    break
                record = exchange.anneal(self.edges, self.layout, self.trial, best, record, some, now, random)
                self.moves += some
            if self.cost_and_penalty()[1]:
                self._weigh_penalties(PENALTY_RISE)
        return self.descend(best if record < math.inf else self.layout.closed.copy())


def polish(problem: Expansion, network: Network, watch: Watch) -> Network:
    edges, near = problem.edges, Neighbourhood(problem, watch)
    closed = closed_edges(edges, network)
    # A constructive method may have failed and left buses unfed, or have led a line to a site that is not built.
    if closed.sum() != len(edges.load) - 1 or (edges.forced & ~closed).any():
        closed = spanning_tree(edges, np.where(closed, 0.0, 1 + edges.build_usd.min(axis=1)))
    best = near.descend(closed)
    near.prepare_annealing()
    annealed = near.anneal(best, POLISH_MOVES * len(near.layout.spare), 1.0, jit.stream(0))
    best = annealed if annealed.beats(best) else best
    if problem.case.searches_substations and not watch.due():
        from expt.search.expansion.planner import with_other_substations  # which is built on this module

        best = with_other_substations(problem, best, watch)
    return best.network
