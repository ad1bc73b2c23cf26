import itertools
import json
from pathlib import Path

import jax
import pytest

import expt
from tests.support import assert_page_is_sound, assert_prices_agree, evaluate, reference, run

CASES = reference("capacitors")
FEW = [
    "network=baran69",
    "cost=capacitors_install",
    "cost.candidate_buses=[17,61,64]",
    "cost.bank_kvar=300",
    "cost.max_banks=2",
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"][:40])
def test_evaluate_gives_the_reference_costs(case):
    result = evaluate(case["plan"], *case["overrides"])
    assert result.costs == pytest.approx(case["costs"], abs=1)
    assert result.measures["loss_kw"] == pytest.approx(case["loss_kw"], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cost", "printed", "best"),
    [
        ("capacitors", 152479.63, 152478.56),
        ("capacitors_install", 156828.81, 156736.55),
        ("capacitors_taps", 161720, 148339.94),
    ],
)
def test_the_colony_matches_the_paper_and_the_polish_the_best_known(cost, printed, best):
    repeats = run("solver=aco", f"cost={cost}", "repeats=2").tables["repeats"]
    assert repeats["search_cost"].min() < printed + 0.01
    assert repeats["total_cost"].max() < best + 0.01


def test_fast_and_plain_prices_agree_with_switched_banks_and_taps():
    problem = expt.load(["network=baran69", "cost=capacitors_taps", "cost.switched=true"])
    assert_prices_agree(problem, problem.sample(jax.random.key(0), 30))


def test_plans_that_are_priced_in_tiles_each_get_their_own_price(monkeypatch):
    monkeypatch.setattr("expt.powerflow.batch.CACHED_CELLS", 1)
    problem = expt.load(["network=baran69"])
    genes = problem.sample(jax.random.key(0), 21)
    assert problem.arrays.grid.tile < 21
    plain = [problem.evaluate(problem.decode(genome)).total for genome in jax.device_get(genes)]
    assert problem.price(genes).parts.sum(axis=1).tolist() == pytest.approx(plain, rel=1e-6)


@pytest.mark.slow
def test_the_optimum_of_a_few_candidates_is_found_and_switching_beats_it():
    problem = expt.load(FEW)
    plans = [
        {"banks": dict(zip(["17", "61", "64"], counts, strict=True))}
        for counts in itertools.product(range(3), repeat=3)
    ]
    optimum = min(problem.evaluate(problem.parse(plan, "plan")).total for plan in plans)
    assert run("solver=aco", *FEW, "solver.iterations=10").total_cost == pytest.approx(optimum)
    switched = run("solver=aco", *FEW, "solver.iterations=10", "cost.switched=true")
    assert switched.total_cost < optimum
    assert evaluate(switched.plan, *FEW, "cost.switched=true").total_cost == switched.total_cost


def test_the_report_shows_savings_and_payback(command, browser):
    Path("plan.json").write_text(json.dumps(CASES[2]["plan"]))
    command("solver=evaluate", "network=baran69", "solver.plan=plan.json", "report=true", "hydra.run.dir=out")
    tables = expt.read_result("out").tables
    assert tables["savings"]["payback_years"][0] == pytest.approx(7200 / (212568.3 - 145279.63), rel=1e-5)
    assert len(tables["buses"]) == 3 * 69 and len(tables["flows"]) == 3 * 68
    assert "Voltage profile" in assert_page_is_sound(browser, "out/report.html")


@pytest.mark.slow
def test_a_feeder_that_collapses_gets_a_message_and_no_number(command):
    heavy = "cost.levels=[{factor:9,hours:1,usd_per_kwh:1}]"
    status, printed = command("solver=aco", *FEW, heavy, "solver.iterations=2", "report=true", "hydra.run.dir=out")
    assert status == 3
    assert "the network as it stands has no power-flow solution at 9 × load" in printed and "cost.levels" in printed
    assert json.loads(Path("out/result.json").read_text())["total_cost"] is None


def test_a_faulty_plan_is_refused_with_every_fault():
    with pytest.raises(expt.InputError) as error:
        evaluate(
            {"banks": {"999": 1, "5": 4}, "taps": {"14": [1, 1.005, 1], "3": [1, 1, 1]}},
            "network=baran69",
            "cost=capacitors_taps",
        )
    assert len(error.value.faults) == 4


def test_as_printed_the_colony_stops_at_its_second_convergence():
    printed = ["solver.random_ants=true", "solver.stop_at_second_convergence=true"]
    assert run("solver=aco", *FEW, *printed, "polish=false").iterations < 300
