"""The indices, against the reference, hand calculations, a search of the graph and a simulation."""

from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import expt
from tests import nets
from tests.interruptions import Feeders, problem_of, random_tables, with_random_limits, with_switches
from tests.support import assert_prices_agree, folder, reference, run

INDICES = reference("reliability")["indices"]
SEEDS = st.integers(0, 10**6)
NETWORKS = range(14)  # reading one takes longer than all that is asked of it
HEADER = "line,from_bus,to_bus,failures_per_year,repair_hours,from_device,to_device,closed|"
EVALUATE = ["cost=reliability", "solver=evaluate"]


@cache
def network(number):
    """Its tables and its problem."""
    tables = random_tables(
        number, 16, ties=number % 7 + number // 7, sources=1 + number % 2, devices=0.2 + number % 3 / 5
    )
    return tables, problem_of(tables, switch_price=70.0, price_per_kwh=3.0)


def hours_off(result):
    return dict(result.tables["load_points"][["bus", "saidi_h"]].values)


def said(result):
    return "\n".join(result.notes + result.warnings)


@pytest.mark.parametrize("case", "ABCDEF")
@pytest.mark.parametrize("name", INDICES)
def test_the_rbts_has_the_reference_s_indices(name, case):
    result = run(f"network={name}", f"network.case={case}", "solver=evaluate")
    found, known = result.measures, INDICES[name][case]
    assert ("no open point" in said(result)) == (case in "BCF")
    assert (found["saifi"], found["saidi_h"]) == pytest.approx((known["saifi"], known["saidi"]), abs=1e-6)
    assert found["ens_kwh"] == pytest.approx(known["ens_kwh"], abs=1e-3)
    assert found["caidi_h"] == pytest.approx(known["saidi"] / known["saifi"], rel=1e-5)


def test_the_first_load_point_of_bus_2_is_as_worked_by_hand():
    first = run("network=rbts2", "network.case=A", "solver=evaluate").tables["load_points"].iloc[0]
    main = 0.065 * np.array([0.75, 0.75, 0.75, 0.6])
    hours = 5 * main[0] + main[1:].sum() + 5 * 0.065 * 0.6 + 200 * 0.015
    assert (first.bus, first.customers) == ("LP1", 210)
    assert (first.saifi, first.saidi_h) == pytest.approx((main.sum() + 0.065 * 0.6 + 0.015, hours))
    assert (first.caidi_h, first.ens_kwh) == pytest.approx((hours / first.saifi, 535 * hours))


@pytest.mark.parametrize(
    ("ties", "hours"),
    [
        ("", {"b": 5, "c": 5}),
        ("|t,b,d,0,0,switch,switch,no", {"b": 1, "c": 5}),
        ("|t,b,d,0,0,switch,switch,no|u,b,c,0,0,switch,switch,no", {"b": 1, "c": 1}),
        ("|u,b,c,0,0,switch,switch,no", {"b": 5, "c": 5}),
        ("|u,b,a,0,0,switch,switch,no", {"b": 5, "c": 5}),
        ("|t,b,x,0,0,switch,switch,no|u,x,d,0,0,switch,switch,no", {"b": 1, "c": 5}),
    ],
    ids=["no tie", "one", "through two", "far end cut off", "far end in the zone", "through a bus that is not fed"],
)
def test_a_tie_helps_only_if_a_source_reaches_it(ties, hours):
    lines = "1,S,a,1,5,breaker,none,yes|2,a,b,0,0,switch,none,yes|3,a,c,0,0,switch,none,yes|4,S,d,0,0,breaker,none,yes"
    files = folder(lines=HEADER + lines + ties, loads="bus,average_kw,customers|b,10,1|c,10,1")
    assert hours_off(run(*files, "network.source=S", *EVALUATE)) == hours


@pytest.mark.parametrize("seed", NETWORKS)
def test_each_bus_is_off_as_a_search_of_the_graph_finds(seed):
    tables, problem = network(seed)
    number, hours = Feeders(tables).expected()
    found = problem.before
    assert found.number == pytest.approx(number.to_numpy()) and found.hours == pytest.approx(hours.to_numpy())


@pytest.mark.parametrize("seed", range(5))
def test_a_simulation_of_many_years_agrees(seed):
    tables = random_tables(seed, 25, ties=seed, sources=1 + seed % 2, devices=0.5)
    tables["lines"]["repair_hours"] += 2  # so that no repair, however lucky, ends before the switching
    years = Feeders(tables).simulated(40_000, seed)
    problem = problem_of(tables)
    found = problem.evaluate(problem.standing()).measures
    error = years.std(axis=0) / np.sqrt(len(years))
    assert (error < 0.006 * years.mean(axis=0)).all()
    assert (np.abs(years.mean(axis=0) - [found["saifi"], found["saidi_h"], found["ens_kwh"]]) < 4 * error).all()


@pytest.mark.slow
@given(st.sampled_from(NETWORKS), SEEDS)
def test_under_limits_a_tie_feeds_what_it_can_beyond_a_device(number, seed):
    tables, unlimited = network(number)
    problem, can_feed = with_random_limits(unlimited, seed)
    assert problem.before.hours == pytest.approx(Feeders(tables).expected(can_feed)[1].to_numpy())


@given(st.sampled_from(NETWORKS), SEEDS, st.booleans())
def test_a_switch_changes_no_interruption_and_lengthens_none(number, seed, is_limited):
    _, problem = network(number)
    if is_limited:
        problem, _ = with_random_limits(problem, seed)
    rng = np.random.default_rng(seed)
    some = rng.random(problem.form.candidates) < 0.3
    fewer, more = problem.interruptions(some), problem.interruptions(some | (rng.random(len(some)) < 0.3))
    assert np.array_equal(fewer.number, more.number) and (more.hours <= fewer.hours + 1e-12).all()


@pytest.mark.slow
@given(st.sampled_from(NETWORKS), st.randoms())
def test_a_plan_is_priced_as_the_network_that_has_its_switches(number, random):
    tables, problem = network(number)
    switches = [end for end in Feeders(tables).free_ends() if random.random() < 0.4]
    ens_kwh = Feeders(with_switches(tables, switches)).ens_kwh()
    found = problem.evaluate(problem.parse({"switches": switches}, "plan"))
    assert found.costs == pytest.approx({"switches": 70 * len(switches), "energy_not_supplied": 3 * ens_kwh})
    assert problem.describe(~problem.standing())["switches"] == Feeders(tables).free_ends()


@pytest.mark.parametrize(("seed", "is_limited"), [(1, False), (2, False), (3, True)])
def test_the_price_of_a_population_is_the_plain_one(seed, is_limited):
    tables = random_tables(seed, 30, ties=8, sources=1 + seed % 2, devices=0.15)
    problem = with_random_limits(problem_of(tables), seed)[0] if is_limited else problem_of(tables)
    assert bool(problem.study.backfeed.relays) != is_limited
    genes = np.random.default_rng(seed).random((60, problem.n_genes)) * np.linspace(0.5, 1, 60)[:, None]
    assert_prices_agree(problem, genes)


def ring(tie_a):
    """Two feeders at 11 kV. The first has 52 A of load at a, and 26 A at b."""
    lines = (
        "line,from_bus,to_bus,r_ohm,x_ohm,max_current_a,failures_per_year,repair_hours,from_device,to_device,closed|"
        "1,S,a,0.1,0.1,200,1,5,breaker,switch,yes|2,a,b,0.1,0.1,200,0,0,switch,none,yes|"
        f"3,S,c,0.1,0.1,200,0,0,breaker,none,yes|t,b,c,0.1,0.1,{tie_a},0,0,switch,switch,no"
    )
    loads = "bus,p_kw,q_kvar,customers|a,1000,0,1|b,500,0,1"
    return [*folder(lines=lines, loads=loads), "network.kv=11", "network.source=S", *EVALUATE]


@pytest.mark.parametrize(("tie_a", "hours"), [(100, {"a": 1, "b": 1}), (50, {"a": 5, "b": 1}), (20, {"a": 5, "b": 5})])
def test_a_tie_feeds_only_what_the_outage_study_finds_within_its_rating(tie_a, hours):
    result = run(*ring(tie_a))
    assert hours_off(result) == hours and "within limits (cost.tie_limits)" in said(result)


def test_the_limits_of_a_tie_are_keys():
    assert hours_off(run(*ring(20), "cost.tie_limits=false")) == {"a": 1, "b": 1}
    assert hours_off(run(*ring(50), "cost.outage_loading_percent=160")) == {"a": 1, "b": 1}
    unstudied = run(*ring(100), "cost.outage_kv=[20,52]")
    assert hours_off(unstudied) == {"a": 5, "b": 5} and "leaves out 1 tie" in said(unstudied)


def village():
    """A transformer, 2 km of cable, a recloser, 3 km overhead, and a transformer with two streets of 100 m."""
    net = pp.create_empty_network()
    high, bar, near, far, low, east, west = (pp.create_bus(net, kv) for kv in (110, 20, 20, 20, 0.4, 0.4, 0.4))
    pp.create_ext_grid(net, high)
    pp.create_transformer(net, high, bar, "25 MVA 110/20 kV")
    pp.create_line(net, bar, near, 2, nets.CABLE)
    pp.create_switch(net, near, pp.create_line(net, near, far, 3, "48-AL1/8-ST1A 20.0"), "l", type="CB")
    pp.create_transformer(net, far, low, "0.4 MVA 20/0.4 kV")
    for street in (east, west):
        pp.create_line(net, low, street, 0.1, "NAYY 4x150 SE")
    for bus, p_mw in [(near, 1.0), (east, 0.01), (east, 0.02), (west, 0.03)]:
        pp.create_load(net, bus, p_mw)
    return net


def test_another_tool_s_file_gets_rates_by_kind_and_length_and_the_usual_protection():
    result = expt.solve(village(), "reliability", "evaluate")
    points = result.tables["load_points"].set_index("bus")
    number = np.cumsum([0.015, 0.04 * 2, 0.065 * 3, 0.015, 0.04 * 0.1])
    hours = np.cumsum([0.015 * 10, 0.04 * 2 * 30, 0.065 * 3 * 5, 0.015 * 10, 0.04 * 0.1 * 30])
    assert list(points.saifi) == pytest.approx(number[[1, 4, 4]])
    assert list(points.saidi_h) == pytest.approx(hours[[1, 4, 4]])
    assert list(points.customers) == [1, 2, 1] and list(points.average_kw) == pytest.approx([600, 18, 18])
    for words in ("failure rates are assumed", "a breaker at the head of 1 feeder", "each load counts as one"):
        assert words in said(result)


def test_a_pandapower_network_may_carry_its_own_figures_and_a_gap_in_them_is_pointed_out():
    net = village()
    net.line["failures_per_year"] = [0.5, np.nan, 0, 0]
    net.trafo["failures_per_year"] = 0.0
    net.load["customers"] = [7, 1, 1, 1]
    net.load["average_kw"] = [100, 0, 0, 0]
    result = expt.solve(net, "reliability", "evaluate", settings={"cost.cable.repair_hours": 8})
    assert result.measures["saifi"] == pytest.approx(0.5 + 0.3 * 0.065 * 3)
    assert result.measures["ens_kwh"] == pytest.approx(100 * 0.5 * 8)
    assert any("branch 1 has no figure" in line for line in result.warnings)


def test_a_transformer_of_three_windings_fails_once():
    net = pp.create_empty_network()
    buses = [pp.create_bus(net, kv) for kv in (110, 20, 10)]
    pp.create_ext_grid(net, buses[0])
    pp.create_transformer3w(net, *buses, "63/25/38 MVA 110/20/10 kV")
    pp.create_loads(net, buses[1:], 1.0)
    result = expt.solve(net, "reliability")
    assert (result.measures["saifi"], result.measures["saidi_h"]) == pytest.approx((0.015, 0.15))
    assert result.plan == {"switches": []}


def test_transformers_in_parallel_back_each_other_up_and_cables_in_parallel_fail_together():
    net = nets.town()
    result = expt.solve(net, "reliability", "evaluate")
    north = net.bus.index[net.bus.name.str.startswith("North")]
    is_north = net.line.to_bus.isin(north) | net.line.from_bus.isin(north)
    opened = net.switch.element[(net.switch.et == "l") & ~net.switch.closed]
    length_km = net.line.length_km[is_north].drop(opened, errors="ignore").sum()
    points = result.tables["load_points"].set_index("name")
    assert points.saifi["North 1"] == pytest.approx(0.04 * length_km)
    assert "interrupt nobody" in said(result) and "takes out those beside it" in said(result)


def test_a_feeder_with_no_protection_gets_a_breaker_and_a_warning():
    lines = HEADER + "1,S,a,1,5,none,none,yes|2,S,b,2,5,switch,none,yes"
    result = run(*folder(lines=lines, loads="bus,average_kw,customers|a,1,1|b,1,1"), "network.source=S", *EVALUATE)
    assert hours_off(result) == {"a": 5, "b": 10}
    assert any("line 1, 2 and the source, so a breaker is assumed" in line for line in result.warnings)


def test_a_line_with_no_length_takes_the_key_s_and_is_warned_of():
    result = run("network=matpower", "network.case=case33bw", *EVALUATE, "cost.default_length_km=0.5")
    assert result.measures["saifi"] == pytest.approx(32 * 0.5 * 0.065)
    assert any("cost.default_length_km" in line for line in result.warnings)


@pytest.mark.parametrize(
    ("change", "words"),
    [({"closed": "yes"}, "closes a loop"), ({"closed": "no"}, "not fed from any source")],
)
def test_a_loop_and_a_customer_who_is_never_fed_are_refused(change, words):
    tables = random_tables(1, ties=1)
    with pytest.raises(expt.InputError, match=words):
        problem_of(tables | {"lines": tables["lines"].assign(**change)})


def test_a_network_that_never_fails_has_indices_of_zero():
    tables = random_tables(0)
    result = expt.solve(tables | {"lines": tables["lines"].assign(failures_per_year=0.0)})
    assert set(result.measures.values()) == {0} and result.plan == {"switches": []}


@pytest.mark.slow
def test_a_long_feeder_of_thousands_of_buses_is_as_its_sums_say():
    count = 3000
    names = [f"B{k}" for k in range(count + 1)]
    lines = {"from_bus": names[:-1], "to_bus": names[1:], "failures_per_year": 0.001, "repair_hours": 5}
    lines["from_device"] = ["breaker"] + ["switch"] * (count - 1)
    loads = pd.DataFrame({"bus": names[1:], "average_kw": 1.0, "customers": 1})
    result = expt.solve({"lines": pd.DataFrame(lines), "loads": loads}, settings={"network.source": "B0"})
    assert result.measures["saidi_h"] == pytest.approx(0.001 * (count + 4 * (count + 1) / 2))
    assert (result.plan, result.gap_percent) == ({"switches": []}, 0)
