"""Crow search against SciPy's differential evolution on the same cost."""

import time

import jax
import numpy as np
import pandas as pd
from scipy.optimize import differential_evolution

import expt
from expt.problems.siting import fast

QUIET = ["tracking.enabled=false", "report=false"]


def numpy_cost(problem):
    """The compact siting cost in NumPy, for genes of shape (genes, population) as SciPy gives them."""
    a, sites = problem.numpy_arrays, problem.form.sites
    s, stations = a.sizes, np.arange(len(a.max_mva))
    usd_per_km = a.loss_usd_per_km + a.feeder_usd_per_km * (stations[:, None] != a.fed_by)

    def cost(genes):
        xy = a.box_km[0] + genes.T.reshape(-1, sites, 2) * (a.box_km[1] - a.box_km[0])
        east, north = (xy[:, :, None, axis] - a.load_xy_km[:, axis] for axis in (0, 1))
        old = np.broadcast_to(a.old_route_km, (len(xy), *a.old_route_km.shape))
        route_km = np.concatenate([old, a.route_factor * np.sqrt(east**2 + north**2)], axis=1)
        usd = usd_per_km * route_km + fast.reach_penalty(a, route_km)
        carried = ((usd.argmin(axis=1)[:, None] == stations[:, None]) @ a.mva)[..., None]
        sets = s.building_usd + s.iron_usd + s.copper_usd_per_mva2 * carried**2
        sets = np.where((carried > s.above_mva) & (carried <= s.up_to_mva), sets, np.inf)
        return usd.min(axis=1).sum(axis=1) + sets.min(axis=2).sum(axis=1) - a.credits_usd.sum()

    genes = problem.sample(jax.random.key(0), 100)
    np.testing.assert_allclose(cost(np.asarray(genes).T), problem.cost(genes), rtol=1e-9)
    return cost


def scipy_search(problem, seed, iterations=2000):
    """100 genomes an iteration, as the crows. Returns the best cost, the evaluations and the seconds."""
    cost, rng = numpy_cost(problem), np.random.default_rng(seed)
    start = time.perf_counter()
    found = differential_evolution(
        cost, [(0, 1)] * problem.n_genes, init=rng.random((100, problem.n_genes)), maxiter=iterations,
        tol=0, atol=-1, polish=False, vectorized=True, updating="deferred", rng=rng,
    )  # fmt: skip
    return found.fun, 100 * (found.nit + 1), time.perf_counter() - start


def evaluations_a_second():
    rows = []
    for scenario in (1, 3, 5):
        ours = [expt.run([*QUIET, "solver=csa", f"scenario={scenario}", "polish=false"]) for _ in range(3)]
        theirs = [scipy_search(expt.load([f"scenario={scenario}"]), seed) for seed in range(3)]
        csa = np.median([result.evaluations / result.runtime_s for result in ours])
        scipy = np.median([evaluations / seconds for _, evaluations, seconds in theirs])
        rows.append(
            {"scenario": scenario, "csa, a second": round(csa), "SciPy, a second": round(scipy), "ratio": csa / scipy}
        )
    return pd.DataFrame(rows)
