"""Expansion: anneal a quick model for each choice of substations worth trying, and the true price on the best plan."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from expt.problems.expansion.model import Network
from expt.problems.expansion.problem import Expansion
from expt.search import LANES, Found, jit, side_by_side
from expt.search.expansion import quick
from expt.search.expansion.bound import least_lines_usd, lower_bound, spanning_tree
from expt.search.expansion.polish import FREE, Draft, Neighbourhood
from expt.search.expansion.substations import Choice, Choices
from expt.watch import Watch

FIRST_MOVES = 500  # for each open line
GROWTH = 1.4  # of the moves, from round to round
MOST_GROWTH = 4
WANDER, SKETCH, EXACT = 8, 4, 0.25  # times as many moves, by each model of the cost
HEATS = (4.0, 1.0)  # one for each lane
EXACT_HEATS = ((1.0, 4.0), (0.1, 1.0))  # from round to round
TEMPERS = ((10.0, 8.0), (2.0, 1.0), (40.0, 4.0), (1.0, 30.0), (5.0, 2.0))  # of a sketch: its heat, and its hardness
CHOICES_A_ROUND = 100
CHOICES_WORK = 1.2e8  # at most, in a round
RETRIED = 4  # leading choices, in each round
PROMISING = 1.01  # a sketch is finished if it is within this of the best sketch
PENALTY_SHARE = 0.1  # in a sketch's score: a small overload is mostly mended for less than its penalty
LINES_SAVED = 0.97  # no substations are expected to bring lines and losses below this share of the least seen
MOST_WORK = 1.3e9  # in each lane


class Planner:
    """The best plan so far, and the ways to look for a better one."""

    def __init__(self, problem: Expansion, seed: int, watch: Watch) -> None:
        case, e, self.watch = problem.case, problem.edges, watch
        self.lanes = [Neighbourhood(e, watch) for _ in range(LANES)]
        self.streams = [jit.stream(seed, lane) for lane in range(LANES)]
        self.choices, self.sketches = Choices(case, np.random.default_rng(seed)), 0
        self.only_losses = bool(
            e.r.shape[1] == 1 and not e.build[e.usable].any() and case.exists.all() and e.cost_per_pu.any()
        )
        is_open = np.append(~case.grid.lines.closed, np.zeros(len(case.stations)))
        tree = spanning_tree(e, e.build.min(axis=1) + 1e-9 * is_open)
        self.lanes[0].start(tree)
        self.best = self.lanes[0].finish(tree) if self.only_losses else self.lanes[0].draft()
        self.best_score, self.least_lines_usd, self.least_network_usd = np.inf, least_lines_usd(e), np.inf

    @property
    def work(self) -> float:
        return max(near.work for near in self.lanes)

    def _keep(self, drafts: list[Draft]) -> None:
        for draft in drafts:
            self.best = draft if draft.beats(self.best) else self.best
            if not draft.penalty:
                network_usd = draft.cost - self.choices.usd(tuple(draft.network.supply))
                self.least_network_usd = min(self.least_network_usd, network_usd)

    def untried(self) -> list[Choice]:
        """A choice of substations for each lane, of those that could still give a cheaper plan."""
        network_usd = max(self.least_lines_usd, LINES_SAVED * self.least_network_usd)
        most_usd = np.inf if self.best.penalty else self.best.cost - network_usd
        return list(islice(self.choices.untried(tuple(self.best.network.supply.tolist()), most_usd), LANES))

    def sketch(self, choices: list[Choice], moves: int) -> None:
        """To close a substation takes many exchanges that each cost more, so each choice gets a search of its own."""

        def run(lane: int, choice: Choice) -> tuple[float, Draft | None]:
            near, allowed = self.lanes[lane], np.array(choice)
            near.start(self.best.closed, allowed, self.best.loss_weight)
            quick.sketch(near, moves, *TEMPERS[(self.sketches + lane) % len(TEMPERS)], self.streams[lane])
            rough = near.draft()
            score = rough.cost + PENALTY_SHARE * rough.penalty
            promising = (
                rough.penalty < 2 * self.best.penalty if self.best.penalty else score < PROMISING * self.best_score
            )
            if not promising:
                return score, None
            draft = near.finish(rough.closed, allowed)
            if draft.beats(self.best) and (freed := near.finish(draft.closed)).beats(draft):
                draft = freed
            return score, draft

        with self.watch.compiling():
            quick.prepare_sketch(self.lanes[0])
        for choice, (score, draft) in zip(choices, side_by_side(run, choices), strict=True):
            self.choices.note(choice, score)
            if draft:
                self._keep([draft])
                self.best_score = self.best_score if draft.penalty else min(self.best_score, max(score, draft.cost))
        self.sketches += len(choices)

    def anneal(self, moves: int, heats: tuple[float, ...]) -> None:
        """By the true price, which alone knows of budgets, high voltages and the lighter load levels."""

        def run(lane: int, heat: float) -> Draft:
            near = self.lanes[lane]
            near.start(self.best.closed, FREE, self.best.loss_weight)
            return near.finish(near.anneal(moves, heat, self.streams[lane]))

        self._keep(side_by_side(run, heats))

    def wander(self, moves: int) -> bool:
        """Returns whether the quick model of losses will do: it knows of no limit."""

        def run(lane: int, heat: float) -> Draft | None:
            near = self.lanes[lane]
            near.start(self.best.closed)
            quick.wander(near, moves, heat, self.streams[lane])
            return None if near.draft().penalty else near.finish(near.tree.closed.copy())

        with self.watch.compiling():
            quick.prepare_wander(self.lanes[0])
        drafts = [draft for draft in side_by_side(run, HEATS) if draft]
        self._keep(drafts)
        return bool(drafts)

    def round(self, number: int, moves: int, first_moves: int) -> Iterator[None]:
        """Pauses after each step."""
        if self.only_losses and self.wander(WANDER * moves):
            yield
            return
        self.anneal(int(EXACT * moves), EXACT_HEATS[number % len(EXACT_HEATS)])
        yield
        enough = self.work + CHOICES_WORK
        for _ in range(CHOICES_A_ROUND // LANES):
            if self.work > enough or not (choices := self.untried()):
                break
            self.sketch(choices, 2 * first_moves)
            yield
        leading = (self.choices.leading(RETRIED) * LANES)[: max(RETRIED, LANES)]
        for first in range(0, len(leading), LANES):
            self.sketch(leading[first : first + LANES], SKETCH * moves)
            yield


def search(problem: Expansion, seed: int, effort: float, watch: Watch) -> Iterator[Found]:
    planner, bound = Planner(problem, seed, watch), lower_bound(problem.case, problem.edges)
    spare, most_work = len(planner.lanes[0].tree.spare), effort * MOST_WORK
    moves = first_moves = FIRST_MOVES * spare

    designs: dict[int, tuple[Draft, Network]] = {}

    def found() -> Found:
        _, design = designs.setdefault(id(planner.best), (planner.best, problem.case.whole(planner.best.network)))
        return Found(design, sum(near.moves for near in planner.lanes), bound)

    def is_over() -> bool:
        proved = bound is not None and not planner.best.penalty and planner.best.cost <= bound * (1 + 1e-9)
        return proved or watch.due() or planner.work > most_work

    yield found()
    if not planner.only_losses and not is_over():
        planner.sketch([tuple(problem.case.largest.tolist())] * LANES, first_moves)
        yield found()
    # More open lines make a rougher landscape, on which a search must go on longer before it can be trusted.
    patience, stalled, number = effort * np.log2(max(spare, 2)) * (1 + planner.only_losses), 0, 0
    while stalled < patience and not is_over():
        before, work_before = planner.best, planner.work
        for _ in planner.round(number, moves, first_moves):
            yield found()
            if is_over():
                return
        gained = planner.best.beats(before) and (before.penalty or planner.best.cost < before.cost * (1 - 1e-5))
        stalled, number = 0 if gained else stalled + 1, number + 1
        affordable = max((most_work - planner.work) / max(planner.work - work_before, 1), 0.3)
        moves = int(min(moves * min(GROWTH, affordable), effort * MOST_GROWTH * first_moves))
