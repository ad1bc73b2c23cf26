"""SimBench, PyPSA, ding0 and power-grid-model, each against the same network in a peer."""

import json
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from power_grid_model import PowerGridModel
from power_grid_model.utils import json_deserialize, json_serialize

from expt.errors import InputError
from expt.formats.registry import read_file
from expt.networks.grid import Grid
from expt.networks.reading import Reading, ReadOptions
from expt.powerflow.plain import solve
from tests.formats.test_pandapower import loss_kw
from tests.support import OUTSIDE, folder, needs_outside


def read(path="net", **options):
    reading = Reading("net", ReadOptions(**options))
    return read_file(Path(path), Grid, reading), reading


def peer(load_kvar=40.0, generator_kvar=0.0, source_pu=1.0, iron_kw=0.0, tap=0):
    """A 20 kV line from A to B, a transformer to C, and there a load and a generator."""
    net = pp.create_empty_network()
    a, b, c = pp.create_buses(net, 3, [20, 20, 0.4])
    pp.create_ext_grid(net, a, source_pu)
    pp.create_line_from_parameters(net, a, b, 5, 0.4, 0.3, 0, 0.2)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_step_percent": 2.5, "tap_pos": tap, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, b, c, 0.4, 20, 0.4, 3, 5, iron_kw, iron_kw / 4, **taps)
    pp.create_load(net, c, 0.3, load_kvar / 1000)
    pp.create_sgen(net, c, 0.1, generator_kvar / 1000)
    return net


SIMBENCH = {
    "Node": "id;type;vmSetp;vmR|A;busbar;1.02;20|A1;auxiliary;NULL;20|B;busbar;NULL;20"
    "|B1;auxiliary;NULL;20|C;node;1.01;0.4",
    "Switch": "id;nodeA;nodeB;cond|S1;A1;A;1|S2;B;B1;0",
    "Line": "id;nodeA;nodeB;type;length|main;A1;B;T;5|tie;A;B1;T;1",
    "LineType": "id;r;x;b;iMax|T;0.4;0.3;0;200",
    "Transformer": "id;nodeHV;nodeLV;type;tappos;autoTap;autoTapSide|unit;B;C;U;-1;1;LV",
    "TransformerType": "id;sR;vmHV;vmLV;vmImp;pCu;pFe;iNoLoad;tapside;dVm;tapMin;tapMax"
    "|U;0.4;20;0.4;5;12;2;0.5;HV;2.5;-2;2",
    "ExternalNet": "id;node;calc_type|grid;A;vavm",
    "Load": "id;node;pLoad;qLoad|house;C;0.3;0.04",
    "RES": "id;node;type;calc_type;pRES;qRES|roof;C;PV;pq;0.07;0",
    "Storage": "id;node;pStor;qStor|battery;C;-0.03;0",
    "StudyCases": "Study Case;voltLvl;pload;qload;Wind_p;PV_p;RES_p;Slack_vm"
    "|lPV;7;0.1;0.1;0;0.5;1;1.015|lPV;5;1;1;1;1;1;1",
}
PYPSA = {
    "buses": "name,v_nom,v_mag_pu_set|A,20,1.02|B,20,1|C,0.4,1",
    "lines": "name,bus0,bus1,type,length,num_parallel|1,A,B,T,10,2",
    "line_types": "name,f_nom,r_per_length,x_per_length,c_per_length,i_nom|T,50,0.4,0.3,0,0.1",
    "transformers": "name,bus0,bus1,r,x,g,s_nom,tap_ratio,tap_side|1,C,B,0.03,0.04,0.005,0.4,0.975,1",
    "generators": "name,bus,control,p_set|grid,A,Slack,0|roof,C,PQ,0.1",
    "loads": "name,bus,q_set|house,C,0.04",
    "loads-p_set": ",house|night,0.05|evening,0.3|noon,0.2",
}
DING0 = {
    "buses": "name,v_nom,mv_grid_id,lv_grid_id|A,20,1,|B,20,1,|virtual_B,20,1,|C,0.4,1,1",
    "lines": "name,bus0,bus1,length,r,x,s_nom|main,A,B,5,2,1.5,7|tie,A,virtual_B,1,1,1,7",
    "switches": "name,bus_closed,bus_open,branch|S,B,virtual_B,tie",
    "transformers": "name,bus0,bus1,r,x,s_nom|unit,B,C,0.03,0.04,0.4",
    "transformers_hvmv": "name,bus0,bus1,r,x,s_nom|one,HV,A,,,25|two,HV,A,,,40",
    "loads": "name,bus,peak_load|house,C,0.3",
    "generators": "name,bus,control,p_nom,type|slack,A,Slack,0,station|roof,C,PQ,0.1,solar",
}


def test_simbench_s_auxiliary_nodes_become_switches_on_lines():
    folder(**SIMBENCH)
    grid, _ = read()
    assert solve(grid).loss_kw == pytest.approx(loss_kw(peer(source_pu=1.02, iron_kw=2, tap=-1)), rel=1e-6)
    assert (grid.buses, list(grid.lines.closed)) == (["A", "B", "C"], [True, False, True])
    assert (grid.taps[0].on_load, grid.taps[0].set_point_pu) == (True, 1.01)
    [case] = grid.cases
    assert (case.source_pu, case.generation_pu.sum()) == (1.015, pytest.approx(0.035))


def test_decimal_commas_are_read_by_the_key_that_the_fault_names():
    folder(**{name: text.replace(".", ",") for name, text in SIMBENCH.items()})
    with pytest.raises(InputError) as error:
        read()
    assert [each.overrides for each in error.value.errors] == [("network.decimal=comma",)]
    assert read(decimal="comma")[0].load_pu.sum() == pytest.approx(0.3 + 0.04j)


def test_pypsa_is_solved_at_its_heaviest_snapshot():
    folder(**PYPSA)
    grid, reading = read()
    assert solve(grid).loss_kw == pytest.approx(loss_kw(peer(source_pu=1.02, iron_kw=2, tap=-1)), rel=1e-6)
    assert grid.lines.max_current_a[0] == pytest.approx(200)
    assert [case.load_pu.real.sum() for case in grid.cases] == pytest.approx([0.3, 0.05])
    assert "3 snapshots" in reading.warnings[0]


def test_a_pypsa_type_that_the_folder_lacks_is_refused_with_the_cure():
    folder(**{name: text for name, text in PYPSA.items() if name != "line_types"})
    with pytest.raises(InputError, match="export_standard_types=True"):
        read()


@pytest.mark.parametrize("options", [{}, {"power_factor": 0.8, "source_pu": 1.03}])
def test_ding0_s_loads_and_generators_both_draw_kvar(options):
    folder(**DING0)
    grid, _ = read(**options)
    tangent = np.tan(np.arccos(options.get("power_factor", 0.95)))
    net = peer(300 * tangent, -100 * tangent, options.get("source_pu", 1))
    assert solve(grid).loss_kw == pytest.approx(loss_kw(net), rel=1e-6)
    assert (grid.buses, grid.supplies[0].capacity_mva) == (["A", "B", "C"], 65)
    assert list(grid.lines.switchable) == [False, True, False]


def test_a_ding0_switch_is_closed_when_its_line_ends_at_the_real_bus():
    folder(**DING0 | {"lines": DING0["lines"].replace("virtual_B", "B")})
    assert read()[0].lines.closed.all()


@needs_outside
@pytest.mark.parametrize("name", ["ding0_test_network_1", "ding0_test_network_2"])
def test_ding0_s_own_folders_are_fed_and_radial(name):
    grid, _ = read(OUTSIDE / "ding0" / name)
    assert np.isfinite(solve(grid).voltage_pu).all()
    assert (~grid.lines.closed).sum() == 2


def rows(columns, *values, **shared):
    return [dict(zip(columns.split(), row, strict=True)) | shared for row in values]


def model_input():
    """A weak source, three windings, a transformer fed from its second end, a half-open line and a link."""
    closed, taps = {"from_status": 1, "to_status": 1}, {"tap_nom": 0, "tap_min": 4, "tap_max": -4, "tap_pos": -2}
    three = {
        "id": 20,
        "u1": 110e3,
        "u2": 21e3,
        "u3": 10e3,
        "sn_1": 4e7,
        "sn_2": 3e7,
        "sn_3": 1e7,
        "i0": 1e-3,
        "p0": 2e4,
    }
    three |= {"uk_12": 0.12, "uk_13": 0.08, "uk_23": 0.06, "pk_12": 9e4, "pk_13": 4e4, "pk_23": 3e4, "tap_size": 1500}
    three |= {f"{what}_{k}": own for k in (1, 2, 3) for what, own in (("node", k), ("status", 1), ("winding", 1))}
    two = {"id": 21, "from_node": 6, "to_node": 5, "u1": 420, "u2": 2e4, "sn": 6e5, "uk": 0.04, "uk_max": 0.05}
    two |= {"pk": 6e3, "i0": 3e-3, "p0": 1e3, "winding_from": 1, "winding_to": 2, "clock": 5, "tap_size": 400}
    line = {"r1": 1.0, "x1": 0.8, "c1": 2e-6, "tan1": 0.01, "from_status": 1}
    data = {
        "node": rows("id u_rated", (1, 110e3), (2, 2e4), (3, 1e4), (4, 2e4), (5, 2e4), (6, 400)),
        "line": rows("id from_node to_node to_status", (10, 2, 4, 1), (11, 2, 5, 0), **line),
        "link": rows("id from_node to_node", (12, 4, 5), **closed),
        "three_winding_transformer": [three | taps | {"clock_12": 0, "clock_13": 0, "tap_side": 0}],
        "transformer": [two | closed | taps | {"tap_side": 1}],
        "sym_load": rows("id node p_specified q_specified", (30, 3, 5e6, 1e6), (31, 4, 4e6, 2e6), status=1, type=0),
        "asym_gen": rows("id node p_specified q_specified", (32, 6, [1e5, 2e5, 1e5], [0, 1e4, 0]), status=1, type=0),
        "shunt": rows("id node g1 b1", (33, 4, 1e-5, 2e-3), status=1),
        "source": rows("id node u_ref sk", (40, 1, 1.01, 5e8), status=1),
    }
    return json_deserialize(
        json.dumps({"version": "1.0", "type": "input", "is_batch": False, "attributes": {}, "data": data})
    )


@pytest.mark.parametrize("compact", [False, True])
def test_power_grid_model_s_losses_and_voltages_are_its_own(compact):
    Path("net.json").write_text(json_serialize(model_input(), use_compact_list=compact))
    theirs, flow = PowerGridModel(model_input()).calculate_power_flow(), solve(read("net.json")[0])
    lost_w = sum(theirs[name][end].sum() for name in ("line", "transformer") for end in ("p_from", "p_to"))
    lost_w += sum(theirs["three_winding_transformer"][f"p_{side}"].sum() for side in "123")
    assert flow.loss_kw == pytest.approx(lost_w / 1000, rel=2e-4)
    assert flow.voltage_pu[:6] == pytest.approx(theirs["node"]["u_pu"], abs=5e-5)
