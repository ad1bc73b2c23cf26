import itertools

import jax
import pytest
from hypothesis import given
from hypothesis import strategies as st

import expt
from tests.support import assert_prices_agree, evaluate, folder, reference, run

CASES = reference("siting")
PUBLISHED, BEST_KNOWN = CASES[:5], CASES[5:]
STATIONS = "substation,x_km,y_km,transformer_mva,transformers,max_added_transformers"
# The nearer substation cannot take all five loads.
TIGHT = {
    "loads": "load,x_km,y_km,p_mw,substation|a,2,0,6,A|b,0,3,5,|c,4,4,4,|d,3,-2,3,0|e,6,1,4,",
    "substations": f"{STATIONS}|A,0,0,7.5,1,1|B,15,0,15,1,0",
}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_evaluate_gives_the_reference_costs(case):
    result = evaluate(case["plan"], *case["overrides"])
    assert result.costs == pytest.approx(case["costs"], abs=1)
    assert result.total_cost == pytest.approx(case["total_cost"], abs=1)
    assert result.feasible
    assert "load 13" in result.violations[0]


@pytest.mark.parametrize("case", PUBLISHED, ids=lambda case: case["name"])
def test_the_papers_convention_gives_its_printed_totals(case):
    result = evaluate(case["plan"], *case["overrides"], "cost.baseline_feeder_loss_kw=4866")
    assert result.total_cost / 1e6 == pytest.approx(case["printed_million_usd"]["total"], abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("published", "best"), list(zip(PUBLISHED, BEST_KNOWN, strict=True)), ids=range(1, 6))
def test_crow_search_beats_the_paper_and_the_polish_nears_the_best_known(published, best):
    result = run("solver=csa", *best["overrides"], "repeats=5")
    assert result.tables["repeats"]["search_cost"].max() < published["total_cost"]
    assert result.total_cost < best["total_cost"] * 1.005


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["compact", "paper"])
@pytest.mark.parametrize("tables", [None, TIGHT], ids=["jalilzade38", "full substations"])
def test_fast_and_plain_prices_agree(encoding, tables):
    problem = expt.load(
        [*(folder(**tables) if tables else []), "scenario=1" if tables else "scenario=3", f"encoding={encoding}"]
    )

    @given(st.integers(0, 2**32))
    def agree(seed):
        assert_prices_agree(problem, problem.sample(jax.random.key(seed), 4))

    agree()


def test_scenario_0_finds_the_best_assignment_to_full_substations():
    overrides = [*folder(**TIGHT), "scenario=0"]
    problem = expt.load(overrides)
    plans = [{"assignment": dict(zip("abcde", to, strict=True))} for to in itertools.product("AB", repeat=5)]
    priced = [problem.evaluate(problem.parse(plan, "plan")) for plan in plans]
    assert run(*overrides, "solver=csa", "solver.iterations=1", "polish=false").feasible
    assert run(*overrides, "solver=csa", "solver.iterations=1").total_cost == pytest.approx(
        min(p.total for p in priced if p.feasible)
    )


def test_sites_follow_the_loads_to_negative_and_far_coordinates():
    def total(x, y):
        rows = "|".join(f"{k},{x + dx},{y + dy},4" for k, (dx, dy) in enumerate([(0, 0), (6, 1), (2, 7)]))
        return run(*folder(loads=f"load,x_km,y_km,p_mw|{rows}"), "solver=csa", "solver.iterations=100").total_cost

    assert total(-500, 7500) == pytest.approx(total(10, 10), rel=1e-6)


def test_a_faulty_plan_is_refused_with_every_fault():
    site = {"id": "1", "x_km": 0, "y_km": 0, "transformers": 9, "transformer_mva": 11}
    with pytest.raises(expt.InputError) as error:
        evaluate({"new_substations": [site], "assignment": {"99": "1", "2": "77"}})
    assert len(error.value.faults) == 5


@pytest.mark.parametrize(
    ("loads", "scenario", "words"),
    [
        ("near,3,0,1|remote,900,0,1", 0, "loads remote are out of reach"),
        ("big,3,0,27|small,4,0,9", 0, "10.0 MVA short"),
    ],
)
def test_demand_that_no_plan_serves_exits_3_and_is_named(command, tmp_path, loads, scenario, words):
    tables = folder(loads=f"load,x_km,y_km,p_mw|{loads}", substations=TIGHT["substations"])
    status, printed = command(*tables, f"scenario={scenario}", "hydra.run.dir=out")
    assert status == 3
    assert words in printed
    assert not expt.read_result("out").feasible
