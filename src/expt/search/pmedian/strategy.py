"""P-median: ever longer annealings, a Lagrangian bound, and a proof where one is cheap.

From Teitz and Bart's plan it anneals by swaps, or by ruin and recreate where capacities bind, and then from the medians
of the relaxation. It stops when the plan meets the bound, several rounds in a row gain nothing, or the work is spent.
"""

from collections.abc import Iterator

import numpy as np

from expt.clock import Clock
from expt.problems.pmedian.model import Choice, Instance
from expt.problems.pmedian.problem import PMedian
from expt.search import Found, jit
from expt.search.parallel import CHAINS, in_parallel
from expt.search.pmedian import exact
from expt.search.pmedian.bound import Relaxation, has_whole_costs, relax, rounded
from expt.search.pmedian.polish import Rebuilder, neighbours
from expt.search.pmedian.substitution import connected, gillett_johnson, substitute
from expt.search.pmedian.swap import Swapper

FIRST_MOVES, MAX_GROWTH = 1000, 24  # for each median, doubling each round: short first, for an early plan
HEATS, SWAP_HEATS = (1.0, 0.4), (0.4, 0.25)  # one lane ranges widely, and the other refines
RELAXED_HEATS = (0.2, 0.05)  # low, as the medians of the relaxation are often nearly the best
SWAP_PASSES = 130  # draws of each site: a few at each temperature
PATIENCE = 4  # rounds without gain, by when they are near their longest
START_SHARE, BOUND_SHARE = 0.15, 0.25  # of a time limit, so that most of it goes to annealing
# These keep a case of thousands of points to about half a minute.
MAX_POINTS_SWAPPED = 5_000_000_000  # moves × points
MAX_POINTS_MOVED = 100_000_000  # moves × points for each median, in each lane
MAX_RELAXATION_STEPS, MAX_RELAXED_PAIRS = 1000, 3_000_000_000  # steps, and steps × points²
# HiGHS gets only models that it settles quickly, and capacities make them far harder.
MAX_LINKS, MAX_CAPACITATED_LINKS, MAX_NODES = 12_000, 300, 50


def _rank(instance: Instance, choice: Choice) -> tuple[float, float]:
    return float(np.maximum(instance.loads(choice) - instance.room, 0).sum()), instance.cost(choice) * (1 + 1e-12)


def _better(instance: Instance, best: Choice, rivals: list[Choice]) -> Choice:
    for rival in rivals:
        best = rival if _rank(instance, rival) < (_rank(instance, best)[0], instance.cost(best)) else best
    return best


def _prove(instance: Instance, best: Choice, relaxed: Relaxation, clock: Clock) -> tuple[Choice, float]:
    """Branch and bound, if the bound leaves few enough connections to a better plan. Returns a plan and a bound."""
    fits = instance.fits(best)
    ceiling = instance.cost(best) if fits else 1e300
    links = relaxed.useful(instance, ceiling - has_whole_costs(instance))
    if links.sum() > (MAX_CAPACITATED_LINKS if instance.is_capacitated else MAX_LINKS) or clock.due():
        return best, 0.0
    answer = exact.solve(instance, links, best if fits else None, clock, max_nodes=MAX_NODES)
    return (best, 0.0) if answer.choice is None else (answer.choice, min(answer.bound, instance.cost(answer.choice)))


def search(problem: PMedian, seed: int, effort: float, clock: Clock) -> Iterator[Found]:
    instance, points = problem.instance, len(problem.instance.weight)
    given = neighbours(instance)
    lanes = [Rebuilder(instance, given, clock) for _ in range(CHAINS)]
    swappers = [] if instance.is_capacitated else [Swapper(instance, clock) for _ in range(CHAINS)]
    streams = [jit.stream(seed, lane) for lane in range(CHAINS)]
    with clock.at_most(START_SHARE):
        best = connected(instance, gillett_johnson(instance, substitute(instance, seed, clock)[0]))
    moves, bound, stalled = FIRST_MOVES * instance.count, 0.0, 0
    max_moves = effort * MAX_POINTS_MOVED / max(points / instance.count, 5)

    def anneal(starts: list[Choice], heats: tuple[float, ...]) -> Choice:
        jobs = [(start, moves, heat, random) for start, heat, random in zip(starts, heats, streams, strict=True)]
        return _better(instance, best, in_parallel(lambda lane, job: lanes[lane].anneal(*job), jobs))

    def swap(candidates: np.ndarray) -> Choice:
        count = min(SWAP_PASSES * len(instance.free), MAX_POINTS_SWAPPED // points)
        jobs = [(best, candidates, count, heat, random) for heat, random in zip(SWAP_HEATS, streams, strict=True)]
        return _better(instance, best, in_parallel(lambda lane, job: swappers[lane].anneal(*job), jobs))

    def found() -> Found:
        return Found(best, sum(each.evaluations for kind in (lanes, swappers) for each in kind), bound or None)

    def is_over() -> bool:
        return clock.due() or (instance.fits(best) and instance.cost(best) <= bound * (1 + 1e-9))

    best = swap(instance.free) if swappers else anneal([best] * CHAINS, HEATS)
    yield found()
    if problem.obstacles() or is_over():
        return
    with clock.at_most(BOUND_SHARE):
        relaxed = relax(instance, best, min(MAX_RELAXED_PAIRS // points**2, MAX_RELAXATION_STEPS), clock)
        was_cut = clock.due()
    bound, tried = rounded(instance, relaxed.bound), None
    if swappers and not is_over():
        best = swap(instance.free[relaxed.regret[instance.free] <= (instance.cost(best) - relaxed.bound) / 2])
    if not (was_cut or is_over()):
        best = anneal([connected(instance, gillett_johnson(instance, relaxed.medians))] * CHAINS, RELAXED_HEATS)
    yield found()
    while not is_over():
        left = int(max_moves - lanes[0].evaluations)
        is_last = stalled >= PATIENCE + np.log2(effort) or left < moves
        # Without capacities branch and bound is quick, and worth a try at each gain.
        if best is not tried and (is_last or not instance.is_capacitated):
            best, proved = _prove(instance, best, relaxed, clock)
            tried, bound = best, max(bound, rounded(instance, proved))
            yield found()
        if is_last or is_over():
            return
        moves = min(2 * moves if left > 4 * moves else left, int(effort * MAX_GROWTH * FIRST_MOVES * instance.count))
        before, best = best, anneal([best] * CHAINS, HEATS)
        stalled = stalled + 1 if best is before else 0
        yield found()
