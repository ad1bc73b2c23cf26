"""Comparing stored runs: its statistics against SciPy's and hand calculations, its names, and its files."""

import itertools
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import expt
from expt.studies.comparison.analysis import Comparison
from expt.studies.comparison.figures import level_groups, share_reached
from expt.studies.comparison.samples import Benchmark, Sample
from expt.studies.statistics import critical_difference, rank_tests
from tests.support import QUIET, ROOT, assert_page_is_sound, opened, run

STORED = ROOT / "tests/stored"
HEADER = "solver,benchmark,seed,total_cost"


def results(solvers="abcd", benchmarks="pqr", seeds=12):
    """Each solver is a little worse than the one before, and the benchmarks differ a thousandfold."""
    random = np.random.default_rng(0)
    rows = [
        (solver, benchmark, seed, round(1000.0**size * (10 + 0.6 * place + random.normal()), 1))
        for place, solver in enumerate(solvers)
        for size, benchmark in enumerate(benchmarks)
        for seed in range(seeds)
    ]
    table = pd.DataFrame(rows, columns=HEADER.split(","))
    table.to_csv("results.csv", index=False)
    return table


def written(text, name="results.csv"):
    Path(name).write_text(text.replace("|", "\n"), encoding="utf-8")
    return name


@pytest.mark.parametrize("control", [None, "c"])
def test_the_pairs_agree_with_scipy(control):
    costs = results().groupby(["benchmark", "solver"])["total_cost"].apply(np.array)
    pairs = expt.compare(["results.csv"], control).pairs
    expected = [("c", other) for other in "abd"] if control else list(itertools.combinations("abcd", 2))
    for benchmark, own in pairs.groupby("benchmark"):
        assert list(zip(own["solver"], own["other"], strict=True)) == expected
        tests = [stats.mannwhitneyu(costs[benchmark, one], costs[benchmark, other]) for one, other in expected]
        raw = sorted(test.pvalue for test in tests)
        for test, (_, row) in zip(tests, own.iterrows(), strict=True):
            holm = min(1, max((len(raw) - place) * each for place, each in enumerate(raw) if each <= test.pvalue))
            assert (row["p_value"], row["a12"]) == pytest.approx((holm, 1 - test.statistic / 144))
            direction = "better" if test.statistic < 72 else "worse"
            assert row["verdict"] == (direction if holm < 0.05 else "no difference")
    assert pairs["verdict"].nunique() > 1


def test_the_ranks_and_the_summary_agree_with_scipy_and_pandas():
    costs = results().groupby(["benchmark", "solver"])["total_cost"]
    found = expt.compare("results.csv")
    medians = costs.median().unstack().to_numpy()
    assert found.friedman_p == pytest.approx(stats.friedmanchisquare(*medians.T).pvalue)
    ranks = found.ranks.set_index("solver")["mean_rank"].sort_index()
    assert list(ranks) == pytest.approx(list(stats.rankdata(medians, axis=1).mean(axis=0)))
    ours = found.summary[["best", "median", "mean", "std", "worst"]].to_numpy()
    np.testing.assert_allclose(ours, costs.agg(["min", "median", "mean", "std", "max"]))
    assert list(Path().iterdir()) == [Path("results.csv")]


def test_the_critical_difference_is_demsar_s():
    assert critical_difference(14, 4) == pytest.approx(1.25, abs=0.005)  # Demšar 2006, section 3.2.2
    assert level_groups([1.0, 1.5, 2.4, 4.0], 1.0) == [(0, 1), (1, 2)]


@pytest.mark.slow
@pytest.mark.parametrize(("solvers", "control"), [(2, None), (5, None), (5, "0")])
def test_equal_solvers_differ_in_at_most_about_one_comparison_of_twenty(solvers, control):
    random = np.random.default_rng(1)
    trials = 1000
    benchmarks = [Benchmark(str(number)) for number in range(trials)]
    runs = pd.DataFrame({"seed": range(20), "feasible": True, "evaluations": 1})
    samples = [
        Sample(benchmark, str(solver), runs.assign(total_cost=random.lognormal(size=20)))
        for benchmark in benchmarks
        for solver in range(solvers)
    ]
    pairs = Comparison(samples, control).pairs
    share = pairs.query("verdict != 'no difference'")["benchmark"].nunique() / trials
    assert 0.01 < share < 0.05 + 2 * (0.05 * 0.95 / trials) ** 0.5


def test_of_a_crowd_only_the_leader_s_pairs_are_listed_and_corrected_as_all(monkeypatch):
    costs = results(benchmarks="p").groupby("solver")["total_cost"].apply(np.array)
    monkeypatch.setattr("expt.studies.comparison.analysis.MAX_RIVALS", 3)
    with pytest.warns(UserWarning, match="Bonferroni"):
        pairs = expt.compare("results.csv").pairs
    assert list(pairs["p_value"]) == pytest.approx(
        [min(6 * stats.mannwhitneyu(costs["a"], costs[other]).pvalue, 1) for other in "bcd"]
    )


def test_small_samples_get_the_exact_test_unless_they_tie():
    pairs = [([1, 2, 3, 5], [4, 6, 7, 8]), ([1, 2, 3, 4], [4, 6, 7, 8]), ([1, 2], [3, 4, np.inf])]
    assert rank_tests([tuple(map(np.array, pair)) for pair in pairs]) == pytest.approx(
        [4 / 70, stats.mannwhitneyu(*pairs[1]).pvalue, 2 / 10]
    )


def test_an_infeasible_run_ranks_last_and_is_in_no_mean():
    rows = [f"cheat,p,{seed},1,{seed == 0}|fair,p,{seed},{10 + seed},true" for seed in range(9)]
    found = expt.compare(written(f"{HEADER},feasible|" + "|".join(rows)))
    assert list(found.pairs.loc[0, ["a12", "verdict"]]) == [pytest.approx(1 / 9), "worse"]
    assert list(found.ranks["solver"]) == ["fair", "cheat"]
    assert list(found.summary.loc[0, ["runs", "feasible", "mean"]]) == [9, 1, 1]


def test_unequal_evaluations_are_said_beside_the_verdict(command):
    rows = [
        f"{name},p,{seed},{seed},{count}"
        for name, count in zip("abc", (100, 109, 120), strict=True)
        for seed in range(9)
    ]
    status, printed = command("--compare", written(f"{HEADER},evaluations|" + "|".join(rows)), "hydra.run.dir=out")
    notes = pd.read_csv("out/pairs.csv")["note"].fillna("")
    assert list(notes) == ["", "unequal evaluations: 100 against 120", "unequal evaluations: 109 against 120"]
    assert status == 0 and "c had 120 and a had 100" in printed
    assert r"\dagger" in Path("out/tables.tex").read_text()


def test_so_is_a_polish_that_only_one_side_had(command):
    race = ["benchmark=siting1", "budget=300", "repeats=2"]
    run("solver=random", *race, "hydra.run.dir=runs/1")
    run("solver=csa", *race, "polish=true", "hydra.run.dir=runs/2")
    run("solver=de", *race, "polish=true", "hydra.run.dir=runs/3")
    _, printed = command("--compare", "runs", "hydra.run.dir=out")
    assert ["polish" in note for note in pd.read_csv("out/pairs.csv")["note"]] == [True, True, False]
    assert "csa gains by a polish that its evaluations do not count" in printed
    assert r"\dagger" in Path("out/tables.tex").read_text()


def test_the_share_of_targets_is_by_hand():
    gains = pd.DataFrame(
        {"seed": [0, 0, 1], "evaluations": [5, 50, 5], "total_cost": [111, 100, 1], "feasible": [1, 1, 0]}
    )
    sample = Sample(Benchmark("p"), "a", pd.DataFrame(), gains)
    # 11% above the best meets 100, 63, 40, 25 and 16%. The second seed is never feasible.
    assert list(share_reached(sample, 100, np.array([4, 5, 50]))) == pytest.approx([0, 5 / 52, 26 / 52])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "it is empty"),
        (HEADER, "a header and no runs"),
        ("solver,benchmark,seed,cost|a,p,0,1", 'no column "total_cost"'),
        ("solver,seed,total_cost|a,0,1", 'no column "benchmark"'),
        (f"{HEADER},unit|a,p,0,1,kW|b,p,0,1000,W", "mixes units: kW in results.csv, row 2, W in results.csv, row 3"),
        (f"{HEADER},unit|a,siting5,0,36,million USD", "mixes units: USD in expt's runs"),
        (f"{HEADER}|a,p,0,1 kW|a,p,1,", '(?s)row 2: total_cost is "1 kW".*row 3: total_cost is empty'),
        (f"{HEADER}|a,p,0,1|a,p,0,2", "row 3: seed 0 .* comes again"),
        (f"{HEADER}|a,p,0,1,234.5", "row 2: it has more cells"),
        (f'{HEADER}|a,p,0,"71,457"', "without a thousands separator"),
        (f"{HEADER},feasible|a,p,0,1,maybe", "give true or false"),
    ],
)
def test_a_bad_table_of_results_is_refused(command, text, said):
    status, printed = command("--compare", written(text))
    assert status == 2 and re.search(said, printed), printed
    assert not Path("outputs").exists()


def test_a_table_with_decimal_commas_is_read():
    found = expt.compare(written("Solver;Benchmark;Seed;Total cost|a;p;0;1.234,5|a;p;1;2,5"))
    assert list(found.runs["total_cost"]) == [1234.5, 2.5]


def test_a_benchmark_that_is_spelt_in_two_ways_is_doubted():
    with pytest.warns(UserWarning, match='"Feeder_1" and "feeder 1" are taken for two'):
        expt.compare(written(f"{HEADER}|a,feeder 1,0,5|b,Feeder_1,0,6"))


def test_results_far_from_a_known_benchmark_s_are_doubted():
    with pytest.warns(UserWarning, match="in the same unit"):
        expt.compare(written(f"{HEADER}|a,siting5,0,35.9"))


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["nowhere"], "no such file or folder"),
        ([], "it has no path"),
        (["."], "holds no finished run"),
        (["results.csv", "control=z"], 'give one of "a", "b"'),
        (["results.csv", "seed=3"], "runs nothing"),
    ],
)
def test_a_bad_command_is_refused(command, words, said):
    results()
    status, printed = command("--compare", *words)
    assert status == 2 and said in printed, printed


def test_runs_are_matched_by_what_they_are_and_count_once():
    race = ["solver=csa", "budget=300"]
    run(*race, "benchmark=siting1", "repeats=3", "hydra.run.dir=runs/named")
    run(*race, "seed=2", "repeats=2", "hydra.run.dir=runs/same")
    run(*race, "solver.flight_length=1.5", "scenario=1", "hydra.run.dir=runs/tuned")
    run(*race, "benchmark=siting1", "cost.hours=4000", "hydra.run.dir=runs/other")
    found = expt.compare(["runs/named", "runs", "runs/named/result.json"], folder="out")
    assert found.summary[["benchmark", "solver", "runs"]].to_numpy().tolist() == [
        ["siting1", "csa flight_length=2.5", 4],
        ["siting1", "csa flight_length=1.5", 1],
        ["jalilzade38 siting scenario=1 hours=4000", "csa flight_length=2.5", 1],
    ]
    assert list(found.summary["best_known"].notna()) == [True, True, False]
    assert list(expt.compare(["runs", "out/runs.csv"]).summary["runs"].sort_values()) == [1, 1, 4]
    with pytest.raises(expt.InputError, match="folder of the input"):
        expt.compare(["runs"], folder="runs/same")


@pytest.mark.parametrize("path", ["format_1/run", "release_0_1_0/runs", "release_0_2_0/sweep"])
def test_folders_of_earlier_releases_are_compared(path):
    shutil.copytree(STORED / path, "old")
    totals = [json.loads(file.read_text())["total_cost"] for file in Path("old").rglob("result.json")]
    found = expt.compare("old", folder="out")
    assert {f"{total:.6g}" for total in totals} <= {f"{total:.6g}" for total in found.runs["total_cost"]}
    assert Path("out/report.html").exists()


def test_an_earlier_release_s_run_is_on_today_s_benchmark():
    today = run("solver=csa", "scenario=2", "budget=300")
    assert expt.compare([STORED / "format_1/run", today.folder]).summary["benchmark"].nunique() == 1


def test_a_sweep_s_tables_are_the_comparison_of_its_folder(command, browser):
    race = ["solver=random,de,gwo", "benchmark=siting1,generation33", "budget=1500", "repeats=6"]
    status, printed = command("-m", *race, "report=true", "hydra.sweep.dir=a race")
    assert status == 0 and "The best mean rank over 2 benchmarks" in printed
    assert command("--compare", "a race", "report=true", "hydra.run.dir=out")[0] == 0
    for name in ("pairs.csv", "ranks.csv", "comparison.json", "figures/critical_difference.pdf"):
        assert Path("a race", name).read_bytes() == Path("out", name).read_bytes()
    pairs = pd.read_csv("out/pairs.csv")
    for _, row in pd.read_csv("a race/summary.csv").dropna(subset="p_value").iterrows():
        own = pairs[
            (pairs["benchmark"] == row["benchmark"]) & (pairs[["solver", "other"]] == row["solver"]).any(axis=1)
        ]
        assert row["p_value"] in list(own["p_value"])
    assert len(list(Path("out/figures").glob("*.pdf"))) == 6
    for folder in ("a race", "out"):
        assert "Mann–Whitney" in assert_page_is_sound(browser, f"{folder}/report.html")
        with opened(browser, f"{folder}/report.html") as page:
            links = set(page.evaluate("[...document.links].map(link => link.href)"))
        assert links == {Path(f"a race/{job}/report.html").absolute().as_uri() for job in range(6)}


def test_names_stay_text(browser):
    name = "<b>=1+1 & 50%_$x"
    results(solvers=[name, "=cmd", "[c]"], benchmarks=["a/../b", "a b"], seeds=3)
    expt.compare("results.csv", folder="out")
    assert name in assert_page_is_sound(browser, "out/report.html")
    assert r"\textless{}b\textgreater{}=1+1 \& 50\%\_\$x" in Path("out/tables.tex").read_text()
    assert "'=cmd" in Path("out/ranks.csv").read_text()


def test_a_sweep_keeps_its_released_columns():
    table = expt.sweep([*QUIET, "solver=csa", "scenario=1,2", "budget=200"])
    released = pd.read_csv(STORED / "release_0_2_0/sweep/summary.csv")
    assert set(released.loc[:, "runs":]) | {"benchmark", "solver", "median", "worst", "evaluations"} <= set(table)
    assert list(table["evaluations"]) == [200, 200]
