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


def gene_numbers(problem: Capacitors) -> tuple[np.ndarray, np.ndarray]:
    """Which gene is that of the banks in each schedule at each candidate, and of the tap at each level on each line."""
    banks, taps = fast.split(problem.numpy_arrays, problem.form, np.arange(problem.n_genes)[:, None])
    return banks[..., 0], taps[..., 0]


class NearPrices:
    """Prices plans by the compiled power flow, starting from the voltages of a plan that they all lie near."""

    def __init__(self, problem: Capacitors) -> None:
        arrays = problem.numpy_arrays
        self.arrays = arrays
        self.form = problem.form
        self.grid = arrays.grid
        snapshots, self.nodes = arrays.grid.start2.shape[:2]
        self.feeders = [
            Workspace(radial.empty_tree(self.nodes, self.nodes), radial.empty_flow(self.nodes), np.ones(self.nodes))
            for _ in range(CHAINS)
        ]
        self.trees = [arrays.grid.nodes_in(snapshot) for snapshot in range(snapshots)]
        banks, taps = gene_numbers(problem)
        self.acting = [
            Acting(
                gene=np.append(banks[arrays.schedule[snapshot]], taps[arrays.tap_level[snapshot]]),
                node=arrays.grid.node_of(snapshot)[np.append(arrays.banks.buses, arrays.taps.far_bus)],
                banks=len(arrays.banks.buses),
                bank_pu=float(arrays.banks.kvar / KVA),
                ratios2=arrays.taps.ratios**2,
            )
            for snapshot in range(snapshots)
        ]
        arguments = self.trees[0], self.acting[0], self.feeders[0], np.zeros((2, 2), int), np.zeros((2, 4))
        jit.prepare(solve_near, arrays.grid.model, 0, *arguments)

    def costs(
        self, centre: Int[np.ndarray, " genes"], plans: Int[np.ndarray, "plans genes"]
    ) -> Float[np.ndarray, " plans"]:
        def solve(thread: int, own_plans: np.ndarray) -> np.ndarray:
            feeder = self.feeders[thread]
            rows = np.vstack([centre, own_plans])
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
