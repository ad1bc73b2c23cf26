"""P-median: ever longer annealings, a Lagrangian bound, and a proof where one is cheap.

From Teitz and Bart's plan it anneals by swaps, or by ruin and recreate where capacities bind, and then from the medians
of the relaxation. It stops when the plan meets the bound, several rounds in a row gain nothing, or the work is spent.
"""

from collections.abc import Iterator

import numpy as np

from expt.problems.pmedian.model import Case, Choice
from expt.problems.pmedian.problem import PMedian
from expt.search import Found, jit
from expt.search.parallel import CHAINS, in_parallel
from expt.search.pmedian import exact
from expt.search.pmedian.bound import Relaxation, has_whole_costs, relax, rounded
from expt.search.pmedian.polish import Rebuilder, neighbours
from expt.search.pmedian.substitution import connected, gillett_johnson, substitute
from expt.search.pmedian.swap import Swapper
from expt.watch import Watch

FIRST_MOVES, MOST_GROWTH = 1000, 24  # for each median, doubling each round: short first, for an early plan
HEATS, SWAP_HEATS = (1.0, 0.4), (0.4, 0.25)  # one lane ranges widely, and the other refines
RELAXED_HEATS = (0.2, 0.05)  # low, as the medians of the relaxation are often nearly the best
SWAP_PASSES = 130  # draws of each site: a few at each temperature
PATIENCE = 4  # rounds without gain, by when they are near their longest
START_SHARE, BOUND_SHARE = 0.15, 0.25  # of a time limit, so that most of it goes to annealing
# These keep a case of thousands of points to about half a minute.
MOST_POINTS_SWAPPED = 5_000_000_000  # moves × points
MOST_POINTS_MOVED = 100_000_000  # moves × points for each median, in each lane
MOST_RELAXATION_STEPS, MOST_RELAXED_PAIRS = 1000, 3_000_000_000  # steps, and steps × points²
# HiGHS gets only models that it settles quickly, and capacities make them far harder.
MOST_LINKS, MOST_CAPACITATED_LINKS, MOST_NODES = 12_000, 300, 50


def _rank(case: Case, choice: Choice) -> tuple[float, float]:
    return float(np.maximum(case.loads(choice) - case.room, 0).sum()), case.cost(choice) * (1 + 1e-12)


def _better(case: Case, best: Choice, rivals: list[Choice]) -> Choice:
    for rival in rivals:
        best = rival if _rank(case, rival) < (_rank(case, best)[0], case.cost(best)) else best
    return best


def _prove(case: Case, best: Choice, relaxed: Relaxation, watch: Watch) -> tuple[Choice, float]:
    """Branch and bound, if the bound leaves few enough connections to a better plan. Returns a plan and a bound."""
    fits = case.fits(best)
    ceiling = case.cost(best) if fits else 1e300
    links = relaxed.useful(case, ceiling - has_whole_costs(case))
    if links.sum() > (MOST_CAPACITATED_LINKS if case.is_capacitated else MOST_LINKS) or watch.due():
        return best, 0.0
    answer = exact.solve(case, links, best if fits else None, watch, most_nodes=MOST_NODES)
    return (best, 0.0) if answer.choice is None else (answer.choice, min(answer.bound, case.cost(answer.choice)))


def search(problem: PMedian, seed: int, effort: float, watch: Watch) -> Iterator[Found]:
    case, points = problem.case, len(problem.case.weight)
    given = neighbours(case)
    lanes = [Rebuilder(case, given, watch) for _ in range(CHAINS)]
    swappers = [] if case.is_capacitated else [Swapper(case, watch) for _ in range(CHAINS)]
    streams = [jit.stream(seed, lane) for lane in range(CHAINS)]
    with watch.at_most(START_SHARE):
        best = connected(case, gillett_johnson(case, substitute(case, seed, watch)[0]))
    moves, bound, stalled = FIRST_MOVES * case.count, 0.0, 0
    most_moves = effort * MOST_POINTS_MOVED / max(points / case.count, 5)

    def anneal(starts: list[Choice], heats: tuple[float, ...]) -> Choice:
        jobs = [(start, moves, heat, random) for start, heat, random in zip(starts, heats, streams, strict=True)]
        return _better(case, best, in_parallel(lambda lane, job: lanes[lane].anneal(*job), jobs))

    def swap(candidates: np.ndarray) -> Choice:
        count = min(SWAP_PASSES * len(case.free), MOST_POINTS_SWAPPED // points)
        jobs = [(best, candidates, count, heat, random) for heat, random in zip(SWAP_HEATS, streams, strict=True)]
        return _better(case, best, in_parallel(lambda lane, job: swappers[lane].anneal(*job), jobs))

    def found() -> Found:
        return Found(best, sum(each.evaluations for kind in (lanes, swappers) for each in kind), bound or None)

    def is_over() -> bool:
        return watch.due() or (case.fits(best) and case.cost(best) <= bound * (1 + 1e-9))

    best = swap(case.free) if swappers else anneal([best] * CHAINS, HEATS)
    yield found()
    if problem.obstacles() or is_over():
        return
    with watch.at_most(BOUND_SHARE):
        relaxed = relax(case, best, min(MOST_RELAXED_PAIRS // points**2, MOST_RELAXATION_STEPS), watch)
        was_cut = watch.due()
    bound, tried = rounded(case, relaxed.bound), None
    if swappers and not is_over():
        best = swap(case.free[relaxed.regret[case.free] <= (case.cost(best) - relaxed.bound) / 2])
    if not (was_cut or is_over()):
        best = anneal([connected(case, gillett_johnson(case, relaxed.medians))] * CHAINS, RELAXED_HEATS)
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
        before, best = best, anneal([best] * CHAINS, HEATS)
        stalled = stalled + 1 if best is before else 0
        yield found()
