import itertools
import re
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import expt
from expt.measures.buildout.network import Network
from tests.powerflow.test_power_flow import own_case, random_feeder
from tests.support import (
    CONDUCTORS,
    SMALL_GRID,
    assert_page_is_sound,
    assert_prices_agree,
    evaluate,
    grid_folder,
    reference,
    run,
)

CASES = reference("expansion")
BW33 = ["network=matpower", "network.case=case33bw", "cost=reconfiguration"]
# The short way to the far loads is through the site S, which is dear to build.
JUNCTION = {
    "lines": "line,from_bus,to_bus,length_km,conductor|a,A,1,1,thin|b,1,2,1,|c,A,S,1,|d,S,3,1,|e,3,4,1,|f,2,3,6,",
    "substations": "bus,capacity_mva,cost_usd,existing|A,6,0,yes|S,3,200000,no",
}
LAPSEE = """Vnominal = 10;
BusSE = 0;
 bus PD QD QC
 0 0 0 0
 1 9000 500 500
 2 0 0 0

 send recv line R X
 0 1 1 20 0
 0 2 2 0.5 0

 2 1 3 0.5 0
"""


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"][:40])
def test_evaluate_gives_the_reference_costs(case):
    result = evaluate(case["plan"], *case["overrides"])
    assert result.costs == pytest.approx(case["costs"], abs=1)
    assert result.feasible


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"6": "2"}, "closes a loop between"),
        ({"58": None}, "no conductor"),
        ({"1": "9"}, 'line 1 (51–1) has conductor "9"'),
        ({"58": 0}, "bus 50 is not fed"),
    ],
)
def test_a_faulty_plan_is_refused_by_name(change, words):
    lines = {line: conductor for line, conductor in (CASES[0]["plan"]["lines"] | change).items() if conductor != 0}
    with pytest.raises(expt.InputError, match=re.escape(words)):
        evaluate(CASES[0]["plan"] | {"lines": lines}, "network=padua54")


@pytest.mark.slow
def test_scatter_search_matches_the_paper():
    repeats = run("solver=scatter", "encoding=paper", "repeats=5").tables["repeats"]
    assert repeats["feasible"].all()
    assert repeats["search_cost"].min() <= 7067844
    assert repeats["total_cost"].min() <= 1.01 * CASES[2]["total_cost"]


@pytest.mark.slow
def test_reconfiguration_reaches_the_best_known_and_is_reported(command, browser):
    status, printed = command("solver=scatter", *BW33, "report=true", "hydra.run.dir=out")
    result = expt.read_result("out")
    assert (status, result.unit, result.total_cost) == (0, "kW", pytest.approx(139.551, abs=1e-3))
    assert list(result.tables["changes"].query("action == 'open'")["line"]) == ["7", "9", "14", "32"]
    assert "from 202.677 to 139.551 kW" in printed
    assert "After" in assert_page_is_sound(browser, "out/report.html")


def test_every_genome_is_a_radial_network_that_keeps_fixed_lines():
    problem = expt.load([*BW33, "cost.fixed_lines=[7,9,14,35]"])
    ends = problem.instance.grid.lines.ends

    @given(arrays(float, problem.n_genes, elements=st.floats(0, 1)))
    def radial(genome):
        lines = problem.plan(genome)["lines"]
        graph = coo_array((np.ones(len(lines)), tuple(ends[[int(line) - 1 for line in lines]].T)), shape=(33, 33))
        assert (len(lines), connected_components(graph, directed=False)[0]) == (32, 1)
        assert {"7", "9", "14"} <= set(lines) and "35" not in lines

    radial()


@pytest.mark.slow
@pytest.mark.parametrize("network", ["padua54", "paper", "through", "small", "loaded site", "transformers"])
def test_fast_and_plain_prices_agree(network):
    overrides = {
        "padua54": lambda: ["network=padua54"],
        "paper": lambda: ["network=padua54", "encoding=paper"],
        "through": lambda: grid_folder(**JUNCTION),
        "small": lambda: [*grid_folder(), "cost.budget_usd=130000", "cost.min_voltage_pu=0.97"],
        "loaded site": lambda: grid_folder(buses=SMALL_GRID["buses"].replace("S,0,0", "S,50,0")),
        "transformers": lambda: [*own_case(random_feeder(3, ties=4)), "cost=reconfiguration"],
    }[network]()
    problem = expt.load(overrides)

    @given(st.integers(0, 2**32))
    def agree(seed):
        assert_prices_agree(problem, problem.sample(jax.random.key(seed), 3))

    agree()


def enumerated_optimum(problem):
    case, best = problem.instance, np.inf
    lines = [range(-1, int(np.isfinite(costs).sum())) for costs in case.options.cost_usd]
    for option in itertools.product(*lines):
        for supply in itertools.product([0, 1], [-1, 0]) if sum(k >= 0 for k in option) == 4 else ():
            if (supply[1] == 0) == (option[-1] >= 0):
                priced = problem.evaluate(Network(np.array(option), np.array(supply)))
                best = min(best, priced.total if priced.feasible else np.inf)
    return best


@pytest.mark.slow
@pytest.mark.parametrize(
    "limits",
    [
        [],
        ["cost.min_voltage_pu=0.975"],
        ["cost.levels=[{factor:1,hours:8760,usd_per_kwh:0.2}]", "cost.budget_usd=125000"],
    ],
    ids=["plain", "voltage", "budget"],
)
def test_on_a_network_small_enough_to_enumerate_the_solvers_find_the_optimum(limits):
    overrides = [*grid_folder(), *limits]
    optimum = enumerated_optimum(expt.load(overrides))
    for solver in ("csa", "aco", "scatter"):
        assert run(f"solver={solver}", "solver.iterations=10", *overrides).total_cost == pytest.approx(optimum)


@pytest.mark.slow
@pytest.mark.parametrize("through", [True, False])
def test_every_solver_keeps_the_rule_on_unbuilt_substations(through):
    free, priced = expt.load(grid_folder(**JUNCTION)), []
    lines = [range(-1, int(np.isfinite(costs).sum())) for costs in free.instance.options.cost_usd]
    for *option, site in itertools.product(*lines, [-1, 0]):
        junction = site < 0 and min(option[2:4]) >= 0
        if sum(k >= 0 for k in option) == 4 + junction and (through or not junction):
            plan = free.evaluate(Network(np.array(option), np.array([0, site])))
            priced += [(plan.total, junction)] * plan.feasible
    optimum, junction = min(priced)
    assert junction == through
    overrides = [*grid_folder(**JUNCTION), f"cost.through_unbuilt={through}"]
    assert run(*overrides).total_cost == pytest.approx(optimum)
    assert run("solver=ahce", *overrides).total_cost == pytest.approx(optimum)
    assert run("solver=ahce", "polish=false", *overrides).feasible
    bare = run("solver=csa", "solver.iterations=10", "polish=false", *overrides)
    assert bare.total_cost == pytest.approx(optimum)


def test_every_compact_genome_is_radial_and_keeps_fixed_lines():
    lines = "line,from_bus,to_bus,length_km,conductor|a,A,1,2,thin|b,1,2,1,|c,A,3,1,|d,3,2,9,thin|e,3,4,1,|g,S,4,1,"
    lines += "|h,S,2,1,"
    problem = expt.load([*grid_folder(lines=lines), "cost.fixed_lines=[a,d]"])

    @given(arrays(float, problem.n_genes, elements=st.floats(0, 1)))
    def radial(genome):
        plan = problem.plan(genome)
        problem.parse(plan, "it")  # which refuses a loop or an unfed bus
        assert {"a", "d"} <= set(plan["lines"])

    radial()


def test_auto_reaches_the_best_known_and_is_compared_under_the_papers_rule_alone(command):
    assert "this one is 11.2% cheaper" in command("network=padua54", "hydra.run.dir=out")[1]
    assert expt.read_result("out").total_cost == pytest.approx(CASES[2]["total_cost"])
    printed = command("network=padua54", "cost.through_unbuilt=true", "hydra.run.dir=out")[1]
    assert "5,734,517" in printed and "is not compared" in printed


@pytest.mark.slow
def test_scatter_search_alone_keeps_the_limits_on_417_buses():
    result = run("solver=scatter", "network=bernal417", "solver.iterations=15", "polish=false")
    assert (result.feasible, result.unit, result.warnings) == (True, "R$", [])


@pytest.mark.slow
def test_too_little_capacity_or_budget_exits_3_with_the_figures(command):
    status, printed = command("solver=ahce", *grid_folder(substations="bus,capacity_mva|A,1|S,1"))
    assert (status, "1.4 MVA short" in printed) == (3, True)
    status, printed = command("solver=ahce", *grid_folder(), "cost.budget_usd=10")
    assert (status, "above the budget of 10" in printed) == (3, True)


def test_a_lapsee_file_is_read_with_its_open_lines_and_capacitors():
    Path("feeder.txt").write_text(LAPSEE)
    # 9 MW through 1 ohm at 10 kV arrives at 0.9 pu and loses 1 MW. Through the 20 ohms of today it cannot arrive.
    result = run("solver=ahce", "network=file", "network.path=feeder.txt", "cost=reconfiguration")
    assert (result.total_cost, sorted(result.plan["lines"])) == (pytest.approx(1000), ["2", "3"])


def test_a_meshed_start_is_a_warning_and_an_island_a_fault():
    Path("feeder.txt").write_text(LAPSEE.replace("0\n\n 2 1", "0\n 2 1"))
    overrides = ["solver=ahce", "network=file", "network.path=feeder.txt", "cost=reconfiguration"]
    assert "closes a loop" in run(*overrides).warnings[0]
    with pytest.raises(expt.InputError, match="cannot be switched"):
        run(*overrides, "cost.fixed_lines=[1,2,3]")
    Path("feeder.txt").write_text(LAPSEE.replace(" 2 0 0 0", " 2 0 0 0\n 5 1 1 0"))
    with pytest.raises(expt.InputError, match="no choice of lines can feed bus 5"):
        run(*overrides)


def test_a_cost_that_builds_warns_if_there_is_nothing_to_build_with():
    with pytest.warns(UserWarning, match="no conductors to choose from"):
        expt.load([*BW33, "cost=construction"])


def test_ramirez417_says_where_to_get_it(command):
    assert "SystemData_417.txt" in command("network=ramirez417")[1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_conductors_for_a_voltage_band_are_those_of_brute_force(seed):
    rng, count = np.random.default_rng(seed), 6
    overrides = grid_folder(
        "construction",
        buses="bus,p_kw,q_kvar|0,0,0|" + "|".join(f"{k + 1},{rng.uniform(100, 400)},100" for k in range(count)),
        lines="from_bus,to_bus,length_km,conductor|"
        + "|".join(f"{max(k - rng.integers(2), 0)},{k + 1},{rng.uniform(1, 5)}," for k in range(count)),
        substations="bus|0",
        conductors=CONDUCTORS + "|middle,150,0.35,0.35,16000",
    )
    loose = expt.load([*overrides, "cost.min_voltage_pu=0"])
    plans = [
        loose.evaluate(Network(np.array(each), np.array([0]))) for each in itertools.product(range(3), repeat=count)
    ]
    lowest = [plan.measures["min_voltage_pu"][0] for plan in plans]
    band = (min(lowest) + 2 * max(lowest)) / 3
    optimum = min(plan.total for plan, pu in zip(plans, lowest, strict=True) if plan.feasible and pu >= band)
    assert run(*overrides, f"cost.min_voltage_pu={band}").total_cost == pytest.approx(optimum)
