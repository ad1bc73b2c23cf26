"""Bring your own optimiser: SciPy's differential evolution on expt's siting cost."""

import json

import numpy as np
from scipy.optimize import differential_evolution

import expt

problem = expt.load(["network=jalilzade38", "scenario=2"])
found = differential_evolution(
    lambda genes: np.array(problem.cost(genes.T)),  # SciPy puts the population last
    bounds=[(0, 1)] * problem.n_genes,
    vectorized=True,
    updating="deferred",
    polish=False,
    tol=1e-6,
    seed=0,
)
print(f"{found.fun:,.0f} {problem.unit}")
with open("plan.json", "w") as file:  # for expt solver=evaluate solver.plan=plan.json
    json.dump(problem.plan(found.x), file)
