"""Each baseline beside a public implementation, at the same budget and parameters."""

import numpy as np
import pandas as pd
from scipy.optimize import differential_evolution
from scipy.stats import mannwhitneyu
from standard_functions import FUNCTIONS, GENES, StandardProblem, numpy_cost

from expt.clock import Clock
from expt.config.checks import check
from expt.config.composition import Composer
from expt.studies.statistics import a12, holm

BUDGET = 6000
SEEDS = 25
SOLVED = 1e-8  # a value below this counts as this


def _by_pymoo(algorithm, cost, seed):
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Box(Problem):
        def _evaluate(self, genes, out):
            out["F"] = cost(genes)

    minimize(Box(n_var=GENES, n_obj=1, xl=0.0, xu=1.0), algorithm, ("n_eval", BUDGET), seed=seed)


def _by_mealpy(optimiser, cost, seed):
    from mealpy import FloatVar

    box = FloatVar(lb=[0.0] * GENES, ub=[1.0] * GENES)
    optimiser.solve({"obj_func": lambda genes: float(cost(genes)), "bounds": box, "log_to": None}, seed=seed)


def pymoo_random(own, cost, seed):
    from pymoo.algorithms.soo.nonconvex.random_search import RandomSearch

    _by_pymoo(RandomSearch(n_points_per_iteration=own.population), cost, seed)


def mealpy_sa(own, cost, seed):
    from mealpy import SA

    cooling = (own.final_temperature / own.initial_temperature) ** (1 / BUDGET)
    optimiser = SA.GaussianSA(BUDGET, 2, own.initial_temperature, cooling, own.step_size)
    _by_mealpy(optimiser, lambda genes: cost(1 - np.abs(genes % 2 - 1)), seed)  # it has no bounds, so they are mirrors


def pymoo_ga(own, cost, seed):
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM

    crossover = SBX(prob=own.crossover, eta=own.crossover_index)
    mutation = PM(prob=1.0, prob_var=own.mutated_genes / GENES, eta=own.mutation_index)
    _by_pymoo(GA(own.population, crossover=crossover, mutation=mutation, eliminate_duplicates=False), cost, seed)


def pymoo_pso(own, cost, seed):
    from pymoo.algorithms.soo.nonconvex.pso import PSO
    from pymoo.operators.sampling.rnd import FloatRandomSampling

    swarm = PSO(
        own.population,
        FloatRandomSampling(),
        w=own.inertia,
        c1=own.cognitive,
        c2=own.social,
        adaptive=False,
        initial_velocity="zero",
        max_velocity_rate=own.max_velocity,
        pertube_best=False,
    )
    _by_pymoo(swarm, cost, seed)


def scipy_de(own, cost, seed):
    random = np.random.default_rng(seed)
    differential_evolution(
        lambda genes: cost(genes.T),
        [(0, 1)] * GENES,
        strategy="rand1bin",
        init=random.random((own.population, GENES)),
        mutation=own.weight,
        recombination=own.crossover,
        maxiter=BUDGET // own.population,
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        seed=random,
    )


def mealpy_gwo(own, cost, seed):
    from mealpy import GWO

    # Its last epoch, at a reach of 0, falls beyond the budget. So the reach is ours at every step.
    _by_mealpy(GWO.OriginalGWO(BUDGET // own.population, own.population), cost, seed)


def cma_cmaes(own, cost, seed):
    import cma

    random = np.random.default_rng(seed)
    spent = 0
    while spent < BUDGET:  # it starts afresh once it has converged, as ours does
        options = {"seed": int(random.integers(1, 2**31)), "CMA_active": False, "verbose": -9}
        search = cma.CMAEvolutionStrategy(random.random(GENES), own.sigma, options)
        while spent < BUDGET and not search.stop():
            genes = search.ask()
            search.tell(genes, list(cost(1 - np.abs(np.array(genes) % 2 - 1))))
            spent += len(genes)


# The peer, and the keys that give ours its parameters where the peer has no choice.
ABSOLUTE = ["relative=false", "initial_temperature=1", "final_temperature=1e-4"]
PEERS = {
    "random": (pymoo_random, []),
    "sa": (mealpy_sa, [f"moved_genes={GENES}", "step_size=0.03", "moves=1", *ABSOLUTE]),
    "ga": (pymoo_ga, []),
    "pso": (pymoo_pso, []),
    "de": (scipy_de, []),
    "gwo": (mealpy_gwo, ["greedy=true"]),
    "cmaes": (cma_cmaes, []),
}


def best_of_peer(peer, own, function, seed):
    """The least of its first BUDGET values."""
    values = []

    def cost(genes):
        found = numpy_cost(function)(genes)
        values.extend(np.ravel(found))
        return found

    peer(own, cost, seed)
    return min(values[:BUDGET])


def both_samples(name, function, seeds=SEEDS):
    """The best values of ours and of the peer's, by seed."""
    peer, keys = PEERS[name]
    own = check(Composer().compose([f"solver={name}", *(f"solver.{key}" for key in keys)])).solver
    ours = [own.search(StandardProblem(function), seed, Clock(budget=BUDGET)).fast_cost for seed in range(seeds)]
    theirs = [best_of_peer(peer, own, function, seed) for seed in range(seeds)]
    return np.maximum(ours, SOLVED), np.maximum(theirs, SOLVED)


def against_peers():
    rows = []
    for name, (peer, _) in PEERS.items():
        for function in FUNCTIONS:
            ours, theirs = both_samples(name, function)
            rows.append(
                {
                    "baseline": f"`{name}`",
                    "peer": peer.__name__.partition("_")[0],
                    "function": function.__name__,
                    "our median": f"{np.median(ours):.3g}",
                    "the peer's": f"{np.median(theirs):.3g}",
                    "A12": a12(ours, theirs),
                    "p": 1.0 if len({*ours, *theirs}) == 1 else mannwhitneyu(ours, theirs).pvalue,
                }
            )
    table = pd.DataFrame(rows)
    return table.assign(**{"with Holm's correction": holm(list(table["p"]))})
