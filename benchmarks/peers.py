"""`auto` beside the libraries that a user would try instead, on the same costs."""

import logging
import time
import warnings

import kmedoids
import numpy as np
import pandas as pd
import pulp
from cases import LORENA, PMED, PUBLIC, gap_percent, pmedian, run, small_cases
from opytimizer import Opytimizer
from opytimizer.core.function import Function
from opytimizer.core.stopping import MaxIterations
from opytimizer.optimizers.single_objective.swarm.csa import CSA
from opytimizer.spaces import SearchSpace
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from search_speed import numpy_cost, scipy_search
from spopt.locate import PMedian

import expt

ITERATIONS = 2000  # of 100 genomes, as in the paper


def scipy_evolution(problem):
    return scipy_search(problem, 0)[0]


def pymoo_evolution(problem):
    cost = numpy_cost(problem)

    class Siting(Problem):
        def _evaluate(self, genes, out, *args, **kwargs):
            out["F"] = cost(genes.T)

    return minimize(Siting(problem.n_genes, xl=0.0, xu=1.0), DE(pop_size=100), ("n_gen", ITERATIONS), seed=0).F[0]


def opytimizer_crows(problem):
    logging.disable(logging.INFO)
    np.random.seed(0)
    cost, genes = numpy_cost(problem), problem.n_genes
    space = SearchSpace(
        n_agents=100, n_variables=genes, n_objectives=1, lower_bound=[0] * genes, upper_bound=[1] * genes
    )
    function = Function(lambda genome: float(cost(np.reshape(genome, (genes, 1)))[0]))
    Opytimizer(space, CSA({"fl": 2.5, "AP": 0.2}), function).start(MaxIterations(ITERATIONS))
    return float(np.squeeze(space.best_agent.fit))


def kmedoids_restarts(problem):
    return min(
        kmedoids.fasterpam(problem.instance.points.distance, problem.instance.count, random_state=k, n_cpu=1).loss
        for k in range(100)
    )


def spopt_model(problem):
    case = problem.instance
    # It weights distances by demand, so they are divided by it first.
    distance = case.points.distance / case.points.demand[:, None]
    model = PMedian.from_cost_matrix(distance, case.points.demand, case.count, facility_capacities=case.points.capacity)
    return model.solve(pulp.HiGHS(msg=False)).problem.objective.value()


def against_peers(options):
    [siting] = small_cases()["jalilzade38 scenario=5"]
    cases = [
        (
            "siting, scenario 5",
            *siting,
            {"SciPy": scipy_evolution, "pymoo": pymoo_evolution, "opytimizer": opytimizer_crows},
        )
    ]
    if PUBLIC.is_dir():
        cases.append(("pmed40", pmedian("pmed40.txt"), PMED[40], {"kmedoids, 100 restarts": kmedoids_restarts}))
        cases.append(("SJC1", pmedian("SJC1.dat"), LORENA["SJC1"], {"spopt": spopt_model}))
    rows = []
    for name, overrides, best, peers in cases:
        problem, ours = expt.load(overrides), run(*overrides)
        for peer, search in peers.items():
            start = time.perf_counter()
            with warnings.catch_warnings(action="ignore"):
                cost = search(problem)
            seconds = time.perf_counter() - start
            limits = (seconds * 2.0**-k for k in range(7, -1, -1))
            trials = (run(*overrides, f"time_limit_s={limit}") for limit in limits)
            sooner = next(
                (trial.runtime_s for trial in trials if trial.feasible and trial.total_cost <= cost * (1 + 1e-7)),
                np.nan,
            )
            rows.append(
                {"case": name, "peer": peer, "its gap, %": gap_percent(cost, best), "its s": seconds}
                | {
                    "auto's gap, %": gap_percent(ours.total_cost, best),
                    "auto's s": ours.runtime_s,
                    "auto matches the peer within, s": sooner,
                }
            )
    return pd.DataFrame(rows)
