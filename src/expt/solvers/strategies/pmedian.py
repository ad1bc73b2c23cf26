"""P-median: ever longer annealings by ruin and recreate, a Lagrangian bound, and a proof where one is cheap."""

from collections.abc import Iterator

import numpy as np

from expt import kernels
from expt.problems.pmedian import exact
from expt.problems.pmedian.bound import relax, rounded
from expt.problems.pmedian.model import Case, Choice
from expt.problems.pmedian.polish import Neighbourhood, neighbours
from expt.problems.pmedian.problem import PMedian
from expt.solvers.strategies import LANES, Found, side_by_side
from expt.solvers.teitz_bart import connected, gillett_johnson, substitute
from expt.watch import Watch

FIRST_MOVES = 1000  # for each median; they double from round to round
HEATS = (1.0, 0.4)  # one for each lane
PATIENCE = 4  # rounds without gain
MOST_POINTS_MOVED = 100_000_000  # moves × points for each median, in each lane
MOST_RELAXED_PAIRS = 3_000_000_000  # steps × points²
MOST_RELAXATION_STEPS = 1000
MOST_LINKS = {True: 1200, False: 6000}  # of a model for HiGHS, with capacities and without
MOST_NODES = 50


def _standing(case: Case, choice: Choice) -> tuple[float, float]:
    return float(np.maximum(case.loads(choice) - case.room, 0).sum()), case.cost(choice) * (1 + 1e-12)


def search(problem: PMedian, seed: int, effort: float, watch: Watch) -> Iterator[Found]:
    case, points = problem.case, len(problem.case.weight)
    given = neighbours(case)
    lanes = [Neighbourhood(case, given, watch) for _ in range(LANES)]
    streams = [kernels.stream(seed, lane) for lane in range(LANES)]
    best = connected(case, gillett_johnson(case, substitute(case, seed, watch)[0]))
    moves, bound, relaxed, stalled = FIRST_MOVES * case.count, None, None, 0
    most_moves = effort * MOST_POINTS_MOVED / max(points / case.count, 5)

    def found() -> Found:
        return Found(best, sum(near.evaluations for near in lanes), bound)

    def is_over() -> bool:
        return watch.due() or (bound is not None and case.fits(best) and case.cost(best) <= bound * (1 + 1e-9))

    yield found()
    while stalled < PATIENCE + np.log2(effort) and moves >= 1 and not is_over():
        stalled, jobs = stalled + 1, [(best, moves, heat, random) for heat, random in zip(HEATS, streams, strict=True)]
        for choice in side_by_side(lambda lane, job: lanes[lane].anneal(*job), jobs):
            if _standing(case, choice) < (_standing(case, best)[0], case.cost(best)):
                best, stalled = choice, 0
        if problem.obstacles():
            yield found()
            return
        if relaxed is None:
            with watch.at_most(0.25):
                relaxed = relax(case, best, min(MOST_RELAXED_PAIRS // points**2, MOST_RELAXATION_STEPS), watch)
            bound = rounded(case, relaxed.bound) or None
        yield found()
        left = int(most_moves - lanes[0].evaluations)
        moves = 2 * moves if left > 4 * moves else left * (left > moves)

    if relaxed is not None and not is_over():
        links = relaxed.useful(case, case.cost(best) if case.fits(best) else 1e300)
        if links.sum() <= MOST_LINKS[case.is_capacitated]:
            answer = exact.solve(case, links, best if case.fits(best) else None, watch, most_nodes=MOST_NODES)
            if answer.choice is not None:
                best, bound = (
                    answer.choice,
                    max(bound or 0.0, rounded(case, min(answer.bound, case.cost(answer.choice)))),
                )
            yield found()
