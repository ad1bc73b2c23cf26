"""Annealing by branch exchange, in rounds that grow longer.

A round anneals the best plan by the true price. Then it anneals at constant currents for each untried choice of
substations that could win, and for longer for the leading choices. A choice that would win but for a small
overload is annealed afresh many times. Where only losses count and no limit binds, it anneals those alone.
The search stops at a proved bound, when its work is spent, or after log2(open lines) rounds without gain:
more open lines make a rougher landscape.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from expt.problems.expansion.problem import Expansion
from expt.search import LANES, Found, jit, side_by_side
from expt.search.expansion import current_kernels, currents
from expt.search.expansion.bound import least_lines_usd, lower_bound, spanning_tree
from expt.search.expansion.currents import Schedule
from expt.search.expansion.polish import Candidate, Neighbourhood
from expt.search.expansion.substations import Choice, Choices, largest
from expt.watch import Watch

# The length of an annealing.
FIRST_MOVES = 500  # for each open line
GROWTH, MOST_GROWTH = 1.4, 4  # from round to round, and in all: easy cases end early, and hard ones cool slowly
LEAST_GROWTH = 0.3  # when little work is left: a shorter round would find nothing
EXACT_MOVES = 0.25  # times as many by the true price, where a move may take a power flow
UNTRIED_MOVES, LEADING_MOVES, LOSS_MOVES = 2, 4, 8  # and at constant currents, where it is cheap

# First temperatures, in mean costs of a line. No one suits every network, so lanes and rounds take them in turn.
LOSS_TEMPERATURES = (4.0, 1.0)
EXACT_TEMPERATURES = ((1.0, 4.0), (0.1, 1.0))
SCHEDULES = (Schedule(10, 8), Schedule(2, 1), Schedule(40, 4), Schedule(1, 30), Schedule(5, 2))
FRESH_SCHEDULES = (Schedule(100, 100), Schedule(300, 30))  # hot enough to forget the plan that they start from

# The choices of substations.
MOST_UNTRIED, UNTRIED_WORK = 100, 1.2e8  # in a round, so that the leading choices get their turn
LEADING = 4  # one short annealing ranks a choice only roughly
MOST_RETRIES, RETRY_WORK = 24, 1.5e7  # of a tight choice, in each lane: few annealings of it end within the limits
PROMISING = 1.01  # times the best score: a tree that is worse is not worth a descent
PENALTY_SHARE = 0.1  # in that score: a small overload is mostly mended for less than its penalty
LINES_SAVED = 0.97  # no substations are expected to bring lines and losses below this share of the least seen

# Stopping.
LEAST_GAIN = 1e-5  # of the cost: a round that gains less has stalled
MOST_WORK = 1.3e9  # in each lane: some tens of seconds


class Planner:
    """The best plan so far, and the ways to look for a better one."""

    def __init__(self, problem: Expansion, seed: int, watch: Watch) -> None:
        case, edges = problem.case, problem.edges
        self.lanes = [Neighbourhood(problem, watch) for _ in range(LANES)]
        self.streams = [jit.stream(seed, lane) for lane in range(LANES)]
        self.choices, self.tried, near = Choices(case, np.random.default_rng(seed)), 0, self.lanes[0]
        self.retried: set[Choice] = set()
        builds = near.has_conductors or edges.build_usd[edges.usable].any() or not case.exists.all()
        self.only_losses = bool(edges.cost_per_pu.any() and not builds)
        is_open = np.append(~case.grid.lines.closed, np.zeros(len(case.stations)))
        tree = spanning_tree(edges, edges.build_usd.min(axis=1) + 1e-9 * is_open)
        near.start(tree)
        self.best = near.descend(tree) if self.only_losses else near.candidate()
        self.best_score, self.least_lines_usd, self.least_network_usd = np.inf, least_lines_usd(edges), np.inf

    @property
    def work(self) -> float:
        return max(near.work for near in self.lanes)

    def _keep(self, candidates: list[Candidate]) -> None:
        for each in candidates:
            self.best = each if each.beats(self.best) else self.best
            if not each.penalty:
                network_usd = each.cost - self.choices.usd(tuple(each.network.supply))
                self.least_network_usd = min(self.least_network_usd, network_usd)

    def untried(self) -> list[Choice]:
        """A choice of substations for each lane, of those that could still give a cheaper plan."""
        network_usd = max(self.least_lines_usd, LINES_SAVED * self.least_network_usd)
        most_usd = np.inf if self.best.penalty else self.best.cost - network_usd
        return list(islice(self.choices.untried(tuple(self.best.network.supply.tolist()), most_usd), LANES))

    def anneal_choices(self, choices: list[Choice], moves: int) -> None:
        """To close a substation takes many exchanges that each cost more, so each choice gets a search of its own."""

        def run(lane: int, choice: Choice) -> tuple[float, Candidate | None]:
            near, allowed, best = self.lanes[lane], np.array(choice), self.best
            near.start(best.closed, allowed, best.loss_weight)
            currents.anneal_costs(near, moves, SCHEDULES[(self.tried + lane) % len(SCHEDULES)], self.streams[lane])
            rough = near.candidate()
            score = rough.cost + PENALTY_SHARE * rough.penalty
            if not (rough.penalty < 2 * best.penalty if best.penalty else score < PROMISING * self.best_score):
                return score, None
            found = near.descend(rough.closed, allowed)
            if found.beats(best) and (freed := near.descend(found.closed)).beats(found):
                found = freed
            return score, found

        currents.prepare(self.lanes[0], current_kernels.anneal_costs)
        for choice, (score, found) in zip(choices, side_by_side(run, choices), strict=True):
            self.choices.note(choice, score)
            if found:
                self._keep([found])
                self.best_score = self.best_score if found.penalty else min(self.best_score, max(score, found.cost))
        self.tried += len(choices)

    def is_tight(self, choice: Choice) -> bool:
        """Whether it would beat the best plan, if it could be kept within the limits."""
        is_other = choice != tuple(self.best.network.supply.tolist())
        return is_other and not self.best.penalty and self.choices.scores[choice] < self.best.cost

    def retry(self, choice: Choice, moves: int) -> None:
        def run(lane: int, schedule: Schedule) -> Candidate:
            near, allowed, least = self.lanes[lane], np.array(choice), None
            enough = near.work + RETRY_WORK
            for _ in range(MOST_RETRIES):
                near.start(self.best.closed, allowed, self.best.loss_weight)
                currents.anneal_costs(near, moves, schedule, self.streams[lane])
                rough = near.candidate()
                least = rough if least is None or rough.beats(least) else least
                if not least.penalty or near.work > enough or near.watch.due():
                    break
            assert least
            return near.descend(least.closed, allowed)

        self.retried.add(choice)
        self._keep(side_by_side(run, FRESH_SCHEDULES))

    def anneal_exactly(self, moves: int, temperatures: tuple[float, ...]) -> None:
        """By the true price, which alone knows of budgets, high voltages and the lighter load levels."""

        def run(lane: int, temperature: float) -> Candidate:
            return self.lanes[lane].anneal(self.best, moves, temperature, self.streams[lane])

        self.lanes[0].prepare_annealing()
        self._keep(side_by_side(run, temperatures))

    def anneal_losses(self, moves: int) -> bool:
        """Returns whether that will do: it knows of no limit."""

        def run(lane: int, temperature: float) -> Candidate | None:
            near = self.lanes[lane]
            near.start(self.best.closed)
            currents.anneal_losses(near, moves, temperature, self.streams[lane])
            rough = near.candidate()
            return None if rough.penalty else near.descend(rough.closed)

        currents.prepare(self.lanes[0], current_kernels.anneal_losses)
        within_limits = [found for found in side_by_side(run, LOSS_TEMPERATURES) if found]
        self._keep(within_limits)
        return bool(within_limits)

    def round(self, number: int, moves: int, first_moves: int) -> Iterator[None]:
        """Pauses after each step."""
        if self.only_losses and self.anneal_losses(LOSS_MOVES * moves):
            yield
            return
        self.anneal_exactly(int(EXACT_MOVES * moves), EXACT_TEMPERATURES[number % len(EXACT_TEMPERATURES)])
        yield
        enough = self.work + UNTRIED_WORK
        for _ in range(MOST_UNTRIED // LANES):
            if self.work > enough or not (choices := self.untried()):
                break
            self.anneal_choices(choices, UNTRIED_MOVES * first_moves)
            yield
        for choice in self.choices.leading(LEADING):
            if choice not in self.retried and self.is_tight(choice):
                self.retry(choice, UNTRIED_MOVES * first_moves)
                yield
        leading = (self.choices.leading(LEADING) * LANES)[: max(LEADING, LANES)]
        for first in range(0, len(leading), LANES):
            self.anneal_choices(leading[first : first + LANES], LEADING_MOVES * moves)
            yield


def with_other_substations(problem: Expansion, first: Candidate, watch: Watch) -> Candidate:
    """The best plan of one round from this one."""
    planner = Planner(problem, 0, watch)
    planner.best, moves = first, FIRST_MOVES * len(planner.lanes[0].layout.spare)
    planner.anneal_choices([tuple(first.network.supply.tolist()), largest(problem.case)][:LANES], moves)
    for _ in planner.round(0, moves, moves):
        if watch.due():
            break
    return planner.best


def anneal(problem: Expansion, seed: int, effort: float, watch: Watch, share: float = 1.0) -> Iterator[Found]:
    """It may spend this `share` of the work."""
    planner, bound = Planner(problem, seed, watch), lower_bound(problem.case, problem.edges)
    spare, most_work = len(planner.lanes[0].layout.spare), effort * share * MOST_WORK
    moves = first_moves = FIRST_MOVES * spare

    def found() -> Found:
        return Found(planner.best.network, sum(near.moves for near in planner.lanes), bound)

    def is_over() -> bool:
        proved = bound is not None and not planner.best.penalty and planner.best.cost <= bound * (1 + 1e-9)
        return proved or watch.due() or planner.work > most_work

    yield found()
    if not planner.only_losses and not is_over():
        planner.anneal_choices([largest(problem.case)] * LANES, first_moves)
        yield found()
    # A round of losses alone is one annealing a lane, and so says less.
    patience, stalled, number = effort * np.log2(max(spare, 2)) * (2 if planner.only_losses else 1), 0, 0
    while stalled < patience and not is_over():
        before, work_before = planner.best, planner.work
        for _ in planner.round(number, moves, first_moves):
            yield found()
            if is_over():
                return
        gained = planner.best.beats(before) and (before.penalty or planner.best.cost < before.cost * (1 - LEAST_GAIN))
        stalled, number = 0 if gained else stalled + 1, number + 1
        affordable = max((most_work - planner.work) / max(planner.work - work_before, 1), LEAST_GROWTH)
        moves = int(min(moves * min(GROWTH, affordable), effort * MOST_GROWTH * first_moves))
