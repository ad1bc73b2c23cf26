"""A plan goes back to pandapower, and into tables that are the next run's network."""

import copy
import json
import pickle
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl
from pandapower.io_utils import to_dict_of_dfs
from pandapower.toolbox import nets_equal

import expt
from tests.nets import CABLE, saved, town
from tests.support import OUTSIDE, ROOT, evaluate, folder, grid_folder, needs_outside, run

pytestmark = pytest.mark.slow

NEW_CABLE, NEW_UNIT = "NA2XS2Y 240", "40 MVA"
WORKS = {
    "lines": {
        "1": {"cable": NEW_CABLE, "count": 2, "keep": False},
        "2": {"cable": NEW_CABLE, "count": 1, "keep": True},
    },
    "transformers": {
        "trafo 0": {"unit": NEW_UNIT, "count": 1, "keep": False},
        "trafo 1": {"unit": NEW_UNIT, "count": 2, "keep": True},
    },
    "taps": {"trafo 0": [-2, -2], "trafo 1": [-2, -2]},
    "switched": {"3": False, "9": True},
}
SWITCHED = {"substations": {"0": None}, "lines": dict.fromkeys(["0", "1", "2", "4", "5", "6", "7", "8", "9"])}
SWITCHED["lines"] |= dict.fromkeys(["trafo 0", "trafo 1", "switch 0", "switch 1", "switch 2", "switch 3"])
BANKS = {"banks": {"8": 2, "11": 1}}
TAPS = BANKS | {"taps": {"2": [1.03, 1.0, 0.97], "6": [0.97, 1.02, 1.05]}}
PLANS = {
    "check": ({}, []),
    "reinforcement": (WORKS, []),
    "reconfiguration": (SWITCHED, []),
    "expansion": (SWITCHED, []),
    "stages": ({"stages": [SWITCHED] * 2}, ["cost.stages=2"]),
    "generation": ({"generators": {"8": {"p_kw": 900, "q_kvar": 0}}}, []),
    "compensation": (BANKS, []),
    "capacitors": (BANKS, []),
    "capacitors_install": (BANKS, []),
    "capacitors_taps": (TAPS, ["cost.tap_lines=[2,6]"]),
}


def busy_town():
    """With what makes a case more than a factor, and what a user would not want to lose."""
    net = town()
    net.line.loc[6, ["from_bus", "to_bus"]] = net.line.loc[6, ["to_bus", "from_bus"]].to_numpy()
    net.trafo["tap_changer_type"], net.trafo["tap_pos"] = None, 1.0
    net.load["scaling"], net.line["owner"], net.line["max_loading_percent"] = 0.8, "Works", 90.0
    net.line["geo"] = [json.dumps({"coordinates": [[k, 0], [k, 1]], "type": "LineString"}) for k in net.line.index]
    pp.create_sgen(net, 7, 1.2, 0.1, scaling=0.3, type="PV")
    pp.create_sgen(net, 7, 0.5, type="Wind")
    pp.create_storage(net, 10, 0.2, 1.0)
    pp.create_motor(net, 9, 0.2, 0.85)
    pp.create_shunt(net, 11, -0.2)
    factors = {"pload": [1, 0.2], "qload": [1, 0.1], "Wind_p": [0, 1], "PV_p": [0, 0.8], "RES_p": [0, 1]}
    net["loadcases"] = pd.DataFrame(factors | {"Slack_vm": [0.98, 1.04]}, ["high", "low"])
    return net


@cache
def _busy_json():
    return pp.to_json(busy_town())


def busy_file():
    Path("net.json").write_text(_busy_json())
    return ["network=file", "network.path=net.json"]


def as_workbook(net):
    with pd.ExcelWriter("net.xlsx") as book:
        for name, table in to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(book, sheet_name=name)
    return "network=file", "network.path=net.xlsx"


def loss_kw(net):
    pp.runpp(net, numba=False)
    return 1000 * sum(np.nansum(net[f"res_{name}"]["pl_mw"]) for name in ("line", "trafo", "trafo3w"))


def assert_losses_agree(result):
    found = [loss_kw(result.to_pandapower(case)) for case in range(len(result.measures["loss_kw"]))]
    assert found == pytest.approx(result.measures["loss_kw"], rel=1e-4)


def assert_tables_read_back(result):
    """To the loss that pandapower finds in network.json."""
    as_planned = loss_kw(pp.from_json(str(result.folder / "network.json")))
    again = run("network=file", f"network.path={result.folder / 'network'}")
    assert (again.problem, again.measures["loss_kw"][0]) == ("check", pytest.approx(as_planned, rel=1e-4))
    assert not [line for line in again.warnings if "not used" in line]
    return again


def assert_comes_back(result):
    assert_losses_agree(result)
    return assert_tables_read_back(result)


@pytest.mark.parametrize("cost", PLANS)
def test_every_cost_comes_back_in_the_users_network(cost):
    plan, keys = PLANS[cost]
    result = evaluate(plan, *busy_file(), f"cost={cost}", *keys)
    assert_losses_agree(result)
    if cost in ("generation", "capacitors_taps"):  # other tests read back switches, works and routes
        assert_tables_read_back(result)


def test_a_problem_of_the_users_own_comes_back(command):
    Path("plan.json").write_text('{"batteries": {"8": 2}}')
    own = ["--config-dir", ROOT / "examples/own_problem", "cost=batteries", "solver=evaluate", "solver.plan=plan.json"]
    assert command(*own, *busy_file(), "hydra.run.dir=out")[0] == 0
    assert_losses_agree(expt.read_result("out"))


@pytest.mark.parametrize("cost", ["construction", "stages"])
def test_what_is_built_on_routes_comes_back_in_a_new_network(cost):
    plan = {"substations": {"A": 3, "S": 2}, "lines": {"a": "thick", "b": "thin", "g": "thick", "e": "thin"}}
    keys = ["cost.stages=2"] * (cost == "stages")
    result = evaluate({"stages": [plan] * 2} if keys else plan, *grid_folder(cost), *keys)
    (assert_comes_back if keys else assert_losses_agree)(result)
    net = result.to_pandapower()
    assert dict(zip(net.line["name"], net.line["max_i_ka"], strict=True)) == {"a": 0.2, "b": 0.1, "g": 0.2, "e": 0.1}
    assert sorted(net.bus["name"][net.ext_grid["bus"]]) == ["A", "S"]
    assert len(pd.read_csv(result.folder / "network/lines.csv")) == 7  # the routes that are left, too


def test_the_tables_keep_cases_taps_ratings_and_names_and_make_a_network_again():
    result = evaluate(WORKS, *busy_file(), "cost=reinforcement")
    again = assert_tables_read_back(result)
    assert again.measures["loss_kw"][1:] == pytest.approx(result.measures["loss_kw"], rel=1e-9)
    assert list(again.tables["cases"]["case"]) == ["as_given", "high", "low"]
    first, second = (each.origin.problem.states(each.origin.design)[-1] for each in (result, again))
    assert second.grid.names == first.grid.names
    order = [second.grid.lines.ids.index(own) for own in first.grid.lines.ids]
    for column in ("names", "kind", "closed", "switchable"):
        assert list(getattr(second.grid.lines.take(order), column)) == list(getattr(first.grid.lines, column))
    assert second.flow.loading_percent[order] == pytest.approx(first.flow.loading_percent, nan_ok=True, abs=1e-6)
    assert_losses_agree(again)


def test_only_the_plan_changes_and_the_rest_is_the_users():
    net = busy_town()
    DiscreteTapControl(net, 0, 0.99, 1.03, in_service=False)
    result, given = evaluate(WORKS, *saved(net), "cost=reinforcement"), pp.from_json("net.json")
    for planned in (result.to_pandapower(), pp.from_json(str(result.folder / "network.json"))):
        assert nets_equal(planned, given, exclude_elms=["line", "trafo", "switch", "std_types"])
        pd.testing.assert_frame_equal(planned.line.drop([1, 10]), given.line.drop(1))
        assert list(planned.line.loc[1, ["name", "std_type", "parallel"]]) == ["To North 2", NEW_CABLE, 2]
        kept = ["geo", "owner", "max_loading_percent", "from_bus", "length_km"]
        assert list(planned.line.loc[10, kept]) == list(given.line.loc[2, kept])
        assert list(planned.trafo["sn_mva"] * planned.trafo["parallel"]) == [40, 40, 80]
        assert (planned.switch["closed"][given.switch.index] != given.switch["closed"]).sum() == 2
        added = planned.switch.drop(given.switch.index).query("et == 'l'")
        assert added[["bus", "element", "closed"]].to_numpy().tolist() == [[given.line["to_bus"][2], 10, True]]
        assert {CABLE, NEW_CABLE} <= set(planned.std_types["line"])
    checked = run(*saved(net))
    assert nets_equal(checked.to_pandapower(), given)
    assert json.loads((checked.folder / "network.json").read_text()) == json.loads(Path("net.json").read_text())


def test_a_live_network_is_neither_changed_nor_followed():
    given = copy.deepcopy(net := busy_town())
    Path("plan.json").write_text(json.dumps(WORKS))
    result = expt.solve(net, "reinforcement", "evaluate", settings={"solver.plan": "plan.json"}, folder="out")
    assert len(pp.from_json("out/network.json").trafo) == 3
    assert loss_kw(result.to_pandapower(1)) == pytest.approx(result.measures["loss_kw"][1], rel=1e-4)
    assert nets_equal(net, given)
    net.load["p_mw"] *= 2
    assert loss_kw(result.to_pandapower(0)) == pytest.approx(result.measures["loss_kw"][0], rel=1e-4)


def test_a_workbook_with_three_windings_and_loads_that_follow_the_voltage():
    net = busy_town()
    middle, low = pp.create_bus(net, 20), pp.create_bus(net, 10)
    pp.create_transformer3w(net, 0, middle, low, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    pp.create_load(net, low, 8, 2, const_z_p_percent=60)
    DiscreteTapControl(net, 0, 0.99, 1.03)
    result = run(*as_workbook(net))
    found = [loss_kw(result.to_pandapower(case)) for case in range(3)]
    assert found == pytest.approx(result.measures["loss_kw"], rel=1e-4)
    planned = pp.from_json(str(result.folder / "network.json"))
    assert planned.load["const_z_p_percent"].max() == 60
    assert isinstance(planned.controller["object"][0], DiscreteTapControl)
    again = run("network=file", f"network.path={result.folder / 'network'}")
    assert again.measures["loss_kw"] == pytest.approx(result.measures["loss_kw"], rel=1e-9)


def test_a_file_of_version_1_gets_its_generator_in_kw_and_below_zero():
    tables = {
        "bus": {"vn_kv": [20.0, 20.0]},
        "ext_grid": {"bus": [0], "vm_pu": [1.0]},
        "line": {"from_bus": [0], "to_bus": [1], "length_km": [1.0], "r_ohm_per_km": [1.0], "x_ohm_per_km": [1.0]},
        "load": {"bus": [1], "p_kw": [500.0], "q_kvar": [0.0]},
        "sgen": {"bus": [1], "p_kw": [-100.0], "q_kvar": [0.0]},
    }
    Path("old.json").write_text(json.dumps({name: pd.DataFrame(each).to_dict() for name, each in tables.items()}))
    plan = {"generators": {"1": {"p_kw": 300, "q_kvar": 0}}}
    result = evaluate(plan, "network=file", "network.path=old.json", "cost=generation")
    assert json.loads((result.folder / "network.json").read_text())["sgen"]["p_kw"] == {"0": -100, "1": -300}


def test_a_stored_or_pickled_result_comes_back_until_its_input_is_gone():
    result = evaluate(BANKS, *busy_file(), "cost=compensation")
    stored, pickled = (pickle.loads(pickle.dumps(each)) for each in (expt.read_result(result.folder), result))
    assert loss_kw(stored.to_pandapower(1)) == pytest.approx(result.measures["loss_kw"][1], rel=1e-4)
    saved(town(seed=1))
    with pytest.raises(expt.InputError, match="has changed since this run"):
        stored.to_pandapower()
    Path("net.json").unlink()
    with pytest.raises(expt.InputError, match="the input that made it is needed"):
        stored.to_pandapower()
    assert loss_kw(pickled.to_pandapower(1)) == pytest.approx(result.measures["loss_kw"][1], rel=1e-4)
    with pytest.raises(expt.InputError, match="case is 3; give a number from 0 to 2"):
        result.to_pandapower(3)


def test_nothing_that_a_file_names_is_imported(monkeypatch):
    Path("named_in_file.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(".")
    file, thing = json.loads(pp.to_json(town())), {"_module": "named_in_file", "_class": "Thing", "_object": "{}"}
    file["_object"]["thing"] = thing
    Path("net.json").write_text(json.dumps(file))
    assert run("network=file", "network.path=net.json").to_pandapower()["thing"] == thing
    assert "named_in_file" not in sys.modules


def test_without_pandapower_the_file_is_written_and_the_call_says_what_to_install(monkeypatch):
    keys = busy_file()
    monkeypatch.setitem(sys.modules, "pandapower", None)
    monkeypatch.setitem(sys.modules, "expt.formats.writers.pandapower_live", None)
    result = evaluate(BANKS, *keys, "cost=compensation")
    assert "new capacitor bank at North 4" in (result.folder / "network.json").read_text()
    with pytest.raises(ImportError, match="pip install pandapower"):
        result.to_pandapower()


def test_the_summary_says_why_a_workbook_does_not_come_back_without_pandapower(command, monkeypatch):
    keys = as_workbook(town())
    monkeypatch.setitem(sys.modules, "expt.formats.writers.pandapower_live", None)
    assert "There is no network.json: from a workbook it needs pandapower" in command(*keys)[1]


def test_a_run_on_its_own_tables_in_its_own_folder_leaves_them():
    evaluate(BANKS, *busy_file(), "cost=compensation", "hydra.run.dir=out")
    given = {path: path.read_bytes() for path in Path("out/network").iterdir()}
    evaluate(BANKS, "network=file", "network.path=out/network", "cost=compensation", "hydra.run.dir=out")
    assert {path: path.read_bytes() for path in Path("out/network").iterdir()} == given
    assert list(pd.read_csv("out/planned_network/generators.csv")["kind"]).count("steady") == 4
    run("network=baran69", "cost=check", "hydra.run.dir=out")
    assert not Path("out/planned_network/generators.csv").exists()


def test_a_switch_at_no_known_end_is_refused():
    keys = folder(buses="bus,p_kw,q_kvar|1,0,0|2,5,1", lines="from_bus,to_bus,r_ohm,x_ohm,switch_end|1,2,1,1,left")
    with pytest.raises(expt.InputError, match='switch_end is "left"; give from, to or both'):
        run(*keys, "network.kv=11", "network.source=1")


@needs_outside
@pytest.mark.parametrize("name", ["1-MV-rural--2-sw", "1-LV-rural1--2-sw"])
def test_simbench_comes_back_reinforced(name):
    assert_comes_back(
        run(
            "network=file",
            f"network.path={OUTSIDE}/simbench/{name}.json",
            "cost=reinforcement",
            "solver=rules",
            "polish=false",
        )
    )
