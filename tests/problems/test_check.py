"""cost=check, against pandapower and hand calculations."""

import shlex
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import expt
from tests.nets import loss_kw, saved, solved, town
from tests.support import assert_page_is_sound, folder, run


def check(net, *overrides):
    return run(*saved(net), "cost=check", *overrides)


def in_case(table, case):
    return table[table["case"] == case].set_index(table.columns[0])


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 2**32), st.booleans(), st.integers(-3, 3))
def test_as_given_is_runpp_with_parallel_branches_loops_and_unequal_taps(seed, looped, tap):
    net = town(seed)
    net.switch.loc[net.switch.index[-1], "closed"], net.trafo.loc[1, "tap_pos"] = looped, tap
    result = check(net)
    assert result.total_cost == pytest.approx(loss_kw(net), rel=1e-7)
    loading = in_case(result.tables["flows"], "as_given")["loading_percent"]
    assert list(loading[net.line.index.astype(str)]) == pytest.approx(list(net.res_line["loading_percent"]), abs=1e-4)
    assert list(loading[["trafo 0", "trafo 1"]]) == pytest.approx(list(net.res_trafo["loading_percent"]), abs=1e-4)
    assert list(in_case(result.tables["buses"], "as_given")["voltage_pu"]) == pytest.approx(list(net.res_bus["vm_pu"]))


@pytest.mark.parametrize("cost", ["check", "reconfiguration"])
def test_a_transformer_is_rated_on_its_worse_winding(cost):
    net = pp.create_empty_network()
    high, low = pp.create_bus(net, 20), pp.create_bus(net, 0.4)
    pp.create_ext_grid(net, high)
    pp.create_transformer_from_parameters(
        net,
        high,
        low,
        0.4,
        20,
        0.4,
        1.2,
        4,
        1,
        0.3,
        tap_side="hv",
        tap_neutral=0,
        tap_pos=-4,
        tap_step_percent=2.5,
        tap_changer_type="Ratio",
    )
    pp.create_load(net, low, 0.42)
    percent = solved(net).res_trafo["loading_percent"][0]
    assert net.res_trafo["i_lv_ka"][0] * 0.4 * 3**0.5 < 0.4 < percent / 250
    result = run(*saved(net), f"cost={cost}")
    assert not result.feasible
    assert result.tables["flows"]["loading_percent"][0] == pytest.approx(percent)


def test_planning_cases_idle_storage_keep_a_load_s_scaling_and_take_a_generator_in_full():
    net = town()
    net.load["scaling"] = 0.6
    pp.create_sgen(net, 8, 6.0, scaling=0.2)
    pp.create_storage(net, 7, 0.5, 2)
    result, expected = check(net), [loss_kw(net)]
    net.storage["in_service"] = False
    for net.load["scaling"], net.sgen["scaling"] in [(0.6, 0.0), (0.06, 1.0)]:
        expected.append(loss_kw(net))
    assert list(result.tables["cases"]["case"]) == ["as_given", "peak_load", "peak_feed_in"]
    assert result.measures["loss_kw"] == pytest.approx(expected)
    assert result.measures["max_voltage_pu"][2] == pytest.approx(net.res_bus["vm_pu"].max())


def test_a_case_that_repeats_as_given_is_left_out_and_typed_cases_replace_all():
    net = town()
    assert len(check(net).measures["loss_kw"]) == 1
    result = check(net, "cost.cases=[{name:winter,load:1.2,generation:0,source_pu:1.04,max_loading:0.5}]")
    net.load["scaling"], net.ext_grid["vm_pu"] = 1.2, 1.04
    assert result.measures["loss_kw"] == pytest.approx([loss_kw(net)])
    over = net.res_line.index[net.res_line["loading_percent"] > 50].astype(str)
    assert len(over) and set(result.tables["broken"]["element"]) == set(over)


def test_limits_are_the_user_s_then_the_file_s_then_the_defaults():
    net = town()
    net.ext_grid["vm_pu"] = 0.97
    voltage = solved(net).res_bus["vm_pu"]

    def low(*overrides):
        return set(check(net, *overrides).tables["broken"]["element"].astype(int))

    assert low() == set(voltage.index[voltage < 0.95]) != set()
    net.bus["min_vm_pu"] = np.where(net.bus.index == 0, 0.98, 0.9)
    assert low() == {0}
    assert low("cost.min_voltage_pu=0.96") == set(voltage.index[voltage < 0.96])


@pytest.mark.parametrize("source_pu", [0.85, 0.97, 1.08])
def test_on_load_taps_in_parallel_move_together_to_the_set_point_or_the_end_of_their_range(source_pu):
    net = town()
    net.trafo["oltc"], net.ext_grid["vm_pu"] = True, source_pu
    result = check(net)
    taps = in_case(result.tables["taps"], "peak_load")["position"]
    net.trafo["tap_pos"] = taps.iloc[0]
    assert result.measures["loss_kw"][1] == pytest.approx(loss_kw(net))
    assert taps.nunique() == 1
    assert taps.iloc[0] == -9 if source_pu == 0.85 else abs(net.res_bus["vm_pu"][2] - 1.025) <= 0.6 * 0.015


def test_a_tap_with_no_changer_type_counts_in_every_case_but_as_given():
    net = town()
    net.trafo["tap_pos"], net.trafo["tap_changer_type"] = -2, None
    result, ignored = check(net), loss_kw(net)
    net.trafo["tap_changer_type"] = "Ratio"
    assert result.measures["loss_kw"] == pytest.approx([ignored, loss_kw(net)])
    assert "tap_changer_type" in result.warnings[0]


def test_an_unfed_load_and_a_collapse_are_findings_and_a_spare_bus_is_a_note(command):
    net = town()
    pp.create_bus(net, 20, name="Spare")
    net.line.loc[3, "in_service"] = False
    result = check(net)
    assert result.violations == ['nothing feeds 1 bus with load or generation: "North 4" (8)']
    assert any("left out" in note and "(13)" in note for note in result.notes)
    status, printed = command(*saved(net), "cost=check", "cost.cases=[{name:flood,load:100}]", "report=true")
    assert status == 0 and "no power-flow solution in flood" in printed


def test_the_report_names_the_worst_first_and_its_cures_run(command, browser):
    net = town(load_mw=3.2)
    net.line.loc[1, "name"] = "<b>Mill lane</b>"
    status, printed = command(*saved(net), "cost=check", "report=true", "hydra.run.dir=out")
    worst = solved(net).res_line["loading_percent"]
    assert (status, worst.idxmax()) == (0, 1)
    assert expt.read_result("out").violations[0].startswith(f'line "<b>Mill lane</b>" (1) is loaded to {worst[1]:.1f}%')
    assert "<b>Mill lane</b>" in assert_page_is_sound(browser, "out/report.html")
    assert Path("out/loading_in_the_worst_case.png").exists()
    cures = [shlex.split(line)[1:] for line in printed.splitlines() if line.startswith("  expt ")]
    assert cures and command(*cures[0])[0] == 0


def test_a_search_is_refused_with_the_solvers_that_work():
    with pytest.raises(expt.InputError, match="for this cost use one of auto, evaluate"):
        run("network=matpower", "cost=check", "solver=csa")


def test_a_table_of_cases_gives_each_bus_its_own_figures():
    # 1 Ω at 10 kV is 0.01 pu. With 9.9 MW sent to the far end, 1 − 0.01 P / V = V, so V = (1 + √(1 − 0.04 P)) / 2.
    tables = {
        "buses": "bus,p_kw,q_kvar|a,0,0|b,100,0",
        "lines": "from_bus,to_bus,r_ohm,x_ohm|a,b,1,0",
        "cases": "case,bus,p_kw,q_kvar,generation_kw|evening,b,9000,0,0|noon,b,1000,0,12000",
    }
    result = run(*folder(**tables), "network.kv=10", "network.source=a", "cost=check")
    assert result.measures["min_voltage_pu"][1] == pytest.approx(0.9)
    assert result.measures["max_voltage_pu"][2] == pytest.approx(1.1)
