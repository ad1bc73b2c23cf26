"""Hosting capacity, against pandapower."""

import numpy as np
import pandapower as pp
import pytest

import expt
from tests.nets import saved, solved, town
from tests.support import OUTSIDE, assert_page_is_sound, needs_outside, run


def hosting(net, *overrides):
    return run(*saved(net), "cost.hosting=true", *overrides).tables["hosting"].set_index("bus")


def excess(net, bus, fed_mw):
    """How far each limit is broken in each of the three cases, with this much more fed in."""
    found, own = [], net.sgen.index[:-1]
    net.sgen.loc[net.sgen.index[-1], ["bus", "p_mw"]] = bus, fed_mw
    for net.load["scaling"], net.sgen.loc[own, "scaling"] in [(1, 1), (1, 0), (0.1, 1)]:
        voltage = solved(net).res_bus["vm_pu"]
        found += [
            0.95 - voltage,
            voltage - 1.05,
            net.res_line["loading_percent"] / 100 - 1,
            net.res_trafo["loading_percent"] / 100 - 1,
        ]
    return np.concatenate(found)


@pytest.mark.parametrize("looped", [False, True])
@pytest.mark.slow
def test_it_keeps_every_limit_and_one_percent_more_breaks_one(looped):
    net = town()
    net.switch.loc[net.switch.index[-1], "closed"] = looped
    pp.create_sgen(net, 11, 2.0)
    table = hosting(net)
    pp.create_sgen(net, 0, 0)
    assert table.loc[["0", "1"], ["generation_kw", "load_kw"]].isna().all(axis=None)
    for bus in (3, 5, 12):
        for mw in (table.at[str(bus), "generation_kw"] / 1000, -table.at[str(bus), "load_kw"] / 1000):
            assert excess(net, bus, mw).max() <= 1e-6 < excess(net, bus, 1.01 * mw).max()
    assert table.at["3", "generation_limited_by"].startswith('loading of transformer "Unit')


def test_with_no_tolerance_nothing_may_worsen_a_broken_limit_but_what_relieves_it_may_be_added():
    net = town(load_mw=3.2)
    assert solved(net).res_line["loading_percent"][1] > 100
    table = hosting(net, "cost.hosting_tolerance_pu=0", "cost.hosting_tolerance_percent=0")
    assert table.at["8", "load_kw"] == 0 and table.at["8", "generation_kw"] > 1000
    # Load on the other feeder lowers the busbar, and so raises the current in the overloaded line.
    assert table.at["12", "load_kw"] == 0 and "To North 2" in table.at["12", "load_limited_by"]


@pytest.mark.parametrize("looped", [False, True])
@pytest.mark.parametrize("broken", ["loading", "voltage"])
def test_a_broken_limit_may_get_worse_by_the_tolerance_and_no_more(broken, looped):
    net = town(load_mw=6.0 if looped else 3.2)
    net.switch.loc[net.switch.index[-1], "closed"] = looped
    if broken == "voltage":
        net.line["max_i_ka"], net.ext_grid["vm_pu"] = 1.0, 0.96
    table = hosting(net)
    pp.create_sgen(net, 0, 0)
    today = excess(net, 0, 0)
    in_one_case = np.repeat([0.001, 0.005], [2 * len(net.bus), len(net.line) + len(net.trafo)])
    allowed = np.where(today > 0, today + np.tile(in_one_case, 3), 0)
    assert today.max() > 0
    for bus in (3, 8, 12):
        mw = -table.at[str(bus), "load_kw"] / 1000
        assert mw < 0 and (excess(net, bus, mw) - allowed).max() <= 1e-6 < (excess(net, bus, 1.01 * mw) - allowed).max()


@needs_outside
def test_every_bus_of_oberrhein_can_take_something():
    result = run("network=file", f"network.path={OUTSIDE}/user_files/mv_oberrhein.json", "cost.hosting=true")
    assert not result.feasible
    assert not (result.tables["hosting"][["generation_kw", "load_kw"]] == 0).any(axis=None)


def test_the_report_maps_both(command, browser):
    assert command(*saved(town()), "cost.hosting=true", "report=true", "hydra.run.dir=out")[0] == 0
    text = assert_page_is_sound(browser, "out/report.html")
    assert "Hosting capacity for generation" in text and "Hosting capacity for load" in text
    columns = ["bus", "generation_kw", "generation_limited_by", "load_kw", "load_limited_by"]
    assert set(columns) <= set(expt.read_result("out").tables["hosting"])
