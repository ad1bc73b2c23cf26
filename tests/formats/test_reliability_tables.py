"""Failure rates, devices and customers in people's own tables."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import expt
from tests.support import DATA, folder, reference, run

KNOWN = reference("reliability")["indices"]["rbts2"]["E"]
LINES = (
    "line,from_bus,to_bus,length_km,failures_per_year,repair_hours,from_device|1,S,a,2,0.2,4,breaker|2,a,b,1,0.1,6,fuse"
)
LOADS = "bus,average_kw,customers|a,100,30|b,50,10"
# Bus a is off 0.2 times for 4 h, and bus b also 0.1 times for 6 h.
BY_HAND = {"saifi": 0.225, "saidi_h": 0.95, "caidi_h": 0.95 / 0.225, "ens_kwh": 150}
ELECTRICAL = {
    "lines": "line,from_bus,to_bus,length_km,r_ohm,x_ohm,kind,failures_per_year,repair_hours,from_device,"
    "to_device,closed|"
    "1,S,a,2,0.5,0.5,overhead,0.2,4,breaker,switch,yes|2,a,b,1,0.5,0.5,cable,,,,,yes|3,S,b,1,0.5,0.5,cable,0,0,,,no",
    "transformers": "transformer,hv_bus,lv_bus,rating_mva,hv_kv,lv_kv,vk_percent,vkr_percent,failures_per_year,"
    "repair_hours,hv_device|T,b,c,0.4,11,0.4,4,1,0.5,7,fuse",
    "loads": "bus,p_kw,q_kvar,average_kw,customers|a,200,0,100,30|c,80,0,50,10|c,20,0,5,2|b,0,0,0,3",
    "substations": "bus|S",
}


def feeder(lines=LINES, loads=LOADS):
    return [*folder(lines=lines, loads=loads), "network.source=S"]


def measures(*overrides):
    return run(*overrides, "solver=evaluate").measures


def frames():
    return {name: pd.read_csv(DATA / f"rbts2/{name}.csv") for name in ("buses", "lines")}


def assert_is_bus_2(result):
    assert result.problem == "reliability" and result.warnings == []
    assert (result.measures["saidi_h"], result.measures["ens_kwh"]) == pytest.approx((KNOWN["saidi"], KNOWN["ens_kwh"]))


def test_a_folder_a_workbook_and_frames_need_no_impedance_no_voltage_and_no_cost():
    shutil.copytree(DATA / "rbts2", "net")
    with pd.ExcelWriter("net.xlsx") as book:
        for name, frame in frames().items():
            frame.to_excel(book, sheet_name=name.title(), index=False)
    for network in ("net", "net.xlsx", frames()):
        assert_is_bus_2(expt.solve(network, solver="evaluate"))


def test_the_description_is_a_mapping_that_gives_the_same(command):
    shutil.copytree(DATA / "rbts2", "net")
    status, printed = command("--describe", "net")
    assert status == 0 and "57 buses, 58 lines" in printed and "fill in" not in printed
    Path("net.yaml").write_text(printed)
    assert_is_bus_2(run("network=net.yaml", "solver=evaluate"))


@pytest.mark.parametrize(
    ("lines", "loads"),
    [
        (LINES, LOADS),
        (
            "Section;From;To;Length (m);Failure rate (1/km/yr);MTTR (h);Device at from|"
            "1;S;a;2000;0,1;4;CB|2;a;b;1000;0,1;6;Fuse",
            "Node;Average load (MW);Number of customers|a;0,1;30|b;0,05;10",
        ),
        (
            "from,to,λ (f/yr),Repair time [hours],Protection from,Protection to|"
            "S,a,0.2,4,Recloser,-|b,a,0.1,6,,cut-out",
            "bus,Peak load (kW),Avg. kW,No. of customers|a,300,100,30|b,90,50,10",
        ),
    ],
    ids=["ours", "by length", "other words"],
)
def test_headers_units_and_devices_are_read_as_people_write_them(lines, loads):
    assert measures(*feeder(lines, loads)) == pytest.approx(BY_HAND)


def test_one_table_may_hold_it_all():
    Path("one.csv").write_text(
        "from,to,failures_per_year,repair_hours,from_device,average_kw,customers\n"
        "S,a,0.2,4,breaker,100,30\nb,a,0,0,none,0,0\nb,c,0.1,6,fuse,50,10\n"
    )
    assert measures("network=file", "network.path=one.csv", "network.source=S") == pytest.approx(BY_HAND)


def test_customers_may_stand_with_the_buses_and_the_loads_apart():
    network = folder(lines=LINES, buses="bus,customers,source|S,0,yes|a,30,|b,10,", loads="bus,p_kw|a,100|b,20|b,30")
    assert measures(*network, "cost.load_factor=1") == pytest.approx(BY_HAND)


def test_transformers_may_have_a_table_of_their_own():
    units = "hv_bus,lv_bus,failures_per_year,repair_hours,hv_device|a,b,0.1,6,fuse"
    network = folder(lines=LINES.rpartition("|")[0], transformers=units, loads=LOADS)
    assert measures(*network, "network.source=S") == pytest.approx(BY_HAND)


def test_lengths_and_customers_are_enough():
    found = measures(*feeder("from,to,length_km,kind|S,a,2,overhead|a,b,1,cable"), "cost=reliability")
    assert (found["saifi"], found["saidi_h"]) == pytest.approx((0.13 + 0.04, 0.13 * 5 + 0.04 * 30))


def test_every_wrong_cell_is_named_at_once(command):
    lines = LINES.replace("0.2,4,breaker", "-0.2,4,relay").replace("0.1,6", "0.1,soon")
    status, printed = command(*feeder(lines, "bus,average_kw,customers|a,-1,30|b,50,2.5"))
    assert status == 2 and "has 5 errors" in printed
    assert 'lines.csv, row 2, line "1": failures_per_year is "-0.2"; give a number of 0 or more' in printed
    assert 'lines.csv, row 2, line "1": from_device is "relay"; give breaker, fuse, switch or none' in printed
    assert 'row 3, line "2": repair_hours is "soon"' in printed
    assert 'loads.csv, row 3, bus "b": customers is "2.5"; give a whole number' in printed


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("failures_per_year", "Failure rate"), ("repair_hours", "Repair time (shifts)"), ("average_kw", "Average load")],
)
def test_a_column_with_no_known_unit_is_asked_about_and_never_replaced_by_a_default(command, ours, theirs):
    network = feeder(LINES.replace(ours, theirs), LOADS.replace(ours, theirs))
    status, printed = command(*network)
    assert status == 2 and f"network.columns.{ours}" in printed
    assert measures(*network, f"network.columns.{ours}='{theirs}'") == pytest.approx(BY_HAND)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("from,to,failures_per_km_year|S,a,0.1|a,b,0.1", "failures for each km, and no length"),
        ("from,to,length_km,failures_per_year,failures_per_km_year|S,a,2,0.2,0.1|a,b,2,0.1,0.1", "come to 0.2"),
    ],
)
def test_a_rate_for_each_km_needs_a_length_that_agrees(command, lines, words):
    status, printed = command(*feeder(lines))
    assert status == 2 and words in printed


def test_a_network_with_no_customers_is_refused_and_one_that_does_not_count_them_is_told(command):
    status, printed = command(*feeder(loads="bus,average_kw,customers|a,100,0|b,50,0"))
    assert status == 2 and "it has no customers, and SAIFI and SAIDI are means over customers" in printed
    result = run(*feeder(loads="bus,average_kw|a,100|b,50"), "solver=evaluate")
    assert result.measures["saifi"] == pytest.approx(0.25) and "each load counts as one" in result.warnings[0]
    result = run(*feeder(loads="bus,average_kw,customers|a,100,3|b,50,"), "solver=evaluate")
    assert result.measures["saifi"] == pytest.approx(0.225) and "bus b has no number of customers" in result.warnings[0]


def test_a_network_with_no_open_point_is_planned_and_told_what_that_means(command):
    status, printed = command(*feeder())
    assert status == 0 and "warning: the network has no open point" in printed


@pytest.mark.parametrize("cost", ["check", "reinforcement"])
def test_a_cost_that_needs_impedances_refuses_a_network_with_none(command, cost):
    for network in (feeder(), ["network=rbts2"]):
        status, printed = command(*network, f"cost={cost}")
        assert status == 2 and "no impedances, and this cost needs them" in printed
        assert "Run instead:" in printed and printed.split()[-1] == "cost=reliability"


def test_a_cost_for_another_kind_of_network_points_to_this_one(command):
    status, printed = command("network=rbts2", "cost=siting")
    assert status == 2 and "The network does fit cost=reliability" in printed


def test_the_columns_are_written_with_a_planned_network():
    network = [*folder(**ELECTRICAL), "network.kv=11"]
    assert run(*network, "hydra.run.dir=out").problem == "check"
    before = run(*network, "cost=reliability", "solver=evaluate")
    after = run("network=file", "network.path=out/network", "cost=reliability", "solver=evaluate")
    assert before.measures["saifi"] == pytest.approx(0.2 + 0.04 + 0.5 * 12 / 45)
    assert after.measures == pytest.approx(before.measures)
    pd.testing.assert_frame_equal(after.tables["failure_rates"], before.tables["failure_rates"])


def test_a_cost_that_does_not_read_the_columns_is_only_warned_of_their_errors():
    tables = ELECTRICAL | {"loads": "bus,p_kw,q_kvar,customers|a,200,0,the mill"}
    result = run(*folder(**tables), "network.kv=11")
    assert result.feasible and "only cost=reliability needs that" in result.warnings[0]


@pytest.mark.parametrize(("header", "time", "hours"), [("Repair time (min)", 240, 4), ("repair_days", 2, 48)])
def test_a_repair_time_in_minutes_or_days_is_converted(header, time, hours):
    lines = f"line,from_bus,to_bus,failures_per_year,{header}|a,S,A,0.1,{time}"
    result = run(*folder(buses="bus,customers,average_kw,source|S,0,0,yes|A,10,100,no", lines=lines), "solver=evaluate")
    assert result.measures["saidi_h"] == pytest.approx(0.1 * hours)


def test_customers_with_no_load_get_a_warning():
    buses = "bus,customers,average_kw,source|S,0,0,yes|A,10,100,no|B,30,,no"
    lines = "line,from_bus,to_bus,failures_per_year,repair_hours|a,S,A,0.1,4|b,A,B,0.1,4"
    result = run(*folder(buses=buses, lines=lines), "solver=evaluate")
    assert any("bus B has customers and no load" in each for each in result.warnings)
