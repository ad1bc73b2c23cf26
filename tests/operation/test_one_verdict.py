"""Every electrical cost gives the verdict that a check of its planned network gives."""

import json
from pathlib import Path

import jax
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import expt
from expt.operation import radial
from expt.operation.criteria import EVERY_KIND, RATINGS
from expt.operation.violations import violations
from tests.feeders import random_feeder
from tests.support import INPUTS, OUTSIDE, assert_prices_agree, folder, needs_outside, run

NOTHING = frozenset()
# The keys of each cost, the limits that it enforces, and whether it does so in the network as given.
COSTS = {
    "reconfiguration": ("cost=reconfiguration", RATINGS, True),
    "reconfiguration with the band": ("cost=reconfiguration cost.enforce_voltage=true", EVERY_KIND, True),
    "expansion": ("cost=expansion", EVERY_KIND, True),
    "construction": ("cost=construction", EVERY_KIND, True),
    "stages": ("cost=stages cost.stages=2 solver.effort=0.3", EVERY_KIND, False),
    "reinforcement": ("cost=reinforcement", EVERY_KIND, False),
    "generation": ("cost=generation cost.enforce_voltage=true solver.effort=0.3", EVERY_KIND, True),
    "compensation": ("cost=compensation", EVERY_KIND, True),
    "switched compensation": ("cost=compensation cost.switched=true solver.effort=0.2", EVERY_KIND, False),
    "capacitors": ("cost=capacitors solver.effort=0.2", NOTHING, False),
    "capacitors_install": ("cost=capacitors_install solver.effort=0.2", NOTHING, False),
    "capacitors_taps": ("cost=capacitors_taps cost.tap_lines=[TL] solver.effort=0.2", NOTHING, False),
}
HILL = ["network=file", "network.kv=11", "network.source=1", "cost=reconfiguration"]


def assert_a_check_agrees(result, enforced, as_given, path="network"):
    check = expt.load(["network=file", f"network.path={result.folder / path}", "cost=check"])
    for state in check.before:
        is_enforced = (
            as_given if state.case.as_given else not state.case.by_default or result.problem == "reinforcement"
        )
        for found in violations([state], check.criteria):
            assert not (result.feasible and is_enforced and found.kind in enforced), str(found)
            assert any(line.startswith(f"{found.subject} is") for line in result.violations), str(found)


@pytest.mark.slow
@pytest.mark.parametrize("name", COSTS)
def test_a_feasible_plan_passes_a_check_of_its_network_and_the_rest_is_listed(name):
    keys, enforced, as_given = COSTS[name]
    feasible = []

    @settings(max_examples=4 if name == "generation" else 12)
    @given(st.integers(0, 10**6))
    @example(1)
    def agrees(seed):
        result = run(*random_feeder(seed), *keys.split())
        assert_a_check_agrees(result, enforced, as_given)
        feasible.append(result.feasible)

    agrees()
    assert any(feasible)


@pytest.mark.slow
@pytest.mark.parametrize("cost", ["expansion", "stages", "reinforcement", "generation", "compensation"])
def test_the_price_of_a_population_knows_the_files_limits_cases_and_taps(cost):
    for seed in (1, 4):
        problem = expt.load([*random_feeder(seed, cases=2), f"cost={cost}"])
        assert_prices_agree(problem, problem.sample(jax.random.key(seed), 12))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "percent"), [("limit_ignored", 35.0), ("cases_ignored", 79.7)])
def test_reconfiguration_keeps_the_files_own_limits_and_cases(name, percent):
    """By enumeration of all 20 radial configurations."""
    result = run(*HILL, f"network.path={INPUTS / name / 'net'}")
    lines = result.tables["lines"]
    assert set(lines["line"][lines["action"].str.contains("open")]) == {"S57", "S85"}
    assert result.total_cost == pytest.approx(18.4146, abs=1e-4)
    checked = run("network=file", f"network.path={result.folder / 'network'}", "cost=check")
    assert checked.feasible
    assert max(checked.measures["max_loading_percent"]) == pytest.approx(percent, abs=0.05)


LOW_VOLTAGE = {
    "buses": "bus,voltage_kv,p_kw,q_kvar|A,0.4,0,0|B,0.4,100,0",
    "lines": "from_bus,to_bus,r_ohm,x_ohm|A,B,0.1,0",
    "substations": "bus|A",
}


@pytest.mark.parametrize("cost", ["expansion", "stages", "compensation"])
def test_low_voltage_has_the_band_of_a_check_under_every_cost(cost):
    """100 kW through 0.1 Ω leave 0.933 pu, and 35% more leave 0.907."""
    keys = [*folder(**LOW_VOLTAGE), f"cost={cost}", "solver=evaluate"]
    assert run(*keys).feasible
    assert not run(*keys, "cost.min_voltage_pu=0.95").feasible


def test_a_band_may_differ_by_case():
    cases = "cost.cases=[{name:usual},{name:strict,min_voltage_pu:0.94}]"
    [violation] = run(*folder(**LOW_VOLTAGE), "cost=check", cases).violations
    assert violation == "bus B is at 0.9330 pu, below 0.94 pu, in strict"


def test_a_typed_band_wins_over_that_of_a_case_in_the_file():
    keys = [*folder(**LOW_VOLTAGE, cases="case,bus,p_kw,q_kvar,min_voltage_pu|strict,B,100,0,0.94"), "cost=check"]
    assert not run(*keys).feasible
    assert run(*keys, "cost.min_voltage_pu=0.93").feasible


def test_what_only_a_default_case_breaks_is_reported():
    """The generator is at a tenth as given. In full and at a tenth of the load, it feeds back 290 kW."""
    keys = folder(**LOW_VOLTAGE, generators="bus,p_kw,scaling|B,300,0.1")
    result = run(*keys, "cost=expansion", "solver=evaluate")
    assert result.feasible
    assert result.violations == ["bus B is at 1.1567 pu, above 1.1 pu, in peak_feed_in (reported, not enforced)"]


@pytest.mark.slow
@pytest.mark.parametrize("cost", ["expansion", "reinforcement", "compensation"])
def test_many_cases_are_met_by_searching_a_few(cost):
    result = run(*random_feeder(2, cases=40), f"cost={cost}")
    [note] = [note for note in result.notes if note.startswith("The search took")]
    searched, every = map(int, note.partition("the last in ")[2].split()[0:3:2])
    assert result.feasible and searched < every / 2
    assert_a_check_agrees(result, EVERY_KIND, False)


@pytest.mark.slow
def test_a_bound_that_the_search_misjudges_is_tightened(monkeypatch):
    """Its model is made to allow 0.004 pu too much."""
    keys = ["network=matpower", "cost=compensation", "cost.min_voltage_pu=0.94", "solver=aco", "polish=false"]
    builder = radial._Builder
    bounds = builder.voltage_bounds
    monkeypatch.setattr(builder, "voltage_bounds", lambda self: {"bounds_pu": bounds(self)["bounds_pu"] - [0.004, 0]})
    result = run(*keys, "solver.iterations=60")
    assert result.feasible and min(result.measures["min_voltage_pu"]) >= 0.94
    assert any("tightened" in note for note in result.notes)


@needs_outside
def test_a_plan_that_rests_on_tap_positions_is_written_with_them():
    """On-load taps that start from one position in all cases end a step too high in two of them."""
    name = "1-MV-rural--2-sw"
    plan = json.loads((Path(__file__).parents[1] / "reference/reinforcement.json").read_text())[name]["plan"]
    Path("plan.json").write_text(json.dumps(plan))
    keys = ["network=file", f"network.path={OUTSIDE}/simbench/{name}.json", "cost=reinforcement"]
    result = run(*keys, "solver=evaluate", "solver.plan=plan.json")
    assert result.feasible
    assert_a_check_agrees(result, EVERY_KIND, False)
    assert_a_check_agrees(result, EVERY_KIND, False, "network.json")


@pytest.mark.parametrize("cell", ["-2", '"{""winter"": ""low""}"'])
def test_positions_by_case_that_cannot_be_read_are_refused(cell):
    keys = folder(
        buses="bus,voltage_kv,p_kw,q_kvar|A,11,0,0|B,0.4,0,0|C,0.4,100,0",
        lines="from_bus,to_bus,r_ohm,x_ohm|B,C,0.01,0",
        transformers=f"hv_bus,lv_bus,rating_mva,vk_percent,vkr_percent,tap_step_percent,tap_by_case|A,B,1,6,1,2,{cell}",
        substations="bus|A",
    )
    with pytest.raises(expt.InputError, match=r'tap_by_case is .*as \{"winter": -2\}'):
        run(*keys, "cost=check")
