"""`auto` for stages: a race between schedules of substations.

Each schedule that could win gets a short annealing of all its stages together. The leading ones get longer ones, and
fewer go on from round to round. The search stops when its work is spent, or after rounds without gain.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from expt.problems.expansion.model import UNUSED
from expt.problems.stages.model import Programme
from expt.problems.stages.problem import Stages
from expt.search import LANES, Found, jit, side_by_side
from expt.search.stages.lane import Candidate, Heat, Lane
from expt.search.stages.schedules import Schedule, Schedules
from expt.watch import Watch

# The length of an annealing.
FIRST_MOVES = 600  # for each open line and stage
GROWTH, MOST_GROWTH = 2, 8  # from round to round, and in all
LEAST_GROWTH = 0.25  # when little work is left: a shorter round would find nothing
EXACT_MOVES = 0.4  # by the true price, for each move at constant currents and over the buses of all stages
HEATS = (Heat(2, 1), Heat(5, 2), Heat(1, 4), Heat(3, 8))  # no one suits every network, so they take turns

# The schedules.
UNTRIED_SHARE = 0.15  # of all the work, in a round, so that the leading schedules get their turn
LEADING = (8, 6, 4, 2)  # annealings in the first rounds, and in every later one
WITHIN = 0.03  # of the best cost, over the round's number: a schedule that did worse is left behind
LINES_SAVED = 0.97  # no substations are expected to bring lines and losses below this share of the least seen

# Stopping.
LEAST_GAIN = 1e-5  # of the cost: a round that gains less has stalled
MOST_WORK = 3e8  # in each lane: some ten seconds


class Planner:
    """The best plan so far, and the ways to look for a better one."""

    def __init__(self, problem: Stages, seed: int, watch: Watch, start: Programme | None = None) -> None:
        self.problem, self.watch, self.turn = problem, watch, 0
        self.lanes = [Lane(problem, watch, jit.stream(seed, lane)) for lane in range(LANES)]
        self.schedules, self.least_network_usd = Schedules(problem.case, np.random.default_rng(seed)), np.inf
        self.design = start or problem.standing()
        self.best = Candidate(np.array([np.concatenate(network) for network in self.design]), np.inf, np.inf)
        self.first_moves = FIRST_MOVES * self.lanes[0].layout.spare.size

    @property
    def work(self) -> int:
        return max(lane.work for lane in self.lanes)

    def keep(self, found: Candidate) -> None:
        if found.rank < self.best.rank:
            self.best, self.design = found, self.problem.programme(found.option)
        if not found.penalty:
            network_usd = found.cost - self.schedules.usd(self.schedules.of(found.option))
            self.least_network_usd = min(self.least_network_usd, network_usd)

    def anneal(self, schedules: list[Schedule], moves: int) -> None:
        """To close a substation takes many exchanges that each cost more, so each schedule gets a search of its own."""

        def run(number: int, schedule: Schedule) -> Candidate | None:
            lane = self.lanes[number]
            if not lane.start(schedule, self.best.option):
                return None
            lane.anneal_roughly(moves, HEATS[(self.turn + number) % len(HEATS)])
            return lane.anneal_exactly(int(EXACT_MOVES * max(moves, FIRST_MOVES) / lane.layout.parent.size))

        for schedule, found in zip(schedules, side_by_side(run, schedules), strict=True):
            self.schedules.note(schedule, np.inf)
            if found:
                own = self.schedules.of(found.option)
                # A plan may need less than its schedule allows. One that needs more says little of either.
                self.schedules.note(min(own, schedule, key=self.schedules.usd), found.cost + found.penalty)
                self.keep(found)
        self.turn += len(schedules)

    def untried(self) -> list[Schedule]:
        """One for each lane, of those that could still give a cheaper plan."""
        most_usd = np.inf if self.best.penalty else self.best.cost - LINES_SAVED * self.least_network_usd
        return list(islice(self.schedules.untried(self.schedules.of(self.best.option), most_usd), LANES))

    def rounds(self, most_work: float, patience: float) -> Iterator[None]:
        """Pauses after each step."""
        moves, stalled, number = self.first_moves, 0, 0
        while stalled < patience:
            before, enough = self.best, self.work + UNTRIED_SHARE * most_work
            while self.work < enough and not self.watch.due() and (untried := self.untried()):
                self.anneal(untried, self.first_moves)
                yield
            count, work_before = LEADING[min(number, len(LEADING) - 1)], self.work
            most = (self.best.cost + self.best.penalty) * (1 + WITHIN / (number + 1))
            leading = (self.schedules.leading(count, most) * count)[:count]
            for first in range(0, len(leading), LANES):
                if self.watch.due() or self.work > most_work:
                    return
                self.anneal(leading[first : first + LANES], GROWTH * moves)
                yield
            gained = self.best.rank < (before.penalty > 0, before.rank[1] * (1 - LEAST_GAIN))
            stalled, number = 0 if gained else stalled + 1, number + 1
            affordable = (most_work - self.work) / max(self.work - work_before, 1)
            if affordable < LEAST_GROWTH:
                return
            moves = int(min(moves * min(GROWTH, affordable), MOST_GROWTH * self.first_moves))


def search(problem: Stages, seed: int, effort: float, watch: Watch) -> Iterator[Found]:
    planner = Planner(problem, seed, watch)
    schedules = planner.schedules
    today = tuple((0 if exists else UNUSED,) * len(problem.cases) for exists in problem.case.stages[0].exists)
    planner.anneal([schedules.largest(), next(iter(schedules.cheapest), today)], planner.first_moves)
    patience = effort * np.log2(max(planner.lanes[0].layout.spare.shape[1], 2))
    yield Found(planner.design, sum(lane.moves for lane in planner.lanes))
    for _ in planner.rounds(effort * MOST_WORK, patience):
        yield Found(planner.design, sum(lane.moves for lane in planner.lanes))
