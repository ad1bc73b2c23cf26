"""The outage study in cases that can be worked by hand. At 20 kV, 1 MW is 29 A."""

import warnings

import pandapower as pp
import pytest
import yaml

import expt
from expt.operation.outages.keys import OutageKeys
from expt.operation.taps import Regulation
from tests import outage_peer as peer
from tests.nets import hamlet, saved, with_a_tie
from tests.outage_nets import at_20_kv, by_name, cable, classes_of, empty, studied, three_windings, unit
from tests.support import ROOT, folder, run

RESTORED, BEYOND_LIMITS, NO_ROUTE = peer.RESTORED, peer.BEYOND_LIMITS, peer.NO_ROUTE


def ring(tie_a=200, closed=False, stub_mw=0.5):
    """Lines 0 and 1 feed 2 MW and 1 MW, line 2 ties their ends, and line 3 is a stub from the first."""
    return at_20_kv([2, 1, stub_mw], (0, 1), (0, 2), (1, 2, 1, tie_a, closed), (1, 3))


def check(net, *overrides):
    return run(*saved(net), "cost=check", "cost.outages=true", *overrides)


def behind_units(load_mw, *units):
    """One busbar with this load, and a transformer for each dict of the arguments of `unit`."""
    net = empty()
    pp.create_buses(net, 2, [110, 20])
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 1, load_mw)
    for each in units:
        unit(net, 0, 1, **each)
    return net


def test_the_table_says_how_each_outage_is_restored_or_what_stops_it():
    result = check(ring(tie_a=50))
    table = result.tables["outages"].set_index("outage")
    assert list(table) == ["name", "result", "dark_kw", "close", "limited_by", "min_voltage_pu", "max_loading_percent"]
    assert table[["result", "dark_kw", "close"]].to_numpy().tolist() == [
        [BEYOND_LIMITS, 2500, "2"],
        [RESTORED, 1000, "2"],
        [NO_ROUTE, 500, ""],
    ]
    assert table["max_loading_percent"][:2].tolist() == pytest.approx([2.5 * 28.87 / 0.5, 28.87 / 0.5], rel=0.01)
    assert table["limited_by"]["0"].startswith("line 2 (1–2) loaded to 14") and not table["limited_by"]["1"]
    assert not result.feasible and result.answer == "Not within its limits: 1 outage that cannot be restored"
    assert [result.measures[f"outages_{each}"] for each in (RESTORED, BEYOND_LIMITS, NO_ROUTE)] == [1, 1, 1]


def test_a_stub_is_a_violation_only_above_the_key():
    assert check(ring()).feasible and check(ring(), "cost.max_dark_kw=500").feasible
    (violation,) = check(ring(), "cost.max_dark_kw=499").violations
    assert "line 3 (1–3) leaves 500.0 kW dark with no route" in violation


def test_cables_in_parallel_fail_together_and_open_ones_are_closed_together():
    net = ring(tie_a=50)
    cable(net, 1, 0)
    assert classes_of(studied(net)) == {"line 0": BEYOND_LIMITS, "line 1": RESTORED, "line 3": NO_ROUTE}
    cable(net, 2, 1, 1, 50, False)
    finding = by_name(studied(net))["line 0"]
    assert (finding.result, finding.outage.out, finding.best.variant.closed) == (RESTORED, (0, 4), (2, 5))


@pytest.mark.parametrize(("load_mw", "result"), [(9, RESTORED), (11, BEYOND_LIMITS)])
def test_transformers_in_parallel_fail_one_by_one(load_mw, result):
    found = by_name(studied(behind_units(load_mw, {"mva": 10}, {"mva": 16})))
    assert (found["trafo 0"].result, found["trafo 1"].result) == (RESTORED, result)
    assert found["trafo 1"].dark_kw == 0 and found["trafo 1"].best.variant.closed == ()


@pytest.mark.parametrize(("spare_mva", "result"), [(10, RESTORED), (6, BEYOND_LIMITS)])
def test_a_standby_transformer_is_switched_in_unless_it_is_out_of_service(spare_mva, result):
    net = behind_units(8, {}, {"mva": spare_mva, "closed": False})
    (finding,) = studied(net).findings
    assert (finding.result, finding.dark_kw, finding.best.variant.closed) == (result, 8000, (1,))
    net.trafo.loc[1, "in_service"] = False
    assert classes_of(studied(net)) == {"trafo 0": NO_ROUTE}


def test_a_transformer_of_three_windings_is_one_outage_and_an_idle_winding_needs_no_supply():
    found = by_name(studied(three_windings(0)))
    assert sorted(found) == ["trafo 0", "trafo3w 0"]
    assert (found["trafo3w 0"].result, found["trafo3w 0"].dark_kw) == (RESTORED, 6000)
    assert found["trafo3w 0"].best.highest_percent == pytest.approx(60, abs=1)


def test_no_power_passes_through_a_failed_transformer_of_three_windings():
    net = three_windings(3)
    finding = by_name(studied(net))["trafo3w 0"]
    assert (finding.result, finding.dark_kw) == (NO_ROUTE, 9000)
    finding = by_name(studied(net, "cost.outage_switchings=2"))["trafo3w 0"]
    assert (finding.result, len(finding.best.variant.closed), finding.best.variant.opened) == (RESTORED, 2, ())
    net.switch.loc[net.switch["bus"] == 1, "closed"] = True
    finding = by_name(studied(net))["trafo3w 0"]
    assert (finding.result, finding.dark_kw) == (RESTORED, 3000)
    assert finding.best.highest_percent == pytest.approx(60, abs=1)


def ding0(units, lines="AB,A,B,1,0.1,0.1,20"):
    """B draws 9 MW, which is 10 MVA."""
    return folder(
        buses="name,v_nom,mv_grid_id,lv_grid_id,in_building|A,20,1,,False|B,20,1,,False|C,20,1,,False",
        lines=f"name,bus0,bus1,length,r,x,s_nom|BC,B,C,1,0.1,0.1,20|{lines}",
        loads="name,bus,p_set,type,sector|D,B,9,conventional_load,residential",
        transformers_hvmv=f"name,bus0,bus1,s_nom|{units}",
    )


def test_the_units_above_a_source_fail_one_by_one():
    found = by_name(studied(ding0("Large,HV,A,16|Small,HV,A,8")))
    assert (found["Large"].result, found["Small"].result) == (BEYOND_LIMITS, RESTORED)
    assert found["Large"].best.nearest.value == pytest.approx(125, abs=1)
    only = by_name(studied(ding0("Only,HV,A,16")))["Only"]
    assert (only.result, only.dark_kw) == (NO_ROUTE, pytest.approx(9000))


def test_a_source_is_lost_with_its_only_unit_even_if_no_bus_goes_dark():
    found = by_name(studied(ding0("West,HV,A,16|East,HV,C,8")))
    assert (found["West"].result, found["West"].dark_kw, found["East"].result) == (BEYOND_LIMITS, 0, RESTORED)
    assert found["West"].best.nearest.value == pytest.approx(125, abs=1)


def test_nothing_is_switched_in_a_closed_ring():
    found = by_name(studied(ring(tie_a=50, closed=True)))
    assert [(each.result, each.dark_kw) for each in found.values()] == [
        (BEYOND_LIMITS, 0),
        (RESTORED, 0),
        (RESTORED, 0),
        (NO_ROUTE, 500),
    ]
    assert not any(each.variant.closed for finding in found.values() for each in finding.attempts)


def test_what_is_unfed_before_has_no_outage_and_restores_none():
    net = at_20_kv([1, 1, 1], (0, 1), (2, 3), (1, 2, 1, 200, False), (0, 3, 1, 200, False))
    (finding,) = studied(net).findings
    assert (finding.outage.id, finding.result, finding.dark_kw) == ("0", NO_ROUTE, 1000)


@pytest.mark.parametrize(("moved_mw", "keys", "result"), [
    (0.1, [], RESTORED),
    (0.2, [], BEYOND_LIMITS),
    (0.2, ["cost.outage_tolerance_percent=4"], RESTORED),
    (0.2, ["cost.outage_loading_percent=120"], RESTORED),
])  # fmt: skip
def test_an_overload_from_before_may_grow_by_the_tolerance(moved_mw, keys, result):
    """Line 0 is at 116%, and each 0.1 MW adds 1.4 points."""
    net = at_20_kv([8, moved_mw], (0, 1), (0, 2), (1, 2, 1, 200, False))
    assert classes_of(studied(net, *keys))["line 1"] == result


@pytest.mark.parametrize(("moved_mw", "keys", "result"), [
    (0.3, [], RESTORED),
    (0.4, [], BEYOND_LIMITS),
    (0.4, ["cost.outage_tolerance_pu=0.01"], RESTORED),
    (0.4, ["cost.outage_band_pu=[0.85,1.1]"], RESTORED),
])  # fmt: skip
def test_a_low_voltage_from_before_may_fall_by_the_tolerance(moved_mw, keys, result):
    """Through 10 ohms, v (1 - v) = P / 40 MW: 0.8873 pu at 4 MW. Each 0.1 MW at half the way takes 0.0015 pu."""
    five_ohms = 5, 200, True, 1 + 0.001j, 0
    net = at_20_kv([0, 4, moved_mw], (0, 1, *five_ohms), (0, 3), (1, 2, *five_ohms), (1, 3, 1, 200, False))
    assert classes_of(studied(net, *keys))["line 1"] == result


def test_on_load_taps_act_again_after_the_switching():
    """With one unit of 12% for two, 8 Mvar takes 5% more off the voltage."""
    net = behind_units(1, {"on_load": True}, {"on_load": True})
    net.load["q_mvar"] = 8
    study = studied(net, "cost.outage_band_pu=[0.99,1.1]")
    before_pu = study.before.flow.voltage_pu[1]
    assert before_pu == pytest.approx(1.025, abs=0.009)
    for finding in study.findings:
        assert finding.result == RESTORED
        state = study.state(finding, Regulation(1.025, 0.6))
        assert state.flow.voltage_pu[1] == pytest.approx(1.025, abs=0.009)
    net.trafo["tap_pos"] = [tap.applied for tap in study.grid.taps]
    net.trafo["oltc"] = False
    held = studied(net, "cost.outage_band_pu=[0.99,1.1]")
    assert held.before.flow.voltage_pu[1] == pytest.approx(before_pu)
    assert set(classes_of(held).values()) == {BEYOND_LIMITS}


def test_a_tap_that_only_follows_stays_when_the_on_load_one_has_failed():
    net = behind_units(1, {"on_load": True}, {})
    net.load["q_mvar"] = 8
    assert classes_of(studied(net, "cost.outage_band_pu=[0.99,1.1]")) == {"trafo 0": BEYOND_LIMITS, "trafo 1": RESTORED}


def test_a_second_switching_shares_the_load_between_two_ties():
    """Either tie can carry 2 MW, and not 4."""
    net = at_20_kv([2, 2], (0, 1), (1, 2), (0, 2, 1, 80, False))
    cable(net, 1, pp.create_bus(net, 20), 1, 80, False)
    cable(net, 0, 3)
    assert classes_of(studied(net))["line 0"] == BEYOND_LIMITS
    row = check(net, "cost.outage_switchings=2").tables["outages"].iloc[0]
    assert (row["result"], sorted(row["close"].split("; ")), row["open"]) == (RESTORED, ["2", "3"], "1")
    net.switch = net.switch[net.switch["element"] != 1]
    assert classes_of(studied(net, "cost.outage_switchings=2"))["line 0"] == BEYOND_LIMITS


def test_a_third_switching_shares_it_between_three():
    ties = [(bus, bus + 3, 1, 80, False) for bus in (1, 2, 3)]
    net = at_20_kv([2, 2, 2, 0, 0, 0], (0, 1), (1, 2), (2, 3), (0, 4), (0, 5), (0, 6), *ties)
    two, three, five = (studied(net, f"cost.outage_switchings={count}").findings[0] for count in (2, 3, 5))
    assert (two.result, three.result) == (BEYOND_LIMITS, RESTORED)
    for variant in (three.best.variant, five.best.variant):
        assert (sorted(variant.closed), sorted(variant.opened)) == ([6, 7, 8], [1, 2])


def test_a_low_voltage_network_is_studied_only_if_the_key_says_so():
    net = with_a_tie(hamlet(0), 3, 4)
    result = check(net)
    assert result.tables["outages"].empty and "after every outage" not in result.answer
    assert any("no outage is studied" in line and "cost.outage_kv=[0,20]" in line for line in result.warnings)
    assert classes_of(studied(net, "cost.outage_kv=[0,20]")) == peer.classes(net, peer.Rules(kv=(0, 20)))


def test_a_network_with_no_open_point_is_told_so():
    result = check(at_20_kv([1, 1], (0, 1), (1, 2)))
    assert list(result.tables["outages"]["result"]) == [NO_ROUTE] * 2 and "after every outage" not in result.answer
    assert any("has no open point" in line for line in result.warnings)


def test_a_network_that_collapses_as_it_stands_is_still_studied():
    """Only the outage of the long line leaves a network that has a solution."""
    net = at_20_kv([5, 1], (0, 1, 300), (0, 2), (1, 2, 1, 200, False))
    result = check(net)
    assert result.answer.startswith("Not within its limits: the network has no power-flow solution")
    table = result.tables["outages"]
    assert list(table["result"]) == [RESTORED, BEYOND_LIMITS]
    assert table["limited_by"][1] == "a collapse of the voltage"


def test_a_network_with_no_ratings_is_held_to_its_voltages():
    tables = {"buses": "bus,p_kw|A,0|B,4000|C,100", "substations": "bus|A"}
    lines = "from_bus,to_bus,r_ohm,x_ohm,closed|A,B,1,0,yes|A,C,10,0,yes|B,C,1,0,no"
    far, near = studied([*folder(lines=lines, **tables), "network.kv=20", "network.power_factor=1"]).findings
    assert (far.result, near.result) == (BEYOND_LIMITS, RESTORED)
    assert near.best.nearest.kind == far.best.nearest.kind == "low voltage"


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("outage_kv=[52,1]", "give the lower figure first"),
        ("outage_kv=[1]", "outage_kv"),
        ("outage_band_pu=[1.1,0.9]", "give the lower figure first"),
        ("outage_loading_percent=0", "outage_loading_percent"),
        ("outage_tolerance_pu=-1", "outage_tolerance_pu"),
        ("outage_switchings=0", "outage_switchings"),
        ("outage_switchings=6", "outage_switchings"),
        ("max_dark_kw=-1", "max_dark_kw"),
    ],
)
def test_a_bad_key_is_refused(key, words):
    with pytest.raises(expt.InputError, match=words), warnings.catch_warnings(action="ignore"):
        expt.load(["network=matpower", "network.case=case33bw", "cost=check", "cost.outages=true", f"cost.{key}"])


def test_the_defaults_in_the_code_are_those_in_conf():
    written = {}
    for name in ("outage_limits", "outages"):
        written |= yaml.safe_load((ROOT / f"conf/operation/{name}.yaml").read_text(encoding="utf-8"))
    del written["defaults"]
    assert written == OutageKeys().model_dump()
