"""Annealing for siting: the kernels' tables, and the cooling. It stops after a given number of kicks."""

import numpy as np

from expt.problems.siting.plain import SLACK
from expt.search import jit
from expt.search.annealing import Cooling
from expt.search.siting import anneal_kernels as kernels
from expt.search.siting.polish import Neighbourhood, Solution

STAGES = 50  # each at one temperature
COOLING = 30  # the first temperature over the last, at which hardly a worse plan is kept
LOADS_A_CALL = 200_000  # kicks × loads: bounds the time between looks at the clock
SET = np.dtype([(name, float) for name in ("above_mva", "up_to_mva", "fixed_usd", "copper_usd_per_mva2")], align=True)


class Annealer:
    def __init__(self, near: Neighbourhood, *seed: int) -> None:
        self.near, self.random, self.kicks = near, jit.stream(*seed), 0
        arrays, sizes, loads = near.arrays, near.arrays.sizes, len(near.loads)
        ring_km, reach_km = map(float, arrays.reach_km / arrays.route_factor)
        tables = (*arrays.load_xy_km.T, arrays.mva, arrays.route_factor * near.usd_per_km)
        columns = sizes.above_mva, sizes.up_to_mva, sizes.building_usd + sizes.iron_usd, sizes.copper_usd_per_mva2
        sets = np.stack(columns, axis=-1).astype(float, order="C").view(SET)[..., 0]
        limits = arrays.max_mva + SLACK, tuple(map(float, arrays.box_km.flat)), near.existing, ring_km, reach_km
        self.area = kernels.Area._make([*np.array(tables, float), sets, *limits, float(arrays.penalty_usd)])
        spot = jit.record(x_km=0.0, y_km=0.0, usd=0.0)
        cluster = kernels.Cluster._make([*np.zeros((4, loads)), jit.zeros(kernels.CLOSE_LOADS), spot])
        self.scratch = kernels.Scratch(jit.zeros(near.stations, dtype=bool), cluster, jit.record(loads=0))
        plan = self._plan(Solution(np.zeros((near.stations - near.existing, 2)), np.zeros(loads, int), 0.0))
        with near.clock.compiling():
            jit.prepare(kernels.anneal, self.area, plan, plan, plan, self.scratch, 0, 0.0, self.random)

    @property
    def work(self) -> int:
        return int(self.scratch.work.loads)

    def _plan(self, start: Solution) -> kernels.Plan:
        near = self.near
        x_km, y_km = np.vstack([np.zeros((near.existing, 2)), start.xy_km]).T.copy()
        link_usd, owner = near.all_usd(start.xy_km).T.copy(), start.assignment.astype(np.int64)
        worth_usd = np.full(len(owner), np.inf)
        return kernels.Plan(x_km, y_km, link_usd, owner, worth_usd, near.carried(owner), jit.record(usd=np.inf))

    def anneal(self, start: Solution, kicks: int, heat: float) -> Solution:
        """Cool from `heat` times the mean cost of a substation's feeders, and return the best plan met."""
        near, (trial, present, best) = self.near, (self._plan(start) for _ in range(3))
        self.scratch.disturbed[:] = True
        feeders_usd = trial.link_usd.min(axis=0)
        scale = max(feeders_usd[feeders_usd < near.arrays.penalty_usd].sum() / near.stations, 1.0)
        for _, temperature in Cooling(heat * scale, COOLING).steps(near.clock, STAGES):
            for some in near.clock.portions(max(kicks // STAGES, 1), LOADS_A_CALL // len(near.loads)):
                kernels.anneal(self.area, trial, present, best, self.scratch, some, temperature, self.random)
                self.kicks += some
        return near.priced(np.column_stack([best.x_km, best.y_km])[near.existing :], best.owner)
