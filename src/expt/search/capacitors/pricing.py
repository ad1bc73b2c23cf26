"""The costs of the plans around one, for the local search. JAX would compile them anew for each size of feeder."""

import numpy as np
from jaxtyping import Float, Int

from expt.compilation import each_array
from expt.networks.grid import KVA
from expt.operation.batch import Outcome
from expt.problems.capacitors import fast
from expt.problems.capacitors.problem import Capacitors
from expt.search import LANES, jit, radial, side_by_side
from expt.search.capacitors.pricing_kernels import Level, solve_near

LEAST_SHARED = 6000  # nodes × plans that repay the start of a thread


def _copy(level: Level) -> Level:
    """With its own of all that the kernel changes."""
    tree = level.tree
    gain, g, b, line_g, start2, *flow = np.array([tree.gain, tree.g, tree.b, level.line_g, level.start2, *level.flow])
    return level._replace(
        tree=tree._replace(gain=gain, g=g, b=b), flow=radial.Flow(*flow), line_g=line_g, start2=start2
    )


class NearPrices:
    def __init__(self, problem: Capacitors) -> None:
        self.arrays, self.form = a, form = problem.numpy_arrays, problem.form
        banks, taps = (each[..., 0] for each in fast.split(a, form, np.arange(problem.n_genes)[:, None]))
        self.untouched = np.zeros(problem.n_genes, int)
        self.untouched[taps] = len(a.ratios)
        self.levels = []
        for k in range(len(a.usd_per_kw)):
            level = each_array(lambda values, k=k: np.ascontiguousarray(values[k][..., 0]), a.levels)
            (parent, gain, r, x, p, q, g, b), nothing = level.feeder, np.zeros(len(level.start2))
            self.levels.append(
                Level(
                    radial.Tree(
                        parent.astype(int), gain, r, x, *(nothing if each is None else each for each in (g, b))
                    ),
                    radial.Flow(p, q, nothing, nothing, nothing),
                    **{name: getattr(level, name) for name in level._fields if name != "feeder"},
                    node=np.append(a.bank_node, a.tap_node),
                    gene=np.append(banks[k % form.schedules], taps[k]),
                    tap_shunt=np.ascontiguousarray(a.tap_shunt[..., 0]),
                    ratios2=np.append(a.ratios, 1) ** 2,
                    bank_pu=float(a.bank_kvar / KVA),
                )
            )
        jit.prepare(solve_near, self.levels[0], np.zeros((2, 2), int), np.zeros((2, 4)))

    def costs(
        self, centre: Int[np.ndarray, " genes"], plans: Int[np.ndarray, "plans genes"]
    ) -> Float[np.ndarray, " plans"]:
        def solve(_: int, some: np.ndarray) -> np.ndarray:
            rows, found = np.vstack([self.untouched, centre, some]), np.zeros((len(self.levels), 2 + len(some), 4))
            for level, own in zip(self.levels, found, strict=True):
                solve_near(_copy(level), rows, own)
            return found[:, 2:]

        is_small = len(plans) * len(self.levels[0].start2) < LEAST_SHARED
        found = solve(0, plans) if is_small else np.hstack(side_by_side(solve, np.array_split(plans, LANES)))
        loss_pu, *rest = np.moveaxis(found, -1, 0)
        banks, _ = fast.split(self.arrays, self.form, plans.T)
        parts, penalty = fast.priced(self.arrays, self.form, banks, Outcome(KVA * loss_pu, *rest))
        return sum(parts) + penalty
