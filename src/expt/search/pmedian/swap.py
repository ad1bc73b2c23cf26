"""Annealing by swaps, for a case whose capacities do not bind."""

import numpy as np

from expt.problems.pmedian.model import Case, Choice
from expt.search import jit
from expt.search.pmedian import swap_kernels
from expt.watch import Watch

STAGES = 30
COOLING = 5  # the first temperature over the last
POINTS_A_CALL = 20_000_000  # moves × points: bounds the time between looks at the clock


class Swapper:
    def __init__(self, case: Case, watch: Watch) -> None:
        self.case, self.watch, self.evaluations = case, watch, 0
        self.given = case.points.distance, np.ascontiguousarray(case.weight, float)
        points, slots = len(case.weight), case.count
        whole = [jit.zeros(size) for size in (slots, slots, points)]
        real = [jit.zeros(*shape, dtype=float) for shape in ([points], [points], [2, slots], [3])]
        self.state = swap_kernels.State(*whole, *real)
        with watch.compiling():
            jit.prepare(swap_kernels.anneal, *self.given, case.free, 0, self.state, 0, 0.0, jit.stream(0))

    def anneal(self, choice: Choice, candidates: np.ndarray, moves: int, heat: float, random: jit.Stream) -> Choice:
        """Cool from `heat` times the mean cost of a point, with newcomers from `candidates`. Returns the best met."""
        case, s = self.case, self.state
        s.site[:] = s.best[:] = np.concatenate([case.existing, np.setdiff1d(choice.medians, case.existing)])
        s.second[:], s.figures[:] = np.inf, (np.inf, np.inf, case.points.distance.max() + 1)
        scale, kept = case.cost(choice) / len(case.weight), len(case.existing)
        for stage in self.watch.stages(STAGES if len(candidates) and kept < case.count else 0):
            temperature = heat * scale * COOLING ** (-stage / (STAGES - 1))
            for some in self.watch.portions(moves // STAGES, POINTS_A_CALL // len(case.weight)):
                swap_kernels.anneal(*self.given, candidates, kept, s, some, temperature, random)
                self.evaluations += some
        return case.nearest(s.best.copy())
