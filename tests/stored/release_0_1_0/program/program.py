"""A user's program on the Python API of expt 0.1.0. Run it in an empty folder."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import expt
from expt import Batch, InputError, PopulationSolver, Problem, Result

QUIET = ["tracking.enabled=false", "report=false"]
FIELDS = """format problem network solver seed unit total_cost costs feasible violations search_cost lower_bound
iterations convergence_iteration evaluations runtime_s compile_s measures plan interrupted notes warnings"""
PROBLEMS = {
    "siting": (
        ["scenario=2"],
        ["substations", "transformer_losses", "feeders", "feeder_losses"],
        ["new_substations", "assignment"],
    ),
    "expansion": (["network=padua54"], ["lines", "substations", "losses"], ["substations", "lines"]),
    "capacitors": (["network=baran69"], ["losses", "banks", "installation", "voltage_violations"], ["banks", "taps"]),
    "pmedian": (["network=vitoria", "network.points=20", "scenario=3"], ["distance"], ["medians", "assignment"]),
}


class HintedSearch(PopulationSolver):
    """Random search that calls every hint, with a static field and a traced one."""

    population: int
    share: float

    def init(self, key, problem):
        batch = problem.price(problem.sample(key, self.population))
        return batch, batch

    def step(self, key, state, problem):
        assert problem.standing_cost().shape == ()
        assert len(problem.traits(state)) == self.population
        assert problem.options().shape == (problem.n_genes,)
        assert problem.neighbours(jnp.zeros(problem.n_genes, int), 4).shape == (problem.n_genes, 4)
        uniform, chance = jax.random.uniform(key, (2, *state.genes.shape))
        batch = problem.price(jnp.where(chance < self.share, problem.from_prior(uniform), state.genes))
        return batch, batch


def use_problem(name, overrides, parts, plan_keys):
    problem = expt.load(overrides=overrides)
    assert isinstance(problem, Problem) and isinstance(problem.unit, str) and list(problem.parts) == parts
    genes = problem.sample(key=jax.random.key(0), count=8)
    assert genes.shape == (8, problem.n_genes) and genes.dtype == np.float64
    assert genes.min() >= 0 and genes.max() < 1
    costs = problem.cost(genes=genes)
    assert costs.shape == (8,) and np.allclose(problem.cost(np.asarray(genes)), costs)

    batch = jax.jit(lambda genes: problem.price(genes=genes))(genes)
    assert isinstance(batch, Batch) and batch.parts.shape == (8, len(parts)) and np.array_equal(batch.genes, genes)
    assert np.allclose(batch.cost, costs) and np.allclose(batch.parts.sum(axis=1) + batch.penalty, costs)
    assert np.allclose(Batch(*batch).cost, Batch(genes=genes, parts=batch.parts, penalty=batch.penalty).cost)

    assert problem.options().shape == (problem.n_genes,) and problem.standing_cost().shape == ()
    assert problem.from_prior(uniform=genes).shape == genes.shape and len(problem.traits(batch=batch)) == 8
    assert problem.neighbours(choice=jnp.zeros(problem.n_genes, int), width=4).shape == (problem.n_genes, 4)

    best = costs.argmin()
    plan = problem.plan(genome=genes[best])
    assert set(plan) >= set(plan_keys)
    Path("plan.json").write_text(json.dumps(plan))
    priced = expt.run([*QUIET, *overrides, "solver=evaluate", "solver.plan=plan.json"])
    assert (priced.problem, priced.unit, priced.feasible) == (name, problem.unit, batch.penalty[best] == 0)
    if priced.feasible:
        assert np.allclose([priced.costs[part] for part in parts], batch.parts[best], atol=1e-3)


def use_result():
    result = expt.run(overrides=["scenario=2", "solver.effort=0.1", *QUIET])
    assert isinstance(result, Result) and result.feasible and not result.interrupted
    assert (result.problem, result.network, result.solver, result.seed) == ("siting", "jalilzade38", "auto", 0)
    assert np.isclose(result.total_cost, sum(result.costs.values()))
    assert isinstance(result.tables["substations"], pd.DataFrame) and "total_cost" in result.history
    assert result.gap_percent is None or result.gap_percent >= 0
    again, written = (
        expt.read_result(folder=str(result.folder)),
        json.loads((result.folder / "result.json").read_text()),
    )
    for field in FIELDS.split():
        assert getattr(result, field) == getattr(again, field) == written[field], field


def use_own_solvers():
    Path("hinted.yaml").write_text(f"{{_target_: {__name__}.HintedSearch, population: 8, share: 0.5, iterations: 5}}")
    result = expt.run([*QUIET, "solver=hinted.yaml", "solver.patience=50", "polish=false"])
    assert (result.iterations, result.evaluations) == (5, 48)
    de = Path(__file__).parent / "solver/de.yaml"
    assert expt.run([*QUIET, f"solver={de}", "solver.iterations=5"]).iterations == 5


def use_errors():
    for call, argument in [(expt.load, ["cost.hours=-1"]), (expt.run, ["no_such_key=1"]), (expt.read_result, "none")]:
        try:
            call(argument)
        except InputError as error:
            assert isinstance(error, ValueError) and error.faults and all(each in str(error) for each in error.faults)
        else:
            raise AssertionError(f"{argument} was taken")


if __name__ == "__main__":
    for name, arguments in PROBLEMS.items():
        use_problem(name, *arguments)
    use_result()
    use_own_solvers()
    use_errors()
    print("done")
