"""The coordinates of a table's rows, in km."""

import numpy as np
from jaxtyping import Float

from expt.formats.tables.table import Table
from expt.networks.coordinates import Frame, Globe, Plane

WIDEST_KM = 2000  # more than this, and the figures are likely metres
NARROWEST_KM = 0.2


def has_places(table: Table) -> bool:
    return (table.has("x") and table.has("y")) or table.has("latitude")


def read_places(
    table: Table, frame: Frame | None = None, optional: bool = False
) -> tuple[Float[np.ndarray, "rows 2"], Frame]:
    """`frame` is that of a table read before, with which this one must agree."""
    blank = np.nan if optional else None
    planar = table.has("x") and table.has("y") and not (isinstance(frame, Globe) and table.has("latitude"))
    geographic = not planar and (table.has("latitude") or table.has("longitude"))
    if frame and isinstance(frame, Globe) != geographic and (planar or geographic):
        fault = "one table has latitude and longitude, another x and y; use one kind in all"
        table.reading.faults.append(f"{table.sheet.place}: {fault}")
    if not geographic:
        xy = np.column_stack([table.numbers("x", blank=blank), table.numbers("y", blank=blank)])
        return xy, frame or Plane(table.unit("x") if planar else "km")
    degrees = np.column_stack([table.numbers("longitude", blank=blank), table.numbers("latitude", blank=blank)])
    for axis, (key, most) in enumerate([("longitude", 360), ("latitude", 90)]):
        for row in np.flatnonzero(np.abs(degrees[:, axis]) > most):
            table.fault(row, f"{key} is {degrees[row, axis]:g}; give degrees from -{most} to {most}")
    placed = degrees[np.isfinite(degrees).all(axis=1)]
    globe = frame if isinstance(frame, Globe) else Globe.around(placed if len(placed) else np.zeros((1, 2)))
    return globe.to_km(degrees), globe


def extent_warnings(xy_km: Float[np.ndarray, "rows 2"]) -> list[str]:
    extent = float(np.ptp(xy_km, axis=0).max())
    if extent > WIDEST_KM or 0 < extent < NARROWEST_KM:
        return [f"the points span {extent:,.3f} km; check the unit of their coordinates"]
    return []
