"""What a sweep of `de` adds to the pricing of its plans, and how it stands beside pymoo's DE on the same cost."""

import time
import warnings

import jax
import numpy as np
import pandas as pd

import expt
from expt.config.checks import check
from expt.config.composition import Composer
from expt.studies import run

BENCHMARKS = ["siting5", "capacitors69", "reconfiguration136", "generation33"]
BUDGET = 20_000
SEEDS = 30
POPULATION = 100
PEER_SEEDS = 5  # its time is scaled to all the seeds


class Stopwatch:
    """Times all that a job does for its seeds: searches, exact prices of the plans, histories and tables."""

    def __init__(self):
        self.seconds = 0.0

    def __enter__(self):
        self.untimed = run._searched

        def timed(*arguments):
            began = time.perf_counter()
            result = self.untimed(*arguments)
            self.seconds += time.perf_counter() - began
            return result

        run._searched = timed
        return self

    def __exit__(self, *_):
        run._searched = self.untimed


def sweep_s(name):
    """Of a sweep that has been compiled before."""
    keys = ["solver=de", f"benchmark={name}", f"budget={BUDGET}", "tracking.enabled=false", "report=false"]
    expt.sweep([*keys, "hydra.sweep.dir=warm"])
    with Stopwatch() as watch, warnings.catch_warnings(action="ignore"):
        expt.sweep([*keys, f"repeats={SEEDS}"])
    return watch.seconds


def plans_of_de(problem):
    """The populations that one seed prices. The time of a price can depend on the plan."""
    solver = check(Composer().compose(["solver=de"])).solver
    keys = jax.random.split(jax.random.key(0), BUDGET // POPULATION)
    state, batch = jax.jit(type(solver).init)(solver, keys[0], problem)
    step = jax.jit(type(solver).step)
    populations = [batch.genes]
    for key in keys[1:]:
        state, batch = step(solver, key, state, problem)
        populations.append(batch.genes)
    return jax.numpy.stack(populations)


def pricing_s(problem):
    """Of those populations for every seed, in one compiled loop with nothing else in it."""
    populations = plans_of_de(problem)
    price = jax.jit(lambda problem, populations: jax.lax.map(lambda genes: problem.price(genes).cost, populations))
    price(problem, populations).block_until_ready()
    began = time.perf_counter()
    for _ in range(SEEDS):
        price(problem, populations).block_until_ready()
    return time.perf_counter() - began


def pymoo_s(problem):
    from pymoo.algorithms.soo.nonconvex.de import DE
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Plans(Problem):
        def _evaluate(self, genes, out):
            out["F"] = np.asarray(problem.cost(genes))

    def search(seed, budget):
        first = np.array(problem.sample(jax.random.key(seed), POPULATION))
        algorithm = DE(pop_size=POPULATION, sampling=first, variant="DE/rand/1/bin", F=0.5, CR=0.9)
        minimize(Plans(n_var=problem.n_genes, n_obj=1, xl=0.0, xu=1.0), algorithm, ("n_eval", budget), seed=seed)

    search(0, 3 * POPULATION)
    began = time.perf_counter()
    for seed in range(PEER_SEEDS):
        search(seed, BUDGET)
    return (time.perf_counter() - began) * SEEDS / PEER_SEEDS


def against_pricing_and_pymoo():
    rows = []
    for name in BENCHMARKS:
        problem = expt.load([f"benchmark={name}"])
        rows.append([f"`{name}`", sweep_s(name), pricing_s(problem), pymoo_s(problem)])
    table = pd.DataFrame(rows, columns=["benchmark", "the sweep, s", "pricing alone, s", "pymoo, s"])
    table.loc[len(table)] = ["all four", *table.iloc[:, 1:].sum()]
    table["over pricing"] = table["the sweep, s"] / table["pricing alone, s"]
    table["over pymoo"] = table["the sweep, s"] / table["pymoo, s"]
    return table
