"""Requests to connect, against hand calculations, pandapower and the best known prices."""

import copy
import json
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import expt
from tests.nets import hamlet, saved
from tests.rebuilt import assert_plan_keeps_every_limit, rebuilt
from tests.support import OUTSIDE, ROOT, folder, needs_outside, opened, reference, run

RIVERSIDE = f"{ROOT}/examples/riverside"
EXAMPLE = ["network=file", f"network.path={RIVERSIDE}", "cost=connection", f"cost.requests={RIVERSIDE}/requests.csv"]


def line(requests, kw=2000, *more):
    """A 100 A line, 2 km long, which carries 3,464 kW. A cable beside it costs 160,000."""
    tables = folder(
        buses=f"bus,p_kw,q_kvar,x_km,y_km|A,0,0,0,0|B,{kw},0,2,0",
        lines="line,from_bus,to_bus,length_km,r_ohm,x_ohm,max_current_a|a,A,B,2,0.5,0.3,100",
    )
    Path("requests.csv").write_text(requests.replace("|", "\n"))
    return [*tables, "network.kv=20", "network.source=A", "cost=connection", "cost.requests=requests.csv", *more]


def test_a_request_fits_or_pays_for_its_works_and_each_is_studied_alone():
    result = run(*line("request,kind,p_kw,bus|one,load,1000,B|two,load,1000,B|big,load,2000,B"))
    table = result.tables["connections"]
    assert list(table["fits"]) == [True, True, False] and list(table["total_cost"]) == [0, 0, 160000]
    assert table["limited_by"][2].startswith("line a") and not table["limited_by"][0]
    assert table["voltage_change_percent"][0] == pytest.approx(-100 * 1.0 * 0.5 / 20**2, rel=0.02)
    assert result.total_cost == 160000 and result.feasible


def test_the_customer_pays_nothing_for_what_the_network_needs_anyway():
    result = run(*line("request,kind,p_kw,bus|one,load,500,B", 5000))
    assert (result.total_cost, result.measures["base_cost"]) == (0, 160000)
    assert list(result.tables["works"]["branch"]) == ["a"]


def test_alternatives_are_ranked_and_only_the_best_counts():
    result = run(*line("request,kind,p_kw,bus|farm,load,2000,B|farm,load,2000,A"))
    assert result.tables["connections"][["bus", "rank"]].to_numpy().tolist() == [["A", 1], ["B", 2]]
    assert result.total_cost == 0


def test_coordinates_get_a_cable_of_the_distance_times_the_detour():
    # 0.5 km from B, whose line is too weak, and 2.5 km from A: 52,000 + 160,000 against 260,000.
    result = run(*line("request,kind,p_kw,x_km,y_km|depot,load,2000,2.5,0"))
    rows = result.tables["connections"][["bus", "cable_km", "cable_cost", "works_cost"]].to_numpy().tolist()
    assert rows == [["B", 0.65, 52000, 160000], ["A", 3.25, 260000, 0]]
    assert result.costs == {"cables": 52000, "works": 160000}


def test_generation_brings_the_case_of_feed_in_to_a_network_that_had_none():
    # With a tenth of the load, 4,000 − 200 kW flow back.
    table = run(*line("request,kind,p_kw,bus|sun,pv,4000,B")).tables["connections"]
    assert table["total_cost"][0] == 160000 and "peak_feed_in" in table["limited_by"][0]


def test_a_request_follows_the_file_s_factor_for_its_kind():
    net = hamlet(0)
    net.sgen, net.load["p_mw"] = net.sgen.iloc[:0], 0.005
    factors = {"pload": 1, "qload": 0, "Wind_p": [1.0], "PV_p": 0.1, "RES_p": 1, "Slack_vm": 1.0}
    net["loadcases"] = pd.DataFrame(factors, index=["windy"])
    requests = [{"request": kind, "kind": kind, "p_kw": 200, "bus": 2} for kind in ("pv", "wind")]
    result = expt.solve(net, "connection", settings={"cost.requests": requests})
    assert list(result.tables["connections"]["fits"]) == [True, False]


def test_a_request_that_no_works_can_connect_exits_3_and_the_others_are_answered(command):
    status, printed = command(*line("request,kind,p_kw,bus|giant,load,90000,B|one,load,2000,B"), "hydra.run.dir=out")
    result = expt.read_result("out")
    assert status == 3 and 'request "giant" is not connected' in printed
    assert result.total_cost == 160000 and result.tables["connections"]["total_cost"].isna()[0]


@pytest.mark.parametrize(
    ("requests", "words"),
    [
        ("request,kind,p_kw,bus|one,load,10,Z", r'row 2.*bus "Z" is not in the network'),
        ("request,kind,p_kw,x_km,y_km|one,load,10,90,0", r'row 2: request "one" is 88.0 km from.*max_distance_km'),
        ("request,kind,p_kw,latitude,longitude|one,load,10,50,8", "coordinates are x_km and y_km"),
        ("request,kind,p_kw,bus|one,load,10,", "neither a bus nor coordinates"),
        ("request,kind,p_kw,bus|one,battery,10,B", "give load, pv or wind"),
        ("request,kind,p_kw,bus|one,load,-10,B", "above 0"),
        ("request,kind,p_kw,power_factor,bus|one,load,10,95,B", "up to 1"),
    ],
)
def test_a_wrong_request_is_refused_with_its_row(requests, words):
    with pytest.raises(expt.InputError, match=words):
        run(*line(requests))


def test_with_no_requests_it_says_how_to_give_them(command):
    status, printed = command(*EXAMPLE[:3])
    assert status == 2 and "cost.requests=requests.csv" in printed


@pytest.mark.parametrize("solver", ["rules", pytest.param("csa", marks=pytest.mark.slow)])
def test_another_solver_plans_each_request(solver):
    assert run(*line("request,kind,p_kw,bus|big,load,2000,B"), f"solver={solver}").total_cost == 160000


def test_a_stored_study_is_priced_again_to_the_same_table():
    first = run(*EXAMPLE, "hydra.run.dir=first")
    again = run(*EXAMPLE, "solver=evaluate", "solver.plan=first")
    pd.testing.assert_frame_equal(first.tables["connections"], again.tables["connections"])


def test_each_customer_s_page_has_their_own_request_alone_and_keeps_their_text(command, browser):
    requests = "request,kind,p_kw,bus|<b>Ann</b>,load,2000,B|../Bob,load,100,B"
    assert command(*line(requests), "report=true", "hydra.run.dir=out")[0] == 0
    ann, bob = sorted(Path("out/letters").iterdir())
    with opened(browser, ann, viewport={"width": 390, "height": 800}) as page:
        text = page.inner_text("body")
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert "<b>Ann</b>" in text and "160,000 EUR" in text and "Bob" not in text
    assert "with no works" in bob.read_text() and f"letters/{bob.name}" in Path("out/report.html").read_text()


@needs_outside
def test_mv_rural_s_requests_meet_the_best_known_prices_and_keep_their_limits_in_pandapower():
    net = pp.from_json(str(OUTSIDE / "simbench/1-MV-rural--2-sw.json"))
    base = reference("reinforcement_switching")["1-MV-rural--2-sw"]["plan"]
    Path("base.json").write_text(json.dumps(base))
    known = [("load", 1500, 68, 20200), ("pv", 2000, 15, 392800), ("pv", 2000, 43, 277600), ("pv", 2000, 68, 421600)]
    pd.DataFrame(known, columns=["kind", "p_kw", "bus", "known"]).iloc[:, :3].to_csv("requests.csv", index=False)
    result = run(*saved(net), "cost=connection", "cost.committed=base.json", "cost.requests=requests.csv")
    built = rebuilt(net, base)[0]
    prices = result.tables["connections"]["total_cost"]
    for (kind, p_kw, bus, most), found, price in zip(known, result.plan["connections"], prices, strict=True):
        own = copy.deepcopy(built)
        if kind == "load":
            pp.create_load(own, bus, p_kw / 1000)
        else:
            pp.create_sgen(own, bus, p_kw / 1000, type="PV")
        assert price == pytest.approx(assert_plan_keeps_every_limit(own, found["works"]))
        assert price <= most


def test_a_request_that_no_case_runs_is_refused_or_runs_in_full():
    overrides = line("request,kind,p_kw,bus|sun,pv,9000,B")
    with pytest.raises(expt.InputError, match="no planning case has any pv"):
        run(*overrides, "cost.cases=[{name:winter,load:1,generation:0}]")
    folder(cases="case,bus,p_kw,q_kvar|winter,B,2000,0")
    assert run(*overrides).total_cost == 160000


def test_many_points_are_screened_and_the_run_says_so():
    result = run(*line("request,kind,p_kw,bus|big,load,2000,B"), "cost.thorough_points=0")
    assert result.total_cost == 160000 and "only a brief search" in result.warnings[0]
