"""Folders that PyPSA and SimBench write themselves, against their own power flows and their schemas."""

from pathlib import Path

import pytest

from tests.formats.test_other_tools import PYPSA
from tests.formats.test_random_pandapower import Draw
from tests.nets import loss_kw, saved
from tests.support import folder, run

FOLDER = ["network=file", "network.path=net", "cost=check"]


@pytest.fixture
def pypsa():
    return pytest.importorskip("pypsa", reason="needs the dependency group slow")


@pytest.fixture
def simbench():
    return pytest.importorskip("simbench", reason="needs the dependency group slow")


def test_loads_whose_names_differ_only_in_case_keep_their_own_series():
    loads = {"loads": "name,bus|A,B|a,C", "loads-p_set": ",a,A|day,0.1,0.7|night,0.05,0.2"}
    buses = run(*folder(**PYPSA | loads), "cost=check").tables["buses"].query("case == 'as_given'").set_index("bus")
    assert list(buses["load_kw"][["B", "C"]]) == pytest.approx([700, 100])


def random_islands(pypsa, seed):
    """Two feeders that no line joins. Only one has a generator that is marked as the slack."""
    draw, net = Draw(seed), pypsa.Network()
    net.set_snapshots(range(3))

    def series(most):
        return draw.one(draw(0, most), [draw(0, most) for _ in range(3)])

    for island in "Aa":
        net.add("Bus", f"{island}0", v_nom=20, v_mag_pu_set=draw(1, 1.03))
        net.add("Generator", island, bus=f"{island}0", control="Slack" if island == "A" else "PQ")
        for k in range(1, 5):
            bus, above = f"{island}{k}", f"{island}{draw.one(*range(k))}"
            net.add("Bus", bus, v_nom=20)
            typed = {"type": "NA2XS2Y 1x95 RM/25 12/20 kV", "length": draw(1, 3), "num_parallel": draw.one(1, 2)}
            own = {"r": draw(0.2, 1), "x": draw(0.2, 1), "b": draw(0, 1e-4), "g": draw(0, 1e-6)}
            net.add("Line", bus, bus0=above, bus1=bus, s_nom=5, **draw.one(typed, own))
            net.add("Load", bus, bus=bus, p_set=series(0.8), q_set=series(0.2), active=draw.often(0.9))
            kind = draw.one("Generator", "StorageUnit", "Store", "ShuntImpedance")
            if kind == "ShuntImpedance":
                net.add(kind, bus, bus=bus, g=1e-5, b=draw(0, 5e-4))
            else:
                net.add(kind, bus, bus=bus, p_set=series(0.5), sign=draw.one(1, -1))
        net.add("Bus", f"{island} low", v_nom=0.4)
        own = {"r": 0.01, "x": 0.04, "s_nom": 0.4, "tap_ratio": draw(0.95, 1.05), "tap_side": draw.one(0, 1)}
        unit = draw.one(own, {"type": "0.4 MVA 20/0.4 kV", "tap_position": draw.one(-1, 0, 2)})
        net.add("Transformer", f"{island} unit", bus0=f"{island}4", bus1=f"{island} low", **unit)
        net.add("Load", f"{island} low", bus=f"{island} low", p_set=series(0.3))
    return net


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_a_random_pypsa_network_agrees_with_its_power_flow(pypsa, seed):
    net = random_islands(pypsa, seed)
    net.export_to_csv_folder("net", export_standard_types=True)
    net.lpf()
    assert net.pf(x_tol=1e-10, use_seed=True)["converged"].all(axis=None)
    result = run(*FOLDER)
    assert not [warning for warning in result.warnings if "not read" in warning]
    ours = result.tables["buses"].query("case == 'as_given'").set_index("bus")["voltage_pu"]
    theirs = net.buses_t.v_mag_pu[ours.index]
    assert (theirs - ours).abs().max(axis=1).min() < 1e-6  # in one of the snapshots


@pytest.mark.slow
def test_every_field_of_pypsa_s_schema_is_read_or_classed(pypsa, unclassed):
    net = random_islands(pypsa, 0)
    net.add("ShuntImpedance", "coil", bus="A1", b=1e-5)
    net.add("StorageUnit", "battery", bus="A1")
    net.add("Store", "tank", bus="A1")
    net.export_to_csv_folder("net", export_standard_types=True)
    for component in net.components:
        fields = component.defaults.index.drop("name")
        component.static.reindex(columns=fields).to_csv(f"net/{component.list_name}.csv")
    run(*FOLDER)
    assert len(unclassed) == 10 and not any(unclassed.values()), unclassed


@pytest.mark.slow
@pytest.mark.parametrize("code", ["1-LV-rural1--2-sw", "1-MV-rural--1-no_sw", "1-MV-urban--2-sw"])
def test_a_simbench_grid_is_the_same_as_a_folder_and_in_pandapower(simbench, unclassed, code):
    net = simbench.get_simbench_net(code)
    for table in net.profiles.values():
        table.drop(table.index[2:], inplace=True)
    as_json = run(*saved(net), "cost=check")
    assert as_json.total_cost == pytest.approx(loss_kw(net), rel=1e-5)
    unclassed.clear()
    Path("net").mkdir()
    simbench.pp2csv(net, "net", export_pp_std_types=True)
    as_folder = run(*FOLDER)
    assert unclassed and not any(unclassed.values()), unclassed
    assert not [warning for warning in as_json.warnings + as_folder.warnings if "not read" in warning]
    for measure in ("min_voltage_pu", "max_voltage_pu", "max_loading_percent"):
        assert as_folder.measures[measure][1:] == pytest.approx(as_json.measures[measure][1:], rel=1e-3), measure


def test_a_series_of_no_component_is_named():
    warnings = run(*folder(**PYPSA | {"loads-p_set": ",House|day,0.1"}), "cost=check").warnings
    assert any("House is not used" in warning for warning in warnings)
