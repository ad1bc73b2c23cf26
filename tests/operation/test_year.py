"""A check of every step of a year, against the exact flow in each, and by hand."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import expt
from expt.clock import showing_steps
from expt.operation import batched
from expt.operation.criteria import HIGH, LOW, OVERLOAD, SUPPLY
from expt.operation.exact import solved
from expt.operation.violations import tested as limits_tested
from expt.operation.violations import violations
from tests.support import assert_page_is_sound, folder, run
from tests.years import HOURLY, exactly, feeder_with_a_year

# 1,000 kW at 10 kV are 57.7 A, and lose 0.1 kW in 0.01 Ω.
ONE_LINE = {
    "buses": "bus,voltage_kv|A,10|B,10",
    "lines": "line,from_bus,to_bus,r_ohm,x_ohm,max_current_a|ab,A,B,0.01,0,100",
    "loads": "name,bus,p_kw,q_kvar,profile|shop,B,1000,0,day",
    "substations": "bus|A",
}


def one_line(*factors):
    return [
        *folder(**ONE_LINE, profiles="|".join(["day (pu)", *map(str, factors)])),
        "cost=check",
        "cost.profiles=true",
    ]


def test_hours_and_energy_are_sums_over_the_steps():
    result = run(*one_line(1, 2, 0.5, 1.8), "cost.step_minutes=30")
    assert result.measures["hours_beyond_limits"] == result.measures["hours_overloaded"] == 1
    assert result.measures["energy_loss_mwh"] == pytest.approx(0.1 * (1 + 4 + 0.25 + 3.24) / 2 / 1000, rel=1e-3)
    assert result.total_cost == pytest.approx(0.1 * (1 + 4 + 0.25 + 3.24) / 4, rel=1e-3)
    assert result.answer == "Not within its limits for 1 hour: 1 overload"
    assert result.violations == [
        "line ab (A–B) is loaded to 115.5% (115.5 A), above 100%, in step 2 (and in 1 other step)"
    ]
    [line] = result.tables["year_branches"].to_dict("records")
    assert (line["hours_above"], line["highest_in"]) == (1, "step 2")
    steps = pd.read_csv(result.folder / "year_steps.csv")
    assert steps["load_kw"].tolist() == [1000, 2000, 500, 1800]
    assert steps["beyond_limits"].tolist() == [False, True, False, True]


def test_the_network_as_given_does_not_count_where_it_never_happens():
    result = run(*one_line(0.5, 0.8), "cost.step_minutes=60", "cost.max_loading_percent=50")
    assert result.feasible
    assert result.answer == "Within its limits in all 2 steps of 60 minutes"


def test_a_step_with_no_solution_is_named_by_its_row_and_leaves_the_loss_unknown(command):
    status, text = command(*one_line(1, 1, 4000, 1, 5000), "cost.step_minutes=60", "hydra.run.dir=out")
    assert status == 0
    assert "no power-flow solution in step 3: the voltage collapses under the powers of profiles.csv, row 4" in text
    assert "There is no power-flow solution in 2 steps (profiles.csv, row 4, 6)" in text
    measures = expt.read_result("out").measures
    assert measures["hours_beyond_limits"] == 2
    assert measures["energy_loss_mwh"] is None


def test_a_year_in_which_no_step_has_a_solution_still_gets_its_report():
    result = run(*one_line(4000, 5000), "cost.step_minutes=60", "report=true")
    assert not result.feasible
    assert (result.folder / "report.html").exists()


def test_a_step_near_collapse_counts_once_the_exact_flow_has_solved_it():
    """The line can carry 2,500 MW, at half the voltage."""
    result = run(*one_line(1, 2497), "cost.step_minutes=60")
    assert result.measures["year_min_voltage_pu"] == pytest.approx(0.5 + 0.5 * (1 - 2497 / 2500) ** 0.5)
    assert result.measures["energy_loss_mwh"] > 2000


def test_cases_that_the_profiles_replace_are_warned_of():
    result = run(*one_line(1), "cost.step_minutes=60", "cost.cases=[{name:winter,load:9}]")
    assert result.feasible
    assert "cost.cases is not used, as cost.profiles takes the place of the planning cases" in result.warnings


def test_a_problem_with_a_year_can_be_sent_to_another_process():
    sent = pickle.loads(pickle.dumps(expt.load([*one_line(1, 2), *HOURLY])))
    assert sent.evaluate(None).measures["hours_beyond_limits"] == 1


def with_loops(grid):
    return grid.with_lines(closed=np.ones(len(grid.lines.ids), bool))


@pytest.mark.slow
@pytest.mark.parametrize("flow", ["swept", "factorised", "meshed"])
@pytest.mark.parametrize("seed", range(6))
def test_every_element_s_extremes_and_hours_are_those_of_the_exact_flow(seed, flow, monkeypatch):
    monkeypatch.setattr(batched, "MIN_COMPILED_CELLS", 0 if flow == "swept" else 10**9)
    monkeypatch.setattr(batched.batch, "CACHED_CELLS", 0)  # so that there are several blocks
    problem = expt.load([*feeder_with_a_year(seed, 150, plant_kw=4500), "cost=check"])
    grid = with_loops(problem.grid) if flow == "meshed" else problem.grid
    found = expt.assess(grid, problem.criteria)
    states = exactly(grid, problem.criteria)
    tests = [limits_tested(state, problem.criteria) for state in states]
    screened = found.year.screened
    for kind in (LOW, HIGH, OVERLOAD, SUPPLY):
        own = screened.stations if kind == SUPPLY else slice(None)
        values = np.array([each[kind].values[own] for each in tests])
        worst = values.min(axis=0) if kind == LOW else values.max(axis=0)
        assert screened.extremes[kind].value == pytest.approx(worst, rel=1e-6, abs=1e-6, nan_ok=True)
        assert (
            screened.extremes[kind].times_violated.tolist()
            == sum(each[kind].is_violated[own] for each in tests).tolist()
        )
    assert screened.figure("loss_kw") == pytest.approx([state.flow.loss_kw for state in states], rel=1e-6)
    assert found.year.hours_beyond_limits == sum(bool(violations([state], problem.criteria)) for state in states) > 0
    assert list(map(str, found.violations)) == list(map(str, violations(states, problem.criteria)))
    assert len(found.year.solved) < 25


def test_some_of_those_feeders_move_their_taps_from_step_to_step():
    problems = [expt.load([*feeder_with_a_year(seed, 50, plant_kw=4500), "cost=check"]) for seed in range(6)]
    positions = [{state.grid.taps[0].applied for state in exactly(each.grid, each.criteria)} for each in problems]
    assert sum(len(own) > 1 for own in positions) >= 2


def test_progress_is_shown_a_block_at_a_time(monkeypatch):
    monkeypatch.setattr(batched.batch, "CACHED_CELLS", 0)
    shares = []
    with showing_steps(lambda share, cost: shares.append(share)):
        expt.load([*one_line(*[1] * 4 * batched.MIN_TILE), *HOURLY])
    assert shares == [0.25, 0.5, 0.75, 1]


def test_hosting_capacity_is_what_the_worst_step_leaves():
    """The line takes 1,732 kW. Its load is 200 kW at least, and 1,500 at most."""
    table = run(*one_line(1, 0.2, 1.5, 0.7), *HOURLY, "cost.hosting=true").tables["hosting"].set_index("bus")
    assert table.loc["B", "generation_kw"] == pytest.approx(1932, rel=0.005)
    assert table.loc["B", "generation_limited_by"] == "loading of line ab (A–B), in step 2"
    assert table.loc["B", "load_kw"] == pytest.approx(232, rel=0.005)
    assert table.loc["B", "load_limited_by"] == "loading of line ab (A–B), in step 3"


@pytest.mark.slow
@pytest.mark.parametrize("is_meshed", [False, True])
@pytest.mark.parametrize("seed", [0, 2])
def test_hosting_capacity_holds_in_every_step_and_one_percent_more_does_not(seed, is_meshed):
    overrides = feeder_with_a_year(seed, 100, plant_kw=800)
    if is_meshed:
        lines = pd.read_csv(f"feeder{seed}/lines.csv")
        lines.assign(closed="yes").to_csv(f"feeder{seed}/lines.csv", index=False)
    result = run(*overrides, "cost=check", "cost.hosting=true", "cost.min_voltage_pu=0.85", "cost.max_voltage_pu=1.09")
    problem = result.origin.problem
    assert result.feasible
    states = exactly(problem.grid, problem.criteria)

    def breaks_a_limit(bus, kw):
        more = kw / 1000 * (np.array(problem.grid.buses) == bus)
        grids = (state.grid.with_powers(state.grid.load_pu, state.grid.generation_pu + more) for state in states)
        return bool(violations(map(solved, (state.case for state in states), grids), problem.criteria))

    for row in result.tables["hosting"].dropna().iloc[1::3].to_dict("records"):
        for kw in (row["generation_kw"], -row["load_kw"]):
            assert not breaks_a_limit(row["bus"], kw)
            assert breaks_a_limit(row["bus"], 1.01 * kw)


def test_a_limit_that_is_violated_already_may_get_worse_only_by_the_tolerance():
    """Half a point of the line's 1,732 kW."""
    table = run(*one_line(1, 2), *HOURLY, "cost.hosting=true").tables["hosting"].set_index("bus")
    assert table.loc["B", "load_kw"] == pytest.approx(8.66, rel=0.006)


def test_outages_happen_in_the_step_of_greatest_load():
    problem = expt.load([*one_line(0.3, 0.9, 0.4), *HOURLY, "cost.outages=true"])
    [case] = problem.criteria.security.cases
    assert case.name == "step 2 with no generation"
    assert case.load_pu.sum() == pytest.approx(0.9)


def test_a_cap_in_the_file_holds_the_generator_in_every_step():
    tables = ONE_LINE | {"generators": "name,bus,kind,p_kw,profile,cap_kw|mill,B,wind,4000,wind,2500"}
    overrides = folder(**tables, profiles="day,wind|1,0.5|1,1")
    grid = expt.load([*overrides, "cost=check", *HOURLY]).grid
    assert [state.case.generation_pu.sum() for state in exactly(grid, expt.load([*overrides, *HOURLY]).criteria)] == [
        2,
        2.5,
    ]
    assert run(*overrides, "cost=check", *HOURLY).feasible
    uncapped = replace(grid, generators=replace(grid.generators, cap_pu=np.full(1, np.inf)))
    assert not expt.assess(uncapped, expt.load([*overrides, *HOURLY]).criteria).passes


def test_the_report_has_the_curves_and_the_critical_steps(browser):
    result = run(*feeder_with_a_year(0, 200), "cost=check", "report=true")
    text = assert_page_is_sound(browser, result.folder / "report.html")
    assert "Duration curves" in text
    assert "Critical step" in text
    assert "The profiles cover only 200 hours" in text
    assert (result.folder / "duration_curves.png").exists()
