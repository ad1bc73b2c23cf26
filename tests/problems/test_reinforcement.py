"""Reinforcement, against pandapower, brute force and the best known plans."""

import itertools
from pathlib import Path

import jax
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import expt
from expt.measures.works.sites import Measures, Work
from tests.nets import hamlet, saved, town
from tests.rebuilt import assert_it_keeps_every_limit
from tests.support import (
    OUTSIDE,
    ROOT,
    assert_page_is_sound,
    assert_prices_agree,
    evaluate,
    folder,
    needs_outside,
    reference,
    run,
)

VILLAGE = ["network=file", f"network.path={ROOT}/examples/village", "cost=reinforcement"]
BEST_KNOWN = reference("reinforcement")
ONE_LINE = {
    "buses": "bus,p_kw,q_kvar|A,0,0|B,5000,0",
    "lines": "line,from_bus,to_bus,length_km,r_ohm,x_ohm,max_current_a|a,A,B,2,0.5,0.3,100",
}


def reinforce(net, *overrides):
    return run(*saved(net), "cost=reinforcement", *overrides)


def one_line(kv=20, **tables):
    return [*folder(**ONE_LINE | tables), f"network.kv={kv}", "network.source=A", "cost=reinforcement"]


def grown_town(seed):
    net, rng = town(seed, load_mw=3.0), np.random.default_rng(seed)
    net.trafo["oltc"] = bool(seed % 2)
    for bus in rng.choice(range(5, 13), 3):
        pp.create_sgen(net, bus, rng.uniform(2, 9))
    return net


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_auto_equals_brute_force(seed):
    overrides = [*saved(net := hamlet(seed)), "cost=reinforcement", "cost.max_count=1"]
    problem, result = expt.load(overrides), run(*overrides)
    plans = [
        Measures({site: work for site, work in enumerate(works) if work}, {3: (tap, tap)})
        for works in itertools.product([None, Work(0, 1, True), Work(0, 1, False)], repeat=4)
        for tap in range(-2, 3)
    ]
    plans.sort(key=lambda plan: sum(problem.costs(plan, []).values()))
    cheapest = next(priced for priced in map(problem.evaluate, plans) if priced.feasible)
    assert result.total_cost == pytest.approx(cheapest.total) and cheapest.total > 0
    assert_it_keeps_every_limit(net, result)


@pytest.mark.slow
@settings(max_examples=4)
@given(st.integers(0, 2**32))
def test_a_grown_grid_keeps_its_limits_in_pandapower_and_each_freedom_only_saves(seed):
    net = grown_town(seed)
    results = [reinforce(net), reinforce(net, "cost.switching=false"), reinforce(net, "solver=rules")]
    assert results[0].feasible and results[1].feasible and not results[1].plan["switched"]
    costs = [result.total_cost for result in results if result.feasible]
    assert costs == sorted(costs)
    for result in results[: len(costs)]:
        assert_it_keeps_every_limit(net, result)


@pytest.mark.slow
@pytest.mark.parametrize("on_load", [False, True])
def test_the_population_s_price_agrees_with_the_exact_one(on_load):
    problem = expt.load([*saved(grown_town(2 + on_load)), "cost=reinforcement", "cost.regulator_price=50000"])
    assert_prices_agree(
        problem,
        np.vstack([problem.sample(jax.random.key(0), 10), np.random.default_rng(0).random((10, problem.n_genes))]),
    )


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["csa", "aco", "scatter"])
def test_every_general_solver_finds_a_feasible_plan_without_polish(solver):
    result = reinforce(net := hamlet(0), f"solver={solver}", "polish=false", "solver.iterations=30")
    assert result.feasible
    assert_it_keeps_every_limit(net, result)


def test_a_switch_saves_the_trench():
    result = reinforce(net := town(load_mw=3.2))
    assert result.total_cost == 200 < reinforce(net, "cost.switching=false").total_cost
    assert_it_keeps_every_limit(net, result)
    assert result.tables["works"]["without_it"].str.contains("To North 2").all()


def test_a_tap_changer_is_fitted_where_it_is_cheaper_than_cables():
    net = hamlet(0)
    net.line["max_i_ka"], net.trafo["sn_mva"] = 1.0, 0.63
    factors = {"pload": [1, 0.1], "qload": [1, 0.1], "Wind_p": 0, "PV_p": 0, "RES_p": [0, 1], "Slack_vm": [0.98, 1.04]}
    net["loadcases"] = pd.DataFrame(factors, index=["winter", "summer"])
    result = reinforce(net, "cost.regulator_price=500")
    assert result.plan["regulators"] == ["trafo 0"] and len(set(result.plan["taps"]["trafo 0"])) == 2
    assert result.feasible and result.total_cost < reinforce(net).total_cost
    assert_it_keeps_every_limit(net, result, 500)


def test_the_rule_of_thumb_lays_a_cable_along_two_thirds_of_the_way():
    # 3 MW over 3 × 3 Ω at 20 kV is a drop of 7%. A cable of 0.122 Ω beside each of the first two leaves under 3%.
    lines = "line,from_bus,to_bus,length_km,r_ohm,x_ohm,max_current_a|a,A,1,1,3,0,400|b,1,2,1,3,0,400|c,2,B,1,3,0,400"
    overrides = one_line(buses="bus,p_kw,q_kvar|A,0,0|1,0,0|2,0,0|B,3000,0", lines=lines)
    rules, best = run(*overrides, "solver=rules"), run(*overrides)
    assert (list(rules.plan["lines"]), rules.total_cost, best.total_cost) == (["a", "b"], 160000, 80000)
    assert list(best.tables["baseline"]["total_cost"]) == [80000, 160000]


def test_a_route_is_built_to_a_new_load():
    tables = {
        "buses": "bus,p_kw,q_kvar|A,0,0|B,500,0|C,500,0",
        "lines": "line,from_bus,to_bus,length_km,conductor|a,A,B,2,old|far,A,C,3,|near,B,C,1,",
        "conductors": "conductor,max_current_a,r_ohm_per_km,x_ohm_per_km,cost_usd_per_km|old,100,0.5,0.3,0",
    }
    for solver in ("auto", "rules"):
        result = run(*one_line(**tables), f"solver={solver}")
        assert result.feasible and result.plan["lines"] == {"near": {"cable": "NA2XS2Y 240", "count": 1, "keep": False}}


JUNCTIONS = {
    "buses": "bus,p_kw,q_kvar|A,0,0|B,0,0|C,5000,0|J,0,0|K,0,0|far,0,0",
    "lines": "line,from_bus,to_bus,length_km,r_ohm,x_ohm,max_current_a|a,A,B,6,0.5,0.3,100|b,B,C,6,0.5,0.3,100"
    "|r1,A,J,0.5,,,|r2,J,K,0.25,,,|r3,K,C,0.25,,,|r4,J,far,0.1,,,|r5,far,C,3,,,",
}


def test_a_chain_of_routes_through_buses_with_no_load_is_built():
    result = run(*one_line(**JUNCTIONS), "cost.switch_price=100")
    assert result.feasible and sorted(result.plan["lines"]) == ["r1", "r2", "r3"]
    assert result.total_cost == pytest.approx(80000 + 100)  # 1 km of cable, and one old line opened


def test_costs_that_build_nothing_pass_over_routes(command):
    given = [*folder(**JUNCTIONS), "network.kv=20", "network.source=A"]
    result = run(*given, "cost=reconfiguration", "cost.enforce_ratings=false")
    assert result.feasible
    assert result.total_cost == pytest.approx(63.5, abs=1)  # 5 MW at 19.74 kV is 146 A, through 1 Ω
    assert "2 lines, 5 routes" in command(*given, "cost=check")[1]


def test_a_table_of_cables_extends_the_catalogue():
    header = "name,max_kv,r_ohm_per_km,x_ohm_per_km,max_current_a,trench_per_km,price_per_km"
    result = run(*one_line(cable_types=f"{header}|Overhead 95,24,0.3,0.35,300,0,15000"))
    assert (result.plan["lines"]["a"]["cable"], result.total_cost) == ("Overhead 95", 30000)
    with pytest.raises(expt.InputError, match=r"cable_types.csv, row 2.*max_current_a"):
        run(*one_line(cable_types=f"{header}|Overhead 95,24,0.3,0.35,lots,0,15000"))


@pytest.mark.parametrize(
    ("kv", "lines", "words"),
    [
        (20, "line,from_bus,to_bus,r_ohm,x_ohm,max_current_a|a,A,B,0.5,0.3,100", "cost.default_length_km"),
        (20, "line,from_bus,to_bus,length_km,r_ohm,x_ohm|a,A,B,2,0.5,0.3", "cost.default_rating_a"),
        (33, ONE_LINE["lines"], "no cable for 33 kV"),
    ],
)
def test_what_is_missing_is_named_with_what_to_give(command, kv, lines, words):
    assert words in command(*one_line(kv, lines=lines))[1]


def test_where_no_plan_can_keep_a_limit_it_exits_3_with_the_bus_the_case_and_the_reason(command):
    status, _ = command(*one_line(), "cost.min_voltage_pu=0.9999", "hydra.run.dir=out")
    assert status == 3 and expt.read_result("out").plan["lines"]["a"]["count"] == 3
    assert all(words in expt.read_result("out").violations[0] for words in ("bus B", "peak_load", "cost.max_count"))


def test_a_load_that_no_cables_can_carry_names_the_line():
    result = run(*one_line(buses="bus,p_kw,q_kvar|A,0,0|B,80000,0"))
    assert not result.feasible and "is loaded to" in result.violations[0] and "cost.max_count" in result.violations[0]


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        ({"taps": {"T1": [0, 1]}}, "is not on-load"),
        ({"switched": {"tie": True}}, "closes a loop"),
        ({"switched": {"M9": False}}, "nothing feeds"),
        ({"switched": {"M1": False, "tie": True}}, "not switchable"),
    ],
)
def test_a_plan_that_breaks_a_rule_is_priced_and_not_feasible(plan, words):
    result = evaluate(plan, *VILLAGE)
    assert not result.feasible and any(words in line for line in result.violations)


def test_a_plan_with_wrong_equipment_is_refused_with_every_fault():
    plan = {"lines": {"M1": {"cable": "NA2XS2Y 240"}, "M2": {"cable": "NAYY 4x150", "count": 4}}, "regulators": ["T1"]}
    with pytest.raises(expt.InputError) as error:
        evaluate(plan, *VILLAGE)
    assert len(error.value.faults) == 3


def test_the_village_s_report_is_a_bill_in_which_every_measure_is_needed(command, browser):
    assert command(*VILLAGE, "report=true", "hydra.run.dir=out")[0] == 0
    result, text = expt.read_result("out"), assert_page_is_sound(browser, "out/report.html")
    works = result.tables["works"]
    assert works["price"].sum() == pytest.approx(result.total_cost)
    assert works["without_it"].str.contains("peak_").all() and "this plan saves" in text
    assert list(result.tables["cases"]["limits_broken"] > 0) == [False, False, True, False]
    assert Path("out/after.png").exists()


@needs_outside
@pytest.mark.parametrize("name", BEST_KNOWN)
def test_simbench_s_grids_reach_the_best_known(name):
    path = OUTSIDE / f"simbench/{name}.json"
    overrides, net = ["network=file", f"network.path={path}", "cost=reinforcement"], pp.from_json(str(path))
    theirs, fixed, free = (
        evaluate(BEST_KNOWN[name]["plan"], *overrides),
        run(*overrides, "cost.switching=false"),
        run(*overrides),
    )
    assert theirs.feasible and theirs.total_cost == pytest.approx(BEST_KNOWN[name]["total_cost"], abs=0.01)
    assert free.total_cost <= fixed.total_cost <= theirs.total_cost + 0.01
    for result in (fixed, free):
        assert_it_keeps_every_limit(net, result)


def test_an_estimate_of_why_a_tap_or_a_cable_is_needed_agrees_with_the_power_flow(monkeypatch):
    net = hamlet(0)
    net.line["max_i_ka"], net.trafo["sn_mva"] = 1.0, 0.63
    net.ext_grid["vm_pu"] = 1.09
    by_power_flow = reinforce(net).tables["works"]
    monkeypatch.setattr("expt.problems.works.reasons.MAX_ROUND_BUSES", 0)
    monkeypatch.setattr("expt.problems.works.reasons.FEWEST_ROUNDS", 0)
    estimated = reinforce(net).tables["works"]
    assert "set tap" in list(estimated["measure"])
    assert estimated["without_it"].str.startswith("by an estimate").all()
    found = [works["without_it"].str.extract(r"bus (\d+) is at (\S+) pu") for works in (estimated, by_power_flow)]
    assert list(found[0][0]) == list(found[1][0])
    assert list(found[0][1].astype(float)) == pytest.approx(list(found[1][1].astype(float)), abs=0.01)
