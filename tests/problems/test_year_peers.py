"""A year of SimBench's profiles, and the plans for it, against power-grid-model in every step."""

import copy
import functools
import json

import numpy as np
import pandapower as pp
import pytest

import expt
from tests.support import reference
from tests.year_peer import (
    STEP_HOURS,
    TOLERANCE_LOSS,
    TOLERANCE_POINTS,
    TOLERANCE_PU,
    Limits,
    Peer,
    available_kw,
    fed_in_kw,
    planned,
)

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]

MV_RURAL = "1-MV-rural--2-sw"
MV_SEMIURB = "1-MV-semiurb--2-sw"
LV_RURAL = "1-LV-rural1--2-sw"
SAMPLED = 37  # one step in so many. It is prime to the 96 of a day, so that every time of day is met
DISCOUNT = 1.05 ** -np.arange(10)  # by the default years and interest
PER_KWH = 0.002


@functools.cache
def _simbench(name):
    simbench = pytest.importorskip("simbench", reason="needs the dependency group slow")
    return simbench.get_simbench_net(name)


def grid(name, every=1):
    net = copy.deepcopy(_simbench(name))
    if every > 1:
        net.profiles = {
            kind: table.iloc[::every].drop(columns="time").reset_index(drop=True)
            for kind, table in net.profiles.items()
        }
    return net


def with_moving_taps(net):
    """The set point is put where the busbar is in its dead band at the file's position in only part of the year."""
    net.trafo["autoTapSetp"] = 1.0175
    return net


def solve(net, cost, **keys):
    keys["profiles"] = True
    if "time" not in net.profiles["load"]:
        keys["step_minutes"] = 60 * STEP_HOURS
    result = expt.solve(net, cost=cost, settings={f"cost.{key}": value for key, value in keys.items()})
    assert not any("bug" in line for line in result.warnings), result.warnings
    return result


def assert_figures_agree(measures, expected):
    assert measures["energy_loss_mwh"] == pytest.approx(expected["energy_loss_mwh"], rel=TOLERANCE_LOSS)
    for name in ("year_min_voltage_pu", "year_max_voltage_pu"):
        assert measures[name] == pytest.approx(expected[name], abs=TOLERANCE_PU), name
    for name in ("year_max_line_percent", "year_max_transformer_percent"):
        assert measures[name] == pytest.approx(expected[name], abs=TOLERANCE_POINTS), name


def figures_of(year):
    highest = year.loading_percent.max()
    is_unit = highest.index.str.startswith("trafo")
    return {
        "energy_loss_mwh": year.loss_mwh,
        "year_min_voltage_pu": year.voltage_pu.min(axis=None),
        "year_max_voltage_pu": year.voltage_pu.max(axis=None),
        "year_max_line_percent": highest[~is_unit].max(),
        "year_max_transformer_percent": highest[is_unit].max(),
    }


def in_named_steps(values, names):
    """The value of each element in the step that is named for it, as in "step 7 (01.01.2016 01:30)"."""
    return [values[own].iloc[int(name.split()[1]) - 1] for own, name in names.items()]


def assert_every_element_agrees(result, year, regulated=()):
    """A step that is within the tolerance of a limit may count or not, so hours lie between two counts.

    A `regulated` bus has an extreme at the very edge of its dead band, so in that step the peer's tap may have moved.
    """
    assert_figures_agree(result.measures, figures_of(year))
    wide = year.limits.widened()
    narrow = year.limits.widened(-1)
    assert year.hours_beyond(wide) <= result.measures["hours_beyond_limits"] <= year.hours_beyond(narrow)

    buses = result.tables["year_buses"].set_index("bus")
    branches = result.tables["year_branches"].set_index("line")
    assert (set(buses.index), set(branches.index)) == (set(year.voltage_pu), set(year.loading_percent))
    for ours, when, values, extreme, tolerance in [
        (buses["min_voltage_pu"], buses["lowest_in"], year.voltage_pu, "min", TOLERANCE_PU),
        (buses["max_voltage_pu"], buses["highest_in"], year.voltage_pu, "max", TOLERANCE_PU),
        (branches["max_loading_percent"], branches["highest_in"], year.loading_percent, "max", TOLERANCE_POINTS),
    ]:
        assert list(ours) == pytest.approx(list(values[ours.index].agg(extreme)), abs=tolerance)
        elsewhere = ours.index.difference(regulated if values is year.voltage_pu else [])
        assert list(ours[elsewhere]) == pytest.approx(in_named_steps(values, when[elsewhere]), abs=tolerance)
    hours = [buses["hours_below"], buses["hours_above"], branches["hours_above"]]
    for ours, surely, perhaps in zip(hours, year.violated(wide), year.violated(narrow), strict=True):
        assert (ours / STEP_HOURS).between(surely.sum()[ours.index], perhaps.sum()[ours.index]).all()


def hours_beyond_limits(net):
    year = Peer(net).year()
    return year.hours_beyond(year.limits.widened())


def lost_kwh(net, share):
    """What each capped plant of a planned network loses, which is something and at most that share of its energy."""
    is_capped = np.isfinite(net.sgen["cap_kw"]).to_numpy()
    assert net.sgen["type"][is_capped].str.contains("PV|Wind|lv_RES").all()
    energy = STEP_HOURS * available_kw(net).clip(lower=0).sum()[is_capped]
    lost = STEP_HOURS * (available_kw(net) - fed_in_kw(net)).sum()[is_capped]
    assert (lost > 0).all() and (lost <= (share + 1e-9) * energy).all()
    return lost


def checked_plan(name, **keys):
    """A reinforcement that keeps every limit in every step, and its works' price."""
    net = grid(name)
    result = solve(net, "reinforcement", **keys)
    net, price = planned(net, result.plan)
    year = Peer(net).year()
    assert result.feasible and result.measures["hours_beyond_limits"] == 0
    assert year.hours_beyond(year.limits.widened()) == 0
    assert_figures_agree(result.measures, figures_of(year))

    lost = lost_kwh(net, keys.get("curtailment", 0))
    prices = keys.get("curtailment_per_kwh", 0) * DISCOUNT.sum() * lost
    assert result.costs.get("curtailment", 0) == pytest.approx(prices.sum())
    assert result.total_cost == pytest.approx(price + prices.sum())
    assert result.measures.get("curtailed_mwh", 0) == pytest.approx(lost.sum() / 1000)
    if len(lost):
        table = result.tables["curtailment"].set_index("generator")
        assert dict(table["lost_mwh"]) == pytest.approx(dict(lost / 1000))
        assert dict(table["price"]) == pytest.approx(dict(prices))
    return result, price


@pytest.mark.parametrize(("name", "expected"), reference("year").items(), ids=list(reference("year")))
def test_a_year_with_the_taps_held_has_the_reference_figures(name, expected):
    net = grid(name)
    net.trafo["autoTap"] = 0
    measures = solve(net, "check").measures
    assert_figures_agree(measures, expected)
    for hours in ("hours_beyond_limits", "hours_out_of_band", "hours_overloaded"):
        assert measures[hours] == expected[hours]


@pytest.mark.parametrize("name", [MV_SEMIURB, LV_RURAL])
def test_each_element_has_the_peer_s_extremes_and_hours(name):
    net = grid(name)
    year = Peer(net).year()
    assert year.hours_beyond(year.limits) > 0
    assert_every_element_agrees(solve(net, "check"), year)


def test_on_load_taps_move_as_the_peer_s_do():
    net = with_moving_taps(grid(MV_RURAL))
    year = Peer(net).year()
    assert 0.1 < year.tap_positions.any(axis=1).mean() < 0.9
    assert_every_element_agrees(solve(net, "check"), year, regulated=net.trafo["lv_bus"].astype(str))


@pytest.mark.parametrize("has_loops", [False, True])
def test_taps_move_by_several_steps_in_a_grid_that_violates_every_kind_of_limit(has_loops):
    net = grid(MV_RURAL, SAMPLED)
    net.ext_grid["vm_pu"] = 0.96
    net.load[["p_mw", "q_mvar"]] *= 4
    net.line["max_loading_percent"] = 50.0
    net.bus.loc[net.bus["vn_kv"] == 20, ["min_vm_pu", "max_vm_pu"]] = [1.0, 1.04]
    net.switch["closed"] |= has_loops
    year = Peer(net).year()
    assert len(np.unique(year.tap_positions)) > 1 and year.tap_positions.max() < -2
    assert all(each.any(axis=None) for each in year.violated(year.limits))
    assert_every_element_agrees(solve(net, "check"), year)


@pytest.mark.parametrize(("name", "known"), [(MV_RURAL, 760_000), (MV_SEMIURB, 88_000), (LV_RURAL, 10_000)])
def test_a_plan_for_the_year_holds_in_every_step(name, known):
    result, price = checked_plan(name, switching=False)
    assert 0 < price <= known + 0.01 and not result.plan.get("caps_kw")


@pytest.mark.parametrize(
    ("name", "share", "per_kwh", "known"),
    [(MV_RURAL, 0.03, 0, 472_000), (MV_SEMIURB, 0.03, PER_KWH, 0), (LV_RURAL, 0.1, PER_KWH, 0)],
)
def test_caps_save_works_and_hold_in_every_step(name, share, per_kwh, known):
    result, price = checked_plan(name, switching=False, curtailment=share, curtailment_per_kwh=per_kwh)
    assert price <= known + 0.01 and result.plan["caps_kw"]


def test_no_plant_is_capped_where_that_saves_nothing():
    result, price = checked_plan(LV_RURAL, curtailment=0.03)
    assert price == 10_000 and not result.plan.get("caps_kw")


def test_a_plan_with_switching_holds_in_every_step():
    result, price = checked_plan(MV_SEMIURB)
    assert result.plan["switched"] and price < 88_000


@pytest.mark.parametrize("share", [0, 0.05])
def test_each_year_of_an_investment_holds_in_every_step(share):
    net = grid(LV_RURAL, SAMPLED)
    net.sgen["p_mw"] *= 0.6
    keys = {"years": 6, "growth_per_year": 0.1, "generation_growth_per_year": 0.15, "curtailment": share}
    result = solve(net, "investment", **keys)
    assert result.feasible and len(result.plan["years"]) == 6
    prices = []
    for year, plan in enumerate(result.plan["years"]):
        grown = copy.deepcopy(net)
        grown.load[["p_mw", "q_mvar"]] *= 1.1**year
        grown.sgen[["p_mw", "q_mvar"]] *= 1.15**year
        reinforced, price = planned(grown, plan)
        assert hours_beyond_limits(reinforced) == 0
        lost_kwh(reinforced, share)
        if year and price > prices[-1] and not share:
            assert hours_beyond_limits(planned(grown, result.plan["years"][year - 1])[0]) > 0
        prices.append(price)
    assert prices[0] == 0 < prices[-1]
    assert any(plan.get("caps_kw") for plan in result.plan["years"]) == (share > 0)
    assert result.total_cost == pytest.approx(DISCOUNT[:6] @ np.diff(prices, prepend=0))


@pytest.mark.parametrize(
    ("kind", "profile", "kw", "share"), [("load", "H0-A", 300, 0), ("pv", "PV5", 400, 0), ("pv", "PV5", 330, 0.05)]
)
def test_a_connection_holds_in_every_step_with_its_request(kind, profile, kw, share):
    net = grid(LV_RURAL, SAMPLED)
    request = {"request": "new", "kind": kind, "p_kw": kw, "bus": 5, "profile": profile}
    result = solve(net, "connection", requests=[request], curtailment=share)
    base, base_price = planned(net, result.plan["base"])
    assert result.feasible and hours_beyond_limits(base) == 0
    assert result.measures["base_cost"] == pytest.approx(base_price)

    if kind == "load":
        new = pp.create_load(base, 5, kw / 1000, profile=profile)
    else:
        new = pp.create_sgen(base, 5, kw / 1000, type="PV", profile=profile)
    assert hours_beyond_limits(base) > 0

    # The request's works are on top of the base's, and have names of their own for what the file lacks.
    text = json.dumps(result.plan["connections"][0]["works"])
    text = text.replace("request new", str(new)).replace("trafo 0 committed", f"trafo {base.trafo.index[-1]}")
    connected, price = planned(base, json.loads(text))
    assert hours_beyond_limits(connected) == 0
    assert (str(new) in lost_kwh(connected, share)) == (share > 0)
    assert result.total_cost == pytest.approx(price)


def eased(today):
    """The limits of hosting capacity: one that is violated today may be so by the default tolerances more."""
    limits = today.limits
    lowest = today.voltage_pu.min()
    highest = today.voltage_pu.max()
    loading = today.loading_percent.max()
    return Limits(
        limits.min_pu.where(lowest >= limits.min_pu, lowest - 0.001),
        limits.max_pu.where(highest <= limits.max_pu, highest + 0.001),
        limits.percent.where(loading <= limits.percent, loading + 0.5),
    )


@pytest.mark.parametrize(("name", "buses"), [(MV_RURAL, [2, 15, 30, 43, 68, 90]), (LV_RURAL, [1, 4, 5, 12])])
def test_hosting_capacity_is_the_most_that_holds_in_every_step(name, buses):
    net = with_moving_taps(grid(name, SAMPLED))
    table = solve(net, "check", hosting=True).tables["hosting"].set_index("bus")
    peer = Peer(net)
    today = peer.year()
    assert name == LV_RURAL or len(np.unique(today.tap_positions)) > 1
    limits = eased(today)
    for bus in buses:
        for column, sign in [("generation_kw", 1), ("load_kw", -1)]:
            kw = sign * table[column][str(bus)]
            assert peer.year(today.tap_positions, bus, kw).hours_beyond(limits.widened()) == 0, (bus, column)
            assert peer.year(today.tap_positions, bus, 1.01 * kw).hours_beyond(limits) > 0, (bus, column)
