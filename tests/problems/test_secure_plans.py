"""Reinforcement and investment under cost.outages: against brute force, and with every route out in pandapower."""

import itertools
import json
import warnings
from pathlib import Path

import jax
import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import expt
from expt.cli import main
from tests import outage_peer
from tests.nets import saved, town
from tests.rebuilt import assert_it_keeps_every_limit, rebuilt
from tests.support import OUTSIDE, ROOT, assert_prices_agree, evaluate, folder, needs_outside, run

pytestmark = pytest.mark.slow
SECURE = ["cost=reinforcement", "cost.outages=true"]
THIN = "NA2XS2Y 1x95 RM/25 12/20 kV"  # 252 A, or 8.7 MVA
RIVERSIDE = ["network=file", f"network.path={ROOT / 'examples/riverside'}"]
# The prices that were known before: for the outages alone, with no switching.
KNOWN = {"comm": 484_000, "urban": 497_600, "semiurb": 1_168_800, "rural": 0}


def load(*overrides):
    with warnings.catch_warnings(action="ignore"):
        return expt.load(list(overrides))


def ring(seed, km=(0.5, 3), mw=(1.5, 4), buses=4):
    """One open ring from a source. Every line has a switch at one end."""
    net, rng = pp.create_empty_network(), np.random.default_rng(seed)
    pp.create_buses(net, buses + 1, 20)
    pp.create_ext_grid(net, 0, vm_pu=1.0)
    for bus in range(buses + 1):
        line = pp.create_line(net, bus, (bus + 1) % (buses + 1), round(rng.uniform(*km), 2), THIN)
        pp.create_switch(net, bus, line, "l", closed=bus != buses // 2)
    for bus in range(1, buses + 1):
        pp.create_load(net, bus, rng.uniform(*mw), rng.uniform(0, 0.8))
    return net


def cheapest_by_brute_force(problem, net, switching):
    """With one cable at most on each line."""
    today = len(net.line) // 2
    plans = []
    for opened in net.line.index if switching else [today]:
        switched = {} if opened == today else {str(opened): False, str(today): True}
        for keeps in itertools.product([None, False, True], repeat=len(net.line)):
            works = {str(k): {"cable": "NA2XS2Y 240", "count": 1, "keep": keep} for k, keep in enumerate(keeps)}
            lines = {own: work for own, work in works.items() if work["keep"] is not None}
            price = 80_000 * net.line["length_km"][list(map(int, lines))].sum() + 100 * len(switched)
            plans.append((price, {"lines": lines, "switched": switched}))
    plans.sort(key=lambda pair: pair[0])
    return next((price for price, plan in plans if problem.evaluate(problem.parse(plan, "plan")).feasible), None)


@pytest.mark.parametrize("switching", [False, True])
@pytest.mark.parametrize(
    "net",
    [ring(0), ring(1), ring(2, mw=(2, 4.5)), ring(3, km=(8, 14), mw=(1.4, 2)), ring(4, km=(6, 12), mw=(1, 2.2))],
    ids=["ratings 0", "ratings 1", "ratings 2", "voltages 3", "voltages 4"],
)
def test_auto_finds_the_cheapest_secure_plan_of_a_ring(net, switching):
    keys = [*saved(net), *SECURE, "cost.max_count=1", f"cost.switching={switching}"]
    best = cheapest_by_brute_force(load(*keys), net, switching)
    result = run(*keys)
    assert best > 0 and result.feasible
    assert result.total_cost == pytest.approx(best)
    assert_it_keeps_every_limit(net, result)
    outage_peer.assert_every_outage_is_restored(rebuilt(net, result.plan)[0])


def test_the_summary_says_what_security_adds_and_each_work_names_its_outage(command):
    keys = [*saved(ring(2, mw=(4.3, 5))), "cost=reinforcement", "cost.switching=false"]
    without = run(*keys)
    _, printed = command(*keys, "cost.outages=true", "hydra.run.dir=out", "report=true")
    result = json.loads(Path("out/result.json").read_text())
    added = result["total_cost"] - without.total_cost
    assert without.total_cost > 0 and added > 0
    assert result["measures"]["security_cost"] == pytest.approx(added)
    assert result["measures"]["outages_beyond_limits"] == 0
    for text in (printed, Path("out/report.html").read_text()):
        assert f"Security against outages adds {added:,.0f} EUR" in text
    assert set(pd.read_csv("out/outages.csv")["result"]) == {"restored"}
    reasons = pd.read_csv("out/works.csv")["without_it"]
    assert reasons.str.startswith("the outage of line").any() and not reasons.str.contains("nothing").any()
    outage_peer.assert_every_outage_is_restored("out/network.json")
    assert run("network=file", "network.path=out/network.json", "cost=check", "cost.outages=true").feasible


def test_a_plan_for_the_planning_cases_alone_is_priced_as_not_feasible():
    keys = [*saved(ring(0)), "cost=reinforcement"]
    priced = evaluate(run(*keys).plan, *keys, "cost.outages=true")
    failing = [name for name, own in outage_peer.classes(ring(0)).items() if own == "beyond_limits"]
    assert not priced.feasible and len(priced.violations) == len(failing) > 0
    assert all(any(f"the outage of {name} " in each for each in priced.violations) for name in failing)


@pytest.mark.parametrize("cost", ["reinforcement", "investment"])
def test_without_the_key_a_plan_that_moves_an_open_point_says_that_outages_were_not_studied(cost):
    net = ring(0, mw=(1, 1.5))
    net.load.loc[:1, "p_mw"] = 5
    keys = [*saved(net), f"cost={cost}", *(["cost.years=2"] if cost == "investment" else [])]

    def says_so(*more):
        return any("Outages were not studied" in note for note in run(*keys, *more).notes)

    assert says_so() and not says_so("cost.switching=false") and not says_so("cost.outages=true")


@pytest.mark.parametrize("on_load", [False, True])
def test_a_transformer_is_added_where_one_of_two_cannot_carry_the_load(on_load):
    net = town(second_unit="25 MVA 110/20 kV", load_mw=0.5)
    net.trafo["oltc"] = on_load
    pp.create_load(net, 2, 28, 3)
    result = run(*saved(net), *SECURE, "hydra.run.dir=out")
    assert outage_peer.classes(net)["trafo 0"] == "beyond_limits"
    assert result.feasible and result.costs["transformers"] == 1_000_000
    outage_peer.assert_every_outage_is_restored("out/network.json")


SPUR = {
    "buses": "bus,p_kw,q_kvar,source|S,0,0,yes|A,500,0,no|B,800,0,no|C,300,0,no",
    "lines": "line,from_bus,to_bus,length_km,r_ohm,x_ohm,max_current_a|a,S,A,1,0.3,0.1,200|b,A,B,1,0.3,0.1,200|"
    "c,S,C,1,0.3,0.1,200|near,A,C,0.5,,,|far,B,C,2,,,",
}


@pytest.mark.parametrize("solver", ["auto", "csa"])
@pytest.mark.parametrize(("max_dark_kw", "route", "km"), [("null", None, 0), (1000, "near", 0.5), (700, "far", 2)])
def test_a_tie_is_built_for_a_stub_only_above_the_load_that_may_wait(solver, max_dark_kw, route, km):
    keys = [*folder(**SPUR), "network.kv=20", *SECURE, f"cost.max_dark_kw={max_dark_kw}", "cost.switching=false"]
    result = run(*keys, f"solver={solver}", "polish=false", *(["solver.iterations=40"] if solver == "csa" else []))
    assert result.feasible and result.total_cost == pytest.approx(80_000 * km)
    assert result.plan["switched"] == ({route: False} if route else {})


def test_investment_builds_a_tie_in_the_year_in_which_a_stub_outgrows_the_limit():
    """The 1,300 kW behind line a are 1,430 in year 1, and 1,573 in year 2."""
    keys = ["cost=investment", "cost.outages=true", "cost.years=4", "cost.growth_per_year=0.1", "cost.max_dark_kw=1500"]
    result = run(*folder(**SPUR), "network.kv=20", *keys)
    assert result.feasible and result.measures["spending"] == [0, 0, 40_000, 0]
    assert result.plan["years"][3]["switched"] == {"near": False}


def test_a_stub_that_no_works_can_help_is_named():
    lines = SPUR["lines"].split("|near")[0]
    result = run(*folder(**SPUR | {"lines": lines}), "network.kv=20", *SECURE, "cost.max_dark_kw=1000")
    assert not result.feasible and result.total_cost == 0
    assert "line a (S–A) leaves 1,300.0 kW dark" in result.violations[0] and "add a route" in result.violations[0]


def test_the_other_outages_are_secured_where_one_needs_a_forbidden_line():
    net = ring(0, mw=(2.4, 2.5))
    result = run(*saved(net), *SECURE, "cost.forbidden=[0]", "cost.switching=false")
    assert not result.feasible and "nothing may be built on line 0" in result.violations[0]
    after = outage_peer.classes(rebuilt(net, result.plan)[0])
    assert [name for name, own in after.items() if own != "restored"] == ["line 4"]
    assert outage_peer.classes(net)["line 0"] == "beyond_limits"


def test_a_second_switching_saves_works():
    """Three feeders in a row. The middle one can take the first's load once it has handed its own end to the third."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, 20)
    pp.create_ext_grid(net, 0)
    for first, second, closed in [(0, 1, 1), (0, 2, 1), (2, 3, 1), (0, 4, 1), (1, 2, 0), (3, 4, 0)]:
        pp.create_switch(net, second, pp.create_line(net, first, second, 1, THIN), "l", closed=bool(closed))
    pp.create_loads(net, [1, 2, 3, 4], [5, 2, 3, 1])
    keys = [*saved(net), *SECURE, "cost.switching=false"]
    assert run(*keys).total_cost == 80_000
    assert run(*keys, "cost.outage_switchings=2").total_cost == 0
    net.load.loc[0, "p_mw"] = 9  # its own line and its tie are then too thin, whatever is switched
    keys = [*saved(net), *SECURE, "cost.switching=false"]
    one, two = run(*keys), run(*keys, "cost.outage_switchings=2")
    assert one.feasible and two.feasible and two.total_cost <= one.total_cost


@pytest.mark.parametrize(
    "cost", [["cost=reinforcement"], ["cost=investment", "cost.years=2"]], ids=lambda keys: keys[0]
)
def test_the_fast_price_agrees_with_the_outage_study(cost):
    net = town(load_mw=3.2)
    net.trafo["oltc"] = True
    pp.create_load(net, 2, 14, 3)
    problem = load(*saved(net), *cost, "cost.outages=true")
    genes = np.array(problem.sample(jax.random.key(0), 40))
    genes[20:] = np.maximum(genes[20:], np.random.default_rng(0).random(genes[20:].shape))
    genes[20:, problem.n_genes // 2 :] *= cost[0] == "cost=reinforcement"
    assert_prices_agree(problem, genes)
    plans = [problem.assessment(problem.decode(genome)) for genome in genes]
    assert any(each.passes for each in plans) and any(each.passes_intact and not each.passes for each in plans)


@pytest.mark.parametrize("solver", ["rules", "scatter", "aco"])
def test_other_solvers_secure_a_ring_by_themselves(solver):
    net = ring(1)
    brief = [] if solver == "rules" else ["solver.iterations=15"]
    result = run(*saved(net), *SECURE, f"solver={solver}", "polish=false", *brief)
    assert result.feasible and result.total_cost > 0
    outage_peer.assert_every_outage_is_restored(rebuilt(net, result.plan)[0])


def test_investment_builds_for_an_outage_in_the_year_in_which_it_first_fails():
    net = ring(0, mw=(1.8, 1.9))
    keys = [*saved(net), "cost=investment", "cost.outages=true", "cost.years=4", "cost.growth_per_year=0.07"]
    result = run(*keys, "cost.switching=false", "solver.effort=0.1")
    assert result.feasible and result.measures["security_cost"] == pytest.approx(result.total_cost)
    fails_unaided = []
    for year, plan in enumerate(result.plan["years"]):
        grown = ring(0, mw=(1.8, 1.9))
        grown.load[["p_mw", "q_mvar"]] *= 1.07**year
        fails_unaided.append("beyond_limits" in outage_peer.classes(grown).values())
        outage_peer.assert_every_outage_is_restored(rebuilt(grown, plan)[0])
    assert [bool(plan["lines"]) for plan in result.plan["years"]] == fails_unaided
    assert fails_unaided[-1] and not fails_unaided[0]


def test_a_secure_plan_keeps_the_limit_on_a_fault_level_and_is_the_same_from_any_seed():
    first, second = (run(*RIVERSIDE, *SECURE, f"seed={seed}") for seed in (0, 7))
    assert first.feasible and first.plan == second.plan
    assert first.measures["outages_beyond_limits"] == 0 < first.measures["security_cost"]


def test_a_time_limit_that_is_too_short_is_said_and_gives_no_false_verdict():
    result = run(*saved(ring(0)), *SECURE, "time_limit_s=0.001")
    assert not result.feasible and any("time ran out" in each for each in result.warnings)


@needs_outside
@pytest.mark.parametrize("name", KNOWN)
def test_simbench_s_secure_plans_hold_in_pandapower_with_every_route_out(name):
    path = OUTSIDE / f"simbench/1-MV-{name}--0-sw.json"
    result = run("network=file", f"network.path={path}", *SECURE, "hydra.run.dir=out")
    assert result.feasible and result.total_cost <= KNOWN[name]
    assert_it_keeps_every_limit(pp.from_json(str(path)), result)
    found = outage_peer.assert_every_outage_is_restored("out/network.json")
    assert sum(each.result == "no_route" for each in found.values()) == result.measures["outages_no_route"]


@needs_outside
@pytest.mark.parametrize("name", ["comm", "urban", "semiurb"])
def test_with_no_switching_and_no_other_limits_the_plan_is_no_dearer_than_the_known_one(name):
    outages_alone = ["cost.cases=[{name:hL,generation:0,source_pu:1.035}]", "cost.max_loading_percent=100"]
    path = OUTSIDE / f"simbench/1-MV-{name}--0-sw.json"
    result = run("network=file", f"network.path={path}", *SECURE, "cost.switching=false", *outages_alone)
    assert result.feasible and 0.5 * KNOWN[name] < result.total_cost <= KNOWN[name] + 1e-6


def test_switching_does_not_excuse_an_outage_by_overloading_a_line_before_it():
    """With its generators, Riverside loses least where line 6 is at 110% in the case without them."""
    result = run(*RIVERSIDE, "cost=reconfiguration", "cost.outages=true")
    restored = result.tables["outages"].query("result == 'restored'")
    assert result.feasible and len(restored) >= 3 and restored["max_loading_percent"].max() <= 100


@pytest.mark.parametrize("cost", ["check", "reinforcement", "investment", "reconfiguration"])
def test_a_key_for_outages_without_their_study_gets_a_warning(cost):
    result = run(*saved(ring(0)), f"cost={cost}", "cost.max_dark_kw=2000", "solver=evaluate")
    assert any("cost.max_dark_kw=2000.0 does nothing; add cost.outages=true" in each for each in result.warnings)


@pytest.mark.parametrize(
    ("keys", "hint"),
    [
        (["network=rbts2", "cost.outages=true"], "use cost=check, reinforcement"),
        ([*RIVERSIDE, "cost.outage_band_pu=[90,110]"], "in per unit"),
        ([*RIVERSIDE, "cost.outage_loading_percent=1.2"], "in percent"),
    ],
)
def test_a_key_of_another_cost_or_in_another_unit_is_refused(command, keys, hint):
    status, printed = command(*keys)
    assert status == 2 and hint in printed


def test_options_side_by_side_say_whose_outages_were_not_studied(capsys, monkeypatch):
    keys = [*saved(ring(0)), "cost=reinforcement"]
    run(*keys, "hydra.run.dir=plain")
    run(*keys, "cost.outages=true", "hydra.run.dir=secure")
    monkeypatch.setattr("sys.argv", ["expt", "--compare", "plain", "secure"])
    with pytest.raises(SystemExit):
        main()
    (row,) = (line for line in capsys.readouterr().out.splitlines() if "Outages restored" in line)
    assert row.split()[2:] == ["not", "studied", "4"]
