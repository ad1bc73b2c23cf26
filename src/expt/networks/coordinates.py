"""The user's coordinates, and the plane in km in which the problems work."""

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from expt.errors import InputError, Message

if TYPE_CHECKING:
    from pyproj import Transformer

EQUATOR_KM = 6378.137  # WGS 84
ECCENTRICITY_SQUARED = 0.00669437999
PER_KM = {"km": 1.0, "m": 1000.0, "ft": 1000 / 0.3048, "us_ft": 3937 / 1.2}
TRUE_SCALE = 0.0015  # a projection that stretches the ground by less is kept as the plane; UTM reaches 0.001


@dataclass(frozen=True)
class Plane:
    """Coordinates that were plane already: in a unit of PER_KM, or in one that the file does not name."""

    unit: str = "km"
    crs: str | None = None  # the projection, if the file or the user names it

    def to_user(self, xy: Float[np.ndarray, "points 2"]) -> dict[str, Float[np.ndarray, " points"]]:
        scale = PER_KM.get(self.unit, 1.0)
        suffix = f"_{self.unit}" if self.unit else ""
        return {f"x{suffix}": xy[:, 0] * scale, f"y{suffix}": xy[:, 1] * scale}


@dataclass(frozen=True)
class Globe:
    """Degrees, in an azimuthal equidistant projection scaled to the ellipsoid at its centre."""

    longitude_rad: float
    latitude_rad: float
    unit: str = "degrees"

    @classmethod
    def around(cls, degrees: Float[np.ndarray, "points 2"]) -> "Globe":
        longitude, latitude = np.radians(degrees).T
        # The mean of directions, since that of longitudes fails across the date line.
        return cls(float(np.angle(np.exp(1j * longitude).mean())), float(latitude.mean()))

    @property
    def _radii_km(self) -> Float[np.ndarray, " 2"]:
        w = 1 - ECCENTRICITY_SQUARED * np.sin(self.latitude_rad) ** 2
        return EQUATOR_KM * np.array([w**-0.5, (1 - ECCENTRICITY_SQUARED) * w**-1.5])

    def to_km(self, degrees: Float[np.ndarray, "points 2"]) -> Float[np.ndarray, "points 2"]:
        east = np.radians(degrees[:, 0]) - self.longitude_rad
        north = np.radians(degrees[:, 1])
        sin0 = np.sin(self.latitude_rad)
        cos0 = np.cos(self.latitude_rad)
        x = np.cos(north) * np.sin(east)
        y = cos0 * np.sin(north) - sin0 * np.cos(north) * np.cos(east)
        arc = np.arctan2(np.hypot(x, y), sin0 * np.sin(north) + cos0 * np.cos(north) * np.cos(east))
        return np.column_stack([x, y]) / np.sinc(arc / np.pi)[:, None] * self._radii_km

    def to_user(self, xy: Float[np.ndarray, "points 2"]) -> dict[str, Float[np.ndarray, " points"]]:
        x, y = (xy / self._radii_km).T
        arc = np.hypot(x, y)
        sin0 = np.sin(self.latitude_rad)
        cos0 = np.cos(self.latitude_rad)
        shrink = np.sinc(arc / np.pi)
        latitude = np.arcsin(np.cos(arc) * sin0 + y * shrink * cos0)
        longitude = self.longitude_rad + np.arctan2(x * shrink, cos0 * np.cos(arc) - y * shrink * sin0)
        return {"longitude": (np.degrees(longitude) + 180) % 360 - 180, "latitude": np.degrees(latitude)}


Frame = Plane | Globe


@cache
def _system(crs: str) -> "Transformer":
    import pyproj  # slow to load, and most files name no system

    pyproj.network.set_network_enabled(False)
    try:
        system = pyproj.CRS.from_user_input(crs).to_2d()
        if system.is_geographic or system.is_projected:
            return pyproj.Transformer.from_crs(system, "OGC:CRS84", always_xy=True)
    except pyproj.exceptions.ProjError:
        pass
    what = f'"{crs[:60]}" is not a known system of map coordinates'
    error = Message(what, "name one by its code, as in network.crs=EPSG:25832", key="network.crs")
    raise InputError("the coordinate system", [error])


def _true_unit(system: "Transformer", xy: Float[np.ndarray, "points 2"]) -> str | None:
    """The unit of a projection, if a step of it at each point, east or north, is as long on the ground."""
    from pyproj import Geod

    step = 10.0
    ground = Geod(ellps="WGS84")
    here = system.transform(*xy.T.tolist())
    step_km = [
        np.array(ground.inv(*here, *system.transform(*(xy + step * way).T.tolist()))[2]) / 1000
        for way in np.array([[1, 0], [0, 1], [0.6, 0.8]])
    ]
    assert system.source_crs
    metres = system.source_crs.axis_info[0].unit_conversion_factor
    unit = min(PER_KM, key=lambda name: abs(1000 / PER_KM[name] - metres))
    return unit if np.allclose(step_km, step / PER_KM[unit], rtol=TRUE_SCALE, atol=0) else None


def to_degrees(xy: Float[np.ndarray, "points 2"], crs: str) -> Float[np.ndarray, "points 2"]:
    degrees = np.column_stack(_system(crs).transform(*xy.T.tolist()))
    if len(beyond := xy[~(np.abs(degrees) <= [360, 90]).all(axis=1)]):
        x, y = beyond[0]
        hint = "name the system that the coordinates are in, as in network.crs=EPSG:25832"
        what = f"({x:.10g}, {y:.10g}) is not on the earth in {crs[:60]}"
        raise InputError("the coordinate system", [Message(what, hint)])
    return degrees


def from_degrees(degrees: Float[np.ndarray, "points 2"], crs: str) -> Float[np.ndarray, "points 2"]:
    """The reverse of `to_degrees`. A row with a nan stays nan."""
    longitude, latitude = degrees.T.tolist()
    xy = np.column_stack(_system(crs).transform(longitude, latitude, direction="INVERSE"))
    return np.where(np.isfinite(xy), xy, np.nan)


def locate(xy: Float[np.ndarray, "points 2"], crs: str) -> tuple[Float[np.ndarray, "points 2"], Frame]:
    """Places in km on the ground, from east and north (longitude first) in any system that PROJ knows.

    A row with a nan stays nan. Give all the places of a network in one call, since they fix the frame.
    """
    system = _system(crs)
    xy = np.asarray(xy, float).reshape(-1, 2)
    known = ~np.isnan(xy).any(axis=1)
    xy_km = np.full(xy.shape, np.nan)
    if not known.any():
        return xy_km, Plane()
    degrees = to_degrees(xy[known], crs)
    if system.source_crs and system.source_crs.is_projected and (unit := _true_unit(system, xy[known])):
        xy_km[known] = xy[known] / PER_KM[unit]
        return xy_km, Plane(unit, crs)
    globe = Globe.around(degrees)
    xy_km[known] = globe.to_km(degrees)
    return xy_km, globe


def distances(a: Float[np.ndarray, "a 2"], b: Float[np.ndarray, "b 2"]) -> Float[np.ndarray, "a b"]:
    return np.sqrt((a[:, None, 0] - b[None, :, 0]) ** 2 + (a[:, None, 1] - b[None, :, 1]) ** 2)


def to_km(xy: Float[np.ndarray, "points 2"], frame: Frame, crs: str | None) -> Float[np.ndarray, "points 2"]:
    """More places, in a frame that is fixed already. Without a system they are in the frame's own unit."""
    if isinstance(frame, Globe):
        return frame.to_km(to_degrees(xy, crs) if crs else xy)
    return xy / PER_KM.get(frame.unit, 1.0)


def in_degrees(frame: Frame, xy_km: Float[np.ndarray, "points 2"]) -> Float[np.ndarray, "points 2"] | None:
    """Longitude and latitude, or None if the frame is not known to lie anywhere on the earth."""
    own = np.column_stack(list(frame.to_user(xy_km).values()))
    if isinstance(frame, Globe):
        return own
    if frame.crs is None:
        return None
    known = ~np.isnan(own).any(axis=1)
    own[known] = to_degrees(own[known], frame.crs).reshape(-1, 2)
    return own
