"""The costs of the plans around one, for the local search. JAX would compile them anew for each size of feeder."""

import numpy as np
from jaxtyping import Float, Int

from expt.networks.grid import KVA
from expt.operation.population import Outcome
from expt.problems.capacitors import fast
from expt.problems.capacitors.problem import Capacitors
from expt.search import jit, radial
from expt.search.capacitors.pricing_kernels import Acting, Workspace, solve_near
from expt.search.parallel import CHAINS, in_parallel

MIN_SHARED = 6000  # nodes × plans that repay the start of a thread


class NearPrices:
    def __init__(self, problem: Capacitors) -> None:
        self.arrays = a = problem.numpy_arrays
        self.form = problem.form
        self.grid = a.grid
        snapshots, self.nodes = a.grid.start2.shape[:2]
        self.feeders = [
            Workspace(radial.empty_tree(self.nodes, self.nodes), radial.empty_flow(self.nodes), np.ones(self.nodes))
            for _ in range(CHAINS)
        ]
        self.trees = [a.grid.nodes_in(snapshot) for snapshot in range(snapshots)]
        banks, taps = (each[..., 0] for each in fast.split(a, self.form, np.arange(problem.n_genes)[:, None]))
        self.acting = [
            Acting(
                gene=np.append(banks[a.schedule[snapshot]], taps[a.tap_level[snapshot]]),
                node=a.grid.node_of(snapshot)[np.append(a.banks.buses, a.taps.far_bus)],
                banks=len(a.banks.buses),
                bank_pu=float(a.banks.kvar / KVA),
                ratios2=a.taps.ratios**2,
            )
            for snapshot in range(snapshots)
        ]
        arguments = self.trees[0], self.acting[0], self.feeders[0], np.zeros((2, 2), int), np.zeros((2, 4))
        jit.prepare(solve_near, a.grid.model, 0, *arguments)

    def costs(
        self, centre: Int[np.ndarray, " genes"], plans: Int[np.ndarray, "plans genes"]
    ) -> Float[np.ndarray, " plans"]:
        def solve(lane: int, some: np.ndarray) -> np.ndarray:
            feeder = self.feeders[lane]
            rows = np.vstack([centre, some])
            found = np.zeros((len(self.trees), len(rows), 4))
            for snapshot, (nodes, acting) in enumerate(zip(self.trees, self.acting, strict=True)):
                feeder.start2[:] = self.grid.start2[snapshot, :, 0]
                solve_near(self.grid.model, snapshot, nodes, acting, feeder, rows, found[snapshot])
            return found[:, 1:]

        is_small = len(plans) * self.nodes < MIN_SHARED
        found = solve(0, plans) if is_small else np.hstack(in_parallel(solve, np.array_split(plans, CHAINS)))
        loss_pu, *rest = np.moveaxis(found, -1, 0)
        banks, _ = fast.split(self.arrays, self.form, plans.T)
        parts, penalty = fast.priced(self.arrays, self.form, banks, Outcome(KVA * loss_pu, *rest))
        return sum(parts) + penalty
