"""Taps in a plan: transformers in parallel share a ratio, a file's dead band holds, and no tap is locked unsaid."""

import numpy as np
import pandapower as pp
import pandapower.control as control
import pytest

import expt
from tests.nets import saved, solved
from tests.support import INPUTS, folder, run


def given(name):
    return ["network=file", f"network.path={INPUTS / name}/net.json"]


def test_a_controller_s_band_holds_as_in_pandapower():
    net = pp.from_json(str(INPUTS / "regulator_band_unread/net.json"))
    control.run_control(net, numba=False)
    result = run(*given("regulator_band_unread"), "cost=check", "cost.cases=[{name:peak,load:1,generation:0}]")
    assert result.measures["min_voltage_pu"] == pytest.approx([net.res_bus["vm_pu"].min()])
    assert result.measures["min_voltage_pu"] == pytest.approx([0.93328], abs=1e-5)


def test_narrowing_the_band_is_a_listed_work_and_pandapower_s_controller_then_keeps_the_limits(command):
    _, printed = command(*given("regulator_band_unread"), "cost=reinforcement", "hydra.run.dir=out")
    assert "Narrow the dead band" in printed and "Total 0 EUR" in printed
    net = pp.from_json("out/network.json")
    net.trafo["tap_pos"] = 0
    control.run_control(net, numba=False)
    assert net.res_bus["vm_pu"].min() > 0.95


def test_a_spare_transformer_is_named_and_the_advice_makes_it_a_choice():
    assert "trafo 1" in run(*given("spare_transformer"), "cost=reinforcement").warnings[0]
    net = pp.from_json(str(INPUTS / "spare_transformer/net.json"))
    net.trafo["in_service"] = True
    pp.create_switch(net, 1, 1, "t", closed=False)
    assert run(*saved(net), "cost=reinforcement").total_cost < 10_000


def station(load_mw, *taps):
    """Transformers in parallel, and a cable with a voltage that is too low at its end."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [20, 0.4, 0.4])
    pp.create_ext_grid(net, 0, vm_pu=0.98)
    usual = {"side": "hv", "neutral": 0, "min": -2, "max": 2, "pos": 0, "step_percent": 2.5, "changer_type": "Ratio"}
    for tap in taps:
        cells = {f"tap_{key}": value for key, value in (usual | tap).items()}
        pp.create_transformer_from_parameters(net, 0, 1, 0.25, 20, 0.4, 1.2, 4, 0, 0, **cells)
    pp.create_line(net, 1, 2, 0.15, "NAYY 4x150 SE")
    pp.create_load(net, 1, load_mw, 0.3 * load_mw)
    pp.create_load(net, 2, 0.12, 0.03)
    return net


def ratios(net):
    units = net.trafo[net.trafo["in_service"]]
    turns = (1 + (units["tap_pos"] - units["tap_neutral"]) * units["tap_step_percent"] / 100).fillna(1)
    return units["vn_hv_kv"] / units["vn_lv_kv"] * np.where(units["tap_side"] == "lv", 1 / turns, turns)


@pytest.mark.parametrize("solver", ["auto", "rules", pytest.param("csa", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("load_mw", "taps"),
    [
        (0.2, [{}, {}]),
        (0.2, [{}, {"step_percent": -2.5}]),
        (0.2, [{}, {"neutral": 3, "min": 1, "max": 5, "pos": 3}]),
        (0.2, [{}, {"step_percent": 1.25, "min": -4, "max": 4}]),
        (0.7, [{"pos": -1}]),
        (0.7, [{"step_percent": 2.0}]),
        (0.9, [{}, {"step_percent": -2.5}]),
    ],
    ids=["alike", "reversed", "other neutral", "half steps", "new beside old", "new with other steps", "three"],
)
def test_a_plan_leaves_transformers_in_parallel_on_one_ratio(load_mw, taps, solver):
    result = run(*saved(station(load_mw, *taps)), "cost=reinforcement", f"solver={solver}")
    assert result.feasible or solver == "rules"
    net = solved(result.to_pandapower(0))
    assert list(ratios(net)) == pytest.approx([ratios(net).iloc[0]] * len(ratios(net)), rel=1e-3)
    assert (net.res_trafo["q_hv_mvar"][net.trafo["in_service"]] > 0).all()


def test_a_given_plan_with_two_ratios_is_not_feasible():
    problem = expt.load([*saved(station(0.1, {}, {})), "cost=reinforcement"])
    cases = len(problem.cases)
    priced = problem.evaluate(problem.parse({"taps": {"trafo 0": [-2] * cases, "trafo 1": [-1] * cases}}, "the plan"))
    assert not priced.feasible and "ratios that differ by 2.6%" in " ".join(priced.enforced)


TABLES = {
    "lines": "from_bus,to_bus,length_km,r_ohm,x_ohm,max_current_a|b,c,0.3,0.07,0.024,270",
    "loads": "bus,p_kw,q_kvar|c,120,30",
}
KEYS = ["network.kv=20", "network.source=a", "cost=reinforcement", "cost.min_voltage_pu=0.95"]
UNIT = (
    "hv_bus,lv_bus,rating_kva,hv_kv,lv_kv,vk_percent,vkr_percent,tap_position,tap_step_percent{}|"
    "a,b,250,20,0.4,4,1,0,2.5{}"
)


def test_a_tap_with_no_range_is_named_and_with_one_it_saves_the_cable():
    locked = run(*folder(**TABLES, transformers=UNIT.format("", "")), *KEYS)
    assert locked.total_cost > 0 and "tap_steps" in " ".join(locked.warnings)
    assert run(*folder(**TABLES, transformers=UNIT.format(",tap_steps", ",2")), *KEYS).total_cost == 0


def test_a_new_unit_with_no_tap_steps_has_the_range_of_the_old_one():
    units = "name,max_kv,rating_mva,vk_percent,vkr_percent,price{}|big,1,0.63,4,1,1000{}"
    tables = TABLES | {"transformers": UNIT.format(",tap_steps", ",2"), "loads": "bus,p_kw,q_kvar|c,120,30|b,400,100"}
    result = run(*folder(**tables, unit_types=units.format("", "")), *KEYS)
    assert result.total_cost == 1000 and "has no tap_steps" in " ".join(result.warnings)
