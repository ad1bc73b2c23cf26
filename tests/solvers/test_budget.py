"""A budget is kept by the driver, which counts what a solver really prices."""

import random
from pathlib import Path
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from standard_functions import GENES, StandardProblem, numpy_cost, rastrigin, sphere

import expt
from expt.clock import Clock
from expt.solvers.improvements import Improvements
from expt.studies import run as single
from tests.support import query, run

PROBLEM = StandardProblem(rastrigin)
PRICED = []


class Spied(StandardProblem):
    """Tells every value that it works out, in order."""

    def price(self, genes):
        batch = super().price(genes)
        jax.debug.callback(lambda values: PRICED.extend(np.ravel(values)), batch.parts, ordered=True)
        return batch


def drawn(key, problem, count):
    return problem.price(problem.sample(key, count))


class Starts(expt.PopulationSolver):
    name: str = "own"

    def init(self, key, problem):
        batch = drawn(key, problem, 10)
        return batch, batch


class PricesMore(Starts):
    def step(self, key, state, problem):
        first, second = jax.random.split(key)
        problem.cost(problem.sample(first, 7))
        return state, drawn(second, problem, 10)


class PricesFewer(Starts):
    def step(self, key, state, problem):
        pool = jax.tree.map(lambda *values: jnp.concatenate(values), state, drawn(key, problem, 3))
        survivors = jax.tree.map(lambda values: values[jnp.argsort(pool.cost)[:10]], pool)
        return survivors, survivors


class PricesInALoop(Starts):
    returns_all: bool

    def step(self, key, state, problem):
        batches = jax.lax.map(lambda each: drawn(each, problem, 4), jax.random.split(key, 5))
        batch = jax.tree.map(lambda values: values.reshape(20, *values.shape[2:]), batches)
        return state, batch if self.returns_all else state


@pytest.mark.parametrize(
    "solver", [PricesMore(), PricesFewer(), PricesInALoop(returns_all=True)], ids=lambda solver: type(solver).__name__
)
@pytest.mark.parametrize("budget", [4, 333])
def test_the_result_is_the_best_of_the_first_plans_priced(solver, budget):
    PRICED.clear()
    search = solver.search(Spied(rastrigin), 0, Clock(budget=budget))
    jax.effects_barrier()
    so_far = np.minimum.accumulate(PRICED[:budget])
    gains = [1, *(np.flatnonzero(np.diff(so_far) < 0) + 2)]
    assert (search.evaluations, search.fast_cost, len(so_far)) == (budget, so_far[-1], budget)
    assert list(search.improvements["evaluations"]) == gains
    assert numpy_cost(rastrigin)(search.design) == pytest.approx(so_far[-1])


@pytest.mark.parametrize(("kind", "in_a_step"), [(PricesMore, 17), (PricesFewer, 3)])
def test_they_are_counted_without_a_budget_too(kind, in_a_step):
    search = kind(iterations=5).search(PROBLEM, 0, Clock())
    assert list(search.history["evaluations"]) == [10 + step * in_a_step for step in range(6)]


def test_plans_that_the_driver_cannot_see_are_counted_and_refused_a_budget():
    solver = PricesInALoop(returns_all=False, iterations=2)
    search = solver.search(PROBLEM, 0, Clock())
    assert search.evaluations == 50
    assert "prices 20 plans, in a loop" in search.warnings[0]
    with pytest.raises(expt.InputError, match="returns a Batch of 10; return every plan"):
        solver.search(PROBLEM, 0, Clock(budget=100))


class Schedule(Starts):
    """Its one genome goes straight to the optimum of the sphere, and would be there as its run ends."""

    by_share: bool

    def init(self, key, problem):
        return 0, problem.price(jnp.zeros((1, GENES)))

    def step(self, key, done, problem):
        share = self.share_spent if self.by_share else (jnp.arange(self.iterations) / self.iterations)[done]
        return done + 1, problem.price(share * np.linspace(0.25, 0.8, GENES)[None])


@pytest.mark.parametrize(
    ("by_share", "budget", "last_share"),
    [(True, None, 3 / 4), (False, None, 3 / 4), (True, 10, 9 / 10), (False, 10, 8 / 9)],
)
def test_a_step_can_follow_a_schedule(by_share, budget, last_share):
    search = Schedule(by_share=by_share, iterations=4).search(StandardProblem(sphere), 0, Clock(budget=budget))
    assert search.fast_cost == pytest.approx(numpy_cost(sphere)(np.zeros(GENES)) * (1 - last_share) ** 2)


OWN_GENERATOR = np.random.default_rng(0)


class Frozen(Starts):
    source: str
    draws: ClassVar = {
        "global": lambda: np.random.rand(10, GENES),
        "fresh": lambda: np.random.default_rng().random((10, GENES)),
        "own": lambda: OWN_GENERATOR.random((10, GENES)),
        "python": lambda: jnp.full((10, GENES), random.random()),
    }

    def step(self, key, state, problem):
        return state, problem.price(jnp.asarray(self.draws[self.source]()))


@pytest.mark.parametrize("source", Frozen.draws)
def test_random_numbers_that_tracing_would_freeze_are_refused(source):
    for _ in range(2):
        with pytest.raises(expt.InputError, match=r"(?s)Frozen\.step.*draw with jax\.random"):
            Frozen(source=source, iterations=3).search(PROBLEM, 0, Clock())


class Branches(Starts):
    def step(self, key, state, problem):
        if state.cost.min() < 1:
            return state, state
        return state, drawn(key, problem, 10)


def test_an_if_on_a_traced_value_names_its_line():
    line = Branches.step.__code__.co_firstlineno + 1
    with pytest.raises(expt.InputError, match=rf"test_budget\.py, line {line}: .*jnp\.where"):
        Branches(iterations=3).search(PROBLEM, 0, Clock())


@given(st.lists(st.tuples(st.integers(0, 9), st.sampled_from([0, 0, 3])), min_size=1, max_size=30), st.integers(1, 30))
def test_the_improvements_are_the_plans_that_beat_all_before_them(plans, at_a_time):
    totals, penalties = np.array(plans, float).T
    kept = Improvements()
    for start in range(0, len(plans), at_a_time):
        some = slice(start, start + at_a_time)
        kept.add(np.arange(len(plans))[some], totals[some], penalties[some])
    merits = [(penalty > 0, total + penalty) for total, penalty in plans]
    expected = [index for index, merit in enumerate(merits) if all(merit < other for other in merits[:index])]
    assert list(kept.table()["evaluations"]) == expected


def test_a_budget_replaces_iterations_patience_and_the_polish():
    keys = ["solver=csa", "scenario=2", "budget=750"]
    result = run(*keys, "solver.iterations=1", "solver.patience=1")
    assert (result.evaluations, result.budget, result.total_cost) == (750, 750, result.search_cost)
    assert list(result.history["evaluations"]) == [*range(100, 800, 100), 750]
    assert result.warnings == [
        "budget takes the place of solver.iterations and solver.patience; give only the one or the other"
    ]
    polished = run(*keys, "polish=true")
    assert polished.total_cost < polished.search_cost == result.search_cost


@pytest.mark.parametrize(
    "keys",
    ["solver=auto", "solver=milp", "solver=ahce", "solver=teitz_bart", "solver=rules benchmark=reinforcement33"],
)
def test_other_methods_refuse_a_budget(command, keys):
    status, printed = command(*keys.split(), "budget=100")
    assert status == 2 and "time_limit_s" in printed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "budget"),
    [
        ("solver=csa scenario=2", 250),
        ("solver=csa scenario=2", 30_001),
        ("solver=scatter scenario=1 network=jalilzade38 solver.b=4 solver.b1=2", 30_001),
        ("solver=aco solver.convergence_share=0.01", 3001),
    ],
)
def test_a_published_method_spends_it_all(keys, budget):
    result = run(*keys.split(), "solver.published=true", f"budget={budget}")
    assert result.evaluations == budget
    assert result.tables["improvements"]["total_cost"].iloc[-1] == pytest.approx(result.total_cost)


def test_seeds_side_by_side_equal_those_in_turn(monkeypatch):
    keys = ["solver=csa", "scenario=2", "budget=750", "repeats=6"]
    beside = run(*keys)
    monkeypatch.setattr(single, "MAX_SEEDS_AT_ONCE", 1)
    pd.testing.assert_frame_equal(beside.tables["improvements"], run(*keys).tables["improvements"])
    last = beside.tables["improvements"].groupby("seed")["total_cost"].last()
    assert list(last) == pytest.approx(list(beside.tables["repeats"]["total_cost"]))
    assert list(pd.read_csv(beside.folder / "repeats.csv")["evaluations"]) == [750] * 6


class Looper(expt.BlackBoxSolver):
    """Prices random genomes for ever, and catches what it can."""

    name: str = "own"
    stack: int

    def minimize(self, cost, n_genes, seed):
        while True:
            genes = np.random.rand(self.stack, n_genes) if self.stack else np.random.rand(n_genes)
            PRICED.extend(np.ravel(numpy_cost(rastrigin)(genes)))
            try:
                assert cost(genes) == pytest.approx(numpy_cost(rastrigin)(genes))
            except RuntimeError:
                continue


@pytest.mark.parametrize("stack", [0, 7, 1500])
def test_a_black_box_is_ended_at_its_budget(stack):
    PRICED.clear()
    search = Looper(stack=stack).search(PROBLEM, 3, Clock(budget=1600))
    assert (search.evaluations, search.history["evaluations"].iloc[-1]) == (1600, 1600)
    assert search.fast_cost == pytest.approx(min(PRICED[:1600]))
    assert search.improvements["evaluations"].iloc[-1] == np.argmin(PRICED[:1600]) + 1
    assert Looper(stack=stack).search(PROBLEM, 3, Clock(budget=1600)).fast_cost == search.fast_cost


def test_or_at_its_time_limit():
    assert Looper(stack=7).search(PROBLEM, 0, Clock(limit_s=0.05)).evaluations >= 7


class Idle(expt.BlackBoxSolver):
    def minimize(self, cost, n_genes, seed):
        return np.zeros(n_genes)


def test_a_black_box_that_prices_nothing_is_told_so():
    with pytest.raises(expt.InputError, match="without calling cost"):
        Idle(name="idle").search(PROBLEM, 0, Clock(budget=10))


OWN_DE = """
import expt

class Draws(expt.PopulationSolver):
    def init(self, key, problem):
        return (), problem.price(problem.sample(key, 5))

    def step(self, key, state, problem):
        return self.init(key, problem)
"""


@pytest.mark.parametrize(
    "words",
    [
        ["--config-dir", "mine", "solver=de"],
        ["--config-dir=mine", "solver=de"],
        ["--config-dir mine", "solver=de"],
        ["hydra.searchpath=[file://mine]", "solver=de"],
        ["solver=mine/solver/de.yaml"],
    ],
)
def test_a_user_s_solver_wins_over_a_baseline_of_its_name(words):
    Path("mine/solver").mkdir(parents=True)
    Path("mine/draws_by_five.py").write_text(OWN_DE)
    Path("mine/solver/de.yaml").write_text("_target_: draws_by_five.Draws\n")
    Path("mine/config.yaml").write_text("this: is not read\n")
    result = run(*words, "budget=20")
    assert (result.solver, result.iterations, list(result.source_sha256)) == ("de", 3, ["solver"])
    with pytest.raises(expt.InputError, match=r"solver\.iterations is missing"):
        run(*words)


@pytest.mark.slow
def test_mlflow_has_the_curve_by_evaluations_and_what_made_the_run():
    result = run("solver=csa", "scenario=2", "budget=750", "tracking.enabled=true")
    gains = result.tables["improvements"].query("feasible")
    curve = query("select step, value from metrics where key = 'best_cost_by_evaluations' order by step")
    assert curve == [*zip(gains["evaluations"], gains["total_cost"], strict=True), (750, gains["total_cost"].min())]
    assert query("select value from tags where key = 'version.jax'") == [(jax.__version__,)]
    assert expt.read_result(result.folder).versions["numpy"] == np.__version__
