"""Local search for the p-median problem, within capacities."""

import numpy as np

from expt.problems.pmedian.model import Case, Choice
from expt.problems.pmedian.problem import PMedian
from expt.search import jit
from expt.search.pmedian import rebuild_kernels as rebuild
from expt.search.pmedian.rebuild_kernels import COST, PRICE
from expt.watch import Watch

STAGES = 200  # of an annealing: after each, the temperature falls and the price of overload is adjusted
COOLING = 30  # the first temperature over the last
FAR_SHARE = 0.15  # of the moves: those that send a median anywhere
POLISH_MOVES = 2000  # for each median
WORK_A_CALL = 200_000  # moves × points for each median: bounds the time between looks at the clock


def neighbours(case: Case) -> rebuild.Given:
    distance = case.points.distance
    count = min(len(distance), max(10 * len(distance) // case.count, 64), 2000)
    near = np.empty((len(distance), count), np.int32)
    for rows in np.array_split(np.arange(len(distance)), len(distance) // 500 + 1):
        some = np.argpartition(distance[rows], count - 1, axis=1)[:, :count]
        near[rows] = np.take_along_axis(some, np.argsort(distance[rows[:, None], some], axis=1, kind="stable"), axis=1)
    is_free = case.points.allowed & ~case.points.existing
    weight, demand = (np.ascontiguousarray(each, float) for each in (case.weight, case.points.demand))
    return rebuild.Given(distance, near, np.take_along_axis(distance, near, axis=1), weight, demand, case.room, is_free)


class Neighbourhood:
    def __init__(self, case: Case, given: rebuild.Given, watch: Watch) -> None:
        self.case, self.given, self.watch, self.evaluations = case, given, watch, 0
        points, slots = len(case.weight), case.count
        self.state, self.best = (
            rebuild.State(
                *(jit.zeros(size) for size in (slots, points, points)),
                jit.zeros(slots, dtype=float),
                *np.zeros((2, points + slots), np.int64),
                jit.zeros(3, dtype=float),
            )  # type: ignore[call-arg]
            for _ in range(2)
        )
        whole = [jit.zeros(size) for size in (points, points, slots, slots, 2)]
        self.log = rebuild.Log(whole[0], whole[1], np.zeros(points), *whole[2:])
        self.log.old_site[:] = -1
        with watch.compiling():
            jit.prepare(rebuild.load, given, self.state, self.state.owner)
            jit.prepare(rebuild.anneal, given, self.state, self.log, self.best, 0, 0.0, 0.0, jit.stream(0))

    def anneal(self, choice: Choice, moves: int, heat: float, random: jit.Stream) -> Choice:
        """Cool from `heat` times the mean cost of a point, and return the best plan met."""
        case, state, best = self.case, self.state, self.best
        slot = np.zeros(len(case.weight), np.int64)
        slot[choice.medians] = np.arange(case.count)
        state.site[:], best.site[:], best.owner[:] = choice.medians, choice.medians, slot[choice.assignment]
        rebuild.load(self.given, state, best.owner)
        best.figures[:] = state.figures
        scale = max(case.cost(case.nearest(choice.medians)), 1e-3 * state.figures[COST], 1e-9) / len(slot)
        fair_price = scale / max(case.points.demand.mean(), 1e-12)
        state.figures[PRICE], a_stage = fair_price, max(moves // STAGES, 1)
        a_call = WORK_A_CALL * case.count // len(slot) // 5
        for stage in self.watch.stages(STAGES):
            temperature, fitting = heat * scale * COOLING ** (-stage / (STAGES - 1)), 0
            for some in self.watch.portions(a_stage, a_call):
                fitting += rebuild.anneal(self.given, state, self.log, best, some, temperature, FAR_SHARE, random)
                self.evaluations += some
            # A search that is overloaded part of the time passes between plans that it otherwise could not.
            too_low = fitting < 0.3 * a_stage
            state.figures[PRICE] = np.clip(
                state.figures[PRICE] * (1.2 if too_low else 1 / 1.2), 0.1 * fair_price, 1e9 * fair_price
            )
        medians = best.site.copy()
        plain = case.nearest(medians)
        return plain if case.fits(plain) else Choice(medians, medians[best.owner])


def polish(problem: PMedian, choice: Choice, watch: Watch) -> Choice:
    case = problem.case
    moves = POLISH_MOVES * case.count
    random = jit.stream(*choice.medians.tolist())
    return Neighbourhood(case, neighbours(case), watch).anneal(choice, moves, 0.5, random)
