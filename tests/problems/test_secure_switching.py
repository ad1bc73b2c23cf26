"""Reconfiguration with cost.outages=true: no outage that can be restored today may cease to be."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import expt
from expt.networks.topology import grow
from expt.operation.outages import wording
from expt.operation.outages.study import study
from expt.powerflow.plain import solve
from expt.solvers.solve import KEPT_FOR_OUTAGES
from tests import outage_peer as peer
from tests.nets import saved
from tests.outage_nets import at_20_kv, by_name, district, studied, three_windings
from tests.support import evaluate, grid_folder, reference, run

SECURE = ["cost=reconfiguration", "cost.outages=true"]


def least_secure_loss_kw(net):
    """Every tree by rising loss, until one keeps its ratings and every outage that it must."""
    today = studied(net)
    grid = today.grid
    criteria = expt.load([*saved(net), "cost=check", "cost.outages=true"]).criteria
    excused = {each.outage.id for each in today.findings if each.result != peer.RESTORED}
    trees = []
    for opened in combinations(range(len(grid.lines.ids)), np.sum(~grid.lines.closed)):
        closed = ~np.isin(np.arange(len(grid.lines.ids)), opened)
        forest = grow(grid, closed, grid.sources)
        if (forest.source >= 0).all():
            tree = grid.with_lines(closed=closed)
            flow = solve(tree, forest)
            if flow.loading_percent.max() <= 100:
                trees.append((flow.loss_kw, tree))
    for loss_kw, tree in sorted(trees, key=lambda each: each[0]):
        findings = study(tree, criteria, today.security, today.before.case).findings
        if all(each.result == peer.RESTORED or each.outage.id in excused for each in findings):
            return loss_kw
    return None


def with_held_taps(seed, opened=None, **size):
    net = district(seed, is_plain=True, **size)
    net.trafo["oltc"] = False
    if opened:
        on_lines = net.switch["et"] == "l"
        net.switch.loc[on_lines, "closed"] = ~net.switch["element"][on_lines].isin(opened)
    return net


def two_feeders(short_a=120, tie_is_closed=False):
    """Bus 2 is better fed by the short feeder, through line 2. That can then no longer take bus 4 as well.

    1 MW is 29 A. Bus 4's own line is 4, and its tie to the short feeder's bus 3 is 5.
    """
    cables = [(0, 1, 9, 400), (1, 2, 1, 400), (2, 3, 1, 400, tie_is_closed), (0, 3, 1, short_a)]
    return at_20_kv([0.5, 1, 2, 1.5], *cables, (0, 4, 1, 400), (3, 4, 1, 400, False))


def open_lines(result):
    return sorted(set("012345") - set(result.plan["lines"]))


def test_without_the_key_a_plan_that_moves_open_points_says_that_outages_were_not_studied():
    moved = run(*saved(two_feeders()), "cost=reconfiguration")
    assert open_lines(moved) == ["1", "5"] and wording.NOT_STUDIED in moved.notes and "outages" not in moved.tables
    kept = run(*saved(two_feeders()), "cost=reconfiguration", "cost.fixed_lines=[2,5]")
    assert wording.NOT_STUDIED not in kept.notes


def test_a_plan_is_infeasible_if_an_outage_ceases_to_be_restored():
    source = saved(two_feeders())
    result = evaluate({"lines": dict.fromkeys("0234")}, *source, *SECURE)
    (violation,) = result.violations
    assert not result.feasible and violation.startswith("the outage of line 4 (0–4) cannot be restored within limits")
    assert evaluate({"lines": dict.fromkeys("0134")}, *source, *SECURE).feasible


def test_an_outage_that_is_not_restored_today_is_excused():
    result = run(*saved(two_feeders(short_a=95)), *SECURE, "cost.fixed_lines=[5]")
    classes = result.tables["outages"].set_index("outage")["result"]
    assert result.feasible and open_lines(result) == ["1", "5"] and result.measures["security_cost"] == 0
    assert (classes["4"], classes["2"]) == (peer.BEYOND_LIMITS, peer.RESTORED)


def test_the_outage_of_a_line_that_the_plan_closes_must_be_restored():
    """The thin line 0 is overloaded today, so lines 1 and 0 can take back nothing of what line 2 comes to feed."""
    net = at_20_kv([1, 2], (0, 1, 1, 50), (1, 2), (0, 2, 1, 200, False))
    (violation,) = evaluate({"lines": dict.fromkeys("02")}, *saved(net), *SECURE).violations
    assert violation.startswith("the outage of line 2 (0–2) cannot be restored")


def test_a_route_is_excused_by_whichever_of_its_cables_is_first():
    """Neither the thin line 0 nor the thin line 1 can carry bus 2 alone."""
    net = at_20_kv([1, 2], (0, 1, 1, 40), (0, 2, 1, 40), (0, 2), (1, 2, 1, 200, False))
    result = evaluate({"lines": dict.fromkeys("02")}, *saved(net), *SECURE)
    assert result.feasible and result.tables["outages"].set_index("outage")["result"]["2"] == peer.BEYOND_LIMITS


def test_an_excused_outage_must_keep_its_route():
    """With both of its lower windings in use, no one switch feeds all that a transformer leaves dark."""
    net = three_windings(11)
    pp.create_switch(net, 1, 0, "t3", closed=False)
    net.switch.loc[(net.switch["et"] == "b") & (net.switch["bus"] == 1), "closed"] = True
    problem = expt.load([*saved(net), *SECURE])
    assert by_name(problem.today.outages)["trafo3w 0"].result == peer.BEYOND_LIMITS
    closed = [own for own in problem.grid.lines.ids if not own.startswith("switch")]
    violations = evaluate({"lines": dict.fromkeys(closed)}, *saved(net), *SECURE).violations
    assert any(
        "trafo3w 0" in each and "with no route to feed it, though it has one today" in each for each in violations
    )


@pytest.mark.filterwarnings("ignore:there are no conductors")
def test_a_cost_that_builds_refuses_the_key_and_says_nothing_of_outages_without_it():
    for cost in ("expansion", "construction"):
        with pytest.raises(expt.InputError, match=f"cost={cost} does not plan for outages.*cost=reinforcement"):
            run(*grid_folder(cost), "cost.outages=true")
    problem = expt.load([*saved(two_feeders()), "cost=expansion"])
    design = problem.parse({"lines": dict.fromkeys("0234")}, "plan")
    assert problem.changes_open_points(design) and problem.caveats(design) == []


def test_what_leaves_the_keys_without_effect_is_a_warning():
    result = run(*saved(two_feeders()), *SECURE, "cost.outage_kv=[30,52]", "cost.max_dark_kw=1")
    assert [line.split(",")[0] for line in result.warnings] == ["no outage is studied", "cost.max_dark_kw is not used"]
    assert open_lines(result) == ["1", "5"]


def test_a_check_hands_its_keys_to_the_step_that_switches():
    keys = ["cost.outages=true", "cost.outage_switchings=2"]
    problem = expt.load([*saved(two_feeders(short_a=50)), "cost=check", *keys, "cost.max_dark_kw=1"])
    (step,) = [each for each in problem.next_steps(None) if "cost=reconfiguration" in each.overrides]
    assert sorted(step.overrides) == sorted(["cost=reconfiguration", *keys])


@pytest.mark.slow
def test_the_summary_says_what_security_adds(command):
    status, printed = command(*saved(two_feeders()), *SECURE)
    text = " ".join(printed.split())
    assert status == 0 and "Security against outages adds" in text and "Of 4 outages" in text
    assert "outages.csv" in {path.name for path in Path().rglob("*.csv")}


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "opened"), [(0, [2, 7, 11, 14]), (10, [1, 2, 4, 8])])
def test_the_plan_loses_least_of_all_that_are_secure(seed, opened):
    net = with_held_taps(seed, opened, buses=13, ties=4)
    result = run(*saved(net), *SECURE)
    free = run(*saved(net), "cost=reconfiguration")
    assert result.feasible and result.total_cost == pytest.approx(least_secure_loss_kw(net))
    assert result.measures["security_cost"] == pytest.approx(result.total_cost - free.total_cost, abs=1e-5)
    assert result.measures["security_cost"] > 10


@pytest.mark.slow
def test_a_closed_ring_is_opened_where_its_outages_stay_restored():
    result = run(*saved(two_feeders(tie_is_closed=True)), *SECURE)
    assert result.feasible and len(open_lines(result)) == 2


@pytest.mark.slow
def test_a_solver_that_cannot_see_outages_never_returns_or_records_an_insecure_plan():
    net = with_held_taps(19)
    source = [*saved(net), *SECURE, "solver=csa", "solver.population=20"]
    today_kw = studied(net).before.flow.loss_kw
    polished = run(*source, "solver.iterations=30")
    assert polished.feasible and polished.total_cost == pytest.approx(least_secure_loss_kw(net))
    assert polished.total_cost < today_kw and not polished.warnings
    for keys in (["solver.iterations=30", "polish=false"], ["budget=600"]):
        result = run(*source, *keys)
        assert result.feasible and result.total_cost == pytest.approx(today_kw)
        assert result.warnings == [KEPT_FOR_OUTAGES] and not result.tables["improvements"]["feasible"].any()


@pytest.mark.slow
def test_with_no_time_the_plan_is_still_secure():
    assert run(*saved(with_held_taps(19)), *SECURE, "time_limit_s=0.001").feasible


def assert_pandapower_finds_no_outage_worse(command, path, *keys):
    status, printed = command("network=file", f"network.path={path}", *SECURE, *keys)
    assert status == 0, printed
    excused = [name for name, result in peer.classes(path).items() if result != peer.RESTORED]
    (written,) = Path("outputs").rglob("network.json")
    return peer.assert_every_outage_is_restored(written, excused, max_dark_kw=0)


@pytest.mark.slow
def test_pandapower_restores_in_the_written_network_what_it_restores_today(command):
    saved(district(19, is_plain=True))
    assert_pandapower_finds_no_outage_worse(command, "net.json")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:tap_dependency_table")
def test_oberrhein_loses_less_and_no_outage_is_the_worse_for_it():
    result = run(*saved(pn.mv_oberrhein()), *SECURE, "solver.effort=0.1")
    today = reference("outages")["grids"]["mv_oberrhein"]
    table = result.tables["outages"]
    assert set(map(peer.named, table["outage"][table["result"] == peer.BEYOND_LIMITS])) < set(today["beyond_limits"])
    assert result.feasible and result.total_cost < 996  # from 1,017.7. An annealing found nothing below 995.898
