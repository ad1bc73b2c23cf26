import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from expt.errors import InputError
from expt.formats.kinds import electrical_cost
from expt.formats.registry import read_file
from expt.networks.area import Area
from expt.networks.grid import Grid
from expt.networks.points import Points
from expt.networks.reading import Reading, ReadOptions
from expt.output.geojson import feature_collection
from expt.powerflow.plain import solve
from tests.support import evaluate


def feature(shape, coordinates, **properties):
    return {"type": "Feature", "geometry": {"type": shape, "coordinates": coordinates}, "properties": properties}


PLACES = {
    "type": "FeatureCollection",
    "features": [
        feature("Point", [10, 45], type="Consumer", name="a", Demand_kW="1200.5"),
        feature("LineString", [[10, 45], [10, 45.1]], type="Line"),
        feature("Point", [10, 45.1], type="Consumer", name="b", Demand_kW=300),
        feature("Point", [10, 45.2], type="Pole"),
    ],
}


def test_geojson_points_with_a_demand_are_the_loads_and_the_rest_is_named():
    Path("places").write_text(json.dumps(PLACES))
    result = evaluate({"medians": ["a"]}, "network=file", "network.path=places", "cost=pmedian")
    assert result.total_cost == pytest.approx(300 * 11.1132, rel=1e-4)
    assert "1 Line, 1 Pole" in result.warnings[0]


def read(path, kind=Grid, **options):
    return read_file(Path(path), kind, Reading("map", ReadOptions(**options)))


def write(features, path="map.geojson", crs="EPSG:25832"):
    named = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    Path(path).write_text(json.dumps({"type": "FeatureCollection", "features": features} | named))
    return path


def at(*xy):
    return (np.array(xy, float).reshape(-1, 2) + np.array([500_000, 5_300_000])).tolist()


# 9 MW goes 1 km along the main line, and then through the 0.5 ohm of a lateral in two parts. At 10 kV through 1 ohm,
# it arrives at 0.9 pu and loses 1 MW.
LINES = [
    feature("LineString", at(0, 0, 600, 0, 600, 400, 600, 1400), r_ohm=1, x_ohm=0),
    feature("MultiLineString", [at(900, 400, 600.3, 400), at(900, 400, 900, 0)], r_ohm=0.5, x_ohm=0),
]
POINTS = [
    feature("Point", at(0, 0)[0], type="substation", name="Sé", kv=10),
    feature("Point", at(900, 0.2)[0], type="load", name="mill", p_kw=4000, q_kvar=0),
    feature("Point", at(900, 0)[0], type="load", name="farm", p_kw=5000, q_kvar=0),
]


def test_lines_meet_by_their_geometry_and_share_their_impedance_by_length():
    grid = read(write(LINES + POINTS))
    assert solve(grid).loss_kw == pytest.approx(1000)
    assert grid.lines.ids == ["1/1", "1/2", "2/1", "2/2"]
    assert grid.lines.length_km == pytest.approx([1, 1, 0.2997, 0.4])
    assert grid.xy_km[grid.buses.index("Sé")] == pytest.approx([500, 5300])


def test_ids_that_are_given_up_for_numbers_get_a_warning():
    named = LINES[0] | {"properties": LINES[0]["properties"] | {"id": "L7"}}
    reading = Reading("map", ReadOptions())
    grid = read_file(Path(write([named, LINES[1], *POINTS])), Grid, reading)
    assert grid.lines.ids[0] == "1/1"
    assert any("the lines are numbered from 1" in str(warning) for warning in reading.warnings)


def test_lines_that_name_their_ends_need_not_touch():
    line = feature("LineString", at(50, 0, 2050, 0), from_bus="Sé", to_bus="mill", r_ohm_per_km=0.5, x_ohm_per_km=0)
    mill = feature("Point", at(2100, 0)[0], name="mill", p_mw=9, q_mvar=0)
    assert solve(read(write([line, POINTS[0], mill]))).loss_kw == pytest.approx(1000)


def test_an_open_line_shorter_than_the_tolerance_stays_open():
    ends = [at(0, 0, 100, 0), at(100, 0, 100.2, 0), at(100.2, 0, 900, 0)]
    lines = [feature("LineString", xy, r_ohm=1, x_ohm=0, closed=k != 1) for k, xy in enumerate(ends)]
    grid = read(write(lines + POINTS))
    assert (len(grid.buses), list(grid.lines.closed)) == (4, [True, False, True])


def test_a_point_on_no_line_is_a_fault_whose_advice_works():
    path = write([*LINES, *POINTS[:2], feature("Point", at(903, 0)[0], name="farm", p_kw=5000, q_kvar=0)])
    with pytest.raises(InputError, match=r"feature 5 is on no line \(the nearest is 3.0 m") as error:
        read(path)
    (key,) = error.value.errors[-1].overrides
    assert solve(read(path, snap_m=float(key.removeprefix("network.snap_m=")))).loss_kw == pytest.approx(1000)


def test_metres_with_no_system_ask_for_one():
    path = write(LINES + POINTS, crs=None)
    with pytest.raises(InputError, match=r"network\.crs="):
        read(path)
    assert solve(read(path, crs="EPSG:25832")).loss_kw == pytest.approx(1000)


@pytest.mark.parametrize("form", ["layers", "layers.zip", "layers.gpkg"])
def test_shapefiles_and_geopackages_read_as_geojson_does(form):
    raw = pytest.importorskip("pyogrio.raw")
    Path("layers").mkdir()
    for name, features in [("cables", LINES), ("nodes", POINTS)]:
        meta, _, shapes, columns = raw.read(write(features))
        target = form if form.endswith("gpkg") else f"layers/{name}.shp"
        shape = "Point" if name == "nodes" else "MultiLineString"
        raw.write(target, shapes, columns, meta["fields"], layer=name, crs=meta["crs"], geometry_type=shape)
    shutil.make_archive("layers", "zip", ".", "layers")
    assert solve(read(form)).loss_kw == pytest.approx(1000)
    assert read(form, Points).xy == pytest.approx(np.array([[500.9, 5300.0002], [500.9, 5300]]))


def test_a_shapefile_without_the_extra_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    Path("a.shp").write_bytes(b"\0\0\x27\x0a")
    with pytest.raises(InputError, match=r"expt\[gis\]"):
        read("a.shp")


@pytest.mark.parametrize(
    ("crs", "columns", "km"),
    [
        ("EPSG:3857", {}, 0.6169),
        ("EPSG:25832", {"x_m": "x", "y_m": "y"}, 1),
        ("site grid", {"x_m": "x", "y_m": "y"}, 1),
    ],
)
def test_points_are_as_far_apart_as_on_the_ground(crs, columns, km):
    """At 52° N, a km of Web Mercator is cos 52° km, and a little more on the ellipsoid."""
    path = write([feature("Point", [x, 6_800_125], p_kw=1) for x in (500_000, 501_000)], crs=crs)
    assert np.ptp(read(path, Points, columns=columns).xy[:, 0]) == pytest.approx(km, rel=2e-4)


def test_the_exported_map_leaves_out_what_has_no_place():
    buses = pd.DataFrame({"bus": ["a", "b", "c"], "longitude": [1, np.nan, 3], "latitude": [1, np.nan, 3]})
    lines = pd.DataFrame({"line": ["1", "2", "3"], "from_bus": ["a", "a", "b"], "to_bus": ["b", "c", "b"]})
    features = feature_collection({"buses": buses, "lines": lines})["features"]
    assert [each["geometry"]["coordinates"] for each in features] == [[1, 1], [3, 3], [[1, 1], [3, 3]]]


def test_pmedian_on_projected_geojson_is_priced_in_the_unit_of_the_file():
    write([feature("Point", xy, name=name, p_kw=2) for name, xy in zip("ab", at(0, 0, 300, 400), strict=True)])
    keys = {"medians": ["a"]}, "network=file", "network.path=map.geojson", "cost=pmedian"
    assert evaluate(*keys).total_cost == pytest.approx(2 * 500)
    assert evaluate(*keys, "network.columns.x_m=x", "network.columns.y_m=y").total_cost == pytest.approx(2 * 0.5)


def test_a_map_that_suits_both_kinds_of_cost_is_electrical_by_its_keys_or_else_says_so():
    network = {"path": write(LINES + POINTS[1:])}
    assert not electrical_cost(network)
    assert electrical_cost(network | {"kv": 10}) == electrical_cost(network | {"source": "mill"}) == "check"
    read_file(Path(network["path"]), Area, reading := Reading("map", ReadOptions()))
    assert [each.overrides for each in reading.warnings if "impedances" in str(each)] == [("cost=check",)]
