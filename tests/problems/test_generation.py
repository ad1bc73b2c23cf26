"""Generators, against the best known losses, pandapower and a search of every bus."""

import json
from pathlib import Path

import jax
import pandapower as pp
import pandapower.networks
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from planning import BEST_KW
from scipy.optimize import minimize_scalar

import expt
from tests.nets import loss_kw, saved, solved, town
from tests.support import assert_page_is_sound, assert_prices_agree, evaluate, folder, run

BW33 = ["network=matpower", "network.case=case33bw", "cost=generation"]
TWO_CASES = "cost.cases=[{name:day,load:1,generation:1,hours:2000},{name:night,load:0.4,generation:0,hours:6000}]"


@pytest.mark.parametrize(("case", "factor", "units"), [("case33bw", 1.0, 3), ("case69", 0.7, 3)])
def test_auto_reaches_the_best_known(case, factor, units):
    result = run(*BW33, f"network.case={case}", f"cost.min_power_factor={factor}", f"scenario={units}")
    assert result.total_cost == pytest.approx(BEST_KW[case, factor][units - 1], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("follows", [False, True])
def test_over_cases_it_is_the_mean_loss_by_hours_and_no_bus_does_better_in_pandapower(follows):
    net = town()
    result = run(
        *saved(net), "cost=generation", TWO_CASES, f"cost.follows_generation={follows}", "cost.candidate_buses=[7,8,12]"
    )
    pp.create_sgen(net, 0, 0)

    def mean_kw(p_mw, bus):
        losses = []
        for net.load["scaling"], share in [(1, 1), (0.4, not follows)]:
            net.sgen[["bus", "p_mw"]] = bus, p_mw * share
            losses.append(loss_kw(net))
        return 0.25 * losses[0] + 0.75 * losses[1]

    [(bus, power)] = result.plan["generators"].items()
    assert result.total_cost == pytest.approx(mean_kw(power["p_kw"] / 1000, int(bus)))
    for other in (7, 8, 12):
        assert (
            result.total_cost
            <= minimize_scalar(mean_kw, bounds=(0, 10), args=(other,), options={"xatol": 0.2}).fun + 1e-3
        )


@pytest.mark.slow
@settings(max_examples=4)
@given(st.integers(0, 2**32))
def test_the_population_s_price_agrees_with_the_exact_one(seed):
    keys = "cost=generation", "scenario=3", "cost.min_power_factor=0.8", "cost.enforce_voltage=true", TWO_CASES
    problem = expt.load([*saved(town(seed)), *keys])
    assert_prices_agree(problem, problem.sample(jax.random.key(seed), 12))


def test_a_rating_holds_a_unit_back():
    # The least loss would be to send 500 kW back over b, which can take 10 A: 173 kW at 10 kV.
    tables = {
        "buses": "bus,p_kw,q_kvar|A,0,0|1,1000,0|2,0,0",
        "lines": "line,from_bus,to_bus,r_ohm,x_ohm,max_current_a|a,A,1,0.1,0,100|b,1,2,0.1,0,10",
    }
    result = run(*folder(**tables), "network.kv=10", "network.source=A", "cost=generation", "cost.candidate_buses=[2]")
    assert result.feasible and result.plan["generators"]["2"]["p_kw"] == pytest.approx(173.1, abs=0.2)


def test_a_plan_beyond_its_bounds_is_refused_with_every_fault():
    plan = {"generators": {"1": {"p_kw": 10}, "6": {"p_kw": 900}, "7": {"p_kw": 10, "q_kvar": 5}}}
    with pytest.raises(expt.InputError) as error:
        evaluate(plan, *BW33, "cost.max_kw=500")
    assert len(error.value.faults) == 3


def test_it_is_swept_tuned_and_reported(command, browser):
    assert command("-m", *BW33, "scenario=1,3", "report=true", "hydra.sweep.dir=sweep")[0] == 0
    assert "Connect 2,575 kW at bus 6" in assert_page_is_sound(browser, "sweep/0/report.html")
    brief = (
        "solver.iterations=20",
        "tune.trials=2",
        "tune.seeds=1",
        "tune.validation_seeds=2",
        "tune.space.population=null",
    )
    assert command(*BW33, "solver=csa", *brief, "hydra.run.dir=study")[0] == 0
    assert json.loads(Path("study/tuning.json").read_text())["validation"]["tuned_mean"] < 202.677


def test_compensation_keeps_the_band_and_discounts_its_losses():
    result = run("network=matpower", "cost=compensation", "cost.min_voltage_pu=0.94")
    net, losses = pp.networks.case33bw(), []
    for bus, banks in result.plan["banks"].items():
        pp.create_sgen(net, int(bus) - 1, 0, 0.2 * banks)
    for net.load["scaling"] in (0.3, 0.5, 1.0):
        losses.append(loss_kw(net))
    assert result.feasible and solved(net).res_bus["vm_pu"].min() >= 0.94
    assert result.costs["losses"] == pytest.approx(
        3.790787 * 0.1 * (1000 * losses[0] + 6760 * losses[1] + 1000 * losses[2]), rel=1e-5
    )


def test_where_banks_cannot_reach_the_band_it_exits_3_and_says_so(command):
    keys = "cost.min_voltage_pu=0.99", "cost.max_banks=1", "cost.bank_kvar=50"
    status, printed = command("network=matpower", "cost=compensation", *keys)
    assert status == 3 and "banks alone" in printed and "below 0.99 pu" in printed
