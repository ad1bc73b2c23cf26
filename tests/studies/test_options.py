"""Single runs on one network side by side: their figures against pandapower's and hand calculations, and the rule."""

import json
import shutil
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

from tests.support import ROOT, folder, opened, run

STORED = ROOT / "tests/stored/release_0_2_0"
STATISTICS = ["summary.csv", "pairs.csv", "ranks.csv", "runs.csv", "comparison.json", "tables.tex"]
CABLE = (
    "cost.cables=[{name:thick,max_kv:24,r_ohm_per_km:0.1,x_ohm_per_km:0.1,c_nf_per_km:0,max_current_a:400,"
    "trench_per_km:50000,price_per_km:10000}]"
)


def feeder(name="Mill", p_kw=2000):
    """At 10 kV, 2 MW draw about 118 A, so line a must be reinforced. Its 2 km cost 2 × 60,000."""
    tables = {
        "buses": f"bus,name,p_kw,q_kvar|S,,0,0|01,{name},{p_kw},0|2,,10,0",
        "lines": "line,name,from_bus,to_bus,length_km,r_ohm_per_km,x_ohm_per_km,max_current_a|"
        f"a,{name},S,01,2,0.5,0.3,100|b,,01,2,1,0.5,0.3,100",
        "substations": "bus|S",
    }
    return [*folder(**tables), "network.kv=10"]


def reinforced(name, *overrides):
    return run(*overrides, "cost=reinforcement", "solver=rules", CABLE, f"hydra.run.dir={name}")


def compared(command, *paths):
    status, printed = command("--compare", *paths, "hydra.run.dir=out")
    assert status == 0, printed
    table = pd.read_csv("out/options.csv", dtype=str, keep_default_na=False, encoding="utf-8-sig")
    return table.set_index(["section", "item", "unit"]).sort_index(), printed


def row(table, section, item, unit=""):
    return list(table.loc[section, item, unit])


def figures(table, section, item, unit):
    return [float(cell) if cell else None for cell in row(table, section, item, unit)]


def test_prices_and_works_are_by_hand_and_units_never_share_a_row(command):
    network = feeder()
    reinforced("a", *network)
    run(*network, "cost=reinforcement", "solver=rules", CABLE, "cost.cables.0.price_per_km=15000", "hydra.run.dir=b")
    reinforced("c", *network, "cost.currency=GBP")
    run(*network, "hydra.run.dir=d")
    table, printed = compared(command, "a", "b", "c", "d")
    assert figures(table, "Price", "Total", "EUR") == [120_000, 130_000, None, None]
    assert figures(table, "Price", "Total", "GBP") == [None, None, 120_000, None]
    assert figures(table, "Price", "Above the cheapest", "EUR") == [0, 10_000, None, None]
    assert ("Price", "Above the cheapest", "GBP") not in table.index
    assert row(table, "Options", "Keeps its limits") == ["yes", "yes", "yes", "no"]
    settings = row(table, "Options", "Settings")
    assert "cost.cables.0.price_per_km=15000" in settings[1] and "cost.currency=GBP" in settings[2]
    assert "hydra" not in str(settings) and "network" not in str(settings)
    works = row(table, "Works in every plan", '"Mill" (a)')
    assert [cell.partition(": ")[2] for cell in works] == ["120,000 EUR", "130,000 EUR", "120,000 GBP", ""]
    assert "Of a, b, the cheapest is a: 120,000 EUR" in printed and "is loaded to 11" in printed
    assert "Whitney" not in printed and "rank" not in printed
    assert all(Path("out", name).exists() for name in STATISTICS)


def test_losses_and_margins_are_pandapower_s_by_each_run_s_own_limits(command):
    network = feeder()
    cases = "cost.cases=[{name:night,load:0.2},{name:day,load:1,max_loading:1.5}]"
    run(*network, cases, "hydra.run.dir=a")
    run(*network, cases, "cost.min_voltage_pu=0.99", "hydra.run.dir=b")
    table, printed = compared(command, "a", "b")
    net = pp.create_empty_network()
    buses = pp.create_buses(net, 3, 10)
    pp.create_ext_grid(net, buses[0])
    pp.create_lines_from_parameters(net, buses[:2], buses[1:], [2, 1], 0.5, 0.3, 0, 0.1)
    pp.create_loads(net, buses[1:], [2, 0.01])
    pp.runpp(net, numba=False)
    lowest = net.res_bus.vm_pu.min()
    assert figures(table, "Losses", "day", "kW") == pytest.approx([1000 * net.res_line.pl_mw.sum()] * 2)
    lower = figures(table, "Least margins", "To the lower voltage limit", "pu")
    assert lower == pytest.approx([lowest - 0.95, lowest - 0.99], abs=1e-7)
    assert figures(table, "Least margins", "To the upper voltage limit", "pu") == pytest.approx([0.05, 0.05])
    loading = figures(table, "Least margins", "To a loading limit", "points")
    assert loading == pytest.approx([150 - net.res_line.loading_percent.max()] * 2)
    assert row(table, "Least margins", "To the lower voltage limit: details")[1].startswith("bus 2; in day;")
    assert row(table, "Least margins", "To a loading limit: details")[0].startswith('branch "Mill" (a); in day;')
    assert "the limits differ: cost.min_voltage_pu is not set in a; 0.99 in b" in printed
    assert "cases differ" not in printed and "Only a keeps its limits" in printed


def test_a_case_with_no_solution_leaves_no_margin_and_other_cases_are_warned_of(command):
    network = feeder()
    run(*network, "cost.cases=[{name:day,load:0.5}]", "hydra.run.dir=a")
    run(*network, "cost.cases=[{name:day,load:0.1},{name:storm,load:90}]", "hydra.run.dir=b")
    table, printed = compared(command, "a", "b")
    assert row(table, "Least margins", "To the lower voltage limit", "pu")[1] == "no solution"
    assert row(table, "Losses", "storm", "kW") == ["", "no solution"]
    assert row(table, "Losses", "day: details") == ["at 1,005.0 kW of load", "at 201.0 kW of load"]
    assert "storm is only in b" in printed and "in day is 1,005.0 kW in a; 201.0 kW in b" in printed


def test_years_and_committed_works_are_shown_and_not_subtracted(command):
    network = feeder()
    reinforced("a", *network)
    reinforced("b", *network, "cost.switch_price=1")
    pd.read_csv("b/works.csv", dtype=str).assign(year=3, committed=True).to_csv("b/works.csv", index=False)
    result = json.loads(Path("b/result.json").read_text())
    result["measures"]["committed_cost"] = 120_000
    Path("b/result.json").write_text(json.dumps(result | {"total_cost": 0, "costs": {"lines": 0}}))
    table, printed = compared(command, "a", "b")
    assert row(table, "Works that differ", '"Mill" (a)')[1].endswith("in year 3, committed: 120,000 EUR")
    assert figures(table, "Price", "Committed, not in the total", "EUR") == [None, 120_000]
    assert "cheapest" not in printed


@pytest.mark.parametrize("name", sorted(path.name for path in (STORED / "runs").iterdir() if path.name != "siting"))
def test_a_folder_of_an_earlier_release_is_an_option_with_any_cost(command, name):
    shutil.copytree(STORED / "runs" / name, "a")
    shutil.copytree(STORED / "runs" / name, "b")
    table, printed = compared(command, "a", "b")
    result = json.loads(Path("a/result.json").read_text())
    assert float(table.loc["Price"].query("item.str.match('Total|Loss,')")["a"].item()) == pytest.approx(
        result["total_cost"]
    )
    sections = set(table.index.get_level_values("section"))
    assert ("Works in every plan" in sections) == bool(result["plan"]) and "Works that differ" not in sections
    if "loss_kw" in result["measures"]:
        losses = sorted(table.loc["Losses"]["a"].astype(float))
        assert losses == pytest.approx(sorted(result["measures"]["loss_kw"]))
        assert row(table, "Least margins", "To the lower voltage limit", "pu") == ["not stored"] * 2
        lowest = min(result["measures"]["min_voltage_pu"])
        assert f"lowest: {lowest:.4f} pu" in row(table, "Least margins", "To the lower voltage limit: details")[0]
        assert "there is no least_margins.csv in a, b" in printed


def test_an_experiment_on_solvers_gets_its_statistics(command):
    race = ["network=jalilzade38", "budget=100"]
    run(*race, "solver=random", "hydra.run.dir=plans/a")
    run(*race, "solver=random", "scenario=2", "hydra.run.dir=plans/b")
    run(*race, "solver=random", "seed=1", "hydra.run.dir=seed")
    run(*race, "solver=random", "scenario=2", "repeats=2", "hydra.run.dir=repeats")
    run(*feeder(), "hydra.run.dir=other")
    assert command("-m", *race, "solver=random", "scenario=1,2", "hydra.sweep.dir=sweep")[0] == 0
    Path("results.csv").write_text("solver,benchmark,seed,total_cost\nx,p,0,1\n")
    options = [["plans"], ["plans/a", "plans/b/result.json"], ["sweep/0", "sweep/1"], ["seed", "plans/b"]]
    statistics = [
        ["plans/a"],
        ["plans/a", "plans/a/result.json"],
        ["plans", "seed"],
        ["plans/a", "repeats"],
        ["plans", "other"],
        ["plans", "results.csv"],
        ["plans", "control=random"],
        ["sweep"],
        [STORED / "sweep"],
    ]
    for paths in options + statistics:
        status, printed = command("--compare", *paths, "hydra.run.dir=out")
        assert status == 0 and Path("out/options.csv").exists() == (paths in options), paths
        assert all(Path("out", name).exists() for name in STATISTICS)
        assert ("not shown side by side" in printed) == ("other" in paths)


def test_names_stay_text_and_the_page_fits_a_phone(command, browser):
    name = "=<b>1+1</b>"
    network = feeder(name)
    reinforced("one/plan_s", *network)
    reinforced("two/plan_s", *network, "cost.switch_price=1")
    run(*network, "hydra.run.dir==<i>x")
    table, _ = compared(command, "one/plan_s", "two/plan_s", "=<i>x", "report=true")
    assert list(table) == ["one/plan_s", "two/plan_s", "'=<i>x"]
    assert not any(cell.startswith("=") for cell in table.reset_index().to_numpy().flat)
    with opened(browser, "out/report.html", viewport={"width": 390, "height": 800}) as page:
        text = page.inner_text("body")
        assert name in text and "=<i>x" in text and "Whitney" not in text
        assert page.locator("b, i, img").count() == 0
        assert page.evaluate("[...document.querySelectorAll('html, .scroll')].every(each => each.scrollWidth <= 390)")
        assert page.evaluate("document.links[0].href") == Path("one/plan_s/result.json").absolute().as_uri()
    assert "on 3 benchmarks" in Path("out/solvers.html").read_text() and list(Path("out/figures").glob("*.pdf"))
