"""Planning from Python: what is given, what comes back, and what is left alone."""

import ast
import base64
import copy
import json
import multiprocessing
import pickle
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook

import expt
from expt.config.arguments import Holder, overrides_of
from expt.output.files import rounded
from expt.output.xlsx import xlsx
from tests.nets import loss_kw, town
from tests.support import QUIET, ROOT, run

VILLAGE = ROOT / "examples/village"
BRIEF = ["solver=csa", "solver.iterations=30", "scenario=3", "polish=false", *QUIET]


def frames(folder=VILLAGE):
    return {path.stem: pd.read_csv(path) for path in sorted(folder.glob("*.csv"))}


def test_solve_gives_pandapower_s_loss_and_leaves_no_trace(capfd, recwarn):
    net = town()
    net.load["const_z_p_percent"] = 1e-6  # which the command warns of
    before = copy.deepcopy(net)
    recwarn.clear()
    result = expt.solve(net)
    assert (capfd.readouterr(), list(recwarn), list(Path().iterdir())) == (("", ""), [], [])
    assert pp.toolbox.nets_equal(net, before)
    assert (result.problem, result.folder, len(result.warnings)) == ("check", None, 1)
    assert result.total_cost == pytest.approx(loss_kw(before), rel=1e-5)
    net.load["p_mw"] = 0.0
    assert list(result.to_pandapower().load["p_mw"]) == list(before.load["p_mw"])


def test_frames_a_path_and_a_name_give_what_the_command_gives():
    theirs, tables = run("network=file", f"network.path={VILLAGE}"), frames()
    tables["buses"] = tables["buses"].set_index("bus")
    for net in (tables, VILLAGE, str(VILLAGE)):
        ours = expt.solve(net)
        assert (ours.total_cost, ours.violations) == (pytest.approx(theirs.total_cost), theirs.violations)
    assert expt.solve("case33bw", "check").total_cost == pytest.approx(202.677, abs=1e-3)
    assert expt.solve("baran69", solver="evaluate").problem == "capacitors"
    loads = pd.DataFrame({"x_km": [0, 9.0], "y_km": [0, 1.0], "p_mw": [2, 3.0]})
    assert expt.solve({"loads": loads}, solver="evaluate").problem == "siting"


@pytest.mark.slow
@pytest.mark.parametrize("make", [town, frames, lambda: {k: v for k, v in town().items() if k != "std_types"}])
def test_a_run_of_a_network_in_memory_can_be_repeated(command, make):
    first = expt.solve(make(), settings={"report": False, "cost.min_voltage_pu": np.float32(1)}, folder="a b, c")
    status, printed = command("--repeat", "a b, c", "hydra.run.dir=again")
    assert (status, "warning" in printed) == (0, False), printed
    assert expt.read_result("again").violations == first.violations != []
    assert make is not frames or "<img" in expt.read_result("again")._repr_html_()


def test_settings_take_python_values():
    cases = [{"name": "it's ${cold}, [1]", "load": np.float64(0.5), "generation": np.int64(0), "source_pu": None}]
    net = town()
    result = expt.solve(net, "check", seed=np.int64(3), settings={"cost": {"cases": cases}, "time_limit_s": None})
    net.load["scaling"] = 0.5
    assert (result.seed, list(result.tables["cases"]["case"])) == (3, [cases[0]["name"]])
    assert result.total_cost == pytest.approx(loss_kw(net), rel=1e-5)


LEAVES = (
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text("a1 ,'\"\\${}[]:é", max_size=6)
)


@settings(max_examples=10)
@given(
    st.lists(
        st.dictionaries(st.text("ab :,", min_size=1, max_size=3), LEAVES | st.lists(LEAVES, max_size=2)), max_size=3
    )
)
def test_a_setting_arrives_as_it_was_given(value):
    assert Holder(None).compose(overrides_of({"cost.any": value})).values["cost"]["any"] == value


@pytest.mark.parametrize(
    ("net", "arguments", "words"),
    [
        (3, {}, "give a pandapower network"),
        ({}, {}, "holds no table"),
        ({"lines": [1]}, {}, 'table "lines" is a list'),
        ("padua55", {}, "expt.solve('padua54')"),
        ("nowhere.csv", {}, "no such file"),
        ("padua54", {"settings": ["seed=1"]}, "give a dict"),
        ("padua54", {"settings": {"seed": object()}}, "give a number"),
        ("padua54", {"seed": -1}, "seed is -1; give 0 or more"),
        ("padua54", {"settings": {"cost.yeers": 3}}, "expt.solve(net, settings={'cost.years': 3})"),
        ("padua54", {"settings": {"tune.trials": 3}}, "use expt.tune"),
        (town(), {"cost": "siting"}, "expt.solve(net, cost='check')"),
    ],
)
def test_bad_input_is_refused_with_its_cure(net, arguments, words):
    with pytest.raises(expt.InputError, match=re.escape(words)):
        expt.solve(net, **arguments, folder="out")
    assert not Path("out").exists()


def test_a_bad_cell_is_named_by_its_table_and_position():
    tables = frames()
    tables["loads"] = tables["loads"].astype({"p_kw": object})
    tables["loads"].loc[4, "p_kw"] = "n/a"
    with pytest.raises(expt.InputError, match=r'table "loads", row 4, bus "m5": p_kw is "n/a"'):
        expt.solve(tables)


def test_a_result_shows_its_map_and_keeps_text_as_text():
    net = town()
    net.bus["name"] = "<script>$" + net.bus["name"]
    result = expt.solve(net, settings={"cost.min_voltage_pu": 1.01}, folder="out")
    for each in (result, expt.read_result("out"), pickle.loads(pickle.dumps(result))):
        html = each._repr_html_()
        assert "<script>" not in html and "&lt;script&gt;$North 4" in html
        assert base64.b64decode(re.search(r'base64,([^"]+)', html)[1]).startswith(b"\x89PNG")
        assert len(repr(each)) < 120 and "not feasible" in repr(each)


@pytest.mark.slow
def test_sweep_and_tune_return_what_they_store(capsys):
    summary = expt.sweep([*BRIEF, "solver.flight_length=1.5,2.5", "repeats=2"])
    pd.testing.assert_frame_equal(summary, pd.read_csv(Path(summary.attrs["folder"], "summary.csv")))
    assert list(summary["runs"]) == [2, 2]
    with pytest.raises(expt.InputError, match="fixed_lines"):
        expt.sweep(["network=padua54", "cost.fixed_lines=[nowhere]", "seed=0,1", *QUIET])
    with pytest.raises(expt.InputError, match=r"tune\.trials=20"):
        expt.tune(BRIEF)

    study = ["tune.trials=4", "tune.seeds=1", "tune.validation_seeds=2", "tune.space.population=null"]
    finding = expt.tune([*BRIEF, "solver.flight_length=0.01", *study])
    assert finding == json.loads((finding.folder / "tuning.json").read_text()) and capsys.readouterr().out == ""
    assert all(value == float(f"{value:.4g}") for value in finding.params.values())
    assert finding.params["flight_length"] > 0.01
    assert yaml.safe_load((finding.folder / "tuned.yaml").read_text()).items() >= finding.params.items()
    again = run(*BRIEF, *finding.overrides, "seed=1", "repeats=2").tables["repeats"]
    assert again["total_cost"].mean() == pytest.approx(finding.validation["tuned_mean"], rel=1e-12)


def test_figures_have_the_digits_that_they_deserve():
    table = {"p_kw": [0.1 + 0.2, -1e-14], "cost_usd": [1234.5678, np.nan], "longitude": [7.91396074123, np.inf]}
    table |= {"total_cost": [69175442.123456, 1 / 3], "bus": ["1.10", 2 / 3]}
    assert rounded(pd.DataFrame(table)).to_csv(index=False).split()[1:] == [
        "0.3,1234.57,7.91396074123,69175442.12,1.10",
        "0.0,,inf,0.3333333333,0.6666666667",
    ]


@given(st.floats(1e-2, 1e15), st.sampled_from(["loss_kw", "voltage_pu", "mean", "x_m"]))
def test_rounding_moves_a_figure_by_less_than_a_millionth(value, column):
    short = rounded(pd.DataFrame({column: [value]}))[column][0]
    assert short == pytest.approx(value, rel=1e-6) and (value > 1e13 or short == float(f"{short:.13g}"))


@pytest.mark.slow
@pytest.mark.parametrize(("cost", "words"), [("reconfiguration", '"Tie" (9)'), ("capacitors", 'at bus "North 4" (8)')])
def test_elements_go_by_their_names(cost, words):
    Path("plan.json").write_text('{"banks": {"8": 1}}')
    priced = {"solver": "evaluate", "solver.plan": Path("plan.json")} if cost == "capacitors" else {}
    result = expt.solve(town(), cost, settings={"report": False} | priced, folder="out")
    assert words in " ".join(result.origin.problem.actions(result.origin.design))
    names = {"bus": town().bus["name"], "line": town().line["name"]}
    for table in expt.read_result("out").tables.values():
        if (kind := table.columns[0]) in names:
            rows = table[table[kind].str.isdigit()]
            assert list(rows["name"]) == list(names[kind][rows[kind].astype(int)])
    assert not re.search(r"\d{14}", "".join(path.read_text() for path in Path("out").glob("*.csv")))


def test_two_readers_find_in_a_workbook_what_was_written():
    texts = ["=1+1", "{=1+1}", "http://example.org", "007", " <b>São</b> & 'co' "]
    markup = ["<r><t>a</t></r>", "<r>&</r>", "_x0041_"]
    figures = [0.1 + 0.25, True, -1e-20, *range(30)]
    Path("a.xlsx").write_bytes(
        xlsx({'a/"b"': [texts, figures, markup], "gaps": [["a\0b", np.nan, None, "", 1]], "none": []})
    )
    sheet, gaps, _ = openpyxl.load_workbook("a.xlsx")
    assert [(cell.value, cell.data_type, cell.font.b) for cell in sheet[1][:5]] == [(text, "s", True) for text in texts]
    assert ([cell.value for cell in sheet[2]], sheet.title, sheet.freeze_panes) == (figures, 'a "b"', "A2")
    assert list(gaps.values) == [("a b", None, None, None, 1)]
    rows = CalamineWorkbook.from_path("a.xlsx").get_sheet_by_index(0).to_python()
    assert (rows[0][:5], rows[1], rows[2][:3]) == (texts, figures, markup)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_call_in_a_forked_child_fails_at_once_with_the_cure():
    problem = expt.load()
    genes = np.full(problem.n_genes, 0.5)
    before = problem.cost(genes)
    calls = [(expt.run, QUIET), (expt.load, []), (expt.solve, "baran69"), (problem.cost, genes)]
    with multiprocessing.get_context("fork").Pool(1) as pool:
        for call, argument in calls:
            with pytest.raises(RuntimeError, match="spawn"):
                pool.apply_async(call, [argument]).get(60)
    assert problem.cost(genes) == before


@pytest.mark.slow
def test_the_notebook_runs():
    cells = json.loads((ROOT / "examples/planning.ipynb").read_text())["cells"]
    names = {}
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        assert cell["outputs"] == []
        exec(source := "".join(cell["source"]), names)
        if isinstance(last := ast.parse(source).body[-1], ast.Expr) and isinstance(last.value, ast.Name):
            assert "<img" in names[last.value.id]._repr_html_()
    assert [names[each].feasible for each in ("check", "plan", "hosting")] == [False, True, True]
    assert names["loss_kw"] == pytest.approx(names["plan"].measures["loss_kw"][1], rel=1e-4)
    assert names["hosting"].tables["hosting"]["generation_kw"].min() > 0
