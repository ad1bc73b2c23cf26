"""The search over switching and works together, against brute force and the best known plans."""

import itertools

import generated
import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower.networks import create_cigre_network_mv

import expt
from expt.measures.works.sites import Measures, Work
from expt.powerflow.feeders import Layout
from expt.search.reinforcement import strategy
from expt.search.reinforcement.relief import cheapest_cover
from tests.nets import hamlet, saved, with_a_tie
from tests.rebuilt import assert_it_keeps_every_limit
from tests.support import OUTSIDE, evaluate, folder, needs_outside, reference, run

BEST_KNOWN = reference("reinforcement_switching")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_switching_and_works_together_equal_brute_force(seed):
    net = with_a_tie(hamlet(seed), 3, 4)
    overrides = [*saved(net), "cost=reinforcement", "cost.max_count=1"]
    problem = expt.load(overrides)
    plans = [
        Measures({site: work for site, work in enumerate(works) if work}, {4: (tap, tap)}, switched)
        for works in itertools.product([None, Work(0, 1, True), Work(0, 1, False)], repeat=5)
        for tap in range(-2, 3)
        for switched in [{}, *({3: True, line: False} for line in range(3))]
    ]
    plans.sort(key=lambda plan: sum(problem.costs(plan, []).values()))
    cheapest = next(priced for priced in map(problem.evaluate, plans) if priced.feasible)
    result = run(*overrides)
    assert result.total_cost == pytest.approx(cheapest.total)
    assert_it_keeps_every_limit(net, result)


@needs_outside
@pytest.mark.parametrize("name", BEST_KNOWN)
def test_mv_rural_reaches_the_best_known(name):
    net = pp.from_json(str(OUTSIDE / "simbench/1-MV-rural--2-sw.json"))
    if "bus 68" in name:
        pp.create_load(net, 68, 1.5)
    overrides = [*saved(net), "cost=reinforcement"]
    theirs, ours = evaluate(BEST_KNOWN[name]["plan"], *overrides), run(*overrides, "seed=7")
    assert theirs.feasible and theirs.total_cost == pytest.approx(BEST_KNOWN[name]["total_cost"])
    assert ours.total_cost <= theirs.total_cost
    assert_it_keeps_every_limit(net, ours)


@pytest.mark.slow
@pytest.mark.parametrize("number", [0, 5, 6, 3])
def test_a_grown_district_has_one_plan_whatever_the_seed_and_it_keeps_its_limits(number):
    overrides = [*saved(net := generated.district(number)), "cost=reinforcement", "solver.effort=0.2"]
    one, other, unswitched = run(*overrides), run(*overrides, "seed=1"), run(*overrides, "cost.switching=false")
    assert one.plan == other.plan and one.total_cost <= unswitched.total_cost
    assert_it_keeps_every_limit(net, one)


@pytest.mark.slow
@pytest.mark.parametrize("more", [[], ["cost.forbidden=['trafo 0']"]])
def test_cables_spare_a_transformer_that_is_a_little_overloaded(more):
    net = create_cigre_network_mv(with_der="pv_wind")
    overrides = [*saved(net), "cost=reinforcement", *more]
    by_hand = evaluate({"lines": {"1": {"cable": "NA2XS2Y 240", "count": 3}}}, *overrides)
    result = run(*overrides)
    assert by_hand.feasible and result.feasible and result.total_cost <= by_hand.total_cost < 1e6


def test_a_tie_between_two_parts_is_searched(monkeypatch):
    # 6 MW at 20 kV is 173 A. Only the tie to the other source keeps both lines within their 100 A.
    tables = {
        "buses": "bus,p_kw,q_kvar|A,0,0|a1,3000,0|a2,3000,0|B,0,0|b1,100,0|b2,100,0",
        "lines": "line,from_bus,to_bus,length_km,r_ohm,x_ohm,max_current_a,closed|1,A,a1,1,0.1,0.1,100,yes"
        "|2,a1,a2,1,0.1,0.1,100,yes|3,B,b1,1,0.1,0.1,100,yes|4,b1,b2,1,0.1,0.1,100,yes|tie,a2,b2,1,0.1,0.1,100,no",
        "substations": "bus|A|B",
    }
    monkeypatch.setattr(strategy, "PART_BUSES", 2)
    result = run(*folder(**tables), "network.kv=20", "cost=reinforcement")
    assert list(result.history["total_cost"]) == [80000, 200]
    assert result.feasible and result.plan["switched"] == {"2": False, "tie": True}


@pytest.mark.slow
def test_an_area_in_parts_gains_by_the_ties_between_them(monkeypatch):
    monkeypatch.setattr(strategy, "PART_BUSES", 100)
    result = run(*generated.area(600, load=1.5), "cost=reinforcement", "solver.effort=0.1")
    in_parts, across = result.history["total_cost"]
    assert result.feasible and across < 0.8 * in_parts


@pytest.mark.slow
@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_a_feeder_s_key_after_exchanges_is_that_of_its_edges(seed):
    rng = np.random.default_rng(seed)
    choices = expt.load([*saved(generated.district(seed)), "cost=reinforcement"]).choices
    is_busbar = np.isin(np.arange(choices.model.root + 1), [0, 1, choices.model.root])
    layout = Layout(choices.model, choices.closed, choices.switchable, is_busbar)
    for _ in range(30):
        moves = [move for ties in layout.ties.values() for tie in ties for move in layout.exchanges(tie)]
        move = moves[rng.integers(len(moves))]
        layout.apply(move)
        anew = Layout(choices.model, np.array(layout.closed), choices.switchable, is_busbar)
        assert set(move.new) <= set(anew.ties) == set(layout.ties)
        assert len(choices.tree(np.array(layout.closed)).bus) == choices.model.root + 1


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(1, 50), st.integers(1, 8)), min_size=1, max_size=7))
def test_the_cheapest_lift_equals_brute_force(offers):
    edge, price, eighths = np.array(offers).T
    subsets = [list(own) for size in range(1, 5) for own in itertools.combinations(range(len(offers)), size)]
    enough = [own for own in subsets if len(set(edge[own])) == len(own) and eighths[own].sum() >= 8]
    found = cheapest_cover(edge, price.astype(float), eighths / 8)
    if enough:
        assert sorted(found) in enough and price[found].sum() == min(price[own].sum() for own in enough)
    else:
        assert found is None
