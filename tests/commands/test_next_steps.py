"""One command leads to the next: a plan becomes a network, and a check says how to go on."""

import shlex
from pathlib import Path

import pandas as pd
import pytest

import expt
from tests.support import folder, run

# By hand: 3 MW at 11 kV is 157 A, and 1 MW is 52 A. The line takes 100 A.
LINES = "from_bus,to_bus,length_km,r_ohm,x_ohm,max_current_a|Main Sub,b,1,0.2,0.1,100"
KEYS = ("network.kv=11", "network.source=Main Sub")


def feeder(kw, **more):
    return [*folder(lines=LINES, loads=f"bus,p_kw,q_kvar|b,{kw},0", **more), *KEYS]


def offered(printed):
    return [shlex.split(line)[1:] for line in printed.splitlines() if line.startswith("  expt ")]


def test_a_planned_network_whose_loads_are_edited_is_planned_for_the_new_loads():
    tables = run(*feeder(1000), "cost=reinforcement", "solver=rules").folder / "network"
    buses = pd.read_csv(tables / "buses.csv")
    buses.assign(p_kw=3 * buses["p_kw"]).to_csv(tables / "buses.csv", index=False)
    grown = run("network=file", f"network.path={tables}", "cost=reinforcement", "solver=rules")
    assert grown.feasible and grown.total_cost > 0 and not grown.warnings


@pytest.mark.parametrize(("kw", "reported"), [(1000, True), (2900, False)])
def test_reinforcement_reports_what_a_check_finds_and_no_planning_case_does(kw, reported):
    result = run(*feeder(3000, cases=f"case,bus,p_kw,q_kvar|peak,b,{kw},0"), "cost=reinforcement", "solver=rules")
    assert result.feasible
    assert any(each.endswith("in as_given (reported, not enforced)") for each in result.violations) == reported


def test_the_advice_of_a_repeated_check_names_its_network(command):
    command(*feeder(3000), "network.columns.p_kw=p_kw", "hydra.run.dir=first")
    [cure] = offered(command("--repeat", "first")[1])
    assert {KEYS[1], "network.kv=11.0", "network.columns.p_kw=p_kw", "cost=reinforcement"} <= set(cure)
    status, printed = command(*cure, "solver=rules")
    assert status == 0 and "Main Sub" in printed


def test_advice_keeps_the_users_cases(command):
    printed = command(*feeder(1000), "cost.min_voltage_pu=0.999", "cost.cases=[{name:winter,load:1.2}]")[1]
    [capacitors] = [words for words in offered(printed) if "cost=compensation" in words]
    assert any("below 0.999 pu, in winter" in each for each in run(*capacitors, "solver=evaluate").violations)


def test_a_sweep_of_checks_shows_the_state_of_each(command):
    status, printed = command(
        "-m", *feeder(1000), "cost.max_loading_percent=50,100", "hydra.sweep.dir=both", "report=true"
    )
    table = pd.read_csv("both/summary.csv")
    assert status == 0 and "feasible" not in printed.lower() and Path("both/report.html").exists()
    assert table["status"].tolist() == ["Not within its limits: 1 overload", "Within its limits in as_given"]
    assert table["max_loading_percent"].tolist() == pytest.approx([52.6] * 2, abs=0.1)


def test_no_generator_is_refused_with_the_numbers_that_may_be_given():
    with pytest.raises(expt.InputError, match="scenario is 0; give 1 to 1 generators"):
        run(*feeder(1000), "cost=generation", "scenario=0")


def test_a_run_that_the_time_limit_leaves_without_an_answer_says_so(command):
    status, printed = command(*feeder(3000), "cost=reinforcement", "time_limit_s=1e-9")
    assert status == 3 and "raise time_limit_s" in printed
    printed = command(*feeder(1000), "cost.hosting=true", "time_limit_s=1e-9")[1]
    assert "stopped with the hosting capacity of 2 buses not found" in printed
