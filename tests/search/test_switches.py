"""The placing of sectionalising switches, against enumeration."""

from itertools import product

import numpy as np
import pytest

from expt.clock import Clock
from expt.search.reliability import strategy
from expt.search.reliability.labels import Labels, promising
from tests.interruptions import Feeders, least_cost, problem_of, random_tables, with_random_limits
from tests.support import reference, run

PLACEMENT = reference("reliability")["placement"]
FROM_NONE = ["cost.keep_switches=false"]


def named(plan):
    return [f"{each['line']} {each['end']}" for each in plan["switches"]]


def searched(problem, effort=1.0):
    *_, last = strategy.search(problem, 0, effort, Clock())
    return problem.evaluate(last.design).total, last.lower_bound


def enumerated(problem):
    """The least of the fast prices of all plans, which other tests hold to a search of the graph."""
    return float(problem.cost(0.75 * np.array(list(product([0, 1], repeat=problem.n_genes)))).min())


@pytest.mark.parametrize("price", ["1", "2", "5"])
@pytest.mark.parametrize("network", ["rbts2", "rbts4"])
def test_auto_finds_and_proves_the_reference_s_optimum(network, price):
    best = PLACEMENT[network]["by_price_per_kwh"][price]
    result = run(f"network={network}", *FROM_NONE, f"cost.price_per_kwh={price}")
    assert (result.total_cost, result.lower_bound) == pytest.approx((best["cost"], best["cost"]), abs=1e-3)
    assert result.tables["indices"].ens_kwh[0] == pytest.approx(PLACEMENT[network]["ens_kwh_without_switches"])
    assert set(named(result.plan)) <= set(PLACEMENT[network]["candidates"])
    if best["optimal_plans"] == 1:
        assert named(result.plan) == best["switches"]
        assert result.measures["saidi_h"] == pytest.approx(best["saidi"], abs=1e-6)


def test_every_seed_gives_the_same_plan():
    assert run("benchmark=reliability4").plan == run("benchmark=reliability4", "seed=7").plan


@pytest.mark.parametrize("seed", [0, 5, 6])
def test_it_finds_what_trying_every_plan_on_the_graph_finds(seed):
    tables = random_tables(seed, buses=5, ties=2)
    assert len(Feeders(tables).free_ends()) >= 4
    cost, _ = searched(problem_of(tables, switch_price=300.0, price_per_kwh=1.0))
    assert cost == pytest.approx(least_cost(tables, 300, 1))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 5, 21, 26, 36, 64, 69])
def test_it_finds_the_best_of_all_plans_and_its_bound_holds(seed, monkeypatch):
    """Each of these networks has a tie that can hand on another's supply."""
    monkeypatch.setattr("expt.search.reliability.labels.FEW_LABELS", 1)
    problem = problem_of(random_tables(seed, buses=10, ties=4, sources=2, devices=0.08), price_per_kwh=1.0)
    assert problem.study.backfeed.relays
    cost, bound = searched(problem)
    assert cost == pytest.approx(enumerated(problem)) and 0.95 * cost < bound <= cost + 1e-6
    limited, _ = with_random_limits(problem, seed)
    assert searched(limited) == pytest.approx([enumerated(limited)] * 2)


def test_it_claims_no_bound_once_it_has_dropped_a_label():
    problem = problem_of(random_tables(0, buses=40, ties=0, devices=0.02), price_per_kwh=0.2)
    least, bound = searched(problem)
    cost, no_bound = searched(problem, effort=1e-6)
    assert bound == pytest.approx(least) and no_bound is None and cost >= least - 1e-6


@pytest.mark.parametrize("levels", [1, 2, 6])
def test_the_labels_that_are_kept_hold_the_best_for_any_rest_of_a_plan(levels):
    rng = np.random.default_rng(levels)
    labels = Labels(rng.random(400), rng.random(400), rng.random((400, levels)))
    kept = promising(labels)
    assert len(kept) < 400
    for _ in range(300):
        rate, load, *above = rng.random(2 + levels) ** 4 * 10
        own = labels.waiting_kw[:, rng.integers(levels)]
        costs = labels.cost + (labels.rate + rate) * (own + load) + labels.waiting_kw @ above
        assert costs.argmin() in kept


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["csa", "aco", "scatter"])
def test_a_general_solver_comes_near_the_optimum_and_the_polish_reaches_it(solver):
    best = PLACEMENT["rbts2"]["by_price_per_kwh"]["2"]["cost"]
    result = run("network=rbts2", *FROM_NONE, "cost.price_per_kwh=2", f"solver={solver}")
    assert best - 1e-3 <= result.search_cost < 1.03 * best and result.total_cost == pytest.approx(best)
