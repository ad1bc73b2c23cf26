"""What a planner adds to a network: forbidden routes, trench prices, fault levels and start years."""

import json
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import expt
from expt.formats.registry import read_file
from expt.formats.tables.catalogue import catalogue_files, catalogue_sheets, read_catalogue
from expt.networks.grid import Grid
from expt.networks.reading import Reading, ReadOptions
from expt.operation.short_circuit import fault_currents_ka
from tests.nets import saved, town
from tests.support import folder, run

TABLES = {
    "substations": "bus,fault_level_mva,r_over_x|A,250,0.2",
    "buses": "bus,voltage_kv,max_fault_ka|A,20,|B,0.4,25|C,0.4,|D,0.4,10",
    "transformers": "id,hv_bus,lv_bus,rating_mva,vk_percent,vkr_percent,derating,allowed|T,A,B,0.63,4,1,0.8,no",
    "lines": "line,from_bus,to_bus,r_ohm,x_ohm,allowed,trench_per_km|L,B,C,0.02,0.01,no,|M,C,D,0.02,0.01,,90000",
    "loads": "bus,p_kw,q_kvar,start_year|C,50,10,|C,20,5,3|D,10,1,3",
    "generators": "bus,p_kw,start_year|D,30,2|D,5,0",
}


def read(path, **options):
    reading = Reading("test", ReadOptions(**options))
    grid = read_file(Path(path), Grid, reading)
    unread = [text for text in map(str, reading.warnings) if "not read" in text or "not used" in text]
    assert not [text for text in unread if 'column "type";' not in text]
    return grid


def facts(grid):
    """By no id, as network.json has its own."""
    lines = grid.lines
    powers = [
        sorted(zip(each.bus.tolist(), each.start_year.tolist(), (1000 * each.power_pu.real).round(6), strict=True))
        for each in (grid.loads, grid.generators)
    ]
    return {
        "allowed": lines.allowed.tolist(),
        "trench": np.nan_to_num(lines.trench_per_km, nan=-1).tolist(),
        "limits": grid.max_fault_ka.tolist(),
        "sources": [(each.fault_level_mva, each.r_over_x) for each in grid.supplies],
        "powers": powers,
    }


def refusal(**tables):
    folder(**TABLES | tables)
    with pytest.raises(expt.InputError) as caught:
        read("net")
    return str(caught.value)


def test_our_tables_give_them_and_both_written_networks_keep_them():
    run(*folder(**TABLES), "cost=check", "hydra.run.dir=out")
    for path in ("net", "out/network", "out/network.json"):
        assert facts(read(path)) == {
            "allowed": [False, True, False],
            "trench": [-1, 90000, -1],
            "limits": [np.inf, 25, np.inf, 10],
            "sources": [(250, 0.2)],
            "powers": [[(2, 0, 50), (2, 3, 20), (3, 3, 10)], [(3, 0, 5), (3, 2, 30)]],
        }
        assert fault_currents_ka(read(path)) == pytest.approx(fault_currents_ka(read("net")))


def test_other_headers_and_units_are_understood():
    folder(
        **TABLES
        | {
            "substations": "Bus,Fault level (kA),R/X|A,10,0.3",
            "buses": "bus,voltage_kv|A,20|B,0.4|C,0.4|D,0.4",
            "lines": "line,from_bus,to_bus,r_ohm,x_ohm,Permitted,Trench cost (€/km)|L,B,C,0.02,0.01,N,5|M,C,D,1,1,Y,",
            "loads": "bus,p_kw,q_kvar,First year,Breaking capacity (A)|C,50,10,1,6000|C,20,5,,10000",
        }
    )
    found = facts(read("net"))
    assert found["sources"] == [(pytest.approx(np.sqrt(3) * 20 * 10), 0.3)]
    assert (found["allowed"][:2], found["trench"][:2]) == ([False, True], [5, -1])
    assert (found["limits"][2], found["powers"][0]) == (6, [(2, 0, 20), (2, 1, 50)])


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"loads": "bus,p_kw,q_kvar,start_year|C,5,1,2030"}, "row 2: start_year is 2030, a calendar year; count"),
        ({"generators": "bus,p_kw,start_year|C,5,1.5"}, 'start_year is "1.5"; give a whole number'),
        ({"substations": "bus,fault_level_mva|A,-1"}, 'fault_level_mva is "-1"; give a number above 0'),
        ({"substations": "bus,fault_level_mva,ik_ka|A,250,20"}, "give one of them"),
        ({"lines": "from_bus,to_bus,r_ohm,x_ohm,allowed|B,C,1,1,maybe|C,D,1,1,"}, 'allowed is "maybe"'),
    ],
)
def test_a_wrong_cell_is_named(tables, words):
    assert words in refusal(**tables)


def test_the_key_does_not_replace_the_file_s_own_fault_level():
    result = run(*folder(**TABLES), "cost=check", "network.fault_level_mva=9")
    assert any("network.fault_level_mva=9 is not used" in each for each in result.warnings)


def test_a_pandapower_network_gives_them_and_gets_the_key_s_fault_level():
    net = town()
    net.line["allowed"] = net.line.index != 2
    net.line.loc[1, "trench_per_km"] = 70000
    net.trafo["allowed"] = [True, False]
    net.bus.loc[3, "max_fault_ka"] = 20
    net.load.loc[4, "start_year"] = 5
    pp.create_sgen(net, 6, 0.1, start_year=2)
    run(*saved(net), "cost=check", "network.fault_level_mva=900", "hydra.run.dir=out")
    grid = read("net.json", fault_level_mva=900)
    assert [grid.lines.ids[line] for line in np.flatnonzero(~grid.lines.allowed)] == ["2", "trafo 1"]
    assert (grid.lines.trench_per_km[1], grid.max_fault_ka[3]) == (70000, 20)
    assert (grid.loads.start_year[4], grid.generators.start_year[0]) == (5, 2)
    assert facts(read("out/network.json")) == facts(grid)
    assert pp.from_json("out/network.json").ext_grid.at[0, "s_sc_max_mva"] == 900
    net.load.loc[4, "start_year"] = 2031
    with pytest.raises(expt.InputError, match="load 4: start_year is 2031, a calendar year"):
        expt.solve(net, "check")


@pytest.mark.parametrize(("source", "keys"), [({"sk": 2e8}, {}), ({}, {"fault_level_mva": 200})])
def test_power_grid_model_s_source_impedance_counts_once(source, keys):
    data = {
        "node": [{"id": 1, "u_rated": 1e4}, {"id": 2, "u_rated": 1e4}],
        "line": [{"id": 3, "from_node": 1, "to_node": 2, "r1": 0.0, "x1": 1.0}],
        "source": [{"id": 4, "node": 1, "rx_ratio": 0.0, **source}],
        "sym_load": [{"id": 5, "node": 2, "p_specified": 1e5}],
    }
    Path("grid.json").write_text(json.dumps(data))
    typed = [f"network.{key}={value}" for key, value in keys.items()]
    run("network=file", "network.path=grid.json", "cost=check", "hydra.run.dir=out", *typed)
    for grid in (read("grid.json", **keys), read("out/network"), read("out/network.json")):
        expected = [200 / np.sqrt(3) / 10, 11 / np.sqrt(3) / (1.1 * 100 / 200 + 1)]
        assert fault_currents_ka(grid)[~grid.is_internal] == pytest.approx(expected)


def test_a_map_s_attributes_give_them():
    def feature(shape, coordinates, **properties):
        return {"type": "Feature", "geometry": {"type": shape, "coordinates": coordinates}, "properties": properties}

    features = [
        feature("LineString", [[8, 50], [8.01, 50]], r_ohm=1, x_ohm=1, allowed=False, trench_per_km=7),
        feature("Point", [8, 50], type="substation", fault_level_mva=100, max_fault_ka=16),
        feature("Point", [8.01, 50], p_kw=10, q_kvar=1, start_year=4, max_fault_ka=8),
    ]
    Path("map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert facts(read("map.geojson", kv=10)) == {
        "allowed": [False],
        "trench": [7],
        "limits": [16, 8],
        "sources": [(100, 0.1)],
        "powers": [[(1, 4, 10)], []],
    }


def routes_of(path):
    sheets = catalogue_sheets(catalogue_files(Path(path)), None)
    return read_catalogue(sheets, Reading("test", ReadOptions())).routes


def test_a_catalogue_s_routes_are_found_in_a_folder_a_workbook_and_a_file_of_any_name():
    folder("prices", lines="line,allowed,trench_per_km|7,no,|8,,120000", transformers="id,allowed|0,no")
    assert routes_of("prices") == [
        ("7", False, None, "lines.csv, row 2", "line"),
        ("8", None, 120000, "lines.csv, row 3", "line"),
        ("0", False, None, "transformers.csv, row 2", "transformer"),
    ]
    Path("permits.csv").write_text("Branch;Allowed\ntrafo 1;yes\n")
    assert routes_of("permits.csv") == [("trafo 1", True, None, "permits.csv, row 2", "")]
    pd.DataFrame({"line": [7], "trench_per_km": [5]}).to_excel("prices.xlsx", sheet_name="Routes", index=False)
    assert [each[:3] for each in routes_of("prices.xlsx")] == [("7", None, 5)]


def test_a_network_s_own_tables_are_no_catalogue():
    folder(**TABLES, routes="line,from_bus,to_bus,length_km,allowed|N,B,D,1,no")
    assert catalogue_files(Path("net")) == []


def test_routes_beside_a_network_are_handed_on_with_its_tables():
    Path("routes.csv").write_text("transformer,allowed\n1,no\n")
    run(*saved(town()), "cost=check", "hydra.run.dir=out")
    assert [(each.id, each.allowed, each.kind) for each in routes_of("out/network")] == [("1", False, "transformer")]
    read("out/network")


def test_a_wrong_route_is_named():
    folder("prices", routes="line,trench_per_km|7,dear|7,5")
    with pytest.raises(expt.InputError, match=r"(?s)also in row 2.*dear"):
        routes_of("prices")
