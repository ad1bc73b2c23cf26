"""What a planner knows: forbidden routes, prices by route, committed works and limits on fault levels."""

import copy
import itertools
import json
from pathlib import Path

import jax
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.shortcircuit import calc_sc

import expt
from expt.measures.works.sites import Measures, Work
from tests.nets import hamlet, saved, town
from tests.rebuilt import assert_it_keeps_every_limit, rebuilt
from tests.support import ROOT, assert_prices_agree, evaluate, folder, run

VILLAGE = ["network=file", f"network.path={ROOT}/examples/village", "cost=reinforcement"]
HEADER = "line,from_bus,to_bus,length_km,r_ohm,x_ohm,max_current_a"
CABLE = {"cable": "NA2XS2Y 240", "count": 1, "keep": True}


def feeder(*more, header="", cells=("", "", ""), kw=3000):
    """3 MW over 3 × 3 Ω is a drop of 7%. A cable beside any one line mends it, for 80,000 a km."""
    rows = ["a,A,1,1.0,3,0,400", "b,1,2,1.1,3,0,400", "c,2,B,1.2,3,0,400"]
    lines = "|".join([HEADER + header, *(row + cell for row, cell in zip(rows, cells, strict=True))])
    tables = folder(buses=f"bus,p_kw,q_kvar|A,0,0|1,0,0|2,0,0|B,{kw},0", lines=lines)
    return [*tables, "network.kv=20", "network.source=A", "cost=reinforcement", *more]


def bought(*overrides):
    result = run(*overrides)
    assert result.feasible
    return list(result.plan["lines"]), round(result.total_cost)


def test_nothing_is_built_where_it_is_forbidden():
    assert bought(*feeder()) == (["a"], 80000)
    assert bought(*feeder("cost.forbidden=[a]")) == (["b"], 88000)
    assert bought(*feeder(header=",allowed", cells=(",no", ",no", ","))) == (["c"], 96000)
    assert "a" not in run(*feeder("cost.forbidden=[a]", "solver=rules")).plan["lines"]


def test_a_route_s_own_trench_takes_the_place_of_the_catalogue_s():
    assert bought(*feeder(header=",trench_per_km", cells=(",", ",", ",10000"))) == (["c"], 1.2 * (10000 + 20000))


def test_a_table_of_routes_says_the_same_for_another_tool_s_file():
    net = stiff_hamlet(0)
    free = run(*saved(net), "cost=reinforcement")
    Path("routes.csv").write_text("branch,kind,allowed,trench_per_km\n0,transformer,no,\n0,line,,0\n")
    ruled = run(*saved(net), "cost=reinforcement", "cost.catalogue=routes.csv", "cost.max_loading_percent=400")
    assert free.plan["transformers"] and not ruled.plan["transformers"]
    assert ruled.tables["works"].set_index("branch").query("measure != 'set tap'")["price"]["0"] == pytest.approx(
        net.line["length_km"][0] * 9000 * ruled.plan["lines"]["0"]["count"]
    )


def test_with_every_route_forbidden_the_message_names_them(command):
    status, printed = command(*feeder("cost.forbidden=[a,b,c]"))
    assert status == 3 and "nothing may be built on line a" in printed


def test_an_unknown_id_and_a_plan_on_a_forbidden_route_are_refused():
    with pytest.raises(expt.InputError, match=r'(?s)cost.forbidden.*branch "z" is unknown'):
        run(*feeder("cost.forbidden=[z]"))
    with pytest.raises(expt.InputError, match="where none are allowed"):
        evaluate({"lines": {"a": CABLE}}, *feeder("cost.forbidden=[a]"))


def test_a_committed_plan_is_built_and_not_paid_for():
    Path("decided.json").write_text(json.dumps({"lines": {"c": CABLE}}))
    result = run(*feeder("cost.committed=decided.json"))
    assert (result.feasible, result.total_cost, result.measures["committed_cost"]) == (True, 0, 96000)
    assert list(result.tables["works"][["branch", "committed"]].iloc[0]) == ["c", True]
    more = run(*feeder("cost.committed=decided.json", kw=5000))
    assert (list(more.plan["lines"]), more.total_cost) == (["a"], 80000)


def test_a_run_s_own_bill_can_be_committed_again_and_again():
    def one_line(kw, *more):
        tables = folder(buses=f"bus,p_kw,q_kvar|A,0,0|B,{kw},0", lines=f"{HEADER}|a,A,B,2,0.5,0.3,100")
        return [*tables, "network.kv=20", "network.source=A", "cost=reinforcement", *more]

    first = run(*one_line(5000, "hydra.run.dir=first"))
    second = run(*one_line(15000, "hydra.run.dir=second", "cost.committed=first/works.csv"))
    assert second.feasible and first.plan["lines"] == second.plan["lines"] == {"a": CABLE}
    with pytest.raises(expt.InputError, match="rests on committed works"):
        run(*one_line(15000, "cost.committed=second"))
    third = run(*one_line(15000, "cost.committed=second/works.csv"))
    assert (third.feasible, third.total_cost, third.measures["committed_cost"]) == (True, 0, 320000)
    assert third.measures["loss_kw"] == pytest.approx(second.measures["loss_kw"])


@pytest.mark.parametrize("file", ["first", "first/result.json", "first/works.csv", "first/plan.xlsx"])
def test_the_village_with_its_own_plan_committed_needs_nothing_and_is_the_same_network(file):
    first = run(*VILLAGE, "hydra.run.dir=first")
    again = run(*VILLAGE, f"cost.committed={file}", "hydra.run.dir=again")
    assert (again.feasible, again.total_cost) == (True, 0)
    assert again.measures["committed_cost"] == pytest.approx(first.total_cost)
    assert again.measures["loss_kw"] == pytest.approx(first.measures["loss_kw"])
    checked = run("network=file", "network.path=again/network")
    assert checked.measures["loss_kw"][-1] == pytest.approx(first.measures["loss_kw"][-1])


def test_the_planned_pandapower_network_has_the_committed_works_and_the_new_ones():
    net = hamlet(0)
    decided = {"lines": {"0": {"cable": "NAYY 4x150"}, "2": {"cable": "NAYY 4x150", "keep": False}}}
    Path("decided.json").write_text(json.dumps(decided))
    result = expt.solve(net, "reinforcement", settings={"cost.committed": "decided.json"})
    for case, loss_kw in enumerate(result.measures["loss_kw"]):
        planned = result.to_pandapower(case=case)
        pp.runpp(planned, numba=False)
        assert 1000 * (planned.res_line["pl_mw"].sum() + planned.res_trafo["pl_mw"].sum()) == pytest.approx(
            loss_kw, rel=1e-5
        )
    assert result.feasible and (planned.line["std_type"] == "NAYY 4x150").sum() >= 2


def test_a_line_and_the_cable_committed_beside_it_are_switched_as_one():
    net = town(load_mw=3.2)
    free = run(*saved(net), "cost=reinforcement")
    opened = next(own for own, closed in free.plan["switched"].items() if not closed)
    Path("decided.json").write_text(json.dumps({"lines": {opened: CABLE}}))
    result = run(*saved(net), "cost=reinforcement", "cost.committed=decided.json")
    assert (result.feasible, result.total_cost, len(result.plan["switched"])) == (True, 200, 2)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("measure,branch,type\nadd cable,z,NA2XS2Y 240", r'row 2: branch "z" is not in the network.*another network'),
        (
            "measure,branch,from_bus,to_bus,type\nadd cable,a,7,8,NA2XS2Y 240",
            "joins buses 7, 8, but here 1, A.*another",
        ),
        ("measure,branch,type\ndig,a,NA2XS2Y 240", 'row 2: the measure is "dig"'),
        ("measure,branch,type\nadd cable,a,string", 'gets "string"'),
        ('{"lines": {"z": {"cable": "NA2XS2Y 240"}}}', '(?s)line "z" is unknown.*another network'),
        ("measure,branch\nopen,b", "after its switching.*both switches of a pair"),
        ("measure,branch,type\nbuild cable,the connection,NA2XS2Y 240", "a customer's own cable"),
        ('{"switched": {"b": false}}', "after its switching.*another network"),
    ],
)
def test_committed_works_that_do_not_fit_are_refused_with_the_cause(text, words):
    Path("decided.txt").write_text(text)
    with pytest.raises(expt.InputError, match=words):
        run(*feeder("cost.committed=decided.txt"))


def test_a_run_on_another_network_with_the_same_ids_is_refused():
    run(*saved(hamlet(0), "other.json"), "cost=reinforcement", "hydra.run.dir=other")
    net = hamlet(0, streets=((1, 4), (4, 3), (3, 2)))
    with pytest.raises(expt.InputError, match="another network"):
        run(*saved(net), "cost=reinforcement", "cost.committed=other")


def test_a_committed_tap_is_that_of_all_the_units_beside_it():
    rows = ["add transformer,T1,630 kVA", "add transformer,T1,630 kVA", "set tap,T1,to 1", "set tap,T1 committed,to 1"]
    Path("decided.csv").write_text("\n".join(["measure,branch,type", *rows]))
    result = run(*VILLAGE, "cost.committed=decided.csv", "solver=evaluate")
    assert list(result.plan["taps"].values()) == [[1, 1]] * 3 and result.measures["committed_cost"] == 20000


def fault_levels_ka(net):
    net = copy.deepcopy(net)
    net.sgen["in_service"] = False
    calc_sc(net)
    return net.res_bus_sc["ikss_ka"]


def stiff_hamlet(seed):
    net = hamlet(seed)
    net.trafo["sn_mva"] = 0.1
    net.ext_grid[["s_sc_max_mva", "rx_max"]] = [150.0, 0.1]
    return net


def test_a_plan_that_changes_a_transformer_gives_the_fault_levels_of_pandapower(command):
    status, printed = command(*saved(net := stiff_hamlet(0)), "cost=reinforcement", "hydra.run.dir=out")
    result = expt.read_result("out")
    before, after = fault_levels_ka(net), fault_levels_ka(rebuilt(net, result.plan)[0])
    assert list(result.tables["short_circuit"]["ik_before_ka"]) == pytest.approx(list(before), rel=1e-5)
    assert list(result.tables["short_circuit"]["ik_ka"]) == pytest.approx(list(after), rel=1e-5)
    assert status == 0 and f"rises from {before[1]:.1f} to {after[1]:.1f} kA" in printed


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "bus", "share"), [(0, 1, 0.9), (1, 1, 0.9), (0, 3, 0.98), (2, 2, 0.97), (3, 4, 0.99)])
def test_under_a_limit_on_a_fault_level_the_plan_equals_brute_force(seed, bus, share):
    net, keys = stiff_hamlet(seed), ["cost=reinforcement", "cost.max_count=1"]
    limit_ka = share * run(*saved(net), *keys).tables["short_circuit"]["ik_ka"][bus]
    net.bus["max_fault_ka"] = np.where(net.bus.index == bus, limit_ka, np.nan)
    problem, result = expt.load([*saved(net), *keys]), run(*saved(net), *keys)
    plans = [
        Measures({site: work for site, work in enumerate(works) if work}, {3: (tap, tap)})
        for works in itertools.product([None, Work(0, 1, True), Work(0, 1, False)], repeat=4)
        for tap in range(-2, 3)
    ]
    feasible = [priced.total for priced in map(problem.evaluate, plans) if priced.feasible]
    assert result.feasible == bool(feasible)
    if feasible:
        assert result.total_cost == pytest.approx(min(feasible))
        assert fault_levels_ka(rebuilt(net, result.plan)[0])[bus] <= limit_ka * (1 + 1e-6)
        assert_it_keeps_every_limit(net, result)
    assert_prices_agree(problem, np.vstack([problem.sample(jax.random.key(0), 30), np.full(problem.n_genes, 0.99)]))


def test_a_limit_on_a_fault_level_that_no_plan_keeps_is_named(command):
    net = stiff_hamlet(0)
    net.bus["max_fault_ka"] = pd.Series({1: 9.0})
    status, printed = command(*saved(net), "cost=reinforcement")
    assert status == 3 and "the max_fault_ka of bus 1 (9 kA) rules out" in printed
