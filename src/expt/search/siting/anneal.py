"""Annealing for siting: the kernels' tables, and the cooling."""

import numpy as np

from expt.problems.siting.plain import SLACK
from expt.search import jit
from expt.search.siting import anneal_kernels as compiled
from expt.search.siting.polish import Draft, Neighbourhood

STAGES = 50  # each at one temperature
COOLING = 30  # the first temperature over the last
LOADS_A_CALL = 200_000  # kicks × loads: bounds the time between looks at the clock


class Annealer:
    def __init__(self, near: Neighbourhood, *seed: int) -> None:
        self.near, self.random, self.kicks = near, jit.stream(*seed), 0
        a, s = near.a, near.a.sizes
        self.given = compiled.Given(
            np.ascontiguousarray(a.load_xy_km.T, float),
            np.array(a.mva, float),
            a.route_factor * near.usd_per_km,
            np.ascontiguousarray(
                np.stack([s.above_mva, s.up_to_mva, s.building_usd + s.iron_usd, s.copper_usd_per_mva2], -1)
            ),
            a.most_mva + SLACK,
            np.array(a.box_km, float),
            near.old,
            float(a.reach_km[0] / a.route_factor),
            float(a.reach_km[1] / a.route_factor),
            float(a.penalty_usd),
        )
        self.scratch = compiled.Scratch(
            jit.zeros(len(a.most_mva), dtype=bool),
            np.zeros((4, len(a.mva))),
            jit.zeros(compiled.CLOSE_LOADS),
            jit.zeros(3, dtype=float),
            jit.zeros(1),
        )
        state = self._state(Draft(np.zeros((len(a.most_mva) - near.old, 2)), np.zeros(len(a.mva), int), 0.0))
        with near.watch.compiling():
            jit.prepare(compiled.anneal, self.given, (state,) * 3, self.scratch, np.zeros(2), 0, 0.0, self.random)

    @property
    def work(self) -> int:
        return int(self.scratch.work[0])

    def _state(self, draft: Draft) -> compiled.State:
        near = self.near
        return compiled.State(
            np.vstack([np.zeros((near.old, 2)), draft.xy_km]),
            np.ascontiguousarray(near.all_usd(draft.xy_km).T),
            draft.assignment.astype(np.int64),
            np.full(len(near.loads), np.inf),
            near.carried(draft.assignment),
        )

    def anneal(self, draft: Draft, kicks: int, heat: float) -> Draft:
        """Cool from `heat` times the mean cost of a substation's feeders, and return the best plan met."""
        near, trial = self.near, self._state(draft)
        self.scratch.disturbed[:] = True
        usd = np.full(2, np.inf)
        present, best = (compiled.State(*map(np.copy, trial)) for _ in range(2))
        feeders_usd = trial.link_usd.min(axis=0)
        scale = max(feeders_usd[feeders_usd < near.a.penalty_usd].sum() / len(trial.xy_km), 1.0)
        for stage in near.watch.stages(STAGES):
            temperature = heat * scale * COOLING ** (-stage / (STAGES - 1))
            for some in near.watch.portions(max(kicks // STAGES, 1), LOADS_A_CALL // len(near.loads)):
                compiled.anneal(self.given, (trial, present, best), self.scratch, usd, some, temperature, self.random)
                self.kicks += some
        return near.draft(best.xy_km[near.old :], best.owner)
