import itertools
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import expt
from tests.support import OUTSIDE, assert_page_is_sound, assert_prices_agree, evaluate, folder, needs_outside, run

PLAIN = ["cost=pmedian", "cost.weighted=false"]


def random_instance(seed, count=7, medians=3):
    """Points with their own capacities, one site that exists and one that is not allowed; and the optimum."""
    rng = np.random.default_rng(seed)
    xy, demand = rng.integers(0, 50, (count, 2)), rng.integers(1, 20, count)
    capacity = (demand.sum() / medians * rng.uniform(0.8, 1.6, count)).round() if seed % 3 else np.full(count, 999)
    rows = [f"{k},{xy[k, 0]},{xy[k, 1]},{demand[k]},{capacity[k]},{int(k == 0)},{int(k != 1)}" for k in range(count)]
    cost = demand[:, None] * np.hypot(*(xy[:, None] - xy).T)
    places, best = np.array(list(itertools.product(range(medians), repeat=count))), np.inf
    loads = (places[..., None] == np.arange(medians)).transpose(0, 2, 1) @ demand
    for chosen in itertools.combinations(range(2, count), medians - 1):
        sites = np.array([0, *chosen])
        totals = cost[np.arange(count), sites[places]].sum(axis=1)
        best = min(best, totals[(loads <= capacity[sites]).all(axis=1)].min(initial=np.inf))
    tables = folder(points="id,x,y,demand,capacity,existing,allowed|" + "|".join(rows))
    return [*tables, "cost=pmedian", f"scenario={medians}"], best


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_milp_gives_the_optimum_of_brute_force_and_no_heuristic_less(seed):
    overrides, optimum = random_instance(seed)
    exact = run("solver=milp", *overrides)
    assert exact.feasible == np.isfinite(optimum)
    if exact.feasible:
        assert (exact.total_cost, exact.lower_bound) == pytest.approx((optimum, optimum))
    for solver in (["solver=teitz_bart"], ["solver=teitz_bart", "solver.assignment=exact", "polish=false"]):
        found = run(*solver, *overrides)
        assert not found.feasible or found.total_cost >= optimum - 1e-9
    problem = expt.load(overrides)
    assert_prices_agree(problem, problem.sample(jax.random.key(seed), 5))


def test_no_single_swap_improves_teitz_and_bart():
    overrides = ["network=vitoria", "network.points=40", "scenario=5", "network.capacity_margin=9"]
    result, case = run("solver=teitz_bart", "polish=false", *overrides), expt.load(overrides).instance
    medians = [int(name) - 1 for name in result.plan["medians"]]
    swapped = [np.array([*medians[:k], new, *medians[k + 1 :]]) for k in range(5) for new in range(40)]
    assert result.total_cost == pytest.approx(min(case.cost(case.nearest(each)) for each in swapped))


def test_a_point_that_the_greedy_order_strands_still_gets_a_feasible_plan():
    # Greedily each site takes 4 + 4 or 3 + 3 + 3 of its 10, and the last 3 fits neither. 4 + 3 + 3 fits both.
    rows = "A,0,0,4,1|a,1,0,4,0|B,10,0,3,1|b,9,0,3,0|c,11,0,3,0|d,6,0,3,0"
    result = run(
        "solver=teitz_bart",
        "polish=false",
        *folder(points=f"id,x,y,demand,existing|{rows}"),
        *PLAIN,
        "scenario=2",
        "network.capacity=10",
    )
    assert result.feasible
    assert "left a point with no room" in result.notes[1]


@pytest.mark.parametrize(
    ("scenario", "capacity", "status", "words"),
    [(2, 9, 3, "2 short"), (3, 8, 3, "point c needs 9"), (4, 9, 2, "scenario=1 to 3")],
)
def test_impossible_demands_are_named_with_their_figures(command, scenario, capacity, status, words):
    tables = folder(points="id,x,y,demand|a,0,0,5|b,1,0,6|c,2,0,9")
    found = command("solver=teitz_bart", *tables, *PLAIN, f"scenario={scenario}", f"network.capacity={capacity}")
    assert (found[0], words in found[1]) == (status, True), found[1]


def test_distances_follow_a_table_of_lines():
    tables = folder(points="id,p_kw|a,1|b,2|c,5", lines="from,to,length_m|a,b,1000|b,c,2000|c,b,7000")
    result = evaluate({"medians": ["a"]}, *tables, "cost=pmedian")
    assert (result.total_cost, result.unit) == (2 * 1 + 5 * 3, "kW·km")


@pytest.mark.parametrize(
    ("text", "extra", "total"),
    [
        (" 3 3 1\n1 2 1\n2 3 4\n2 1 9\n", [], 9 + 13),
        ("2\n1 99\n1 1 5\n1 0 0 1\n2 99\n2 1 5\n1 0 0 1\n2 1 1 1\n", ["network.instance=2"], 1),
        ("2 1\n0,0 0,5 9 1\n3,0 4,5 9 1\n", [], 5),
    ],
    ids=["graph: the last edge counts", "capacitated: rounded down", "Lorena: decimal commas"],
)
def test_benchmark_files_are_read_by_their_own_rules(text, extra, total):
    Path("file").write_text(text)
    assert evaluate({"medians": ["1"]}, "network=file", "network.path=file", *PLAIN, *extra).total_cost == total


@pytest.mark.slow
def test_milp_stopped_early_has_a_feasible_plan_and_a_true_bound():
    overrides = ["network=vitoria", "network.points=60", "network.capacity_margin=0.03"]
    early = run("solver=milp", *overrides, "time_limit_s=0.3")
    assert early.feasible
    assert 0 <= early.lower_bound <= run("solver=teitz_bart", *overrides, "repeats=5").total_cost * (1 + 1e-9)


def test_a_model_too_large_is_refused(command):
    status, printed = command("solver=milp", "network.points=1500")
    assert (status, "2,250,000 variables" in printed) == (2, True)


def test_the_report_has_the_sites_and_their_map(command, browser):
    command("solver=teitz_bart", "report=true", "hydra.run.dir=out")
    sites = expt.read_result("out").tables["sites"]
    assert sites["spare_kva"].sum() == pytest.approx(0.1 * sites["load_kva"].sum())
    assert "The sites and their points" in assert_page_is_sound(browser, "out/report.html")


@needs_outside
@pytest.mark.parametrize(("file", "optimum"), [("pmedcap1.txt", 713), ("pmed1.txt", 5819), ("SJC1.dat", 17288.99)])
def test_milp_proves_the_published_optima(file, optimum):
    result = run(
        "solver=milp", "network=file", f"network.path={OUTSIDE / 'pmedian' / file}", "network.instance=1", *PLAIN
    )
    assert (result.total_cost, result.gap_percent) == (pytest.approx(optimum, abs=0.01), 0)


def test_branch_and_bound_closes_the_gap_that_the_relaxation_leaves():
    keys = ["network=vitoria", "network.points=9", "network.cells=9", "scenario=3", "network.capacity_margin=0.08"]
    case = expt.load(keys).instance
    places = np.array(list(itertools.product(range(3), repeat=9)))
    loads = np.stack([(places == place) @ case.points.demand for place in range(3)])
    places = places[(loads <= case.room[0]).all(axis=0)]
    optimum = min(
        (case.points.distance[np.arange(9), np.array(medians)[places]] @ case.weight).min()
        for medians in itertools.combinations(range(9), 3)
    )
    result = run(*keys)
    assert (result.total_cost, result.gap_percent) == (pytest.approx(optimum), 0)
