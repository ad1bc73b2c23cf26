"""The baselines, the benchmarks that they run on, and the examples of other libraries' optimisers."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from baselines import both_samples
from standard_functions import StandardProblem, rosenbrock, sphere

import expt
from expt.clock import Clock
from expt.config.catalogue import BASELINES, options
from expt.config.checks import check
from expt.config.composition import Composer
from expt.solvers.baselines.cmaes import Rates
from expt.solvers.baselines.de import three_others
from expt.studies.comparison import best_known
from expt.studies.statistics import rank_test
from expt.studies.tuning.space import Space
from tests.support import ROOT, reference, run


def config_of(*keys):
    return check(Composer().compose(keys))


@pytest.mark.parametrize("name", [name for name in BASELINES if name != "random"])
def test_a_baseline_comes_near_the_least_of_a_bowl(name):
    # The best of 10,000 even draws in ten dimensions is above 1 with a chance of 99.9%.
    search = config_of(f"solver={name}").solver.search(StandardProblem(sphere), 0, Clock(budget=10_000))
    assert search.evaluations == 10_000
    assert search.fast_cost < 0.5


def test_de_picks_any_three_others_alike():
    draws = np.array(list(itertools.product(*[(np.arange(count) + 0.5) / count for count in (4, 3, 2)])))
    picks = [tuple(np.asarray(three_others(np.tile(each, (5, 1))))[:, 2]) for each in draws]
    assert sorted(picks) == sorted(itertools.permutations([0, 1, 3, 4], 3))


@pytest.mark.slow
def test_de_is_level_with_scipy_s():
    assert rank_test(*both_samples("de", rosenbrock, 20)) > 0.01


@pytest.mark.slow
def test_cmaes_has_the_weights_of_hansen_s_own_code():
    import cma

    theirs = cma.CMAEvolutionStrategy(np.zeros(10), 1, {"CMA_active": False, "verbose": -9}).sp
    ours = Rates.of(theirs.popsize, 10)
    assert list(ours.weights) == pytest.approx(list(theirs.weights)[:5])
    assert (ours.c_1, ours.c_c) == pytest.approx((theirs.c1, theirs.cc))


@pytest.mark.parametrize("name", BASELINES)
def test_a_baseline_s_space_holds_only_sound_parameters(name):
    space = Space(config_of(f"solver={name}", "budget=100"), StandardProblem(sphere))
    assert space.ranges and space.budget == 100


@pytest.mark.slow
@pytest.mark.parametrize("name", BASELINES)
@pytest.mark.parametrize("benchmark", ["siting3", "reinforcement33", "construction23"])
def test_a_baseline_keeps_its_budget_on_other_kinds_of_gene(name, benchmark):
    result = run(f"solver={name}", f"benchmark={benchmark}", "budget=1234")
    assert result.evaluations == 1234
    assert result.tables["improvements"]["total_cost"].iloc[-1] == pytest.approx(result.total_cost)


@pytest.mark.slow
@pytest.mark.parametrize("name", options("benchmark"))
def test_auto_reaches_each_best_known_value_and_no_config_holds_it(name):
    result = run(f"benchmark={name}")
    [row] = expt.compare(result.folder).summary.to_dict("records")
    assert (row["benchmark"], row["reached"], row["unit"]) == (name, 1, result.unit)
    assert abs(row["gap_percent"]) < 0.001
    assert str(row["best_known"])[:6] not in Path(result.folder, "config.yaml").read_text()


def test_the_fixed_benchmarks_have_the_reference_values():
    totals = {case["name"]: case["total_cost"] for name in ("siting", "capacitors") for case in reference(name)}
    assert best_known.named("siting5").best_known == totals["best known, scenario 5"]
    assert best_known.named("capacitors69").best_known == totals["capacitors, best known"]


def test_a_benchmark_wins_over_the_solver_s_own_network_and_typed_keys_over_both():
    config = config_of("solver=scatter", "benchmark=generation33")
    assert (config.network.label, config.cost.name, config.keys.scenario) == ("case33bw", "generation", 3)
    assert config_of("benchmark=generation33", "scenario=2").keys.scenario == 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["scipy_de", "pymoo_ga"])
def test_another_library_s_optimiser_is_swept_and_tuned(command, name):
    keys = ["--config-dir", ROOT / "examples/black_box", f"solver={name}", "benchmark=siting1"]
    table = expt.sweep([*keys, "budget=900", "repeats=2", "tracking.enabled=false", "report=false"])
    assert list(table.loc[0, ["solver", "runs", "evaluations"]]) == [name, 2, 900]
    assert table["gap_percent"][0] < 1

    status, printed = command(*keys, "tune.trials=2")
    assert status == 2 and "budget=20000" in printed
    status, printed = command(*keys, "tune.trials=3", "budget=300", "tune.validation_seeds=2", "hydra.run.dir=study")
    assert (status, json.loads(Path("study/tuning.json").read_text())["trials"]) == (0, 3), printed
    assert run("--config-dir", keys[1], "solver=study/tuned.yaml", "budget=300").evaluations == 300
