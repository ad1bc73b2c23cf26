import pandas as pd
import pytest

from tests.support import grid_folder, reference, run

PAPER = reference("expansion")[3]
ROUTES = "line,from_bus,to_bus,length_km,conductor"


def ahce(buses, lines, *overrides, substations="bus|A"):
    tables = grid_folder(
        "construction", buses=f"bus,p_kw,q_kvar|A,0,0|{buses}", lines=f"{ROUTES}|{lines}", substations=substations
    )
    result = run("solver=ahce", "polish=false", *tables, *overrides)
    return result, [f"{step.action} {step.line}" for step in result.tables["steps"].itertuples()]


@pytest.mark.slow
def test_it_gives_the_printed_cost_order_and_voltages():
    result = run("solver=ahce")
    steps, buses = result.tables["steps"], result.tables["buses"]
    assert result.total_cost == pytest.approx(151727.40, abs=0.005)
    assert list(steps["from_bus"] + "-" + steps["to_bus"]) == PAPER["printed_build_order"]
    assert dict(zip(buses["bus"], 34500 * buses["voltage_pu"], strict=True)) == pytest.approx(
        PAPER["printed_final_volts"], abs=1e-3
    )
    assert steps["unserved_kva"].iloc[[0, -1]].tolist() == pytest.approx([6720, 0], abs=0.01)


def test_an_overloaded_line_is_replaced():
    # 2,400 kW at 11 kV is 126 A, above the thin conductor's 100.
    result, steps = ahce("1,1200,0|2,1200,0", "a,A,1,1,|b,1,2,1,")
    assert steps == ["build a", "build b", "replace a"]
    assert result.total_cost == pytest.approx(25000 + 10000)


def test_a_line_that_drops_the_voltage_is_taken_back():
    # Through bus 1, bus 2 would be at about 0.94 pu; on its own line it is at 0.97.
    result, steps = ahce("1,900,0|2,900,0", "a,A,1,5,|b,1,2,3,|c,A,2,6,")
    assert steps == ["build a", "build b", "take back b", "build c"]
    assert result.feasible


def test_each_substation_starts_with_its_cheapest_line():
    result, steps = ahce("B,0,0|1,100,0|2,100,0", "a,A,1,1,|b,1,2,1,|c,B,2,3,", substations="bus|A|B")
    assert (steps, result.feasible) == (["build a", "build c"], True)


def test_it_fails_when_a_replaced_line_is_overloaded_again():
    result, steps = ahce("1,2400,0|2,2400,0", "a,A,1,1,|b,1,2,1,")
    assert steps == ["build a", "replace a", "build b", "replace b", "take back b"]
    assert not result.feasible
    assert "bus 2 is not fed" in result.violations[0]


def test_it_gives_a_feasible_plan_for_padua54():
    assert run("solver=ahce", "network=padua54", "polish=false").feasible


def test_the_experiment_sets_every_step_s_voltages_beside_the_printed_ones(command):
    assert command("experiment=rocha2012", "hydra.sweep.dir=out")[0] == 0
    volts = pd.read_csv("out/table_5.csv")
    assert len(volts) == sum(range(2, 24))
    assert list(volts["our_voltage_v"]) == pytest.approx(list(volts["printed_voltage_v"]), abs=0.006)
