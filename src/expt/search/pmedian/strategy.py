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

FIRST_MOVES = 1000  # for each median. They double each round: short first, for an early plan
MAX_GROWTH = 24  # in all
SWAP_PASSES = 130  # draws of each site: a few at each temperature
PATIENCE = 4  # rounds without gain, by when they are near their longest

# First temperatures, in mean costs of a point. One chain ranges widely, and the other refines.
HEATS = (1.0, 0.4)
SWAP_HEATS = (0.4, 0.25)
RELAXED_HEATS = (0.2, 0.05)  # low, as the medians of the relaxation are often nearly the best

# Shares of a time limit, so that most of it goes to annealing.
START_SHARE = 0.15
BOUND_SHARE = 0.25

# These keep an instance of thousands of points to about half a minute.
MAX_POINTS_SWAPPED = 5_000_000_000  # moves × points
MAX_POINTS_MOVED = 100_000_000  # moves × points for each median, in each chain
MAX_RELAXATION_STEPS = 1000
MAX_RELAXED_PAIRS = 3_000_000_000  # steps × points²

# HiGHS gets only models that it solves quickly, and capacities make them far harder.
MAX_LINKS = 12_000
MAX_CAPACITATED_LINKS = 300
MAX_NODES = 50


def _overload(instance: Instance, choice: Choice) -> float:
    return float(np.maximum(instance.loads(choice) - instance.room, 0).sum())


class Planner:
    """The best plan and the best bound so far, and the ways to improve each."""

    def __init__(self, instance: Instance, seed: int, clock: Clock) -> None:
        self.instance = instance
        self.clock = clock
        self.points = len(instance.weight)
        given = neighbours(instance)
        self.rebuilders = [Rebuilder(instance, given, clock) for _ in range(CHAINS)]
        self.swappers = [] if instance.is_capacitated else [Swapper(instance, clock) for _ in range(CHAINS)]
        self.streams = [jit.stream(seed, chain) for chain in range(CHAINS)]
        self.bound = 0.0
        with clock.at_most(START_SHARE):
            medians, _, _ = substitute(instance, seed, clock)
            self.best = self.assigned(medians)

    def assigned(self, medians: np.ndarray) -> Choice:
        return connected(self.instance, gillett_johnson(self.instance, medians))

    def found(self) -> Found:
        evaluations = sum(chain.evaluations for chain in self.rebuilders)
        evaluations += sum(chain.evaluations for chain in self.swappers)
        return Found(self.best, evaluations, self.bound or None)

    def is_over(self) -> bool:
        """Whether the time is spent, or the plan is proved."""
        instance = self.instance
        return self.clock.due() or (instance.fits(self.best) and instance.cost(self.best) <= self.bound * (1 + 1e-9))

    def _keep_best(self, rivals: list[Choice]) -> None:
        """The least overloaded, and then the cheapest."""
        instance = self.instance
        for rival in rivals:
            rank = (_overload(instance, rival), instance.cost(rival) * (1 + 1e-12))
            if rank < (_overload(instance, self.best), instance.cost(self.best)):
                self.best = rival

    def rebuild(self, start: Choice, moves: int, heats: tuple[float, ...]) -> None:
        def run(chain: int, heat: float) -> Choice:
            return self.rebuilders[chain].anneal(start, moves, heat, self.streams[chain])

        self._keep_best(in_parallel(run, heats))

    def swap(self, candidates: np.ndarray) -> None:
        moves = min(SWAP_PASSES * len(self.instance.free), MAX_POINTS_SWAPPED // self.points)

        def run(chain: int, heat: float) -> Choice:
            return self.swappers[chain].anneal(self.best, candidates, moves, heat, self.streams[chain])

        self._keep_best(in_parallel(run, SWAP_HEATS))

    def relax(self, moves: int) -> Relaxation:
        """Find a bound, then anneal among the sites that it favours, and from its own medians."""
        instance = self.instance
        steps = min(MAX_RELAXED_PAIRS // self.points**2, MAX_RELAXATION_STEPS)
        with self.clock.at_most(BOUND_SHARE):
            relaxed = relax(instance, self.best, steps, self.clock)
            was_cut = self.clock.due()
        self.bound = rounded(instance, relaxed.bound)
        if self.swappers and not self.is_over():
            gap = instance.cost(self.best) - relaxed.bound
            self.swap(instance.free[relaxed.regret[instance.free] <= gap / 2])
        if not was_cut and not self.is_over():
            self.rebuild(self.assigned(relaxed.medians), moves, RELAXED_HEATS)
        return relaxed

    def prove(self, relaxed: Relaxation) -> None:
        """Branch and bound, if the relaxation leaves few enough connections to a better plan."""
        instance = self.instance
        start = self.best if instance.fits(self.best) else None
        ceiling = instance.cost(start) if start else 1e300
        if has_whole_costs(instance):  # then a better plan is better by 1
            ceiling -= 1
        links = relaxed.useful(instance, ceiling)
        if links.sum() > (MAX_CAPACITATED_LINKS if instance.is_capacitated else MAX_LINKS) or self.clock.due():
            return
        answer = exact.solve(instance, links, start, self.clock, max_nodes=MAX_NODES)
        if answer.choice is not None:
            self.best = answer.choice
            self.bound = max(self.bound, rounded(instance, min(answer.bound, instance.cost(self.best))))


def search(problem: PMedian, seed: int, effort: float, clock: Clock) -> Iterator[Found]:
    instance = problem.instance
    planner = Planner(instance, seed, clock)
    moves = FIRST_MOVES * instance.count
    if instance.is_capacitated:
        planner.rebuild(planner.best, moves, HEATS)
    else:
        planner.swap(instance.free)
    yield planner.found()
    if problem.obstacles() or planner.is_over():
        return
    relaxed = planner.relax(moves)
    yield planner.found()

    all_moves = effort * MAX_POINTS_MOVED / max(planner.points / instance.count, 5)
    longest_round = int(effort * MAX_GROWTH * FIRST_MOVES * instance.count)
    tried = None  # the last plan that branch and bound started from
    stalled = 0
    while not planner.is_over():
        moves_left = int(all_moves - planner.rebuilders[0].evaluations)
        is_last = stalled >= PATIENCE + np.log2(effort) or moves_left < moves
        # Without capacities branch and bound is quick, and worth a try at each gain.
        if planner.best is not tried and (is_last or not instance.is_capacitated):
            planner.prove(relaxed)
            tried = planner.best
            yield planner.found()
        if is_last or planner.is_over():
            return
        moves = min(2 * moves if moves_left > 4 * moves else moves_left, longest_round)
        before = planner.best
        planner.rebuild(before, moves, HEATS)
        stalled = stalled + 1 if planner.best is before else 0
        yield planner.found()
