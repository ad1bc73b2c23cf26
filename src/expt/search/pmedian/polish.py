"""Annealing by ruin and recreate for the p-median problem, for a given number of moves.

Overload is allowed at a price, as a search passes through it between plans that it could not otherwise join.
"""

import numpy as np

from expt.clock import Clock
from expt.problems.pmedian.model import Choice, Instance
from expt.problems.pmedian.problem import PMedian
from expt.search import jit
from expt.search.annealing import Cooling
from expt.search.pmedian import rebuild_kernels as kernels

STEPS = 200  # many, as the price of overload is adjusted after each
COOLING = 30  # the first temperature over the last, at which hardly a worse plan is kept
FITTING_SHARE = 0.3  # of the moves should end without overload; the price rises if fewer do, and else falls
PRICE_STEP = 1.2  # gentle, so that the share does not swing
PRICE_RANGE = (0.1, 1e9)  # times the mean cost of a unit of demand: never free, never infinite
POLISH_MOVES = 2000  # for each median
POLISH_HEAT = 0.5  # cooler than a fresh start, to keep what is good
NEAR_CLUSTERS = 10  # that a point's list of neighbours spans
NEAR_RANGE = (64, 2000)  # of that list's length, which memory bounds
WORK_A_CALL = 40_000  # moves × points for each median: bounds the time between looks at the clock


def neighbours(instance: Instance) -> kernels.Points:
    """The instance as the kernels take it, with each point's nearest neighbours."""
    distance = instance.points.distance
    count = min(len(distance), int(np.clip(NEAR_CLUSTERS * len(distance) // instance.count, *NEAR_RANGE)))
    near = np.empty((len(distance), count), np.int32)
    for rows in np.array_split(np.arange(len(distance)), len(distance) // 500 + 1):
        nearest = np.argpartition(distance[rows], count - 1, axis=1)[:, :count]
        order = np.argsort(distance[rows[:, None], nearest], axis=1, kind="stable")
        near[rows] = np.take_along_axis(nearest, order, axis=1)
    return kernels.Points(
        distance=distance,
        near=near,
        near_distance=np.take_along_axis(distance, near, axis=1),
        weight=np.ascontiguousarray(instance.weight, float),
        demand=np.ascontiguousarray(instance.points.demand, float),
        capacity=instance.room,
        is_free=instance.points.allowed & ~instance.points.existing,
    )


def _empty_plan(points: int, slots: int) -> kernels.Plan:
    return kernels.Plan(
        site=jit.zeros(slots),
        slot_at=jit.zeros(points),
        owner=jit.zeros(points),
        load=jit.zeros(slots, dtype=float),
        after=jit.zeros(points + slots),
        before=jit.zeros(points + slots),
        total=jit.record(cost=0.0, overload=0.0, price=0.0),
    )


def _empty_move(points: int, slots: int) -> kernels.Move:
    move = kernels.Move(
        taken=jit.zeros(points),
        old_owner=jit.zeros(points),
        priority=np.zeros(points),
        touched=jit.zeros(slots),
        old_site=jit.zeros(slots),
        counts=jit.record(taken=0, touched=0),
    )
    move.old_site[:] = kernels.NONE
    return move


class Rebuilder:
    """One chain of the annealing, with its own workspace."""

    def __init__(self, instance: Instance, points: kernels.Points, clock: Clock) -> None:
        self.instance = instance
        self.points = points
        self.clock = clock
        self.evaluations = 0
        count = len(instance.weight)
        slots = instance.count
        self.plan = _empty_plan(count, slots)
        self.best = _empty_plan(count, slots)
        self.move = _empty_move(count, slots)
        with clock.compiling():
            jit.prepare(kernels.start, points, self.plan, self.plan.owner)
            jit.prepare(kernels.anneal, points, self.plan, self.move, self.best, 0, 0.0, jit.stream(0))

    def _start(self, choice: Choice) -> None:
        """Make this the plan in hand, and the best so far."""
        slot_at = np.zeros(len(self.instance.weight), np.int64)
        slot_at[choice.medians] = np.arange(self.instance.count)
        self.plan.site[:] = choice.medians
        self.best.site[:] = choice.medians
        self.best.owner[:] = slot_at[choice.assignment]
        kernels.start(self.points, self.plan, self.best.owner)
        self.best.total.cost = self.plan.total.cost
        self.best.total.overload = self.plan.total.overload

    def anneal(self, choice: Choice, moves: int, heat: float, random: jit.Stream) -> Choice:
        """The best plan met in cooling from `heat` times the mean cost of a point."""
        instance = self.instance
        total = self.plan.total
        points = len(instance.weight)
        self._start(choice)
        mean_cost = max(instance.cost(instance.nearest(choice.medians)), 1e-3 * total.cost, 1e-9) / points
        fair_price = mean_cost / max(instance.points.demand.mean(), 1e-12)
        total.price = fair_price
        moves_a_step = max(moves // STEPS, 1)
        for _, temperature in Cooling(heat * mean_cost, COOLING).steps(self.clock, STEPS):
            fitting = 0
            for portion in self.clock.portions(moves_a_step, WORK_A_CALL * instance.count // points):
                fitting += kernels.anneal(self.points, self.plan, self.move, self.best, portion, temperature, random)
                self.evaluations += portion
            factor = PRICE_STEP if fitting < FITTING_SHARE * moves_a_step else 1 / PRICE_STEP
            total.price = np.clip(total.price * factor, PRICE_RANGE[0] * fair_price, PRICE_RANGE[1] * fair_price)
        medians = self.best.site.copy()
        to_nearest = instance.nearest(medians)
        if instance.fits(to_nearest):
            return to_nearest
        return Choice(medians, medians[self.best.owner])


def polish(problem: PMedian, choice: Choice, clock: Clock) -> Choice:
    instance = problem.instance
    random = jit.stream(*choice.medians.tolist())
    rebuilder = Rebuilder(instance, neighbours(instance), clock)
    return rebuilder.anneal(choice, POLISH_MOVES * instance.count, POLISH_HEAT, random)
