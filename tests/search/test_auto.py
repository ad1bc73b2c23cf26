from itertools import combinations

import jax
import numpy as np
import pytest

import expt
from expt.clock import Clock
from expt.config.catalogue import options
from expt.search import jit
from expt.search.pmedian.bound import relax
from expt.search.pmedian.swap import Swapper
from tests.problems.test_expansion import BW33, enumerated_optimum
from tests.problems.test_pmedian import PLAIN, random_instance
from tests.support import OUTSIDE, SMALL_GRID, folder, grid_folder, needs_outside, reference, run

BEST_KNOWN = [
    case for name in ("siting", "capacitors", "expansion") for case in reference(name) if "best known" in case["name"]
]
SUITS = {
    "ahce": {"expansion", "construction", "reconfiguration"},
    "teitz_bart": {"pmedian"},
    "milp": {"pmedian"},
    "rules": {"reinforcement", "connection"},
}
RING = "line,from_bus,to_bus,length_km,conductor,closed|a,A,1,2,thick,yes|b,1,2,1,thin,yes|c,A,2,3,thick,no"
FEEDER = {"buses": "bus,p_kw,q_kvar|A,0,0|1,500,400|2,400,300", "lines": RING, "substations": "bus|A"}


@pytest.mark.parametrize("case", BEST_KNOWN, ids=lambda case: case["name"])
def test_it_reaches_the_best_known(case):
    result = run(*case["overrides"])
    assert result.solver == "auto" and result.feasible
    assert result.total_cost <= case["total_cost"] + 0.01


def test_it_reconfigures_to_the_best_known_and_repeats_itself():
    first, again = run(*BW33, "seed=3"), run(*BW33, "seed=3")
    assert first.total_cost == pytest.approx(139.551, abs=1e-3)
    assert (first.plan, first.evaluations) == (again.plan, again.evaluations)


@pytest.mark.slow
def test_the_compiled_annealing_of_siting_reaches_the_best_known_and_repeats_itself(monkeypatch):
    monkeypatch.setattr("expt.search.siting.strategy.MAX_LINKS_PRICED", 0)
    for case in BEST_KNOWN[:5]:
        result, again = run(*case["overrides"]), run(*case["overrides"])
        assert result.problem == "siting" and result.feasible
        assert result.history["total_cost"][0] >= result.total_cost == pytest.approx(case["total_cost"], rel=1e-6)
        assert (result.plan, result.evaluations) == (again.plan, again.evaluations)


def test_it_finds_the_one_site_worth_building_among_many():
    # Each site can reach the town, and only the dearest is close: 100,000 + 10,000 beats 50,000 + 80,000 or more.
    km = {f"S{k}": 8 + k for k in range(30)} | {"near": 1}
    overrides = grid_folder(
        "construction",
        buses="bus,p_kw,q_kvar|A,0,0|town,1000,0|" + "|".join(f"{site},0,0" for site in km),
        lines="from_bus,to_bus,length_km,conductor|A,town,40,|" + "|".join(f"{s},town,{n}," for s, n in km.items()),
        substations="bus,capacity_mva,cost_usd|A,5,0|near,5,100000|" + "|".join(f"S{k},5,50000" for k in range(30)),
    )
    result = run(*overrides)
    assert (result.total_cost, set(result.plan["substations"])) == (pytest.approx(110_000), {"A", "near"})


def test_reconfiguration_keeps_an_enforced_voltage_band():
    # The plan of least loss has 0.9378 pu.
    result = run(*BW33, "cost.enforce_voltage=true", "cost.min_voltage_pu=0.94")
    assert result.feasible
    assert result.measures["min_voltage_pu"][0] >= 0.94 and result.total_cost > 139.552


def test_a_plan_is_called_optimal_only_with_a_bound_that_proves_it(command):
    assert "Optimal: it meets the proved lower bound of 151,727.40 USD" in command("network=gomez23")[1]
    assert "ptimal" not in command("scenario=1")[1]


@pytest.mark.slow
@pytest.mark.parametrize("cost", ["expansion", "construction"])
def test_the_expansion_bound_is_below_the_optimum_of_brute_force(cost):
    overrides = grid_folder(cost)
    result, optimum = run(*overrides), enumerated_optimum(expt.load(overrides))
    assert 0 < result.lower_bound <= optimum == pytest.approx(result.total_cost)


@pytest.mark.parametrize("seed", range(8))
def test_the_p_median_bound_is_below_the_optimum_of_brute_force(seed):
    overrides, optimum = random_instance(seed)
    result, problem = run(*overrides), expt.load(overrides)
    assert result.feasible == np.isfinite(optimum)
    if result.feasible:
        assert result.total_cost == pytest.approx(optimum)
        assert (
            0.8 * optimum
            < relax(problem.instance, problem.parse(result.plan, ""), 500, Clock()).bound
            <= optimum * (1 + 1e-9)
        )


@pytest.mark.parametrize("medians", [2, 3, 5])
def test_swaps_alone_reach_the_optimum_of_brute_force_and_keep_existing_sites(medians):
    rng = np.random.default_rng(medians)
    xy, demand = rng.uniform(0, 50, (14, 2)), rng.uniform(1, 9, 14)
    rows = [f"{x},{y},{kw},{'yes' if k == 0 else 'no'}" for k, ((x, y), kw) in enumerate(zip(xy, demand, strict=True))]
    case = expt.load(
        [*folder(points="|".join(["x_km,y_km,p_kw,existing", *rows])), "cost=pmedian", f"scenario={medians}"]
    ).instance
    km = np.hypot(*(xy[:, None] - xy).T)
    optimum = min(demand @ km[[0, *rest]].min(axis=0) for rest in combinations(range(1, 14), medians - 1))
    found = Swapper(case, Clock()).anneal(case.nearest(np.arange(medians)), case.free, 3000, 0.4, jit.stream(0))
    assert 0 in found.medians and case.cost(found) == pytest.approx(optimum)


@pytest.mark.parametrize("network", ["scenario=5", "network=baran69", "network=padua54", "network=vitoria"])
def test_a_time_limit_ends_an_effort_that_would_not_end(network):
    assert run(network, "solver.effort=1e9", "time_limit_s=0.5").feasible


@needs_outside
def test_it_proves_a_public_optimum():
    result = run("network=file", f"network.path={OUTSIDE}/pmedian/pmed20.txt", *PLAIN)
    assert (result.total_cost, result.lower_bound) == (1789, 1789)


@pytest.fixture
def quick_compilation():
    """These networks are tiny, so nearly all the time would go to optimising their code."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


def small_network(cost):
    if cost in ("siting", "pmedian"):
        return [*folder(loads="x_km,y_km,p_mw|0,0,2|9,1,3|4,8,1|12,9,2"), f"cost={cost}", "scenario=2"]
    if cost in ("expansion", "construction"):
        return grid_folder(cost, **SMALL_GRID)
    if cost == "connection":
        return [*grid_folder(cost, **FEEDER), "cost.requests=[{kind:load,p_kw:6000,bus:2}]"]
    return grid_folder(cost, **FEEDER) + ["cost.tap_lines=[a]"] * (cost == "capacitors_taps")


@pytest.mark.slow
@pytest.mark.parametrize("solver", [name for name in options("solver") if name != "evaluate"])
@pytest.mark.parametrize("cost", options("cost"))
def test_every_solver_with_every_cost_gives_a_feasible_plan_or_a_refusal(command, quick_compilation, cost, solver):
    brief = ["solver.iterations=10"] * (solver in ("csa", "aco", "scatter"))
    status, printed = command(f"solver={solver}", *small_network(cost), *brief, "polish=false", "hydra.run.dir=out")
    if cost not in SUITS.get(solver, {cost}) or (cost == "check" and solver != "auto"):
        assert (status, f"for this cost use one of {'aco, ' * (cost != 'check')}" in printed) == (2, True)
        return
    assert (status, "bug" in printed) == (0, False), printed
    again = run("solver=evaluate", *small_network(cost), "solver.plan=out/result.json")
    assert again.feasible
    assert again.total_cost == pytest.approx(expt.read_result("out").total_cost)


def test_scenario_is_an_error_where_nothing_is_placed(command):
    status, printed = command("network=baran69", "scenario=2")
    assert (status, "use one of generation, pmedian, siting" in printed) == (2, True)
