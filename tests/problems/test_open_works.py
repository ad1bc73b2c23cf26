"""Works that stay open until a fault: cables at an open point, and new ties."""

import json
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import expt
from expt.output.maps import electrical, investment
from expt.studies.comparison.options.works import works_blocks
from tests.nets import loss_kw, saved, town
from tests.rebuilt import rebuilt
from tests.support import evaluate, folder, run

CABLE = {"cable": "NA2XS2Y 240", "count": 1, "keep": True}
TIE = "9"  # of the town: open at the end of the north feeder, and charged from the south
NEW_TIE = {"lines": {"r": CABLE}, "switched": {"r": False}}
OUT = "hydra.run.dir=out"
pytestmark = pytest.mark.filterwarnings("ignore:.*a route that a plan may build")


def whole(plan):
    return {"lines": {}, "transformers": {}, "taps": {}, "switched": {}} | plan


def written(command, plan, *overrides):
    Path("plan.json").write_text(json.dumps(plan))
    status, printed = command(*overrides, "solver=evaluate", "solver.plan=plan.json", OUT)
    assert status == 0, printed
    return json.loads(Path("out/result.json").read_text()), " ".join(printed.split())


def switches_of(net, index, kind="l"):
    own = net.switch[(net.switch["et"] == kind) & (net.switch["element"] == index)]
    return sorted(zip(own["bus"], own["closed"], strict=True))


def feeders(switch_end=None, cost="reinforcement"):
    """Two feeders from A, an open tie t between their ends, and a route r of 2 km between their middles."""
    rows = ["a,A,1,1,1,1,400,yes", "b,1,2,1,1,1,400,yes", "c,A,3,1,1,1,400,yes", "d,3,4,1,1,1,400,yes"]
    rows += ["t,2,4,3,2,2,100,no"]
    header = "line,from_bus,to_bus,length_km,r_ohm,x_ohm,max_current_a,closed"
    if switch_end:
        header += ",switch_end"
        rows = [f"{row},{switch_end}" for row in rows]
    lines = "|".join([header, *rows, "r,1,3,2,,,," + "," * bool(switch_end)])
    buses = "bus,p_kw,q_kvar|A,0,0|1,900,100|2,800,100|3,300,100|4,200,100"
    return [*folder(buses=buses, lines=lines), "network.kv=20", "network.source=A", f"cost={cost}"]


def read_back(path):
    return expt.load(["network=file", f"network.path={path}", "cost=reinforcement"]).grid.lines


@pytest.mark.parametrize("keep", [True, False])
@pytest.mark.parametrize("both_ends", [True, False])
def test_cables_at_an_open_point_are_open_and_charged_as_in_pandapower(command, keep, both_ends):
    net = town()
    if both_ends:
        pp.create_switch(net, net.line["to_bus"][int(TIE)], int(TIE), "l")
    net.line.loc[int(TIE), "length_km"] = 8
    plan = {"lines": {TIE: CABLE | {"count": 2, "keep": keep}}}
    result, printed = written(command, plan, *saved(net), "cost=reinforcement")
    assert result["costs"] == {"lines": 8 * (60000 + 2 * 20000), "transformers": 0, "switching": 0}
    assert "which stays open" in printed
    assert pd.read_csv("out/works.csv")["measure"][0] == f"{'add' if keep else 'replace'} cable (stays open)"

    by_hand = rebuilt(net, whole(plan))[0]
    ours = pp.from_json("out/network.json")
    assert result["measures"]["loss_kw"][0] == pytest.approx(loss_kw(by_hand), rel=1e-6)
    assert loss_kw(ours) == pytest.approx(loss_kw(by_hand), rel=1e-6)
    assert ours.line["in_service"].all()
    assert switches_of(ours, ours.line.index[-1]) == switches_of(ours, int(TIE)) == switches_of(net, int(TIE))
    for path in ("out/network", "out/network.json", "out/plan.m"):
        checked = run("network=file", f"network.path={path}", "cost=check")
        assert checked.measures["min_voltage_pu"][0] == pytest.approx(by_hand.res_bus["vm_pu"].min(), abs=1e-7)
    for path in ("out/network", "out/network.json"):
        lines = read_back(path)
        assert (~lines.closed).sum() == (~lines.closed & lines.switchable).sum() == 1 + keep


def test_a_cable_beside_a_line_has_its_switches_as_the_plan_leaves_them(command):
    net = town()
    plan = {"lines": {TIE: CABLE, "3": CABLE, "2": CABLE}, "switched": {TIE: True, "3": False}}
    result, _ = written(command, plan, *saved(net), "cost=reinforcement")
    ours = pp.from_json("out/network.json")
    added = dict(zip(ours.line["name"], ours.line.index, strict=True))
    assert switches_of(ours, added["To North 3 new"]) == [(7, True)]
    assert switches_of(ours, added["To North 4 new"]) == [(8, False)]
    assert switches_of(ours, added["Tie new"]) == [(8, True)]
    assert result["measures"]["loss_kw"][0] == pytest.approx(loss_kw(ours), rel=1e-6)
    ends = pd.read_csv("out/network/lines.csv", dtype=str).set_index("line")["switch_end"]
    assert list(ends[["2 new", "3 new", f"{TIE} new"]]) == ["to", "to", "from"]


@pytest.mark.parametrize("closed", [True, False])
def test_a_unit_beside_a_transformer_has_its_switches(command, closed):
    net = town()
    pp.create_switch(net, net.trafo["lv_bus"][1], 1, "t", closed=closed)
    plan = {"transformers": {"trafo 1": {"unit": "40 MVA", "count": 1, "keep": True}}}
    result, _ = written(command, plan, *saved(net), "cost=reinforcement")
    ours = pp.from_json("out/network.json")
    assert switches_of(ours, 2, "t") == [(3, closed)] and ours.trafo["in_service"].all()
    assert result["measures"]["loss_kw"][0] == pytest.approx(loss_kw(ours), rel=1e-5)
    assert loss_kw(ours) == pytest.approx(loss_kw(rebuilt(net, whole(plan))[0]), rel=1e-5)
    assert list(pd.read_csv("out/network/transformers.csv")["switch_end"][1:]) == ["lv", "lv"]


@pytest.mark.parametrize("switch_end", [None, "to", "both"])
def test_a_new_open_tie_costs_its_cable_and_can_be_closed_in_the_planned_networks(command, switch_end):
    plan = NEW_TIE | {"lines": {"r": CABLE, "t": CABLE}}
    result, printed = written(command, plan, *feeders(switch_end), "cost.switching=false")
    assert result["feasible"] and result["costs"] == {"lines": 5 * 80000, "transformers": 0, "switching": 0}
    assert result["plan"]["switched"] == {"r": False} and "as a new open tie" in printed
    assert list(pd.read_csv("out/works.csv")["measure"]) == ["add cable (stays open)", "build cable (stays open)"]
    ours = pp.from_json("out/network.json")
    assert result["measures"]["loss_kw"][0] == pytest.approx(loss_kw(ours), rel=1e-6)
    is_charged = ours.res_line["ql_mvar"][ours.line["name"] == "t new"].item() < -0.1
    assert is_charged == (switch_end == "to")
    if is_charged:
        assert list(pd.read_csv("out/network/lines.csv").set_index("line")["switch_end"][["t", "t new"]]) == ["to"] * 2
    for path in ("out/network", "out/network.json"):
        lines = read_back(path)
        ties = ~lines.closed & lines.switchable
        assert sorted(400 * lines.impedance_pu[ties].real) == pytest.approx([2 * 0.122, 3 * 0.122, 2])


def test_a_comparison_tells_a_new_tie_from_a_line_that_is_closed(command):
    written(command, NEW_TIE, *feeders())
    Path("out").rename("open")
    written(command, NEW_TIE | {"switched": {"a": False}}, *feeders())
    results = [expt.read_result(name) for name in ("open", "out")]
    cells = {row.label: [cell.value for cell in row.cells] for row in works_blocks(results)[0].rows}
    assert [text.partition(" NA2XS2Y")[0] for text in cells["r (1–3)"]] == ["build cable (stays open)", "build cable"]


def test_an_open_route_that_is_not_built_is_refused():
    with pytest.raises(expt.InputError, match="is a route with no line"):
        evaluate({"switched": {"r": False}}, *feeders())


@pytest.mark.parametrize("decided", ["out", "out/works.csv"])
def test_a_committed_tie_stays_open_and_may_be_closed(command, decided):
    written(command, NEW_TIE, *feeders())
    later = [*feeders(), f"cost.committed={decided}"]
    standing = run(*later, "solver=evaluate")
    assert (standing.feasible, standing.total_cost, standing.measures["committed_cost"]) == (True, 0, 160000)
    assert standing.tables["works"]["measure"][0] == "build cable (stays open)"
    closed = evaluate({"switched": {"r": True, "a": False}}, *later)
    assert (closed.feasible, closed.total_cost) == (True, 200)


def test_a_bill_may_lay_a_second_cable_beside_its_own_tie_or_close_it():
    head = "measure,branch,type,count\nbuild cable (stays open),r,NA2XS2Y 240,1\n"
    for rows, closed in [("add cable,r,NA2XS2Y 240,1", [False, False]), ("close,r,,\nopen,a,,", [True])]:
        Path("works.csv").write_text(head + rows)
        lines = expt.load([*feeders(), "cost.committed=works.csv"]).grid.lines
        assert [state for own, state in zip(lines.ids, lines.closed, strict=True) if own[0] == "r"] == closed


def test_a_tie_of_one_year_is_paid_once_and_closed_for_nothing_in_another():
    closed = {"lines": {"r": CABLE}, "switched": {"a": False}}
    result = evaluate({"years": [NEW_TIE, closed, NEW_TIE]}, *feeders(cost="investment"), "cost.years=3")
    works = result.tables["works"]
    assert result.feasible and result.measures["spending"] == [160000, 100, -100]
    assert list(works.groupby("year")["price"].sum()) == [160000, 100, -100]
    assert list(works["measure"][works["branch"] == "r"]) == ["build cable (stays open)", "close", "open"]


def test_a_line_that_is_opened_and_then_replaced_is_written_with_its_new_cable(command):
    last = {"lines": {"b": CABLE | {"keep": False}}, "switched": {"b": False, "t": True}}
    written(command, {"years": [{}, last]}, *feeders(cost="investment"), "cost.years=2")
    assert pd.read_csv("out/network/lines.csv").set_index("line")["r_ohm"]["b"] == pytest.approx(0.122)


@pytest.mark.parametrize("cost", ["reinforcement", "investment"])
def test_the_map_marks_works_that_stay_open(cost):
    plan = NEW_TIE | {"lines": {"r": CABLE, "t": CABLE | {"keep": False}}}
    if cost == "investment":
        problem = expt.load([*feeders(cost=cost), "cost.years=1"])
        found = investment.describe(problem, problem.parse({"years": [plan]}, "plan"))
    else:
        problem = expt.load(feeders())
        found = electrical.describe(problem, problem.parse(plan, "plan"))
    marked = {
        mark.label: list(np.take(found.links.ids, mark.links)) for mark in found.sheets[0].changes if len(mark.links)
    }
    assert marked == {"Built": ["r"], "Replaced": ["t"]}
