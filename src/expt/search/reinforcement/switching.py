"""Reinforcement: the cheapest measures for today's switch positions, and then other positions.

A move closes an open branch and opens another on its loop, or closes one that only puts branches in parallel. It is
judged by the price of the measures that it would leave to do, from one coarse run of the dynamic programme. One that
promises a record is settled in full. Annealing stops when its effort is spent, and a descent over all moves follows.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from expt.clock import Clock
from expt.measures.works.choices import Choices
from expt.networks.topology import busbars, grow
from expt.problems.reinforcement.problem import Reinforcement
from expt.search import exchange, jit
from expt.search.annealing import Cooling
from expt.search.parallel import CHAINS, in_parallel
from expt.search.reinforcement.planner import Planner, Solved

COARSE, MEDIUM, FINE = 12, 48, 800  # labels at a node: to judge a move, to settle one, and for the plan that is kept
# A cheaper plan has other losses than those that are held, and may seem to break a limit that it keeps. So limits are
# eased by each of these, in pu², for one round.
OPTIMISM = (3e-3, 4e-4)
FINE_IN_ALL = 500_000  # labels, which a large network shares among its nodes
MOVES = 12  # in a round, for each move that there is
MAX_EFFORT = 1.0e6  # in a round: about half a second
COOLING = Cooling(first=0.03, ratio=30)  # as shares of the best price


def exchanges(choices: Choices, closed: np.ndarray) -> list[tuple[int, int]]:
    """Each edge that may be closed, with each that may then be opened."""
    tree = choices.tree(closed)
    ends = tree.node_of[choices.model.ends]
    loop = exchange.empty_loop(len(tree.bus))
    found = []
    for tie in np.flatnonzero(~closed & choices.switchable & ends.all(axis=1)).tolist():
        exchange.find_loop(tree.parent, 0, ends[tie, 0], ends[tie, 1], loop)
        nodes = np.sort(np.append(loop.bus[0, : loop.size[0]], loop.bus[1, : loop.size[1]]))
        edges = tree.arc[nodes[::-1]] // 2
        found += [(tie, edge) for edge in edges[choices.switchable[edges]].tolist()]
    return found


class Switcher:
    """One line of search among the switch positions."""

    def __init__(self, planner: Planner, best: Solved) -> None:
        self.planner, self.best, self.settled = planner, best, {best.closed.tobytes()}
        self.record = math.inf

    def take(self, best: Solved) -> None:
        """A coarse price is a few percent too high, so moves are held against the best plan's own coarse price."""
        nodes = self.planner.choices.tree(best.closed)
        coarse, _ = self.planner.choose(self.planner.solve(best.closed, nodes, best.choice), nodes, COARSE)
        self.best, self.record = best, max(coarse, best.price)

    @property
    def is_over(self) -> bool:
        """A move changes two switches, so it cannot beat a plan that costs no more than that."""
        least = 2 * self.planner.choices.instance.model.switch_price
        return self.planner.clock.due() or (not self.best.excess and self.best.price <= least)

    def judge(
        self, closed: np.ndarray, choice: np.ndarray, move: tuple[int, int], ceiling: float
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The coarse price after a move, its closed edges and its choices. The best plan is kept up to date."""
        planner, closed = self.planner, closed.copy()
        closed[list(move)] = True, False
        nodes, seeks_limits = planner.choices.tree(closed), bool(self.best.excess)
        now = planner.solve(closed, nodes, choice)
        price, choice = planner.choose(now, nodes, COARSE, math.inf if seeks_limits else ceiling)
        promising = planner.solve(closed, nodes, choice).beats(self.best) if seeks_limits else price < self.record
        if promising and closed.tobytes() not in self.settled:
            self.settled.add(closed.tobytes())
            if (found := planner.settle(closed, choice, MEDIUM)).beats(self.best):
                self.take(found)
            elif found.excess:  # the programme had to ease a limit
                price = math.inf
        return price if promising or not seeks_limits else math.inf, closed, choice

    def anneal(self, effort: float, rng: np.random.Generator) -> Solved:
        planner, closed, choice, price = self.planner, self.best.closed, self.best.choice, self.record
        moves = exchanges(planner.choices, closed)
        first, count = planner.effort, effort * MOVES * len(moves)
        for turn in range(int(count)):
            done = max(turn / count, (planner.effort - first) / (effort * MAX_EFFORT))
            if done >= 1 or self.is_over:
                break
            ceiling = price - self.best.price * COOLING.at(done) * math.log(rng.random())
            found = self.judge(closed, choice, moves[rng.integers(len(moves))], ceiling)
            if found[0] < (math.inf if self.best.excess else ceiling):
                price, closed, choice = found
                moves = exchanges(planner.choices, closed)
        return self.best

    def descend(self, effort: float) -> Solved:
        """First the moves that take a switch back to where it is today."""
        planner, enough, before = self.planner, self.planner.effort + effort * MAX_EFFORT, None
        while before is not self.best:
            before, today = self.best, planner.choices.closed
            moves = exchanges(planner.choices, before.closed)
            for move in sorted(moves, key=lambda move: int(today[move[1]]) - today[move[0]]):
                if before is not self.best or planner.effort > enough or self.is_over:
                    break
                self.judge(before.closed, before.choice, move, self.record)
        return self.best


def _paralleled(problem: Reinforcement, best: Solved, clock: Clock) -> Iterator[Solved]:
    """Close, one by one and where it pays, the open branches that make no loop."""
    grid, lines = problem.grid, problem.grid.lines
    busbar = busbars(grid, lines.closed | (lines.switchable & (lines.impedance_pu == 0)))[0]
    _, pair, count = np.unique(np.sort(busbar[lines.ends], axis=1), axis=0, return_inverse=True, return_counts=True)
    may_be_beside = (count[pair.ravel()] > 1) | (lines.impedance_pu == 0)
    for line in np.flatnonzero(~lines.closed & lines.switchable & np.isfinite(lines.impedance_pu) & may_be_beside):
        closed = best.choices.given.copy()
        closed[line] = True
        fed = problem.before[0].flow.forest.source[lines.ends[line]].min() >= 0
        if fed and (best.price or best.excess) and not clock.due() and not grow(grid, closed, grid.sources).spare:
            planner = Planner(Choices(problem.instance, problem.searched, closed), clock)
            found = planner.settle(planner.choices.radial(), planner.as_it_is, MEDIUM)
            if found.beats(best):
                yield (best := found)


def _refined(planner: Planner, best: Solved) -> Solved:
    """With ever more labels. Each price found bounds those of the next try."""
    fine = int(np.clip(FINE_IN_ALL / (planner.model.root + 1), MEDIUM, FINE))
    best, has_taps = planner.settle(best.closed, best.choice, MEDIUM), np.isfinite(planner.choices.fixed_position).any()
    first = best
    for steps in (0, -1, 1) if has_taps else ():
        with planner.taps_pinned(first, steps):
            best = planner.settle(best.closed, best.choice, fine // 4)
    with planner.taps_pinned(best, 0):
        for labels, optimism in [*((fine // 4, each) for each in OPTIMISM), (fine, 0.0)]:
            best = planner.settle(best.closed, best.choice, labels, optimism)
    return best


def improve(
    problem: Reinforcement, seed: int, effort: float, rounds: int, clock: Clock
) -> Iterator[tuple[Solved, int]]:
    """Ever better plans, each with the evaluations so far."""
    planner = Planner(problem.choices, clock)
    with clock.compiling():
        jit.prepare(exchange.find_loop, planner.as_it_is, 0, 0, 0, exchange.empty_loop(1))
    best = planner.settle(problem.tree, planner.as_it_is, COARSE)
    yield best, planner.evaluations
    best = _refined(planner, best)
    yield best, planner.evaluations
    starts, evaluations = [best], planner.evaluations
    if problem.instance.model.switching:
        starts += list(_paralleled(problem, best, clock))[-1:]
    if not any(exchanges(each.choices, each.closed) for each in starts):
        yield starts[-1], evaluations
        return
    lanes = [Switcher(Planner(start.choices, clock), start) for start in (starts * CHAINS)[:CHAINS]]
    streams = np.random.default_rng(seed).spawn(CHAINS)

    def step(is_last: bool, lane: int, switcher: Switcher) -> Solved:
        switcher.take(best if best.choices is switcher.best.choices else switcher.best)
        return switcher.descend(effort) if is_last else switcher.anneal(effort, streams[lane])

    for turn in range(rounds + 1):
        found = in_parallel(partial(step, turn == rounds), lanes)
        for each in found:
            best = each if each.beats(best) else best
        yield best, evaluations + sum(lane.planner.evaluations for lane in lanes)
    if best is not starts[0]:
        planner = next(lane.planner for lane in lanes if lane.planner.choices is best.choices)
        yield (
            _refined(planner, best),
            evaluations + sum(lane.planner.evaluations for lane in lanes),
        )
