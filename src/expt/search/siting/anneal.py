"""Annealing for siting: the kernels' tables, and the cooling. It stops after a given number of kicks."""

import numpy as np

from expt.problems.siting.plain import SLACK
from expt.search import jit
from expt.search.annealing import Cooling
from expt.search.siting import anneal_kernels as kernels
from expt.search.siting.polish import LocalSearch, Solution

STEPS = 50  # each at one temperature
COOLING = 30  # the first temperature over the last, at which hardly a worse plan is kept
LOADS_A_CALL = 200_000  # kicks × loads: bounds the time between looks at the clock
TRANSFORMER_SET = np.dtype(
    [("above_mva", float), ("up_to_mva", float), ("fixed_usd", float), ("copper_usd_per_mva2", float)], align=True
)


def _area(local: LocalSearch) -> kernels.Area:
    arrays = local.arrays
    sizes = arrays.sizes
    sets = np.zeros(sizes.above_mva.shape, TRANSFORMER_SET)
    sets["above_mva"] = sizes.above_mva
    sets["up_to_mva"] = sizes.up_to_mva
    sets["fixed_usd"] = sizes.building_usd + sizes.iron_usd
    sets["copper_usd_per_mva2"] = sizes.copper_usd_per_mva2
    west, south, east, north = map(float, arrays.box_km.flat)
    ring_km, reach_km = map(float, arrays.reach_km / arrays.route_factor)
    return kernels.Area(
        x_km=np.array(arrays.load_xy_km[:, 0], float),
        y_km=np.array(arrays.load_xy_km[:, 1], float),
        mva=np.array(arrays.mva, float),
        usd_per_km=arrays.route_factor * local.usd_per_km,
        sets=sets,
        max_mva=arrays.max_mva + SLACK,
        box_km=(west, south, east, north),
        existing=local.existing,
        ring_km=ring_km,
        reach_km=reach_km,
        penalty_usd=float(arrays.penalty_usd),
    )


def _empty_workspace(loads: int, stations: int) -> kernels.Workspace:
    cluster = kernels.Cluster(
        x_km=np.zeros(loads),
        y_km=np.zeros(loads),
        usd_per_km=np.zeros(loads),
        away_km=np.zeros(loads),
        close=jit.zeros(kernels.CLOSE_LOADS),
        spot=jit.record(x_km=0.0, y_km=0.0, usd=0.0),
    )
    return kernels.Workspace(disturbed=jit.zeros(stations, dtype=bool), cluster=cluster, work=jit.record(loads=0))


class Annealer:
    """One chain of the annealing, with its own workspace and random numbers."""

    def __init__(self, local: LocalSearch, *seed: int) -> None:
        self.local = local
        self.random = jit.stream(*seed)
        self.kicks = 0
        self.area = _area(local)
        self.space = _empty_workspace(len(local.loads), local.stations)
        blank = Solution(np.zeros((local.stations - local.existing, 2)), np.zeros(len(local.loads), int), 0.0)
        plan = self._plan(blank)
        with local.clock.compiling():
            jit.prepare(kernels.anneal, self.area, plan, plan, plan, self.space, 0, 0.0, self.random)

    @property
    def work(self) -> int:
        return int(self.space.work.loads)

    def _plan(self, start: Solution) -> kernels.Plan:
        local = self.local
        xy_km = np.vstack([np.zeros((local.existing, 2)), start.xy_km])  # existing links have their own lengths
        owner = start.assignment.astype(np.int64)
        return kernels.Plan(
            x_km=xy_km[:, 0].copy(),
            y_km=xy_km[:, 1].copy(),
            link_usd=local.all_usd(start.xy_km).T.copy(),
            owner=owner,
            worth_usd=np.full(len(owner), np.inf),
            carried_mva=local.carried(owner),
            total=jit.record(usd=np.inf),
        )

    def anneal(self, start: Solution, kicks: int, heat: float) -> Solution:
        """The best plan met in cooling from `heat` times the mean cost of a substation's feeders."""
        local = self.local
        trial = self._plan(start)
        present = self._plan(start)
        best = self._plan(start)
        self.space.disturbed[:] = True
        feeders_usd = trial.link_usd.min(axis=0)
        mean_usd = max(feeders_usd[feeders_usd < local.arrays.penalty_usd].sum() / local.stations, 1.0)
        for _, temperature in Cooling(heat * mean_usd, COOLING).steps(local.clock, STEPS):
            for portion in local.clock.portions(max(kicks // STEPS, 1), LOADS_A_CALL // len(local.loads)):
                kernels.anneal(self.area, trial, present, best, self.space, portion, temperature, self.random)
                self.kicks += portion
        return local.priced(np.column_stack([best.x_km, best.y_km])[local.existing :], best.owner)
