import numpy as np
import pytest
from pyproj import Geod, Transformer

from expt.errors import InputError
from expt.networks.coordinates import locate


@pytest.mark.parametrize(
    ("crs", "longitude", "latitude", "unit"),
    [
        ("EPSG:4283", 145, -38, "degrees"),
        ("urn:ogc:def:crs:EPSG::3857", 13, 52, "degrees"),
        ("EPSG:3857", 13, 0.1, "degrees"),  # true eastwards only
        ("EPSG:4807", 2, 48, "degrees"),  # grads from Paris
        ("EPSG:25832", 11.9, 48, "m"),
        ("EPSG:25832", 25, 48, "degrees"),  # far outside its zone
        ("EPSG:31467", 9, 50, "m"),  # north is its first axis
        ("EPSG:2263", -74, 40.7, "us_ft"),
        ("EPSG:7405", -1, 52, "m"),  # with heights
    ],
)
def test_distances_are_those_on_the_ground_in_any_system(crs, longitude, latitude, unit):
    east, north = np.array([[0, 0.1, 0], [0, 0, 0.1]]) + np.array([[longitude], [latitude]])
    xy = np.column_stack(Transformer.from_crs(4326, crs, always_xy=True).transform(east, north))
    xy_km, frame = locate(np.vstack([xy, [np.nan, 1]]), crs)
    ground_km = Geod(ellps="WGS84").line_lengths([*east, east[0]], [*north, north[0]])
    assert np.hypot(*np.diff(xy_km[[0, 1, 2, 0]], axis=0).T) == pytest.approx(np.array(ground_km) / 1000, rel=1.5e-3)
    assert frame.unit == unit and np.isnan(xy_km[3]).all()
    own = np.column_stack(list(frame.to_user(xy_km[:3]).values()))
    assert own == pytest.approx(np.column_stack([east, north]) if unit == "degrees" else xy, abs=1e-6)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:0", "EPSG:4978", "metres"])
def test_a_wrong_system_names_the_key_that_corrects_it(crs):
    with pytest.raises(InputError, match=r"network\.crs="):
        locate(np.array([[500_000.0, 5_300_000.0]]), crs)
