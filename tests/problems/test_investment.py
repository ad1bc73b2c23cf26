"""Works over the years, against hand calculations, brute force and pandapower."""

import copy
import itertools
import math

import jax
import numpy as np
import pandapower as pp
import pytest

import expt
from expt.measures.works.sites import Measures, Work
from tests.nets import hamlet, saved, with_a_tie
from tests.rebuilt import assert_plan_keeps_every_limit
from tests.support import OUTSIDE, ROOT, assert_page_is_sound, assert_prices_agree, evaluate, folder, needs_outside, run

RIVERSIDE = ["network=file", f"network.path={ROOT}/examples/riverside", "cost=investment"]
CABLE = {"cable": "NA2XS2Y 240", "count": 1, "keep": True}


def two_lines(*more, loads="bus,p_kw,q_kvar|B,2500,0|C,2500,0"):
    """Each line carries 3,464 kW, which growth of 10% passes in year 4. Cables beside them cost 160,000 and 80,000."""
    lines = "line,from_bus,to_bus,length_km,r_ohm,x_ohm,max_current_a|b,A,B,2,0.5,0.3,100|c,A,C,1,0.25,0.15,100"
    tables = folder(buses="bus|A|B|C", lines=lines, loads=loads)
    keys = ["cost.years=6", "cost.growth_per_year=0.1", "cost.interest_rate=0.1"]
    return [*tables, "network.kv=20", "network.source=A", "cost=investment", *keys, *more]


def years_of(result):
    return dict(zip(result.tables["works"]["branch"], result.tables["works"]["year"], strict=True))


def test_a_work_waits_for_the_year_that_needs_it():
    result = run(*two_lines())
    assert years_of(result) == {"b": 4, "c": 4} and result.total_cost == pytest.approx(240000 / 1.1**4)
    assert [len(plan["lines"]) for plan in result.plan["years"]] == [0, 0, 0, 0, 2, 2]


def test_a_budget_brings_the_cheaper_work_forward():
    result = run(*two_lines("cost.budget_per_year=200000"))
    assert years_of(result) == {"c": 3, "b": 4}
    assert result.feasible and result.total_cost == pytest.approx(80000 / 1.1**3 + 160000 / 1.1**4)
    assert "done early" in result.tables["works"]["without_it"][0]


def test_a_budget_that_cannot_keep_the_limits_names_the_year(command):
    status, printed = command(*two_lines("cost.budget_per_year=100000"))
    assert status == 3 and "year 4 spends 160,000 EUR, above its budget of 100,000" in printed
    assert "year 3 spends" not in printed and "cost.budget_per_year=160000" in printed


def test_limits_that_no_works_can_keep_name_the_year(command):
    status, printed = command(*two_lines("cost.forbidden=[b]"))
    assert status == 3 and "not kept in year 4, 5" in printed and "nothing may be built on line b" in printed


def test_a_load_starts_in_its_year():
    loads = "bus,p_kw,q_kvar,start_year|B,2000,0,0|B,2000,0,2|C,100,0,"
    result = run(*two_lines("cost.growth_per_year=0", loads=loads))
    assert years_of(result) == {"b": 2}
    assert list(result.tables["years"]["peak_load_kw"]) == pytest.approx([2100, 2100, 4100, 4100, 4100, 4100])


def test_a_route_to_a_later_load_is_built_when_that_starts():
    tables = folder(
        buses="bus|A|B|C",
        lines="line,from_bus,to_bus,length_km,r_ohm,x_ohm,max_current_a|b,A,B,2,0.5,0.3,100|new,B,C,1,,,",
        loads="bus,p_kw,q_kvar,start_year|B,500,0,0|C,500,0,3",
    )
    result = run(*tables, "network.kv=20", "network.source=A", "cost=investment", "cost.interest_rate=0.1")
    assert years_of(result) == {"new": 3} and result.total_cost == pytest.approx(80000 / 1.1**3)


def test_a_route_is_dug_once_and_so_gets_at_first_all_that_it_will_need():
    # One cable would do until year 3, but 26 MW in year 5 need two.
    result = run(*two_lines("cost.growth_per_year=0.45", loads="bus,p_kw,q_kvar|B,4000,0|C,10,0"))
    assert result.plan["years"][0]["lines"]["b"]["count"] == 2 and result.total_cost == pytest.approx(200000)


def test_a_plan_that_takes_a_work_back_is_not_feasible():
    years = [{"lines": {"b": CABLE}}, {"lines": {"b": CABLE | {"count": 2}}}]
    result = evaluate({"years": years}, *two_lines("cost.years=2"))
    assert not result.feasible and "year 1 changes the works on line b" in result.violations[0]
    with pytest.raises(expt.InputError, match=r"cost.years=2"):
        evaluate({"years": years}, *two_lines())


def brute_force(problem, switchings, budget):
    """The least present value over every sequence of plans, each judged by the exact flow."""
    unit = len(problem.grid.lines.ids) - 1
    each = itertools.product([None, Work(0, 1, True), Work(0, 1, False)], repeat=unit + 1)
    every = [{site: work for site, work in enumerate(works) if work} for works in each]
    reached = [(0.0, {}, 0.0)]  # the present value so far, the works, and the price of the plan
    for year, discount in zip(problem.years, problem.discount, strict=True):
        following = []
        for works, switched in itertools.product(every, switchings):
            price = sum(year.costs(Measures(works, switched=switched), []).values())
            values = [
                value + discount * (price - before)
                for value, built, before in reached
                if built.items() <= works.items() and price - before <= budget
            ]
            plans = (Measures(works, {unit: (tap, tap)}, switched) for tap in (0, 1, -1, 2, -2))
            if values and any(year.evaluate(plan).feasible for plan in plans):
                following.append((min(values), works, price))
        reached = following
    return min((value for value, _, _ in reached), default=math.inf)


def growing_hamlet(seed, has_tie):
    net = hamlet(seed, streets=((1, 2), (1, 3))) if has_tie else hamlet(seed)
    if has_tie:
        net.bus = net.bus.iloc[:4]
        with_a_tie(net, 2, 3)
    net.load["p_mw"] *= 0.6
    net.sgen["p_mw"] *= 0.45
    return net


def in_year(net, year, growth, generation_growth):
    net = copy.deepcopy(net)
    net.load[["p_mw", "q_mvar"]] *= (1 + growth) ** year
    net.sgen[["p_mw", "q_mvar"]] *= (1 + generation_growth) ** year
    return net


def assert_each_year_keeps_every_limit(net, result, growth, generation_growth, interest):
    losses_kw = np.reshape(result.measures["loss_kw"], (len(result.plan["years"]), -1))
    prices = [
        assert_plan_keeps_every_limit(in_year(net, year, growth, generation_growth), plan, losses_kw[year])
        for year, plan in enumerate(result.plan["years"])
    ]
    spent = np.diff(prices, prepend=0)
    assert result.total_cost == pytest.approx(spent @ (1 + interest) ** -np.arange(len(prices), dtype=float))
    return spent


GROWING = ["cost=investment", "cost.max_count=1", "cost.years=4", "cost.interest_rate=0.2"]
GROWING += ["cost.growth_per_year=0.25", "cost.generation_growth_per_year=0.35"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "has_tie", "budget"),
    [(0, False, None), (1, False, None), (0, False, 21000), (2, False, 20000), (1, True, None), (4, True, 22000)],
)
def test_auto_equals_brute_force(seed, has_tie, budget):
    overrides = [*saved(net := growing_hamlet(seed, has_tie)), *GROWING, f"cost.budget_per_year={budget or 'null'}"]
    switchings = [{}, {0: False, 2: True}, {1: False, 2: True}] if has_tie else [{}]
    least, result = brute_force(expt.load(overrides), switchings, budget or math.inf), run(*overrides)
    assert result.feasible and result.total_cost == pytest.approx(least) and least > 0
    assert assert_each_year_keeps_every_limit(net, result, 0.25, 0.35, 0.2).max() <= (budget or math.inf)


@pytest.mark.slow
def test_the_population_s_price_agrees_with_the_exact_one_and_a_general_solver_finds_a_plan():
    overrides = [*saved(net := growing_hamlet(0, False)), *GROWING, "cost.budget_per_year=40000"]
    problem = expt.load(overrides)
    uniform = np.random.default_rng(0).random((10, problem.n_genes))
    assert_prices_agree(problem, np.vstack([problem.sample(jax.random.key(0), 10), uniform]))
    result = run(*overrides, "solver=csa", "polish=false", "solver.iterations=50")
    assert_each_year_keeps_every_limit(net, result, 0.25, 0.35, 0.2)


def test_the_network_of_each_year_has_only_what_is_built_by_then():
    keys = dict(each.split("=") for each in GROWING[1:])
    result = expt.solve(
        growing_hamlet(0, False),
        "investment",
        settings={key: float(value) if "." in value else int(value) for key, value in keys.items()},
    )
    for case, loss_kw in enumerate(result.measures["loss_kw"]):
        net = result.to_pandapower(case=case)
        pp.runpp(net, numba=False)
        assert 1000 * (net.res_line["pl_mw"].sum() + net.res_trafo["pl_mw"].sum()) == pytest.approx(loss_kw, rel=1e-5)
        assert (net.line["std_type"] == "NAYY 4x150").sum() == len(result.plan["years"][case // 2]["lines"])


def test_the_example_s_report_shows_the_years(command, browser):
    assert command(*RIVERSIDE, "report=true", "solver.effort=0.1", "hydra.run.dir=out")[0] == 0
    result, text = expt.read_result("out"), assert_page_is_sound(browser, "out/report.html")
    by_year = result.tables["works"].groupby("year")["price"].sum()
    assert list(by_year.reindex(range(10), fill_value=0)) == pytest.approx(list(result.tables["years"]["spending"]))
    assert "Spending by year" in text and "Year 4" in text


@needs_outside
@pytest.mark.parametrize("name", ["rural", "semiurb"])
def test_ten_years_of_a_simbench_grid_keep_their_limits_in_pandapower(name):
    net = pp.from_json(str(OUTSIDE / f"simbench/1-MV-{name}--2-sw.json"))
    result = run(*saved(net), "cost=investment", "cost.generation_growth_per_year=0.01", "solver.effort=0.2")
    assert result.feasible
    assert_each_year_keeps_every_limit(net, result, 0.02, 0.01, 0.05)
