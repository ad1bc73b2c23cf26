import json
import shutil
import warnings
from pathlib import Path

import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandapower.converter.matpower import from_mpc
from support import OUTSIDE, ROOT, needs_outside, run
from test_expansion import LAPSEE
from test_gis import PLACES
from test_power_flow import THREE_BUSES

import expt
from expt.formats.registry import read_file
from expt.networks.area import Area
from expt.networks.grid import Grid
from expt.networks.points import Points
from expt.networks.reading import Reading, ReadOptions

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
NET = ["network=file", "network.path=net.json", "cost=reconfiguration"]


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


def loss_kw(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-7)
    return -1000 * (net.res_bus["p_mw"].sum() - net.res_shunt["p_mw"].sum())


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
    assert loss_kw(from_mpc(str(planned.folder / "plan.m"))) == pytest.approx(planned.total_cost, rel=1e-5)


def test_pandapower_elements_that_are_not_modelled_are_refused_by_name():
    net = town()
    pp.create_gen(net, 42, 1)
    pp.create_ward(net, 43, 1, 1, 1, 1)
    pp.create_load(net, 43, 1, const_z_p_percent=50, index=77)
    pp.to_json(net, "net.json")
    with pytest.raises(expt.InputError) as error:
        expt.load(NET)
    assert sorted(" ".join(fault.split()[:2]) for fault in error.value.faults) == ["gen 0:", "load 77:", "ward 0"]


def test_a_file_that_does_not_fit_the_cost_lists_those_that_it_does(command):
    Path("case.txt").write_text(THREE_BUSES)
    status, printed = command("network=file", "network.path=case.txt")
    assert status == 2
    assert "cost=reconfiguration" in printed and "cost=capacitors," in printed and "cost=pmedian" not in printed


def good_files():
    yield "matpower", THREE_BUSES.encode(), Grid
    yield "lapsee", LAPSEE.encode(), Grid
    yield "pandapower", pp.to_json(town()).encode(), Grid
    yield "geojson", json.dumps(PLACES).encode(), Area
    yield "pmed", b"3 3 1\n1 2 1\n2 3 4\n2 1 9\n", Points
    yield "pmedcap", b"1\n1 99\n2 1 5\n1 0 0 1\n2 1 1 1\n", Points
    yield "lorena", b"2 1\n0 0 9 1\n3 4 9 1\n", Points
    for name, kind in [("siting/valley.xlsx", Area), ("capacitors/feeder.csv", Grid), ("pmedian/villages.csv", Points)]:
        yield name, (ROOT / "examples" / name).read_bytes(), kind
    for table in ("buses", "lines", "conductors", "substations"):
        yield f"expansion/{table}", (ROOT / f"examples/expansion/{table}.csv").read_bytes(), Grid


DAMAGE = st.sampled_from(
    [b"", b"\n", b",", b";", b'"', b"-", b"0", b"9" * 30, b"1e999", b"nan", b"null", b"x", b"\x00", b"\xff", b"[", b" "]
)


@pytest.mark.parametrize(("name", "data", "kind"), list(good_files()), ids=[name for name, *_ in good_files()])
def test_a_damaged_file_gives_a_network_or_a_clear_error(name, data, kind):
    path = target = Path("file")
    if name.startswith("expansion"):
        path = Path(shutil.copytree(ROOT / "examples/expansion", "net"))
        target = path / f"{Path(name).name}.csv"
    options = ReadOptions(kv=11, source="SE" if "feeder" in name else None)
    # Most of a pandapower file is tables that are empty.
    span = data.find(b'"motor"') if name == "pandapower" else len(data)

    def read(content):
        target.write_bytes(content)
        with warnings.catch_warnings(action="ignore"):
            return read_file(path, kind, Reading(name, options))

    @settings(max_examples=150)
    @given(st.lists(st.tuples(st.integers(0, span), st.integers(0, 12), DAMAGE), min_size=1, max_size=3))
    def survives(edits):
        damaged = data
        for at, length, new in edits:
            damaged = damaged[:at] + new + damaged[at + length :]
        try:
            assert isinstance(read(damaged), kind)
        except expt.InputError as error:
            assert error.faults

    assert isinstance(read(data), kind)
    survives()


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
