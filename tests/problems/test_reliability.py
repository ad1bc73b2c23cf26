"""Plans of switches: their errors, their tables, their page and their comparison."""

import json
from pathlib import Path

import pandas as pd
import pytest

import expt
from tests import nets
from tests.interruptions import Feeders, random_tables, with_switches
from tests.support import OUTSIDE, assert_page_is_sound, evaluate, needs_outside, opened, query, reference, run

BEST = reference("reliability")["placement"]["rbts2"]["by_price_per_kwh"]["2"]
BUS_2 = ["network=rbts2", "cost.keep_switches=false", "cost.price_per_kwh=2"]


def plan_of(*places):
    return {"switches": [dict(zip(("line", "end"), place.split(), strict=True)) for place in places]}


def test_the_reference_s_plan_has_its_price():
    result = evaluate(plan_of(*BEST["switches"]), *BUS_2)
    assert result.costs == pytest.approx({"switches": 3500, "energy_not_supplied": 2 * BEST["ens_kwh"]})
    assert list(result.measures) == ["saifi", "saidi_h", "caidi_h", "ens_kwh"] and result.lower_bound is None


def test_every_error_of_a_plan_is_named():
    plan = plan_of("99 to", "1 from", "2 to", "tie1 to", "4 from", "4 to", "4 to")
    with pytest.raises(expt.InputError) as refusal:
        evaluate(plan, "network=rbts2")
    expected = [
        '"99" is unknown',
        "a device already",
        "behind a fuse",
        "it is open",
        "cost.keep_switches=false",
        "twice",
    ]
    assert all(words in sentence for words, sentence in zip(expected, refusal.value.faults, strict=True))
    with pytest.raises(expt.InputError, match=r"switches\.0\.end: input should be 'from' or 'to'"):
        evaluate(plan_of("4 middle"), "network=rbts2")


def test_each_switch_saves_what_the_graph_loses_without_it():
    tables = random_tables(5, buses=10, devices=0.1)
    result = expt.solve(tables, settings={"cost.price_per_kwh": 1})
    switches = result.plan["switches"]
    share = tables["buses"].set_index("bus").customers / tables["buses"].customers.sum()
    planned = Feeders(with_switches(tables, switches))
    assert len(result.tables["switches"]) == len(switches) > 2
    assert result.tables["switches"].ens_saved_kwh.is_monotonic_decreasing
    for row in result.tables["switches"].itertuples():
        without = Feeders(
            with_switches(tables, [each for each in switches if each != {"line": row.line, "end": row.end}])
        )
        assert row.ens_saved_kwh == pytest.approx(without.ens_kwh() - planned.ens_kwh())
        assert row.saidi_saved_h == pytest.approx((without.expected()[1] - planned.expected()[1]) @ share)
        assert row.net_saving == pytest.approx(row.ens_saved_kwh - 500) and row.net_saving >= 0


def test_the_summary_and_the_load_points_have_before_and_after(command):
    status, printed = command(*BUS_2, "hydra.run.dir=out")
    points = pd.read_csv("out/load_points.csv")
    assert status == 0 and "The energy not supplied goes from 14,923 to 9,187 kWh a year" in printed
    assert (len(points), points.customers.sum()) == (22, 1908)
    assert (points.ens_before_kwh.sum(), points.ens_kwh.sum()) == pytest.approx((14922.59, BEST["ens_kwh"]))
    assert points.saidi_h @ points.customers / 1908 == pytest.approx(BEST["saidi"], abs=1e-6)


@pytest.mark.parametrize("solver", ["auto", "csa"])
def test_a_network_with_no_room_for_a_switch_is_told_so(command, solver):
    Path("net.csv").write_text("from,to,failures_per_year,from_device,average_kw,customers\nS,a,1,fuse,10,1\n")
    status, printed = command("network=file", "network.path=net.csv", "network.source=S", f"solver={solver}")
    assert status == 0 and "No switch can be added" in printed and "Total 250 USD" in printed


def test_options_are_compared_by_their_indices_and_their_switches(command):
    run(*BUS_2, "hydra.run.dir=some")
    run(*BUS_2, "solver=evaluate", "hydra.run.dir=none")
    status, printed = command("--compare", "none", "some", "hydra.run.dir=out")
    rows = [line.split() for line in printed.splitlines()]
    assert status == 0 and "switch at B2" in printed
    assert any(row[:1] == ["SAIDI"] and row[-1] == f"{BEST['saidi']:.4f}" for row in rows)


@pytest.mark.slow
def test_a_sweep_lists_the_indices_and_mlflow_has_them(command):
    assert command("-m", *BUS_2[:2], "cost.price_per_kwh=1,2", "tracking.enabled=true", "hydra.sweep.dir=out")[0] == 0
    assert pd.read_csv("out/summary.csv").saidi_h[1] == pytest.approx(BEST["saidi"], abs=1e-6)
    logged = [value for (value,) in query("select value from metrics where key = 'ens_kwh'")]
    assert pytest.approx(BEST["ens_kwh"]) in logged


def test_the_page_is_sound_and_names_stay_text(command, browser):
    tables = random_tables(5, buses=10, devices=0.2)
    hostile = "<img src=x onerror=alert(1)> $x^$"
    tables["lines"]["line"] += hostile
    tables["buses"]["name"] = hostile
    expt.solve(tables, settings={"cost.price_per_kwh": 1}, folder="out")
    text = assert_page_is_sound(browser, "out/report.html")
    assert hostile in text and "SAIDI (h)" in text and Path("out/time_off.png").exists()
    with opened(browser, "out/report.html") as page:
        count = len(expt.read_result("out").plan["switches"])
        page.click(f"#marks button:has-text('New switches: {count}')")
        assert hostile in page.text_content("#card") and "New switches" in page.text_content("#card")


def test_load_points_and_switches_are_in_the_geojson():
    tables = random_tables(5, buses=10, devices=0.1)
    tables["buses"] = tables["buses"].assign(longitude=7.8, latitude=48 + tables["buses"].index / 100)
    result = expt.solve(tables, settings={"report": False}, folder="out")
    features = json.loads(Path("out/plan.geojson").read_text())["features"]
    kinds = [(each["properties"]["table"], each["geometry"]["type"]) for each in features]
    assert kinds.count(("load_points", "Point")) == 10
    assert kinds.count(("switches", "Point")) == len(result.plan["switches"]) > 0


def test_keep_switches_takes_out_a_file_s_own_switches_too():
    network = [*nets.saved(nets.town()), "cost=reliability", "solver=evaluate"]
    bare = run(*network, "cost.keep_switches=false")
    assert "switch" not in set(bare.tables["failure_rates"].query("failures_per_year > 0").to_device)
    assert bare.measures["caidi_h"] == pytest.approx(30) and run(*network).measures["caidi_h"] < 20


@needs_outside
def test_the_switches_of_oberrhein_are_proved_optimal_under_the_outage_study_s_limits():
    result = expt.solve(OUTSIDE / "user_files/mv_oberrhein.json", "reliability", settings={"cost.keep_switches": False})
    assert result.gap_percent == 0 and "below 49 of the 141 branches" in " ".join(result.notes)
