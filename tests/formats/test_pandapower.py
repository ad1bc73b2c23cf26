"""pandapower's files, against its own power flow."""

import json
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.control import ConstControl, DiscreteTapControl
from pandapower.converter.matpower import from_mpc
from pandapower.io_utils import to_dict_of_dfs

import expt
from expt.formats.readers.pandapower_tables import elements_of
from expt.formats.registry import read_file
from expt.networks.assembly import assemble
from expt.networks.grid import Grid
from expt.networks.reading import Reading, ReadOptions
from expt.powerflow.plain import solve
from tests.support import OUTSIDE, needs_outside, run

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")
NET = ["network=file", "network.path=net.json", "cost=reconfiguration"]
CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"


def town():
    """A ring with a tapped transformer, half-open and parallel lines, a coupler, generation and dead elements."""
    net = pp.create_empty_network()
    high, low = pp.create_bus(net, 110, index=40), pp.create_buses(net, 6, 20)
    pp.create_ext_grid(net, high, 1.02)
    pp.create_transformer(net, high, low[0], "25 MVA 110/20 kV", tap_pos=-2)
    for k, (first, second) in enumerate([(0, 1), (1, 2), (2, 3), (0, 4), (4, 3)]):
        line = pp.create_line(
            net, low[first], low[second], 3 + k % 3, "NA2XS2Y 1x185 RM/25 12/20 kV", parallel=1 + (k == 0)
        )
        pp.create_switch(net, low[first], line, "l", closed=k != 4)
    pp.create_line(net, low[1], low[4], 1, "NA2XS2Y 1x185 RM/25 12/20 kV", in_service=False)
    pp.create_switch(net, low[3], low[5], "b")
    pp.create_loads(net, low[1:], 2, 0.6, scaling=0.8)
    pp.create_load(net, low[1], 9, in_service=False)
    pp.create_sgen(net, low[2], 1, 0.1, scaling=0.5)
    pp.create_shunt(net, low[4], -0.3, step=2, max_step=2)
    return net


def works(tap_side="hv", at_star=False):
    """The town, with what a factory adds."""
    net = town()
    middle, low, far = pp.create_bus(net, 20), pp.create_bus(net, 10), pp.create_bus(net, 10)
    pp.create_transformer3w(net, 40, middle, low, "63/25/38 MVA 110/20/10 kV", tap_pos=3, tap_at_star_point=at_star)
    net.trafo3w[["tap_side", "tap_step_degree"]] = tap_side, 0.0
    pp.create_impedance(net, low, far, 0.01, 0.02, 10, bf_pu=0.01)
    pp.create_motor(net, far, 3, 0.85, efficiency_percent=92, loading_percent=80, scaling=0.9)
    pp.create_ward(net, middle, 8, 2, 1, -3)
    pp.create_storage(net, middle, 1.5, 4, q_mvar=0.2)
    pp.create_asymmetric_sgen(net, low, 0.1, 0.2, 0.4, q_b_mvar=0.1)
    return net


def closed_ring():
    net = pn.simple_mv_open_ring_net()
    net.switch["closed"] = True
    return net


def two_sources():
    net = town()
    net.ext_grid["va_degree"] = 151.0
    pp.create_gen(net, 44, 0, vm_pu=1.03, slack=True)
    return net


def loss_kw(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-7)
    return 1000 * sum(net[f"res_{name}"]["pl_mw"].sum() for name in ("line", "trafo", "trafo3w", "impedance"))


def read(path="net.json"):
    reading = Reading("net", ReadOptions())
    return read_file(Path(path), Grid, reading), reading


def saved(net):
    pp.to_json(net, "net.json")
    return read()


def assert_agrees(grid, net):
    flow = solve(grid)
    assert flow.loss_kw == pytest.approx(loss_kw(net), rel=1e-4)
    own = dict(zip(grid.lines.ids, np.nan_to_num(flow.loading_percent), strict=True))
    own |= {f"trafo3w {k}": max(own[f"trafo3w {k} {side}"] for side in ("hv", "mv", "lv")) for k in net.trafo3w.index}
    for table, prefix in (("line", ""), ("trafo", "trafo "), ("trafo3w", "trafo3w ")):
        theirs = net[f"res_{table}"]["loading_percent"].fillna(0)
        assert [own[f"{prefix}{index}"] for index in theirs.index] == pytest.approx(list(theirs), abs=0.1)


NETWORKS = {
    "oberrhein": pn.mv_oberrhein,
    "cigre_mv": pn.create_cigre_network_mv,
    "cigre_mv_der": lambda: pn.create_cigre_network_mv(with_der="all"),
    "cigre_lv": pn.create_cigre_network_lv,
    "kerber": pn.create_kerber_dorfnetz,
    "dickert": pn.create_dickert_lv_network,
    "schutterwald": pn.lv_schutterwald,
    "european_lv": pn.ieee_european_lv_asymmetric,
    "closed_ring": closed_ring,
    "two_sources": two_sources,
    "works": works,
    "works_tapped_at_star": lambda: works("mv", at_star=True),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", NETWORKS)
def test_losses_and_loadings_are_those_of_runpp(name):
    net = NETWORKS[name]()
    assert_agrees(saved(net)[0], net)


@needs_outside
@pytest.mark.parametrize("file", sorted(OUTSIDE.glob("simbench/*.json")), ids=lambda file: file.stem)
def test_simbench_s_networks_agree_with_runpp_and_keep_their_cases(file):
    net, (grid, _) = pp.from_json(str(file)), read(file)
    assert_agrees(grid, net)
    case, factors = grid.cases[-1], net.loadcases.iloc[-1]
    shares = [
        factors["Wind_p" if "wind" in k else "PV_p" if "pv" in k else "RES_p"] for k in net.sgen["type"].str.lower()
    ]
    assert (case.name, case.source_pu) == (factors.name, factors["Slack_vm"])
    assert case.generation_pu.real.sum() == pytest.approx(net.sgen["p_mw"] @ shares)


def test_a_workbook_and_a_live_network_read_as_the_json_does():
    net, reading = works(), Reading("net", ReadOptions())
    net.f_hz = 60
    DiscreteTapControl(net, 0, 1.0, 1.04)
    with pd.ExcelWriter("net.xlsx", engine="openpyxl") as book:  # as to_excel does, without its need of XlsxWriter
        for name, table in to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(book, sheet_name=name)
    for grid in (read("net.xlsx")[0], assemble(elements_of(net, reading), reading), saved(net)[0]):
        assert_agrees(grid, net)
        assert [(tap.on_load, tap.set_point_pu) for tap in grid.taps[:1]] == [(True, pytest.approx(1.02))]


def test_version_1_has_kilowatts_other_names_and_generation_below_zero():
    net = town()
    old = {name: net[name].copy() for name in ("bus", "line", "trafo", "switch", "load", "sgen", "shunt", "ext_grid")}
    for name, scale in (("load", 1000), ("sgen", -1000), ("shunt", 1000)):
        old[name]["p_kw"], old[name]["q_kvar"] = scale * old[name].pop("p_mw"), scale * old[name].pop("q_mvar")
    names = {"vk_percent": "vsc_percent", "vkr_percent": "vscr_percent", "tap_side": "tp_side", "tap_pos": "tp_pos"}
    names |= {"tap_neutral": "tp_mid", "tap_step_percent": "tp_st_percent"}
    old["trafo"]["sn_kva"] = 1000 * old["trafo"].pop("sn_mva")
    old["trafo"] = old["trafo"].rename(columns=names).drop(columns="tap_changer_type")
    Path("net.json").write_text(json.dumps({name: json.loads(table.to_json()) for name, table in old.items()}))
    assert_agrees(read()[0], net)


def test_a_tap_of_no_type_is_ignored_as_pandapower_ignores_it():
    net = town()
    net.trafo["tap_changer_type"] = None
    grid, reading = saved(net)
    assert_agrees(grid, net)
    assert "tap_changer_type" in reading.warnings[0]


def test_fillers_are_no_limits_and_a_bus_without_a_place_leaves_the_others():
    net = town()
    pp.create_line(net, 42, pp.create_bus(net, 20, min_vm_pu=0.97, max_vm_pu=1.03, geodata=(3, 4)), 1, CABLE)
    grid, _ = saved(net)
    assert np.isnan(grid.band_pu[:-1]).all()
    assert np.isnan(grid.xy_km[:-1]).all()
    assert [*grid.band_pu[-1], *grid.xy_km[-1]] == [0.97, 1.03, 3, 4]


def test_what_is_simplified_gets_a_warning_and_what_is_not_modelled_is_refused():
    net = town()
    pp.create_load(net, 43, 1, const_z_p_percent=50, index=77)
    pp.set_user_pf_options(net, trafo_model="pi", init="dc")
    ConstControl(net, "load", "p_mw", 0)
    net.switch.loc[0, "in_ka"] = 0.1
    warnings = "\n".join(saved(net)[1].warnings)
    assert all(words in warnings for words in ("load 77:", "trafo_model", "controller 0:"))
    assert "init" not in warnings
    pp.create_gen(net, 42, 1)
    pp.create_xward(net, 43, 1, 1, 1, 1, 1, 1, 1)
    with pytest.raises(expt.InputError) as error:
        saved(net)
    assert sorted(message.split(":")[0] for message in error.value.faults) == ["gen 0", "xward 0"]


@pytest.mark.slow
def test_a_pandapower_network_and_its_plan_have_pandapower_s_losses():
    pp.to_json(net := town(), "net.json")
    standing, planned = run("solver=evaluate", *NET), run("solver=ahce", *NET)
    assert standing.total_cost == pytest.approx(loss_kw(net), rel=1e-6)
    assert standing.measures["min_voltage_pu"][0] == pytest.approx(net.res_bus["vm_pu"].min(), abs=1e-7)
    net.switch["closed"] = [
        kind == "b" or str(line) in planned.plan["lines"] for kind, line in net.switch[["et", "element"]].values
    ]
    assert planned.total_cost == pytest.approx(loss_kw(net), rel=1e-6)
    assert planned.total_cost < standing.total_cost
    loss_kw(exported := from_mpc(str(planned.folder / "plan.m")))
    generation_less_load = exported.res_shunt["p_mw"].sum() - exported.res_bus["p_mw"].sum()
    assert 1000 * generation_less_load == pytest.approx(planned.total_cost, rel=1e-5)


@needs_outside
@pytest.mark.parametrize(
    ("file", "total", "lowest"), [("case33bw", 202.677, 0.913090), ("mv_oberrhein", 876.018 + 141.679, 0.975617)]
)
def test_public_pandapower_networks_match_pandapower(file, total, lowest):
    result = run("solver=evaluate", *NET, f"network.path={OUTSIDE}/user_files/{file}.json")
    assert (result.total_cost, result.measures["min_voltage_pu"][0]) == (
        pytest.approx(total, abs=2e-3),
        pytest.approx(lowest, abs=1e-6),
    )
