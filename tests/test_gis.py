import json
from pathlib import Path

import pytest
from support import evaluate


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
