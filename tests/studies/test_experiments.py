"""The papers' experiments: both forms of each method, and every table and figure or the reason why not."""

from pathlib import Path

import pandas as pd
import pytest

import expt
from tests.support import assert_page_is_sound

OUT = "hydra.sweep.dir=out"


def test_rocha_s_candidates_have_the_printed_indices(command):
    assert command("experiment=rocha2012", OUT)[0] == 0
    table = pd.read_csv("out/table_4_candidates.csv")
    assert sorted(set(table["step"])) == list(range(2, 23))
    for form in ("our", "as_published"):
        assert list(table[f"{form}_index_v_per_km"]) == pytest.approx(list(table["printed_index_v_per_km"]), abs=0.06)
        assert len(pd.read_csv("out/0/step_candidates.csv")) == len(table) + 1  # the first step prints no index


@pytest.mark.slow
def test_jobs_get_their_own_reports_only_when_that_is_typed():
    keys = ["experiment=rocha2012", "tracking.enabled=false", OUT]
    expt.sweep(keys)
    assert [path.parent.name for path in Path("out").rglob("report.html")] == ["out"]
    expt.sweep([*keys, "report=true"])
    assert sorted(path.parent.name for path in Path("out").rglob("report.html")) == ["0", "1", "out"]


def test_matos_s_report_has_the_published_form_its_curves_and_what_was_assumed(command, browser):
    assert (
        command("experiment=matos2024", "scenario=2", "repeats=1", "solver.iterations=40", "report=true", OUT)[0] == 0
    )
    text = assert_page_is_sound(browser, "out/report.html")
    assert "Askarzadeh" in text and "What is not made, and why" in text
    assert Path("out/figure_6_convergence_as_published.png").exists()
    shares = pd.read_csv("out/table_11.csv").set_index("source")
    assert list(shares.index) == ["printed", "ours, paper encoding", "ours, compact encoding", "as published"]
    assert shares.loc["printed", "feeder_losses_percent"] == pytest.approx(100 * 42.64 / 58.64)
    assert len(pd.read_csv("out/table_10.csv")) == 38


@pytest.mark.slow
def test_casagrande_s_tables_have_the_colony_of_appendix_a(command):
    assert command("experiment=casagrande2010", "cost=capacitors", "repeats=1", "solver.iterations=10", OUT)[0] == 0
    sources = list(pd.read_csv("out/table_4.csv")["source"])
    assert len(sources) == 4 and sources[-1] == "the colony as published"
    assert not any("as printed" in source for source in sources)


@pytest.mark.slow
def test_padua_s_rows_keep_our_columns_beside_the_published_form_s(command):
    one_row = ["solver.iterations=100", "solver.patience=50", "solver.psize=100", "solver.b=10", "solver.b1=5"]
    penalties = ["cost.penalty_per_a=18168", "cost.penalty_per_kva=2600", "cost.penalty_per_pu=1e7"]
    assert (
        command("experiment=padua2015", "network=padua54", *one_row, *penalties, "repeats=2", "polish=false", OUT)[0]
        == 0
    )
    row = pd.read_csv("out/table_ix.csv").iloc[0]
    assert row["printed_mean"] == 7069152
    assert [row["our_mean"], row["as_published_mean"]] == pytest.approx([7069152] * 2, rel=0.005)


@pytest.mark.slow
def test_breda_s_gaps_are_shown_at_each_margin(command):
    Path("own/experiment").mkdir(parents=True)
    Path("own/experiment/few.yaml").write_text(
        """# @package _global_
defaults: [breda2020, _self_]
experiment:
  cases:
    - network.points=100 scenario=10 network.max_cell_kva=200 network.seed=1
    - network.points=121 scenario=11 network.max_cell_kva=200 network.seed=32 network.new_loads_kva=[1,2,56]
"""
    )
    status, printed = command("--config-dir", "own", "experiment=few", "report=true", OUT)
    gaps = pd.read_csv("out/table_of_gaps.csv")
    assert status == 0 and "The paper gives no margin" in printed
    assert list(gaps.query("source == 'ours'")["margin_percent"]) == [10, 20, 30]
    assert list(gaps.query("source == 'as published'")["margin_percent"]) == [10, 20, 30]
    assert gaps["gap_of_the_first_five_percent"][0] == pytest.approx((1.825 + 2.141 + 2.206 + 4.731 + 1.824) / 5)
    at_20 = pd.read_csv("out/table_2_at_20.csv").iloc[0]
    assert gaps["mean_gap_percent"][2] == pytest.approx(100 * (at_20["greedy_cost"] / at_20["exact_cost"] - 1))
    assert sorted(path.name[:8] for path in Path("out").glob("figure_*.png")) == ["figure_5", "figure_6"]


@pytest.mark.slow
def test_that_the_published_form_finds_no_plan_for_417_buses_is_a_result(command):
    Path("own/experiment").mkdir(parents=True)
    Path("own/experiment/large.yaml").write_text(
        """# @package _global_
defaults: [padua2015, _self_]
experiment:
  cases:
    - network=bernal417 repeats=1 solver.published=true solver.psize=4 solver.b=2 solver.b1=1 solver.iterations=1
"""
    )
    assert command("--config-dir", "own", "experiment=large", OUT)[0] == 0
    costs = pd.read_csv("out/table_xiv.csv")
    assert costs[["source", "feasible"]].to_numpy().tolist() == [["printed", True], ["as published", False]]
    assert costs["total"][0] == 4502320
