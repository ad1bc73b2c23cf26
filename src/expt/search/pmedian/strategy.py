"""P-median: ever longer annealings, a Lagrangian bound, and a proof where one is cheap."""

from collections.abc import Iterator

import numpy as np

from expt.problems.pmedian.model import Case, Choice
from expt.problems.pmedian.problem import PMedian
from expt.search import LANES, Found, jit, side_by_side
from expt.search.pmedian import exact
from expt.search.pmedian.bound import Relaxation, has_whole_costs, relax, rounded
from expt.search.pmedian.polish import Neighbourhood, neighbours
from expt.search.pmedian.swap import Swapper
from expt.solvers.teitz_bart import connected, gillett_johnson, substitute
from expt.watch import Watch

FIRST_MOVES = 1000  # for each median; they double from round to round
HEATS = (1.0, 0.4)  # one for each lane
WARMTH = (0.2, 0.05)
SWAP_HEATS = (0.4, 0.25)
SWAP_PASSES = 130  # over the sites, where capacities do not bind
MOST_POINTS_SWAPPED = 5_000_000_000  # moves × points
MOST_GROWTH = 24
PATIENCE = 4  # rounds without gain
MOST_POINTS_MOVED = 100_000_000  # moves × points for each median, in each lane
MOST_RELAXED_PAIRS = 3_000_000_000  # steps × points²
MOST_RELAXATION_STEPS = 1000
MOST_LINKS = {True: 300, False: 12_000}  # of a model for HiGHS, with capacities and without
MOST_NODES = 50


def _standing(case: Case, choice: Choice) -> tuple[float, float]:
    return float(np.maximum(case.loads(choice) - case.room, 0).sum()), case.cost(choice) * (1 + 1e-12)


def _better(case: Case, best: Choice, rivals: list[Choice]) -> Choice:
    for rival in rivals:
        best = rival if _standing(case, rival) < (_standing(case, best)[0], case.cost(best)) else best
    return best


def _prove(case: Case, best: Choice, relaxed: Relaxation, watch: Watch) -> tuple[Choice, float]:
    """Branch and bound, if the bound leaves few enough connections to a better plan. Returns a plan and a bound."""
    fits = case.fits(best)
    ceiling = case.cost(best) if fits else 1e300
    links = relaxed.useful(case, ceiling - has_whole_costs(case))
    if links.sum() > MOST_LINKS[case.is_capacitated] or watch.due():
        return best, 0.0
    answer = exact.solve(case, links, best if fits else None, watch, most_nodes=MOST_NODES)
    return (best, 0.0) if answer.choice is None else (answer.choice, min(answer.bound, case.cost(answer.choice)))


def search(problem: PMedian, seed: int, effort: float, watch: Watch) -> Iterator[Found]:
    case, points = problem.case, len(problem.case.weight)
    given = neighbours(case)
    lanes = [Neighbourhood(case, given, watch) for _ in range(LANES)]
    swappers = [] if case.is_capacitated else [Swapper(case, watch) for _ in range(LANES)]
    streams = [jit.stream(seed, lane) for lane in range(LANES)]
    with watch.at_most(0.15):
        best = connected(case, gillett_johnson(case, substitute(case, seed, watch)[0]))
    moves, bound, stalled = FIRST_MOVES * case.count, 0.0, 0
    most_moves = effort * MOST_POINTS_MOVED / max(points / case.count, 5)

    def anneal(starts: list[Choice], heats: tuple[float, ...]) -> Choice:
        jobs = [(start, moves, heat, random) for start, heat, random in zip(starts, heats, streams, strict=True)]
        return _better(case, best, side_by_side(lambda lane, job: lanes[lane].anneal(*job), jobs))

    def swap(candidates: np.ndarray) -> Choice:
        count = min(SWAP_PASSES * len(case.free), MOST_POINTS_SWAPPED // points)
        jobs = [(best, candidates, count, heat, random) for heat, random in zip(SWAP_HEATS, streams, strict=True)]
        return _better(case, best, side_by_side(lambda lane, job: swappers[lane].anneal(*job), jobs))

    def found() -> Found:
        return Found(
            best, sum(each.evaluations for each in lanes) + sum(each.evaluations for each in swappers), bound or None
        )

    def is_over() -> bool:
        return watch.due() or (case.fits(best) and case.cost(best) <= bound * (1 + 1e-9))

    best = swap(case.free) if swappers else anneal([best] * LANES, HEATS)
    yield found()
    if problem.obstacles() or is_over():
        return
    with watch.at_most(0.25):
        relaxed = relax(case, best, min(MOST_RELAXED_PAIRS // points**2, MOST_RELAXATION_STEPS), watch)
        was_cut = watch.due()
    bound, tried = rounded(case, relaxed.bound), None
    if swappers and not is_over():
        best = swap(case.free[relaxed.regret[case.free] <= (case.cost(best) - relaxed.bound) / 2])
    # The medians of the relaxation are often nearly the best, so they are only warmed.
    if not (was_cut or is_over()):
        best = anneal([connected(case, gillett_johnson(case, relaxed.medians))] * LANES, WARMTH)
    yield found()
    while not is_over():
        left = int(most_moves - lanes[0].evaluations)
        is_last = stalled >= PATIENCE + np.log2(effort) or left < moves
        # Without capacities branch and bound is quick, and worth a try at each gain.
        if best is not tried and (is_last or not case.is_capacitated):
            best, proved = _prove(case, best, relaxed, watch)
            tried, bound = best, max(bound, rounded(case, proved))
            yield found()
        if is_last or is_over():
            return
        moves = min(2 * moves if left > 4 * moves else left, int(effort * MOST_GROWTH * FIRST_MOVES * case.count))
        before, best = best, anneal([best] * LANES, HEATS)
        stalled = stalled + 1 if best is before else 0
        yield found()
