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

STAGES = 200  # many, as the price of overload is adjusted after each
COOLING = 30  # the first temperature over the last, at which hardly a worse plan is kept
FITTING_SHARE = 0.3  # of the moves should end without overload; the price rises if fewer do, and else falls
PRICE_STEP = 1.2  # gentle, so that the share does not swing
PRICE_RANGE = (0.1, 1e9)  # times the mean cost of a unit of demand: never free, never infinite
POLISH_MOVES, POLISH_HEAT = 2000, 0.5  # moves for each median; cooler than a fresh start, to keep what is good
NEAR_CLUSTERS, NEAR_RANGE = 10, (64, 2000)  # a point's neighbours span ten clusters, within what memory allows
WORK_A_CALL = 40_000  # moves × points for each median: bounds the time between looks at the clock


def neighbours(instance: Instance) -> kernels.Points:
    distance = instance.points.distance
    count = min(len(distance), int(np.clip(NEAR_CLUSTERS * len(distance) // instance.count, *NEAR_RANGE)))
    near = np.empty((len(distance), count), np.int32)
    for rows in np.array_split(np.arange(len(distance)), len(distance) // 500 + 1):
        some = np.argpartition(distance[rows], count - 1, axis=1)[:, :count]
        near[rows] = np.take_along_axis(some, np.argsort(distance[rows[:, None], some], axis=1, kind="stable"), axis=1)
    is_free, near_distance = (
        instance.points.allowed & ~instance.points.existing,
        np.take_along_axis(distance, near, axis=1),
    )
    weight, demand = (np.ascontiguousarray(each, float) for each in (instance.weight, instance.points.demand))
    return kernels.Points(distance, near, near_distance, weight, demand, instance.room, is_free)


def _blank(points: int, slots: int) -> kernels.Plan:
    slot_at, owner, after, before = map(jit.zeros, (points, points, points + slots, points + slots))
    total = jit.record(cost=0.0, overload=0.0, price=0.0)
    return kernels.Plan(jit.zeros(slots), slot_at, owner, jit.zeros(slots, dtype=float), after, before, total)


class Rebuilder:
    def __init__(self, instance: Instance, points: kernels.Points, clock: Clock) -> None:
        self.instance, self.points, self.clock, self.evaluations = instance, points, clock, 0
        count, slots = len(instance.weight), instance.count
        self.plan, self.best = _blank(count, slots), _blank(count, slots)
        taken, old_owner, touched, old_site = map(jit.zeros, (count, count, slots, slots))
        old_site[:] = kernels.NONE
        self.move = kernels.Move(taken, old_owner, np.zeros(count), touched, old_site, jit.record(taken=0, touched=0))
        with clock.compiling():
            jit.prepare(kernels.start, points, self.plan, self.plan.owner)
            jit.prepare(kernels.anneal, points, self.plan, self.move, self.best, 0, 0.0, jit.stream(0))

    def anneal(self, choice: Choice, moves: int, heat: float, random: jit.Stream) -> Choice:
        """Cool from `heat` times the mean cost of a point, and return the best plan met."""
        instance, plan, best, total = self.instance, self.plan, self.best, self.plan.total
        slot = np.zeros(len(instance.weight), np.int64)
        slot[choice.medians] = np.arange(instance.count)
        plan.site[:], best.site[:], best.owner[:] = choice.medians, choice.medians, slot[choice.assignment]
        kernels.start(self.points, plan, best.owner)
        best.total.cost, best.total.overload = total.cost, total.overload
        scale = max(instance.cost(instance.nearest(choice.medians)), 1e-3 * total.cost, 1e-9) / len(slot)
        total.price = fair_price = scale / max(instance.points.demand.mean(), 1e-12)
        a_stage = max(moves // STAGES, 1)
        for _, temperature in Cooling(heat * scale, COOLING).steps(self.clock, STAGES):
            fitting = 0
            for some in self.clock.portions(a_stage, WORK_A_CALL * instance.count // len(slot)):
                fitting += kernels.anneal(self.points, plan, self.move, best, some, temperature, random)
                self.evaluations += some
            step = PRICE_STEP if fitting < FITTING_SHARE * a_stage else 1 / PRICE_STEP
            total.price = np.clip(total.price * step, *np.multiply(PRICE_RANGE, fair_price))
        medians = best.site.copy()
        plain = instance.nearest(medians)
        return plain if instance.fits(plain) else Choice(medians, medians[best.owner])


def polish(problem: PMedian, choice: Choice, clock: Clock) -> Choice:
    instance, random = problem.instance, jit.stream(*choice.medians.tolist())
    return Rebuilder(instance, neighbours(instance), clock).anneal(
        choice, POLISH_MOVES * instance.count, POLISH_HEAT, random
    )
