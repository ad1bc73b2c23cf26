"""The plan as GeoJSON, made from its tables."""

from typing import Any

import pandas as pd


def feature_collection(tables: dict[str, pd.DataFrame]) -> dict[str, Any] | None:
    """A point for each row that has a longitude, and a line for each row that joins two places. None if none has.

    A column named after another table's first, such as `substation` or `from_bus`, refers to a place in that table.
    """
    first_level = {name: table[table["level"] == 1] if "level" in table else table for name, table in tables.items()}
    places = {
        str(table.columns[0]): {
            own: place
            for own, place in zip(table.iloc[:, 0], table[["longitude", "latitude"]].to_numpy().tolist(), strict=True)
            if pd.notna(place).all()
        }
        for table in first_level.values()
        if "longitude" in table
    }
    features = []
    for name, table in first_level.items():
        kinds = {column: column.removeprefix("from_").removeprefix("to_") for column in map(str, table)}
        for row in table.to_dict("records") if set(kinds.values()) & set(places) and name != "changes" else []:
            ends = [places[kind][row[column]] for column, kind in kinds.items() if row[column] in places.get(kind, ())]
            shapes = [("Point", end) for end in ends[:1]] * (
                row[table.columns[0]] in places.get(str(table.columns[0]), ())
            ) + [("LineString", ends)] * (len(ends) == 2)
            features += [
                {
                    "type": "Feature",
                    "geometry": {"type": shape, "coordinates": where},
                    "properties": {"table": name, **row},
                }
                for shape, where in shapes
            ]
    return {"type": "FeatureCollection", "features": features} if places else None
