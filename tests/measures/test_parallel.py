"""Parallel branches, rings of couplers and spare buses, under the costs that search."""

import jax
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import expt
from tests.nets import loss_kw, saved, town
from tests.support import OUTSIDE, assert_prices_agree, evaluate, grid_folder, needs_outside, run

ONE_LEVEL = "cost.levels=[{factor:1,hours:8760,usd_per_kwh:0.06}]"


@pytest.mark.slow
@settings(max_examples=5)
@given(st.integers(0, 2**32), st.integers(-1, 1), st.sampled_from(["reconfiguration", "capacitors"]))
def test_the_searches_price_agrees_with_the_exact_flow(seed, tap, cost):
    net = town(seed, load_mw=0.8)
    net.trafo.loc[0, "tap_pos"] = tap
    problem = expt.load([*saved(net), f"cost={cost}", ONE_LEVEL])
    assert_prices_agree(problem, problem.sample(jax.random.key(seed), 4))


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["auto", "scatter", "ahce"])
def test_reconfiguration_keeps_both_transformers_and_finds_the_best_open_point(solver):
    net, losses = town(), []
    result = run(*saved(net), "cost=reconfiguration", f"solver={solver}")
    for opened in net.switch.index[net.switch["et"] == "l"][1:]:
        net.switch["closed"] = net.switch.index != opened
        losses.append(loss_kw(net))
    assert result.feasible and {"trafo 0", "trafo 1", "0", "8"} <= set(result.plan["lines"])
    assert result.total_cost == pytest.approx(min(losses))


def test_a_plan_that_switches_parallel_branches_apart_is_priced_as_it_is():
    net = town()
    pp.create_switch(net, 5, 8, "l")
    plan = run(*saved(net), "cost=reconfiguration", "solver=evaluate").plan
    del plan["lines"]["8"], plan["lines"]["switch 3"]
    result = evaluate(plan, *saved(net), "cost=reconfiguration")
    net.switch.loc[[3, net.switch.index[-1]], "closed"] = False
    assert result.feasible and result.total_cost == pytest.approx(loss_kw(net))


def test_each_of_two_cables_is_held_to_its_own_rating():
    # 150 A split 1 : 3 by admittance. Together they could carry 200 A, but the shorter takes 112 A of its 100.
    tables = {
        "buses": "bus,p_kw,q_kvar|A,0,0|1,2850,0",
        "lines": "line,from_bus,to_bus,length_km,conductor|long,A,1,0.3,thin|short,1,A,0.1,thin",
        "substations": "bus,capacity_mva|A,10",
    }
    [broken] = run(*grid_folder(**tables), "solver=evaluate").violations
    assert "short" in broken and "112" in broken
    assert run(*grid_folder(**tables)).feasible


@pytest.mark.parametrize("cost", ["reconfiguration", "capacitors"])
def test_a_spare_bus_behind_an_open_switch_is_no_fault(cost):
    net = town()
    pp.create_switch(net, 2, pp.create_bus(net, 20), "b", closed=False)
    pp.create_bus(net, 20)
    assert run(*saved(net), f"cost={cost}", ONE_LEVEL, "solver=evaluate").measures["loss_kw"] == pytest.approx(
        [loss_kw(net)]
    )
    assert run(*saved(net), f"cost={cost}", ONE_LEVEL).feasible


@needs_outside
def test_simbench_s_rural_grid_is_reconfigured_with_both_transformers():
    result = run("network=file", f"network.path={OUTSIDE}/simbench/1-MV-rural--2-sw.json", "cost=reconfiguration")
    assert {"trafo 0", "trafo 1"} <= set(result.plan["lines"])
